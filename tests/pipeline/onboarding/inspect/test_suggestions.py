import pytest

from tests.pipeline.onboarding.discover.fleets import long, valve, wide
from tests.support import put

LOG = [valve(0, days=1)]


@pytest.mark.parametrize("name", ["01-flow.csv", "meters.csv"])
@pytest.mark.parametrize("form", [wide, lambda *args: long(*args, "bwfl_id", "mean")])
def test_a_meter_called_inlet_is_not_suggested_as_a_pressure(cli, tmp_path, name, form):
    path = put(tmp_path / name, form(LOG, [{"q": "Stoke Lane PRV", "less": "inlet_2296"}]))
    done = cli("inspect", path, "-w", tmp_path)
    assert 'upstream = { tag = "inlet_2296"' not in done.out + done.err
    assert "patrank discover" in done.out
    assert ("Columns here" if form is wide else "Tags here") in done.out


@pytest.mark.parametrize("header", ["Power [kW]", "Speed (rpm)", "Opening [%]"])
def test_a_column_of_another_quantity_is_listed_with_its_range(cli, tmp_path, header):
    path = put(tmp_path / "a.csv", wide(LOG, [{"q": "Flow [L/s]", "position": header}]))
    row = cli("inspect", path, "-w", tmp_path, "--format", "csv").rows[1]
    assert (row["tag"], float(row["max"])) == (header, LOG[0]["position"].max())


def test_an_inlet_beside_its_outlet_is_suggested(cli, tmp_path):
    names = {"u": "North (inlet)", "d": "North (outlet)", "setpoint": "North outlet setpoint"}
    printed = cli("inspect", put(tmp_path / "a.csv", long(LOG, [names])), "-w", tmp_path).out
    assert 'upstream = { tag = "North (inlet)"' in printed
    assert 'downstream = { tag = "North (outlet)"' in printed


@pytest.mark.parametrize(
    ("tag", "unit"),
    [("PRV1_FT", None), ("V1_P_A", None), ("Q.F_CV", None), ("INLET_FT", "ft"), ("TDH FT", "ft")],
)
def test_an_instruments_code_is_not_shown_as_a_unit(cli, tmp_path, tag, unit):
    path = put(tmp_path / "a.csv", wide(LOG, [{"q": tag}]))
    assert cli("inspect", path, "-w", tmp_path, "--format", "csv").rows[0]["unit"] == (unit or "")
