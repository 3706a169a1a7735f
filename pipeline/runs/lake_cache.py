"""A site's workings in the lake: readings by year, series and sums by month, and what is recalled.

Each file is keyed by what it was made from, and is made again only when that changes.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from pipeline.ingest.streams import NO_STREAM, Link, Loader, Stream, fold, links_key
from pipeline.physics import sums
from pipeline.physics.simulation import simulate, step_matrix
from pipeline.physics.sums import Array
from pipeline.quality.downsampling import MOST_READINGS
from pipeline.quality.series import Series
from pipeline.ranking.options.lineup import Lineup
from pipeline.ranking.options.parts import Arrays
from pipeline.ranking.site_cache import SiteCache, since
from pipeline.storage.lake.derived_files import SiteFiles, digest
from pipeline.storage.lake.folders import safe_name
from pipeline.storage.lake.packing import pack, unpack
from schemas.constants import Signal

_OPTION_KEY, _USES = "option_key", "uses"


class LakeCache(SiteCache):
    def __init__(self, load: Loader, threads: int, site_id: str, files: SiteFiles) -> None:
        super().__init__(load, threads)
        self.site_id, self.folder, self.files = site_id, safe_name(site_id), files
        self.months_computed = 0
        self._whole: dict[Signal, Stream] = {}

    def recall(self, name: str, key: str, compute: Callable[[], Arrays]) -> Arrays:
        """The months that `compute` stores stay in the lake for as long as its result does."""
        path = f"recalled/{self.folder}/{name}.arrays"
        if self.files.key(path) == key and (data := self.files.read_bytes(path)) is not None:
            arrays = unpack(data)
            if all(self.files.keep(*file) for file in json.loads(arrays.pop(_USES).item())):
                self.files.relabel(path, key)
                return arrays
        first = len(self.files.touched)
        arrays = compute()
        months = [name for name in self.files.touched[first:] if "/month=" in name]
        uses = json.dumps([(name, self.files.key(name)) for name in months]).encode()
        self.files.write_bytes(path, key, pack(arrays | {_USES: np.array(uses)}))
        return arrays

    def stream(self, signal: Signal, links: Sequence[Link], since_ms: int | None = None) -> Stream:
        """Folds only the new links, and opens only the years that they or the caller need."""
        if signal in self._whole:
            return since(self._whole[signal], since_ms)
        folder, made_from = (
            f"readings/site={self.folder}/signal={signal}/",
            f"{len(links)} {links_key(links)}",
        )
        names, folded = self._standing(folder, links)
        starts = [self.load(link)["time_ms"][:1] for link in links[folded:] if folded and since_ms]
        first = (
            ""
            if not since_ms
            else _year_file(folder, int(np.concatenate([[since_ms], *starts]).min()))
        )
        frames = [self.files.read(name, list(Stream._fields)) for name in names if name >= first]
        unopened = [name for name in names if name < first]
        stream = NO_STREAM
        if any(frame is None for frame in frames) or not all(map(self.files.is_whole, unopened)):
            folded, unopened = 0, []
        elif frames:
            stream = Stream(*(column.to_numpy() for column in pa.concat_tables(frames).columns))
        del frames
        stream = fold(links, self.load, stream, folded)
        for name in unopened:
            self.files.relabel(name, f"{made_from}/{self.files.key(name).partition('/')[2]}")
        for name, part in _years(folder, stream):
            content = f"{len(part.time_ms)} {part.feed.max()}"
            if folded and self.files.key(name).endswith(f"/{content}"):
                self.files.relabel(name, f"{made_from}/{content}")
            else:
                self.files.write(name, f"{made_from}/{content}", _frame(part, links))
        if not unopened and len(stream.time_ms) <= MOST_READINGS:
            self._whole[signal] = stream
        return since(stream, since_ms)

    def _standing(self, folder: str, links: Sequence[Link]) -> tuple[list[str], int]:
        """The stored years and how many links they hold, if those are still the first."""
        names = sorted(name for name in self.files.in_use if name.startswith(folder))
        names = names or sorted(name for name in self.files.known if name.startswith(folder))
        if names:
            count, key = self.files.key(names[0]).partition("/")[0].split()
            if int(count) <= len(links) and links_key(links[: int(count)]) == key:
                return names, int(count)
        return [], 0

    def _month_file(self, top: str, month: np.datetime64) -> str:
        return f"{top}/site={self.folder}/month={month}/data.parquet"

    def accept(self, series: Series) -> dict[np.datetime64, str]:
        keys = {}
        for month, part in series.by_month().items():
            name, keys[month] = self._month_file("series", month), digest(*vars(part).values())
            if not self.files.keep(name, keys[month]):
                self.files.write(name, keys[month], part.frame(self.site_id))
        return keys

    def monthly_sums(self, series: Series, lineup: Lineup, leakage_exponent: float) -> Array:
        return np.array(
            [
                self._month(self._month_file("results", month), part, lineup, leakage_exponent)
                for month, part in series.by_month().items()
            ]
        )

    def _month(self, name: str, series: Series, lineup: Lineup, leakage_exponent: float) -> Array:
        """Only the options that the stored month lacks go through the kernel."""
        options, duty = lineup.options, (series.flow_l_s, series.head_drop_m, series.valid_hours)
        steps_key = digest(*duty, leakage_exponent)
        key, stored = f"{steps_key} {lineup.key}", None
        if self.files.key(name).startswith(steps_key):
            stored = self.files.read(name, [_OPTION_KEY, *sums.NAMES])
        if stored is not None and self.files.key(name) == key:
            self.files.relabel(name, key)
            return _matrix(stored)
        part, missing = np.empty((len(options), len(sums.NAMES))), np.ones(len(options), bool)
        if stored is not None:
            keys = stored[_OPTION_KEY].to_numpy()
            order = np.argsort(keys)
            at = order[np.minimum(np.searchsorted(keys[order], options.key), len(keys) - 1)]
            part[:], missing = _matrix(stored)[at], keys[at] != options.key
        if missing.any():
            wanted = options if missing.all() else options.take(missing)
            part[missing] = simulate(
                wanted, step_matrix(*duty), None, leakage_exponent, self.threads
            )[0]
            self.months_computed += 1
        columns = dict(zip(sums.NAMES, part.T.copy(), strict=True))
        self.files.write(name, key, _without_nulls({_OPTION_KEY: options.key, **columns}))
        return part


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


def _frame(part: Stream, links: Sequence[Link]) -> pa.Table:
    """With the tag and the unit beside each value, for anyone who reads the lake directly."""
    feeds, columns = [link.feed for link in links], part._asdict()
    names = {"tag": [each.channel.tag for each in feeds], "unit": [each.unit for each in feeds]}
    for name, texts in names.items():
        numbers = {text: number for number, text in enumerate(dict.fromkeys(texts))}
        codes = np.array([numbers[text] for text in texts], np.int32)[part.feed]
        columns[name] = pa.DictionaryArray.from_arrays(
            codes, pa.array(numbers, pa.string()), safe=False
        )
    return _without_nulls(columns)


def _without_nulls(columns: Mapping[str, Any]) -> pa.Table:
    """Parquet is a quarter quicker with columns that are declared to have none."""
    frame = pa.table(columns)
    return pa.table(frame.columns, schema=pa.schema(f.with_nullable(False) for f in frame.schema))
