"""What the dashboard shows: its tabs, row by row, and its filters."""

from dataclasses import dataclass

from pipeline.outputs.dashboard import datasets as data
from pipeline.outputs.dashboard.chart_types import (
    Chart,
    bars_in_order,
    listing,
    ranked_bars,
    strip,
    totals,
)
from pipeline.outputs.dashboard.datasets import FLEET
from pipeline.outputs.report.svg import BLUE, GREEN, MUTED, ORANGE, PINK, SKY


@dataclass(frozen=True)
class ChartRow:
    """One row of charts on a tab."""

    height: int
    """In steps of 8 pixels."""
    columns: tuple[tuple[Chart, ...], ...]
    """The charts of one column share the height."""


@dataclass(frozen=True)
class Filter:
    """A drop-down list that filters the charts of some tabs by one column."""

    name: str
    column: str
    tabs: tuple[str, ...]
    exactly_one: bool = False
    within: str | None = None
    """The filter that narrows its choices."""


def _row(height: int, *columns: Chart | tuple[Chart, ...]) -> ChartRow:
    return ChartRow(height, tuple(c if isinstance(c, tuple) else (c,) for c in columns))


_BARS = 15
_NOTICE = strip("Keep in mind", FLEET, "notice", 5)
_STATEMENT = strip("Before spending money", data.STATEMENTS, "statement")
_FLEET_FIGURES = strip("The fleet", FLEET, "paying_sites paying_energy paying_capex paying_npv")
_SITE_FIGURES = strip(
    "The site", FLEET, "site_name site_verdict site_energy site_capex site_npv site_payback"
)
_DATA_FIGURES = strip("The data", FLEET, "ranked_sites trusted_sites turning_sites", 9)
_FILE_FIGURES = strip("The files", data.FILES, "refused_files", 3)
_BY_VERDICT = totals(
    "If all were built, by verdict",
    FLEET,
    "verdict currency",
    "sites total_mwh total_capex total_npv",
    5,
    rising="first_place",
    only=("ranked",),
)

_FLEET = (
    _row(18, _FLEET_FIGURES),
    _row(
        72,
        ranked_bars(
            f"Expected NPV of the best sites (up to {_BARS}, of one currency)",
            FLEET,
            "bar",
            "verdict",
            "worth",
            7,
            only=("expected_npv IS NOT NULL",),
            limit=_BARS,
        ),
        (_BY_VERDICT, _NOTICE),
    ),
    _row(
        62,
        listing(
            "Every site",
            FLEET,
            "site verdict chance machine rated_kw annual_mwh capex expected_npv p10_npv p90_npv "
            "currency payback cost_covers trust",
            {"place": True},
            page_rows=20,
        ),
    ),
    _row(
        56,
        listing(
            "Prices and next steps",
            FLEET,
            "site verdict chance mean_price_per_mwh break_even_price_per_mwh currency "
            "assumed next_step",
            {"place": True},
            page_rows=20,
        ),
    ),
    _row(
        50,
        listing(
            "What changed",
            data.CHANGES,
            "run_start_utc site previous_verdict verdict previous_machine machine",
            {"run_start_utc": False, "site": True},
            page_rows=20,
        ),
    ),
)
_SITE = (
    _row(18, _SITE_FIGURES),
    _row(30, _STATEMENT),
    _row(
        40,
        ranked_bars(
            "Where the energy goes",
            data.LOSSES,
            "destination",
            "outcome",
            "energy_share",
            6,
            legend=False,
        ),
        ranked_bars(
            "How the machine spends its time",
            data.CLASSES,
            "operating_class",
            "state",
            "time_share",
            6,
            legend=False,
        ),
    ),
    _row(
        40,
        bars_in_order(
            "Mean power by month, in kW, with no downtime",
            data.MONTHS,
            "month",
            "available_kw electric_kw",
            12,
        ),
    ),
    _row(
        48,
        totals(
            "Shortlisted options, with ★ on the recommended one",
            data.OPTIONS,
            "place",
            " ".join(f"option_{name}" for name in data.OPTION_COLUMNS),
            12,
            rising="first_place",
        ),
    ),
)
_HEALTH = (
    _row(18, _DATA_FIGURES, _FILE_FIGURES),
    _row(
        56,
        listing(
            "Sites, the least trusted first",
            FLEET,
            "site site_group trust valid_days assumed coverage doubtful_energy_ratio "
            "last_reading doubts",
            {"trust_order": True, "coverage": True, "site": True},
            page_rows=20,
        ),
    ),
    _row(
        48,
        ranked_bars(
            "Hours left out, by cause and signal",
            data.FINDINGS,
            "cause",
            "signal",
            "hours_left_out",
            5,
            stacked=False,
        ),
        listing(
            "Runs",
            data.RUNS,
            "run_id run_start_utc status files_read files_refused sites_updated sites_failed "
            "reason",
            {"run_id": False},
            7,
        ),
    ),
    _row(
        56,
        listing(
            "Files, the refused first",
            data.FILES,
            "path status received_utc reason",
            {"is_refused": False, "received_utc": False},
            page_rows=20,
        ),
    ),
)

