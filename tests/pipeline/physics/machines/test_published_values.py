"""Figures that the papers print. docs/validation.md says where and why we depart from them."""

import numpy as np
import pytest

from benchmarks import bep_models
from pipeline.economics import cashflow, costs
from pipeline.economics.appraisal import financial_figures, yearly
from pipeline.economics.hardware import Hardware
from pipeline.economics.investment import investment
from pipeline.physics import sums
from pipeline.physics.machines import bep
from pipeline.physics.machines.bep import Duty
from pipeline.physics.machines.completion import resolve
from pipeline.physics.machines.curves import FAMILIES
from pipeline.physics.machines.machine import Mode, Spec
from pipeline.physics.options import build_options
from pipeline.ranking.sizing import demand
from pipeline.ranking.sizing.pat_id import target_pump
from pipeline.readers.catalogues.catalogue_files import PUBLISHED, load_catalogues
from schemas.model_settings import Economics
from schemas.settings import Settings
from tests.support import ROOT

BUILT_IN = {m.pat_id: m for m in load_catalogues(Settings(), PUBLISHED.parent).machines}


def appraised(machine, regulation="hydraulic", shaft_kwh=10_000.0, valve_mm=None, **economics):
    totals = np.zeros((1, len(sums.NAMES)))
    totals[0, sums.SHAFT] = shaft_kwh
    hardware = Hardware.of([machine], build_options([machine], [regulation]))
    terms = Economics(**economics)
    gains = yearly(
        shaft_kwh * hardware.electric_share(terms)[:, None], np.zeros((1, 1)), 8766, terms
    )
    figures = financial_figures(
        investment(hardware, totals, terms, 0, valve_mm).capex, gains, terms
    )
    return {name: values[0] for name, values in figures.items()}


@pytest.mark.parametrize(
    ("site", "printed", "recomputed"),
    [
        ((636, 80), (419, 44.4), (419.1, 44.44)),
        ((626, 80), (410, 44.3), (410.9, 44.27)),
        ((238, 17), (170, 10.7), (171.0, 10.70)),
    ],
)
def test_balacco_table_5(site, printed, recomputed):
    pump = target_pump(Duty(site[0] / 3.6, site[1], 1520), 1450)
    assert (pump.flow_l_s * 3.6, pump.head_m) == pytest.approx(recomputed, rel=5e-4)
    assert (pump.flow_l_s * 3.6, pump.head_m) == pytest.approx(printed, rel=7e-3)


def test_balacco_eq_17_and_table_2():
    populations = (4000, 8000, 50_000, 70_000, 200_000)
    assert [demand.demand_per_head_l_d(p) for p in populations] == [260, 280, 300, 320, 340]
    assert demand.mean_flow_l_s(50_000) * 3.6 == pytest.approx(625)


@pytest.mark.parametrize(
    ("pat_id", "table_5"),
    [
        ("ksb_etanorm_100_400", (75.0659, 79.03889, 40.6951, 0.6992)),
        ("caprari_mec_mr80_3_2a", (30.9395, 55.91328, 11.5367, 0.6798)),
        ("lowara_92sv2g150t", (28.6611, 42.19448, 7.9155, 0.6672)),
        ("caprari_e18s64_1a", (141.0412, 19.89140, 17.5225, 0.6367)),
    ],
)
def test_fontanella_table_5(pat_id, table_5):
    known = BUILT_IN[pat_id]
    pump = Mode(known.pump.speed_rpm, known.pump.flow_l_s, known.pump.head_m, known.pump_power_kw)
    models = Settings().machines.model_copy(
        update={"bep_model": "fontanella", "efficiency_model": "fontanella"}
    )
    m = resolve(Spec(pat_id, pump, Mode(known.turbine.speed_rpm)), models)
    assert (*m.turbine[:2], m.turbine_power_kw, m.turbine_efficiency) == pytest.approx(
        table_5, rel=1e-4
    )


