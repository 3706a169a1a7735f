import gzip

import polars as pl
import pytest

from pipeline.readers.catalogues.catalogue_files import load_catalogues
from schemas.errors import UsageError
from schemas.settings_validation import validate_settings
from tests.support import CATALOGUE, put

TEXT = CATALOGUE.read_text()


def load(tmp_path, content, name="pumps.csv", **entry):
    put(tmp_path / name, content)
    loaded = load_catalogues(validate_settings({"catalogues": [{"file": name, **entry}]}), tmp_path)
    return {machine.pat_id: machine for machine in loaded.machines}, loaded.reports[0]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("n12,1450,43.5,13.5,7.0,1450,47.2,15.8,7.7", "105%, above 100%"),  # Manservigi's #12
        ("n13,1450,41.6,12.9,2.7,1450,48.5,18.0,5.1", "195%, above 100%"),  # and #13, as printed
        ("neg,1450,-3,12,2,,,,", "pump_flow_l_s is -3"),
        ("zero,0,20,12,4,,,,", "pump_speed_rpm is 0"),
        ("m06,1450,20,12,4,,,,", "repeated"),
        (",1450,20,12,4,,,,", "no pat_id"),
        ("text,1450,about 20,12,4,,,,", "not a number"),
        ("half,1450,20,12,,,,,", "power or efficiency"),
        ("slow,,20,12,4,,,,", "speed is missing"),
        ("shifted,1450,20,5,12,4,,,,,9", "more fields"),
    ],
)
def test_an_impossible_row_is_refused_alone(tmp_path, row, cause):
    machines, report = load(tmp_path, TEXT + row)
    assert len(machines) == 7
    assert machines["m06"].pump.flow_l_s == 23.6
    (refusal,) = report.refused_rows
    assert refusal.startswith("line 9")
    assert cause in refusal


@pytest.mark.parametrize(
    "content",
    [
        "Listino\n\nCodice;Giri pompa [rpm];Portata pompa [m³/h];Prevalenza pompa "
        "[m];Rendimento pompa [%]\nA;1.450;108,0;20;75,0\nTotale;;108;;\n".encode("cp1252"),
        "ID\tPump speed\tPump flow\tPump head\tPump power\n\trpm\tgpm\tft\thp\n"
        "A\t1450\t475.5097\t65.6168\t10.52434\n".encode("utf-16"),
        gzip.compress(
            b"pat_id,pump_speed_rpm,pump_flow_m3_s,pump_head_bar,pump_efficiency\nA,1450,0.03,1.962,75%\n"
        ),
        "Modell;Drehzahl [1/min];Förderstrom [l/s];Förderhöhe [m];Wirkungsgrad\n"
        "A;1450;30;20;0,75\n",
    ],
    ids=["italian", "us", "gzip", "german"],
)
def test_other_languages_and_units_give_the_same_pump(tmp_path, content):
    machines, report = load(tmp_path, content)
    assert not report.problems
    assert list(machines) == ["A"]
    assert (*machines["A"].pump, machines["A"].pump_efficiency) == pytest.approx(
        (30, 20, 1450, 0.75), rel=1e-5
    )


def test_workbooks_and_parquet(tmp_path):
    plain, _ = load(tmp_path, TEXT)
    for name, write in (("c.xlsx", "write_excel"), ("c.parquet", "write_parquet")):
        getattr(pl.read_csv(CATALOGUE), write)(tmp_path / name)
        machines, _ = load(tmp_path, (tmp_path / name).read_bytes(), name)
        assert {k: m.turbine for k, m in machines.items()} == {
            k: m.turbine for k, m in plain.items()
        }


def test_turbine_data_alone_and_a_quoted_price(tmp_path):
    machines, _ = load(
        tmp_path,
        "pat_id,turbine_speed_rpm,turbine_flow_l_s,turbine_head_m,turbine_power_kw,price_eur\n"
        'T,1520,30,20,4.4,"€ 4,500"\n',
    )
    assert (machines["T"].bep_source, machines["T"].price, machines["T"].pole_pairs) == (
        "measured",
        4500,
        2,
    )


def test_prices_and_vendors_short_headers(tmp_path):
    rows = "Typ,RPM,Flow (gpm),TDH (ft),BHP,{}\nA,1450,475,65,10.5,{}\nB,1450,475,65,10.5,POA\n"
    machines, _ = load(tmp_path, rows.format("Price (k€)", 4.2))
    assert (machines["A"].price, machines["B"].price) == (4200, None)
    assert machines["A"].pump_power_kw == pytest.approx(7.83, abs=0.01)
    assert "not credible" in load(tmp_path, rows.format("Price", "€ 4.200"))[1].refused_rows[0]


def test_what_is_missing_is_named(tmp_path):
    with pytest.raises(UsageError, match="'pump_flow' has no unit"):
        load(tmp_path, TEXT.replace("pump_flow_l_s", "pump_flow"))
    points = "model,Q_m3h,H_m,eta_pct\n" + "".join(
        f"A,{q},{40 - q / 10},{80 - (q - 100) ** 2 / 200}\n" for q in range(40, 170, 20)
    )
    with pytest.raises(UsageError, match="gives no speed"):
        load(tmp_path, points)
    machines, report = load(tmp_path, points, speed_rpm=1450)
    assert machines["A"].pump == pytest.approx((100 / 3.6, 30, 1450))
    assert "read as pump mode" in report.warnings[0]


def test_curves_in_a_second_file(tmp_path):
    rows = "".join(f"m06,{q},{0.01 * q * q + 8},{0.005 * q * q - 0.8}\n" for q in range(20, 50, 5))
    put(tmp_path / "curves.csv", "pat_id,turbine_flow_l_s,turbine_head_m,turbine_power_kw\n" + rows)
    machines, _ = load(tmp_path, TEXT, curves="curves.csv")
    row = machines["m06"].row()
    assert (row["curve_model"], row["turbine_flow_l_s"]) == ("fitted", 32.5)
    assert (row["min_flow_l_s"], row["max_flow_l_s"]) == pytest.approx((20, 45))
    assert machines["m06"].curves.h(40 / 32.5) * 18.6 == pytest.approx(24)
    assert machines["m05"].curves.name == "fontanella"
