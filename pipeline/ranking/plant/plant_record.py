"""A built plant's record, as its rows of `plants`, `plant_months` and `plant_days`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from pipeline.ranking.options.case import Case
from pipeline.ranking.plant.alerts import health, metered_ratio
from pipeline.ranking.plant.gaps import Figures, daily_figures, monthly_figures
from pipeline.ranking.plant.metering import PlantLog, metering
from pipeline.ranking.plant.promise import promise
from pipeline.ranking.plant.trend import efficiency_trend
from pipeline.storage.lake.run_records import PlantAlert
from schemas.arrow_tables import from_columns, from_rows
from schemas.tables import PLANT_DAYS, PLANT_MONTHS, PLANTS, Table


@dataclass(frozen=True)
class PlantRecord:
    """How a plant has done since it started."""

    tables: dict[str, pa.Table]
    alerts: list[PlantAlert]
    metered_ratio: float | None
    """Metered over expected energy, over the whole record."""


def plant_record(case: Case, log: PlantLog | None) -> PlantRecord:
    """Returns the record of the case's one option. A simulated valve has no `log`."""
    assert case.plant is not None
    limits = case.settings.monitoring_of(case.site_id)
    promised = promise(case, log.earlier if log else None, case.plant.promised_kwh)
    compared = metering(case, log) if log else None
    alerts, recent_ratio = health(log, compared, limits) if log else ([], None)
    ratio = metered_ratio(compared, limits) if compared else None
    row: dict[str, Any] = case.plant.model_dump(exclude={"promised_kwh", "cost"}) | {
        "site_id": case.site_id,
        "currency": case.economics.currency,
        "annual_promised_kwh": promised.annual_kwh,
        "plant_state": alerts[0].state if alerts else "running" if ratio else "not_metered",
        "alerts": "\n".join(alert.text for alert in alerts) or None,
        "metered_ratio": ratio,
        "recent_ratio": recent_ratio,
        "compared_hours": 0.0,
    }
    tables = {}
    if compared:
        days, daily = compared.conditions.days, daily_figures(compared, promised)
        months, monthly = monthly_figures(days, daily)
        tables[PLANT_DAYS.name] = _dated(PLANT_DAYS, case, "local_date", days, daily)
        tables[PLANT_MONTHS.name] = _dated(PLANT_MONTHS, case, "month", months, monthly)
        row |= {name: float(values.sum()) for name, values in monthly.items()}
        row["last_metered_date"] = days[-1].item()
        if trend := efficiency_trend(compared):
            names = "efficiency_trend", "efficiency_trend_low", "efficiency_trend_high"
            row |= dict(zip(names, trend, strict=True))
    row = {name: None if value != value else value for name, value in row.items()}
    return PlantRecord(tables | {PLANTS.name: from_rows(PLANTS, [row])}, alerts, ratio)


def _dated(table: Table, case: Case, name: str, dates: np.ndarray, figures: Figures) -> pa.Table:
    labels = {"site_id": case.site_id, "currency": case.economics.currency}
    columns = {key: [value] * len(dates) for key, value in labels.items()}
    epoch_days = dates.astype("datetime64[D]").astype(np.int32)
    return from_columns(table, {**columns, **figures, name: epoch_days})
