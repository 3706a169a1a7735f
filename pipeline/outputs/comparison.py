"""The published run's plants under the scenarios that the settings name now."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.config.settings_loader import load_settings, parse_settings
from pipeline.outputs.published_run import PublishedRun
from pipeline.ranking.scenarios import scenario_row
from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import Connection, ranked_site, reading, records
from schemas.arrow_tables import from_rows
from schemas.errors import PatrankError, UsageError
from schemas.frame_schemas import require_valid
from schemas.scenario_settings import BASE, SET, Scenario
from schemas.settings import Settings
from schemas.settings_layers import merged
from schemas.settings_validation import stored_settings, validate_settings
from schemas.tables import SCENARIOS

Row = dict[str, Any]


@dataclass(frozen=True)
class Comparison:
    """Rows of `scenarios`, site by site with the base first, and what the reader must know."""

    rows: list[Row]
    scenarios: dict[str, Scenario]
    names: dict[str, str]
    """What people call each site."""
    warnings: list[str]
    built: set[str]
    """The sites that have a plant."""


def changes_in(assignments: Sequence[str]) -> dict[str, Any]:
    """Returns the scenario that texts such as `economics.price_per_mwh=110` give."""
    changes: dict[str, Any] = {}
    for assignment in assignments:
        key, _, value = (part.strip() for part in assignment.partition("="))
        is_word = value.isalpha() and value not in ("true", "false")
        try:
            changes = merged(
                changes, parse_settings(f"{key} = {json.dumps(value) if is_word else value}")
            )
        except ValueError:
            raise UsageError(
                f"--set {assignment}: write it as KEY=VALUE, like a line of patrank.toml. Examples "
                "are flow_factor=0.8, head_change_m=-5 and economics.discount_rate=0.07."
            ) from None
    return changes


def compare(workspace: Path, changes: Mapping[str, Any], sites: Sequence[str] = ()) -> Comparison:
    """Returns the base and the scenarios, with one more for any `changes`. It writes nothing.

    The plants and their base are those of the last run. A scenario which that run did not publish
    in the same form is worked out now.
    """
    live = load_settings(workspace)
    with reading(Lake.of(workspace)) as connection:
        (run,) = records(connection, "FROM runs ORDER BY run_id DESC LIMIT 1")
        stored = json.loads(run["settings_json"]) | {"preset": "papers"}
        given = {name: scenario.model_dump() for name, scenario in live.scenarios.items()}
        given |= {SET: dict(changes)} if changes else {}
        scenarios = validate_settings(stored | {"scenarios": given}, "compare").scenarios
        rows = _rows(workspace, connection, scenarios, [ranked_site(connection, s) for s in sites])
        named = records(connection, "SELECT site_id, coalesce(name, site_id) AS name FROM sites")
        built = {row["site_id"] for row in records(connection, "SELECT site_id FROM plants")}
    require_valid(SCENARIOS, table := from_rows(SCENARIOS, rows))
    warnings = []
    if _base_of(live) != _base_of(stored_settings(run["settings_json"])):
        warnings.append(
            "the settings have changed since the last run. The plants and their base are those of "
            "that run; `patrank run` brings them up to date"
        )
    names = {row["site_id"]: row["name"] for row in named}
    return Comparison(table.to_pylist(), scenarios, names, warnings, built)


def _base_of(settings: Settings) -> str:
    return settings.model_dump_json(exclude={"scenarios"}, exclude_none=True)


def _rows(
    workspace: Path, connection: Connection, scenarios: Mapping[str, Scenario], sites: list[str]
) -> list[Row]:
    published = PublishedRun(workspace, connection)
    query = "FROM scenarios ORDER BY currency, expected_npv DESC NULLS LAST, site_id"
    stored = {(row["scenario"], row["site_id"]): row for row in records(connection, query)}
    if not stored:
        raise PatrankError("There is no result to compare yet. Run `patrank run` first.")
    rows = []
    for (scenario_name, site_id), base in stored.items():
        if scenario_name != BASE or (sites and site_id not in sites):
            continue
        rows.append(base)
        planned = None
        for name, scenario in scenarios.items():
            if published.settings.scenarios.get(name) == scenario:
                rows.append(stored[name, site_id])
            elif base["pat_id"] is None:
                rows.append(base | {"scenario": name})
            else:
                planned = planned or published.planned(base)
                rows.append(scenario_row(planned, scenario) | {"scenario": name})
    return rows
