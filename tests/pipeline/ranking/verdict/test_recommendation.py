import numpy as np
import polars as pl
import pytest

import pipeline
from pipeline.physics.machines.generic_duties import generic_machine
from pipeline.ranking.verdict import verdict_text
from pipeline.ranking.verdict.draws import draw
from pipeline.ranking.verdict.recommendation import verdict
from pipeline.readers.catalogues.catalogue_files import load_catalogues
from tests.support import CATALOGUE, answer_for, steady, synthetic, week

pytestmark = pytest.mark.filterwarnings("ignore")
WHOLE_YEAR = {"season_sd": 0}
LOGS = {
    "steady 60 at 30": steady(60, 30),
    "steady 25 at 55": steady(25, 55),
    "steady 900 at 25": steady(900, 25),
    "steady 14 at 190": steady(14, 190),
    "the reference week": week()[::4],
    "a town": synthetic(4, valve="synthetic_b")[::4].with_columns(pl.col("flow_l_s") * 4),
}


def best_of_all(answer):
    """The highest expected NPV, with every option that yields put through the draws."""
    yielding = np.flatnonzero(answer.ranking.figures["shaft_kwh"] > 0)
    return draw(answer.ranking, yielding).npv.mean(axis=1).max()


@pytest.mark.parametrize("name", LOGS)
def test_drawing_every_option_gains_under_two_per_cent(name):
    answer = answer_for(LOGS[name], uncertainty=WHOLE_YEAR)
    assert best_of_all(answer) == pytest.approx(answer.decision["expected_npv"], rel=0.02)


@pytest.mark.parametrize("name", LOGS)
def test_a_far_wider_search_gains_under_two_per_cent(name, monkeypatch):
    """Against a grid of 7% steps around the site's duty, in five arrangements."""
    settings = {"preset": "field", "uncertainty": WHOLE_YEAR | {"draws": 200}}
    settings["economics"] = {"price_per_mwh": 300}
    log, searched = LOGS[name], {"prefer_simple": False}
    answer = answer_for(log, "builtin:generic", search=searched, **settings)
    simplest = answer_for(log, "builtin:generic", **settings).decision
    given_up = answer.decision["expected_npv"] - simplest["expected_npv"]
    assert given_up < 0.02 * 12.46 * simplest["annual_revenue"]  # 20 years at 5%
    series, models = answer.data.series, answer.ranking.case.settings.machines
    flow, head = series.flow_l_s.mean(), series.head_drop_m.mean()
    for arrangement in ("single", "parallel_2", "parallel_3", "series_2", "series_3"):
        count = int(arrangement[-1]) if arrangement != "single" else 1
        shares = (count, 1) if "parallel" in arrangement else (1, count)
        sizes = np.geomspace(0.5, 1.25, 14)
        grid = [
            generic_machine(flow * q / shares[0], head * h / shares[1], models)
            for q in sizes
            for h in sizes
        ]
        if grid := [machine for machine in grid if machine]:
            monkeypatch.setattr("pipeline.api._load_machines", lambda *_, grid=grid: grid)
            wide = answer_for(
                log, arrangements=arrangement, search=searched | {"fit_duty": False}, **settings
            )
            if wide.recommendation:
                gain = wide.decision["expected_npv"] - answer.decision["expected_npv"]
                # Of an NPV near zero any share is nothing, so a quarter of the cost is the least.
                assert gain < 0.02 * max(
                    answer.decision["expected_npv"], answer.decision["capex"] / 4
                )


def test_the_edge_of_electrical_regulation_is_not_recommended():
    answer = answer_for(steady(60, 30), uncertainty=WHOLE_YEAR)
    first, decision = answer.ranking.row(answer.ranking.order[0]), answer.decision
    assert (first["regulation"], first["npv"] > 100_000) == ("electrical", True)
    assert decision["regulation"] != "electrical"
    assert 0 < decision["p10_npv"] < 86_000 < decision["expected_npv"] < decision["p90_npv"]
    assert answer.ranking.row(answer.recommendation.option)["shortlisted"]


