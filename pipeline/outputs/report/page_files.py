"""Writes pages to disk, and keeps the notice of a failed run on them up to date."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pipeline.outputs.report.failure_notice import failure_notice, with_notice
from pipeline.storage.lake.folders import Lake, rename

INDEX = "index.html"


def write_page(path: Path, page: bytes) -> Path:
    """Writes and then renames, so that no reader sees half a page. An equal file is left alone."""
    if path.is_file() and path.read_bytes() == page:
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        temporary.write_bytes(page)
        return rename(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def set_notice(path: Path, notice: str) -> None:
    """Sets the notice on a page, or takes it off if it is empty."""
    write_page(path, with_notice(path.read_bytes(), notice))


@contextmanager
def noting_failure(workspace: str | Path) -> Iterator[None]:
    """Sets or removes the notice on the lake's report, however the run inside ends.

    A page that cannot be written is passed over, so that the run's own outcome is never hidden.
    """
    try:
        yield
    finally:
        with suppress(Exception):
            folder = Lake.of(workspace).root / "report"
            notice = failure_notice(Lake.of(workspace))
            for path in [*folder.glob(INDEX), *folder.glob("site-*.html")]:
                with suppress(OSError):
                    set_notice(path, notice)
