"""Tables by calendar year, in each layout."""

from datetime import date
from math import exp, log

import numpy as np
import pytest

from sojourn import InputError
from sojourn.model.calendar_time import ENTRY_YEAR
from sojourn.model.intensity import Parameter, Points, Span
from support.tables import force, read, xlsx, xtbml

RATES = {40: {2026: 0.01, 2027: 0.02, 2028: 0.03}, 41: {2026: 0.04, 2027: 0.05, 2028: 0.06}}
LONG = "age,year,rate\n" + "".join(
    f"{age},{year},{rate}\n" for age, row in RATES.items() for year, rate in row.items()
)
WIDE = "age,2026,2027,2028\n40,0.01,0.02,0.03\n41,0.04,0.05,0.06\n"
BY_YEAR = "year,rate\n2026,0.01\n2027,0.02\n2028,0.03\n"


def dated(reading, year):
    return reading.table.with_parameter(ENTRY_YEAR, Parameter(year, "date"))


def rates(table, entry_age, times):
    return table(Points.at_ages(entry_age + np.array(times), entry_age)).tolist()


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        pytest.param(LONG, {}, id="long"),
        pytest.param(LONG.replace("year", "Calendar Year"), {}, id="calendar year"),
        pytest.param(LONG.replace("year", "Jahr"), {"year_column": "Jahr"}, id="any heading"),
        pytest.param(WIDE, {"clock": "year"}, id="years across"),
        pytest.param(WIDE.replace("age", "age \\ year"), {}, id="named in the corner"),
        pytest.param(WIDE.replace("2028", "2028+"), {"across": "year"}, id="an open year"),
        pytest.param(
            "year,age 40,age 41\n2026,0.01,0.04\n2027,0.02,0.05\n2028,0.03,0.06\n",
            {},
            id="ages across",
        ),
        pytest.param(
            xlsx(
                [
                    ["Rates"],
                    ["Age", 2026, 2027, 2028],
                    *([a, *r.values()] for a, r in RATES.items()),
                ]
            ),
            {"clock": "year"},
            id="workbook",
        ),
        pytest.param(
            xtbml("Generational Mortality", ("", ["Age", "Year"], RATES)),
            {"clock": "year", "values": "intensity"},
            id="XTbML",
        ),
    ],
)
def test_a_life_moves_through_both_ages_and_years(folder, content, keys):
    reading = read(folder, content, **keys)
    assert reading.warnings == []
    assert rates(dated(reading, 2026.5), 40.25, [0, 0.5, 0.75, 1.5]) == [0.01, 0.02, 0.05, 0.06]
    assert dated(reading, 2026.5).breaks("age", Span(40.25, 42)).tolist() == [40.75, 41, 41.75]


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        pytest.param(BY_YEAR, {}, id="down"),
        pytest.param(
            "name,2026,2027,2028\nlow,1,1,1\nhigh,0.01,0.02,0.03\n",
            {"across": "year", "column": "high", "header_rows": 1},
            id="across",
        ),
        pytest.param("year,rate\n2020-2026,0.01\n2027,0.02\n2028 and later,0.03\n", {}, id="bands"),
    ],
)
def test_the_last_year_holds_thereafter_at_any_age(folder, content, keys):
    reading = read(folder, content, **keys)
    assert reading.warnings == []
    assert rates(dated(reading, 2026), 77, [0.5, 1, 2, 30]) == [0.01, 0.02, 0.03, 0.03]


def test_a_year_before_the_first_is_an_error(folder):
    folder.write("t.csv", BY_YEAR).basis({"healthy->dead": {"table": "t.csv"}})
    assert folder.probabilities(start_date=date(2025, 12, 31)).problems() == [
        't.csv, column "rate": the table starts in 2026, but earlier years are needed, for entry '
        "in 2025. Add those years, or use a later date. Met in studies/s.toml."
    ]


def test_a_table_by_year_needs_a_date(folder):
    folder.write("t.csv", BY_YEAR).basis({"healthy->dead": {"table": "t.csv"}})
    (problem,) = folder.probabilities().problems()
    assert problem.startswith('t.csv, column "rate": healthy->dead depends on the calendar year')
    assert "studies/s.toml has no date" in problem


def test_probabilities_by_year_compete(folder):
    folder.write("t.csv", "year,death,lapse\n2027,0.1,0.2\n2028,0.2,0.3\n")
    keys = {"table": "t.csv", "values": "probability"}
    moves = {
        "healthy->dead": keys | {"column": "death"},
        "healthy->gone": keys | {"column": "lapse"},
    }
    folder.basis(moves).probabilities(start_date=2027, end_age=33)
    last = folder.calculate("transition_probabilities").filter(age=33)
    dead = 0.1 + 0.7 * 0.2 + 0.7 * 0.5 * 0.2
    assert last["probability"].to_list() == pytest.approx([0.175, dead, 0.825 - dead], abs=1e-6)


def test_a_table_by_year_can_close(folder):
    folder.write("t.csv", "age,2027,2028\n40,0.1,0.2\n41,1,1\n")
    folder.basis({"healthy->dead": {"table": "t.csv", "values": "probability", "clock": "year"}})
    folder.probabilities(start_date=2027.5, entry_ages=[40], end_age=43, step=0.5)
    alive = folder.calculate("transition_probabilities").filter(to_state="healthy")["probability"]
    year = (0.9 * 0.8) ** 0.5
    assert alive.to_list() == pytest.approx([1, 0.9**0.5, year, year / 2, 0, 0, 0], abs=1e-6)


