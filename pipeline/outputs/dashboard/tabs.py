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
from pipeline.outputs.dashboard.plant_datasets import ENERGY, MONEY, OPERATION, PLANTS
from pipeline.outputs.dashboard.sql_phrases import NO_PAYBACK, PROVISIONAL, VERDICTS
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
_AGE = strip("The age of the results", data.RESULTS, "results_age", 4)
_OUTCOME = strip("The last run", data.LAST_RUN, "last_outcome", 8)
_NOTICE = strip("Keep in mind", FLEET, "notice", 6)
_STATEMENT = strip("Before spending money", data.STATEMENTS, "statement")
_FLEET_FIGURES = strip(
    "The fleet", FLEET, "paying_sites paying_energy paying_co2 paying_capex paying_npv"
)
_SITE_FIGURES = strip(
    "The site", FLEET, "site_name site_verdict site_energy site_capex site_npv site_payback"
)
_DATA_FIGURES = strip("The data", FLEET, "ranked_sites trusted_sites turning_sites", 9)
_FILE_FIGURES = strip("The files", data.FILES, "refused_files", 3)
_BY_VERDICT = totals(
    "If all were built, by verdict",
    FLEET,
    "verdict currency",
    "sites total_mwh total_co2 total_capex total_npv",
    6,
    rising="first_place",
    only=("ranked AND NOT built",),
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
            6,
            only=("expected_npv IS NOT NULL AND NOT built",),
            limit=_BARS,
        ),
        (_BY_VERDICT, _NOTICE),
    ),
    _row(
        90,
        listing(
            "Every site",
            FLEET,
            "site verdict chance machine rated_kw annual_mwh capex expected_npv p10_npv p90_npv "
            "currency sortable_payback cost_covers trust",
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
    _row(22, _SITE_FIGURES),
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
            "Shortlisted options, with ★ on the one that the verdict is about",
            data.OPTIONS,
            "place",
            " ".join(f"option_{name}" for name in data.OPTION_COLUMNS if name != "bep_source"),
            12,
            rising="first_place",
        ),
    ),
)
_OFFERS = (
    _row(
        100,
        listing(
            "Each site's offers, and the best generic pump as a yardstick",
            data.OFFERS,
            "site role machine maker quote capex annual_mwh expected_npv p10_npv currency chance "
            "sortable_payback turbine_data",
            {"place": True},
            page_rows=20,
        ),
    ),
)
_SCENARIOS = (
    _row(
        36,
        totals(
            "The fleet under each scenario, with the same machines",
            data.SCENARIOS,
            "scenario currency",
            "scenario_sites scenario_mwh scenario_co2 scenario_capex scenario_npv base_sites_npv",
            12,
            rising="first_place",
        ),
    ),
    _row(
        100,
        listing(
            "Each site under each scenario",
            data.SCENARIOS,
            "site scenario verdict chance annual_mwh capex expected_npv p10_npv currency "
            "sortable_payback notes",
            {"site": True, "scenario_place": True},
            page_rows=20,
        ),
    ),
)
_PLANTS = (
    _row(
        36,
        listing(
            "Every plant",
            PLANTS,
            "site state alerts machine started recent_ratio",
            {"place": True},
        ),
    ),
    _row(
        26,
        totals(
            "All plants",
            PLANTS,
            "currency",
            "plant_count alert_count metered_count "
            + " ".join(f"total_{name}" for name in (*ENERGY, *MONEY, "metered_co2_t")),
            12,
        ),
    ),
    _row(
        56,
        listing(
            "From the promise to the meter, over the hours that have flow, head and power",
            PLANTS,
            " ".join(("site compared_days", *ENERGY, *MONEY, "currency")),
            {"place": True},
            page_rows=20,
        ),
    ),
)
_OPERATION = (
    _row(
        100,
        listing(
            "What operations must know. This is screening, and replaces no surge study",
            OPERATION,
            "site machine_flow_ratio runaway_speed_rpm trip_surge_m stop_surge_m main_data "
            "min_outlet_head_m bypass_flow_l_s starts_per_day serious_cautions",
            {"is_serious": False, "site": True},
            page_rows=20,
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

BANNER = (_row(15, _AGE, _OUTCOME),)
"""The rows above the tabs, which are always in view."""
TABS = {
    "Fleet": _FLEET,
    "One site": _SITE,
    "Offers": _OFFERS,
    "Scenarios": _SCENARIOS,
    "Plants": _PLANTS,
    "Operation": _OPERATION,
    "Data health": _HEALTH,
}
CHARTS = tuple(
    chart
    for rows in (BANNER, *TABS.values())
    for row in rows
    for column in row.columns
    for chart in column
)
DATASETS = tuple({chart.dataset.name: chart.dataset for chart in CHARTS}.values())
_OF_MANY_SITES = ("Fleet", "Offers", "Scenarios", "Plants", "Operation", "Data health")
FILTERS = (
    Filter("Group", "site_group", _OF_MANY_SITES),
    Filter("Sites", "site", _OF_MANY_SITES, within="Group"),
    # Not within the group, or Superset would leave the tab blank when the group excludes the site.
    Filter("Site", "site", ("One site",), exactly_one=True),
    Filter("Currency", "currency", ("Fleet", "Offers", "Scenarios", "Plants")),
)

_GREY = "#aab3bc"
COLOURS = {
    VERDICTS["pays"]: GREEN,
    VERDICTS["marginal"]: ORANGE,
    VERDICTS["marginal"] + PROVISIONAL: "#f3cf80",
    **{
        verdict + mark: colour
        for verdict, colour in ((NO_PAYBACK, MUTED), (VERDICTS["no"], _GREY))
        for mark in ("", PROVISIONAL)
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
_WORDS = _any_of(_NOTICE, _STATEMENT, _AGE, _OUTCOME)
STYLE = f""":is({_FIGURES}, {_any_of(_AGE, _OUTCOME)}) :is(.header-title, .header-controls),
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
{_FIGURES} td {{ font-size: 24px; font-weight: 600; line-height: 28px; white-space: normal; }}
{_any_of(_SITE_FIGURES)} td {{ font-size: 20px; line-height: 24px; }}
{_any_of(_SITE_FIGURES)} :is(th, td):first-child {{ min-width: 320px; }}
{_any_of(_OUTCOME)} td {{ font-weight: 600; }}
[data-test-chart-name] td {{ overflow-wrap: break-word; }}
[data-test-chart-name] td:first-child {{ overflow-wrap: anywhere; min-width: 90px; }}
{_WORDS} th, {_WORDS} th * {{ font-size: 0 !important; padding: 0 !important; height: 1px; }}
{_WORDS} td {{ font-size: 14px; white-space: pre-line; }}
"""
