"""Fingerprints: hashes of what a result depends on, and of nothing else."""

from sojourn.model.study import Study
from sojourn.reading.inputs import Inputs
from sojourn.tasks.digests import code_digest, digest
from sojourn.tasks.kinds import study_keys


def fingerprint(study: Study, inputs: Inputs) -> str:
    """A hash of the study's cases, the meaning of each source it could read, and the code."""
    meanings = [
        (key, inputs.sources[key].meaning) for key in sorted(study_keys(study) - inputs.descriptive)
    ]
    variants = [case.variant for case in study.cases]
    return digest([study.name, study.kind, variants, meanings, code_digest()])
