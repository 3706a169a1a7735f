"""Scopes: sets of series whose names suggest that they belong to one valve."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from pipeline.onboarding.discover.sensors import SensorSeries, grouped
from pipeline.onboarding.discover.valve_roles import by_quantity
from pipeline.onboarding.inspect import tag_names, tag_words
from pipeline.onboarding.inspect.tag_names import Word, is_place, stem_key, without_devices

Stem = tuple[Word, ...]
_LOOP_DIGITS = 3
"""A number this long identifies a loop or an asset. A shorter one may repeat at every site."""


class Scope(NamedTuple):
    """Some series that may be one valve's, and the reason to think so."""

    members: list[SensorSeries]
    reason: str
    shared: frozenset[str]
    """The words that are known to be common to them."""
    is_distinctive: bool = True
    """Whether the names could hardly be so alike by chance."""


def stem_text(stem: Iterable[Word]) -> str:
    """Returns a stem's words with spaces between them, for a message."""
    return " ".join(word.text for word in stem)


def _is_distinctive(stem: Stem) -> bool:
    numbers = [word.text for word in stem if word.text.isdigit()]
    return any(map(is_place, stem)) or sum(map(len, numbers)) >= _LOOP_DIGITS


def _sharing(series: Sequence[SensorSeries], part: Callable[[Stem], Stem]) -> Iterator[Scope]:
    for members in grouped(series, lambda s: stem_key(part(s.parse.stem)) or None):
        stem = part(members[0].parse.stem)
        words = frozenset(word.text for s in members for word in part(s.parse.stem))
        has_valve = any(word.text in tag_words.VALVE for word in stem)
        # A short number before an instrument code identifies an area, as in `10FT001`.
        is_prefix = all(s.parse.stem[: len(stem)] == stem != s.parse.stem for s in members)
        is_area = is_prefix and all(tag_names.is_coded(s.name) for s in members)
        reason = f"the names share '{stem_text(stem)}'"
        yield Scope(members, reason, words, has_valve or is_area or _is_distinctive(stem))


def _loop(stem: Stem) -> tuple[Stem, int | None]:
    """Splits the stem of a tag into its descriptive words and its longest instrument number."""
    numbers = [word.text for word in stem if word.is_instrument_id and word.text.isdigit()]
    words = tuple(word for word in without_devices(stem) if not word.is_instrument_id)
    return words, int(max(numbers, key=len)[:18]) if numbers else None


