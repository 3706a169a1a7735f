"""Sorts all series into valves. Names propose, and readings confirm or cast doubt."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from pipeline.onboarding.discover.file_scan import Units
from pipeline.onboarding.discover.scopes import (
    Scope,
    disagreement,
    grouped,
    looser_scopes,
    spelt,
)
from pipeline.onboarding.discover.sensors import SensorSeries
from pipeline.onboarding.discover.hourly_means import links
from pipeline.onboarding.discover.valve_roles import FoundValve, assemble, cast_of
from pipeline.onboarding.inspect.tag_names import plain, qualifiers, stem_key
from schemas.units import UNITS

_LEAST_LINK, _LEAD = 0.5, 0.15
"""An inlet follows a flow if their hourly changes correlate so well, and so much better than
those of any other flow."""


class _Heap:
    """All series, and the valves that have been made of them so far."""

    def __init__(self, series: Sequence[SensorSeries], units: Units) -> None:
        self.series, self.units = series, units
        self.valves: list[FoundValve] = []
        self.taken: set[SensorSeries] = set()

    def take(self, valve: FoundValve, members: Sequence[SensorSeries] = ()) -> None:
        """The `members` that it does not use are its spares, and no other valve's."""
        if self.taken.isdisjoint(valve.signals.values()):
            self.valves.append(valve)
            self.taken.update(valve.signals.values(), members)

    @property
    def loose(self) -> list[SensorSeries]:
        return [each for each in self.series if each not in self.taken]

    @cached_property
    def followed(self) -> dict[SensorSeries, SensorSeries]:
        """For each pressure that is not yet placed, the one flow that it follows, if any."""
        flows = [s for s in self.series if s.parse.quantity == "flow" and not s.rises]
        flows = [flow for flow in flows if not _ends_in_qualifier(flow)]
        pressures = cast_of(self.loose).pressures
        if not (flows and pressures):
            return {}
        strengths = links([s.sketch for s in flows], [s.sketch for s in pressures])
        found = {}
        for pressure, column in zip(pressures, strengths.T, strict=True):
            second, best = np.sort(np.append(column, 0))[-2:]
            if best >= max(_LEAST_LINK, second + _LEAD):
                found[pressure] = flows[int(column.argmax())]
        return found


def find_valves(series: Sequence[SensorSeries], units: Units) -> list[FoundValve]:
    """Whole valves, sure or in doubt, and those that lack a signal. No series is in two."""
    measured = [
        s for s in series if not s.unit or UNITS[s.unit].dimension in ("flow", "head", "volume")
    ]
    heap = _Heap(measured, units)
    _by_stem(heap)
    if heap.loose:
        proposed = list(_by_scope(heap))
        for valve in sorted(proposed, key=lambda valve: bool(valve.doubts)):
            heap.take(valve)
        _what_is_left(heap)
    return heap.valves


def _ends_in_qualifier(series: SensorSeries) -> bool:
    words = [word for word in series.parse.stem if not word.text.isdigit()]
    return bool(qualifiers(words[-1:]))


def _by_stem(heap: _Heap) -> None:
    keys = {each.parse.key for each in heap.series}
    for members in grouped(heap.series, lambda each: each.parse.key):
        stem = members[0].parse.stem
        marks = qualifiers(stem)
        has_twin = marks and stem_key(word for word in stem if word.text not in marks) in keys
        if has_twin and (_ends_in_qualifier(members[0]) or stem[0].text in marks):
            heap.taken.update(members)  # the minima of another valve, say
            continue
        if len(members) > 1 and (valve := assemble(members, heap.units)).is_whole:
            reason = f"the names share '{spelt(stem)}'" if stem else "no other names are as bare"
            valve.basis.insert(0, reason)
            _doubt_qualified(valve)
            heap.take(valve, members)


def _doubt_qualified(valve: FoundValve) -> None:
    if _ends_in_qualifier(flow := valve.signals["flow"]):
        word = qualifiers(flow.parse.stem)[-1]
        valve.doubts.append(f"'{word}' in its names suggests that this is no reducing valve")


def _by_scope(heap: _Heap) -> Iterator[FoundValve]:
    """A scope makes a valve only if it holds one flow and one pair, counting those placed."""
    tried = set()
    for scope in looser_scopes(heap.series):
        cast = cast_of(scope.members)
        sided = [each for each in cast.pressures if each.parse.side]
        pressures = sided if len({each.parse.side for each in sided}) == 2 else cast.pressures
        members = [*cast.flows, *pressures, *(cast.drops if len(pressures) < 2 else ())]
        if len(members) < 3 and not cast.drops:
            members += cast.unknown
        is_one = len(cast.flows) <= 1 and len(sided) <= 2 and 2 <= len(members) <= 5
        attempt = frozenset(members), scope.shared, scope.is_telling
        if is_one and heap.taken.isdisjoint(members) and attempt not in tried:
            tried.add(attempt)
            valve = assemble(members, heap.units)
            if valve.is_whole and _weigh_names(valve, scope, heap):
                yield valve


def _weigh_names(valve: FoundValve, scope: Scope, heap: _Heap) -> bool:
    """Adds what the names say for and against it. False if they rule it out."""
    flow, first, last = valve.signals["flow"], valve.pressures[0], valve.pressures[-1]
    against = disagreement(flow, valve.pressures, scope)
    followed = heap.followed.get(first)
    valve.basis.insert(0, scope.reason)
    _doubt_qualified(valve)
    if against.of_pressures:
        valve.doubts.append(f"{first.label} and {last.label} are not named as a pair")
    if followed is flow:
        valve.basis.append("the inlet dips when this flow rises, as with no other")
    elif followed and followed not in heap.taken:
        valve.doubts.append(f"its inlet follows {followed.label} more closely than {flow.label}")
        return scope.is_telling
    elif against.of_flow or not scope.is_telling:
        valve.doubts.append(f"little but that ties {flow.label} to these pressures")
    return not against.is_flat


def _what_is_left(heap: _Heap) -> None:
    """Pairs whose inlet follows a flow of another name; then the valves that lack a signal."""
    loose = [each for each in heap.loose if not _ends_in_qualifier(each)]
    loose = [each for each in loose if each.parse.quantity or each.parse.side]

    def key(each: SensorSeries) -> str:
        stem = each.parse.stem
        has_variant = len(stem) > 1 and stem[-1].is_instruments and stem[-1].text.isalpha()
        return stem_key(stem[:-1] if has_variant else plain(stem) or stem)

    parts = [assemble(members, heap.units) for members in grouped(loose, key)]
    for part in parts:
        inlet = part.signals.get("upstream")
        if inlet and len(part.pressures) == 2 and "flow" not in part.signals:
            flow = heap.followed.get(inlet)
            if flow in loose and flow:
                valve = assemble([flow, *part.pressures], heap.units)
                valve.basis.insert(0, "the inlet dips when this flow rises, as with no other")
                valve.doubts.append(f"only the readings tie {flow.label} to these pressures")
                heap.take(valve)
    for part in parts:
        if part.is_whole:
            part.basis.insert(0, "the names are alike")
            part.doubts.append("other tags are named much the same")
        if len(part.signals) > 1 or any(each.parse.quantity for each in part.signals.values()):
            heap.take(part)
