"""Small synthetic EPANET models whose answers can be worked out by hand."""

import numpy as np

DEMAND = np.array([0.4, 0.4, 0.7, 1.3, 1.2, 1.0, 1.1, 1.0, 1.2, 1.6, 1.3, 0.8])
"""Factors for two hours each; their mean is 1."""
FLOW_UNITS_L_S = {
    "LPS": 1.0, "LPM": 1 / 60, "MLD": 1e6 / 86400, "CMH": 1 / 3.6, "CMD": 1 / 86.4, "CMS": 1e3,
    "CFS": 28.316846592, "GPM": 3.785411784 / 60, "MGD": 3.785411784e6 / 86400,
    "IMGD": 4.54609e6 / 86400, "AFD": 1233481.83754752 / 86400,
}  # fmt: skip
US_UNITS = ("CFS", "GPM", "MGD", "IMGD", "AFD")
PER_METRE = {
    "METERS": 1,
    "FEET": 1 / 0.3048,
    "PSI": 0.4333 / 0.3048,
    "KPA": 9.8018,
    "BAR": 0.098018,
}
"""As EPANET converts a pressure."""
DAY_KWH = 9.81e-3 * 20 * 50 * 24
"""Of `town()`: a mean of 20 L/s falls from a head of 100 m to one of 10 + 40 m."""


def town(flow=20.0, valves=("V1",), hours=24, units="LPS", pressure=None, more=""):
    """A reservoir feeds a zone through each PRV, by a main too wide to lose any head."""
    is_us = units in US_UNITS
    length, bore = (1 / 0.3048, 1 / 25.4) if is_us else (1, 1)
    pressure = pressure or ("PSI" if is_us else "METERS")
    demand, setting = flow / FLOW_UNITS_L_S[units], 40 * PER_METRE[pressure]
    zones = "\n".join(f"Z{n} {10 * length} {demand} DAY" for n in range(len(valves)))
    prvs = "\n".join(f"{v} IN Z{n} {300 * bore} PRV {setting} 0" for n, v in enumerate(valves))
    return f"""[TITLE]
Synthetic
[JUNCTIONS]
IN {12 * length} 0
{zones}
[RESERVOIRS]
R {100 * length}
[PIPES]
MAIN R IN {length} {2000 * bore} 130 0 Open
[VALVES]
{prvs}
[PATTERNS]
DAY {" ".join(map(str, DEMAND))}
[TIMES]
Duration {hours}
Hydraulic Timestep 1:00
Pattern Timestep 2:00
[OPTIONS]
Units {units}
Pressure {pressure}
{more}
[END]
"""


def tank(valve="INLET IN OUT 300 FCV 50 0", more=""):
    """A valve fills a tank of 100 m² by 4 m, from a reservoir 60 m above the tank's floor."""
    return f"""[JUNCTIONS]
IN 0 0
OUT 0 0
[RESERVOIRS]
R 60
[TANKS]
T 0 1 0 5 {(400 / np.pi) ** 0.5} 0
[PIPES]
MAIN R IN 1 2000 130 0 Open
FILL OUT T 1 2000 130 0 Open
[VALVES]
{valve}
[TIMES]
Duration 24
Hydraulic Timestep 1:00
[OPTIONS]
Units LPS
{more}
[END]
"""
