"""A plant's years, by hand, for a measured machine at its BEP on a synthetic steady valve."""

import numpy as np
import polars as pl
import pytest

import pipeline
from pipeline.economics import cashflow
from pipeline.economics.generators import ie3_efficiency
from pipeline.ranking.site_tables import site_tables
from schemas.errors import UsageError
from schemas.model_settings import Uncertainty
from schemas.settings_validation import stored_settings, validate_settings
from tests.support import CATALOGUE, answer_for, put, steady, week

pytestmark = pytest.mark.filterwarnings("ignore")
M06 = pl.read_csv(CATALOGUE).filter(pat_id="m06")  # 32.5 L/s, 18.6 m and 4.5 kW, as measured
CERTAIN = {name: 0 for name in Uncertainty.model_fields if name.endswith("_sd")} | {"draws": 40}
KWH = 4.5 * 0.85 * 8766
TERMS = {
    "price_per_mwh": 200,
    "lifetime_years": 15,
    "availability": 0.9,
    "wear": 0.01,
    "price_change": -0.02,
    "om_cost": 700,
    "renewals": [{"year": 2, "cost": 9000}, {"year": 12, "cost": 800}, {"year": 12, "cost": 100}],
    "grant": 1000,
}


def tables(log=None, uncertainty=CERTAIN, **economics):
    settings = {"regulations": "hydraulic", "economics": economics, "uncertainty": uncertainty}
    answer = answer_for(steady(32.5, 60) if log is None else log, M06, **settings)
    rows = site_tables(answer, answer.ranking.case.settings)
    return {name: pl.DataFrame(table) for name, table in rows.items()}


def test_each_year_and_each_figure_by_hand():
    found = tables(**TERMS)
    flows, row = found["cash_flows"], found["rankings"].row(0, named=True)
    age, discount = np.arange(15), 1.05 ** -np.arange(16.0)
    kwh = np.append(0, 0.9 * KWH * 0.99**age)
    revenue = kwh / 1000 * np.append(0, 200 * 0.98**age)
    costs = np.append(row["capex"] - 1000, np.full(15, 700.0))
    costs[[2, 12]] += 9000, 900
    net = revenue - costs
    assert flows["year"].to_list() == list(range(16))
    for name, wanted in {"electric_kwh": kwh, "revenue": revenue, "net_cash": net}.items():
        assert flows[name].to_numpy() == pytest.approx(wanted), name
    assert flows["discounted_cash"].to_numpy() == pytest.approx(net * discount)
    assert (row["npv"], row["annual_electric_kwh"]) == pytest.approx((net @ discount, kwh[1]))
    assert net @ (1 + row["irr"]) ** -np.arange(16.0) == pytest.approx(0, abs=1e-6)
    assert row["lcoe_per_mwh"] == pytest.approx(1000 * (costs @ discount + 1000) / (kwh @ discount))
    # Without the renewal of year 2 it would be repaid in that year.
    assert found["decisions"]["net_payback_years"][0] == pytest.approx(3 - net[:4].sum() / net[4])


