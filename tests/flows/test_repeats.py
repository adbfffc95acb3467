"""An idle `serve` keeps only so many records."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from uuid import uuid4

import pytest

from sojourn.flows.schedule import RunSchedule
from support import ask
from support.serving import serving, wait_for


@pytest.mark.parametrize(
    ("every", "cron", "seconds"),
    [(None, None, 1200), (None, "* * * * *", 1200), (1, None, 60), (86_400, None, 7 * 86_400)],
)
def test_events_are_kept_for_twenty_intervals_within_limits(every, cron, seconds):
    assert RunSchedule(every, cron, "UTC", 0, None).event_seconds == seconds


def test_old_repeats_go_with_their_artifacts_and_old_events_go_too(served_before):
    served_before.publish()
    with serving(served_before, "--every", "3") as (_, server, _):
        (deployment,) = ask(server, "deployments/filter", {})
        now = datetime.now(UTC)

        def finished(tags):
            """As an earlier `serve` would have left it."""
            wanted = {"tags": tags, "state": {"type": "COMPLETED"}}
            run = ask(server, f"deployments/{deployment['id']}/create_flow_run", wanted)["id"]
            ask(server, "artifacts/", {"flow_run_id": run, "key": "sojourn-changes", "data": "x"})
            return run

        def count(ids):
            return ask(server, "flow_runs/count", {"flow_runs": {"id": {"any_": ids}}})

        def artifacts(ids):
            return ask(server, "artifacts/count", {"artifacts": {"flow_run_id": {"any_": ids}}})

        def old_events():
            wanted = {"event": {"name": ["old"]}, "occurred": {"since": str(now - timedelta(1))}}
            return ask(server, "events/filter", {"filter": wanted})["total"]

        occurred = str(datetime.now(UTC) - timedelta(seconds=25))
        event = {"event": "old", "resource": {"prefect.resource.id": "x"}, "occurred": occurred}
        with suppress(ValueError):  # the answer is empty
            ask(server, "events", [event | {"id": str(uuid4())}])
        wait_for(old_events, 30)
        asked_for, repeats = finished([]), [finished(["repeat"]) for _ in range(25)]
        wait_for(lambda: count(repeats[:5]) == 0)
        wait_for(lambda: artifacts(repeats[:5]) == old_events() == 0)
        assert count([asked_for]) == artifacts([asked_for]) == 1
        assert count(repeats[-1:]) == 1
