"""What a site lacks before its verdict can be `pays`."""

from pipeline.economics.tariff import Tariff
from pipeline.ranking.options.case import Case
from schemas.model_settings import Economics

_DAY_HOURS = 24


def lacking_evidence(case: Case, rated_kw: float) -> dict[str, str]:
    """Returns why the verdict is provisional, as a clause for each unknown; empty if it is not."""
    conditions, economics, lacking = case.conditions, case.economics, {}
    if _rests_on_assumed_price(economics, conditions.tariff, rated_kw):
        lacking["price"] = "the price is only assumed"
        if economics.price_per_mwh == Economics.model_fields["price_per_mwh"].default:
            lacking["price"] = "you have set no price (ours is Italy's, in euros, for small plants)"
    days, least = (
        conditions.hours / _DAY_HOURS,
        case.settings.quality_of(case.site_id).min_valid_days,
    )
    if conditions.is_simulated:
        lacking["flow"] = "the valve is only simulated"
    elif days < least:
        logged = f"{int(days)} valid days" if days >= 2 else f"{conditions.hours:.3g} valid hours"
        lacking["flow"] = f"the log has only {logged}, of the {least:g} days that are needed"
    return lacking


def _rests_on_assumed_price(economics: Economics, tariff: Tariff | None, rated_kw: float) -> bool:
    """Returns whether any power is sold at a flat price that the user has not given."""
    if tariff is None or not economics.price_is_assumed:
        return economics.price_is_assumed
    return tariff.uses_flat_price and rated_kw > tariff.own_use_kw