def test_the_search_fits_a_duty_and_tries_several_machines(workspace, cli):
    workspace.configure(
        'preset = "field"\nsearch = { fit_duty = true }\n[economics]\nsite_cost = 9000\n'
        '[sites.c]\narrangements = "single"'
    )
    for site in "ac":
        workspace.drop(f"{site}.csv", steady(14, 260))
    workspace.drop("b.csv", steady(47, 33))
    workspace.run()
    a, b, c = workspace.sql(
        "FROM decisions SEMI JOIN machines USING (pat_id) ORDER BY site_id"
    ).to_dicts()
    assert (a["arrangement"][:6], b["arrangement"], c["arrangement"]) == (
        "series",
        "single",
        "single",
    )
    assert a["expected_npv"] > c["expected_npv"]
    assert b["pat_id"] not in pipeline.load_machines()["pat_id"]
    assert workspace.one("SELECT max(top_speed_rpm) FROM rankings") <= 3600 * (1 + 1e-9)
    steps = pipeline.trace(
        steady(47, 33), b["pat_id"], b["regulation"], settings={"preset": "field"}
    )
    assert steps["electric_kw"].mean() * 8766 * 0.96 == pytest.approx(b["annual_electric_kwh"])
    assert cli("trace", "a", a["pat_id"], "-w", workspace.root).code == 0
    costs = workspace.sql("SELECT item, cost FROM costs WHERE site_id = 'b'")
    assert (costs["cost"].sum(), dict(costs.rows())["site_works"]) == pytest.approx(
        (b["capex"], 9000)
    )
    workspace.configure("")
    workspace.run()
    assert workspace.one("SELECT count(*) FROM machines") == 7


@pytest.mark.parametrize("preset", ["papers", "field"])
def test_an_all_zero_site_names_no_machine(workspace, preset):
    workspace.configure(f'preset = "{preset}"')
    workspace.drop("shut.csv", steady(0, 0))
    assert workspace.run().exit_code == 0
    query = """SELECT verdict, d.pat_id, b.pat_id AS first, d.capex, d.pays_probability, pays
        FROM decisions d, best_options b"""
    assert workspace.sql(query).rows() == [("no", None, None, None, 0, False)]


@pytest.mark.parametrize(
    ("paying", "word"),
    [(100, "pays"), (80, "pays"), (79, "marginal"), (20, "marginal"), (19, "no")],
)
def test_the_three_verdicts(paying, word):
    assert verdict(np.where(np.arange(100) < paying, 1.0, 0.0)) == word


@pytest.mark.parametrize(
    "economics", [{}, {"grant": 4000}, {"grant": 1e7}, {"cost_model": "pugliese"}]
)
def test_at_the_affordable_investment_the_npv_is_zero(economics):
    settings = {"regulations": "hydraulic", "economics": economics}
    machine = pl.read_csv(CATALOGUE).filter(pat_id="m06")
    row = pipeline.decide(steady(40, 25), machine, settings).row(0, named=True)
    assert row["granted_capex"] == min(economics.get("grant", 0), row["capex"])
    net = row["annual_revenue"] - row["annual_om_cost"]
    assert row["net_payback_years"] == pytest.approx((row["capex"] - row["granted_capex"]) / net)
    assert f"costs under {verdict_text.rounded(row['affordable_capex'])} EUR" in row["summary"]
    settings["economics"] = economics | {"site_cost": row["affordable_capex"] - row["capex"]}
    assert pipeline.decide(steady(40, 25), machine, settings)["npv"][0] == pytest.approx(
        0, abs=1e-6
    )


def test_what_never_pays_back_has_no_payback():
    row = pipeline.decide(steady(6, 14)).row(0, named=True)
    assert row["annual_om_cost"] > row["annual_revenue"] > 0
    assert (row["verdict"], row["net_payback_years"]) == ("no", None)
    assert [verdict_text.payback(years, 10) for years in (None, 35, 10, 5.64)] == [
        "never",
        "never",
        "10.0",
        "5.6",
    ]


