"""The pandera schemas, which are generated from the registry, and validation with them.

pandera is imported on first use, so that commands which only read start without it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from schemas.arrow_tables import from_columns, schema_of
from schemas.columns import Column
from schemas.errors import PatrankError
from schemas.row_rules import nearly_equal
from schemas.tables import OPTION_KEY, SERIES, TABLES, TOTALS, Table, Total

if TYPE_CHECKING:
    from pandera.polars import DataFrameSchema, PolarsData

_ROWS_SHOWN, _RULES_SHOWN = 3, 8
_RESULT_CURE = (
    "This result is not used, and any published warehouse stays as it was. Check the logs, "
    "settings and catalogue rows behind these rows. If they are right, the fault is patrank's: "
    "report it with this message, and meanwhile take that site or machine out."
)


class BrokenRule(NamedTuple):
    """A rule that a frame breaks."""

    column: str | None
    """None for a rule across columns."""
    rule: str
    rows: np.ndarray | None
    """The positions of the rows that break it; None if the column is missing or of a wrong type."""


def _pandera() -> ModuleType:
    """Returns `pandera.polars`, or raises PatrankError if it cannot be imported."""
    try:
        import pandera.polars
    except ImportError as error:
        raise PatrankError(
            f"No result can be validated, because pandera cannot be imported ({error}). "
            "Install patrank again, with its dependencies."
        ) from error
    return pandera.polars


def _column_rules(column: Column) -> Iterator[tuple[str, pl.Expr]]:
    """Yields the wording and the condition of each rule on a column's values. A null passes."""
    value = pl.col(column.name)
    if column.kind == "number":
        yield "finite", value.is_finite()
    if column.choices:
        yield column.allowed, value.is_in(column.choices)
    elif column.range:
        yield column.allowed, pl.sql_expr(column.range.condition(f'"{column.name}"'))


def _polars_types(table: Table) -> pl.Schema:
    return pl.DataFrame(schema_of(table).empty_table()).schema


def pandera_schema(table: Table) -> "DataFrameSchema":
    """Returns a table's schema, with a named check for each rule."""
    pandera, types = _pandera(), _polars_types(table)

    def check(wording: str, condition: pl.Expr) -> Any:
        def passes(data: "PolarsData") -> pl.LazyFrame:
            return data.lazyframe.select(condition)

        return pandera.Check(passes, name=wording, error=wording, n_failure_cases=_ROWS_SHOWN)

    columns = {
        column.name: pandera.Column(
            types[column.name],
            [check(*rule) for rule in _column_rules(column)],
            nullable=column.nullable,
            coerce=column.kind == "time",  # DuckDB gives microseconds, and the lake milliseconds
        )
        for column in table.columns
    }
    checks = [check(wording, pl.sql_expr(sql)) for wording, sql in table.rules]
    return pandera.DataFrameSchema(columns, checks, unique=list(table.key) or None, name=table.name)


@cache
def _combined_schema(table: Table) -> "DataFrameSchema":
    """Returns a schema with every rule of `pandera_schema`, but with one check for all values.

    pandera runs a query for each check, so this is about five times as fast. It cannot say which
    rule is broken, and it also fails for two keys of the same hash.
    """
    pandera, types = _pandera(), _polars_types(table)
    rules = [pl.sql_expr(sql) for _, sql in table.rules]
    for column in table.columns:
        rules += [condition for _, condition in _column_rules(column)]
        if not column.nullable:
            rules.append(pl.col(column.name).is_not_null())
    if table.key:
        key = pl.struct(table.key).hash() if len(table.key) > 1 else pl.col(table.key)
        rules.append(key.n_unique() == pl.len())
    outcomes = [rule.all().alias(str(number)) for number, rule in enumerate(rules)]

    def passes(data: "PolarsData") -> bool:
        return all(data.lazyframe.collect().select(outcomes).row(0))

    columns = {name: pandera.Column(dtype, nullable=True) for name, dtype in types.items()}
    return pandera.DataFrameSchema(columns, pandera.Check(passes), name=table.name)


def broken_rules(table: Table, frame: pl.DataFrame) -> list[BrokenRule]:
    """Returns the rules of a table that a frame breaks, whatever pandera's own settings say."""
    pandera = _pandera()
    for name in (column.name for column in table.columns if column.kind == "time"):
        dtype = frame.schema.get(name, pl.Datetime())  # pandera would convert a number or a zone
        if not isinstance(dtype, pl.Datetime) or dtype.time_zone:
            return [BrokenRule(None, f"{name} must be a Datetime with no zone, not {dtype}", None)]
    with pandera.config.config_context(True, pandera.config.ValidationDepth.SCHEMA_AND_DATA):
        try:
            _combined_schema(table).validate(frame)
        except pandera.errors.SchemaError:
            try:
                pandera_schema(table).validate(frame, lazy=True)
            except pandera.errors.SchemaErrors as errors:
                broken = [_broken_rule(table, error) for error in errors.schema_errors]
                # The other rules cannot be evaluated on a missing or mistyped column.
                return [rule for rule in broken if rule.rows is None][:1] or broken
    return []


