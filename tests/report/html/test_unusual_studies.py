"""Workspaces unlike the example, whose reports could mislead."""

import math

import pytest

from sojourn.report.html.pictures import study_pictures
from sojourn.report.html.results import all_results
from sojourn.report.html.tables import study_tables
from sojourn.tasks.kinds import all_views
from sojourn.warehouse.past import opened
from support.drawn import DRAWN, with_two_fits

pytestmark = pytest.mark.slow

POLICIES = "policy_id,age,state,duration,benefit,premium,branch\n"
VALUATION = {"kind": "valuation", "entry_ages": None, "policies": "tables/a.csv", "interest": 0}


def shown(folder):
    """The pictures of the study "s" by title, and its tables."""
    folder.publish()
    with opened(folder.root) as version:
        (results,) = (each for each in all_results(version, all_views()) if each.study == "s")
        pictures = {each.title: each for each in study_pictures(results, ())}
        return pictures, list(study_tables(results))


def column(table, name):
    index = [each.text for each in table.headings].index(name)
    return [row[index].text for row in table.rows]


def test_the_reserve_of_a_sick_entrant_follows_that_life(folder):
    folder.basis({"sick->healthy": 0.5}).product(entry_state="sick", end_age=33, benefit_years=1)
    picture = shown(folder.study(interest=0, entry_duration=0.5))[0]["Reserve while sick"]

    def paying(years):
        return years - (1 - math.exp(-0.5 * years)) / 0.5

    premium = 1000 * (1 - math.exp(-0.25)) / 0.5 / paying(3)
    expected = [0, -premium * paying(2), -premium * paying(1), 0]  # its benefit has run out
    assert picture.chart.series[0].y == pytest.approx(expected, rel=1e-4, abs=1e-6)
    assert "sick since entry" in picture.note


def test_pictures_say_what_they_leave_out(folder):
    folder.basis({"healthy->sick": 0.1}).product(end_age=40)
    grid = {"benefit": [1, 2], "interest": [0.01, 0.02, 0.03, 0.04, 0.05]}
    pictures, _ = shown(folder.study(entry_ages=list(range(30, 39)), grid=grid))
    assert "5 of 9 entry ages" in pictures.pop("Reserve while healthy").note
    assert {each.note for each in pictures.values()} == {"3 of 5 values of interest are drawn."}


def test_the_likeliest_of_many_states_are_drawn(folder):
    folder.basis({f"healthy->s{n}": 0.1 / n for n in range(1, 12)}).probabilities()
    (picture,) = shown(folder)[0].values()
    assert [each.label for each in picture.legend] == ["healthy", *(f"s{n}" for n in range(1, 8))]


def test_a_ruin_probability_stands_beside_the_premium_that_gave_it(folder):
    folder.basis({"healthy->sick": 0.1}).product(end_age=32)
    folder.study(kind="simulation", policies=5, scenarios=20, seed=1, premium=123)
    for table in shown(folder)[1]:
        assert set(column(table, "premium")) == {"123.00"}


def test_reviews_and_the_sources_of_spread_are_drawn_with_no_quantiles_too(folder):
    keys = {"review_every": 3, "review_credibility": 1, "quantiles": [], "scenarios": 20}
    with_two_fits(folder).study(**DRAWN | keys, grid={"policies": [300, 100]})
    pictures, _ = shown(folder)
    (mean,) = pictures["The reviewed premium across the scenarios"].chart.series
    assert len(mean.x) == 16
    assert mean.y[:6] == [mean.y[0]] * 6 != mean.y[1:7]
    growing = pictures["The critical premium's spread as the portfolio grows, if reviewable"]
    assert {each.label: each.x for each in growing.legend} == {
        source: [100, 300] for source in ("process", "parameter", "total")
    }
    assert "The cost of a guarantee, in capital" in pictures


def test_a_valuation_names_its_policy_files_and_its_periods(folder):
    folder.basis({"healthy->sick": 0.1, "sick->dead": 0.1}).product()
    folder.write("tables/a.csv", POLICIES + "1,62,healthy,0,1000,50,x\n")
    folder.write("tables/b.csv", POLICIES + "1,63,healthy,0,1000,50,x\n")
    files = ["tables/a.csv", "tables/b.csv"]
    folder.study(**VALUATION, projection="monthly", grid={"policies": files})
    totals, projection = shown(folder)[1]
    assert column(totals, "policies") == files
    assert projection.note.startswith("Each row is one month, to that time in years. For policies")
    assert set(column(projection, "profit")) == {"0"}


