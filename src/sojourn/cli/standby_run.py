"""One run in the standby, whose output, progress and errors go to the command that asked."""

import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from threading import Event, Lock, Thread

from sojourn.cli.commands.run import run_workspace
from sojourn.cli.output import Format
from sojourn.cli.standby_link import ERRORS, POLL_SECONDS, Channel, RunRequest, send
from sojourn.cli.up_to_date import answer_if_untouched
from sojourn.model.errors import InputError
from sojourn.tasks.progress import watching

Teller = Callable[..., None]


class RelayedStream(io.StringIO):
    """Stands for the command's standard output or error."""

    encoding = "utf-8"

    def __init__(self, tell: Teller, name: str, encoding: str, is_terminal: bool) -> None:
        super().__init__()
        self._tell, self._name, self._is_terminal = tell, name, is_terminal
        self.encoding = encoding

    def isatty(self) -> bool:
        return self._is_terminal

    def flush(self) -> None:
        if text := self.getvalue():
            self.seek(0)
            self.truncate()
            self._tell("write", self._name, text)


def carry_out(request: RunRequest, channel: Channel, stop: Callable[[], None]) -> bool:
    """Calls `stop` if the command is interrupted or killed. False after an unforeseen error."""
    sending = Lock()

    def tell(*message: object) -> None:
        with sending, suppress(OSError):  # the command has gone, and `stop` is being called
            send(channel, *message)

    @contextmanager
    def shown(verbose: bool) -> Iterator[None]:
        tell("flow began")
        try:
            with watching(lambda *progress: tell("progress", *progress)):
                yield
        finally:
            tell("flow ended")

    workspace, form, strict = Path(request.workspace), Format(request.form), request.strict
    tell("taken")
    try:
        with _stopped_by(channel, stop), _as_the_command(request, tell):
            if not answer_if_untouched(workspace, form, strict, needs_report=True):
                run_workspace(workspace, request.message, form, False, None, strict, shown)
    except Exception as error:
        name = next((kind.__name__ for kind in ERRORS if isinstance(error, kind)), "")
        is_input = isinstance(error, InputError)
        tell("failed", name, error.args if is_input else [str(error) or type(error).__name__])
        return is_input
    tell("done")
    return True


@contextmanager
def _stopped_by(channel: Channel, stop: Callable[[], None]) -> Iterator[None]:
    """The command says nothing more unless it is to stop, or has."""
    finished, turn = Event(), Lock()

    def watch() -> None:
        with suppress(OSError):
            while not (finished.is_set() or channel.poll(POLL_SECONDS)):
                pass
        with turn:
            if not finished.is_set():
                stop()

    Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        with turn:
            finished.set()


@contextmanager
def _as_the_command(request: RunRequest, tell: Teller) -> Iterator[None]:
    """So that paths, and the commands that are suggested, read as they would there."""
    out, errors = (
        RelayedStream(tell, name, *request.streams[name]) for name in ("stdout", "stderr")
    )
    sys.argv[0], os.environ["PATH"] = request.program, request.search_path
    try:
        with chdir(request.folder), redirect_stdout(out), redirect_stderr(errors):
            yield
    finally:
        out.flush()
        errors.flush()
