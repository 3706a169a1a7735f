"""The queries that the charts read, and the figures that may be worked out from them.

Superset adds a filter's condition outside a dataset's query, and a chart may be opened with no
filter. So the metrics themselves must never mix currencies or sites, whatever is selected.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pipeline.outputs.dashboard.sql_phrases import (
    PLACES,
    TURBINE_DATA,
    UNRANKED,
    VERDICTS,
    chance_down,
    in_words,
    payback_words,
    plant_words,
    three_digits,
    verdict_words,
    with_later_columns,
    with_payback,
)
from schemas.constants import PAYS_FROM
from schemas.tables import OPTION_KEY, sql_text

_KEY = ", ".join(OPTION_KEY)
_DESTINATIONS = {
    "electric_kwh": "Electricity",
    "loss_electrical_kwh": "Generator, inverter, limit",
    "loss_machine_kwh": "Lost in the machine",
    "loss_throttle_kwh": "Throttled",
    "loss_bypass_kwh": "Bypassed",
    "loss_idle_kwh": "Machine standing",
}
_CLASSES = {
    "speed": "Running on all flow and head",
    "throttle": "Running, throttled",
    "bypass": "Running, with bypass",
    "throttle_bypass": "Running, throttled, with bypass",
    "idle": "Standing",
    "idle_flow_range": "Standing: flow range",
    "idle_speed_range": "Standing: speed range",
}
_BASES = {
    "equipment": "equipment only",
    "built_plants": "whole project",
    "site_cost": "whole project, own figure",
    "turnkey": "whole project, turnkey price",
    "plant": "whole project, as built",
}


@dataclass(frozen=True)
class Dataset:
    """A query on the warehouse, which Superset treats as a table."""

    name: str
    meaning: str
    sql: str
    metrics: Mapping[str, str] = field(default_factory=dict)
    """Aggregate expressions, by name."""
    database: str = "warehouse"
    """The file that it reads: `warehouse` or `last_run`."""


def _of_first(key: str, value: str) -> str:
    """Returns SQL for the value at the first selected site or currency; null in other rows."""
    return f"CASE WHEN min({key}) = min(min({key})) OVER () THEN arg_min({value}, {key}) END"


def _total_of_paying(column: str) -> str:
    """Returns SQL for the paying sites' total as text. Different currencies are never added."""
    return f"""CASE count(DISTINCT currency) FILTER (WHERE pays) WHEN 0 THEN '–'
        WHEN 1 THEN {three_digits(f"sum({column}) FILTER (WHERE pays)")} || ' ' ||
            min(currency) FILTER (WHERE pays)
        ELSE 'Several currencies' END"""


def _co2(condition: str) -> str:
    """Returns SQL for the CO2 of the sites that meet a condition; null if any has no factor."""
    return f"""CASE WHEN bool_and(annual_co2_t IS NOT NULL OR annual_mwh = 0)
        FILTER (WHERE {condition}) THEN sum(annual_co2_t) FILTER (WHERE {condition}) END"""


def _remark(words: str, condition: str) -> str:
    """Returns SQL for the words and the number of sites that meet the condition; null if none."""
    return f"'{words}: ' || nullif(count(*) FILTER (WHERE {condition}), 0) || '.'"


def _of_site(text: str) -> str:
    return f"arg_min(coalesce({text}, '–'), site)"


PLACE = "p.site, p.site_group, p.currency"
_EQUIPMENT_ONLY = f"cost_covers = {sql_text(_BASES['equipment'])}"
_COST_CAVEAT = "' on equipment only'"
_DECISIONS = with_payback(with_later_columns("decisions"))
_SHORT_NAME = """CASE WHEN length(p.site) > 45
    THEN left(p.site, 30) || '…' || right(p.site, 14) ELSE p.site END"""
_LAST_RUN = "(SELECT * FROM runs ORDER BY run_id DESC LIMIT 1)"

