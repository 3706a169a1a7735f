"""Synthetic tables of sensors among the drops."""

import re
import tomllib

import pytest

from pipeline.config.settings_loader import load_settings
from tests.pipeline.onboarding.discover.fleets import UNITS, tags, valve, wide

VALVES = [valve(0), valve(1)]
LOG = wide(VALVES, tags("{}_Flow", "{}_Inlet", "{}_Outlet", of=["prv1", "prv2"]))
NAMES = ["prv1_Flow", "prv1_Inlet", "prv1_Outlet", "prv2_Flow", "prv2_Inlet", "prv2_Outlet"]
HEIGHTS = [40, 41.5, 39.25, 10, 12.125, -1.5]


def table(header, row, names=NAMES):
    rows = (
        row.format(name=name, n=n, z=z, comma=str(z).replace(".", ","), feet=z / 0.3048)
        for n, (name, z) in enumerate(zip(names, HEIGHTS, strict=False))
    )
    return "\n".join([header, *rows]) + "\n"


def elevations(fleet, name):
    site = load_settings(fleet.root).site(name)
    return [site.sensor(gauge).elevation_m for gauge in ("upstream", "downstream")]


@pytest.mark.parametrize(
    ("header", "row", "place"),
    [
        (
            "Sensor ID,X coord,Y coord,Elevation,Installation date",
            "{name},4501{n}.5,3302{n}.1,{z},2019-03-1{n}",
            None,
        ),
        ("Date,Tag,X,Y,Z", "2019-03-1{n},{name},11.{n},45.{n},{z}", None),
        (
            "id,tag,type,lat,lon,elevation (ft)",
            "{n},{name},logger,51.45{n},-2.58{n},{feet}",
            (51.451, -2.581),
        ),
        (
            "Sensore;Latitudine;Longitudine;Quota [m]",
            "{name};45,12{n};9,5{n};{comma}",
            (45.121, 9.51),
        ),
        ("Tag,Lat,Long,Altitude", "{name},51.4{n} N,2.5{n} W,{z}", None),
        ("Tag,Latitude,Longitude,Level (mAOD)", "{name},17300{n},35800{n},{z}", None),
        (
            "Tag,Installed,Pressure range (bar),Ground level,Pressure sensor elevation",
            "{name},2019-03-1{n} 10:00,16,99,{z}",
            None,
        ),
    ],
    ids=range(7),
)
def test_a_table_of_sensors_gives_elevations_and_plain_places(fleet, header, row, place):
    fleet.drop("log.csv", LOG)
    fleet.drop("sensors.csv", table(header, row))
    done = fleet.discover(*UNITS)
    assert done.code == 0
    assert "sensors.csv is a table of sensors" in done.err
    assert "coord" not in done.out
    assert elevations(fleet, "prv1") + elevations(fleet, "prv2") == [41.5, 39.25, 12.125, -1.5]
    site = load_settings(fleet.root).site("prv1")
    assert (site.latitude, site.longitude) == (place or (None, None))
    assert not fleet.discover(*UNITS).out


def test_the_proposal_and_its_cure_give_the_right_head_drop(fleet):
    fleet.drop("log.csv", LOG)
    fleet.drop("sensors.csv", table("Tag,Elevation,Lat,Lon", "{name},{z},51.45{n},-2.58{n}"))
    done = fleet.discover(*UNITS, "--table", fleet.root / "sites.csv")
    assert "[sites.prv" not in done.out
    cure = 'ignore = ["sensors.csv"]'
    assert cure in " ".join(done.err.split())
    fleet.settings.write_text(f"{cure}\n{fleet.settings.read_text()}")
    raised = [v.with_columns(u=v["u"] + up) for v, up in zip(VALVES, (2.25, 13.625), strict=True)]
    assert fleet.sites(raised) == {"prv1": 0, "prv2": 1}
    assert not fleet.refused


