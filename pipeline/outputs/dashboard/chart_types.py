"""The kinds of chart, each with its query and the settings by which Superset draws it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pipeline.outputs.dashboard.datasets import Dataset
from pipeline.outputs.dashboard.labels import MINUTE, number_format
from pipeline.outputs.dashboard.sql_phrases import PROVISIONAL, VERDICTS

_TINTS = {
    VERDICTS["pays"]: "#9fdcc6",
    VERDICTS["marginal"]: "#f7d891",
    VERDICTS["marginal"] + PROVISIONAL: "#fbebc8",
}
_LAYOUTS: dict[str, dict[str, Any]] = {
    "site": {"columnWidth": 150},
    "machine": {"columnWidth": 220},
    "sortable_payback": {"horizontalAlign": "right"},
}


@dataclass(frozen=True)
class Chart:
    """One chart or table of the dashboard."""

    title: str
    dataset: Dataset
    width: int
    """In twelfths of the page."""
    kind: str
    """Superset's `viz_type`."""
    display: Mapping[str, Any]
    columns: tuple[str, ...] = ()
    metrics: tuple[str, ...] = ()
    order: Mapping[str, bool] = field(default_factory=dict)
    """The columns or metrics to sort by, each with whether the order is ascending."""
    only: tuple[str, ...] = ()
    """SQL conditions that a row must meet."""
    limit: int = 10_000

    def params(self) -> dict[str, Any]:
        """Returns the settings from which the browser builds its query and draws the chart."""
        where = {"clause": "WHERE", "expressionType": "SQL"}
        filters = [where | {"sqlExpression": condition} for condition in self.only]
        params = {"viz_type": self.kind, "adhoc_filters": filters, "row_limit": self.limit}
        return {**params, **self.display}

    def query(self) -> dict[str, Any]:
        """Returns the same query for clients with no browser: the API and Superset's mailings."""
        return {
            "columns": list(self.columns),
            **({"metrics": list(self.metrics)} if self.metrics else {}),
            "orderby": [list(pair) for pair in self.order.items()],
            "extras": {"where": " AND ".join(self.only)},
            "row_limit": self.limit,
        }


def _cells(names: tuple[str, ...]) -> dict[str, Any]:
    """Formats cells with no HTML from users' text, and no bars that would compare currencies."""
    formats = {name: form for name in names if (form := number_format(name))}
    return {
        "allow_render_html": False,
        "show_cell_bars": False,
        "color_pn": False,
        "table_timestamp_format": MINUTE,
        "conditional_formatting": [
            {"column": "verdict", "operator": "=", "targetValue": word, "colorScheme": tint}
            for word, tint in _TINTS.items()
            if "verdict" in names
        ],
        "column_config": {
            name: {"d3NumberFormat": form, "d3SmallNumberFormat": form}
            for name, form in formats.items()
        }
        | {name: layout for name, layout in _LAYOUTS.items() if name in names},
    }


def listing(
    title: str,
    dataset: Dataset,
    columns: str,
    order: Mapping[str, bool],
    width: int = 12,
    page_rows: int = 0,
) -> Chart:
    """Returns a table of the dataset's rows; with `page_rows`, in pages and with a search box."""
    names = tuple(columns.split())
    display = _cells(names) | {
        "query_mode": "raw",
        "all_columns": list(names),
        "order_by_cols": [f'["{name}", {str(rises).lower()}]' for name, rises in order.items()],
        "page_length": page_rows,
        "include_search": bool(page_rows),
    }
    return Chart(title, dataset, width, "table", display, names, order=order)


def totals(
    title: str,
    dataset: Dataset,
    by: str,
    metrics: str,
    width: int,
    rising: str | None = None,
    only: tuple[str, ...] = (),
) -> Chart:
    """Returns a table of metrics, with a row for each value of the columns `by`."""
    groups, names = tuple(by.split()), tuple(metrics.split())
    display = _cells(groups + names) | {
        "query_mode": "aggregate",
        "groupby": list(groups),
        "metrics": list(names),
        "timeseries_limit_metric": rising,
        "order_desc": False,
    }
    order = {rising: True} if rising else {}
    return Chart(title, dataset, width, "table", display, groups, names, order, only)


def strip(title: str, dataset: Dataset, metrics: str, width: int = 12) -> Chart:
    """Returns a table of one row, which the page's style shows as large figures or as sentences.

    Superset's own large number cannot carry a unit or a currency that comes from the data.
    """
    return totals(title, dataset, "", metrics, width)


def _bars(axis: str, metrics: tuple[str, ...]) -> dict[str, Any]:
    return {
        "x_axis": axis,
        "xAxisForceCategorical": True,
        "metrics": list(metrics),
        "y_axis_format": number_format(metrics[0]),
        "truncate_metric": True,
        "show_empty_columns": False,
        "rich_tooltip": True,
        "showTooltipTotal": False,
        "showTooltipPercentage": False,
        "legendOrientation": "top",
        "legendType": "plain",
        "x_axis_title_margin": 0,
        "y_axis_title_margin": 0,
    }


def ranked_bars(
    title: str,
    dataset: Dataset,
    axis: str,
    colour: str,
    metric: str,
    width: int,
    *,
    legend: bool = True,
    stacked: bool = True,
    only: tuple[str, ...] = (),
    limit: int = 100,
) -> Chart:
    """Returns horizontal bars, the longest on top, coloured by the column `colour`."""
    display = _bars(axis, (metric,)) | {
        "orientation": "horizontal",
        "groupby": [colour],
        "stack": "Stack" if stacked else None,
        "order_desc": True,
        "x_axis_sort": "sum",
        "x_axis_sort_asc": True,
        "show_value": True,
        "only_total": stacked,
        "show_legend": legend,
    }
    order = {metric: False}
    kind = "echarts_timeseries_bar"
    return Chart(
        title, dataset, width, kind, display, (axis, colour), (metric,), order, only, limit
    )


def bars_in_order(title: str, dataset: Dataset, axis: str, metrics: str, width: int) -> Chart:
    """Returns vertical bars side by side, in the order of the column `axis`."""
    names = tuple(metrics.split())
    display = _bars(axis, names) | {
        "orientation": "vertical",
        "groupby": [],
        "x_axis_sort": "name",
        "x_axis_sort_asc": True,
        "show_legend": True,
    }
    return Chart(title, dataset, width, "echarts_timeseries_bar", display, (axis,), names)
