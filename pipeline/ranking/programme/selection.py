"""The programme that a budget buys, from the warehouse's `alternatives`."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pipeline.ranking.programme.candidates import (
    Candidates,
    Choices,
    Planner,
    Record,
    Sites,
    budget_currency,
)
from pipeline.ranking.programme.confident_choice import (
    RiskyOptions,
    bad_cases,
    choose_confidently,
    overrun_probability,
)
from pipeline.ranking.programme.knapsack import SiteOptions, choose
from pipeline.ranking.programme.programme_draws import DRAWS, cost_errors, outcomes, own_funds
from pipeline.storage.warehouse.connection import Connection, records
from schemas.errors import UsageError, listing
from schemas.settings import Settings
from schemas.settings_validation import stored_settings

COLUMNS = (
    "site_id", "pat_id", "regulation", "arrangement", "capex", "granted_capex", "expected_npv",
    "pays_probability", "annual_electric_kwh", "rated_kw", "currency", "cost_basis", "bep_source",
    "is_recommended", "trust", "origin", "group", "provisional", "assumed", "name", "price_scope",
    "is_offer", "annual_co2_avoided_kg",
)  # fmt: skip
_NO_CHOICES = Choices()


@dataclass(frozen=True)
class Programme:
    """The chosen sites and their totals. Money is in `currency`, and ranges are P10 to P90."""

    currency: str
    budget: float
    rows: list[Record]
    """The sites to build, by falling expected NPV, with `COLUMNS` among their keys."""
    own_funds: float
    """The sum of `capex` less grants, which the budget limits."""
    own_funds_range: tuple[float, float]
    overrun_probability: float
    expected_npv: float
    npv_range: tuple[float, float]
    pays_probability: float
    may_miss_npv: float
    """The most NPV that another programme could add. It is 0 if this one is proved the best,
    and under a confidence, for which there is no such bound."""
    left_out: dict[str, float]
    """Sites that are expected to gain and did not fit, with the least budget that each needs."""
    choices: Choices = _NO_CHOICES
    barred: tuple[str, ...] = ()
    """Sites that are expected to gain, and that `exclude` or `firm_only` kept out."""
    include_cost: float = 0.0
    """The expected NPV that is lost by `include`."""
    names: dict[str, str] = field(default_factory=dict)
    """What people call each ranked site."""


def plan_programme(
    connection: Connection,
    budget: float,
    currency: str | None = None,
    choices: Choices = _NO_CHOICES,
    planner: Planner | None = None,
) -> Programme:
    """Returns the programme of the most expected NPV within the budget, with one option a site.

    It uses the last run and its settings. `currency` is needed if the sites have several, and
    `planner` for options that `alternatives` lacks: an included loss, or a dearer but firm offer.
    """
    if not budget > 0:
        raise UsageError(f"The budget must be above zero, not {budget}.")
    currency = budget_currency(connection, currency)
    (run,) = records(connection, "SELECT settings_json FROM runs ORDER BY run_id DESC LIMIT 1")
    settings = stored_settings(run["settings_json"])
    candidates = Candidates(connection, settings)
    choices = candidates.checked(choices, currency)
    gaining = candidates.by_currency().get(currency, {})
    sites = {
        site_id: options
        for site_id, options in gaining.items()
        if site_id not in choices.exclude and not (choices.firm_only and options[0]["provisional"])
    }
    if choices.confidence and planner:
        sites = candidates.with_firmer_offers(sites, planner)
    losing = {}
    for site_id in choices.include:
        if site_id not in sites:
            assert planner is not None
            losing[site_id] = [candidates.recommended(site_id, planner)]
    rows, may_miss = _best(sites | losing, budget, choices, settings)
    npv = sum(row["expected_npv"] for row in rows)
    include_cost = 0.0
    if choices.include:
        free_rows, _ = _best(sites, budget, replace(choices, include=()), settings)
        include_cost = max(sum(row["expected_npv"] for row in free_rows) - npv, 0.0)
    drawn, built = outcomes(rows, settings), {row["site_id"] for row in rows}
    return Programme(
        currency=currency,
        budget=budget,
        rows=sorted(rows, key=lambda row: -row["expected_npv"]),
        own_funds=math.fsum(row["own_funds"] for row in rows),
        own_funds_range=tuple(np.percentile(drawn.own_funds, (10, 90)).tolist()),
        overrun_probability=float(overrun_probability(drawn.own_funds, budget)),
        expected_npv=npv,
        npv_range=tuple(np.percentile(drawn.npv, (10, 90)).tolist()),
        # A lone site has its own draws, which are more exact than those of a programme.
        pays_probability=rows[0]["pays_probability"]
        if len(rows) == 1
        else float(np.mean(drawn.npv > 0)),
        may_miss_npv=may_miss,
        left_out={
            site_id: min(_needed([row], choices.confidence, settings) for row in options)
            for site_id, options in sites.items()
            if site_id not in built
        },
        choices=choices,
        barred=tuple(site_id for site_id in gaining if site_id not in sites),
        include_cost=include_cost,
        names=candidates.names,
    )


def _best(
    sites: Sites, budget: float, choices: Choices, settings: Settings
) -> tuple[list[Record], float]:
    """Returns the options to build, and the most NPV that the search may have missed."""
    include, confidence = choices.include, choices.confidence
    if confidence is not None:
        risky = [_risky(rows, s in include, confidence, settings) for s, rows in sites.items()]
        if (picks := choose_confidently(risky, budget, confidence)) is None:
            raise _beyond_the_budget(sites, budget, choices, settings)
        pairs = zip(sites.values(), picks, strict=True)
        return [rows[pick] for rows, pick in pairs if pick is not None and pick < len(rows)], 0.0
    # An included site starts from its cheapest option, and the knapsack may buy it a better one.
    built = {site_id: sites[site_id][0] for site_id in include}
    rest = budget - math.fsum(row["own_funds"] for row in built.values())
    if rest < 0:
        raise _beyond_the_budget(sites, budget, choices, settings)
    choice = choose([_options(rows, built.get(site_id)) for site_id, rows in sites.items()], rest)
    for (site_id, rows), pick in zip(sites.items(), choice.options, strict=True):
        if pick is not None:
            built[site_id] = rows[pick]
    return list(built.values()), choice.may_miss


def _options(rows: list[Record], start: Record | None = None) -> SiteOptions:
    """Returns what each option adds to the cost and NPV of `start`, or of building nothing."""
    cost, npv = (start["own_funds"], start["expected_npv"]) if start else (0.0, 0.0)
    return [(row["own_funds"] - cost, row["expected_npv"] - npv) for row in rows]


def _risky(
    rows: list[Record], is_included: bool, confidence: float, settings: Settings
) -> RiskyOptions:
    """Returns a site's options with their risks. Building nothing comes last, if it is allowed."""
    columns = (
        [row["expected_npv"] for row in rows],
        [row["own_funds"] for row in rows],
        *(
            [own_funds(row, settings, errors) for row in rows]
            for errors in (bad_cases(confidence), cost_errors(settings))
        ),
    )
    return RiskyOptions(
        *(np.array(c if is_included else [*c, np.zeros_like(c[0])]) for c in columns)
    )


def _needed(rows: list[Record], confidence: float | None, settings: Settings) -> float:
    """Returns the least budget that builds these options, with the confidence if there is one."""
    cost = math.fsum(row["own_funds"] for row in rows)
    if confidence is None:
        return cost
    drawn = np.sort(np.sum([own_funds(row, settings, cost_errors(settings)) for row in rows], 0))
    share_above = np.arange(DRAWS)[::-1] / DRAWS
    return max(cost, float(drawn[share_above <= 1 - confidence][0]))


def _beyond_the_budget(
    sites: Sites, budget: float, choices: Choices, settings: Settings
) -> UsageError:
    cheapest = [
        min(sites[site_id], key=lambda row: _needed([row], choices.confidence, settings))
        for site_id in choices.include
    ]
    needed = math.ceil(_needed(cheapest, choices.confidence, settings))
    reserve = f" at a confidence of {choices.confidence}" if choices.confidence else ""
    return UsageError(
        f"The budget of {budget:,.0f} is too small for {listing(choices.include)}{reserve}. Give "
        f"--budget {needed} or more, or include fewer sites."
    )
