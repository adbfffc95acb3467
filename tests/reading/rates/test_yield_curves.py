"""Yield curves as people save them."""

import pytest

from sojourn.reading.formats.documents import Document
from sojourn.reading.formats.files import InputFile, WorkspaceFiles
from sojourn.reading.inputs import Inputs
from sojourn.reading.rates.yield_curves import read_curve
from support.tables import parquet, xlsx

STUDY = Document(InputFile("studies/s.toml", b""))


@pytest.mark.parametrize(
    "content",
    [
        "Tenor;Rate\n10Y;3,5%\n6M;2%\n",
        "Spot curve at 31 December\nMaturity (months)  Spot rate\n  6   0.02\n120   0.035\n",
        xlsx([("term", "rate"), (0.5, 0.02), (10, 0.035)]),
        parquet({"term_years": [0.5, 10], "rate": [0.02, 0.035]}),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_yield_curves(folder, content):
    inputs = Inputs(WorkspaceFiles(folder.write("t.csv", content).root))
    points = read_curve(STUDY, ("interest",), "t.csv", inputs).points
    assert [point[:2] for point in points] == [(0.5, 0.02), (10, 0.035)]
