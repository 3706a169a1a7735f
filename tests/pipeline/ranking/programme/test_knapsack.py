"""All sites are synthetic. The best value is found by enumeration, or by a table of whole costs."""

import math
import subprocess
import sys

import numpy as np
import pytest

from pipeline.ranking.programme.knapsack import NEGLIGIBLE, choose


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


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [1, 3, 150])
def test_many_sites_against_a_table(kinds):
    random = np.random.default_rng(kinds)
    for _ in range(8):
        cost = random.integers(20, 60, (kinds, 4)).cumsum(axis=1)
        kinds_of_site = np.stack(
            [cost, 1e3 * cost**0.9 * random.uniform(1, 1.1, cost.shape)], axis=2
        )
        sites, budget = (
            kinds_of_site[random.integers(0, kinds, 150)],
            int(random.integers(500, 15_000)),
        )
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
    choice = choose(sites, 123_400, max_work=0)
    spent, value = taken(sites, choice)
    assert spent <= 123_400
    assert choice.may_miss > 0
    assert value + choice.may_miss >= tabulated(sites, 123_400) >= value - 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("fixed", [300, -300])
def test_value_that_follows_cost_is_proved_the_best(fixed):
    cost = np.random.default_rng(0).integers(500, 2000, 80)
    sites = [[(int(each), float(each + fixed))] for each in cost]
    choice = choose(sites, 40_000)
    assert (taken(sites, choice)[1], choice.may_miss) == (tabulated(sites, 40_000), 0)


@pytest.mark.parametrize("size", [1, 1e5, 1e8])
def test_a_budget_is_used_to_its_last_digit_and_never_exceeded(size):
    """Value follows cost, so the best choice is the one from which the budget was added up."""
    random = np.random.default_rng(3)
    for _ in range(10):
        costs = (size * random.uniform(1, 2, 6)).tolist()
        sites, budget = [[(cost, 1e5 * cost / size)] for cost in costs], math.fsum(costs[:3])
        assert choose(sites, budget).options == (0, 0, 0, None, None, None)
        budget = math.nextafter(budget, 0)
        choice = choose(sites, budget)
        built = [cost for cost, pick in zip(costs, choice.options, strict=True) if pick == 0]
        assert math.fsum(built) <= budget
        second_best = enumerated(sites, budget * (1 - 1e-12))
        assert taken(sites, choice)[1] == pytest.approx(second_best, abs=NEGLIGIBLE)


def nearly_equal_sites(count):
    base = np.array([(61_234.5, 40_100.3), (70_987.1, 52_345.6), (88_321.7, 63_210.9)])
    return (base * np.random.default_rng(0).normal(1, 0.001, (count, 3, 2))).tolist()


@pytest.mark.parametrize("time_limit_s", [0, 0.5])
def test_a_hard_case_ends_at_the_time_limit_with_a_good_choice(time_limit_s):
    """The middle option returns most for its cost, and the budget buys 330 of them."""
    sites = nearly_equal_sites(1000)
    choice = choose(sites, 2.345e7, time_limit_s=time_limit_s)
    cost, value = taken(sites, choice)
    assert cost <= 2.345e7 and value > 330 * 52_345.6
    assert 0 < choice.may_miss < math.inf


@pytest.mark.slow
def test_a_search_that_is_cut_short_is_repeatable_and_silent(capfd):
    first, second = (choose(nearly_equal_sites(60), 1.234e6, max_work=5000) for _ in range(2))
    assert first == second and first.may_miss > 0
    assert capfd.readouterr() == ("", "")


def test_the_solver_is_not_imported_before_it_is_needed():
    script = "import sys, pipeline.ranking.programme.knapsack; sys.exit('highspy' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
