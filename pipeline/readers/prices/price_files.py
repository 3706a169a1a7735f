"""The price files of a workspace, each read once."""

import hashlib
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipeline.readers.logs import log_words
from pipeline.readers.logs.clock import Millis
from pipeline.readers.logs.timestamps import looks_like_date, looks_like_serial
from pipeline.readers.prices.price_column import USUAL_IN, USUAL_PER_MWH, main_auction, read_prices
from pipeline.readers.prices.price_intervals import read_intervals, split_range
from pipeline.readers.prices.price_units import PRICE_WORDS, currencies_agree, price_unit
from pipeline.readers.tables.containers import load
from pipeline.readers.tables.headings import heading
from pipeline.readers.tables.table_finder import Dialect, FileTable, Row, read_tables
from schemas.currency import currency_code
from schemas.errors import UnreadableError, UsageError, listing
from schemas.log_settings import FileForm
from schemas.settings import Settings

_LOG_ADVICE = re.compile(r"\. [^.]*(\[\[sources\]\]|for this file|`ignore`).*", re.DOTALL)
"""Matches advice to change a log's settings, which a price file does not have."""
_PRICE_ADVICE = ". Save it as CSV in UTF-8, with times like 2025-05-12 14:30 and prices like 1234.5"


@dataclass(frozen=True, eq=False)
class PriceTable:
    """Prices over intervals of UTC, which are in order and do not overlap."""

    start_ms: Millis
    end_ms: Millis
    price_per_mwh: NDArray[np.float64]
    currency: str | None
    """None where the file names none."""
    states_its_clock: bool
    warnings: tuple[str, ...] = ()
    key: str = field(init=False)
    """A digest of the intervals and their prices."""
    grain_ms: int = field(init=False)
    """The longest time that divides every start and end."""

    def __post_init__(self) -> None:
        content = b"".join(a.tobytes() for a in (self.start_ms, self.end_ms, self.price_per_mwh))
        object.__setattr__(self, "key", hashlib.sha256(content).hexdigest())
        grain = np.gcd.reduce(np.append(self.start_ms, self.end_ms))
        object.__setattr__(self, "grain_ms", int(grain))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PriceTable) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)


def load_price_files(settings: Settings, base: Path) -> dict[str, PriceTable]:
    """Returns every `price_file` of the workspace and its sites, by its name in the settings.

    Names are relative to `base`. Raises UsageError for a file that cannot be read safely, or
    whose currency is not that of a site that uses it.
    """
    users = {"[economics]": settings.economics}
    for site_name, site in settings.sites.items():
        if site.economics:
            users[f"the site '{site_name}'"] = site.economics
    tables: dict[str, PriceTable] = {}
    for user, economics in users.items():
        if (name := economics.price_file_in_force) is None:
            continue
        if name not in tables:
            table = _read(base / name, settings, economics.currency)
            warnings = [*table.warnings, *_settings_warnings(table, settings, economics.currency)]
            tables[name] = replace(table, warnings=tuple(f"{name}: {text}." for text in warnings))
        currency = tables[name].currency
        if currency and not currencies_agree(currency, economics.currency):
            raise UsageError(
                f"{base / name}: its prices are in {currency}, but the currency of {user} is "
                f"{economics.currency}, and nothing is converted. Convert the prices, or set "
                f'currency = "{currency}" with a cost_index to suit.'
            )
    return tables


def _is_time(cell: str) -> bool:
    return looks_like_date(split_range(cell)) or looks_like_serial(cell)


def _data_column(row: Row) -> int | None:
    if sum(map(bool, row)) < 2:
        return None
    if re.fullmatch(r"20\d\d", row[0]):  # a year
        return 0
    return next((i for i, cell in enumerate(row) if _is_time(cell)), None)


def _header_score(cell: str) -> int:
    if _is_time(cell):
        return -10
    named = heading(cell)
    if log_words.names_time(named) or "mtu" in named.words:
        return 3
    return 2 if PRICE_WORDS & set(named.words) else int(price_unit(cell) is not None)


