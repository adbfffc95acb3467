import pytest
from hypothesis import HealthCheck, settings

from sojourn.cli.commands.init import initialise
from sojourn.flows.server import local_server
from support import Folder

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """So that only one of the processes calculates each of the whole workspaces."""
    for item in items:
        for name in {"example", "upgraded"}.intersection(item.fixturenames):
            item.add_marker(pytest.mark.xdist_group(name))


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)


@pytest.fixture
def standard(folder):
    return folder.standard()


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
    with local_server(home) as server:
        server.wait_until_ready()
        yield {"PREFECT_API_URL": server.api_url, "PREFECT_HOME": str(home / "client")}
