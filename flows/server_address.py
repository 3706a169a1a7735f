"""Where `serve` has a workspace's own server, so that a run by hand can report to it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from filelock import FileLock, Timeout

from pipeline.storage.lake.folders import Lake


def _lock(lake: Lake) -> FileLock:
    """The address counts only while this is held: another server may have the port later."""
    return FileLock(lake.prefect / "address.lock")


@contextmanager
def announced(lake: Lake, url: str) -> Iterator[None]:
    """Of several servers of a workspace, the first is the one that is announced."""
    with ExitStack() as stack:
        with suppress(Timeout):
            stack.enter_context(_lock(lake).acquire(timeout=1))
            (lake.prefect / "address").write_text(url)
        yield


def announced_url(lake: Lake) -> str | None:
    """The API of the server that `serve` runs for this workspace now, if it does."""
    with suppress(OSError):
        url = (lake.prefect / "address").read_text()
        try:
            with _lock(lake).acquire(timeout=0):
                return None
        except Timeout:
            return url
    return None
