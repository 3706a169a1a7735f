"""One site's monthly files: its series and the kernel's sums, redone only where they changed."""

import numpy as np
import pyarrow as pa

from pipeline.align.series import Series
from pipeline.decision.field import Case
from pipeline.lake.derived import SiteFiles, digest
from pipeline.lake.layout import safe_name
from pipeline.lake.ledger import SiteRecord
from pipeline.physics import sums
from pipeline.physics.simulate import simulate
from pipeline.physics.sums import Array

_KEY = "option_key"


def store_series(
    site_id: str, series: Series, files: SiteFiles, before: SiteRecord, after: SiteRecord
) -> None:
    months, bounds = series.split("M")
    frame = series.frame(site_id)
    for month, begin, end in zip(months, bounds, bounds[1:], strict=False):
        name = f"series/site={safe_name(site_id)}/month={month}/data.parquet"
        after.contents[name] = digest(*vars(series.rows(slice(begin, end))).values())
        if after.contents[name] != before.contents.get(name) or not files.keep(name):
            files.write(name, frame[begin:end])


def totals(
    case: Case, files: SiteFiles, before: SiteRecord, after: SiteRecord, threads: int
) -> tuple[Array, int]:
    """Every option's sums over the ranked period, and how many months went through the kernel."""
    options, series, computed = case.field.options, case.series, 0
    months, bounds = series.split("M")
    parts = np.empty((len(months), len(options), len(sums.NAMES)))
    for part, month, begin, end in zip(parts, months, bounds, bounds[1:], strict=False):
        name = f"results/site={safe_name(case.site_id)}/month={month}/data.parquet"
        duty = (
            series.flow_l_s[begin:end],
            series.head_drop_m[begin:end],
            series.valid_hours[begin:end],
        )
        input_key = digest(*duty, case.leakage_exponent)
        after.contents[name] = f"{input_key} {case.field.key}"
        stored = None
        if before.contents.get(name, "").startswith(input_key):
            stored = files.read(name, [_KEY, *sums.NAMES])
        if stored is not None and before.contents[name] == after.contents[name]:
            part[:] = _matrix(stored)
            continue
        missing = np.ones(len(options), bool)
        if stored is not None:
            keys = stored[_KEY].to_numpy()
            order = np.argsort(keys)
            at = order[np.minimum(np.searchsorted(keys[order], options.key), len(keys) - 1)]
            part[:], missing = _matrix(stored)[at], keys[at] != options.key
        if missing.any():
            steps, wanted = (
                np.ascontiguousarray(case.steps[:, begin:end]),
                options if missing.all() else options.take(missing),
            )
            part[missing] = simulate(wanted, steps, None, case.leakage_exponent, threads)[0]
            computed += 1
        files.write(
            name,
            pa.table({_KEY: options.key, **dict(zip(sums.NAMES, part.T.copy(), strict=True))}),
        )
    return sums.combine(parts), computed


def _matrix(stored: pa.Table) -> Array:
    return np.array([stored[name].to_numpy() for name in sums.NAMES]).T
