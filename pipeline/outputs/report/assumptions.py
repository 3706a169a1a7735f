"""What a site's figures rest on: the few assumptions that matter, and every setting."""

import math
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from pipeline.economics.generators import generator_efficiency
from pipeline.economics.tariff_text import prices_in_words
from pipeline.outputs.report.lookups import Row
from pipeline.outputs.report.phrases import valid_days
from pipeline.ranking.assumed_signals import with_assumed_errors
from pipeline.ranking.verdict.verdict_text import rounded
from schemas.constants import NO_BELOW, PAYS_FROM
from schemas.model_settings import Economics, Uncertainty
from schemas.regulations import REGULATION_SPECS
from schemas.section import Section
from schemas.settings import Settings

_REGIONS = {"europe": "Europe", "north_america": "North America"}
_WORKS = "chamber, pipework, controls, grid connection and engineering"
_GENERAL = ("preset", "timezone", "step_minutes", "catalogues", "regulations", "arrangements")


def main_assumptions(site: Row, decision: Row, machine: Row, settings: Settings) -> dict[str, str]:
    """Returns the main assumptions by subject, as sentences for readers who are not engineers."""
    site_id = site["site_id"]
    economics = settings.economics_of(site_id)
    errors = with_assumed_errors(settings.for_site(site_id), site_id).uncertainty
    currency = economics.currency
    water_price = f"{economics.water_price_per_m3:g} {currency}"
    return {
        "Electricity": _electricity(economics, errors),
        "Investment": _investment(decision, economics, errors),
        "Grant": f"Up to {rounded(economics.grant)} {currency}, paid at the start."
        if economics.grant
        else "There is none.",
        "Running costs": _running_costs(economics),
        "Life": _life(economics),
        "Cost of money": "All money is in real terms, at today's prices. Later sums are discounted "
        f"at {_percent(economics.discount_rate)} a year above inflation. A price that is fixed in "
        "money falls in these terms. Tax is left out.",
        "Demand": _demand(site, decision, errors) + _later_demand(economics, errors),
        "The machine": _machine(decision, errors),
        "Output": _output(decision, machine, economics),
        "The network": "The machine never takes more flow or pressure than the valve does today. "
        + (
            f"Water saved by less leakage is worth {water_price} per m³."
            if economics.leakage_savings
            else "No saving of water is counted."
        ),
        "The verdict": _verdict(decision, settings),
        "Not studied": "Room on the site, permits and the terms of a grid connection. Surge and "
        "cavitation are only screened. This is not a design.",
    }


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _changes(yearly_change: float) -> str:
    return f"{'rises' if yearly_change > 0 else 'falls'} by {_percent(abs(yearly_change))} a year"


def _is_from_earlier_release(decision: Row) -> bool:
    """Returns whether the decision is older than the rules that no setting switches on."""
    return decision["provisional"] is None


def _electricity(economics: Economics, errors: Uncertainty) -> str:
    text = prices_in_words(economics, economics.currency)
    if economics.price_is_assumed and not economics.price_file_in_force:
        text += f" The price of {economics.price_per_mwh:,.10g} is only assumed."
    trend = _changes(economics.price_change) if economics.price_change else "stays the same"
    return (
        f"{text} In real terms the price {trend}, and it has a typical error of "
        f"{_percent(errors.price_sd)}."
    )


def _investment(decision: Row, economics: Economics, errors: Uncertainty) -> str:
    if decision["cost_basis"] == "plant":
        return "The plant's cost in the settings, which is taken as that of the whole project."
    if decision["cost_basis"] == "turnkey":
        return f"The offer's turnkey price, which is taken as firm, and as covering the {_WORKS}."
    if decision["cost_basis"] == "equipment":
        text = f"Equipment only, from published equations or a quote. The {_WORKS} are left out."
    elif decision["cost_basis"] == "site_cost":
        cost, spread = f"{rounded(economics.site_cost)} {economics.currency}", errors.site_cost_sd
        doubt = f"has a typical error of {_percent(spread)}" if spread else "is taken as exact"
        text = f"The equipment, and your own figure of {cost} for {_WORKS}. That figure {doubt}."
    else:
        region = _REGIONS[economics.cost_region]
        text = f"The whole project, with {_WORKS}, going by plants that were built in {region}."
        if not _is_from_earlier_release(decision):
            text += " These works are sized for the site, and cost the same for every option."
    if decision["is_offer"] and decision["price_scope"]:
        text += " The offer's price for machine and generator is taken as firm."
    elif decision["price_scope"]:
        text += " Machine and generator cost what your catalogue says."
    elif decision["is_offer"] is not None:  # An earlier release did not record it.
        text += " Machine and generator are costed by formula."
    if economics.branch_cost_ratio:
        text += " Each further machine adds its own valves and pipework."
    return text


def _running_costs(economics: Economics) -> str:
    if economics.om_cost is not None:
        cost = f"{rounded(economics.om_cost)} {economics.currency}"
    elif economics.cost_model == "pugliese":
        return f"Maintenance for all {economics.lifetime_years} years is part of the investment."
    else:
        cost = f"{_percent(economics.om_share)} of the investment"
    return f"Operation and maintenance (O&M) cost {cost} each year."


