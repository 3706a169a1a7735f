"""Public field data, which is not ours to ship. docs/validation.md gives its sources."""

import shutil
import subprocess

import polars as pl
import pytest

from benchmarks import faults
from pipeline.readers.catalogues.catalogue_files import load_catalogues
from schemas.errors import UsageError
from schemas.settings_validation import validate_settings
from tests.support import COMMAND, REAL, Workspace, needs_real_data

pytestmark = [needs_real_data, pytest.mark.slow]


def dropped(tmp_path, name, settings=None):
    workspace = Workspace(tmp_path, settings or (REAL / name / "patrank.toml").read_text())
    for path in (REAL / name).iterdir():
        shutil.copyfile(path, workspace.drops / path.name)
    return workspace


def deviations(workspace, name):
    both = pl.read_csv(REAL / f"{name}.expected.csv").join(
        workspace.sql("FROM rankings"), ["pat_id", "regulation"]
    )
    figures = ("valid_hours", "available_kwh", "shaft_kwh")
    worst = pl.max_horizontal(
        ((pl.col(f"{n}_right") - pl.col(n)) / (pl.col(n) + 1e-9)).abs() for n in figures
    )
    return dict(both.group_by("pat_id").agg(worst.max()).rows())


def reasons(workspace):
    return set(workspace.sql("SELECT reason FROM data_findings")["reason"])


def test_stoke_lane_through_prefect(tmp_path):
    workspace = dropped(tmp_path, "stoke_lane")
    assert subprocess.run([*COMMAND, "run", "-w", workspace.root]).returncode == 0
    assert reasons(workspace) == {"gap"}
    assert max(deviations(workspace, "stoke_lane").values()) < 0.005


def test_panorama(tmp_path):
    workspace = dropped(tmp_path, "panorama")
    assert workspace.run().exit_code == 0
    assert reasons(workspace) == {
        "gap",
        "conflicting_repeat",
        "negative_pressure",
        "outlet_above_inlet",
        "stuck_sensor",
        "spike",
        "dead_sensor",
        "link_down",
    }
    found = deviations(workspace, "panorama")
    # m14 runs only on brief peaks, which a 15-minute mean flattens. The log has 5 minutes.
    assert found.pop("m14") < 0.06
    assert max(found.values()) < 0.04
    workspace.configure("step_minutes = 5\n" + (REAL / "panorama" / "patrank.toml").read_text())
    workspace.run()
    assert max(deviations(workspace, "panorama").values()) < 0.04


def test_nothing_pays_at_batadal(tmp_path):
    settings = """[sites.v2]
flow = { tag = "F_V2", unit = "L/s" }
upstream = { tag = "P_J14", unit = "m", elevation_m = 37.91 }
downstream = { tag = "P_J422", unit = "m", elevation_m = 38.81 }"""
    workspace = dropped(tmp_path, "batadal", settings)
    (tmp_path / "patrank.toml").write_text(settings)
    assert workspace.run().exit_code == 0
    assert workspace.sql("SELECT pays, valid_hours > 0.98 * 4177 FROM best_options").rows() == [
        (False, True)
    ]


def test_ten_districts_through_real_clock_changes(tmp_path):
    site = (
        '[sites.{0}]\nflow = {{ tag = "{0}", unit = "L/s" }}\n'
        'head_drop = {{ value = 20, unit = "m" }}\n'
    )
    raw = pl.read_csv(REAL / "dma_inflows" / "InflowData_4.csv").drop("date_time")
    workspace = dropped(
        tmp_path,
        "dma_inflows",
        'timezone = "Europe/Rome"\n' + "".join(map(site.format, raw.columns)),
    )
    assert workspace.run().exit_code == 0
    for name, hours in workspace.sql("SELECT site_id, valid_hours FROM sites").rows():
        assert 0 <= raw[name].count() - hours <= 0.008 * hours  # days filled with a few values
    assert (
        workspace.one("SELECT count(*) FROM data_findings WHERE reason = 'conflicting_repeat'") == 0
    )


def test_an_irrigation_meter_that_is_idle_for_months(tmp_path):
    settings = """[sites.farm]
flow = { tag = "Flow_Scaled", unit = "L/s" }
head_drop = { value = 20, unit = "m" }"""
    workspace = dropped(tmp_path, "irrigation", settings)
    assert workspace.run().exit_code == 0
    assert reasons(workspace) == {"gap"}
    # Its 35,072 readings of a quarter of an hour, and their sum times 20 m.
    assert workspace.sql("SELECT valid_hours, available_kwh FROM rankings").row(0) == (
        pytest.approx((8768, 3309), rel=1e-3)
    )


def test_planted_faults_are_found_and_real_hours_kept():
    """One turn of the benchmark, with another seed than that of the table in docs/quality.md."""
    assert faults.meets_targets(faults.measure(faults.public_logs(), turns=1, seed=7))


def test_the_two_pump_lists():
    def load(**entry):
        return load_catalogues(validate_settings({"catalogues": [entry]}), REAL / "pumps")

    (report,) = load(file="schneider_ksb_60hz.csv").reports
    checks = pl.read_csv(REAL / "pumps" / "schneider_ksb_60hz.csv")["power_check"]  # the list's own
    disagreeing = {f"line {i + 2}" for i, check in enumerate(checks) if abs(check - 1) > 0.105}
    assert disagreeing <= {row.split(" (")[0] for row in report.refused_rows}
    assert report.rows_read > 50
    with pytest.raises(UsageError, match="gives no speed"):
        load(file="higra_curves.csv")
    assert len(load(file="higra_curves.csv", speed_rpm=1750).machines) == 42
