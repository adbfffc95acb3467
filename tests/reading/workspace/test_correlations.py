import numpy as np
import openpyxl
import pytest

from sojourn.tasks.ingest import ingest

RISKS = ["lapse", "disability", "expense"]
MATRIX = np.array([[1, -0.125, 0.5], [-0.125, 1, 0], [0.5, 0, 1]])
WHOLE = (
    "risk,lapse,disability,expense\nlapse,1,-0.125,0.5\ndisability,-0.125,1,0\nexpense,0.5,0,1\n"
)


@pytest.fixture
def reading(standard):
    standard.write("policies.csv", "policy_id,age,state,premium\n1,60,healthy,900\n")
    standard.write("stresses/x.toml", '[[shocks]]\nassumption = "healthy->sick"\nscale = 2')
    standard.study("v", kind="valuation", entry_ages=None, policies="policies.csv", stresses="x")

    def with_table(text, **keys):
        unset = dict.fromkeys(["basis", "product", "interest", "entry_ages"])
        own = {"risks": dict.fromkeys(RISKS, "x"), "correlations": {"table": "c.csv"} | keys}
        return standard.write("c.csv", text).study(kind="capital", valuation="v", **unset | own)

    return with_table


def read(folder):
    workspace = ingest(folder.root)
    matrix = workspace.by_name["s"].cases[0].references.correlations.among(RISKS)
    return matrix.tolist(), workspace.inputs.warnings


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (WHOLE, {}),
        ("risk,lapse,disability,expense\nlapse,1,,\ndisability,-0.125,1,\nexpense,0.5,0,1\n", {}),
        ("risk,lapse,disability,expense\nlapse,,,\ndisability,-0.125,,\nexpense,0.5,0,\n", {}),
        ("risk,lapse,disability,expense\nlapse,1,-0.125,0.5\ndisability,-,1,0\nexpense,,,1\n", {}),
        (",Disability,Expense\nLapse,−0.125,0.5\nDisability,,0\n", {}),
        (
            "expense,risk,lapse,disability\n1,expense,.5,0\n.5,lapse,1,-.125\n0,disability,-.125,1",
            {},
        ),
        (WHOLE.replace(",", ";").replace(".", ","), {}),
        (WHOLE.replace(",", "\t"), {}),
        ("i \\ j,disability,expense\nlapse,-12.5%,50%\ndisability,100%,0%\n", {}),
        ("risk,disability,expense\nlapse,-12.5,50\ndisability,100,0\n", {"scale": 0.01}),
        (f"Correlations for lapse and expense\n\n{WHOLE}\nSource: the standard formula\n", {}),
        (
            "year,risk,disability,expense\n1,lapse,0,0\n2,lapse,-0.125,0.5\n2,disability,,0\n",
            {"where": {"year": 2}},
        ),
    ],
)
def test_any_layout_gives_the_same_matrix(reading, text, keys):
    assert read(reading(text, **keys)) == (MATRIX.tolist(), [])


def test_a_workbook_gives_it_too(reading):
    folder, book = reading("", table="c.xlsx"), openpyxl.Workbook()
    for row in ([None, *RISKS], ["lapse", 1], ["disability", -0.125, 1], ["expense", 0.5, 0, 1]):
        book.active.append(row)
    book.save(folder.root / "c.xlsx")
    assert read(folder) == (MATRIX.tolist(), [])


def test_a_column_that_is_no_risk_is_warned_of(reading):
    matrix, (warning,) = read(reading(WHOLE.replace("\n", ",note\n")))
    assert matrix == MATRIX.tolist()
    assert 'column "note": this is not read' in warning


def test_perfect_correlation_is_allowed(reading):
    matrix, _ = read(reading("risk,disability,expense\nlapse,1,-1\ndisability,,-1\n"))
    assert matrix == [[1, 1, -1], [1, 1, -1], [-1, -1, 1]]


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("expense,0.5", "expense,0.25", 'row 4, column "lapse": the matrix is not symmetric'),
        ("1,-0.125,0.5", "0.9,-0.125,0.5", 'row 2, column "lapse": a risk\'s correlation with'),
        ("expense,0.5", "expense,50", 'row 4, column "lapse": 50 is no correlation'),
        ("expense,0.5", "expense,#REF!", '"#REF!" is not a number'),
        (",0\nexpense,0.5,0", ",\nexpense,0.5,", 'no correlation for "disability" and "expense"'),
        ("expense", "expenses", 'no risk "expense"'),
        ("\nexpense", "\nLapse", "also in row 2"),
        ("\nexpense", "\n", 'row 4, column "risk": this is empty'),
        (",expense", ",lapse", "one column"),
        ("disability,-0.125,1,0", "disability,1,0", "this row has 3 cells"),
    ],
)
def test_a_bad_table_is_refused(reading, old, new, fault):
    (problem,) = reading(WHOLE.replace(old, new)).problems()
    assert problem.startswith("c.csv")
    assert fault in problem


def test_an_upper_triangle_that_has_slid_left_is_refused(reading):
    text = "risk,lapse,disability,expense\nlapse,1,-0.125,0.5\ndisability,1,0,\nexpense,1,,\n"
    assert any("under the right headings" in each for each in reading(text).problems())


def test_impossible_correlations_are_refused_with_the_risks_at_fault(reading):
    text = "risk,disability,expense,other\nlapse,0,0.9,0.9\ndisability,,0,0\nexpense,,,-0.9\n"
    (problem,) = reading(text + "other,,,1\n").problems()
    # The eigenvalues of those three are 1.9, 1.9 and 1 - 2 × 0.9.
    assert "not positive semi-definite: its least eigenvalue is -0.8." in problem
    assert 'among "lapse", "expense", "other".' in problem
