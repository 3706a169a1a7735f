"""Matches paths against globs, and finds the site that a file's path implies."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from fnmatch import translate
from functools import lru_cache
from pathlib import Path, PurePosixPath

from pipeline.readers.logs.dates import is_month_name, month_named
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
_NAMED_MONTHS = [
    re.compile(rf"(?<![^\W_])(?:{form})(?![^\W_])")
    for form in (
        rf"(?P<month>[^\W\d_]+)(?:[\s_.-]\d\d?,|\sde)?[\s_.-]*{_YEAR}",
        rf"{_YEAR}[\s_.-]*(?P<month>[^\W\d_]+)",
    )
]
_COPY = re.compile(r"(?i)(?:\s*\(\d+\)|[\s_-]+(?:copy|copia|cópia|copie|kopie)(?: \d+)?)+$")
_EXTENSIONS = re.compile(
    r"(?i)(?:\.(?:csv|tsv|dat|txt|log|gz|bz2|xz|zip|tar|tgz|tbz2?|txz|xls[xmb]?|ods|parquet|pq"
    r"|jsonl?|ndjson|lp|z?rxp|zrx|html?|xml))+$"
)
_SEPARATORS = " _-."
_LONGEST_MONTH_DAYS = 35
"""A month's export may overlap its neighbours by a few days."""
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


def _unmarked(name: str) -> str:
    return re.sub(r"([\s_.-])[\s_.-]+", r"\1", name.replace(WHEN, "")).strip(_SEPARATORS)


def _mark_whole_dates(name: str) -> str:
    """Returns a name with `WHEN` in place of each date that gives both a year and a part of it."""

    def mark(match: re.Match[str]) -> str:
        month = match.groupdict().get("month")
        return WHEN if month is None or is_month_name(month) else match[0]

    for pattern in (*_DATES, *_NAMED_MONTHS):
        if (marked := pattern.sub(mark, name)) != name:
            return re.sub(r"\0[\s_-]*(?:to|a|al|bis|au)?[\s_-]*\0", WHEN, marked)
    return name


def mark_folders(folders: Iterable[str]) -> list[str]:
    """Returns the levels of a folder's path with `WHEN` in place of each whole date.

    A date may also fill whole levels, as in `2025`, `202505`, `2025/May` and `2025/05/12`.
    """
    marked = []
    open_levels = 0  # of the month and the day, after a level that began a date
    for name in folders:
        words = re.findall(r"[^\W_]+", name)
        if open_levels and all(re.fullmatch(r"\d\d?", w) or is_month_name(w) for w in words):
            name, open_levels = WHEN, open_levels - 1
        elif re.fullmatch(rf"{_YEAR}(?:[-_.]?{_MONTH})?", name):
            name, open_levels = WHEN, 2 if len(name) == len("2025") else 1
        else:
            name, open_levels = _mark_whole_dates(name), 0
        marked.append(name)
    return marked


def mark_dates(stem: str, span_ms: tuple[int, int]) -> str:
    """Returns a file's name with `WHEN` in place of each date.

    In a name without a whole date, a year counts as one if the readings lie in it. So does a
    month's name at the end, if the file holds little else than that month.
    """
    if (marked := _mark_whole_dates(stem)) != stem:
        return marked
    first, last = (datetime.fromtimestamp(ms / 1000, UTC) for ms in span_ms)
    months = range(first.year * 12 + first.month - 2, last.year * 12 + last.month + 1)
    stamps = {str(m // 12) for m in months} | {f"{m // 12}{m % 12 + 1:02}" for m in months}
    named = {m % 12 + 1 for m in months} if (last - first).days <= _LONGEST_MONTH_DAYS else set()

    def mark_if_date(match: re.Match[str]) -> str:
        is_month = is_month_name(match[0]) and not less_quantities(stem[match.end() :])
        is_date = match[0] in stamps or (is_month and month_named(match[0]) in named)
        return WHEN if is_date else match[0]

    return re.sub(r"(?<![^\W_])(?:\d+|[^\W\d_]{3,})(?![^\W_])", mark_if_date, stem)


def split_name(name: str) -> tuple[str, str]:
    """Splits a file's name into its stem, without a mark such as "copy", and its extensions."""
    stem = _EXTENSIONS.sub("", name)
    return _COPY.sub("", stem), name[len(stem) :]


def folder_of(path: str) -> str:
    """Returns a path's folder without dates: `north/2025/05` and `north 2025-05` are `north`."""
    folders = mark_folders(PurePosixPath(clean(path)).parts[:-1])
    return "/".join(filter(None, map(_unmarked, folders)))


def unlikely_year(path: str, span_ms: tuple[int, int]) -> str | None:
    """Returns the path up to a level that is taken for a year, but is far from the readings."""
    first, last = (datetime.fromtimestamp(ms / 1000, UTC).year for ms in span_ms)
    for level in re.finditer(rf"(?<![^/])({_YEAR})(?:{_MONTH})?(?=/)", path):
        if not first - 1 <= int(level[1]) <= last + 1:
            return path[: level.end()]
    return None


def site_name(path: str, part: str, span_ms: tuple[int, int], partial: bool) -> str:
    """Returns the site that a path implies: its folder, or else its file's name without dates.

    A `partial` file holds only some of a site's signals; its name also loses the words that say
    which, so that `prv1_flow.csv` and `prv1_pressure.csv` meet.
    """
    if folder := folder_of(path) or folder_of(part):
        return folder
    for candidate in filter(None, (part, path)):
        name = _unmarked(mark_dates(split_name(PurePosixPath(clean(candidate)).name)[0], span_ms))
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
