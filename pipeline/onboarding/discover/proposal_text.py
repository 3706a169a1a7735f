"""Proposals as TOML to append to the settings, or as rows of a sites table."""

import csv
import io
import os
import tomllib
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from pipeline.config.settings_loader import SETTINGS_FILE, parse_settings
from pipeline.config.sites_table import read_sites
from pipeline.ingest.channel_mapping import site_header, toml_text
from pipeline.onboarding.discover.discovery import Discovery
from pipeline.onboarding.discover.placements import with_placement
from pipeline.onboarding.discover.proposals import TO_FILL_IN, Proposal, TomlTable
from pipeline.onboarding.discover.unnamed_columns import UnnamedColumns
from pipeline.onboarding.inspect.tag_words import VALVE
from pipeline.readers.tables.headings import clean
from pipeline.readers.tables.text_encodings import decode_text
from schemas.errors import UsageError
from schemas.signals import GAUGES, SIGNALS, WATER_SIGNALS

_KEYS = ("tag", "unit", "kind", "site", "files")
_COLUMNS = ["site_id", "files", *(f"{signal}_{key}" for signal in WATER_SIGNALS for key in _KEYS)]
_COLUMNS += [*(f"{gauge}_elevation_m" for gauge in GAUGES), "latitude", "longitude"]
_WIDTH = 100
_MOST_LISTED = 200


def _value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_lines(value, is_inline=True))} }}"
    if isinstance(value, list | tuple):
        return _value(value[0]) if len(value) == 1 else f"[{', '.join(map(_value, value))}]"
    return repr(value) if isinstance(value, float) else toml_text(str(value))


def _lines(entry: TomlTable, is_inline: bool = False) -> list[str]:
    lines = []
    for key, value in entry.items():
        line = f"{key} = {_value(value)}"
        if len(line) > _WIDTH and isinstance(value, list) and len(value) > 1 and not is_inline:
            lines += [f"{key} = [", *(f"    {_value(item)}," for item in value), "]"]
        else:
            lines.append(line)
    return lines


def _site_lines(proposal: Proposal) -> list[str]:
    """Returns a site's TOML. An existing site gets sub-tables, as TOML cannot reopen a table."""
    header = site_header(proposal.name)
    entry = proposal.entry
    if proposal.extends:
        return [line for s in entry for line in (f"{header[:-1]}.{s}]", *_lines(entry[s]))]
    return [header, *_lines(entry)]


def _commented(proposal: Proposal) -> str:
    valve = proposal.valve
    lines = _site_lines(proposal)
    if valve.doubts:
        remark = f"In doubt: {'; '.join(valve.doubts)}."
    elif valve.is_whole:
        remark = f'Fill in each "{TO_FILL_IN}".'
    else:
        remark = "It lacks a signal. A pressure that is not logged may be given as a constant."
        missing = [side for side in GAUGES if side not in valve.signals and not proposal.extends]
        lines += [f'{side} = {{ value = {TO_FILL_IN}, unit = "m" }}' for side in missing]
    return "\n".join([f"## {clean(remark)}", *(f"# {line}" for line in lines)])


def _to_fill_in(columns: UnnamedColumns, draft: Proposal) -> str:
    """Returns a site with gaps, below the range of each column that may fill them."""
    remarks = [f'No name says which is the flow. Fill in each "{TO_FILL_IN}" from these:']
    remarks += [f"  {text}" for text in columns.ranges[:_MOST_LISTED]]
    return "\n".join([*(f"## {r}" for r in remarks), *(f"# {line}" for line in _site_lines(draft))])


def _placed_sites(result: Discovery) -> tuple[list[str], list[str]]:
    """Returns the TOML that places sites without a new table of their own, and the drafts for it.

    TOML cannot add a key to a table that it has, so a site in the settings gets lines to copy.
    """
    blocks, drafts = [], []
    proposals = {proposal.name: proposal for proposal in result.proposals}
    for placed in (each for each in result.placements if each.entry):
        header, proposal = site_header(placed.name), proposals.get(placed.name)
        if placed.name in result.settings.sites:
            given = result.settings.site(placed.name).model_dump(exclude_unset=True)
            entry = with_placement(given | (proposal.entry if proposal else {}), placed.entry)
            lines = _lines({key: entry[key] for key in placed.entry})
            remark = f"## From the table of sensors. Set these under the {header} that you have:"
            drafts.append("\n".join([remark, *(f"##   {line}" for line in lines)]))
        elif not proposal:
            blocks.append("\n".join([header, *_lines(placed.entry)]))
    return blocks, drafts


def _unplaced_sensors(result: Discovery) -> list[str]:
    """Returns the keys of every row of the tables of sensors, if no site is found in them."""
    drafts = []
    for scan in () if any(each.is_listed for each in result.placements) else result.scans:
        lines = []
        for row in scan.sensors.rows if scan.sensors else ():
            if keys := {k: v for k, v in row._asdict().items() if isinstance(v, float)}:
                names = ", ".join(list(row.names.values())[:2])
                lines.append(f"##   {names}: {', '.join(_lines(keys))}")
        if lines:
            remark = f"## {clean(scan.path)} gives these, to copy to the sensors and their sites:"
            drafts.append("\n".join([remark, *lines[:_MOST_LISTED]]))
    return drafts


def _needs_draft(proposal: Proposal, count: int) -> bool:
    """Returns False for a lone flow among many, which is more often a district's meter."""
    flow = proposal.valve.signals.get("flow")
    names_a_valve = flow and any(word.text in VALVE for word in flow.parse.stem)
    return bool(
        flow and proposal.entry and (proposal.valve.pressures or names_a_valve or count == 1)
    )


