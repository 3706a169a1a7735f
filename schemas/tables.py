"""The tables, as lists of the registry's columns, with their keys, nulls and DDL."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from schemas.columns import COLUMNS, Column
from schemas.row_rules import row_rules

SQL_TYPES = {
    "text": "VARCHAR",
    "integer": "BIGINT",
    "number": "DOUBLE",
    "flag": "BOOLEAN",
    "date": "DATE",
    "time": "TIMESTAMP",
}


def sql_text(text: object) -> str:
    """Returns a SQL string literal, for the statements that take no parameters."""
    return "'" + str(text).replace("'", "''") + "'"


@dataclass(frozen=True)
class Table:
    """A table: its columns, and the rules that its rows must obey."""

    name: str
    meaning: str
    columns: tuple[Column, ...]
    key: tuple[str, ...]
    """The columns that identify a row; none if rows may repeat."""
    rules: tuple[tuple[str, str], ...]
    """The wording and the SQL condition of each rule across columns."""

    @property
    def names(self) -> list[str]:
        """Returns the names of its columns, in order."""
        return [column.name for column in self.columns]

    def only(self, names: Collection[str]) -> Self:
        """Returns the table with only these columns and their rules, and with no key."""
        columns = tuple(column for column in self.columns if column.name in names)
        return replace(self, columns=columns, key=(), rules=tuple(row_rules(names)))

    def no_rows(self) -> str:
        """Returns a query that gives its columns, and no row."""
        columns = ", ".join(f'NULL::{SQL_TYPES[c.kind]} AS "{c.name}"' for c in self.columns)
        return f"SELECT {columns} LIMIT 0"

    def ddl(self) -> str:
        """Returns the statements that create it, with NOT NULL and comments.

        Its key is only in its comment, since DuckDB 1.0 cannot open a file with a newer index.
        """
        about = f"{self.meaning} Key: {', '.join(self.key)}." if self.key else self.meaning
        fields, comments = [], [f"COMMENT ON TABLE {self.name} IS {sql_text(about)}"]
        for column in self.columns:
            name, constraint = f'"{column.name}"', "" if column.nullable else " NOT NULL"
            fields.append(f"{name} {SQL_TYPES[column.kind]}{constraint}")
            comments.append(f"COMMENT ON COLUMN {self.name}.{name} IS {sql_text(column.comment)}")
        return ";\n".join([f"CREATE TABLE {self.name} ({', '.join(fields)})", *comments])


class Total(NamedTuple):
    """A rule across tables: an option's rows in `parts` add up to its row in `whole`."""

    parts: Table
    whole: Table
    columns: dict[str, str]
    """Each column of `parts` that is added up, and the column of `whole` that holds the sum."""
    covers_every_option: bool = False

    def wording(self, part: str) -> str:
        """Returns the rule for one column of `parts`, in words."""
        return f"an option's {part} column adds up to {self.whole.name}.{self.columns[part]}"


def _table(
    name: str, meaning: str, names: str, /, key: str = "", statuses: str = "", **meanings: str
) -> Table:
    """Returns a table of the named columns. Those whose name ends in `?` may be null.

    `statuses` are the choices of its `status` column. `meanings` say what a column means in this
    table, where the registry's text would not.
    """
    columns = {}
    for word in names.split():
        column = COLUMNS[word.removesuffix("?")]
        columns[column.name] = replace(column, nullable=word.endswith("?"))
    for column_name, text in meanings.items():
        columns[column_name] = replace(columns[column_name], meaning=text)
    if statuses:
        columns["status"] = replace(columns["status"], choices=tuple(statuses.split()))
    rules = tuple(row_rules(columns))
    return Table(name, meaning, tuple(columns.values()), tuple(key.split()), rules)


def _of_any_release(table: Table) -> Table:
    """Returns the table without its rules on values, because it keeps rows of older releases.

    No run can change those rows, so one that broke a newer rule would stop every run.
    """
    columns = tuple(replace(column, range=None, choices=()) for column in table.columns)
    return replace(table, columns=columns, rules=())


