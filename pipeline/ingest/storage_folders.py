"""Recognises storage paths such as `done/`, which say nothing about a file's site."""

import re
from collections.abc import Iterable
from pathlib import PurePosixPath

from pipeline.ingest.path_names import all_globs, matches
from pipeline.readers.tables.headings import tag_key, tokens
from pipeline.storage.lake.archive import Drop
from schemas.settings import Settings

_STORAGE_WORD = re.compile(
    r"done|old|older|previous|past|history|finished|completed?|processed|imported|loaded|uploaded"
    r"|ingested|handled|sent|backups?|bak|bkp|archives?|archived|trash"
    r"|fatt[io]|vecchi[eo]?|storico|archivio|archiviati|elaborat[io]|importat[io]|processat[io]"
    r"|hechos?|antiguos?|historicos?|archivo|archivados?|proces+ados?|importados?|respaldo"
    r"|feitos?|antigos?|arquivo|arquivados?|concluidos?"
    r"|faits?|anciens?|historique|traites?|importes?|termines?|sauvegardes?"
    r"|alt|archiv|ablage|erledigt|fertig|verarbeitet|importiert|sicherung"
)
_FILLER = {"already", "files", "data", "logs", "exports", "csv"}


def parent_folder(path: str) -> str:
    """Returns the folder of a path in the drop folder, which is empty at the top level."""
    return path.rpartition("/")[0]


def _words(text: str) -> set[str]:
    return {word for token in tokens(text) for word in re.findall(r"[^\W\d]+", token)}


def _means_storage(words: set[str]) -> bool:
    return bool(words := words - _FILLER) and all(map(_STORAGE_WORD.fullmatch, words))


class StorageFolders:
    """What the settings and the drops so far say about each folder of the drop folder."""

    def __init__(self, drops: Iterable[Drop], settings: Settings) -> None:
        self._globs = all_globs(settings)
        self._sites = {tag_key(site) for site in settings.sites}
        self.site_folders: set[str] = set()
        """The folders with drops that count where they lie."""
        self.origins: dict[str, set[str]] = {}
        """For each storage folder, the folders that its files still count under."""
        self.unclear_folders: set[str] = set()
        """The folders that files were moved to, for a reason that is not known."""
        for drop in drops:
            folder = parent_folder(drop.location)
            if drop.move_status == "unclear":
                self.unclear_folders.add(folder)
            elif drop.move_status == "kept":
                self.origins.setdefault(folder, set()).add(parent_folder(drop.path))
            elif drop.move_status in ("", "own") and not drop.is_copy:
                self.site_folders.add(folder)

    def has_own_glob(self, location: str, path: str) -> bool:
        """Returns whether a glob in the settings matches `location` but not `path`."""
        return any(matches(location, (g,)) and not matches(path, (g,)) for g in self._globs)

    def without_storage(self, location: str, path: str = "") -> str:
        """Returns the location of a file from `path` without the words that only mean storage.

        `north/done/a.csv` is `north/a.csv`, and so is `north/a_old.csv` if it was that before.
        """
        if tag_key(parent_folder(location)) in self._sites:
            return location
        *folders, name = location.split("/")
        old = PurePosixPath(path)
        known = _words(parent_folder(path))
        parts = [p for p in folders if p in old.parts[:-1] or not _means_storage(_words(p) - known)]
        if path and old.stem in name and _means_storage(_words(name) - _words(old.name)):
            name = old.name
        bare = "/".join([*parts, name])
        return location if bare != location and self.has_own_glob(location, bare) else bare

    def is_in_storage(self, location: str) -> bool:
        """Returns whether the location is in a folder that stores files and belongs to no valve."""
        folder = parent_folder(location)
        stores_files = self.origins.get(folder, set()) - {folder}
        if not folder or not stores_files or tag_key(folder) in self._sites:
            return False
        return folder not in self.site_folders or self.without_storage(location) != location

    def is_storage_move(self, location: str, path: str) -> bool:
        """Returns whether a move from `path` to `location` clearly only stores the file."""
        bare = self.without_storage(location, path)
        new_folder, bare_folder, old_folder = map(parent_folder, (location, bare, path))
        is_in_storage = self.is_in_storage(location)
        if new_folder != bare_folder and new_folder in self.site_folders and not is_in_storage:
            return False
        if bare == location:
            return is_in_storage and not self.has_own_glob(location, path)
        undated = "/".join(p for p in bare_folder.split("/") if _words(p) or p in old_folder)
        return not undated or f"{old_folder}/".startswith(f"{undated}/")
