"""Which edits to Sojourn's own code must, and must not, change every fingerprint."""

import ast
import json
import shutil
from pathlib import Path

import grimp
import pytest

from sojourn import actuarial, engines, model, reading, sql, tasks, warehouse
from sojourn.tasks import code_meaning, fingerprint
from sojourn.tasks.code_meaning import meaning_hashes, python_meaning, sql_meaning
from sojourn.tasks.digests import calculating_files, code_digest

CODE = '''"""A module."""
WEEKS = 52.18


def annuity(rate: float, years=1):
    """In arrear."""
    if rate:
        years += 1
    total = (1 - (1 + rate) ** -years) / rate
    return {"value": total, **{}}, f"{total:.2f} # a year", None
'''
QUERY = "-- Exposure.\nSELECT a - b AS \"the  gap\", 'it''s -- text'\nFROM t WHERE a >= $first;\n"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("A module.", "The same module.\n\nWith more to say.\n"),
        ('    """In arrear."""\n', ""),
        ("52.18\n", '52.180  # in a year\n"""And a note."""\n'),
        ("(rate: float, years=1)", "(\n    rate: float,\n    years = 1,\n)"),
        ('"value"', "('val' 'ue')"),
        ("\n", "\n\n"),
    ],
)
def test_comments_docstrings_and_layout_mean_nothing(old, new):
    assert old in CODE
    assert python_meaning(CODE.replace(old, new)) == python_meaning(CODE)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("52.18", "52.180000000000007"),
        ("years=1", "years=1.0"),
        ("years=1", "years=True"),
        ("rate: float", "rate: int"),  # Pydantic acts on annotations
        ("    total =", "        total ="),
        ("(1 + rate) ** -years", "1 + rate ** -years"),
        ('"value"', '"Value"'),
        ("# a year", "# a  year"),
        (".2f", ".3f"),
        (", None", ", 0"),
        (", None", ', ""'),
        ("**{}", "None: {}"),
        ("def annuity", "@cache\ndef annuity"),
    ],
)
def test_any_other_edit_changes_the_meaning(old, new):
    assert python_meaning(CODE.replace(old, new)) != python_meaning(CODE)


def test_each_constant_of_a_real_module_counts():
    tree = ast.parse(Path(model.__path__[0], "interest.py").read_text())
    numbers = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and type(node.value) in (int, float)
    ]
    meanings = {python_meaning(ast.unparse(tree))}
    for node in numbers:
        node.value += 1
        meanings.add(python_meaning(ast.unparse(tree)))
        node.value -= 1
    assert len(meanings) == len(numbers) + 1 > 5


@pytest.mark.parametrize(
    ("old", "new", "is_same"),
    [
        ("Exposure.", "It's exposure.", True),
        ("\nFROM t ", " -- of two\n  FROM\tt\n", True),
        ("\", '", "\"\n  ,'", True),
        ("a - b", "a + b", False),
        ("a - b", "a -- b", False),
        ("the  gap", "the gap", False),
        ("-- text", "-- words", False),
        (">=", ">", False),
        ("$first", "$last", False),
    ],
)
def test_sql_is_judged_by_its_tokens(old, new, is_same):
    assert old in QUERY
    assert (sql_meaning(QUERY.replace(old, new)) == sql_meaning(QUERY)) == is_same


@pytest.mark.parametrize("query", ["$$a -- {}$$", r"e'\' -- {}'", "/* -- */ {}", "1/* -- */+{}"])
def test_what_only_looks_like_a_comment_in_sql_counts(query):
    assert sql_meaning(f"SELECT {query.format(1)}") != sql_meaning(f"SELECT {query.format(2)}")


@pytest.fixture
def memory(tmp_path, monkeypatch):
    """Starts with all that is remembered, and keeps what a test adds out of the installation."""
    code_digest()
    file = tmp_path / "memory/meanings.json"
    file.parent.mkdir()
    file.write_text(json.dumps(code_meaning._recall()))
    monkeypatch.setattr(code_meaning, "_memory_files", lambda: [file])
    return file


def edited_copy(package, monkeypatch, tmp_path, pattern="*.py"):
    ignored = shutil.ignore_patterns("__pycache__")
    copy = Path(shutil.copytree(package.__path__[0], tmp_path / "code", ignore=ignored))
    monkeypatch.setattr(package, "__path__", [str(copy)])
    return max(copy.rglob(pattern))


@pytest.mark.parametrize("package", [model, engines, actuarial, reading, tasks, warehouse, sql])
def test_only_a_change_of_meaning_recalculates(standard, package, memory, tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprint, "code_digest", code_digest.__wrapped__)
    before = standard.plan().fingerprints
    file = edited_copy(package, monkeypatch, tmp_path, "*.sql" if package is sql else "*.py")
    comment = "--" if package is sql else "#"
    file.write_text(f"{comment} A remark.\n\n{file.read_text()}\n\n")
    assert standard.plan().fingerprints == before
    file.write_text(file.read_text() + "CHANGED = True\n")
    assert standard.plan().fingerprints["s"] != before["s"]


def test_every_module_that_a_calculation_can_import_is_covered():
    graph = grimp.build_graph("sojourn", cache_dir=None)
    steps = ["sojourn.tasks.graph", "sojourn.tasks.plan", "sojourn.tasks.publish"]
    starts = {*steps, *graph.find_descendants("sojourn.tasks.kinds")}
    used = starts.union(*(graph.find_upstream_modules(module) for module in starts))
    names = (name.removesuffix(".py").removesuffix("/__init__") for name in calculating_files())
    assert len(used) > 150
    assert used - {name.replace("/", ".") for name in names} == set()


def test_a_file_is_parsed_once_and_again_when_it_changes(memory, tmp_path, monkeypatch):
    parsed = []
    monkeypatch.setattr(code_meaning, "python_meaning", lambda text: parsed.append(text) or text)
    file = tmp_path / "module.py"
    file.write_text("a = 1")
    assert meaning_hashes([file]) == meaning_hashes([file])
    file.write_text("a = 2")
    meaning_hashes([file])
    assert parsed == ["a = 1", "a = 2"]


@pytest.mark.parametrize("content", [b"", b'{"cut', b"[1]", b"\xff"])
def test_a_damaged_or_unwritable_memory_changes_nothing(memory, tmp_path, monkeypatch, content):
    (file := tmp_path / "module.py").write_text(CODE)
    expected = meaning_hashes([file])
    memory.write_bytes(content)
    assert meaning_hashes([file]) == expected
    elsewhere = tmp_path / "cache/meanings.json"
    monkeypatch.setattr(code_meaning, "_memory_files", lambda: [file / "in a file", elsewhere])
    assert meaning_hashes([file]) == expected
    assert list(json.loads(elsewhere.read_text()).values()) == expected
