"""Finds sites that have the same flow readings, and so may be one valve counted twice.

Two sites match if the readings of a whole day are exactly equal, or if two nearby excerpts are
equal within rounding under one shift of the clock. Only the first can show that a steady or coarse
flow is a copy, and only the second finds a copy in another unit or time zone. Both work by sorting,
so no site is compared with every other.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from pipeline.ingest.day_hashes import days_of, parse_hashes
from pipeline.ingest.flow_excerpts import parse_excerpts
from pipeline.ingest.streams import Link, Links
from schemas.constants import MS_PER_DAY, MS_PER_HOUR
from schemas.errors import listing

_LARGEST_SHIFT_MS = 26 * MS_PER_HOUR
"""No two time zones are further apart."""
_NEARBY_DAYS = 4
_NEIGHBOURS = 8
"""How many excerpts of the same days, with the next higher means, each one is compared with."""
_FACTOR_ERROR = 1e-4
"""This allows for a conversion with a rounded factor, such as 15.85 gpm for 1 L/s."""
COUNTED_TWICE = "one valve may count more than once"


class SameReadings(NamedTuple):
    """Sites whose flow is the same, reading for reading, on some days."""

    sites: tuple[str, ...]
    days: int
    """On how many days it was found. A copy that is not exact is not found on every day."""
    files: list[str]
    """For each site, the location of a file that holds such a day."""

    @property
    def warning(self) -> str:
        """Returns the warning, without a cure."""
        return (
            f"the sites {listing(self.sites)} have the same flow readings on {self.days:,} "
            f"day{'s' * (self.days != 1)}, as in {listing(dict.fromkeys(self.files))}, so one "
            "valve may count more than once"
        )

    def warning_for(self, site_id: str) -> str:
        """Returns the warning for the row of one of the sites."""
        others = listing((site for site in self.sites if site != site_id), 3)
        return f"it has the same flow readings as {others}, so {COUNTED_TWICE}"


class _Compared(Protocol):
    @property
    def same_readings(self) -> SameReadings | None: ...


class _Place(NamedTuple):
    """Where a day hash or an excerpt comes from, as indexes of the sites and of a site's links."""

    site: int
    day: int
    link: int


_Match = tuple[_Place, _Place]


def same_readings(logs: Iterable[_Compared]) -> list[SameReadings]:
    """Returns each set of sites with the same readings once, from the logs of all the sites."""
    return list({same.sites: same for log in logs if (same := log.same_readings)}.values())


def compare_sites(links: Mapping[str, Links]) -> dict[str, SameReadings]:
    """Returns, for each site that has readings of another, the set of sites that it belongs to."""
    sites = sorted(site for site in links if links[site].get("flow"))
    if len(sites) < 2:
        return {}
    flows = [links[site]["flow"] for site in sites]
    parts = zip(*(_current(number, flow) for number, flow in enumerate(flows)), strict=True)
    hashes, hash_places, excerpts, excerpt_places = map(np.concatenate, parts)
    matches = [*_equal_days(hashes, hash_places), *_equal_excerpts(excerpts, excerpt_places)]
    by_site: dict[str, SameReadings] = {}
    for group in _connected(matches):
        latest = {place.site: place for place in sorted(p for match in group for p in match)}
        same = SameReadings(
            tuple(sites[site] for site in latest),
            len({min(match).day for match in group}),
            [flows[site][place.link].drop.location for site, place in latest.items()],
        )
        by_site |= dict.fromkeys(same.sites, same)
    return by_site


def _current(site: int, links: Sequence[Link]) -> tuple[np.ndarray, ...]:
    """Returns a site's day hashes and their places, and its excerpts and their places.

    Each day is taken from the last version of each file that has it.
    """
    hashes, hash_links = _joined([parse_hashes(link.feed.day_hashes) for link in links])
    excerpts, excerpt_links = _joined([parse_excerpts(link.feed.excerpts) for link in links])
    hash_days, excerpt_days = days_of(hashes), excerpts["time_ms"] // MS_PER_DAY
    days, numbers = np.append(hash_days, excerpt_days), np.append(hash_links, excerpt_links)
    files = [f"{link.drop.path}/{link.feed.channel.part}" for link in links]
    file_numbers = np.unique(files, return_inverse=True)[1][numbers]
    file_days = np.unique(days * len(links) + file_numbers, return_inverse=True)[1]
    last = np.zeros(len(days), int)
    np.maximum.at(last, file_days, numbers)
    is_current = numbers == last[file_days]
    places = np.column_stack([np.full(len(days), site), days, numbers])
    count = len(hashes)
    kept_hashes = _distinct(hashes, is_current[:count])
    kept = _distinct(excerpts["time_ms"], is_current[count:])
    return hashes[kept_hashes], places[kept_hashes], excerpts[kept], places[count + kept]


