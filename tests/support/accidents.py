"""Publishing in a process of its own, which meets with an accident."""

import multiprocessing
import os
import resource
import signal
import sys
import threading
from itertools import count
from pkgutil import resolve_name

# Each process is forked from one that has made the slow imports, and has opened nothing.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(
    ["pyarrow.dataset", "pytest", "scipy.linalg", "sojourn.tasks.publish"]
)


def kill_after(stage):
    """`stage` is the full name of a function, such as "pathlib.Path.chmod"."""
    owner_name, name = stage.rsplit(".", 1)
    owner = resolve_name(owner_name)
    real = getattr(owner, name)

    def fatal(*arguments):
        real(*arguments)
        os.kill(os.getpid(), signal.SIGKILL)

    setattr(owner, name, fatal)


def kill_while_migrating(seconds):
    """So long after the warehouse's copy starts to be migrated for publishing."""
    publishing = resolve_name("sojourn.warehouse.publishing")
    real = publishing.migrate

    def doomed(*arguments):
        threading.Timer(seconds, os.kill, [os.getpid(), signal.SIGKILL]).start()
        real(*arguments)

    publishing.migrate = doomed


def kill_before_change(number, folder):
    """Of the renames and deletions in the folder, from 1."""
    changes = count(1)

    def hear(event, arguments):
        is_change = event in ("os.rename", "os.remove", "os.rmdir")
        if is_change and str(arguments[0]).startswith(str(folder)) and next(changes) == number:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hear)


def limit_files_to(size):
    """The system refuses to let any file grow past a limit, as it does when a disk is full."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def publish_despite(folder, accident, *arguments):
    return act_despite(folder.publish, accident, *arguments)


def act_despite(action, accident, *arguments):
    """The process's exit code, and the message of any `OSError` that ended it."""
    errors = _PROCESSES.SimpleQueue()
    process = _PROCESSES.Process(target=_act, args=(action, accident, arguments, errors))
    process.daemon = True
    process.start()
    process.join(timeout=600)
    return process.exitcode, "" if errors.empty() else errors.get()


def _act(action, accident, arguments, errors):
    accident(*arguments)
    try:
        action()
    except OSError as error:
        errors.put(str(error))
