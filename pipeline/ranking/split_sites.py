"""Finds sites that may be one valve, split by a month or a year in the names of its folders."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from pipeline.ingest.channel_mapping import site_header, toml_text
from pipeline.ranking.site_logs import SiteLog
from pipeline.readers.logs.dates import month_named
from schemas.constants import MS_PER_DAY
from schemas.errors import listing

_WORD = re.compile(r"[^\W\d_]{3,}|(?<!\d)(?P<year>(?:19|20)\d\d(?:0[1-9]|1[0-2])?)(?!\d)")


def _without_periods(name: str) -> str:
    bare = _WORD.sub(lambda word: "" if word["year"] or month_named(word[0]) else word[0], name)
    return bare.strip(" _-./")


def _span_ms(log: SiteLog) -> tuple[int, int]:
    firsts, lasts = zip(*log.spans.values(), strict=True)
    return min(firsts), max(lasts)


def split_sites(logs: Sequence[SiteLog]) -> Iterator[str]:
    """Yields a warning for sites whose names differ only so, and whose logs follow each other."""
    by_name = defaultdict(list)
    for log in logs:
        if log.spans:
            by_name[_without_periods(log.site_id)].append(log)
    for name, alike in by_name.items():
        spans = sorted(map(_span_ms, alike))
        if len(alike) > 1 and all(a[1] - b[0] <= MS_PER_DAY for a, b in pairwise(spans)):
            ids = [log.site_id for log in alike]
            globs = ", ".join(toml_text(f"{site_id}*") for site_id in ids)
            yield (
                f"the sites {listing(ids)} differ only by a month or a year, and their logs follow "
                "one another. If they are one valve, it counts more than once: add "
                f"files = [{globs}] under {site_header(name or ids[0])}"
            )
