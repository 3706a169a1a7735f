"""Synthetic models as sites: in the run, the commands and the API."""

import os
import shutil
import subprocess
import tomllib
from datetime import datetime

import numpy as np
import pytest

import pipeline
from pipeline.ranking.verdict.draws import season_spread
from pipeline.runs.status import status
from tests.pipeline.readers.epanet.town import DAY_KWH, DEMAND, tank, town
from tests.support import CATALOGUE, COMMAND, ROOT, answer_for, put, steady, synthetic

pytestmark = pytest.mark.slow

TIED = '[sites.north]\nmodel_valve = "town/V1"\n'


def available(workspace):
    return dict(workspace.sql("SELECT site_id, available_kwh FROM sites").rows())


def test_a_valve_is_a_simulated_site_with_no_dates_and_no_alarm(workspace):
    workspace.configure("[period]\nstart = 2025-01-01\nlast_months = 1")
    workspace.drop("models/town.inp", town(hours=48))
    assert workspace.run().exit_code == 0
    (site,) = workspace.sql("FROM sites").to_dicts()
    assert (site["site_id"], site["origin"], site["trust"]) == ("town/V1", "model", "low")
    assert site["annual_available_kwh"] == pytest.approx(DAY_KWH * 365.25, rel=1e-4)
    assert (site["p10_flow_l_s"], site["p90_flow_l_s"]) == pytest.approx((8, 26), rel=1e-4)
    assert site["start_utc"] is site["end_utc"] is site["last_reading_utc"] is None
    for table in ("daily_energy", "monthly_energy", "data_findings"):
        assert workspace.one(f"SELECT count(*) FROM {table}") == 0
    (decision,) = workspace.sql("FROM decisions").to_dicts()
    assert decision["origin"] == "model"
    assert decision["summary"].startswith("As simulated, ")
    assert decision["upside_npv"] >= max(decision["expected_npv"], 0)
    assert workspace.one("SELECT kind FROM files WHERE path = 'models/town.inp'") == "model"
    assert [check.subject for check in status(workspace.root)] == ["run"]
    workspace.configure("[sites.other]\ngroup = 'east'")
    assert workspace.run().record.files_read == 0


def test_a_new_version_replaces_the_old_one_whole(workspace, cli):
    workspace.drop("town.inp", town(valves=["V1", "V2"], hours=48))
    workspace.run()
    workspace.drop("town.inp", town(flow=10))
    workspace.run()
    assert available(workspace) == pytest.approx({"town/V1": DAY_KWH / 2}, rel=1e-4)
    assert workspace.one("SELECT sum(valid_hours) FROM series") == 24
    query = "SELECT status FROM files WHERE kind = 'model' ORDER BY received_utc"
    assert workspace.sql(query)["status"].to_list() == ["replaced", "read"]
    workspace.assert_equals_rebuild()

    workspace.drop("town.inp", town(more="[JUNCTIONS]\nALONE 0 0"))
    assert workspace.run().exit_code == 3
    assert "a later version of the model is refused" in workspace.one(
        "SELECT data_warnings FROM sites"
    )
    workspace.drop("2026/TOWN.inp", tank())
    warnings = workspace.run().warnings
    assert available(workspace) == {}
    assert any("2026/TOWN.inp has its name, and replaces it" in each for each in warnings)
    assert cli("forget", "2026/TOWN.inp", "-w", workspace.root).code == 0
    workspace.run()
    assert list(available(workspace)) == ["town/V1"]
    workspace.assert_equals_rebuild()


def test_a_renamed_model_counts_once_and_a_copy_is_warned_of(workspace):
    path = workspace.drop("town.inp", town())
    workspace.run()
    path.rename(path.with_name("city.inp"))
    workspace.run()
    assert list(available(workspace)) == ["city/V1"]
    workspace.drop("city v2.inp", town(flow=21))
    assert any("both have 'V1' between the same nodes" in w for w in workspace.run().warnings)


def test_a_tied_valve_is_one_site_whatever_feeds_it(workspace):
    def sites():
        query = (
            "SELECT site_id, d.origin, model_valve FROM decisions d FULL JOIN sites USING (site_id)"
        )
        return workspace.sql(query).rows()

    workspace.configure(TIED)
    workspace.drop("town.inp", town())
    workspace.run()
    assert sites() == [("north", "model", "town/V1")]
    log = synthetic(3, datetime(2025, 5, 1))
    workspace.drop("north/flow.csv", log.select("timestamp", "flow_l_s"))
    workspace.run()
    assert sites() == [("north", "model", "town/V1")]
    assert "no file gives its upstream" in workspace.one("SELECT data_warnings FROM sites")
    workspace.drop("north/heads.csv", log.drop("flow_l_s"))
    workspace.run()
    assert sites() == [("north", "log", "town/V1")]
    assert workspace.one("SELECT min(time_utc) FROM series").year == 2025
    workspace.drop("town.inp", town(flow=30))
    workspace.run()
    (site,) = workspace.sql("FROM sites").to_dicts()
    assert site["mean_flow_l_s"] == pytest.approx(log["flow_l_s"].mean(), rel=0.01)
    compared = [
        site[f"model_{n}"] for n in ("mean_flow_l_s", "mean_head_drop_m", "annual_available_kwh")
    ]
    assert compared == pytest.approx([30, 50, 1.5 * DAY_KWH * 365.25], rel=1e-4)
    workspace.assert_equals_rebuild()

    workspace.configure(TIED.replace("V1", "V7"))
    assert any("Did you mean 'town/V1'?" in each for each in workspace.run().warnings)
    assert sorted(sites()) == [("north", "log", None), ("town/V1", "model", "town/V1")]


