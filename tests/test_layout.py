import ast
import tomllib
from collections import Counter

from support import PROJECT

PACKAGE = PROJECT / "src/sojourn"
FOLDERS = {"sojourn": PACKAGE} | {f"sojourn.{name}": PROJECT / name for name in ("flows", "tasks")}
MODULES = [(name, path) for name, folder in FOLDERS.items() for path in folder.rglob("*.py")]


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_bytes()) for path in {path.resolve() for _, path in MODULES})
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []


def test_every_folder_of_code_is_installed():
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())
    packages = {
        ".".join([name, *path.parent.relative_to(FOLDERS[name]).parts]) for name, path in MODULES
    }
    assert packages - set(project["tool"]["setuptools"]["packages"]) == set()