FLEET = Dataset(
    "fleet",
    "One site: its verdict, its recommended option, and how far its data can be trusted.",
    f"""{PLACES}
    SELECT {PLACE}, s.origin = 'model' AS simulated, s.status = 'ranked' AS ranked,
        CASE WHEN count(*) OVER (PARTITION BY {_SHORT_NAME}) = 1 THEN {_SHORT_NAME} ELSE p.site END
            || CASE WHEN min(p.currency) OVER () = max(p.currency) OVER () THEN ''
            ELSE ', in ' || p.currency END AS bar,
        {verdict_words("d.")} AS verdict,
        row_number() OVER (ORDER BY
            CASE d.verdict WHEN 'pays' THEN 1 WHEN 'marginal' THEN 2 WHEN 'no' THEN 3 ELSE 4 END,
            d.verdict = 'marginal' AND d.repaid_years IS NULL,
            p.currency, d.expected_npv DESC NULLS LAST, p.site) AS place,
        coalesce(d.verdict = 'pays' AND NOT p.built, false) AS pays,
        coalesce(d.provisional, false) AS provisional,
        coalesce(d.provisional AND d.pays_probability >= {PAYS_FROM}, false) AS would_pay,
        d.mean_price_per_mwh, d.break_even_price_per_mwh,
        coalesce(replace(d.assumed, '_', ' '), '') AS assumed,
        concat_ws(' ', d.lacking, CASE WHEN d.repaid_years IS NOT NULL THEN d.next_step_text END)
            AS next_step,
        {chance_down("d.pays_probability")} AS chance,
        coalesce({plant_words("d.", "p.built")},
            CASE WHEN d.verdict = 'no' THEN 'none can run' ELSE '' END) AS machine,
        d.rated_kw, d.annual_electric_kwh / 1000 AS annual_mwh, d.capex, d.expected_npv,
        d.p10_npv, d.p90_npv,
        CASE WHEN d.verdict IS NULL THEN '' ELSE trim({payback_words("d.")}) END AS payback,
        coalesce({in_words("d.cost_basis", _BASES)}, '') AS cost_covers,
        coalesce(s.trust, 'none') AS trust,
        CASE s.trust WHEN 'high' THEN 3 WHEN 'medium' THEN 2 WHEN 'low' THEN 1 ELSE 0 END
            AS trust_order,
        s.valid_hours / 24 AS valid_days, floor(s.coverage_ratio * 1000 + 1e-9) / 1000 AS coverage,
        d.doubtful_energy_ratio, coalesce(d.doubt_turns_verdict, false) AS doubt_turns_verdict,
        CASE WHEN s.origin = 'model' THEN '' ELSE
            coalesce(strftime(s.last_reading_utc, '%Y-%m-%d'), '') END AS last_reading,
        coalesce(s.reason, s.data_warnings, '') AS doubts,
        r.start_utc AS run_start_utc, r.settings_json ->> '$.report_note' AS report_note,
        p.site_id, d.repaid_years, d.annual_co2_avoided_kg / 1000 AS annual_co2_t,
        CASE WHEN d.verdict IS NULL THEN 'not ranked' ELSE {payback_words("d.")} END
            AS sortable_payback,
        coalesce(d.granted_capex > 0, false) AS has_grant, p.built
    FROM places p JOIN sites s USING (site_id) LEFT JOIN {_DECISIONS} d USING (site_id)
        LEFT JOIN {_LAST_RUN} r ON true""",
    {
        "notice": f"""concat_ws(chr(10), min(report_note),
            {_remark("Sites whose cost is equipment only, and so too low", _EQUIPMENT_ONLY)},
            {_remark("Sites where a grant pays part of the investment shown", "has_grant")},
            {_remark("Sites whose verdict is provisional", "provisional")},
            {_remark("Of those, sites that would pay", "would_pay")},
            {_remark("Sites with an assumed flow or head", "assumed <> ''")},
            {_remark("Sites that pay on data of low trust", "pays AND trust = 'low'")},
            {_remark("Sites that are simulated, not logged", "simulated")},
            {_remark("Built sites, which are added up only in the tab Plants", "built")},
            {_remark("Sites that are not ranked", "NOT ranked")},
            'From the run of ' || strftime(min(run_start_utc), '%Y-%m-%d %H:%M') || ' UTC.')""",
        "paying_sites": f"""count(*) FILTER (WHERE pays) || ' of '
            || count(*) FILTER (WHERE ranked AND NOT built)
            || CASE count(*) FILTER (WHERE pays AND {_EQUIPMENT_ONLY}) WHEN 0 THEN ''
                WHEN count(*) FILTER (WHERE pays) THEN {_COST_CAVEAT}
                ELSE ', ' || count(*) FILTER (WHERE pays AND {_EQUIPMENT_ONLY}) || {_COST_CAVEAT}
            END""",
        "paying_co2": f"""CASE WHEN NOT bool_or(pays) THEN '–' ELSE
            coalesce({three_digits(f"1000 * {_co2('pays')}")} || ' kg', 'Factor not set') END""",
        "paying_energy": f"""coalesce(
            {three_digits("1000 * sum(annual_mwh) FILTER (WHERE pays)")} || ' kWh', '–')""",
        "paying_capex": _total_of_paying("capex"),
        "paying_npv": _total_of_paying("expected_npv"),
        "sites": "count(*)",
        "total_mwh": "sum(annual_mwh)",
        "total_co2": _co2("true"),
        "total_capex": "CASE WHEN count(DISTINCT currency) = 1 THEN sum(capex) END",
        "total_npv": "CASE WHEN count(DISTINCT currency) = 1 THEN sum(expected_npv) END",
        "worth": _of_first("currency", "expected_npv"),
        "first_place": "min(place)",
        "site_name": _of_site("site"),
        "site_verdict": _of_site(
            f"verdict || CASE WHEN {_EQUIPMENT_ONLY} THEN {_COST_CAVEAT} ELSE '' END"
        ),
        "site_energy": _of_site(f"{three_digits('annual_mwh * 1000')} || ' kWh'"),
        "site_capex": _of_site(f"{three_digits('capex')} || ' ' || currency"),
        "site_npv": _of_site(f"{three_digits('expected_npv')} || ' ' || currency"),
        "site_payback": _of_site(
            "CASE payback WHEN '' THEN NULL WHEN 'never' THEN 'Never' ELSE payback || ' years' END"
        ),
        "ranked_sites": "count(*) FILTER (WHERE ranked) || ' of ' || count(*)",
        "trusted_sites": "count(*) FILTER (WHERE trust = 'high') || ' of ' || count(*)",
        "turning_sites": "count(*) FILTER (WHERE doubt_turns_verdict)",
    },
)
CHANGES = Dataset(
    "changes",
    "One change of a site's verdict or recommended option.",
    f"""{PLACES}
    SELECT coalesce(p.site, h.site_id) AS site, coalesce(p.site_group, 'No group') AS site_group,
        h.currency, h.run_start_utc,
        coalesce({in_words("h.previous_verdict", VERDICTS)}, '{UNRANKED}') AS previous_verdict,
        {verdict_words("h.")} AS verdict,
        coalesce({plant_words("h.previous_")}, '') AS previous_machine,
        coalesce({plant_words("h.", "p.built")}, '') AS machine
    FROM {with_payback(with_later_columns("decision_history"))} h
        LEFT JOIN places p USING (site_id)""",
)
STATEMENTS = Dataset(
    "statements",
    "One site: its decision and its cautions, in words.",
    f"""{PLACES}
    SELECT {PLACE}, concat_ws(chr(10),
        coalesce(d.summary, 'It is not ranked: ' || s.reason || '.'),
        CASE WHEN NOT contains(d.summary, d.lacking) THEN d.lacking END,
        CASE WHEN p.built THEN 'The plant: ' ELSE 'Recommended option: ' END
            || {plant_words("d.", "p.built")} || '.', d.cautions,
        'Trust in the data is ' || s.trust || ': ' || s.data_warnings || '.') AS words
    FROM places p JOIN sites s USING (site_id) LEFT JOIN {_DECISIONS} d USING (site_id)""",
    {"statement": "arg_min(words, site)"},
)
OPTION_COLUMNS = (
    "machine", "bep_source", "turbine_data", "annual_electric_kwh", "capex", "expected_npv",
    "p10_npv", "p90_npv", "currency", "chance",
)  # fmt: skip
OPTIONS = Dataset(
    "options",
    "One shortlisted option of one site.",
    f"""{PLACES}
    SELECT {PLACE},
        row_number() OVER (
            PARTITION BY p.site ORDER BY d.verdict IS NULL, u.expected_npv DESC, r.rank) AS place,
        CASE WHEN d.verdict IS NULL THEN '' ELSE '★ ' END
            || {plant_words("u.", "p.built")} AS machine,
        r.bep_source, r.annual_electric_kwh, r.capex, u.expected_npv, u.p10_npv, u.p90_npv,
        {chance_down("u.pays_probability")} AS chance,
        {in_words("r.bep_source", TURBINE_DATA)} AS turbine_data
    FROM uncertainty u JOIN rankings r USING ({_KEY}) LEFT JOIN decisions d USING ({_KEY})
        JOIN places p USING (site_id)""",
    {"first_place": "min(place)"}
    | {f"option_{name}": _of_first("site", name) for name in OPTION_COLUMNS},
)
_SHARES = " UNION ALL ".join(
    f"""SELECT site_id, '{word}' AS destination, '{"Lost" if at else word}' AS outcome,
        {column} / available_kwh AS part FROM chosen"""
    for at, (column, word) in enumerate(_DESTINATIONS.items())
)
LOSSES = Dataset(
    "losses",
    "One share of the energy on offer at one site, under its recommended option.",
    f"""{PLACES},
    chosen AS (SELECT r.* FROM rankings r JOIN decisions d USING ({_KEY}))
    SELECT {PLACE}, destination, outcome, part FROM ({_SHARES}) s JOIN places p USING (site_id)""",
    {"energy_share": _of_first("site", "part")},
)
CLASSES = Dataset(
    "classes",
    "One operating class of one site's recommended option.",
    f"""{PLACES}
    SELECT {PLACE}, {in_words("c.operating_class", _CLASSES)} AS operating_class,
        CASE WHEN starts_with(c.operating_class, 'idle') THEN 'Standing' ELSE 'Running' END
            AS state,
        c.hours / sum(c.hours) OVER (PARTITION BY p.site) AS part
    FROM operating_classes c JOIN decisions d USING ({_KEY}) JOIN places p USING (site_id)""",
    {"time_share": _of_first("site", "part")},
)
MONTHS = Dataset(
    "months",
    "One month of one site's recommended option, as mean power, so that gaps do not lower it.",
    f"""{PLACES}
    SELECT {PLACE}, strftime(m.month, '%Y-%m') AS month, m.valid_hours,
        m.available_kwh / m.valid_hours AS mean_available_kw,
        m.electric_kwh / m.valid_hours AS mean_electric_kw
    FROM monthly_energy m JOIN decisions d USING ({_KEY}) JOIN places p USING (site_id)
    WHERE m.valid_hours > 0""",
    {
        "available_kw": _of_first("site", "mean_available_kw"),
        "electric_kw": _of_first("site", "mean_electric_kw"),
    },
)
FINDINGS = Dataset(
    "findings",
    "One cause for which readings of one signal of one site are left out.",
    f"""{PLACES}
    SELECT {PLACE}, replace(f.reason, '_', ' ') AS cause, replace(f.signal, '_', ' ') AS signal,
        sum(f.hours) AS hours
    FROM data_findings f JOIN places p USING (site_id)
    WHERE f.action = 'excluded' AND f.signal <> 'power'
    GROUP BY 1, 2, 3, 4, 5""",
    {"hours_left_out": "sum(hours)"},
)
FILES = Dataset(
    "drops",
    "One file. Of the refused ones, only those that have not been taken away or replaced.",
    """SELECT path, status, status IN ('refused', 'partial') AS is_refused, received_utc,
        coalesce(reason, '') AS reason
    FROM files WHERE status <> 'refused' OR coalesce(in_drop_folder, true)""",
    {"refused_files": "count(*) FILTER (WHERE is_refused)"},
)
RUNS = Dataset(
    "nights",
    "One run.",
    """SELECT run_id, start_utc AS run_start_utc, status, files_read, files_refused, sites_updated,
        sites_failed, coalesce(reason, '') AS reason FROM runs""",
)
RESULTS = Dataset(
    "results",
    "The run that published the results, and its age at the time of asking.",
    f"""SELECT start_utc AS run_start_utc,
        CAST(floor((epoch(now()) - epoch(start_utc)) / 86400) AS BIGINT) AS age_days
    FROM {_LAST_RUN} r""",
    {
        "results_age": """'These results are from the run of '
            || strftime(min(run_start_utc), '%Y-%m-%d %H:%M') || ' UTC, '
            || CASE WHEN min(age_days) < 1 THEN 'less than a day'
                WHEN min(age_days) = 1 THEN '1 day' ELSE min(age_days) || ' days' END || ' ago.'"""
    },
)
LAST_RUN = Dataset(
    "last_run",
    "The last run, even if it has published nothing.",
    "SELECT run_id, start_utc AS run_start_utc, status, reason FROM last_run",
    {
        "last_outcome": """coalesce(
            CASE WHEN min(status) IN ('done', 'partial') THEN '' ELSE '⚠ ' END
            || 'The last run, of ' || strftime(min(run_start_utc), '%Y-%m-%d %H:%M') || ' UTC, '
            || CASE min(status) WHEN 'done' THEN 'succeeded.'
                WHEN 'partial' THEN 'refused a file or could not rank a site: see Data health.'
                WHEN 'failed' THEN 'failed: ' || coalesce(min(reason), 'no reason is recorded.')
                ELSE 'has not finished. It is still working, or it was stopped.' END,
            'No run is recorded.')"""
    },
    database="last_run",
)
_COMPARED = f"""{_KEY}, bep_source, capex, annual_electric_kwh, expected_npv, p10_npv,
    pays_probability, net_payback_years"""
