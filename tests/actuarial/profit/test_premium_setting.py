"""Premiums for a margin, tables of given rates, rounding, and one rate across a factor."""

import pytest

import sojourn
from support import planned
from support.profits import (
    CAPITAL,
    EXPERIENCE,
    PROFIT,
    PRUDENT,
    RESERVING,
    by_sex,
    loaded,
    office,
    profits,
    stepped,
)

pytestmark = pytest.mark.filterwarnings("error::sojourn.InputWarning")
HELD = {"reserving": RESERVING, "capital": CAPITAL}
SEXES = {"grid": {"sex": ["M", "F"]}, "factors": {"class": 1}}


def margin_of(*weighted):
    """From pairs of a weight and the chain's figures."""
    npv, value = (sum(w * each[name] for w, each in weighted) for name in ("npv", "premium_value"))
    return npv / value


@pytest.mark.parametrize("target", [-0.1, 0, 0.3])
def test_the_premium_for_a_margin_gives_it_on_the_chain(folder, target):
    tests, _ = profits(office(folder), target_margin=target, entry_ages=[36, 40], **HELD)
    assert tests["margin"].to_list() == pytest.approx([target] * 2, abs=1e-10)
    assert margin_of((1, stepped(tests["premium"][1]))) == pytest.approx(target, abs=1e-4)


def test_a_margin_of_0_at_the_earned_rate_is_the_equivalence_premium(folder):
    tests, _ = profits(office(folder), target_margin=0, discount_rate=0.06, **HELD)
    equivalent = folder.study(interest=0.06, entry_ages=[40]).premium()["gross_premium"]
    assert tests["premium"].item() == pytest.approx(equivalent, rel=1e-4)


@pytest.mark.parametrize("discount_rate", [0.0, 0.5])
def test_the_margin_is_met_at_any_discount_rate(folder, discount_rate):
    tests, _ = profits(office(folder), target_margin=0.1, discount_rate=discount_rate, **HELD)
    chain = stepped(tests["premium"].item(), discount_rate=discount_rate)
    assert margin_of((1, chain)) == pytest.approx(0.1, abs=1e-4)


def test_a_target_beyond_reach_is_refused_with_the_reason(folder):
    """Of each premium, 25% goes in expenses, and nothing else depends on it."""
    office(folder, commission=None, expenses={"of_premium": 0.25})
    with pytest.raises(sojourn.InputError) as raised:
        profits(folder, target_margin=0.8, discount_rate=0.06, entry_ages=[40, 41])
    assert "no premium gives a margin of 80% for entry at 40, 41" in str(raised.value)
    assert "stays below 75.00%, since 25.00% of the premiums' value" in str(raised.value)
    assert "studies/s.toml" in str(raised.value)


def test_a_premium_that_would_be_negative_is_refused_unless_there_is_a_minimum(folder):
    office(folder, policy_fee=5000)
    with pytest.raises(sojourn.InputError, match="even with no premium"):
        profits(folder, target_margin=0.1)
    tests, _ = profits(folder, target_margin=0.1, minimum_premium=12)
    assert tests["premium", "unrounded_premium"].row(0) == (12, 0)


@pytest.mark.parametrize(
    ("keys", "charged"),
    [
        ({"round_to": 12}, 108),
        ({"round_to": 12, "round_up": True}, 120),
        ({"round_to": 0.1, "round_up": True}, 110.4),
        ({"round_to": 12, "minimum_premium": 115}, 115),
    ],
)
def test_the_margin_is_shown_before_and_after_rounding(folder, keys, charged):
    tests, _ = profits(office(folder), premium=110.4, **HELD, **keys)
    assert tests["premium", "unrounded_premium"].row(0) == (charged, 110.4)
    expected = [margin_of((1, stepped(premium))) for premium in (charged, 110.4)]
    assert tests["margin", "unrounded_margin"].row(0) == pytest.approx(expected, abs=1e-4)


