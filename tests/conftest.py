import gc
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from sojourn.cli.commands.init import initialise
from sojourn.collector import collect_less_often
from sojourn.flows.server import local_server, prefect_home
from sojourn.tasks.kinds import all_kinds
from support import PROJECT, Folder

collect_less_often()

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

# A test that uses one of these fixtures gets its marker, which keeps it out of `make quick`.
MARKER_OF_FIXTURE = {
    "prefect_server": "server",
    "browser": "browser",
    "example": "example",
    "upgraded": "example",
}
# One process runs all of a group, so the fixtures that the group shares are made once. Any other
# test's group is its file.
GROUP_OF_FIXTURE = {"example": "example", "browser": "example", "prefect_server": "server"}
# Long groups go first, so that both processes finish together. While one compiles Numba's kernels
# for the example, the other has the server's tests, which need few of them.
FIRST_GROUPS = ("example", "server")
FIRST_FOLDERS = ("flows", "released", "warehouse", "tasks", "report", "engines", "cli")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        for fixture in MARKER_OF_FIXTURE.keys() & item.fixturenames:
            item.add_marker(MARKER_OF_FIXTURE[fixture])
        item.add_marker(pytest.mark.xdist_group(group_of(item)))
    items.sort(key=place_in_run)


def group_of(item):
    groups = (group for name, group in GROUP_OF_FIXTURE.items() if name in item.fixturenames)
    return next(groups, item.path.stem)


def place_in_run(item):
    if (group := group_of(item)) in FIRST_GROUPS:
        # The batches do need kernels, so they come last in their group.
        return FIRST_GROUPS.index(group) - len(FIRST_GROUPS), item.path.stem.endswith("_batches")
    folder = item.path.relative_to(PROJECT / "tests").parts[0]
    return FIRST_FOLDERS.index(folder) if folder in FIRST_FOLDERS else len(FIRST_FOLDERS), False


@pytest.fixture(scope="module", autouse=True)
def _imports_frozen():
    """What has been imported lasts to the end, so the garbage collector need not search it."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)


@pytest.fixture
def standard(folder):
    return folder.standard()


@pytest.fixture(scope="session")
def published_once(tmp_path_factory):
    """The standard workspace at version 1. A file may define its own, for `published` to copy."""
    folder = Folder(tmp_path_factory.mktemp("published")).standard()
    folder.publish()
    return folder


@pytest.fixture
def published(published_once, folder):
    """A copy for one test to change, which is far quicker to make than a version."""
    return folder.fill_from(published_once)


@pytest.fixture
def calculated(monkeypatch):
    """The variant of each case of a premium study that is calculated from now on."""
    variants, kind = [], all_kinds()["premium"]
    counting = replace(
        kind, calculate=lambda case: variants.append(case.variant) or kind.calculate(case)
    )
    monkeypatch.setitem(all_kinds(), "premium", counting)
    return variants


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """The example workspace, published by a real `sojourn run` on its own Prefect server."""
    folder = Folder(tmp_path_factory.mktemp("example"))
    initialise(folder.root)
    folder.first_run = folder.command("run", "--message", "First")
    assert folder.first_run.returncode == 0, folder.first_run.stderr
    return folder


@pytest.fixture(scope="session")
def prefect_server(tmp_path_factory):
    """The environment that points a command to one shared Prefect server."""
    home = tmp_path_factory.mktemp("prefect")
    with local_server(home, password=None) as server:
        server.wait_until_ready()
        with (
            closing(sqlite3.connect(home / "prefect.db")) as records,
            closing(sqlite3.connect(home / "blank.db")) as blank,
        ):
            records.backup(blank)
        yield {"PREFECT_API_URL": server.api_url, "PREFECT_HOME": str(home / "client")}


@pytest.fixture(scope="session")
def blank_records(prefect_server):
    """Prefect's database as it is first built, which takes some seconds."""
    return Path(prefect_server["PREFECT_HOME"]).with_name("blank.db").read_bytes()


@pytest.fixture
def served_before(standard, blank_records):
    return standard.write(prefect_home(standard.root) / "prefect.db", blank_records)
