"""The tabs and the filters, as the tree of boxes and the metadata that Superset stores."""

from collections.abc import Mapping, Sequence
from typing import Any

from pipeline.outputs.dashboard.tabs import BANNER, CHARTS, COLOURS, FILTERS, TABS, ChartRow, Filter

_NUMBERS = {chart.title: number for number, chart in enumerate(CHARTS, 1)}
"""Stand-ins for the charts' ids, which the import replaces by Superset's own."""
_TRANSPARENT, _GAP = "BACKGROUND_TRANSPARENT", 2
_TAB_IDS = {name: f"TAB-{number}" for number, name in enumerate(TABS, 1)}


def position(title: str, chart_uuids: Mapping[str, str]) -> dict[str, Any]:
    """Returns the layout's boxes by id, given the charts' UUIDs by title."""
    boxes: dict[str, Any] = {"DASHBOARD_VERSION_KEY": "v2"}

    def add(box_id: str, parent: str | None, **meta: Any) -> str:
        above = [*boxes[parent]["parents"], parent] if parent else []
        kind = box_id.replace("_", "-").partition("-")[0]
        boxes[box_id] = {"id": box_id, "type": kind, "parents": above, "children": [], "meta": meta}
        if parent:
            boxes[parent]["children"].append(box_id)
        return box_id

    def add_rows(rows: Sequence[ChartRow], parent: str) -> None:
        for at, row in enumerate(rows, 1):
            line = add(f"ROW-{parent}-{at}", parent, background=_TRANSPARENT)
            for place, charts in enumerate(row.columns, 1):
                width, count = charts[0].width, len(charts)
                column = line
                if count > 1:
                    column = add(
                        f"COLUMN-{line}-{place}", line, width=width, background=_TRANSPARENT
                    )
                for chart in charts:
                    add(
                        f"CHART-{_NUMBERS[chart.title]}",
                        column,
                        chartId=_NUMBERS[chart.title],
                        uuid=chart_uuids[chart.title],
                        sliceName=chart.title,
                        width=width,
                        height=(row.height + _GAP) // count - _GAP,
                    )

    add("HEADER_ID", None, text=title)
    grid = add("GRID_ID", add("ROOT_ID", None))
    add_rows(BANNER, grid)
    tabs = add("TABS-1", grid)
    for name, rows in TABS.items():
        add_rows(rows, add(_TAB_IDS[name], tabs, text=name))
    return boxes


def metadata(columns: Mapping[str, Mapping[str, str]], fleet_uuid: str) -> dict[str, Any]:
    """Returns the filters and colours, given each dataset's columns and the fleet's UUID."""
    return {
        "native_filter_configuration": [_filter(choice, columns, fleet_uuid) for choice in FILTERS],
        "filter_bar_orientation": "HORIZONTAL",
        "cross_filters_enabled": False,
        "label_colors": COLOURS,
        "refresh_frequency": 0,
    }


def _filter(
    choice: Filter, columns: Mapping[str, Mapping[str, str]], fleet_uuid: str
) -> dict[str, Any]:
    unaffected = [c for c in CHARTS if choice.column not in columns[c.dataset.name]]
    return {
        "id": f"NATIVE_FILTER-{choice.name}",
        "type": "NATIVE_FILTER",
        "filterType": "filter_select",
        "name": choice.name,
        "targets": [{"datasetUuid": fleet_uuid, "column": {"name": choice.column}}],
        "controlValues": {
            "multiSelect": not choice.exactly_one,
            "enableEmptyFilter": choice.exactly_one,  # Superset's name for "a value is required"
            "defaultToFirstItem": choice.exactly_one,
            "searchAllOptions": choice.column == "site",
            "inverseSelection": False,
            "creatable": False,
            "sortAscending": True,
        },
        **({"requiredFirst": True, "sortMetric": "first_place"} if choice.exactly_one else {}),
        "defaultDataMask": {"extraFormData": {}, "filterState": {}, "ownState": {}},
        "cascadeParentIds": [f"NATIVE_FILTER-{choice.within}"] if choice.within else [],
        "scope": {
            "rootPath": [_TAB_IDS[name] for name in choice.tabs],
            "excluded": [_NUMBERS[chart.title] for chart in unaffected],
        },
    }
