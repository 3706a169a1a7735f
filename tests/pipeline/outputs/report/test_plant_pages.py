"""Built plants on the pages, in the commands and on the dashboard. All power is synthetic."""

import re
import tomllib
from datetime import datetime

import polars as pl
import pytest

from pipeline.outputs.dashboard.bundle import write_bundle
from pipeline.outputs.report import plant_words
from pipeline.outputs.report.report_files import write_report
from pipeline.ranking.verdict.verdict_text import rounded
from tests.pipeline.outputs.dashboard.bundle_reader import Bundle
from tests.pipeline.outputs.report.fleet import page_of, text_of
from tests.pipeline.ranking.plant.test_plant_record import POWER, START, TIME, perfect, planted
from tests.support import Workspace, put

pytestmark = pytest.mark.filterwarnings("ignore:site")
METER = 'power = { tag = "PAT", unit = "kW" }'
PLANTS = {
    "stopped": ("Home", METER, 'pat_id = "m06", cost = 18000, started = 2025-03-01'),
    "silent": ("Home", METER, 'pat_id = "m06", started = 2025-03-01'),
    "unpromised": ("Away", METER, 'pat_id = "m06", started = 2025-03-01'),
    "dry": ("Away", METER, 'pat_id = "m06", started = 2025-03-01'),
    "unmetered": ("Away", "", 'pat_id = "generic_19.6ls_47m", started = 2025-02-03'),
    "ordered": ("Away", "", 'pat_id = "whole", started = 2031-01-01'),
}
SETTINGS = """catalogues = ["pumps.csv", "offers.csv"]
step_minutes = 60
economics = { price_per_mwh = 900, co2_kg_per_mwh = 250 }
uncertainty.draws = 20
quality.min_valid_days = 4
scenarios.cheap.economics.price_per_mwh = 500
""" + "".join(
    f'[sites.{site}]\ngroup = "{group}"\nlatitude = 50.{at}\nlongitude = 8.{at}\n{meter}\n'
    f'plant = {{ regulation = "hydraulic", {plant} }}\n'
    for at, (site, (group, meter, plant)) in enumerate(PLANTS.items())
)
OFFERS = """site_id,pat_id,price,price_scope,turbine_speed_rpm,turbine_flow_l_s,turbine_head_m,\
turbine_power_kw
ordered,whole,9500,turnkey,1450,22.3,23.1,3.8
"""
UNTRUE = re.compile(
    "recommended|if one is built|to be quoted|get a quote|other options|ask for a pump|offered for",
    re.I,
)


def built_fleet(root):
    workspace = Workspace(root)
    put(workspace.root / "offers.csv", OFFERS)
    put(workspace.root / "patrank.toml", SETTINGS)
    short = perfect().head(6 * 24).drop("PAT")
    logs = {
        "stopped": planted(0.0, datetime(2025, 4, 28)).with_columns(POWER * 0.95),
        "silent": planted(None, datetime(2025, 3, 21)),
        "unpromised": perfect().filter(TIME >= START).head(6 * 24),
        "dry": perfect().filter(TIME >= START).head(6 * 24).with_columns(pl.col("flow_l_s") / 50),
    } | dict.fromkeys(("unmetered", "ordered", "open"), short)
    for site, log in logs.items():
        workspace.drop(f"{site}.csv", log)
    workspace.run()
    write_report(workspace.root)
    return workspace


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return built_fleet(tmp_path_factory.mktemp("plants"))


@pytest.fixture(scope="module")
def rows(built):
    return {row["site_id"]: row for row in built.sql("FROM plants").to_dicts()}


@pytest.mark.parametrize(
    ("site", "words"),
    [
        ("stopped", "The plant has stopped. The plant has stood for"),
        ("silent", "The plant's power meter is silent. The power meter has given no"),
        ("unpromised", "There is no promise"),
        ("dry", "by our model it cannot run"),
        ("unmetered", "If it has a power meter"),
        ("ordered", "It starts on 2031-01-01"),
    ],
)
def test_the_page_and_rank_give_the_state_and_recommend_nothing(built, cli, site, words):
    printed = " ".join(cli("rank", site, "-w", built.root).out.split()).replace("- Alert: ", "")
    compared = cli("compare", site, "-w", built.root).out
    for text in text_of(built, site).partition("Every setting")[0], printed:
        assert text.count(words) == 1
        assert UNTRUE.findall(text + compared) == []
    assert f"{site} (built)" in compared


