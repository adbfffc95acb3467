import pytest

from support import toml

SIMULATED = {"Haberman, Butt and Rickayzen", "Yuen, Yang and Chu 2001"}
# Every figure of any other source that is not listed here must be reproduced.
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
    "Falk": [
        *(f"Table 1: select mortality at {age}" for age in (60, 65, 70)),
        *(f"Table 1: select mortality within 10 years at {age}" for age in (55, 70)),
        *(f"Table 1: population mortality at {age}" for age in (55, 60, 65)),
        *(f"Table 2: aggregated rate at {age}" for age in (35, 40, 45, 55)),
        *(f"Table 3: claims ratio at {age} for {to}" for age in (25, 30) for to in (0.15, 0.2)),
    ],
    "Rickayzen 1997": [
        "Appendix 2: % superhealthy at 31",
        "Appendix 2: % lapsed at 32",
        "Section 8: % change for mu12 -10% at lapse 0.05",
        "Section 8.6: net premium with mu32 = 3 and the fitted mu12",
        "Table 1: mu12 at 30-34",
    ],
    "Rickayzen 2001": [
        *(
            f"Section 4.1: % change for {shock}10% at lapse 0.05"
            for shock in ("mu23 +", "mu23 -", "mu32 +", "mu32 -", "mu34 +")
        ),
        "Table 4: mu12 at 35-39",
        "Table 2, with no deaths after lapse: % dead at 32",
        "Table 2, with no deaths after lapse: % short_sick at 65",
        "Table 2, with no deaths after lapse: % long_sick at 65",
        "Table 2, with no deaths after lapse: % dead at 65",
        "Table 3, with no deaths after lapse: % sick at 60",
    ],
}
NOT_REPRODUCED = {
    "CMIR 12": ["Table F1, in Rickayzen 1997: 1-week premium at 30, benefit after one week"],
    "Falk": [
        "Table 1: population mortality at 70",
        *(f"Table 2: aggregated rate at {age}" for age in (50, 60, 65, 70)),
        *(f"Table 3: claims ratio at {x} for {to}" for x in range(35, 71, 5) for to in (0.15, 0.2)),
        "Figure 3: years for mortality at 50 to pass the population's, lapse 10%",
    ],
    "Rickayzen 1997": [
        "Section 8.6: net premium with mu32 = 3 and the printed mu12",
        *(f"Table 1: mu12 at {age}-{age + 4}" for age in (40, 45, 55, 60)),
    ],
    "Rickayzen 2001": [
        *(f"Section 4.1: % change for mu12 {sign}10% at lapse 1" for sign in "+-"),
        *(f"Table 4: mu12 at {age}-{age + 4}" for age in (30, 40, 45, 50, 55, 60)),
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
    exact = [row for row in found if row[0] not in SIMULATED]
    assert {row[:2]: row[2] for row in exact if row[2] != "reproduced"} == expected
    assert "not calculated" not in {row[2] for row in found}
    assert len(exact) > 2 * len(expected)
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
        ("Rickayzen 1997", "Section 8: % change for mu12 +10% at lapse 0.05", "8.49"),
        ("Rickayzen 1997", "Section 8: % change for mu34 +10% at lapse 0.05", "3.83"),
        ("Rickayzen 2001", "Section 4.1: % change for mu32 +10% at lapse 0.05", "-7.39"),
        *(
            ("Rickayzen 1997", f"Table 1: mu12 at {30 + 5 * band}-{34 + 5 * band}", f"0.{rate}")
            for band, rate in enumerate(["029", "009", "016", "027", "070", "163", "317"])
        ),
        ("Falk", "Table 2: aggregated rate at 30", "0.0010647"),
        ("Falk", "Table 2: aggregated rate at 70", "0.0320329"),
        ("Falk", "Table 3: claims ratio at 60 for 0.2", "1.20246"),
        ("Falk", "Figure 3: years for mortality at 50 to pass the population's, lapse 20%", "8.5"),
    ],
)
def test_figures_agree_with_independent_recalculations(example, source, figure, independent):
    rows = example.sql("SELECT source, figure, calculated FROM published_figures")
    (calculated,) = (row[2] for row in rows if row[:2] == (source, figure))
    assert f"{calculated:.{len(independent.split('.')[1])}f}" == independent


@pytest.mark.parametrize(
    ("pattern", "statuses"),
    [
        ("Table 2, % economy: break-even premium%", {"not reproduced"}),
        ("Table 3, fixed economy:%", {"reproduced", "close"}),
        ("Table 3, wilkie-returns economy:% at 30, 1000 policies", {"reproduced", "close"}),
        ("Table 3, wilkie economy:% at 30,%", {"not reproduced"}),
        ("Table 5, fixed economy:%, 1000 policies", {"reproduced", "close"}),
        ("Section 3.3.1:%", {"reproduced"}),
        ("Table 1, case 1:%", {"reproduced"}),
        ("Table 1, case 2: u = 10,%", {"not reproduced"}),
        ("Table 1, case 2: u = 30,%", {"reproduced"}),
        ("Table 2, case %", {"reproduced"}),
    ],
)
def test_statuses_of_simulated_figures(example, pattern, statuses):
    query = f"SELECT status FROM published_figures WHERE figure LIKE '{pattern}'"
    assert set() < set(example.column(query)) <= statuses


@pytest.mark.slow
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
