"""Rows go to standard output; messages and progress to standard error. Users' text stays text."""

import csv
import json
import math
import re
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from itertools import islice
from typing import Any, Literal

from flows.refusals import by_cause
from schemas.constants import FORMULA_START

Row = Sequence[Any]
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_FORMULA = re.compile(FORMULA_START)
_TABLE_ROWS, _BLOCK_ROWS = 100, 10
_NARROWEST_TEXT = 14
_SILENT_S = 3


def width() -> int:
    """Returns the terminal's width in characters, and at least 40."""
    return max(shutil.get_terminal_size((80, 24)).columns, 40)


def printable(text: str) -> str:
    """Returns the text unwrapped, with "?" in place of each control character."""
    return _CONTROL.sub("?", text)


def paragraph(text: str, indent: str = "") -> str:
    """Wraps the text to the screen, with `indent` before each line after the first."""
    lines = printable(text).split("\n")
    wrapper = textwrap.TextWrapper(
        width(), subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(wrapper.fill(line) for line in lines)


def say(text: str, kind: str = "") -> None:
    """Prints a message to standard error: wrapped on a terminal, and on one line in a log file."""
    text = f"{kind}: {text}" if kind else text
    text = paragraph(text, "  ") if sys.stderr.isatty() else printable(text)
    print(text, file=sys.stderr, flush=True)


def say_problems(
    refused: Iterable[tuple[str, str]], failed: Iterable[tuple[str, str]], warnings: Iterable[str]
) -> None:
    """Prints warnings, refused files and sites that were not ranked to standard error."""
    for warning in warnings:
        say(warning, "warning")
    for kind, problems in (("refused", by_cause(refused)), ("not ranked", failed)):
        for name, cause in problems:
            say(f"{name}: {cause}", kind)


def cell(value: Any) -> str:
    """Returns a value as short text for a table; a dash if it is missing."""
    if value is None or value != value:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float | Decimal):
        size = abs(float(value))
        return f"{value:,.0f}" if size >= 1000 else f"{value:.4g}" if size >= 1e-9 else "0"
    return printable(str(value).replace("\n", " "))


def print_table(
    names: Sequence[str], rows: Sequence[Row], right: Sequence[bool] | None = None
) -> None:
    """Prints a table. `right` says which columns are right-aligned; by default, the numbers."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    if right is None:
        right = [
            any(type(row[i]) in (int, float, Decimal) for row in rows) for i in range(len(names))
        ]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for name, numeric in zip(names, right, strict=True):
        justify: Literal["right", "left"] = "right" if numeric else "left"
        table.add_column(Text(name), justify=justify, overflow="fold", no_wrap=numeric)
    for row in rows:
        texts = ("\n".join(map(cell, v)) if isinstance(v, tuple) else cell(v) for v in row)
        table.add_row(*map(Text, texts))
    Console(width=width(), highlight=False).print(table)


def print_entries(names: Sequence[str], entries: Sequence[tuple[Row, Sequence[str]]]) -> None:
    """Prints a table whose rows each have lines of text below them.

    A column's name may have two lines. The first column takes the room that is left, and a cell
    that is too long for it gets its own line. The first two columns are left-aligned.
    """
    heads = list(zip(*(("", *name.split("\n"))[-2:] for name in names), strict=True))
    rows = [[cell(value) for value in row] for row, _ in entries]
    sizes = [max(map(len, column)) for column in zip(*heads, *rows, strict=True)]
    sizes[0] = max(min(sizes[0], width() - sum(size + 2 for size in sizes[1:])), 0)

    def line(cells: Sequence[str]) -> str:
        above = ""
        if len(cells[0]) > sizes[0]:
            above = f"{paragraph(cells[0])}\n"
            cells = ["", *cells[1:]]
        padded = (
            text.ljust(size) if index < 2 else text.rjust(size)
            for index, (text, size) in enumerate(zip(cells, sizes, strict=True))
        )
        return above + "  ".join(padded).rstrip()

    print(*map(line, heads), "─" * min(sum(sizes) + 2 * len(sizes) - 2, width()), sep="\n")
    for row, (_, below) in zip(rows, entries, strict=True):
        print(line(row), *(paragraph(f"  {cell(text)}", "    ") for text in below), sep="\n")


def print_rows(
    names: Sequence[str], rows: Iterable[Row], form: str, top: int | None = None
) -> None:
    """Prints all rows, or the first `top`, as CSV or JSON, or as many as suit a table."""
    rows = islice(rows, top)
    if form == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(map(_csv_value, names))
        writer.writerows(map(_csv_value, row) for row in rows)
    elif form == "json":
        sys.stdout.write("[")
        for number, row in enumerate(rows):
            record = dict(zip(names, map(_json_value, row), strict=True))
            sys.stdout.write(",\n" if number else "\n")
            sys.stdout.write(json.dumps(record, default=str, ensure_ascii=False))
        print("\n]")
    else:
        _print_fitted(names, list(islice(rows, (top or _TABLE_ROWS) + 1)), top)


def _print_fitted(names: Sequence[str], rows: list[Row], top: int | None) -> None:
    """Prints a table if it fits the screen, and otherwise a block of lines for each row."""
    shown = rows[: top or _TABLE_ROWS]
    needed = 0
    for index, name in enumerate(names):
        longest = max([len(name), *(len(cell(row[index])) for row in shown)])
        is_text = any(isinstance(row[index], str) for row in shown)
        needed += 2 + (min(longest, max(_NARROWEST_TEXT, len(name))) if is_text else longest)
    if needed - 2 <= width():
        print_table(names, shown)
    else:
        shown = rows[: top or _BLOCK_ROWS]
        margin = max(map(len, names)) + 2
        for number, row in enumerate(shown, 1):
            print(f"-- row {number}")
            for name, value in zip(names, row, strict=True):
                print(paragraph(name.ljust(margin) + cell(value), " " * margin))
    if not rows:
        say("No rows.")
    elif len(rows) > len(shown):
        say(f"Only the first {len(shown)} rows are shown; use --top or --format csv.")


def _csv_value(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return "'" + value if isinstance(value, str) and _FORMULA.match(value) else value


def _json_value(value: Any) -> Any:
    if isinstance(value, Decimal):
        return float(value)
    if hasattr(value, "isoformat"):
        return value.isoformat()
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """Yields a callback that draws bars on a terminal, and elsewhere logs a line now and then."""
    if not sys.stderr.isatty():
        due = time.monotonic() + _SILENT_S

        def line(stage: str, done: int, total: int) -> None:
            nonlocal due
            if total > 1 and done and time.monotonic() > due:
                due = time.monotonic() + 10 * _SILENT_S
                say(f"{stage}: {done} of {total}")

        yield line
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TaskID

    columns = (SpinnerColumn(), "{task.description}", BarColumn(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bars:
        tasks: dict[str, TaskID] = {}

        def bar(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage)
            bars.update(tasks[stage], completed=done, total=total)

        yield bar
