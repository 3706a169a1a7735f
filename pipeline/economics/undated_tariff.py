"""Prices for steps that have a time of day but no date, as those of a hydraulic model."""

from dataclasses import dataclass, fields
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from pipeline.economics.tariff import Floats, Tariff
from pipeline.readers.logs.clock import Millis
from schemas.constants import MS_PER_DAY

_DAYS = np.arange(365, 365 + 52 * 7)
"""Whole weeks of 1971, which no price file covers, so that its means stand in."""


@dataclass(frozen=True)
class UndatedTariff(Tariff):
    """Each step has the mean price of its time of day, over all the days of a year."""

    @cached_property
    def _dated(self) -> Tariff:
        return Tariff(**{each.name: getattr(self, each.name) for each in fields(Tariff)})

    @cached_property
    def key(self) -> str:
        return f"undated {self._dated.key}"

    def sale_prices(self, time_utc: Millis, time_local: Millis) -> tuple[Floats, NDArray[np.bool_]]:
        prices = _by_time_of_day(self._dated)[time_local % MS_PER_DAY // self.step_ms]
        return prices, np.zeros(len(prices), bool)


@lru_cache(maxsize=16)
def _by_time_of_day(tariff: Tariff) -> Floats:
    times = (_DAYS[:, None] * MS_PER_DAY + np.arange(0, MS_PER_DAY, tariff.step_ms)).ravel()
    return tariff.sale_prices(times, times)[0].reshape(len(_DAYS), -1).mean(axis=0)


def undated(tariff: Tariff | None) -> Tariff | None:
    """The same tariff, for steps whose dates mean nothing."""
    return tariff and UndatedTariff(**{f.name: getattr(tariff, f.name) for f in fields(Tariff)})
