"""Loads the inputs of the published run again, so that one option can be traced step by step."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from pipeline.economics.tariff import Tariff, tariff_of
from pipeline.economics.undated_tariff import undated
from pipeline.outputs.operation_facts import stored_operation
from pipeline.physics.machines.machine import Machine, machines_at
from pipeline.quality.series import Series
from pipeline.ranking.answer import ranking_settings
from pipeline.ranking.operation.gauge_heights import GaugeHeights
from pipeline.ranking.operation.operation_row import operation_row
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.conditions import Conditions
from pipeline.ranking.options.histogram import USUAL_BINS
from pipeline.ranking.options.lineup import Lineup, machine_named
from pipeline.ranking.options.timeline import trace
from pipeline.ranking.options.typical_year import HOURS_IN_365_DAYS
from pipeline.ranking.scenarios import alone
from pipeline.ranking.verdict.recommendation import Recommendation
from pipeline.readers.catalogues.catalogue_files import load_catalogues
from pipeline.readers.prices.price_files import PriceTable, load_price_files
from pipeline.storage.lake.folders import Lake, safe_name
from pipeline.storage.lake.run_records import load_runs
from pipeline.storage.warehouse.connection import Connection, ranked_site, records, series_files
from schemas.errors import PatrankError, UsageError, listing, nearest
from schemas.settings_validation import stored_settings
from schemas.tables import OPTION_KEY

T = TypeVar("T")
_STALE = "Run `patrank run` first."
_POLL_S = 0.5


class StaleLake(PatrankError):
    """The lake no longer holds what the published run was ranked on."""


def despite_a_run(lake: Lake, work: Callable[[], T], say: Callable[[str], None]) -> T:
    """Returns the result of some work on the published run.

    A run changes the series before it publishes. If that spoils the work, it is done after the run.
    """
    with suppress(StaleLake):
        return work()
    if lake.is_locked():
        say("a run is changing this site's readings; waiting for it to end")
    while lake.is_locked():
        time.sleep(_POLL_S)
    return work()


class PublishedRun:
    """The last run, with its stored settings: later edits to patrank.toml have no effect here."""

    def __init__(self, workspace: Path, connection: Connection) -> None:
        self.lake, self.connection = Lake.of(workspace), connection
        (self.run,) = records(connection, "FROM runs ORDER BY run_id DESC LIMIT 1")
        self.settings = stored_settings(self.run["settings_json"])
        self._catalogues = load_catalogues(self.settings, workspace)
        self.machines = self._catalogues.machines

    def last_run_failed(self) -> bool:
        """Returns whether the newest run failed or was killed. A run that is under way has not."""
        return any(
            run.status == "failed" or (run.status == "interrupted" and not self.lake.is_locked())
            for run in load_runs(self.lake, last=1)
        )

    def machine(self, site_id: str, pat_id: str) -> Machine | None:
        """Returns a site's offer, a machine of the catalogues, or a duty that was fitted."""
        return machine_named(pat_id, self.machines, self.settings, site_id)

    @cached_property
    def _price_files(self) -> dict[str, PriceTable]:
        return load_price_files(self.settings, self.lake.root.parent)

    @cached_property
    def simulated_sites(self) -> set[str]:
        """Returns the ids of the sites whose figures come from a model."""
        rows = records(self.connection, "SELECT site_id FROM sites WHERE origin = 'model'")
        return {row["site_id"] for row in rows}

    def tariff(self, site_id: str) -> Tariff | None:
        """Returns the site's tariff. Price files are loaded only if this site has one."""
        has_file = self.settings.economics_of(site_id).price_file_in_force
        tariff = tariff_of(self.settings, site_id, self._price_files if has_file else {})
        return undated(tariff) if site_id in self.simulated_sites else tariff

    def series(self, site_id: str) -> Series:
        """Returns the site's steps in the ranked period, or all the steps of a simulation."""
        try:
            files = series_files(self.lake, safe_name(site_id))
            frame = pl.concat(pl.read_parquet(path.read_bytes()) for path in files)
        except (ValueError, OSError, pl.exceptions.PolarsError):
            raise StaleLake(f"The series of '{site_id}' is lost or damaged. {_STALE}") from None
        series = Series.from_frame(frame)
        if site_id in self.simulated_sites:
            return series
        # A run that is under way may have added steps that are not yet published.
        query = "SELECT epoch_ms(last_reading_utc) AS last_ms FROM sites WHERE site_id = ?"
        if last_ms := records(self.connection, query, site_id)[0]["last_ms"]:
            series = series.rows(series.time_utc <= last_ms)
        return series.within(self.settings.period)

    def option(
        self, site: str, pat_id: str, regulation: str | None = None, arrangement: str | None = None
    ) -> dict[str, Any]:
        """Returns the option's row of `rankings`; if several rows match, the best one."""
        site_id = ranked_site(self.connection, site)
        rows = records(
            self.connection,
            "FROM rankings WHERE site_id = ? AND pat_id = ? ORDER BY rank",
            site_id,
            pat_id,
        )
        if not rows:
            hint = nearest(pat_id, machines_at(site_id, self.machines))
            raise UsageError(f"No machine is called '{pat_id}' at '{site_id}'.{hint}")
        for row in rows:
            has_regulation = regulation in (None, row["regulation"])
            if has_regulation and arrangement in (None, row["arrangement"]):
                return row
        ranked = listing(f"{row['regulation']}, {row['arrangement']}" for row in rows)
        raise UsageError(
            f"That option was not ranked, only {ranked}. Add it to the settings and run again."
        )

    def trace(self, row: dict[str, Any]) -> tuple[Case, pl.DataFrame]:
        """Returns an option's case and steps, or raises if they no longer give the ranked sums."""
        site_id = row["site_id"]
        if machine := self.machine(site_id, row["pat_id"]):
            lineup = Lineup.of([machine], [row["regulation"]], [row["arrangement"]])
            conditions = Conditions(self.series(site_id), self.tariff(site_id))
            case = Case(site_id, conditions, lineup, self.settings)
            steps = pl.DataFrame(trace(case, 0))
            names = ("shaft_kwh", "available_kwh", "valid_hours")
            sums = {name: float(steps[name].sum()) for name in names}
            if conditions.tariff:
                by_day = conditions.by_day(steps["revenue"].to_numpy())
                sums["annual_revenue"] = conditions.annual(by_day) * case.economics.availability
            if all(math.isclose(sums[n], row[n], rel_tol=1e-6, abs_tol=1e-6) for n in sums):
                return case, steps
        raise _changed(site_id)

    def operation(self, option: Mapping[str, Any]) -> Mapping[str, Any]:
        """Returns the row of `operation` for any ranked option. It is empty if that never runs."""
        stored = stored_operation(self.connection, option["site_id"])
        if all(stored.get(name) == option[name] for name in OPTION_KEY):
            return stored
        case = self.planned(option).ranking.case
        return operation_row(case, 0, GaugeHeights.of_row(stored)) or {}

    def planned(self, option: Mapping[str, Any]) -> Recommendation:
        """Ranks and draws one option again, alone, or raises if its NPV is no longer the same.

        `option` has the key columns of a row of `rankings` that yields something.
        """
        site_id = option["site_id"]
        (row,) = records(
            self.connection,
            f"""SELECT r.npv, u.histogram_bins, d.year_covered_ratio, p.metered_ratio
            FROM rankings r LEFT JOIN uncertainty u USING ({", ".join(OPTION_KEY)})
            JOIN decisions d USING (site_id) LEFT JOIN plants p USING (site_id)
            WHERE site_id = ? AND r.pat_id = ? AND r.regulation = ? AND r.arrangement = ?""",
            *(option[name] for name in OPTION_KEY),
        )
        if machine := self.machine(site_id, option["pat_id"]):
            is_simulated = site_id in self.simulated_sites
            pattern_hours = row["year_covered_ratio"] * HOURS_IN_365_DAYS if is_simulated else None
            case = Case(
                site_id,
                Conditions(self.series(site_id), self.tariff(site_id), pattern_hours),
                Lineup.of([machine], [option["regulation"]], [option["arrangement"]]),
                ranking_settings(self.settings, site_id, is_simulated),
                refused_offers=self._catalogues.refused_offers(site_id),
                metered_ratio=row["metered_ratio"],
            )
            planned = alone(case, row["histogram_bins"] or USUAL_BINS)
            if planned and math.isclose(planned.ranking.row(0)["npv"], row["npv"], abs_tol=0.01):
                return planned
        raise _changed(site_id)


def _changed(site_id: str) -> StaleLake:
    return StaleLake(
        f"A catalogue, a price file, the lake or patrank itself has changed since '{site_id}' was "
        f"ranked. {_STALE}"
    )