_OPTION = "site_id pat_id regulation arrangement"
OPTION_KEY = _OPTION.split()
_OPTION_IF_ANY = "pat_id? regulation? arrangement? bep_source?"
_BALANCE = (
    "available_kwh shaft_kwh electric_kwh loss_idle_kwh loss_bypass_kwh loss_throttle_kwh "
    "loss_machine_kwh loss_electrical_kwh"
)
_YIELD = "valid_hours running_hours available_kwh shaft_kwh electric_kwh"

RANKINGS = _table(
    "rankings",
    "One option: a site, a machine, a regulation and an arrangement.",
    f"""{_OPTION} bep_source rank rank_energy rank_lcoe rank_payback valid_hours running_hours
    {_BALANCE} recovery_ratio peak_shaft_kw top_speed_rpm annual_electric_kwh generator_kw
    valve_diameter_mm? capex annual_revenue annual_om_cost annual_water_savings lcoe_per_mwh?
    break_even_price_per_mwh? payback_years? discounted_payback_years? irr? npv pays
    annual_co2_avoided_kg? on_pareto_front shortlisted""",
    key=_OPTION,
)
BEST_OPTIONS = _table(
    "best_options",
    "One ranked site: its first option by nominal NPV, and how far the data can be trusted.",
    f"""site_id {_OPTION_IF_ANY} annual_electric_kwh recovery_ratio capex? lcoe_per_mwh?
    payback_years? npv? pays pays_probability currency best_real_pat_id? best_real_regulation?
    best_real_arrangement? best_real_annual_electric_kwh? best_real_npv? best_generic_pat_id?
    best_generic_regulation? best_generic_arrangement? best_generic_annual_electric_kwh?
    best_generic_npv? valid_hours coverage_ratio trust data_warnings? advice?""",
    key="site_id",
    pat_id="The first machine by nominal NPV; decisions has the recommended one",
    pays="Whether the nominal NPV is above zero; decisions has the verdict",
)
DECISIONS = _table(
    "decisions",
    "One ranked site: its verdict, and the recommended option. None if none can run.",
    f"""site_id verdict {_OPTION_IF_ANY} rated_kw? annual_electric_kwh p10_annual_electric_kwh
    p90_annual_electric_kwh capex? p10_capex? p90_capex? cost_basis granted_capex? affordable_capex
    built_plant_capex? p10_built_plant_capex? p90_built_plant_capex? annual_revenue?
    annual_water_savings? annual_om_cost? npv? expected_npv? p10_npv? p90_npv? pays_probability
    net_payback_years? currency trust year_covered_ratio price_filled_ratio doubtful_energy_ratio
    doubt_turns_verdict summary cautions? origin upside_npv lifetime_years provisional lacking?
    next_step? next_step_text? mean_price_per_mwh? break_even_price_per_mwh? annual_co2_avoided_kg?
    assumed? price_scope? is_offer built""",
    key="site_id",
    pat_id="The recommended machine; null if none can run",
)
_DECIDED = [f"{name}?" for name in DECISIONS.names[1:]]
_PREVIOUS_AT = _DECIDED.index("provisional?")
"""Released columns keep their places, so the later columns of `decisions` come last."""
DECISION_HISTORY = _table(
    "decision_history",
    "One site's decision, in a run that changed its verdict or option. With no verdict, the site "
    "ceased to be ranked.",
    f"""run_id run_start_utc site_id {" ".join(_DECIDED[:_PREVIOUS_AT])} previous_verdict?
    previous_pat_id? previous_regulation? previous_arrangement?
    {" ".join(_DECIDED[_PREVIOUS_AT:])}""",
    key="run_start_utc site_id",
    run_id="The run that made the change",
    verdict="After this run: pays, marginal or no; null if the site ceased to be ranked",
    pat_id="The recommended machine; null if none can run",
)
DECISION_HISTORY = _of_any_release(DECISION_HISTORY)
ALTERNATIVES = _table(
    "alternatives",
    "One option that a programme may choose: no other at its site is expected to gain as much "
    "for less.",
    f"""{_OPTION} bep_source currency capex expected_npv pays_probability annual_electric_kwh
    rated_kw equipment_capex p10_annual_income p50_annual_income p90_annual_income
    annual_water_savings site_kw offered_capex price_scope?""",
    key=_OPTION,
)
_CONTENDER = """bep_source capex rated_kw annual_electric_kwh npv expected_npv? p10_npv? p90_npv?
    pays_probability net_payback_years? currency turbine_flow_l_s turbine_head_m turbine_speed_rpm
    turbine_efficiency"""
