"""What to know of the recommended option before spending money on it."""

from collections.abc import Iterator, Mapping
from typing import Any

from pipeline.economics.built_plants import FITS
from pipeline.economics.costs import valve_size_mm
from pipeline.economics.tariff_text import lacking_prices
from pipeline.physics import sums
from pipeline.physics.machines.machine import Machine
from pipeline.physics.machines.speeds import turbine_speed_rpm
from pipeline.ranking.assumed_signals import assumed_in_words
from pipeline.ranking.verdict.contenders import Contenders
from pipeline.ranking.verdict.doubts import NOTABLE_MOVE, Doubt
from pipeline.ranking.verdict.offer_cautions import offer_cautions
from pipeline.ranking.verdict.recommendation import Recommendation
from pipeline.ranking.verdict.verdict_text import rounded
from schemas.currency import same_currency
from schemas.presets import PRESETS
from schemas.regulations import REGULATION_SPECS

_USUAL_TOP_SPEED_RPM = PRESETS["field"]["machines"]["max_speed_rpm"]
_SPEED_SLACK = 0.015


def cautions(
    chosen: Recommendation, row: Mapping[str, Any], doubt: Doubt, shown: Contenders
) -> Iterator[str]:
    """Yields the cautions on a row of `decisions` as sentences, the most important first."""
    conditions = chosen.ranking.case.conditions
    year = conditions.year
    if conditions.is_simulated:
        span = f"{conditions.hours:,.0f} hours" if year.pattern_hours else "one steady state"
        when = "to judge the plant" if row["built"] else "before spending money on it"
        yield f"Its flow and head are simulated, for {span}. Log the valve {when}."
    if row["assumed"]:
        when = "to judge the plant fairly" if row["built"] else "before spending money"
        yield f"At this valve, {assumed_in_words(row['assumed'])}. Measure {when}."
    if not row["built"]:
        yield from offer_cautions(chosen, row, shown)
    yield from _cost_cautions(chosen, row)
    if doubt.turns_verdict or doubt.energy_ratio >= NOTABLE_MOVE:
        effect = "could turn the verdict" if doubt.turns_verdict else "leaves the verdict as it is"
        yield (
            f"Judged the other way, doubtful readings move the yearly energy by "
            f"{doubt.energy_ratio:.0%}, which {effect}."
        )
    if not year.is_nearly_whole and not conditions.is_simulated:
        yield (
            f"The log covers {year.hours / 24:.0f} days of the year. The ranges allow for the "
            "seasons of a town's demand, not for a valve that rests for months."
        )
    if conditions.price_filled > 0:
        yield lacking_prices(conditions.price_filled)
    yield from _hardware_cautions(chosen)
    yield from _machine_cautions(chosen.machine, row["built"])


def _cost_cautions(chosen: Recommendation, row: Mapping[str, Any]) -> Iterator[str]:
    case = chosen.ranking.case
    economics = case.economics
    basis = chosen.cost_basis
    fit = FITS[economics.cost_region]
    known = ("EUR", fit.currency)
    is_converted = economics.cost_index != 1 or any(
        same_currency(economics.currency, c) for c in known
    )
    if not is_converted and chosen.price_scope != "turnkey":
        yield (
            f"The costs are euros under the name of {economics.currency}; set cost_index to what "
            f"a euro is worth in {economics.currency}."
        )
    if basis == "equipment":
        yield (
            "The investment is equipment only: chamber, pipework, controls, grid connection and "
            'engineering are left out. Set preset = "field", or your own site_cost, to count them.'
        )
    elif basis == "built_plants" and not fit.smallest_kw <= case.site_kw <= fit.largest_kw:
        small = case.site_kw < fit.smallest_kw
        yield (
            f"No built plant that we know of is this {'small' if small else 'large'}, so the works "
            f"are {'costed as for' if small else 'extrapolated from'} "
            f"{fit.smallest_kw if small else fit.largest_kw:g} kW; your own site_cost would be "
            "better."
        )
    elif basis in ("site_cost", "turnkey") and row["capex"] < row["p10_built_plant_capex"]:
        given = "With your site_cost" if basis == "site_cost" else "On the turnkey offer"
        yield (
            f"{given} the project costs {rounded(row['capex'])} {economics.currency}, "
            "but nine in ten built plants of this size cost more. Check that it covers the "
            "chamber, pipework, controls, grid connection and engineering."
        )
    if chosen.machine.price and not chosen.price_scope:
        yield (
            f"Its quote is in {chosen.machine.price_currency}, not {economics.currency}, so the "
            "cost equations stand in for it."
        )


def _hardware_cautions(chosen: Recommendation) -> Iterator[str]:
    case = chosen.ranking.case
    row = chosen.ranking.row(chosen.option)
    models = case.settings.machines
    if models.max_speed_rpm is None and row["top_speed_rpm"] > _USUAL_TOP_SPEED_RPM * 1.02:
        yield (
            f"It reaches {row['top_speed_rpm']:,.0f} rpm; few pumps may turn faster than "
            f"{_USUAL_TOP_SPEED_RPM:,} (max_speed_rpm)."
        )
    tested = chosen.machine.turbine.speed_rpm
    grid = turbine_speed_rpm(chosen.machine.pole_pairs, models)
    if (
        not REGULATION_SPECS[row["regulation"]].has_inverter
        and abs(tested / grid - 1) > _SPEED_SLACK
    ):
        yield (
            f"It is run at the {tested:,.0f} rpm at which it was tested, but the grid would hold "
            f'it at {grid:,.0f} (nominal_speed = "grid").'
        )
    flow_l_s = chosen.ranking.totals[chosen.option, sums.TOP_FLOW]
    needed_mm = valve_size_mm(flow_l_s, case.economics.max_valve_velocity_m_s)
    if (size_mm := row["valve_diameter_mm"]) is not None and size_mm < needed_mm:
        yield (
            f"Its series valve is costed as DN{size_mm:.0f}, but passes up to {flow_l_s:.0f} L/s, "
            f"which needs DN{needed_mm:.0f}."
        )


def _machine_cautions(machine: Machine, is_built: bool) -> Iterator[str]:
    if machine.outside_validity:
        yield "The machine lies outside the range that its models were fitted to; see its notes."
    if is_built:
        if machine.bep_source != "measured":
            yield (
                "The machine's turbine figures are predicted. List its tested curve in a catalogue."
            )
    elif machine.kind != "catalogue":
        what = (
            "a size of pump" if machine.kind == "generic" else "a test machine from the literature"
        )
        yield f"The machine is {what}, not a product; `patrank enquiry` asks vendors for one."
    elif machine.bep_source == "predicted":
        yield "The machine's turbine figures are predicted; get a tested curve before buying."
