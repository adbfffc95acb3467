"""A run's report reuses the drawings that an edit leaves the same."""

import numpy as np
import pytest

from sojourn.report.html.charts import Axis, Plot, Series, Tornado, Waterfall
from sojourn.report.html.drawing import svg
from sojourn.report.html.kept_charts import charts_file, reusing_charts
from sojourn.tasks import report
from sojourn.warehouse.past import opened
from support import Folder

AXIS = Axis("Age", "years")


def newly_drawn(root, *charts):
    drawn = []
    with reusing_charts(root, lambda chart: drawn.append(chart) or "<svg/>") as draw:
        assert [draw(chart) for chart in charts] == ["<svg/>"] * len(charts)
    return len(drawn)


@pytest.mark.slow
def test_the_report_is_what_drawing_afresh_gives(published, monkeypatch):
    drawn = []
    monkeypatch.setattr(report, "svg", lambda chart: drawn.append(chart) or svg(chart))
    assert report.write_report(published.root) is None
    at_first = len(drawn)
    published.edit("tables/rates.csv", "0.15", "0.16").publish()
    assert report.write_report(published.root) is None
    assert 0 < len(drawn) - at_first < at_first
    with opened(published.root) as version:
        assert published.read("report.html") == report.report_html(version)
    assert charts_file(published.root).stat().st_mode & 0o077 == 0


def test_any_difference_in_a_chart_has_it_drawn_again(tmp_path):
    def plot(middle):
        y = np.ones(5000)
        y[2500] = middle
        return Plot(AXIS, AXIS, [Series("", range(5000), y)])

    bars = [("a", 1.0)]
    assert newly_drawn(tmp_path, plot(1), Tornado(AXIS, bars)) == 2
    assert newly_drawn(tmp_path, plot(1), Tornado(AXIS, bars)) == 0
    assert newly_drawn(tmp_path, plot(1 + 1e-12), Waterfall(AXIS, bars)) == 2
    assert newly_drawn(tmp_path, plot(1)) == 1  # only the last report's are kept


def test_none_is_taken_from_a_damaged_file_or_a_copied_workspace(tmp_path):
    chart, first = Tornado(AXIS, [("a", 1.0)]), Folder(tmp_path / "a").write("x", "")
    newly_drawn(first.root, chart)
    assert newly_drawn(Folder(tmp_path / "b").fill_from(first).root, chart) == 1
    first.write(charts_file(first.root), "[1")
    assert newly_drawn(first.root, chart) == 1