_CANDIDATES = f"""(SELECT c.*, d.lifetime_years FROM (
        SELECT {_COMPARED}, maker, price, price_currency, price_scope, false AS is_yardstick,
            CASE WHEN is_recommended THEN '★ Recommended' WHEN is_safer THEN 'Safer buy'
                WHEN expected_npv IS NULL THEN 'Cannot run' ELSE 'Offer' END AS role
        FROM offers
        UNION ALL SELECT {_COMPARED}, NULL, NULL, NULL, NULL, true, 'Yardstick' FROM yardsticks
    ) c JOIN decisions d USING (site_id))"""
_SCOPES = {"machine": "each machine with its generator", "turnkey": "the whole project"}
OFFERS = Dataset(
    "offers",
    "One offer for one site, or the site's yardstick: the best generic pump, costed by formula.",
    f"""{PLACES}
    SELECT {PLACE}, o.role, {plant_words("o.")} AS machine, coalesce(o.maker, '') AS maker,
        row_number() OVER (
            ORDER BY p.site, o.is_yardstick, o.expected_npv DESC NULLS LAST, o.pat_id) AS place,
        coalesce(format('{{:,}}', CAST(round(o.price) AS BIGINT)) || ' '
            || coalesce(o.price_currency, p.currency) || ' for '
            || {in_words("o.price_scope", _SCOPES)}, 'costed by formula') AS quote,
        o.capex, o.annual_electric_kwh / 1000 AS annual_mwh, o.expected_npv, o.p10_npv,
        {chance_down("o.pays_probability")} AS chance, o.repaid_years,
        {payback_words("o.")} AS sortable_payback,
        {in_words("o.bep_source", TURBINE_DATA)} AS turbine_data
    FROM {with_payback(_CANDIDATES)} o JOIN places p USING (site_id)""",
)


