"""The command and a site's page, where the verdict rests on offers or on the user's catalogue."""

import duckdb
import polars as pl
import pytest

from pipeline.outputs.published_run import PublishedRun
from pipeline.outputs.report import lookups
from pipeline.outputs.report.pages import site_page
from pipeline.outputs.report.report_files import write_report
from pipeline.ranking.verdict.verdict_text import NO_OFFER_RUNS, NOTHING_RUNS, chance, rounded
from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import reading
from tests.pipeline.outputs.report.fleet import text_of
from tests.pipeline.outputs.report.test_log_charts import START, hours_from_start
from tests.pipeline.outputs.svg_reader import read_charts
from tests.support import Workspace, put, synthetic

SETTINGS = """preset = "field"
catalogues = ["offers.csv"]
uncertainty.draws = 100
search.try_arrangements = false
[economics]
price_per_mwh = 400
co2_kg_per_mwh = 300
[sites.north]
name = "North Road"
[scenarios.dry]
flow_factor = 0.8
economics = { price_per_mwh = 110 }
[scenarios.empty]
head_change_m = -100
"""
OFFERS = """\
site_id,pat_id,turbine_speed_rpm,turbine_flow_l_s,turbine_head_m,turbine_power_kw,arrangement,\
regulation,price,price_currency,price_scope
north,Alpha,1520,36,14,3.7,single,hydraulic,12000,,
north,Firm,1520,36,14,3.7,single,hydraulic,115000,,turnkey
north,Giant,1520,900,150,1050,single,,90000,,
north,Unpriced,1520,36,14,3.8,single,hydraulic,,,
north,Dollar,1520,36,14,3.6,single,hydraulic,9000,USD,
keys,Alpha,1520,33,13,3.1,single,hydraulic,95000,,turnkey
idle,Giant,1520,900,150,1050,single,,90000,,
,Listed,1520,20,10,1.4,,,,,
"""


@pytest.fixture(scope="module")
def offered(tmp_path_factory):
    """Valves with five offers, a turnkey one, one that cannot run, and none but a dead meter."""
    workspace, log = Workspace(tmp_path_factory.mktemp("offers")), synthetic(5, START)
    put(workspace.root / "patrank.toml", SETTINGS)
    put(workspace.root / "offers.csv", OFFERS)
    for name in ("north", "keys", "idle"):
        workspace.drop(f"{name}.csv", log)
    is_alive = pl.int_range(pl.len()) < 3 * 96
    workspace.drop("own.csv", log.with_columns(pl.when(is_alive).then("flow_l_s")))
    workspace.run()
    write_report(workspace.root)
    return workspace


@pytest.fixture
def both(offered, cli):
    """Returns a site's page and what `rank` prints, each as one line of text."""

    def texts(site):
        printed = cli("rank", site, "-w", offered.root).out
        assert max(map(len, printed.splitlines())) <= 80
        return text_of(offered, site), " ".join(printed.split())

    return texts


def test_all_offers_and_the_yardstick_stand_side_by_side(offered, both):
    rows = offered.sql(
        """FROM (FROM offers UNION ALL BY NAME FROM yardsticks)
        WHERE site_id = 'north' AND expected_npv NOT NULL"""
    ).to_dicts()
    assert len(rows) == 5
    for text in both("north"):
        for row in rows:
            names = ("capex", "annual_electric_kwh", "expected_npv", "p10_npv")
            figures = [*(rounded(row[name]) for name in names), chance(row["pays_probability"])]
            assert " ".join(figures) in text
        for words in (
            "North Road",
            "12,000 EUR for each machine with its generator",
            "115,000 EUR for the whole project",
            "o price, so costed by formula",
            "9,000 USD is not in EUR, so costed by formula",
            "It yields nothing here. Each machine is best at 900 L/s and 150 m",
        ):
            assert words in text
        assert text.count("The offer Firm is the safer buy.") == 1


