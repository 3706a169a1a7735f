"""The queries that the charts read, and the figures that may be worked out from them.

Superset adds a filter's condition outside a dataset's query, and a chart may be opened with no
filter. So the metrics themselves must never mix currencies or sites, whatever is selected.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from schemas.constants import PAYS_FROM
from schemas.tables import OPTION_KEY, SQL_TYPES, TABLES, sql_text

VERDICTS = {"pays": "Pays", "marginal": "Marginal", "no": "Does not pay"}
NO_PAYBACK = "Marginal, no payback"
PROVISIONAL = " (provisional)"
UNRANKED = "Not ranked"
_LATER_COLUMNS = (
    "provisional", "lacking", "next_step_text", "mean_price_per_mwh", "break_even_price_per_mwh",
    "assumed",
)  # fmt: skip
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
}


@dataclass(frozen=True)
class Dataset:
    """A query on the warehouse, which Superset treats as a table."""

    name: str
    meaning: str
    sql: str
    metrics: Mapping[str, str] = field(default_factory=dict)
    """Aggregate expressions, by name."""


def _in_words(column: str, words: Mapping[str, str]) -> str:
    cases = " ".join(f"WHEN {sql_text(key)} THEN {sql_text(word)}" for key, word in words.items())
    return f"CASE {column} {cases} ELSE {column} END"


def _with_later_columns(table: str) -> str:
    """Returns SQL for a table of decisions, with nulls in any of these columns that it lacks.

    Superset reads the file itself, so the views that update an older warehouse do not help it.
    """
    columns = (column for column in TABLES[table].columns if column.name in _LATER_COLUMNS)
    nulls = ", ".join(f"CAST(NULL AS {SQL_TYPES[c.kind]}) AS {c.name}" for c in columns)
    return f"(SELECT {nulls} WHERE false UNION ALL BY NAME SELECT * FROM {table})"


def _pays_back(prefix: str) -> str:
    return f"coalesce({prefix}net_payback_years <= {prefix}lifetime_years, false)"


def _verdict(prefix: str) -> str:
    """Returns SQL for a verdict in words, which say if it is provisional or has no payback."""
    return f"""CASE WHEN {prefix}verdict = 'marginal' AND NOT {_pays_back(prefix)}
            THEN '{NO_PAYBACK}'
            ELSE coalesce({_in_words(f"{prefix}verdict", VERDICTS)}, '{UNRANKED}') END
        || CASE WHEN {prefix}provisional THEN '{PROVISIONAL}' ELSE '' END"""


def _option(prefix: str) -> str:
    """Returns SQL for an option's name, as in "x, hybrid, parallel 2"; null with no machine."""
    return f"""{prefix}pat_id || ', ' || replace({prefix}regulation, '_', ' ') ||
        CASE {prefix}arrangement WHEN 'single' THEN ''
            ELSE ', ' || replace({prefix}arrangement, '_', ' ') END"""


def _chance(column: str) -> str:
    """Returns SQL that rounds a chance down, so that it never overstates or reads as certain."""
    return f"floor({column} * 100 - CASE WHEN {column} = 1 THEN 1 ELSE 0 END + 1e-9) / 100"


def _rounded(value: str) -> str:
    """Returns SQL for a value as text with three significant digits."""
    places = f"2 - CAST(floor(log10(greatest(abs({value}), 1))) AS INTEGER)"
    return f"format('{{:,}}', CAST(round({value}, {places}) AS BIGINT))"


def _of_first(key: str, value: str) -> str:
    """Returns SQL for the value at the first selected site or currency; null in other rows."""
    return f"CASE WHEN min({key}) = min(min({key})) OVER () THEN arg_min({value}, {key}) END"


def _total_of_paying(column: str) -> str:
    """Returns SQL for the paying sites' total as text. Different currencies are never added."""
    return f"""CASE count(DISTINCT currency) FILTER (WHERE pays) WHEN 0 THEN '–'
        WHEN 1 THEN {_rounded(f"sum({column}) FILTER (WHERE pays)")} || ' ' ||
            min(currency) FILTER (WHERE pays)
        ELSE 'Several currencies' END"""


def _remark(words: str, condition: str) -> str:
    """Returns SQL for the words and the number of sites that meet the condition; null if none."""
    return f"'{words}: ' || nullif(count(*) FILTER (WHERE {condition}), 0) || '.'"


def _of_site(text: str) -> str:
    return f"arg_min(coalesce({text}, '–'), site)"


# Every dataset of sites starts from these columns, which the dashboard's filters act on.
_PLACES = """WITH places AS (
    SELECT site_id, site_id || CASE WHEN origin = 'model' THEN ' (simulated)' ELSE '' END AS site,
        coalesce("group", 'No group') AS site_group, currency
    FROM sites)"""
