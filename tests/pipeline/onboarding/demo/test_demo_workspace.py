import pipeline
from pipeline.config.settings_loader import load_settings


def test_the_demo_shows_all_three_verdicts_on_the_whole_cost(cli, tmp_path):
    done = cli("demo", "--direct", tmp_path)
    decisions = pipeline.query("FROM decisions", tmp_path)
    assert done.code == 0
    assert set(decisions["verdict"]) == {"pays", "marginal", "no"}
    assert set(decisions["cost_basis"]) == {"built_plants"}
    assert set(decisions["trust"]) == {"high"}
    settings = load_settings(tmp_path)
    assert {"price_per_mwh", "currency", "cost_region"} <= settings.economics.model_fields_set
    assert (settings.timezone, decisions["provisional"].any()) == ("UTC", False)
    findings = pipeline.query("SELECT DISTINCT site_id, reason FROM data_findings", tmp_path)
    planted = ("gap", "sentinel", "stuck_sensor")
    assert set(findings.rows()) == {("synthetic_tank", reason) for reason in planted}
    paying = (decisions["verdict"] == "pays").sum()
    assert done.out.lstrip().startswith(f"A turbine pays at {paying} of 8 valves.")
    assert max(map(len, done.out.partition("Report: ")[0].splitlines())) <= 80
    pages = list((tmp_path / "data_lake" / "report").iterdir())
    assert len(pages) == 9
    assert all("these logs are synthetic" in page.read_text() for page in pages)
