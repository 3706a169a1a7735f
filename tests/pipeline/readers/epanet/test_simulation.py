"""One model, from its text to its valves' steps. The models are synthetic, except the last four."""

import warnings

import numpy as np
import polars as pl
import pytest

import pipeline
from pipeline.ingest.workers import dismiss
from tests.pipeline.readers.epanet.town import DAY_KWH, FLOW_UNITS_L_S, tank, town
from tests.support import CATALOGUE, REAL, needs_real_data, put, read

EVERY = {"sources": [{"valves": "*"}]}


def kwh(series):
    flow, drop = np.maximum(series.flow_l_s, 0), np.maximum(series.head_drop_m, 0)
    return 9.81e-3 * float(flow * drop @ series.valid_hours)


@pytest.fixture
def simulated(tmp_path):
    return lambda text, **settings: read(put(tmp_path / "m.inp", text), **settings)


@pytest.mark.parametrize(
    ("units", "pressure"),
    [*((u, None) for u in FLOW_UNITS_L_S), ("LPS", "KPA"), ("CMH", "BAR"), ("GPM", "FEET")],
)
def test_every_unit_gives_the_same_valve(simulated, units, pressure):
    found = simulated(town(units=units, pressure=pressure))
    series = found.series["m/V1"]
    assert kwh(series) == pytest.approx(DAY_KWH, rel=1e-3)
    assert series.upstream_head_m == pytest.approx(90, abs=0.01)
    assert series.downstream_head_m == pytest.approx(40, abs=0.01)
    assert not found.warnings
    assert not found.findings["m/V1"].groups  # a logger's constant heads would be stuck


@pytest.mark.parametrize("step_minutes", [15, 1440])
def test_a_tank_that_fills_cuts_a_step_short(simulated, step_minutes):
    # 400 m³ at 50 L/s take 8,000 s. The level is 1, 2.8 and 4.6 m at the start of the three steps.
    series = simulated(tank(), step_minutes=step_minutes, **EVERY).series["m/INLET"]
    assert kwh(series) == pytest.approx(9.81e-3 * 50 * (59 + 57.2 + 55.4 * 800 / 3600), rel=1e-3)
    assert series.valid_hours[series.flow_l_s > 1].sum() == pytest.approx(8000 / 3600, abs=1e-3)
    assert series.valid_hours.sum() == pytest.approx(24)
    assert not ((series.flow_l_s > 1) & (series.flow_l_s < 49)).any()


def test_a_control_cuts_a_step_short(simulated):
    text = tank(more="[CONTROLS]\nLINK INLET CLOSED AT TIME 0:07")
    series = simulated(text, **EVERY).series["m/INLET"]
    assert kwh(series) == pytest.approx(9.81e-3 * 50 * 59 * 7 / 60, rel=1e-4)
    assert not series.flow_l_s[1:].any()


@pytest.mark.parametrize(
    ("valve", "status"),
    [
        ("INLET IN OUT 100 PRV 90 20", ""),  # set above the supply, so that it opens fully
        ("INLET IN OUT 100 FCV 900 20", ""),  # cannot deliver its flow
        ("INLET IN OUT 100 TCV 5 20", "INLET OPEN"),
        ("INLET IN OUT 100 PCV 100 20", ""),
    ],
)
def test_the_loss_of_a_fully_open_valve_is_not_available(simulated, valve, status):
    series = simulated(tank(valve, f"[STATUS]\n{status}"), **EVERY).series["m/INLET"]
    assert series.flow_l_s[0] > 50
    assert kwh(series) < 0.01