def test_a_long_list_of_totals_leaves_room_for_a_short_one(folder):
    folder.basis({"healthy->sick": 0.1}).product()
    rows = "".join(f"{n},64,healthy,0,1000,50,b{n}\n" for n in range(30))
    folder.write("tables/a.csv", POLICIES + rows).study(**VALUATION, totals_by=["branch", "status"])
    assert column(shown(folder)[1][0], "grouped by")[:3] == ["all", "status", "branch"]


def test_a_negative_reserve_that_falls_is_shown_as_falling(folder):
    folder.basis({"healthy->sick": 0}).product().study(**VALUATION)
    folder.write("tables/a.csv", POLICIES + "1,64,healthy,0,1000,100,x\n").publish()
    folder.edit("tables/a.csv", ",100,", ",150,").publish()
    assert folder.cli("report").exit_code == 0
    assert "−50.00%</td><td>the study&#39;s settings or files: −50.00" in folder.read("report.html")


def test_a_premium_on_a_fitted_basis_names_the_fit(folder):
    folder.write("tables/e.csv", "age,exposure,events\n30,100,10\n31,100,12\n")
    folder.write(
        "studies/g.toml",
        'kind = "graduation"\nexperience = "tables/e.csv"\nformula = "a"\nstart = { a = 0.1 }',
    )
    folder.basis({"healthy->sick": {"graduation": "g"}}).product(end_age=31).study().publish()
    with opened(folder.root) as version:
        fits = {each.study: each.upstream for each in all_results(version, all_views())}
    assert fits == {"g": [], "s": ["g"]}


def test_a_study_says_what_it_priced_and_on_which_basis(folder):
    folder.basis({"healthy->sick": 0.1, "sick->healthy": "exp(-duration)"}).product(end_age=32)
    folder.study(basis="heavy", cases=[{"deferred_weeks": 4}, {"term": 1}])
    folder.write("bases/heavy.toml", 'based_on = "b"\n[changes]\n"healthy->sick" = { scale = 2 }')
    folder.publish()
    assert folder.cli("report").exit_code == 0
    assert (
        "heavy</a> (derived from b).\nPriced with product = p, benefit = 1000, interest = 0.05."
    ) in folder.read("report.html")
    assert "onset at" not in folder.read("report.html")  # its recovery is the same at every age


def test_a_large_grid_is_shown_one_key_at_a_time(folder):
    folder.basis({"healthy->sick": "a * b"}, parameters={"a": 0.1, "b": 1})
    cases = [{"a": 0.1, "deferred_weeks": 0}, {"a": 0.2, "deferred_weeks": 4}]
    grid = {"b": [1, 2, 3], "benefit": [1, 2, 3], "end_age": [64, 65]}
    folder.product().study(interest=0, entry_ages=[60, 61, 62, 63], cases=cases, grid=grid)
    pictures, (table,) = shown(folder)
    rows = zip(*(column(table, key) for key in ("a", *grid)), strict=True)
    assert [" ".join(row) for row in rows] == [
        *("0.1 1 1 64", "0.2 1 1 64", "0.1 2 1 64", "0.1 3 1 64"),
        *("0.1 1 2 64", "0.1 1 3 64", "0.1 1 1 65"),
    ]
    assert table.note.startswith("The first case, and then one change to it at a time. 28 of 144")
    by_key = {title.partition("entry and ")[2]: each for title, each in pictures.items()}
    assert list(by_key)[:4] == ["a, deferred_weeks", *grid]
    assert by_key["b"].note == "For a = 0.1, deferred_weeks = 0, benefit = 1, end_age = 64."
    last_year = [rate / -math.expm1(-rate) - 1 for rate in (0.1, 0.2, 0.3)]
    assert [each.y[-1] for each in by_key["b"].chart.series] == pytest.approx(last_year, rel=1e-4)


def test_reserves_are_drawn_for_the_first_case_that_has_any(standard):
    cases = [{"benefit": 1, "reserves": False}, {"benefit": 2}, {"benefit": 3}]
    pictures, _ = shown(standard.study(entry_ages=[60], cases=cases))
    assert "For benefit = 2." in pictures["Reserve while healthy"].note
