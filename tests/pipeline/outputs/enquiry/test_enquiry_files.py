"""From a ranked site to the sheet, and from a vendor's reply back to a ranking."""

import csv
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from pipeline.config.settings_loader import load_settings
from pipeline.outputs.enquiry import enquiry_files
from pipeline.outputs.enquiry.duty_figures import duration_curve, pressures
from pipeline.outputs.enquiry.enquiry_files import write_enquiry
from pipeline.outputs.enquiry.reply_table import REPLY_COLUMNS
from pipeline.quality.series import Series
from pipeline.readers.catalogues.catalogue_files import load_catalogues
from pipeline.runs import nightly_run
from schemas.regulations import REGULATION_SPECS, RegulationSpec
from schemas.settings import Site
from tests.support import Workspace, put, week

GRID = '[machines]\nnominal_speed = "grid"\nmax_speed_rpm = 3600\nmax_efficiency_gain = 0.04'


def ranked(root, settings="", catalogue="builtin:generic", log=None):
    workspace = Workspace(root)
    put(root / "patrank.toml", f"catalogues = ['{catalogue}']\n{settings}\n")
    workspace.drop("north.csv", week(3) if log is None else log)
    workspace.run()
    return workspace


def words(sheet):
    page = re.sub(r"(?s)<(style|svg).*?</\1>", "", sheet.read_text(encoding="utf-8"))
    return " ".join(re.sub("<[^>]*>", "", page).split())


def fill(reply, rows):
    header = next(csv.reader(reply.read_text(encoding="utf-8-sig").splitlines()))
    with reply.open("a", newline="", encoding="utf-8") as file:
        csv.DictWriter(file, header).writerows(rows)


def planned(workspace):
    return workspace.sql("FROM decisions").row(0, named=True)


@pytest.fixture(scope="module")
def north(tmp_path_factory):
    return ranked(tmp_path_factory.mktemp("north"), "[economics]\nprice_per_mwh = 217.3")


@pytest.mark.parametrize(
    "settings",
    [
        'preset = "field"\nregulations = ["electrical", "hybrid"]',
        f'regulations = ["electrical"]\n{GRID}',
        f'regulations = ["hybrid"]\narrangements = ["parallel_2"]\n{GRID}\ngrid_frequency_hz = 60',
        'regulations = "hydraulic"\narrangements = "series_2"\n[machines]\nbep_model="stefanizzi"',
    ],
    ids=["field", "electrical", "parallel", "series"],
)
def test_any_pump_in_the_stated_window_loads_and_yields_as_promised(tmp_path, settings):
    workspace = ranked(tmp_path, settings)
    plan, enquiry = planned(workspace), write_enquiry(tmp_path, "north")
    stated = re.search(
        r"As a pump at (\d+) rpm.*? within (\S+) to (\S+) L/s .*? and (\S+) to (\S+) m, at an "
        r"efficiency of about (\d+)%.*at least 90% of",
        words(enquiry.sheet),
    )
    rpm, left, right, low, high, percent = map(float, stated.groups())
    inside = [(q, h) for q in np.linspace(left, right, 6) for h in np.linspace(low, high, 6)]
    beyond = [(left / 1.1, low / 1.1), (left / 1.1, high * 1.1), (right * 1.1, low / 1.1)]
    common = {"pump_speed_rpm": rpm, "pump_efficiency": percent, "price": 4200, "currency": "€"}
    common |= {"maker": "Müller", "stages": 1, "runaway_speed_rpm": 1.6 * rpm}
    common |= {"site_id": "north", "arrangement": plan["arrangement"]}
    common |= {"regulation": plan["regulation"]}
    fill(
        enquiry.reply,
        [
            common | {"pat_id": f"{name} {n}", "pump_flow_l_s": q, "pump_head_m": h}
            for name, duties in (("in", inside), ("out", [*beyond, (right * 1.1, high * 1.1)]))
            for n, (q, h) in enumerate(duties)
        ],
    )
    if "arrangements" not in settings:
        settings = f'arrangements = "{plan["arrangement"]}"\n{settings}'
    workspace = ranked(tmp_path, settings, enquiry.reply)
    (report,) = load_catalogues(load_settings(tmp_path), tmp_path).reports
    assert (report.problems, report.warnings) == ([], [])
    yields = workspace.sql(
        f"""SELECT min(annual_electric_kwh), count(*) FROM rankings
        WHERE bep_source = 'predicted' AND regulation = '{plan["regulation"]}'
        AND arrangement = '{plan["arrangement"]}'
        GROUP BY pat_id LIKE 'out%' ORDER BY pat_id LIKE 'out%'"""
    ).rows()
    (least_inside, count), (least_beyond, _) = yields
    assert count == 36
    assert least_beyond < 0.895 * plan["annual_electric_kwh"] < least_inside