def _joined(by_link: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Returns the rows of all the links, and the index of the link of each row."""
    rows = np.frombuffer(b"".join(part.tobytes() for part in by_link), by_link[0].dtype)
    return rows, np.repeat(np.arange(len(by_link)), [len(part) for part in by_link])


def _distinct(keys: np.ndarray, is_wanted: np.ndarray) -> np.ndarray:
    """Returns the index of the last wanted row with each key."""
    rows = np.flatnonzero(is_wanted)[::-1]
    return rows[np.unique(keys[rows], return_index=True)[1]]


def _matches(places: np.ndarray, firsts: np.ndarray, seconds: np.ndarray) -> Iterator[_Match]:
    for first, second in zip(places[firsts].tolist(), places[seconds].tolist(), strict=True):
        yield _Place(*first), _Place(*second)


def _equal_days(hashes: np.ndarray, places: np.ndarray) -> Iterator[_Match]:
    order = np.argsort(hashes, kind="stable")
    is_equal = hashes[order[:-1]] == hashes[order[1:]]
    return _matches(places, order[:-1][is_equal], order[1:][is_equal])


def _equal_excerpts(excerpts: np.ndarray, places: np.ndarray) -> Iterator[_Match]:
    """Yields the matches that a nearby one confirms, with the same sites and the same shift."""
    firsts, seconds = _close_pairs(excerpts, places[:, 0])
    shifts = (excerpts["time_ms"][seconds] - excerpts["time_ms"][firsts]).tolist()
    by_shift = defaultdict(list)
    for (first, second), shift in zip(_matches(places, firsts, seconds), shifts, strict=True):
        by_shift[first.site, second.site, shift].append((first, second))
    for matches in by_shift.values():
        for earlier, later in pairwise(sorted(matches)):
            if later[0].day - earlier[0].day <= _NEARBY_DAYS:
                yield from (earlier, later)


def _close_pairs(excerpts: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Returns two rows of indexes: the excerpts of two sites that differ only by rounding."""
    time_ms, step, values = (excerpts[name] for name in ("time_ms", "step", "values"))
    means = values.mean(axis=1, dtype=float)
    order = np.lexsort((means, time_ms // (_NEARBY_DAYS * MS_PER_DAY)))
    # Two meters with the same rounding must not pass when they are one whole step apart.
    error = 0.49 * step + _FACTOR_ERROR / 2 * np.abs(means)
    pairs = []
    for distance in range(1, _NEIGHBOURS + 1):
        a, b = order[:-distance], order[distance:]
        is_near = (np.abs(time_ms[a] - time_ms[b]) <= _LARGEST_SHIFT_MS) & (sites[a] != sites[b])
        is_near &= np.abs(means[a] - means[b]) <= error[a] + error[b]
        a, b = a[is_near], b[is_near]
        is_close = np.abs(values[a] - values[b]).max(axis=1) <= error[a] + error[b]
        pairs.append(np.sort([a[is_close], b[is_close]], axis=0))
    return np.hstack(pairs)


def _connected(matches: Sequence[_Match]) -> Iterable[list[_Match]]:
    """Groups the matches so that no site is in two groups."""
    sets: dict[int, set[int]] = {}
    for first, second in {(first.site, second.site) for first, second in matches}:
        if second not in (joined := sets.setdefault(first, {first})):
            joined |= sets.get(second, {second})
            sets |= dict.fromkeys(joined, joined)
    lowest = {site: min(joined) for site, joined in sets.items()}
    groups = defaultdict(list)
    for match in matches:
        groups[lowest[match[0].site]].append(match)
    return groups.values()
