"""A workspace's deployment of the nightly flow, on a server that other workspaces may share."""

import os
import socket
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout
from prefect import serve
from prefect.client.orchestration import get_client
from prefect.client.schemas.responses import DeploymentResponse
from prefect.deployments.runner import EntrypointType, RunnerDeployment
from prefect.exceptions import InvalidNameError, ObjectNotFound
from prefect.schedules import Cron

from flows.nightly import nightly
from flows.server import Api
from pipeline.storage.lake.folders import Lake, safe_name
from schemas.errors import PatrankError, UsageError

_HOST_TAG, _ID_TAG = "patrank-host:", "patrank-workspace:"


def _workspace_tags(workspace: Path) -> list[str]:
    """Returns a tag for this machine and, if the workspace is on it, one for the workspace.

    Either tag tells equal paths on two machines apart. The workspace's tag survives a container's
    new host name, and the machine's tag survives a restore from backup.
    """
    lake = Lake.of(workspace)
    tags = [_HOST_TAG + socket.gethostname()]
    if lake.root.is_dir():
        path = lake.prefect / "workspace-id"
        if not path.exists():
            lake.prefect.mkdir(exist_ok=True)
            path.write_text(uuid.uuid4().hex[:12])
        tags.append(_ID_TAG + path.read_text())
    return tags


def _other_deployment(name: str, workspace: Path) -> DeploymentResponse | None:
    """Returns the server's deployment of that name, if it runs another workspace."""
    with get_client(sync_client=True) as client:
        try:
            existing = client.read_deployment_by_name(f"{nightly.name}/{name}")
        except ObjectNotFound:
            return None
    paths = (existing.parameters.get("workspace", "."), workspace)
    same_path = len({os.path.normcase(os.path.realpath(path)) for path in paths}) == 1
    existing_tags = {tag for tag in existing.tags if tag.startswith((_HOST_TAG, _ID_TAG))}
    same_place = not existing_tags or not existing_tags.isdisjoint(_workspace_tags(workspace))
    return None if same_path and same_place else existing


def _name_taken(other: DeploymentResponse, where_to_rename: str) -> UsageError:
    hosts = [tag.removeprefix(_HOST_TAG) for tag in other.tags if tag.startswith(_HOST_TAG)]
    place = " on ".join([str(other.parameters.get("workspace", ".")), *hosts])
    return UsageError(
        f"The server's deployment '{other.name}' runs another workspace, {place}. Give this one "
        f"another name {where_to_rename}. If it is this workspace, moved, first run: prefect "
        f'deployment delete "{nightly.name}/{other.name}"'
    )


def claim(name: str, workspace: str = ".") -> dict[str, list[str]]:
    """Refuses a name that another workspace has, as a step of prefect.yaml. Returns the tags."""
    if other := _other_deployment(name, Path(workspace)):
        raise _name_taken(other, "in prefect.yaml")
    return {"tags": _workspace_tags(Path(workspace))}


def scheduled(
    workspace: Path, name: str, cron: str, zone: str, scheduler: str | None
) -> RunnerDeployment:
    """Returns the deployment for `serve`, without asking a server. `zone` is an IANA name."""
    try:
        schedule = Cron(cron, timezone=zone)
    except ValueError:
        raise UsageError(
            f"'{cron}' is not a cron schedule. '0 2 * * *' is 02:00 every night."
        ) from None
    try:
        deployment = nightly.to_deployment(
            name=name,
            schedule=schedule,
            parameters={"workspace": str(workspace.absolute()), "scheduler": scheduler},
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
    except InvalidNameError as error:
        raise UsageError(f"--name: {error}") from None
    assert isinstance(deployment, RunnerDeployment)
    return deployment


@contextmanager
def served_once(workspace: Path, name: str) -> Iterator[None]:
    """Refuses a second `serve`, which would change the schedule and pause it on leaving."""
    lake = Lake.of(workspace)
    lake.prefect.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(lake.prefect / f"{safe_name(name)}.lock").acquire(timeout=0)
    except Timeout:
        raise PatrankError(
            f"Another `patrank serve` already runs '{name}' for {workspace.absolute()}. Stop it "
            "first, or add a second schedule with another --name and --port."
        ) from None
    with lock:
        yield


def claim_for_serving(deployment: RunnerDeployment, workspace: Path, api: Api) -> None:
    """Refuses the name if another workspace has it, and tags the deployment as this one's."""
    if other := _other_deployment(deployment.name, workspace):
        if api.is_shared:
            raise _name_taken(other, "with --name")
        # The database came with a moved or copied workspace, so its runs name the old path.
        with get_client(sync_client=True) as client:
            client.delete_deployment(other.id)
    deployment.tags = _workspace_tags(workspace)


def serve_until_stopped(deployment: RunnerDeployment) -> None:
    """Runs the deployment on its schedule, one run at a time, until the process is interrupted."""
    # Keep Prefect out of /tmp/runner_storage, where only the user who made it can write.
    previous = tempfile.tempdir
    with tempfile.TemporaryDirectory(prefix="patrank-", ignore_cleanup_errors=True) as folder:
        tempfile.tempdir = folder
        try:
            serve(deployment, limit=1, print_starting_message=False)
        finally:
            tempfile.tempdir = previous