def test_the_command_prints_two_paths_and_the_sheet_gives_nothing_away(north, cli, tmp_path):
    done = cli("enquiry", "North", "-w", north.root, "-o", tmp_path / "to send")
    sheet, reply = map(Path, done.out.splitlines())
    assert (done.code, sheet.parent.name, reply.suffix) == (0, "to send", ".csv")
    assert "narrower" not in done.err
    text, plan = words(sheet), planned(north)
    for wanted in ("runaway speed", "547/2012", "ISO 2858", "Inlet pressure", reply.name):
        assert wanted in text
    assert not re.search(r"(?i)npv|payback|budget|invest|capex|\bpays?\b|MWh|217\.3", text)
    for name in ("capex", "expected_npv", "affordable_capex"):
        assert f"{plan[name]:,.0f}" not in text
    assert not re.search(r"<script|(src|href)=\"(?!data:|#)", sheet.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("spec", "drive", "valves"),
    [
        (REGULATION_SPECS["hydraulic"], "Directly on the grid", "spare head, and a bypass takes"),
        (REGULATION_SPECS["hybrid"], "On an inverter", "spare head, and a bypass takes"),
        (REGULATION_SPECS["speed_throttle"], "On an inverter", "whole flow, and a valve in series"),
        (REGULATION_SPECS["electrical"], "On an inverter", "whole flow and the whole head drop"),
        (
            RegulationSpec(True, False, True),
            "On an inverter",
            "whole head drop, and a bypass takes",
        ),
    ],
    ids=["hydraulic", "hybrid", "speed_throttle", "electrical", "inverter and bypass"],
)
def test_the_sheet_follows_a_regulations_hardware_and_not_its_name(
    north, monkeypatch, tmp_path, spec, drive, valves
):
    def renamed(case, option, *others):
        return content(case, option | {"regulation": "copy"}, *others)

    content = enquiry_files._content
    monkeypatch.setitem(REGULATION_SPECS, "copy", spec)
    monkeypatch.setattr(enquiry_files, "_content", renamed)
    text = words(write_enquiry(north.root, "north", tmp_path).sheet)
    assert f"How it will run {drive}" in text
    assert valves in text
    assert ("inverter" in text) == spec.has_inverter


@pytest.mark.parametrize("is_corrected", [False, True])
def test_an_enquiry_is_written_while_a_run_is_under_way(tmp_path, cli, is_corrected):
    workspace = ranked(tmp_path)
    workspace.drop("north.csv", week(4).with_columns(pl.col("flow_l_s") + is_corrected))
    has_ranked, may_publish = threading.Event(), threading.Event()

    def pause(stage, done, _):
        if (stage, done) == ("Publishing", 0):
            has_ranked.set()
            may_publish.wait()

    def publish_if_it_waits(message):
        if "waiting" in message:
            may_publish.set()

    with ThreadPoolExecutor() as pool, pytest.MonkeyPatch.context() as patch:
        patch.setattr("flows.cli.enquiry_command.say", publish_if_it_waits)
        running = pool.submit(nightly_run.run, tmp_path, False, pause)
        while not (has_ranked.wait(0.1) or running.done()):
            pass
        done, has_waited = cli("enquiry", "north", "-w", tmp_path), may_publish.is_set()
        may_publish.set()
    assert (running.result().exit_code, done.code, has_waited) == (0, 0, is_corrected)


def test_a_filled_reply_is_never_overwritten(north):
    first = write_enquiry(north.root, "north").reply
    assert first.parent == north.lake / "enquiries"
    fill(first, [{"pat_id": "A"}])
    filled = first.read_bytes()
    second = write_enquiry(north.root, "north")
    assert (first.read_bytes(), second.reply != first) == (filled, True)
    assert second.reply.name in words(second.sheet)


