"""All sites are synthetic. The steps are checked by hand, and against the solver of `plan`."""

import numpy as np
import pytest

from pipeline.ranking.programme.budget_curve import budget_curve
from pipeline.ranking.programme.knapsack import choose


def test_a_cheap_site_counts_before_the_one_with_the_best_return_fits():
    """By hand: 3 is free, 50 more cost 30, and the second site gives 900 for 100."""
    curve = budget_curve([[(0, 3), (30, 53)], [(100, 900)]])
    assert curve.steps == [(0, 3), (30, 53), (100, 903), (130, 953)]
    assert curve.rows == [
        (1, 0, 3, [0]),
        (30, 30, 53, [0]),
        (100, 100, 903, [0, 1]),
        (130, 130, 953, [0, 1]),
    ]


def test_a_large_fleet_is_thinned_and_never_overstated():
    random = np.random.default_rng(1)
    costs = random.uniform(2e4, 3e5, (60, 2))
    sites = np.stack([costs, costs * random.uniform(0.1, 2, costs.shape)], axis=2).tolist()
    curve = budget_curve(sites)
    assert not curve.has_every_step and len(curve.steps) <= 600 and len(curve.rows) <= 7
    assert curve.steps[-1][1] == pytest.approx(sum(max(v for _, v in site) for site in sites))
    for budget, npv in curve.steps[1::100]:
        picks = choose(sites, budget).options
        best = sum(
            site[pick][1] for site, pick in zip(sites, picks, strict=True) if pick is not None
        )
        assert 0.999 * best <= npv <= best + 0.01