@pytest.mark.parametrize(
    "valve", ["TCV 20 0", "PSV 30 0", "PBV 20 20", "GPV LOSS 0", "PCV 50 20", "PRV 0.5 0"]
)
def test_each_type_that_throttles_makes_its_whole_drop_available(simulated, valve):
    text = tank(f"INLET IN OUT 100 {valve}", "[CURVES]\nLOSS 0 0\nLOSS 100 100")
    text = text.replace("MAIN R IN 1 2000", "MAIN R IN 1000 200").replace("OUT 0 0", "OUT 1 0")
    series = simulated(text.replace("OUT T 1 2000", "OUT T 9 200"), **EVERY).series["m/INLET"]
    main_loss = 10.667 * 1000 * (series.flow_l_s[0] / 1e3 / 130) ** 1.852 / 0.2**4.871
    assert series.head_drop_m[0] == pytest.approx(
        59 - main_loss * 1.009, rel=1e-3
    )  # Hazen-Williams
    assert series.flow_l_s[0] > 10


@pytest.mark.parametrize("valve", ["TCV 160 0", "PBV 20 0", "PCV 10 2"])
def test_a_valve_that_a_tank_reopens_still_throttles(simulated, valve):
    text = f"""[JUNCTIONS]\nIN 50 0\nTOWN 10 40\n[RESERVOIRS]\nR 130\n[TANKS]\nT 50 3.8 0 4 20 0
    [PIPES]\nP1 R IN 1000 200 130\nP2 T TOWN 500 300 130\n[VALVES]\nINLET IN T 150 {valve}
    [TIMES]\nDuration 24\nHydraulic Timestep 0:15\n[OPTIONS]\nUnits LPS\n[END]"""
    series = simulated(text, **EVERY).series["m/INLET"]
    # The tank stays nearly full, so the valve drops the same head whenever it passes water.
    assert (series.flow_l_s == 0).sum() > 10
    assert series.head_drop_m[series.flow_l_s > 0] == pytest.approx(series.head_drop_m[0], rel=0.01)


@pytest.mark.parametrize(("action", "throttles"), [("SETTING IS 900", 1), ("STATUS IS OPEN", 0)])
def test_a_rule_reopens_a_valve_to_its_setting_or_fully(simulated, action, throttles):
    rule = f"[RULES]\nRULE 1\nIF SYSTEM TIME >= 1\nTHEN VALVE INLET {action}"
    text = tank("INLET IN OUT 100 TCV 900 500", f"[STATUS]\nINLET CLOSED\n{rule}")
    series = simulated(text, **EVERY).series["m/INLET"]
    assert series.flow_l_s.max() > 5
    assert (kwh(series) > 1) == throttles


def test_a_valve_drawn_backwards_is_turned_round(simulated):
    forward = simulated(tank("INLET IN OUT 100 TCV 20 0"), **EVERY)
    backward = simulated(tank("INLET OUT IN 100 TCV 20 0"), **EVERY)
    assert kwh(backward.series["m/INLET"]) == pytest.approx(kwh(forward.series["m/INLET"]))
    assert kwh(forward.series["m/INLET"]) > 50
    assert "node IN is taken as its inlet" in backward.warnings[-1]


def test_reverse_flow_yields_nothing(tmp_path):
    # The far head is 60 m lower for 12 hours, and then 15 m higher.
    text = """[JUNCTIONS]\nA 0 0\nB 0 0\n[RESERVOIRS]\nR1 100\nR2 100 SWING\n[PIPES]
    P1 R1 A 1 2000 130\nP2 B R2 1 2000 130\n[VALVES]\nV A B 100 TCV 100\n[PATTERNS]\nSWING 0.4 1.15
    [TIMES]\nDuration 24\nPattern Timestep 12\n[OPTIONS]\nUnits LPS\n[END]"""
    steps = pipeline.trace(
        put(tmp_path / "m.inp", text), "m14", catalogue=CATALOGUE, settings=EVERY
    )
    flow = 1e3 * np.pi * 0.05**2 * (2 * 9.81 * 60 / 100) ** 0.5  # a loss of K v² / 2g
    assert steps["available_kwh"].sum() == pytest.approx(9.81e-3 * flow * 60 * 12, rel=2e-3)
    assert steps.filter(pl.col("flow_l_s") < 0)["valid_hours"].sum() == 12
    assert steps.filter(pl.col("flow_l_s") < 0)["shaft_kwh"].sum() == 0


