import pipeline


def test_the_demo_shows_all_three_verdicts_on_the_whole_cost(cli, tmp_path):
    done = cli("demo", "--direct", tmp_path)
    decisions = pipeline.query("FROM decisions", tmp_path)
    assert done.code == 0
    assert set(decisions["verdict"]) == {"pays", "marginal", "no"}
    assert set(decisions["cost_basis"]) == {"built_plants"}
    assert set(decisions["trust"]) == {"high"}
    paying = (decisions["verdict"] == "pays").sum()
    assert done.out.lstrip().startswith(f"A turbine pays at {paying} of 8 valves.")
    assert max(map(len, done.out.partition("Report: ")[0].splitlines())) <= 80
    pages = list((tmp_path / "data_lake" / "report").iterdir())
    assert len(pages) == 9
    assert all("these logs are synthetic" in page.read_text() for page in pages)
