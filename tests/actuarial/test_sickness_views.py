"""The tables of CMIR 12, on bases for which each has a closed form."""

import math

import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad

from oracles.spells import Chain
from support import WEEK

SICK = ["short", "long"]
RATES = {
    "healthy->short": 0.3,
    "healthy->dead": 0.01,
    "short->healthy": 6,
    "short->long": 0.8,
    "long->dead": 0.1,
}
DEFERRED = 13 * WEEK


def chain(state="healthy", duration=0.0, rates=RATES):
    return Chain(["healthy", *SICK, "dead"], rates, SICK, {state: 1.0}, duration)


def spell_only(state, duration):
    return chain(state, duration, {k: v for k, v in RATES.items() if not k.startswith("healthy")})


def over(start, end, function):
    kinks = [w * WEEK for w in (1, 4, 13, 26, 52, 104) if start < w * WEEK < end]
    return quad(function, start, end, points=kinks or None, epsabs=1e-12)[0]


def one(frame, column, **keys):
    return frame.filter(**keys)[column].item()


@pytest.fixture
def staged(folder):
    return folder.basis(RATES).product(benefit_states=SICK, deferred_weeks=13)


@pytest.mark.parametrize("year", [0, 1, 3])
def test_sickness_tables(staged, year):
    views = staged.study(
        kind="sickness_tables", interest=None, entry_ages=[60], radix=1000
    ).calculate()
    life, age = chain(), 60 + year
    close = {"rel": 1e-5, "abs": 1e-9}
    lives = views["life_table"].filter(age=age)
    assert dict(lives["state", "lives"].rows()) == pytest.approx(
        dict(zip(life.states, 1000 * life.chances(year), strict=True)), **close
    )
    moves = views["transition_counts"].filter(age=age, from_state="short", to_state="long")
    for column, span in (("transitions", (year, year + 1)), ("earlier_transitions", (0, year))):
        count = 1000 * over(*span, lambda t: 0.8 * life.chance_of(t, ["short"]))
        assert one(moves, column, age=age) == pytest.approx(count, **close)

    lived = over(year, year + 1, lambda t: 1 - life.chance_of(t, ["dead"]))
    for period, start, end in (("0/1", 0, 1), ("13/13", 13, 26), ("104/all", 104, math.inf)):

        def inside(t, start=start, end=end):
            return life.sick_for(t, start * WEEK) - life.sick_for(t, end * WEEK)

        sick = views["sick_by_period"].filter(age=age, period=period).row(0, named=True)
        assert sick["lives"] == pytest.approx(1000 * inside(year), **close)
        longer = 1000 * life.sick_for(year, start * WEEK)
        assert sick["lives_or_longer"] == pytest.approx(longer, **close)
        rate = one(views["sickness_rates"], "rate", age=age, period=period)
        assert rate == pytest.approx(52.18 * over(year, year + 1, inside) / lived, **close)

    for column, lag in (("type_a", DEFERRED), ("type_b", 0)):
        claims = over(year + lag, year + lag + 1, lambda t: life.claim_rate(t, DEFERRED))
        rate = one(views["claim_inception_rates"], column, age=age)
        assert rate == pytest.approx(claims / lived, **close)
    assert one(views["claim_inception_rates"], "type_a", age=64) is None


def test_sickness_tables_may_start_from_a_sick_life(staged):
    staged.product(entry_state="short", benefit_states=SICK)
    staged.study(
        kind="sickness_tables", interest=None, entry_ages=[60], entry_duration=0.3, radix=1
    )
    views, life = staged.calculate(), chain("short", 0.3)
    assert one(views["sick_by_period"], "lives", age=60, period="13/13") == 1
    found = one(views["sick_by_period"], "lives_or_longer", age=62, period="104/all")
    assert found == pytest.approx(life.sick_for(2, 104 * WEEK), rel=1e-5)
    rates = views["claim_inception_rates"]
    assert rates["type_a"].to_list() == rates["type_b"].to_list()


