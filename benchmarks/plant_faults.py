"""Plants faults in synthetic power, on measured flows: python -m benchmarks.plant_faults [PLANTS]

We know of no public series from a running PAT, so all power here is synthetic. The flows are the
public logs in PATRANK_REAL_DATA; docs/validation.md names their sources and gives the method.
PLANTS is the number of plants for each valve and each kind of machine.
"""

import sys
import tempfile
import warnings
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks import valves
from benchmarks.faults import REAL
from benchmarks.synthetic_plants import KNOWLEDGE, SyntheticPlant
from pipeline import api
from pipeline.physics.machines.generic_duties import generic_named
from pipeline.quality.series import PowerSteps
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.lineup import Lineup
from pipeline.ranking.plant.alerts import health
from pipeline.ranking.plant.metering import metering
from pipeline.ranking.plant.plant_record import plant_record
from schemas.constants import HOURS_PER_YEAR, MS_PER_DAY, MS_PER_HOUR
from schemas.settings import Settings

ALERTS = ("stopped", "below_expectation", "implausible", "meter_silent")
WINDOW_DAYS, NIGHTS_APART, WEAR = 90, 5, (0.0, 0.01, 0.03)


class Fault(NamedTuple):
    """A factor on the power in a log's last days, and the alert and the gap that should show it."""

    name: str
    days: float
    factor: float
    alert: str
    gap: str | None = None


FAULTS = (
    Fault("Outage, 12 hours", 0.5, 0, "stopped", "downtime_gap_kwh"),
    Fault("Outage, 2 days", 2, 0, "stopped", "downtime_gap_kwh"),
    Fault("Outage, 10 days", 10, 0, "stopped", "downtime_gap_kwh"),
    Fault("Loss of 5%", 30, 0.95, "below_expectation", "efficiency_gap_kwh"),
    Fault("Loss of 15%", 30, 0.85, "below_expectation", "efficiency_gap_kwh"),
    Fault("Loss of 30%", 30, 0.70, "below_expectation", "efficiency_gap_kwh"),
    Fault("Factor of 0.001", 30, 0.001, "below_expectation"),
    Fault("Factor of 0.1", 30, 0.1, "below_expectation"),
    Fault("Factor of 10", 30, 10, "implausible"),
    Fault("Factor of 1,000", 30, 1000, "implausible"),
    Fault("Silent meter, 5 days", 5, np.nan, "meter_silent", "downtime_gap_kwh"),
)


@dataclass(frozen=True)
class Site:
    """A synthetic plant at a valve, and the machine that patrank is told it is."""

    pat_id: str
    step_minutes: int
    plant: SyntheticPlant
    is_register: bool
    path: Path

    def read(self, log, generated_kw, factor=1.0):
        """Writes a log as a file, and returns its case and its checked readings."""
        is_silent = np.broadcast_to(np.isnan(factor), len(generated_kw))
        kw = generated_kw * np.where(is_silent, 1, factor)
        minutes = log["timestamp"].diff().shift(-1).dt.total_minutes().fill_null(self.step_minutes)
        values = self.plant.metered(kw, minutes.to_numpy() / 60, self.is_register)
        column = pl.Series("turbine", np.where(is_silent, np.nan, values), nan_to_null=True)
        log.with_columns(column).write_csv(self.path, datetime_format="%Y-%m-%d %H:%M")
        started = log["timestamp"][0].date()
        meter = {"unit": "kWh", "kind": "total"} if self.is_register else {"unit": "kW"}
        site = {
            "power": {"tag": "turbine"} | meter,
            "plant": {"pat_id": self.pat_id, "regulation": "hydraulic", "started": started},
        }
        configuration = api._load_settings(_settings(self.step_minutes) | {"sites": {"site": site}})
        (data,), settings = (
            api._read_logs(self.path, configuration).surveys(),
            configuration.settings,
        )
        lineup = Lineup.of(
            [generic_named(self.pat_id, settings.machines)], ["hydraulic"], ["single"]
        )
        return Case("site", data.conditions, lineup, settings), data.plant_log