def test_bare_tags_are_told_apart_by_their_site(fleet):
    names = {"q": "Flow [L/s]", "u": "Inlet [m]", "d": "Outlet [m]"}
    for site, log in zip(("north", "south", "east"), [*VALVES, valve(2)], strict=True):
        fleet.drop(f"{site}.csv", wide([log], [names]))
    rows = [f"{site},{tag}" for site in ("north", "south") for tag in ("Flow", "Inlet", "Outlet")]
    fleet.drop("sensors.csv", table("Site,Sensor,Elevation", "{name},{z}", rows))
    fleet.discover()
    assert elevations(fleet, "north") + elevations(fleet, "south") == [41.5, 39.25, 12.125, -1.5]
    assert elevations(fleet, "east") == [None, None]


@pytest.mark.parametrize(
    ("names", "unit", "cause"),
    [
        (NAMES[:2], "m", "downstream sensor has no elevation"),
        ([*NAMES[:3], "prv1_Inlet"], "m", "elevations 10 and 41.5"),
        (NAMES, "psi", "may be in feet"),
    ],
)
def test_elevations_that_could_falsify_the_drop_are_a_question(fleet, names, unit, cause):
    fleet.drop("log.csv", LOG)
    fleet.drop("sensors.csv", table("Tag,Elevation", "{name},{z}", names))
    flags = "--flow-unit", "L/s", "--pressure-unit", unit
    done = fleet.cli("discover", "-w", fleet.root, *flags)
    assert done.code == 3
    assert cause in " ".join(done.err.split())
    assert "elevation_m" not in done.out
    fleet.drop("sensors.csv", table("Tag,Elevation (m)", "{name},{z}"))
    assert fleet.discover(*flags).code == 0
    assert elevations(fleet, "prv1") == [41.5, 39.25]


def test_a_site_in_the_settings_gets_lines_to_copy(fleet):
    fleet.drop("log.csv", LOG)
    fleet.discover(*UNITS)
    fleet.drop("sensors.csv", table("Tag,Elevation", "{name},{z}", NAMES[:3]))
    printed = fleet.discover(*UNITS).out.splitlines()
    lines = tomllib.loads("\n".join(line[2:] for line in printed if line.startswith("##  ")))
    assert lines["upstream"] == {"tag": "prv1_Inlet", "unit": "m", "elevation_m": 41.5}


def test_a_table_alone_is_listed_and_offers_no_flow(fleet):
    text = table("ID,X coord,Y coord,Elevation,Date", "{name},4501{n},3302{n},{z},2019-03-1{n}")
    path = fleet.drop("flow sensors.csv", text)
    done = fleet.discover()
    assert "prv1_Inlet: elevation_m = 41.5" in done.out
    assert "flow =" not in done.out
    assert "a table of sensors" in fleet.cli("inspect", path, "-w", fleet.root).out


def test_a_log_with_coordinates_stays_a_log(fleet):
    log = wide(VALVES[:1], tags("{}_Flow", "{}_Inlet", "{}_Outlet", of=["prv1"]))
    fleet.drop("log.csv", log.with_row_index("id").with_columns(lat=51.4, lon=-2.5, elevation=40))
    assert "table of sensors" not in fleet.discover(*UNITS).err
    assert fleet.sites(VALVES) == {"prv1": 0}


@pytest.mark.parametrize("header", ["Tag,X,Y,Depth,Height", "Tag,X,Y,Ground level,Elevation"])
def test_an_unclear_column_is_used_once_it_is_renamed(fleet, header):
    fleet.drop("log.csv", LOG)
    fleet.drop("sensors.csv", table(header, "{name},1,2,3,{z}"))
    done = fleet.cli("discover", "-w", fleet.root, *UNITS)
    assert "elevation_m" not in done.out
    name = re.search(r"(?i)call (it|that column) '(.*?)'", " ".join(done.err.split()))[2]
    fleet.drop("sensors.csv", table(f"{header.rpartition(',')[0]},{name}", "{name},1,2,3,{z}"))
    fleet.discover(*UNITS)
    assert elevations(fleet, "prv1") == [41.5, 39.25]
