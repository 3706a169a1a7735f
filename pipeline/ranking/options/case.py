"""The inputs from which one site is ranked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pipeline.economics.appraisal import leakage_exponent, yearly
from pipeline.economics.built_plants import site_kw
from pipeline.economics.investment import Investment, investment, works
from pipeline.economics.plant_life import PlantLife, Yearly, life_of
from pipeline.physics import kernel, sums
from pipeline.physics.simulation import drawn_priced_yields, drawn_yields, simulate, step_matrix
from pipeline.physics.sums import Array
from pipeline.ranking.options.conditions import Conditions
from pipeline.ranking.options.histogram import PRICE, Histograms
from pipeline.ranking.options.lineup import Index, Lineup
from schemas.model_settings import Economics
from schemas.plant_settings import Plant
from schemas.settings import Settings

Factor = Array | float
_TREND_BINS = 54


@dataclass(frozen=True)
class Case:
    """A site's conditions over the ranked period, its options and its settings."""

    site_id: str
    conditions: Conditions
    lineup: Lineup
    settings: Settings
    recommends_generic: bool = True
    """False where the user has neither listed the generic duties nor asked for a fitted one."""
    refused_offers: tuple[str, ...] = ()
    metered_ratio: float | None = None
    """At a built site, the metered over the expected energy so far."""

    @property
    def plant(self) -> Plant | None:
        """Returns the settings of the site's plant. If it has one, that is the only option."""
        return self.settings.site(self.site_id).plant

    @property
    def economics(self) -> Economics:
        """Returns the economic settings that apply to this site."""
        return self.settings.economics_of(self.site_id)

    @property
    def life(self) -> PlantLife:
        """Returns the years of the plant's life, with their cash flows."""
        return life_of(self.economics)

    @property
    def site_kw(self) -> float:
        """Returns the electric power for which the site's works are costed."""
        return site_kw(self.conditions.annual_available_kwh)

    @property
    def search_histograms(self) -> Histograms:
        """Returns what the search runs on. Under `prefer_simple`, no rare hour can sway it."""
        is_simple = self.settings.search.prefer_simple
        return self.conditions.usual_histograms if is_simple else self.conditions.histograms

    @property
    def leakage_exponent(self) -> float:
        """Returns the exponent of the kernel's leakage sum: zero unless leakage savings count."""
        return leakage_exponent(self.economics)

    def only(self, index: Index) -> "Case":
        """Returns the same case with some of its options."""
        return replace(self, lineup=self.lineup.take(index))

    @property
    def electric_share(self) -> Array:
        """Returns electric power divided by shaft power, as [option, 1]."""
        return self.lineup.hardware.electric_share(self.economics)[:, None]

    def electric_kw(self, shaft_kw: Array, option: int = 0) -> Array:
        """Returns the electric power that an option gives at this shaft power, within any limit."""
        return np.minimum(shaft_kw * self.electric_share[option], self.economics.output_limit_kw)

    def yields(
        self, steps: Array, flow: Factor = 1.0, head: Factor = 1.0, power: Factor = 1.0
    ) -> Array:
        """Returns electric kWh, the kernel's `LEAKAGE` sum and, under a tariff, the revenue.

        Each is [option, draw], with the BEP's flow and head multiplied by these factors. Power
        follows from both, and is then multiplied by `power`.
        """
        return self._yields(steps, flow, head, power, self.leakage_exponent)

    def priced(self, steps: Array) -> tuple[Array, Array]:
        """Returns each option's electric kWh and revenue under a tariff."""
        kwh, _, revenue = self._yields(steps, 1.0, 1.0, 1.0, 0.0)[..., 0]
        return kwh, revenue

    def _yields(
        self, steps: Array, flow: Factor, head: Factor, power: Factor, exponent: float
    ) -> Array:
        options = self.lineup.options
        if (tariff := self.conditions.tariff) is None:
            shaft_kwh, leakage = drawn_yields(options, steps, flow, head, exponent)
            return np.array([shaft_kwh * self.electric_share * power, leakage])
        share = self.electric_share * power

        def split_at(kw: float) -> Array:
            return drawn_priced_yields(
                options, steps, flow, head, steps[PRICE], kw / share, exponent
            )

        shaft_kwh, leakage, used_kwh, sales = split_at(tariff.own_use_kw)
        if np.isfinite(tariff.output_limit_kw):
            *_, shaft_kwh, held_back_sales = split_at(tariff.output_limit_kw)
            sales = sales - held_back_sales
        revenue = share * (used_kwh * tariff.own_use_price_per_mwh + sales) / 1000
        return np.array([shaft_kwh * share, leakage, revenue])

    def yearly(self, yields: Sequence[Array] | Array) -> Yearly:
        """Scales `yields` on the steps of the typical year to a whole year's energy and income."""
        return yearly(yields[0], yields[1], self.conditions.year.hours, self.economics, *yields[2:])

    def over_life(self, first_year: Yearly, flow: float = 1.0) -> Yearly:
        """Returns the options' gains at each year's flow, as [option, year], or as one column.

        `first_year` is at `flow` times the log's. What later years add to it or take from it is
        worked out on a histogram.
        """
        first = np.array(first_year)[..., None]
        if not (self.economics.flow_change and self.conditions.available_kwh):
            return Yearly(*first)
        flows, cells = flow * self.life.flow[None], self.conditions.histograms.cells(_TREND_BINS)
        gains = np.array(self.yearly(self.yields(cells, 1 / flows, 1.0, flows)))
        return Yearly(*np.maximum(first + gains - gains[..., :1], 0))

    def works(self, normal: Array) -> Array:
        """Returns the cost of the site's works for these standard normal values of its error."""
        return works(self.site_kw, self.economics, normal, self.settings.uncertainty.site_cost_sd)

    def investment(self, totals: Array, economics: Economics | None = None) -> Investment:
        """Returns what each option costs, with its hardware rated for the maxima in `totals`.

        Where the flow grows, the ratings also carry the last year's.
        """
        if self.economics.flow_change > 0 and self.conditions.available_kwh:
            steps = self.conditions.histograms.extremes
            flow, head, hours = steps[[kernel.FLOW, kernel.HEAD, kernel.STEP_HOURS]]
            grown = simulate(
                self.lineup.options, step_matrix(flow * self.life.flow[-1], head, hours)
            )
            totals = sums.combine(np.array([totals, grown[0]]))
        valve_mm = self.settings.site(self.site_id).valve_diameter_mm
        economics = economics or self.economics
        return investment(self.lineup.hardware, totals, economics, self.site_kw, valve_mm)

    @property
    def price_scopes(self) -> NDArray[np.object_]:
        """Returns what each option's quote covers, or None where it is costed by formula."""
        return self.lineup.hardware.price_scopes(self.economics.currency)

    def keys(self, index: Index) -> dict[str, pa.Array]:
        """Returns the key columns and `bep_source` of some options."""
        rows = pa.array(index, pa.int64())
        labels = {name: column.take(rows) for name, column in self.lineup.labels.items()}
        return {"site_id": pa.repeat(self.site_id, len(index)), **labels}
