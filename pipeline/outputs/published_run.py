"""Brings back what the warehouse was made from, to look at one option step by step."""

import json
import math
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from pipeline.economics.tariff import Tariff, tariff_of
from pipeline.economics.undated_tariff import undated
from pipeline.physics.machines.generic_duties import generic_named
from pipeline.physics.machines.machine import Machine
from pipeline.quality.series import Series
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.conditions import Conditions
from pipeline.ranking.options.lineup import Lineup
from pipeline.ranking.options.timeline import trace
from pipeline.readers.catalogues.catalogue_files import load_catalogues
from pipeline.readers.prices.price_files import PriceTable, load_price_files
from pipeline.storage.lake.folders import Lake, safe_name
from pipeline.storage.warehouse.connection import Connection, ranked_site, records, series_files
from schemas.errors import PatrankError, UsageError, listing, nearest
from schemas.settings_validation import validate_settings

_STALE = "Run `patrank run` first."


class PublishedRun:
    """The last run's settings, so that later edits to patrank.toml change nothing here."""

    def __init__(self, workspace: Path, connection: Connection) -> None:
        self.lake, self.connection = Lake.of(workspace), connection
        (self.run,) = records(connection, "FROM runs ORDER BY run_id DESC LIMIT 1")
        self.settings = validate_settings(json.loads(self.run["settings_json"]))
        self.machines = {m.pat_id: m for m in load_catalogues(self.settings, workspace).machines}

    def machine(self, pat_id: str) -> Machine | None:
        """A machine of the catalogues, or a generic duty that was fitted to a site."""
        return self.machines.get(pat_id) or generic_named(pat_id, self.settings.machines)

    @cached_property
    def _price_files(self) -> dict[str, PriceTable]:
        return load_price_files(self.settings, self.lake.root.parent)

    @cached_property
    def simulated(self) -> set[str]:
        """The sites whose figures come from a model."""
        rows = records(self.connection, "SELECT site_id FROM sites WHERE origin = 'model'")
        return {row["site_id"] for row in rows}

    def tariff(self, site_id: str) -> Tariff | None:
        """A site without a price file does not depend on those of the others."""
        has_file = self.settings.economics_of(site_id).price_file_in_force
        tariff = tariff_of(self.settings, site_id, self._price_files if has_file else {})
        return undated(tariff) if site_id in self.simulated else tariff

    def series(self, site_id: str) -> Series:
        """Over the ranked period, or the whole of a simulation."""
        try:
            files = series_files(self.lake, safe_name(site_id))
            frame = pl.concat(pl.read_parquet(path.read_bytes()) for path in files)
        except (ValueError, OSError, pl.exceptions.PolarsError):
            raise PatrankError(f"The series of '{site_id}' is lost or damaged. {_STALE}") from None
        series = Series.from_frame(frame)
        return series if site_id in self.simulated else series.within(self.settings.period)

    def option(
        self, site: str, pat_id: str, regulation: str | None = None, arrangement: str | None = None
    ) -> dict[str, Any]:
        """Its row of `rankings`; of several that fit, the best."""
        site_id = ranked_site(self.connection, site)
        rows = records(
            self.connection,
            "FROM rankings WHERE site_id = ? AND pat_id = ? ORDER BY rank",
            site_id,
            pat_id,
        )
        if not rows:
            raise UsageError(f"No machine is called '{pat_id}'.{nearest(pat_id, self.machines)}")
        for row in rows:
            if regulation in (None, row["regulation"]) and arrangement in (
                None,
                row["arrangement"],
            ):
                return row
        ranked = listing(f"{row['regulation']}, {row['arrangement']}" for row in rows)
        raise UsageError(
            f"That option was not ranked, only {ranked}. Add it to the settings and run again."
        )

    def trace(self, row: dict[str, Any]) -> tuple[Case, pl.DataFrame]:
        """Refuses if the catalogue or the lake no longer gives the ranking's figures."""
        site_id = row["site_id"]
        if machine := self.machine(row["pat_id"]):
            lineup = Lineup.of([machine], [row["regulation"]], [row["arrangement"]])
            case = Case(
                site_id,
                Conditions(self.series(site_id), self.tariff(site_id)),
                lineup,
                self.settings,
            )
            steps = pl.DataFrame(trace(case, 0))
            names = ("shaft_kwh", "available_kwh", "valid_hours")
            found = {name: float(steps[name].sum()) for name in names}
            if case.conditions.tariff:
                by_day = case.conditions.by_day(steps["revenue"].to_numpy())
                found["annual_revenue"] = case.conditions.annual(by_day)
            if all(math.isclose(found[n], row[n], rel_tol=1e-6, abs_tol=1e-6) for n in found):
                return case, steps
        raise PatrankError(
            f"A catalogue, a price file or the lake has changed since '{site_id}' was ranked. "
            f"{_STALE}"
        )
