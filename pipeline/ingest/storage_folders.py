"""Paths that say a file was put away, and nothing about whose it is."""

import re
from collections.abc import Iterable, Iterator
from pathlib import PurePosixPath

from pipeline.ingest.path_names import matches
from pipeline.readers.tables.headings import tag_key, tokens
from pipeline.storage.lake.archive import Drop
from schemas.settings import Settings

_PUT_AWAY = re.compile(
    r"done|old|older|previous|past|history|finished|completed?|processed|imported|loaded|uploaded"
    r"|ingested|handled|sent|backups?|bak|bkp|archives?|archived|trash"
    r"|fatt[io]|vecchi[eo]?|storico|archivio|archiviati|elaborat[io]|importat[io]|processat[io]"
    r"|hechos?|antiguos?|historicos?|archivo|archivados?|proces+ados?|importados?|respaldo"
    r"|feitos?|antigos?|arquivo|arquivados?|concluidos?"
    r"|faits?|anciens?|historique|traites?|importes?|termines?|sauvegardes?"
    r"|alt|archiv|ablage|erledigt|fertig|verarbeitet|importiert|sicherung"
)
_FILLER = {"already", "files", "data", "logs", "exports", "csv"}


def folder(path: str) -> str:
    return path.rpartition("/")[0]


def _words(text: str) -> set[str]:
    return {word for token in tokens(text) for word in re.findall(r"[^\W\d]+", token)}


def _says_put_away(words: set[str]) -> bool:
    return bool(words := words - _FILLER) and all(map(_PUT_AWAY.fullmatch, words))


def _globs(settings: Settings) -> Iterator[str]:
    yield from (glob for source in settings.sources for glob in source.files)
    yield from (glob for site in settings.sites.values() for glob in site.globs)


class StorageFolders:
    """What the settings and the drops so far say of the drop folder's folders."""

    def __init__(self, drops: Iterable[Drop], settings: Settings) -> None:
        self._globs = list(dict.fromkeys(_globs(settings)))
        self._sites = {tag_key(site) for site in settings.sites}
        self.homes: set[str] = set()
        """Folders with drops that count there."""
        self.origins: dict[str, set[str]] = {}
        """For each folder, those by which the files that were put away in it count."""
        self.in_question: set[str] = set()
        """Folders that files were moved to, for a reason that is not known."""
        for drop in drops:
            here = folder(drop.location)
            if drop.standing == "unclear":
                self.in_question.add(here)
            elif drop.standing == "kept":
                self.origins.setdefault(here, set()).add(folder(drop.path))
            elif drop.standing in ("", "own") and not drop.is_copy:
                self.homes.add(here)

    def is_singled_out(self, location: str, path: str) -> bool:
        """Whether a glob in the settings takes in the new place and not the old."""
        return any(matches(location, (g,)) and not matches(path, (g,)) for g in self._globs)

    def plain(self, location: str, path: str = "") -> str:
        """The location less what only says that the file from `path` was put away.

        `north/done/a.csv` is `north/a.csv`, and so is `north/a_old.csv` if it was that before.
        """
        if tag_key(folder(location)) in self._sites:
            return location
        *folders, name = location.split("/")
        old = PurePosixPath(path)
        before, parts = _words(folder(path)), []
        for part in folders:
            if part in old.parts[:-1] or not _says_put_away(_words(part) - before):
                parts.append(part)
        if path and old.stem in name and _says_put_away(_words(name) - _words(old.name)):
            name = old.name
        plain = "/".join([*parts, name])
        return location if plain != location and self.is_singled_out(location, plain) else plain

    def is_store(self, location: str) -> bool:
        """Whether it lies in a folder where files have been put away, and that is no valve's."""
        here = folder(location)
        if not here or not self.origins.get(here, set()) - {here} or tag_key(here) in self._sites:
            return False
        return here not in self.homes or self.plain(location) != location

    def is_put_away(self, location: str, path: str) -> bool:
        """Whether going from `path` to `location` plainly says nothing of the file's site."""
        plain = self.plain(location, path)
        here, there, before = folder(location), folder(plain), folder(path)
        if here != there and here in self.homes and not self.is_store(location):
            return False
        if plain == location:
            return self.is_store(location) and not self.is_singled_out(location, path)
        undated = "/".join(part for part in there.split("/") if _words(part) or part in before)
        return not undated or f"{before}/".startswith(f"{undated}/")