def test_a_blank_reply_of_the_previous_release_is_replaced(north, tmp_path):
    old = write_enquiry(north.root, "north", tmp_path).reply
    old.write_bytes((",".join(REPLY_COLUMNS[:17]) + "\r\n").encode("utf-8-sig"))
    assert write_enquiry(north.root, "north", tmp_path).reply == old
    assert old.read_text(encoding="utf-8").splitlines()[1] == "," * 17 + "north,,,"


@pytest.mark.slow
def test_from_an_enquiry_to_offers_and_to_a_second_enquiry_that_shows_none(tmp_path, cli):
    workspace = ranked(tmp_path, rest := 'arrangements = "parallel_2"\nregulations = "hydraulic"')
    first = write_enquiry(tmp_path, "north")
    sheet, aim = words(first.sheet), first.windows.expected.aim
    rating = re.search(r"2 equal pumps in parallel, each with a generator rated at (\S+) kW", sheet)
    assert f"generator of about {rating[1]} kW on each pump" in sheet
    pump = {"site_id": "north", "pump_speed_rpm": aim.speed_rpm, "pump_head_m": aim.head_m}
    pump |= {"pump_efficiency": 75, "price": 4321, "pump_flow_l_s": aim.flow_l_s}
    large = {"pat_id": "Rival L", "pump_flow_l_s": 2 * aim.flow_l_s, "arrangement": "1 pump"}
    fill(first.reply, [pump | {"pat_id": "Rival S"}, pump | large])

    def run_with(catalogues):
        put(tmp_path / "patrank.toml", f"{catalogues}\n{rest}\n")
        workspace.run()
        return cli("enquiry", "north", "-w", tmp_path)

    alone = run_with(f"catalogues = ['{first.reply}']")
    assert alone.code == 0
    assert re.search("made from the offer 'Rival .', so do not send it to other", alone.err)
    again = run_with(first.how_to_load.splitlines()[-1])
    offers = workspace.sql("SELECT pat_id, arrangement FROM offers ORDER BY 1").rows()
    assert offers == [("Rival L", "single"), ("Rival S", "parallel_2")]
    second = words(Path(again.out.splitlines()[0])).replace("-2.csv", ".csv")
    assert second.partition(" patrank ")[0] == sheet.partition(" patrank ")[0]


def test_a_window_that_cannot_keep_90_percent_says_what_it_keeps(tmp_path):
    header = "pat_id,turbine_speed_rpm,turbine_flow_l_s,turbine_head_m,turbine_efficiency"
    put(tmp_path / "best.csv", f"{header}\nsuperb,1520,36,17,0.97\n")
    ranked(tmp_path, catalogue="best.csv")
    enquiry = write_enquiry(tmp_path, "north")
    assert 0.6 < enquiry.windows.limits.kept < 0.85
    assert f"at least {enquiry.windows.limits.kept:.0%} of" in words(enquiry.sheet)
    assert f"keeps {enquiry.windows.limits.kept:.0%}" in " ".join(enquiry.warnings)
    assert "superb" not in words(enquiry.sheet)


def test_a_window_too_narrow_to_buy_from_draws_a_warning(tmp_path):
    steady = week(2).with_columns(flow_l_s=60 + pl.col("flow_l_s") / 50)
    ranked(tmp_path, 'regulations = "electrical"\n[machines]\nmin_speed_ratio = 0.9', log=steady)
    assert "narrower than the error" in " ".join(write_enquiry(tmp_path, "north").warnings)


def test_a_site_where_nothing_runs(tmp_path, cli):
    ranked(tmp_path, log=week(3).with_columns(flow_l_s=pl.lit(0.0)))
    done = cli("enquiry", "north", "-w", tmp_path)
    assert (done.code, "No machine can run at 'north'" in done.err) == (1, True)
    assert not (tmp_path / "data_lake" / "enquiries").exists()


def test_the_duty_is_weighted_by_time():
    hours, flow, drop = np.array([[1.0, 6, 3], [30, 10, 20], [5, 15, 9]])
    series = Series(np.arange(3), np.arange(3), hours, flow, 140 + drop, np.full(3, np.nan), drop)
    flows, drops = duration_curve(series, np.array([0.05, 0.25, 0.5]))  # 10%, 30% and 60% of it
    assert (*flows, *drops) == pytest.approx((30, 20, 10, 5, 9, 15))
    spreads = pressures(series, Site.model_validate({"upstream": {"elevation_m": 100}}))
    assert (spreads["Inlet pressure"], spreads["Outlet pressure"]) == ((45, 55, 55), None)