def _money_total(column: str, condition: str) -> str:
    """Returns SQL for a total of money; null across several scenarios or currencies."""
    return f"""CASE WHEN count(DISTINCT currency) = 1 AND count(DISTINCT scenario) = 1
        THEN coalesce(sum({column}) FILTER (WHERE {condition}), 0) END"""


SCENARIOS = Dataset(
    "scenarios",
    "One site's recommended option under one scenario, with its hardware kept.",
    f"""{PLACES}
    SELECT {PLACE}, c.scenario, {verdict_words("c.")} AS verdict,
        dense_rank() OVER (ORDER BY c.scenario <> 'base', c.scenario) AS scenario_place,
        c.verdict = 'pays' AND NOT p.built AS pays,
        d.verdict = 'pays' AND NOT p.built AS pays_in_base,
        {chance_down("c.pays_probability")} AS chance, c.annual_electric_kwh / 1000 AS annual_mwh,
        c.annual_co2_avoided_kg / 1000 AS annual_co2_t, c.capex, c.expected_npv, c.p10_npv,
        c.repaid_years, {payback_words("c.")} AS sortable_payback, coalesce(c.notes, '') AS notes
    FROM {with_payback("scenarios")} c JOIN decisions d USING (site_id)
        JOIN places p USING (site_id)""",
    {
        "first_place": "min(scenario_place)",
        "scenario_sites": "count(*) FILTER (WHERE pays)",
        "scenario_mwh": "coalesce(sum(annual_mwh) FILTER (WHERE pays), 0)",
        "scenario_co2": _co2("pays"),
        "scenario_capex": _money_total("capex", "pays"),
        "scenario_npv": _money_total("expected_npv", "pays"),
        "base_sites_npv": _money_total("expected_npv", "pays_in_base"),
    },
)
