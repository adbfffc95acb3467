"""Workspaces on which a valuation has been wrong, against the independent figures for them."""

import shutil

import numpy as np
import pytest

from support import PROJECT, Folder

CASES = PROJECT.parent / "shared/cases"

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not CASES.is_dir(), reason="the shared cases are absent"),
    pytest.mark.filterwarnings("ignore::sojourn.InputWarning"),
]


def case(name, tmp_path):
    return Folder(shutil.copytree(CASES / name, tmp_path / name))


def assert_agrees_with_the_exact_solver(folder, found, patch, rows):
    patch.undo()
    heading, *lines = folder.read("tables/pol.csv").splitlines()
    folder.write("tables/pol.csv", "\n".join([heading, *(lines[row] for row in rows), ""]))
    folder.write("studies/s.toml", folder.read("studies/s.toml") + "\ntolerance = 2e-6\n")
    exact = folder.calculate("valuations")
    errors = (found[rows]["reserve"] - exact["reserve"]).abs()
    assert errors.max() <= 0.1
    assert (errors <= found[rows]["absolute_error"] + exact["absolute_error"]).all()


def test_relapses_are_within_the_tolerance_and_the_stated_error(tmp_path, only_lattices):
    folder = case("relapse-tolerance", tmp_path)
    found = folder.calculate("valuations")
    reserve, stated = found.filter(policy_id="97")["reserve", "absolute_error"].row(0)
    assert abs(reserve + 583.0225) <= stated + 5e-5  # the figure is rounded
    assert found["absolute_error"].max() <= 0.1
    assert_agrees_with_the_exact_solver(folder, found, only_lattices, [1, 11, 17, 20])


def test_no_policy_of_a_small_book_is_valued_alone(tmp_path, only_lattices):
    folder = case("slow-small-book", tmp_path)
    found = folder.calculate("valuations")
    assert len(found) == 100
    assert found["absolute_error"].max() <= 0.1
    assert_agrees_with_the_exact_solver(folder, found, only_lattices, [1, 6, 11, 14, 15, 24])


def test_nothing_is_paid_or_waived_within_the_deferred_period(tmp_path, only_lattices):
    flows = case("negative-benefits", tmp_path).calculate("projections")
    of_claims = flows["benefits", "waived_premiums", "new_claims", "recoveries", "claimants"]
    assert of_claims.to_numpy().min() >= 0
    assert of_claims[:2].to_numpy() == pytest.approx(0, abs=1e-9)
    assert flows["benefits"][2] > 0
    assert (flows["claimants"].to_numpy() <= np.cumsum(flows["new_claims"].to_numpy())).all()


@pytest.mark.parametrize(
    ("name", "expected"), [("sd-continuous", 355.00), ("sd-half-yearly", 148.47)]
)
def test_standard_deviations_are_within_one_per_cent(tmp_path, only_lattices, name, expected):
    found = case(name, tmp_path).calculate("valuations")
    assert found["standard_deviation"][0] == pytest.approx(expected, rel=0.01)
