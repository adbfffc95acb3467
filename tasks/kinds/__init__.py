"""One module for each kind of study, or a folder for one with several jobs. Each defines `KIND`.

`shared` is no kind: it holds the settings, checks and columns that several kinds have in common.
"""

import pkgutil
from functools import cache
from importlib import import_module
from typing import Any

from sojourn.model.study import Study
from sojourn.model.views import View
from sojourn.tasks.kind import Kind


@cache
def all_kinds() -> dict[str, Kind[Any, Any]]:
    names = (module.name for module in pkgutil.iter_modules(__path__) if module.name != "shared")
    kinds = (import_module(f"{__name__}.{name}").KIND for name in names)
    return {kind.name: kind for kind in kinds}


def all_views() -> list[View]:
    return list({view.name: view for kind in all_kinds().values() for view in kind.views}.values())


def study_keys(study: Study) -> frozenset[str]:
    """Every source that a study could read."""
    return all_kinds()[study.kind].keys_of(study)
