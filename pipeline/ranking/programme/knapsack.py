"""At most one option a site, for the most value within a budget: the multiple-choice knapsack.

Dynamic programming over the choices that no other beats in both cost and value, the most doubtful
sites first, dropping those whose linear bound cannot beat the best that is known. After Pisinger,
doi:10.1016/0377-2217(95)00015-I.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.ranking.programme.counting import counted_bound
from pipeline.ranking.programme.relaxation import Floats, Integers, Ladder, Menu

Option = tuple[float, float]
"""Its cost and its value."""
NEGLIGIBLE = 0.005
"""A gain of less than half a cent is not looked for."""
MOST_WORK = 40_000_000
"""Partial choices that are weighed, which take a few seconds. The problem is NP-hard."""
_MOST_STATES, _FEWEST_STATES = 1_000_000, 600
_NONE = -1


@dataclass(frozen=True)
class Choice:
    options: tuple[int | None, ...]
    """For each site, the place of its option."""
    may_miss: float
    """The most by which another choice is worth more. 0, unless `MOST_WORK` did not suffice."""


@dataclass(frozen=True)
class _Lot:
    """Sites with the same options, which take the same one."""

    sites: Sequence[int]
    options: Integers
    """Places in each site's menu."""
    menu: Menu
    """Of all its sites together."""
    loss: Floats
    """By how much each option lowers the linear bound."""


def site_menu(options: Sequence[Option], budget: float = math.inf) -> tuple[list[int], Menu]:
    """The places of the options that are worth more than all cheaper ones, and their menu.

    Building nothing is among them as -1, unless an option is free.
    """
    places, rows = [_NONE], [(0.0, 0.0)]
    for place, (cost, value) in sorted(enumerate(options), key=lambda o: (o[1][0], -o[1][1])):
        if value > rows[-1][1] and cost <= budget:
            if cost == rows[-1][0]:
                del places[-1], rows[-1]
            places.append(place)
            rows.append((cost, value))
    return places, Menu(*np.array(rows, float).T)


