"""Finds sites that have the same flow readings, and so may be one valve counted twice."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.ingest.day_hashes import day_of, parse_hashes
from pipeline.ingest.streams import Link
from pipeline.ranking.site_logs import SiteLog
from schemas.errors import listing


class SameReadings(NamedTuple):
    """Sites whose flow is the same, reading for reading, on some days."""

    sites: tuple[str, ...]
    days: int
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


def same_readings(logs: Sequence[SiteLog]) -> Iterator[SameReadings]:
    """Yields each set of sites that share a day of flow. The days of shut valves are left out."""
    flows = {log.site_id: links for log in logs if (links := log.links.get("flow"))}
    if len(flows) < 2:
        return
    texts = ("".join(link.feed.day_hashes for link in links) for links in flows.values())
    by_site = [np.unique(parse_hashes(text)) for text in texts]
    ordered = np.sort(np.concatenate(by_site))
    shared = set(ordered[1:][ordered[1:] == ordered[:-1]].tolist())
    holders: dict[int, dict[str, str]] = defaultdict(dict)
    for (site, links), hashes in zip(flows.items(), by_site, strict=True):
        if shared and not shared.isdisjoint(hashes.tolist()):
            for day_hash, location in _latest_days(links):
                if day_hash in shared:
                    holders[day_hash][site] = location
    by_sites = defaultdict(list)
    for day_hash, files in holders.items():
        by_sites[tuple(files)].append(day_hash)
    for sites, alike in sorted(by_sites.items()):
        if len(sites) > 1:
            yield SameReadings(sites, len(set(map(day_of, alike))), [*holders[max(alike)].values()])


def _latest_days(links: Sequence[Link]) -> list[tuple[int, str]]:
    """Returns each day's hash and location, from the last version of each file that has the day."""
    latest = {
        (drop.path, feed.channel.part, day_of(day_hash)): (day_hash, drop.location)
        for drop, feed, _ in links
        for day_hash in parse_hashes(feed.day_hashes).tolist()
    }
    return list(latest.values())
