"""Whether some series make a valve, which is which, and what their readings say to that."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pipeline.ingest.matching_sites import is_complete
from pipeline.onboarding.discover.file_scan import Units
from pipeline.onboarding.discover.sensors import SensorSeries
from pipeline.onboarding.discover.hourly_means import FEWEST_HOURS, correlation, spread, together
from pipeline.onboarding.inspect.tag_names import words_of
from pipeline.onboarding.inspect.tag_words import LOOSE_AMOUNTS
from schemas.errors import listing
from schemas.log_settings import Kind
from schemas.signals import Signal
from schemas.units import ABOVE_DATUM, UNITS, Unit

SIDES: dict[Signal, str] = {"upstream": "inlet", "downstream": "outlet"}
_MOSTLY = 0.75
"""The share of hours in which an inlet must lie above its outlet."""
_FLATTER = 0.5
"""An outlet that no name vouches for spreads over at most this share of the inlet's range."""
_USUAL_INLET_M = (10.0, 250.0)
_MOST_FLOW_L_S = 20_000.0
_MOST_UNNAMED_PRESSURES = 4


@dataclass
class FoundValve:
    signals: dict[Signal, SensorSeries]
    basis: list[str] = field(default_factory=list)
    """What the grouping rests on."""
    doubts: list[str] = field(default_factory=list)

    @property
    def is_whole(self) -> bool:
        return is_complete(set(self.signals))

    @property
    def pressures(self) -> list[SensorSeries]:
        return [series for signal, series in self.signals.items() if signal != "flow"]


class Cast(NamedTuple):
    """Some series by what their names say they are."""

    flows: list[SensorSeries]
    """Rates; totals only if there is no rate."""
    pressures: list[SensorSeries]
    drops: list[SensorSeries]
    unknown: list[SensorSeries]


def cast_of(members: Sequence[SensorSeries]) -> Cast:
    cast = Cast([], [], [], [])
    for series in members:
        quantity, side, _ = series.parse
        if quantity in ("flow", "total"):
            cast.flows.append(series)
        elif quantity == "drop":
            cast.drops.append(series)
        else:
            (cast.pressures if quantity or side else cast.unknown).append(series)
    rates = [s for s in cast.flows if s.parse.quantity == "flow" and not s.rises]
    return cast._replace(flows=rates or cast.flows)


def kind_of(flow: SensorSeries) -> Kind:
    if flow.unit and UNITS[flow.unit].dimension == "flow":
        return "rate"
    if flow.rises:
        return "total"
    falls = np.mean(np.diff(flow.sketch.value) < 0) if len(flow.sketch.value) > 1 else 0
    if flow.unit or flow.parse.quantity == "total":
        return "total" if falls < 0.1 else "volume" if flow.unit else "rate"
    return "rate"


def given_unit(signal: Signal, series: SensorSeries, units: Units) -> Unit | None:
    """The user's unit for a series such as this, whether or not its files state one."""
    if signal != "flow":
        return units.pressure
    return units.flow if kind_of(series) == "rate" else units.volume


def assemble(members: Sequence[SensorSeries], units: Units) -> FoundValve:
    """The likeliest valve among series that belong together. It may lack signals."""
    cast, valve = cast_of(members), FoundValve({})
    if len(members) == 3 and len(cast.unknown) > (len(cast.pressures) == 2) and not cast.drops:
        return _from_readings_alone(cast, units)
    if cast.flows:
        valve.signals["flow"] = _one_of(cast.flows, "flow", valve)
    _place_pressures(cast.pressures, valve, units)
    has_pair = {"upstream", "downstream"} <= valve.signals.keys()
    if cast.drops and not has_pair:
        flow = {signal: s for signal, s in valve.signals.items() if signal == "flow"}
        valve.signals = flow | {"head_drop": _one_of(cast.drops, "head drop", valve)}
    if has_pair and not cast.flows and len(cast.unknown) == 1:
        _take_for_flow(cast.unknown[0], valve)
    if valve.is_whole:
        _check(valve, units)
    return valve


def _one_of(rivals: Sequence[SensorSeries], what: str, valve: FoundValve) -> SensorSeries:
    chosen = max(rivals, key=lambda series: (len(series.sketch.hour), series.unit is not None))
    if not all(_read_alike(chosen, other) for other in rivals if other is not chosen):
        labels = " or ".join(series.label for series in rivals[:4])
        valve.doubts.append(f"its {what} may be {labels}")
    return chosen


def _read_alike(first: SensorSeries, second: SensorSeries) -> bool:
    _, a, b = together(first.sketch, second.sketch)
    if first.unit and second.unit:
        a, b = a * UNITS[first.unit].factor, b * UNITS[second.unit].factor
    return len(a) >= len(second.sketch.hour) / 2 and bool(np.isclose(a, b, rtol=0.05).mean() > 0.9)


def _unit(series: SensorSeries, units: Units) -> Unit | None:
    return UNITS[series.unit] if series.unit else units.pressure


def _heads(
    first: SensorSeries, second: SensorSeries, units: Units
) -> tuple[np.ndarray, np.ndarray, str]:
    """Their common hours in one unit, and its name, if it is known."""
    _, a, b = together(first.sketch, second.sketch)
    own, other = _unit(first, units), _unit(second, units)
    if own and other:
        b = (b * other.factor + other.offset - own.offset) / own.factor
    return a, b, f" {own.name}" if own else ""


def _level(series: SensorSeries, units: Units) -> float:
    unit = _unit(series, units) or UNITS["m"]
    return series.sketch.median * unit.factor + unit.offset


