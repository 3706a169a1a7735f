"""The options that a programme may choose from, after the user's choices."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from pipeline.economics.built_plants import built_plant_percentile
from pipeline.economics.investment import cost_basis
from pipeline.ranking.same_readings import COUNTED_TWICE
from pipeline.ranking.verdict.decision_rows import alternative_rows
from pipeline.ranking.verdict.recommendation import Recommendation
from pipeline.ranking.verdict.verdict_text import never_pays_back
from pipeline.storage.warehouse.connection import Connection, ranked_site, records
from schemas.currency import currency_code
from schemas.errors import PatrankError, UsageError, listing
from schemas.settings import Settings
from schemas.tables import OPTION_KEY

Record = dict[str, Any]
Sites = dict[str, list[Record]]
"""Each site's options. Those of `alternatives` come first, by rising cost."""
Planner = Callable[[Record], Recommendation]
"""Ranks and draws an option again, as `PublishedRun.planned` does."""
_SITES = """SELECT d.*, coalesce(s.name, site_id) AS name, s.origin AS site_origin, s."group",
        s.data_warnings, (SELECT list(pat_id) FROM offers o WHERE o.site_id = d.site_id)
            AS offered
    FROM decisions d JOIN sites s USING (site_id)"""
_OF_THE_SITE = ("name", "group", "trust", "doubt_turns_verdict", "provisional", "assumed")


@dataclass(frozen=True)
class Choices:
    """What the user asks of a programme, besides its budget."""

    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    firm_only: bool = False
    """Whether sites with a provisional verdict are left out."""
    confidence: float | None = None
    """The least chance of keeping within the budget."""


class Candidates:
    """The ranked sites of a warehouse, and their options."""

    def __init__(self, connection: Connection, settings: Settings) -> None:
        self._connection, self._settings = connection, settings
        self._sites = {row["site_id"]: row for row in records(connection, _SITES)}
        self.names: dict[str, str] = {key: row["name"] for key, row in self._sites.items()}

    def by_currency(self) -> dict[str, Sites]:
        """Returns the rows of `alternatives` by currency and site."""
        groups: dict[str, Sites] = defaultdict(dict)
        for row in records(self._connection, "FROM alternatives ORDER BY site_id, capex"):
            sites = groups[currency_code(row["currency"])]
            sites.setdefault(row["site_id"], []).append(self._completed(row))
        return groups

    def recommended(self, site_id: str, planner: Planner) -> Record:
        """Returns a site's recommended option, which `alternatives` lacks if it loses money."""
        return self._drawn_again(self._sites[site_id], planner)

    def with_firmer_offers(self, sites: Sites, planner: Planner) -> Sites:
        """Adds the gaining turnkey offers that `alternatives` lacks because a cheaper option wins.

        Such an offer needs no reserve, so it may fit a budget where the cheaper option does not.
        """
        query = f"""FROM offers ANTI JOIN alternatives USING ({", ".join(OPTION_KEY)})
            WHERE price_scope = 'turnkey' AND expected_npv > 0 ORDER BY site_id, pat_id"""
        sites = {site_id: list(options) for site_id, options in sites.items()}
        for offer in records(self._connection, query):
            if offer["site_id"] in sites:
                row = self._drawn_again(offer, planner)
                sites[offer["site_id"]].append(row | {"is_firmer": True})
        return sites

    def _drawn_again(self, option: Record, planner: Planner) -> Record:
        planned = planner(option)
        return self._completed(alternative_rows(planned.ranking, planned.own_draws).to_pylist()[0])

    def _completed(self, row: Record) -> Record:
        """Returns a row of `alternatives` with its grant, its CO₂ and the facts of its site."""
        site, economics = self._sites[row["site_id"]], self._settings.economics_of(row["site_id"])
        granted, factor = min(economics.grant, row["capex"]), economics.co2_kg_per_mwh
        mwh = row["annual_electric_kwh"] / 1000
        basis = "turnkey" if row["price_scope"] == "turnkey" else cost_basis(economics)
        low_capex = built_plant_percentile(row["rated_kw"], economics, 10)
        return {
            **row,
            **{name: site[name] for name in _OF_THE_SITE},
            "origin": site["site_origin"],
            "granted_capex": granted,
            "own_funds": row["capex"] - granted,
            "cost_basis": basis,
            "is_unusually_cheap": basis in ("site_cost", "turnkey") and row["capex"] < low_capex,
            "annual_co2_avoided_kg": None if factor is None else mwh * factor,
            "is_offer": row["pat_id"] in (site["offered"] or ()),
            "is_recommended": all(row[name] == site[name] for name in OPTION_KEY),
            "is_firmer": False,
            "may_count_twice": COUNTED_TWICE in (site["data_warnings"] or ""),
            "never_pays_back": never_pays_back(site),
        }

    def checked(self, choices: Choices, currency: str) -> Choices:
        """Returns the choices with the sites' ids, or raises if they cannot be met."""
        if choices.firm_only and any(site["provisional"] is None for site in self._sites.values()):
            raise PatrankError(
                "An earlier release wrote this warehouse, and it does not say which verdicts are "
                "firm. Run `patrank run` first."
            )
        include, exclude = (
            tuple(dict.fromkeys(ranked_site(self._connection, name) for name in names))
            for names in (choices.include, choices.exclude)
        )
        for site_id in include:
            site = self._sites[site_id]
            if site_id in exclude:
                fault = "it is also excluded. Remove one of the two"
            elif currency_code(site["currency"]) != currency:
                fault = (
                    f"its money is in {site['currency']}, the budget is in {currency}, and nothing "
                    f"is converted. Plan it with --currency {currency_code(site['currency'])}"
                )
            elif site["built"]:
                fault = "it already has a plant, so there is nothing to build. Remove it"
            elif not site["annual_electric_kwh"]:
                fault = "no machine is recommended there. `patrank rank SITE` says why"
            elif choices.firm_only and site["provisional"]:
                fault = "its verdict is provisional. Remove it, or remove --firm-only"
            else:
                continue
            raise UsageError(f"--include {site_id}: {fault}.")
        return replace(choices, include=include, exclude=exclude)


def budget_currency(connection: Connection, requested: str | None) -> str:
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
