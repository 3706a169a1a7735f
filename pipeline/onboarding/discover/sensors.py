"""Joins the channels of many files into one series for each sensor, and parses its name."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np

from pipeline.ingest.path_names import WHEN
from pipeline.ingest.registers import only_rises
from pipeline.onboarding.discover.file_scan import Piece, Scan
from pipeline.onboarding.discover.hourly_means import HourlyMeans, clash, joined
from pipeline.onboarding.discover.path_patterns import PathPattern, place_name
from pipeline.onboarding.inspect import tag_names, tag_words
from pipeline.onboarding.inspect.tag_names import Parse, likeliest_parse, stated_role, words_of
from pipeline.readers.tables.headings import tag_key
from schemas.constants import MS_PER_HOUR
from schemas.errors import listing

T = TypeVar("T")
_MOST_CHANNELS_OF_A_VALVE = 5
_UNKNOWN = Parse(None, None, ())


@dataclass(eq=False)
class SensorSeries:
    """The channels, from any number of files, that seem to come from one sensor."""

    pieces: list[Piece]
    place: str
    """The part of its files' paths that names it; empty if its tag does."""
    doubt: str | None = None
    has_unique_tag: bool = False
    """Whether its tag means this sensor in every file."""
    parse: Parse = _UNKNOWN

    @property
    def tag(self) -> str:
        """Returns the tag as the first file spells it."""
        return self.pieces[0].channel.tag

    @property
    def site(self) -> str | None:
        """Returns the name in the first file's site column, if it has one."""
        return self.pieces[0].channel.site

    @property
    def name(self) -> str:
        """Returns the place, the site and the tag as one name."""
        return " ".join(filter(None, (self.place, self.site, self.tag)))

    @property
    def label(self) -> str:
        """Returns what messages call the series."""
        label = f"'{self.tag}' of '{self.site}'" if self.site else f"'{self.tag}'"
        return f"{label} in {self.pieces[0].location}" if self.place else label

    @cached_property
    def unit(self) -> str | None:
        """Returns the first unit that its files state."""
        return next((piece.channel.unit for piece in self.pieces if piece.channel.unit), None)

    @cached_property
    def hourly(self) -> HourlyMeans:
        """Returns the hourly means of the pieces that are in `unit`."""
        return joined([piece.hourly for piece in self.pieces if piece.channel.unit == self.unit])

    @cached_property
    def rises(self) -> bool:
        """Returns whether the readings only rise, as a running total does."""
        hour, value = self.hourly
        most_rise = 2 * sum(piece.only_rises for piece in self.pieces) > len(self.pieces)
        return most_rise or only_rises(hour.astype(np.int64) * MS_PER_HOUR, value.astype(float))


def grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    """Returns the lists of items that have the same key, except those whose key is None."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return [members for shared, members in groups.items() if shared is not None]


def _clashes(pieces: Sequence[Piece]) -> bool:
    by_unit = grouped(pieces, lambda piece: piece.channel.unit or "")
    return any(clash([piece.hourly for piece in group]) for group in by_unit)


def _split_by_path(pieces: list[Piece]) -> Iterator[SensorSeries]:
    """Splits a tag that any valve may have into one series for each set of similar paths."""
    for folder in grouped(pieces, lambda piece: tag_key(place_name(piece.pattern.folder))):
        batches = grouped(folder, lambda piece: tag_key(place_name(piece.pattern.batch)))
        names = [place_name(batch[0].pattern.batch.rpartition("/")[2]) for batch in batches]
        roles = {(parse.quantity, parse.side) for parse in map(likeliest_parse, names)}
        is_one_sensor = len(roles) == 1 and not _clashes(folder)
        if len(batches) > 1 and (place := place_name(folder[0].pattern.folder)) and is_one_sensor:
            differ = any(map(tag_names.is_specific, names))
            doubt = f"the files {listing(names, 3)} may be different valves'" if differ else None
            yield SensorSeries(folder, " ".join(filter(None, (place, *roles.pop()))), doubt)
            continue
        for batch in batches:
            if not _clashes(batch):
                yield SensorSeries(batch, place_name(batch[0].pattern.batch))
                continue
            for group in grouped(batch, lambda piece: tag_key(piece.pattern.name)):
                doubt = None
                if _clashes(group):
                    files = listing(dict.fromkeys(piece.location for piece in group), 3)
                    doubt = f"{files} give different values of '{group[0].channel.tag}' for the "
                    doubt += "same hours, so they may be different valves'"
                name = group[0].pattern.name
                yield SensorSeries(group, place_name(name) or name, doubt)


def _role_in_path(pattern: PathPattern) -> tuple[tag_names.Quantity | None, tag_names.Side | None]:
    """Returns the quantity and the side that a file's name states, or else its folders."""
    folder, _, name = pattern.name.replace(WHEN, " ").rpartition("/")
    quantity, side = stated_role(name)
    folder_quantity, folder_side = stated_role(folder)
    return quantity or folder_quantity, side or folder_side


