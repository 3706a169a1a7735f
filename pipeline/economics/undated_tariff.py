"""Prices for steps that have a time of day but no date, as those of a hydraulic model."""

from dataclasses import dataclass, fields
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from pipeline.economics.tariff import Tariff
from pipeline.physics.sums import Array
from pipeline.readers.logs.clock import Millis
from schemas.constants import MS_PER_DAY

_DAYS = np.arange(365, 365 + 52 * 7)
"""Whole weeks of 1971, which no price file covers, so that the file's mean prices are used."""


@dataclass(frozen=True)
class UndatedTariff(Tariff):
    """Each step has the mean price of its time of day, over all the days of a year."""

    @cached_property
    def _dated(self) -> Tariff:
        return Tariff(**{each.name: getattr(self, each.name) for each in fields(Tariff)})

    @cached_property
    def key(self) -> str:
        """Returns a key that differs from that of the dated tariff."""
        return f"undated {self._dated.key}"

    def sale_prices(self, time_utc: Millis, time_local: Millis) -> tuple[Array, NDArray[np.bool_]]:
        """Returns the mean price per MWh at each step's time of day. No step counts as filled."""
        prices = _by_time_of_day(self._dated)[time_local % MS_PER_DAY // self.step_ms]
        return prices, np.zeros(len(prices), bool)


@lru_cache(maxsize=16)
def _by_time_of_day(tariff: Tariff) -> Array:
    times = (_DAYS[:, None] * MS_PER_DAY + np.arange(0, MS_PER_DAY, tariff.step_ms)).ravel()
    return tariff.sale_prices(times, times)[0].reshape(len(_DAYS), -1).mean(axis=0)


def undated(tariff: Tariff | None) -> Tariff | None:
    """Returns the same tariff for steps whose dates have no meaning."""
    return tariff and UndatedTariff(**{f.name: getattr(tariff, f.name) for f in fields(Tariff)})