def _settings(step_minutes):
    return valves.FIELD | {
        "step_minutes": step_minutes,
        "regulations": ["hydraulic"],
        "search": {"try_arrangements": False},
        "uncertainty": {"draws": 20},
    }


def public_valves():
    """Yields each valve's name, log and step in minutes. The districts have a head of 40 m."""
    raw = pl.read_csv(REAL / "dma_inflows" / "InflowData_4.csv", infer_schema_length=None)
    hours = pl.datetime(2021, 1, 1) + pl.duration(hours=pl.int_range(pl.len()))
    for name in raw.columns[1:]:
        yield name, raw.select(timestamp=hours, flow_l_s=name, head_drop_m=40.0).drop_nulls(), 60
    logged = valves.logged_valves()
    yield from ((name, logged[name], 15) for name in ("Stoke Lane", "Panorama"))


def alerts_at(case, log, night_ms):
    """Returns the kinds of alert that the readings before this time give."""
    power = log.power and PowerSteps(*(part[log.power.time_utc < night_ms] for part in log.power))
    log = log._replace(later=log.later.rows(log.later.time_utc < night_ms), power=power)
    limits = case.settings.monitoring_of(case.site_id)
    return {alert.state for alert in health(log, metering(case, log), limits).alerts}


def _totals(case, log):
    return plant_record(case, log).tables["plants"].to_pylist()[0]


def _nights(log):
    """Returns the rows that end a logged day, and the midnight after each."""
    days = log["timestamp"].dt.epoch("ms").to_numpy() // MS_PER_DAY
    rows = np.flatnonzero(np.diff(days))
    return rows, (days[rows] + 1) * MS_PER_DAY


def fault_rows(site, log, kw):
    """Yields what is found of each fault. Only alerts that the sound plant lacks count."""
    sound, step_hours = site.read(log, kw), site.step_minutes / 60
    sound_alerts = cache(partial(alerts_at, *sound))
    before, (rows, nights_ms) = _totals(*sound), _nights(log)
    if (end_ms := log["timestamp"].dt.epoch("ms")[-1] + step_hours * MS_PER_HOUR) % MS_PER_DAY == 0:
        rows, nights_ms = np.append(rows, log.height - 1), np.append(nights_ms, end_ms)
    for fault in FAULTS:
        first = log.height - round(fault.days * 24 / step_hours)
        faulty = site.read(log, kw, np.where(np.arange(log.height) < first, 1, fault.factor))
        nights = list(zip(rows[rows >= first], nights_ms[rows >= first], strict=True))
        hours = next(
            (
                float(row + 1 - first) * step_hours
                for row, ms in nights
                if fault.alert in alerts_at(*faulty, ms) and fault.alert not in sound_alerts(ms)
            ),
            None,
        )
        lost_kwh = kw[first:].sum() * step_hours * (1 - np.nan_to_num(fault.factor))
        after, share = _totals(*faulty), None
        if fault.gap and lost_kwh:
            share = (before[fault.gap] - after[fault.gap]) / lost_kwh
        is_masked = hours is None and any(fault.alert in sound_alerts(ms) for _, ms in nights)
        yield {"fault": fault.name, "hours": hours, "share": share, "masked": is_masked}


def sound_row(site, log, kw):
    """Returns the share of nights with each alert, for a plant with no fault."""
    read = site.read(log, kw)
    nights = [alerts_at(*read, ms) for ms in _nights(log)[1][1::NIGHTS_APART]]
    totals = _totals(*read)
    shares = {alert: np.mean([alert in night for night in nights]) for alert in ALERTS}
    downtime = -totals["downtime_gap_kwh"] / totals["expected_kwh"]
    return shares | {"ratio": totals["metered_ratio"], "downtime": downtime}