def test_the_words():
    assert [verdict_text.chance(p) for p in (0.004, 0.01, 0.798, 0.29, 0.99, 1)] == [
        "<1%",
        "1%",
        "79%",
        "29%",
        "99%",
        ">99%",
    ]
    assert [verdict_text.rounded(v) for v in (None, 0, 1.234, 12.34, -123456)] == [
        "-",
        "0",
        "1.23",
        "12.3",
        "-123,000",
    ]


@pytest.mark.parametrize(
    ("pat_id", "regulation", "log", "words"),
    [
        ("manservigi_09", "hybrid", steady(48, 80), "few pumps may turn faster"),
        ("manservigi_09", "hybrid", steady(62, 120), "needs DN200"),
        ("manservigi_06", "hydraulic", steady(40, 25), "1,450 rpm at which it was tested"),
    ],
)
def test_what_field_forbids_is_a_caution_under_papers(pat_id, regulation, log, words, monkeypatch):
    def only_it(_, configuration):
        machines = load_catalogues(configuration.settings, configuration.base).machines
        return [machine for machine in machines if machine.pat_id == pat_id]

    monkeypatch.setattr("pipeline.api._load_machines", only_it)
    settings = {"regulations": regulation, "arrangements": "single", "search": {"fit_duty": False}}
    papers, field = (
        answer_for(log, preset=p, **settings).decision["cautions"] for p in ("papers", "field")
    )
    assert (words in papers, words in field) == (True, False)
    assert "test machine from the literature" in field


@pytest.mark.parametrize(
    ("economics", "has_caution"),
    [
        ({"currency": "JPY"}, True),
        ({"currency": "JPY", "cost_index": 170}, False),
        ({"currency": "€"}, False),
        ({"cost_region": "north_america"}, False),
        ({"cost_region": "north_america", "currency": "CAD"}, True),
    ],
)
def test_costs_that_only_wear_another_currencys_name_are_a_caution(economics, has_caution):
    decision = answer_for(steady(60, 30), economics=economics).decision
    assert ("set cost_index" in decision["cautions"]) == has_caution


def test_the_shortlist_and_the_leaders():
    answer = answer_for(week(2), uncertainty={"shortlist": 4})
    options = pl.DataFrame(answer.ranking.frame()).filter(pl.col("shaft_kwh") > 0)
    generic = pl.col("bep_source") == "generic"
    groups = {
        "all": options,
        "generic": options.filter(generic),
        "listed": options.filter(~generic),
    }
    wanted = {1, 2, 3, 4, *groups["listed"]["rank"][:3], groups["generic"]["rank"][0]}
    wanted |= {groups[name].sort("rank_energy")["rank"][0] for name in ("all", "listed")}
    wanted.add(answer.decision["rank"])
    assert set(options.filter("shortlisted")["rank"]) == wanted
    assert groups["listed"]["rank"][2] > 4
    figures = {
        "npv": -pl.col("npv"),
        "energy": -pl.col("annual_electric_kwh"),
        "lcoe": "lcoe_per_mwh",
    }
    figures |= {"payback": "payback_years", "break_even": "break_even_price_per_mwh"}
    leaders = answer.ranking.leaders().to_pylist()
    assert len(leaders) == 5 * 3 + 3
    for row in leaders:
        among = groups.get(row["among"], options.filter(regulation=row["among"]))
        first = among.sort(figures[row["criterion"]]).row(0, named=True)
        assert (row["pat_id"], row["regulation"]) == (first["pat_id"], first["regulation"])


def test_sums_of_different_currencies_are_not_ordered_together(workspace, cli):
    workspace.configure(
        '[sites.b.economics]\ncurrency = "JPY"\ncost_index = 160\nprice_per_mwh = 26000'
    )
    for site, flow in (("a", 30), ("b", 35), ("c", 40)):
        workspace.drop(f"{site}.csv", steady(flow, 30))
    assert pipeline.run(workspace.root)["site_id"].to_list() == ["c", "a", "b"]
    assert [
        row["site_id"] for row in cli("rank", "-w", workspace.root, "--format", "csv").rows
    ] == ["c", "a", "b"]