_PLACE = "p.site, p.site_group, p.currency"
_EQUIPMENT_ONLY = f"cost_covers = {sql_text(_BASES['equipment'])}"
_COST_CAVEAT = "' on equipment only'"
_DECISIONS = _with_later_columns("decisions")
_LAST_RUN = "(SELECT * FROM runs ORDER BY run_id DESC LIMIT 1)"

FLEET = Dataset(
    "fleet",
    "One site: its verdict, its recommended option, and how far its data can be trusted.",
    f"""{_PLACES}
    SELECT {_PLACE}, s.origin = 'model' AS simulated, s.status = 'ranked' AS ranked,
        p.site || CASE WHEN min(p.currency) OVER () = max(p.currency) OVER () THEN ''
            ELSE ', in ' || p.currency END AS bar,
        {_verdict("d.")} AS verdict,
        row_number() OVER (ORDER BY
            CASE d.verdict WHEN 'pays' THEN 1 WHEN 'marginal' THEN 2 WHEN 'no' THEN 3 ELSE 4 END,
            d.verdict = 'marginal' AND NOT {_pays_back("d.")},
            p.currency, d.expected_npv DESC NULLS LAST, p.site) AS place,
        coalesce(d.verdict = 'pays', false) AS pays, coalesce(d.provisional, false) AS provisional,
        coalesce(d.provisional AND d.pays_probability >= {PAYS_FROM}, false) AS would_pay,
        d.mean_price_per_mwh, d.break_even_price_per_mwh,
        coalesce(replace(d.assumed, '_', ' '), '') AS assumed,
        concat_ws(' ', d.lacking, CASE WHEN {_pays_back("d.")} THEN d.next_step_text END)
            AS next_step,
        {_chance("d.pays_probability")} AS chance,
        coalesce({_option("d.")}, CASE WHEN d.verdict = 'no' THEN 'none can run' ELSE '' END)
            AS machine,
        d.rated_kw, d.annual_electric_kwh / 1000 AS annual_mwh, d.capex, d.expected_npv,
        d.p10_npv, d.p90_npv,
        CASE WHEN {_pays_back("d.")} THEN printf('%.1f', d.net_payback_years)
            WHEN d.verdict IS NULL THEN '' ELSE 'never' END AS payback,
        coalesce({_in_words("d.cost_basis", _BASES)}, '') AS cost_covers,
        coalesce(s.trust, 'none') AS trust,
        CASE s.trust WHEN 'high' THEN 3 WHEN 'medium' THEN 2 WHEN 'low' THEN 1 ELSE 0 END
            AS trust_order,
        s.valid_hours / 24 AS valid_days, floor(s.coverage_ratio * 1000 + 1e-9) / 1000 AS coverage,
        d.doubtful_energy_ratio, coalesce(d.doubt_turns_verdict, false) AS doubt_turns_verdict,
        CASE WHEN s.origin = 'model' THEN '' ELSE
            coalesce(strftime(s.last_reading_utc, '%Y-%m-%d'), '') END AS last_reading,
        coalesce(s.reason, s.data_warnings, '') AS doubts,
        r.start_utc AS run_start_utc, r.settings_json ->> '$.report_note' AS report_note
    FROM places p JOIN sites s USING (site_id) LEFT JOIN {_DECISIONS} d USING (site_id)
        LEFT JOIN {_LAST_RUN} r ON true""",
    {
        "notice": f"""concat_ws(chr(10), min(report_note),
            {_remark("Sites whose cost is equipment only, and so too low", _EQUIPMENT_ONLY)},
            {_remark("Sites whose verdict is provisional", "provisional")},
            {_remark("Of those, sites that would pay", "would_pay")},
            {_remark("Sites with an assumed flow or head", "assumed <> ''")},
            {_remark("Sites that pay on data of low trust", "pays AND trust = 'low'")},
            {_remark("Sites that are simulated, not logged", "simulated")},
            {_remark("Sites that are not ranked", "NOT ranked")},
            'From the run of ' || strftime(min(run_start_utc), '%Y-%m-%d %H:%M') || ' UTC.')""",
        "paying_sites": f"""count(*) FILTER (WHERE pays) || ' of ' || count(*) FILTER (WHERE ranked)
            || CASE WHEN bool_or(pays AND {_EQUIPMENT_ONLY}) THEN {_COST_CAVEAT} ELSE '' END""",
        "paying_energy": f"""coalesce(
            {_rounded("1000 * sum(annual_mwh) FILTER (WHERE pays)")} || ' kWh', '–')""",
        "paying_capex": _total_of_paying("capex"),
        "paying_npv": _total_of_paying("expected_npv"),
        "sites": "count(*)",
        "total_mwh": "sum(annual_mwh)",
        "total_capex": "CASE WHEN count(DISTINCT currency) = 1 THEN sum(capex) END",
        "total_npv": "CASE WHEN count(DISTINCT currency) = 1 THEN sum(expected_npv) END",
        "worth": _of_first("currency", "expected_npv"),
        "first_place": "min(place)",
        "site_name": _of_site("site"),
        "site_verdict": _of_site(
            f"verdict || CASE WHEN {_EQUIPMENT_ONLY} THEN {_COST_CAVEAT} ELSE '' END"
        ),
        "site_energy": _of_site(f"{_rounded('annual_mwh * 1000')} || ' kWh'"),
        "site_capex": _of_site(f"{_rounded('capex')} || ' ' || currency"),
        "site_npv": _of_site(f"{_rounded('expected_npv')} || ' ' || currency"),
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
    f"""{_PLACES}
    SELECT coalesce(p.site, h.site_id) AS site, coalesce(p.site_group, 'No group') AS site_group,
        h.currency, h.run_start_utc,
        coalesce({_in_words("h.previous_verdict", VERDICTS)}, '{UNRANKED}') AS previous_verdict,
        {_verdict("h.")} AS verdict,
        coalesce({_option("h.previous_")}, '') AS previous_machine,
        coalesce({_option("h.")}, '') AS machine
    FROM {_with_later_columns("decision_history")} h LEFT JOIN places p USING (site_id)""",
)
STATEMENTS = Dataset(
    "statements",
    "One site: its decision and its cautions, in words.",
    f"""{_PLACES}
    SELECT {_PLACE}, concat_ws(chr(10),
        coalesce(d.summary, 'It is not ranked: ' || s.reason || '.'),
        CASE WHEN NOT contains(d.summary, d.lacking) THEN d.lacking END,
        'Recommended option: ' || {_option("d.")} || '.', d.cautions,
        'Trust in the data is ' || s.trust || ': ' || s.data_warnings || '.') AS words
    FROM places p JOIN sites s USING (site_id) LEFT JOIN {_DECISIONS} d USING (site_id)""",
    {"statement": "arg_min(words, site)"},
)
OPTION_COLUMNS = (
    "machine", "bep_source", "annual_electric_kwh", "capex", "expected_npv", "p10_npv", "p90_npv",
    "currency", "chance",
)  # fmt: skip
OPTIONS = Dataset(
    "options",
    "One shortlisted option of one site.",
    f"""{_PLACES}
    SELECT {_PLACE},
        row_number() OVER (PARTITION BY p.site ORDER BY u.expected_npv DESC, r.rank) AS place,
        CASE WHEN d.verdict IS NULL THEN '' ELSE '★ ' END || {_option("u.")} AS machine,
        r.bep_source, r.annual_electric_kwh, r.capex, u.expected_npv, u.p10_npv, u.p90_npv,
        {_chance("u.pays_probability")} AS chance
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
    f"""{_PLACES},
    chosen AS (SELECT r.* FROM rankings r JOIN decisions d USING ({_KEY}))
    SELECT {_PLACE}, destination, outcome, part FROM ({_SHARES}) s JOIN places p USING (site_id)""",
    {"energy_share": _of_first("site", "part")},
)
CLASSES = Dataset(
    "classes",
    "One operating class of one site's recommended option.",
    f"""{_PLACES}
    SELECT {_PLACE}, {_in_words("c.operating_class", _CLASSES)} AS operating_class,
        CASE WHEN starts_with(c.operating_class, 'idle') THEN 'Standing' ELSE 'Running' END
            AS state,
        c.hours / sum(c.hours) OVER (PARTITION BY p.site) AS part
    FROM operating_classes c JOIN decisions d USING ({_KEY}) JOIN places p USING (site_id)""",
    {"time_share": _of_first("site", "part")},
)
MONTHS = Dataset(
    "months",
    "One month of one site's recommended option, as mean power, so that gaps do not lower it.",
    f"""{_PLACES}
    SELECT {_PLACE}, strftime(m.month, '%Y-%m') AS month, m.valid_hours,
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
    f"""{_PLACES}
    SELECT {_PLACE}, replace(f.reason, '_', ' ') AS cause, replace(f.signal, '_', ' ') AS signal,
        sum(f.hours) AS hours
    FROM data_findings f JOIN places p USING (site_id) WHERE f.action = 'excluded'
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

DATASETS = (FLEET, CHANGES, STATEMENTS, OPTIONS, LOSSES, CLASSES, MONTHS, FINDINGS, FILES, RUNS)
