"""Rows that are points of a curve, gathered into one entry for each machine."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from pipeline.physics.machines.curve_fits import Points
from pipeline.physics.machines.machine import Mode
from pipeline.readers.catalogues.catalogue_rows import Entry, MachineKey
from schemas.constants import KW_PER_L_S_M


def gather_points(entries: Sequence[Entry]) -> list[Entry]:
    """Returns a catalogue's rows as one entry for each machine.

    A file may hold nothing but points, or a machine's row may have its turbine's test points
    beneath it. Other rows stay as they are. Rows for different sites are never one curve.
    """
    runs: list[list[Entry]] = []
    for entry in entries:
        if runs and _continues(runs[-1][0], entry) and _is_turbine_point(entry):
            runs[-1].append(entry)
        else:
            runs.append([entry])
    runs_of = Counter(run[0].key for run in runs)
    machines = []
    for first, *beneath in runs:
        alone = runs_of[first.key] == 1
        points = [replace(_at_site_of(first, entry), pat_id=first.pat_id) for entry in beneath]
        first_point = [first] if first.modes["turbine"].flow_l_s is not None else []
        if not (alone and _holds_curves(first_point + points)):
            machines += [first, *beneath]
        elif _is_turbine_point(first):
            machines += as_curves([first, *points])
        else:
            for point in points:
                tested = point.modes["turbine"]
                tested.speed_rpm = tested.speed_rpm or first.modes["turbine"].speed_rpm
            first_point = [replace(e, modes=e.modes | {"pump": Mode()}) for e in first_point]
            _add_curve(first, as_curves(first_point + points)[0], "")
            machines.append(_with_terms_of(first, points))
    return as_curves(machines) if _holds_curves(_fill_down(machines)) else machines


def _continues(first: Entry, entry: Entry) -> bool:
    """Returns whether a row has no other name and no other site than a row above it."""
    return all(part in ("", above) for part, above in zip(entry.key, first.key, strict=True))


def _at_site_of(first: Entry, entry: Entry) -> Entry:
    site = {"site_id": first.terms["site_id"]} if "site_id" in first.terms else {}
    return replace(entry, terms=site | entry.terms)


def _with_terms_of(first: Entry, points: Sequence[Entry]) -> Entry:
    """Returns an offer with the price and the terms that any row of its curve gives."""
    if "site_id" not in first.terms:
        return first
    for point in points:
        given, added = ({**e.terms, "price": e.spec_fields.get("price")} for e in (first, point))
        stated = [name for name in given if name != "site_id" and given[name] and added.get(name)]
        if differing := [name for name in stated if given[name] != added[name]]:
            fault = (
                f"{point.place} has the same pat_id and site, but another {differing[0]}; give "
                "each offer its own pat_id"
            )
            return replace(first, fault=first.fault or fault)
        first = replace(
            first,
            terms=point.terms | first.terms,
            spec_fields=point.spec_fields | first.spec_fields,
            price_cell=first.price_cell if given["price"] else point.price_cell,
            remarks=first.remarks + point.remarks,
        )
    return first


def _is_turbine_point(entry: Entry) -> bool:
    return entry.modes["turbine"].flow_l_s is not None and entry.modes["pump"].flow_l_s is None


def _fill_down(entries: Sequence[Entry]) -> list[Entry]:
    """Copies names and sites down where only a curve's first point has them."""
    filled: list[Entry] = []
    for _, named_alike in groupby(_fill_names_down(entries), lambda entry: entry.pat_id):
        rows = list(named_alike)
        sites = [entry.key for entry in rows if "site_id" in entry.terms]
        if len(sites) == len(set(sites)):
            for i in range(1, len(rows)):
                rows[i] = _at_site_of(rows[i - 1], rows[i])
        filled += rows
    return filled


def _fill_names_down(entries: Sequence[Entry]) -> list[Entry]:
    """Copies names down where only a curve's first point has one, as merged cells leave it."""
    if 2 * sum(not entry.pat_id for entry in entries) <= len(entries):
        return list(entries)
    named: list[Entry] = []
    for entry in entries:
        is_unnamed = named and not entry.pat_id
        named.append(replace(entry, pat_id=named[-1].pat_id) if is_unnamed else entry)
    return named


