"""The meanings of the columns that only the table `operation` has, by their type and unit."""

from typing import Literal

OPERATION_MEANINGS: dict[tuple[Literal["text", "flag", "number"], str], dict[str, str]] = {
    ("text", ""): {
        "runaway_source": "Of the runaway speed: vendor, curves (the machine's own), "
        "default_curves (where its own give no sensible figure) or specific_speed (for a "
        "mixed-flow or axial machine)",
        "switching": "The flows at which each machine starts and stops, in words",
        "serious_cautions": "Those of the cautions that are also in decisions.cautions",
    },
    ("flag", ""): {
        "is_diameter_assumed": "Whether the site's settings lack the main's diameter",
        "is_wave_speed_assumed": "Whether the site's settings lack the wave speed",
    },
    ("number", "L/s"): {
        "top_machine_flow_l_s": "Highest flow through all machines together",
        "runaway_flow_l_s": "Through all machines together after a trip, under runaway_head_m",
        "min_runaway_flow_l_s": "The same by the lowest of the published curves",
        "max_runaway_flow_l_s": "The same by the highest of the published curves",
        "trip_flow_change_l_s": "The largest change that a trip makes in any step; a fall is "
        "negative",
        "max_trip_flow_change_l_s": "trip_flow_change_l_s by the worst of the published curves",
        "fire_flow_l_s": "As the site's settings give it",
        "bypass_flow_l_s": "What the bypass must carry: the peak, plus the fire flow if given",
        "start_flow_l_s": "The site's flow at which the first machine starts, with the dead band",
        "stop_flow_l_s": "The site's flow below which the last machine stops, at the usual drop",
    },
    ("number", "rpm"): {
        "runaway_speed_rpm": "After a trip, under runaway_head_m",
        "min_runaway_speed_rpm": "The same by the lowest of the published curves",
        "max_runaway_speed_rpm": "The same by the highest of the published curves",
    },
    ("number", "m"): {
        "runaway_head_m": "Each machine's share of the site's highest head drop",
        "trip_surge_m": "Joukowsky's head for trip_flow_change_l_s",
        "max_trip_surge_m": "Joukowsky's head for max_trip_flow_change_l_s",
        "stop_surge_m": "Joukowsky's head for a sudden stop of top_machine_flow_l_s",
        "max_inlet_head_m": "Highest inlet pressure while a machine runs; null if not known",
        "min_outlet_head_m": "Least outlet pressure while a machine runs; null if not known",
        "trip_inlet_head_m": "max_inlet_head_m plus trip_surge_m",
        "trip_outlet_head_m": "min_outlet_head_m less trip_surge_m; below zero is a vacuum",
        "stop_inlet_head_m": "max_inlet_head_m plus stop_surge_m",
        "stop_outlet_head_m": "min_outlet_head_m less stop_surge_m; below zero is a vacuum",
        "inlet_elevation_m": "Taken off the inlet's head to get its pressure; null if not known",
        "outlet_elevation_m": "Taken off the outlet's head to get its pressure; null if not known",
        "main_length_m": "As the site's settings give it",
        "main_rating_m": "The main's pressure rating, as a head",
    },
    ("number", "mm"): {"main_diameter_mm": "As the site's settings give it, or as assumed"},
    ("number", "m/s"): {"wave_speed_m_s": "As the site's settings give it, or as assumed"},
    ("number", "s"): {
        "closing_time_s": "The shortest that keeps the outlet above zero and the inlet within any "
        "rating; null without the main's length, the outlet pressure or a margin",
    },
    ("number", "1/day"): {
        "starts_per_day": "Of all machines in parallel, with no dead band; a series counts once",
        "busiest_starts_per_day": "Of the machine that starts most often",
        "controlled_starts_per_day": "Of all machines, with the settings of [control]",
    },
    ("number", "kW"): {"min_electric_kw": "The least electric power at which the plant runs"},
    ("number", "kWh/year"): {
        "annual_control_loss_kwh": "Electric energy that the settings of [control] would cost",
    },
    ("number", "fraction"): {
        "control_loss_ratio": "annual_control_loss_kwh over the yearly electric energy",
        "machine_flow_ratio": "The share of the site's water that passes the machines",
        "low_outlet_ratio": "The share of the running time with an outlet pressure under 5 m",
    },
}
