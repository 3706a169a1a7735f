"""The simulated valves, in the order in which they deserve a logger."""

from flows.cli.output import paragraph, print_table
from pipeline.outputs.report import lookups, model_text
from pipeline.ranking.verdict.verdict_text import chance, rounded
from pipeline.storage.warehouse.connection import Connection

_LEAST_SHOWN = 10


def print_where_to_log(connection: Connection) -> None:
    """Prints every simulated valve that deserves a logger, and the next best up to ten in all."""
    if not (rows := model_text.where_to_log(connection)):
        return
    shown = [row for place, row in enumerate(rows) if row["is_advised"] or place < _LEAST_SHOWN]
    print(paragraph(f"\nWhere to put a logger. {model_text.logger_advice(rows)}\n"))
    labels = {row["site_id"]: row["label"] for row in lookups.decisions(connection)}
    cells = [
        [
            labels[row["site_id"]],
            "advised" if row["is_advised"] else "no",
            rounded(row["annual_available_kwh"]),
            chance(row["pays_probability"]),
            f"{rounded(row['upside_npv'], 2)} {row['currency']}",
        ]
        for row in shown
    ]
    heads = ["simulated valve", "logger", "burnt off, kWh/yr", "chance", "to gain"]
    print_table(heads, cells, [False, False, True, True, True])
    more = f" The report has the other {len(rows) - len(shown):,}." if rows != shown else ""
    print(paragraph(f"\n{model_text.TO_GAIN}{more}"))