def wear_rows(site, log, kw):
    """Yields the trend's error for each rate of wear, if the log is long enough for a trend."""
    times_ms = log["timestamp"].dt.epoch("ms").to_numpy()
    years = (times_ms - times_ms[0]) / MS_PER_HOUR / HOURS_PER_YEAR
    for wear in WEAR:
        totals = _totals(*site.read(log, kw * (1 - wear) ** years))
        trend, low, high = (totals[f"efficiency_trend{end}"] for end in ("", "_low", "_high"))
        if trend is None:
            return
        held, is_shown = low <= -wear <= high, high < 0
        yield {
            "wear": wear,
            "error": trend + wear,
            "width": high - low,
            "held": held,
            "found": is_shown,
        }


def measure(logs, plants, folder):
    """Returns the results of the faults, of the sound plants and of wear, as three frames."""
    faults, sound, wear = [], [], []
    for number, (name, log, step_minutes) in enumerate(logs):
        pat_id = api.decide(log, None, _settings(step_minutes))["pat_id"][0]
        settings = Settings.model_validate(_settings(step_minutes))
        machine, length = (
            generic_named(pat_id, settings.machines),
            WINDOW_DAYS * 1440 // step_minutes,
        )
        for kind, index in np.ndindex(len(KNOWLEDGE), plants):
            random = np.random.default_rng([number, kind, index])
            plant = SyntheticPlant.drawn(machine, KNOWLEDGE[kind], settings, random)
            site = Site(pat_id, step_minutes, plant, index % 3 == 2, folder / "site.csv")
            kw = plant.generated_kw(log, step_minutes / 60, random)
            labels = {"valve": name, "machine": KNOWLEDGE[kind], "register": site.is_register}
            first = random.integers(log.height - length)
            window = slice(first, first + length)
            faults += [labels | row for row in fault_rows(site, log[window], kw[window])]
            sound.append(labels | sound_row(site, log, kw))
            wear += [labels | row for row in wear_rows(site, log, kw)]
    return [pl.DataFrame(rows, infer_schema_length=None) for rows in (faults, sound, wear)]


def _print(title, frame):
    print(f"\n{title}\n")
    style = {"tbl_hide_column_data_types": True, "tbl_hide_dataframe_shape": True}
    with pl.Config(
        tbl_formatting="MARKDOWN", tbl_rows=-1, tbl_cols=-1, tbl_width_chars=200, **style
    ):
        print(frame.with_columns(pl.col(pl.Float64).round(2)))


def main(plants):
    """Prints the tables. Shares are in percent."""
    if not REAL.is_dir():
        sys.exit(f"The public logs are not in {REAL}. Set PATRANK_REAL_DATA to their folder.")
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        faults, sound, wear = measure(public_valves(), plants, Path(folder))
    share, has_alert = 100 * pl.col("share"), pl.col("hours").is_not_null()
    by_fault = faults.group_by("fault", maintain_order=True).agg(
        plants=pl.len(),
        masked=pl.col("masked").sum(),
        found=has_alert.sum(),
        median_hours=pl.col("hours").median(),
        in_gap=share.median(),
        p10=share.quantile(0.1),
        p90=share.quantile(0.9),
    )
    _print("Planted faults, in synthetic power", by_fault)
    by_machine = sound.group_by("machine", maintain_order=True).agg(
        pl.len(),
        pl.col(ALERTS).mean() * 100,
        plants_ever=(pl.sum_horizontal(ALERTS) > 0).sum(),
        downtime=100 * pl.col("downtime").median(),
        most_downtime=100 * pl.col("downtime").max(),
    )
    _print("Nights with an alert, at plants with no fault", by_machine)
    by_wear = wear.group_by("register", "wear", maintain_order=True).agg(
        pl.len(),
        pl.col("error").abs().mean() * 100,
        pl.col("held", "found").mean() * 100,
        worst=100 * pl.col("error").abs().max(),
    )
    _print("The trend", by_wear)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3)
