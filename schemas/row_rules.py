"""The rules that relate the columns of one row, as SQL conditions.

A table has every rule whose columns it has. A row in which one of them is null passes.
"""

from collections.abc import Collection, Iterator
from itertools import pairwise

from schemas.columns import COLUMNS, TOLERANCE
from schemas.constants import NO_BELOW, PAYS_FROM

_RISING = [
    "running_hours valid_hours",
    "electric_kwh shaft_kwh available_kwh",
    "electric_kw shaft_kw",
    "granted_capex capex",
    "offered_capex equipment_capex capex",
    "expected_npv upside_npv",
    "p10_built_plant_capex built_plant_capex p90_built_plant_capex",
    "p90_flow_l_s peak_flow_l_s",
    "stopped_hours compared_hours",
    "efficiency_trend_low efficiency_trend efficiency_trend_high",
    "min_flow_l_s max_flow_l_s",
    "min_speed_rpm max_speed_rpm",
    *(f"{name} p50{name[3:]} p90{name[3:]}" for name in COLUMNS if name.startswith("p10_")),
]
"""Each entry names columns from the least to the greatest. A table may lack some of them."""
_GAPS = [name for name in COLUMNS if name.endswith("_gap_kwh")]
_LOSSES = [name for name in COLUMNS if name.startswith("loss_")]


def nearly_equal(total: str, other: str) -> str:
    """Returns the SQL condition that two values differ by no more than rounding explains."""
    return f"abs({total} - ({other})) <= {TOLERANCE} * (1 + abs({total}))"


def row_rules(names: Collection[str]) -> Iterator[tuple[str, str]]:
    """Yields the wording and the SQL condition of each rule for a table with these columns."""

    def has(*needed: str) -> bool:
        return all(name in names for name in needed)

    for rising in _RISING:
        for low, high in pairwise(filter(has, rising.split())):
            yield f"{low} <= {high}", f"{low} <= {high} + {TOLERANCE} * (1 + abs({high}))"
    if has("available_kwh", "electric_kwh", *_LOSSES):
        parts = " + ".join(["electric_kwh", *_LOSSES])
        yield "available_kwh = electric_kwh + the losses", nearly_equal("available_kwh", parts)
        for loss in _LOSSES:  # a loss is a difference, so its rounding grows with the whole
            yield f"{loss} >= 0", f"{loss} >= -{TOLERANCE} * (1 + available_kwh)"
    if has("head_drop_m", "upstream_head_m", "downstream_head_m"):
        difference = "upstream_head_m - downstream_head_m"
        yield f"head_drop_m = {difference}", nearly_equal("head_drop_m", difference)
    if has("pays", "npv"):
        yield "pays = (npv > 0)", "pays = (npv > 0)"
    if has("verdict", "pays_probability"):
        is_firm = " AND NOT provisional" if has("provisional") else ""
        pays = f"(verdict = 'pays') = (pays_probability >= {PAYS_FROM}{is_firm})"
        does_not_pay = f"(verdict = 'no') = (pays_probability < {NO_BELOW})"
        yield "verdict follows pays_probability", f"({pays}) AND ({does_not_pay})"
    if has("net_cash", "revenue", "water_savings", "om_cost", "investment"):
        parts = "revenue + water_savings - om_cost - investment"
        yield f"net_cash = {parts}", nearly_equal("net_cash", parts)
    if has("metered_kwh", "promised_kwh", *_GAPS):
        parts = " + ".join(["promised_kwh", *_GAPS])
        yield "metered_kwh = promised_kwh + the gaps", nearly_equal("metered_kwh", parts)
    if has("start_utc", "end_utc"):
        yield "start_utc <= end_utc", "start_utc <= end_utc"