def find_series(scans: Sequence[Scan]) -> list[SensorSeries]:
    """Returns a series, with its name parsed, for each sensor that the files seem to hold."""
    all_pieces = [piece for scan in scans for piece in scan.pieces]
    tags = grouped(all_pieces, lambda p: (tag_key(p.channel.site or ""), tag_key(p.channel.tag)))
    clashing = [_clashes(pieces) for pieces in tags]
    # Two valves' outlets may read alike. Another tag then shows that the files are of two valves.
    rivals = {
        pair
        for pieces, clashes in zip(tags, clashing, strict=True)
        if clashes
        for pair in pairwise(sorted({piece.pattern.name for piece in pieces}))
    }
    series: list[SensorSeries] = []
    channel_counts = Counter(piece.location for piece in all_pieces)
    for pieces, clashes in zip(tags, clashing, strict=True):
        names = sorted({piece.pattern.name for piece in pieces})
        places = _places_of_files(pieces, channel_counts)
        are_valves = any(tag_words.VALVE & {*words_of(place)} for place in places)
        if clashes or rivals & {*pairwise(names)} or are_valves or not _is_unique_tag(pieces):
            series += _split_by_path(pieces)
        else:
            doubt = f"the files {listing(places, 3)} may be different valves'" if places else None
            series.append(SensorSeries(pieces, "", doubt, has_unique_tag=True))
    _parse_names(series)
    return series


def _places_of_files(pieces: Sequence[Piece], channel_counts: Counter[str]) -> list[str]:
    """Returns the places that a tag's files are named after, if each may be another valve's."""
    has_large_file = any(channel_counts[p.location] > _MOST_CHANNELS_OF_A_VALVE for p in pieces)
    if pieces[0].channel.site or has_large_file:
        return []
    names = sorted(map(place_name, {piece.pattern.batch for piece in pieces}))
    places = {likeliest_parse(name).key: name for name in names if tag_names.is_specific(name)}
    tag = likeliest_parse(pieces[0].channel.tag).key
    tag_names_one = any(tag in place or place in tag for place in places)
    return list(places.values()) if len(places) > 1 and not tag_names_one else []


def _is_unique_tag(pieces: Sequence[Piece]) -> bool:
    """Returns whether a tag means one sensor in every file that has it."""
    channel = pieces[0].channel
    patterns = {piece.pattern for piece in pieces}
    if len({_role_in_path(pattern)[0] for pattern in patterns} - {None}) > 1:
        return False
    if channel.site or tag_names.is_specific(channel.tag):
        return True
    stem = likeliest_parse(channel.tag).stem
    places = {likeliest_parse(place_name(pattern.batch)).key for pattern in patterns}
    is_numbered = any(len(word.text) > 1 and word.text.isdigit() for word in stem)
    return is_numbered and len(places) == 1


def _parse_names(all_series: Sequence[SensorSeries]) -> None:
    """Sets each `parse`. A file's name gives the quantity unless a tag in it states another."""
    in_tags: dict[str, set[tag_names.Quantity | None]] = defaultdict(set)
    for series in all_series:
        parses = tag_names.parses(words_of(series.tag), series.unit)
        if parses and (series.unit or stated_role(series.tag)[0]):
            for piece in series.pieces:
                in_tags[piece.location].add(parses[0].quantity)
    options = []
    for series in all_series:
        quantity, side = stated_role(series.pieces[0].header or "")
        roles = set(map(_role_in_path, {p.pattern for p in series.pieces})) - {(None, None)}
        if len(roles) == 1:
            path_quantity, path_side = roles.pop()
            is_mixed = in_tags[series.pieces[0].location] - {path_quantity, "total", "drop"}
            quantity = quantity or (None if is_mixed else path_quantity)
            side = side or path_side
        words = words_of(series.place) + words_of(series.site or "") + words_of(series.tag)
        parses = tag_names.extended_parses(words, series.unit)
        options.append(tag_names.in_context(parses, quantity, side))
    for series, parse in zip(all_series, tag_names.best_parses(options), strict=True):
        series.parse = parse or _UNKNOWN
