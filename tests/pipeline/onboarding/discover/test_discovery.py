"""From synthetic files to settings, and on to what a run reads under them."""

import io
import tomllib
import zipfile

import polars as pl
import pytest

from tests.pipeline.onboarding.discover.fleets import UNITS, long, tags, valve, wide
from tests.support import REAL, as_csv, put

NAMES = ["prv1", "prv10", "prv2"]
VALVES = [valve(seed) for seed in range(3)]
EACH = dict(zip(NAMES, VALVES, strict=True))
RIGHT = {name: number for number, name in enumerate(NAMES)}
TAGS = tags("{}_Flow", "{}_Inlet", "{}_Outlet", of=NAMES)
BARE = {"q": "Flow", "u": "P1", "d": "P2"}
SIGNALS = {"q": "flow", "u": "inlet", "d": "outlet"}


def days(log):
    return [
        (day, part) for (day,), part in log.group_by(pl.col("timestamp").dt.date().alias("day"))
    ]


def one(log, key):
    return log.select("timestamp", value=key)


def statistics(names):
    log = long(VALVES, names, "logger_ref", "mean")
    return log.with_columns(dma_id=2296, min=pl.col("mean") - 1, max=pl.col("mean") + 1)


def in_blocks():
    flows = [{"q": name} for name in NAMES]
    flows[0]["less"] = "inlet_2296"
    pressures = [{"u": f"{name} (inlet)", "d": f"{name} (outlet)"} for name in NAMES]
    pressures[0]["critical"] = "BW4"
    return {
        f"{number:02}-{what}.csv": part
        for what, names in (("flow", flows), ("pressure", pressures))
        for number, (_, part) in enumerate(days(statistics(names)), 1)
    }


def zipped():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, log in EACH.items():
            archive.writestr(f"out/{name}.csv", as_csv(wide([log], [BARE])))
    return {"export_2025-05.zip": packed.getvalue()}


def by_site(column, names, form=wide):
    parts = [form([v], [names]).with_columns(pl.lit(n).alias(column)) for n, v in EACH.items()]
    return pl.concat(parts)