def to_append(result: Discovery, workspace: Path, table: Path | None = None) -> str:
    """Returns TOML to append to the workspace's settings, or "" if they lack nothing.

    With a `table`, the sure sites are written to that CSV file instead.
    """
    path = workspace / SETTINGS_FILE
    raw = path.read_bytes() if path.exists() else b""
    present = decode_text(raw)[0].replace("\r\n", "\n") if raw else ""
    sure = [p for p in result.proposals if p.is_sure and p.entry]
    blocks = ["\n".join(["[[sources]]", *_lines(entry)]) for entry in result.sources]
    rows = _fit_for_a_table(sure) if table else []
    if table and rows:
        blocks += _table_setting(table, workspace, result.settings.sites_table)
    in_table = {p.name for p in rows}
    blocks += ["\n".join(_site_lines(p)) for p in sure if p.name not in in_table]
    count = len(result.proposals) + len(result.ready)
    drafts = [_commented(p) for p in result.proposals if not p.is_sure and _needs_draft(p, count)]
    drafts += [_to_fill_in(columns, columns.draft) for columns in result.unnamed if columns.draft]
    placed, to_copy = _placed_sites(result)
    blocks += placed
    drafts += to_copy + _unplaced_sensors(result)
    if not _is_utf8(raw):
        blocks, drafts = [*map(_in_ascii, blocks)], [*map(_in_ascii, drafts)]
    blocks += [draft for draft in drafts if draft.partition("\n")[2] not in present]
    text = "".join(f"\n{block}\n" for block in blocks)
    try:
        parse_settings(present + text)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(
            f"{path}: nothing can be appended to it ({error}). Write its sources as [[sources]] "
            "and each site as [sites.NAME], not in braces."
        ) from None
    if table and rows:
        _add_rows(table, rows)
    return text


def _is_utf8(raw: bytes) -> bool:
    return raw.decode(errors="ignore").encode() == raw


def _in_ascii(text: str) -> str:
    """Escapes all but ASCII, so that a file in another encoding does not end up with two."""
    return "".join(c if c.isascii() else f"\\U{ord(c):08x}" for c in text)


def _table_setting(table: Path, workspace: Path, named: str | None) -> list[str]:
    """Returns the TOML that names the sites table, unless the settings already name it."""
    if named and (workspace / named).resolve() == table.resolve():
        return []
    if named:
        raise UsageError(f"The settings have a sites table, {named}. Give --table that one.")
    if table.exists():
        raise UsageError(f"{table} exists, and is left as it is. Remove it, or choose a new name.")
    path, base = table.resolve(), workspace.resolve()
    name = path.relative_to(base) if path.is_relative_to(base) else path
    return [f"[sites_table]\nfile = {toml_text(name.as_posix())}"]


def _cell(value: str | float) -> str:
    """Returns a cell's text. A number has four decimals or more, so none reads as thousands."""
    if isinstance(value, str):
        return value
    return f"{value:.4f}" if round(value, 4) == value else repr(value)


def _row(proposal: Proposal) -> dict[str, str]:
    cells = {"site_id": proposal.name}
    for name, value in proposal.entry.items():
        is_sensor = name in SIGNALS
        columns = {f"{name}_{k}": v for k, v in value.items()} if is_sensor else {name: value}
        cells |= {k: "|".join(v) if isinstance(v, list) else _cell(v) for k, v in columns.items()}
    # A space keeps a spreadsheet from taking a tag for a formula, and is not read as part of it.
    return {name: f" {cell}" if cell[0] in "=+-@" else cell for name, cell in cells.items()}


def _csv(proposals: Sequence[Proposal], columns: Sequence[str], with_header: bool) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, quoting=csv.QUOTE_ALL)
    if with_header:
        writer.writeheader()
    writer.writerows(map(_row, proposals))
    return text.getvalue()


def _fit_for_a_table(proposals: Sequence[Proposal]) -> list[Proposal]:
    """Returns the new sites that can be written to a table and read back unchanged."""
    new = [proposal for proposal in proposals if not proposal.extends]
    with TemporaryDirectory() as folder:
        trial = Path(folder, "sites.csv")
        trial.write_bytes(_csv(new, _COLUMNS, True).encode("utf-8-sig"))
        try:
            sites = read_sites(trial, [])
        except UsageError:
            return []
    return [proposal for proposal in new if sites.get(proposal.name) == proposal.entry]


def _add_rows(table: Path, proposals: Sequence[Proposal]) -> None:
    """Appends rows to a sites table, or creates it. Existing rows stay as they are."""
    columns = _COLUMNS
    old = b""
    if table.exists():
        old = table.read_bytes()
        columns = next(csv.reader([old.decode("utf-8-sig", "replace").splitlines()[0]]))
        needed = {name for proposal in proposals for name in _row(proposal)}
        if not (needed <= set(columns) and _is_utf8(old)):
            raise UsageError(
                f"Rows cannot be added to {table}: it must be UTF-8, with commas and the columns "
                f"{', '.join(sorted(needed))}. Leave out --table to get the new sites as TOML."
            )
        old += b"" if old.endswith(b"\n") else b"\r\n"
    new = _csv(proposals, columns, not old).encode("utf-8" if old else "utf-8-sig")
    draft = table.with_name(f".{table.name}.{os.getpid()}")
    draft.write_bytes(old + new)
    draft.replace(table)
