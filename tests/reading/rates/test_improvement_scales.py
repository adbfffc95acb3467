"""Improvement scales: their factors by hand, and a generational table worked out year by year."""

from datetime import date
from math import exp, prod

import numpy as np
import pytest

from sojourn import InputError
from sojourn.model.calendar_time import ENTRY_YEAR
from sojourn.model.intensity import Parameter, Points
from support import planned
from support.tables import FirstTable, xlsx, xtbml

SCALE = {
    40: {2025: 0.10, 2026: 0.02, 2027: -0.05, 2028: 0.04},
    41: {2025: 0.01, 2026: 0.03, 2027: 0.06, 2028: 0.08},
    42: {2025: 0.00, 2026: 0.05, 2027: 0.07, 2028: 0.09},
}
ROWS = [[age, *row.values()] for age, row in SCALE.items()]
WIDE = "age,2025,2026,2027,2028\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS)
LONG = "age,year,i\n" + "".join(f"{x},{y},{i}\n" for x in SCALE for y, i in SCALE[x].items())
BY_AGE = "age,i\n40,0.02\n41,-0.01\n"
Q = {40: 0.1, 41: 0.2, 42: 0.3}


def scale(folder, content, formula="improvement", tables=None, **keys):
    entry = {"table": "i.csv", "base_year": 2026} | keys
    entry = {key: value for key, value in entry.items() if value is not None}
    folder.write("i.csv", content)
    return folder.basis({"healthy->dead": formula}, tables={"improvement": entry, **(tables or {})})


def factor(folder, age, year):
    intensity = FirstTable(folder).table
    dated = intensity.with_parameter(ENTRY_YEAR, Parameter(year, "date"))
    return dated(Points.at_ages(np.array([age]), age)).item()


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(WIDE, id="wide"),
        pytest.param(LONG, id="long"),
        pytest.param(xtbml("Projection Scale", ("", ["Age", "Year"], SCALE)), id="XTbML"),
        pytest.param(
            xlsx(
                [
                    ["Mortality improvement rates"],
                    ["Age", 2025, 2026, 2027, "2028+"],
                    ["≤ 40", *ROWS[0][1:]],
                    *ROWS[1:],
                ]
            ),
            id="workbook",
        ),
    ],
)
def test_rates_are_compounded_from_the_year_after_the_base_year(folder, content):
    scale(folder, content)
    expected = {
        2024: 1 / (0.9 * 0.98),
        2025.99: 1 / 0.98,
        2026: 1,
        2026.99: 1,
        2027: 1.05,
        2028.5: 1.05 * 0.96,
        2050: 1.05 * 0.96**23,
    }
    assert {year: factor(folder, 40.5, year) for year in expected} == pytest.approx(expected)
    assert factor(folder, 41, 2028) == pytest.approx(0.94 * 0.92)
    assert FirstTable(folder).warnings == []


@pytest.mark.parametrize(
    ("content", "keys", "age", "expected"),
    [
        pytest.param(BY_AGE, {}, 40, 0.98, id="by age"),
        pytest.param(BY_AGE, {}, 41, 1.01, id="negative"),
        pytest.param(BY_AGE, {"values": "deterioration"}, 40, 1.02, id="deterioration"),
        pytest.param(BY_AGE, {"extend_ages": True}, 18, 0.98, id="a younger age"),
        pytest.param(BY_AGE, {"extend_ages": True}, 99, 1.01, id="an older age"),
        pytest.param("age,i\n40,2%\n", {}, 40, 0.98, id="per cent"),
        pytest.param("age,i\n40,2\n", {"scale": 0.01}, 40, 0.98, id="scaled"),
        pytest.param("year,i\n2000-2029,0.02\n2030+,0.02\n", {}, 77, 0.98, id="by year"),
        pytest.param(
            xtbml("Projection Scale", ("", ["Age"], {40: 0.02})), {}, 40, 0.98, id="XTbML"
        ),
    ],
)
def test_a_level_rate_is_a_power(folder, content, keys, age, expected):
    scale(folder, content, **keys)
    assert factor(folder, age, 2036) == pytest.approx(expected**10)
    assert factor(folder, age, 2021) == pytest.approx(expected**-5)
    assert FirstTable(folder).warnings == []


def test_interpolation_joins_the_compounded_factors(folder):
    """Each is exact at the middle of its year of age."""
    scale(folder, BY_AGE, interpolation="linear")
    assert factor(folder, 41, 2036) == pytest.approx((0.98**10 + 1.01**10) / 2)


def generational(folder, formula):
    folder.write("q.csv", "age,q\n" + "".join(f"{age},{q}\n" for age, q in Q.items()))
    standard = {"standard": {"table": "q.csv", "values": "probability"}}
    scale(folder, WIDE, formula, standard)
    return folder.probabilities(entry_ages=[40], end_age=43, start_date=date(2027, 1, 1))