@pytest.mark.parametrize("more", [{}, {"flow_change": -0.015}, {"export_limit_kw": 3}])
def test_the_ranks_the_draws_and_the_table_agree(more):
    found = tables(week(), **TERMS, **more)
    row, flows = found["decisions"].row(0, named=True), found["cash_flows"]
    assert flows["discounted_cash"].sum() == pytest.approx(row["npv"])
    # The draws of the last case run on a histogram, which is within 0.3% of the energy.
    assert row["expected_npv"] == pytest.approx(row["npv"], abs=0.003 * flows["revenue"].sum())
    even = TERMS | more | {"price_per_mwh": row["break_even_price_per_mwh"]}
    assert tables(week(), **even)["decisions"]["npv"][0] == pytest.approx(0, abs=1e-6)
    dear = TERMS | more | {"price_per_mwh": 500}
    row = tables(week(), **dear)["decisions"].row(0, named=True)
    dear["site_cost"] = row["affordable_capex"] - row["capex"]
    assert tables(week(), **dear)["decisions"]["npv"][0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("change", [-0.04, 0.03])
def test_a_change_of_flow_gives_what_a_log_of_that_flow_does(change):
    energy = tables(week(), flow_change=change)["cash_flows"]["electric_kwh"]
    for year in (1, 4, 10):
        log = week().with_columns(pl.col("flow_l_s") * (1 + change) ** (year - 1))
        wanted = tables(log)["decisions"]["annual_electric_kwh"][0]
        assert energy[year] == pytest.approx(wanted, rel=0.005)


def test_the_ratings_carry_the_last_year_of_a_growing_flow():
    grown = tables(steady(30 * 1.03**9, 60))["decisions"]
    growing = tables(steady(30, 60), flow_change=0.03)["decisions"]
    for name in ("rated_kw", "capex"):
        assert growing[name][0] == pytest.approx(grown[name][0])


def test_no_year_s_range_passes_the_export_limit():
    drifting = CERTAIN | {"flow_drift_sd": 0.08}
    terms = {"export_limit_kw": 3, "flow_change": 0.03, "lifetime_years": 20}
    flows = tables(steady(22, 60), drifting, **terms)["cash_flows"]
    assert flows["p90_electric_kwh"].max() == pytest.approx(3 * 8766)


def test_each_year_s_range_is_that_of_its_years_of_drift():
    """Energy rises with the flow, so its percentiles are the energy at the flow's percentiles."""
    drifting = CERTAIN | {"flow_drift_sd": 0.08, "draws": 4000, "sampling": "balanced"}
    log = week().with_columns(pl.col("flow_l_s") * 0.8)
    found = tables(log, drifting, lifetime_years=20)
    flows = found["cash_flows"]
    assert flows["p10_electric_kwh"][1] == found["decisions"]["p10_annual_electric_kwh"][0]
    for year in (1, 2, 4, 14):
        for name, normal in (("p10", -1.2816), ("p90", 1.2816)):
            later = log.with_columns(pl.col("flow_l_s") * np.exp(normal * 0.08 * year**0.5))
            wanted = tables(later)["decisions"]["annual_electric_kwh"][0]
            miss = flows[f"{name}_electric_kwh"][year] - wanted
            assert abs(miss) < 0.025 * flows["electric_kwh"][year]


def test_an_export_limit_holds_what_is_not_used_on_site():
    terms = {"price_per_mwh": 100, "own_use_kw": 1, "own_use_price_per_mwh": 300}
    terms["export_limit_kw"] = 2
    found = tables(**terms)
    row, ranked = found["decisions"].row(0, named=True), found["rankings"].row(0, named=True)
    assert (row["rated_kw"], row["annual_electric_kwh"]) == pytest.approx((3, 3 * 8766))
    assert row["annual_revenue"] == pytest.approx(8.766 * (300 + 2 * 100))
    assert (ranked["electric_kwh"], ranked["loss_electrical_kwh"]) == pytest.approx((72, 36))
    assert found["daily_energy"]["electric_kwh"].sum() == pytest.approx(72)
    steps = pipeline.trace(steady(32.5, 60), "m06", catalogue=M06, settings={"economics": terms})
    assert steps["electric_kw"].unique().to_list() == pytest.approx([3])
    assert steps["revenue"].sum() == pytest.approx(0.024 * 500)
    with pytest.raises(UsageError, match="export_limit_kw = 0 needs own_use_kw"):
        tables(export_limit_kw=0)


def test_the_irr_of_cash_that_ends_in_losses_is_the_higher_root():
    """-100 + 230 / (1 + r) - 132 / (1 + r)² is zero at 10% and at 20%."""
    rates = cashflow.irr(np.array([[-100.0, 230, -132], [-100, 10, -10], [0, 10, 10]]))
    assert rates == pytest.approx([0.2, np.nan, np.nan], nan_ok=True)


def test_the_generator_follows_its_size_unless_the_user_gives_its_efficiency():
    # The IE3 limits for four poles, in Table 2 of Regulation (EU) 2019/1781.
    assert ie3_efficiency([0.75, 7.5, 75, 500]) == pytest.approx(
        [0.825, 0.904, 0.95, 0.96], abs=6e-4
    )

    def share(**economics):
        settings = {"preset": "field", "regulations": "hydraulic", "economics": economics}
        row = pipeline.evaluate(steady(32.5, 60), M06, settings).filter(pat_id="m06")[0]
        return (row["electric_kwh"] / row["shaft_kwh"]).item()

    at_grid_speed_kw = 4.5 * (1520 / 1450) ** 3
    assert share() == pytest.approx(ie3_efficiency(at_grid_speed_kw / 0.8) - 0.03)
    assert share(generator_efficiency=0.8) == pytest.approx(0.8)


def test_a_site_s_row_may_give_every_new_term(workspace):
    put(
        workspace.root / "sites.csv",
        "site_id,om_share,renewals,availability,site_cost_sd\na,0.02,4: 900; 7: 50,0.5,0\n",
    )
    workspace.configure('preset = "field"\nsites_table = "sites.csv"\neconomics.om_cost = 123')
    for site in "ab":
        workspace.drop(f"{site}.csv", steady(40 + ord(site), 30))
    assert workspace.run().exit_code == 0
    renewals = workspace.sql("SELECT site_id, year, investment FROM cash_flows WHERE year > 0")
    assert renewals.filter(pl.col("investment") > 0).rows() == [("a", 4, 900), ("a", 7, 50)]
    a, b = workspace.sql("FROM decisions ORDER BY site_id").to_dicts()
    assert (a["annual_om_cost"], b["annual_om_cost"]) == pytest.approx((0.02 * a["capex"], 123))
    stored = stored_settings(workspace.one("SELECT settings_json FROM runs"))
    assert (stored.economics_of("a").om_cost, stored.uncertainty_of("a").site_cost_sd) == (None, 0)
    with pytest.raises(UsageError, match="'soon' is not a list of renewals"):
        validate_settings({"economics": {"renewals": "soon"}})
    with pytest.raises(UsageError, match="no thousands mark"):
        validate_settings({"economics": {"renewals": "12: 8.000"}})


def test_settings_that_an_earlier_release_stored_gain_no_new_default():
    settings = stored_settings('{"preset": "field", "economics": {"lifetime_years": 20}}')
    assert (settings.preset, settings.economics.availability) == ("field", 1)


def test_north_america_has_60_hz_unless_the_user_says_otherwise():
    america = {"economics": {"cost_region": "north_america"}}
    assert validate_settings(america).machines.grid_frequency_hz == 60
    stated = america | {"machines": {"grid_frequency_hz": 50}}
    assert validate_settings(stated).machines.grid_frequency_hz == 50
