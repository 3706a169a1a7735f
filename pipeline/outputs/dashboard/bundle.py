"""Writes the archive that Superset imports: connections, datasets, charts and the dashboard.

An import overwrites the dashboard itself, but skips any connection, dataset or chart whose UUID
Superset knows. So only the dashboard's UUID is fixed, and the others are derived from their
content. An unchanged one is skipped, and a changed connection or dataset replaces its namesake.
"""

import io
import json
import re
import uuid
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import yaml

from pipeline.outputs.dashboard import page_tree
from pipeline.outputs.dashboard.chart_types import Chart
from pipeline.outputs.dashboard.datasets import FLEET, Dataset
from pipeline.outputs.dashboard.labels import heading, number_format
from pipeline.outputs.dashboard.tabs import CHARTS, DATASETS, STYLE
from pipeline.outputs.report.phrases import list_names
from pipeline.storage.lake.folders import Lake, safe_name
from pipeline.storage.lake.last_run import LAST_RUN_DDL
from pipeline.storage.lake.run_records import publish_last_run
from pipeline.storage.warehouse.connection import OFFLINE, reading
from schemas.errors import UsageError

_FORMAT = {"version": "1.0.0"}
_NAMESPACE = uuid.UUID("6f1c0a52-3b7e-4d0c-9a55-0d6b1f4e8c27")
_NO_CACHE = -1
"""Superset's timeout for never caching: an answer from before the night's run would be wrong."""
_LATER_TABS = {name.lower(): name for name in ("Offers", "Scenarios", "Plants", "Operation")}
"""The tabs whose tables a warehouse from an earlier release may lack, by table."""

Asset = dict[str, Any]
Columns = Mapping[str, Mapping[str, str]]
"""For each dataset by name, the SQL type of each column."""


def write_bundle(
    workspace: Path,
    directory: Path,
    warehouse_path: str | None = None,
    name: str | None = None,
    warn: Callable[[str], None] = lambda _: None,
) -> Path:
    """Writes the workspace's bundle into `directory`, and returns the path of the zip file.

    `warehouse_path` is where Superset finds the warehouse. Superset takes bundles with the same
    `name`, or unnamed bundles of the same workspace, for one dashboard. Raises PatrankError if
    there is no warehouse.
    """
    lake = Lake.of(workspace)
    if name is not None and not name.strip():
        raise UsageError("--name is empty. Give the dashboard a name, or leave the option out.")
    uri = _uri(str(lake.warehouse.resolve()) if warehouse_path is None else warehouse_path)
    # The other database lies in the same folder, whichever system's slashes the path has.
    uris = {"warehouse": uri, "last_run": re.sub(r"[^/\\]+$", lake.last_run.name, uri)}
    folder = workspace.resolve()
    dashboard_id = uuid.uuid5(_NAMESPACE, ascii(("name", name) if name else ("path", str(folder))))
    key = f"patrank-{safe_name(name or folder.name).rpartition('-')[0]}-{dashboard_id.hex[:8]}"
    title = name or f"Energy recovery: {folder.name}"
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for member, asset in _assets(dashboard_id, key, title, uris, _columns(lake, warn)).items():
            text = yaml.safe_dump(asset | _FORMAT, sort_keys=False)
            archive.writestr(zipfile.ZipInfo(f"{key}/{member}.yaml"), text, zipfile.ZIP_DEFLATED)
    path = directory.absolute() / f"{key}.zip"
    if directory.is_file():
        raise UsageError(f"{directory} is a file. Name a folder for the bundle.")
    directory.mkdir(parents=True, exist_ok=True)
    path.write_bytes(buffer.getvalue())
    _start_last_run(lake, warn)
    return path


def _start_last_run(lake: Lake, warn: Callable[[str], None]) -> None:
    """Makes the database with the last run's outcome, which every later run keeps current."""
    try:
        if not lake.last_run.exists():
            publish_last_run(lake)
    except OSError as error:
        warn(
            f"{lake.last_run} cannot be written: {error.strerror or error}. The dashboard needs it "
            "to show a failed run. Repeat this command as the user who runs patrank."
        )


def _uri(path: str) -> str:
    """Returns the SQLAlchemy URI of the warehouse, or raises if Superset could not open it."""
    is_absolute = PurePosixPath(path).is_absolute() or PureWindowsPath(path).is_absolute()
    if not is_absolute or path.endswith(("/", "\\")):
        raise UsageError(
            f"--warehouse-path '{path}' is not the absolute path of a file. Give it as Superset "
            "sees it, as in /data/warehouse.duckdb."
        )
    if "?" in path:  # SQLAlchemy takes the path literally, but only up to a question mark
        raise UsageError(
            f"Superset cannot open a path with a question mark: {path}. Link or mount its folder "
            "under another name, and give that with --warehouse-path."
        )
    return f"duckdb:///{path}"


