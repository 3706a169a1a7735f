"""Options through time: by day, by month and step by step."""

import numpy as np
import pyarrow as pa

from pipeline.economics.cashflow import ratio
from pipeline.physics import kernel, sums
from pipeline.physics.simulation import operate, shaft_power_kw
from pipeline.physics.sums import Array
from pipeline.ranking.options.case import Case
from pipeline.ranking.options.histogram import PRICE
from pipeline.ranking.options.lineup import Index
from schemas.arrow_tables import from_columns
from schemas.constants import KW_PER_L_S_M
from schemas.tables import DAILY_ENERGY, MONTHLY_ENERGY, TRACE, Table

Figures = dict[str, Array]
"""Columns by name, each as [option, date]."""


def dated_tables(whole: Case, chosen: Index) -> dict[str, pa.Table]:
    """Returns `daily_energy` and `monthly_energy` for the chosen options of a case."""
    chosen = np.sort(chosen)  # in an order that no change of price disturbs
    daily, days = _daily_figures(whole.only(chosen)), whole.conditions.days
    months, firsts = np.unique(days.astype("datetime64[M]"), return_index=True)
    monthly = {name: np.add.reduceat(values, firsts, axis=1) for name, values in daily.items()}

    def rows(table: Table, date_name: str, dates: np.ndarray, figures: Figures) -> pa.Table:
        columns = {name: values.ravel() for name, values in figures.items()}
        columns[date_name] = np.tile(dates.astype("datetime64[D]").astype(np.int32), len(chosen))
        return from_columns(table, whole.keys(np.repeat(chosen, len(dates))) | columns)

    return {
        DAILY_ENERGY.name: rows(DAILY_ENERGY, "local_date", days, daily),
        MONTHLY_ENERGY.name: rows(MONTHLY_ENERGY, "month", months, monthly),
    }


def _daily_figures(case: Case) -> Figures:
    conditions, shares = case.conditions, case.electric_share
    steps, hours = conditions.steps, conditions.series.valid_hours
    shape = len(case.lineup), len(conditions.days)
    running_hours, shaft_kwh, electric_kwh, revenue = np.zeros((4, *shape))
    for option, share in enumerate(shares):
        shaft_kw = shaft_power_kw(case.lineup.options, option, steps)
        running_hours[option] = conditions.by_day(hours * (shaft_kw > 0))
        shaft_kwh[option] = conditions.by_day(hours * shaft_kw)
        if conditions.tariff:
            electric_kw = case.electric_kw(shaft_kw, option)
            electric_kwh[option] = conditions.by_day(hours * electric_kw)
            revenue[option] = conditions.by_day(hours * earnings(case, steps, electric_kw))
        else:
            electric_kwh[option] = shaft_kwh[option] * share
            revenue[option] = earnings(case, steps, electric_kwh[option])
    return {
        "valid_hours": np.broadcast_to(conditions.day_hours, shaft_kwh.shape),
        "available_kwh": np.broadcast_to(conditions.day_available_kwh, shaft_kwh.shape),
        "running_hours": running_hours,
        "shaft_kwh": shaft_kwh,
        "electric_kwh": electric_kwh,
        "revenue": revenue,
    }


def electric_power_kw(case: Case, option: int) -> Array:
    """Returns one option's electric power at each step, within any export limit."""
    shaft_kw = shaft_power_kw(case.lineup.options, option, case.conditions.steps)
    return case.electric_kw(shaft_kw, option)


def earnings(case: Case, steps: Array, electric_kw: Array) -> Array:
    """Returns what this power earns in an hour, at each step."""
    if (tariff := case.conditions.tariff) is None:
        return electric_kw / 1000 * case.economics.price_per_mwh
    used = np.minimum(electric_kw, tariff.own_use_kw)
    saved = used * (tariff.own_use_price_per_mwh or 0.0)
    return (saved + (electric_kw - used) * steps[PRICE]) / 1000


def trace(case: Case, option: int) -> pa.Table:
    """Returns every step of one option, with an energy balance that is exact in each row."""
    series, lineup, steps = case.conditions.series, case.lineup, case.conditions.steps
    run = operate(lineup.options, option, steps)
    hours, available = series.valid_hours, steps[kernel.ENERGY]
    runs = run.operating_class < sums.STALLED
    flow, head = steps[kernel.FLOW], steps[kernel.HEAD]
    hydraulic_kw, shaft = KW_PER_L_S_M * run.flow_l_s * run.head_m, run.shaft_kw * hours
    electric_kw = case.electric_kw(run.shaft_kw, option)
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
            "electric_kw": electric_kw,
            "efficiency": ratio(run.shaft_kw, hydraulic_kw),
            "running_hours": hours * runs,
            "available_kwh": available,
            "shaft_kwh": shaft,
            "electric_kwh": electric_kw * hours,
            "loss_idle_kwh": available * ~runs,
            "loss_bypass_kwh": KW_PER_L_S_M * (flow - run.flow_l_s) * head * hours * runs,
            "loss_throttle_kwh": KW_PER_L_S_M * run.flow_l_s * (head - run.head_m) * hours,
            "loss_machine_kwh": hydraulic_kw * hours - shaft,
            "loss_electrical_kwh": shaft - electric_kw * hours,
            "price_per_mwh": steps[PRICE]
            if case.conditions.tariff
            else np.full(len(series), case.economics.price_per_mwh),
            "revenue": hours * earnings(case, steps, electric_kw),
        },
    )
