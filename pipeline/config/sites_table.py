"""Reads the site mapping of a large fleet from a table: a row per site, a column per setting."""

from pathlib import Path
from typing import Any

import polars as pl

from pipeline.readers.tables.containers import load
from pipeline.readers.tables.headings import clean, tokens
from pipeline.readers.tables.numbers import Expect, read_numbers
from pipeline.readers.tables.table_finder import Dialect, FileTable, Row, read_tables
from schemas.errors import UnreadableError, UsageError, nearest
from schemas.log_settings import FileForm, Limits, Sensor
from schemas.model_settings import Economics
from schemas.operation_settings import Main
from schemas.settings_validation import validate_settings
from schemas.signals import SIGNALS

_LISTS = ("files", "regulations", "arrangements")
_SITE_TEXTS = ("site_id", "name", "timezone", "group", "model_valve")
_SITE_NUMBERS = ("valve_diameter_mm", "latitude", "longitude", "fire_flow_l_s")
_PATHS: dict[str, tuple[str, ...]] = {
    **{name: (name,) for name in (*_SITE_TEXTS, *_SITE_NUMBERS, *_LISTS)},
    **{f"{signal}_{key}": (signal, key) for signal in SIGNALS for key in Sensor.model_fields},
    **{signal: (signal, "tag") for signal in SIGNALS},
    **{key: ("economics", key) for key in Economics.model_fields},
    **{f"main_{key}": ("main", key) for key in Main.model_fields},
    "site_cost_sd": ("uncertainty", "site_cost_sd"),
    "site": ("site_id",),
}
_NUMBERS = {
    "value",
    "factor",
    "elevation_m",
    "site_cost_sd",
    *_SITE_NUMBERS,
    *Main.model_fields,
} | {name for name, field in Economics.model_fields.items() if "float" in str(field.annotation)}
_LIKE_OTHER_WORDS = ("name", "power", "main", "fire_flow_l_s")
_OFTEN_MISSPELT = {name for name, path in _PATHS.items() if path[0] not in _LIKE_OTHER_WORDS}
"""A column that is nearly one of these is refused. `Owner` is no misspelling of `power`."""
_BY_KEY = {name.replace("_", ""): path for name, path in _PATHS.items()}


def _setting_path(cell: str) -> tuple[str, ...] | None:
    return _BY_KEY.get("".join(tokens(cell)))


def _data_column(row: Row) -> int | None:
    filled = [i for i, cell in enumerate(row) if cell]
    is_header = any(_setting_path(cell) == ("site_id",) for cell in row)
    return filled[0] if len(filled) > 1 and not is_header else None


class SiteRow(dict[str, Any]):
    """One site's settings, with the place of its row for messages."""

    place = ""


def read_sites(path: Path, warnings: list[str]) -> dict[str, SiteRow]:
    """Returns each site's settings as `[sites.NAME]` would give them, and adds to `warnings`."""
    dialect = Dialect(_data_column, lambda cell: 10 * (_setting_path(cell) == ("site_id",)))
    limits = Limits.model_validate({})
    try:
        tables = read_tables(load(path, limits), FileForm.model_validate({}), limits, dialect)
        if not tables:
            raise UnreadableError("it needs a header with site_id, and a row for each site")
        sites: dict[str, SiteRow] = {}
        for table in tables:
            _add_sites(table, sites, path, warnings)
        return sites
    except (UnreadableError, OSError) as error:
        raise UsageError(f"{path}: {getattr(error, 'strerror', error)}.") from None


def _add_sites(
    table: FileTable, sites: dict[str, SiteRow], path: Path, warnings: list[str]
) -> None:
    paths, unknown = {}, []
    for index, title in enumerate(table.headings):
        if setting := _setting_path(title.text):
            paths[index] = setting
        elif hint := nearest("_".join(tokens(title.text)), _OFTEN_MISSPELT, cutoff=0.8):
            raise UnreadableError(
                f"{table.place()}: unknown column '{title.text}'.{hint} Or remove it"
            )
        elif title.text:
            unknown.append(f"'{title.text}'{nearest('_'.join(tokens(title.text)), _PATHS)}")
    if unknown:
        warnings.append(
            f"{path.name}: these columns are no settings, and have no effect: {', '.join(unknown)}"
        )
    if ("site_id",) not in paths.values():
        raise UnreadableError(f"{table.place()}: it has no site_id column. Add one")
    numeric = {index: Expect() for index, keys in paths.items() if keys[-1] in _NUMBERS}
    numbers = read_numbers(table, numeric, None)
    texts = {index: list(map(clean, table.column(index).cast(pl.String))) for index in paths}
    for row in range(table.body.height):
        site = SiteRow()
        site.place = f"{path}, {table.place(row)}"
        for index, keys in paths.items():
            if text := texts[index][row]:
                value: Any = text
                if keys[-1] in _LISTS:
                    value = [item.strip() for item in text.replace("|", ";").split(";")]
                elif index in numbers and numbers[index][row] is not None:
                    value = numbers[index][row]
                (site.setdefault(keys[0], {}) if len(keys) > 1 else site)[keys[-1]] = value
        name = site.pop("site_id", None)
        if site.keys() == {"name"} and (name is None or name in sites):
            continue  # a heading or a remark, which sets no figure
        is_repeated = name in sites and sites[name].keys() != {"name"}
        if site and (name is None or is_repeated or table.overflow[row]):
            raise UnreadableError(
                f"{table.place(row)}: its site_id is missing or repeated, or it has too many fields"
            )
        if site:
            checked = {key: value for key, value in site.items() if key != "economics"}
            validate_settings({"sites": {name: checked}}, site.place)
            sites[name] = site
