"""One site's case: what it offers, the options, and the settings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pipeline.economics.appraisal import Yearly, leakage_exponent, yearly
from pipeline.economics.investment import Investment, investment
from pipeline.physics.simulation import drawn_worth, drawn_yields
from pipeline.physics.sums import Array
from pipeline.ranking.options.conditions import Conditions
from pipeline.ranking.options.histogram import PRICE
from pipeline.ranking.options.lineup import Index, Lineup
from schemas.model_settings import Economics
from schemas.settings import Settings

Factor = Array | float


@dataclass(frozen=True)
class Case:
    site_id: str
    conditions: Conditions
    """Over the ranked period."""
    lineup: Lineup
    settings: Settings

    @property
    def economics(self) -> Economics:
        return self.settings.economics_of(self.site_id)

    @property
    def leakage_exponent(self) -> float:
        return leakage_exponent(self.economics)

    def only(self, index: Index) -> "Case":
        """The same case with some of its options."""
        return Case(self.site_id, self.conditions, self.lineup.take(index), self.settings)

    @property
    def electric_share(self) -> Array:
        """Electric over shaft power, as [option, 1]."""
        return self.lineup.hardware.electric_share(self.economics)[:, None]

    def yields(
        self, steps: Array, flow: Factor = 1.0, head: Factor = 1.0, power: Factor = 1.0
    ) -> Array:
        """On these steps: electric kWh, the kernel's `LEAKAGE` sum and, under a tariff, revenue.

        Each is [option, draw], with the BEP's flow and head multiplied by these factors. Power
        follows from both, and is then multiplied by `power`.
        """
        if self.conditions.tariff:
            return self._priced(steps, flow, head, power, self.leakage_exponent)
        options, exponent = self.lineup.options, self.leakage_exponent
        shaft, head_hours = drawn_yields(options, steps, flow, head, exponent)
        return np.array([shaft * self.electric_share * power, head_hours])

    def revenue(self, steps: Array) -> Array:
        """The last of `yields` under a tariff, for the machines as they are."""
        return self._priced(steps, 1.0, 1.0, 1.0, 0.0)[-1]

    def _priced(
        self, steps: Array, flow: Factor, head: Factor, power: Factor, exponent: float
    ) -> Array:
        tariff, share = self.conditions.tariff, self.electric_share * power
        assert tariff is not None
        shaft, head_hours, used, sold = drawn_worth(
            self.lineup.options,
            steps,
            flow,
            head,
            steps[PRICE],
            tariff.own_use_kw / share,
            exponent,
        )
        revenue = share * (used * tariff.own_use_price_per_mwh + sold) / 1000
        return np.array([shaft * share, head_hours, revenue])

    def yearly(self, yields: Sequence[Array] | Array) -> Yearly:
        """From `yields` on the offer's year."""
        return yearly(yields[0], yields[1], self.conditions.year.hours, self.economics, *yields[2:])

    def investment(self, totals: Array) -> Investment:
        """What each option costs, rated for the maxima in its sums."""
        valve_mm = self.settings.site(self.site_id).valve_diameter_mm
        return investment(self.lineup.hardware, totals, self.economics, valve_mm)

    def keys(self, index: Index) -> dict[str, pa.Array]:
        """The key columns, and `bep_source`, of some options."""
        at = pa.array(index, pa.int64())
        labels = {name: column.take(at) for name, column in self.lineup.labels.items()}
        return {"site_id": pa.repeat(self.site_id, len(index)), **labels}
