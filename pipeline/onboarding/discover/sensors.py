"""Joins the channels of many files into one series for each sensor, and reads its name."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pipeline.ingest.path_names import WHEN, mark_dates, split_name
from pipeline.ingest.registers import only_rises
from pipeline.onboarding.discover.file_scan import Piece, Scan
from pipeline.onboarding.discover.hourly_means import Sketch, clash, joined
from pipeline.onboarding.inspect import tag_words
from pipeline.onboarding.inspect.tag_names import (
    Parse,
    Quantity,
    Side,
    best_parses,
    in_context,
    is_specific,
    parses,
    readings_of,
    said_by,
    words_of,
)
from pipeline.readers.tables.headings import clean, tag_key
from schemas.constants import MS_PER_HOUR
from schemas.errors import listing

_MOST_OF_A_VALVE = 5
"""Channels in a file."""


class Origin(NamedTuple):
    """A file's path at several grains. `WHEN` stands for what only says when."""

    folder: str
    batch: str
    """Less dates and serial numbers: `01-flow.csv` and `02-flow.csv` are one batch."""
    name: str
    """Less dates."""
    extension: str


@dataclass(eq=False)
class SensorSeries:
    pieces: list[Piece]
    origins: list[Origin]
    place: str
    """The part of its files' paths that names it; empty if its tag does."""
    doubt: str | None = None
    names_itself: bool = False
    """Whether its tag is this sensor's in whichever file it is."""
    parse: Parse = field(default=Parse(None, None, ()))

    @property
    def tag(self) -> str:
        return self.pieces[0].channel.tag

    @property
    def site(self) -> str | None:
        return self.pieces[0].channel.site

    @property
    def name(self) -> str:
        return " ".join(filter(None, (self.place, self.site, self.tag)))

    @property
    def label(self) -> str:
        """For a message."""
        where = f" of '{self.site}'" if self.site else ""
        return f"'{self.tag}'{where}" + f" in {self.pieces[0].location}" * bool(self.place)

    @cached_property
    def unit(self) -> str | None:
        """As its files state it."""
        return next((piece.channel.unit for piece in self.pieces if piece.channel.unit), None)

    @cached_property
    def sketch(self) -> Sketch:
        """In `unit`, if it has one."""
        return joined([p.sketch for p in self.pieces if p.channel.unit == self.unit])

    @cached_property
    def rises(self) -> bool:
        """Whether it is a running total, by its readings."""
        hour, value = self.sketch
        return 2 * sum(piece.only_rises for piece in self.pieces) > len(self.pieces) or only_rises(
            hour.astype(np.int64) * MS_PER_HOUR, value.astype(float)
        )


def origin_of(location: str, span_ms: tuple[int, int]) -> Origin:
    *folders, file = clean(location).split("/")
    stem, extension = split_name(file)
    is_copy = stem + extension != file
    parts, after_date = [], False
    for part in (*folders, stem):
        marked = WHEN if after_date and re.fullmatch(r"\d\d?", part) else mark_dates(part, span_ms)
        after_date = not marked.strip(f"{WHEN} _-.")
        parts.append(marked)
    extension = WHEN * is_copy + extension
    return Origin(
        "/".join(parts[:-1]), "/".join(map(_less_serial, parts)), "/".join(parts), extension
    )


def _less_serial(name: str) -> str:
    def serial(match: re.Match[str]) -> str:
        before = re.findall(r"[^\W\d_]+", name[: match.start()].lower())[-1:]
        if before and before[0] in tag_words.PACKAGING - tag_words.METER:
            return WHEN
        rest = parses(words_of(name.replace(match[0], " ")))[0].stem
        return WHEN if len(match[0]) <= 2 and not rest and match.start() == 0 else match[0]

    return re.sub(r"\d+", serial, name)


def _spoken(pattern: str) -> str:
    """A path's pattern as a name, less extensions and the words that any export has."""
    parts = [split_name(part)[0] for part in pattern.replace(WHEN, " ").split("/")]

    def unless_packaging(match: re.Match[str]) -> str:
        return "" if match[0].lower() in tag_words.PACKAGING - tag_words.METER else match[0]

    parts = [re.sub(r"[^\W\d_]+", unless_packaging, part).strip(" _-.") for part in parts]
    return "/".join(filter(None, parts))


_Held = tuple[Piece, Origin]


def _grouped(held: Iterable[_Held], key: Callable[[_Held], object]) -> list[list[_Held]]:
    groups = defaultdict(list)
    for each in held:
        groups[key(each)].append(each)
    return list(groups.values())


def _clashes(held: Sequence[_Held]) -> bool:
    by_unit = _grouped(held, lambda each: each[0].channel.unit)
    return any(clash([piece.sketch for piece, _ in own]) for own in by_unit)


def _series(held: Sequence[_Held], place: str, doubt: str | None = None) -> SensorSeries:
    return SensorSeries([piece for piece, _ in held], [origin for _, origin in held], place, doubt)


def _name_of(origin: Origin, grain: str) -> str:
    return tag_key(_spoken(getattr(origin, grain)))


