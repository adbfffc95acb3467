"""`sojourn plan`."""

from pathlib import Path

from sojourn.cli.output import Format, command, print_json, print_rows, say, warn
from sojourn.tasks.ingest import ingest
from sojourn.tasks.plan import Step, make_plan

_REASONS_SHOWN = 8
_VERBS = {"calculate": "calculate", "reuse": "reuse an earlier result", "remove": "remove"}


def print_steps(steps: list[Step], form: Format) -> None:
    if form is Format.JSON:
        print_json([step._asdict() for step in steps])
    else:
        print_rows(Step._fields, [(s.study, s.action, "; ".join(s.reasons)) for s in steps], form)


def show_plan(workspace: Path, form: Format) -> None:
    ingested = ingest(workspace)
    plan = make_plan(ingested, thorough=False)
    warn(ingested.inputs.warnings)
    if form is not Format.TABLE:
        print_steps(plan.steps, form)
        return
    if plan.is_current:
        say(f"Nothing to do: version {plan.newest_version} is up to date.")
        return
    due = [step for step in plan.steps if step.action != "none"]
    for study, action, reasons in due:
        say(f"{study}: {_VERBS[action]}")
        for reason in reasons[:_REASONS_SHOWN]:
            say(f"  {reason}")
        if len(reasons) > _REASONS_SHOWN:
            say(f"  ... and {len(reasons) - _REASONS_SHOWN} more; --format json lists them all")
    if not due:
        say("No study needs recalculating, but other inputs have changed, such as a citation.")
    elif len(due) < len(plan.steps):
        say(f"Up to date: {len(plan.steps) - len(due)} of {len(plan.steps)} studies.")
    say(f"\nTo publish version {(plan.newest_version or 0) + 1}: {command('run', workspace)}")
