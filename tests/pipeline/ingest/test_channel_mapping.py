import re
import tomllib

import polars as pl
import pytest

from pipeline.ingest.path_names import matches, site_name
from tests.support import SIGNALS, put, read, week

LOG = week(1)
MAY_2025 = (1_747_008_000_000, 1_747_094_400_000)
TAGGED = LOG.rename(dict(zip(SIGNALS, "QUD", strict=True)))
MAPPED = {
    "flow": {"tag": "Q", "unit": "L/s"},
    "upstream": {"tag": "U", "unit": "m"},
    "downstream": {"tag": "D", "unit": "m"},
}


@pytest.mark.parametrize(
    ("path", "site"),
    [
        ("prv01.csv", "prv01"),
        ("prv01_2025-05-12.csv.gz", "prv01"),
        ("20250512_prv01.csv", "prv01"),
        ("prv_12_2025-05-12T0300.csv", "prv_12"),
        ("prv01 12.05.2025.xlsx", "prv01"),
        ("prv01_2025_05.csv", "prv01"),
        ("prv01_202505.csv", "prv01"),
        ("prv01 May 2025.csv", "prv01"),
        ("prv01_2025-05-01_to_2025-05-31.csv", "prv01"),
        ("prv01 (2).csv", "prv01"),
        ("dma_2005.csv", "dma_2005"),
        ("via 4 novembre.csv", "via 4 novembre"),
        ("prv01_may.csv", "prv01"),
        ("May Hill.csv", "May Hill"),
        ("May Hill 2025-05.csv", "May Hill"),
        ("PRV 2025 2025-05-12.csv", "PRV 2025"),
        ("north/export.csv", "north"),
        ("north/2025/05/12.csv", "north"),
        ("2025-05/prv01.csv", "prv01"),
        ("east/prv1/a.csv", "east/prv1"),
    ],
)
def test_a_path_names_its_site(path, site):
    assert site_name(path, "", MAY_2025, partial=False) == site


@pytest.mark.parametrize(
    "folder",
    ["May Hill", "Jane Street", "Jane 2025", "Via 4 Novembre", "PRV 2025", "May", "north/May"],
)
def test_a_folder_is_one_site_whatever_the_dates_of_its_files(folder):
    for month in range(-6, 18):
        span = tuple(ms + month * 30 * 86_400_000 for ms in MAY_2025)
        assert site_name(f"{folder}/a.csv", "", span, partial=False) == folder
        assert site_name(f"{folder} 2025-06/a.csv", "", span, partial=False) == folder


@pytest.mark.parametrize(
    "folder",
    ["north 2024-06", "20240612_north", "north June 2024", "north/2024/Jun/12", "2024/north"],
)
def test_folders_that_differ_by_a_whole_date_meet(folder):
    assert site_name(f"{folder}/a.csv", "", MAY_2025, partial=False) == "north"


def test_a_valve_that_is_numbered_like_a_year_is_warned_of(tmp_path):
    put(tmp_path / "2005" / "log.csv", LOG)
    [(line, header)] = re.findall(r'add (files = ".*") under (\S+\])', str(read(tmp_path).warnings))
    logs = read(tmp_path, **tomllib.loads(f"{header}\n{line}"))
    assert list(logs.series) == ["2005"]
    assert "taken for a date" not in str(logs.warnings)


def test_globs():
    assert matches("Bristol/2025/a.CSV", ("bristol/*.csv",))
    assert matches("sub/erp_1.csv", ("erp_*",))
    assert matches("a.csv", ("**/*.csv",))
    assert not matches("bath/a.csv", ("bristol/*",))


def test_signals_in_files_of_their_own_meet(tmp_path):
    put(tmp_path / "prv1_flow.csv", LOG.select("timestamp", "flow_l_s"))
    put(tmp_path / "prv1_pressure.csv", LOG.drop("flow_l_s"))
    assert len(read(tmp_path).series["prv1"]) == 96


