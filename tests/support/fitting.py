"""A workspace whose studies rest on one another, and a count of the fits that are made."""

from collections import Counter
from dataclasses import replace

from sojourn.tasks.kinds import all_kinds
from support.experience import grouped, study


def chain(folder):
    """The premium "s" uses the calibration "fit", which uses the graduation "g", as does "t".

    Inception is graduated at 0.1, and recovery is then scaled until 4% are sick at age 60. After
    so long that share is inception / (inception + recovery), so recovery is 2.4.
    """
    grouped(folder, [("30-64", 100, 10)], "a", {"a": 0}).product()
    folder.basis({"healthy->sick": {"graduation": "g"}, "sick->healthy": 2})
    folder.write("tables/t.csv", "age,share\n60,0.04\n")
    fit = [{"intensity": "sick->healthy", "by": "scale", "bands": [30, 65]}]
    targets = [{"states": ["sick"], "ages": [60], "table": {"table": "tables/t.csv"}}]
    keys = {"entry_state": "healthy", "entry_age": 30, "fit": fit, "targets": targets}
    study(folder, "fit", "calibration", basis="b", **keys)
    return folder.study(basis="fit").study("t")


def counted_fits(monkeypatch):
    """How often each kind of fit has been calculated, from here on."""
    counts = Counter()
    for name in ("calibration", "graduation"):
        kind = all_kinds()[name]

        def calculate(case, kind=kind):
            counts[kind.name] += 1
            return kind.calculate(case)

        monkeypatch.setitem(all_kinds(), name, replace(kind, calculate=calculate))
    return counts
