"""What a site lacks before its verdict can be `pays`."""

from pipeline.economics.tariff import Tariff
from pipeline.ranking.options.case import Case
from pipeline.ranking.verdict.recommendation import Recommendation
from schemas.constants import IMPLAUSIBLE_RATIO, MS_PER_DAY
from schemas.currency import same_currency
from schemas.errors import listing
from schemas.model_settings import Economics

_DAY_HOURS = 24
_NEAR_THE_EURO = ("EUR", "USD", "GBP", "CHF")
"""The fits take these to lie within 15% of the euro, which is small beside their own error."""


def lacking_evidence(case: Case, chosen: Recommendation | None = None) -> dict[str, str]:
    """Returns why the verdict is provisional, as a clause for each unknown; empty if it is not."""
    least_days = case.settings.quality_of(case.site_id).min_valid_days
    is_turnkey = chosen and chosen.price_scope == "turnkey"
    clauses = {
        "works": None if is_turnkey else _lacking_costs(case.economics),
        "machine": _lacking_offer(chosen) if chosen else None,
        "price": _lacking_price(case, chosen.rated_kw if chosen else 0.0, least_days),
        "flow": _lacking_log(case, least_days),
        "meter": _lacking_output(case),
    }
    return {unknown: clause for unknown, clause in clauses.items() if clause}


def _lacking_costs(economics: Economics) -> str | None:
    is_near = any(same_currency(economics.currency, code) for code in _NEAR_THE_EURO)
    if is_near or economics.cost_index != 1 or economics.cost_model != "installed":
        return None
    return f"our costs are not converted to {economics.currency}"


def _lacking_output(case: Case) -> str | None:
    """Says so if a built plant's meter contradicts the energy that the verdict rests on."""
    least = 1 - case.settings.monitoring_of(case.site_id).max_shortfall
    if case.metered_ratio is None or least <= case.metered_ratio <= IMPLAUSIBLE_RATIO:
        return None
    return f"the meter shows {case.metered_ratio:.0%} of the energy that it counts on"


def _lacking_offer(chosen: Recommendation) -> str | None:
    machine, case = chosen.machine, chosen.ranking.case
    currency = case.economics.currency
    if machine.offer and machine.price and not chosen.price_scope:
        return f"the offer is priced in {machine.price_currency}, and not in {currency}"
    if not (machine.offer or case.plant) and (refused := case.refused_offers):
        return f"the offer {listing(refused[:1])} was refused, so it does not count"
    return None


def _lacking_price(case: Case, rated_kw: float, least_days: float) -> str | None:
    economics, tariff = case.economics, case.conditions.tariff
    if not economics.price_is_assumed or (tariff and rated_kw <= tariff.own_use_kw):
        return None
    if tariff and not tariff.uses_flat_price:
        is_short = case.conditions.price_filled and _days_of_prices(tariff) < least_days
        return f"the price file has under {least_days:g} days of prices" if is_short else None
    if economics.price_per_mwh == Economics.model_fields["price_per_mwh"].default:
        return "you have set no price (ours is Italy's, in euros, for small plants)"
    return "the price is only assumed"


def _days_of_prices(tariff: Tariff) -> float:
    table = tariff.table
    return float((table.end_ms - table.start_ms).sum()) / MS_PER_DAY if table else 0.0


def _lacking_log(case: Case, least_days: float) -> str | None:
    hours = case.conditions.hours
    if case.conditions.is_simulated:
        return "the valve is only simulated"
    if (days := hours / _DAY_HOURS) >= least_days:
        return None
    logged = f"{int(days)} valid days" if days >= 2 else f"{hours:.3g} valid hours"
    return f"the log has only {logged}, of the {least_days:g} days that are needed"
