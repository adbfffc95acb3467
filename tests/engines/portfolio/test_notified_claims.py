"""Claims within the deferred period, on a basis of claim incidence, against closed forms."""

import csv
import io
from math import exp

import numpy as np
import pytest

from sojourn import InputError, InputWarning
from support import valued
from support.claims import (
    BENEFIT,
    DEFERRED,
    DELTA,
    END,
    INCIDENCE,
    LAPSE,
    PREMIUM,
    active_reserve,
    claims_basis,
    lives,
    sick_reserve,
    write_stress,
)

pytestmark = pytest.mark.filterwarnings("error::sojourn.InputWarning")

NOTIFIED = lives(state="sick", duration=0.3)


def mixed(chance, duration, incidence=INCIDENCE, end=END):
    paid, unpaid = sick_reserve(duration, 10, end), active_reserve(10, incidence, end)
    return chance * paid + (1 - chance) * unpaid


@pytest.mark.parametrize("tolerance", [1e-4, 9e-6], ids=["lattices", "one by one"])
def test_a_claim_is_a_mixture_of_a_sure_one_and_an_active_life(folder, tolerance):
    file = lives(
        state=["sick", "healthy", "sick", "sick", "sick", "sick"],
        duration=[0.3, None, 2.0, 0.1, 0.0, 0.4],
        chance_paid=[None, None, None, 0.25, 0.0, 1.0],
    )
    views = valued(claims_basis(folder), file, chance_paid="0.5 + duration", tolerance=tolerance)
    expected = [mixed(0.8, 0.3), mixed(0, 0), mixed(1, 2), mixed(0.25, 0.1), mixed(0, 0)]
    expected.append(mixed(1, 0.4))
    assert views["valuations"]["reserve"].to_list() == pytest.approx(expected, abs=0.1)
    assert views["valuation_totals"]["reserve"][0] == pytest.approx(sum(expected), abs=0.2)
    first = views["valuations"].row(0, named=True)
    assert first["status"] == "deferred"
    assert first["current_claim"] == pytest.approx(0.8 * sick_reserve(0.3, 10, premium=0), abs=0.1)
    claims = views["notified_claims"]
    assert claims["policy_id"].to_list() == ["0", "3", "4", "5"]
    assert claims["reserve_if_paid"][0] == pytest.approx(sick_reserve(0.3, 10), abs=0.1)
    assert claims["reserve_if_not"][0] == pytest.approx(active_reserve(10), abs=0.1)


def test_stresses_groups_model_points_reinsurance_and_projections(folder):
    claims_basis(folder, reinsurance={"quota_share": 0.3})
    # It raises an active life's reserve, and lowers a claim's.
    write_stress(folder, "both", {"healthy->sick": 3, "sick->dead": 1.5})
    write_stress(
        folder, "rises", {"healthy->sick": 3, "sick->dead": 1.5}, "only_if_reserve_rises = true\n"
    )
    file = lives(state="sick", duration=0.3, chance_paid=[0.9, 0.1], n=[2, 5], team=["a", "b"])
    folder.write("policies.csv", file.write_csv())
    views = folder.study(
        kind="valuation",
        entry_ages=None,
        policies={"table": "policies.csv", "columns": {"count": "n"}},
        stresses=["both", "rises"],
        totals_by=["team"],
        projection="yearly",
    ).calculate()
    base = np.array([2 * mixed(0.9, 0.3), 5 * mixed(0.1, 0.3)])
    both = np.array([n * mixed(p, 0.3, 3 * INCIDENCE, 1.5 * END) for n, p in [(2, 0.9), (5, 0.1)]])
    assert (both > base).tolist() == [False, True]
    for stress, gross in {"none": base, "both": both, "rises": np.maximum(base, both)}.items():
        totals = views["reinsured_totals"].filter(stress=stress, grouped_by="team")
        assert totals["gross_reserve"].to_numpy() == pytest.approx(gross, abs=0.5)
        opening = views["group_projections"].filter(stress=stress, grouped_by="team", time=1)
        assert opening["opening_reserve"].to_numpy() == pytest.approx(0.7 * gross, abs=0.5)
        claims = views["notified_claims"].filter(stress=stress)
        assert claims["reserve"].to_numpy() == pytest.approx(0.7 * gross, abs=0.5)
    leaving = INCIDENCE + LAPSE
    later = INCIDENCE / leaving * (1 - exp(-leaving * (1 - DEFERRED)))
    assert views["projections"]["new_claims"][0] == pytest.approx(2.3 + 4.7 * later, rel=1e-3)
    assert views["projected_lives"].filter(time=0, state="sick")["lives"][0] == 7


