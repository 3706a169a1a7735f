"""Options beyond the lineup: a generic duty fitted to the site, and several machines together.

The search goes by expected NPV on histograms. What it finds is then ranked on the full series, as
any other option is.
"""

import math
from dataclasses import replace
from functools import lru_cache, reduce
from itertools import product

import numpy as np

from pipeline.physics import sums
from pipeline.physics.machines.generic_duties import generic_machine
from pipeline.physics.machines.machine import Machine
from pipeline.physics.simulation import simulate
from pipeline.physics.sums import Array
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.lineup import Lineup
from pipeline.ranking.verdict import screening
from schemas.model_settings import Machines

_LOG_STEP = 0.025
"""Fitted duties lie on a lattice this fine, so that a night's new data seldom moves them."""
_STRIDES = (4, 2, 1) * 2
"""They run twice, since the NPV peaks once for each size of valve, and the next may be higher."""
_COARSE_STRIDE = 4
"""Under `prefer_simple` the steps are 10%, since a predicted BEP is no more exact than that."""
_MOST_MOVES = 8
_MOST_FITS = 3
_FIT_GAINS = 0.12
"""The most that fitting is assumed to add to a grid duty's NPV, as a share of discounted income."""


def widened(case: Case, pool: Lineup) -> Lineup | None:
    """Returns the options that a search of the `pool` adds to the lineup, or None if none."""
    if not case.conditions.available_kwh:
        return None
    wide = replace(case, lineup=pool)
    totals = _estimated_totals(wide)
    gains = wide.yearly(wide.yields(case.search_histograms.cells(screening.ROUGH.bins)))
    npv = case.life.npv(wide.investment(totals).capex, case.life.levelised(gains).income)
    has_yield = sums.shaft_kwh(totals) > 0
    leaders: dict[tuple[str, str], Machine] = {}
    groups = [pool.generic, ~pool.generic]
    if case.settings.search.prefer_simple:  # so that test machines do not crowd out products
        groups[1:] = pool.published, ~pool.generic & ~pool.published
    for group in (np.flatnonzero(has_yield & is_in_group) for is_in_group in groups):
        if len(group):
            chosen = screening.best_of_rough(wide, *screening.rough_pass(wide, totals, npv, group))
            for machine, arrangement in _best(wide.only(chosen), totals[chosen]):
                leaders[machine.pat_id, arrangement] = machine
    ranked = set(zip(case.lineup.pat_id, case.lineup.options.arrangement.tolist(), strict=True))
    added = [
        Lineup.of([machine], case.settings.regulations_of(case.site_id), [arrangement])
        for (pat_id, arrangement), machine in leaders.items()
        if (pat_id, arrangement) not in ranked
    ]
    return reduce(Lineup.joined, added) if added else None


def _estimated_totals(case: Case) -> Array:
    steps = np.hstack(
        [case.search_histograms.cells(screening.ROUGH.bins), case.search_histograms.extremes]
    )
    return simulate(case.lineup.options, steps)[0]


def _best(case: Case, totals: Array) -> list[tuple[Machine, str]]:
    """Returns the leading machines and their arrangements, with generic duties fitted if asked."""
    options = case.lineup.options
    npv, income = screening.expected(case, totals, screening.FINE)
    fits = case.settings.search.fit_duty and case.lineup.generic.all()
    least_npv = npv.max() - (_FIT_GAINS if fits else screening.MARGIN) * income[npv.argmax()]
    by_setup: dict[tuple[str, str], int] = {}
    for option in np.argsort(-npv, kind="stable"):
        if npv[option] >= least_npv:
            by_setup.setdefault((options.regulation[option], options.arrangement[option]), option)
    leaders = list(by_setup.values())
    chosen = leaders[:_MOST_FITS]
    if case.settings.search.prefer_simple:
        chosen.append(min(leaders, key=lambda option: case.lineup.complexity[option]))
    best = []
    for option in dict.fromkeys(chosen):
        regulation, arrangement = str(options.regulation[option]), str(options.arrangement[option])
        machine = case.lineup.machine(option)
        best.append(
            (_fitted(case, machine, regulation, arrangement) if fits else machine, arrangement)
        )
    return best


@lru_cache(maxsize=20_000)
def _on_lattice(flow: int, head: int, models: Machines) -> Machine | None:
    return generic_machine(math.exp(flow * _LOG_STEP), math.exp(head * _LOG_STEP), models)


def _fitted(case: Case, start: Machine, regulation: str, arrangement: str) -> Machine:
    """Returns the generic duty of highest expected NPV near `start`, by a compass search."""
    best = start
    tried: dict[tuple[int, ...], tuple[float, Machine]] = {}
    strides = (_COARSE_STRIDE,) if case.settings.search.prefer_simple else _STRIDES
    finest = min(strides)
    flow, head = (finest * round(math.log(x) / _LOG_STEP / finest) for x in start.turbine[:2])
    for stride in strides:
        for _ in range(_MOST_MOVES):
            around = product(
                *((centre - stride, centre, centre + stride) for centre in (flow, head))
            )
            untried = {
                point: machine
                for point in around
                if point not in tried and (machine := _on_lattice(*point, case.settings.machines))
            }
            if not untried:
                break
            trial = replace(
                case, lineup=Lineup.of([*untried.values()], [regulation], [arrangement])
            )
            totals = _estimated_totals(trial)
            npv = screening.expected(trial, totals, screening.FINE)[0]
            npv[sums.shaft_kwh(totals) <= 0] = -np.inf
            tried.update(zip(untried, zip(npv, untried.values(), strict=True), strict=True))
            flow, head = max(tried, key=lambda point: tried[point][0])
            best = tried[flow, head][1]
    return best