def _by_machine(entries: Sequence[Entry]) -> dict[MachineKey, list[Entry]]:
    groups = defaultdict(list)
    for entry in entries:
        groups[entry.key].append(entry)
    return groups


def _holds_curves(entries: Sequence[Entry]) -> bool:
    """Returns whether most rows are points: three or more flows, in one mode, under one name."""
    points = 0
    for (pat_id, _), group in _by_machine(entries).items():
        flows = ({e.modes[mode].flow_l_s for e in group} - {None} for mode in ("pump", "turbine"))
        speeds = {(e.modes["pump"].speed_rpm, e.modes["turbine"].speed_rpm) for e in group}
        if pat_id and max(map(len, flows)) >= 3 and len(speeds) < len(group):
            points += len(group)
    return points > 0.75 * len(entries)


def as_curves(entries: Sequence[Entry]) -> list[Entry]:
    """Returns one entry for each name and site, whose modes hold its rows as points."""
    curves = []
    for group in _by_machine(_fill_down(entries)).values():
        faults = [f"{e.place}: {e.fault}" for e in group if e.fault]
        whole = replace(group[0], modes={}, warnings=[], fault=faults[0] if faults else None)
        for name in ("pump", "turbine"):
            try:
                whole.modes[name] = _curve(name, group)
            except ValueError as error:
                whole.modes[name] = Mode()
                whole.fault = whole.fault or str(error)
        curves.append(_with_terms_of(whole, group[1:]))
    return curves


def _curve(name: str, entries: list[Entry]) -> Mode:
    """Returns one mode's curve, with all points moved to the first's speed by the affinity laws."""
    rows = [entry for entry in entries if entry.modes[name].flow_l_s is not None]
    speed = rows[0].modes[name].speed_rpm if rows else None
    points = []
    for row in rows:
        point, where = row.modes[name], f"the point on {row.place}"
        flow, head, efficiency = point.flow_l_s or 0.0, point.head_m, point.efficiency
        if head is None or flow < 0 or head < 0:
            raise ValueError(f"{where} needs a flow and a head that are not negative")
        hydraulic = KW_PER_L_S_M * flow * head
        if efficiency is None and point.power_kw is not None and hydraulic:
            efficiency = point.power_kw / hydraulic
            efficiency = 1 / efficiency if name == "pump" and efficiency else efficiency
        if efficiency is not None and efficiency > 1:
            raise ValueError(f"{where} has an efficiency of {efficiency:.0%}, above 100%")
        if efficiency is not None and hydraulic:
            ratio = speed / point.speed_rpm if speed and point.speed_rpm else 1.0
            points.append((flow * ratio, head * ratio**2, efficiency))
    if rows and not points:
        raise ValueError(f"its {name} points give neither power nor efficiency")
    return Mode(speed, points=Points(*zip(*sorted(points), strict=True)) if points else None)


def attach_curves(entries: list[Entry], curves: list[Entry], path: str) -> None:
    """Gives each entry its curves from the file `path`. Curves without a row join `entries`.

    A curve that names no site serves every row of its name. One that names a site comes first.
    """
    rows = list(entries)
    for curve in sorted(curves, key=lambda curve: "site_id" in curve.terms):
        namesakes = [entry for entry in rows if entry.pat_id == curve.pat_id]
        served = [entry for entry in namesakes if _continues(entry, curve)]
        for entry in served:
            _add_curve(entry, curve, f"in {path}, ")
        if not served:
            stray = "no row of this name is for its site; correct its site_id, or leave that empty"
            fault = stray if namesakes else curve.fault
            entries.append(replace(curve, place=f"{path}, {curve.place}", fault=fault))


def _add_curve(entry: Entry, curve: Entry, where: str) -> None:
    entry.fault = entry.fault or (curve.fault and where + curve.fault)
    for name, measured in curve.modes.items():
        mode = entry.modes[name]
        if measured.points:
            mode.speed_rpm = speed = mode.speed_rpm or measured.speed_rpm
            ratio = speed / measured.speed_rpm if speed and measured.speed_rpm else 1.0
            mode.points = replace(
                measured.points,
                flow_l_s=tuple(flow * ratio for flow in measured.points.flow_l_s),
                head_m=tuple(head * ratio**2 for head in measured.points.head_m),
            )
