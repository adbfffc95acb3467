"""Prefect flows: order, fan-out and retries."""

import sojourn.tasks  # noqa: F401  (turns Prefect's telemetry off before any flow imports it)
