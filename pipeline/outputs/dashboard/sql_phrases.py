"""Pieces of SQL that name sites, options and verdicts, and that round figures.

Superset reads the warehouse itself, so these say in SQL what `plain_words` says in Python.
"""

from collections.abc import Mapping

from pipeline.outputs.plain_words import REGULATION_WORDS
from schemas.tables import SQL_TYPES, TABLES, sql_text

VERDICTS = {"pays": "Pays", "marginal": "Marginal", "no": "Does not pay"}
NO_PAYBACK = "Marginal, no payback"
PROVISIONAL = " (provisional)"
UNRANKED = "Not ranked"
TURBINE_DATA = {"measured": "tested", "predicted": "predicted", "generic": "generic"}
_LATER_COLUMNS = (
    "provisional", "lacking", "next_step_text", "mean_price_per_mwh", "break_even_price_per_mwh",
    "assumed", "annual_co2_avoided_kg", "price_scope", "name", "built",
)  # fmt: skip


def in_words(column: str, words: Mapping[str, str]) -> str:
    """Returns SQL that replaces a column's codes by words."""
    cases = " ".join(f"WHEN {sql_text(key)} THEN {sql_text(word)}" for key, word in words.items())
    return f"CASE {column} {cases} ELSE {column} END"


def with_later_columns(table: str) -> str:
    """Returns SQL for a table, with nulls in the columns that an earlier release did not write.

    The views that update an older warehouse for the commands do not help Superset.
    """
    columns = (column for column in TABLES[table].columns if column.name in _LATER_COLUMNS)
    nulls = ", ".join(f"CAST(NULL AS {SQL_TYPES[c.kind]}) AS {c.name}" for c in columns)
    return f"(SELECT {nulls} WHERE false UNION ALL BY NAME SELECT * FROM {table})"


def with_payback(rows: str) -> str:
    """Returns SQL that adds `repaid_years` to some rows. It is null if they never pay back."""
    return f"""(SELECT *, CASE WHEN net_payback_years <= lifetime_years THEN net_payback_years END
        AS repaid_years FROM {rows} AS plants)"""


def payback_words(prefix: str) -> str:
    """Returns SQL for a payback as text that sorts like a number, with "never" last.

    The years are padded with spaces. Superset would sort a null number first, as the best.
    """
    return f"coalesce(printf('%5.1f', {prefix}repaid_years), 'never')"


def verdict_words(prefix: str) -> str:
    """Returns SQL for a verdict in words, which say if it is provisional or has no payback."""
    return f"""CASE WHEN {prefix}verdict = 'marginal' AND {prefix}repaid_years IS NULL
            THEN '{NO_PAYBACK}'
            ELSE coalesce({in_words(f"{prefix}verdict", VERDICTS)}, '{UNRANKED}') END
        || CASE WHEN {prefix}provisional THEN '{PROVISIONAL}' ELSE '' END"""


def _two_digits(value: str) -> str:
    """Returns SQL for a positive value as text with two significant digits."""
    places = f"1 - CAST(floor(log10({value})) AS INTEGER)"
    return f"""CASE WHEN {value} < 1 THEN printf('%.2f', {value})
        WHEN {value} < 10 THEN printf('%.1f', {value})
        ELSE format('{{:,}}', CAST(round_even({value}, {places}) AS BIGINT)) END"""


def plant_words(prefix: str, is_built: str = "false") -> str:
    """Returns SQL for the words of `PlantNames.plant`; null with no machine. It needs `PLACES`."""
    count, kind = (f"split_part({prefix}arrangement, '_', {part})" for part in (2, 1))
    is_single = f"{prefix}arrangement = 'single'"
    size = f"(SELECT g.pump_size FROM generic_pumps g WHERE g.pat_id = {prefix}pat_id)"
    in_kind = f"CASE WHEN {is_single} THEN '' ELSE ' in ' || {kind} END"
    return f"""coalesce(
            CASE WHEN {is_single} THEN 'a pump ' ELSE {count} || ' pumps ' END || {size}
                || {in_kind} || CASE WHEN {is_built} THEN '' ELSE ', still to be quoted' END,
            CASE WHEN {is_single} THEN '' ELSE {count} || ' × ' END || {prefix}pat_id || {in_kind})
        || '; ' || {in_words(f"{prefix}regulation", REGULATION_WORDS)}"""


def chance_down(column: str) -> str:
    """Returns SQL that rounds a chance down, so that it never overstates or reads as certain."""
    return f"floor({column} * 100 - CASE WHEN {column} = 1 THEN 1 ELSE 0 END + 1e-9) / 100"


def three_digits(value: str) -> str:
    """Returns SQL for a value as text with three significant digits."""
    places = f"2 - CAST(floor(log10(greatest(abs({value}), 1))) AS INTEGER)"
    return f"format('{{:,}}', CAST(round({value}, {places}) AS BIGINT))"


# Every dataset of sites starts from these columns, which the dashboard's filters act on. The
# filters tell sites apart by `site`, so a name that several sites have is followed by the id.
PLACES = f"""WITH places AS (
    SELECT site_id, coalesce(name, site_id)
            || CASE WHEN name IS NOT NULL
                AND count(*) OVER (PARTITION BY coalesce(name, site_id)) > 1
                THEN ' (' || site_id || ')' ELSE '' END
            || CASE WHEN origin = 'model' THEN ' (simulated)' ELSE '' END
            || CASE WHEN built THEN ' (built)' ELSE '' END AS site,
        coalesce("group", 'No group') AS site_group, currency, coalesce(built, false) AS built
    FROM {with_later_columns("sites")} AS named LEFT JOIN (
        SELECT site_id, built FROM {with_later_columns("decisions")} AS decided) b USING (site_id)),
    generic_pumps AS (
    SELECT pat_id, 'of about ' || {_two_digits("pump_flow_l_s")} || ' L/s at '
        || {_two_digits("pump_head_m")} || ' m' AS pump_size
    FROM machines WHERE bep_source = 'generic')"""
