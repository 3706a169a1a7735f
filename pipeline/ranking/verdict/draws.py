"""How sure the answer is: seeded draws of the errors of BEP, meters, demand, cost and price."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pipeline.economics import cashflow
from pipeline.economics.investment import drawn_equipment
from pipeline.economics.plant_life import Yearly
from pipeline.physics.machines.completion import MAX_PREDICTED_EFFICIENCY
from pipeline.physics.sums import Array
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.histogram import USUAL_BINS
from pipeline.ranking.options.lineup import Index
from pipeline.ranking.options.ranks import Ranking
from pipeline.ranking.verdict.errors import DRAWN_YEARS, errors_of
from schemas.arrow_tables import from_columns
from schemas.tables import UNCERTAINTY

HISTOGRAM_TOLERANCE = 0.003
_MOST_BINS = 800


@dataclass(frozen=True)
class Draws:
    """Outcomes as [option, draw], in kWh a year and in the site's currency.

    Money has a column for each pair of price and works that a draw meets. Income is levelised.
    """

    options: Index
    kwh: Array
    """The energy before wear, as [option, draw, year], for the `drawn_years`."""
    income_as_priced: Array
    """The yearly income without the error of the price."""
    water: Array
    """The part of that income which is water saved."""
    income: Array
    equipment: Array
    capex: Array
    npv: Array
    histogram_error: Array
    """Each option's relative error of energy on the histogram that stood in for the series."""
    histogram_bins: Index

    def of(self, options: Index) -> "Draws":
        """Returns the draws of some of its options, in the order given."""
        rows = [self.options.tolist().index(option) for option in options]
        return Draws(*(values[rows] for values in vars(self).values()))

    def joined(self, other: "Draws") -> "Draws":
        """Returns the draws of its options, followed by those of the other."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Draws(*map(np.concatenate, pairs))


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


def drawn_years(case: Case) -> Index:
    """Returns the years for which the kernel is run. They lie closer early in the life."""
    if not (case.settings.uncertainty.flow_drift_sd or case.economics.flow_change):
        return np.ones(1, np.int64)
    shares = np.linspace(0, 1, DRAWN_YEARS) ** 2
    return np.unique(np.rint(1 + (case.economics.lifetime_years - 1) * shares).astype(np.int64))


def accurate_histogram(case: Case, exact: Yearly, bins: int) -> tuple[Array, Array, int]:
    """Returns the first accurate histogram from `bins` up, each option's error on it, and its bins.

    On it, every option's energy and revenue are within `HISTOGRAM_TOLERANCE`. If no histogram
    achieves that with half as many cells as there are steps, the year's steps are returned.
    """
    steps = case.conditions.year_steps
    while True:
        cells = case.conditions.histograms.cells(bins) if bins <= _MOST_BINS else steps
        cells = steps if 2 * cells.shape[1] > steps.shape[1] else cells
        gains = case.yearly(case.yields(cells)[..., 0])
        errors = gains.kwh / exact.kwh - 1
        is_close = np.abs(gains.revenue - exact.revenue) <= HISTOGRAM_TOLERANCE * exact.revenue
        if cells is steps or (np.abs(errors).max() <= HISTOGRAM_TOLERANCE and is_close.all()):
            return cells, errors.round(12), bins
        bins = bins * 3 // 2


def draw(
    ranking: Ranking, options: Index, without: str | None = None, least_bins: int = USUAL_BINS
) -> Draws:
    """Returns the draws of some options, each of which must yield something.

    The hardware stays as it was ranked. Its control is tuned to the machine of each draw.
    `without` is an unknown that is held at its central value.
    """
    case = ranking.case.only(options)
    given, life, years = case.settings.uncertainty, case.life, drawn_years(case)
    errors = errors_of(case).without(without) if without else errors_of(case)
    steps = errors.drift[: len(years)].T * np.sqrt(np.diff(years, prepend=0))
    log_flow = given.flow_meter_sd * errors.flow_meter + season_spread(case) * errors.season
    site_flow = np.exp(log_flow[:, None] + given.flow_drift_sd * steps.cumsum(axis=1))
    site_head = np.exp(given.head_meter_sd * errors.head_meter)[:, None]
    log_bep = machine_spreads(case)[..., None] * errors.machine[:3]
    flow, head, efficiency = np.exp(log_bep[..., None])
    efficiency = np.minimum(efficiency, most_efficiency_factor(case)[:, None, None])

    cells, histogram_error, bins = accurate_histogram(case, ranking.gains(options), least_bins)
    site_flow = site_flow * life.flow[years - 1]
    # A site with more flow is, to the kernel, a machine that passes less.
    factors = flow / site_flow, head / site_head, efficiency * site_flow * site_head
    gains = _gains(case, cells, *factors)
    gains = gains._replace(water=gains.water * site_head**case.leakage_exponent)
    level = life.levelised(gains, years)
    if len(years) > 1:
        gains, level = _centred(ranking, options, cells, gains, level)

    price = np.exp(given.price_sd * errors.price)
    income = level.revenue[..., None] * price + level.water[..., None]
    cost, cost_error = case.investment(ranking.totals[options]), given.cost_sd * errors.machine[3]
    equipment = drawn_equipment(cost.equipment[:, None], cost.offered[:, None], np.exp(cost_error))
    capex = equipment[..., None] + cost.has_works[:, None, None] * case.works(errors.works)
    income, capex = (values.reshape(len(options), -1) for values in (income, capex))
    npv = life.npv(capex, income)
    money = level.income, level.water, income, equipment, capex, npv
    return Draws(options, gains.kwh, *money, histogram_error, np.full(len(options), bins))


def _gains(case: Case, cells: Array, *factors: Array) -> Yearly:
    """Returns the gains as [option, draw, year], for factors on flow, head and power."""
    shape = np.broadcast_shapes((len(case.lineup), 1, 1), *map(np.shape, factors))
    flat = (np.broadcast_to(factor, shape).reshape(shape[0], -1) for factor in factors)
    return Yearly(*(values.reshape(shape) for values in case.yearly(case.yields(cells, *flat))))


def _centred(
    ranking: Ranking, options: Index, cells: Array, gains: Yearly, level: Yearly
) -> tuple[Yearly, Yearly]:
    """Scales drawn gains so that a draw with no errors would give the ranking's figures.

    That takes out the errors of the histogram and of the straight lines between the drawn years.
    """
    case = ranking.case.only(options)
    life, years, exact = case.life, drawn_years(case), ranking.gains_by_year(options)
    flows = life.flow[years - 1]
    central = _gains(case, cells, 1 / flows, np.ones(1), flows)

    def scaled(drawn: Array, wanted: Array, estimated: Array) -> Array:
        return drawn * np.nan_to_num(cashflow.ratio(wanted, estimated), nan=1.0)

    kwh = scaled(gains.kwh, exact.kwh[:, None, :1], central.kwh[..., :1])
    parts = zip(level, life.levelised(exact), life.levelised(central, years), strict=True)
    return gains._replace(kwh=kwh), Yearly(*(scaled(a, b[:, None], c) for a, b, c in parts))


def uncertainty(case: Case, draws: Draws) -> pa.Table:
    """Returns the `uncertainty` table, with a row for each option that was drawn."""
    option_count, draw_count = draws.npv.shape
    columns = {
        "expected_npv": draws.npv.mean(axis=1),
        "pays_probability": (draws.npv > 0).mean(axis=1),
        "best_probability": np.bincount(draws.npv.argmax(axis=0), minlength=option_count)
        / draw_count,
        "draws": np.full(option_count, draws.kwh.shape[1]),
        "histogram_error_ratio": draws.histogram_error,
        "histogram_bins": draws.histogram_bins,
    }
    payback = cashflow.ratio(case.life.own_funds(draws.capex), draws.income)
    columns |= percentiles("annual_electric_kwh", draws.kwh[..., 0])
    columns |= percentiles("capex", draws.capex)
    columns |= percentiles("npv", draws.npv) | percentiles("payback_years", payback)
    return from_columns(UNCERTAINTY, case.keys(draws.options) | columns)


def percentiles(name: str, values: Array) -> dict[str, Array]:
    """Returns the columns `p10_`, `p50_` and `p90_` of a name, from values as [option, draw]."""
    ordered = np.sort(values, axis=1)  # NaN, a payback that never comes, sorts last
    return {f"p{p}_{name}": ordered[:, values.shape[1] * p // 100] for p in (10, 50, 90)}
