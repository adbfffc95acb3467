"""Select, ultimate and termination tables in the Society of Actuaries' formats."""

import csv

import pytest

from sojourn import InputError
from sojourn.reading.formats.files import InputFile
from sojourn.reading.formats.soa_files import read_soa_file
from support.tables import (
    SELECT,
    SOA_EXPORT,
    TERMINATION,
    force,
    read,
    xlsx,
    xtbml,
)


@pytest.mark.parametrize(
    "content",
    [
        SELECT,
        SELECT.replace("\n", "").encode("utf-16"),
        '\n<?xml version="1.0" encoding="utf-8"?>' + SELECT.replace("<XTbML", '<XTbML xmlns="x"'),
        SOA_EXPORT,
        pytest.param(xlsx(csv.reader(SOA_EXPORT.split("\n"))), id="workbook"),
        SOA_EXPORT.replace(",", ";").replace("0.", "0,").replace("\n", "\r\n"),
    ],
)
def test_select_and_ultimate_survival_is_the_product_of_the_printed_chances(folder, content):
    read(folder, content, transition="healthy->dead")
    frame = folder.probabilities(entry_ages=[30, 31], end_age=35).calculate(
        "transition_probabilities"
    )
    alive = frame.filter(age=35, to_state="healthy")["probability"].to_list()
    assert alive == pytest.approx([0.99 * 0.98 * 0.97 * 0.96 * 0.95, 0.985 * 0.975 * 0.96 * 0.95])


def test_the_ultimate_rate_changes_on_the_birthday(folder):
    read(folder, SELECT, transition="healthy->dead")
    frame = folder.probabilities(entry_ages=[30.25], end_age=34.25).calculate(
        "transition_probabilities"
    )
    alive = frame.filter(age=34.25, to_state="healthy")["probability"].item()
    assert alive == pytest.approx(0.99 * 0.98 * 0.97**0.75 * 0.96 * 0.95**0.25, rel=1e-8)


@pytest.mark.parametrize("clock", ["time", "duration"])
def test_a_select_table_prices_as_the_formula_that_it_stands_for(folder, clock):
    folder.write("t.csv", "age,0,1\n30-44,2,1\n45-64,1.5,0.8\n\nage,r\n30-51,0.3\n52-66,0.1\n")
    young = "onset_age < 45" if clock == "duration" else "age - time < 45"
    formula = (
        f"where({clock} < 1, where({young}, 2, 1.5), "
        f"where({clock} < 2, where({young}, 1, 0.8), where(age < 52, 0.3, 0.1)))"
    )
    folder.product(deferred_weeks=13).study(entry_ages=[40.5], tolerance=1e-6)
    folder.study("e", kind="sensitivity", entry_ages=[40.5])
    folder.study("m", kind="simulation", entry_ages=[40.5], policies=200, scenarios=10, seed=1)
    found = []
    for recovery in ({"table": "t.csv", "part": [1, 2], "clock": clock}, formula):
        folder.basis({"healthy->sick": 0.1, "sick->healthy": recovery})
        elasticity = folder.calculate("sensitivities", "e").filter(assumption="sick->healthy")
        simulated = folder.calculate("risk_measures", "m")["break_even_premium"].item()
        found.append([folder.premium()["net_premium"], elasticity["elasticity"].item(), simulated])
    assert found[0] == pytest.approx(found[1], rel=1e-5)


@pytest.mark.slow
def test_lineage_of_a_select_table_holds_only_the_cells_on_the_lifes_path(folder):
    read(folder, SELECT, "t.xml", "healthy->dead")
    folder.probabilities(entry_ages=[30, 31], end_age=35).publish()
    values = folder.column(
        "SELECT value FROM lineage JOIN transition_probabilities USING (figure_id) "
        "WHERE entry_age = 30 AND age = 34 AND to_state = 'healthy' AND file = 't.xml'"
    )
    assert sorted(values) == ["0.01", "0.02", "0.03", "0.04"]


def test_weeks_months_and_years_in_one_file(folder):
    found = read(folder, TERMINATION)
    expected = {
        (30, 11 / 52.18): force(0.1, 52.18),
        (31, 0.2499): force(0.07, 52.18),
        (30, 0.25): force(0.05, 12),
        (31, 1): force(0.25),
        (30, 10): force(0.2),
    }
    assert found.rates(expected) == pytest.approx(expected, rel=1e-12)
    with pytest.raises(InputError, match="age 31, duration 2 has no value"):
        found.rate(31, 2)
    assert "table 3 continues it" in read(folder, TERMINATION, part=[1, 2]).warnings[0]


BY_AGE = ("", ["Age"], {30: 0.1, 31: 0.2})
HIDDEN_INCIDENCE = ("6 Month Elimination Period", ["Month", "Age"], {6: {30: 0.8}, 7: {30: 0.05}})


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (xtbml("Claim Termination", HIDDEN_INCIDENCE), {}, "month 6 holds claim incidence"),
        (xtbml("Selection Factors", BY_AGE), {}, "may not be rates"),
        (xtbml("Mortality", BY_AGE, scaling=3), {}, "scaling factor is 3"),
        (xtbml("Mortality", BY_AGE, BY_AGE), {}, r"part = \[1\] or part = \[2\]"),
        (xtbml("Mortality", BY_AGE, BY_AGE), {"part": [1, 2]}, "repeats row"),
        (xtbml("Mortality", ("", ["Age", "Year"], {30: {2020: 0.1}})), {}, "calendar year"),
        (xtbml("Mortality", ("", ["Age", "Sex"], {30: {1: 0.1}})), {}, "Only age and duration"),
        (TERMINATION, {"per": "month"}, "one week or month or year.*Remove per"),
        (TERMINATION, {"part": [1, 3]}, "week 13 is followed by year 2"),
        (TERMINATION, {"part": 4}, "holds 3 table"),
        (
            SELECT.replace("0.025", "2.5"),
            {},
            r"table 1, line 6 \(age 31, duration 2\): 2.5 is more",
        ),
        (SELECT[:-9], {}, "not valid XML"),
        ("<html><table></table></html>", {}, "not XTbML"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_faults_in_published_tables(folder, content, options, message):
    with pytest.raises(InputError, match=message):
        read(folder, content, **options)


def test_each_reading_of_a_workbook_notes_its_sheet_for_the_stored_copy():
    content = xlsx(csv.reader(SOA_EXPORT.split("\n")))
    for file in (InputFile("a.xlsx", content), InputFile("a.xlsx", content)):
        assert read_soa_file(file, None)
        assert len(file.sheets_read) == 1