def test_the_heads_of_an_overdrawn_zone_yield_nothing(simulated):
    # The valve passes 22 L/s at most, and the zone draws more for 10 hours.
    found = simulated(town().replace("PRV 40 0", "FCV 22.1 0"), **EVERY)
    assert kwh(found.series["m/V1"]) == 0
    assert "for 10 hours the pressure beside it is impossible" in found.warnings[-1]
    assert "EPANET warns: Negative pressures at 6:00:00 hrs" in " ".join(found.warnings)


def test_other_valves_are_added_by_id_type_or_glob(simulated):
    plain = simulated(tank())
    assert not plain.series
    assert not plain.refused
    assert "`valves` can add 'INLET (FCV)'" in plain.warnings[0]
    for name in ("INLET", "inlet", "FCV", "IN*"):
        assert list(simulated(tank(), sources=[{"valves": name}]).series) == ["m/INLET"]
    wrong = simulated(tank(), sources=[{"valves": ["FILL", "INLTE"]}])
    assert not wrong.series
    assert "'FILL', which `valves` names, is a pipe" in wrong.warnings[0]
    assert "Did you mean 'INLET'?" in wrong.warnings[1]


UNBALANCED = "Trials 1\nAccuracy 0.00001\nUnbalanced "


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (town().replace("MAIN R IN", "MAIN R NOWHERE"), "NOWHERE in [PIPES] section (line 9)"),
        (town(more="[JUNCTIONS]\nALONE 0 0"), "unconnected node"),
        (town(more="[JUNCTIONS]\nA 0 1\nB 0 1\n[PIPES]\nP A B 1 100 130"), "Error 110"),
        (town(more=UNBALANCED + "STOP"), "stops after 0.0 of its 24 hours: System unbalanced"),
        (town(more=UNBALANCED + "CONTINUE\n[REPORT]\nMessages No"), "no balanced solution"),
        (town(hours=0, more=UNBALANCED + "STOP"), "no balanced solution"),
        ("[JUNCTIONS]\nJ1 0\n[CONDUITS]\n", "SWMM"),
        ("time,flow\n", "no EPANET model"),
        (b"", "no EPANET model"),
    ],
    ids=range(9),
)  # fmt: skip
def test_a_model_that_does_not_solve_is_refused_with_the_reason(simulated, text, reason):
    found = simulated(text)
    assert not found.series
    assert reason in found.refused[0][1]


@pytest.mark.parametrize(
    ("wrong", "reason"),
    [
        ("THEN VALVE V9 SETTING IS 25", "Error 204: undefined link"),
        ("THEN\tVALVE  V9 SETTING IS 25 ; by day", "Error 204: undefined link"),
        ("THEN VALVE V1 SETTING IS high", "Error 202: illegal numeric value"),
    ],
)
def test_an_error_in_a_rule_has_its_own_reason_and_line(simulated, wrong, reason):
    text = town(more=f"[RULES]\nRULE 1\nIF SYSTEM CLOCKTIME >= 8 AM\n{wrong}")
    ((_, refusal),) = simulated(text).refused
    assert reason in refusal
    assert f"(line {text.splitlines().index(wrong) + 1})" in refusal
    assert "Error 200" not in refusal
    mended = simulated(text.replace(wrong, "THEN VALVE V1 SETTING IS 40"))
    assert kwh(mended.series["m/V1"]) == pytest.approx(DAY_KWH, rel=1e-3)


def test_a_faulty_line_that_stands_twice_is_given_with_both_numbers(simulated):
    text = town().replace("IN 12 0", "IN 12 0\nIN 12 0")
    assert "(line 4 or line 5)" in simulated(text).refused[0][1]


