"""A site's cache in the lake: its readings by year, and its series and kernel sums by month.

Each file is keyed by what it was made from, and is made again only when that changes.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from pipeline.ingest.precedence import Folded, fold
from pipeline.ingest.streams import Link, Loader, Stream, links_key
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

_OPTION_KEY, _SUPERSEDED_BY = "option_key", "superseded_by"


class LakeCache(SiteCache):
    """Stores one site's readings, series and monthly sums, and reuses those that still hold."""

    def __init__(self, load: Loader, threads: int, site_id: str, files: SiteFiles) -> None:
        super().__init__(load, threads)
        self.site_id, self.folder, self.files = site_id, safe_name(site_id), files
        self.months_computed = 0

    def stream(self, signal: Signal, links: Sequence[Link], simulated: bool = False) -> Stream:
        """Returns the stored readings, with the new links folded in, and stores the result."""
        place = f"site={self.folder}/signal={signal}/"
        folder = f"{'simulations' if simulated else 'readings'}/{place}"
        superseded_file = f"superseded/{place}data.parquet"
        key = f"{len(links)} {links_key(links)} {links_key(links[:-1])}"
        stored = self._stored(folder, None if simulated else superseded_file, links)
        old, start, count = stored or (Folded(), Folded(), 0)
        stream, superseded, superseded_by = fold(links, self.load, start, count)
        old_years = dict(_years(folder, old.stream))
        for name, year in _years(folder, stream):
            is_old = name in old_years and year.feed.max() < count
            if is_old and _have_same_rows(year, old_years[name]):
                self.files.relabel(name, key)
            else:
                self.files.write(name, key, _frame(year, links))
        if len(superseded_by):
            columns = superseded._asdict() | {_SUPERSEDED_BY: superseded_by}
            self.files.write(superseded_file, key, pa.table(columns))
        return stream

    def _stored(
        self, folder: str, superseded_file: str | None, links: Sequence[Link]
    ) -> tuple[Folded, Folded, int] | None:
        """Returns what is stored, the part of it that these links give, and how many give that.

        Its last link may be gone, as when a longer version of a growing file has taken its place.
        """
        if not (names := sorted(name for name in self.files.known if name.startswith(folder))):
            return None
        stored_count, key, key_without_last = self.files.key(names[0]).split()
        count = int(stored_count)
        is_last_gone = links_key(links[:count]) != key
        if is_last_gone:
            count -= 1
            if not count or links_key(links[:count]) != key_without_last:
                return None
        if (old := self._read_folded(names, superseded_file)) is None:
            return None
        return old, old.before(count) if is_last_gone else old, count

    def _read_folded(self, names: Sequence[str], superseded_file: str | None) -> Folded | None:
        """Returns the readings in these files, or None if one of them is damaged."""
        years = [self.files.read(name, list(Stream._fields)) for name in names]
        if any(year is None for year in years):
            return None
        stream = Stream(*(column.to_numpy() for column in pa.concat_tables(years).columns))
        if superseded_file not in self.files.known:
            return Folded(stream)
        if (rows := self.files.read(superseded_file, [*Stream._fields, _SUPERSEDED_BY])) is None:
            return None
        *columns, superseded_by = (column.to_numpy() for column in rows.columns)
        return Folded(stream, Stream(*columns), superseded_by)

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


def _have_same_rows(first: Stream, second: Stream) -> bool:
    return np.array_equal(first.time_ms, second.time_ms) and np.array_equal(first.feed, second.feed)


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
