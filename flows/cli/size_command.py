"""The `size` command."""

import json
import re
from argparse import Namespace
from typing import NamedTuple

import numpy as np

from flows.cli.file_commands import command_settings
from flows.cli.output import paragraph, print_rows, print_table, say, say_problems
from pipeline.outputs.published_run import PublishedRun
from pipeline.physics.machines.machine import machines_at
from pipeline.physics.simulation import step_matrix
from pipeline.physics.sums import Array
from pipeline.quality.series import Series
from pipeline.ranking.assumed_signals import assumed_in_words, assumed_signals
from pipeline.ranking.sizing import demand, pat_id
from pipeline.readers.catalogues.catalogue_files import load_catalogues
from pipeline.runs.file_statuses import catalogue_messages
from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import ranked_site, reading
from schemas.errors import UsageError
from schemas.log_settings import Limits
from schemas.units import Dimension, parse_unit, unit_names


def _quantity(text: str, flag: str, dimension: Dimension) -> float:
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([^\d,.].*)", text)
    unit = parse_unit(match[2]) if match else None
    if not match or unit is None or unit.dimension != dimension:
        example = {"flow": "25L/s", "head": "30m"}[dimension]
        raise UsageError(
            f"{flag} needs a number and its unit, such as {example}, not '{text}'. Units: "
            f"{unit_names(dimension)}."
        )
    return float(match[1]) * unit.factor


class _Log(NamedTuple):
    """A ranked site's steps, and where they come from in words."""

    site_id: str
    series: Series
    origin: str


def _log(args: Namespace, site: str) -> _Log:
    with reading(Lake.of(args.workspace)) as connection:
        published, site_id = PublishedRun(args.workspace, connection), ranked_site(connection, site)
        origin = f"the log of {site}"
        if site_id in published.simulated_sites:
            origin = f"the simulation of {site}"
        elif assumed := assumed_signals(published.settings, site_id):
            origin += f"; {assumed_in_words(', '.join(assumed))}"
        return _Log(site_id, published.series(site_id), origin)


def _duty(args: Namespace, limits: Limits, log: _Log | None) -> tuple[float, float, Array, str]:
    """Returns the design flow and head, the steps to simulate, and the origin of their pattern."""
    if log is not None:
        flows = np.maximum(log.series.flow_l_s, 0)
        heads = np.maximum(log.series.head_drop_m, 0)
        hours = log.series.valid_hours
        open_hours = hours * (flows > 0) + 1e-12
        flow, head = (float(np.average(values, weights=open_hours)) for values in (flows, heads))
        return flow, head, step_matrix(flows, heads, hours), log.origin
    if args.head is None:
        raise UsageError("Give the head drop too, as in --head 80m (and --night-head 90m).")
    if args.flow:
        flow = _quantity(args.flow, "--flow", "flow")
    else:
        flow = demand.mean_flow_l_s(args.population, args.per_head)
    day = _quantity(args.head, "--head", "head")
    night = _quantity(args.night_head or args.head, "--night-head", "head")
    if args.logistic:
        flows = demand.logistic_flows(demand.read_hours(args.logistic, 3, limits), flow)
        origin = "eq. 18 with your coefficients"
    elif args.pattern:
        factors = demand.read_hours(args.pattern, 1, limits)[:, 0]
        flows = flow * factors / max(factors.mean(), 1e-12)
        origin = "yours"
    elif args.pattern_site:
        flows = flow * demand.hourly_pattern(_log(args, args.pattern_site).series)
        origin = f"that of {args.pattern_site}"
    else:
        flows = flow * demand.RESIDENTIAL
        origin = "built-in residential (our assumption, not a measurement)"
    if not np.isfinite(flows).all() or flows.min() < 0 or not flows.any():
        raise UsageError(
            "The daily pattern must give finite flows that are not negative, nor all zero."
        )
    if abs(flows.mean() / flow - 1) > 0.25:
        say(
            f"eq. 18 gives a mean of {flows.mean():.3g} L/s for {flow:.3g} L/s; its "
            "coefficients must be for L/s",
            "warning",
        )
    heads = np.where(np.isin(np.arange(24), demand.DAY_HOURS), day, night)
    return flow, day, step_matrix(flows, heads, np.ones(24)), origin


def size(args: Namespace) -> int:
    """Prints the pump to ask for, for a logged site or for a given flow and head."""
    settings, base = command_settings(args)
    typed_duty = (args.head, args.night_head, args.pattern, args.logistic, args.pattern_site)
    if args.site is not None and any(typed_duty):
        raise UsageError("A logged site has its own head and pattern; give either, not both.")
    log = None if args.site is None else _log(args, args.site)
    flow, head, steps, origin = _duty(args, settings.limits, log)
    catalogues = load_catalogues(settings, base)
    refused, warnings = catalogue_messages(catalogues.reports)
    site_id = log.site_id if log else ""
    machines = list(machines_at(site_id, catalogues.machines).values())
    candidates = list(machines_at(site_id, catalogues.user_machines).values()) or machines
    result = pat_id.size(
        flow, head, steps, machines, candidates, settings, args.pole_pairs, site_id
    )
    say_problems(refused, [], warnings + result.notes)
    figures = result.figures | {"pattern": origin}
    if args.format == "json":
        record = figures | {"pumps": result.pumps, "curve": result.curve}
        print(json.dumps([record], indent=1, ensure_ascii=False))
    elif args.format == "csv":
        row = figures | {"nearest_pat_ids": "; ".join(pump["pat_id"] for pump in result.pumps)}
        print_rows(list(row), [list(row.values())], "csv")
    else:
        _print_sizing(figures, result)
    return 3 if refused else 0


def _print_sizing(figures: dict[str, object], result: pat_id.Sizing) -> None:
    for line in (
        "Site duty:    {site_flow_l_s:.1f} L/s at {site_head_m:.1f} m",
        "Arrangement:  {arrangement}",
        "Pump to ask:  BEP {pump_flow_l_s:.1f} L/s ({pump_flow_m3_h:.0f} m3/h) and "
        "{pump_head_m:.1f} m at {pump_speed_rpm:.0f} rpm",
        "As a turbine: {turbine_flow_l_s:.1f} L/s, {turbine_head_m:.1f} m, "
        "{turbine_power_kw:.1f} kW, {turbine_efficiency:.0%} at {turbine_speed_rpm:.0f} rpm",
        "Daily energy: {daily_shaft_kwh:,.0f} kWh at the shaft, {daily_electric_kwh:,.0f} "
        "electric, of {daily_available_kwh:,.0f} available",
        "Pattern:      {pattern}",
    ):  # fmt: skip
        print(paragraph(line.format(**figures), " " * 14))
    window = f"within {pat_id.WINDOW:.0%} of that duty"
    window += f", above {pat_id.LEAST_EFFICIENCY:.0%} efficiency"
    if result.pumps:
        print(f"\nCatalogue pumps {window}:")
        print_table(list(result.pumps[0]), [list(row.values()) for row in result.pumps[:10]])
    else:
        print(f"\nNo catalogue pump comes {window}.")
    if result.curve:
        print("\nTurbine curve of one machine (Pérez-Sánchez, 2.7% high in head at the BEP):")
        print_table(list(result.curve[0]), [list(row.values()) for row in result.curve])
