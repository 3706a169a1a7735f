"""Lists the files of a drop folder."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from pipeline.readers.tables.containers import is_clutter
from schemas.settings import Settings


def own_files(settings: Settings, base: Path) -> frozenset[Path]:
    """Returns the lake and the files that the settings name, which are never taken for logs."""
    names = [name for entry in settings.catalogues for name in (entry.file, entry.curves)]
    names += [settings.economics_of(site).price_file for site in ("", *settings.sites)]
    names += [settings.sites_table, "data_lake"]
    return frozenset((base / name).resolve() for name in names if name)


def by_arrival(files: Iterable[tuple[str, Path]]) -> list[tuple[str, Path]]:
    """Sorts files by the time of their last change, and then by name."""
    return sorted(files, key=lambda f: (f[1].stat().st_mtime_ns if f[1].exists() else 0, f[0]))


def walk(folder: Path, skip: frozenset[Path] = frozenset()) -> Iterator[tuple[str, Path]]:
    """Yields the relative name and the path of every file under a folder."""
    visited = set()
    for parent, folders, names in os.walk(folder, followlinks=True, onerror=_raise):
        real = Path(parent).resolve()
        if real in visited or real in skip:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not is_clutter(name))
        current = Path(parent)
        skipped = {os.path.normcase(path.name) for path in skip if path.parent == real}
        prefix = "".join(f"{part}/" for part in current.relative_to(folder).parts)
        for name in sorted(names):
            if not is_clutter(name) and os.path.normcase(name) not in skipped:
                yield _printable(prefix + name), current / name


def _raise(error: OSError) -> None:
    raise error


def _printable(name: str) -> str:
    raw = os.fsencode(name)
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")
