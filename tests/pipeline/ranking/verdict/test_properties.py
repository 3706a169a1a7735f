"""What must hold of any decision under `field`. The valves are synthetic."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pipeline
from pipeline.onboarding.demo.synthetic_logs import VALVES
from pipeline.ranking.verdict.decision_rows import alternatives, costs
from tests.support import CATALOGUE, answer_for, steady, synthetic

pytestmark = pytest.mark.filterwarnings("ignore")
OPTION = ("pat_id", "regulation", "arrangement")
logs = st.builds(
    lambda valve, seed, size: synthetic(7, seed=seed, valve=valve).with_columns(
        pl.col("flow_l_s") * size
    ),
    st.sampled_from(sorted(VALVES)),
    st.integers(0, 99),
    st.floats(2, 10),
)


def answered(log, catalogue=None, search=None, **economics):
    economics = {"price_per_mwh": 400} | economics
    return answer_for(log, catalogue, preset="field", economics=economics, search=search or {})


def items(answer):
    table = costs(answer.recommendation).to_pydict()
    return dict(zip(table["item"], table["cost"], strict=True))


@pytest.mark.slow
@settings(max_examples=10)
@given(logs)
def test_our_own_works_given_back_change_nothing(log):
    ours = answered(log)
    theirs = answered(log, site_cost=items(ours)["site_works"]).decision
    for name in (*OPTION, "annual_electric_kwh", "capex", "npv"):
        assert theirs[name] == pytest.approx(ours.decision[name]), name
    assert "nine in ten built plants" not in theirs["cautions"]


@pytest.mark.slow
@settings(max_examples=10)
@given(logs, st.floats(1.05, 1.5))
def test_more_head_flow_or_price_never_lowers_the_worth(log, factor):
    """A site that loses money is worth nothing, since nobody has to build it."""
    drop = pl.col("upstream_head_m") - pl.col("downstream_head_m")
    before = answered(log).decision["expected_npv"]
    for after in (
        answered(log.with_columns(pl.col("upstream_head_m") + (factor - 1) * drop)),
        answered(log.with_columns(pl.col("flow_l_s") * factor)),
        answered(log, price_per_mwh=400 * factor),
    ):
        assert max(after.decision["expected_npv"], 0) >= before


@pytest.mark.parametrize("valve", VALVES)
def test_one_hour_of_more_head_changes_only_the_ratings(valve):
    log = synthetic(365, valve=valve).with_columns(pl.col("flow_l_s") * 3)
    is_hour = pl.int_range(pl.len()).is_between(5000, 5003)
    before = answered(log)
    after = answered(log.with_columns(pl.col("upstream_head_m") + 8 * is_hour))
    assert [after.decision[name] for name in OPTION] == [before.decision[name] for name in OPTION]
    assert items(after)["site_works"] == pytest.approx(items(before)["site_works"], rel=2e-4)
    assert after.decision["npv"] == pytest.approx(before.decision["npv"], rel=0.005)


def test_each_further_machine_pays_for_its_branch():
    m06 = pl.read_csv(CATALOGUE).filter(pat_id="m06")
    answer = answer_for(
        steady(100, 20), m06, preset="field", arrangements="parallel_3", search={"fit_duty": False}
    )
    # One machine passes up to 1.4 × 34 L/s, which needs DN150 at 3 m/s.
    assert items(answer)["branches"] == pytest.approx(2 * 3 * 6.7 * 150**1.3)


def test_a_second_machine_is_recommended_only_for_a_clear_gain():
    """As the price rises, the leader gets a second machine before the recommendation does."""
    log = synthetic(7).with_columns(pl.col("flow_l_s") * 3)
    kept_simple = 0
    for price in np.geomspace(120, 400, 14):
        answer = answered(log, price_per_mwh=price)
        chosen, counts = answer.recommendation, answer.ranking.case.lineup.hardware.count
        expected = chosen.draws.of(chosen.eligible).npv.mean(axis=1)
        leader = chosen.eligible[expected.argmax()]
        assert counts[chosen.option] <= counts[leader]
        given_up = expected.max() - answer.decision["expected_npv"]
        assert given_up < 0.01 * 12.46 * answer.decision["annual_revenue"]  # 20 years at 5%
        kept_simple += counts[chosen.option] < counts[leader]
        if answer.decision["expected_npv"] > 0:
            dearest = alternatives(chosen).to_pylist()[-1]
            assert [dearest[name] for name in OPTION] == [answer.decision[name] for name in OPTION]
    assert kept_simple and counts[chosen.option] > 1


def test_a_test_machine_is_ranked_but_not_recommended():
    log = steady(38, 30)
    best = answered(log, search={"prefer_simple": False})
    assert best.recommendation.machine.kind == "published"
    answer = answered(log)
    assert answer.recommendation.machine.kind == "generic"
    assert best.decision["pat_id"] in answer.ranking.frame()["pat_id"].to_pylist()
    planned = alternatives(answer.recommendation)["bep_source"].to_pylist()
    assert set(planned) == {"generic"}


@pytest.mark.parametrize("economics", [{}, {"site_cost": 150_000}])
def test_the_chance_is_the_same_under_any_name_and_nearly_so_under_any_seed(economics):
    log = synthetic(7).with_columns(pl.col("flow_l_s") * 3)
    field = {"preset": "field", "economics": {"price_per_mwh": 270} | economics}
    named = pl.concat(log.with_columns(site_id=pl.lit(name)) for name in "abc")
    assert pipeline.decide(named, None, field)["pays_probability"].n_unique() == 1
    chances = [
        answer_for(log, uncertainty={"seed": seed}, **field).decision["pays_probability"]
        for seed in range(10)
    ]
    assert 0.5 < np.mean(chances) < 0.9
    assert 0 < np.std(chances) < 0.005


def test_a_site_cost_has_a_spread_and_a_low_one_is_a_caution():
    fair, low = (answered(steady(120, 50), site_cost=cost).decision for cost in (3e6, 2e4))
    spread = 3e6 * (np.exp(1.2816 * 0.25) - np.exp(-1.2816 * 0.25))
    assert fair["p90_capex"] - fair["p10_capex"] == pytest.approx(spread, rel=0.01)
    assert ["nine in ten built plants" in row["cautions"] for row in (fair, low)] == [False, True]
