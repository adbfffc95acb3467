"""When `sojourn serve` recalculates, and what it hears back from its scheduler."""

from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from sojourn.model.errors import InputError

DEFAULT_SECONDS = 60
STOP_SECONDS = 10  # for a run to record that it was cancelled
TICKS_KEPT = 20  # of those that only repeat an outcome
_EVENT_SECONDS = (60, 7 * 86_400)  # the least and the most
_LONGEST_SECONDS = 366 * 86_400


class RunSchedule(NamedTuple):
    every: float | None
    cron: str | None
    timezone: str
    settle_seconds: float
    dask: str | None
    strict: bool = False

    def check(self) -> None:
        if self.every is not None and self.cron is not None:
            raise InputError("--every and --cron are two schedules. Give one.")
        if self.every is not None and not 1 <= self.every <= _LONGEST_SECONDS:
            raise InputError(f"--every {self.every:g}: give from 1 second up to a year's worth.")
        try:
            ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f'--timezone "{self.timezone}" is unknown. Give one such as Europe/London.'
            ) from None

    @property
    def event_seconds(self) -> int:
        """How long the server keeps events. No cron schedule is quicker than the default."""
        least, most = _EVENT_SECONDS
        return round(min(max(TICKS_KEPT * (self.every or DEFAULT_SECONDS), least), most))

    def __str__(self) -> str:
        if self.cron:
            return f'on the schedule "{self.cron}" ({self.timezone})'
        return f"every {self.every or DEFAULT_SECONDS:g} seconds"


class News(NamedTuple):
    """One line from the scheduler: that it is ready, or how a run ended."""

    state: str
    message: str
