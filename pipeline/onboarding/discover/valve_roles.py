"""Gives some series their roles in a valve, and checks those roles against the readings."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pipeline.ingest.matching_sites import is_complete
from pipeline.onboarding.discover.file_scan import Units
from pipeline.onboarding.discover.hourly_means import FEWEST_HOURS, aligned, correlation, spread
from pipeline.onboarding.discover.sensors import SensorSeries
from pipeline.onboarding.inspect.tag_names import words_of
from pipeline.onboarding.inspect.tag_words import METERED
from schemas.errors import listing
from schemas.log_settings import Kind
from schemas.signals import GAUGES, HEADS, SIGNAL_SPECS, Signal
from schemas.units import ABOVE_DATUM, UNITS, Unit

_LEAST_SHARE_ABOVE = 0.75
"""The share of hours in which an inlet must lie above its outlet."""
_MOST_OUTLET_SPREAD = 0.5
"""An outlet that is not named as one may spread over at most this share of the inlet's range."""
_USUAL_INLET_M = (10.0, 250.0)
_MOST_FLOW_L_S = 20_000.0
_MOST_UNNAMED_PRESSURES = 4


@dataclass
class FoundValve:
    """The series that seem to be one valve's signals, with the evidence for and against."""

    signals: dict[Signal, SensorSeries]
    basis: list[str] = field(default_factory=list)
    """What the grouping rests on."""
    doubts: list[str] = field(default_factory=list)

    @property
    def is_whole(self) -> bool:
        """Returns whether the valve has all the signals that a ranking needs."""
        return is_complete(set(self.signals))

    @property
    def pressures(self) -> list[SensorSeries]:
        """Returns the inlet and the outlet, or the head drop, as far as it has them."""
        return [series for signal, series in self.signals.items() if signal in HEADS]


class SeriesByQuantity(NamedTuple):
    """Some series, sorted by the quantity that their names state."""

    flows: list[SensorSeries]
    """The rates, or the totals if there is no rate."""
    pressures: list[SensorSeries]
    drops: list[SensorSeries]
    unknown: list[SensorSeries]


def by_quantity(members: Sequence[SensorSeries]) -> SeriesByQuantity:
    """Sorts series by the quantity that their names state. A side alone means a pressure."""
    groups = SeriesByQuantity([], [], [], [])
    for series in members:
        quantity, side, _ = series.parse
        if quantity in ("flow", "total"):
            groups.flows.append(series)
        elif quantity == "drop":
            groups.drops.append(series)
        else:
            (groups.pressures if quantity or side else groups.unknown).append(series)
    rates = [s for s in groups.flows if s.parse.quantity == "flow" and not s.rises]
    return groups._replace(flows=rates or groups.flows)


def meter_kind(flow: SensorSeries) -> Kind:
    """Returns whether a flow is logged as a rate, a running total or a volume per interval."""
    if flow.unit and UNITS[flow.unit].dimension == "flow":
        return "rate"
    if flow.rises:
        return "total"
    falls = np.mean(np.diff(flow.hourly.value) < 0) if len(flow.hourly.value) > 1 else 0
    if flow.unit or flow.parse.quantity == "total":
        return "total" if falls < 0.1 else "volume" if flow.unit else "rate"
    return "rate"


def assemble(members: Sequence[SensorSeries], units: Units) -> FoundValve:
    """Returns the likeliest valve among series that belong together. It may lack signals."""
    groups = by_quantity(members)
    valve = FoundValve({})
    if (
        len(members) == 3
        and len(groups.unknown) > (len(groups.pressures) == 2)
        and not groups.drops
    ):
        return _from_readings_alone(groups, units)
    if groups.flows:
        valve.signals["flow"] = _one_of(groups.flows, "flow", valve)
    _place_pressures(groups.pressures, valve, units)
    has_pair = set(GAUGES) <= valve.signals.keys()
    if groups.drops and not has_pair:
        flow = {signal: s for signal, s in valve.signals.items() if signal == "flow"}
        valve.signals = flow | {"head_drop": _one_of(groups.drops, "head_drop", valve)}
    if has_pair and not groups.flows and len(groups.unknown) == 1:
        _take_for_flow(groups.unknown[0], valve)
    if valve.is_whole:
        _check(valve, units)
    return valve