def test_a_site_with_a_tariff_and_downtime_has_an_enquiry(tmp_path, cli):
    ranked(tmp_path, "[economics]\navailability = 0.9\nexport_limit_kw = 3")
    done = cli("enquiry", "north", "-w", tmp_path)
    assert done.code == 0, done.err


def allowed_loss(plan):
    """The manual's rule: a quarter of the NPV, or 5% of the investment where that is more."""
    return max(0.25 * plan["npv"], 0.05 * plan["capex"])


def offered(root, settings, plan, pumps):
    """The rankings of pumps, given as (window, flow, head), under the planned option's layout."""
    rows = [f"p{n},{w.aim.speed_rpm},{q},{h},{w.efficiency}" for n, (w, q, h) in enumerate(pumps)]
    header = "pat_id,pump_speed_rpm,pump_flow_l_s,pump_head_m,pump_efficiency"
    put(root / "offers.csv", "\n".join([header, *rows]))
    layout = f'arrangements = "{plan["arrangement"]}"\nregulations = "{plan["regulation"]}"'
    workspace = ranked(root, f"{layout}\n{settings}", "offers.csv")
    offers = workspace.sql("FROM rankings WHERE bep_source = 'predicted'")
    assert len(offers) == len(pumps)
    return offers


FIELD = 'preset = "field"\n[sites.north.economics]\n'
TARIFF = """price_per_mwh = 200
price_bands = "08:00-20:00 700"
own_use_kw = 1
own_use_price_per_mwh = 500
export_limit_kw = 3.5
flow_change = -0.02
grant = 9000
renewals = "10: 4000"
"""


@pytest.mark.parametrize(
    ("settings", "npv_over_capex"),
    [
        (FIELD + "price_per_mwh = 100", (-2, -0.3)),
        (FIELD + "price_per_mwh = 290", (-0.1, 0.1)),
        (FIELD + "price_per_mwh = 450", (0.3, 2)),
        (FIELD + TARIFF, (0, 2)),
        ("[economics]\nprice_per_mwh = 60", (-2, -0.1)),
        ("[economics]\nprice_per_mwh = 135", (0.2, 2)),
    ],
    ids=["loss", "break-even", "gain", "tariff", "papers, loss", "papers, gain"],
)
def test_every_corner_of_every_window_keeps_the_energy_and_the_npv(
    tmp_path, settings, npv_over_capex
):
    plan = planned(ranked(tmp_path, settings))
    assert npv_over_capex[0] < plan["npv"] / plan["capex"] < npv_over_capex[1]
    windows = write_enquiry(tmp_path, "north").windows
    stated = [window for window in (windows.expected, *windows.others.values()) if window]
    pumps = [(w, q, h) for w in stated for q in np.linspace(*w.flow_l_s, 40) for h in w.head_m]
    offers = offered(tmp_path, settings, plan, pumps)
    energy_lost = 1 - offers["annual_electric_kwh"].min() / plan["annual_electric_kwh"]
    used = energy_lost / 0.10, (plan["npv"] - offers["npv"].min()) / allowed_loss(plan)
    assert 0.9 < max(used) <= 1  # so it is not needlessly narrow either
    for low, high in (windows.expected.flow_l_s, windows.expected.head_m):
        assert high / low > 1.12


def test_the_sender_is_told_the_loss_of_npv_and_the_vendor_is_not(north, cli):
    done, plan = cli("enquiry", "north", "-w", north.root), planned(north)
    text = words(Path(done.out.splitlines()[0]))
    assert "keep 90% of the energy" in done.err
    for amount in (plan["npv"], allowed_loss(plan)):
        stated = f"{float(f'{amount:.3g}'):,.0f}"
        assert (stated in done.err, stated in text) == (True, False)


def test_beside_a_very_cheap_quote_the_loss_is_counted_from_the_best_ordinary_pump(tmp_path):
    header = "pat_id,pump_speed_rpm,pump_flow_l_s,pump_head_m,pump_efficiency,price"
    put(tmp_path / "cheap.csv", f"{header}\nbargain,1450,27,10,0.75,150\n")
    settings = "[economics]\nprice_per_mwh = 100"
    plan = planned(ranked(tmp_path, settings, "cheap.csv"))
    enquiry = write_enquiry(tmp_path, "north")
    window, limits = enquiry.windows.expected, enquiry.windows.limits
    assert "comes near the NPV of 'bargain'" in " ".join(enquiry.warnings)
    corners = [(window, q, h) for q in window.flow_l_s for h in window.head_m]
    loss = plan["npv"] - offered(tmp_path, settings, plan, corners)["npv"].min()
    assert (limits.kept, allowed_loss(plan) < loss <= limits.npv_loss) == (0.9, True)