def _broken_rule(table: Table, error: Any) -> BrokenRule:
    """Returns what one of pandera's errors says."""
    reason = error.reason_code.name
    if reason not in ("DATAFRAME_CHECK", "SERIES_CONTAINS_NULLS", "DUPLICATES"):
        return BrokenRule(None, str(error).splitlines()[0], None)
    rule = getattr(error.check, "name", error.check)
    if reason == "DUPLICATES":
        rule = f"{', '.join(table.key)} unique"
    column = error.schema.name if error.schema.name in table.names else None
    return BrokenRule(column, rule, np.flatnonzero(~error.check_output["check_output"].to_numpy()))


def _describe(table: Table, frame: pl.DataFrame, broken: BrokenRule) -> str:
    """Returns a line that names the rule, and the first rows that break it by their keys."""
    if broken.rows is None:
        return f"- {broken.rule}"
    names = dict.fromkeys([*(table.key or table.names[:3]), *filter(None, [broken.column])])
    rows = frame.select(*names)[broken.rows[:_ROWS_SHOWN]].iter_rows(named=True)
    shown = "; ".join(", ".join(f"{name}={value}" for name, value in row.items()) for row in rows)
    subject = f"{broken.column} " if broken.column else ""
    count = f"{len(broken.rows):,} of {len(frame):,} rows"
    return f"- {subject}fails the rule '{broken.rule}' in {count}, such as {shown}"


def require_valid(table: Table, rows: pl.DataFrame | pa.Table, cure: str = _RESULT_CURE) -> None:
    """Raises a PatrankError that names table, rules and rows, unless the rows are valid."""
    frame = pl.DataFrame(rows)
    if broken := broken_rules(table, frame):
        lines = [_describe(table, frame, rule) for rule in broken[:_RULES_SHOWN]]
        if len(broken) > _RULES_SHOWN:
            lines.append(f"- and {len(broken) - _RULES_SHOWN} more rules")
        raise PatrankError("\n".join([f"The table {table.name} is not valid:", *lines, cure]))


def require_valid_tables(tables: Mapping[str, pa.Table]) -> None:
    """Validates some sites' tables, given by name, and then the `TOTALS` between them."""
    frames = {name: pl.DataFrame(rows) for name, rows in tables.items()}
    for name, frame in frames.items():
        require_valid(TABLES[name], frame)
    for total in TOTALS:
        if total.parts.name in frames and total.whole.name in frames:
            _require_total(total, frames[total.parts.name], frames[total.whole.name])


def _require_total(total: Total, parts: pl.DataFrame, whole: pl.DataFrame) -> None:
    """Validates each option's sums over `parts` against its row in `whole`."""
    sums = parts.group_by(OPTION_KEY).agg(pl.sum(*total.columns).name.prefix("sum_"))
    how: Any = "full" if total.covers_every_option else "left"
    joined = sums.join(
        whole.select(*OPTION_KEY, *total.columns.values()), OPTION_KEY, how, coalesce=True
    )
    rules = tuple(
        (total.wording(part), f"coalesce({nearly_equal(name, f'sum_{part}')}, false)")
        for part, name in total.columns.items()
    )
    require_valid(Table(total.parts.name, "", (), tuple(OPTION_KEY), rules), joined)


def series_failures(
    columns: Mapping[str, np.ndarray],
    step_hours: float,
    max_flow_l_s: float,
    max_head_drop_m: float,
) -> Iterator[tuple[str, str, np.ndarray]]:
    """Yields the column, the rule and the rows of each failure in one site's series.

    The rules are those of the `series` table for the columns given, and the site's own limits.
    They keep NaN out of the fast-math kernel, which cannot handle it.
    """
    limits = {
        "valid_hours": (1e-12, step_hours * (1 + 1e-9)),
        "flow_l_s": (-max_flow_l_s, max_flow_l_s),
        "head_drop_m": (-max_head_drop_m, max_head_drop_m),
    }
    table = SERIES.only(columns)
    rules = [
        (f"{name} in_range({low}, {high})", f"{name} BETWEEN {low} AND {high}")
        for name, (low, high) in limits.items()
    ]
    key = ("time_utc",) if "time_utc" in columns else ()
    table = replace(table, key=key, rules=(*rules, *table.rules))
    frame = pl.DataFrame(from_columns(table, columns))
    for column, rule, rows in broken_rules(table, frame):
        assert rows is not None, rule  # `from_columns` gives every column its type
        if column is None:  # the wording of a rule across columns starts with its subject
            column, _, rule = rule.partition(" ")
        yield column, rule, rows
