"""Coverage and duty of a site, and how far its yearly figures can be trusted."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pipeline.ingest.channel_mapping import site_header
from pipeline.ingest.streams import Link
from pipeline.quality.findings import Findings
from pipeline.quality.log_ends import log_ends, outer_losses
from pipeline.quality.reset_clocks import reset_warnings
from pipeline.quality.series import YEAR_MONTHS, Series, calendar_month
from pipeline.quality.tracks import DAY_HOURS
from schemas.constants import MS_PER_HOUR, MS_PER_MINUTE
from schemas.errors import listing
from schemas.settings import Settings
from schemas.signals import GAUGES, WATER_SIGNALS, Signal
from schemas.units import is_above_datum

_COVERED_MONTH_HOURS = 168
_ONE_SEASON_MONTHS = 4
_NEARLY_A_YEAR_MONTHS = 10
_MAX_FAULTY_SHARE = 0.05
_MAX_REPLACED_SHARE = 0.25
_MAX_NEGATIVE_SHARE = 0.5
_MAX_LISTED_COUNT = 3
_FAULT_REASONS = (
    "impossible_value",
    "stuck_sensor",
    "outlet_above_inlet",
    "spike",
    "overrange",
    "link_down",
    "interpolated",
    "dead_sensor",
)


def describe(
    site_id: str,
    series: Series,
    findings: Findings,
    links: Mapping[Signal, Sequence[Link]],
    file_warnings: Sequence[str],
    settings: Settings,
) -> tuple[dict[str, Any], list[str]]:
    """Returns the columns of the site's row in `sites` that describe its data, and the warnings."""
    quality, hours = settings.quality_of(site_id), series.valid_hours
    valid = float(hours.sum())
    step_ms, zone = settings.step_minutes * MS_PER_MINUTE, settings.timezone_of(site_id)
    start, end = int(series.time_utc[0]), int(series.time_utc[-1]) + step_ms
    losses = outer_losses(findings, series, step_ms)
    ends = log_ends(losses, series, step_ms, settings.period, zone)
    coverage = valid * MS_PER_HOUR / (end - start + ends.lost_ms)
    months, bounds = series.split("M")
    by_month = np.bincount(calendar_month(months), np.add.reduceat(hours, bounds[:-1]), YEAR_MONTHS)
    covered = int((by_month >= _COVERED_MONTH_HOURS).sum())
    low = list(file_warnings[:_MAX_LISTED_COUNT])  # the reasons for low trust
    medium = _mapping_warnings(site_id, links, settings)  # the reasons for medium trust
    if valid < DAY_HOURS * quality.min_valid_days:
        low.append(f"yearly figures rest on only {valid / DAY_HOURS:.3g} days of data")
    if covered <= _ONE_SEASON_MONTHS:
        low.append("the data covers one season at most")
    elif covered < _NEARLY_A_YEAR_MONTHS:
        medium.append(f"the data covers {covered} of the year's 12 months")
    if coverage < quality.min_coverage:
        medium.append(f"only {coverage:.0%} of the time from first to last reading is valid")
    medium += findings.warnings + reset_warnings(findings, zone)
    if findings.hours("scale_change"):
        out = findings.hours_covered(lambda g: (g.reason, g.action) == ("scale_change", "excluded"))
        done = f"{out:,.0f} hours are left out" if out else "both sides count"
        (low if out > valid or quality.scale_change == "keep" else medium).append(
            f"a signal changes scale, as if its unit changed, and {done}"
        )
    faulty = findings.hours_covered(lambda g: g.action == "excluded" and g.reason in _FAULT_REASONS)
    if faulty > _MAX_FAULTY_SHARE * valid:
        medium.append(f"{faulty:,.0f} hours of faulty readings are left out")
    much_replaced = findings.hours("replaced", "flow") > _MAX_REPLACED_SHARE * valid
    if much_replaced and len({link.drop.path for link in links["flow"]}) > 1:
        medium.append(
            "later files replace much of its flow with different values; if they are another "
            "valve's, give each valve a folder, or `files`, of its own"
        )
    if hours[series.flow_l_s < 0].sum() > _MAX_NEGATIVE_SHARE * valid:
        low.append("its flow is mostly negative, which yields nothing; is the meter reversed?")
    row = {
        "start_utc": start,
        "end_utc": end,
        "valid_hours": valid,
        "coverage_ratio": min(coverage, 1.0),
        "months_covered": covered,
        "trust": "low" if low else "medium" if medium else "high",
        "data_warnings": "; ".join(ends.warnings + low + medium) or None,
        "peak_flow_l_s": float(series.flow_l_s.max()),
    }
    deciles = [len(series) // 10, 9 * len(series) // 10]
    for name in ("flow_l_s", "head_drop_m"):
        values = getattr(series, name)
        row[f"mean_{name}"] = float((values * hours).sum() / valid)
        row[f"p10_{name}"], row[f"p90_{name}"] = np.sort(values)[deciles].tolist()
    return row, ends.warnings + low + medium + _kept_in_doubt(findings) + findings.power_warnings


def _kept_in_doubt(findings: Findings) -> list[str]:
    """Returns a warning of doubtful hours, whose effect on trust depends on their energy."""
    reasons = sorted({g.reason for g in findings.groups if g.doubtful and g.action == "kept"})
    hours = findings.hours_covered(lambda g: g.doubtful and g.action == "kept")
    return [f"{hours:,.1f} doubtful hours are kept ({', '.join(reasons)})"] if reasons else []


def _mapping_warnings(
    site_id: str, links: Mapping[Signal, Sequence[Link]], settings: Settings
) -> list[str]:
    site = settings.site(site_id)
    feeds = [link.feed for signal in WATER_SIGNALS for link in links.get(signal, ())]
    doubts = []
    if len({feed.on_fixed_clock for feed in feeds}) > 1:
        doubts.append(
            "some of its files carry UTC or offsets and others a bare clock; set timezone"
        )
    origins = sorted(
        {link.feed.origin for link in links.get("flow", ()) if not link.feed.meter} - {""}
    )
    if len(origins) > 1 and not (site.files or site.sensor("flow").files):
        doubts.append(
            f"its flow comes from files called {listing(origins, _MAX_LISTED_COUNT)}; set `files` "
            f"under {site_header(site_id)} to those that are this valve's"
        )
    raised = [site.sensor(gauge).elevation_m is not None for gauge in GAUGES]
    has_datum = any(is_above_datum(feed.unit) for feed in feeds)
    if raised[0] != raised[1] and not has_datum:
        doubts.append("only one sensor has elevation_m, so the other is taken to be at 0 m")
    return doubts
