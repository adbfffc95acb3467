import json
import subprocess
from contextlib import ExitStack

import pytest

from support import clean_environment
from support.runs import running, wait_for


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two workers on loopback, none of them in the workspace."""
    home = tmp_path_factory.mktemp("cluster")
    quiet = {
        "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
        "DO_NOT_TRACK": "1",
        "PREFECT_HOME": str(home),
        "PREFECT_SERVER_ANALYTICS_ENABLED": "0",
    }
    quiet["PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY"] = "0"
    options = {"cwd": home, "env": clean_environment() | quiet, "stderr": subprocess.DEVNULL}
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    local += "--preload", "from sojourn.collector import *\ncollect_less_often()"
    file = home / "scheduler.json"
    with ExitStack() as stack:
        line = "-m", "dask", "scheduler", *local, "--port", "0", "--scheduler-file", file
        scheduler = stack.enter_context(running(*line, **options))
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"), scheduler)
        address = json.loads(file.read_text())["address"]
        line = "-m", "dask", "worker", address, *local, "--no-nanny", "--nthreads", "1"
        yield address, [stack.enter_context(running(*line, **options)) for _ in range(2)]
