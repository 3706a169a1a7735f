"""Sorts all series into valves. Names suggest each group, and readings confirm it or doubt it."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from pipeline.onboarding.discover.file_scan import Units
from pipeline.onboarding.discover.hourly_means import links
from pipeline.onboarding.discover.scopes import Scope, disagreement, looser_scopes, stem_text
from pipeline.onboarding.discover.sensors import SensorSeries, grouped
from pipeline.onboarding.discover.valve_roles import FoundValve, assemble, by_quantity
from pipeline.onboarding.inspect.tag_names import qualifiers, stem_key, without_devices
from schemas.units import UNITS

_LEAST_LINK = 0.5
"""An inlet follows a flow only if their hourly changes correlate at least this well."""
_LEAST_LEAD = 0.15
"""That correlation must also be this much higher than the second-best flow's."""


class _Grouping:
    """All series, and the valves that have been made of them so far."""

    def __init__(self, series: Sequence[SensorSeries], units: Units) -> None:
        self.series, self.units = series, units
        self.valves: list[FoundValve] = []
        self.taken: set[SensorSeries] = set()

    def take(self, valve: FoundValve, members: Sequence[SensorSeries] = ()) -> None:
        """Keeps a valve unless it reuses a series, and reserves the unused `members` for it."""
        if self.taken.isdisjoint(valve.signals.values()):
            self.valves.append(valve)
            self.taken.update(valve.signals.values(), members)

    @property
    def ungrouped(self) -> list[SensorSeries]:
        """Returns the series that are in no valve yet."""
        return [s for s in self.series if s not in self.taken]

    @cached_property
    def followed_flows(self) -> dict[SensorSeries, SensorSeries]:
        """Returns the flow that each ungrouped pressure follows, if it clearly follows one."""
        flows = [s for s in self.series if s.parse.quantity == "flow" and not s.rises]
        flows = [flow for flow in flows if not _ends_in_qualifier(flow)]
        pressures = by_quantity(self.ungrouped).pressures
        if not (flows and pressures):
            return {}
        strengths = links([s.hourly for s in flows], [s.hourly for s in pressures])
        flow_of = {}
        for pressure, column in zip(pressures, strengths.T, strict=True):
            second, best = np.sort(np.append(column, 0))[-2:]
            if best >= max(_LEAST_LINK, second + _LEAST_LEAD):
                flow_of[pressure] = flows[int(column.argmax())]
        return flow_of


def find_valves(series: Sequence[SensorSeries], units: Units) -> list[FoundValve]:
    """Returns all valves, whether sure, in doubt or lacking a signal. No series is in two."""
    dimensions = ("flow", "head", "volume")
    measured = [s for s in series if not s.unit or UNITS[s.unit].dimension in dimensions]
    grouping = _Grouping(measured, units)
    _by_stem(grouping)
    if grouping.ungrouped:
        proposed = list(_by_scope(grouping))
        for valve in sorted(proposed, key=lambda valve: bool(valve.doubts)):
            grouping.take(valve)
        _group_the_rest(grouping)
    return grouping.valves


def _ends_in_qualifier(series: SensorSeries) -> bool:
    words = [word for word in series.parse.stem if not word.text.isdigit()]
    return bool(qualifiers(words[-1:]))


def _by_stem(grouping: _Grouping) -> None:
    keys = {s.parse.key for s in grouping.series}
    for members in grouped(grouping.series, lambda s: s.parse.key):
        stem = members[0].parse.stem
        marks = qualifiers(stem)
        has_twin = marks and stem_key(word for word in stem if word.text not in marks) in keys
        if has_twin and (_ends_in_qualifier(members[0]) or stem[0].text in marks):
            grouping.taken.update(members)  # for example, the minima of another valve
            continue
        if len(members) > 1 and (valve := assemble(members, grouping.units)).is_whole:
            shared = f"the names share '{stem_text(stem)}'"
            valve.basis.insert(0, shared if stem else "no other names are as bare")
            _doubt_qualified(valve)
            grouping.take(valve, members)


def _doubt_qualified(valve: FoundValve) -> None:
    if _ends_in_qualifier(flow := valve.signals["flow"]):
        word = qualifiers(flow.parse.stem)[-1]
        valve.doubts.append(f"'{word}' in its names suggests that this is no reducing valve")


def _by_scope(grouping: _Grouping) -> Iterator[FoundValve]:
    """Yields a valve for each scope that holds one flow and one pair, none of them yet taken."""
    tried = set()
    for scope in looser_scopes(grouping.series):
        groups = by_quantity(scope.members)
        sided = [s for s in groups.pressures if s.parse.side]
        pressures = sided if len({s.parse.side for s in sided}) == 2 else groups.pressures
        members = [*groups.flows, *pressures, *(groups.drops if len(pressures) < 2 else ())]
        if len(members) < 3 and not groups.drops:
            members += groups.unknown
        is_one = len(groups.flows) <= 1 and len(sided) <= 2 and 2 <= len(members) <= 5
        attempt = frozenset(members), scope.shared, scope.is_distinctive
        if is_one and grouping.taken.isdisjoint(members) and attempt not in tried:
            tried.add(attempt)
            valve = assemble(members, grouping.units)
            if valve.is_whole and _weigh_names(valve, scope, grouping):
                yield valve


def _weigh_names(valve: FoundValve, scope: Scope, grouping: _Grouping) -> bool:
    """Adds what the names say for and against a valve. Returns False if they rule it out."""
    flow = valve.signals["flow"]
    first, last = valve.pressures[0], valve.pressures[-1]
    against = disagreement(flow, valve.pressures, scope)
    followed = grouping.followed_flows.get(first)
    valve.basis.insert(0, scope.reason)
    _doubt_qualified(valve)
    if against.of_pressures:
        valve.doubts.append(f"{first.label} and {last.label} are not named as a pair")
    if followed is flow:
        valve.basis.append("the inlet dips when this flow rises, as with no other")
    elif followed and followed not in grouping.taken:
        valve.doubts.append(f"its inlet follows {followed.label} more closely than {flow.label}")
        return scope.is_distinctive
    elif against.of_flow or not scope.is_distinctive:
        valve.doubts.append(f"little but that ties {flow.label} to these pressures")
    return not against.rules_out


def _group_the_rest(grouping: _Grouping) -> None:
    """Adds the pairs whose inlet follows a flow of another name, then the incomplete valves."""
    ungrouped = [s for s in grouping.ungrouped if not _ends_in_qualifier(s)]
    ungrouped = [s for s in ungrouped if s.parse.quantity or s.parse.side]

    def key(member: SensorSeries) -> str:
        stem = member.parse.stem
        has_variant = len(stem) > 1 and stem[-1].is_instrument_id and stem[-1].text.isalpha()
        return stem_key(stem[:-1] if has_variant else without_devices(stem) or stem)

    parts = [assemble(members, grouping.units) for members in grouped(ungrouped, key)]
    for part in parts:
        inlet = part.signals.get("upstream")
        if inlet and len(part.pressures) == 2 and "flow" not in part.signals:
            flow = grouping.followed_flows.get(inlet)
            if flow in ungrouped and flow:
                valve = assemble([flow, *part.pressures], grouping.units)
                valve.basis.insert(0, "the inlet dips when this flow rises, as with no other")
                valve.doubts.append(f"only the readings tie {flow.label} to these pressures")
                grouping.take(valve)
    for part in parts:
        if part.is_whole:
            part.basis.insert(0, "the names are alike")
            part.doubts.append("other tags are named much the same")
        if len(part.signals) > 1 or any(s.parse.quantity for s in part.signals.values()):
            grouping.take(part)