TABS = {"Fleet": _FLEET, "One site": _SITE, "Data health": _HEALTH}
CHARTS = tuple(
    chart for rows in TABS.values() for row in rows for column in row.columns for chart in column
)
FILTERS = (
    Filter("Group", "site_group", ("Fleet", "Data health")),
    Filter("Sites", "site", ("Fleet", "Data health"), within="Group"),
    # Not within the group, or Superset would leave the tab blank when the group excludes the site.
    Filter("Site", "site", ("One site",), exactly_one=True),
    Filter("Currency", "currency", ("Fleet",)),
)

_GREY = "#aab3bc"
COLOURS = {
    data.VERDICTS["pays"]: GREEN,
    data.VERDICTS["marginal"]: ORANGE,
    data.VERDICTS["marginal"] + data.PROVISIONAL: "#f3cf80",
    **{
        verdict + mark: colour
        for verdict, colour in ((data.NO_PAYBACK, MUTED), (data.VERDICTS["no"], _GREY))
        for mark in ("", data.PROVISIONAL)
    },
    **dict.fromkeys(("electric_kw", "Electricity", "Running", "flow"), BLUE),
    **dict.fromkeys(("available_kw", "Lost", "Standing"), _GREY),
    "upstream": ORANGE,
    "downstream": SKY,
    "head drop": PINK,
}


def _any_of(*charts: Chart) -> str:
    return ":is(" + ", ".join(f'[data-test-chart-name="{chart.title}"]' for chart in charts) + ")"


_FIGURES = _any_of(_FLEET_FIGURES, _SITE_FIGURES, _DATA_FIGURES, _FILE_FIGURES)
_WORDS = _any_of(_NOTICE, _STATEMENT)
STYLE = f"""{_FIGURES} :is(.header-title, .header-controls),
:is({_FIGURES}, {_WORDS}) th svg {{
  display: none !important;
}}
:is({_FIGURES}, {_WORDS}) :is(th, td, tr, th > div) {{
  text-align: left !important;
  justify-content: flex-start !important;
  border: 0 !important;
  background: none !important;
}}
{_FIGURES} th {{ font-size: 14px; font-weight: 400; opacity: 0.7; }}
{_FIGURES} td {{ font-size: 28px; font-weight: 600; line-height: 36px; white-space: nowrap; }}
{_any_of(_SITE_FIGURES)} td {{ font-size: 22px; line-height: 26px; white-space: normal; }}
{_WORDS} th, {_WORDS} th * {{ font-size: 0 !important; padding: 0 !important; height: 1px; }}
{_WORDS} td {{ font-size: 14px; white-space: pre-line; }}
"""
