"""A scheduled run takes no file that is still being saved. Each wait is a step of the writer's."""

import pytest

from sojourn import InputError
from sojourn.tasks import settling
from sojourn.tasks.ingest import ingest
from support import RATES

TABLE = "tables/rates.csv"
WHOLE = RATES.replace("0.15", "0.16") + "65-69,0.30,0.8,1\n"
HALF = WHOLE[: WHOLE.index("65-69")]  # a sound table in itself


@pytest.fixture
def settled(published, monkeypatch):
    def read(*steps):
        pending = list(steps)
        monkeypatch.setattr(
            settling.time, "sleep", lambda s: (read.waits.append(s), pending and pending.pop(0)())
        )
        return settling.ingest_settled(published.root, 2)

    read.waits = []
    return read


def table_of(workspace):
    return workspace.inputs.files.read(TABLE).text


def test_unchanged_files_need_no_wait(settled):
    assert table_of(settled()) == RATES
    assert settled.waits == []


@pytest.mark.parametrize("start", [HALF, WHOLE[:20], ""])
def test_a_file_that_changes_meanwhile_is_read_again(standard, settled, start):
    standard.write(TABLE, start)
    assert table_of(settled(lambda: standard.write(TABLE, WHOLE))) == WHOLE


def test_a_study_that_is_missing_for_a_moment_is_not_removed(standard, settled):
    study = standard.root / "studies/s.toml"
    aside = study.rename(study.with_suffix(".tmp"))
    assert [each.name for each in settled(lambda: aside.rename(study)).studies] == ["s"]


@pytest.mark.slow
def test_a_writer_that_stalls_with_the_file_open_is_waited_for(standard, settled):
    with (standard.root / TABLE).open("w") as file:
        print(HALF, end="", file=file, flush=True)
        with pytest.raises(InputError, match=r"rates\.csv: this is still being saved"):
            settled()
        steps = lambda: None, lambda: None, lambda: (file.write(WHOLE[len(HALF) :]), file.close())
        assert table_of(settled(*steps)) == WHOLE


@pytest.mark.parametrize(("text", "wait"), [(WHOLE, 2), (WHOLE[:-3], 12), (RATES[:46], 12)])
def test_a_file_that_looks_cut_short_is_given_longer(standard, settled, text, wait):
    standard.write(TABLE, text)
    settled()
    assert settled.waits == [wait]


@pytest.mark.parametrize(("later", "was_half"), [(WHOLE, True), (HALF, False), (RATES, False)])
def test_a_file_that_grows_during_the_calculation_is_noticed(standard, later, was_half):
    workspace = ingest(standard.write(TABLE, HALF).root)
    standard.write(TABLE, later)
    assert settling.has_grown(workspace) == was_half
