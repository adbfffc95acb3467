"""The steps from one valuation's reserve to another's."""

from collections.abc import Iterator

from sojourn.report.html.charts import Axis, Picture, Waterfall
from sojourn.report.html.pictures.lines import MONEY, which
from sojourn.report.html.results import Results, first
from sojourn.report.wording import arrows

_ALWAYS_SHOWN = ("opening", "unexplained", "closing")


def waterfall(results: Results) -> Iterator[Picture]:
    """For the whole book, and the first variant."""
    rows = first(results.table("reserve_movements"), "variant").sort("position")
    steps = rows.select("step", "amount").rows()
    bars = [(arrows(step), amount) for step, amount in steps if amount or step in _ALWAYS_SHOWN]
    note = f"Net of any reinsurance. Steps of 0 are left out. {which(results, rows)}"
    yield Picture("Why the reserve moved", Waterfall(Axis("Reserve", MONEY), bars), note.strip())