def _by_path(held: list[_Held]) -> Iterator[SensorSeries]:
    """A tag that any valve may have is one series as far as its files' paths are alike."""
    for folder in _grouped(held, lambda each: _name_of(each[1], "folder")):
        batches = _grouped(folder, lambda each: _name_of(each[1], "batch"))
        names = [_spoken(batch[0][1].batch.rpartition("/")[2]) for batch in batches]
        readings = [parses(words_of(name))[0] for name in names]
        is_one_valves = len({each[:2] for each in readings}) == 1 and not _clashes(folder)
        if len(batches) > 1 and (place := _spoken(folder[0][1].folder)) and is_one_valves:
            differ = any(map(is_specific, names))
            doubt = f"the files {listing(names, 3)} may be different valves'" if differ else None
            said = " ".join(filter(None, readings[0][:2]))
            yield _series(folder, f"{place} {said}".strip(), doubt)
            continue
        for batch in batches:
            if not _clashes(batch):
                yield _series(batch, _spoken(batch[0][1].batch))
                continue
            for own in _grouped(batch, lambda each: tag_key(each[1].name)):
                doubt = None
                if _clashes(own):
                    files = listing(dict.fromkeys(piece.location for piece, _ in own), 3)
                    doubt = f"{files} give different values of '{own[0][0].channel.tag}' for the "
                    doubt += "same hours, so they may be different valves'"
                yield _series(own, _spoken(own[0][1].name) or own[0][1].name, doubt)


def _said_by_path(origin: Origin) -> tuple[Quantity | None, Side | None]:
    """What its name says; else what its folders do."""
    folder, _, name = origin.name.replace(WHEN, " ").rpartition("/")
    (quantity, side), above = said_by(name), said_by(folder)
    return quantity or above[0], side or above[1]


def find_series(scans: Sequence[Scan]) -> list[SensorSeries]:
    """One for each sensor that the files seem to hold, each with its name read."""
    held: list[_Held] = []
    for scan in scans:
        origins = {at: origin_of(at, scan.span_ms) for at in {p.location for p in scan.pieces}}
        held += [(piece, origins[piece.location]) for piece in scan.pieces]
    tags = _grouped(held, lambda h: (tag_key(h[0].channel.site or ""), tag_key(h[0].channel.tag)))
    clashing = [_clashes(own) for own in tags]
    # Two valves' outlets may read alike; that their files are two valves' shows in another tag.
    rivals = {
        frozenset(pair)
        for own, clashes in zip(tags, clashing, strict=True)
        if clashes
        for pair in pairwise(sorted({origin.name for _, origin in own}))
    }
    found: list[SensorSeries] = []
    sizes = Counter(piece.location for piece, _ in held)
    for own, clashes in zip(tags, clashing, strict=True):
        names = sorted({origin.name for _, origin in own})
        is_contested = clashes or any(frozenset(pair) in rivals for pair in pairwise(names))
        places = _other_places(own, sizes)
        are_valves = any(tag_words.VALVE & {*words_of(place)} for place in places)
        if is_contested or are_valves or not _names_itself(own):
            found += _by_path(own)
        else:
            doubt = f"the files {listing(places, 3)} may be different valves'" if places else None
            found.append(replace(_series(own, "", doubt), names_itself=True))
    _read_names(found)
    return found


def _other_places(held: Sequence[_Held], sizes: Counter[str]) -> list[str]:
    """The places that a tag's files are named after, if they are several, the tag names none of
    them, and each file is small enough to be one valve's."""
    if held[0][0].channel.site or any(sizes[p.location] > _MOST_OF_A_VALVE for p, _ in held):
        return []
    names = {_spoken(origin.batch) for origin in {origin for _, origin in held}}
    places = {parses(words_of(name))[0].key: name for name in sorted(names) if is_specific(name)}
    tag = parses(words_of(held[0][0].channel.tag))[0].key
    is_apart = len(places) > 1 and not any(tag in place or place in tag for place in places)
    return list(places.values()) if is_apart else []


def _names_itself(held: Sequence[_Held]) -> bool:
    """Whether a tag means one sensor in whichever file it is."""
    piece, origins = held[0][0], {origin for _, origin in held}
    if len({_said_by_path(origin)[0] for origin in origins} - {None}) > 1:
        return False
    if piece.channel.site or is_specific(piece.channel.tag):
        return True
    stem = parses(words_of(piece.channel.tag))[0].stem
    places = {parses(words_of(_spoken(origin.batch)))[0].key for origin in origins}
    is_numbered = any(len(word.text) > 1 and word.text.isdigit() for word in stem)
    return is_numbered and len(places) == 1


def _read_names(found: Sequence[SensorSeries]) -> None:
    """A file's name speaks for its tags only if none of them says what it is."""
    words = [words_of(series.tag) for series in found]
    spoken: dict[str, set[Quantity | None]] = defaultdict(set)
    for series, own in zip(found, words, strict=True):
        reading = next(iter(parses(own, series.unit)), None)
        if reading and (series.unit or said_by(series.tag)[0]):
            for piece in series.pieces:
                spoken[piece.location].add(reading.quantity)
    options = []
    for series, own in zip(found, words, strict=True):
        piece, whole = series.pieces[0], _path_words(series) + own
        quantity, side = said_by(piece.header or "")
        paths = {_said_by_path(origin) for origin in set(series.origins)} - {(None, None)}
        if len(paths) == 1:
            by_path, side_by_path = paths.pop()
            is_mixed = spoken[piece.location] - {by_path, "total", "drop"}
            quantity, side = quantity or (None if is_mixed else by_path), side or side_by_path
        options.append(in_context(readings_of(whole, series.unit), quantity, side))
    for series, parse in zip(found, best_parses(options), strict=True):
        series.parse = parse or Parse(None, None, ())


def _path_words(series: SensorSeries) -> tuple[str, ...]:
    return words_of(series.place) + words_of(series.site or "")
