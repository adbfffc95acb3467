"""What a run did, and the Prefect artifact that says so."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from prefect.artifacts import create_markdown_artifact

from sojourn.tasks.plan import Step
from sojourn.warehouse.publishing import Standing

_ITEMS_SHOWN = 50
_MARKUP = re.compile(r"[\\`*_\[\]<>|#!&~:]")


class Outcome(NamedTuple):
    version: int | None  # None if there was nothing to do
    steps: list[Step]
    files: list[str]  # those that differ from the version before
    warnings: list[str]

    @property
    def summary(self) -> str:
        return self.summary_with(None)

    def summary_with(self, standing: Standing | None) -> str:
        """With what became of any warehouse that had to wait for the file to be free."""
        if self.version is None:
            return standing.message if standing else "Nothing has changed."
        due = [step.study for step in self.steps if step.action != "none"]
        verb = "Calculated" if standing and standing.is_waiting else "Published"
        done = f"{verb} version {self.version}. Studies changed: {', '.join(due) or 'none'}."
        done = f"{done} {standing.message}" if standing else done
        return f"{done} There are warnings: see this run's artifact." if self.warnings else done


def _text(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", " ".join(text.split()))


def _listed(title: str, items: Sequence[str]) -> Iterable[str]:
    yield f"\n## {_text(title)}\n"
    yield from (f"- {_text(item)}" for item in items[:_ITEMS_SHOWN])
    if len(items) > _ITEMS_SHOWN:
        yield f"- and {len(items) - _ITEMS_SHOWN} more"


def outcome_note(outcome: Outcome, standing: Standing | None = None) -> str:
    lines = [_text(outcome.summary_with(standing))]
    lines += _listed("Files", outcome.files) if outcome.files else []
    for study, action, reasons in outcome.steps:
        lines += _listed(f"{study} ({action})", reasons) if action != "none" else []
    lines += _listed("Warnings", outcome.warnings) if outcome.warnings else []
    return "\n".join(lines)


def failure_note(error: Exception) -> str:
    reasons = _listed("Why", str(error).splitlines() or [type(error).__name__])
    return "\n".join(["Nothing was published. The last version stays in place.", *reasons])


def leave_note(markdown: str) -> None:
    create_markdown_artifact(markdown, key="sojourn-changes", description="What the run changed")
