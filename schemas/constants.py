"""Physical constants and the names of the public contract."""

GRAVITY_M_S2 = 9.81
DENSITY_KG_M3 = 1000.0
HOURS_PER_YEAR = 8766.0
KW_PER_L_S_M = DENSITY_KG_M3 * GRAVITY_M_S2 * 1e-6
"""The hydraulic power of 1 L/s that falls 1 m."""

MS_PER_MINUTE = 60_000
MS_PER_HOUR = 60 * MS_PER_MINUTE
MS_PER_DAY = 24 * MS_PER_HOUR

MAX_MACHINES_PER_SITE = 8

FORMULA_START = r"^(\s*[=+\-@]|[\t\r])"
"""Text that starts like this gets an apostrophe in CSV, or a spreadsheet would run it."""

CRITERIA = {
    "npv": "rank",
    "energy": "rank_energy",
    "lcoe": "rank_lcoe",
    "payback": "rank_payback",
    "break_even": "break_even_price_per_mwh",
}
"""Each ranking criterion, with the column of `rankings` that is lowest for the best option."""

PAYS_FROM, NO_BELOW = 0.8, 0.2
"""The probabilities of a positive NPV that separate the three verdicts."""
IMPLAUSIBLE_RATIO = 1.3
"""No error of our model explains more metered energy than this, over the expected."""
