"""The Python API: functions that take and return Polars frames.

`logs` is a file, a folder, a list of files or a frame. `settings` is a path to a `patrank.toml`, or
a dict with the same keys. `catalogue` is a path, a frame with a catalogue's columns, or "builtin".
Input that cannot be used raises `PatrankError`. Doubtful input causes Python warnings.
"""

import math
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from traceback import extract_stack
from typing import TYPE_CHECKING, Any, TypeVar

import polars as pl
import pyarrow as pa

from pipeline.config.settings_loader import Configuration, load_configuration
from pipeline.economics.tariff_text import lacking_prices
from pipeline.outputs.report.page_files import noting_failure
from pipeline.outputs.report.report_step import with_report
from pipeline.physics.machines.generic_duties import generic_named
from pipeline.physics.machines.machine import Machine, machines_at, table_rows
from pipeline.ranking.answer import Answer
from pipeline.ranking.loose_files import LooseFiles, read_files
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.lineup import Lineup
from pipeline.ranking.options.timeline import trace as trace_case
from pipeline.ranking.site_data import SiteData, UnrankedSite
from pipeline.readers.catalogues.catalogue_files import load_catalogues
from pipeline.readers.catalogues.offer_terms import unused_offers
from pipeline.runs import file_statuses, nightly_run
from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import reading
from pipeline.storage.warehouse.queries import users_query
from schemas.arrow_tables import from_rows
from schemas.catalogue_settings import Catalogue
from schemas.errors import PatrankError, UsageError, listing, nearest
from schemas.frame_schemas import pandera_schema, require_valid
from schemas.tables import DECISIONS, MACHINES, RANKINGS, SERIES, TABLES, TRACE, Table

if TYPE_CHECKING:
    from pandera.polars import DataFrameSchema

FileOrFrame = pl.DataFrame | str | Path
Logs = FileOrFrame | pl.LazyFrame | Sequence[str | Path]
GivenSettings = Mapping[str, Any] | str | Path | None
_SAME_HEAD_M = 1e-6
_ROUNDED_HEAD_M = 0.15
"""Rounding all three heads to 0.1 m can explain this difference in one row."""
_MEAN_ROUNDING_M = 0.005
"""Rounding errors cancel out, so a larger mean difference in a series comes from an edit."""
_Result = TypeVar("_Result", Answer, SiteData)


@contextmanager
def _as_file(source: FileOrFrame, name: str) -> Iterator[Path]:
    """Yields a path. A frame is written to Parquet, so that it gets the same checks as a file."""
    if not isinstance(source, pl.DataFrame):
        yield Path(source)
        return
    with tempfile.TemporaryDirectory() as folder:
        source.write_parquet(Path(folder, name))
        yield Path(folder, name)


def _raise_or_warn(problems: Sequence[tuple[str, str]], messages: Iterable[str]) -> None:
    if problems:
        raise PatrankError("\n".join(f"{name}: {cause}" for name, cause in problems))
    _warn(*messages)


def _warn(*messages: str) -> None:
    """Issues warnings that point to the user's call, not to this module."""
    for message in messages:
        warnings.warn(message, stacklevel=1 + sum(f.filename == __file__ for f in extract_stack()))


def _load_settings(settings: GivenSettings, **overrides: Any) -> Configuration:
    source = Path(settings) if isinstance(settings, str) else settings
    configuration = load_configuration(source, overrides)
    _warn(*configuration.warnings)
    return configuration


def _validated(table: Table, parts: Iterable[pa.Table]) -> pl.DataFrame:
    """Returns the parts of a table as one frame, once that is validated."""
    frame = pl.DataFrame(pa.concat_tables(parts))
    require_valid(table, frame)
    return frame


def _machines_table(machines: Iterable[Machine]) -> pl.DataFrame:
    return _validated(MACHINES, [from_rows(MACHINES, table_rows(machines))])


def _load_machines(catalogue: FileOrFrame | None, configuration: Configuration) -> list[Machine]:
    settings = configuration.settings
    with _as_file("builtin" if catalogue is None else catalogue, "catalogue.parquet") as path:
        if catalogue is not None:
            name = str(path) if str(path).partition(":")[0] == "builtin" else str(path.absolute())
            settings = settings.model_copy(update={"catalogues": (Catalogue.model_validate(name),)})
        loaded = load_catalogues(settings, configuration.base)
    _raise_or_warn(*file_statuses.catalogue_messages(loaded.reports))
    _machines_table(loaded.machines)  # validates them before the kernel sees them
    return loaded.machines


