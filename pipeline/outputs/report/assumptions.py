"""What a site's figures rest on: the few assumptions that matter, and every setting."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from pipeline.economics.tariff_text import prices_in_words
from pipeline.outputs.report.lookups import Row
from pipeline.outputs.report.phrases import days
from pipeline.ranking.verdict.verdict_text import rounded
from schemas.constants import NO_BELOW, PAYS_FROM
from schemas.model_settings import Economics, Uncertainty
from schemas.regulations import REGULATION_SPECS
from schemas.section import Section
from schemas.settings import Settings

_REGIONS = {"europe": "Europe", "north_america": "North America"}
_WORKS = "chamber, pipework, controls, grid connection and engineering"
_GENERAL = ("preset", "timezone", "step_minutes", "catalogues", "regulations", "arrangements")


def main_assumptions(site: Row, decision: Row, settings: Settings) -> dict[str, str]:
    """Returns the main assumptions by subject, as sentences for readers who are not engineers."""
    economics, errors = settings.economics_of(site["site_id"]), settings.uncertainty
    currency, years = economics.currency, economics.lifetime_years
    water_price = f"{economics.water_price_per_m3:g} {currency}"
    output = (
        f"The generator delivers {_percent(economics.generator_efficiency)} of the shaft's power"
    )
    if REGULATION_SPECS[decision["regulation"]].has_inverter:
        output += f", and the inverter {_percent(economics.inverter_efficiency)} of that"
    return {
        "Electricity": f"{prices_in_words(economics, currency)} That holds in every year, with a "
        f"typical error of {_percent(errors.price_sd)}.",
        "Investment": _investment(decision["cost_basis"], economics),
        "Grant": f"Up to {rounded(economics.grant)} {currency}, paid at the start."
        if economics.grant
        else "There is none.",
        "Running costs": f"Maintenance for all {years} years is part of the investment."
        if economics.cost_model == "pugliese"
        else f"Operation and maintenance (O&M) cost {_percent(economics.om_share)} of the "
        "investment each year.",
        "Life": f"The plant runs for {years} years, and is then worth nothing.",
        "Cost of money": f"Later sums are discounted at {_percent(economics.discount_rate)} a "
        "year. Inflation and tax are left out.",
        "Demand": _demand(site, decision, errors),
        "The machine": f"It performs as tested, to within about {_percent(errors.measured_sd)}."
        if decision["bep_source"] == "measured"
        else "Its performance as a turbine is predicted, not tested. Its best flow is typically "
        "off by "
        f"{_percent(errors.predicted_flow_sd)}, its head by {_percent(errors.predicted_head_sd)} "
        f"and its efficiency by {_percent(errors.predicted_efficiency_sd)}.",
        "Output": f"{output}. No time is lost to repairs.",
        "The network": "The machine never takes more flow or pressure than the valve does today. "
        + (
            f"Water saved by less leakage is worth {water_price} per m³."
            if economics.leakage_savings
            else "No saving of water is counted."
        ),
        "The verdict": f"The sums are worked out {errors.draws:,} times, with errors drawn at "
        f"random. It pays if at least {PAYS_FROM:.0%} of these draws end with a net present value "
        f"(NPV) above zero, does not if under {NO_BELOW:.0%} do, and is marginal in between.",
        "Not studied": "Surge, cavitation, room on the site, permits and the terms of a grid "
        "connection. This is a screening, not a design.",
    }


def _demand(site: Row, decision: Row, errors: Uncertainty) -> str:
    if site["origin"] == "model":
        hours = f"the {site['valid_hours']:,.4g} hours"
        return (
            f"Every year is like {hours if decision['year_covered_ratio'] else 'the steady state'} "
            f"of the simulation, with a typical error of {_percent(errors.model_flow_sd)} in flow "
            f"and {_percent(errors.model_head_sd)} in head, besides the seasons. A price that "
            "varies is taken at its yearly mean for each time of day."
        )
    is_long = site["end_utc"] - site["start_utc"] > timedelta(days=366)
    text = f"Every year is like the {days(site['valid_hours'])} valid days of the log."
    if is_long and decision["year_covered_ratio"] is not None:
        text += " A part of the year that it covers twice counts once."
    return text


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _investment(basis: str, economics: Economics) -> str:
    if basis == "equipment":
        return f"Equipment only, from published equations or a quote. The {_WORKS} are left out."
    if basis == "site_cost":
        cost = f"{rounded(economics.site_cost)} {economics.currency}"
        return f"The equipment, and your own figure of {cost} for {_WORKS}."
    region = _REGIONS[economics.cost_region]
    return f"The whole project, with {_WORKS}, going by plants that were built in {region}."


def every_setting(settings: Settings, site_id: str) -> Iterator[tuple[str, dict[str, str]]]:
    """Yields each section of the settings that affect the site, with its values as text."""

    def listed(section: Section, **selection: Any) -> dict[str, str]:
        values = section.model_dump(mode="json", exclude_none=True, **selection)
        return {name: _text(value) for name, value in values.items() if value not in ([], {})}

    site = listed(settings.site(site_id), exclude={"economics", "quality"})
    yield "Site", listed(settings, include=set(_GENERAL)) | site | listed(settings.period)
    yield "Economics", listed(settings.economics_of(site_id))
    yield "Machines and search", listed(settings.machines) | listed(settings.search)
    yield "Uncertainty", listed(settings.uncertainty)
    yield "Data quality", listed(settings.quality_of(site_id))


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.8g}" if isinstance(value, float) else str(value)
