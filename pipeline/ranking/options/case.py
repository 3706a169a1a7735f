"""The inputs from which one site is ranked."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pipeline.economics.appraisal import Yearly, leakage_exponent, yearly
from pipeline.economics.investment import Investment, investment
from pipeline.physics.simulation import drawn_priced_yields, drawn_yields
from pipeline.physics.sums import Array
from pipeline.ranking.options.conditions import Conditions
from pipeline.ranking.options.histogram import PRICE
from pipeline.ranking.options.lineup import Index, Lineup
from schemas.model_settings import Economics
from schemas.settings import Settings

Factor = Array | float


@dataclass(frozen=True)
class Case:
    """A site's conditions over the ranked period, its options and its settings."""

    site_id: str
    conditions: Conditions
    lineup: Lineup
    settings: Settings

    @property
    def economics(self) -> Economics:
        """Returns the economic settings that apply to this site."""
        return self.settings.economics_of(self.site_id)

    @property
    def leakage_exponent(self) -> float:
        """Returns the exponent of the kernel's leakage sum: zero unless leakage savings count."""
        return leakage_exponent(self.economics)

    def only(self, index: Index) -> "Case":
        """Returns the same case with some of its options."""
        return Case(self.site_id, self.conditions, self.lineup.take(index), self.settings)

    @property
    def electric_share(self) -> Array:
        """Returns electric power divided by shaft power, as [option, 1]."""
        return self.lineup.hardware.electric_share(self.economics)[:, None]

    def yields(
        self, steps: Array, flow: Factor = 1.0, head: Factor = 1.0, power: Factor = 1.0
    ) -> Array:
        """Returns electric kWh, the kernel's `LEAKAGE` sum and, under a tariff, the revenue.

        Each is [option, draw], with the BEP's flow and head multiplied by these factors. Power
        follows from both, and is then multiplied by `power`.
        """
        return self._yields(steps, flow, head, power, self.leakage_exponent)

    def revenue(self, steps: Array) -> Array:
        """Returns the revenue of `yields` under a tariff, with no factor on the machines."""
        return self._yields(steps, 1.0, 1.0, 1.0, 0.0)[2]

    def _yields(
        self, steps: Array, flow: Factor, head: Factor, power: Factor, exponent: float
    ) -> Array:
        options = self.lineup.options
        if (tariff := self.conditions.tariff) is None:
            shaft_kwh, leakage = drawn_yields(options, steps, flow, head, exponent)
            return np.array([shaft_kwh * self.electric_share * power, leakage])
        share = self.electric_share * power
        shaft_kwh, leakage, used_kwh, sales = drawn_priced_yields(
            options, steps, flow, head, steps[PRICE], tariff.own_use_kw / share, exponent
        )
        revenue = share * (used_kwh * tariff.own_use_price_per_mwh + sales) / 1000
        return np.array([shaft_kwh * share, leakage, revenue])

    def yearly(self, yields: Sequence[Array] | Array) -> Yearly:
        """Scales `yields` on the steps of the typical year to a whole year's energy and income."""
        return yearly(yields[0], yields[1], self.conditions.year.hours, self.economics, *yields[2:])

    def investment(self, totals: Array) -> Investment:
        """Returns what each option costs, with its hardware rated for the maxima in `totals`."""
        valve_mm = self.settings.site(self.site_id).valve_diameter_mm
        return investment(self.lineup.hardware, totals, self.economics, valve_mm)

    def keys(self, index: Index) -> dict[str, pa.Array]:
        """Returns the key columns and `bep_source` of some options."""
        rows = pa.array(index, pa.int64())
        labels = {name: column.take(rows) for name, column in self.lineup.labels.items()}
        return {"site_id": pa.repeat(self.site_id, len(index)), **labels}
