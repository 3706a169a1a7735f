"""What the search adds to a site's options. All valves are synthetic."""

from itertools import product

import numpy as np
import polars as pl
import pytest

import pipeline
from pipeline.physics.machines.generic_duties import generic_machine
from schemas.model_settings import Uncertainty
from tests.support import CATALOGUE, answer_for, steady

pytestmark = pytest.mark.filterwarnings("ignore")
PUMPS = pl.read_csv(CATALOGUE)
M06 = PUMPS.filter(pat_id="m06")  # 32.5 L/s, 18.6 m and 4.5 kW, as measured
CERTAIN = {name: 0 for name in Uncertainty.model_fields if name.endswith("_sd")} | {"draws": 20}
OPTION = ["pat_id", "regulation", "arrangement"]


def test_the_search_adds_the_arrangement_that_fits_unless_the_site_names_its_own():
    """At m06's flow and three times its head, three in series all run at their BEP."""
    log = pl.concat(steady(32.5, 3 * 18.6).with_columns(site_id=pl.lit(name)) for name in "abc")
    sites = {"b": {"arrangements": ["single", "parallel_2"]}, "c": {"regulations": "electrical"}}
    settings = {"regulations": "hydraulic", "uncertainty": CERTAIN, "sites": sites}
    ranked = pipeline.evaluate(log, M06, settings | {"search": {"try_arrangements": True}})
    assert ranked.select("site_id", "regulation", "arrangement").rows() == [
        ("a", "hydraulic", "series_3"),
        ("a", "hydraulic", "single"),
        ("b", "hydraulic", "single"),
        ("b", "hydraulic", "parallel_2"),
        ("c", "electrical", "series_3"),
        ("c", "electrical", "single"),
    ]
    assert ranked["peak_shaft_kw"][0] == pytest.approx(3 * 4.5)


def test_an_option_that_is_ranked_already_is_not_added_again():
    settings = {"regulations": "hydraulic", "search": {"try_arrangements": True}}
    ranked = pipeline.evaluate(steady(32.5, 20), M06, settings)
    assert ranked.select(OPTION).rows() == [("m06", "hydraulic", "single")]


def test_a_fitted_duty_is_ranked_beside_the_best_arrangement_of_a_listed_machine():
    settings = {"regulations": "hydraulic", "uncertainty": CERTAIN}
    settings["search"] = {"fit_duty": True, "try_arrangements": True}
    log = steady(32.5, 3 * 18.6)
    ranked = pipeline.evaluate(log, M06, settings)
    assert ranked.filter(pat_id="m06")["arrangement"].to_list() == ["series_3", "single"]
    fitted = ranked.filter(bep_source="generic").row(0, named=True)
    steps = pipeline.trace(log, *(fitted[name] for name in OPTION), settings=settings)
    assert steps["shaft_kwh"].sum() == pytest.approx(fitted["shaft_kwh"])


@pytest.mark.parametrize(("flow", "head"), [(47, 33), (130, 21)])
def test_no_duty_near_the_fitted_one_is_worth_more(flow, head, monkeypatch):
    """Against every duty within 15%, in the search's own steps of 2.5%.

    Only the meters err, so that all duties meet the same draws.
    """
    errors = CERTAIN | {"flow_meter_sd": 0.1, "head_meter_sd": 0.1, "draws": 400, "shortlist": 169}
    settings = {"regulations": "hydraulic", "uncertainty": errors}
    answer = answer_for(steady(flow, head), M06, search={"fit_duty": True}, **settings)
    case = answer.ranking.case
    duty = case.lineup.machine(answer.recommendation.option).turbine
    around = (np.exp(0.025 * (round(np.log(x) / 0.025) + np.arange(-6, 7))) for x in duty[:2])
    grid = [generic_machine(*point, case.settings.machines) for point in product(*around)]
    monkeypatch.setattr("pipeline.api._load_machines", lambda *_: grid)
    best = pipeline.decide(steady(flow, head), settings=settings)["expected_npv"][0]
    assert answer.decision["expected_npv"] == pytest.approx(best, rel=0.005)
