"""Policies that the lattices cannot take, and faults in rates that only some policies reach."""

import re
from math import exp, floor

import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad

from sojourn import InputError
from support import planned, valued
from support.books import office_book

CLOSING = {"table": "q.csv", "values": "probability"}
MIXED = "0.2 + 0.1 * floor(age + time - 60)"


def claimants(ages, **columns):
    own = {"age": ages, "state": "sick", "duration": 0.5, "premium": 0} | columns
    own = {"entry_age": np.subtract(ages, 0.5)} | own
    return pl.DataFrame(own).with_row_index("policy_id")


def annuities(folder, death, **keys):
    """On the table `CLOSING`, a tenth die each year, and all those left between 64 and 65."""
    folder.write("q.csv", "age,q\n" + "".join(f"{age},0.1\n" for age in range(30, 64)) + "64,1\n")
    return folder.basis({"healthy->sick": 0.1, "sick->dead": death}).product(**keys)


def slow_warnings(folder, policies=None, **keys):
    if policies is not None:
        folder.write("policies.csv", policies.write_csv())
        folder.study(kind="valuation", entry_ages=None, policies="policies.csv", **keys)
    return [each for each in planned(folder) if "one by one" in each]


@pytest.mark.parametrize(
    ("death", "keys", "count", "reason"),
    [
        (CLOSING, {}, "1,000", r"the table of sick->dead \(.*\) has a probability of 1 within"),
        (0.1, {"tolerance": 1e-6}, "2,000", "the tolerance is below 1e-05"),
        (MIXED, {}, "2,000", r"a floor\(\) in sick->dead \(.*\) mixes two clocks"),
    ],
    ids=["closing", "tolerance", "floor"],
)
def test_the_plan_gives_the_number_the_reason_and_a_time(folder, death, keys, count, reason):
    policies = claimants(np.linspace(60, 62, 2000), end_age=[63, 65] * 1000)
    (warning,) = slow_warnings(annuities(folder, death), policies, **keys)
    assert f"{count} policy(ies) will be valued one by one" in warning
    assert re.search(f"because {reason}.* roughly [1-9][0-9]* (seconds|minutes)", warning)


def test_an_ordinary_book_is_not_warned_of(folder):
    ages = np.linspace(40, 55, 2000)
    policies = claimants(ages, entry_age=ages - 2, sex="F", **{"class": 1})
    office_book(folder, tolerance=1e-5).write("policies.csv", policies.write_csv())
    assert slow_warnings(folder) == []


def test_a_table_that_closes_after_the_cover_keeps_no_policy_off(folder, only_lattices):
    ages, force = np.linspace(50, 62, 2000), np.log(1.05 / 0.9)
    assert slow_warnings(annuities(folder, CLOSING, end_age=64), claimants(ages)) == []
    expected = 1000 * -np.expm1(-force * (64 - ages)) / force
    assert folder.calculate("valuations")["reserve"].to_numpy() == pytest.approx(expected, abs=0.1)


def on_closing_table(age, t):
    return 0.9 ** min(t, 64 - age) * min(65 - age - t, 1)


def on_mixed_floor(age, t):
    def floors(x):  # the integral of floor() from 0
        return floor(x) * (x - (floor(x) + 1) / 2)

    start = age + 0.5 - 60
    return exp(-0.2 * t - 0.05 * (floors(start + 2 * t) - floors(start)))


@pytest.mark.parametrize(
    ("death", "keys", "alive"),
    [
        (CLOSING, {}, on_closing_table),
        (0.1, {"tolerance": 1e-6}, lambda _, t: exp(-0.1 * t)),
        (MIXED, {}, on_mixed_floor),
    ],
    ids=["closing", "tolerance", "floor"],
)
def test_such_policies_have_the_right_reserve_and_projection(folder, death, keys, alive):
    lives = [(61.3, 65), (62.0, 63.5)]  # on the closing table, only the first is valued alone
    ages, ends = map(np.array, zip(*lives, strict=True))
    policies = claimants(ages, end_age=ends)
    views = valued(annuities(folder, death), policies, projection="yearly", **keys)

    def paid(age, start, end, interest=0.0):
        def rate(t):
            return 1000 * alive(age, t) * (1 + interest) ** -t

        return quad(rate, start, max(start, end), limit=200, epsabs=1e-6)[0]

    allowed = 1000 * keys.get("tolerance", 1e-4)
    reserves = [paid(age, 0, end - age, 0.05) for age, end in lives]
    assert views["valuations"]["reserve"].to_list() == pytest.approx(reserves, abs=allowed)
    flows = views["projections"]
    benefits = [sum(paid(x, n, min(n + 1, end - x)) for x, end in lives) for n in range(4)]
    deaths = [
        sum(alive(x, min(n, end - x)) - alive(x, min(n + 1, end - x)) for x, end in lives)
        for n in range(4)
    ]
    assert flows["benefits"].to_list() == pytest.approx(benefits, abs=2 * allowed)
    assert flows["deaths"].to_list() == pytest.approx(deaths, abs=2e-4)
    assert flows["present_value"].sum() == pytest.approx(sum(reserves), abs=2 * allowed)


@pytest.fixture(params=["hole", "negative"])
def fault(request, folder):
    """Death in sickness is at 0.1, but between 50 and 51. This is what the refusal says."""
    if request.param == "negative":
        annuities(folder, "where(age < 50, 0.1, where(age < 51, -0.1, 0.1))")
        return "negative"
    rows = "".join(f"{age},{'n/a' if age == 50 else 0.1}\n" for age in range(30, 66))
    annuities(folder.write("holed.csv", "age,rate\n" + rows), {"table": "holed.csv"})
    return "n/a"


AGES, END_AGES = [41.3, 47.9, 51.0, 51.6, 58.2], [50.0, 49.98, 65, 60, 65]


def test_a_fault_that_no_policy_reaches_is_not_refused(folder, fault, only_lattices):
    found = valued(folder, claimants(AGES, end_age=END_AGES))["valuations"]
    force = 0.1 + np.log(1.05)
    expected = 1000 * -np.expm1(-force * np.subtract(END_AGES, AGES)) / force
    assert found["reserve"].to_numpy() == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(("age", "end_age"), [(45.0, 55.0), (45.0, 50.02), (50.98, 55.0)])
def test_a_fault_that_one_policy_reaches_is_refused(folder, fault, age, end_age):
    with pytest.raises(InputError, match=fault):
        valued(folder, claimants([*AGES, age], end_age=[*END_AGES, end_age]))