def _by_loop(series: Sequence[SensorSeries], size: int) -> Iterator[Scope]:
    """Yields the series in each block of `size` numbers, such as `FT-101` with `PT-102`."""

    def block(member: SensorSeries) -> tuple[str, int] | None:
        words, number = _loop(member.parse.stem)
        return None if number is None or 1 < size > number else (stem_key(words), number // size)

    for members in grouped(series, block):
        words, number = _loop(members[0].parse.stem)
        first = (number or 0) // size * size
        numbers = f"the numbers {first} to {first + size - 1}" if size > 1 else f"number {first}"
        reason = f"they alone have {numbers}" + (f" at '{stem_text(words)}'" if words else "")
        is_bare = all(without_devices(s.parse.stem) == s.parse.stem for s in members)
        is_distinctive = bool(words) or size > 1 or first >= 100 or is_bare
        yield Scope(members, reason, frozenset(word.text for word in words), is_distinctive)


def _by_next_number(series: Sequence[SensorSeries]) -> Iterator[Scope]:
    """Yields sensors with consecutive numbers, such as `FT-103` with `PT-103` and `PT-104`.

    That is distinctive only if it uses every pressure. Otherwise the guess is that the flows were
    numbered in one sequence, and the pressures in another.
    """
    numbered = [s for s in series if _loop(s.parse.stem)[1] is not None]
    for members in grouped(numbered, lambda s: stem_key(_loop(s.parse.stem)[0])):
        groups = by_quantity(members)
        by_number = defaultdict(list)
        for pressure in groups.pressures:
            by_number[_loop(pressure.parse.stem)[1] or 0].append(pressure)
        flows = [(_loop(flow.parse.stem)[1] or 0, flow) for flow in groups.flows]
        shared = frozenset(word.text for word in _loop(members[0].parse.stem)[0])
        guesses = []
        for first in (0, 1):
            sets = [[flow, *by_number[n + first], *by_number[n + first + 1]] for n, flow in flows]
            taken = [pressure for trio in sets for pressure in trio[1:]]
            if len(taken) == len(set(taken)) == len(groups.pressures) == 2 * len(sets) > 2:
                yield from (Scope(trio, "all their numbers follow on", shared) for trio in sets)
            guesses += sets
        if len(groups.pressures) == 2 * len(flows):
            turns = [pressure for number in sorted(by_number) for pressure in by_number[number]]
            ordered = [flow for _, flow in sorted(flows, key=lambda pair: pair[0])]
            guesses = [[flow, *turns[2 * n : 2 * n + 2]] for n, flow in enumerate(ordered)]
        yield from (Scope(trio, "their numbers follow on", shared, False) for trio in guesses)


def _by_prefix(series: Sequence[SensorSeries]) -> Iterator[Scope]:
    """Yields the series that start with the same site, as in `Site.Asset.Signal` or a folder."""
    for size in range(max((len(s.parse.stem) for s in series), default=0), 0, -1):
        longer = [s for s in series if len(s.parse.stem) >= size]
        for members in grouped(longer, lambda s: stem_key(s.parse.stem[:size])):  # noqa: B023
            prefix = members[0].parse.stem[:size]
            if any(map(is_place, prefix)) or (size > 1 and prefix[-1].text.isdigit()):
                shared = frozenset(word.text for word in prefix)
                yield Scope(members, f"they alone start with '{stem_text(prefix)}'", shared)


def _by_file(series: Sequence[SensorSeries]) -> Iterator[Scope]:
    for members in grouped(series, lambda s: (s.pieces[0].pattern.batch, s.site)):
        shared = frozenset(word for s in members for word in tag_names.words_of(s.place))
        yield Scope(members, f"they alone are in {members[0].pieces[0].location}", shared)


def looser_scopes(series: Sequence[SensorSeries]) -> Iterator[Scope]:
    """Yields scopes for series whose stems differ, from the closest scope to the loosest.

    Each scope leaves out the setpoints, levels and similar readings that lie in it.
    """
    for scopes in (
        _sharing(series, without_devices),
        *(_by_loop(series, size) for size in (1, 10, 100)),
        _sharing(series, lambda stem: tuple(word for word in stem if not word.is_instrument_id)),
        _by_next_number(series),
        _by_prefix(series),
        _by_file(series),
    ):
        for scope in scopes:
            allows = scope.shared.issuperset
            kept = [s for s in scope.members if allows(tag_names.qualifiers(s.parse.stem))]
            yield scope._replace(members=kept)


class Disagreement(NamedTuple):
    """The ways in which the names of a valve's series do not fit together."""

    rules_out: bool
    """Whether the names have different valve numbers, which rules the group out."""
    of_pressures: bool
    of_flow: bool


def disagreement(
    flow: SensorSeries, pressures: Sequence[SensorSeries], scope: Scope
) -> Disagreement:
    """Returns how the names differ, beyond what the scope explains."""

    def unshared(series: SensorSeries) -> list[Word]:
        return [word for word in series.parse.stem if word.text not in scope.shared]

    def valve_number(series: SensorSeries) -> str | None:
        stem = series.parse.stem
        after = (b for a, b in pairwise(stem) if a.text in tag_words.VALVE)
        return next((word.text for word in after if not is_place(word)), None)

    def places(series: SensorSeries) -> set[str]:
        words = {w.text for w in without_devices(unshared(series)) if not w.is_instrument_id}
        return words - {valve_number(series)}

    numbers = {valve_number(series) for series in (flow, *pressures)} - {None}
    loops = [_loop(series.parse.stem)[1] for series in (flow, *pressures)]
    are_coded = all(tag_names.is_coded(series.name) for series in (flow, *pressures))
    has_place = any(is_place(Word(word)) for word in scope.shared)
    # Pressures with one number, and a flow with another, may well belong to two loops.
    other_loop = None not in loops and len(set(loops[1:])) == 1 and loops[0] != loops[1]
    # `Inlet 11` and `Outlet 12` are halves of two pairs, and so are `PT-101A` and `PT-102B`.
    is_spelt_out = not any(
        tag_names.is_coded(s.name) or tag_words.CHANNEL & {*tag_names.words_of(s.name)}
        for s in pressures
    )
    are_halves = all(series.parse.side and is_spelt_out for series in pressures) or all(
        any(word.is_instrument_id and word.text.isalpha() for word in unshared(series))
        for series in pressures
    )
    are_two = loops[1] != loops[-1] and (are_halves or not scope.is_distinctive)
    return Disagreement(
        len(numbers) > 1,
        places(pressures[0]) != places(pressures[-1]) or are_two,
        places(flow) != places(pressures[0]) or (other_loop and not (has_place and are_coded)),
    )