LONG = "sex,age,premium\nM,30,80\nM,40-44,100\nF,30,90\nF,40-44,150\n"
WIDE = "Age;M;F\n30;80,0;90\n40-44;100;150\n"


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (LONG, {}),
        (WIDE, {"column": "{sex}"}),
        (LONG.replace("0\n", "\n").replace("premium", "monthly"), {"scale": 10}),
    ],
)
def test_a_table_of_rates_is_tested_by_age_and_factor(folder, text, keys):
    rates = {"table": "rates.csv", "by": ["sex"]} | keys
    by_sex(folder).write("rates.csv", text)
    tests, _ = profits(folder, premium=rates, entry_ages=[30, 40, 44.5], **SEXES, **HELD)
    assert tests["premium"].to_list() == [80, 100, 100, 90, 150, 150]
    chain = stepped(150, rates=(loaded(EXPERIENCE, 1.5), loaded(PRUDENT, 1.5)))
    assert tests["margin"][4] == pytest.approx(margin_of((1, chain)), abs=1e-4)


def test_rates_can_be_by_a_key_of_the_grid_and_filled_in_between_ages(folder):
    rows = "".join(
        f"{age},{years},{age * k}\n" for years, k in [(2, 2), ("inf", 3)] for age in (30, 40)
    )
    office(folder).write("rates.csv", "age,benefit_years,premium\n" + rows)
    rates = {"table": "rates.csv", "by": "benefit_years", "pivot_ages": True}
    grid = {"benefit_years": [2, float("inf")]}
    assert profits(folder, premium=rates, entry_ages=[34], grid=grid)[0]["premium"].to_list() == [
        68,
        102,
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("F,30,90\n", "", "rates.csv has no premium for entry at 30 for sex=F"),
        ("F,30,90\nF,40-44,150\n", "", "rates.csv has no row for sex=F"),
        ("90", "-90", 'row 4, column "premium": -90 is negative'),
        ("90", "", "no premium for entry at 30 for sex=F"),
        ("M,30,80", "M,30-41,80", "its ages overlap those of row 2"),
        ("M,30,80", "M,30,80\nM,30,85", "its ages overlap those of row 2"),
    ],
)
def test_a_faulty_table_of_rates_is_refused(folder, old, new, message):
    by_sex(folder).write("rates.csv", LONG.replace(old, new))
    rates = {"table": "rates.csv", "by": ["sex"]}
    folder.study(**PROFIT | SEXES | {"premium": rates, "entry_ages": [30, 40]})
    assert message in folder.problems()[0]


def test_rates_in_other_units_are_questioned(folder):
    office(folder).write("rates.csv", "age,monthly premium\n40,8\n").study(
        **PROFIT, premium="rates.csv"
    )
    (warning,) = planned(folder)
    assert "scale = 12" in warning
    folder.edit("rates.csv", "monthly premium", "premium per 100")
    assert "set scale to the benefit over 100" in folder.problems()[0]


