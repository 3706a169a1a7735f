"""Makes a warehouse from an earlier release look like a current one, without changing its file.

The next run rebuilds it. Until then, temporary views add the missing columns as nulls, and fill the
missing tables from the existing ones.
"""

import duckdb

from schemas.constants import CRITERIA, NO_BELOW, PAYS_FROM
from schemas.tables import OPTION_KEY, WAREHOUSE_TABLES

_KEY = ", ".join(OPTION_KEY)
_LEADERS = " UNION ALL ".join(
    f"""(SELECT {_KEY}, '{criterion}' AS criterion, among FROM (
        SELECT *, unnest(['all', if(bep_source = 'generic', 'generic', 'listed')
            {", regulation" if criterion == "npv" else ""}]) AS among
        FROM rankings WHERE shaft_kwh > 0
    ) QUALIFY row_number() OVER (PARTITION BY site_id, among ORDER BY {column}, rank) = 1)"""
    for criterion, column in CRITERIA.items()
)
_DECISIONS = f"""SELECT site_id, currency, trust, b.pays_probability,
        CASE WHEN b.pays_probability >= {PAYS_FROM} THEN 'pays'
            WHEN b.pays_probability >= {NO_BELOW} THEN 'marginal' ELSE 'no' END AS verdict,
        'equipment' AS cost_basis, 'log' AS origin,
        'An earlier release wrote this result, on the cost of equipment only. `patrank run` gives '
            || 'the full decision.' AS summary,
        first.* EXCLUDE (site_id)
    FROM best_options b LEFT JOIN (
        SELECT {_KEY}, bep_source, annual_electric_kwh, p10_annual_electric_kwh,
            p90_annual_electric_kwh, capex, annual_revenue, annual_water_savings, annual_om_cost,
            npv, p10_npv, p90_npv,
            capex / nullif(greatest(annual_revenue + annual_water_savings - annual_om_cost, 0), 0)
                AS net_payback_years
        FROM rankings JOIN uncertainty USING ({_KEY}) WHERE rank = 1
    ) first USING (site_id)"""
_FROM_OLDER_TABLES = {"leaders": _LEADERS, "decisions": _DECISIONS}


def migrate(connection: duckdb.DuckDBPyConnection) -> None:
    """Creates a view for each table that is outdated or missing in the database `warehouse`."""
    query = """SELECT table_name, count(*) FROM duckdb_columns()
        WHERE database_name = 'warehouse' GROUP BY 1"""
    column_counts = dict(connection.execute(query).fetchall())
    for table in sorted(WAREHOUSE_TABLES, key=lambda table: table.name not in column_counts):
        if column_counts.get(table.name, 0) < len(table.columns):
            parts = [table.no_rows()]
            if table.name in column_counts:
                parts.append(f"FROM warehouse.{table.name}")
            elif table.name in _FROM_OLDER_TABLES:
                parts.append(_FROM_OLDER_TABLES[table.name])
            rows = " UNION ALL BY NAME ".join(f"({part})" for part in parts)
            connection.execute(f"CREATE TEMP VIEW {table.name} AS {rows}")