def test_manservigi_costs_in_the_text():
    for pat_id, cost in (("manservigi_01", 3723), ("manservigi_16", 7365)):
        m = BUILT_IN[pat_id]
        listed = costs.manservigi_machine(m.pump_power_kw, m.turbine_power_kw / 0.8, m.pole_pairs)
        assert listed == pytest.approx(cost, abs=0.5)
    as_printed = costs.manservigi_machine(7.0, 7.7 / 0.8, 2)  # #12, before its power is corrected
    assert 1.3 * as_printed + costs.manservigi_valve(100) == pytest.approx(9992, abs=0.5)
    assert appraised(BUILT_IN["manservigi_12"], valve_mm=100)["capex"] == pytest.approx(
        10_000, rel=0.02
    )
    assert costs.manservigi_valve([100, 400]) == pytest.approx([2667, 16_172], abs=1)


def test_manservigi_table_2_ratio_of_lcoe_to_payback():
    figures = appraised(BUILT_IN["manservigi_06"])
    ratio = figures["lcoe_per_mwh"] / figures["payback_years"]
    assert ratio == pytest.approx(45.8, abs=0.05)
    for lcoe, payback in ((182, 4.1), (85, 1.9), (74, 1.6), (180, 4.0), (269, 6.0)):
        assert ratio == pytest.approx(lcoe / payback, rel=0.04)


def test_pugliese_payback_grows_with_lifetime():
    ten, twenty, thirty = (
        appraised(BUILT_IN["manservigi_06"], cost_model="pugliese", lifetime_years=years)[
            "payback_years"
        ]
        for years in (10, 20, 30)
    )
    assert (twenty / ten, thirty / ten) == pytest.approx((1.11, 1.22), abs=0.005)


@pytest.mark.parametrize(
    ("flow", "head", "payback", "npv", "total"),
    [
        (45.1, 32.0, 4.50, 13_927, 19_450),
        (38.9, 51.5, 2.02, 58_581, 20_750),
        (50.8, 128.0, 2.50, 76_728, 36_730),
    ],
)
def test_pugliese_table_2_follows_from_the_pump_mode_bep(flow, head, payback, npv, total):
    assert npv / (cashflow.discount_factors(0.05, 10)[1:].sum() / payback - 1) == pytest.approx(
        total, rel=1e-3
    )
    machine = resolve(
        Spec("as printed", turbine=Mode(2900, flow, head, efficiency=0.8)), Settings().machines
    )
    assert appraised(machine, cost_model="pugliese")["capex"] == pytest.approx(total, rel=0.005)


def test_the_errors_of_the_bep_models_are_those_in_the_docs():
    errors = bep_models.errors()
    assert len(bep_models.measured_pairs()) == 18
    assert bep_models.table() in (ROOT / "docs" / "validation.md").read_text()
    spread = Settings().uncertainty
    used = (spread.predicted_flow_sd, spread.predicted_head_sd, spread.predicted_efficiency_sd)
    measured = [
        errors[key][1] for key in (("yang", "flow"), ("yang", "head"), ("novara", "efficiency"))
    ]
    assert measured == pytest.approx(used, abs=0.005)


@pytest.mark.parametrize(
    ("name", "head", "power"),
    [  # the printed equations at x = 1.2, by hand
        ("fontanella", 1.337832, 1.596856),
        ("fontanella_submersible", 1.424084, 1.624745),
        ("perez_sanchez", 1.329840, 1.542576),
        ("derakhshan", 1.355992, 1.539070),
        ("pugliese", 1.355992, 1.534752),
    ],
)
def test_curve_families(name, head, power):
    assert (FAMILIES[name].h(1.2), FAMILIES[name].p(1.2)) == pytest.approx((head, power), abs=1e-6)


@pytest.mark.parametrize("model", bep.TO_TURBINE)
def test_each_bep_model_inverts(model):
    pump = Duty(30, 20, 1450)
    assert bep.TO_PUMP[model](bep.TO_TURBINE[model](pump, 0.75), 0.75) == pytest.approx(pump)


def test_the_misprinted_machines_are_corrected_and_say_so():
    assert BUILT_IN["manservigi_12"].turbine_efficiency == pytest.approx(0.86, abs=1e-4)
    assert "105%" in BUILT_IN["manservigi_12"].notes[0]
    assert "195%" in BUILT_IN["manservigi_13"].notes[0]
    real = [m for m in BUILT_IN.values() if m.bep_source != "generic"]
    assert len(real) == 24
    assert all("doi:10." in m.source for m in real)
    assert BUILT_IN["caprari_e18s64_1a"].curves.name == "fontanella_submersible"