FACTORS = {40: 1.05, 41: 0.94 * 0.92, 42: 0.93 * 0.91**2}  # of a life aged 40 at the start of 2027


@pytest.mark.parametrize(
    ("formula", "survival"),
    [
        ("standard * improvement", prod((1 - Q[age]) ** FACTORS[age] for age in Q)),
        ("-log(1 - (1 - exp(-standard)) * improvement)", prod(1 - Q[x] * FACTORS[x] for x in Q)),
    ],
    ids=["on the intensity", "on the probability"],
)
def test_a_generational_table(folder, formula, survival):
    rows = generational(folder, formula).calculate("transition_probabilities")
    assert rows.filter(age=43, to_state="healthy")["probability"].item() == pytest.approx(survival)
    assert planned(folder) == []


@pytest.mark.slow
def test_each_life_lists_the_cells_that_were_compounded_for_it(folder):
    generational(folder, "standard * improvement")
    folder.probabilities(entry_ages=[40, 42], end_age=43, start_date=date(2027, 1, 1)).publish()

    def cells(entry_age):
        return folder.column(
            "SELECT covers FROM transition_probabilities JOIN lineage USING (figure_id) "
            f"WHERE entry_age = {entry_age} AND age = 43 AND to_state = 'dead' "
            "AND lineage.file = 'i.csv' ORDER BY covers"
        )

    expected = [(40, 2027), (41, 2027), (41, 2028), (42, 2027), (42, 2028)]
    assert cells(40) == [f"age {age}, year {year}" for age, year in expected]
    assert cells(42) == ["age 42, year 2027"]
    named = folder.column("SELECT DISTINCT name FROM lineage")
    assert {"start_date", "tables.improvement base_year"} <= set(named)


@pytest.mark.parametrize(
    "content",
    [
        pytest.param("sex,i\nM,0.02\nF,0.01\n", id="one rate"),
        pytest.param("sex,age,i\nM,0+,0.02\nF,0+,0.01\n", id="by age"),
        pytest.param("sex,year,i\nM,2027,0.02\nM,2028,0.02\nF,2027+,0.01\n", id="by year"),
    ],
)
def test_a_scale_for_each_sex(folder, content):
    folder.write("i.csv", content).basis(
        {"healthy->dead": "0.1 * improvement"},
        factors={"sex": ["M", "F"]},
        tables={"improvement": {"table": "i.csv", "base_year": 2026, "by": ["sex"]}},
    )
    folder.probabilities(end_age=31, start_date=2030, grid={"sex": ["M", "F"]})
    alive = folder.calculate("transition_probabilities").filter(age=31, to_state="healthy")
    assert alive["probability"].to_list() == pytest.approx([exp(-0.1 * f**4) for f in (0.98, 0.99)])


