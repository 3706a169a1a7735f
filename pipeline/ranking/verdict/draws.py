"""How sure the answer is: seeded draws of the errors of BEP, meters, season, cost and price."""

import zlib
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pipeline.economics import cashflow
from pipeline.economics.appraisal import Yearly, own_funds, present_value
from pipeline.economics.built_plants import FITS, site_works
from pipeline.economics.investment import Investment, cost_basis
from pipeline.physics.machines.completion import MAX_PREDICTED_EFFICIENCY
from pipeline.physics.sums import Array
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.histogram import USUAL_BINS
from pipeline.ranking.options.lineup import Index
from pipeline.ranking.options.ranks import Ranking
from schemas.arrow_tables import from_columns
from schemas.model_settings import Uncertainty
from schemas.tables import UNCERTAINTY

HISTOGRAM_TOLERANCE = 0.003
_MOST_BINS = 800


@dataclass(frozen=True)
class Draws:
    """Outcomes as [option, draw], in kWh a year and in the site's currency."""

    options: Index
    kwh: Array
    income: Array
    income_as_priced: Array
    """The yearly income without the error of the price."""
    capex: Array
    npv: Array
    histogram_error: Array
    """Each option's relative error of energy on the histogram that stood in for the series."""

    def of(self, options: Index) -> "Draws":
        """Returns the draws of some of its options, in the order given."""
        rows = [self.options.tolist().index(option) for option in options]
        return Draws(*(values[rows] for values in vars(self).values()))

    def joined(self, other: "Draws") -> "Draws":
        """Returns the draws of its options, followed by those of the other."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Draws(*map(np.concatenate, pairs))


def _normals(name: str, kinds: int, given: Uncertainty) -> Array:
    """Returns standard normal values in mirrored pairs, as [kind, draw].

    They depend on the name alone, so options that share a machine or a site share its errors.
    """
    random = np.random.default_rng([given.seed, zlib.crc32(name.encode())])
    half = random.standard_normal((kinds, (given.draws + 1) // 2))
    return np.hstack([half, -half])[:, : given.draws]


def machine_spreads(case: Case) -> Array:
    """Returns the log standard deviations of BEP flow, head and efficiency, as [3, option]."""
    given = case.settings.uncertainty
    predicted = [given.predicted_flow_sd, given.predicted_head_sd, given.predicted_efficiency_sd]
    is_measured = case.lineup.bep_source == "measured"
    return np.where(is_measured, given.measured_sd, np.array(predicted)[:, None])


def season_spread(case: Case) -> float:
    """Returns the log standard deviation of the year's flow, due to the seasons not logged."""
    return case.settings.uncertainty.season_sd * (1 - case.conditions.year.covered)


def most_efficiency_factor(case: Case) -> Array:
    """Returns the largest factor by which each option's efficiency may turn out higher."""
    return np.maximum(MAX_PREDICTED_EFFICIENCY / case.lineup.hardware.efficiency, 1)


def drawn_works(case: Case, investment: Investment, normal: Array) -> Array:
    """Returns the cost of the works as [option, draw], from normal values that options share."""
    if cost_basis(case.economics) != "built_plants":
        return investment.works[:, None]
    error = np.exp(FITS[case.economics.cost_region].log_sd * normal)
    return site_works(investment.rated_kw[:, None], case.economics, error)


def accurate_histogram(case: Case, exact: Yearly) -> tuple[Array, Array]:
    """Returns the coarsest histogram that is accurate enough, and each option's error on it.

    On it, every option's energy and revenue are within `HISTOGRAM_TOLERANCE`. If no histogram
    achieves that with half as many cells as there are steps, the year's steps are returned.
    """
    bins = USUAL_BINS
    steps = case.conditions.year_steps
    while True:
        cells = case.conditions.cells(bins) if bins <= _MOST_BINS else steps
        cells = steps if 2 * cells.shape[1] > steps.shape[1] else cells
        gains = case.yearly(case.yields(cells)[..., 0])
        errors = gains.kwh / exact.kwh - 1
        is_close = np.abs(gains.revenue - exact.revenue) <= HISTOGRAM_TOLERANCE * exact.revenue
        if cells is steps or (np.abs(errors).max() <= HISTOGRAM_TOLERANCE and is_close.all()):
            return cells, errors.round(12)
        bins = bins * 3 // 2


def draw(ranking: Ranking, options: Index) -> Draws:
    """Returns the draws of some options, each of which must yield something.

    The hardware stays as it was ranked. Its control is tuned to the machine of each draw.
    """
    case = ranking.case.only(options)
    given = case.settings.uncertainty
    flow_meter, head_meter, price = _normals(f"site {case.site_id}", 3, given)
    season, works = _normals(f"year and works {case.site_id}", 2, given)
    site_flow = np.exp(given.flow_meter_sd * flow_meter + season_spread(case) * season)
    site_head = np.exp(given.head_meter_sd * head_meter)
    by_machine = [_normals(f"machine {pat_id}", 4, given) for pat_id in case.lineup.pat_id]
    *bep, cost = np.stack(by_machine, axis=1)
    flow, head, efficiency = np.exp(machine_spreads(case)[..., None] * np.array(bep))
    power = np.minimum(efficiency, most_efficiency_factor(case)[:, None]) * site_flow * site_head

    cells, histogram_error = accurate_histogram(case, ranking.gains(options))
    # A site with more flow is, to the kernel, a machine that passes less.
    kwh, revenue, water = case.yearly(case.yields(cells, flow / site_flow, head / site_head, power))
    water = water * site_head**case.leakage_exponent
    income = revenue * np.exp(given.price_sd * price) + water
    investment = case.investment(ranking.totals[options])
    equipment = investment.equipment[:, None] * np.exp(given.cost_sd * cost)
    capex = equipment + drawn_works(case, investment, works)
    npv = present_value(capex, income, case.economics)
    return Draws(options, kwh, income, revenue + water, capex, npv, histogram_error)


def uncertainty(case: Case, draws: Draws) -> pa.Table:
    """Returns the `uncertainty` table, with a row for each option that was drawn."""
    option_count, draw_count = draws.npv.shape
    columns = {
        "expected_npv": draws.npv.mean(axis=1),
        "pays_probability": (draws.npv > 0).mean(axis=1),
        "best_probability": np.bincount(draws.npv.argmax(axis=0), minlength=option_count)
        / draw_count,
        "draws": np.full(option_count, draw_count),
        "histogram_error_ratio": draws.histogram_error,
    }
    payback = cashflow.ratio(own_funds(draws.capex, case.economics), draws.income)
    columns |= percentiles("annual_electric_kwh", draws.kwh) | percentiles("capex", draws.capex)
    columns |= percentiles("npv", draws.npv) | percentiles("payback_years", payback)
    return from_columns(UNCERTAINTY, case.keys(draws.options) | columns)


def percentiles(name: str, values: Array) -> dict[str, Array]:
    """Returns the columns `p10_`, `p50_` and `p90_` of a name, from values as [option, draw]."""
    ordered = np.sort(values, axis=1)  # NaN, a payback that never comes, sorts last
    return {f"p{p}_{name}": ordered[:, values.shape[1] * p // 100] for p in (10, 50, 90)}
