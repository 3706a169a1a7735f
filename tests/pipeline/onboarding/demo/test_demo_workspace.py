import pytest

import pipeline
from pipeline.config.settings_loader import load_settings
from pipeline.onboarding.demo import synthetic_plant
from pipeline.onboarding.demo.demo_workspace import write_demo


def test_the_demo_shows_all_three_verdicts_on_the_whole_cost(cli, tmp_path):
    done = cli("demo", "--direct", tmp_path)
    decisions = pipeline.query("FROM decisions", tmp_path)
    assert done.code == 0
    assert set(decisions["verdict"]) == {"pays", "marginal", "no"}
    assert set(decisions["cost_basis"]) == {"built_plants", "plant"}
    assert set(decisions["trust"]) == {"high"}
    settings = load_settings(tmp_path)
    assert {"price_per_mwh", "currency", "cost_region"} <= settings.economics.model_fields_set
    assert (settings.timezone, decisions["provisional"].any()) == ("UTC", False)
    findings = pipeline.query("SELECT DISTINCT site_id, reason FROM data_findings", tmp_path)
    planted = {("synthetic_tank", reason) for reason in ("gap", "sentinel", "stuck_sensor")}
    assert set(findings.rows()) == planted | {("synthetic_built", "gap")}
    paying = decisions.filter(verdict="pays", built=False).height
    assert done.out.lstrip().startswith(f"A turbine pays at {paying} of 8 valves.")
    assert max(map(len, done.out.partition("Report: ")[0].splitlines())) <= 80
    pages = list((tmp_path / "data_lake" / "report").iterdir())
    assert len(pages) == 10
    assert all("these logs are synthetic" in page.read_text() for page in pages)
    # What `synthetic_plant` plants: 4 silent days of 245, a stop of 293 hours and a loss of 4%.
    (plant,) = pipeline.query("FROM plants", tmp_path).to_dicts()
    assert plant["compared_hours"] == pytest.approx(241 * 24, abs=1)
    assert plant["stopped_hours"] == pytest.approx(293, abs=5)
    assert plant["recent_ratio"] == pytest.approx(0.96, abs=0.002)
    assert (plant["plant_state"], cli("status", "-w", tmp_path).code) == ("running", 0)


def test_an_earlier_demo_whose_settings_have_no_plant_gets_no_log_of_one(tmp_path):
    assert write_demo(tmp_path) == 9
    settings, log = tmp_path / "patrank.toml", next(tmp_path.rglob("synthetic_built*"))
    earlier = settings.read_text().replace(synthetic_plant.SETTINGS, "")
    settings.write_text(earlier)
    log.unlink()
    assert (write_demo(tmp_path), settings.read_text(), log.exists()) == (8, earlier, False)
