"""The price of one site's electricity at each step."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from pipeline.physics.sums import Array
from pipeline.readers.logs.clock import Millis, to_local
from pipeline.readers.prices.price_files import PriceTable
from schemas.constants import MS_PER_DAY, MS_PER_HOUR, MS_PER_MINUTE
from schemas.settings import Settings
from schemas.tariff_settings import DAYS, PriceBand

_MINUTES_PER_DAY = 1440
_CALENDAR = (12, len(DAYS), _MINUTES_PER_DAY)
"""The shape of a calendar: a price for each month, day of the week and minute of the day."""
_WEEKEND = np.array([0, 0, 0, 0, 0, 1, 1])
_QUARTER_MS = 15 * MS_PER_MINUTE
"""Every time zone's offset is a multiple of this."""


@dataclass(frozen=True)
class Tariff:
    """The prices at which one site sells its power or uses it."""

    price_per_mwh: float
    """The price outside the bands, if there is no table."""
    bands: tuple[PriceBand, ...]
    table: PriceTable | None
    own_use_kw: float
    own_use_price_per_mwh: float
    """0 where there is no own use."""
    step_ms: int
    timezone: str | None
    output_limit_kw: float = math.inf
    """The most power that can be used or sold."""

    @cached_property
    def key(self) -> str:
        """Returns a SHA-256 digest of everything that affects the revenue."""
        parts = (
            self.table.key if self.table else self.price_per_mwh,
            [band.model_dump() for band in self.bands],
            (self.own_use_kw, self.own_use_price_per_mwh, self.step_ms, self.timezone),
            self.output_limit_kw,
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    @property
    def uses_flat_price(self) -> bool:
        """Returns whether there is a time at which power is sold at `price_per_mwh`."""
        return self.table is None and bool(np.isinf(_band_calendar(self.bands, math.inf)).any())

    def sale_prices(self, time_utc: Millis, time_local: Millis) -> tuple[Array, NDArray[np.bool_]]:
        """Returns each step's sale price per MWh, and whether a mean filled a gap in the table.

        The steps start at these times. A step's price is its mean over time, in which a negative
        price counts as 0.
        """
        if not len(time_utc) or not (self.bands or self.table):
            return np.full(len(time_utc), self.price_per_mwh), np.zeros(len(time_utc), bool)
        grain = self._grain_ms(time_utc, time_local)
        if grain == self.step_ms:
            return self._at(time_utc, time_local)
        within = np.arange(0, self.step_ms, grain)[:, None]
        utc, local = (time_utc + within).ravel(), (time_local + within).ravel()
        if MS_PER_HOUR % self.step_ms:  # the clocks may change within such a step
            shifts = (to_local(utc, self.timezone) - utc).reshape(len(within), -1)
            local = local + (shifts - shifts[0]).ravel()
        prices, is_filled = (each.reshape(len(within), -1) for each in self._at(utc, local))
        return prices.mean(axis=0), np.asarray(is_filled.any(axis=0))

    def _grain_ms(self, time_utc: Millis, time_local: Millis) -> int:
        """Returns the longest part of a step, in ms, within which no price changes."""
        edges = [minute * MS_PER_MINUTE for band in self.bands for minute in band.minutes]
        grain = math.gcd(
            self.step_ms, MS_PER_HOUR, *edges, self.table.grain_ms if self.table else 0
        )
        for times in (time_utc, time_local):
            if (times // grain * grain != times).any():
                grain = max(math.gcd(grain, int(np.gcd.reduce(times))), MS_PER_MINUTE)
        return grain

    def _at(self, utc: Millis, local: Millis) -> tuple[Array, NDArray[np.bool_]]:
        if self.table is None:
            calendar = _band_calendar(self.bands, self.price_per_mwh)
            return calendar[_band_index(local)], np.zeros(len(utc), bool)
        row = np.searchsorted(self.table.start_ms, utc, "right") - 1
        prices = np.maximum(self.table.price_per_mwh, 0.0)[row]
        is_filled = (row < 0) | (utc >= self.table.end_ms[row])
        if is_filled.any():
            means = _mean_calendar(self.table, self.timezone)
            prices[is_filled] = means[_calendar_index(local[is_filled])]
        if self.bands:
            in_bands = _band_calendar(self.bands, math.inf)[_band_index(local)]
            is_outside = np.isinf(in_bands)
            return np.where(is_outside, prices, in_bands), is_filled & is_outside
        return prices, is_filled


def tariff_of(settings: Settings, site_id: str, files: Mapping[str, PriceTable]) -> Tariff | None:
    """Returns the site's tariff, or None if all its power has the flat `price_per_mwh`.

    `files` is what `load_price_files` gave.
    """
    prices = settings.economics_of(site_id)
    name = prices.price_file_in_force
    if not (name or prices.price_bands or prices.own_use_kw or prices.export_limit_kw):
        return None
    return Tariff(
        prices.price_per_mwh,
        prices.price_bands,
        files[name] if name else None,
        prices.own_use_kw,
        (prices.own_use_price_per_mwh or 0.0) if prices.own_use_kw else 0.0,
        settings.step_minutes * MS_PER_MINUTE,
        settings.timezone_of(site_id),
        prices.output_limit_kw,
    )


def _calendar_index(local: Millis) -> NDArray[np.int64]:
    """Returns the index of each local time in a flattened calendar."""
    day = local // MS_PER_DAY
    first = day.min()
    days = np.arange(first, day.max() + 1)
    month = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12
    weekday = (days + DAYS.index("thu")) % 7  # 1970 began on a Thursday
    midnight = (month * 7 + weekday - days) * _MINUTES_PER_DAY
    index: NDArray[np.int64] = midnight[day - first] + local // MS_PER_MINUTE
    return index


def _band_index(local: Millis) -> NDArray[np.int64]:
    """Returns the index of each local time in what `_band_calendar` returns."""
    day = local // MS_PER_DAY
    days = np.arange(day.min(), day.max() + 1).astype("datetime64[D]")
    opens_month = days == days.astype("datetime64[M]")
    index: NDArray[np.int64] = opens_month[day - day.min()] * math.prod(_CALENDAR)
    return index + _calendar_index(local)


@lru_cache(maxsize=16)
def _band_calendar(bands: tuple[PriceBand, ...], outside: float) -> Array:
    """Returns two flattened calendars of prices: for other days, and for a month's first day.

    They differ after midnight, because a band belongs to the day and the month in which it begins.
    """
    calendar = np.full((2, *_CALENDAR), outside)
    for band in bands:
        (start, end), price = band.minutes, max(band.price_per_mwh, 0.0)
        past_midnight = max(end - _MINUTES_PER_DAY, 0)
        for month, day in product(band.months or range(1, 13), map(DAYS.index, band.days or DAYS)):
            calendar[:, month - 1, day, start:end] = price
            calendar[0, month - 1, (day + 1) % 7, :past_midnight] = price
            calendar[1, month % 12, (day + 1) % 7, :past_midnight] = price
    return calendar.ravel()


@lru_cache(maxsize=16)
def _mean_calendar(table: PriceTable, timezone: str | None) -> Array:
    """Returns the table's mean price by month, weekday or weekend, and local hour.

    Negative prices count as 0. A cell without prices takes the first mean that exists: by month and
    hour, by kind of day and hour, by hour, or of all prices.
    """
    grain = math.gcd(table.grain_ms, _QUARTER_MS)
    counts = (table.end_ms - table.start_ms) // grain
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    local = to_local(np.repeat(table.start_ms, counts) + within * grain, timezone)
    month, weekday, minute = np.unravel_index(_calendar_index(local), _CALENDAR)
    cell = (month * 2 + _WEEKEND[weekday]) * 24 + minute // 60
    prices = np.repeat(np.maximum(table.price_per_mwh, 0.0), counts)
    sums, times = (np.bincount(cell, w, 12 * 2 * 24).reshape(12, 2, 24) for w in (prices, None))
    means = np.zeros(sums.shape)
    for pooled in ((0, 1, 2), (0, 1), (0,), (1,), ()):
        total, time = (each.sum(pooled, keepdims=True) for each in (sums, times))
        means = np.where(time > 0, total / np.maximum(time, 1), means)
    return np.repeat(means[:, _WEEKEND], 60, axis=2).ravel()
