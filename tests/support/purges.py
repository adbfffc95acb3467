"""A purge, and a way to kill it, that a process of its own can import."""

import os
import signal
import sys
from itertools import count

from sojourn import sql
from sojourn.cli.commands import purge as command
from sojourn.tasks.audit.purge_plan import PurgeRequest

OLD_RECORDS = PurgeRequest(records=True, before=2)


def purge(root, request=OLD_RECORDS):
    command.purge_workspace(root, request, None, dry_run=False, yes=True)


def kill_at_step(number):
    """Of the queries that it makes, and the files that it touches, once it has been agreed to."""
    steps, real = count(1), command._carry_out

    def step(*_):
        if next(steps) == number:
            os.kill(os.getpid(), signal.SIGKILL)

    def doomed(*arguments):
        text = sql.text
        sql.text = lambda name: step() or text(name)
        sys.addaudithook(lambda event, _: step() if event.startswith(("os.", "shutil.")) else None)
        real(*arguments)

    command._carry_out = doomed