def choose(sites: Sequence[Sequence[Option]], budget: float, most_work: int = MOST_WORK) -> Choice:
    """The choice of the most value whose costs, none of them negative, add up to `budget` at most.

    Costs count in the last binary digits of the budget, so that their sums do not depend on their
    order; none is rounded by more than 10^-15 of it.
    """
    budget = min(budget, 1 + 2 * sum(cost for site in sites for cost, _ in site))
    unit = 4 * math.ulp(budget)
    room = budget // unit + 2  # the float that stands for a sum of costs may lie just below it
    offers = [site_menu([(c // unit, v) for c, v in site], room) for site in sites]
    menus = [menu for _, menu in offers]
    ladder = Ladder.of(menus)
    picks = _greedy(menus, ladder, room)
    worth = sum(menu.value[pick] for menu, pick in zip(menus, picks, strict=True))
    steps, _, bound = ladder.climb(np.array([room]))
    gap = bound[0] + sum(menu.value[0] for menu in menus) - worth
    may_miss = 0.0
    if gap > NEGLIGIBLE:
        lots = _lots(menus, ladder.slopes()[steps[0]], gap)
        limit = counted_bound(menus, ladder, room)
        better, may_miss = _search(lots, room, worth, worth + gap, limit, most_work)
        for lot, option in zip(lots, better, strict=False):
            picks[lot.sites] = lot.options[option]
    places = (own[pick] for (own, _), pick in zip(offers, picks, strict=True))
    return Choice(tuple(None if place == _NONE else place for place in places), may_miss)


def _greedy(menus: Sequence[Menu], ladder: Ladder, room: float) -> Integers:
    """Each menu's option, after taking every step of the ladder that still fits."""
    picks = np.zeros(len(menus), np.int64)
    for number, option in zip(ladder.menu, ladder.option, strict=True):
        cost = menus[number].cost[option] - menus[number].cost[picks[number]]
        if cost <= room:
            picks[number], room = option, room - cost
    return picks


def _lots(menus: Sequence[Menu], slope: float, gap: float) -> list[_Lot]:
    """What is left to decide, the most doubtful first, given money's value at the margin.

    Equal sites are interchangeable. Taken by falling loss, the nth can only have an option that
    loses less than 1/n of the `gap`; and any number of them is a sum of lots of 1, 2, 4, ...
    """
    equal = defaultdict(list)
    for site, menu in enumerate(menus):
        equal[menu.cost.tobytes(), menu.value.tobytes()].append(site)
    lots = []
    for sites in equal.values():
        menu, size, done = menus[sites[0]], 1, 0
        surplus = menu.value - slope * menu.cost
        loss = surplus.max() - surplus
        lasting = np.count_nonzero(loss * len(sites) < gap)
        while done < len(sites):
            options = np.flatnonzero(loss * (done + 1) < gap)
            own = sites[done : done + size] if len(options) > 1 else sites[done:]
            together = Menu(menu.cost[options] * len(own), menu.value[options] * len(own))
            lots.append(_Lot(own, options, together, loss[options] * len(own)))
            done += len(own)
            size *= 2 if len(options) == lasting == 2 else 1
    return sorted(lots, key=lambda lot: np.sort(lot.loss)[1] if len(lot.loss) > 1 else math.inf)


def _search(
    lots: Sequence[_Lot], room: float, worth: float, ceiling: float, limit: float, most_work: int
) -> tuple[list[int], float]:
    """Each lot's option in the best choice, if that beats `worth`; and what it may miss.

    A state is a choice for the lots so far, with the cheapest option for the rest. The lots'
    losses count from the `ceiling`, and no choice is worth more than `limit`.
    """
    ladder = Ladder.of([lot.menu for lot in lots])
    cost = np.array([sum(lot.menu.cost[0] for lot in lots)])
    value = np.array([sum(lot.menu.value[0] for lot in lots)])
    trail: list[tuple[Integers, int, Integers]] = []
    best, dropped, work = None, -math.inf, 0
    open_lots = sum(len(lot.options) > 1 for lot in lots)
    for number, lot in enumerate(lots[: max(open_lots, 1)]):
        options, count = np.flatnonzero(lot.loss < ceiling - worth), len(cost)
        cost = (cost + (lot.menu.cost[options] - lot.menu.cost[0])[:, None]).ravel()
        value = (value + (lot.menu.value[options] - lot.menu.value[0])[:, None]).ravel()
        work += len(cost)
        kept, ladder = _undominated(cost, value, room), ladder.after(number)
        if not len(kept):
            break
        steps, whole, bound = ladder.climb(room - cost[kept])
        whole, bound = whole + value[kept], bound + value[kept]
        if whole[top := whole.argmax()] > worth:
            worth = whole[top]
            best = (number, int(options[kept[top] // count]), kept[top] % count, ladder, steps[top])
        hopeful = np.minimum(bound, limit) > worth + NEGLIGIBLE
        kept, bound = kept[hopeful], bound[hopeful]
        share = (most_work - work) // (len(options) * (open_lots - number + 1))
        most = _MOST_STATES if 2 * work < most_work else max(share, _FEWEST_STATES)
        if len(kept) > most:
            stays = _thinned(bound, most)
            kept, dropped = kept[stays], max(dropped, bound[~stays].max())
        if not len(kept):
            break
        cost, value = cost[kept], value[kept]
        trail.append((options, count, kept.astype(np.int32)))
    dropped = min(dropped, limit)
    may_miss = float(dropped - worth) if dropped > worth + NEGLIGIBLE else 0.0
    if best is None:
        return [], may_miss
    number, option, state, ladder, climbed = best
    picks = np.zeros(len(lots), np.int64)
    np.maximum.at(picks, ladder.menu[:climbed], ladder.option[:climbed])
    picks[number] = option
    for earlier in reversed(range(number)):
        options, count, kept = trail[earlier]
        picks[earlier], state = options[kept[state] // count], kept[state] % count
    return picks.tolist(), may_miss


def _undominated(cost: Floats, value: Floats, room: float) -> Integers:
    """By rising cost, the states within `room` that are worth more than all that cost no more."""
    order = np.argsort(cost, kind="stable")
    order = order[: np.searchsorted(cost[order], room, "right")]
    if not len(order):
        return order
    ordered = value[order]
    order = order[np.append(True, ordered[1:] > np.maximum.accumulate(ordered)[:-1])]
    return order[np.append(np.diff(cost[order]) > 0, True)]


def _thinned(bound: Floats, most: int) -> np.ndarray:
    """Which states stay, `most` at most: of each run of neighbours, that of the highest bound."""
    run = -(-len(bound) // most)
    runs = np.append(bound, np.full(-len(bound) % run, -np.inf)).reshape(-1, run)
    stays = np.zeros(len(bound), bool)
    stays[runs.argmax(axis=1) + run * np.arange(len(runs))] = True
    return stays