def _read(path: Path, settings: Settings, currency: str) -> PriceTable:
    if not path.is_file():
        raise UsageError(
            f"The price file {path} does not exist. Correct price_file; nothing is fetched."
        )
    try:
        return _price_table(load(path, settings.limits), settings, currency)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}.") from None
    except UnreadableError as error:
        raise UsageError(f"{path}: {_LOG_ADVICE.sub(_PRICE_ADVICE, str(error))}.") from None


def _price_table(data: bytes, settings: Settings, currency: str) -> PriceTable:
    dialect = Dialect(_data_column, _header_score)
    tables = read_tables(data, FileForm.model_validate({}), settings.limits, dialect)
    tables = [table for table in tables if _has_times(table)]
    if not tables:
        raise UnreadableError(
            "it has no table of times and prices. It needs a header like 'Time,Price [EUR/MWh]', "
            "and rows like '2025-05-12 14:00,89.06'"
        )
    warnings: list[str] = []
    tables = [main_auction(table, warnings) for table in tables]
    columns = [read_prices(table, currency, warnings) for table in tables]
    currencies = sorted({column.currency for column in columns if column.currency})
    if any(not currencies_agree(currencies[0], other) for other in currencies):
        raise UnreadableError(f"it has prices in {listing(currencies)}. Give all in one currency")
    spans = [
        read_intervals(table, column, settings.timezone, warnings)
        for table, column in zip(tables, columns, strict=True)
    ]
    start = np.concatenate([span.start_ms for span in spans])
    end = np.concatenate([span.end_ms for span in spans])
    price = np.concatenate([c.per_mwh[s.rows] for c, s in zip(columns, spans, strict=True)])
    origins = [(t, row) for t, span in zip(tables, spans, strict=True) for row in span.rows]
    order = np.argsort(start, kind="stable")
    order = order[~np.isnan(price[order])]
    if not len(order):
        raise UnreadableError("none of its rows has both a time and a price. Export it again")
    start, end, price = start[order], end[order], price[order]
    reach = np.maximum.accumulate(end)
    overlaps = start[1:] < reach[:-1]
    if (clash := overlaps & (price[1:] != price[:-1])).any():
        first, second = (origins[i] for i in order[clash.argmax() :][:2])
        raise UnreadableError(
            f"{first[0].place(first[1])} and {second[0].place(second[1])} give different prices "
            "for the same time. Keep one area and one market; if the clocks went back then, set "
            "timezone, or head the times like 'Time (CET/CEST)'"
        )
    firsts = np.flatnonzero(np.append(True, ~overlaps))
    return PriceTable(
        start[firsts],
        np.maximum.reduceat(end, firsts),
        price[firsts],
        currencies[-1] if currencies else None,
        all(span.states_its_clock for span in spans),
        tuple(dict.fromkeys(warnings)),
    )


def _has_times(table: FileTable) -> bool:
    columns = (table.column(index).head(20) for index in range(len(table.headings)))
    rows = ([str(cell or "") for cell in row] for row in zip(*columns, strict=True))
    return any(_data_column(row) is not None for row in rows)


def _settings_warnings(table: PriceTable, settings: Settings, currency: str) -> list[str]:
    """Returns warnings about a file that could be read, given the settings that use it."""
    warnings = []
    zoned = any(source.timezone for source in settings.sources)
    zoned |= any(site.timezone for site in settings.sites.values())
    if settings.timezone is None and table.states_its_clock:
        warnings.append(
            "its times are on a known clock, but no timezone is set, so the times of a log that "
            "has no zone of its own count as UTC, and may meet the prices of another hour. Set "
            "timezone at the top of the settings"
        )
    elif settings.timezone is None and zoned:
        warnings.append(
            "its times name no clock and the workspace has no timezone, so they count as UTC. "
            "Set timezone at the top of the settings, or head them like 'Time (CET/CEST)'"
        )
    typical = float(np.median(np.abs(table.price_per_mwh)))
    low, high = USUAL_PER_MWH
    if currency_code(currency) in USUAL_IN and typical and not low <= typical <= high:
        warnings.append(
            f"its typical price is {typical:,.6g} per MWh. Check the unit in its header"
        )
    return warnings
