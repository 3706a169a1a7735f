"""A stream is one signal of one site: the readings of all its feeds."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from pipeline.readers.logs.channels import Readings
from pipeline.readers.tables.headings import tag_key
from pipeline.storage.lake.archive import Drop
from pipeline.storage.lake.derived_files import digest
from pipeline.storage.lake.outcomes import Feed, ReadOutcome
from schemas.signals import Signal


class Link(NamedTuple):
    """Where one feed's readings are: its drop, and the conventions that it was read under."""

    drop: Drop
    feed: Feed
    conventions: str | None


Links = dict[Signal, list[Link]]
Loader = Callable[[Link], Readings]


class Stream(NamedTuple):
    """The raw readings of one signal in order of time, as columns."""

    time_ms: np.ndarray
    value: np.ndarray
    status: np.ndarray
    feed: np.ndarray
    """Index into the stream's links."""
    replaced: np.ndarray
    """Whether an earlier drop had a different good value at this time."""

    def rows(self, index: slice | np.ndarray) -> "Stream":
        """Returns the rows that a slice, a mask or an array of indexes selects."""
        return Stream(*(column[index] for column in self))


_NOT_IN_KEY = ("first", "day_hashes", "excerpts")
"""The last two follow from a feed's content and unit, which are in the key."""
_feed_identity = attrgetter(*(f.name for f in fields(Feed) if f.name not in _NOT_IN_KEY))
NO_STREAM = Stream(*(np.zeros(0, kind) for kind in (np.int64, np.float64, np.int8, np.int32, bool)))


def links_of(drop: Drop, outcome: ReadOutcome) -> list[Link]:
    """Returns a link to each feed of a drop."""
    return [Link(drop, feed, outcome.conventions) for feed in outcome.feeds]


def links_by_site(drops: Iterable[Drop], outcomes: dict[int, ReadOutcome]) -> dict[str, Links]:
    """Returns each site's links by signal.

    Names that differ only in case or spacing are one site, which keeps its first spelling.
    """
    sites: dict[str, Links] = defaultdict(lambda: defaultdict(list))
    spelling: dict[str, str] = {}
    for drop in drops:
        for link in links_of(drop, outcomes[drop.id]):
            site = spelling.setdefault(tag_key(link.feed.site), link.feed.site)
            sites[site][link.feed.signal].append(link)
    return {site: dict(links) for site, links in sites.items()}


def links_key(links: Sequence[Link]) -> str:
    """Returns a hash of the links, apart from where their readings lie within their drops."""
    identities = [(d.id, d.path, d.checked_ms, _feed_identity(feed)) for d, feed, _ in links]
    return digest(json.dumps(identities))
