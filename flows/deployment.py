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


def _own_tags(workspace: Path) -> list[str]:
    """One for this machine and, where the workspace is on it, one for the workspace.

    Either tells equal paths on two machines apart. It takes both to know a workspace again in a
    container with a new name, and after it was restored from a backup.
    """
    lake, tags = Lake.of(workspace), [_HOST_TAG + socket.gethostname()]
    if lake.root.is_dir():
        path = lake.prefect / "workspace-id"
        if not path.exists():
            lake.prefect.mkdir(exist_ok=True)
            path.write_text(uuid.uuid4().hex[:12])
        tags.append(_ID_TAG + path.read_text())
    return tags


def _anothers(name: str, workspace: Path) -> DeploymentResponse | None:
    """The server's deployment of that name, if it runs another workspace."""
    with get_client(sync_client=True) as client:
        try:
            found = client.read_deployment_by_name(f"{nightly.name}/{name}")
        except ObjectNotFound:
            return None
    paths = (found.parameters.get("workspace", "."), workspace)
    same_path = len({os.path.normcase(os.path.realpath(path)) for path in paths}) == 1
    theirs = {tag for tag in found.tags if tag.startswith((_HOST_TAG, _ID_TAG))}
    same_place = not theirs or not theirs.isdisjoint(_own_tags(workspace))
    return None if same_path and same_place else found


def _taken(found: DeploymentResponse, where_to_rename: str) -> UsageError:
    hosts = [tag.removeprefix(_HOST_TAG) for tag in found.tags if tag.startswith(_HOST_TAG)]
    place = " on ".join([str(found.parameters.get("workspace", ".")), *hosts])
    return UsageError(
        f"The server's deployment '{found.name}' runs another workspace, {place}. Give this one "
        f"another name {where_to_rename}. If it is this workspace, moved, first run: prefect "
        f'deployment delete "{nightly.name}/{found.name}"'
    )


def claim(name: str, workspace: str = ".") -> dict[str, list[str]]:
    """The step of prefect.yaml that refuses another workspace's name. Returns the tags to set."""
    if found := _anothers(name, Path(workspace)):
        raise _taken(found, "in prefect.yaml")
    return {"tags": _own_tags(Path(workspace))}


def scheduled(
    workspace: Path, name: str, cron: str, zone: str, scheduler: str | None
) -> RunnerDeployment:
    """The deployment that `serve` asks for; no server is needed yet. `zone` is an IANA name."""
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
    """A second `serve` of one deployment would change its schedule, and pause it on leaving."""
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
    if found := _anothers(deployment.name, workspace):
        if api.is_shared:
            raise _taken(found, "with --name")
        # The database came along with a moved or copied workspace; its runs name the old place.
        with get_client(sync_client=True) as client:
            client.delete_deployment(found.id)
    deployment.tags = _own_tags(workspace)


@contextmanager
def _own_temporary_folder() -> Iterator[None]:
    """Prefect works in /tmp/runner_storage, which only the first user to make it can write in."""
    shared = tempfile.tempdir
    with tempfile.TemporaryDirectory(prefix="patrank-", ignore_cleanup_errors=True) as own:
        tempfile.tempdir = own
        try:
            yield
        finally:
            tempfile.tempdir = shared


def serve_until_stopped(deployment: RunnerDeployment) -> None:
    with _own_temporary_folder():
        serve(deployment, limit=1, print_starting_message=False)
