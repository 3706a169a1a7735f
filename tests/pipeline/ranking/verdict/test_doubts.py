"""What doubtful readings are worth, and what a decision says of itself. Valves are synthetic."""

from dataclasses import replace

import polars as pl
import pytest

import pipeline
from pipeline.ranking.verdict import verdict_text
from pipeline.ranking.verdict.cautions import cautions
from pipeline.ranking.verdict.doubts import Doubt, doubt
from schemas.model_settings import Uncertainty
from schemas.regulations import REGULATION_SPECS
from tests.support import CATALOGUE, answer_for, steady

pytestmark = pytest.mark.filterwarnings("ignore")
M06 = pl.read_csv(CATALOGUE).filter(pat_id="m06")  # 32.5 L/s, 18.6 m and 4.5 kW, as measured
CERTAIN = {name: 0 for name in Uncertainty.model_fields if name.endswith("_sd")} | {"draws": 20}


def answered(flow=32.5, price=163.9):
    """By hand, m06 yields 33.5 MWh a year for 10,530, and breaks even at a price of 87.8."""
    settings = {"regulations": "hydraulic", "economics": {"price_per_mwh": price}}
    return answer_for(steady(flow, 60), M06, uncertainty=CERTAIN, **settings)


def doubt_effect(answer, *duties):
    """Returns the doubt if each flow and head were the true one. None means no valid reading."""
    series = answer.data.series
    ones = series.valid_hours / series.valid_hours
    others = [
        replace(series, flow_l_s=duty[0] * ones, head_drop_m=duty[1] * ones)
        if duty
        else series.rows(slice(0))
        for duty in duties
    ]
    effect = doubt(answer.ranking, answer.recommendation, others)
    return pytest.approx(effect.energy_ratio), effect.turns_verdict


def test_the_larger_move_counts_be_it_the_valve_s_or_the_machine_s():
    answer = answered()
    assert doubt_effect(answer, (32.5, 45)) == (0.25, False)  # the machine needs only 18.6 m
    assert doubt_effect(answer, (13, 60)) == (
        1,
        True,
    )  # the valve loses 60%, and the machine stands
    assert doubt_effect(answer, None) == (1, True)


def test_moves_add_up_in_each_direction_and_do_not_cancel():
    answer = answered()
    assert doubt_effect(answer, (32.5, 66), (32.5, 72), (32.5, 54)) == (0.3, False)
    assert doubt_effect(answer, (32.5, 66), (32.5, 48), (32.5, 54)) == (0.3, False)
    assert doubt_effect(answer, None, (32.5, 150)) == (1.5, True)


def test_more_energy_can_turn_a_no():
    answer = answered(price=80)
    assert answer.decision["verdict"] == "no"
    assert [doubt_effect(answer, (32.5, head)) for head in (63, 72)] == [(0.05, False), (0.2, True)]


def test_a_shut_valve_that_may_be_open_is_wholly_in_doubt():
    answer = answered(flow=0)
    assert [doubt_effect(answer, (flow, 60))[0] for flow in (0, 1e-4)] == [0, 1]


def test_a_doubt_is_a_caution_from_two_per_cent_or_if_it_turns_the_verdict():
    chosen = answered().recommendation

    def cautions_for(ratio, turns):
        return " ".join(c for c in cautions(chosen, 3.8, Doubt(ratio, turns)) if "doubtful" in c)

    assert cautions_for(0.019, False) == ""
    assert "2%, which leaves the verdict" in cautions_for(0.02, False)
    assert "1%, which could turn the verdict" in cautions_for(0.01, True)


@pytest.mark.parametrize(
    ("count", "region", "words"),
    [
        (1, "europe", "this small, so the works are costed as for 4.3 kW"),
        (2, "europe", None),
        (2, "north_america", "this small, so the works are costed as for 13 kW"),
    ],
)
def test_a_plant_smaller_than_any_built_is_a_caution(count, region, words):
    settings = {"regulations": "hydraulic", "arrangements": ["single", "series_2"][count - 1]}
    settings["economics"] = {"cost_model": "installed", "cost_region": region}
    text = pipeline.decide(steady(32.5, 60), M06, settings)["cautions"][0]  # 3.8 kW a machine
    assert words in text if words else "No built plant" not in text


