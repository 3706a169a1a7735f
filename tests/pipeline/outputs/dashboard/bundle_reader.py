"""Reads a bundle, and asks its charts' queries in the form that Superset gives them."""

import json
import zipfile

import duckdb
import yaml

from pipeline.storage.warehouse.connection import records


class Bundle:
    def __init__(self, path):
        with zipfile.ZipFile(path) as archive:
            self.files = {
                name.partition("/")[2]: yaml.safe_load(archive.read(name))
                for name in archive.namelist()
            }
        self.database = self.files["databases/warehouse.yaml"]
        self.databases = {asset["uuid"]: asset for asset in self.of("databases")}
        (self.dashboard,) = self.of("dashboards")
        self.datasets = {asset["uuid"]: asset for asset in self.of("datasets")}
        self.charts = {asset["slice_name"]: asset for asset in self.of("charts")}

    def of(self, kind):
        return [asset for name, asset in self.files.items() if name.startswith(f"{kind}/")]

    @property
    def uuids(self):
        return {asset["uuid"] for asset in self.files.values() if "uuid" in asset}

    def dataset(self, title):
        return self.datasets[self.charts[title]["dataset_uuid"]]

    def sql(self, title, filters=()):
        """With a parameter for each filtered column."""
        (query,) = json.loads(self.charts[title]["query_context"])["queries"]
        dataset, metrics = self.dataset(title), query.get("metrics", [])
        known = {metric["metric_name"]: metric["expression"] for metric in dataset["metrics"]}
        shown = query["columns"] + [f"{known[name]} AS {name}" for name in metrics]
        where = [query["extras"]["where"] or "true", *(f"{name} = ?" for name in filters)]
        order = [f"{known.get(n, n)} {'ASC' if up else 'DESC'}" for n, up in query["orderby"]]
        return (
            f"SELECT {', '.join(shown)} FROM ({dataset['sql']}) AS virtual_table "
            f"WHERE {' AND '.join(where)} "
            + (f"GROUP BY {', '.join(query['columns']) or '()'} " if metrics else "")
            + (f"ORDER BY {', '.join(order)} " if order else "")
            + f"LIMIT {query['row_limit']}"
        )

    def path(self, dataset):
        return self.databases[dataset["database_uuid"]]["sqlalchemy_uri"].removeprefix("duckdb:///")

    def connect(self, dataset):
        database = self.databases[dataset["database_uuid"]]
        return duckdb.connect(
            self.path(dataset), **database["extra"]["engine_params"]["connect_args"]
        )

    def rows(self, title, **filters):
        with self.connect(self.dataset(title)) as connection:
            return records(connection, self.sql(title, filters), *filters.values())
