"""What an EPANET model shows of a valve: its own hydraulic steps, with no sensor to check."""

from typing import Any

import numpy as np

from pipeline.economics.tariff import Tariff
from pipeline.economics.undated_tariff import undated
from pipeline.ingest.model_drops import ModelValve
from pipeline.quality.series import Series
from pipeline.ranking.options.conditions import Conditions, outline_of
from pipeline.ranking.options.parts import Arrays, Part
from pipeline.ranking.site_cache import SiteCache
from schemas.constants import MS_PER_HOUR
from schemas.errors import SiteError
from schemas.frame_schemas import series_failures
from schemas.quality_settings import Quality
from schemas.settings import Settings


def simulated_series(
    valve: ModelValve, step_minutes: int, quality: Quality, workings: SiteCache
) -> Series:
    """EPANET's steps, cut at the lines of the grid and never averaged.

    Raises SiteError if one lies beyond the limits of `quality`.
    """

    def load() -> Arrays:
        readings = {str(signal): workings.load(link) for signal, (link,) in valve.links.items()}
        values = {signal: own["value"] for signal, own in readings.items()}
        return values | {"edges": readings["flow"]["time_ms"]}

    stored, step_ms = workings.recall("model", valve.key, load), step_minutes * 60_000
    own = stored["edges"]
    edges = np.union1d(own, np.arange(-(-own[0] // step_ms) * step_ms, own[-1], step_ms))
    starts, hours = edges[:-1], np.diff(edges) / MS_PER_HOUR
    at = np.searchsorted(own, starts, "right") - 1
    flow, up, down = (stored[signal][at] for signal in ("flow", "upstream", "downstream"))
    series = Series(starts, starts, hours, flow, up, down, up - down)
    limits = (step_ms / MS_PER_HOUR, quality.max_flow_l_s, quality.max_head_drop_m)
    for column, check, _ in series_failures(vars(series), *limits):
        raise SiteError(
            f"in the model, its {column} fails the rule {check}. Check the model's Units, or raise "
            "the limit under [quality]"
        )
    return series


def simulated_offer(valve: ModelValve, series: Series, tariff: Tariff | None) -> Conditions:
    """The whole simulation, whatever the ranked period, at prices that depend on no date."""
    tariff = undated(tariff)
    return Conditions(
        outline_of(series, tariff), [Part(lambda: series)], tariff, valve.pattern_hours
    )


def duty_row(series: Series) -> dict[str, Any]:
    """Coverage and duty, as columns of `sites`. Every figure is weighted by time."""
    hours = series.valid_hours
    row = {
        "valid_hours": float(hours.sum()),
        "coverage_ratio": 1.0,
        "months_covered": 0,
        "peak_flow_l_s": float(series.flow_l_s.max()),
        "last_reading_utc": None,
    }
    for name in ("flow_l_s", "head_drop_m"):
        values = getattr(series, name)
        low, high = np.quantile(values, [0.1, 0.9], weights=hours, method="inverted_cdf").tolist()
        mean = float(np.average(values, weights=hours))
        row |= {f"mean_{name}": mean, f"p10_{name}": low, f"p90_{name}": high}
    return row


def with_model_errors(settings: Settings) -> Settings:
    """With the errors of a model in place of those of meters."""
    given = settings.uncertainty
    errors = {"flow_meter_sd": given.model_flow_sd, "head_meter_sd": given.model_head_sd}
    return settings.model_copy(update={"uncertainty": given.model_copy(update=errors)})
