"""What the dashboard calls each column and metric, and how it prints the numbers."""

ROUNDED, WHOLE, PERCENT, MINUTE = ",.3~r", ",d", ".0%", "%Y-%m-%d %H:%M"

_FIGURES = {
    "chance": ("Chance", PERCENT),
    "rated_kw": ("kW", ",.2~r"),
    "annual_mwh": ("MWh a year", ROUNDED),
    "total_mwh": ("MWh a year", ROUNDED),
    "annual_electric_kwh": ("kWh a year", ROUNDED),
    "annual_co2_t": ("CO₂ avoided, t a year", ROUNDED),
    "total_co2": ("t CO₂ a year", ROUNDED),
    "repaid_years": ("Payback, years (empty if never)", ".1f"),
    "scenario_sites": ("Sites that pay", WHOLE),
    "scenario_mwh": ("Their MWh a year", ROUNDED),
    "scenario_co2": ("Their CO₂ avoided, t a year", ROUNDED),
    "scenario_capex": ("Their investment", ROUNDED),
    "scenario_npv": ("Their expected NPV", ROUNDED),
    "base_sites_npv": ("Expected NPV of the sites that pay in the base case", ROUNDED),
    "capex": ("Investment", ROUNDED),
    "total_capex": ("Investment", ROUNDED),
    "expected_npv": ("Expected NPV", ROUNDED),
    "total_npv": ("Expected NPV", ROUNDED),
    "worth": ("Expected NPV", ROUNDED),
    "mean_price_per_mwh": ("Price per MWh", ",.4~r"),
    "break_even_price_per_mwh": ("Breaks even at", ROUNDED),
    "p10_npv": ("P10", ROUNDED),
    "p90_npv": ("P90", ROUNDED),
    "sites": ("Sites", WHOLE),
    "valid_days": ("Valid days", ROUNDED),
    "coverage": ("Coverage", ".1%"),
    "doubtful_energy_ratio": ("Energy in doubt", ".1%"),
    "energy_share": ("Share of the energy", PERCENT),
    "time_share": ("Share of the time", PERCENT),
    "available_kw": ("Available", ROUNDED),
    "electric_kw": ("Electricity", ROUNDED),
    "hours_left_out": ("Hours", ROUNDED),
    "turning_sites": ("Verdicts that doubtful readings could turn", WHOLE),
    "refused_files": ("Files refused", WHOLE),
    "run_id": ("Run", "d"),
    "files_read": ("Files read", WHOLE),
    "files_refused": ("Files refused", WHOLE),
    "sites_updated": ("Sites updated", WHOLE),
    "sites_failed": ("Sites failed", WHOLE),
    "plant_count": ("Plants", WHOLE),
    "alert_count": ("With an alert", WHOLE),
    "metered_count": ("Metered", WHOLE),
    "compared_days": ("Days compared", ROUNDED),
    "recent_ratio": ("Metered over expected, lately", PERCENT),
    "machine_flow_ratio": ("Share of the flow", PERCENT),
    "runaway_speed_rpm": ("Runaway speed, rpm", ROUNDED),
    "trip_surge_m": ("Surge of a trip, m", ",.2~r"),
    "stop_surge_m": ("Surge of a full stop, m", ",.2~r"),
    "min_outlet_head_m": ("Least outlet pressure, m", ROUNDED),
    "bypass_flow_l_s": ("Bypass must carry, L/s", ROUNDED),
    "starts_per_day": ("Starts a day", ".1f"),
}
_PLANT_SUMS = {
    "promised_kwh": ("Promised, kWh", ROUNDED),
    "water_gap_kwh": ("Water, kWh", ",.0f"),
    "downtime_gap_kwh": ("Downtime, kWh", ",.0f"),
    "efficiency_gap_kwh": ("Efficiency, kWh", ",.0f"),
    "metered_kwh": ("Metered, kWh", ROUNDED),
    "promised_revenue": ("Promised, money", ROUNDED),
    "metered_revenue": ("Earned", ROUNDED),
    "metered_co2_t": ("CO₂ avoided, t", ROUNDED),
}
_FIGURES |= _PLANT_SUMS | {f"total_{name}": label for name, label in _PLANT_SUMS.items()}
_TEXTS = {
    "site_group": "Group",
    "machine": "Option",
    "previous_machine": "Option before",
    "previous_verdict": "Verdict before",
    "next_step": "What it lacks, and what to find out first",
    "payback": "Payback, years",
    "sortable_payback": "Payback, years",
    "quote": "Quoted price",
    "paying_co2": "Their CO₂ avoided a year",
    "bep_source": "Turbine data",
    "run_start_utc": "Run began, UTC",
    "received_utc": "Received, UTC",
    "bar": "Site",
    "main_data": "Diameter and wave speed",
    "path": "File",
    "place": "No.",
    "paying_sites": "Sites that pay (chance 80% or more, not provisional)",
    "paying_energy": "Their electricity a year",
    "paying_capex": "Their investment",
    "paying_npv": "Their expected net present value",
    "site_name": "Site",
    "site_verdict": "Verdict",
    "site_energy": "Electricity, first year",
    "site_capex": "Investment",
    "site_npv": "Expected NPV",
    "site_payback": "Payback, with O&M",
    "ranked_sites": "Sites ranked",
    "trusted_sites": "Sites whose data has high trust",
}


def heading(name: str) -> str:
    """Returns the heading of a column or a metric."""
    name = name.removeprefix("option_")
    if name in _FIGURES:
        return _FIGURES[name][0]
    return _TEXTS.get(name, name.replace("_", " ").capitalize())


def number_format(name: str) -> str | None:
    """Returns the d3 format of a column or a metric, or None if it is not a number."""
    name = name.removeprefix("option_")
    return _FIGURES[name][1] if name in _FIGURES else None