OFFERS = _table(
    "offers",
    "One offer, in its best regulation and arrangement. One that cannot run has no draws.",
    f"""{_OPTION} maker? price? price_currency? price_scope? {_CONTENDER} is_recommended is_safer
    notes?""",
    key="site_id pat_id",
    price="As quoted; price_scope says what it covers",
)
YARDSTICKS = _table(
    "yardsticks",
    "The best generic duty, costed by formula, at a site whose verdict rests on offers or on the "
    "user's own catalogues.",
    f"{_OPTION} {_CONTENDER}",
    key="site_id",
)
SCENARIOS = _table(
    "scenarios",
    "One site's recommended option under one scenario, with its hardware kept.",
    """scenario site_id pat_id? regulation? arrangement? annual_electric_kwh capex? npv?
    expected_npv? pays_probability verdict provisional p10_npv? p90_npv? annual_revenue?
    net_payback_years? irr? lifetime_years annual_co2_avoided_kg? currency notes?""",
    key="scenario site_id",
    pat_id="The recommended machine; null if none can run",
    notes="What the scenario would do to the machine",
)
CASH_FLOWS = _table(
    "cash_flows",
    "One year of the recommended option's life, in real terms. Year 0 has the investment.",
    f"""{_OPTION} year electric_kwh p10_electric_kwh p90_electric_kwh revenue water_savings om_cost
    investment net_cash discounted_cash currency""",
    key="site_id year",
    electric_kwh="The central estimate, after downtime, wear and any change of flow",
)
PLANT_MONTHS = _table(
    "plant_months",
    "One local month of a built plant, over the hours that have flow, head and power. A shortfall "
    "is negative.",
    """site_id month compared_hours promised_kwh? expected_kwh metered_kwh water_gap_kwh?
    downtime_gap_kwh efficiency_gap_kwh stopped_hours promised_revenue? metered_revenue currency""",
    key="site_id month",
)
PLANT_DAYS = _table(
    "plant_days",
    "One local day of a built plant, over the hours that have flow, head and power.",
    "site_id local_date compared_hours expected_kwh metered_kwh stopped_hours",
    key="site_id local_date",
)
PLANTS = _table(
    "plants",
    "One plant that is built or ordered: its state, and the totals of its months.",
    f"""{_OPTION} started plant_state alerts? annual_promised_kwh? last_metered_date? compared_hours
    promised_kwh? expected_kwh? metered_kwh? water_gap_kwh? downtime_gap_kwh? efficiency_gap_kwh?
    stopped_hours? promised_revenue? metered_revenue? currency metered_ratio? recent_ratio?
    efficiency_trend? efficiency_trend_low? efficiency_trend_high?""",
    key="site_id",
)
OPERATION = _table(
    "operation",
    "What operations must know of one site's recommended option, or of its plant. It is screening, "
    "and replaces no surge study.",
    f"""{_OPTION} top_machine_flow_l_s machine_flow_ratio runaway_head_m runaway_speed_rpm
    min_runaway_speed_rpm max_runaway_speed_rpm runaway_flow_l_s min_runaway_flow_l_s
    max_runaway_flow_l_s runaway_source trip_flow_change_l_s main_diameter_mm is_diameter_assumed
    wave_speed_m_s is_wave_speed_assumed main_length_m? main_rating_m? trip_surge_m stop_surge_m
    inlet_elevation_m? outlet_elevation_m? max_inlet_head_m? min_outlet_head_m? low_outlet_ratio?
    trip_inlet_head_m? trip_outlet_head_m? stop_inlet_head_m? stop_outlet_head_m? closing_time_s?
    fire_flow_l_s? bypass_flow_l_s start_flow_l_s stop_flow_l_s switching starts_per_day
    busiest_starts_per_day min_electric_kw controlled_starts_per_day annual_control_loss_kwh
    control_loss_ratio cautions? serious_cautions? max_trip_flow_change_l_s max_trip_surge_m""",
    key="site_id",
    cautions="What could harm the supply or the machine, a caution a line, the serious ones first",
)
COSTS = _table(
    "costs",
    "One item of the recommended option's investment.",
    f"{_OPTION} item cost",
    key=f"{_OPTION} item",
)
LEADERS = _table(
    "leaders",
    "The first option of one site by one criterion, of those that yield anything.",
    f"{_OPTION} criterion among",
    key="site_id criterion among",
)
OPERATING_CLASSES = _table(
    "operating_classes",
    "One option in one operating class that occurs.",
    f"{_OPTION} operating_class hours available_kwh shaft_kwh",
    key=f"{_OPTION} operating_class",
    hours="Time in this class, over the ranked period",
    available_kwh="Hydraulic energy on offer while in this class",
    shaft_kwh="Energy at the shaft while in this class",
)
MONTHLY_ENERGY = _table(
    "monthly_energy",
    "One shortlisted option in one local month. A simulated valve has no dates, and so no rows.",
    f"{_OPTION} month {_YIELD} revenue",
    key=f"{_OPTION} month",
    valid_hours="Time with good readings of every signal; the month's sums cover only this",
)
DAILY_ENERGY = _table(
    "daily_energy",
    "One shortlisted option on one local day. A simulated valve has no rows.",
    f"{_OPTION} local_date {_YIELD} revenue",
    key=f"{_OPTION} local_date",
    valid_hours="Time with good readings of every signal; the day's sums cover only this",
)
UNCERTAINTY = _table(
    "uncertainty",
    "One shortlisted option under errors of BEP, meters, demand, cost and price.",
    f"""{_OPTION} p10_annual_electric_kwh p50_annual_electric_kwh p90_annual_electric_kwh p10_npv
    p50_npv p90_npv p10_payback_years? p50_payback_years? p90_payback_years? pays_probability
    best_probability draws histogram_error_ratio expected_npv p10_capex p50_capex p90_capex
    histogram_bins""",
    key=_OPTION,
)
SENSITIVITY = _table(
    "sensitivity",
    "One shortlisted option with one input changed and the hardware kept.",
    f"{_OPTION} parameter change annual_electric_kwh annual_electric_change_kwh npv npv_change",
    key=f"{_OPTION} parameter change",
    annual_electric_kwh="Yearly electric energy with the input changed",
    npv="Net present value with the input changed",
)
SITES = _table(
    "sites",
    "One site: coverage and duty over the ranked period, or why it failed.",
    """site_id status reason? timezone? start_utc? end_utc? last_reading_utc? valid_hours?
    coverage_ratio? months_covered? finding_count trust? data_warnings? mean_flow_l_s? p10_flow_l_s?
    p90_flow_l_s? peak_flow_l_s? mean_head_drop_m? p10_head_drop_m? p90_head_drop_m? available_kwh?
    annual_available_kwh? price_per_mwh currency origin latitude? longitude? group? model_valve?
    model_mean_flow_l_s? model_mean_head_drop_m? model_annual_available_kwh? assumed? name?""",
    key="site_id",
    statuses="ranked waiting failed",
    status="ranked, waiting (for a signal) or failed",
    reason="Why the site is not ranked",
    start_utc="Start of the first valid step in the ranked period",
    end_utc="End of the last valid step in the ranked period",
    price_per_mwh="The flat price; bands, a price file and own use go before it",
)
DATA_FINDINGS = _table(
    "data_findings",
    "One interval of one signal that is missing or in doubt.",
    """site_id signal start_utc? end_utc? start_local? end_local? hours reading_count? reason action
    detail to_paste?""",
    hours="Length of the interval; intervals of different signals may overlap",
    reason="The kind of fault or doubt, such as gap or stuck_sensor",
)
MACHINES = _table(
    "machines",
    "One machine, with both best efficiency points (BEP). Where offers share a name, this is the "
    "listed machine or the first offer, and `offers` has the figures of each.",
    """pat_id bep_source maker? type? pole_pairs pump_speed_rpm pump_flow_l_s pump_head_m
    pump_power_kw pump_efficiency turbine_speed_rpm turbine_flow_l_s turbine_head_m turbine_power_kw
    turbine_efficiency specific_speed_rpm curve_model head_fit_rmse? power_fit_rmse? min_flow_l_s?
    max_flow_l_s? min_speed_rpm max_speed_rpm price? outside_validity notes? source?
    price_currency?""",
    key="pat_id",
)
FILES = _table(
    "files",
    "One version of one file.",
    """path kind sha256? size_bytes? received_utc? status reason? rows_read? rows_refused? site_ids?
    in_drop_folder?""",
    statuses="read partial refused duplicate forgotten replaced",
    status="read, partial, refused, duplicate, forgotten, or replaced by a later version",
    reason="Why it was not read in full, or where it was moved",
)
RUNS = _table(
    "runs",
    "One run.",
    """run_id start_utc status reason? version files_read files_refused sites_updated sites_failed
    months_computed ingest_s? evaluate_s? duration_s? settings_json?""",
    key="run_id",
    start_utc="When the run began",
    status="done, partial (some input was refused, or a site failed), failed or interrupted",
    reason="Why the run failed",
)
RUNS = _of_any_release(RUNS)
SERIES = _table(
    "series",
    "One valid step of one site. It lives in the lake; `patrank sql` shows it as a view.",
    """site_id time_utc time_local valid_hours flow_l_s upstream_head_m? downstream_head_m?
    head_drop_m""",
    key="site_id time_utc",
    valid_hours="The part of the step with good readings of every signal",
)
TRACE = _table(
    "trace",
    "One step of one option, as `patrank trace` prints it.",
    f"""{_OPTION} time_utc time_local valid_hours operating_class flow_l_s head_drop_m
    running_machines machine_flow_l_s machine_head_m speed_rpm shaft_kw electric_kw efficiency?
    running_hours {_BALANCE} price_per_mwh revenue""",
    key=f"{_OPTION} time_utc",
    valid_hours="The part of the step with good readings of every signal",
    running_hours="The part of the step in which the machine runs",
    price_per_mwh="What power that is sold fetches in this step",
)

