"""The fits of what built plants cost, and their errors: python -m benchmarks.plant_costs

plants.csv holds figures from press and owners' reports, each with its address. Its `machine`,
`status` and `scope` are model-labelled; a scope of `more` includes other works, and is left out.
"""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl

COUNTRIES = {"europe": ["AT", "CH", "DE", "FR", "GB"], "north_america": ["CA", "US"]}
RATES = {"EUR": 1.0, "GBP": 1.15, "CHF": 0.94, "USD": 1.0}
"""To the region's currency. Like the next line, our assumption."""
INFLATION, PRICE_YEAR, USUAL_YEAR = 0.025, 2025, 2014
FULL_LOAD_HOURS = 6614
"""The median of the plants that state both power and energy."""


def full_load_hours():
    """Returns the yearly energy over the rated power, for each plant that states both."""
    rows = pl.read_csv(Path(__file__).with_name("plants.csv"))
    return (rows["kwh_per_year"] / rows["rated_kw"]).drop_nulls()


def plants(region):
    """Returns each plant's kW, and its cost at the prices of `PRICE_YEAR`."""
    rows = pl.read_csv(Path(__file__).with_name("plants.csv")).filter(
        pl.col("country").is_in(COUNTRIES[region]), pl.col("scope") != "more"
    )
    age = PRICE_YEAR - pl.col("year").fill_null(USUAL_YEAR)
    return (
        rows.select(
            kw=pl.col("rated_kw").fill_null(pl.col("kwh_per_year") / FULL_LOAD_HOURS),
            cost=pl.col("cost") * pl.col("currency").replace_strict(RATES) * (1 + INFLATION) ** age,
        )
        .to_numpy()
        .T
    )


def fit(region):
    """Returns a region's power law, with its errors."""
    kw, cost = plants(region)
    x, y = np.log(kw), np.log(cost)
    line = np.polyfit(x, y, 1)
    log_sd = np.sqrt(((y - np.polyval(line, x)) ** 2).sum() / (len(x) - 2))
    left_out = np.array(
        [
            y[i] - np.polyval(np.polyfit(np.delete(x, i), np.delete(y, i), 1), x[i])
            for i in range(len(x))
        ]
    )
    return SimpleNamespace(
        kw=kw,
        scale=np.exp(line[1]),
        exponent=line[0],
        log_sd=log_sd,
        left_out_rmse=np.sqrt(np.mean(left_out**2)),
        held=int((np.abs(left_out) < 1.2816 * log_sd).sum()),
    )


def table():
    """Returns the fits as Markdown."""
    lines = [
        "| Region | Plants | kW | Cost | SD of the log error | Left out: RMS log error "
        "| Left out: within P10 to P90 |",
        "|---|--:|---|---|--:|--:|--:|",
    ]
    for region, currency in (("europe", "EUR"), ("north_america", "USD")):
        f = fit(region)
        lines.append(
            f"| `{region}` | {len(f.kw)} | {f.kw.min():.3g} to {f.kw.max():.3g} "
            f"| {round(f.scale, -2):,.0f} {currency} × kW^{f.exponent:.2f} | {f.log_sd:.2f} "
            f"| {f.left_out_rmse:.2f} | {f.held} of {len(f.kw)} |"
        )
    return "\n".join(lines)


if __name__ == "__main__":
    hours = full_load_hours()
    print(
        f"{table()}\n\nThe median of {len(hours)} plants is {hours.median():,.0f} full-load hours."
    )
