import pytest

from support import toml

# Every figure of the example workspace that is not listed here must be reproduced.
CLOSE = {
    "CMIR 12": [
        *(f"Table E14: {move} at 30" for move in ("falls sick", "recovers", "dies healthy")),
        *(f"Table E14: dies sick at {age}" for age in range(30, 36)),
        *(f"Table E14: {state} at 31" for state in ("healthy", "sick", "living")),
        *(f"Table E14, in Rickayzen 2001: % healthy at {age}" for age in (35, 45, 60)),
        "Table E14, in Rickayzen 2001: % dead at 40",
        "Table F1, in Rickayzen 1997: 1-week premium at 30, benefit from the first day",
        "Part B, in Haberman, Butt and Rickayzen: recovery at 17 weeks, onset 50",
    ],
    "Rickayzen 1997": ["Appendix 2: % superhealthy at 31", "Appendix 2: % lapsed at 32"],
    "Rickayzen 2001": [
        "Table 2, with no deaths after lapse: % dead at 32",
        "Table 2, with no deaths after lapse: % short_sick at 65",
        "Table 2, with no deaths after lapse: % long_sick at 65",
        "Table 2, with no deaths after lapse: % dead at 65",
        "Table 3, with no deaths after lapse: % sick at 60",
    ],
}
NOT_REPRODUCED = {
    "CMIR 12": ["Table F1, in Rickayzen 1997: 1-week premium at 30, benefit after one week"],
    "Rickayzen 2001": [
        "Section 4.1: net premium at lapse 0",
        "Section 4.1: net premium at lapse 0.2",
        "Table 2, on the stated basis: % lapsed at 50",
        "Table 2, on the stated basis: % dead at 50",
        "Table 2, on the stated basis: % lapsed at 65",
        "Table 2, on the stated basis: % dead at 65",
    ],
}


def test_statuses(example):
    expected = {
        (source, figure): status
        for status, sources in (("close", CLOSE), ("not reproduced", NOT_REPRODUCED))
        for source, figures in sources.items()
        for figure in figures
    }
    found = example.sql("SELECT source, figure, status, reason FROM published_figures")
    assert {row[:2]: row[2] for row in found if row[2] != "reproduced"} == expected
    assert len(found) > 3 * len(expected)
    assert all(reason for _, _, status, reason in found if status != "reproduced")


@pytest.mark.parametrize(
    ("source", "figure", "independent"),
    [
        ("Rickayzen 1997", "Section 8.1: net premium at lapse 0", "24.6652"),
        ("Rickayzen 1997", "Section 8.1: net premium at lapse 0.4", "28.8617"),
        ("Rickayzen 1997", "Appendix 2: % healthy at 65", "40.561"),
        ("Rickayzen 1997", "Appendix 2: % dead at 65", "17.378"),
        ("Rickayzen 2001", "Section 4.1: net premium at lapse 0", "30.0898"),
        ("Rickayzen 2001", "Section 4.1: net premium at lapse 0.2", "26.6998"),
        ("Rickayzen 2001", "Table 2, on the stated basis: % lapsed at 65", "47.73"),
        ("CMIR 12", "Table E14, in Rickayzen 2001: % healthy at 60", "81.66"),
        ("CMIR 12", "Table E14, in Rickayzen 2001: % sick at 60", "7.37"),
    ],
)
def test_figures_agree_with_independent_recalculations(example, source, figure, independent):
    query = f"SELECT calculated FROM published_figures WHERE (source, figure) = {source, figure}"
    (calculated,) = example.column(query)
    assert f"{calculated:.{len(independent.split('.')[1])}f}" == independent


def test_statuses_follow_the_live_results(folder):
    """With no exits and no interest, the premium annuity is the term."""
    folder.basis({"healthy->sick": 0}).product().study(interest=0, entry_ages=[25, 45])
    figures = [
        {"figure": "one", "printed": 40, "where": {"entry_age": 25}},
        {"figure": "sum", "printed": 60.5, "where": {"entry_age": [25, 45]}},
        {"figure": "ratio", "printed": 100, "where": {"entry_age": 25}, "over": {"entry_age": 45}}
        | {"scale": 100, "add": -100},
        {"figure": "two rows", "printed": 40},
        {"figure": "no study", "printed": 40, "study": "gone"},
    ]
    group = {"title": "T", "study": "s", "value": "premiums.premium_annuity", "figures": figures}
    groups = toml([group | {"tolerance": 0.1, "close": 1}])
    folder.write("published/mine.toml", f'source = "Mine"\ngroups = {groups}').publish()
    missing = ["not calculated"] * 2
    query = "SELECT status FROM published_figures"
    assert folder.column(query) == ["reproduced", "close", "reproduced", *missing]
    folder.product(end_age=65.25).publish()
    assert folder.column(query) == ["close", "reproduced", "not reproduced", *missing]
