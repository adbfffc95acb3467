import re
import shutil
import sys
import tomllib
from typing import get_args

import openpyxl
import pytest
from typer.main import get_command

from sojourn.cli.app import app
from sojourn.model.product import (
    BenefitStep,
    CashFlowEntry,
    Commission,
    Expenses,
    ProductEntry,
    Reinsurance,
)
from sojourn.tasks.kinds import all_kinds
from sojourn.tasks.kinds.movement.settings import Weighed
from sojourn.tasks.kinds.movement.views import STEP_MEANINGS
from support import PROJECT
from support.manual import Reader, fenced_blocks
from support.product_files import warnings_of

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]


def blocks(language):
    return [
        each.text for page in PAGES for each in fenced_blocks(page) if each.language == language
    ]


def test_the_tutorial_works_as_written(tmp_path, prefect_server):
    reader = Reader(tmp_path, prefect_server)
    reader.follow(PROJECT / "docs/tutorial.md", check_output=True)
    assert {"init", "try", "run", "sql", "explain", "diff", "report"} <= set(reader.commands)
    assert {"first.html", "audit.zip"} <= {path.name for path in reader.folder.iterdir()}
    assert "Rates rates" in openpyxl.load_workbook(reader.folder / "rates.xlsx").sheetnames


def test_the_readmes_commands_work_after_make_demo(example, tmp_path):
    shutil.copytree(example.root, tmp_path / "demo", ignore=shutil.ignore_patterns(".sojourn"))
    (tmp_path / ".venv").symlink_to(sys.prefix)
    reader = Reader(tmp_path, server={})
    reader.follow(PROJECT / "README.md", check_output=False)
    assert {"sql", "explain"} <= set(reader.commands)


def test_the_examples_rate_book_is_exported_as_the_manual_says(example, folder):
    page = PROJECT / "docs/rate-books.md"
    basis, study = (tomllib.loads(b.text) for b in fenced_blocks(page) if b.language == "toml")
    assert study.items() <= tomllib.loads(example.read("studies/synthetic-rate-book.toml")).items()
    assert basis["transitions"][0]["formula"] in example.read("bases/synthetic-retail.toml")
    Reader(folder.fill_from(example).root, server={}).follow(page, check_output=False)
    assert len(folder.read("rates.csv").splitlines()) == 1 + 48 * 42
    assert openpyxl.load_workbook(folder.root / "rates.xlsx").sheetnames == [
        *("Contents", "Provenance", "Products"),
        *("Index synthetic-rate-book", "Rates synthetic-rate-book"),
    ]


def test_the_examples_profit_test_works_as_the_manual_says(example, folder):
    page = PROJECT / "docs/profit.md"
    study, _, mix = (tomllib.loads(b.text) for b in fenced_blocks(page) if b.language == "toml")
    for keys, name in ((study, "profit"), (mix, "mix")):
        assert keys.items() <= tomllib.loads(example.read(f"studies/synthetic-{name}.toml")).items()
    Reader(folder.fill_from(example).root, server={}).follow(page, check_output=False)
    assert len(folder.read("charged.csv").splitlines()) == 1 + 4 * 4
    assert example.column("SELECT margin FROM mix_profits") == [pytest.approx(0.08, abs=1e-3)]


def test_the_examples_capital_is_as_the_manual_says(example):
    _, file, text = fenced_blocks(PROJECT / "docs/capital.md")[0]
    assert tomllib.loads(text).items() <= tomllib.loads(example.read(file)).items()
    capital = dict(example.sql("SELECT risk, capital FROM capital_requirements"))
    mortality, longevity, disability, expense, revision, lapse = map(
        capital.get, tomllib.loads(text)["risks"]
    )
    # Regulation 2015/35, Article 151.
    pairs = 0.25 * mortality * (disability + expense - longevity)
    pairs += 0.25 * longevity * (expense + revision + lapse)
    pairs += 0.5 * expense * (disability + revision + lapse)
    total = capital.pop("total")
    assert total**2 == pytest.approx(sum(each**2 for each in capital.values()) + 2 * pairs)
    assert "catastrophe" in example.column("SELECT left_out FROM risks_left_out")


