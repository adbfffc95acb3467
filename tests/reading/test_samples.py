"""Public tables as their publishers save them. The expected values are those in their README."""

import math
import shutil

import numpy as np
import pytest

from sojourn import InputError
from sojourn.model.intensity import Points
from sojourn.reading.files import WorkspaceFiles
from sojourn.reading.inputs import Inputs
from sojourn.reading.library import Library
from support import PROJECT

SAMPLES = PROJECT.parent / "shared" / "samples"
pytestmark = pytest.mark.skipif(not SAMPLES.is_dir(), reason="the public samples are absent")

GLTD = {"part": [1, 4], "skip_before": "3 months", "central_ages": True}


def force(q, a_year=1):
    return -a_year * math.log1p(-q)


def read(folder, name, **options):
    shutil.copyfile(SAMPLES / name, folder.root / name)
    folder.basis({"a->b": {"table": name, **options}})
    library = Library(Inputs(WorkspaceFiles(folder.root)))
    basis = library.basis("b").basis
    library.inputs.problems.raise_any()
    return basis.transition("a->b").intensity, library.inputs


def rate(table, start_age, elapsed):
    return table(Points.in_stays(np.array([start_age]), np.array([elapsed]), start_age)).item()


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        (
            "cida85-incidence.xml",
            {},
            {(20, 0): force(0.00187), (40, 0): force(0.00221), (65, 0): force(0.02061)},
        ),
        (
            "cida85-termination.xml",
            {},
            {
                (40, 0.25): force(0.19083, 12),
                (40, 1.99): force(0.01337, 12),
                (40, 2): force(0.11996),
            },
        ),
        ("gltd87-termination.xml", GLTD, {(42, 1.99): force(0.0126, 12), (40, 2): force(0.1092)}),
        (
            "gltd87-termination.xml",
            {"part": 1, "column": "Month 3", "scale": 0.001, "central_ages": False},
            {(42, 0): force(0.003327)},
        ),
        (
            "am80.xml",
            {},
            {(40, 0): force(0.000855), (40, 1): force(0.001168), (30, 10): force(0.001141)},
        ),
        ("am80.xml", {"part": 2}, {(40, 0): force(0.001141)}),
        ("soa-export.csv", {}, {(40, 0): force(0.00048), (20, 20): force(0.00137)}),
    ],
)
def test_each_sample_gives_its_published_values(folder, name, options, expected):
    table, inputs = read(folder, name, **options)
    assert {at: rate(table, *at) for at in expected} == pytest.approx(expected, rel=1e-12)
    assert inputs.warnings == []


def test_a_termination_table_starts_after_its_elimination_period(folder):
    table, _ = read(folder, "cida85-termination.xml")
    assert (table.clock, table.clock_starts[0]) == ("duration", 0.25)
    with pytest.raises(InputError, match=r"starts at duration 0\.25"):
        rate(table, 40, 0.2)


@pytest.mark.parametrize(("part", "months"), [(1, 3), (2, 6), (3, 12)])
def test_the_incidence_row_of_the_gltd_is_never_a_probability(folder, part, months):
    with pytest.raises(InputError, match=f'incidence per 1,000.*skip_before = "{months} months"'):
        read(folder, "gltd87-termination.xml", part=[part, 4])
    table, _ = read(
        folder, "gltd87-termination.xml", part=[part, 4], skip_before=f"{months} months"
    )
    assert table.clock_starts[0] == months / 12


def test_tables_that_are_not_one_basis_must_be_chosen(folder):
    with pytest.raises(InputError, match=r"part = \[1, 4\] or part = \[2, 4\] or part = \[3, 4\]"):
        read(folder, "gltd87-termination.xml")
