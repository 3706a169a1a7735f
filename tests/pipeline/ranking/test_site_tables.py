from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import pipeline
from pipeline.ranking.verdict import draws
from schemas.model_settings import Uncertainty
from schemas.tables import OPTION_KEY
from tests.support import CATALOGUE, Workspace, put, synthetic, week

pytestmark = pytest.mark.filterwarnings("ignore:site")
LOG = synthetic(90)
KEY = ", ".join(OPTION_KEY)
ALL = (
    'timezone = "Europe/Rome"\nregulations = ["hydraulic", "electrical", "speed_throttle", '
    '"hybrid"]\narrangements = ["single", "parallel_2", "series_2"]\n'
)
CERTAIN = "".join(f"{name} = 0\n" for name in Uncertainty.model_fields if name.endswith("_sd"))


def ranked(folder, settings=""):
    workspace = Workspace(folder, settings)
    workspace.drop("a.csv", LOG.with_columns(pl.col("timestamp").dt.strftime("%Y-%m-%dT%H:%MZ")))
    assert workspace.run().exit_code == 0
    return workspace


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return ranked(
        tmp_path_factory.mktemp("site"), ALL + "[uncertainty]\nshortlist = 60\ndraws = 100"
    )


def test_every_table_adds_up_to_the_ranking(site):
    whole = site.sql("FROM rankings")
    losses = whole.select(pl.sum_horizontal("^loss_.*$", "electric_kwh")).to_series()
    np.testing.assert_allclose(losses, whole["available_kwh"])
    assert whole.select(pl.min_horizontal("^loss_.*$").min()).item() >= 0
    for table, hours in (
        ("operating_classes", "hours"),
        ("daily_energy", "valid_hours"),
        ("monthly_energy", "valid_hours"),
    ):
        parts = site.sql(
            f"SELECT {KEY}, sum({hours}) valid_hours, sum(available_kwh) available_kwh, "
            f"sum(shaft_kwh) shaft_kwh FROM {table} GROUP BY ALL"
        )
        wanted = whole if table == "operating_classes" else whole.filter("shortlisted")
        assert_frame_equal(parts, wanted.select(parts.columns), check_row_order=False)


def test_each_regulation_has_its_own_classes(tmp_path):
    site = Workspace(tmp_path, ALL)
    site.drop("a.csv", week())
    site.drop(
        "b.csv", week(1).select("timestamp", flow_l_s=300, head_drop_m=300)
    )  # too much of both
    site.run()
    classes = dict(
        site.sql(
            "SELECT regulation, list(DISTINCT operating_class) FROM operating_classes GROUP BY 1"
        ).rows()
    )
    assert {name: set(classes) for name, classes in classes.items()} == {
        "hydraulic": {"idle", "throttle", "bypass", "throttle_bypass"},
        "electrical": {"speed", "idle_flow_range", "idle_speed_range"},
        "speed_throttle": {"idle", "speed", "throttle"},
        "hybrid": {"idle", "speed", "throttle", "bypass", "throttle_bypass"},
    }


def test_days_are_local(site):
    hours = dict(site.sql("SELECT DISTINCT local_date, valid_hours FROM daily_energy").rows())
    assert [hours[date(2025, *day)] for day in ((1, 25), (3, 29), (3, 30))] == [23, 24, 23]


def test_ranks_and_the_pareto_front(site):
    options = site.sql("FROM rankings WHERE shaft_kwh > 0")
    for rank, figure, descending in (
        ("rank", "npv", True),
        ("rank_energy", "annual_electric_kwh", True),
        ("rank_lcoe", "lcoe_per_mwh", False),
        ("rank_payback", "payback_years", False),
    ):
        assert options.sort(rank)[figure].is_sorted(descending=descending)
    points = options.select("capex", "annual_electric_kwh", "on_pareto_front").rows()
    for capex, energy, on_front in points:
        assert on_front != any(
            c <= capex and e >= energy and (c, e) != (capex, energy) for c, e, _ in points
        )


@pytest.mark.parametrize(
    "option", [("hydraulic", "parallel_2"), ("electrical", "single"), ("hybrid", "series_2")]
)
def test_a_trace_sums_to_its_ranking(site, cli, option):
    done = cli(
        "trace",
        "a",
        "m06",
        "--regulation",
        option[0],
        "--arrangement",
        option[1],
        "-w",
        site.root,
        "--format",
        "csv",
    )
    steps = pl.read_csv(done.out.encode(), infer_schema_length=None)
    totals = steps.select(pl.col("^.*_(kwh|hours)$").sum())
    row = site.sql("FROM rankings").filter(
        pat_id="m06", regulation=option[0], arrangement=option[1]
    )
    assert steps.height == LOG.height
    assert_frame_equal(totals, row.select(totals.columns), check_dtypes=False, abs_tol=1e-6)


