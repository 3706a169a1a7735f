"""The ways to start the work: Prefect flows and the `patrank` command."""

import os

# Before anything imports Prefect: no telemetry, unless the user's environment asks for it.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
