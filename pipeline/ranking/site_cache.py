"""The only steps between a site's readings and its answer whose results may be stored.

A subclass may return what it stored in an earlier run, but must return the same values. The checks
are not among these steps: they see the whole log every time.
"""

from collections.abc import Sequence

from pipeline.ingest.precedence import Folded, fold
from pipeline.ingest.streams import Link, Loader, Stream
from pipeline.physics.sums import Array
from pipeline.quality.series import Series
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.option_totals import monthly_sums
from schemas.signals import Signal


class SiteCache:
    """A cache that stores nothing."""

    def __init__(self, load: Loader, threads: int = 1) -> None:
        self.load, self.threads = load, threads

    def stream(self, signal: Signal, links: Sequence[Link], simulated: bool = False) -> Stream:
        """Returns one signal's readings from all its files: its logs, or a simulated model."""
        return fold(links, self.load, Folded()).stream

    def save_series(self, series: Series) -> None:
        """Stores the site's whole checked series, for the report and for SQL."""

    def monthly_sums(self, case: Case) -> Array:
        """Returns the kernel's sums as [local month, option, `sums.NAMES`]."""
        return monthly_sums(case, self.threads)