def _require_one_head_drop(frame: pl.DataFrame) -> None:
    """Refuses a frame whose heads and head drop disagree, since it cannot show which was edited."""
    drop, heads = "head_drop_m", ["upstream_head_m", "downstream_head_m"]
    given = frame.select(pl.selectors.numeric() & pl.selectors.by_name(heads, require_all=False))
    if drop not in frame.columns or not frame[drop].dtype.is_numeric():
        return
    is_series = "valid_hours" in frame.columns
    if given.width < len(heads):
        if is_series and given.width and not given.to_series().is_null().all():
            _warn(f"{given.columns[0]} is not used without the other head; {drop} is")
        return
    # A series has a drop in every row, so a missing one is an edit too.
    stated_m = frame[drop].fill_nan(None).fill_null(math.inf) if is_series else frame[drop]
    difference_m = (given[heads[0]] - given[heads[1]] - stated_m).fill_nan(None).drop_nulls()
    if not (rows := (difference_m.abs() > _SAME_HEAD_M).sum()):
        return
    cause = f"in {rows:,} rows {drop} is not {' less '.join(heads)}"
    is_shifted = is_series and abs(difference_m.to_numpy().mean()) > _MEAN_ROUNDING_M
    if is_shifted or (difference_m.abs() > _ROUNDED_HEAD_M).any():
        raise PatrankError(
            f"The frame gives two different head drops: {cause}. To rank on the drop, pass "
            f"frame.drop({heads}); to rank on the heads, pass frame.drop('{drop}')."
        )
    _warn(f"{cause}, as if they were rounded; the ranking rests on the two heads")


def _read_logs(logs: Logs, configuration: Configuration) -> LooseFiles:
    if isinstance(logs, pl.DataFrame | pl.LazyFrame):
        _require_one_head_drop(logs := logs.lazy().collect())
    if not isinstance(logs, FileOrFrame):
        return read_files([*map(Path, logs)], configuration.settings, configuration.base)
    with _as_file(logs, "site.parquet") as path:
        return read_files([path], configuration.settings, configuration.base)


def _require_all(files: LooseFiles, results: Sequence[_Result | UnrankedSite]) -> list[_Result]:
    """Returns the sites' results, or raises if a file is refused or a site has no result."""
    failed, messages = files.remarks(results)
    if not results and not files.refused:
        raise PatrankError("logs: none was found")
    _raise_or_warn(files.refused + failed, messages)
    return [result for result in results if not isinstance(result, UnrankedSite)]


def _warn_of_prices(sites: Iterable[SiteData]) -> None:
    """Warns of gaps in the prices, for tables that have no `price_filled_ratio` to show them."""
    for site in sites:
        if ratio := site.conditions.price_filled:
            _warn(f"{site.site_id}: {lacking_prices(ratio)}")


def _answers(logs: Logs, catalogue: FileOrFrame | None, settings: GivenSettings) -> list[Answer]:
    configuration = _load_settings(settings)
    files = _read_logs(logs, configuration)
    machines = _load_machines(catalogue, configuration)
    _warn(*unused_offers(machines, [log.site_id for log in files.logs]))
    return _require_all(files, files.answers(machines))


def read_logs(logs: Logs, settings: GivenSettings = None) -> pl.DataFrame:
    """Reads and checks logs, and returns each site's valid time steps as the `series` table.

    `logs` is a file, a folder, a list of files or a frame. Flow is returned in L/s, and head in m.
    """
    files = _read_logs(logs, _load_settings(settings))
    sites = _require_all(files, files.surveys())
    return _validated(SERIES, (site.series.frame(site.site_id) for site in sites))


def load_machines(
    catalogue: FileOrFrame | None = None, settings: GivenSettings = None
) -> pl.DataFrame:
    """Returns a catalogue as the `machines` table, with pump and turbine best efficiency points."""
    return _machines_table(_load_machines(catalogue, _load_settings(settings)))


def evaluate(
    logs: Logs, catalogue: FileOrFrame | None = None, settings: GivenSettings = None
) -> pl.DataFrame:
    """Ranks every option at every site, and returns the `rankings` table with the best first.

    `logs` is a file, a folder, a list of files or a frame, such as the result of `read_logs`. A
    frame needs a time column and columns that name quantity and unit, such as `flow_l_s` and
    `head_drop_m`. If it holds several sites, it also needs a `site_id` column.

    `catalogue` is a file, a frame or "builtin"; by default the settings choose it. `settings` is
    the path of a `patrank.toml`, or a dict with the same keys. Unusable input raises PatrankError.
    """
    answers = _answers(logs, catalogue, settings)
    _warn_of_prices(answer.data for answer in answers)
    return _validated(RANKINGS, (answer.ranking.frame() for answer in answers))