def test_a_plant_larger_than_any_built_is_a_caution():
    pump = pl.read_csv(CATALOGUE).filter(pat_id="pump_large")
    settings = {"regulations": "hydraulic", "arrangements": "series_4"}
    settings["economics"] = {"cost_model": "installed"}
    row = pipeline.decide(steady(1000, 100), pump, settings).row(0, named=True)
    assert row["rated_kw"] > 282
    assert "this large, so the works are extrapolated from 282 kW" in row["cautions"]
    assert "figures are predicted" in row["cautions"]


def test_a_measured_machine_within_its_limits_has_no_caution_of_its_own():
    settings = {"regulations": "hydraulic", "economics": {"site_cost": 0}}
    settings["machines"] = {"nominal_speed": "grid"}
    (text,) = pipeline.decide(steady(32.5, 60), M06, settings)["cautions"][0].splitlines()
    assert "days of the year" in text


def test_a_generic_machine_is_called_a_duty():
    row = answer_for(steady(60, 30), uncertainty={"draws": 20}).decision
    assert row["pat_id"].startswith("generic")
    assert "is a duty, not a product" in row["cautions"]


def test_a_quote_in_another_currency_is_a_caution():
    def cautions_for(currency):
        site = {"economics": {"currency": currency}}
        quoted = M06.with_columns(price=5000.0)
        return pipeline.decide(steady(32.5, 60), quoted, {"sites": {"site": site}})["cautions"][0]

    assert "quote is in EUR, not GBP" in cautions_for("GBP")
    assert "quote" not in cautions_for("EUR")


@pytest.mark.parametrize("basis", ["equipment", "built_plants", "site_cost"])
def test_the_summary_rounds_each_figure_to_what_the_models_can_give(basis):
    row = answered().decision | {"cost_basis": basis, "capex": 45_678, "rated_kw": 12.34}
    row |= {"affordable_capex": 98_765, "pays_probability": 0.856}
    row |= {"p10_built_plant_capex": 64_321, "p90_built_plant_capex": 234_567}
    text = verdict_text.summary(row)
    for words in ("pays (chance 85%)", "98,800 EUR", "12 kW", "64,000 to 230,000 EUR"):
        assert words in text
    assert ("equipment only, it pays" in text) == (basis == "equipment")
    assert ("45,700" in text) == (basis == "site_cost")


@pytest.mark.parametrize(
    ("speed", "valve_mm", "regulation", "words"),
    [
        (3650 / 3000, 150, "electrical", []),  # within 2% of 3,600 rpm
        (3700 / 3000, 150, "electrical", ["3,700 rpm"]),
        (1, 125, "hydraulic", []),  # 29.1 L/s at 3 m/s needs 111 mm
        (1, 100, "hydraulic", ["DN100, but passes up to 29 L/s, which needs DN125"]),
    ],
)
def test_speed_and_valve_are_cautions_only_past_their_limits(speed, valve_mm, regulation, words):
    m09 = pl.read_csv(CATALOGUE).filter(pat_id="m09")  # 29.1 L/s and 29.8 m at 3,000 rpm
    settings = {"regulations": regulation, "sites": {"site": {"valve_diameter_mm": valve_mm}}}
    settings["economics"] = {"site_cost": 0}
    row = pipeline.decide(steady(29.1 * speed, 29.8 * speed**2), m09, settings)
    season, *others = row["cautions"][0].splitlines()
    assert "days of the year" in season
    assert len(others) == len(words)
    assert all(part in text for part, text in zip(words, others, strict=True))


def test_the_caution_on_grid_speed_follows_the_inverter_and_not_the_name(monkeypatch):
    """A machine tested at 1,400 rpm is 7% slower than the grid's nearest speed of about 1,500."""
    slow = M06.with_columns(turbine_speed_rpm=1400)
    answer = answer_for(steady(32.5, 60), slow, regulations="hydraulic", uncertainty=CERTAIN)

    def warns():
        sentences = cautions(answer.recommendation, 4.5, Doubt(0.0, False))
        return any("the grid would hold" in sentence for sentence in sentences)

    assert warns()
    monkeypatch.setitem(REGULATION_SPECS, "hydraulic", REGULATION_SPECS["hybrid"])
    assert not warns()