@pytest.mark.parametrize(
    ("typed", "logged", "sentence", "labels"),
    [
        (
            'head_drop = { value = 20, unit = "m" }',
            ["flow_l_s"],
            "The head drop is assumed, not measured",
            {"Head drop (assumed)"},
        ),
        (
            'downstream = { value = 32, unit = "m" }',
            ["flow_l_s", "upstream_head_m"],
            "The outlet pressure is assumed, not measured",
            {"Outlet pressure (assumed)", "Head drop (partly assumed)"},
        ),
        (
            'upstream = { value = 55, unit = "m" }\ndownstream = { value = 32, unit = "m" }',
            ["flow_l_s"],
            "The inlet pressure and the outlet pressure are assumed, not measured",
            {"Inlet pressure (assumed)", "Outlet pressure (assumed)", "Head drop (assumed)"},
        ),
        (
            'flow = { value = 40, unit = "L/s" }',
            ["upstream_head_m", "downstream_head_m"],
            "The flow is assumed, not measured",
            {"Flow (assumed)"},
        ),
    ],
    ids=["head drop", "outlet", "both pressures", "flow"],
)
def test_what_is_typed_in_is_called_assumed(tmp_path, typed, logged, sentence, labels):
    ranked(tmp_path, f"[sites.north]\n{typed}", log=week(3).select("timestamp", *logged))
    enquiry = write_enquiry(tmp_path, "north")
    text, page = words(enquiry.sheet), enquiry.sheet.read_text(encoding="utf-8")
    label = r"(?:Flow|Head drop|\w+let pressure) \((?:partly )?assumed\)"
    assert (sentence in text, "valid readings" in text) == (True, False)
    assert set(re.findall(label, text)) == labels
    in_charts = re.findall(label, "".join(re.findall(r"(?s)<svg.*?</svg>", page)))
    assert set(in_charts) == {name for name in labels if "pressure" not in name}
    assert "assumed" in " ".join(enquiry.warnings)


def test_a_measured_duty_is_not_called_assumed(north):
    enquiry = write_enquiry(north.root, "north")
    assert "3.00 days of valid readings" in words(enquiry.sheet)
    main = "a main of 300 mm (assumed) and a wave speed of 1,200 m/s (assumed)"
    before, after = enquiry.sheet.read_text(encoding="utf-8").split(main)
    assert "assumed" not in before + after
    assert "provisional" in " ".join(enquiry.warnings)


@pytest.mark.parametrize("limit_kw", [2.5, 500])
def test_the_sheets_powers_are_those_of_the_decision(tmp_path, limit_kw):
    settings = (
        f'regulations = "hydraulic"\n{FIELD}export_limit_kw = {limit_kw}\nprice_per_mwh = 900'
    )
    workspace = ranked(tmp_path, settings)
    option = workspace.sql(
        "FROM rankings SEMI JOIN decisions USING (pat_id, regulation, arrangement)"
    ).row(0, named=True)
    text = words(write_enquiry(tmp_path, "north").sheet)
    stated = re.search(
        r"peaks at about (\S+) kW.*? (\S+) kW of electric power.*generator of about (\S+) kW.*"
        r"mean efficiency of (\d+)%",
        text,
    )
    shaft_kw, electric_kw, generator_kw, percent = map(float, stated.groups())
    ranked_kw = option["peak_shaft_kw"], option["generator_kw"], planned(workspace)["rated_kw"]
    assert (shaft_kw, generator_kw, min(electric_kw, limit_kw)) == pytest.approx(ranked_kw, 5e-3)
    assert percent / 100 == pytest.approx(electric_kw / shaft_kw, abs=0.01)
    assert ("the site can take only 2.50 kW" in text) == (limit_kw == 2.5)


def test_the_sheet_is_headed_by_the_sites_name_and_asks_for_its_id(tmp_path):
    ranked(tmp_path, 'regulations = "hydraulic"\nsites.north.name = "North Road"')
    text = words(write_enquiry(tmp_path, "north").sheet)
    assert "a turbine at North Road" in text and "that you add: north" in text