def test_ages_are_interpolated_within_each_year(folder):
    table = dated(read(folder, LONG, interpolation="log-linear"), 2027)
    assert rates(table, 40, [0.5]) == pytest.approx([exp((log(0.02) + log(0.05)) / 2)])


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        pytest.param(LONG, {"where": {"year": 2027}}, id="where"),
        pytest.param(WIDE, {"column": "2027"}, id="column"),
        pytest.param(
            "age,year,rate\n40,2026,0.02\n41,2027,0.05\n", {"column": "rate"}, id="a note"
        ),
        pytest.param(
            "year,40,41\n2026,0.01,0.04\n2027,0.02,0.05\n",
            {"column": "2027", "across": "age"},
            id="a row",
        ),
    ],
)
def test_one_year_is_still_a_table_by_age(folder, content, keys):
    reading = read(folder, content, **keys)
    assert reading.table.variables == {"age"}
    assert reading.rate(41) == 0.05


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (WIDE, {}, 'may be calendar years, or years of birth.*clock = "year"'),
        ("Death rates by cohort\n" + LONG, {}, "or years of birth"),
        (LONG.replace("41,2027", "41,2O27"), {}, 'row 6, column "year": "2O27" is not a calendar'),
        (LONG + "41,2027,0.05\n", {}, "this repeats row 6"),
        (WIDE.replace("2028", "total"), {"clock": "year"}, '"total" is not a calendar year'),
        ("year,rate\n2020-2025,0.1\n2025-2030,0.2\n", {}, "2020-2025 is followed by 2025-2030"),
        ("year,rate\n2020-2023,0.1\n2025,0.2\n", {}, "leaves a gap"),
        ("year,rate\n2020+,0.1\n2025,0.2\n", {}, r"2020\+ is followed by 2025"),
        (LONG, {"values": "survivors"}, "survivors cannot run by calendar year"),
        (LONG, {"count_from": 1}, "runs by calendar year. Remove count_from"),
        (LONG.replace("age", "issue age"), {}, "is by attained age"),
        ("age,rate\n40,0.1\n", {"clock": "year"}, "no calendar years were found"),
        ("duration,year,rate\n0,2027,0.1\n", {"clock": "year"}, "both duration and calendar year"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_faults(folder, content, keys, message):
    with pytest.raises(InputError, match=message):
        read(folder, content, **keys)


def test_a_missing_cell_stops_only_a_life_that_reaches_it(folder):
    table = dated(read(folder, LONG.replace("41,2026,0.04\n", "")), 2026)
    assert rates(table, 40, [0, 1]) == [0.01, 0.05]
    with pytest.raises(InputError, match="age 41, year 2026 has no value"):
        rates(table, 41, [0])


def test_a_lost_year_is_warned_of(folder):
    content = BY_YEAR.replace("2027,0.02\n", "")
    (warning,) = read(folder, content).warnings
    assert "there is no 2027, so the rates for 2026 hold until 2028" in warning
    assert read(folder, content, smooth=False).warnings == []


def test_published_years_that_may_be_of_birth(folder):
    content = xtbml("Generational Mortality", ("Generation table", ["Age", "Year"], RATES))
    with pytest.raises(InputError, match='take each in turn with clock = "year"'):
        read(folder, content)
    (warning,) = read(folder, content, clock="year").warnings
    assert "may be those of birth" in warning
    confirmed = read(folder, content, clock="year", axes={"Year": "calendar year"})
    assert confirmed.warnings == []
    assert rates(dated(confirmed, 2027), 40, [1]) == pytest.approx([force(0.06)])


def test_it_is_said_back(folder):
    assert read(folder, LONG).inputs.tables[0].words == (
        "Yearly intensities, by attained age and calendar year from 2026. A life aged 40 has 0.02 "
        'in 2027, from row 3, column "rate". Those for 2028 hold in every later year.'
    )


def test_one_date_gives_one_table_so_that_cases_share_work(folder):
    reading = read(folder, LONG)
    assert dated(reading, 2027) is dated(reading, 2027)
    again = dated(reading, 2026).with_parameter(ENTRY_YEAR, Parameter(2027, "date"))
    assert again is dated(reading, 2027)


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        (LONG, {}, [[0.01, 0.05], [0.04, 0.05]]),
        (BY_YEAR, {}, [[0.01, 0.02], [0.01, 0.02]]),
        ("policy year,rate\n1,0.3\n2,0.2\n", {}, [[0.3, 0.2], [0.3, 0.2]]),
        (
            "issue age,policy year 1,ultimate\n40,0.1,0.3\n41,0.2,0.4\n",
            {"age_at": "start, then attained", "clock": "time"},
            [[0.1, 0.4], [0.2, 0.4]],
        ),
    ],
    ids=["age and year", "year", "policy year", "select and ultimate"],
)
def test_many_entry_ages_at_once(folder, content, keys, expected):
    entry_age = np.array([[40.0], [41.0]])
    at = Points.at_ages(entry_age + np.array([[0.5, 1.0], [0.5, 1.0]]), entry_age)
    table = dated(read(folder, content, **keys), 2026)
    assert np.broadcast_to(table(at), (2, 2)).tolist() == expected


def test_many_points_find_the_cells_that_each_finds_alone(folder):
    """Every month is tried, so many points are on an edge, but for rounding error."""
    ages, years = range(30, 40), range(2020, 2031)
    rows = "".join(f"{age},{year},{age + year / 1e4}\n" for age in ages for year in years)
    table = dated(read(folder, "age,year,rate\n" + rows), 2026.25)
    entry_months, months = np.arange(360, 400)[:, None], np.arange(80)
    at = Points.at_ages(entry_months / 12 + months / 12, entry_months / 12)
    year = np.minimum(2026 + (months + 3) // 12, 2030)
    assert table(at) == pytest.approx((entry_months + months) // 12 + year / 1e4, abs=1e-9)
