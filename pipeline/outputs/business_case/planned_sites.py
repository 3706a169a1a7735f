"""The sites of a programme, with the cash flows and scenarios of their chosen options."""

from dataclasses import dataclass
from typing import Any

from pipeline.outputs.published_run import PublishedRun
from pipeline.ranking.operation.operation_cautions import Caution, operation_cautions
from pipeline.ranking.programme.selection import Programme
from pipeline.ranking.scenarios import scenario_row
from pipeline.ranking.verdict.decision_rows import cash_flows
from pipeline.ranking.verdict.recommendation import Recommendation
from pipeline.storage.warehouse.connection import records
from schemas.scenario_settings import BASE, Scenario
from schemas.tables import OPTION_KEY, SCENARIOS

Row = dict[str, Any]
_UNCHANGED = Scenario.model_validate({})


@dataclass(frozen=True)
class PlannedSite:
    """One site of a programme. Its option may be a cheaper one than the recommended option."""

    row: Row
    """The site's entry in `Programme.rows`."""
    planned: Recommendation
    """The chosen option, ranked and drawn alone."""
    cash_flows: list[Row]
    """The chosen option's rows as in `cash_flows`, from year 0."""
    scenarios: dict[str, Row]
    """The chosen option's rows as in `scenarios`, by the scenario's name, with `base` first."""
    dangers: list[Caution]
    """The serious cautions on the chosen option's operation."""

    @property
    def name(self) -> str:
        """Returns what people call the site."""
        return str(self.row["name"])


def planned_sites(published: PublishedRun, programme: Programme) -> list[PlannedSite]:
    """Returns the programme's sites in its order, or raises if the run's inputs have changed."""
    return [_planned_site(published, row) for row in programme.rows]


def _planned_site(published: PublishedRun, row: Row) -> PlannedSite:
    planned = published.planned(row)
    years = sorted(_stored(published, "cash_flows", row), key=lambda year: year["year"])
    stored = {each["scenario"]: each for each in _stored(published, "scenarios", row)}
    scenarios = {}
    for label, scenario in {BASE: _UNCHANGED, **published.settings.scenarios}.items():
        figures = stored.get(label) or scenario_row(planned, scenario) | {"scenario": label}
        scenarios[label] = {column: figures.get(column) for column in SCENARIOS.names}
    operation = published.operation(row)
    cautions = operation_cautions(operation, published.settings.control) if operation else []
    dangers = [caution for caution in cautions if caution.is_serious]
    years = years or cash_flows(planned).to_pylist()
    return PlannedSite(row, planned, years, scenarios, dangers)


def _stored(published: PublishedRun, table: str, option: Row) -> list[Row]:
    """Returns a table's published rows for this option. Only a recommended option has any."""
    is_option = " AND ".join(f"{column} = ?" for column in OPTION_KEY)
    keys = (option[column] for column in OPTION_KEY)
    return records(published.connection, f"FROM {table} WHERE {is_option}", *keys)