EXPORTS = {
    "wide": lambda: {"export.csv": wide(VALVES, TAGS)},
    "long": lambda: {"export.csv": long(VALVES, TAGS)},
    "long, in blocks, with statistics": in_blocks,
    "long, with no header": lambda: {"a.csv": as_csv(long(VALVES, TAGS), include_header=False)},
    "wide, daily": lambda: {f"{d:%Y/%m/%d}.csv": part for d, part in days(wide(VALVES, TAGS))},
    "a file a valve": lambda: {f"{n}.csv": wide([v], [BARE]) for n, v in EACH.items()},
    "a file a valve and day": lambda: {
        f"scada/{n}_{d:%Y%m%d}.csv": part
        for n, v in EACH.items()
        for d, part in days(wide([v], [BARE]))
    },
    "a folder a valve, with the same instruments": lambda: {
        f"{n}/{d}.csv": part
        for n, v in EACH.items()
        for d, part in days(wide([v], [{"q": "FT-101", "u": "PT-102", "d": "PT-101"}]))
    },
    "a file a tag": lambda: {
        f"{n}_{s}.csv": one(v, key) for n, v in EACH.items() for key, s in SIGNALS.items()
    },
    "a folder a tag": lambda: {
        f"{n}/{s}/{d}.csv": part
        for n, v in EACH.items()
        for key, s in SIGNALS.items()
        for d, part in days(one(v, key))
    },
    "a file a tag, with no header": lambda: {
        f"{s}/{n}.txt": as_csv(one(v, key), include_header=False)
        for n, v in EACH.items()
        for key, s in SIGNALS.items()
    },
    "a file a signal": lambda: {
        f"{s}.csv": wide(VALVES, [{key: n} for n in NAMES]) for key, s in SIGNALS.items()
    },
    "a site column": lambda: {"all.csv": by_site("site", BARE)},
    "a column of assets": lambda: {"all.csv": by_site("asset", BARE)},
    "assets and tags": lambda: {
        "all.csv": by_site("asset", SIGNALS, lambda *args: long(*args, "what", "mean"))
    },
    "loggers in a site column": lambda: {
        "q.csv": long(VALVES, [{"q": n} for n in NAMES], "site", "flow"),
        "p.csv": long(
            VALVES, [{"u": f"{n} US", "d": f"{n} DS"} for n in NAMES], "site", "pressure"
        ),
    },
    "totals": lambda: {
        "all.csv": wide(
            VALVES, [{"total": f"{n} total", "u": f"{n} P1", "d": f"{n} P2"} for n in NAMES]
        )
    },
    "numbered tags, with names": lambda: {
        "all.csv": long(VALVES, TAGS, "about").with_columns(tag_id=pl.col("about").rank("dense"))
    },
    "assets of one site": lambda: {
        "all.csv": by_site("asset", BARE).with_columns(site=pl.lit("A"))
    },
    "one logger, moved from valve to valve": lambda: {
        f"{name}.csv": wide(
            [log.with_columns(pl.col("timestamp").dt.offset_by(f"{7 * RIGHT[name]}d"))],
            tags("{} flow", "{} inlet", "{} outlet", of=["Portable"]),
        )
        for name, log in EACH.items()
    },
    "an archive": zipped,
    "valves that one folder would merge": lambda: {
        f"scada/{n}.csv": wide([v], [{"q": "flow_l_s", "u": "inlet_m", "d": "outlet_m"}])
        for n, v in EACH.items()
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("form", EXPORTS)
def test_what_is_printed_works_when_appended(fleet, form):
    for name, content in EXPORTS[form]().items():
        fleet.drop(name, content)
    done = fleet.discover(*UNITS, "--volume-unit", "m3")
    found = {name.removesuffix("_portable"): n for name, n in fleet.sites(VALVES).items()}
    assert (done.code, found, fleet.refused) == (0, RIGHT, []), done.out + done.err
    assert fleet.discover(*UNITS).out == ""


def test_next_months_files_need_no_settings_and_a_new_valve_is_not_taken_in(fleet):
    def drop(name, log):
        for day, part in days(wide([log], [BARE])):
            fleet.drop(f"{name}_{day}.csv", part)

    drop("prv1", VALVES[0][:96])
    fleet.discover(*UNITS)
    drop("prv1", VALVES[0][96:])
    drop("prv10", VALVES[1])
    assert fleet.sites(VALVES) == {"prv1": 0}
    assert list(tomllib.loads(fleet.discover(*UNITS).out)["sites"]) == ["prv10"]
    assert fleet.sites(VALVES) == {"prv1": 0, "prv10": 1}


def test_sites_in_the_settings_are_kept_and_completed(fleet):
    fleet.drop("all.csv", long(VALVES, TAGS))
    fleet.append(
        '[sites.mine]\nflow = { tag = "prv1_Flow", unit = "L/s" }\n'
        "[sites.PRV10.economics]\ngrant = 1000\n"
        '[sites.fixed]\nflow = { tag = "prv2_Flow", unit = "L/s" }\n'
        'head_drop = { value = 3, unit = "m" }  # and no end of line'
    )
    fleet.discover(*UNITS)
    assert fleet.sites(VALVES) == {"mine": 0, "PRV10": 1, "fixed": None}
    assert fleet.discover(*UNITS).out == ""


def test_units_are_asked_for_once_and_never_guessed(fleet):
    fleet.drop("all.csv", long(VALVES, TAGS))
    done = fleet.discover()
    assert (done.code, tomllib.loads(done.out)) == (3, {})
    assert (done.err.count("--flow-unit"), done.err.count("--pressure-unit")) == (1, 1)
    assert "--flow-unit" not in fleet.discover("--flow-unit", "l/s").err
    assert fleet.discover(*UNITS).code == 0
    assert fleet.sites(VALVES) == RIGHT
    assert fleet.discover("--flow-unit", "bar").code == 2


def test_a_stated_unit_is_not_overruled(fleet):
    logs = [v.with_columns(u=pl.col("u") * 0.0981) for v in VALVES]  # bar, at g = 9.81
    fleet.drop("all.csv", wide(logs, tags("{} Q", "{} inlet [bar]", "{} outlet", of=NAMES)))
    fleet.discover(*UNITS)
    assert fleet.sites(VALVES) == RIGHT


def test_the_order_of_dates_and_the_zone_are_asked_for_once(fleet):
    for name, log in EACH.items():
        part = wide([log[:48]], [BARE])
        fleet.drop(f"{name}.csv", as_csv(part, datetime_format="05/06/%Y %H:%M"))
    done = fleet.discover(*UNITS)
    assert (done.code, done.err.count("--date-order"), done.err.count("timezone =")) == (3, 1, 1)
    assert tomllib.loads(fleet.discover("--date-order", "mdy").out)["sources"] == [
        {"files": [f"{name}.csv" for name in NAMES], "date_order": "mdy"}
    ]
    assert fleet.sites([v[:48] for v in VALVES]) == RIGHT
    put(fleet.settings, 'timezone = "Europe/Rome"\n' + fleet.settings.read_text())
    done = fleet.discover()
    assert (done.code, done.out, "timezone" in done.err) == (0, "", False)


def test_a_doubtful_valve_is_commented_out_once_and_works_when_accepted(fleet):
    fleet.drop("all.csv", long(VALVES[:1], [{"q": "17", "u": "18", "d": "19"}]))
    done = fleet.discover(*UNITS)
    assert (fleet.sites(VALVES), "in doubt" in done.err) == ({}, True)
    assert fleet.discover(*UNITS).out == ""
    fleet.accept_drafts(done.out)
    assert list(fleet.sites(VALVES).values()) == [0]


def test_it_says_what_is_left_over_and_what_is_lacking(fleet):
    names = [TAGS[0] | {"position": "prv1_Position"}, {"q": "prv10_Flow", "d": "prv10_Outlet"}]
    fleet.drop("all.csv", long(VALVES[:2], names))
    printed = fleet.discover(*UNITS).err
    assert "left over: 1 tag in no valve: 'prv1_Position'" in printed
    assert "lacks inlet: prv10 " in printed
    assert "lies above the outlet in 100% of 96 hours" in printed  # four days


@pytest.mark.parametrize("table", [False, True], ids=["toml", "table"])
def test_any_character_stays_text(fleet, table):
    odd = ["=a\"b\\c' #1", "[sites.x] *?; ö|", "北区 {x}"]
    fleet.drop("all.csv", long(VALVES[:2], tags("{} flow", "{} inlet", "{} outlet", of=odd[:2])))
    fleet.drop(f"{odd[2]} [1];.csv", wide(VALVES[2:], [BARE]))
    fleet.discover(*UNITS, *(["--table", fleet.root / "sites.csv"] * table))
    assert sorted(fleet.sites(VALVES).values()) == [0, 1, 2]
    assert not table or '"=' not in (fleet.root / "sites.csv").read_text(encoding="utf-8")


def test_a_sites_table_grows_and_is_never_overwritten(fleet):
    table = fleet.root / "sites.csv"
    fleet.append("[economics]\nprice_per_mwh = 100\n")
    fleet.drop("a.csv", long(VALVES[:2], TAGS[:2]))
    put(table, "mine")
    assert (fleet.discover(*UNITS, "--table", table).code, table.read_text()) == (2, "mine")
    table.unlink()
    assert "[sites." not in fleet.discover(*UNITS, "--table", table).out
    fleet.drop("b.csv", long(VALVES[2:], TAGS[2:]))
    assert fleet.discover(*UNITS, "--table", table).out == ""
    assert fleet.sites(VALVES) == RIGHT


def test_other_files_do_not_stop_it(fleet):
    put(fleet.settings, "[limits]\nmax_file_mb = 0.2\n")
    fleet.drop("all.csv", long(VALVES, TAGS))
    fleet.drop("broken.xlsx", b"PK\x03\x04 and no more")
    fleet.drop("huge.csv", b"0" * 300_000)
    fleet.drop("town.inp", "[JUNCTIONS]\n")
    fleet.drop("spot.csv", VALVES[0].select("timestamp", pl.col("u").alias("Price [EUR/MWh]")))
    done = fleet.discover(*UNITS)
    assert list(tomllib.loads(done.out)["sites"]) == NAMES
    assert (done.code, done.err.count("refused: "), done.err.count("passed over: ")) == (3, 2, 2)


@pytest.mark.skipif(not REAL.parent.exists(), reason="the public data is not here")
def test_stoke_lane_gets_the_settings_that_come_with_it(fleet):
    for name in ("flow.csv", "pressure.csv"):
        fleet.drop(name, (REAL / "stoke_lane" / name).read_bytes())
    found = tomllib.loads(fleet.discover(*UNITS).out)
    given = tomllib.loads((REAL / "stoke_lane" / "patrank.toml").read_text())
    assert list(found["sites"].values()) == list(given["sites"].values())
    assert found["sources"] == [given["sources"][0] | {"files": ["flow.csv", "pressure.csv"]}]


def test_maxima_do_not_pass_for_the_readings(fleet):
    fleet.drop("all.csv", long(VALVES, TAGS, "logger", "max"))
    assert "sites" not in tomllib.loads(fleet.discover(*UNITS).out)
