"""Movements with notified claims, and with a reserve for unreported sickness."""

from math import exp

import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad

from support import claims
from support.claims import DEFERRED, INCIDENCE, LAPSE, active_reserve, claims_basis, sick_reserve
from support.movements import (
    END,
    EXPERIENCE,
    START,
    TINY,
    by_policy,
    movement,
    steps_of,
    valuation,
)

pytestmark = pytest.mark.filterwarnings("error::sojourn.InputWarning")

DELAYS = "delay_years,reported\n{},1\n"  # evenly spread, up to that delay


def life(name, years, duration=None, **columns):
    row = {"policy_id": name, "age": 55.0 + years, "entry_age": 45.0, "duration": duration}
    state = "healthy" if duration is None else "sick"
    return row | {"state": state, "benefit": 1000.0, "premium": 100.0, **columns}


def mixed(chance, duration, term):
    return chance * sick_reserve(duration, term) + (1 - chance) * active_reserve(term)


def test_claims_that_are_paid_as_often_as_their_chance_says_are_no_surprise(folder):
    """A sure claim cannot end within its deferred period, which here is over at the close."""
    onset, wait = DEFERRED - 0.25, 0.25
    rows = {"paid": (0.6, onset + wait), "not": (0.4, None)}
    opening = [life(name, 0, onset, n=n) for name, (n, _) in rows.items()]
    closing = [life(name, wait, duration, n=n) for name, (n, duration) in rows.items()]
    valuation(claims_basis(folder), "open", opening, START, counts="n", chance_paid=0.6)
    valuation(folder, "close", closing, END, counts="n")
    views = movement(folder).calculate()
    steps, policies = steps_of(views), by_policy(views)
    assert steps["opening"] == pytest.approx(mixed(0.6, onset, 10), abs=TINY)
    # The life that is not paid might have lapsed, or fallen sick again, and has done neither.
    active, stayed = exp(-(INCIDENCE + LAPSE) * wait), mixed(0.6, DEFERRED, 9.75)
    lapses = 0.4 * LAPSE / (INCIDENCE + LAPSE) * (1 - active)
    again = quad(
        lambda z: exp(-(INCIDENCE + LAPSE) * (wait - z)) * INCIDENCE * sick_reserve(z, 9.75),
        0,
        wait,
    )[0]
    expected = 0.6 * sick_reserve(DEFERRED, 9.75) + 0.4 * (active * active_reserve(9.75) + again)
    assert steps["lapses"] == pytest.approx(lapses * stayed, abs=TINY)
    surprise = sick_reserve(DEFERRED, 9.75) - expected - lapses * stayed
    assert policies["paid"]["notified_claims"] == pytest.approx(0.6 * surprise, abs=TINY)
    assert steps["notified claims"] + steps["lapses"] == pytest.approx(stayed - expected, abs=TINY)
    assert steps["new claims"] == steps["recoveries"] == steps["day count"] == 0
    assert abs(steps["unexplained"]) < TINY


def test_a_studys_chance_is_an_assumption_and_a_files_is_experience(folder):
    opening = [life("new", 0, chance_paid=None), life("own", 0, 0.1, chance_paid=0.5)]
    closing = [life("new", 0.25, 0.1, chance_paid=None), life("own", 0.25, 0.35, chance_paid=0.9)]
    opening.append(life("waits", 0, 0.1, chance_paid=None))
    closing.append(life("waits", 0.25, 0.35, chance_paid=None))
    valuation(claims_basis(folder), "open", opening, START, chance_paid="0.4 + duration")
    valuation(folder, "close", closing, END, chance_paid=0.8)
    views = movement(folder).calculate()
    steps, policies = steps_of(views), by_policy(views)
    changes = [
        mixed(0.8, 0.1, 9.75) - mixed(0.5, 0.1, 9.75),
        0,
        mixed(0.8, 0.35, 9.75) - mixed(0.75, 0.35, 9.75),
    ]
    assert [each["assumptions"] for each in policies.values()] == pytest.approx(changes, abs=TINY)
    assert steps["chance paid"] == pytest.approx(sum(changes), abs=TINY)
    assert policies["own"]["notified_claims"] - policies["waits"]["notified_claims"] == (
        pytest.approx(mixed(0.9, 0.35, 9.75) - mixed(0.75, 0.35, 9.75), abs=TINY)
    )
    assert steps["changed policies"] == 0
    assert abs(steps["unexplained"]) < TINY