def test_a_trace_refuses_a_catalogue_that_changed(tmp_path, cli):
    workspace = ranked(tmp_path)
    put(tmp_path / "pumps.csv", CATALOGUE.read_text().replace("18.6,4.5", "18.6,4.0"))
    done = cli("trace", "a", "m06", "-w", workspace.root)
    assert (done.code, "has changed" in done.err) == (1, True)


def test_draws_on_the_histogram_are_within_half_a_percent_of_the_full_series(tmp_path, monkeypatch):
    query, settings = "FROM uncertainty ORDER BY ALL", ALL + "[uncertainty]\ndraws = 100"
    quick = ranked(tmp_path / "quick", settings).sql(query)
    monkeypatch.setattr(draws, "_MOST_BINS", 0)
    exact = ranked(tmp_path / "exact", settings).sql(query)
    assert 0 < quick["histogram_error_ratio"].abs().max() < 0.005
    energy = pl.col("^p.0_annual_electric_kwh$")
    assert_frame_equal(quick.select(energy), exact.select(energy), rel_tol=0.005)


def test_even_all_or_nothing_regulation_keeps_that_bound(site):
    assert (
        site.one(
            "SELECT max(abs(histogram_error_ratio)) FROM uncertainty WHERE regulation = "
            "'electrical'"
        )
        < 0.005
    )


def test_without_errors_the_draws_are_the_ranking(tmp_path):
    rows = ranked(tmp_path, "[uncertainty]\n" + CERTAIN).sql(
        f"FROM uncertainty JOIN rankings USING ({KEY})"
    )
    for name in ("p10_annual_electric_kwh", "p90_annual_electric_kwh"):
        np.testing.assert_allclose(rows[name], rows["annual_electric_kwh"], rtol=0.005)
    assert rows["pays_probability"].to_list() == rows["pays"].to_list()
    assert rows["best_probability"].to_list() == (rows["rank"] == 1).to_list()


def test_a_cost_error_alone_gives_the_log_normal_quantiles(tmp_path):
    settings = "[uncertainty]\ndraws = 4000\n" + CERTAIN.replace("cost_sd = 0", "cost_sd = 0.2")
    row = ranked(tmp_path, settings).sql(
        f"FROM uncertainty JOIN rankings USING ({KEY}) WHERE rank = 1"
    )
    assert row["p90_payback_years"][0] / row["payback_years"][0] == pytest.approx(
        np.exp(1.2816 * 0.2), rel=0.02
    )


def test_a_predicted_machine_is_less_sure_than_a_measured_one(site):
    spread = dict(
        site.sql(f"""SELECT bep_source, min(p90_annual_electric_kwh / p10_annual_electric_kwh)
        FROM uncertainty JOIN rankings USING ({KEY})
        WHERE regulation = 'hybrid' GROUP BY 1""").rows()
    )
    assert 1 < spread["measured"] < 1.15 < spread["predicted"]
    assert site.one("SELECT sum(best_probability) FROM uncertainty") == pytest.approx(1)


@pytest.mark.parametrize(
    ("parameter", "change", "log", "economics"),
    [
        ("head", "-1 m", LOG.with_columns(pl.col("upstream_head_m") - 1), {}),
        ("flow", "+10%", LOG.with_columns(pl.col("flow_l_s") * 1.1), {}),
        ("price", "-20%", LOG, {"price_per_mwh": 163.9 * 0.8}),
        ("om", "+50%", LOG, {"om_share": 0.225}),
        ("discount_rate", "+2 points", LOG, {"discount_rate": 0.07}),
    ],
)
def test_sensitivity_equals_ranking_again_with_the_change(site, parameter, change, log, economics):
    option = {"pat_id": "m06", "regulation": "hydraulic", "arrangement": "single"}
    stored = site.sql("FROM sensitivity").filter(parameter=parameter, change=change, **option)
    again = pipeline.evaluate(log, CATALOGUE, {"economics": economics}).filter(**option)
    # Ranking again may resize the generator; the sensitivity keeps it.
    resized = again["capex"][0] - site.sql("FROM rankings").filter(**option)["capex"][0]
    assert stored["annual_electric_kwh"][0] == pytest.approx(again["annual_electric_kwh"][0])
    assert stored["npv"][0] == pytest.approx(again["npv"][0] + resized * (1 + 0.15 * 7.721735))


@pytest.mark.parametrize(
    ("flow", "head", "advice"), [(260, 22, "parallel_3"), (14, 220, "series_3")]
)
def test_the_arrangement_to_try(workspace, flow, head, advice):
    workspace.drop("a.csv", week(1).select("timestamp", flow_l_s=flow, head_drop_m=head))
    workspace.run()
    assert f'"{advice}"' in workspace.one("SELECT advice FROM best_options")
