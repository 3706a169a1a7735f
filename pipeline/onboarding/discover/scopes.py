"""The sets of series that names suggest belong together, from the closest to the loosest."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from pipeline.onboarding.discover.sensors import SensorSeries
from pipeline.onboarding.discover.valve_roles import cast_of
from pipeline.onboarding.inspect import tag_words
from pipeline.onboarding.inspect.tag_names import (
    Word,
    is_coded,
    is_place,
    plain,
    qualifiers,
    stem_key,
    words_of,
)

Stem = tuple[Word, ...]
_LOOP_DIGITS = 3
"""A number this long is a loop's or an asset's own. Shorter ones only count things off."""


class Scope(NamedTuple):
    members: list[SensorSeries]
    reason: str
    shared: frozenset[str]
    """The words that are known to be common to them."""
    is_telling: bool = True
    """Whether what they share could hardly be shared by chance."""


def grouped(
    series: Iterable[SensorSeries], key: Callable[[SensorSeries], Hashable]
) -> list[list[SensorSeries]]:
    groups = defaultdict(list)
    for each in series:
        groups[key(each)].append(each)
    return [members for own, members in groups.items() if own is not None]


def spelt(stem: Iterable[Word]) -> str:
    return " ".join(word.text for word in stem)


def _is_telling(stem: Stem) -> bool:
    numbers = [word.text for word in stem if word.text.isdigit()]
    return any(map(is_place, stem)) or sum(map(len, numbers)) >= _LOOP_DIGITS


def _sharing(series: Sequence[SensorSeries], part: Callable[[Stem], Stem]) -> Iterator[Scope]:
    for members in grouped(series, lambda each: stem_key(part(each.parse.stem)) or None):
        stem = part(members[0].parse.stem)
        words = frozenset(word.text for each in members for word in part(each.parse.stem))
        has_valve = any(word.text in tag_words.VALVE for word in stem)
        # Codes after a short number make it an area's, as in `10FT001`.
        are_coded = all(
            is_coded(s.name) and s.parse.stem[: len(stem)] == stem != s.parse.stem for s in members
        )
        reason = f"the names share '{spelt(stem)}'"
        yield Scope(members, reason, words, has_valve or are_coded or _is_telling(stem))


def _loop(stem: Stem) -> tuple[Stem, int | None]:
    """Its words that do not number an instrument, and the longest number that does."""
    numbers = [word.text for word in stem if word.is_instruments and word.text.isdigit()]
    words = tuple(word for word in plain(stem) if not word.is_instruments)
    return words, int(max(numbers, key=len)[:18]) if numbers else None


def _by_loop(series: Sequence[SensorSeries], size: int) -> Iterator[Scope]:
    """`FT-101`, `PT-101A` and `PT-102` lie in one block of ten numbers."""

    def block(each: SensorSeries) -> tuple[str, int] | None:
        words, number = _loop(each.parse.stem)
        return None if number is None or 1 < size > number else (stem_key(words), number // size)

    for members in grouped(series, block):
        words, number = _loop(members[0].parse.stem)
        first = (number or 0) // size * size
        numbers = f"the numbers {first} to {first + size - 1}" if size > 1 else f"number {first}"
        reason = f"they alone have {numbers}" + f" at '{spelt(words)}'" * bool(words)
        is_bare = all(plain(each.parse.stem) == each.parse.stem for each in members)
        is_telling = bool(words) or size > 1 or first >= 100 or is_bare
        yield Scope(members, reason, frozenset(word.text for word in words), is_telling)


def _by_next_number(series: Sequence[SensorSeries]) -> Iterator[Scope]:
    """Valves numbered closely, as `FT-103` with `PT-103` and `PT-104`. That is telling only if it
    leaves no pressure over. Failing that, the sensors may have been numbered in turn."""
    numbered = [each for each in series if _loop(each.parse.stem)[1] is not None]
    for members in grouped(numbered, lambda each: stem_key(_loop(each.parse.stem)[0])):
        cast, words = cast_of(members), _loop(members[0].parse.stem)[0]
        at = defaultdict(list)
        for pressure in cast.pressures:
            at[_loop(pressure.parse.stem)[1] or 0].append(pressure)
        flows = [(_loop(flow.parse.stem)[1] or 0, flow) for flow in cast.flows]
        shared, guesses = frozenset(word.text for word in words), []
        for first in (0, 1):
            sets = [[flow, *at[n + first], *at[n + first + 1]] for n, flow in flows]
            taken = [pressure for own in sets for pressure in own[1:]]
            if len(taken) == len(set(taken)) == len(cast.pressures) == 2 * len(sets) > 2:
                yield from (Scope(own, "all their numbers follow on", shared) for own in sets)
            guesses += sets
        if len(cast.pressures) == 2 * len(flows):
            turns = [pressure for number in sorted(at) for pressure in at[number]]
            ordered = [flow for _, flow in sorted(flows, key=lambda pair: pair[0])]
            guesses = [[flow, *turns[2 * n : 2 * n + 2]] for n, flow in enumerate(ordered)]
        yield from (Scope(own, "their numbers follow on", shared, False) for own in guesses)


def _by_prefix(series: Sequence[SensorSeries]) -> Iterator[Scope]:
    """As the site of `Site.Asset.Signal`, a site column or a folder."""
    for size in range(max((len(each.parse.stem) for each in series), default=0), 0, -1):
        longer = [each for each in series if len(each.parse.stem) >= size]
        for members in grouped(longer, lambda each: stem_key(each.parse.stem[:size])):  # noqa: B023
            prefix = members[0].parse.stem[:size]
            if any(map(is_place, prefix)) or (size > 1 and prefix[-1].text.isdigit()):
                shared = frozenset(word.text for word in prefix)
                yield Scope(members, f"they alone start with '{spelt(prefix)}'", shared)


def _by_file(series: Sequence[SensorSeries]) -> Iterator[Scope]:
    for members in grouped(series, lambda each: (each.origins[0].batch, each.site)):
        shared = frozenset(word for each in members for word in words_of(each.place))
        yield Scope(members, f"they alone are in {members[0].pieces[0].location}", shared)


def looser_scopes(series: Sequence[SensorSeries]) -> Iterator[Scope]:
    """For series whose stems are not the same. Each scope leaves out the setpoints, levels and so
    on that lie in it."""
    for scopes in (
        _sharing(series, plain),
        *(_by_loop(series, size) for size in (1, 10, 100)),
        _sharing(series, lambda stem: tuple(word for word in stem if not word.is_instruments)),
        _by_next_number(series),
        _by_prefix(series),
        _by_file(series),
    ):
        for scope in scopes:
            own = [s for s in scope.members if scope.shared.issuperset(qualifiers(s.parse.stem))]
            yield scope._replace(members=own)


class Disagreement(NamedTuple):
    is_flat: bool
    """Whether the names are plainly those of two valves."""
    of_pressures: bool
    of_flow: bool


def disagreement(
    flow: SensorSeries, pressures: Sequence[SensorSeries], scope: Scope
) -> Disagreement:
    """How the names differ, beyond what the scope explains."""

    def own(series: SensorSeries) -> list[Word]:
        return [word for word in series.parse.stem if word.text not in scope.shared]

    def valve_number(series: SensorSeries) -> str | None:
        stem = series.parse.stem
        after = (b for a, b in pairwise(stem) if a.text in tag_words.VALVE)
        return next((word.text for word in after if not is_place(word)), None)

    def places(series: SensorSeries) -> set[str]:
        words = {word.text for word in plain(own(series)) if not word.is_instruments}
        return words - {valve_number(series)}

    numbers = {valve_number(series) for series in (flow, *pressures)} - {None}
    loops = [_loop(series.parse.stem)[1] for series in (flow, *pressures)]
    are_coded = all(is_coded(series.name) for series in (flow, *pressures))
    has_place = any(is_place(Word(word)) for word in scope.shared)
    # Pressures with one number, and a flow with another, may well be those of two loops.
    other_loop = None not in loops and len(set(loops[1:])) == 1 and loops[0] != loops[1]
    # `Inlet 11` and `Outlet 12` are halves of two pairs, and so are `PT-101A` and `PT-102B`.
    is_spelt_out = not any(
        is_coded(s.name) or tag_words.CHANNEL & {*words_of(s.name)} for s in pressures
    )
    are_halves = all(series.parse.side and is_spelt_out for series in pressures) or all(
        any(word.is_instruments and word.text.isalpha() for word in own(series))
        for series in pressures
    )
    are_two = loops[1] != loops[-1] and (are_halves or not scope.is_telling)
    return Disagreement(
        len(numbers) > 1,
        places(pressures[0]) != places(pressures[-1]) or are_two,
        places(flow) != places(pressures[0]) or (other_loop and not (has_place and are_coded)),
    )
