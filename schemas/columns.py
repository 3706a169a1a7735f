"""The registry: every column once, with its type, unit, meaning and allowed values.

Type, unit and range are the same in every table. A table may say more exactly what a column means
there, and says whether it may be null.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from schemas.constants import CRITERIA, MAX_MACHINES_PER_SITE
from schemas.operation_columns import OPERATION_MEANINGS
from schemas.regulations import REGULATIONS
from schemas.signals import SIGNALS

ColumnType = Literal["text", "integer", "number", "flag", "date", "time"]
TOLERANCE = 1e-6
"""What every rule allows for rounding: this share of a value, plus this much in its unit."""


class Range(NamedTuple):
    """The least and the greatest value of a column."""

    low: float
    high: float | None = None
    excludes_low: bool = False

    def __str__(self) -> str:
        low = f"above {self.low}" if self.excludes_low else f"at least {self.low}"
        return low if self.high is None else f"{low}, at most {self.high}"

    def condition(self, value: str) -> str:
        """Returns the SQL condition that a value is in the range, but for rounding."""
        low = f"{value} > {self.low}" if self.excludes_low else f"{value} >= {self.low - TOLERANCE}"
        return low if self.high is None else f"{low} AND {value} <= {self.high + TOLERANCE}"


_RANGES = {
    None: """trip_flow_change_l_s max_trip_flow_change_l_s max_inlet_head_m min_outlet_head_m
        trip_inlet_head_m trip_outlet_head_m stop_inlet_head_m stop_outlet_head_m
        inlet_elevation_m outlet_elevation_m
        npv expected_npv p10_npv p50_npv p90_npv npv_change best_real_npv best_generic_npv
        affordable_capex revenue annual_revenue p10_annual_income p50_annual_income
        p90_annual_income price_per_mwh annual_electric_change_kwh flow_l_s mean_flow_l_s
        model_mean_flow_l_s p10_flow_l_s p90_flow_l_s peak_flow_l_s upstream_head_m
        downstream_head_m head_drop_m mean_head_drop_m model_mean_head_drop_m p10_head_drop_m
        p90_head_drop_m loss_idle_kwh loss_bypass_kwh loss_throttle_kwh loss_machine_kwh
        loss_electrical_kwh net_cash discounted_cash metered_kwh water_gap_kwh downtime_gap_kwh
        efficiency_gap_kwh metered_ratio recent_ratio""",
    Range(0, excludes_low=True): """rank rank_energy rank_lcoe rank_payback pole_pairs draws
        valid_hours lifetime_years price pump_power_kw turbine_power_kw pump_flow_l_s
        turbine_flow_l_s pump_head_m turbine_head_m pump_speed_rpm turbine_speed_rpm""",
    Range(0, 1): """recovery_ratio coverage_ratio efficiency pays_probability best_probability
        price_filled_ratio year_covered_ratio""",
    Range(0, 1, excludes_low=True): "pump_efficiency turbine_efficiency",
    Range(-1): """irr histogram_error_ratio efficiency_trend efficiency_trend_low
        efficiency_trend_high""",
    Range(0, 12): "months_covered",
    Range(0, MAX_MACHINES_PER_SITE): "running_machines",
    Range(-90, 90): "latitude",
    Range(-180, 180): "longitude",
}
"""Every other number is at least 0. None stands for any sign; `row_rules` bounds the losses."""
_RANGE_OF = {name: limits for limits, names in _RANGES.items() for name in names.split()}
_COUNTS = range(2, MAX_MACHINES_PER_SITE + 1)
_CHOICES = {
    "regulation": " ".join(REGULATIONS),
    "arrangement": "single " + " ".join(f"parallel_{n} series_{n}" for n in _COUNTS),
    "bep_source": "measured predicted generic",
    "operating_class": "speed throttle bypass throttle_bypass idle idle_flow_range "
    "idle_speed_range",
    "trust": "high medium low",
    "action": "excluded averaged replaced held scaled kept",
    "signal": " ".join(SIGNALS),
    "kind": "log model catalogue",
    "criterion": " ".join(CRITERIA),
    "among": " ".join(["all", "generic", "listed", *REGULATIONS]),
    "verdict": "pays marginal no",
    "cost_basis": "equipment built_plants site_cost turnkey plant",
    "plant_state": "running not_metered stopped implausible below_expectation meter_silent",
    "price_scope": "machine turnkey",
    "item": "machines civil_works inverters series_valve other_equipment maintenance "
    "branches site_works turnkey plant",
    "origin": "log model",
    "parameter": "head flow price om discount_rate investment",
    "runaway_source": "vendor curves default_curves specific_speed",
    "next_step": "works machine flow head price",
}
"""They also hold for a column whose name ends in the same word, such as `best_real_regulation`."""


@dataclass(frozen=True)
class Column:
    """A column, as the registry or one table describes it."""

    name: str
    kind: ColumnType
    unit: str
    meaning: str
    range: Range | None = None
    choices: tuple[str, ...] = ()
    nullable: bool = False

    @property
    def allowed(self) -> str:
        """Returns its range or its choices in words; empty if any value of its type is allowed."""
        return f"one of {', '.join(self.choices)}" if self.choices else str(self.range or "")

    @property
    def comment(self) -> str:
        """Returns its meaning and unit, as its comment in the warehouse."""
        return f"{self.meaning} [{self.unit}]" if self.unit else self.meaning


def _column(name: str, kind: ColumnType, unit: str, meaning: str) -> Column:
    """Returns a column, with its range or its choices."""
    if kind in ("integer", "number"):
        return Column(name, kind, unit, meaning, _RANGE_OF.get(name, Range(0)))
    choices = _CHOICES.get(name) or _CHOICES.get(name.rpartition("_")[2], "")
    return Column(
        name, kind, unit, meaning, choices=tuple(choices.split()) if kind == "text" else ()
    )


def _group(kind: ColumnType, unit: str, /, **meanings: str) -> list[Column]:
    return [_column(name, kind, unit, meaning) for name, meaning in meanings.items()]


def _percentiles(unit: str, name: str, what: str) -> list[Column]:
    return [
        _column(f"p{p}_{name}", "number", unit, f"{what}: {p}% of the draws are lower")
        for p in (10, 50, 90)
    ]


_COLUMNS = [
    *_group(
        "text",
        "",
        site_id="The valve",
        pat_id="The machine",
        regulation="hydraulic, electrical, speed_throttle or hybrid",
        arrangement="single, parallel_N or series_N",
        bep_source="Whether the turbine BEP is measured, predicted from pump data, or generic "
        "(a duty to ask a vendor for, not a product)",
        operating_class="What the regulation is doing",
        currency="The label of every sum of money",
        trust="How far the data can be trusted: high, medium or low",
        data_warnings="Why trust is not high",
        advice="What to try next",
        best_real_pat_id="Best machine by NPV that is not generic",
        best_real_regulation="Its regulation",
        best_real_arrangement="Its arrangement",
        best_generic_pat_id="Best generic machine by NPV",
        best_generic_regulation="Its regulation",
        best_generic_arrangement="Its arrangement",
        status="Outcome",
        reason="Why",
        detail="What was seen, in words",
        action="What was done: excluded, averaged, replaced, held, scaled or kept",
        to_paste="Lines for patrank.toml that judge this interval the other way",
        price_currency="Of the quoted price",
        signal="flow, upstream, downstream or head_drop",
        timezone="Of the local dates; null for a fixed clock",
        maker="Who makes the machine",
        type="Kind of pump; a submersible has curves of its own",
        source="Where the figures come from",
        curve_model="The curve family, or fitted",
        notes="Corrections, estimates and limits that apply",
        path="The file, relative to the drop folder (logs) or the workspace (catalogues)",
        kind="log, model or catalogue",
        sha256="Hash of the content, and its name in the archive",
        site_ids="The sites that the file feeds",
        version="Release of patrank",
        settings_json="Every setting in force, as JSON",
        criterion="npv, energy, lcoe, payback or break_even (the lowest price at which it pays)",
        among="all, generic, listed (the machines that are not generic), or a regulation",
        verdict="pays (a chance of 80% or more, and not provisional), marginal, or no (under 20%)",
        lacking="Why the verdict is provisional, in words",
        next_step="At a marginal site, the unknown to find out first",
        next_step_text="The same as a sentence, with the figure at which it pays or breaks even",
        assumed="The signals that are typed in as constants, and not measured",
        cost_basis="What capex covers: equipment, built_plants (the whole project, as others "
        "were built), site_cost (the whole project, on the user's figure), turnkey (the whole "
        "project, as offered) or plant (a built plant's own cost)",
        plant_state="Its most urgent alert. With none, running, or not_metered while there are too "
        "few readings to judge it",
        alerts="What needs attention, a line for each alert",
        price_scope="What the quoted price in capex covers: machine (each, with its generator) or "
        "turnkey (the whole project). Null where the machine is costed by formula",
        scenario="Its name in the settings, or base for the case without changes",
        name="What people call the site; null if the settings do not say",
        summary="The verdict and its terms, in words",
        cautions="What to know before spending money on it, a sentence a line",
        item="machines, civil_works, inverters, series_valve, other_equipment, maintenance, "
        "branches (valves and pipework of further machines), site_works, turnkey, or plant (the "
        "whole cost of a built one)",
        previous_verdict="Before this run; null for a site that was not ranked",
        previous_pat_id="The machine recommended before this run",
        previous_regulation="Its regulation",
        previous_arrangement="Its arrangement",
        origin="log, or model for a valve whose figures are simulated",
        model_valve="The same valve in an EPANET model, as MODEL/VALVE. No other site has it",
        group="The user's own grouping",
        parameter="What is varied",
        change="By how much",
    ),
    *_group(
        "integer",
        "",
        rank="By NPV within the site; 1 is best. Options that yield nothing come last",
        rank_energy="By yearly electric energy",
        rank_lcoe="By LCOE",
        rank_payback="By simple payback",
        pole_pairs="Of the generator",
        running_machines="Machines that run",
        months_covered="Months of the year with at least a week of valid time",
        finding_count="Rows in data_findings",
        reading_count="Readings concerned; null for a gap or an interval of the grid",
        size_bytes="Size of the file",
        rows_read="Data rows understood",
        rows_refused="Data rows not understood",
        run_id="Counts the runs",
        files_read="Files parsed in this run",
        files_refused="Files in the drop folder, and catalogues, that are refused whole or in part",
        sites_updated="Sites whose results were worked out again",
        sites_failed="Sites with data of every signal, yet no ranking",
        months_computed="Site-months that went through the kernel",
        draws="Samples drawn",
        histogram_bins="The bins of flow, and of head, in the histogram that the draws use",
        year="Of the plant's life; its cash flow falls at its end",
    ),
    *_group(
        "flag",
        "",
        pays="Whether the NPV is above zero",
        provisional="Whether it rests on a short log, a simulation or a price that is not set",
        doubt_turns_verdict="Whether the doubtful readings, judged otherwise, change the verdict",
        built="Whether the site has a plant, built or ordered. The decision then describes it",
        is_offer="Whether the machine is an offer for this site",
        is_recommended="Whether the site's verdict rests on it",
        is_safer="Whether it is the best offer with a higher p10_npv than the recommended one",
        shortlisted="Whether the option has monthly, daily, uncertainty and sensitivity rows",
        on_pareto_front="No other option yields as much for less, or more for as much",
        outside_validity="Whether a model was used outside its published range; see notes",
        in_drop_folder="Whether this content is still in the drop folder",
    ),
    *_group(
        "date",
        "",
        started="The plant's first day in service",
        last_metered_date="The last day that has flow, head and power",
        local_date="Day on the site's clock",
        month="First day of the local month",
    ),
    *_group(
        "time",
        "UTC",
        time_utc="Start of the step; on a fixed clock, the time as logged",
        start_utc="Start of the interval",
        end_utc="End of the interval",
        last_reading_utc="Start of the site's latest valid step",
        run_start_utc="When the run began",
        received_utc="When the file was archived",
    ),
    *_group(
        "time",
        "local",
        time_local="Start of the step on the site's clock",
        start_local="Start of the interval on the site's clock",
        end_local="End of the interval on the site's clock",
    ),
    *_group(
        "number",
        "h",
        valid_hours="Time with good readings of every signal",
        running_hours="Time the machine runs",
        hours="Time",
        compared_hours="Time since the start with flow, head and power; the sums cover only this",
        stopped_hours="Time in which the plant stood although it could run",
    ),
    *_group(
        "number",
        "kWh",
        available_kwh="Hydraulic energy that the valve burns off",
        shaft_kwh="Energy at the shaft",
        electric_kwh="Energy after generator and inverter",
        promised_kwh="The promise for the compared hours; null if there is none",
        expected_kwh="What it should give on the flows and heads that came, with no downtime",
        metered_kwh="What the meter shows",
        water_gap_kwh="Expected less promised energy",
        downtime_gap_kwh="Metered less expected energy, while the plant stood but could run",
        efficiency_gap_kwh="Metered less expected energy, in all the other hours",
        loss_idle_kwh="Lost while the machine stands",
        loss_bypass_kwh="Lost with the flow that goes round the machine",
        loss_throttle_kwh="Lost in the series valve",
        loss_machine_kwh="Lost inside the machine",
        loss_electrical_kwh="Lost in generator and inverter, or held back by the export limit",
    ),
    *_percentiles("kWh", "electric_kwh", "The year's electric energy"),
    *_group(
        "number",
        "kWh/year",
        annual_electric_kwh="Electric energy in the first year, less downtime; each calendar month "
        "counts once",
        annual_available_kwh="Available energy in 8,766 hours, each calendar month counted once",
        model_annual_available_kwh="Available energy by the EPANET model, to compare with the log",
        best_real_annual_electric_kwh="Of the best machine that is not generic",
        best_generic_annual_electric_kwh="Of the best generic machine",
        annual_promised_kwh="As the settings give it, or else the yield of the earlier log",
        annual_electric_change_kwh="Against the ranking",
    ),
    *_percentiles("kWh/year", "annual_electric_kwh", "Electric energy in the first year"),
    *_group(
        "number",
        "kW",
        peak_shaft_kw="Highest shaft power, all machines together",
        shaft_kw="Shaft power, all machines together",
        electric_kw="Electric power",
        rated_kw="Highest electric power, all machines together",
        site_kw="The electric power for which the site's works are costed",
        generator_kw="Rating of each generator",
        pump_power_kw="Shaft power at the pump-mode BEP",
        turbine_power_kw="Shaft power at the turbine-mode BEP",
    ),
    *_group(
        "number",
        "currency",
        capex="Investment. Pugliese's cost model includes the lifetime's maintenance",
        npv="Net present value at the nominal figures, without the draws",
        expected_npv="Mean net present value over the draws",
        upside_npv="The same with each loss as zero: what is to gain by finding out, and building "
        "only if it pays",
        affordable_capex="The investment at which the NPV is zero, with O&M following it",
        built_plant_capex="What built plants of that size cost",
        p10_built_plant_capex="One built plant of that size in ten cost less",
        p90_built_plant_capex="One built plant of that size in ten cost more",
        granted_capex="The part of the investment that a grant pays",
        equipment_capex="The part of the investment that is equipment",
        promised_revenue="Worth of the promised energy",
        metered_revenue="Worth of the metered energy",
        offered_capex="The part of the investment that an offer fixes",
        revenue="Worth of the electricity",
        water_savings="Worth of the leakage avoided",
        om_cost="Operation and maintenance",
        investment="In year 0 the investment less any grant, and later the renewals",
        net_cash="What is left of the year's income",
        discounted_cash="The present value of the net cash",
        cost="This item's part of the investment",
        npv_change="Against the ranking",
        best_real_npv="Of the best machine that is not generic",
        best_generic_npv="Of the best generic machine",
        price="Quoted for machine and generator",
    ),
    *_percentiles("currency", "capex", "Investment"),
    *_percentiles("currency", "npv", "Net present value"),
    *_group(
        "number",
        "currency/year",
        annual_revenue="Worth of the electricity",
        annual_om_cost="Operation and maintenance",
        annual_water_savings="Worth of the leakage avoided; zero unless switched on",
    ),
    *_group(
        "number",
        "currency/MWh",
        lcoe_per_mwh="Levelised cost of electricity; null without yield",
        break_even_price_per_mwh="The price at which the NPV is zero; null without yield",
        price_per_mwh="The price assumed",
        mean_price_per_mwh="The first year's revenue over its energy",
    ),
    *_group(
        "number",
        "years",
        payback_years="Investment over yearly income, ignoring O&M; null without yield",
        net_payback_years="The time until the net cash has repaid the investment; null if never",
        discounted_payback_years="With O&M and discounting; null if never",
        lifetime_years="The plant's life; a longer payback is never reached",
    ),
    *_percentiles("years", "payback_years", "Simple payback; null if never"),
    *_percentiles("currency/year", "annual_income", "Levelised income at the prices as set"),
    *_group("number", "degrees", latitude="North of the equator", longitude="East of Greenwich"),
    *_group("number", "kg/year", annual_co2_avoided_kg="Null unless a factor is set"),
    *_group("number", "mm", valve_diameter_mm="Of the series valve; null if there is none"),
    *_group(
        "number",
        "fraction",
        metered_ratio="Metered over expected energy since the start; null with too few readings",
        recent_ratio="The same over the last recent_days of readings",
        efficiency_trend="The yearly change of the running plant's output; null before two years",
        efficiency_trend_low="The lower end of its 95% interval",
        efficiency_trend_high="The upper end of its 95% interval",
        recovery_ratio="Shaft over available energy",
        irr="Internal rate of return; null if no rate brings the NPV to zero",
        coverage_ratio="Valid time over the time from when all sensors have begun to the log's end",
        efficiency="Shaft over hydraulic power through the machines",
        pump_efficiency="At the pump-mode BEP",
        turbine_efficiency="At the turbine-mode BEP",
        head_fit_rmse="Relative RMSE of the fitted head curve",
        power_fit_rmse="Relative RMSE of the fitted power curve",
        pays_probability="Share of the draws with an NPV above zero",
        best_probability="Share of the draws in which it has the shortlist's best NPV",
        doubtful_energy_ratio="How far the yearly energy moves if doubtful readings are judged "
        "the other way",
        price_filled_ratio="Share of the time for which the price file has no price, so that a "
        "mean stands in",
        year_covered_ratio="Share of the year that the log covers",
        histogram_error_ratio="Yield on the histogram that the draws use, against the series",
    ),
    *_group(
        "number",
        "L/s",
        flow_l_s="Mean flow through the site in the step",
        machine_flow_l_s="Flow through all machines together",
        mean_flow_l_s="Mean over valid time",
        model_mean_flow_l_s="Mean flow by the EPANET model, to compare with the log",
        p10_flow_l_s="Flow is lower in 10% of the steps",
        p90_flow_l_s="Flow is lower in 90% of the steps",
        peak_flow_l_s="Highest flow",
        pump_flow_l_s="At the pump-mode BEP",
        turbine_flow_l_s="At the turbine-mode BEP",
        min_flow_l_s="Least flow at nominal speed",
        max_flow_l_s="Most flow at nominal speed",
    ),
    *_group(
        "number",
        "m",
        upstream_head_m="At the inlet, with the sensor's elevation; null if the drop is given",
        downstream_head_m="At the outlet, with the sensor's elevation; null if the drop is given",
        head_drop_m="Mean drop across the valve in the step",
        machine_head_m="Head taken by all machines together",
        mean_head_drop_m="Mean over valid time",
        model_mean_head_drop_m="Mean drop by the EPANET model, to compare with the log",
        p10_head_drop_m="The drop is lower in 10% of the steps",
        p90_head_drop_m="The drop is lower in 90% of the steps",
        pump_head_m="At the pump-mode BEP",
        turbine_head_m="At the turbine-mode BEP",
    ),
    *_group(
        "number",
        "rpm",
        speed_rpm="Speed; zero while the machine stands",
        top_speed_rpm="Highest speed reached",
        pump_speed_rpm="Of the pump-mode BEP",
        turbine_speed_rpm="Nominal speed as a turbine",
        min_speed_rpm="Least speed",
        max_speed_rpm="Most speed",
        specific_speed_rpm="Of the turbine: rpm × √(m³/s) / m^0.75",
    ),
    *_group(
        "number",
        "s",
        ingest_s="Time spent archiving and reading",
        evaluate_s="Time spent on the sites",
        duration_s="Time from the start until this row was written",
    ),
    *(c for (kind, unit), of in OPERATION_MEANINGS.items() for c in _group(kind, unit, **of)),
]

COLUMNS = {column.name: column for column in _COLUMNS}
