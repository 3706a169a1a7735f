import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pipeline
from pipeline.economics import cashflow
from tests.support import CATALOGUE, week

pytestmark = pytest.mark.filterwarnings("ignore:site")
STEADY = week(1).select("timestamp", flow_l_s=32.5, head_drop_m=18.6)  # m06's BEP: 4.5 kW
MACHINE = 240 * 3.9 + 65 * 4.5 / 0.8 + 3329  # Manservigi's eq. 5 for m06


def valve(diameter):
    return 6.7 * diameter**1.3


def m06(log=STEADY, catalogue=CATALOGUE, regulation="hydraulic", **settings):
    ranked = pipeline.evaluate(log, catalogue, {"regulations": [regulation], **settings})
    return ranked.filter(pat_id="m06").row(0, named=True)


@given(capex=st.floats(1e3, 1e6), share=st.floats(0.01, 5), years=st.integers(1, 60))
def test_irr_and_discounted_payback_zero_the_npv(capex, share, years):
    capex, net = np.array([capex]), np.array([capex * share])
    cash = np.append(-capex, np.repeat(net, years))[None]
    rate = cashflow.irr(cash)[0]
    assert sum(net[0] / (1 + rate) ** t for t in range(1, years + 1)) == pytest.approx(
        capex[0], rel=1e-4
    )
    payback = cashflow.payback(cash, net, 0.05)[0]
    if share <= 0.05:
        assert np.isnan(payback) or payback > 500
    else:
        assert net[0] * (1 - 1.05**-payback) / 0.05 == pytest.approx(capex[0])


def test_a_steady_day_by_hand():
    row, capex, mwh = (
        m06(economics={"co2_kg_per_mwh": 300}),
        1.3 * MACHINE + valve(150),
        4.5 * 0.85 * 8.766,
    )
    assert (row["capex"], row["annual_electric_kwh"]) == pytest.approx((capex, 1000 * mwh))
    assert row["npv"] == pytest.approx(
        sum((mwh * 163.9 - 0.15 * capex) / 1.05**t for t in range(1, 11)) - capex
    )
    assert row["annual_co2_avoided_kg"] == pytest.approx(300 * mwh)
    assert m06()["annual_co2_avoided_kg"] is None
    assert m06(economics={"price_per_mwh": row["break_even_price_per_mwh"]})[
        "npv"
    ] == pytest.approx(0, abs=1e-6)
    assert m06(economics={"discount_rate": 0})["npv"] == pytest.approx(
        10 * (mwh * 163.9 - 0.15 * capex) - capex
    )


def test_the_index_scales_equations_and_not_quotes():
    quoted = pl.read_csv(CATALOGUE).with_columns(price=5000.0)
    assert m06(economics={"cost_index": 2})["capex"] == pytest.approx(2 * m06()["capex"])
    assert m06(catalogue=quoted, economics={"cost_index": 2})["capex"] == pytest.approx(
        6500 + 2 * valve(150)
    )


def test_a_site_has_its_own_valve_and_price():
    row = m06(sites={"site": {"valve_diameter_mm": 400, "economics": {"price_per_mwh": 100}}})
    assert row["capex"] == pytest.approx(1.3 * MACHINE + valve(400))
    assert row["annual_revenue"] == pytest.approx(row["annual_electric_kwh"] / 10)


def test_both_sizing_rules_at_one_and_a_half_times_the_speed():
    fast = STEADY.with_columns(flow_l_s=32.5 * 1.5, head_drop_m=18.6 * 1.5**2)
    for sizing, generator_kw in (("peak", 4.5 * 1.5**3), ("bep", 4.5 * 1.5**3 / 0.8)):
        row = m06(fast, regulation="electrical", economics={"sizing": sizing})
        machine, inverter = 240 * 3.9 + 65 * generator_kw + 3329, 165.7 * 4.5 * 1.5**3 + 1239.9
        assert (row["capex"], row["top_speed_rpm"]) == pytest.approx(
            (1.3 * machine + inverter, 2175)
        )


@pytest.mark.parametrize(
    ("arrangement", "flow", "head", "diameter"),
    [("parallel_2", 65, 18.6, 200), ("series_2", 32.5, 37.2, 150)],
)
def test_two_machines_cost_and_yield_twice(arrangement, flow, head, diameter):
    row = m06(STEADY.with_columns(flow_l_s=flow, head_drop_m=head), arrangements=[arrangement])
    assert (row["peak_shaft_kw"], row["capex"]) == pytest.approx(
        (9, 2.6 * MACHINE + valve(diameter))
    )


