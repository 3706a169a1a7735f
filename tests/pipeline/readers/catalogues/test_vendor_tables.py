"""Tables as vendors print them. All are synthetic; data/catalogues holds one for each fault."""

import pytest

from pipeline.readers.catalogues.catalogue_files import load_catalogues
from schemas.settings_validation import validate_settings
from tests.support import DATA, put

CASES = DATA / "catalogues"
HEADER, ROW = "Model,Speed (rpm),Flow (m3/h),Head (m),Efficiency (%)", "A,1450,75,10,78"
CONTROL = pytest.approx((30.0, 17.3), abs=0.05)
"""Yang's ratios at 78%, then 1520/1450 by the affinity laws: 20.83 × 1.376 × 1.048 L/s."""


class Loaded:
    def __init__(self, path, settings=(), **entry):
        catalogues = [{"file": path.name, "mode": "pump", **entry}]
        given = validate_settings({"catalogues": catalogues, **dict(settings)})
        loaded = load_catalogues(given, path.parent, allow_none=True)
        self.machines, (self.report,) = loaded.user_machines, loaded.reports
        self.warnings, self.problems = map("\n".join, (self.report.warnings, self.report.problems))

    @property
    def one(self):
        assert len(self.machines) == 1, self.problems
        return self.machines[0]


def case(name):
    return Loaded(CASES / f"{name}.csv")


@pytest.fixture
def table(tmp_path):
    def load(*lines, **options):
        return Loaded(put(tmp_path / "pumps.csv", "\n".join(lines) + "\n"), **options)

    return load


@pytest.fixture
def beside(table):
    """The control, with further columns."""
    return lambda header, cells, **more: table(f"{HEADER},{header}", f"{ROW},{cells}", **more)


def test_the_control_loads_in_silence():
    control = case("control")
    assert (control.one.turbine[:2], control.warnings) == (CONTROL, "")


def test_a_pumps_limits_do_not_bind_the_turbine(beside):
    assert case("pump_limits_as_turbine_limits").one.flow_range == (0.5, 1.4)
    for header in ("Max flow (m3/h)", "Qmax [m³/h]", "Portata massima (m3/h)", "Min. flow (m3/h)"):
        loaded = beside(header, 90)
        assert loaded.one.flow_range == (0.5, 1.4)
        assert f"'{header}' is not used: it reads as a limit of the pump" in loaded.warnings
    for header in ("Turbine max flow (l/s)", "max_flow_l_s"):
        assert beside(header, 36).one.row()["max_flow_l_s"] == pytest.approx(36)
    assert "below its best flow" in beside("max_flow_l_s", 25).warnings


@pytest.mark.parametrize(
    "header",
    [
        "shipping_cost", "Freight price", "Installation cost (EUR)", "Price per kW", "Quote no.",
        "Versandkosten", "Lifecycle cost", "Spare parts price", "Costo trasporto", "Weight (kg)",
        "NPSHr (m)", "Shut-off head (m)", "Hmax (m)", "Motor efficiency (%)", "Suction head (m)",
        "Specific speed (rpm)", "Discharge (mm)", "Efficiency at max flow (%)",
        "Motorleistung (kW)",
    ],
)  # fmt: skip
def test_a_column_of_something_else_is_named_and_changes_nothing(beside, header):
    loaded = beside(f"{header},Price", "350,14000")
    assert (loaded.one.price, loaded.one.turbine[:2]) == (14000, CONTROL)
    assert f"'{header}'" in loaded.warnings
    assert beside(header, 350).one.price is None
    assert beside(header, 350, ignore_columns=[header]).warnings == ""


def test_the_shipping_cost_is_not_the_quote():
    assert case("two_price_columns").one.price == 14000


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("List price,Net price", "5000,4200"),
        ("Pump price,Motor price", "3000,1200"),
        ("Price excl. VAT,Price incl. VAT", "4200,5040"),
        ("Stages,No. of stages", "1,2"),
        ("Price,Eta", "4200,70"),
        ("Price,Q (l/s)", "4200,30"),
    ],
)
def test_rival_columns_are_refused_and_the_advice_works(beside, headers, cells):
    second = headers.split(",")[1]
    asked = beside(headers, cells)
    assert not asked.machines
    assert f'ignore_columns = ["{second}"]' in asked.problems
    assert beside(headers, cells, ignore_columns=second).one.turbine[:2] == CONTROL


