"""What an EPANET model shows of a valve: its own hydraulic steps, with no sensor to check."""

from typing import Any

import numpy as np

from pipeline.ingest.model_drops import ModelValve
from pipeline.quality.series import Series
from pipeline.ranking.site_cache import SiteCache
from schemas.constants import MS_PER_HOUR
from schemas.errors import SiteError
from schemas.frame_schemas import series_failures
from schemas.quality_settings import Quality
from schemas.settings import Settings


def simulated_series(
    valve: ModelValve, step_minutes: int, quality: Quality, cache: SiteCache
) -> Series:
    """Returns EPANET's steps, cut at the lines of the time grid and never averaged.

    Raises SiteError if one lies beyond the limits of `quality`.
    """
    streams = {
        signal: cache.stream(signal, links, simulated=True) for signal, links in valve.links.items()
    }
    times, step_ms = streams["flow"].time_ms, step_minutes * 60_000
    edges = np.union1d(times, np.arange(-(-times[0] // step_ms) * step_ms, times[-1], step_ms))
    starts, hours = edges[:-1], np.diff(edges) / MS_PER_HOUR
    rows = np.searchsorted(times, starts, "right") - 1
    flow, up, down = (streams[signal].value[rows] for signal in ("flow", "upstream", "downstream"))
    series = Series(starts, starts, hours, flow, up, down, up - down)
    limits = (step_ms / MS_PER_HOUR, quality.max_flow_l_s, quality.max_head_drop_m)
    for column, check, _ in series_failures(vars(series), *limits):
        raise SiteError(
            f"in the model, its {column} fails the rule {check}. Check the model's Units, or raise "
            "the limit under [quality]"
        )
    return series


def never_throttles(series: Series) -> bool:
    """Returns whether a simulated valve passes water, and is fully open whenever it does."""
    passes = series.flow_l_s != 0
    return bool(passes.any() and not series.head_drop_m[passes].any())


def duty_row(series: Series) -> dict[str, Any]:
    """Returns coverage and duty as columns of `sites`. Every figure is weighted by time."""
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
    """Returns the settings with the errors of a model in place of those of meters."""
    given = settings.uncertainty
    errors = {"flow_meter_sd": given.model_flow_sd, "head_meter_sd": given.model_head_sd}
    return settings.model_copy(update={"uncertainty": given.model_copy(update=errors)})
