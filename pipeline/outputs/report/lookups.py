"""What the command and the report both read from the warehouse. Nothing is decided here."""

import csv
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

from pipeline.physics.machines.bep import Duty
from pipeline.ranking.verdict.verdict_text import never_pays_back
from pipeline.storage.warehouse.connection import Connection, records
from schemas.currency import currency_code
from schemas.tables import OPTION_KEY

Row = dict[str, Any]
KEY = ", ".join(OPTION_KEY)
SITE_OR_ALL = "(site_id = $1 OR $1 IS NULL)"
_EARLIER_CHANGES = 30
_BEST_FIRST = "pays DESC, CASE WHEN NOT pays THEN break_even_price_per_mwh END, rank"
"""Of options that all lose money, the highest NPV is merely the cheapest, and may yield nothing."""


def decisions(connection: Connection, site_id: str | None = None) -> list[Row]:
    """Returns the rows of `decisions`, with `data_warnings`, `advice`, `runs` and `label` added.

    `label` is the site's name with its id in brackets, or the id alone.
    They are ordered by currency, and then by falling worth, but those that never pay back come
    last. `runs` says whether any machine can run at the site. Where none can, none may be named.
    """
    rows = records(
        connection,
        """SELECT d.*, b.data_warnings, CASE WHEN d.built IS NOT true THEN b.advice END AS advice,
            coalesce(d.annual_electric_kwh > 0, false) AS runs,
            coalesce(nullif(s.name, site_id) || ' (' || site_id || ')', site_id) AS label
        FROM decisions d JOIN best_options b USING (site_id) LEFT JOIN sites s USING (site_id)
        WHERE site_id = $1 OR $1 IS NULL
        ORDER BY runs DESC, coalesce(d.expected_npv, d.npv) DESC, site_id""",
        site_id,
    )
    return sorted(rows, key=lambda row: (currency_code(row["currency"]), never_pays_back(row)))


def unbuilt(rows: Sequence[Row]) -> list[Row]:
    """Returns the decisions of the sites that have no plant, where something is still to gain."""
    return [row for row in rows if not row["built"]]


def by_currency(rows: list[Row]) -> dict[str, list[Row]]:
    """Groups the rows by currency code, so that money can be added and compared in a group."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(currency_code(row["currency"]), []).append(row)
    return groups


def first_options(connection: Connection, criterion: str) -> dict[str, Row]:
    """Returns each site's best row of `rankings` by a criterion, if any machine runs there."""
    query = f"FROM leaders JOIN rankings USING ({KEY}) WHERE criterion = ? AND among = 'all'"
    return {row["site_id"]: row for row in records(connection, query, criterion)}


def first_products(
    connection: Connection, kinds: Mapping[str, str], site_id: str | None = None
) -> dict[str, Row]:
    """Returns each site's best row of `rankings` among the machines of the user's catalogue.

    The best has the highest NPV or, if all lose money, the lowest break-even price. A site that has
    offers has none, since its offers are compared instead.
    """
    products = [pat_id for pat_id, kind in kinds.items() if kind == "catalogue"]
    query = f"""FROM rankings WHERE {SITE_OR_ALL} AND shaft_kwh > 0
        AND pat_id IN (SELECT unnest($2::VARCHAR[])) AND site_id NOT IN (SELECT site_id FROM offers)
        QUALIFY row_number() OVER (PARTITION BY site_id ORDER BY {_BEST_FIRST}) = 1"""
    rows = records(connection, query, site_id, products) if products else []
    return {row["site_id"]: row for row in rows}


def best_by_regulation(connection: Connection, site_id: str) -> list[Row]:
    """Returns the site's best row of `rankings` under each regulation, as `first_products` does."""
    query = f"""FROM rankings WHERE site_id = ? AND shaft_kwh > 0
        QUALIFY row_number() OVER (PARTITION BY regulation ORDER BY {_BEST_FIRST}) = 1
        ORDER BY {_BEST_FIRST}"""
    return records(connection, query, site_id)


