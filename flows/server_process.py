"""A loopback Prefect server that ends with its parent, however that ends. Run as a script."""

import os
import sys
import threading
import time

_GRACE_S = 5


def main(port: int, temporary: bool) -> None:
    stopping: list[object] = []

    def watch() -> None:
        os.read(0, 1)  # returns when the parent closes the pipe, or dies
        for server in stopping:
            server.should_exit = True  # type: ignore[attr-defined]
        time.sleep(_GRACE_S if stopping else 0)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=temporary, final=True)
    server = uvicorn.Server(uvicorn.Config(app, host="127.0.0.1", port=port, log_level="warning"))
    stopping.append(server)
    server.run()
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "temporary")