def test_a_turnkey_offer_is_described_by_its_own_figures(offered):
    """The offer shares its name with one for another site, which `machines` holds."""
    text = text_of(offered, "keys")
    assert "Best at 33.0 L/s and 13.0 m: 3.10 kW" in text
    assert "quoted at 95,000 EUR for the whole project" in text
    assert "The offer's turnkey price, which is taken as firm" in text
    assert not any(words in text for words in ("going by plants", "Site works are", "12,000 EUR"))


def test_where_no_offer_runs_other_machines_are_not_ruled_out(offered, both, cli):
    for text in both("idle"):
        assert NO_OFFER_RUNS.partition(".")[0] in text
        assert NOTHING_RUNS not in text
        assert "yardstick" in text
    assert "no offered machine can run here" in cli("rank", "-w", offered.root).out


@pytest.mark.parametrize(
    ("site", "reason"),
    [
        ("north", "that offer has no price in EUR"),
        ("keys", "nobody has offered it for this site"),
        ("own", "it is in none of your catalogues"),
    ],
)
def test_the_true_reason_is_given_where_the_first_option_is_not_eligible(both, site, reason):
    for text in both(site):
        assert f"would come first, but {reason}." in text


def test_the_page_has_each_scenario_with_its_changes_and_notes(offered):
    text = text_of(offered, "keys")
    dry = offered.sql("FROM scenarios WHERE site_id = 'keys' AND scenario = 'dry'").to_dicts()[0]
    figures = " ".join(rounded(dry[name]) for name in ("annual_electric_kwh", "expected_npv"))
    assert f"The flow is 20% lower; electricity earns 110 EUR per MWh. no {figures}" in text
    assert "The head drop is 100 m lower. The machine could no longer run." in text


def test_no_reader_meets_an_id_or_a_regulations_key(offered, both, cli):
    texts = [text.partition("Every setting")[0] for text in both("north")]
    texts.append(cli("rank", "-w", offered.root).out)
    config = offered.root / "patrank.toml"
    texts.append(cli("evaluate", offered.drops / "north.csv", "--config", config).out)
    for text in texts:
        assert not any(word in text for word in ("generic_", "duty", "hydraulic"))


def test_a_meter_that_is_dead_at_the_end_is_named_and_charted(offered, both):
    for text in both("own"):
        assert "its flow meter has given no good reading since 2025-03-04 00:00" in text
    with reading(Lake.of(offered.root)) as connection:
        (decision,) = lookups.decisions(connection, "own")
        page = site_page(PublishedRun(offered.root, connection), decision, {})
    flow, _ = read_charts(page["log_chart"], hours_from_start)
    flow.assert_at([box[::2] for box in flow.boxes("no readings")], [(72, 120)])


def test_a_machine_that_yields_next_to_nothing_is_not_the_best_of_its_regulation():
    """Where all lose money, the highest NPV is that of the cheapest, which here yields 1 kWh."""
    with duckdb.connect() as connection:
        connection.execute(
            """CREATE TABLE rankings AS FROM (VALUES
                ('a', 'cheap', 'electrical', 1, false, 1, 9e6),
                ('a', 'fit', 'electrical', 2, false, 9000, 400),
                ('a', 'small', 'hybrid', 2, true, 100, 50),
                ('a', 'large', 'hybrid', 1, true, 9000, 90)
            ) t(site_id, pat_id, regulation, rank, pays, shaft_kwh, break_even_price_per_mwh)"""
        )
        best = lookups.best_by_regulation(connection, "a")
    assert [row["pat_id"] for row in best] == ["large", "fit"]


def test_size_warns_of_a_pump_that_would_yield_next_to_nothing(cli, tmp_path):
    """The flow is a trickle or a flood, and never near its mean."""
    pattern = put(tmp_path / "day.csv", "\n".join(["1"] * 23 + ["1000"]))
    call = ("size", "--flow", "30L/s", "--head", "30m")
    assert "next to nothing" in cli(*call, "--pattern", pattern).err
    assert "next to nothing" not in cli(*call).err
