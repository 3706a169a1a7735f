"""Matches paths against globs, and finds the site that a file's path implies."""

import re
from datetime import UTC, datetime
from fnmatch import translate
from functools import lru_cache
from pathlib import Path, PurePosixPath

from pipeline.readers.logs.dates import month_named
from pipeline.readers.logs.log_words import is_quantity_word
from pipeline.readers.tables.headings import clean, tokens
from schemas.settings import Settings

_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_CLOCK = r"(?:[T_ -]?[0-2]\d[-_.:h]?[0-5]\d(?:[-_.:]?[0-5]\d)?Z?)?"
_DATES = [
    re.compile(rf"(?<!\d)(?:{form})(?!\d)")
    for form in (
        rf"{_YEAR}([-_. ]?){_MONTH}\1{_DAY}{_CLOCK}",
        rf"{_DAY}([-_.]?){_DAY}\1{_YEAR}{_CLOCK}",
        rf"{_YEAR}(?:[-_.]{_MONTH}|[-_]?[QqHh][1-4]|[-_]?[Ww][0-5]\d)",
    )
]
_COPY = re.compile(r"(?i)(?:\s*\(\d+\)|[\s_-]+(?:copy|copia|cópia|copie|kopie)(?: \d+)?)+$")
_EXTENSIONS = re.compile(
    r"(?i)(?:\.(?:csv|tsv|dat|txt|log|gz|bz2|xz|zip|tar|tgz|tbz2?|txz|xls[xmb]?|ods|parquet|pq"
    r"|jsonl?|ndjson|lp|z?rxp|zrx|html?|xml))+$"
)
_SEPARATORS = " _-."
UNNAMED = "site"
WHEN = "\0"


def matches(path: str, globs: tuple[str, ...]) -> bool:
    """Returns whether any of the globs matches the path, ignoring case.

    `*` also matches `/`, and a glob without a folder may match the file's name alone.
    """
    path = _folded(path)
    for glob in globs:
        literal, pattern = _compiled(glob)
        if literal == path or pattern.match(path):
            return True
        if "/" not in literal and "/" in path and pattern.match(path.rpartition("/")[2]):
            return True
    return False


@lru_cache(maxsize=1 << 14)
def _folded(path: str) -> str:
    return clean(path).casefold()


@lru_cache(maxsize=1 << 14)
def _compiled(glob: str) -> tuple[str, re.Pattern[str]]:
    glob = _folded(glob).replace("\\", "/").removeprefix("./")
    forms = dict.fromkeys([glob, glob.replace("**/", ""), glob.rstrip("/") + "/*"])
    return glob, re.compile("|".join(map(translate, forms)))


def all_globs(settings: Settings) -> list[str]:
    """Returns the distinct globs of the sources and the sites."""
    globs = [glob for source in settings.sources for glob in source.files]
    globs += [glob for site in settings.sites.values() for glob in site.globs]
    return list(dict.fromkeys(globs))


def drop_name(path: Path, settings: Settings, base: Path, with_folder: bool = False) -> str:
    """Returns a file's path in the drop folder, or else as much of its path as a glob needs."""
    whole, drops = path.resolve(), (base / settings.drops).resolve()
    if whole.is_relative_to(drops):
        return whole.relative_to(drops).as_posix()
    globs = tuple(g for g in all_globs(settings) if "/" in g and not g.startswith("*"))
    for depth in range(2, len(whole.parts)):
        name = "/".join(whole.parts[-depth:])
        if matches(name, globs):
            return name
    return "/".join(whole.parts[-2:]) if with_folder else path.name


def _without_dates(name: str, span_ms: tuple[int, int]) -> str:
    name = mark_dates(name, span_ms).replace(WHEN, "")
    return re.sub(r"([\s_.-])[\s_.-]+", r"\1", name).strip(_SEPARATORS)


def mark_dates(name: str, span_ms: tuple[int, int]) -> str:
    """Returns a file's or a folder's name with `WHEN` in place of each date.

    A bare year or a month's name counts as a date only if the readings lie in it.
    """
    for pattern in _DATES:
        if pattern.search(name):
            name = re.sub(r"\0[\s_-]*(?:to|a|al|bis|au)?[\s_-]*\0", WHEN, pattern.sub(WHEN, name))
            break
    first, last = (datetime.fromtimestamp(ms / 1000, UTC) for ms in span_ms)
    months = range(first.year * 12 + first.month - 2, last.year * 12 + last.month + 1)
    stamps = {str(m // 12) for m in months} | {f"{m // 12}{m % 12 + 1:02}" for m in months}

    def mark_if_date(match: re.Match[str]) -> str:
        month = month_named(match[0]) if match[0].isalpha() else None
        dated = match[0] in stamps or (month and any(m % 12 + 1 == month for m in months))
        return WHEN if dated else match[0]

    return re.sub(r"(?<![^\W_])(?:\d+|[^\W\d_]{3,})(?![^\W_])", mark_if_date, name)


def split_name(name: str) -> tuple[str, str]:
    """Splits a file's name into its stem, without a mark such as "copy", and its extensions."""
    stem = _EXTENSIONS.sub("", name)
    return _COPY.sub("", stem), name[len(stem) :]


def folder_of(path: str, span_ms: tuple[int, int]) -> str:
    """Returns a path's folder without the levels that are dates: `north/2025/05` is `north`."""
    kept = []
    after_date = False
    for part in PurePosixPath(clean(path)).parts[:-1]:
        name = _without_dates(part, span_ms)
        after_date = not name or (after_date and part.isdigit() and len(part) <= 2)
        if not after_date:
            kept.append(name)
    return "/".join(kept)


def site_name(path: str, part: str, span_ms: tuple[int, int], partial: bool) -> str:
    """Returns the site that a path implies: its folder, or else its file's name without dates.

    A `partial` file holds only some of a site's signals; its name also loses the words that say
    which, so that `prv1_flow.csv` and `prv1_pressure.csv` meet.
    """
    if folder := folder_of(path, span_ms) or folder_of(part, span_ms):
        return folder
    for candidate in filter(None, (part, path)):
        name = _without_dates(split_name(PurePosixPath(clean(candidate)).name)[0], span_ms)
        if partial:
            name = less_quantities(name)
        if name:
            return name
    return UNNAMED


def less_quantities(name: str) -> str:
    """Returns a name without the words that say what is measured, such as "flow"."""
    return re.sub(r"[\s_.(-]*([^\W_]+)\)?", _unless_quantity, name).strip(_SEPARATORS)


def _unless_quantity(match: re.Match[str]) -> str:
    word = match[1]
    says_signal = word.isalpha() and len(word) > 1 and all(map(is_quantity_word, tokens(word)))
    return "" if says_signal else match[0]
