"""`size`."""

import json
import re
from argparse import Namespace

import numpy as np

from flows.cli.file_commands import settings_of
from flows.cli.output import paragraph, print_rows, print_table, say, say_problems
from pipeline.outputs.published_run import PublishedRun
from pipeline.physics.simulation import step_matrix
from pipeline.physics.sums import Array
from pipeline.quality.series import Series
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


def _logged(call: Namespace, site: str) -> Series:
    with reading(Lake.of(call.workspace)) as connection:
        return PublishedRun(call.workspace, connection).series(ranked_site(connection, site))


def _duty(call: Namespace, limits: Limits) -> tuple[float, float, Array, str]:
    """Design flow and head, the steps to run through, and where their pattern comes from."""
    if call.site is not None:
        if any((call.head, call.night_head, call.pattern, call.logistic, call.pattern_site)):
            raise UsageError("A logged site has its own head and pattern; give either, not both.")
        log = _logged(call, call.site)
        flows, heads, hours = (
            np.maximum(log.flow_l_s, 0),
            np.maximum(log.head_drop_m, 0),
            log.valid_hours,
        )
        open_hours = hours * (flows > 0) + 1e-12
        flow, head = (float(np.average(values, weights=open_hours)) for values in (flows, heads))
        return flow, head, step_matrix(flows, heads, hours), f"the log of {call.site}"
    if call.head is None:
        raise UsageError("Give the head drop too, as in --head 80m (and --night-head 90m).")
    flow = (
        _quantity(call.flow, "--flow", "flow")
        if call.flow
        else demand.mean_flow_l_s(call.population, call.per_head)
    )
    day, night = (
        _quantity(call.head, "--head", "head"),
        _quantity(call.night_head or call.head, "--night-head", "head"),
    )
    if call.logistic:
        flows, origin = (
            demand.logistic_flows(demand.read_hours(call.logistic, 3, limits), flow),
            "eq. 18 with your coefficients",
        )
    elif call.pattern:
        factors = demand.read_hours(call.pattern, 1, limits)[:, 0]
        flows, origin = flow * factors / max(factors.mean(), 1e-12), "yours"
    elif call.pattern_site:
        flows, origin = (
            flow * demand.hourly_pattern(_logged(call, call.pattern_site)),
            f"that of {call.pattern_site}",
        )
    else:
        flows, origin = (
            flow * demand.RESIDENTIAL,
            "built-in residential (our assumption, not a measurement)",
        )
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


def size(call: Namespace) -> int:
    settings, base = settings_of(call)
    flow, head, steps, origin = _duty(call, settings.limits)
    catalogues = load_catalogues(settings, base)
    refused, warnings = catalogue_messages(catalogues.reports)
    on_offer = catalogues.own or catalogues.machines
    result = pat_id.size(
        flow, head, steps, catalogues.machines, on_offer, settings, call.pole_pairs
    )
    say_problems(refused, [], warnings + result.notes)
    figures = result.figures | {"pattern": origin}
    if call.format == "json":
        print(
            json.dumps(
                [figures | {"pumps": result.pumps, "curve": result.curve}],
                indent=1,
                ensure_ascii=False,
            )
        )
    elif call.format == "csv":
        row = figures | {"nearest_pat_ids": "; ".join(pump["pat_id"] for pump in result.pumps)}
        print_rows(list(row), [list(row.values())], "csv")
    else:
        _print(figures, result)
    return 3 if refused else 0


def _print(f: dict[str, object], result: pat_id.Sizing) -> None:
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
        print(paragraph(line.format(**f), " " * 14))
    window = (
        f"within {pat_id.WINDOW:.0%} of that duty, above {pat_id.LEAST_EFFICIENCY:.0%} efficiency"
    )
    print(
        f"\nCatalogue pumps {window}:" if result.pumps else f"\nNo catalogue pump comes {window}."
    )
    for title, rows in (
        ("", result.pumps[:10]),
        (
            "\nTurbine curve of one machine (Pérez-Sánchez, 2.7% high in head at the BEP):\n",
            result.curve,
        ),
    ):
        if rows:
            print(title, end="")
            print_table(list(rows[0]), [list(row.values()) for row in rows])