def _one_of(rivals: Sequence[SensorSeries], signal: Signal, valve: FoundValve) -> SensorSeries:
    chosen = max(rivals, key=lambda series: (len(series.hourly.hour), series.unit is not None))
    if not all(_read_alike(chosen, other) for other in rivals if other is not chosen):
        labels = " or ".join(series.label for series in rivals[:4])
        valve.doubts.append(f"its {SIGNAL_SPECS[signal].label} may be {labels}")
    return chosen


def _read_alike(first: SensorSeries, second: SensorSeries) -> bool:
    a, b = aligned(first.hourly, second.hourly)
    if first.unit and second.unit:
        a, b = a * UNITS[first.unit].factor, b * UNITS[second.unit].factor
    return len(a) >= len(second.hourly.hour) / 2 and bool(np.isclose(a, b, rtol=0.05).mean() > 0.9)


def _unit(series: SensorSeries, units: Units) -> Unit | None:
    return UNITS[series.unit] if series.unit else units.pressure


def _level(series: SensorSeries, units: Units) -> float:
    unit = _unit(series, units) or UNITS["m"]
    return series.hourly.median * unit.factor + unit.offset


def _place_pressures(pressures: Sequence[SensorSeries], valve: FoundValve, units: Units) -> None:
    for side in GAUGES:
        if named := [series for series in pressures if series.parse.side == side]:
            valve.signals[side] = _one_of(named, side, valve)
    open_sides: list[Signal] = [side for side in GAUGES if side not in valve.signals]
    unnamed = [series for series in pressures if not series.parse.side]
    if not open_sides or not len(open_sides) <= len(unnamed) <= _MOST_UNNAMED_PRESSURES:
        return
    if len(unnamed) > len(open_sides):
        labels = listing(series.tag for series in unnamed)
        valve.doubts.append(f"the names {labels} do not say which are its inlet and outlet")
    if "upstream" in open_sides:
        valve.signals["upstream"] = max(unnamed, key=lambda series: _level(series, units))
        unnamed.remove(valve.signals["upstream"])
    if "downstream" in open_sides:
        valve.signals["downstream"] = min(unnamed, key=lambda series: spread(series.hourly.value))


def _take_for_flow(series: SensorSeries, valve: FoundValve) -> None:
    """Makes the one unnamed series the valve's flow, with a doubt unless it reads like one."""
    inlet, outlet = valve.signals["upstream"], valve.signals["downstream"]
    valve.signals = {"flow": series, **valve.signals}
    if series.rises:
        is_flow = bool(METERED & set(words_of(series.name)))
    else:
        varies = series.hourly.swing > max(0.25, inlet.hourly.swing, outlet.hourly.swing)
        is_flow = varies and correlation(series.hourly, inlet.hourly) < -0.3
    if is_flow:
        valve.basis.append(f"{series.label} is the third signal, and reads like a flow")
    else:
        valve.doubts.append(f"nothing says that {series.label} is a flow")


def _from_readings_alone(groups: SeriesByQuantity, units: Units) -> FoundValve:
    """Assigns three series that are mostly unnamed. The flow is the one that swings most."""
    flow = max(groups.flows or groups.unknown, key=lambda s: (s.rises, s.hourly.swing))
    rest = [series for series in (*groups.pressures, *groups.unknown) if series is not flow]
    valve = FoundValve({"flow": flow})
    _place_pressures(rest, valve, units)
    if valve.is_whole:
        _check(valve, units)
    if not valve.is_whole or valve.doubts:
        return FoundValve({"flow": flow} if groups.flows else {})
    valve.doubts.append("only the readings say which is the flow, the inlet and the outlet")
    return valve


