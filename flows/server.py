"""The Prefect API that a command talks to: the user's own, or one started here on loopback.

Prefect's own temporary server gives up after 20 s on a cold start, prints to the terminal and
outlives a killed parent, so patrank starts the same application itself.
"""

import http.client
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from subprocess import Popen

from flows import server_database
from pipeline.storage.lake.folders import Lake
from schemas.errors import PatrankError

_START_LIMIT_S = 300
_WATCH_S = 1
_HOST = "127.0.0.1"
_LOG, _LOG_BYTES = "prefect-server.log", 1 << 20
_DATABASE = "PREFECT_SERVER_DATABASE_CONNECTION_URL"
_DATABASE_PARTS = ("PREFECT_SERVER_DATABASE_DRIVER", "PREFECT_SERVER_DATABASE_NAME")


@dataclass(frozen=True)
class Api:
    """A Prefect server that the client is connected to."""

    url: str
    is_shared: bool
    """Whether its database may hold other workspaces' deployments."""


def quieten() -> None:
    """Keeps Prefect's log off the terminal, not off the server. Call before importing it."""
    if "PREFECT_LOGGING_LEVEL" not in os.environ:
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")


def _bypass_proxies() -> None:
    for name in ("NO_PROXY", "no_proxy"):
        known = os.environ.get(name) or os.environ.get(name.swapcase())
        os.environ[name] = ",".join(filter(None, [known, _HOST]))


def _free_port(wanted: int) -> int:
    with socket.socket() as probe:
        if os.name == "posix":
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((_HOST, wanted))
        except (OSError, OverflowError):
            raise PatrankError(
                f"Port {wanted} is in use. Choose another with --port, or set PREFECT_API_URL if a "
                "Prefect server is there."
            ) from None
        return int(probe.getsockname()[1])


def _is_healthy(port: int) -> bool:
    try:
        with closing(http.client.HTTPConnection(_HOST, port, timeout=5)) as connection:
            connection.request("GET", "/api/health")
            return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False


def _server_settings(lake: Lake, port: int, is_persistent: bool) -> dict[str, str]:
    """Returns the server's settings, except those that the user has given to Prefect."""
    from prefect.settings import get_current_settings

    given = get_current_settings().to_environment_variables(exclude_unset=True)
    defaults = {
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": f"http://{_HOST}:{port},http://localhost:{port}",
        "PREFECT_SERVER_UI_API_URL": f"http://{_HOST}:{port}/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(lake.prefect / "pages"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        # Prefect's record that the blocks are registered would outlive a deleted database.
        "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    }
    if not is_persistent:
        defaults["PREFECT_SERVER_UI_ENABLED"] = "false"
        defaults["PREFECT_SERVER_REGISTER_BLOCKS_ON_START"] = "false"
    if not given.keys() & {_DATABASE, *_DATABASE_PARTS}:  # never prune a user's database
        defaults[_DATABASE] = server_database.connection_url(lake)
        defaults["PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED"] = "events,flow_runs"
    return {name: value for name, value in defaults.items() if name not in given}


def _spawn(port: int, is_persistent: bool, settings: dict[str, str], log: Path) -> "Popen[bytes]":
    script = Path(__file__).with_name("server_process.py")
    mode = "persistent" if is_persistent else "temporary"
    if log.exists() and log.stat().st_size > _LOG_BYTES:
        log.write_bytes(b"")
    with log.open("ab") as output:
        return Popen(
            [sys.executable, "-P", str(script), str(port), mode],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=os.environ | settings,
            # Ctrl-C must reach only the run, which needs the server while it stops.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )


def _stop(process: "Popen[bytes]") -> None:
    try:
        process.communicate(timeout=15)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _wait_until_healthy(process: "Popen[bytes]", port: int, lake: Lake) -> None:
    deadline = time.monotonic() + _START_LIMIT_S
    while not _is_healthy(port):
        if process.poll() is not None or time.monotonic() > deadline:
            raise PatrankError(
                f"Prefect's server did not start; see {lake.root / _LOG}. If its database is "
                f"damaged, delete {lake.prefect}. `patrank run --direct` needs no server."
            )
        time.sleep(0.1)


@contextmanager
def _watched(process: "Popen[bytes]", on_death: Callable[[], None]) -> Iterator[None]:
    leaving = threading.Event()

    def watch() -> None:
        while not leaving.wait(_WATCH_S):
            if process.poll() is not None:
                on_death()
                return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        leaving.set()


@contextmanager
def _new_server(
    lake: Lake, port: int | None, on_death: Callable[[PatrankError], None] | None
) -> Iterator[Api]:
    from flows.lost_runs import close_lost_runs
    from flows.server_address import announced

    is_persistent = port is not None
    log = lake.root / _LOG
    died = PatrankError(f"Prefect's server has stopped; see {log}. The warehouse is whole.")
    port = _free_port(port or 0)
    settings = _server_settings(lake, port, is_persistent)
    api = Api(f"http://{_HOST}:{port}/api", is_shared=_DATABASE not in settings)
    lake.root.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        with ExitStack() as startup:
            if not api.is_shared:
                startup.enter_context(server_database.opening(lake))
            process = _spawn(port, is_persistent, settings, log)
            stack.callback(_stop, process)
            _wait_until_healthy(process, port, lake)
        stack.enter_context(_reporting_to(api.url))
        if not api.is_shared:
            close_lost_runs(lake)
        if is_persistent:
            stack.enter_context(announced(lake, api.url))
        if on_death:
            stack.enter_context(_watched(process, partial(on_death, died)))
        try:
            yield api
        except Exception as error:
            if process.poll() is None:
                raise
            raise died from error


@contextmanager
def _reporting_to(url: str) -> Iterator[None]:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with temporary_settings({PREFECT_API_URL: url}):
        try:
            yield
        finally:
            APILogWorker.drain_all()
            EventsWorker.drain_all()


def _served_url(lake: Lake) -> str | None:
    """Returns the URL of the workspace's `serve`, if its server lets this user in."""
    from prefect.client.orchestration import get_client
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from flows.server_address import announced_url

    if url := announced_url(lake):
        with (
            suppress(Exception),
            temporary_settings({PREFECT_API_URL: url}),
            get_client(sync_client=True) as client,
        ):
            client.hello()
            return url
    return None


@contextmanager
def _running_server(url: str) -> Iterator[Api]:
    with _reporting_to(url):
        _require_healthy(url)
        try:
            yield Api(url, is_shared=True)
        except PatrankError:
            raise
        except Exception as error:
            _require_healthy(url, error)
            raise


def prefect_api(
    lake: Lake, port: int | None = None, on_death: Callable[[PatrankError], None] | None = None
) -> AbstractContextManager[Api]:
    """Connects Prefect's client to the configured server, else to `serve`'s, else to a new one.

    With a `port`, a new server can schedule and has web pages. If it dies, `on_death` is called on
    another thread.
    """
    from prefect.settings import get_current_settings

    if configured := get_current_settings().api.url:
        return _running_server(configured)
    _bypass_proxies()
    if port is None and (served := _served_url(lake)):
        return _running_server(served)
    return _new_server(lake, port, on_death)


def _require_healthy(url: str, cause: Exception | None = None) -> None:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise PatrankError(
                f"The Prefect server {url} does not answer ({error}). Start it, unset "
                "PREFECT_API_URL, or use `patrank run --direct`."
            ) from cause
