"""Coverage and duty of a site, and how far its yearly figures can be trusted."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pipeline.ingest.channel_mapping import site_header
from pipeline.ingest.streams import Link
from pipeline.quality.findings import Findings
from pipeline.quality.series import Series, calendar_month
from schemas.constants import MS_PER_HOUR
from schemas.errors import listing
from schemas.settings import Settings
from schemas.signals import Signal
from schemas.units import ABOVE_DATUM

_WEEK_HOURS = 168
_ONE_SEASON_MONTHS, _MOST_MONTHS = 4, 10
_FAULTS = (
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
    """The data's part of the site's row in `sites`, and the warnings."""
    quality, hours = settings.quality_of(site_id), series.valid_hours
    valid = float(hours.sum())
    start, end = int(series.time_utc[0]), int(series.time_utc[-1]) + settings.step_minutes * 60_000
    months, bounds = series.split("M")
    by_month = np.bincount(calendar_month(months), np.add.reduceat(hours, bounds[:-1]), 12)
    covered, coverage = int((by_month >= _WEEK_HOURS).sum()), valid * MS_PER_HOUR / (end - start)
    low, medium = list(file_warnings[:3]), _doubts_of_mapping(site_id, links, settings)
    if valid < 24 * quality.min_valid_days:
        low.append(f"yearly figures rest on only {valid / 24:.3g} days of data")
    if covered <= _ONE_SEASON_MONTHS:
        low.append("the data covers one season at most")
    elif covered < _MOST_MONTHS:
        medium.append(f"the data covers {covered} of the year's 12 months")
    if coverage < quality.min_coverage:
        medium.append(f"only {coverage:.0%} of the time from first to last reading is valid")
    medium += findings.warnings
    if findings.hours("scale_change"):
        out = findings.hours_of(lambda b: (b.reason, b.action) == ("scale_change", "excluded"))
        done = f"{out:,.0f} hours are left out" if out else "both sides count"
        (low if out > valid or quality.scale_change == "keep" else medium).append(
            f"a signal changes scale, as if its unit changed, and {done}"
        )
    faulty = findings.hours_of(lambda b: b.action == "excluded" and b.reason in _FAULTS)
    if faulty > 0.05 * valid:
        medium.append(f"{faulty:,.0f} hours of faulty readings are left out")
    if (
        findings.hours("replaced", "flow") > 0.25 * valid
        and len({k.drop.path for k in links["flow"]}) > 1
    ):
        medium.append(
            "later files replace much of its flow with different values; if they are another "
            "valve's, give each valve a folder, or `files`, of its own"
        )
    if 2 * hours[series.flow_l_s < 0].sum() > valid:
        low.append("its flow is mostly negative, which yields nothing; is the meter reversed?")
    row = {
        "start_utc": start,
        "end_utc": end,
        "valid_hours": valid,
        "coverage_ratio": min(coverage, 1.0),
        "months_covered": covered,
        "trust": "low" if low else "medium" if medium else "high",
        "data_warnings": "; ".join(low + medium) or None,
        "peak_flow_l_s": float(series.flow_l_s.max()),
    }
    deciles = [len(series) // 10, 9 * len(series) // 10]
    for name in ("flow_l_s", "head_drop_m"):
        values = getattr(series, name)
        row[f"mean_{name}"] = float((values * hours).sum() / valid)
        row[f"p10_{name}"], row[f"p90_{name}"] = np.sort(values)[deciles].tolist()
    return row, low + medium + _kept_in_doubt(findings)


def _kept_in_doubt(findings: Findings) -> list[str]:
    """A warning only: what these hours do to trust depends on the energy that rides on them."""
    reasons = sorted({b.reason for b in findings.batches if b.doubtful and b.action == "kept"})
    hours = findings.hours_of(lambda b: b.doubtful and b.action == "kept")
    return [f"{hours:,.1f} doubtful hours are kept ({', '.join(reasons)})"] if reasons else []


def _doubts_of_mapping(
    site_id: str, links: Mapping[Signal, Sequence[Link]], settings: Settings
) -> list[str]:
    site, doubts = settings.site(site_id), []
    if len({link.feed.on_fixed_clock for each in links.values() for link in each}) > 1:
        doubts.append(
            "some of its files carry UTC or offsets and others a bare clock; set timezone"
        )
    origins = sorted({link.feed.origin for link in links.get("flow", ())} - {""})
    if len(origins) > 1 and not (site.files or site.sensor("flow").files):
        doubts.append(
            f"its flow comes from files called {listing(origins, 3)}; set `files` under "
            f"{site_header(site_id)} to those that are this valve's"
        )
    raised = [site.sensor(side).elevation_m is not None for side in ("upstream", "downstream")]
    has_datum = any(link.feed.unit == ABOVE_DATUM for each in links.values() for link in each)
    if raised[0] != raised[1] and not has_datum:
        doubts.append("only one sensor has elevation_m, so the other is taken to be at 0 m")
    return doubts
