"""What the user has while the flow runs: its progress, and Ctrl-C."""

from collections.abc import Iterator
from contextlib import contextmanager

from sojourn.cli.interruption import interruptible
from sojourn.cli.progress_bars import progress_shown


@contextmanager
def flow_shown(verbose: bool) -> Iterator[None]:
    with interruptible(), progress_shown("Running the Prefect flow", bars=not verbose):
        yield
