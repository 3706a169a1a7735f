"""Options beyond the lineup: a generic duty fitted to the site, and several machines together.

The search goes by expected NPV on histograms. What it finds is then ranked on the full series, as
any other option is.
"""

import math
from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from pipeline.economics.appraisal import present_value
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
"""Twice, since each size of valve has a peak of its own, and the next one may be higher."""
_MOST_MOVES = 8
_MOST_FITS = 3
_FIT_GAINS = 0.12
"""Of the discounted income: the most that fitting is taken to add to a duty of the grid."""


def widened(case: Case, pool: Lineup) -> Lineup | None:
    """What the search adds to the case's lineup, starting from the `pool`; None if nothing."""
    if not case.conditions.available_kwh:
        return None
    wide = replace(case, lineup=pool)
    totals = _estimated_totals(wide)
    gains = wide.yearly(wide.yields(case.conditions.cells(screening.ROUGH.bins))[..., 0])
    npv = present_value(wide.investment(totals).capex, gains.income, case.economics)
    yields = sums.shaft_kwh(totals) > 0
    found: dict[tuple[str, str], Machine] = {}
    for kind in (yields & pool.generic, yields & ~pool.generic):
        if kind.any():
            chosen = screening.semifinalists(
                *screening.promising(wide, totals, npv, np.flatnonzero(kind))
            )
            for machine, arrangement in _best(wide.only(chosen), totals[chosen]):
                found[machine.pat_id, arrangement] = machine
    ranked = set(zip(case.lineup.pat_id, case.lineup.options.arrangement.tolist(), strict=True))
    regulations, more = case.settings.regulations_of(case.site_id), None
    for (pat_id, arrangement), machine in found.items():
        if (pat_id, arrangement) not in ranked:
            own = Lineup.of([machine], regulations, [arrangement])
            more = own if more is None else more.joined(own)
    return more


def _estimated_totals(case: Case) -> Array:
    steps = np.hstack([case.conditions.cells(screening.ROUGH.bins), case.conditions.extremes])
    return simulate(case.lineup.options, steps)[0]


def _best(case: Case, totals: Array) -> list[tuple[Machine, str]]:
    """The machines and arrangements that lead among these options, fitted where they can be."""
    lineup, (value, income) = case.lineup, screening.expected(case, totals, screening.FINE)
    fits = case.settings.search.fit_duty and lineup.generic.all()
    least = value.max() - (_FIT_GAINS if fits else screening.MARGIN) * income[value.argmax()]
    leaders: dict[tuple[str, str], Machine] = {}
    for option in np.argsort(-value, kind="stable"):
        if value[option] >= least:
            setup = str(lineup.options.regulation[option]), str(lineup.options.arrangement[option])
            leaders.setdefault(setup, lineup.machine(option))
    return [
        (_fitted(case, machine, *setup) if fits else machine, setup[1])
        for setup, machine in list(leaders.items())[:_MOST_FITS]
    ]


@lru_cache(maxsize=20_000)
def _on_lattice(flow: int, head: int, models: Machines) -> Machine | None:
    return generic_machine(math.exp(flow * _LOG_STEP), math.exp(head * _LOG_STEP), models)


def _fitted(case: Case, start: Machine, regulation: str, arrangement: str) -> Machine:
    """The generic duty of highest expected NPV near `start`, by a compass search."""
    best = start
    tried: dict[tuple[int, ...], tuple[float, Machine]] = {}
    flow, head = (round(math.log(size) / _LOG_STEP) for size in start.turbine[:2])
    for stride in _STRIDES:
        for _ in range(_MOST_MOVES):
            around = product(*((at - stride, at, at + stride) for at in (flow, head)))
            new = {
                point: machine
                for point in around
                if point not in tried and (machine := _on_lattice(*point, case.settings.machines))
            }
            if not new:
                break
            trial = replace(case, lineup=Lineup.of([*new.values()], [regulation], [arrangement]))
            totals = _estimated_totals(trial)
            values = screening.expected(trial, totals, screening.FINE)[0]
            values[sums.shaft_kwh(totals) <= 0] = -np.inf
            tried.update(zip(new, zip(values, new.values(), strict=True), strict=True))
            flow, head = max(tried, key=lambda point: tried[point][0])
            best = tried[flow, head][1]
    return best