def test_two_sites_cannot_have_one_valve(tmp_path):
    tied = {"sites": {name: {"model_valve": "town/V1"} for name in "ab"}}
    with pytest.raises(pipeline.PatrankError, match="a valve is one site"):
        pipeline.decide(put(tmp_path / "town.inp", town()), settings=tied)


def test_odd_names_are_safe_everywhere(workspace, cli, tmp_path):
    name = "a b'[1]/../<i>&\\%*:"
    workspace.configure(f'[sites."{name.replace(chr(92), chr(92) * 2)}"]\ngroup = "east"')
    workspace.drop("a b'[1].inp", town(valves=[name.partition("/")[2]]))
    assert workspace.run().exit_code == 0
    assert workspace.sql('SELECT site_id, "group" FROM sites').rows() == [(name, "east")]
    pat_id, here = workspace.one("SELECT pat_id FROM decisions"), ("-w", workspace.root)
    steps = cli("trace", name, pat_id, "--format", "csv", *here).rows
    assert sum(float(row["available_kwh"]) for row in steps) == pytest.approx(DAY_KWH, rel=1e-4)
    assert cli("enquiry", name, "-o", tmp_path / "out", *here).code == 0
    (sheet,) = (tmp_path / "out").glob("*.html")
    assert "<b>Simulated</b>" in sheet.read_text()
    assert "2001" not in sheet.read_text().split("<h2>The duty</h2>")[1].split("<svg")[0]
    assert "../<i>" not in sheet.read_text()


@pytest.mark.filterwarnings("ignore")
def test_the_draws_have_the_errors_of_a_model_and_of_the_seasons(tmp_path):
    def answer(log, **settings):
        return answer_for(log, CATALOGUE, **settings)

    def width(found):
        return found.decision["p90_annual_electric_kwh"] - found.decision["p10_annual_electric_kwh"]

    path = put(tmp_path / "town.inp", town())
    day, logged = answer(path), answer(steady(20, 50))
    assert season_spread(day.ranking.case) == season_spread(logged.ranking.case) > 0.1
    repeated = answer(path, sources=[{"duration_hours": 8760}], step_minutes=60)
    assert season_spread(repeated.ranking.case) == season_spread(day.ranking.case)
    exact = answer(path, uncertainty={"model_flow_sd": 0, "model_head_sd": 0})
    assert width(day) > 1.2 * width(exact)


def test_prices_follow_the_clock_and_no_date(workspace, cli):
    workspace.configure(
        """timezone = "Asia/Tokyo"\n[period]\nend = 1999-01-01\n[economics]\nprice_per_mwh = 100
        price_bands = [{ days = ["sat", "sun"], from = "08:00", to = "20:00", price_per_mwh = 450 }]
        """
    )
    workspace.drop("town.inp", town(more="[TIMES]\nStart ClockTime 6 AM"))
    workspace.run()
    pat_id = workspace.one("SELECT pat_id FROM decisions")
    steps = cli("trace", "town/V1", pat_id, "--format", "csv", "-w", workspace.root).rows
    prices = [float(row["price_per_mwh"]) for row in steps[::8]]
    assert prices == pytest.approx([100] + [100 + 350 * 2 / 7] * 6 + [100] * 5)
    assert [float(row["flow_l_s"]) for row in steps[::8]] == pytest.approx(20 * DEMAND, rel=1e-4)


def test_a_price_file_counts_by_its_mean_for_each_hour(tmp_path):
    hours = np.arange("2025-01-01T00", "2026-01-01T00", dtype="datetime64[h]")
    prices = np.where(hours < np.datetime64("2025-02-01"), 1000, 100) + 50 * (
        np.arange(8760) % 24 < 6
    )
    rows = "".join(f"{hour}:00,{price}\n" for hour, price in zip(hours, prices, strict=True))
    file = put(tmp_path / "prices.csv", "time,price_eur_mwh\n" + rows)
    steps = pipeline.trace(
        put(tmp_path / "town.inp", town()),
        "m14",
        catalogue=CATALOGUE,
        settings={"economics": {"price_file": str(file)}},
    )
    mean = 100 + 900 * 31 / 365
    assert steps["price_per_mwh"].gather([0, 50]).to_list() == pytest.approx(
        [mean + 50, mean], rel=0.01
    )


def test_inspect_lists_every_valve_and_prints_settings_that_work(workspace, cli):
    path = workspace.drop("tank [a].inp", tank().replace("Duration 24", "Duration 0"))
    shown = cli("inspect", path, "-w", workspace.root)
    assert (shown.code, "duration is 0" in shown.err) == (0, True)
    pasted = shown.out[shown.out.index("[[sources]]") :]
    assert tomllib.loads(pasted)["sources"][0]["valves"] == ["INLET"]
    workspace.configure(pasted)
    (row,) = cli("inspect", path, "-w", workspace.root, "--format", "csv").rows
    assert (row["site"], row["type"], row["available_kwh"]) == ("tank [a]/INLET", "FCV", "63.0")


def test_without_the_toolkit_it_says_so_and_reads_the_model_later(workspace, tmp_path):
    put(tmp_path / "absent" / "epanet.py", "raise ModuleNotFoundError('No module named epanet')")
    path = workspace.drop("town.inp", town())
    lacking = subprocess.run(
        [*COMMAND, "run", "--direct", "-w", workspace.root],
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path / "absent"), str(ROOT)])},
        capture_output=True,
        text=True,
    )
    assert lacking.returncode == 3
    assert "pip install owa-epanet" in " ".join(lacking.stderr.split())
    shutil.move(path, tmp_path)
    assert workspace.run().exit_code == 0
    assert list(available(workspace)) == ["town/V1"]
