"""Runs in the background, and the batches that they keep."""

import subprocess
import sys
import time
from contextlib import contextmanager

from support import clean_environment


@contextmanager
def running(*line, **options):
    with subprocess.Popen([sys.executable, *line], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def run_in_background(folder, server, *words):
    line = "-m", "sojourn", "run", "-w", folder.root, *words
    return running(*line, env=clean_environment() | server, stderr=subprocess.PIPE, text=True)


def wait_for(condition, process):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert process.poll() is None, process.stderr and process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def kept(folder):
    return sorted((folder.root / ".sojourn/batches").glob("*/*.npz"))
