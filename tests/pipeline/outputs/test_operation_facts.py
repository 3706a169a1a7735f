"""What operations must know, on the page, in `rank SITE`, on the enquiry and in the board paper."""

import html

import polars as pl
import pytest

from pipeline.outputs.enquiry.enquiry_files import write_enquiry
from pipeline.outputs.operation_facts import SCREENING, facts
from schemas.settings_validation import validate_settings
from tests.support import Workspace, put, week

SETTINGS = """regulations = "hydraulic"
[economics]
price_per_mwh = 400
[uncertainty]
draws = 20
[sites.low]
main = { diameter_mm = 200, length_m = 1500, rating_bar = 16 }
fire_flow_l_s = 60
"""
VACUUM = "The outlet pressure falls to -6 m, which is below the atmosphere's"


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """`low` has an outlet of -6 m. `offered` logs only its drop, and rests on an offer."""
    workspace = Workspace(tmp_path_factory.mktemp("operation"))
    put(workspace.root / "patrank.toml", f'catalogues = ["pumps.csv", "offer.csv"]\n{SETTINGS}')
    put(
        workspace.root / "offer.csv",
        "site_id,pat_id,turbine_speed_rpm,turbine_flow_l_s,turbine_head_m,turbine_efficiency,"
        "runaway_speed_rpm,price\noffered,secret,1520,30,40,0.85,2990,900\n",
    )
    log = week(2).select("timestamp", flow_l_s=30.0)
    workspace.drop("low.csv", log.with_columns(upstream_head_m=34.0, downstream_head_m=-6.0))
    workspace.drop("offered.csv", log.with_columns(head_drop_m=40.0))
    assert workspace.run().exit_code == 0
    return workspace


def words(text):
    return " ".join(html.unescape(text).split())


def test_a_serious_caution_stands_once_and_beside_the_verdict(fleet, cli):
    printed = words(cli("rank", "low", "-w", fleet.root).out)
    assert printed.count(VACUUM) == 1
    assert printed.index(VACUUM) < printed.index("Options by") < printed.index("runs away to")
    assert "The bypass must carry 90.0 L/s." in printed

    cli("report", "-w", fleet.root)
    (path,) = fleet.lake.glob("report/site-low-*.html")
    page = words(path.read_text(encoding="utf-8"))
    assert page.count(VACUUM) == 1
    assert "Surge and cavitation are only screened" in page
    assert page.index(VACUUM) < page.index("Electricity, first year")
    for wanted in (SCREENING, "200 mm and a wave speed of 1,200 m/s (assumed)", "No time is safe"):
        assert wanted in page


def test_the_board_is_told_of_a_low_outlet(fleet, cli, tmp_path):
    cli("plan", "--budget", "1000000", "-w", fleet.root, "-o", tmp_path / "paper.html")
    paper = words((tmp_path / "paper.html").read_text(encoding="utf-8"))
    assert "draw dirt into the drinking water, at low." in paper


def test_the_enquiry_gives_the_facts_of_the_option_that_it_asks_for(fleet, tmp_path):
    stored = fleet.sql("FROM operation").filter(pl.col("site_id") == "offered")
    assert stored.select("pat_id", "runaway_speed_rpm").row(0) == ("secret", pytest.approx(2990))
    sheet = words(write_enquiry(fleet.root, "offered", tmp_path).sheet.read_text(encoding="utf-8"))
    for wanted in (SCREENING, "runs away to", "exhaust head", "outlet pressure is not known"):
        assert wanted in sheet
    for secret in ("secret", "2,990", "vendor's figure", "kWh"):
        assert secret not in sheet


def test_the_facts_say_what_their_figures_rest_on(fleet):
    row = fleet.sql("FROM operation WHERE site_id = 'low'").row(0, named=True)
    typed = validate_settings({"sites": {"low": {"downstream": {"value": -6, "unit": "m"}}}})
    told = facts(row, typed)
    assert "its outlet pressure is assumed" in told["The data"]
    assert "means over 15 minutes" in told["The data"]
    assert f"worst published curve it is {row['max_trip_surge_m']:.0f} m" in told["Surge"]
    simulated = facts(row, typed, is_simulated=True)["The data"]
    assert "simulated" in simulated and "assumed" not in simulated


def test_a_site_without_a_row_has_no_facts():
    assert facts({}, validate_settings({})) == {}