def test_a_site_column_wins_and_only_its_own_rows_feed_a_mapped_site(tmp_path):
    both = pl.concat(
        [TAGGED.with_columns(Site=pl.lit("A")), TAGGED.with_columns(Q=1.0, Site=pl.lit("B"))]
    )
    logs = read(put(tmp_path / "x" / "all.csv", both), sites={"a": MAPPED, "B": MAPPED})
    assert (logs.series["a"].flow_l_s[0], logs.series["B"].flow_l_s[0]) == (18.36, 1)
    assert read(
        put(tmp_path / "c.csv", TAGGED.with_columns(Site=pl.lit("C"))), sites={"a": MAPPED}
    ).refused


def test_sites_with_the_same_tags_are_told_apart(tmp_path):
    put(tmp_path / "a.csv", TAGGED)
    put(tmp_path / "b.csv", TAGGED.with_columns(Q=1.0))
    for sites in (
        {"a": MAPPED, "b": MAPPED},
        {"a": MAPPED | {"files": "a*"}, "b": MAPPED | {"files": "b*"}},
    ):
        logs = read(tmp_path, sites=sites)
        assert (logs.series["a"].flow_l_s[0], logs.series["b"].flow_l_s[0]) == (18.36, 1)


def test_a_file_is_not_handed_to_a_site_that_merely_has_its_tags(tmp_path):
    logs = read(put(tmp_path / "c.csv", TAGGED), sites={"a": MAPPED, "b": MAPPED})
    assert "have the same tags" in logs.refused[0][1]
    sites = {"a": {"flow": "flow_l_s"}, "b": {"valve_diameter_mm": 100}}
    assert list(read(put(tmp_path / "b.csv", LOG), sites=sites).series) == ["b"]


def test_constants_elevations_and_a_drop_given_directly(tmp_path):
    path = put(tmp_path / "a.csv", TAGGED)
    raised = {
        "upstream": MAPPED["upstream"] | {"elevation_m": 10},
        "downstream": {"value": 0.981, "unit": "bar", "elevation_m": 12},
    }
    assert read(path, sites={"a": MAPPED | raised}).series["a"].head_drop_m[0] == pytest.approx(
        52.32 + 10 - 22
    )
    direct = {"flow": MAPPED["flow"], "head_drop": {"tag": "D", "unit": "ft"}}
    assert read(path, sites={"a": direct}).series["a"].head_drop_m[0] == pytest.approx(
        30.09 * 0.3048
    )
    path = put(tmp_path / "b.csv", LOG.select("timestamp", "flow_l_s"))
    assert "upstream or downstream" in read(path).failed[0][1]
    assert (
        read(path, sites={"b": {"head_drop": {"value": 20, "unit": "m"}}})
        .series["b"]
        .head_drop_m[0]
        == 20
    )


def test_a_level_above_datum_is_not_set_against_a_bare_pressure(tmp_path):
    log = LOG.with_columns(pl.col("upstream_head_m") + 100).rename(
        {"upstream_head_m": "Inlet (mAOD)"}
    )
    path = put(tmp_path / "a.csv", log)
    assert "elevation_m" in read(path).failed[0][1]
    logs = read(path, sites={"a": {"downstream": {"elevation_m": 100}}})
    assert logs.series["a"].head_drop_m[0] == pytest.approx(52.32 - 30.09)


def test_a_site_without_files_says_when_it_takes_in_another_name(tmp_path):
    put(tmp_path / "north.csv", TAGGED[:48])
    put(tmp_path / "south.csv", TAGGED[48:])
    assert "files called 'north', 'south'" in read(tmp_path, sites={"north": MAPPED}).warnings[0]


def test_a_unit_that_contradicts_the_file_is_used_and_reported(tmp_path):
    logs = read(
        put(tmp_path / "a.csv", LOG), sites={"a": {"flow": {"tag": "flow_l_s", "unit": "m3/h"}}}
    )
    assert logs.series["a"].flow_l_s[0] == pytest.approx(18.36 / 3.6)
    assert "in L/s, but the settings say m3/h" in logs.warnings[0]


def test_two_valves_in_one_folder_do_not_merge_in_silence(tmp_path):
    put(tmp_path / "north" / "prv1.csv", LOG)
    put(tmp_path / "north" / "prv2.csv", LOG.with_columns(pl.col("flow_l_s") * 2))
    assert "another valve" in read(tmp_path).warnings[0]


