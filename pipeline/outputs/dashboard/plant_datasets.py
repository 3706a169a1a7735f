"""The queries on built plants, and on what operations must know."""

from pipeline.outputs.dashboard.datasets import PLACE, Dataset
from pipeline.outputs.dashboard.sql_phrases import PLACES, in_words, plant_words
from pipeline.outputs.report.plant_words import GAPS, STATES

ENERGY = ("promised_kwh", *GAPS, "metered_kwh")
MONEY = ("promised_revenue", "metered_revenue")
_STATES = {state: words.capitalize() for state, (words, _) in STATES.items()}
_URGENCY = " ".join(f"WHEN '{state}' THEN {place}" for place, state in enumerate(STATES))


def _whole_total(column: str) -> str:
    """Returns SQL for a total over the metered plants; null if any of them lacks the figure."""
    return f"""CASE WHEN bool_and({column} IS NOT NULL OR compared_days = 0)
        THEN sum({column}) END"""


PLANTS = Dataset(
    "plants",
    "One built plant: its state, and its sums over the hours that have flow, head and power.",
    f"""{PLACES}
    SELECT {PLACE}, {in_words("b.plant_state", _STATES)} AS state,
        row_number() OVER (ORDER BY CASE b.plant_state {_URGENCY} END, p.site) AS place,
        coalesce(b.alerts, '') AS alerts, {plant_words("b.", "true")} AS machine,
        CAST(b.started AS VARCHAR) AS started, b.compared_hours / 24 AS compared_days,
        {", ".join(f"b.{name}" for name in (*ENERGY, *MONEY))}, b.recent_ratio,
        b.metered_kwh * d.annual_co2_avoided_kg / nullif(d.annual_electric_kwh, 0) / 1000
            AS metered_co2_t
    FROM plants b JOIN decisions d USING (site_id) JOIN places p USING (site_id)""",
    {
        "plant_count": "count(*)",
        "alert_count": "count(*) FILTER (WHERE alerts <> '')",
        "metered_count": "count(*) FILTER (WHERE compared_days > 0)",
    }
    | {f"total_{name}": _whole_total(name) for name in (*ENERGY, "metered_co2_t")}
    | {
        f"total_{name}": f"CASE WHEN count(DISTINCT currency) = 1 THEN {_whole_total(name)} END"
        for name in MONEY
    },
)
OPERATION = Dataset(
    "operation",
    "What operations must know of one site's recommended option, or of its plant.",
    f"""{PLACES}
    SELECT {PLACE}, o.machine_flow_ratio, o.runaway_speed_rpm, o.trip_surge_m, o.stop_surge_m,
        CASE WHEN o.is_diameter_assumed OR o.is_wave_speed_assumed THEN 'assumed' ELSE 'given' END
            AS main_data,
        o.min_outlet_head_m, o.bypass_flow_l_s, o.starts_per_day,
        coalesce(o.serious_cautions, '') AS serious_cautions,
        o.serious_cautions IS NOT NULL AS is_serious
    FROM operation o JOIN places p USING (site_id)""",
)