def test_one_figure_in_two_units_is_no_rivalry(beside):
    assert beside("Flow (l/s)", 20.8).one.turbine[:2] == CONTROL


@pytest.mark.parametrize(
    ("headers", "cells", "price", "currency"),
    [
        ("Price", "4200", 4200, "GBP"),
        ("price_usd", "4200", 4200, "USD"),
        ("Price (k€)", "4.2", 4200, "EUR"),
        ("Preis [TEUR]", "4.2", 4200, "EUR"),
        ("Price ($000)", "4.2", 4200, "$"),
        ("Price", "CHF 4'200.-", 4200, "CHF"),
        ("Price", '"R$ 4.200,50"', 4200.5, "BRL"),
        ("Price (CAD)", "$4200", 4200, "CAD"),
        ("Price incl. delivery,Currency", "4200,eur", 4200, "EUR"),
        ("Prezzo IVA esclusa,Valuta", "4200,€", 4200, "EUR"),
        ("Unit cost,Price currency", "4200,", 4200, "GBP"),
        ("Price (USD)", "on request", None, None),
    ],
)
def test_a_quote_keeps_its_currency(beside, headers, cells, price, currency):
    loaded = beside(headers, cells, settings={"economics": {"currency": "£"}})
    assert (loaded.one.price, loaded.one.price_currency) == (price, currency)
    assert (f"quoted in {currency}" in loaded.warnings) == (currency not in ("GBP", None))


def test_currencies_that_disagree(beside):
    assert "in EUR and in USD" in beside("Price (EUR)", "USD 4200").problems
    assert "not a number" in beside("Price", "120 kEUR").problems
    abroad = {"sites": {"b": {"economics": {"currency": "USD"}}}}
    assert beside("Price", "$4200", settings=abroad).warnings == ""
    assert "taken as EUR" in beside("Price", "4200", settings=abroad).warnings


def test_heads_per_stage_are_added_up(table):
    assert [m.pump.head_m for m in case("head_per_stage").machines] == [14, 42, 84]
    for head in ("H (m/stage)", "head_m_per_stage", "Stage head (m)", "Prevalenza per stadio [m]"):
        header = f"Model,rpm,Number of stages,Q (l/s),{head},Shaft power per stage (kW)"
        machine = table(header, "V,2900,4,10,15,1.962").one  # 9.81 × 0.01 × 15 / 0.75
        assert (machine.pump.head_m, machine.pump_efficiency) == pytest.approx((60, 0.75))
    assert "Add one: stages" in table(HEADER.replace("Head", "Head per stage"), ROW).problems
    unsaid = table(f"{HEADER},Stages", f"{ROW},1", f"{ROW},3")
    assert (unsaid.one.stages, "'per stage'" in unsaid.problems) == (1, True)


@pytest.mark.parametrize("model", ["yang", "stefanizzi"])
def test_a_stack_of_stages_is_so_many_times_one_stage(model):
    loaded = Loaded(CASES / "multistage_efficiency.csv", {"machines": {"bep_model": model}})
    one, *stacks = loaded.machines
    assert sorted(machine.stages for machine in stacks) == [3, 6, 10]
    for stack in stacks:
        assert stack.turbine == pytest.approx(one.turbine.scaled(1, stack.stages))
        assert stack.turbine_efficiency == pytest.approx(one.turbine_efficiency)
        assert stack.row()["specific_speed_rpm"] == pytest.approx(one.turbine.specific_speed)


def test_motor_sizes_are_not_shaft_power(table):
    assert "standard motor sizes" in case("motor_rating_as_shaft_power").problems
    beside_efficiency = case("motor_rating_beside_efficiency")
    assert [m.pump_efficiency for m in beside_efficiency.machines] == pytest.approx(
        [0.78, 0.79, 0.80]
    )
    assert "standard motor sizes" in beside_efficiency.warnings
    header = HEADER.replace("Efficiency (%)", "{}")
    for power, cells in (("HP", "5"), ("kW,HP", "4,5.5"), ("P2 (kW)", "3"), ("Motor (kW)", "3.3")):
        assert "motor's size" in table(header.format(power), f"A,1450,75,10,{cells}").problems
    some = (f"P{kw},1450,75,10,{kw}" for kw in (3, 3.3, 4, 4.4, 5.5))
    assert "standard motor sizes" in table(header.format("Power (kW)"), *some).problems
    for power, cell in (("Shaft power (kW)", 3), ("pump_power_kw", 3), ("Power (kW)", 2.62)):
        machine = table(header.format(power), f"A,1450,75,10,{cell}").one
        assert machine.pump_power_kw == pytest.approx(cell)


