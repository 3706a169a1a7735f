"""The table in which vendors reply to an enquiry, and how the user loads it."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from pipeline.ingest.channel_mapping import toml_text
from schemas.catalogue_settings import Catalogue

_MACHINE_COLUMNS = (
    "maker", "pat_id", "type", "stages",
    "pump_speed_rpm", "pump_flow_l_s", "pump_head_m", "pump_efficiency",
    "turbine_speed_rpm", "turbine_flow_l_s", "turbine_head_m", "turbine_efficiency",
    "runaway_speed_rpm", "max_speed_rpm", "price", "currency", "notes",
)  # fmt: skip
REPLY_COLUMNS = (*_MACHINE_COLUMNS, "site_id", "arrangement", "regulation", "price_scope")
_ROWS = 12
"""Enough for two machines, each with a test curve of five points."""


def _csv(columns: Sequence[str], rows: Sequence[dict[str, str]]) -> bytes:
    """Returns a table with a byte-order mark, so that Excel keeps accents and currency signs."""
    text = io.StringIO()
    writer = csv.DictWriter(text, columns)
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode("utf-8-sig")


def blank_reply(site_id: str) -> bytes:
    """Returns the reply table, in which only the site is filled in.

    The other terms stay empty. If a vendor overlooked one that was filled in, a single large pump
    would be ranked as two, or a turnkey price would be taken for a machine's.
    """
    return _csv(REPLY_COLUMNS, [{"site_id": site_id}] * _ROWS)


def unused_reply_path(path: Path, site_id: str) -> Path:
    """Returns the path, or the first numbered one after it, that holds no vendor's answers."""
    blanks = (blank_reply(site_id), _csv(_MACHINE_COLUMNS, []))  # the second is of older releases
    free, number = path, 1
    while free.exists() and free.read_bytes() not in blanks:
        number += 1
        free = path.with_stem(f"{path.stem}-{number}")
    return free


def how_to_load(reply: Path, workspace: Path, catalogues: Sequence[Catalogue]) -> str:
    """Returns what to do with a filled reply, with the setting to paste if that is a plain list."""
    root = workspace.absolute()
    name = (reply.relative_to(root) if reply.is_relative_to(root) else reply).as_posix()
    advice = (
        "Save each vendor's filled reply under a name of its own, add it to `catalogues` at the "
        "top of patrank.toml, and run `patrank run`."
    )
    if any(entry != Catalogue.model_validate(entry.file) for entry in catalogues):
        return f"{advice} The entry for this file is {toml_text(name)}."
    files = dict.fromkeys([*(entry.file for entry in catalogues), name])
    return f"{advice} For this file:\ncatalogues = [{', '.join(map(toml_text, files))}]"
