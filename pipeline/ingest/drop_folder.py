"""Lists the files of a drop folder."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pipeline.ingest.channel_mapping import toml_text
from pipeline.ingest.path_names import all_globs, matches
from pipeline.readers.tables.containers import is_clutter
from schemas.settings import Settings


@dataclass(frozen=True)
class FolderListing:
    """What a folder holds, by relative name."""

    files: dict[str, Path] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    refused: dict[str, str] = field(default_factory=dict)
    """The folders that cannot be listed, and why."""


def own_files(settings: Settings, base: Path) -> frozenset[Path]:
    """Returns the lake and the files that the settings name, which are never taken for logs."""
    names = [name for entry in settings.catalogues for name in (entry.file, entry.curves)]
    names += [settings.economics_of(site).price_file for site in ("", *settings.sites)]
    names += [settings.sites_table, "data_lake"]
    return frozenset((base / name).resolve() for name in names if name)


def by_arrival(files: Iterable[tuple[str, Path]]) -> list[tuple[str, Path]]:
    """Sorts files by the time of their last change, and then by name."""
    return sorted(files, key=lambda f: (_modified_ns(f[1]), f[0]))


def _modified_ns(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return 0


class _Entry(NamedTuple):
    """A file, or a folder that cannot be listed. Those that pass fewer links are sorted first."""

    is_link: bool
    linked_folders: int
    name: str
    path: Path
    real: Path
    error: str = ""


def list_files(folder: Path, skip: frozenset[Path], settings: Settings) -> FolderListing:
    """Lists every file under a folder once, under the name that passes the fewest links.

    A linked folder that a glob of the settings names comes before the folder that it points to.
    """
    listing, seen, ignore = FolderListing(), set(skip), settings.ignore
    globs = tuple(glob for glob in all_globs(settings) if "/" in glob and not glob.startswith("*"))
    entries = sorted(_walk(folder, "", (folder.resolve(),), 0, skip))
    if any(entry.linked_folders for entry in entries):
        entries.sort(key=lambda entry: (entry.is_link, not matches(entry.name, globs)))
    for *_, name, path, real, error in entries:
        spellings = [name, f"{name}/"] if error else [name]
        if ignored := [spelling for spelling in spellings if matches(spelling, ignore)]:
            listing.ignored.extend(ignored)
        elif error:
            listing.refused[name] = (
                f"this folder cannot be opened ({error}). Give patrank the right to read it, or "
                f"leave it out with ignore = [{toml_text(name)}] in the settings"
            )
        elif real not in seen:
            seen.add(real)
            listing.files[name] = path
    return listing


def _walk(
    folder: Path, prefix: str, parents: tuple[Path, ...], links: int, skip: frozenset[Path]
) -> Iterator[_Entry]:
    """Yields what lies under a folder. `parents` are the real folders on the way, with this one."""
    with os.scandir(folder) as scan:
        entries = [entry for entry in scan if not is_clutter(entry.name)]
    for entry in entries:
        name, path = prefix + _printable(entry.name), folder / entry.name
        is_link = is_folder = False
        with suppress(OSError):  # It is then refused as a file that cannot be opened.
            is_link = entry.is_symlink()
            is_folder = entry.is_dir()
        real = Path(os.path.realpath(path)) if is_link else parents[-1] / entry.name
        if not is_folder:
            yield _Entry(is_link, links, name, path, real)
        elif real not in skip and not any(parent.is_relative_to(real) for parent in parents):
            try:
                yield from _walk(path, f"{name}/", (*parents, real), links + is_link, skip)
            except OSError as error:
                yield _Entry(is_link, links, name, path, real, error.strerror or str(error))


def _printable(name: str) -> str:
    raw = os.fsencode(name)
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")
