"""One option's row in `operation`. It changes no rank and no verdict."""

from typing import Any

import numpy as np

from pipeline.physics.simulation import Operation, operate
from pipeline.ranking.operation.gauge_heights import GaugeHeights
from pipeline.ranking.operation.operation_cautions import LOW_OUTLET_M, operation_cautions
from pipeline.ranking.operation.switching import control_columns
from pipeline.ranking.operation.trip import runaway_columns, surge_columns
from pipeline.ranking.options.case import Case


def operation_row(whole: Case, option: int, heights: GaugeHeights) -> dict[str, Any] | None:
    """Returns what operations must know of one of the case's options, or None if it never runs."""
    case = whole.only(np.array([option]))
    series, options = case.conditions.series, case.lineup.options
    run = operate(options, 0, case.conditions.steps)
    if not run.machines.any():
        return None
    fire_flow = case.settings.site(case.site_id).fire_flow_l_s
    volume = (np.maximum(series.flow_l_s, 0) * series.valid_hours).sum()
    row: dict[str, Any] = {
        "site_id": case.site_id,
        "pat_id": case.lineup.pat_id[0],
        "regulation": str(options.regulation[0]),
        "arrangement": str(options.arrangement[0]),
        "machine_flow_ratio": float((run.flow_l_s * series.valid_hours).sum() / volume),
        "fire_flow_l_s": fire_flow,
        "bypass_flow_l_s": float(series.flow_l_s.max()) + (fire_flow or 0.0),
    }
    row |= _pressure_columns(case, run, heights) | runaway_columns(case, run)
    row |= surge_columns(case, row) | control_columns(case, run)
    cautions = operation_cautions(row, case.settings.control)
    return row | {
        "cautions": "\n".join(each.text for each in cautions) or None,
        "serious_cautions": "\n".join(each.text for each in cautions if each.is_serious) or None,
    }


def _pressure_columns(case: Case, run: Operation, heights: GaugeHeights) -> dict[str, Any]:
    """Returns the extreme pressures while a machine runs. What is not known is None.

    A side with no pressure of its own gets it from the other side and the head drop.
    """
    series, runs = case.conditions.series, run.machines > 0
    inlet_m, outlet_m = (np.nan if height is None else height for height in heights)
    inlet, outlet = series.upstream_head_m - inlet_m, series.downstream_head_m - outlet_m
    if np.isnan(inlet).all():
        inlet = outlet + series.head_drop_m
    elif np.isnan(outlet).all():
        outlet = inlet - series.head_drop_m
    has_inlet, has_outlet = runs & np.isfinite(inlet), runs & np.isfinite(outlet)
    row = heights._asdict() | dict.fromkeys(
        ("max_inlet_head_m", "min_outlet_head_m", "low_outlet_ratio")
    )
    if has_inlet.any():
        row["max_inlet_head_m"] = float(inlet[has_inlet].max())
    if has_outlet.any():
        outlet, hours = outlet[has_outlet], series.valid_hours[has_outlet]
        row["min_outlet_head_m"] = float(outlet.min())
        row["low_outlet_ratio"] = float(hours[outlet < LOW_OUTLET_M].sum() / hours.sum())
    return row