def _life(economics: Economics) -> str:
    years = economics.lifetime_years
    renewals = ", ".join(
        f"{rounded(renewal.cost)} {economics.currency} in year {renewal.year}"
        for renewal in economics.renewals
        if renewal.year <= years
    )
    later = f"Renewals cost {renewals}." if renewals else "No renewal of parts is counted."
    return f"The plant runs for {years} years, and is then worth nothing. {later}"


def _demand(site: Row, decision: Row, errors: Uncertainty) -> str:
    if site["origin"] == "model":
        hours = f"the {site['valid_hours']:,.4g} hours"
        return (
            f"A year is like {hours if decision['year_covered_ratio'] else 'the steady state'} "
            f"of the simulation, with a typical error of {_percent(errors.model_flow_sd)} in flow "
            f"and {_percent(errors.model_head_sd)} in head, besides the seasons. A price that "
            "varies is taken at its yearly mean for each time of day."
        )
    is_long = site["end_utc"] - site["start_utc"] > timedelta(days=366)
    text = (
        f"A year is like the {valid_days(site['valid_hours'], site['assumed'])}, with a typical "
        f"error of {_percent(errors.flow_meter_sd)} in flow and {_percent(errors.head_meter_sd)} "
        "in head."
    )
    covered = decision["year_covered_ratio"]
    if covered is not None and (season_sd := errors.season_sd * (1 - covered)) >= 0.005:
        text += f" The seasons that it does not cover add an error of {season_sd:.0%} in flow."
    if is_long and covered is not None:
        text += " A part of the year that it covers twice counts once."
    return text


def _later_demand(economics: Economics, errors: Uncertainty) -> str:
    text = f" The flow then {_changes(economics.flow_change)}." if economics.flow_change else ""
    if not errors.flow_drift_sd:
        return text or " Every later year is the same."
    years = economics.lifetime_years
    return (
        f"{text or ' The flow has no trend.'} It may drift up or down, typically by "
        f"{_percent(errors.flow_drift_sd)} in one year and by "
        f"{errors.flow_drift_sd * math.sqrt(years):.0%} in {years} years."
    )


def _machine(decision: Row, errors: Uncertainty) -> str:
    if decision["bep_source"] == "measured":
        return f"It performs as tested, to within about {_percent(errors.measured_sd)}."
    return (
        "Its performance as a turbine is predicted, not tested. Its best flow is typically off by "
        f"{_percent(errors.predicted_flow_sd)}, its head by {_percent(errors.predicted_head_sd)} "
        f"and its efficiency by {_percent(errors.predicted_efficiency_sd)}."
    )


def _output(decision: Row, machine: Row, economics: Economics) -> str:
    efficiency = float(generator_efficiency(machine["turbine_power_kw"], economics))
    text = f"The generator delivers {_percent(efficiency)} of the shaft's power"
    if REGULATION_SPECS[decision["regulation"]].has_inverter:
        text += f", and the inverter {_percent(economics.inverter_efficiency)} of that"
    if economics.generator_model == "ie3":
        text += (
            ". The generator's figure is that of an IE3 motor of its size, less "
            f"{100 * economics.part_load_loss:.3g} points for part load"
        )
    downtime = f"It is out of service for {_percent(1 - economics.availability)} of the time"
    wear = f"wear takes {_percent(economics.wear)} of the output each year"
    return (
        f"{text}. {downtime if economics.availability < 1 else 'No time is lost to repairs'}, and "
        f"{wear if economics.wear else 'no wear is counted'}."
    )


def _verdict(decision: Row, settings: Settings) -> str:
    site_id = decision["site_id"]
    text = (
        f"The sums are worked out {settings.uncertainty_of(site_id).draws:,} times, with errors "
        f"drawn at random. It pays if at least {PAYS_FROM:.0%} of these draws end with a net "
        f"present value (NPV) above zero, does not if under {NO_BELOW:.0%} do, and is marginal in "
        "between."
    )
    if not _is_from_earlier_release(decision):
        text += (
            f" On fewer than {settings.quality_of(site_id).min_valid_days:g} valid days, on a "
            "simulation or on an assumed price it is provisional, and at most marginal."
        )
    if decision.get("built"):
        return f"{text} It is also provisional while the power meter contradicts our model."
    if decision["is_offer"]:
        return f"{text} Of the offers, that of the highest expected NPV is recommended."
    if settings.search.prefer_simple:
        return (
            f"{text} Of the options whose expected NPV is nearly the highest, the simplest is "
            "recommended. A test machine is recommended only if nothing else can run."
        )
    return f"{text} The option of the highest expected NPV is recommended."


def every_setting(settings: Settings, site_id: str) -> Iterator[tuple[str, dict[str, str]]]:
    """Yields each section of the settings that affect the site, with its values as text."""

    def listed(section: Section, **selection: Any) -> dict[str, str]:
        values = section.model_dump(mode="json", exclude_none=True, **selection)
        return {name: _text(value) for name, value in values.items() if value not in ([], {})}

    site = listed(settings.site(site_id), exclude={"economics", "quality", "uncertainty"})
    yield "Site", listed(settings, include=set(_GENERAL)) | site | listed(settings.period)
    yield "Economics", listed(settings.economics_of(site_id))
    yield "Machines and search", listed(settings.machines) | listed(settings.search)
    yield "Uncertainty", listed(settings.uncertainty_of(site_id))
    yield "Control", listed(settings.control)
    yield "Data quality", listed(settings.quality_of(site_id))


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.8g}" if isinstance(value, float) else str(value)