def test_electrical_figures_are_not_the_shafts(table, beside):
    assert "electrical input" in case("input_power_as_shaft").problems
    assert "electrical input" in beside("Leistungsaufnahme (kW)", 3.08).warnings
    assert "motor's losses" in table(HEADER.replace("Eff", "Overall eff"), ROW).problems


def test_a_duty_point_is_not_silently_the_bep(table):
    duty = case("rated_duty_beside_bep")
    assert ("not the BEP that 'BEP (m3/h)' gives" in duty.warnings, duty.one.outside_validity) == (
        True,
        True,
    )
    rated = case("rated_flow_header")
    assert (rated.one.turbine[:2], "may not be" in rated.warnings) == (CONTROL, True)
    both = table(
        "Model,rpm,Rated Q (m3/h),Rated H (m),Eff (%),Qopt (m3/h),Head at BEP (m),Max eff (%)",
        "A,1450,50,11.6,68,75,10,78",
    )
    assert both.one.turbine[:2] == CONTROL


def test_a_best_efficiency_is_not_paired_with_another_points_flow(table):
    header = "Model,Giri/min,Q (m3/h),H (m),Eff (%),Max eff (%)"
    duty = table(header, "A,1450,50,11.6,68,78")
    assert (duty.one.pump_efficiency, "is a duty point" in duty.warnings) == (0.68, True)
    curve = table(header, "A,1450,50,11,68,78", "A,1450,75,10,78,78", "A,1450,100,8,68,78")
    assert (curve.one.turbine[:2], curve.warnings) == (CONTROL, "")


def test_a_runaway_speed_is_not_the_speed(beside):
    loaded = beside("Runaway speed (rpm)", 2400)
    assert (loaded.one.pump.speed_rpm, loaded.warnings) == (1450, "")
    assert "runaway speed 2400 rpm" in loaded.one.notes


def test_the_poor_pump_is_flagged():
    assert case("poor_pump_same_turbine").warnings.startswith("'poor_66': its predicted")


@pytest.mark.parametrize(
    "lines",
    [
        (CASES / "wide_qh_table.csv").read_text().splitlines(),
        ["Series X,50 Hz", "Model,kW,0,30,60", "A,3,12.5,12,11"],
        ["Type,rpm,H at 30 m3/h (m),H at 45 m3/h (m),H at 60 m3/h (m)", "A,1450,12,11.8,11"],
        ["Model,rpm,Q1,H1,Q2,H2,Q3,H3", "A,1450,30,12,45,11.8,60,11"],
    ],
)
def test_curves_across_the_columns_are_recognised(table, lines):
    loaded = table(*lines)
    assert ("across the columns" in loaded.problems, loaded.report.has_machine_rows) == (True, True)


def test_inspect_gives_the_catalogues_refusal(cli, tmp_path, table):
    done = cli("inspect", CASES / "max_flow_max_head.csv", "-w", tmp_path)
    assert "maxima are not a best point" in " ".join((done.out + done.err).split())
    assert not table("When,Flow (l/s),Head (m)", "x,1,2", "y,2,3").report.has_machine_rows


@pytest.mark.parametrize("name", ["A", ""])
def test_test_points_beneath_a_machines_row(table, name):
    points = [f"{name},,,,,{q},{0.01 * q * q + 8},{0.005 * q * q - 0.8}" for q in range(20, 50, 5)]
    loaded = table(
        "pat_id,pump_speed_rpm,pump_flow_l_s,pump_head_m,pump_efficiency,"
        "turbine_flow_l_s,turbine_head_m,turbine_power_kw",
        "A,1450,22,11,0.78,,,",
        *points,
        "B,1450,25,12,0.78,,,",
    )
    tested, predicted = loaded.machines
    assert (loaded.problems, loaded.warnings, predicted.bep_source) == ("", "", "predicted")
    assert (tested.curves.name, tested.pump.flow_l_s) == ("fitted", 22)
    assert tested.curves.h(40 / tested.turbine.flow_l_s) * tested.turbine.head_m == pytest.approx(
        24
    )
