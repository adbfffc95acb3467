"""`sojourn serve`."""

import re
import signal
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from sojourn.cli.interruption import STOP_SIGNALS
from sojourn.cli.output import say, warn
from sojourn.cli.standby_keeping import standby_kept
from sojourn.flows.password import password_file, password_warnings
from sojourn.flows.schedule import News, RunSchedule
from sojourn.flows.serve import serving

_LINES_SHOWN = 20


def _stop(*_: object) -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_DFL)  # the children end by themselves if this process dies
    say("Stopping.", aside=True)
    raise KeyboardInterrupt


def serve_workspace(
    workspace: Path, schedule: RunSchedule, port: int, verbose: bool, new_password: bool = False
) -> None:
    """Recalculate on a schedule, and print how each run ends, until a signal stops it."""
    for number in STOP_SIGNALS:
        signal.signal(number, _stop)
    root = workspace.resolve()
    with (
        suppress(KeyboardInterrupt),
        serving(root, schedule, port, verbose, new_password) as (server, news),
        standby_kept(root, server.home / "standby.log"),
    ):
        warn(password_warnings(root))
        say(f"Checking {root} {schedule}. Stop with Ctrl-C.")
        say(f"Prefect's UI is at {server.url}")
        if server.password:
            say(f"Its password is the line in {password_file(root)}")
        if verbose:
            say(f"The logs are in {server.home}")
        for run_news in news:
            say(f"{datetime.now():%Y-%m-%d %H:%M:%S}  {_line(run_news)}")
    say("Stopped.")


def _line(news: News) -> str:
    if news.state == "COMPLETED":
        return news.message
    lines = re.sub(r"^Flow run encountered an exception: \w+: ", "", news.message).splitlines()
    more = ["... `sojourn plan` lists them all."] if len(lines) > _LINES_SHOWN else []
    heading = f"The run {news.state.lower()}, and the last version stays in place."
    return "\n  ".join([heading, *lines[:_LINES_SHOWN], *more])
