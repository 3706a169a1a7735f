"""The verdict against evidence. docs/validation.md gives the figures and their methods."""

import polars as pl
import pytest

from benchmarks import bep_models, later_years, plant_costs, stability, valves, works_size
from pipeline.economics.built_plants import FULL_LOAD_HOURS, USUAL_RECOVERY
from tests.support import needs_real_data

pytestmark = pytest.mark.filterwarnings("ignore")


def test_the_full_load_hours_are_the_median_of_the_built_plants():
    assert round(plant_costs.full_load_hours().median()) == FULL_LOAD_HOURS


@needs_real_data
@pytest.mark.slow
def test_the_recommended_plants_are_sized_and_costed_like_built_ones():
    plants = works_size.plants(valves.all_valves())
    sized = plants.filter(pl.col("site_kw") >= works_size.SMALLEST_KW).median()
    for share in sized.select("share_by_energy", "share_by_power").row(0):
        assert share <= USUAL_RECOVERY <= share + 0.05  # rounded up, to the less hopeful side
    assert plants["cost_ratio"].median() == pytest.approx(1, abs=0.05)
    assert plants["full_load_hours"].median() == pytest.approx(FULL_LOAD_HOURS, rel=0.1)


@pytest.mark.parametrize(
    ("drift", "least", "most"), [({}, 0.7, 0.9), ({"flow_drift_sd": 0}, 0, 0.1)]
)
def test_only_the_drift_makes_the_range_hold_later_years(drift, least, most):
    settings = valves.FIELD | {"uncertainty": later_years.ERRORS["Drift alone"] | drift}
    answer = valves.answer_for(valves.demo_valves()["synthetic_town"], settings)
    assert least <= (later_years.scaled_outcomes(answer)["outcome"] == 0).mean() <= most


def test_novara_bias_takes_out_the_mean_error():
    errors = bep_models.errors()
    assert errors["novara", "efficiency"].log_mean == pytest.approx(0.05, abs=0.005)
    assert errors["novara", bep_models.UNBIASED].log_mean == pytest.approx(0, abs=0.005)


@pytest.mark.slow
def test_the_seed_moves_the_chance_by_under_half_a_point():
    log = stability.first_days(valves.demo_valves()["synthetic_works"], 28)
    assert 0 < stability.over_seeds(log)["pays_probability"].std() < 0.005


@needs_real_data
@pytest.mark.slow
def test_a_further_day_of_log_seldom_changes_the_option():
    changed = [stability.changes(log) for log in valves.districts(2022, 40).values()]
    assert sum(map(sum, changed)) < 0.1 * sum(map(len, changed))
