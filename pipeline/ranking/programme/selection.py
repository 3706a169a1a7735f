"""The programme that a budget buys, from the warehouse's `alternatives`."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.ranking.programme.knapsack import SiteOptions, choose, value_curve
from pipeline.ranking.programme.programme_draws import outcomes
from pipeline.storage.warehouse.connection import Connection, records
from schemas.currency import currency_code
from schemas.errors import PatrankError, UsageError, listing
from schemas.settings import Settings
from schemas.settings_validation import stored_settings

Record = dict[str, Any]
COLUMNS = (
    "site_id", "pat_id", "regulation", "arrangement", "capex", "granted_capex", "expected_npv",
    "pays_probability", "annual_electric_kwh", "rated_kw", "currency", "cost_basis", "bep_source",
    "is_recommended", "trust", "origin", "group", "provisional", "assumed",
)  # fmt: skip
_ALTERNATIVES = """SELECT a.*, d.cost_basis, d.trust, d.doubt_turns_verdict, d.provisional,
        d.assumed, s.origin, s."group",
        coalesce(d.net_payback_years > d.lifetime_years, true) AS never_pays_back,
        (a.pat_id, a.regulation, a.arrangement) = (d.pat_id, d.regulation, d.arrangement)
            AS is_recommended
    FROM alternatives a LEFT JOIN decisions d USING (site_id) LEFT JOIN sites s USING (site_id)
    ORDER BY site_id, a.capex"""
_MOST_POINTS = 200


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
    """The most NPV that another programme could add. It is 0 if this one is proved the best."""
    left_out: dict[str, float]
    """Sites that are expected to gain and are not built, with the least that each would need."""


def plan_programme(connection: Connection, budget: float, currency: str | None = None) -> Programme:
    """Returns the programme of the most expected NPV within the budget, with one option a site.

    It uses the last run and its settings. `currency` is needed if the sites have several.
    """
    if not budget > 0:
        raise UsageError(f"The budget must be above zero, not {budget}.")
    currency = _currency(connection, currency)
    (run,) = records(connection, "SELECT settings_json FROM runs ORDER BY run_id DESC LIMIT 1")
    settings = stored_settings(run["settings_json"])
    sites = _alternatives(connection, settings).get(currency, {})
    choice = choose([_options(rows) for rows in sites.values()], budget)
    rows, left_out = [], {}
    for (site_id, site_rows), pick in zip(sites.items(), choice.options, strict=True):
        if pick is None:
            left_out[site_id] = min(row["own_funds"] for row in site_rows)
        else:
            rows.append(site_rows[pick])
    drawn = outcomes(rows, settings)
    return Programme(
        currency=currency,
        budget=budget,
        rows=sorted(rows, key=lambda row: -row["expected_npv"]),
        own_funds=math.fsum(row["own_funds"] for row in rows),
        own_funds_range=tuple(np.percentile(drawn.own_funds, (10, 90)).tolist()),
        overrun_probability=float(np.mean(drawn.own_funds > budget * (1 + 1e-12))),
        expected_npv=sum(row["expected_npv"] for row in rows),
        npv_range=tuple(np.percentile(drawn.npv, (10, 90)).tolist()),
        pays_probability=float(np.mean(drawn.npv > 0)),
        may_miss_npv=choice.may_miss,
        left_out=left_out,
    )


def npv_by_budget(
    connection: Connection, settings: Settings
) -> dict[str, list[tuple[float, float]]]:
    """Returns, by currency, rising pairs of a budget and the expected NPV that it buys.

    There are 200 pairs at most, from no budget to the one that builds every site. Between two pairs
    the NPV rises in steps. A currency in which nothing is expected to gain is left out.
    """
    curves = {}
    for currency, sites in _alternatives(connection, settings).items():
        curve = value_curve([_options(rows) for rows in sites.values()])
        if len(curve) > _MOST_POINTS:
            budgets = [budget for budget, _ in curve]
            shown = np.unique(np.searchsorted(budgets, np.linspace(0, budgets[-1], _MOST_POINTS)))
            curve = [curve[i] for i in shown]
        curves[currency] = curve
    return curves


def _options(rows: list[Record]) -> SiteOptions:
    return [(row["own_funds"], row["expected_npv"]) for row in rows]


def _alternatives(connection: Connection, settings: Settings) -> dict[str, dict[str, list[Record]]]:
    """Returns the rows of `alternatives` by currency and site, with the cheapest first."""
    by_currency: dict[str, dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for row in records(connection, _ALTERNATIVES):
        granted = min(settings.economics_of(row["site_id"]).grant, row["capex"])
        row |= {"granted_capex": granted, "own_funds": row["capex"] - granted}
        by_currency[currency_code(row["currency"])][row["site_id"]].append(row)
    return by_currency


def _currency(connection: Connection, requested: str | None) -> str:
    """Returns the programme's currency, which must be one that a ranked site has."""
    decisions = records(
        connection,
        """SELECT currency, pat_id IS NOT NULL AND expected_npv IS NULL AS is_older
        FROM decisions""",
    )
    if not decisions:
        raise PatrankError("No site is ranked yet. `patrank status` says why.")
    if any(row["is_older"] for row in decisions):
        raise PatrankError(
            "An earlier release wrote this warehouse, without the options that a programme "
            "chooses from. Run `patrank run` first."
        )
    known = sorted({currency_code(row["currency"]) for row in decisions})
    if requested is None and len(known) > 1:
        raise UsageError(
            f"The sites have the currencies {listing(known)}, and nothing is converted. Name the "
            "budget's with --currency."
        )
    if requested is not None and currency_code(requested) not in known:
        raise UsageError(f"No site has the currency '{requested}', only {listing(known)}.")
    return known[0] if requested is None else currency_code(requested)