def machine_of(connection: Connection, decision: Row) -> Row:
    """Returns the recommended machine's row of `offers`, or else of `machines`."""
    if not decision["is_offer"]:
        return records(connection, "FROM machines WHERE pat_id = ?", decision["pat_id"])[0]
    query = "FROM offers WHERE site_id = ? AND is_recommended"
    (offer,) = records(connection, query, decision["site_id"])
    point = Duty(*(offer[f"turbine_{name}"] for name in Duty._fields))
    return offer | {"turbine_power_kw": point.hydraulic_kw * offer["turbine_efficiency"]}


def first_by_npv(connection: Connection, site_id: str) -> Row:
    """Returns the site's first row of `rankings`, with its `expected_npv` if it was drawn.

    `has_yardstick` says whether the site's generic machines may not be recommended.
    """
    query = f"""SELECT *, site_id IN (SELECT site_id FROM yardsticks) AS has_yardstick
        FROM leaders JOIN rankings USING ({KEY}) LEFT JOIN uncertainty USING ({KEY})
        WHERE site_id = ? AND criterion = 'npv' AND among = 'all'"""
    return records(connection, query, site_id)[0]


def option_prices(connection: Connection, options: Sequence[Row]) -> list[Row]:
    """Returns the mean price and the break-even price of these options, from `rankings`."""
    keys = ", ".join(f"unnest(?::VARCHAR[]) AS {name}" for name in OPTION_KEY)
    query = f"""SELECT site_id, 1000 * annual_revenue / annual_electric_kwh AS mean_price_per_mwh,
        break_even_price_per_mwh FROM rankings JOIN (SELECT {keys}) USING ({KEY}) ORDER BY 1"""
    return records(connection, query, *([row[name] for row in options] for name in OPTION_KEY))


def is_same_option(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Returns whether two rows are about the same option."""
    return all(one[name] == other[name] for name in OPTION_KEY)


def machine_kinds(connection: Connection) -> dict[str, str]:
    """Returns each machine's `Machine.kind`, without loading the user's catalogues."""
    text = (files("pipeline.readers.catalogues") / "published.csv").read_text(encoding="utf-8")
    published = {(row["pat_id"], row["source"]) for row in csv.DictReader(text.splitlines())}
    kinds = {}
    for row in records(connection, "SELECT pat_id, bep_source, source FROM machines"):
        kind = "published" if (row["pat_id"], row["source"]) in published else "catalogue"
        kinds[row["pat_id"]] = "generic" if row["bep_source"] == "generic" else kind
    return kinds


def cost_items(connection: Connection, site_id: str) -> list[Row]:
    """Returns the site's rows of `costs`, the most expensive first."""
    return records(connection, "FROM costs WHERE site_id = ? ORDER BY cost DESC, item", site_id)


def findings_to_paste(connection: Connection, site_id: str, most: int) -> list[Row]:
    """Returns the site's findings that a ruling can overturn.

    The longest of each kind come first, then the second longest, and so on. `count` is how many
    can be overturned in all.
    """
    return records(
        connection,
        """SELECT *, count(*) OVER () AS count FROM data_findings
        WHERE site_id = ? AND to_paste NOT NULL
        ORDER BY row_number() OVER (
            PARTITION BY reason, action ORDER BY hours DESC, start_utc, signal
        ), hours DESC, start_utc, signal, reason LIMIT ?""",
        site_id,
        most,
    )


def earlier_changes(connection: Connection) -> list[Row]:
    """Returns the latest rows of `decision_history` from before the last run, newest first."""
    return records(
        connection,
        """FROM decision_history
        WHERE run_start_utc <> (SELECT max_by(start_utc, run_id) FROM runs)
        ORDER BY run_start_utc DESC, previous_verdict IS NULL, site_id LIMIT ?""",
        _EARLIER_CHANGES,
    )