def _columns(lake: Lake, warn: Callable[[str], None]) -> Columns:
    with reading(lake) as connection:
        # A view stands in for a table that an older warehouse lacks, but Superset would not see it.
        query = "SELECT table_name FROM duckdb_tables()"
        stored = {name for (name,) in connection.sql(query).fetchall()}
        if tabs := [tab for table, tab in _LATER_TABS.items() if table not in stored]:
            charts = f"tabs {list_names(tabs)}" if "decisions" in stored else "charts"
            warn(
                f"An earlier release wrote {lake.warehouse}. The bundle can be imported now, but "
                f"its {charts} work only after the next `patrank run`."
            )
        connection.execute(LAST_RUN_DDL.replace("TABLE", "TEMP TABLE"))
        return {
            dataset.name: {
                row[0]: row[1] for row in connection.sql(f"DESCRIBE {dataset.sql}").fetchall()
            }
            for dataset in DATASETS
        }


def _assets(
    dashboard_id: uuid.UUID, key: str, title: str, uris: Mapping[str, str], columns: Columns
) -> dict[str, Asset]:
    """Returns the connections, datasets, charts and dashboard, by their paths in the archive."""

    def with_uuid(asset: Asset, **links: str) -> Asset:
        """Adds a UUID, which ignores the links because Superset replaces their targets in place."""
        return asset | {"uuid": str(uuid.uuid5(dashboard_id, json.dumps(asset)))} | links

    databases = {
        name: with_uuid(_database(key if name == "warehouse" else f"{key}-{name}", uri))
        for name, uri in uris.items()
    }
    datasets, charts = {}, {}
    for dataset in DATASETS:
        asset = _dataset(dataset, key, columns[dataset.name])
        datasets[dataset.name] = with_uuid(asset, database_uuid=databases[dataset.database]["uuid"])
    for chart in CHARTS:
        dataset_uuid = datasets[chart.dataset.name]["uuid"]
        charts[chart.title] = with_uuid(_chart(chart), dataset_uuid=dataset_uuid)
    chart_uuids = {name: asset["uuid"] for name, asset in charts.items()}
    dashboard = {
        "dashboard_title": title,
        "uuid": str(dashboard_id),
        "slug": key,
        "published": True,
        "css": STYLE,
        "position": page_tree.position(title, chart_uuids),
        "metadata": page_tree.metadata(columns, datasets[FLEET.name]["uuid"]),
    }
    return {
        # With no type, both the import of dashboards and that of assets take it.
        "metadata": {},
        **{f"databases/{name}": asset for name, asset in databases.items()},
        **{f"datasets/{each.database}/{each.name}": datasets[each.name] for each in DATASETS},
        **{f"charts/{safe_name(name)}": asset for name, asset in charts.items()},
        "dashboards/dashboard": dashboard,
    }


def _database(key: str, uri: str) -> Asset:
    """Returns a read-only connection with no access to the network or to other files."""
    config = OFFLINE | {"enable_external_access": False}
    return {
        "database_name": key,
        "sqlalchemy_uri": uri,
        "cache_timeout": _NO_CACHE,
        "expose_in_sqllab": True,
        "allow_dml": False,
        "allow_file_upload": False,
        "extra": {"engine_params": {"connect_args": {"read_only": True, "config": config}}},
    }


def _dataset(dataset: Dataset, key: str, columns: Mapping[str, str]) -> Asset:
    """Returns a dataset with its query, its columns and its metrics."""
    return {
        # On SQLite, Superset needs a name that no dataset of any other connection has.
        "table_name": f"{key}-{dataset.name}",
        "description": dataset.meaning,
        "schema": None,
        "sql": dataset.sql,
        "cache_timeout": _NO_CACHE,
        "filter_select_enabled": True,
        "columns": [
            {
                "column_name": name,
                "verbose_name": heading(name),
                "type": kind,
                "is_dttm": kind.startswith("TIMESTAMP"),
                "groupby": True,
                "filterable": True,
            }
            for name, kind in columns.items()
        ],
        "metrics": [
            {
                "metric_name": name,
                "verbose_name": heading(name),
                "expression": expression,
                "d3format": number_format(name),
            }
            for name, expression in dataset.metrics.items()
        ],
    }


def _chart(chart: Chart) -> Asset:
    context = {
        "datasource": {"id": 0, "type": "table"},
        "queries": [chart.query()],
        "form_data": chart.params(),
        "result_format": "json",
        "result_type": "full",
    }
    return {
        "slice_name": chart.title,
        "viz_type": chart.kind,
        "params": chart.params(),
        "query_context": json.dumps(context),
    }
