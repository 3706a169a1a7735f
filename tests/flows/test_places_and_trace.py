"""`export --format geojson`, and `trace` with no machine named."""

import json
import re
import shlex
import shutil

import polars as pl
import pytest

from tests.support import Workspace, week

SETTINGS = """uncertainty.draws = 50
regulations = ["hydraulic", "electrical"]
[sites.north]
name = "Mühlweg"
group = "Hills"
latitude = 48.5
longitude = 0
[sites.waits]
latitude = -33.9
longitude = 151.2
"""


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("places"), SETTINGS)
    log = week(2)
    workspace.drop("north.csv", log)
    workspace.drop("shut.csv", log.with_columns(flow_l_s=pl.lit(0.0)))
    workspace.drop("waits.csv", log.select("timestamp", "flow_l_s"))
    workspace.run()
    return workspace


def exported(cli, root, folder):
    done = cli("export", folder, "--format", "geojson", "-w", root)
    assert (done.code, done.out.strip()) == (0, str(folder / "sites.geojson"))
    collection = json.loads((folder / "sites.geojson").read_bytes(), parse_constant=pytest.fail)
    assert collection["type"] == "FeatureCollection"
    return {feature["id"]: feature for feature in collection["features"]}, done.err


def test_each_site_with_a_place_is_a_point_with_its_decision(fleet, cli, tmp_path):
    features, _ = exported(cli, fleet.root, tmp_path)
    assert list(features) == ["north", "waits"]
    # RFC 7946, section 3.1.1, puts the longitude first.
    assert features["north"]["geometry"] == {"type": "Point", "coordinates": [0, 48.5]}
    north, waits = (feature["properties"] for feature in features.values())
    (decision,) = fleet.sql("FROM decisions WHERE site_id = 'north'").to_dicts()
    assert north.items() >= (decision | {"name": "Mühlweg", "group": "Hills"}).items()
    assert (waits["name"], waits["status"], waits["verdict"]) == ("waits", "waiting", None)


def test_the_warning_says_how_to_give_a_site_its_place(fleet, cli, tmp_path):
    _, warning = exported(cli, fleet.root, tmp_path)
    assert "left out: 1 ('shut')" in warning
    copy = Workspace(shutil.copytree(fleet.root, tmp_path / "copy"))
    table = re.search(r"\[sites\..*?\]", warning)[0]
    copy.configure(f"{SETTINGS}{table}\nlatitude = 1\nlongitude = 2")
    copy.run()
    features, warning = exported(cli, copy.root, tmp_path)
    assert (features["shut"]["geometry"]["coordinates"], warning) == ([2, 1], "")


def test_trace_defaults_to_the_recommended_option(fleet, cli):
    def traced(*arguments):
        return cli(
            "trace", "north", *arguments, "-w", fleet.root, "--top", 1, "--format", "csv"
        ).rows

    key = ("pat_id", "regulation", "arrangement")
    (decision,) = fleet.sql("FROM decisions WHERE site_id = 'north'").to_dicts()
    (step,) = traced()
    assert [step[name] for name in key] == [decision[name] for name in key]
    title, option = cli("trace", "north", "-w", fleet.root).out.splitlines()[:2]
    assert title.startswith("Mühlweg (north): ") and " speed" in title
    assert traced(*shlex.split(option.removeprefix("Option: "))) == [step]
    assert traced("--regulation", "electrical", "m05")[0]["pat_id"] == "m05"


def test_trace_says_what_to_do_where_nothing_is_recommended(fleet, cli):
    done = cli("trace", "shut", "-w", fleet.root)
    assert (done.code, "No option is recommended at 'shut'" in done.err) == (1, True)
    assert cli("trace", "shut", done.err.split("'")[-2], "-w", fleet.root).code == 0