def decide(
    logs: Logs, catalogue: FileOrFrame | None = None, settings: GivenSettings = None
) -> pl.DataFrame:
    """Returns the `decisions` table, which has each site's verdict and recommended option.

    The arguments are the same as for `evaluate`.
    """
    answers = _answers(logs, catalogue, settings)
    return _validated(DECISIONS, [from_rows(DECISIONS, (answer.decision for answer in answers))])


def trace(
    logs: Logs,
    pat_id: str,
    regulation: str = "hydraulic",
    arrangement: str = "single",
    catalogue: FileOrFrame | None = None,
    settings: GivenSettings = None,
) -> pl.DataFrame:
    """Returns the `trace` table, which shows how one option runs in each time step at each site.

    `pat_id`, `regulation` and `arrangement` name the option, as in the result of `evaluate`. Each
    row has the step's operating class, flow, head, speed, power and losses.
    """
    configuration = _load_settings(settings, regulations=[regulation], arrangements=[arrangement])
    machines = _load_machines(catalogue, configuration)
    files = _read_logs(logs, configuration)
    sites = _require_all(files, files.surveys())
    _warn_of_prices(sites)
    cases = []
    for site in sites:
        known = machines_at(site.site_id, machines)
        machine = known.get(pat_id) or generic_named(pat_id, configuration.settings.machines)
        if machine is None:
            raise UsageError(f"No machine is called '{pat_id}'.{nearest(pat_id, known)}")
        lineup = Lineup.of([machine], [regulation], [arrangement])
        cases.append(Case(site.site_id, site.conditions, lineup, configuration.settings))
    return _validated(TRACE, (trace_case(case, 0) for case in cases))


def run(workspace: str | Path = ".", rebuild: bool = False) -> pl.DataFrame:
    """Runs a workspace's nightly job without Prefect, and returns the `best_options` table.

    A refused file or a failed site causes a warning, and the rest is still published. With
    `rebuild`, every result is computed again from the archive.
    """
    with noting_failure(workspace):
        summary = with_report(nightly_run.run(workspace, rebuild))
    record = summary.record
    if record.reason:
        raise PatrankError(f"run: {record.reason}")
    failures = [f"{name}: {cause}" for name, cause in record.refused + record.failed]
    alerts = [f"{site_id}: {text}" for site_id, _, text, _ in record.alerts]
    _warn(*failures, *summary.warnings, *alerts)
    return query("FROM best_options ORDER BY currency, npv DESC", workspace)


def query(sql: str, workspace: str | Path = ".") -> pl.DataFrame:
    """Runs one read-only SQL query on a workspace's warehouse, and returns the result.

    The sites' time steps are in the view `series`. If column names repeat, as after a join, they
    are numbered: `site_id`, `site_id_1`.
    """
    lake = Lake.of(workspace)
    with reading(lake) as connection, users_query(connection, lake, sql):
        table = connection.sql(sql).to_arrow_table()
    names: list[str] = []
    for name in table.column_names:
        numbered = (f"{name}_{number}" for number in count(1))
        unused = (each for each in numbered if each not in {*names, *table.column_names})
        names.append(next(unused) if name in names else name)
    return pl.DataFrame(table.rename_columns(names))


def _table_named(name: str) -> Table:
    if name not in TABLES:
        known = listing(TABLES, len(TABLES))
        raise UsageError(f"There is no table '{name}'.{nearest(name, TABLES)} Tables: {known}.")
    return TABLES[name]


def schema(table: str) -> "DataFrameSchema":
    """Returns the pandera schema of a table in the data dictionary.

    On a LazyFrame pandera checks only the types, so collect it first, or use `validate`.
    """
    return pandera_schema(_table_named(table))


def validate(frame: pl.DataFrame | pl.LazyFrame, table: str) -> pl.DataFrame:
    """Returns the frame, collected, if it obeys the rules of a table in the data dictionary.

    Otherwise it raises a PatrankError that names the rules and the rows. Other columns are ignored.
    """
    if not isinstance(frame, pl.DataFrame | pl.LazyFrame):
        raise UsageError("validate takes a Polars frame. Convert yours with polars.DataFrame().")
    collected = frame.lazy().collect()
    named = _table_named(table)
    known = collected.select(name for name in named.names if name in collected.columns)
    require_valid(named, known, "The data dictionary gives each table's rules.")
    return collected
