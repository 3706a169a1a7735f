"""Paths without their dates, and globs that match some files and their successors but no others."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from pipeline.ingest.path_names import WHEN, mark_dates, mark_folders, matches, split_name
from pipeline.onboarding.inspect import tag_words
from pipeline.onboarding.inspect.tag_names import likeliest_parse
from pipeline.readers.tables.headings import clean

_EXPORT_WORDS = tag_words.EXPORT_WORDS - tag_words.METER


class PathPattern(NamedTuple):
    """A file's path, in which `WHEN` stands for the parts that only say when it was written."""

    folder: str
    batch: str
    """The path without dates and serial numbers: `01-flow.csv` and `02-flow.csv` are one batch."""
    name: str
    """The path without dates."""
    extension: str


def pattern_of(location: str, span_ms: tuple[int, int]) -> PathPattern:
    """Returns the pattern of a file's path. `span_ms` is the period that its readings cover."""
    *folders, file = clean(location).split("/")
    stem, extension = split_name(file)
    *parts, last = mark_folders([*folders, stem])
    parts.append(last if last == WHEN else mark_dates(stem, span_ms))
    if stem + extension != file:  # the name of a copy
        extension = WHEN + extension
    batch = "/".join(map(_without_serial, parts))
    return PathPattern("/".join(parts[:-1]), batch, "/".join(parts), extension)


def _without_serial(name: str) -> str:
    def serial(match: re.Match[str]) -> str:
        before = re.findall(r"[^\W\d_]+", name[: match.start()].lower())
        if before and before[-1] in _EXPORT_WORDS:
            return WHEN
        rest = likeliest_parse(name.replace(match[0], " ")).stem
        return WHEN if len(match[0]) <= 2 and not rest and match.start() == 0 else match[0]

    return re.sub(r"\d+", serial, name)


def place_name(pattern: str) -> str:
    """Returns a pattern as a name, without extensions and the words that any export has."""

    def unless_generic(match: re.Match[str]) -> str:
        return "" if match[0].lower() in _EXPORT_WORDS else match[0]

    parts = [split_name(part)[0] for part in pattern.replace(WHEN, " ").split("/")]
    parts = [re.sub(r"[^\W\d_]+", unless_generic, part).strip(" _-.") for part in parts]
    return "/".join(filter(None, parts))


def _escaped(path: str) -> str:
    """Returns a glob for just this text, without `;` and `|`, which split a sites table's cell."""
    return re.sub(r"[\\;|]", "?", re.sub(r"[*?\[]", lambda match: f"[{match[0]}]", path))


def globs_for(pattern: str) -> list[str]:
    """Returns globs in which a wildcard stands for each `WHEN`, the widest first."""
    pattern = re.sub(rf"{WHEN}(?:[\s_./-]*{WHEN})+", WHEN, _escaped(pattern))
    return [pattern.replace(WHEN, wild) for wild in ("*", "[0-9]*", "[0-9][0-9][0-9][0-9]*")]


def covering(wanted: Iterable[tuple[str, Sequence[str]]], others: Collection[str]) -> list[str]:
    """Chooses for each path its first glob that matches none of the `others`, else the path."""
    chosen: list[str] = []
    refused: set[str] = set()
    for path, globs in wanted:
        if matches(path, tuple(chosen)):
            continue
        for glob in globs:
            if glob not in refused and matches(path, (glob,)):
                if not any(matches(other, (glob,)) for other in others):
                    chosen.append(glob)
                    break
                refused.add(glob)
        else:
            chosen.append(_escaped(path))
    return chosen