OTHER = TAGGED.with_columns(Q=1.0, U=pl.col("U") + 10)


def first_steps(logs):
    """Each site's first flow and head drop. The reference week starts at 18.36 L/s and 22.23 m."""
    return {s: (v.flow_l_s[0], round(v.head_drop_m[0], 2)) for s, v in logs.series.items()}


APART = {"north": (18.36, 22.23), "south": (1, 32.23)}


@pytest.mark.parametrize("split", [False, True], ids=["one file", "a file a signal"])
def test_a_site_without_files_leaves_another_sites_files_alone(tmp_path, split):
    put(tmp_path / "a.csv", TAGGED)
    for tags in ("Q", "UD") if split else ("QUD",):
        put(tmp_path / f"b_{tags}.csv", OTHER.select("timestamp", *tags))
    logs = read(tmp_path, sites={"north": MAPPED, "south": MAPPED | {"files": "b_*"}})
    assert first_steps(logs) == APART


def test_the_pressures_beside_a_flow_say_whose_it_is(tmp_path):
    put(tmp_path / "a.csv", TAGGED)
    put(tmp_path / "b.csv", OTHER.rename({"U": "U2"}))
    south = MAPPED | {"upstream": {"tag": "U2", "unit": "m"}}
    assert first_steps(read(tmp_path, sites={"north": MAPPED, "south": south})) == APART
    alone = put(tmp_path / "c.csv", TAGGED.select("timestamp", "Q"))
    refused = read(alone, sites={"north": MAPPED, "south": south}).refused
    assert "all call their flow 'Q'" in refused[0][1]


def test_a_file_that_describes_a_whole_valve_keeps_its_flow(tmp_path):
    put(tmp_path / "a.csv", TAGGED.rename({"Q": "flow_l_s"}))
    put(tmp_path / "south.csv", OTHER.rename(dict(zip("QUD", SIGNALS, strict=True))))
    assert first_steps(read(tmp_path, sites={"north": MAPPED | {"flow": "flow_l_s"}})) == APART


def test_a_flow_feeds_two_sites_if_the_settings_ask(tmp_path):
    path = put(tmp_path / "a.csv", TAGGED.with_columns(U2=OTHER["U"]))
    south = MAPPED | {"upstream": {"tag": "U2", "unit": "m"}}
    for files in ({}, {"files": "a*"}):
        logs = read(path, sites={"north": MAPPED | files, "south": south | files})
        assert first_steps(logs) == {"north": (18.36, 22.23), "south": (18.36, 32.23)}


@pytest.mark.parametrize("key", ["files", "site"])
def test_a_sensor_says_where_its_tag_is(tmp_path, key):
    for tag in "QUD":
        site = {"site": pl.lit(f"{tag}.csv")} if key == "site" else {}
        put(tmp_path / f"{tag}.csv", TAGGED.select("timestamp", value=tag, **site))
    north = {s: own | {"tag": "value", key: f"{own['tag']}.csv"} for s, own in MAPPED.items()}
    assert first_steps(read(tmp_path, sites={"north": north})) == {"north": (18.36, 22.23)}


def test_a_valve_without_units_does_not_cost_the_others_their_file(tmp_path):
    log = TAGGED.rename({"U": "P1", "D": "P2"})
    both = pl.concat([log.with_columns(site=pl.lit(name)) for name in ("north", "south")])
    north = {"flow": {"unit": "L/s"}, "upstream": {"tag": "P1", "unit": "m"}}
    logs = read(
        put(tmp_path / "a.csv", both), sites={"north": north | {"downstream": {"unit": "m"}}}
    )
    assert list(logs.series) == ["north"]
    assert "the readings of 'south' feed no site" in logs.warnings[0]


def test_a_meter_called_inlet_is_not_taken_for_a_pressure(tmp_path):
    logs = read(put(tmp_path / "flow.csv", TAGGED.select("timestamp", inlet_2296="Q")))
    assert "none of its columns ('inlet_2296')" in logs.refused[0][1]