def test_the_standard_deviation_includes_the_doubt_about_payment(folder):
    rng, size = np.random.default_rng(1), 400_000
    leaves = rng.exponential(1 / (INCIDENCE + LAPSE), size)
    is_paid = rng.random(size) < 0.6
    claims = is_paid | (rng.random(size) < INCIDENCE / (INCIDENCE + LAPSE))
    starts = np.where(is_paid, -0.3, leaves) + DEFERRED * claims
    ends = starts + rng.exponential(1 / END, size) * claims
    by_start, by_end = ((1 - np.exp(-DELTA * np.minimum(t, 10))) / DELTA for t in (starts, ends))
    values = BENEFIT * (by_end - by_start) - PREMIUM * by_start
    views = valued(claims_basis(folder), NOTIFIED, chance_paid=0.6, standard_deviation=True)
    assert views["valuations"]["standard_deviation"][0] == pytest.approx(values.std(), rel=0.01)


def test_a_claim_that_is_not_paid_after_the_cover_has_ended_leaves_nothing(folder):
    claims_basis(folder, end_age=54.9, claims_end_age=65)
    reserves = valued(folder, NOTIFIED, chance_paid=0.6)["valuations"]["reserve"]
    assert reserves[0] == pytest.approx(0.6 * sick_reserve(0.3, 10, premium=0), abs=0.1)


@pytest.mark.parametrize(
    ("column", "chance", "words"),
    [
        (None, None, 'row 2, column "duration".*State the chance: chance_paid = 0.8'),
        (None, 80, "chance_paid"),
        (None, "1 + duration", "row 2.*is 1.3 for this claim"),
        (None, "time", "chance_paid.*only on duration and age"),
        (80, 0.5, 'row 2, column "chance_paid"'),
    ],
)
def test_a_missing_or_impossible_chance_is_refused(folder, column, chance, words):
    file = lives(state="sick", duration=0.3, chance_paid=column)
    with pytest.raises(InputError, match=words):
        valued(claims_basis(folder), file, chance_paid=chance)


def test_a_basis_of_sickness_takes_no_chance(folder):
    folder.basis({"healthy->sick": 0.3, "sick->healthy": 2}, inception="sickness")
    plain = valued(folder.product(deferred_weeks=26), NOTIFIED)["valuations"]["reserve"]
    with pytest.warns(InputWarning) as warned:
        views = valued(folder, lives(state="sick", duration=0.3, chance_paid=0.1), chance_paid=0.5)
    said = " ".join(str(each.message) for each in warned)
    assert "and there is none" in said
    assert "changes nothing in 1 row(s)" in said
    assert views["valuations"]["reserve"].equals(plain)


@pytest.mark.slow
def test_explain_weights_the_cash_flows(folder):
    valued(
        claims_basis(folder),
        lives(state="sick", duration=0.3, valuation_premium=PREMIUM),
        chance_paid=0.6,
    )
    folder.edit("policies.csv", "100.0,100.0", "150.0,100.0").publish()
    shown = folder.cli("explain", "--policy", "0").output
    assert "income benefit" in shown
    assert "chance_paid" in shown
    months = folder.cli("explain", "--policy", "0", "--cash-flows", "--format", "csv").stdout
    values = [float(row["present_value"]) for row in csv.DictReader(io.StringIO(months))]
    assert sum(values) == pytest.approx(mixed(0.6, 0.3), abs=0.1)
