"""In every layout of table, the bands add up to their total and agree with finite differences."""

import math
from dataclasses import replace

import numpy as np
import pytest

from sojourn.actuarial.pricing import price
from sojourn.model.shocks import ShockedIntensity, constant
from sojourn.tasks.kinds import sensitivity

STEP = 1e-3
CELLS = "50-55,2.0,0.7,0.3\n56-61,1.5,0.5,0.2\n62-69,1.1,0.4,0.1\n"
ONSET, ATTAINED = "age,0,0.5,3\n" + CELLS, "attained age,0,0.5,3\n" + CELLS
SELECT = "age,0,1,ultimate\n" + "".join(
    f"{age},{3 - age / 40},{2 - age / 50},{1 - age / 90}\n" for age in range(54, 66)
)
CAUSES = "age,duration,cause,rate\n" + "".join(
    f"{ages},{duration},{cause},{rate / (1 + duration) * share}\n"
    for ages, rate in (("50-59", 2), ("60-69", 1))
    for duration in (0, 2)
    for cause, share in (("accident", 0.4), ("sickness", 0.6))
)
JOINED = "age,month 1,month 2\n50-59,3,2\n60-69,2,1.5\n\n"
JOINED += "age,month 3,month 4\n50-57,1,0.5\n58-69,0.8,0.3\n"
TERMINATIONS = "age,0.25,1,3\n" + CELLS
CLAIMS = {"state": "sick", "deferred_weeks": 13}
SELECT_KEYS = {"age_at": "start, then attained", "clock": "duration"}
SICK = {"entry_state": "sick"}, {"entry_duration": 3.5}

# Each has a table, and then any keys for its entry, the basis, the product and the study.
LAYOUTS = {
    "age": ("age,rate\n50-55,2\n56-61,1.5\n62+,1\n",),
    "age, interpolated": ("age,rate\n50-55,2\n56-61,1.5\n62-69,1\n", {"interpolation": "linear"}),
    "duration": ("duration,rate\n0,2\n0.5,0.7\n3,0.3\n",),
    "onset": (ONSET,),
    "onset, interpolated": (ONSET, {"interpolation": "log-linear"}),
    "onset, already sick": (ONSET, {}, {}, *SICK),
    "attained": (ATTAINED,),
    "attained, interpolated": (ATTAINED, {"interpolation": "linear"}),
    "attained, already sick": (ATTAINED, {}, {}, *SICK),
    "attained, monthly": (ATTAINED, {}, {}, {"payments": 12, "benefit_years": 4}),
    "attained, scaled": (
        ATTAINED,
        {},
        {},
        {},
        {"grid": {"sick->healthy": [{"scale": "age / 50"}]}},
    ),
    "select and ultimate": (SELECT, SELECT_KEYS),
    "select and ultimate, already sick": (SELECT, SELECT_KEYS, {}, *SICK),
    "select by time": (SELECT, SELECT_KEYS | {"clock": "time"}),
    "causes": (CAUSES, {"sum_over": "cause"}),
    "joined": (JOINED, {"part": [1, 2]}),
    "closing": ("age,0,1,2\n50-59,0.6,0.4,1\n60-69,0.5,1,\n", {"values": "probability"}),
    "claims": (TERMINATIONS, {}, {"claims": CLAIMS}),
    "claims, attained": ("attained " + TERMINATIONS, {}, {"claims": CLAIMS}),
    "claims, in total": (TERMINATIONS, {}, {"claims": CLAIMS | {"total": "sick->healthy"}}),
    "claims, ages at claim": (
        "duration,rate\n0,2\n1,0.7\n",
        {},
        {"claims": CLAIMS | {"table_ages_at": "claim", "table_durations_from": "claim"}},
    ),
}


class InBand:
    """exp(step) in one row of `band_sensitivities`, and 1 elsewhere, by what that row says."""

    keys, variables = frozenset(), frozenset(["age", "duration", "onset_age"])

    def __init__(self, axis, ages, durations, step):
        self.limits, self.factor = {axis: ages, "duration": durations}, math.exp(step)

    def __call__(self, at):
        is_inside = np.ones(at.age.shape, dtype=bool)
        for axis, (start, end) in self.limits.items():
            is_inside &= (at.variable(axis) >= start) & (at.variable(axis) < end)
        return np.where(is_inside, self.factor, 1.0)

    def breaks(self, axis, span):
        return span.within(axis, self.limits.get(axis, []))

    def curves(self):
        return []


def by_differences(policies, *band):
    move, logs = policies.basis.transition("sick->healthy"), []
    for step in (STEP, -STEP):
        scaled = ShockedIntensity(move.intensity, InBand(*band, step), constant(0))
        basis = policies.basis.with_transition(replace(move, intensity=scaled))
        logs.append(np.log(price(replace(policies, basis=basis, tolerance=1e-6)).net_premium[0]))
    return (logs[0] - logs[1]) / (2 * STEP)


def write(folder, layout):
    table, entry, basis, product, study = (*LAYOUTS[layout], {}, {}, {}, {})[:5]
    if not layout.startswith("age"):
        entry = {"clock": "duration", "duration_unit": "year"} | entry
    if table.startswith("age,") and not layout.startswith("age"):
        entry = {"age_at": "start"} | entry
    rates = {"healthy->sick": 0.2, "sick->healthy": {"table": "t.csv", **entry}, "sick->dead": 0.04}
    folder.write("t.csv", table).basis(rates, **basis).product(deferred_weeks=13, **product)
    return folder.study(kind="sensitivity", entry_ages=[58, 61], **study)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_bands_add_up_to_their_total(folder, layout):
    views = write(folder, layout).calculate()
    columns = ["elasticity", "benefit_elasticity", "annuity_elasticity"]
    for total in views["sensitivities"].rows(named=True):
        if total["assumption"] != "interest":
            keys = {key: total[key] for key in ("entry_age", "assumption")}
            sums = views["band_sensitivities"].filter(**keys)[columns].sum().row(0)
            assert sums == pytest.approx([total[column] for column in columns], abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_band_agrees_with_finite_differences(folder, layout, monkeypatch):
    priced, measure = [], sensitivity.elasticities
    monkeypatch.setattr(
        sensitivity, "elasticities", lambda *given: priced.append(given[0]) or measure(*given)
    )
    frame = write(folder, layout).calculate("band_sensitivities")
    bands = frame.filter(entry_age=58, assumption="sick->healthy")
    policies = replace(priced[0], entry_ages=np.array([58.0]))
    starts = [*sorted(set(bands["duration_from"])), math.inf]
    for first, last, duration, elasticity in bands[
        "age_from", "age_to", "duration_from", "elasticity"
    ].rows():
        is_ultimate = "ultimate" in layout and duration == 2
        is_attained = is_ultimate or "attained" in layout or len(starts) == 2
        ages, durations = (first, last or math.inf), (duration, starts[starts.index(duration) + 1])
        expected = by_differences(policies, "age" if is_attained else "onset_age", ages, durations)
        assert elasticity == pytest.approx(expected, abs=2e-5), (first, duration)


def test_the_bands_listed_are_those_that_a_life_can_meet(folder):
    frame = write(folder, "attained").calculate("band_sensitivities")
    bands = frame.filter(entry_age=61, assumption="sick->healthy")["age_from", "duration_from"]
    assert bands.rows() == [(56, 0), (56, 0.5), (62, 0), (62, 0.5), (62, 3)]
