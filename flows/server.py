"""The Prefect API that a command talks to: the user's own, or one started here on loopback.

Prefect's own temporary server gives up after 20 s on a cold start, prints to the terminal and
outlives a killed parent, so patrank starts the same application itself.
"""

import http.client
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from schemas.errors import PatrankError

_START_LIMIT_S = 300
_HOST = "127.0.0.1"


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


def _answers(port: int) -> bool:
    try:
        with closing(http.client.HTTPConnection(_HOST, port, timeout=5)) as connection:
            connection.request("GET", "/api/health")
            return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False


@contextmanager
def prefect_api(log: Path, port: int | None = None) -> Iterator[str]:
    """Yields the API's address. With a `port` the server can schedule, and has its web pages."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

    if configured := get_current_settings().api.url:
        _require_answer(configured)
        yield configured
        return
    _bypass_proxies()
    kind, port = "temporary" if port is None else "lasting", _free_port(port or 0)
    url = f"http://{_HOST}:{port}/api"
    own = {"PREFECT_UI_ENABLED": "0"} if kind == "temporary" else {"PREFECT_UI_API_URL": url}
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("wb") as output:
        process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                str(Path(__file__).with_name("server_process.py")),
                str(port),
                kind,
            ],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=own | dict(os.environ),
            start_new_session=True,  # so that Ctrl-C reaches the run first, which still needs it
        )
    try:
        deadline = time.monotonic() + _START_LIMIT_S
        while not _answers(port):
            if process.poll() is not None or time.monotonic() > deadline:
                raise PatrankError(
                    f"Prefect's server did not start; see {log}. `patrank run --direct` needs none."
                )
            time.sleep(0.1)
        with temporary_settings({PREFECT_API_URL: url}):
            try:
                yield url
            finally:
                APILogWorker.drain_all()
                EventsWorker.drain_all()
    finally:
        try:
            process.communicate(timeout=15)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _require_answer(url: str) -> None:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise PatrankError(
                f"Your Prefect settings name the server {url}, which does not answer "
                f"({error}). Start "
                "it, unset PREFECT_API_URL, or use `patrank run --direct`."
            )
