import math
from datetime import date

import pytest
from scipy import stats

from oracles.days import tallies
from support import WEEK, planned
from support.experience import estimates, grouped
from support.offices import FACTORS, level_office, on_records, years_since

OFFICE = level_office(120, 1)
LEVEL = {"healthy->sick": 0.3, "healthy->lapsed": 0.1, "healthy->dead": 0.02}
LEVEL |= {"sick->healthy": 4, "sick->dead": 0.3}
LAPSES = {
    "event": "exit",
    "transitions": "healthy->lapsed",
    "counted": "lapsed",
    "censored": "died",
}
DEATHS = {"event": "exit", "transitions": "healthy->dead", "counted": "died", "censored": "lapsed"}
RECOVERIES = {"event": "termination", "transitions": "sick->healthy"}
RECOVERIES |= {"counted": "recovered", "censored": "died"}
TABLES = {"by_sex": {"table": "sex.csv", "by": ["sex"]}}
RATE = (
    "0.1 * class * by_sex * 1.03^age * where(policy_year < 3, 0.5, 1) * where(year < 2024.5, 1, 2)"
)


def rate(life, age, time, year, _=0):
    steps = (0.5 if time < 2 else 1) * (1 if year < 2024.5 else 2)
    return 0.1 * life["class"] * {"M": 1, "F": 1.5}[life["sex"]] * 1.03**age * steps


def basis(folder, move=None, formula=RATE, **keys):
    folder.write("sex.csv", "sex,loading\nM,1\nF,1.5\n")
    unused = ["by_sex", *FACTORS]
    keys = {"factors": FACTORS, "tables": TABLES, "unused": unused} | keys
    return folder.basis(LEVEL | ({move: formula} if move else {}), **keys)


def by_group(folder):
    rows = folder.calculate("actual_expected_factors", "g").iter_rows(named=True)
    return {(row["grouped_by"], row["group_value"]): row for row in rows}


def as_claims(life, sickness):
    """Of sicknesses that end at a level 4.3 a year: see docs/methods.md."""
    deferred = life["deferred_weeks"] * WEEK
    outlasting = math.exp(-4.3 * deferred)
    return sickness * outlasting / (1 + sickness * ((1 - outlasting) / 4.3 - deferred * outlasting))


def as_deaths(life, healthy):
    """With those within the deferred period, of sicknesses that start at 0.3 and end at 4.3."""
    deferred = life["deferred_weeks"] * WEEK
    years_sick = -math.expm1(-4.3 * deferred) / 4.3
    unrecorded = years_sick - deferred * math.exp(-4.3 * deferred)
    return (healthy + 0.3 * 0.3 * years_sick) / (1 + 0.3 * unrecorded)


def labels(life, _, __, time, year):
    yield "all", "all"
    yield "sex, class", f"{life['sex']}, {life['class']}"
    yield "deferred_weeks", str(life["deferred_weeks"])
    yield "smoker", life["smoker"]
    yield "policy_year", "1" if time < 1 else "2-3" if time < 3 else "4+"
    yield "calendar_year", str(int(year))
    yield "benefit", "under 15000" if life["benefit"] < 15000 else "15000+"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "expects"),
    [
        ({"event": "inception"}, lambda life, *at: as_claims(life, rate(life, *at))),
        (LAPSES, rate),
        (DEATHS, lambda life, *at: as_deaths(life, rate(life, *at))),
        (RECOVERIES, rate),
    ],
    ids=["claims", "lapses", "deaths", "recoveries"],
)
def test_each_group_agrees_with_walking_through_the_days(folder, keys, expects):
    by = [["sex", "class"], "deferred_weeks", "smoker", "policy_year", "calendar_year", "benefit"]
    bands = {"policy_year": [1, 2, 4], "benefit": [15000]}
    basis(folder, keys.get("transitions", "healthy->sick"))
    rows = by_group(on_records(folder, OFFICE, by=by, bands=bands, amounts="benefit", **keys))
    assert planned(folder) == []
    sums = tallies(OFFICE, keys["event"], expects, labels, keys.get("counted"))
    assert rows.keys() == sums.keys()
    assert sums["all", "all"]["events"] > 3
    for label, own in sums.items():
        for name in ("exposure", "events", "exposed_amount", "actual_amount"):
            assert rows[label][name] == pytest.approx(own[name], rel=1e-9), (label, name)
        # The walk takes the rate of a half day at that day's middle.
        assert rows[label]["expected"] == pytest.approx(own["expected"], rel=1e-4)
        assert rows[label]["expected_amount"] == pytest.approx(own["expected_amount"], rel=1e-3)
        size = own["squares"] / own["expected_amount"]
        for name, shape, chance in (("lower", 0, 0.025), ("upper", 1, 0.975)):
            if own["events"] + shape:
                lives = stats.chi2.ppf(chance, 2 * (own["events"] + shape)) / 2 / own["expected"]
                amount = stats.gamma.ppf(chance, own["actual_amount"] / size + shape, scale=size)
                assert rows[label][f"ratio_{name}"] == pytest.approx(lives, rel=1e-4)
                limit = amount / own["expected_amount"]
                assert rows[label][f"amount_{name}"] == pytest.approx(limit, rel=1e-2)


