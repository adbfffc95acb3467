"""Equal work is done once, and what it read counts for every caller."""

from contextvars import copy_context
from threading import Thread

import numpy as np

from sojourn.model import lineage
from sojourn.model.lineage import CellSources, Read, recording, shared, sharing

CELLS = CellSources((("young",), ("old",)), np.array([20, 40]), np.array([40, 60]), np.zeros(2))


def test_each_caller_has_read_what_the_work_did_and_not_what_the_first_caller_did():
    def work():
        lineage.note(["formula"])
        lineage.note_cells(CELLS, np.array([1]))
        with lineage.scoped("stress"):
            lineage.note(["shock"])
        return object()

    with sharing():
        with recording():
            lineage.note(["its own"])
            lineage.note_cells(CELLS, np.array([0]))
            first = shared("key", work, lambda _: 0)
        with recording() as record:
            assert shared("key", work, lambda _: 0) is first
    assert record.reads() == [
        Read("formula"),
        Read("old", 40, 60),
        Read("shock", scopes=("stress",)),
    ]
    assert shared("key", work, lambda _: 0) is not first


def test_what_was_used_longest_ago_is_forgotten_once_too_much_is_kept(monkeypatch):
    monkeypatch.setattr(lineage, "_MOST_SHARED_BYTES", 20)
    done = []
    with sharing():
        for key in "abacab":
            shared(key, lambda key=key: done.append(key), lambda _: 10)
    assert "".join(done) == "abcb"


def test_work_is_shared_between_nested_runs_and_never_between_threads():
    done = []

    def ask():
        with sharing():
            shared("key", lambda: done.append(1), lambda _: 0)

    with sharing():
        ask()
        ask()
        assert len(done) == 1
        thread = Thread(target=copy_context().run, args=[ask])
        thread.start()
        thread.join()
    assert len(done) == 2
