"""Projections by group and stress, against the reserves and against closed forms."""

from math import exp

import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad

from sojourn import InputWarning
from sojourn.tasks.kinds.valuation import groups
from support import WEEK, Folder, valued
from support.books import office_book

COUNTS = ["new_claims", "recoveries", "deaths", "lapses", "claimants"]
CASH = ["premiums", "waived_premiums", "benefits", "expenses"]
KEYS = ["stress", "grouped_by", "group_value"]
WAVE = '[[shocks]]\nassumption = "healthy->sick"\nscale = 3\nfrom_month = 2\nto_month = 7\n'
DEATHS = """only_if_reserve_rises = true
[[shocks]]
assumption = ["healthy->dead", "sick->dead"]
scale = 2
"""


@pytest.fixture(scope="module", params=["monthly", "yearly"])
def office(request, tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("office"))
    folder.write("stresses/wave.toml", WAVE).write("stresses/deaths.toml", DEATHS)
    keys = {"stresses": ["wave", "deaths"], "totals_by": ["sex", ["class", "status"]]}
    office_book(folder, projection=request.param, standard_deviation=False, **keys)
    # The men pay so much that their deaths are a loss.
    return folder.write(
        "policies.csv", folder.read("policies.csv").replace(",90,M", ",400,M")
    ).calculate()


def test_present_values_add_up_to_each_group_s_reserve(office):
    changes = office["stressed_valuations"].filter(stress="deaths")["change"]
    assert changes.min() == 0 < changes.max()  # the stress bites on only some
    sums = office["group_projections"].group_by(KEYS)
    sums = sums.agg(pl.sum("present_value"), pl.col("opening_reserve").sort_by("time").first())
    totals = office["valuation_totals"].join(sums, KEYS)
    assert len(totals) == len(sums) == len(office["valuation_totals"])
    for column in ("present_value", "opening_reserve"):
        assert ((totals[column] - totals["reserve"]).abs() / totals["benefit"]).max() < 1e-9


def test_groups_add_up_to_the_whole(office):
    flows = office["group_projections"]
    figures = [*COUNTS, *CASH, "present_value", "interest", "closing_reserve", "profit"]
    whole = flows.filter(grouped_by="all").sort("stress", "time")
    for name in ("sex", "class, status"):
        sums = flows.filter(grouped_by=name).group_by("stress", "time").agg(pl.sum(*figures))
        found = sums.sort("stress", "time")[figures].to_numpy()
        assert found == pytest.approx(whole[figures].to_numpy(), abs=1e-6)
    assert whole.filter(stress="none")[figures].equals(office["projections"][figures])


def test_no_count_or_payment_is_negative(office):
    least = office["group_projections"][COUNTS + CASH].min().row(0, named=True)
    assert {name: value for name, value in least.items() if value < 0} == {}
    assert office["projected_lives"]["lives"].min() >= 0


def entrants(folder, **keys):
    """One life with 2.6 years to go, and three with 1.3. Those who recover do not claim again."""
    rates = {"healthy->sick": 0.3, "healthy->lapsed": 0.1, "healthy->surrendered": 0.04}
    rates |= {"healthy->dead": 0.02, "sick->well": 2, "sick->dead": 0.02, "well->dead": 0.02}
    folder.basis(rates).write("stresses/wave.toml", WAVE)
    folder.product(deferred_weeks=13, premium_states=["healthy", "well"])
    columns = {"policy_id": ["a", "b"], "age": [62.4, 63.7], "count": [1, 3], "office": ["N", "S"]}
    policies = pl.DataFrame(columns | {"state": "healthy", "premium": 100})
    keys = {"projection": "monthly", "totals_by": ["office"]} | keys
    with pytest.warns(InputWarning, match="count"):
        return valued(folder, policies, **keys)


