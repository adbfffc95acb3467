"""A program or a workspace that was written against a release still runs."""

import shutil
import sys

import pytest

import sojourn
from released import surface
from sojourn.tasks import kinds
from sojourn.tasks.kinds import all_kinds


def test_nothing_that_was_frozen_has_been_edited(release):
    assert surface.checksums(release.path) == release.lines("SHA256SUMS")


@pytest.mark.parametrize(
    ("saved", "offered"),
    [
        ("commands.txt", surface.commands),
        ("keys.txt", surface.file_keys),
        ("python.txt", surface.python_names),
    ],
)
def test_every_command_flag_key_and_python_name_is_still_there(release, saved, offered):
    assert release.lines(saved)
    assert sorted(set(release.lines(saved)) - set(offered())) == []


def test_calculate_gives_frames_by_view_and_errors_list_their_problems(release, folder):
    shutil.copytree(release.path / "minimal", folder.root, dirs_exist_ok=True)
    views = sojourn.calculate(workspace=str(folder.root), study="rates")
    assert {"premiums", "reserves"} <= set(views)
    assert {"study", "figure_id", "variant", "net_premium"} <= set(views["premiums"].columns)
    with pytest.raises(sojourn.InputError) as raised:
        sojourn.calculate(folder.root, "missing")
    assert ['no study "missing"' in each for each in raised.value.problems] == [True]


OWN_KIND = """
import numpy as np

from sojourn.model.settings import Settings
from sojourn.model.views import Column, View
from sojourn.tasks.batches import in_batches
from sojourn.tasks.kind import Kind


class OwnSettings(Settings):
    basis: str
    product: str
    interest: float
    count: int


TOTALS = View("totals", "A sum.", (Column("states", ""), Column("total", "")), "{total}")


def multiples(benefit, first, last):
    return benefit * np.arange(first, last)


def calculate(case):
    parts = in_batches("multiples", multiples, case.product.benefit, case.settings.count, 3)
    yield TOTALS, {"states": len(case.basis.states), "total": parts.sum()}


KIND = Kind("own", OwnSettings, (TOTALS,), lambda case: None, calculate)
"""


@pytest.mark.slow
def test_a_kind_of_study_written_as_the_released_manual_says_still_works(standard, monkeypatch):
    standard.write("code/own.py", OWN_KIND).study(kind="own", entry_ages=None, count=10)
    monkeypatch.setattr(kinds, "__path__", [*kinds.__path__, str(standard.root / "code")])
    all_kinds.cache_clear()
    try:
        standard.publish()
        assert standard.sql("SELECT states, total FROM totals") == [(3, 45 * 1000)]
    finally:
        all_kinds.cache_clear()
        sys.modules.pop(f"{kinds.__name__}.own", None)