def test_one_rate_gives_the_sexes_together_their_margin(folder):
    by_sex(folder).write("mix.csv", "age,sex,n\n30,M,0\n30,F,0\n40,M,1\n40,F,3\n50,M,4\n50,F,0\n")
    keys = {
        "mix": {"table": "mix.csv", "by": "sex"},
        "one_rate_across": "sex",
        "target_margin": 0.1,
    }
    tests, _ = profits(folder, entry_ages=[30, 40, 50], **SEXES, **HELD, **keys)
    men, women = tests.partition_by("sex")
    assert men["premium"].to_list() == women["premium"].to_list()
    # At 30, where neither has any weight, they have their shares of the whole mix.
    for age, premium, shares in zip(
        (30, 40, 50), men["premium"], [(5, 3), (1, 3), (1, 0)], strict=True
    ):
        chains = (
            stepped(premium, age, (loaded(EXPERIENCE, k), loaded(PRUDENT, k))) for k in (1, 1.5)
        )
        assert margin_of(*zip(shares, chains, strict=True)) == pytest.approx(0.1, abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"premium": 100, "target_margin": 0.1}, "but not both"),
        ({"target_margin": 10}, "10 means 1000%. Write a fraction"),
        ({"premium": -1}, "a yearly amount of 0 or more"),
        ({"discount_rate": None}, "discount_rate"),
        ({"discount_rate": 8}, "8 means 800% a year"),
        ({"capital": {"of_reserves": 4}}, "4 means 400%"),
        ({"reserving": {"basis": "prudnet"}}, 'Did you mean "prudent"?'),
        ({"one_rate_across": "sex", "target_margin": 0.1}, "a mix with their weights"),
        ({"one_rate_across": "sex", "target_margin": 0.1, "mix": "ages.csv"}, 'not by "sex"'),
        ({"premium": {"table": "ages.csv", "by": "smoker"}}, "neither a factor"),
        ({"discount_rate": "curve.csv"}, "the yield curve ends at 3 years, but 4 are needed"),
    ],
)
def test_faulty_keys_are_refused_with_their_place(folder, keys, message):
    by_sex(folder).write("ages.csv", "age,n\n40,1\n").write(
        "curve.csv", "term,rate\n1,0.02\n3,0.03\n"
    )
    problem, *_ = folder.study(**PROFIT | SEXES | keys).problems()
    assert message in problem
    assert "studies/s.toml" in problem


@pytest.mark.parametrize(
    ("rates", "keys", "message"),
    [
        ({"healthy->ill": 0.1, "ill->healthy": 1}, {}, 'lives can be "sick", but the basis "odd"'),
        ({"healthy->sick": 0.1}, {}, 'no way out of "sick"'),
        ({"healthy->sick": "0.1 - 0.1 * time", "sick->dead": 1}, {}, "is negative"),
        (
            {"healthy->sick": 0.01, "sick->healthy": 1},
            {"inception": None, "claims": {"state": "sick", "deferred_weeks": 13.045}},
            "Use two bases of the same kind",
        ),
    ],
)
def test_a_reserving_basis_that_does_not_fit_is_refused(folder, rates, keys, message):
    office(folder).basis(rates, "odd", **{"inception": "sickness"} | keys)
    assert message in folder.study(**PROFIT, reserving={"basis": "odd"}).problems()[0]


@pytest.mark.parametrize(
    "keys", [{"reserves": False}, {"reserve_durations": 1}, {"round_up": True}]
)
def test_a_key_that_does_nothing_is_named(folder, keys):
    (warning,) = planned(office(folder).study(**PROFIT | keys))
    assert f"{next(iter(keys))}: this changes nothing" in warning


def test_a_payment_that_the_reserves_would_leave_out_is_named(folder):
    office(folder, lump_sums=[{"from": "healthy", "to": "lapsed", "amount": 50}])
    (warning,) = planned(folder.study(**PROFIT, reserving=RESERVING))
    assert 'the product pays on healthy->lapsed, but the basis "prudent" has no such' in warning


def test_two_columns_of_ages_give_bands(folder):
    office(folder).write("rates.csv", "age from,age to,premium\n30,44,80\n45,49,100\n")
    assert profits(folder, premium="rates.csv")[0]["premium"].item() == 80


def test_a_single_age_has_no_rate_for_the_next(folder):
    office(folder).write("rates.csv", "age,premium\n35,80\n36,85\n45,100\n")
    assert "no premium for entry at 40" in folder.study(**PROFIT, premium="rates.csv").problems()[0]


def test_a_grid_varies_the_capital_as_a_whole(folder):
    office(folder).study(**PROFIT, grid={"capital.of_premiums": [0, 0.2]})
    assert "capital = [{ of_premiums = ... }," in folder.problems()[0]
    tests, _ = profits(folder, grid={"capital": [{"of_premiums": 0.1}, {"of_premiums": 0.2}]})
    assert tests["npv"][1] < tests["npv"][0]