def _place_pressures(pressures: Sequence[SensorSeries], valve: FoundValve, units: Units) -> None:
    for side, what in SIDES.items():
        if named := [series for series in pressures if series.parse.side == side]:
            valve.signals[side] = _one_of(named, what, valve)
    open_sides: list[Signal] = [side for side in SIDES if side not in valve.signals]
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
        valve.signals["downstream"] = min(unnamed, key=lambda series: series.sketch.spread)


def _take_for_flow(series: SensorSeries, valve: FoundValve) -> None:
    """The one series of a valve whose name does not say what it is."""
    inlet, outlet = valve.signals["upstream"], valve.signals["downstream"]
    valve.signals = {"flow": series, **valve.signals}
    if series.rises:
        is_flow = bool(LOOSE_AMOUNTS & set(words_of(series.name)))
    else:
        varies = series.sketch.swing > max(0.25, inlet.sketch.swing, outlet.sketch.swing)
        is_flow = varies and correlation(series.sketch, inlet.sketch) < -0.3
    if is_flow:
        valve.basis.append(f"{series.label} is the third signal, and reads like a flow")
    else:
        valve.doubts.append(f"nothing says that {series.label} is a flow")


def _from_readings_alone(cast: Cast, units: Units) -> FoundValve:
    """Three series, too few of which are named. Of these, a flow swings most."""
    flow = max(cast.flows or cast.unknown, key=lambda s: (s.rises, s.sketch.swing))
    rest = [series for series in (*cast.pressures, *cast.unknown) if series is not flow]
    valve = FoundValve({"flow": flow})
    _place_pressures(rest, valve, units)
    if valve.is_whole:
        _check(valve, units)
    if not valve.is_whole or valve.doubts:
        return FoundValve({"flow": flow} if cast.flows else {})
    valve.doubts.append("only the readings say which is the flow, the inlet and the outlet")
    return valve


def _check(valve: FoundValve, units: Units) -> None:
    flow = valve.signals["flow"]
    valve.doubts += [series.doubt for series in valve.signals.values() if series.doubt][:1]
    if "head_drop" not in valve.signals:
        _check_pair(valve, units)
    elif valve.signals["head_drop"].sketch.median <= 0:
        valve.doubts.append("its head drop is mostly zero or less")
    if not len(together(flow.sketch, valve.pressures[0].sketch)[0]):
        valve.doubts.append("its flow and its pressures were not logged at the same time")
    kind = kind_of(flow)
    if kind == "total" and flow.rises:
        valve.basis.append("the flow only rises, so it is a running total")
    elif kind == "volume":
        valve.basis.append("the flow is a volume that falls too, so it is one per interval")
    elif flow.rises or kind == "total" or flow.parse.quantity == "total":
        valve.doubts.append(f"it is open whether {flow.label} is a rate, a total or a volume")
    given = units.flow if kind == "rate" and not flow.unit else None
    if given and flow.sketch.median * given.factor > _MOST_FLOW_L_S:
        valve.doubts.append(f"a flow of {flow.sketch.median:,.0f} is hardly in {given.name}")


def _check_pair(valve: FoundValve, units: Units) -> None:
    flow, inlet, outlet = (valve.signals[s] for s in ("flow", "upstream", "downstream"))
    high, low, unit = _heads(inlet, outlet, units)
    if len(high) < min(FEWEST_HOURS, len(inlet.sketch.hour)):
        valve.doubts.append("its inlet and its outlet were not logged at the same time")
        return
    if (inlet.unit == ABOVE_DATUM) != (outlet.unit == ABOVE_DATUM):
        valve.doubts.append(f"only one pressure is in {ABOVE_DATUM}; give the other elevation_m")
        return
    above, is_flatter = float(np.mean(high > low)), spread(low) < spread(high)
    is_named = bool(inlet.parse.side and outlet.parse.side)
    levels = f"{np.median(high):.3g} against {np.median(low):.3g}{unit}"
    if above < _MOSTLY:
        advice = ""
        if is_named and above < 1 - _MOSTLY:
            advice = ": swap the two" if not is_flatter else ": a pump's, or a sensor stands lower"
        valve.doubts.append(
            f"{inlet.label} lies above {outlet.label} in only {above:.0%} of the hours "
            f"({levels}){advice}"
        )
        return
    valve.basis.append(
        f"{'the inlet, so named,' if is_named else 'the inlet'} lies above the outlet in "
        f"{above:.0%} of {len(high):,} hours ({levels})"
        + ", and the outlet is flatter"
        * is_flatter
    )
    if not is_named and spread(low) >= (1 if outlet.parse.side else _FLATTER) * spread(high):
        valve.doubts.append("the lower pressure is not much the flatter, as an outlet would be")
    elif not is_named and not flow.rises and correlation(flow.sketch, inlet.sketch) > 0.5:
        valve.doubts.append("the higher pressure rises with the flow, as it would after a pump")
    swings = all(spread(each) > 0.5 * np.median(each) for each in (high, low))
    if swings and not (inlet.parse.quantity or outlet.parse.quantity):
        valve.doubts.append(
            "nothing calls its inlet and outlet pressures, and they swing like flows"
        )
    _check_levels(valve, units)


def _check_levels(valve: FoundValve, units: Units) -> None:
    """One unit for all pressures is wrong for some where a fleet has loggers of two makes."""
    least, most = _USUAL_INLET_M
    for side in SIDES:
        series = valve.signals[side]
        unit, level = _unit(series, units), _level(series, units)
        is_low = side == "upstream" and level < least and not series.unit
        if unit and unit.name != ABOVE_DATUM and (level > most or is_low):
            valve.doubts.append(
                f"{series.label} reads {series.sketch.median:.3g}, which is unusual in {unit.name}"
            )
            return
