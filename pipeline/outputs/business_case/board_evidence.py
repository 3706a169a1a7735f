"""What a programme's figures rest on: the dates of its data, its weak points, and their cures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from pipeline.outputs.business_case.board_words import some
from pipeline.outputs.business_case.planned_sites import PlannedSite
from pipeline.outputs.published_run import PublishedRun
from pipeline.ranking.programme.selection import Programme
from pipeline.ranking.verdict.evidence import lacking_evidence
from pipeline.ranking.verdict.verdict_text import never_pays_back
from pipeline.storage.warehouse.connection import records
from schemas.constants import PAYS_FROM

_OLD_AFTER = timedelta(days=365)


@dataclass(frozen=True)
class Risk:
    """A weak point of the evidence. In its texts, `{at}` stands for the sites that have it."""

    title: str
    text: str
    step: str | None
    """What to do about it before money is committed."""


@dataclass(frozen=True)
class DataDates:
    """The period that the measurements cover, and when they end at each site."""

    first: datetime
    last: datetime
    ends: dict[str, datetime]


def _lacks(site: PlannedSite) -> dict[str, str]:
    """Returns the evidence that the chosen option lacks, which need not be the recommended one."""
    return lacking_evidence(site.planned.ranking.case, site.planned)


def _is_simulated(site: PlannedSite) -> bool:
    return bool(site.row["origin"] == "model")


def _has_weak_readings(site: PlannedSite) -> bool:
    is_weak = site.row["trust"] == "low" or site.row["doubt_turns_verdict"]
    return (is_weak or "flow" in _lacks(site)) and not _is_simulated(site)


def _has_estimated_works(site: PlannedSite) -> bool:
    spread = site.planned.ranking.case.settings.uncertainty_of(site.row["site_id"]).site_cost_sd
    return site.row["cost_basis"] == "site_cost" and spread > 0


def _has_danger(topic: str) -> Callable[[PlannedSite], bool]:
    return lambda site: any(danger.topic == topic for danger in site.dangers)


_RISKS: dict[Risk, Callable[[PlannedSite], object]] = {
    Risk(
        "The pressure behind the plant is too low",
        "It could damage the machine, or draw dirt into the drinking water, {at}.",
        "Check the low pressures, and ask suppliers what pressure their machines need.",
    ): _has_danger("outlet"),
    Risk(
        "A power cut could harm the pipes or the water",
        "The pressure wave could exceed the pipe's rating, or cause a vacuum, {at}.",
        "Have the pressure waves studied, and add the cost of any protection.",
    ): _has_danger("surge"),
    Risk(
        "Building work is left out",
        "The cost covers equipment only {at}. Whole projects cost far more.",
        "Add the cost of the building work, and bring this paper back.",
    ): lambda site: site.row["cost_basis"] == "equipment",
    Risk(
        "A loss is expected",
        "The plant is expected to lose money, or never to repay its cost, {at}.",
        None,
    ): lambda site: site.row["expected_npv"] <= 0 or never_pays_back(site.scenarios["base"]),
    Risk(
        "The cost is unusually low",
        "Nine in ten plants of the same size cost more than is planned {at}.",
        "Find out why the cost is so low, and whether work is missing from it.",
    ): lambda site: site.row["is_unusually_cheap"],
    Risk(
        "Two sites may be one valve",
        "Another site has the same flow readings as the valve {at}.",
        "Check that no valve is in the plan twice.",
    ): lambda site: site.row["may_count_twice"],
    Risk(
        "A site may not pay",
        f"The chance of a gain is under {PAYS_FROM:.0%} {{at}}.",
        None,
    ): lambda site: site.row["pays_probability"] < PAYS_FROM,
    Risk(
        "A machine starts often",
        "That wears it, and disturbs the pressure, {at}. Fewer starts cost some energy.",
        None,
    ): _has_danger("starts"),
    Risk(
        "The water was not measured",
        "Flow and pressure come from a computer model of the network {at}.",
        "Measure flow and pressure where they are only modelled.",
    ): _is_simulated,
    Risk(
        "A flow or pressure is assumed",
        "A fixed value stands in for a measurement {at}.",
        "Measure the flows and pressures that are assumed.",
    ): lambda site: site.row["assumed"],
    Risk(
        "The measurements are weak",
        "They are short or doubtful {at}.",
        "Check the meters, and measure for longer where the record is short.",
    ): _has_weak_readings,
    Risk(
        "The price of electricity is not confirmed",
        "It is assumed, or known for too short a time, {at}.",
        None,
    ): lambda site: "price" in _lacks(site),
    Risk(
        "The income rests on a list of market prices",
        "Their level is taken to hold for the plant's whole life {at}.",
        "Check that the market prices are not those of an unusual year.",
    ): lambda site: site.planned.ranking.case.economics.price_file_in_force,
    Risk(
        "Costs are in another currency",
        "A formula or an offer was not converted {at}, so the cost may be far off.",
        "Convert all costs to the budget's currency, and bring this paper back.",
    ): lambda site: "works" in _lacks(site) or ("machine" in _lacks(site) and site.row["is_offer"]),
    Risk(
        "An offer is not counted",
        "It could not be used as it was written {at}, so the real cost may be far higher.",
        "Correct the offers that could not be used, and bring this paper back.",
    ): lambda site: "machine" in _lacks(site) and not site.row["is_offer"],
    Risk(
        "The machine has no price yet",
        "Its cost comes from a formula, and not from an offer, {at}.",
        "Ask suppliers for offers where there is none.",
    ): lambda site: site.row["price_scope"] is None,
    Risk(
        "The building work is not surveyed",
        "Its cost is inferred from plants built elsewhere {at}. Such costs vary widely.",
        "Survey the sites, and get prices for the building work and the grid connection.",
    ): lambda site: site.row["cost_basis"] == "built_plants",
    Risk(
        "The building work has no offer",
        "Its cost is our own estimate {at}.",
        "Get firm prices for the building work that we have only estimated.",
    ): _has_estimated_works,
    Risk(
        "An offer may leave work out",
        "Its price is taken as firm and complete {at}.",
        "Check that offers for a whole project cover the grid connection and the design.",
    ): lambda site: site.row["cost_basis"] == "turnkey",
    Risk(
        "The output is predicted",
        "It comes from a formula, and not from a test of the machine, {at}.",
        "Ask suppliers to guarantee the output.",
    ): lambda site: site.row["bep_source"] != "measured",
    Risk(
        "Grants are counted on",
        "The figures assume that a grant is paid at the start {at}.",
        "Get the grants confirmed in writing.",
    ): lambda site: site.row["granted_capex"],
}
_OLD = Risk(
    "The measurements are old",
    "They end over a year before this paper {at}.",
    "Check that flows and pressures have not changed since they were measured.",
)
_COUNTED_TWICE = Risk(
    "A valve may count twice",
    "The modelled valve {at} may be the same as a measured one.",
    None,
)


def risks(
    published: PublishedRun, programme: Programme, sites: Sequence[PlannedSite]
) -> list[Risk]:
    """Returns the risks that apply to the programme, the gravest first, with their sites named."""
    dates = data_dates(published, programme)
    ends, now = dates.ends if dates else {}, datetime.now()
    tests = _RISKS | {_OLD: lambda site: now - ends.get(site.row["site_id"], now) > _OLD_AFTER}
    if not all(map(_is_simulated, sites)):
        tests[_COUNTED_TWICE] = _is_simulated
    applying = []
    for risk, applies in tests.items():
        if names := [site.name for site in sites if applies(site)]:
            where = "every site" if len(names) == len(sites) > 1 else some(names)
            applying.append(Risk(risk.title, risk.text.format(at=f"at {where}"), risk.step))
    return applying


def site_marks(site: PlannedSite) -> list[str]:
    """Returns the words that stand beside a site's name if its figures need care."""
    marks = {
        "provisional": site.row["provisional"] or _lacks(site),
        "modelled": _is_simulated(site),
        "partly assumed": site.row["assumed"],
        "equipment only": site.row["cost_basis"] == "equipment",
        "unusually low cost": site.row["is_unusually_cheap"],
    }
    return [mark for mark, applies in marks.items() if applies]


def data_dates(published: PublishedRun, programme: Programme) -> DataDates | None:
    """Returns the dates of the chosen sites' logs, or of all logs if no site is chosen."""
    chosen = {row["site_id"] for row in programme.rows}
    query = """SELECT site_id, start_utc, end_utc - INTERVAL 1 SECOND AS last_utc FROM sites
        WHERE origin IS DISTINCT FROM 'model' AND start_utc NOT NULL AND end_utc NOT NULL"""
    rows = [r for r in records(published.connection, query) if r["site_id"] in chosen or not chosen]
    if not rows:
        return None
    ends = {row["site_id"]: row["last_utc"] for row in rows}
    return DataDates(min(row["start_utc"] for row in rows), max(ends.values()), ends)
