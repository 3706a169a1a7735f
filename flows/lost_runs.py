"""Runs that died together with the workspace's own server, as in a power cut."""

from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter
from prefect.states import Crashed

from pipeline.storage.lake.folders import Lake


def close_lost_runs(lake: Lake) -> None:
    """Marks lost runs as crashed. Prefect would show them as running, and never delete them."""
    is_nightly = FlowFilter.model_validate({"name": {"any_": ["patrank-nightly"]}})
    is_running = FlowRunFilter.model_validate({"state": {"type": {"any_": ["RUNNING"]}}})
    with get_client(sync_client=True) as client:
        running = client.read_flow_runs(flow_filter=is_nightly, flow_run_filter=is_running)
        if running and not lake.is_locked():  # a live run holds the lock
            message = "The run was stopped together with Prefect's server. The warehouse is whole."
            for run in running:
                client.set_flow_run_state(run.id, Crashed(message=message), force=True)