def test_the_waterfall_and_the_money_are_those_of_the_plants_row(built, rows):
    text, row = text_of(built, "stopped"), rows["stopped"]
    gaps = [f"{row[name]:+.0f}" for name in plant_words.GAPS]
    shown = re.findall(r"(\S+) kWh", text.partition("neither side.")[2])[:6]
    wanted = [row["promised_kwh"], gaps[0], row["expected_kwh"], *gaps[1:], row["metered_kwh"]]
    assert [float(kwh.replace(",", "")) for kwh in shown] == pytest.approx(
        [float(kwh) for kwh in wanted], rel=0.005
    )
    assert f"earned {row['metered_kwh'] * 0.9 / 18_000:.1%} of its cost of 18,000 EUR" in text
    assert "needs two years" in text


def test_a_month_with_no_reading_has_no_bar_and_no_figure(built):
    assert "2025-04 0 of 30 No hour has flow, head and power." in text_of(built, "silent")
    chart = page_of(built, "silent").read_text().partition("by month")[2].partition("</svg>")[0]
    assert [path.count("M") for path in re.findall(r'd="([^"]*)" fill=', chart)] == [1, 1, 1]


def test_the_lines_that_add_a_meter_are_those_that_the_metered_sites_have(built):
    lines = re.findall("`(.*?)`", plant_words.why_not_judged(
        {"state": "not_metered", "compared_hours": 0, "site_id": "a b"}
    ))  # fmt: skip
    assert tomllib.loads("\n".join(lines)) == {"sites": {"a b": tomllib.loads(METER)}}


def test_a_trend_has_its_interval():
    row = {"efficiency_trend": -0.02, "efficiency_trend_low": -0.03, "efficiency_trend_high": 0.001}
    assert "-2.0% of its value a year" in plant_words.trend(row)
    assert "-3.0% to +0.1%, so it may not change at all" in plant_words.trend(row)


def test_the_fleet_counts_plants_apart_and_gives_no_partial_promise(built, rows, cli):
    text = text_of(built)
    kwh = sum(row["metered_kwh"] or 0 for row in rows.values())
    assert re.search(r"All valves \d plants need attention\. stopped : The plant has stood", text)
    assert f"Metered so far {rounded(kwh)} kWh at 4 metered plants" in text
    assert f"CO₂ avoided so far {rounded(kwh * 250e-6)} tonnes" in text
    assert "Together – – " in text and "it is missing at 2 of the 4" in text
    assert "at the valve that pays" in text and "those of the valve that pays" in text
    assert page_of(built).read_text().count(": has a plant</title>") == len(PLANTS)
    for shown in text, " ".join(cli("rank", "-w", built.root).out.split()):
        assert "pays at the one valve. " in shown and "6 other valves have a plant" in shown
        assert "that pay yield" not in shown
    assert "together" not in cli("compare", "-w", built.root).out


def test_the_board_is_not_told_that_a_built_site_would_lose(built, cli, tmp_path):
    cli("plan", "--budget", "1000000", "-w", built.root, "-o", tmp_path / "paper.html")
    paper = " ".join((tmp_path / "paper.html").read_text(encoding="utf-8").split())
    assert "We assessed 7 valves. A plant is already built or ordered at 6 of them." in paper
    assert "no plant is expected to gain" not in paper


def test_an_enquiry_for_a_built_site_warns(built, cli, tmp_path):
    for site in "stopped", "ordered":
        assert "already has a plant" in cli("enquiry", site, "-w", built.root, "-o", tmp_path).err


def test_the_dashboard_counts_plants_apart_and_gives_no_partial_promise(built, rows, tmp_path):
    bundle = Bundle(write_bundle(built.root, tmp_path))
    assert bundle.rows("The fleet")[0]["paying_sites"].startswith("1 of 1")
    assert sum(row["sites"] for row in bundle.rows("If all were built, by verdict")) == 1
    scenarios = bundle.rows("The fleet under each scenario, with the same machines")
    assert scenarios[0]["scenario_sites"] == 1
    assert bundle.rows("Every plant")[0]["site"] == "stopped (built)"
    (whole,), (home,) = (bundle.rows("All plants", **only) for only in ({}, {"site_group": "Home"}))
    assert (whole["total_promised_kwh"], whole["total_water_gap_kwh"]) == (None, None)
    assert whole["total_metered_kwh"] == pytest.approx(
        sum(row["metered_kwh"] or 0 for row in rows.values())
    )
    assert whole["total_metered_co2_t"] is None  # The dry plant's decision has no factor.
    assert home["total_promised_kwh"] == pytest.approx(
        rows["stopped"]["promised_kwh"] + rows["silent"]["promised_kwh"]
    )
    assert home["total_metered_co2_t"] == pytest.approx(home["total_metered_kwh"] * 250e-6)
    for title in "Before spending money", "Every site":
        assert UNTRUE.findall(str(bundle.rows(title, site="unmetered (built)"))) == []
