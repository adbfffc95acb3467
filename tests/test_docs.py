import re
import tomllib

import pytest

from sojourn.tasks.kind import all_kinds
from support import PROJECT

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]


def blocks(language):
    text = "\n".join(page.read_text() for page in PAGES)
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize("query", blocks("sql"), ids=lambda query: query[:40])
def test_each_query_finds_rows_in_the_example(example, query):
    assert example.sql(query)


def test_each_toml_example_is_valid():
    assert all(tomllib.loads(block) for block in blocks("toml"))


@pytest.mark.parametrize("kind", all_kinds().values(), ids=lambda kind: kind.name)
def test_every_key_and_view_is_in_the_manual(kind):
    manual = (PROJECT / "docs/studies.md").read_text()
    assert f"## {kind.name}\n" in manual
    manual += (PROJECT / "docs/valuation.md").read_text()
    for name in (*kind.settings.model_fields, *(view.name for view in kind.views)):
        assert re.search(rf"`{name}[`.]|^{name} = |\[\[{name}\]\]", manual, re.MULTILINE), name
