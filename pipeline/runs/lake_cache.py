"""A site's cache in the lake: its readings by year, and its series and kernel sums by month.

Each file is keyed by what it was made from, and is made again only when that changes.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from pipeline.ingest.streams import NO_STREAM, Link, Loader, Stream, fold, links_key
from pipeline.physics import sums
from pipeline.physics.simulation import simulate, step_matrix
from pipeline.physics.sums import Array
from pipeline.quality.series import Series
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.lineup import Lineup
from pipeline.ranking.site_cache import SiteCache
from pipeline.storage.lake.derived_files import SiteFiles, digest
from pipeline.storage.lake.folders import safe_name
from schemas.signals import Signal

_OPTION_KEY = "option_key"


class LakeCache(SiteCache):
    """Stores one site's readings, series and monthly sums, and reuses those that still hold."""

    def __init__(self, load: Loader, threads: int, site_id: str, files: SiteFiles) -> None:
        super().__init__(load, threads)
        self.site_id, self.folder, self.files = site_id, safe_name(site_id), files
        self.months_computed = 0

    def stream(self, signal: Signal, links: Sequence[Link], simulated: bool = False) -> Stream:
        """Returns the stored readings, with the new links folded in, and stores the result.

        A year's key says which links its stream was folded from, and then what the year holds.
        """
        top = "simulations" if simulated else "readings"
        folder = f"{top}/site={self.folder}/signal={signal}/"
        stream, folded = self._stored_stream(folder, links)
        stream = fold(links, self.load, stream, folded)
        made_from = f"{len(links)} {links_key(links)}"
        for name, year in _years(folder, stream):
            content = f"{len(year.time_ms)} {year.feed.max()}"
            if folded and self.files.key(name).endswith(f"/{content}"):
                self.files.relabel(name, f"{made_from}/{content}")
            else:
                self.files.write(name, f"{made_from}/{content}", _frame(year, links))
        return stream

    def _stored_stream(self, folder: str, links: Sequence[Link]) -> tuple[Stream, int]:
        """Returns the stored stream and how many links it holds, if those are still the first."""
        names = sorted(name for name in self.files.known if name.startswith(folder))
        if not names:
            return NO_STREAM, 0
        count, key = self.files.key(names[0]).partition("/")[0].split()
        if int(count) > len(links) or links_key(links[: int(count)]) != key:
            return NO_STREAM, 0
        years = [self.files.read(name, list(Stream._fields)) for name in names]
        if any(year is None for year in years):
            return NO_STREAM, 0
        columns = pa.concat_tables(years).columns
        return Stream(*(column.to_numpy() for column in columns)), int(count)

    def _month_file(self, top: str, month: np.datetime64) -> str:
        return f"{top}/site={self.folder}/month={month}/data.parquet"

    def save_series(self, series: Series) -> None:
        """Writes the months of the series that have changed."""
        for month, steps in series.by_month().items():
            name, key = self._month_file("series", month), digest(*vars(steps).values())
            if not self.files.keep(name, key):
                self.files.write(name, key, steps.frame(self.site_id))

    def monthly_sums(self, case: Case) -> Array:
        """Returns the kernel's sums by month, and runs the kernel only for those not stored."""
        lineup, exponent = case.lineup, case.leakage_exponent
        return np.array(
            [
                self._month(self._month_file("results", month), steps, lineup, exponent)
                for month, steps in case.conditions.series.by_month().items()
            ]
        )

    def _month(self, name: str, series: Series, lineup: Lineup, leakage_exponent: float) -> Array:
        """Returns one month's sums. Only the options that are not stored go through the kernel."""
        options, duty = lineup.options, (series.flow_l_s, series.head_drop_m, series.valid_hours)
        steps_key = digest(*duty, leakage_exponent)
        key, stored = f"{steps_key} {lineup.key}", None
        if self.files.key(name).startswith(steps_key):
            stored = self.files.read(name, [_OPTION_KEY, *sums.NAMES])
        if stored is not None and self.files.key(name) == key:
            self.files.relabel(name, key)
            return _matrix(stored)
        month_sums, missing = np.empty((len(options), len(sums.NAMES))), np.ones(len(options), bool)
        if stored is not None:
            keys = stored[_OPTION_KEY].to_numpy()
            order = np.argsort(keys)
            stored_rows = order[
                np.minimum(np.searchsorted(keys[order], options.key), len(keys) - 1)
            ]
            month_sums[:], missing = _matrix(stored)[stored_rows], keys[stored_rows] != options.key
        if missing.any():
            wanted = options if missing.all() else options.take(missing)
            month_sums[missing] = simulate(
                wanted, step_matrix(*duty), None, leakage_exponent, self.threads
            )[0]
            self.months_computed += 1
        columns = dict(zip(sums.NAMES, month_sums.T.copy(), strict=True))
        self.files.write(name, key, pa.table({_OPTION_KEY: options.key, **columns}))
        return month_sums


def _year_file(folder: str, time_ms: int) -> str:
    return f"{folder}year={np.datetime64(time_ms, 'ms').astype('datetime64[Y]')}/data.parquet"


def _years(folder: str, stream: Stream) -> list[tuple[str, Stream]]:
    if not len(stream.time_ms):
        return []
    first, last = stream.time_ms[[0, -1]].astype("datetime64[ms]").astype("datetime64[Y]")
    starts = np.arange(first, last + 2).astype("datetime64[ms]").astype(np.int64)
    edges = np.searchsorted(stream.time_ms, starts)
    return [
        (_year_file(folder, start), stream.rows(slice(begin, end)))
        for start, begin, end in zip(starts.tolist(), edges, edges[1:], strict=False)
        if end > begin
    ]


def _matrix(stored: pa.Table) -> Array:
    return np.array([stored[name].to_numpy() for name in sums.NAMES]).T


def _frame(stream: Stream, links: Sequence[Link]) -> pa.Table:
    """Returns the readings with their tag and unit, for anyone who reads the lake directly."""
    feeds, columns = [link.feed for link in links], stream._asdict()
    names = {"tag": [feed.channel.tag for feed in feeds], "unit": [feed.unit for feed in feeds]}
    for name, texts in names.items():
        numbers = {text: number for number, text in enumerate(dict.fromkeys(texts))}
        codes = np.array([numbers[text] for text in texts], np.int32)[stream.feed]
        columns[name] = pa.DictionaryArray.from_arrays(
            codes, pa.array(numbers, pa.string()), safe=False
        )
    return pa.table(columns)