SITE_TABLES = (
    DECISIONS,
    ALTERNATIVES,
    COSTS,
    CASH_FLOWS,
    OFFERS,
    YARDSTICKS,
    SCENARIOS,
    OPERATION,
    PLANTS,
    PLANT_MONTHS,
    PLANT_DAYS,
    RANKINGS,
    BEST_OPTIONS,
    LEADERS,
    OPERATING_CLASSES,
    MONTHLY_ENERGY,
    DAILY_ENERGY,
    UNCERTAINTY,
    SENSITIVITY,
    SITES,
    DATA_FINDINGS,
)
WAREHOUSE_TABLES = (*SITE_TABLES, MACHINES, FILES, RUNS, DECISION_HISTORY)
TABLES = {table.name: table for table in (*WAREHOUSE_TABLES, SERIES, TRACE)}

_BY_DATE = {name: name for name in ("valid_hours", "available_kwh", "electric_kwh")}
TOTALS = (
    Total(
        OPERATING_CLASSES,
        RANKINGS,
        {"hours": "valid_hours", "available_kwh": "available_kwh", "shaft_kwh": "shaft_kwh"},
        covers_every_option=True,
    ),
    Total(MONTHLY_ENERGY, RANKINGS, _BY_DATE),
    Total(DAILY_ENERGY, RANKINGS, _BY_DATE),
    Total(COSTS, DECISIONS, {"cost": "capex"}),
    Total(CASH_FLOWS, DECISIONS, {"discounted_cash": "npv"}),
)
