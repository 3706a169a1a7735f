"""Chooses the valves of a model that are sites, and gives the flow and heads at each."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from pipeline.readers.epanet.toolkit import ModelLink, ValveRecord
from schemas.errors import listing, nearest

_NO_VALVES = ("pipe", "pump")
_POSSIBLE_PRESSURE_M = (-10.3, 3000.0)
"""The lower limit is a vacuum. EPANET gives a zone that is cut off heads far outside this range."""


@dataclass(frozen=True)
class ValveSteps:
    """A valve in each hydraulic step. Both heads are in m above the valve."""

    flow_l_s: np.ndarray
    upstream_head_m: np.ndarray
    downstream_head_m: np.ndarray
    warnings: list[str]


def _matches(valve: ModelLink, name: str) -> bool:
    return name in (valve.kind, valve.id.upper()) or fnmatchcase(valve.id.upper(), name)


def chosen(links: Sequence[ModelLink], wanted: Sequence[str]) -> tuple[list[ModelLink], list[str]]:
    """Returns the PRVs and the valves that are `wanted` by id, type or glob, and any warnings."""
    valves = [link for link in links if link.kind not in _NO_VALVES]
    warnings = []
    selected = {valve for valve in valves if valve.kind == "PRV"}
    for name in wanted:
        named = [link for link in links if link.id == name]
        named = named or [valve for valve in valves if _matches(valve, name.upper())]
        if not named:
            hint = nearest(name, [valve.id for valve in valves])
            warnings.append(f"it has no valve '{name}', which `valves` names.{hint}".rstrip("."))
        elif named[0].kind in _NO_VALVES:
            warnings.append(
                f"'{name}', which `valves` names, is a {named[0].kind}, and has no head to spare. "
                "Put the valve that throttles there into the model"
            )
        else:
            selected.update(named)
    if not selected:
        others = listing(f"{valve.id} ({valve.kind})" for valve in valves)
        advice = f". Under [[sources]], `valves` can add {others}" if valves else ""
        warnings.append(f"it has no PRV, and so gives no site{advice}")
    return [valve for valve in valves if valve in selected], warnings


def duty(record: ValveRecord, hours: np.ndarray) -> ValveSteps:
    """Returns a valve's flow and heads in the record's first states, which last these `hours`.

    A closed valve has no flow. One that is fully open has no head drop: its loss is that of its
    body, which the network cannot spare. Reverse flow stays negative, and so yields nothing.
    """
    steps, warnings = slice(len(hours)), []
    flow = np.where(record.is_closed, 0.0, record.flow_l_s)[steps]
    heads = np.array(record.heads_m)[:, steps]
    least, most = _POSSIBLE_PRESSURE_M
    pressures = heads - np.array(record.elevations_m)[:, None]
    possible = ((pressures > least) & (pressures < most)) | ~np.array(record.at_junction)[:, None]
    possible &= np.isfinite(heads)
    is_valid = possible.all(axis=0) & np.isfinite(flow)
    if invalid_hours := hours[~is_valid & (flow != 0)].sum():
        warnings.append(
            f"for {invalid_hours:.3g} hours the pressure beside it is impossible, as where a zone "
            "is cut off or overdrawn, and those yield nothing"
        )
    flow = np.where(is_valid, flow, 0.0)
    inlet, outlet = 0, 1
    throttled_m = np.where(is_valid & record.throttles[steps], heads[0] - heads[1], 0.0)
    dissipated = flow * throttled_m * hours
    if dissipated[flow < 0].sum() > max(dissipated[flow > 0].sum(), 0):
        flow, inlet, outlet = -flow, 1, 0
        warnings.append(
            f"it throttles mostly against the way it is drawn, so node {record.nodes[1]} is taken "
            "as its inlet"
        )
    level = record.elevations_m[outlet if record.at_junction[outlet] else inlet]
    heads = np.where(possible, heads - level, 0.0)
    down = np.where(is_valid, heads[outlet], heads.max(axis=0))
    holds_back = is_valid & (record.throttles | record.is_closed)[steps]
    return ValveSteps(flow + 0.0, np.where(holds_back, heads[inlet], down), down, warnings)
