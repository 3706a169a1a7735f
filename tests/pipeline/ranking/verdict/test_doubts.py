"""What doubtful readings are worth, and what a decision says of itself. Valves are synthetic."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import pipeline
from pipeline.ranking.options.option_totals import monthly_sums, totals
from pipeline.ranking.options.ranks import rank
from pipeline.ranking.verdict import verdict_text
from pipeline.ranking.verdict.cautions import cautions
from pipeline.ranking.verdict.doubts import Doubt, doubt
from pipeline.ranking.verdict.recommendation import recommend
from schemas.model_settings import Uncertainty
from schemas.regulations import REGULATION_SPECS
from tests.support import CATALOGUE, answer_for, steady, synthetic

pytestmark = pytest.mark.filterwarnings("ignore")
M06 = pl.read_csv(CATALOGUE).filter(pat_id="m06")  # 32.5 L/s, 18.6 m and 4.5 kW, as measured
CERTAIN = {name: 0 for name in Uncertainty.model_fields if name.endswith("_sd")} | {"draws": 20}


def answered(flow=32.5, price=163.9):
    """By hand, m06 yields 33.5 MWh a year for 10,530, and breaks even at a price of 87.8."""
    settings = {"regulations": "hydraulic", "economics": {"price_per_mwh": price}}
    settings["quality"] = {"min_valid_days": 1}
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

    def recommend_on(conditions):
        case = replace(answer.ranking.case, conditions=conditions)
        return recommend(rank(case, totals(case, monthly_sums(case))))

    effect = doubt(answer.ranking.case, answer.recommendation, others, recommend_on)
    return pytest.approx(effect.energy_ratio), effect.turns_verdict


def shut_for(share):
    """The flow and head of a day whose first part is shut."""
    return np.where(np.arange(96) < 96 * share, 0.0, 32.5), 60


def test_only_what_the_machine_makes_of_a_doubt_counts():
    answer = answered()
    assert doubt_effect(answer) == (0, False)
    assert doubt_effect(answer, (32.5, 45)) == (0, False)  # The flow limits it to 18.6 m.
    assert doubt_effect(answer, shut_for(1 / 96)) == (1 / 96, False)
    assert doubt_effect(answer, (13, 60)) == (1, True)  # The machine stands.
    assert doubt_effect(answer, None) == (1, True)


def test_moves_add_up_in_each_direction_and_do_not_cancel():
    answer = answered()
    assert doubt_effect(answer, shut_for(0.25)) == (0.25, False)
    assert doubt_effect(answer, shut_for(0.25), shut_for(0.25), (33, 60)) == (0.5, True)
    assert doubt_effect(answer, None, None) == (1, True)


def test_a_ruling_that_leaves_too_few_days_turns_the_verdict():
    answer = answered()
    half_a_day = answer.data.series.rows(slice(48))
    effect = doubt(answer.ranking.case, answer.recommendation, [half_a_day], None)
    assert answer.decision["verdict"] == "pays"
    assert (effect.energy_ratio, effect.turns_verdict) == (pytest.approx(0), True)


def test_more_energy_can_turn_a_no():
    answer = answered(price=80)
    assert answer.decision["verdict"] == "no"
    assert [doubt_effect(answer, (flow, 60))[1] for flow in (33, 39)] == [False, True]


def test_a_shut_valve_that_may_be_open_is_wholly_in_doubt():
    answer = answered(flow=0)
    assert [doubt_effect(answer, (flow, 60))[0] for flow in (0, 32.5)] == [0, 1]


@pytest.mark.parametrize("catalogue", [None, CATALOGUE])
def test_the_ratio_is_what_pasting_the_ruling_does(workspace, catalogue):
    """For ten of sixty synthetic days the flow reads 3.6 times as much, as if in m³/h."""
    is_scaled = (pl.int_range(pl.len()) // 96).is_between(30, 39)
    flow = pl.when(is_scaled).then(3.6).otherwise(1) * pl.col("flow_l_s")
    workspace.drop("a.csv", synthetic(60).with_columns(flow_l_s=flow))
    settings = workspace.root / "patrank.toml"
    settings.write_text('preset = "field"\n' + (settings.read_text() if catalogue else ""))
    workspace.run()
    before, ratio = workspace.sql(
        "SELECT annual_electric_kwh, doubtful_energy_ratio FROM decisions"
    ).row(0)
    rulings = workspace.sql("SELECT to_paste FROM data_findings WHERE reason = 'scale_change'")
    settings.write_text("\n".join([settings.read_text(), *rulings["to_paste"]]))
    workspace.run()
    after = workspace.one("SELECT annual_electric_kwh FROM decisions")
    assert ratio > 0.05
    assert ratio == pytest.approx(abs(after / before - 1), rel=0.01)


def test_a_doubt_is_a_caution_from_two_per_cent_or_if_it_turns_the_verdict():
    answer = answered()

    def cautions_for(ratio, turns):
        sentences = cautions(
            answer.recommendation, answer.decision, Doubt(ratio, turns), answer.contenders
        )
        return " ".join(sentence for sentence in sentences if "doubtful" in sentence)

    assert cautions_for(0.019, False) == ""
    assert "2%, which leaves the verdict" in cautions_for(0.02, False)
    assert "1%, which could turn the verdict" in cautions_for(0.01, True)


@pytest.mark.parametrize(
    ("head", "region", "words"),
    [
        (20, "europe", "this small, so the works are costed as for 4.3 kW"),
        (40, "europe", None),
        (40, "north_america", "this small, so the works are costed as for 13 kW"),
    ],
)
def test_a_plant_smaller_than_any_built_is_a_caution(head, region, words):
    settings = {"regulations": "hydraulic"}
    settings["economics"] = {"cost_model": "installed", "cost_region": region}
    text = pipeline.decide(steady(25, head), M06, settings)["cautions"][0]  # 4.9 or 9.8 kW of water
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
    settings = {"regulations": "hydraulic", "economics": {"site_cost": 200_000}}
    settings["machines"] = {"nominal_speed": "grid"}
    (text,) = pipeline.decide(steady(32.5, 60), M06, settings)["cautions"][0].splitlines()
    assert "days of the year" in text


def test_a_generic_machine_is_called_a_duty():
    row = answer_for(steady(60, 30), uncertainty={"draws": 20}).decision
    assert row["pat_id"].startswith("generic")
    assert "is a size of pump, not a product" in row["cautions"]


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
    settings["economics"] = {"site_cost": 200_000}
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
        sentences = cautions(
            answer.recommendation, answer.decision, Doubt(0.0, False), answer.contenders
        )
        return any("the grid would hold" in sentence for sentence in sentences)

    assert warns()
    monkeypatch.setitem(REGULATION_SPECS, "hydraulic", REGULATION_SPECS["hybrid"])
    assert not warns()
