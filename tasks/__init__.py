"""The steps of a recalculation: ingest, validate, plan, calculate and publish.

Each step is a plain function. Only `prefect_tasks` imports Prefect, which takes seconds.
"""

import os

# Prefect reports usage to its makers unless these are set before it is imported. Child processes
# inherit them.
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
os.environ.setdefault("DO_NOT_TRACK", "1")