def test_a_scale_is_not_moved_with_a_table_of_claims(folder):
    folder.write("i.csv", BY_AGE).basis(
        {"healthy->sick": "0.01 * improvement", "sick->healthy": 1},
        tables={"improvement": {"table": "i.csv", "base_year": 2026}},
        claims={"state": "sick", "deferred_weeks": 26, "table_ages_at": "claim"},
    )
    assert factor(folder, 40.9, 2027) == pytest.approx(0.0098)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (WIDE, {"base_year": None, "values": "improvement"}, "needs a base_year"),
        (xtbml("Projection Scale", ("", ["Age"], {40: 0.02})), {"base_year": None}, "a base_year"),
        (BY_AGE, {"base_year": None}, "seems to be an improvement scale, but has no base_year"),
        (LONG, {"base_year": None}, "seems to be an improvement scale, but has no base_year"),
        (WIDE, {"base_year": 2023}, "from 2024 to 2025, so it cannot be compounded from 2023"),
        (WIDE, {"base_year": 26}, "base_year: 26 is not allowed"),
        (BY_AGE, {"values": "probability"}, "base_year is only for an improvement scale"),
        (BY_AGE, {"base_year": None, "extend_ages": True}, "extend_ages is only for"),
        (BY_AGE, {"per": "month"}, "Remove per"),
        ("age,0,1\n40,0.01,0.02\n", {}, "this has durations"),
        ("age,i\n40,1.5\n", {}, "1.5 would take a rate to 0 or less"),
        (WIDE.replace("0.06", ""), {}, "row 3.*this cell is empty"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_faults(folder, content, keys, message):
    with pytest.raises(InputError, match=message):
        FirstTable(scale(folder, content, **keys))


@pytest.mark.parametrize(
    ("age", "year", "message"),
    [
        (40, 2023, "reaches back only to 2024"),
        (39, 2027, "ages below 40 are needed. Set extend_ages = true"),
        (40, 2327, "at most 300 years"),
    ],
)
def test_beyond_the_scale(folder, age, year, message):
    with pytest.raises(InputError, match=message):
        factor(scale(folder, WIDE), age, year)


def test_factors_that_are_already_compounded_need_no_base_year(folder):
    scale(folder, "year,factor\n2027,0.98\n2028,0.96\n", base_year=None)
    assert factor(folder, 40, 2028) == 0.96
    assert (
        factor(scale(folder, "age,i\n40,0.02\n", base_year=None, values="factor"), 40, 2028) == 0.02
    )


def test_a_scale_is_no_transition(folder):
    folder.write("i.csv", WIDE).basis({"a->b": {"table": "i.csv", "base_year": 2026}})
    with pytest.raises(InputError, match=r"transitions\[1\]: this is an improvement scale"):
        FirstTable(folder)


def test_a_scale_needs_a_date(folder):
    (problem,) = scale(folder, BY_AGE).probabilities(entry_ages=[40], end_age=41).problems()
    assert "depends on the calendar year, but studies/s.toml has no date" in problem


@pytest.mark.parametrize(
    ("content", "doubt", "key"),
    [
        ("age,i\n40,0.8\n", "a change of 80% in one year", {"scale": 0.01}),
        ("age,i\n40,-0.01\n41,0\n", "no cell is positive", {"values": "deterioration"}),
        ("age,i\n40,-0.01\n41,0\n", "no cell is positive", {"values": "improvement"}),
        (
            xtbml("Annuitant Mortality", ("", ["Age"], {40: 0.002})),
            "may be no improvement scale",
            {"values": "improvement"},
        ),
        (
            xtbml("Projection Scale", ("Lambda trend factors", ["Age"], {40: 0.02})),
            "suggests exponents",
            {"values": "improvement"},
        ),
    ],
    ids=["per cent", "changes", "worsening", "mortality", "exponents"],
)
def test_doubts_and_the_keys_that_settle_them(folder, content, doubt, key):
    (warning,) = FirstTable(scale(folder, content)).warnings
    assert doubt in warning
    assert FirstTable(scale(folder, content, **key)).warnings == []


def test_it_is_said_back(folder):
    assert FirstTable(scale(folder, WIDE)).inputs.tables[0].words == (
        "Yearly rates of improvement, by attained age and calendar year from 2025. A life aged 40 "
        "has -0.05 in 2027, from row 2, column D. They are compounded from 2026. Those for 2028 "
        "hold in every later year."
    )


def pasted(folder, name, content):
    """The entry that `inspect` prints."""
    shown = folder.write(name, content).cli("inspect", name)
    assert shown.exit_code == 0, shown.output
    return shown.output.partition("# Paste this into a basis.")[2].partition("\n")[2]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("improvement.csv", WIDE),
        ("t.csv", "Scale MP-2026, males\n" + WIDE),
        ("t.csv", LONG.replace(",i\n", ",improvement\n")),
        ("t.xml", xtbml("Projection Scale", ("", ["Age", "Year"], SCALE))),
        ("t.xlsx", xlsx([["Improvement rates"], ["", *SCALE[40]], *ROWS])),
    ],
    ids=["its name", "a title", "a heading", "XTbML", "an empty corner"],
)
def test_inspect_proposes_a_named_table(folder, name, content):
    entry = pasted(folder, name, content)
    assert "# Check base_year" in entry
    folder.basis({"a->b": "improvement"})
    folder.write("bases/b.toml", folder.read("bases/b.toml") + entry)
    assert factor(folder, 41, 2026) == pytest.approx(0.99 * 0.97)  # from 2024, the earliest


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("age,year,rate\n40,2199,0.1\n40,2200,0.2\n", 'clock = "year"'),
        ("age,2199,2200\n40,0.1,0.2\n41,0.2,0.3\n", 'clock = "year"'),
        ("age,year,rate\n40,1999,0.1\n40,2000,0.2\n41,1999,0.1\n41,2000,0.2\n", 'year = "2000"'),
        ("age,1999,2000\n40,0.1,0.2\n41,0.2,0.3\n", 'column = "1999"'),
        ("year,rate\n1999,0.1\n2000,0.2\n", 'column = "rate"'),
    ],
    ids=["long", "wide", "long and past", "wide and past", "by year"],
)
def test_inspect_takes_the_years_of_a_projection_in_turn(folder, content, expected):
    keys = [line for line in pasted(folder, "t.csv", content).splitlines() if line[:1] != "#"]
    assert expected in "\n".join(keys)
