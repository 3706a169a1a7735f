"""The address of the server that `serve` runs, so that a manual run can report to it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from filelock import FileLock, Timeout

from pipeline.storage.lake.folders import Lake


def _lock(lake: Lake) -> FileLock:
    """Returns the lock that makes the address valid. Another server may get the port later."""
    return FileLock(lake.prefect / "address.lock")


@contextmanager
def announced(lake: Lake, url: str) -> Iterator[None]:
    """Publishes the URL during the block, unless another server of the workspace already has."""
    with ExitStack() as stack:
        with suppress(Timeout):
            stack.enter_context(_lock(lake).acquire(timeout=1))
            (lake.prefect / "address").write_text(url)
        yield


def announced_url(lake: Lake) -> str | None:
    """Returns the URL of the server that `serve` now runs for this workspace, or None."""
    with suppress(OSError):
        url = (lake.prefect / "address").read_text()
        try:
            with _lock(lake).acquire(timeout=0):
                return None
        except Timeout:
            return url
    return None
