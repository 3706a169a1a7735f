"""The seam for caching: the steps of a site whose cost grows with its history.

`SiteCache` does each from scratch. A subclass may remember what it did before, but must return the
same values; nothing else between the readings and the answer knows of any file.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.ingest.streams import Link, Loader, Stream, fold
from pipeline.quality.series import Series
from pipeline.ranking.options.parts import Memory
from schemas.constants import Signal


class SiteCache(Memory):
    def __init__(self, load: Loader, threads: int = 1) -> None:
        self.load, self.threads = load, threads

    def stream(self, signal: Signal, links: Sequence[Link], since_ms: int | None = None) -> Stream:
        """One signal's readings from all its files; from some time on, if one is given."""
        return since(fold(links, self.load), since_ms)

    def accept(self, series: Series) -> dict[np.datetime64, str]:
        """Is told of each stretch of whole months that goes into the site's series.

        One that remembers returns a key of each local month's steps.
        """
        return {}


def since(stream: Stream, time_ms: int | None) -> Stream:
    if time_ms is None:
        return stream
    return stream.rows(slice(np.searchsorted(stream.time_ms, time_ms), None))
