"""How long each option spends in each operating class."""

import numpy as np
import pyarrow as pa

from pipeline.physics import sums
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.lineup import Index
from pipeline.ranking.options.ranks import Ranking
from schemas.arrow_tables import from_columns
from schemas.regulations import REGULATIONS
from schemas.tables import OPERATING_CLASSES


def operating_classes(ranking: Ranking) -> pa.Table:
    """Returns the `operating_classes` table, with hours and kWh over the ranked period."""
    totals, case, columns = ranking.totals, ranking.case, {}
    available_kwh = ranking.figures["available_kwh"][0]
    for name, first, stalled, whole in (
        ("hours", sums.HOURS, sums.STALLED_HOURS, case.conditions.hours),
        ("available_kwh", sums.AVAILABLE, sums.STALLED_AVAILABLE, available_kwh),
    ):
        counted = np.column_stack([sums.by_class(totals, first), totals[:, stalled]])
        remainder = whole - counted.sum(axis=1)
        idle = np.where(remainder > 1e-11 * whole, remainder, 0.0)
        columns[name] = np.column_stack([counted, idle]).ravel()
    columns["shaft_kwh"] = np.pad(sums.by_class(totals, sums.SHAFT), ((0, 0), (0, 2))).ravel()
    occurs = np.flatnonzero(columns["hours"] > 0)
    return from_columns(
        OPERATING_CLASSES,
        {
            **case.keys(occurs // (sums.IDLE + 1)),
            "operating_class": _class_names(case, occurs),
            **{name: column[occurs] for name, column in columns.items()},
        },
    )


def _class_names(case: Case, indices: Index) -> pa.Array:
    """Returns the class names at these indices of the flattened [option, class] array."""
    option, kind = np.divmod(indices, sums.IDLE + 1)
    regulation = (case.lineup.options.regulation[:, None] == np.array(REGULATIONS)).argmax(axis=1)
    names = pa.array([name for each in REGULATIONS for name in sums.class_names(each)])
    return names.take(regulation[option] * (sums.IDLE + 1) + kind)
