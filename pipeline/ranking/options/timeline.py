"""Options through time: by day, by month and step by step."""

from functools import partial

import numpy as np
import pyarrow as pa

from pipeline.economics.cashflow import ratio
from pipeline.physics import kernel, sums
from pipeline.physics.simulation import operate, shaft_power_kw
from pipeline.physics.sums import Array
from pipeline.quality.series import Series
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.histogram import PRICE
from pipeline.ranking.options.lineup import Index
from pipeline.ranking.options.parts import Arrays
from pipeline.storage.lake.derived_files import digest
from schemas.arrow_tables import from_columns
from schemas.constants import KW_PER_L_S_M
from schemas.tables import DAILY_ENERGY, MONTHLY_ENERGY, OPTION_KEY, TRACE, Table


class Calendar:
    """Some options of a case by local day, in hours, kWh and money."""

    def __init__(self, whole: Case, chosen: Index) -> None:
        self._whole = whole
        self._chosen = np.sort(chosen)  # in an order that no change of price disturbs
        case, outline = whole.only(self._chosen), whole.conditions.outline
        parts = [
            part.recall("days", case.key, partial(_by_day, case)) for part in case.conditions.parts
        ]
        own = {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
        own["electric_kwh"] = own["shaft_kwh"] * case.electric_share
        own.setdefault("revenue", own["electric_kwh"] / 1000 * case.economics.price_per_mwh)
        shared = {"valid_hours": outline.day_hours, "available_kwh": outline.day_available_kwh}
        self._figures = own | {name: values[None] for name, values in shared.items()}
        """As [option, day], with one row where all options share it."""
        self.days = outline.days

    def tables(self, since: np.datetime64 | None = None) -> dict[str, pa.Table]:
        """`daily_energy` and `monthly_energy`, whole or from the first day of some month on."""
        first = 0 if since is None else np.searchsorted(self.days, since)
        days, daily = self.days[first:], {n: each[:, first:] for n, each in self._figures.items()}
        months, firsts = np.unique(days.astype("datetime64[M]"), return_index=True)
        monthly = {name: np.add.reduceat(each, firsts, axis=1) for name, each in daily.items()}
        return {
            DAILY_ENERGY.name: self._frame(DAILY_ENERGY, "local_date", days, daily),
            MONTHLY_ENERGY.name: self._frame(MONTHLY_ENERGY, "month", months, monthly),
        }

    def key(self, until: np.datetime64) -> str:
        """Of the rows of its `tables` before the first day of some month."""
        stop, keys = np.searchsorted(self.days, until), self._whole.keys(self._chosen)
        names = [keys[name].to_pylist() for name in OPTION_KEY]
        return digest(names, self.days[:stop], *(each[:, :stop] for each in self._figures.values()))

    def _frame(self, table: Table, name: str, dates: np.ndarray, figures: Arrays) -> pa.Table:
        """Date by date, so that the earlier rows stay as they are when a later date is added."""
        shape = len(dates), len(self._chosen)
        columns = {n: np.broadcast_to(values.T, shape).ravel() for n, values in figures.items()}
        columns[name] = np.repeat(dates.astype("datetime64[D]").astype(np.int32), shape[1])
        return from_columns(table, self._whole.keys(np.tile(self._chosen, len(dates))) | columns)


def _by_day(case: Case, series: Series) -> Arrays:
    """As [option, day]."""
    steps, firsts, hours = (
        case.conditions.steps_of(series),
        series.split("D")[1][:-1],
        series.valid_hours,
    )
    power = np.array(
        [shaft_power_kw(case.lineup.options, i, steps) for i in range(len(case.lineup))]
    )
    found = {"running_hours": hours * (power > 0), "shaft_kwh": hours * power}
    if case.conditions.tariff:
        found["revenue"] = hours * _earnings(case, steps, power * case.electric_share)
    return {name: np.add.reduceat(values, firsts, axis=1) for name, values in found.items()}


def _earnings(case: Case, steps: Array, electric_kw: Array) -> Array:
    """What this power earns an hour, at each step."""
    if (tariff := case.conditions.tariff) is None:
        return electric_kw / 1000 * case.economics.price_per_mwh
    used = np.minimum(electric_kw, tariff.own_use_kw)
    return (
        used * (tariff.own_use_price_per_mwh or 0.0) + (electric_kw - used) * steps[PRICE]
    ) / 1000


def trace(case: Case, option: int) -> pa.Table:
    """Every step of one option, with an energy balance that is exact in each row."""
    series, lineup, steps = (
        case.conditions.series,
        case.lineup,
        case.conditions.steps_of(case.conditions.series),
    )
    run, hours, available = (
        operate(lineup.options, option, steps),
        series.valid_hours,
        steps[kernel.ENERGY],
    )
    runs = run.operating_class < sums.STALLED
    flow, head = steps[kernel.FLOW], steps[kernel.HEAD]
    share = lineup.hardware.electric_share(case.economics)[option]
    hydraulic_kw, shaft = KW_PER_L_S_M * run.flow_l_s * run.head_m, run.shaft_kw * hours
    names = pa.array(sums.class_names(str(lineup.options.regulation[option])))
    return from_columns(
        TRACE,
        {
            **case.keys(np.full(len(series), option)),
            **vars(series),
            "operating_class": names.take(run.operating_class),
            "running_machines": run.machines,
            "machine_flow_l_s": run.flow_l_s,
            "machine_head_m": run.head_m,
            "speed_rpm": run.speed_ratio * lineup.hardware.speed_rpm[option],
            "shaft_kw": run.shaft_kw,
            "electric_kw": run.shaft_kw * share,
            "efficiency": ratio(run.shaft_kw, hydraulic_kw),
            "running_hours": hours * runs,
            "available_kwh": available,
            "shaft_kwh": shaft,
            "electric_kwh": shaft * share,
            "loss_idle_kwh": available * ~runs,
            "loss_bypass_kwh": KW_PER_L_S_M * (flow - run.flow_l_s) * head * hours * runs,
            "loss_throttle_kwh": KW_PER_L_S_M * run.flow_l_s * (head - run.head_m) * hours,
            "loss_machine_kwh": hydraulic_kw * hours - shaft,
            "loss_electrical_kwh": shaft * (1 - share),
            "price_per_mwh": steps[PRICE]
            if case.conditions.tariff
            else np.full(len(series), case.economics.price_per_mwh),
            "revenue": hours * _earnings(case, steps, run.shaft_kw * share),
        },
    )
