"""`sojourn serve` in the background."""

import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from support import clean_environment

NEVER = "--cron", "0 6 1 1 *"


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.3)
    return found


def processes_of(folder):
    """The /proc folder of each process whose working folder is in it."""
    links = Path("/proc").glob("[0-9]*/cwd")
    return [link.parent for link in links if os.path.realpath(link).startswith(str(folder.root))]


@contextmanager
def serving(folder, *options, **environment):
    """Gives its process, the variables that lead to its server, and a reader of its output."""
    line = [sys.executable, "-m", "sojourn", "serve", "--port", "0", *options, "-w", folder.root]
    output, password = folder.root / "output.txt", folder.root / ".sojourn/password"
    environment = clean_environment() | environment
    with output.open("w") as file:
        process = subprocess.Popen(
            line, env=environment, stdout=file, stderr=file, start_new_session=True
        )
    try:
        wait_for(lambda: "UI is at" in output.read_text() or process.poll() is not None)
        url = re.search(r"http://127\.0\.0\.1:\d+", output.read_text())[0]
        server = {"PREFECT_API_URL": f"{url}/api"}
        if password.exists():
            server["PREFECT_API_AUTH_STRING"] = password.read_text().strip()
        yield process, server, output.read_text
    finally:
        process.kill()
        process.wait()
