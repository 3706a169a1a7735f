"""The choice under a confidence, against enumeration of made-up fleets."""

from itertools import product

import numpy as np
import pytest

from pipeline.ranking.programme import confident_choice
from pipeline.ranking.programme.confident_choice import RiskyOptions, bad_cases, choose_confidently

ERRORS = np.random.default_rng(0).standard_normal((2, 1000))


def fleet(seed, count, confidence):
    """Each site has two options and "build nothing". Parts of a cost are firm, or vary together."""
    rng, sites = np.random.default_rng(seed), []
    for _ in range(count):
        shares = rng.permuted([[1, 0, 0], [0, 1, 0], [0.2, 0, 0.8], [0, 0.3, 0.7]], axis=1)
        parts = np.vstack([shares[rng.choice(4, 2)] * rng.uniform(5e4, 3e5, (2, 1)), np.zeros(3)])
        cost = parts.sum(axis=1)
        bad, drawn = (
            parts
            @ np.array([np.ones_like(equipment), np.exp(0.3 * equipment), np.exp(0.6 * works)])
            for equipment, works in (bad_cases(confidence), ERRORS)
        )
        sites.append(RiskyOptions(cost * rng.uniform(0.2, 1.5, 3), cost, bad, drawn))
    return sites


def total(sites, picks, name):
    return sum(getattr(site, name)[pick] for site, pick in zip(sites, picks, strict=True))


@pytest.mark.parametrize("confidence", [0.5, 0.8, 0.95])
def test_the_choice_is_nearly_the_best_that_keeps_the_chance(confidence):
    shares = []
    for seed in range(4):
        sites = fleet(seed, 5, confidence)
        everything = list(product(range(3), repeat=5))
        value, cost, drawn = (
            np.array([total(sites, picks, name) for picks in everything])
            for name in ("value", "cost", "drawn_cost")
        )
        for budget in np.linspace(3e5, 1.5e6, 8):
            fits = (cost <= budget) & ((drawn > budget).mean(axis=1) <= 1 - confidence)
            chosen = everything.index(choose_confidently(sites, budget, confidence))
            assert fits[chosen]
            shares.append(value[chosen] / value[fits].max())
    assert min(shares) > 0.95 and np.mean(shares) > 0.995


def test_a_low_confidence_never_plans_more_than_the_budget():
    sites = fleet(1, 5, 0.1)
    for budget in np.linspace(1e5, 9e5, 9):
        assert total(sites, choose_confidently(sites, budget, 0.1), "cost") <= budget


def test_more_budget_never_gives_less_even_if_the_lists_are_thinned(monkeypatch):
    monkeypatch.setattr(confident_choice, "_MOST_CANDIDATES", 30)
    sites = fleet(9, 12, 0.8)
    budgets = np.linspace(1e4, 4e6, 30)
    values = [total(sites, choose_confidently(sites, b, 0.8), "value") for b in budgets]
    assert values == sorted(values) and values[0] == 0 < values[-1]