@pytest.mark.parametrize(
    ("stress", "lapse_states", "events", "spill"),
    [
        ("none", None, ["lapses", "deaths", "new_claims", "recoveries"], 0),
        ("none", ["lapsed", "surrendered"], ["lapses"], 0),
        ("wave", None, ["lapses", "deaths", "recoveries"], 0),
        ("wave", None, ["new_claims"], 0.015),  # the manual allows about 1% beside a window's edge
    ],
)
def test_events_follow_the_closed_form(folder, only_lattices, stress, lapse_states, events, spill):
    flows = entrants(folder, stresses=["wave"], lapse_states=lapse_states)["group_projections"]
    deferred = 13 * WEEK
    kinks = [2 / 12, 7 / 12, deferred, 2 / 12 + deferred, 7 / 12 + deferred]

    def integral(rate, start, end):
        inner = [each for each in kinks if start < each < end] or None
        return quad(rate, start, end, points=inner)[0] if end > start else 0.0

    def closed_forms(extra):
        """With so much more inception in the stress's window."""

        def healthy(t):
            return exp(-0.46 * t - extra * min(max(t - 2 / 12, 0), 5 / 12))

        def claims(t):
            onset = t - deferred
            inception = 0.3 * (onset > 0) + extra * (2 / 12 < onset < 7 / 12)
            return inception * healthy(onset) * exp(-2.02 * deferred)

        def claiming(t):
            return integral(lambda s: claims(s) * exp(-2.02 * (t - s)), 0, t)

        def alive(t):
            return exp(-0.02 * t) * (
                1 - integral(lambda s: 0.14 * healthy(s) * exp(0.02 * s), 0, t)
            )

        return {
            "lapses": lambda t: (0.14 if lapse_states else 0.1) * healthy(t),
            "deaths": lambda t: 0.02 * alive(t),
            "new_claims": claims,
            "recoveries": lambda t: 2 * claiming(t),
        }

    rates = closed_forms(0.6 if stress == "wave" else 0)
    for label, term, count in [("N", 2.6, 1), ("S", 1.3, 3)]:
        own = flows.filter(stress=stress, group_value=label).sort("time")
        for name in events:
            expected = [
                count * integral(rates[name], t - 1 / 12, min(t, term)) for t in own["time"]
            ]
            assert own[name].to_list() == pytest.approx(expected, rel=spill, abs=1e-4 * count), (
                label,
                name,
            )


@pytest.mark.parametrize("payments", ["continuous", "monthly"])
@pytest.mark.parametrize(("weeks", "months"), [(13, 2), (26, 5), (52, 11)])
def test_nothing_is_paid_until_the_deferred_period_can_have_ended(
    folder, only_lattices, payments, weeks, months
):
    folder.basis(
        {"healthy->sick": 0.3, "sick->healthy": "0.3 + 9 * exp(-4 * duration)", "sick->dead": 0.03}
    )
    folder.product(deferred_weeks=weeks, payments=payments)
    ages = np.array([35.0, 47.31, 58.77, 63.52])
    columns = {"age": ages, "entry_age": ages - [0, 0.37, 4.99, 2.51], "state": "healthy"}
    policies = pl.DataFrame(columns).with_row_index("policy_id")
    views = valued(folder, policies, premium=100, projection="monthly")
    of_claims = views["group_projections"]["benefits", "waived_premiums", "new_claims", "claimants"]
    assert of_claims[:months].to_numpy() == pytest.approx(0, abs=1e-12)
    assert of_claims[months + 1].to_numpy().min() > 0
    assert of_claims.to_numpy().min() >= 0


@pytest.mark.parametrize(("most", "is_kept"), [(63, False), (64, True)])
def test_a_grouping_with_too_many_rows_has_totals_but_no_projection(
    folder, monkeypatch, recwarn, most, is_kept
):
    """Two groups of 32 months."""
    monkeypatch.setattr(groups, "MOST_PROJECTED_ROWS", most)
    folder.basis({"healthy->sick": 0.3, "sick->healthy": 2, "sick->dead": 0.03}).product()
    columns = {"policy_id": [1, 2], "age": [62.4, 63.7], "state": "healthy", "office": ["N", "S"]}
    views = valued(
        folder, pl.DataFrame(columns), premium=100, projection="monthly", totals_by=["office"]
    )
    flows = views["group_projections"]
    assert set(flows["grouped_by"]) == ({"all", "office"} if is_kept else {"all"})
    assert set(views["valuation_totals"]["grouped_by"]) == {"all", "office"}
    whole = flows.filter(grouped_by="all")["present_value"].sum()
    assert whole == pytest.approx(views["valuations"]["reserve"].sum())
    told = [str(each.message) for each in recwarn if "group_projections" in str(each.message)]
    assert ['"office" has 2 groups' in each for each in told] == ([] if is_kept else [True])