def _check(valve: FoundValve, units: Units) -> None:
    flow = valve.signals["flow"]
    valve.doubts += [series.doubt for series in valve.signals.values() if series.doubt][:1]
    if "head_drop" not in valve.signals:
        _check_pair(valve, units)
    elif valve.signals["head_drop"].hourly.median <= 0:
        valve.doubts.append("its head drop is mostly zero or less")
    if not len(aligned(flow.hourly, valve.pressures[0].hourly)[0]):
        valve.doubts.append("its flow and its pressures were not logged at the same time")
    kind = meter_kind(flow)
    if kind == "total" and flow.rises:
        valve.basis.append("the flow only rises, so it is a running total")
    elif kind == "volume":
        valve.basis.append("the flow is a volume that falls too, so it is one per interval")
    elif flow.rises or kind == "total" or flow.parse.quantity == "total":
        valve.doubts.append(f"it is open whether {flow.label} is a rate, a total or a volume")
    given = units.flow if kind == "rate" and not flow.unit else None
    if given and flow.hourly.median * given.factor > _MOST_FLOW_L_S:
        valve.doubts.append(f"a flow of {flow.hourly.median:,.0f} is hardly in {given.name}")


def _check_pair(valve: FoundValve, units: Units) -> None:
    flow, inlet, outlet = (valve.signals[s] for s in ("flow", "upstream", "downstream"))
    high, low = aligned(inlet.hourly, outlet.hourly)
    unit, outlet_unit = _unit(inlet, units), _unit(outlet, units)
    if unit and outlet_unit:
        low = (low * outlet_unit.factor + outlet_unit.offset - unit.offset) / unit.factor
    if len(high) < min(FEWEST_HOURS, len(inlet.hourly.hour)):
        valve.doubts.append("its inlet and its outlet were not logged at the same time")
        return
    if (inlet.unit == ABOVE_DATUM) != (outlet.unit == ABOVE_DATUM):
        valve.doubts.append(f"only one pressure is in {ABOVE_DATUM}; give the other elevation_m")
        return
    above = float(np.mean(high > low))
    is_flatter = spread(low) < spread(high)
    is_named = bool(inlet.parse.side and outlet.parse.side)
    unit_name = f" {unit.name}" if unit else ""
    levels = f"{np.median(high):.3g} against {np.median(low):.3g}{unit_name}"
    if above < _LEAST_SHARE_ABOVE:
        advice = ""
        if is_named and above < 1 - _LEAST_SHARE_ABOVE:
            advice = ": swap the two" if not is_flatter else ": a pump's, or a sensor stands lower"
        valve.doubts.append(
            f"{inlet.label} lies above {outlet.label} in only {above:.0%} of the hours "
            f"({levels}){advice}"
        )
        return
    subject = "the inlet, so named," if is_named else "the inlet"
    basis = f"{subject} lies above the outlet in {above:.0%} of {len(high):,} hours ({levels})"
    valve.basis.append(f"{basis}, and the outlet is flatter" if is_flatter else basis)
    most_spread = (1 if outlet.parse.side else _MOST_OUTLET_SPREAD) * spread(high)
    if not is_named and spread(low) >= most_spread:
        valve.doubts.append("the lower pressure is not much the flatter, as an outlet would be")
    elif not is_named and not flow.rises and correlation(flow.hourly, inlet.hourly) > 0.5:
        valve.doubts.append("the higher pressure rises with the flow, as it would after a pump")
    swings = all(spread(head) > 0.5 * np.median(head) for head in (high, low))
    if swings and not (inlet.parse.quantity or outlet.parse.quantity):
        valve.doubts.append(
            "nothing calls its inlet and outlet pressures, and they swing like flows"
        )
    _check_levels(valve, units)


def _check_levels(valve: FoundValve, units: Units) -> None:
    """Doubts an unusual pressure: one unit for all is wrong if the loggers are of two makes."""
    least, most = _USUAL_INLET_M
    for side in GAUGES:
        series = valve.signals[side]
        unit = _unit(series, units)
        level = _level(series, units)
        is_low = side == "upstream" and level < least and not series.unit
        if unit and unit.name != ABOVE_DATUM and (level > most or is_low):
            valve.doubts.append(
                f"{series.label} reads {series.hourly.median:.3g}, which is unusual in {unit.name}"
            )
            return