@pytest.mark.parametrize("frequency", [None, 4])
def test_annuities_and_split_reserves(staged, frequency):
    keys = {"deferred_weeks": 13, "benefit_years": 2, "escalation": 0.03, "payments": frequency}
    staged.product(benefit_states=SICK, **keys).study(kind="annuities", entry_ages=[55, 58])
    views = staged.calculate()
    claiming, paying, _ = chain().values(7, DEFERRED, 2, frequency, 0.03, ["healthy"])
    healthy, alive = (
        chain().values(7, 0, 2, frequency, 0.03, states)[1]
        for states in (["healthy"], ["healthy", *SICK])
    )
    found = views["annuities"].filter(entry_age=58)["alive", "healthy", "deferred", "claiming"]
    assert found.row(0) == pytest.approx((alive, healthy, paying - healthy, claiming), rel=1e-5)

    premium = 1000 * claiming / paying
    for state, duration in (("short", 0), ("long", 1)):
        where = {"entry_age": 58, "age": 61, "state": state, "duration": duration}
        spell, terms = spell_only(state, duration), (2, frequency, 0.03)
        claim, waiting, _ = spell.values(4, DEFERRED, *terms, [])
        waiver = spell.values(4, 0, *terms, SICK)[1] - waiting
        found = views["claim_annuities"].filter(**where)["claim_annuity", "waiver_annuity"]
        assert found.row(0) == pytest.approx((claim, waiver), rel=1e-5)
        benefits, premiums, _ = chain(state, duration).values(4, DEFERRED, *terms, ["healthy"])
        disabled = 1.03**3 * (1000 * claim + premium * waiver)
        active = 1.03**3 * (1000 * benefits - premium * premiums) - disabled
        found = views["policy_values"].filter(**where)[
            "disabled_life_reserve", "active_life_reserve"
        ]
        assert found.row(0) == pytest.approx((disabled, active), abs=0.01)
    assert views["policy_values"].filter(state="healthy")["disabled_life_reserve"].max() == 0


def test_the_traditional_methods_follow_their_textbook_sums(folder):
    rates = {"healthy->sick": 0.2, "sick->healthy": 0.7, "sick->dead": 0.1}
    folder.basis(rates).product(deferred_weeks=13)
    views = folder.study(
        kind="premium_methods", entry_ages=[58, 61], claim_reserve_share=0.5
    ).calculate()
    life = Chain(["healthy", "sick", "dead"], rates, ["sick"], {"healthy": 1})
    force = 0.8 + math.log(1.05)

    def alive(t):
        return 1 - life.chance_of(t, ["dead"])

    def claim_annuity(years):
        return (1 - math.exp(-force * years)) / force

    def mid_year(function, first, last):
        return sum(over(k, k + 1, function) * 1.05 ** (first - k - 0.5) for k in range(first, last))

    def unity(year):
        """From the table of lives that entered at 58."""
        sums = mid_year(lambda t: life.sick_for(t, DEFERRED), year, 7), mid_year(alive, year, 7)
        return np.array(sums) / alive(year)

    row = views["premium_methods"].filter(entry_age=61).row(0, named=True)
    claiming, paying, _ = life.values(4, DEFERRED, math.inf, None, 0, ["healthy"])
    premium = 1000 * claiming / paying
    assert row["exact_premium"] == pytest.approx(premium, rel=1e-5)
    assert row["approximate_premium"] == pytest.approx(
        1000 * claiming / (paying - claiming), rel=1e-5
    )
    value = sum(
        over(k, k + 1, lambda t: life.claim_rate(t, DEFERRED)) * 1.05**-mid * claim_annuity(4 - mid)
        for k, mid in enumerate([(DEFERRED + 1) / 2, 1.5, 2.5, 3.5])
    )
    inception = 1000 * value / (mid_year(alive, 0, 4) - value)
    assert row["inception_annuity_premium"] == pytest.approx(inception, rel=1e-5)
    sick, living = unity(3)
    unity_premium = 1000 * sick / (living - sick)
    assert row["manchester_unity_premium"] == pytest.approx(unity_premium, rel=1e-5)

    row = views["reserve_comparison"].filter(entry_age=61, age=63).row(0, named=True)
    sick, living = unity(5)
    held = 1000 * sick - unity_premium * (living - sick)

    def under_way(t):
        return 1.05 ** (2 - t) * life.sick_for(t, max(DEFERRED, t - 2))

    def net_outgo(t):
        claims = life.sick_for(t, DEFERRED)
        return 1.05 ** (2 - t) * (1000 * claims - premium * (alive(t) - claims))

    disabled = (1000 + premium) * quad(under_way, 2, 4, points=[2 + DEFERRED])[0] / alive(2)
    total = over(2, 4, net_outgo) / alive(2)
    expected = held, disabled / 2, total - disabled, disabled, held + disabled / 2 - total
    columns = "manchester_unity_reserve", "claim_reserve", "active_life_reserve"
    found = [row[column] for column in (*columns, "disabled_life_reserve", "surplus")]
    assert found == pytest.approx(expected, abs=0.005)