def test_leakage_savings_by_puglieses_eq_16():
    row = m06(economics={"leakage_savings": True, "pipe_length_m": 2000})
    saved = 0.30 * (1e-4 * 0.5 * 2000 * 18.6**1.18) * 3.6 * 8766
    assert (row["annual_water_savings"], m06()["annual_water_savings"]) == pytest.approx((saved, 0))
    assert row["npv"] - m06()["npv"] == pytest.approx(saved * 7.721735)


def test_what_yields_nothing_ranks_last_however_cheap():
    ranked = pipeline.evaluate(STEADY.with_columns(flow_l_s=8.0))
    idle = ranked.filter(shaft_kwh=0)
    assert idle["rank"].min() == ranked.height - idle.height + 1
    assert idle["npv"].max() > ranked.filter(pl.col("shaft_kwh") > 0)["npv"].min()
    assert idle["lcoe_per_mwh"].null_count() == idle["payback_years"].null_count() == idle.height


def test_each_of_several_machines_has_its_inverter():
    log = STEADY.with_columns(flow_l_s=65.0)
    row = m06(log, regulation="electrical", arrangements=["parallel_2"])
    assert row["capex"] == pytest.approx(2 * (1.3 * MACHINE + 165.7 * 4.5 + 1239.9))


@pytest.mark.parametrize("grant", [0, 3000])
def test_irr_and_discounted_payback_count_the_upkeep_and_the_grant(grant):
    row = m06(economics={"grant": grant})
    funds, net = row["capex"] - grant, row["annual_revenue"] - 0.15 * row["capex"]
    assert sum(net / (1 + row["irr"]) ** t for t in range(1, 11)) == pytest.approx(funds)
    assert net * (1 - 1.05 ** -row["discounted_payback_years"]) / 0.05 == pytest.approx(funds)
    assert row["payback_years"] == pytest.approx(funds / row["annual_revenue"])
    assert row["npv"] == pytest.approx(7.721735 * net - funds)
    assert row["lcoe_per_mwh"] == m06()["lcoe_per_mwh"]
    even = m06(economics={"grant": grant, "price_per_mwh": row["break_even_price_per_mwh"]})
    assert even["npv"] == pytest.approx(0, abs=1e-6)


def test_a_grant_pays_no_more_than_the_investment():
    row = m06(economics={"grant": 1e6})
    assert row["npv"] == pytest.approx(7.721735 * (row["annual_revenue"] - row["annual_om_cost"]))
    assert (row["payback_years"], row["irr"]) == (0, None)


def test_water_savings_count_towards_payback_and_break_even():
    leaking = {"leakage_savings": True, "pipe_length_m": 20}
    row = m06(economics=leaking)
    income = row["annual_revenue"] + row["annual_water_savings"]
    assert row["payback_years"] == pytest.approx(row["capex"] / income)
    even = m06(economics=leaking | {"price_per_mwh": row["break_even_price_per_mwh"]})
    assert even["npv"] == pytest.approx(0, abs=1e-6)
    assert m06(economics=leaking | {"pipe_length_m": 2e4})["break_even_price_per_mwh"] == 0


def test_the_valve_may_be_sized_for_what_it_carries():
    # 32.5 L/s at 3 m/s needs 117 mm; the top of the range, 45.5 L/s, needs 139; 1.5 x 32.5, 144.
    assert m06(economics={"valve_sizing": "carried"})["valve_diameter_mm"] == 125
    fast = STEADY.with_columns(flow_l_s=32.5 * 1.7, head_drop_m=18.6 * 1.7**2)
    sizes = [
        m06(fast, regulation="hybrid", economics={"valve_sizing": rule})["valve_diameter_mm"]
        for rule in ("range", "carried")
    ]
    assert sizes == [150, 200]


@pytest.mark.filterwarnings("ignore:.*name no currency")
def test_a_quote_counts_only_in_its_own_currency():
    quoted = pl.read_csv(CATALOGUE).with_columns(pl.lit(900_000.0).alias("price"))
    in_yen = {"sites": {"site": {"economics": {"currency": "JPY", "cost_index": 160}}}}
    assert m06(catalogue=quoted, **in_yen)["capex"] == pytest.approx(160 * m06()["capex"])
    assert m06(catalogue=quoted, economics={"currency": "€"})["capex"] > 1.3 * 900_000
