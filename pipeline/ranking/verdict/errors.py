"""The standard normal values behind the draws, which are laid out in advance from the seed."""

import zlib
from dataclasses import dataclass, replace
from functools import lru_cache
from statistics import NormalDist
from typing import Self

import numpy as np

from pipeline.physics.sums import Array
from pipeline.ranking.options.case import Case
from schemas.model_settings import Uncertainty

DRAWN_YEARS = 4
"""The draws run the kernel for at most this many years of the plant's life."""
_REPEATS, _LATTICE_STEP = 13, 8
"""Two Fibonacci numbers. Each balanced draw meets 13 evenly spread pairs of works and price."""
_SITE_KINDS, _MACHINE_KINDS = 3 + DRAWN_YEARS, 4
_UNKNOWNS = {
    "works": ("works",),
    "machine": ("machine",),
    "flow": ("flow_meter", "season"),
    "head": ("head_meter",),
    "price": ("price",),
}
"""What a user can find out before building, with its errors. The drift is not among them."""
UNKNOWNS = tuple(_UNKNOWNS)


@dataclass(frozen=True)
class Errors:
    """Each error by draw. Those of price and works need no kernel, and have several for a draw."""

    flow_meter: Array
    head_meter: Array
    season: Array
    drift: Array
    """The steps of the flow's random walk, as [step, draw]."""
    machine: Array
    """The errors of BEP flow, head and efficiency, and of the cost, as [4, option, draw]."""
    price: Array
    """As [draw, repeat], like `works`."""
    works: Array

    def without(self, unknown: str) -> Self:
        """Returns the errors with those of one of `UNKNOWNS` set to zero."""
        return replace(self, **{name: 0 * getattr(self, name) for name in _UNKNOWNS[unknown]})


def errors_of(case: Case) -> Errors:
    """Returns the errors of a case. Options that share a machine or a site share its errors."""
    given = case.settings.uncertainty
    if given.sampling == "balanced":
        return _balanced_errors(case, given)
    flow_meter, head_meter, price = _random(f"site {case.site_id}", 3, given)
    season, works = _random(f"year and works {case.site_id}", 2, given)
    drift = _random(f"drift {case.site_id}", DRAWN_YEARS, given)
    machines = [_random(f"machine {name}", _MACHINE_KINDS, given) for name in case.lineup.pat_id]
    machine = np.stack(machines, axis=1)
    return Errors(flow_meter, head_meter, season, drift, machine, price[:, None], works[:, None])


def _generator(name: str, given: Uncertainty) -> np.random.Generator:
    return np.random.default_rng([given.seed, zlib.crc32(name.encode())])


def _half(name: str, kinds: int, given: Uncertainty) -> Array:
    return _generator(name, given).standard_normal((kinds, (given.draws + 1) // 2))


def _mirrored(half: Array, given: Uncertainty) -> Array:
    return np.hstack([half, -half])[:, : given.draws]


def _random(name: str, kinds: int, given: Uncertainty) -> Array:
    """Returns values in mirrored pairs, as [kind, draw], that depend on the name and the seed."""
    return _mirrored(_half(name, kinds, given), given)


def _balanced_errors(case: Case, given: Uncertainty) -> Errors:
    """Returns errors that are the same at every site. All generic duties share theirs."""
    names = np.where(case.lineup.generic, "generic", case.lineup.pat_id)
    machine = np.stack([_balanced(name, given)[_SITE_KINDS:] for name in names], axis=1)
    site = _balanced("generic", given)[:_SITE_KINDS]
    return Errors(site[0], site[1], site[2], site[3:], machine, *_price_and_works(given))


@lru_cache(maxsize=256)
def _balanced(machine: str, given: Uncertainty) -> Array:
    """Returns the site's errors and then a machine's, with exact variances and no correlation."""
    half = np.vstack([_half("site", _SITE_KINDS, given), _half(machine, _MACHINE_KINDS, given)])
    if half.shape[1] > len(half):
        half[:] = np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half)
    return _mirrored(half, given)


@lru_cache(maxsize=4)
def _price_and_works(given: Uncertainty) -> tuple[Array, Array]:
    """Returns a randomly shifted lattice for each draw. Each error takes every quantile once."""
    count, random = given.draws, _generator("price and works", given)
    shares = (np.arange(count * _REPEATS) + 0.5) / (count * _REPEATS)
    quantiles = np.array([*map(NormalDist().inv_cdf, shares.tolist())]).reshape(_REPEATS, count)
    bands = np.arange(_REPEATS)
    price_bands = (bands * _LATTICE_STEP + random.permutation(count)[:, None]) % _REPEATS
    price = quantiles[price_bands, random.permutation(count)[:, None]]
    return price, quantiles[bands, random.permutation(count)[:, None]]