@pytest.mark.slow
def test_an_office_that_follows_its_basis_has_the_deaths_that_are_expected(folder):
    """A third of them are within the deferred period, where the records show no sickness."""
    office = level_office(12_000, 4)
    total = on_records(folder.basis(LEVEL), office, **DEATHS).calculate("actual_expected", "g")
    events, expected, exposure = total["events", "expected", "exposure"].row(0)
    assert events == pytest.approx(expected, abs=3 * expected**0.5)
    assert events > 0.02 * exposure + 10 * expected**0.5
    on_records(folder, office, kind="loadings", credibility=0, **DEATHS)
    row = folder.calculate("loadings", "g").row(0, named=True)
    assert abs(math.log(row["loading"])) < 3 * row["standard_error"]


def test_a_loading_on_deaths_leaves_those_of_the_sick_as_they_are(folder):
    office = level_office(400, 5)
    on_records(folder.basis(LEVEL), office, kind="loadings", credibility=0, **DEATHS)
    row = folder.calculate("loadings", "g").row(0, named=True)
    whole, of_sick = (
        tallies(office, "exit", lambda life, *_, r=r: as_deaths(life, r), lambda *_: [0], "died")[0]
        for r in (0.02, 0)
    )
    of_healthy = whole["events"] - of_sick["expected"]
    loading = of_healthy / (whole["expected"] - of_sick["expected"])
    wanted = loading, whole["events"] ** 0.5 / of_healthy, whole["expected"], of_healthy
    names = "loading", "standard_error", "expected", "loaded_events"
    assert [row[name] for name in names] == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize(
    "rates", [{"sick->dead": "0.3 + 0.01 * time"}, {"sick->worse": 1, "worse->dead": 1}]
)
def test_deaths_that_cannot_be_allowed_for_are_warned_of(folder, rates):
    on_records(folder.basis(LEVEL | rates), OFFICE, **DEATHS)
    (warning,) = planned(folder)
    assert '"sick" can reach "dead" within the deferred period' in warning


def entry_age(life):
    return int(years_since(life["birth_date"], life["start_date"]))


