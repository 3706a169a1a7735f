"""Synthetic models in the report and in `rank`."""

import re

import pytest

from pipeline.outputs.report.report_files import write_report
from pipeline.storage.lake.folders import safe_name
from tests.pipeline.readers.epanet.town import town
from tests.support import Workspace, steady

ODD = "big/<i>&"


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """A logged valve that the model has too, and three that only models have."""
    workspace = Workspace(tmp_path_factory.mktemp("simulated"))
    workspace.configure('[sites.north]\nmodel_valve = "town/V1"')
    workspace.drop("town.inp", town(valves=["V1", "V2"]))
    workspace.drop("big.inp", town(flow=40, valves=["<i>&"]))
    workspace.drop("still.inp", town(flow=0.01, valves=["V3"], hours=0))
    workspace.drop("north.csv", steady(16, 50))
    workspace.run()
    write_report(workspace.root)
    return workspace


def text_of(fleet, site_id=None):
    name = f"site-{safe_name(site_id)}.html" if site_id else "index.html"
    page = (fleet.lake / "report" / name).read_text()
    assert "<i>&" not in page
    return " ".join(re.sub(r"<style.*?</style>|<[^>]*>", " ", page, flags=re.S).split())


def test_the_fleet_counts_a_tied_valve_once_and_says_where_to_log(fleet, cli):
    command = " ".join(cli("rank", "-w", fleet.root).out.split())
    for text in (text_of(fleet).replace("&lt;i&gt;&amp;", "<i>&"), command):
        assert "of 4 valves" in text
        assert "Of the 4, 3 are only simulated" in text
        assert f"A logger is worth installing at {ODD} and town/V2." in text
    assert "town/V1 passes 20.0 L/s (log: 16.0)" in command


def test_a_logged_page_compares_the_model(fleet):
    assert "Mean flow, L/s 16.0 20.0 +25%" in text_of(fleet, "north")  # 20 over 16
    assert "north town/V1 16.0 +25% 50.0 +0%" in text_of(fleet)


@pytest.mark.parametrize("site_id", [ODD, "still/V3"])
def test_a_simulated_page_says_so_and_shows_no_date(fleet, site_id):
    text = text_of(fleet, site_id)
    assert "simulated with EPANET, not logged" in text
    assert "Hours simulated" in text
    assert not re.search(r"2001|Energy by month|of the log|The checks found", text)
    assert ("duration is 0" in text) == (site_id == "still/V3")


@pytest.mark.slow
def test_a_valve_that_is_always_open_is_called_so(workspace, cli):
    workspace.drop("town.inp", town().replace("PRV 40 0", "PRV 200 0"))  # above the supply
    workspace.run()
    write_report(workspace.root)
    commands = [cli("rank", *site, "-w", workspace.root).out for site in ([], ["town/V1"])]
    summary = workspace.one("SELECT summary FROM decisions")
    for text in (*commands, summary, text_of(workspace), text_of(workspace, "town/V1")):
        assert "always open" in " ".join(text.split())
        assert not re.search(r"(?i)nothing pays|no machine can run|(it|turbine) does not pay", text)