def test_the_traditional_methods_refuse_what_they_do_not_value(standard):
    standard.product(payments=12, lump_sums=[{"from": "sick", "to": "dead", "amount": 1}])
    problems = "\n".join(standard.study(kind="premium_methods", entry_ages=[30, 40.5]).problems())
    for part in ("continuous payments", "Remove the lump sums", "whole number of years"):
        assert part in problems


def test_continuance_with_a_run_in(folder):
    rates = {"healthy->sick": "age / 100", "sick->healthy": "2 / sqrt(duration)", "sick->dead": 0.1}
    run_in = "where(52.18 * duration < 4, 1, min(0.2 + 0.2 * (52.18 * duration - 4), 1))"
    folder.basis(rates | {"sick->lapsed": 0.3})
    states = {"state": "sick", "recovery_state": "healthy", "death_state": "dead"}
    unused = dict.fromkeys(["product", "interest", "entry_ages"])
    keys = {"onset_ages": [40, 62.5], "end_age": 65, "deferred_weeks": 4, "radix": 1}
    grid = {"sick->healthy": [{"scale": run_in}]}
    views = folder.study(kind="continuance", **states, **unused, **keys, grid=grid).calculate()

    def recovery(z):
        return 2 / math.sqrt(z) * min(0.2 + 0.2 * (52.18 * z - 4), 1)

    def survivors(z):
        return math.exp(
            -quad(lambda u: recovery(u) + 0.4, 4 * WEEK, z, points=[min(z, 8 * WEEK)])[0]
        )

    table = views["continuance"].filter(onset_age=40)
    assert table["duration"].to_list() == pytest.approx(
        [w * WEEK for w in range(4, 52)] + [*range(1, 11)]
    )
    row = table.filter(duration_weeks=6).row(0, named=True)
    exposure = quad(survivors, 6 * WEEK, 7 * WEEK)[0]
    assert row["survivors"] == pytest.approx(survivors(6 * WEEK), rel=1e-8)
    assert (row["deaths"], row["other_exits"]) == pytest.approx((0.1 * exposure, 0.3 * exposure))
    assert row["recovery_intensity"] == pytest.approx(recovery(6 * WEEK))
    exits = table.select(pl.sum_horizontal("recoveries", "deaths", "other_exits").sum()).item()
    assert table["survivors"][-1] == pytest.approx(survivors(10), rel=1e-6)
    assert exits + table["survivors"][-1] == pytest.approx(1)
    assert views["continuance"].filter(onset_age=62.5)["duration"].max() == 2.5
    lasts = math.exp(-4 * math.sqrt(4 * WEEK) - 0.4 * 4 * WEEK)
    intensity = one(views["claim_intensities"], "claim_intensity", onset_age=40)
    assert intensity == pytest.approx(0.4 * lasts, rel=1e-5)
