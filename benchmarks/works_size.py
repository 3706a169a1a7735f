"""Compares the recommended plants with built ones: python -m benchmarks.works_size

The works are costed for `site_kw`, which takes a share of the available energy as recovered. This
finds the share that would match each recommended plant, under `field`.
"""

import math
import warnings

import polars as pl

from benchmarks.valves import FIELD, all_valves, answer_for
from pipeline.economics.built_plants import FITS, FULL_LOAD_HOURS

SMALLEST_KW = FITS["europe"].smallest_kw
"""Below this size the works get no cheaper, so the share does not matter."""
LARGE_KW = 20


def plants(logs):
    """Returns a row for the recommended plant of each valve at which a machine can run."""
    rows = []
    for log in logs.values():
        answer = answer_for(log, FIELD)
        if answer.recommendation:
            case, row = answer.ranking.case, answer.decision
            available_kwh = case.conditions.annual_available_kwh
            rows.append(
                {
                    "site_kw": case.site_kw,
                    "share_by_energy": row["annual_electric_kwh"] / available_kwh,
                    "share_by_power": row["rated_kw"] * FULL_LOAD_HOURS / available_kwh,
                    "cost_ratio": row["capex"] / row["built_plant_capex"],
                    "full_load_hours": row["annual_electric_kwh"] / row["rated_kw"],
                    "has_several": row["arrangement"] != "single",
                }
            )
    return pl.DataFrame(rows)


def table(rows):
    """Returns the medians for each size of site, as Markdown."""
    lines = [
        "| Works costed for | Valves | Share, by energy | Share, by rated power "
        "| Cost over the fit (range) | Full-load hours | Several machines |",
        "|---|--:|--:|--:|--:|--:|--:|",
    ]
    sizes = {
        f"Under {SMALLEST_KW} kW": (0, SMALLEST_KW),
        f"{SMALLEST_KW} to {LARGE_KW} kW": (SMALLEST_KW, LARGE_KW),
        f"Over {LARGE_KW} kW": (LARGE_KW, math.inf),
        "All": (0, math.inf),
    }
    for name, limits in sizes.items():
        group = rows.filter(pl.col("site_kw").is_between(*limits, closed="left"))
        median, costs = group.median().row(0, named=True), group["cost_ratio"]
        lines.append(
            f"| {name} | {group.height} | {median['share_by_energy']:.2f} "
            f"| {median['share_by_power']:.2f} "
            f"| {costs.median():.2f} ({costs.min():.2f} to {costs.max():.2f}) "
            f"| {round(median['full_load_hours'], -1):,.0f} | {group['has_several'].sum()} |"
        )
    return "\n".join(lines)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(table(plants(all_valves())))
