"""A loopback Prefect server that ends with its parent, however that ends. Run as a script."""

import gc
import logging
import os
import sys
import threading
import time
from collections.abc import Collection
from typing import Any
from urllib.parse import urlsplit

_GRACE_S = 5


def only_from(origins: Collection[str], app: Any) -> Any:
    """Wraps `app` to refuse requests whose origin or host is not among the `origins`.

    CORS only keeps a foreign page from reading the answer. It could still send a form, open a
    WebSocket, or point a name of its own at loopback.
    """
    if "*" in origins:
        return app
    hosts = {urlsplit(origin).hostname for origin in origins}

    async def guarded(scope: Any, receive: Any, send: Any) -> None:
        headers = {name: value.decode("latin-1") for name, value in scope.get("headers", ())}
        origin, host = headers.get(b"origin"), headers.get(b"host")
        if (origin is None or origin in origins) and (
            host is None or urlsplit(f"//{host}").hostname in hosts
        ):
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            advice = b"Not this server's origin. Add it to PREFECT_SERVER_CORS_ALLOWED_ORIGINS.\n"
            await send({"type": "http.response.start", "status": 403})
            await send({"type": "http.response.body", "body": advice})

    return guarded


async def _delete_old_runs() -> None:
    """Deletes old flow runs. Prefect does this every hour, but not in a temporary server."""
    try:
        from prefect.server.database import provide_database_interface
        from prefect.server.services import db_vacuum
        from prefect.settings import get_current_settings

        if "flow_runs" in get_current_settings().server.services.db_vacuum.enabled_vacuum_types:
            await db_vacuum.vacuum_old_flow_runs(db=provide_database_interface())
            await db_vacuum.vacuum_stale_artifact_collections(db=provide_database_interface())
    except Exception:
        logging.exception("Old flow runs could not be deleted")


def main(port: int, temporary: bool) -> None:
    """Serves Prefect's API on loopback until the parent closes standard input."""
    servers: list[Any] = []
    # On Windows, a thread that waits on standard input holds up the loading of libraries.
    parent = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def watch() -> None:
        os.read(parent, 1)  # returns when the parent closes the pipe, or dies
        for server in servers:
            server.should_exit = True
        time.sleep(_GRACE_S if servers else 0)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
    gc.set_threshold(100_000)  # collecting garbage less often makes the imports faster
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    class Server(uvicorn.Server):
        async def main_loop(self) -> None:
            if temporary:
                await _delete_old_runs()
            await super().main_loop()

    settings = get_current_settings().server
    pages = urlsplit(settings.ui.api_url or "")
    origins = {
        f"http://127.0.0.1:{port}",
        f"{pages.scheme}://{pages.netloc}",
        *map(str.strip, settings.api.cors_allowed_origins.split(",")),
    }
    app = only_from(origins, create_app(ephemeral=temporary, final=True))
    server = Server(uvicorn.Config(app, host="127.0.0.1", port=port, log_level="warning"))
    servers.append(server)
    server.run()
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "temporary")
