"""What `run` suggests next."""

import shlex

from sojourn.cli.commands.run import _summarise
from sojourn.tasks.kinds import all_kinds
from sojourn.warehouse.queries import run_query


def suggested(folder, kind, capsys):
    steps = folder.plan().steps
    _summarise(folder.root, folder.publish(), steps, {"s": kind})
    return shlex.split(capsys.readouterr().out.split("Next:\n")[1].splitlines()[0])[2]


def test_with_no_premiums_the_query_is_of_what_there_is(standard, capsys):
    assert standard.sql(suggested(standard.probabilities(), "probabilities", capsys))
    assert standard.sql("FROM premiums") == []


def test_any_summary_can_be_queried_with_no_quotes_inside(published):
    """The query stands in double quotes, which is all that cmd.exe knows."""
    for view in (view for kind in all_kinds().values() for view in kind.views if view.summary):
        query = f"SELECT {', '.join(view.summary)} FROM {view.name}"
        assert list(run_query(published.root, query).columns) == list(view.summary)