def test_the_examples_quarter_is_closed_as_the_manual_says(example, folder):
    Reader(folder.fill_from(example).root, {}).follow(PROJECT / "docs/close.md", check_output=False)
    steps = dict(example.sql("SELECT step, amount FROM reserve_movements"))
    assert abs(steps["unexplained"]) < 1e-3 * steps["closing"] < abs(steps["healthy->sick"])
    section = folder.read("report.html").split('<section id="close">')[1].split("</section>")[0]
    (total,) = example.sql(
        "SELECT capital, figure_id FROM capital_requirements WHERE risk = 'total'"
    )
    (seal,) = example.column("SELECT seal FROM versions WHERE version = 1")
    for text in (f"{steps['closing']:,.0f}", f"{total[0]:,.0f}", total[1], seal, "Approved"):
        assert text in section
    cited = example.column(
        """SELECT DISTINCT regexp_extract(location, 'rows?') FROM lineage
        WHERE file = 'tables/synthetic-claims.csv'
            AND figure_id IN (SELECT figure_id FROM valuations WHERE policy_id = 'Q001')"""
    )
    assert cited == ["rows"]  # a policy rests on all the claims, and not on that in its own row
    for words in ("risk margin, from-2027", "catastrophe", "for unreported sickness"):
        assert words in section


@pytest.mark.slow
@pytest.mark.filterwarnings("error::sojourn.InputWarning")
def test_the_examples_of_products_are_priced(folder):
    for _, file, text in fenced_blocks(PROJECT / "docs/products.md"):
        folder.write(file, text)
    rates = {"healthy->sick": 0.1, "sick->healthy": 2, "sick->partial": 1, "partial->healthy": 1}
    rates |= {f"{state}->dead": 0.01 for state in ("healthy", "sick", "partial")}
    folder.basis(rates | {"healthy->lapsed": 0.05}, "office")
    assert warnings_of(folder) == []
    parts = folder.study(basis="office", product="retail").calculate("premium_parts")
    assert {"surrender value", "death benefit", "clawback", "policy fee"} < set(parts["cash_flow"])


def test_every_key_of_a_product_is_in_the_manual():
    manual = (PROJECT / "docs/products.md").read_text()
    for model in (ProductEntry, Expenses, Commission, BenefitStep, CashFlowEntry):
        for name, field in model.model_fields.items():
            assert re.search(rf"[`.[]{field.alias or name}[`.\]]", manual), name


def test_the_page_on_reinsurance_has_every_key_and_the_examples_treaty(example):
    page = PROJECT / "docs/reinsurance.md"
    assert [key for key in Reinsurance.model_fields if f"`{key}`" not in page.read_text()] == []
    _, file, text = fenced_blocks(page)[0]
    assert tomllib.loads(text) == tomllib.loads(example.read(file))


def test_the_page_on_movements_has_the_examples_study_and_every_step_and_warning():
    page = PROJECT / "docs/movement.md"
    study = tomllib.loads((PROJECT / "data/studies/synthetic-movement.toml").read_text())
    assert tomllib.loads(fenced_blocks(page)[0].text).items() <= study.items()
    names = (*STEP_MEANINGS, *get_args(Weighed))
    assert [name for name in names if f"`{name}`" not in page.read_text()] == []


def test_every_command_is_in_the_manual():
    manual = (PROJECT / "docs/commands.md").read_text()
    assert not [name for name in get_command(app).commands if f"| `sojourn {name}" not in manual]


@pytest.mark.parametrize("query", blocks("sql"), ids=lambda query: query[:40])
def test_each_query_finds_rows_in_the_example(example, query):
    assert example.sql(query)


def test_each_toml_example_is_valid():
    assert all(tomllib.loads(block) for block in blocks("toml"))


@pytest.mark.parametrize("kind", all_kinds().values(), ids=lambda kind: kind.name)
def test_every_key_and_view_is_in_the_manual(kind):
    manual = (PROJECT / "docs/studies.md").read_text()
    section = manual.split(f"## {kind.name}\n")[1].split("\n## ")[0]
    for page in {"valuation.md", *re.findall(r"\]\(([\w-]+\.md)", section)}:
        manual += (PROJECT / "docs" / page).read_text()
    for name in (*kind.settings.model_fields, *(view.name for view in kind.views)):
        assert re.search(rf"`{name}[`.]|^{name} = |\[\[{name}\]\]", manual, re.MULTILINE), name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_link_leads_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
