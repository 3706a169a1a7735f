"""All sites are synthetic. The best value is found by enumeration, or by a table of whole costs."""

import numpy as np
import pytest

from pipeline.ranking.programme.counting import counted_bound
from pipeline.ranking.programme.knapsack import NEGLIGIBLE, choose, site_menu
from pipeline.ranking.programme.relaxation import Ladder


def taken(sites, choice):
    rows = [site[i] for site, i in zip(sites, choice.options, strict=True) if i is not None]
    return np.array(rows).reshape(-1, 2).sum(axis=0)


def enumerated(sites, budget):
    totals = np.zeros((1, 2))
    for site in sites:
        totals = (totals[:, None] + np.array([(0, 0), *site])).reshape(-1, 2)
    return totals[totals[:, 0] <= budget, 1].max()


def tabulated(sites, budget):
    best = np.zeros(budget + 1)
    for site in sites:
        before = best.copy()
        for cost, value in site:
            best[int(cost) :] = np.maximum(best[int(cost) :], before[: -int(cost)] + value)
    return best[-1]


@pytest.mark.parametrize("kind", ["any", "whole", "equal", "proportional", "alike"])
def test_against_enumeration(kind):
    random = np.random.default_rng(1)
    for _ in range(120):
        sites = [random.uniform(0, 1e5, (random.integers(4), 2)) for _ in range(random.integers(9))]
        sites = {
            "any": [site - (0, 1e4) for site in sites],
            "whole": [site // 2e4 for site in sites],
            "equal": [sites[random.integers(min(2, len(sites)))] for _ in sites],
            "proportional": [site[:, [0, 0]] for site in sites],
            "alike": [sites[0] * random.uniform(1, 1.01, sites[0].shape) for _ in sites],
        }[kind]
        budget = float(random.integers(1, 15) if kind == "whole" else random.uniform(1, 4e5))
        choice = choose([site.tolist() for site in sites], budget)
        cost, value = taken(sites, choice)
        assert cost <= budget
        assert value == pytest.approx(enumerated(sites, budget), abs=NEGLIGIBLE)
        assert choice.may_miss == 0


@pytest.mark.parametrize("kinds", [1, 3, 150])
def test_many_sites_against_a_table(kinds):
    random = np.random.default_rng(kinds)
    for _ in range(8):
        cost = random.integers(20, 60, (kinds, 4)).cumsum(axis=1)
        menus = np.stack([cost, 1e3 * cost**0.9 * random.uniform(1, 1.1, cost.shape)], axis=2)
        sites, budget = menus[random.integers(0, kinds, 150)], int(random.integers(500, 15_000))
        spent, value = taken(sites, choose(sites.tolist(), budget))
        assert spent <= budget
        assert value == pytest.approx(tabulated(sites, budget), abs=NEGLIGIBLE)


def test_a_cheaper_option_frees_money_for_another_site():
    assert choose([[(60, 50), (100, 90)], [(40, 41)]], 100).options == (0, 0)


def test_the_budget_holds_to_the_cent():
    sites = [[(10_000_000.1, 5)], [(20_000_000.2, 6)]]
    assert choose(sites, 30_000_000.3).options == (0, 0)
    assert choose(sites, 30_000_000.29).options == (None, 0)
    assert choose(sites, 1e300).options == (0, 0)


def test_a_search_that_is_cut_short_says_what_it_may_miss():
    random = np.random.default_rng(0)
    cost = np.array([6123, 7098, 8832]) + random.integers(0, 30, (200, 3))
    value = np.array([4010, 5234, 6321]) + random.uniform(0, 20, cost.shape)
    sites = np.stack([cost, value], axis=2).tolist()
    choice = choose(sites, 123_400, most_work=0)
    spent, value = taken(sites, choice)
    assert spent <= 123_400
    assert choice.may_miss > 0
    assert value + choice.may_miss >= tabulated(sites, 123_400) >= value - 1e-6


@pytest.mark.parametrize("fixed", [300, -300])
def test_value_that_follows_cost_is_proved_by_counting_sites(fixed):
    cost = np.random.default_rng(0).integers(500, 2000, 80)
    sites = [[(int(each), float(each + fixed))] for each in cost]
    choice = choose(sites, 40_000, most_work=0)
    assert (taken(sites, choice)[1], choice.may_miss) == (tabulated(sites, 40_000), 0)


def test_no_choice_beats_the_counted_bound():
    random, tighter = np.random.default_rng(2), 0
    for _ in range(60):
        cost = random.uniform(1e3, 1e4, (6, 3))
        value = cost * random.uniform(1, 1.1, cost.shape) + random.uniform(-900, 3000)
        sites, budget = np.stack([cost, value], axis=2).tolist(), random.uniform(1e3, 3e4)
        menus = [site_menu(site)[1] for site in sites]
        bound = counted_bound(menus, ladder := Ladder.of(menus), budget)
        assert bound >= enumerated(sites, budget) - 1e-6
        tighter += bound < ladder.climb(np.array([budget]))[2][0] - 1
    assert tighter > 30