SELECT = "age,0,1,2\n20-39,0.1,0.2,0.3\n40-60,0.4,0.6,0.8\n"
TREND = "year,rate\n2022,0.1\n2023,0.3\n2024,0.2\n2025,0.5\n2026,0.1\n"
CLOCKS = {
    "smooth in time": ("1 - 0.9 * exp(-2 * time)", lambda _, a, t, y: 1 - 0.9 * math.exp(-2 * t)),
    "smooth in year": ("0.5^(year - 2022)", lambda _, a, t, y: 0.5 ** (y - 2022)),
    "half a year": ("where(time < 0.5, 1.1, 1)", lambda _, a, t, y: 1.1 if t < 0.5 else 1),
    "table by year": (
        {"table": "trend.csv"},
        lambda _, a, t, y: [0.1, 0.3, 0.2, 0.5, 0.1][int(y) - 2022],
    ),
    "select table": (
        {"table": "select.csv", "clock": "time", "across": "duration", "duration_unit": "year"},
        lambda life, a, t, y: [[0.1, 0.2, 0.3], [0.4, 0.6, 0.8]][entry_age(life) >= 40][
            min(int(t), 2)
        ],
    ),
    "year of entry": (
        "where(year - time < 2022, 1, 3)",
        lambda life, *_: 1 if life["start_date"].year < 2022 else 3,
    ),
    "year of birth": (
        "where(year - age < 1980, 1, 3)",
        lambda life, *_: 1 if life["birth_date"].year < 1980 else 3,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("given", "expects"), CLOCKS.values(), ids=CLOCKS)
def test_a_rate_is_followed_on_each_clock(folder, given, expects):
    folder.write("select.csv", SELECT).write("trend.csv", TREND)
    total = on_records(basis(folder, "healthy->lapsed", given), OFFICE, **LAPSES)
    sums = tallies(OFFICE, "exit", lambda *at: expects(*at[:4]), lambda *_: ["all"])
    expected = total.calculate("actual_expected", "g")["expected"].item()
    assert expected == pytest.approx(sums["all"]["expected"], rel=2e-4)


def one_life(**changes):
    life = OFFICE[0][0] | {"end_date": None, "end_reason": None} | changes
    return [life], [OFFICE[1][0] | {"policy_id": life["policy_id"]}]


ALONE = {"claims": None, "policies": {"table": "p.csv", "ignore": "others"}}


@pytest.mark.parametrize("year", range(1981, 1985))
def test_a_life_that_enters_on_its_birthday_has_the_row_of_that_age(folder, year):
    folder.write("select.csv", SELECT)
    life = one_life(birth_date=date(year, 6, 1), start_date=date(year + 40, 6, 1))
    basis(folder, "healthy->lapsed", CLOCKS["select table"][0])
    row = by_group(on_records(folder, life, by="policy_year", **LAPSES, **ALONE))[
        "policy_year", "2"
    ]
    assert row["expected"] / row["exposure"] == pytest.approx(0.6)


@pytest.mark.parametrize(("last", "year"), [(date(2025, 2, 28), "1"), (date(2025, 3, 1), "2")])
def test_a_lapse_is_in_the_policy_year_of_its_last_day(folder, last, year):
    life = one_life(start_date=date(2024, 2, 29), end_date=last, end_reason="lapsed")
    rows = by_group(on_records(basis(folder), life, by="policy_year", **LAPSES, **ALONE))
    assert rows["policy_year", year]["events"] == 1
    assert rows["policy_year", "1"]["exposure"] == pytest.approx(366 / 365.26)


def test_a_policy_from_1_january_is_in_that_years_cohort(folder):
    basis(folder, "healthy->lapsed", CLOCKS["year of entry"][0])
    life = one_life(start_date=date(2022, 1, 1))
    row = by_group(on_records(folder, life, by="sex", **LAPSES, **ALONE))["all", "all"]
    assert row["expected"] == pytest.approx(3 * row["exposure"])


def test_an_end_at_expiry_is_no_exit(folder):
    last = date(2025, 2, 28)
    life = one_life(
        start_date=date(2024, 1, 1), end_date=last, end_reason="lapsed", expiry_date=last
    )
    total = on_records(basis(folder), life, **LAPSES, **ALONE).calculate("actual_expected", "g")
    assert total["events"].item() == 0


def test_causes_of_claims_share_their_lives_exposure(folder):
    rows = by_group(on_records(basis(folder), OFFICE, by=["sex", ["sex", "cause"]]))
    sums = tallies(
        OFFICE, "inception", rate, lambda life, claim, *_: [(life["sex"], claim and claim["cause"])]
    )
    for sex in "MF":
        causes = {k[1][3:]: row for k, row in rows.items() if k[1].startswith(f"{sex}, ")}
        assert len(causes) == 4
        for cause, row in causes.items():
            assert (row["events"], row["shares_exposure"]) == (sums[sex, cause]["events"], True)
            assert row["expected"] == pytest.approx(rows["sex", sex]["expected"])
        assert sum(row["ratio"] for row in causes.values()) == pytest.approx(
            rows["sex", sex]["ratio"]
        )


def test_a_claim_in_payment_is_exposed_under_its_own_cause_and_duration(folder):
    def own(_, claim, *__):
        return [("cause", claim["cause"])]

    keys = {"by": ["cause", "duration", "age", "end_reason"], "duration_weeks": [0, 26]}
    rows = by_group(on_records(basis(folder), OFFICE, bands={"age": [40]}, **keys, **RECOVERIES))
    for label, sums in tallies(OFFICE, "termination", rate, own, "recovered").items():
        assert rows[label]["exposure"] == pytest.approx(sums["exposure"])
        assert not rows[label]["shares_exposure"]
    cells = folder.calculate("actual_expected_cells", "g")
    early, young = (
        cells.filter(each) for each in (cells["duration_from"] == 0, cells["age_from"] < 40)
    )
    assert rows["duration", "0 to under 26"]["events"] == early["events"].sum()
    assert rows["age", "under 40"]["events"] == young["events"].sum()
    assert rows["end_reason", "recovered"]["shares_exposure"]


def test_a_basis_of_claims_takes_each_policys_deferred_period(folder):
    basis(folder, "healthy->sick", "1 / deferred_weeks", claims={"state": "sick"})
    rows = by_group(on_records(folder, OFFICE, by="deferred_weeks"))
    for weeks in (4, 13, 26):
        row = rows["deferred_weeks", str(weeks)]
        assert row["expected"] == pytest.approx(row["exposure"] / weeks)
    (problem, _) = basis(folder, claims={"state": "sick", "deferred_weeks": 13}).problems()
    assert "some are deferred for 4 weeks, but the basis gives claim incidence after 13" in problem


def test_labels_are_text_and_match_however_they_are_spelt(folder):
    spellings = ["x'); DROP TABLE stays; --", "North", "north ", "{a}"]
    policies = [
        life | {"region": spellings[n % 4], "sex": life["sex"].lower()}
        for n, life in enumerate(OFFICE[0])
    ]
    rows = by_group(on_records(basis(folder), (policies, OFFICE[1]), by=["region", "sex"]))
    assert [value for _, value in rows] == ["all", "North", spellings[0], "{a}", "M", "F"]


def test_the_order_of_the_rows_changes_no_digit(folder):
    keys = {"by": [["class", "policy_year"]], "amounts": "benefit"}
    basis(folder, "healthy->sick")
    offices = OFFICE, [rows[::-1] for rows in OFFICE]
    one, other = (by_group(on_records(folder, office, **keys)) for office in offices)
    assert one == other


def test_lapses_can_be_graduated(folder):
    keys = LAPSES | {"basis": None, "transitions": None, "formula": "a", "start": {"a": 1}}
    sums = tallies(OFFICE, "exit", rate, lambda *_: ["all"], "lapsed")["all"]
    estimate, _ = estimates(on_records(folder, OFFICE, kind="graduation", **keys))["a"]
    assert estimate == pytest.approx(sums["events"] / sums["exposure"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"by": "region"}, 'p.csv: there is no column "region", which `by` names'),
        ({"amounts": "premium"}, 'there is no column "premium", which `amounts` names'),
        ({"amounts": "sex"}, 'column "sex": "'),
        ({"amounts": "age"}, '"age" is no amount'),
        ({"by": "birth_date"}, '"birth_date" is taken'),
        ({"by": "a; DROP"}, "is not made of letters"),
        ({"by": [["sex", "class"], ["class", "sex"]]}, "listed twice"),
        ({"by": "duration"}, 'only terminations have a "duration"'),
        ({"bands": {"age": [30]}}, '`bands` has "age", which is no number in `by`'),
        ({"by": "age", "bands": {"age": [40, 30]}}, "must rise"),
        ({"by": "age", "bands": {"age": [30.5]}}, "whole numbers"),
        ({"by": "class", "bands": {"class": [3]}}, "is a factor of the basis"),
        (LAPSES | {"censored": []}, "not clear whether to count these reasons: died"),
        (LAPSES | {"by": "cause"}, 'there is no column "cause"'),
        (RECOVERIES | {"policies": None, "by": "policy_year"}, "Add `policies`"),
        ({"policies": {"table": "p.csv", "ignore": ["sex"]}}, '"sex", which the rates depend on'),
        (
            {"policies": {"table": "p.csv", "codes": {"class": {"4": "5"}}}},
            'is no label of the factor "class"',
        ),
    ],
)
def test_what_cannot_be_grouped_is_refused(folder, keys, message):
    problems = on_records(basis(folder, "healthy->sick"), OFFICE, **keys).problems()
    assert message in "\n".join(problems)


def test_a_table_of_experience_has_no_factors(folder):
    keys = {"kind": "actual_expected", "basis": "b", "transitions": "healthy->dead", "by": "sex"}
    (problem,) = grouped(basis(folder), [(40, 100, 3)], None, None, **keys).problems()
    assert '"by" is for records' in problem


def test_what_may_mislead_is_warned_of(folder):
    (warning,) = planned(on_records(basis(folder), OFFICE, by="sex", factors={"sex": "F"}))
    assert "some records have sex=M, but every life is given the rates of sex=F" in warning
    (warning,) = planned(on_records(folder, OFFICE, **DEATHS, **ALONE))
    assert "with no `claims`, time spent claiming is exposed" in warning
    life = OFFICE[0][0] | {"start_date": date(2020, 1, 1), "end_date": date(2024, 9, 3)}
    claim = {"policy_id": life["policy_id"], "onset_date": date(2023, 1, 1)}
    claim |= {"end_date": date(2024, 9, 1), "end_reason": "died"}
    (warning,) = planned(on_records(folder, ([life | {"end_reason": "died"}], [claim]), **DEATHS))
    assert "ended before their policies, but for the same reason" in warning
