import pytest

from pipeline.readers.logs.log_words import signal_of
from pipeline.readers.tables.headings import heading
from schemas.units import parse_unit


# From the units' definitions, with g = 9.81 and 1000 kg/m³.
@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("l/s", 1), ("L/min", 1 / 60), ("m³/h", 1 / 3.6), ("mc/h", 1 / 3.6), ("m3 s-1", 1000),
        ("Ml/d", 11.574074), ("m^3/day", 0.011574074), ("gpm", 0.0630902), ("igpm", 0.0757682),
        ("MGD", 43.812636), ("UK mgd", 52.616782), ("cfs", 28.316847), ("bar", 10.193680),
        ("kPa", 0.1019368), ("psi", 0.7028295), ("ft", 0.3048), ("m.c.a.", 1), ("mWS", 1),
        ("kgf/cm²", 9.996585), ("MPa", 101.9368), ("hp", 0.7457),
        ("m³/15min", 1 / 0.9), ("litres per 5 minutes", 1 / 300), ("cms", 1000), ("litre/s", 1),
        ("imperial MGD", 52.616782), ("Imp. gallons/min", 0.0757682), ("cubic metres/h", 1 / 3.6),
    ],
)  # fmt: skip
def test_sizes(text, size):
    assert parse_unit(text).factor == pytest.approx(size, rel=1e-5)


@pytest.mark.parametrize("text", ["gal/min", "ml/s", "m/s", "cm/s", "m3", "litres", "", "units"])
def test_what_is_open_is_no_unit(text):
    assert parse_unit(text) is None


@pytest.mark.parametrize(
    ("text", "signal", "unit"),
    [
        ("flow_l_min", "flow", "L/min"),
        ("INLET FLOW (L/S)", "flow", "L/s"),
        ("Durchfluss in m³/h", "flow", "m3/h"),
        ("Débit [m3/h]", "flow", "m3/h"),
        ("Vazão (L/s)", "flow", "L/s"),
        ("Caudal l/s", "flow", "L/s"),
        ("Vordruck [bar]", "upstream", "bar"),
        ("Pression amont (bar)", "upstream", "bar"),
        ("Presión aguas arriba (mca)", "upstream", "m"),
        ("PressureInBar", "upstream", "bar"),
        ("U/S Pressure (m)", "upstream", "m"),
        ("D/S Pressure (m)", "downstream", "m"),
        ("Pressão jusante (mca)", "downstream", "m"),
        ("Pressione a valle [bar]", "downstream", "bar"),
        ("Hinterdruck [bar(g)]", "downstream", "bar"),
        ("head_drop_m", "head_drop", "m"),
        ("Δp [kPa]", "head_drop", "kPa"),
        ("Perte de charge (m)", "head_drop", "m"),
        ("Flow (gpm, imperial)", "flow", "UK gal/min"),
        ("Flow (cm/s)", "flow", None),
        ("Flow (litres)", "flow", "L"),
        ("Meter reading (m3)", "flow", "m3"),
        ("Reverse total (m3)", None, "m3"),
        ("Total chlorine (mg/l)", None, None),
        ("Flow meter", "flow", None),
        ("Pressure in bar", None, "bar"),
        ("Pressure (bar)", None, "bar"),
        ("Outlet setpoint (m)", None, "m"),
        ("Flow max (L/s)", None, "L/s"),
        ("Upstream tank level (m)", None, "m"),
    ],
)
def test_headers(text, signal, unit):
    title = heading(text)
    assert (signal_of(title), title.unit and title.unit.name) == (signal, unit)
