"""The shortcuts to the draws, against what they stand in for. All valves are synthetic."""

import numpy as np
import polars as pl
import pytest

from pipeline.physics import kernel
from pipeline.physics.simulation import step_matrix
from pipeline.ranking.options.histogram import PRICE, FlowHeadGrid, extremes, priced
from pipeline.ranking.verdict import screening
from schemas.model_settings import Uncertainty
from tests.support import CATALOGUE, answer_for, steady, synthetic

pytestmark = pytest.mark.filterwarnings("ignore")
OFF = {name: 0 for name in Uncertainty.model_fields if name.endswith("_sd")}
TWO = pl.read_csv(CATALOGUE).filter(pl.col("pat_id").is_in(["m06", "pump_small"]))
METERS = {"flow_meter_sd": 0.2, "head_meter_sd": 0.25}
MACHINE = {"measured_sd": 0.15, "predicted_flow_sd": 0.1, "predicted_head_sd": 0.3}


@pytest.mark.parametrize(
    ("errors", "economics", "within"),
    [
        ({"price_sd": 0.4, "cost_sd": 0.5}, {"leakage_savings": True, "pipe_length_m": 50}, 0.005),
        (METERS, {}, 0.01),
        ({"flow_drift_sd": 0.1}, {"flow_change": -0.02, "wear": 0.03}, 0.02),
        (METERS | MACHINE | {"predicted_efficiency_sd": 0.3}, {}, 0.02),
        ({}, {"cost_model": "installed", "om_share": 0, "price_per_mwh": 900}, 0.01),
    ],
)
def test_the_screening_expects_what_many_draws_average(errors, economics, within):
    """The errors are large, so that leaving one out would show."""
    answer = answer_for(
        steady(36, 30),
        TWO,
        regulations="hydraulic",
        economics=economics,
        uncertainty=OFF | errors | {"draws": 20_000},
    )
    ranking, drawn = answer.ranking, answer.recommendation.draws
    case, totals = ranking.case.only(drawn.options), ranking.totals[drawn.options]
    npv, income = screening.expected(case, totals, screening.FINE)
    assert len(npv) == 2
    assert income == pytest.approx(7.721735 * drawn.income.mean(axis=1), rel=within)
    assert (npv - drawn.npv.mean(axis=1)) / income == pytest.approx([0, 0], abs=within)


def test_the_likeliest_option_is_found_off_a_shortlist_of_one():
    """All-or-nothing electrical regulation leads on paper at this duty, and not in the draws."""
    decisions = [
        answer_for(steady(60, 30), uncertainty={"shortlist": size, "draws": 100}).decision
        for size in (1, 60)
    ]
    assert decisions[0]["rank"] > 1
    assert decisions[0]["expected_npv"] == pytest.approx(decisions[1]["expected_npv"])


def test_the_first_options_are_those_of_highest_value():
    values, options = np.array([1.0, 5.0, -9.0, 3.0]), np.array([10, 11, 12, 13])
    assert screening.highest(values, options, 2).tolist() == [11, 13]


def test_the_options_to_draw_are_the_best_and_some_cheaper_ones():
    ranking = answer_for(steady(60, 30), uncertainty={"draws": 20}).ranking
    case, totals, figures = ranking.case, ranking.totals, ranking.figures
    given = (case, totals, figures["npv"], np.flatnonzero(figures["shaft_kwh"] > 0))
    options, rough = screening.rough_pass(*given)
    fine, income = screening.expected(case.only(options), totals[options], screening.FINE)
    assert np.abs(rough - fine)[fine.argmax()] < 0.1 * income[fine.argmax()]
    chosen = np.isin(options, np.union1d(*screening.options_to_draw(*given)))
    assert chosen[fine.argmax()]
    shares = rough[chosen] / rough.max()
    assert set(np.digitize(shares, [0.25, 0.5, 0.75])) == {0, 1, 2, 3}


def test_where_all_lose_the_least_loss_is_drawn():
    ranking = answer_for(steady(36, 30), TWO, economics={"price_per_mwh": 1}).ranking
    case, totals, figures = ranking.case, ranking.totals, ranking.figures
    among = np.flatnonzero(figures["shaft_kwh"] > 0)
    fine = screening.expected(case.only(among), totals[among], screening.FINE)[0]
    assert fine.max() < 0
    assert among[fine.argmax()] in screening.options_to_draw(case, totals, figures["npv"], among)


def test_a_cell_s_price_is_the_mean_by_energy():
    steps = step_matrix(np.array([10.0, 30.0]), np.array([20.0, 20.0]), np.ones(2))
    cells = FlowHeadGrid(priced(steps, np.array([1.0, 2.0]))).histogram(1)
    assert cells[PRICE] == pytest.approx([(10 * 1 + 30 * 2) / 40])


@pytest.mark.parametrize("bins", [screening.ROUGH.bins, screening.FINE.bins])
def test_the_hours_of_the_cells_are_those_of_numpy_s_histogram(bins):
    flow, head, hours = np.random.default_rng(1).uniform(1, 80, (3, 500))
    roots = np.sqrt([flow, head]).T
    expected = np.histogramdd(roots, bins, weights=hours)[0]
    cells = FlowHeadGrid(step_matrix(flow, head, hours)).histogram(bins)
    assert cells[kernel.STEP_HOURS] == pytest.approx(expected[expected > 0])


def duties(steps):
    return steps[[kernel.FLOW, kernel.HEAD, kernel.STEP_HOURS]].T


def test_a_cell_keeps_the_hours_volume_and_energy_of_its_steps():
    flow, head, hours = np.array(
        [(10, 20, 1), (12, 22, 3), (10, 80, 0.25), (90, 20, 2), (90, 80, 1)], float
    ).T
    first = (46 / 4, (10 * 20 + 3 * 12 * 22) / 46, 4)  # volume / hours, and energy / volume
    assert duties(FlowHeadGrid(step_matrix(flow, head, hours)).histogram(2)) == pytest.approx(
        np.array([first, (10, 80, 0.25), (90, 20, 2), (90, 80, 1)])
    )


def test_the_extremes_are_the_most_flow_and_head_of_each_band_of_flow():
    flow, head = np.array([(0.5, 30), (0.6, 20), (50, 8), (100, 5)], float).T
    assert duties(extremes(step_matrix(flow, head, np.ones(4)))) == pytest.approx(
        np.array([(0.6, 30, 0), (50, 8, 0), (100, 5, 0)])
    )


def test_the_draws_run_on_a_histogram_whose_error_is_the_one_reported():
    answer = answer_for(
        synthetic(20), TWO, regulations="hydraulic", uncertainty=OFF | {"draws": 20}
    )
    drawn = answer.recommendation.draws
    errors = drawn.kwh[:, 0, 0] / answer.ranking.figures["annual_electric_kwh"][drawn.options] - 1
    assert drawn.histogram_error == pytest.approx(errors)
    assert 1e-9 < np.abs(errors).max() <= 0.003