def expected_outcomes(longest=1.0, years=0.25):
    """For a life that the opening file has as active: each outcome, with its chance."""

    def unreported(z):
        return np.clip(1 - z / longest, 0, 1)

    def sick(z, now):
        """The density of the sick, by duration, for 1 truly active life at the opening date."""
        onsets = INCIDENCE * np.exp(-(INCIDENCE + LAPSE) * (now - z))
        return onsets * np.exp(-claims.END * np.maximum(z - DEFERRED, 0))

    hidden = [quad(lambda z, t=t: sick(z, t) * unreported(z), 0, longest)[0] for t in (0, years)]
    active = exp(-(INCIDENCE + LAPSE) * years)
    outcomes = {"active": active + hidden[1], "lapse": (1 - active) * LAPSE / (INCIDENCE + LAPSE)}
    edges = np.sort([0, years, DEFERRED, longest, longest + years])
    nodes, weights = np.polynomial.legendre.leggauss(4)
    for start, width in zip(edges, np.diff(edges), strict=False):
        for z, weight in zip(start + width * (nodes + 1) / 2, width * weights / 2, strict=True):
            outcomes[float(z)] = weight * sick(z, years) * (unreported(z - years) - unreported(z))
    outcomes["death"] = 1 + hidden[0] - sum(outcomes.values())
    return {outcome: chance / (1 + hidden[0]) for outcome, chance in outcomes.items()}


def whole_reserve(folder, study, grouped_by="all"):
    totals = folder.calculate("unreported_totals", study).filter(grouped_by=grouped_by)
    return totals["total_reserve", "unreported_reserve"].rows()


@pytest.mark.slow
def test_sickness_that_is_reported_as_the_delays_say_is_no_surprise(folder):
    outcomes = expected_outcomes()
    opening = [life(str(each), 0, n=n) for each, n in outcomes.items()]
    closing = [life("active", 0.25, n=outcomes["active"])]
    closing += [life(str(z), 0.25, z, n=n) for z, n in outcomes.items() if isinstance(z, float)]
    claims_basis(folder).write("delays.csv", DELAYS.format(1))
    keys = {"counts": "n", "reporting_delays": "delays.csv"}
    valuation(folder, "open", opening, START, **keys)
    valuation(folder, "close", closing, END, **keys, chance_paid=1)
    views = movement(folder, "policy_id,reason\nlapse,lapse\ndeath,death\n").calculate()
    steps, rows = steps_of(views), views["reserve_movements"]
    for step, study in (("opening", "open"), ("closing", "close")):
        ends = rows.filter(step=step)["amount", "unreported"].row(0)
        assert ends == pytest.approx(whole_reserve(folder, study)[0], rel=1e-12)
    assert rows["unreported"][0] > 100 * TINY
    assert rows["unreported"][:-1].sum() == pytest.approx(rows["unreported"][-1])
    for step in (*EXPERIENCE, "unexplained"):
        assert abs(steps[step]) < TINY / 2, step


@pytest.mark.slow
@pytest.mark.parametrize("delays", [(1, 0.5), (None, 1), (1, None)], ids=str)
def test_the_delays_are_an_assumption_and_others_act_on_their_reserve(folder, delays):
    claims_basis(folder).write("bases/c.toml", folder.read("bases/b.toml").replace("0.02", "0.03"))
    ends = {"open": (0, START, delays[0], "b"), "close": (0.25, END, delays[1], "c")}
    ends |= {"as before": (0.25, END, delays[0], "b"), "heavier": (0.25, END, delays[0], "c")}
    reserves = {}
    for name, (years, day, longest, basis) in ends.items():
        name = name.replace(" ", "-")
        table = longest and f"delays-{name}.csv"
        rows = [life("a", years, region="N"), life("b", years, 2 + years, region="S")]
        if table:
            folder.write(table, DELAYS.format(longest))
        valuation(
            folder, name, rows, day, basis=basis, reporting_delays=table, totals_by=["region"]
        )
        own = folder.calculate(study=name)
        reserves[name] = own["valuations"]["reserve"].sum()
        reserves[name] += own["unreported_reserves"]["unreported_reserve"].sum()
    views = movement(folder).calculate()
    steps = steps_of(views)
    assert [steps["opening"], steps["closing"]] == pytest.approx(
        [reserves["open"], reserves["close"]]
    )
    assert steps["healthy->sick"] == pytest.approx(reserves["heavier"] - reserves["as-before"])
    assert steps["reporting delays"] == pytest.approx(reserves["close"] - reserves["heavier"])
    assert abs(steps["unexplained"]) < TINY
    sick = views["group_movements"].filter(pl.col("group_value") == "S")
    assert not sick["unreported"].to_numpy().any()


@pytest.mark.slow
def test_an_earlier_versions_unreported_reserve_is_read_as_it_was_stored(folder):
    claims_basis(folder).write("delays.csv", DELAYS.format(1))
    keys = {"reporting_delays": "delays.csv", "chance_paid": 0.5}
    valuation(folder, "open", [life("a", 0), life("b", 0, 0.1)], START, **keys)
    valuation(folder, "close", [life("a", 0.25), life("b", 0.25, 0.35)], END, **keys)
    expected = steps_of(movement(folder).calculate())
    folder.publish()
    assert folder.cli("report").exit_code == 0
    section = folder.read("report.html").split('<section id="close">')[1].split("</section>")[0]
    assert "part of the closing reserve for unreported sickness" in section
    assert "No reserve is held" not in section
    earlier = {"opening": "open", "closing": "close"}
    movement(folder, **{end: {"study": name, "version": 1} for end, name in earlier.items()})
    steps = steps_of(folder.write("delays.csv", DELAYS.format(2)).calculate())
    assert steps == pytest.approx(expected | {"software": 0}, abs=1e-7)
