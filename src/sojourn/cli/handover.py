"""Hands a run to the standby of `sojourn serve`, and shows what it does as if it were done here."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from multiprocessing import AuthenticationError, connection
from pathlib import Path
from typing import Any

from sojourn.cli.flow_display import flow_shown
from sojourn.cli.output import Format, say
from sojourn.cli.standby_link import (
    ERRORS,
    Channel,
    RunRequest,
    circumstances,
    receive,
    send,
    standby_file,
)
from sojourn.tasks import progress

_GREETING_SECONDS = 2


def run_by_standby(workspace: Path, message: str | None, form: Format, strict: bool) -> bool:
    """False if the run is still to do: there is no standby, or it is busy, or unlike this process.

    Otherwise it has printed what the run would, or raises what the run would.
    """
    if (channel := _reach(standby_file(workspace))) is None:
        return False
    streams = {"stdout": sys.stdout, "stderr": sys.stderr}
    request = RunRequest(
        str(workspace),
        message,
        form,
        strict,
        circumstances(),
        os.environ.get("PREFECT_API_URL"),
        str(Path.cwd()),
        sys.argv[0],
        os.environ.get("PATH", ""),
        {name: (each.encoding or "utf-8", each.isatty()) for name, each in streams.items()},
    )
    with closing(channel), ExitStack() as display:
        with suppress(OSError):  # it may have declined already
            send(channel, *request)
        try:
            if next(_messages(channel), None) != ["taken"]:
                return False
            if _follow(channel, display):
                return True
        except KeyboardInterrupt:
            with suppress(OSError):
                send(channel, "stop")
            for _ in _messages(channel):  # so that nothing is published after this has ended
                pass
            raise
    say("`sojourn serve` stopped working on this run, so it carries on here.", aside=True)
    return False


def _reach(file: Path) -> Channel | None:
    with (
        ExitStack() as opened,
        suppress(AssertionError, AuthenticationError, EOFError, OSError, TypeError, ValueError),
    ):
        if sys.platform != "win32" and file.stat().st_uid != os.geteuid():
            return None
        port, key = json.loads(file.read_bytes())
        channel = opened.enter_context(connection.Client(("127.0.0.1", port)))
        if channel.poll(_GREETING_SECONDS):  # after a crash, the port may be another program's
            connection.answer_challenge(channel, bytes.fromhex(key))
            connection.deliver_challenge(channel, bytes.fromhex(key))
            opened.pop_all()
            return channel
    return None


def _messages(channel: Channel) -> Iterator[list[Any]]:
    with suppress(EOFError, OSError):
        while True:
            yield receive(channel)


def _follow(channel: Channel, display: ExitStack) -> bool:
    """False if the standby ends before the run does."""
    for message in _messages(channel):
        match message:
            case ["write", name, text]:
                print(text, end="", file=getattr(sys, name), flush=True)
            case ["flow began"]:
                display.enter_context(flow_shown(verbose=False))
            case ["progress", work, done, total, unit]:
                progress.report(work, done, total, unit)
            case ["flow ended"]:
                display.close()
            case ["failed", name, arguments]:
                raise {kind.__name__: kind for kind in ERRORS}.get(name, RuntimeError)(*arguments)
            case ["done"]:
                return True
    return False
