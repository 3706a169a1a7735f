"""Recognises storage paths such as `done/`, which say nothing about a file's site."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import PurePosixPath

from pipeline.ingest.file_histories import placed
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
        self._site_folders: set[str] = set()
        self._unclear: set[str] = set()
        self._origins: dict[str, set[str]] = defaultdict(set)
        for drop in drops:
            folder, origin = parent_folder(drop.location), parent_folder(drop.path)
            if drop.move_status == "unclear":
                self._unclear.add(folder)
            elif drop.move_status == "kept" and folder != origin:
                self._origins[folder].add(origin)
            elif drop.move_status in ("", "own"):
                self._site_folders.add(folder)

    def _has_own_glob(self, location: str, path: str) -> bool:
        return any(matches(location, (g,)) and not matches(path, (g,)) for g in self._globs)

    def _is_valves(self, folder: str) -> bool:
        return not folder or folder in self._site_folders or tag_key(folder) in self._sites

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
        return location if self._has_own_glob(location, bare) else bare

    def is_put_away(self, location: str, path: str) -> bool:
        """Returns whether a move from `path` to `location` clearly only stores the file."""
        bare = self.without_storage(location, path)
        folder, bare_folder, old_folder = map(parent_folder, (location, bare, path))
        if bare == location:
            stores_files = folder in self._origins and not self._is_valves(folder)
            return stores_files and not self._has_own_glob(location, path)
        if folder != bare_folder and folder in self._site_folders - self._origins.keys():
            return False
        undated = "/".join(p for p in bare_folder.split("/") if _words(p) or p in old_folder)
        return not undated or f"{old_folder}/".startswith(f"{undated}/")

    def place_new_file(self, drop: Drop) -> Drop:
        """Returns a drop with new content. Among moved files, it may have been put away unseen."""
        folder, bare = parent_folder(drop.path), self.without_storage(drop.path)
        if parent_folder(bare) in self._origins.get(folder, ()):
            return placed(drop, bare, drop.path, move_status="kept")
        is_among_moved = folder in self._origins or folder in self._unclear
        is_stray = is_among_moved and not self._is_valves(folder)
        return replace(drop, move_status="stray" if is_stray else "")
