"""How sure the answer is: seeded draws of the errors of BEP, meters, season, cost and price."""

import zlib
from dataclasses import dataclass
from functools import lru_cache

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
from schemas.tables import UNCERTAINTY

HISTOGRAM_TOLERANCE = 0.003
_MOST_BINS = 800


@dataclass(frozen=True)
class Draws:
    """Outcomes as [option, draw], in kWh a year and in the site's currency."""

    options: Index
    kwh: Array
    income: Array
    """A year."""
    income_as_priced: Array
    """The same without the error of the price."""
    capex: Array
    npv: Array
    histogram_error: Array
    """Per option: its yield on the histogram that stood in for the series, against the exact."""

    def of(self, options: Index) -> "Draws":
        """Those of some of its options, in that order."""
        rows = [self.options.tolist().index(option) for option in options]
        return Draws(*(values[rows] for values in vars(self).values()))

    def joined(self, other: "Draws") -> "Draws":
        """Those of its options, and then of the other's."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Draws(*map(np.concatenate, pairs))


@lru_cache(maxsize=512)
def normals(name: str, kinds: int, seed: int, draws: int) -> Array:
    """Standard normal values in mirrored pairs, as [kind, draw].

    They depend on the name alone, so options that share a machine or a site share its errors.
    """
    random = np.random.default_rng([seed, zlib.crc32(name.encode())])
    half = random.standard_normal((kinds, (draws + 1) // 2))
    return np.hstack([half, -half])[:, :draws]


def machine_spreads(case: Case) -> Array:
    """The log errors of each option's BEP flow, head and efficiency, as [3, option]."""
    given = case.settings.uncertainty
    predicted = [given.predicted_flow_sd, given.predicted_head_sd, given.predicted_efficiency_sd]
    is_measured = case.lineup.bep_source == "measured"
    return np.where(is_measured, given.measured_sd, np.array(predicted)[:, None])


def season_spread(case: Case) -> float:
    """The log error of the year's flow, for the part of the year that the log lacks."""
    return case.settings.uncertainty.season_sd * (1 - case.conditions.year.covered)


def most_efficiency_factor(case: Case) -> Array:
    """Per option: by how much its efficiency may turn out higher, at most."""
    return np.maximum(MAX_PREDICTED_EFFICIENCY / case.lineup.hardware.efficiency, 1)


def drawn_works(case: Case, spent: Investment, normal: Array) -> Array:
    """The site's works as [option, draw], from standard normal values that all options share."""
    if cost_basis(case.economics) != "built_plants":
        return spent.works[:, None]
    error = np.exp(FITS[case.economics.cost_region].log_sd * normal)
    return site_works(spent.rated_kw[:, None], case.economics, error)


def stand_in(case: Case, exact: Yearly) -> tuple[Array, Array]:
    """The coarsest histogram that will do for all the case's options, and their errors on it.

    On it each one's energy and revenue are within `HISTOGRAM_TOLERANCE`; where none will do, it
    is the year's steps themselves.
    """
    bins, steps = USUAL_BINS, case.conditions.year_steps
    while True:
        cells = case.conditions.cells(bins) if bins <= _MOST_BINS else steps
        cells = steps if 2 * cells.shape[1] > steps.shape[1] else cells
        found = case.yearly(case.yields(cells)[..., 0])
        errors = found.kwh / exact.kwh - 1
        fetches = np.abs(found.revenue - exact.revenue) <= HISTOGRAM_TOLERANCE * exact.revenue
        if cells is steps or (np.abs(errors).max() <= HISTOGRAM_TOLERANCE and fetches.all()):
            return cells, errors.round(12)
        bins = bins * 3 // 2


def draw(ranking: Ranking, options: Index) -> Draws:
    """The draws of some options that yield anything.

    The hardware is the ranking's; its control is tuned to the machine as that turns out.
    """
    case, given = ranking.case.only(options), ranking.case.settings.uncertainty

    def errors(name: str, kinds: int) -> Array:
        return normals(name, kinds, given.seed, given.draws)

    flow_meter, head_meter, price = errors(f"site {case.site_id}", 3)
    season, works = errors(f"year and works {case.site_id}", 2)
    site_flow = np.exp(given.flow_meter_sd * flow_meter + season_spread(case) * season)
    site_head = np.exp(given.head_meter_sd * head_meter)
    own = np.stack([errors(f"machine {pat_id}", 4) for pat_id in case.lineup.pat_id], axis=1)
    flow, head, efficiency = np.exp(machine_spreads(case)[..., None] * own[:3])
    power = np.minimum(efficiency, most_efficiency_factor(case)[:, None]) * site_flow * site_head

    cells, histogram_error = stand_in(case, ranking.gains(options))
    # A site with more flow is, to the kernel, a machine that passes less.
    kwh, revenue, water = case.yearly(case.yields(cells, flow / site_flow, head / site_head, power))
    water = water * site_head**case.leakage_exponent
    income = revenue * np.exp(given.price_sd * price) + water
    spent = case.investment(ranking.totals[options])
    capex = spent.equipment[:, None] * np.exp(given.cost_sd * own[3]) + drawn_works(
        case, spent, works
    )
    npv = present_value(capex, income, case.economics)
    return Draws(options, kwh, income, revenue + water, capex, npv, histogram_error)


def uncertainty(case: Case, draws: Draws) -> pa.Table:
    """The `uncertainty` table of these draws' options."""
    count, size = draws.npv.shape
    columns = {
        "expected_npv": draws.npv.mean(axis=1),
        "pays_probability": (draws.npv > 0).mean(axis=1),
        "best_probability": np.bincount(draws.npv.argmax(axis=0), minlength=count) / size,
        "draws": np.full(count, size),
        "histogram_error_ratio": draws.histogram_error,
    }
    outcomes = {
        "annual_electric_kwh": draws.kwh,
        "capex": draws.capex,
        "npv": draws.npv,
        "payback_years": cashflow.ratio(own_funds(draws.capex, case.economics), draws.income),
    }
    for name, values in outcomes.items():
        columns |= percentiles(name, values)
    return from_columns(UNCERTAINTY, case.keys(draws.options) | columns)


def percentiles(name: str, values: Array) -> dict[str, Array]:
    """The columns `p10_`, `p50_` and `p90_` of that name, from values as [option, draw]."""
    ordered = np.sort(values, axis=1)  # NaN, a payback that never comes, sorts last
    return {f"p{p}_{name}": ordered[:, values.shape[1] * p // 100] for p in (10, 50, 90)}