def test_a_duration_of_zero_draws_a_warning_and_can_be_overridden(simulated):
    steady = simulated(town(hours=0))
    assert "duration is 0" in steady.warnings[0]
    assert kwh(steady.series["m/V1"]) == pytest.approx(0.4 * DAY_KWH, rel=1e-4)
    longer = simulated(town(hours=0), sources=[{"duration_hours": 48}])
    assert not longer.warnings
    assert kwh(longer.series["m/V1"]) == pytest.approx(2 * DAY_KWH, rel=1e-4)


def test_part_of_a_day_and_a_file_cut_short_draw_warnings(simulated):
    found = simulated(town(hours="6:30"))
    assert found.series["m/V1"].valid_hours.sum() == 6.5
    assert "no whole number of days" in found.warnings[0]
    cut = " ".join(simulated(town().partition("[OPTIONS]")[0]).warnings)
    assert "names no Units" in cut
    assert "may be cut short" in cut


def test_it_touches_no_file_that_the_model_names(tmp_path, monkeypatch):
    folder = tmp_path / "here"
    kept = put(folder / "kept.txt", "mine")
    monkeypatch.chdir(folder)
    dismiss()  # so that the worker starts here
    before = folder.stat().st_mtime_ns
    for action in ("SAVE", "USE"):
        more = f"Hydraulics {action} {kept}\nMap {folder}/a\n[REPORT]\nFile {folder}/b\nLinks All"
        found = read(put(tmp_path / "m.inp", town(more=more)))
        assert kwh(found.series["m/V1"]) == pytest.approx(DAY_KWH, rel=1e-4)
    assert (kept.read_text(), folder.stat().st_mtime_ns) == ("mine", before)


@pytest.mark.parametrize(
    ("encoding", "end"),
    [("cp1252", "\r\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("utf-8", "\r")],
)
def test_any_encoding_and_line_end(simulated, encoding, end):
    found = simulated(town(valves=["Válvula"]).replace("\n", end).encode(encoding))
    assert kwh(found.series["m/Válvula"]) == pytest.approx(DAY_KWH, rel=1e-4)


def test_valves_whose_ids_differ_only_in_case_stay_apart(simulated):
    assert set(simulated(town(valves=["v1", "V1"])).series) == {"m/v1", "m/V1"}


def test_what_read_logs_returns_can_be_ranked_again(tmp_path):
    path = put(tmp_path / "m.inp", town())
    with warnings.catch_warnings(action="ignore"):
        again = pipeline.evaluate(pipeline.read_logs(path), CATALOGUE)
    assert again["available_kwh"][0] == pytest.approx(DAY_KWH, rel=1e-4)


@needs_real_data
def test_the_public_models():
    """The figures are the toolkit's own at every step, to 0.1 kWh; WNTR agrees on L-Town."""
    expected = {"L-TOWN/PRV-1": 970.6, "L-TOWN/PRV-2": 1032.3, "L-TOWN/PRV-3": 130.1}
    bwsn = {173: 2.2, 174: 0, 175: 1293.5, 176: 907.3, 177: 70.0, 178: 75.9, 179: 0, 180: 0}
    expected |= {f"BWSN_Network_1/VALVE-{number}": value for number, value in bwsn.items()}
    names = ("L-TOWN", "BWSN_Network_1", "ky10", "Richmond_standard")
    found = read(*(REAL / "networks" / f"{name}.inp" for name in names))
    steady = {f"ky10/~@RV-{number}" for number in range(1, 6)}
    assert set(found.series) == {*expected, *steady}
    assert {site: kwh(found.series[site]) for site in expected} == pytest.approx(
        expected, rel=0.01, abs=0.05
    )
    (warning,), ((name, reason),) = found.warnings, found.refused
    assert warning.startswith("ky10.inp: the model's duration is 0")
    assert name == "Richmond_standard.inp"
    assert "after 1.7 of its 24 hours: System unbalanced at 1:43:51" in reason
