"""Writes a site's enquiry. It goes to vendors, so it holds nothing of what the plant is worth."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment

from pipeline.economics.generators import generator_efficiency
from pipeline.outputs.enquiry import duty_figures, enquiry_charts, reply_table, standards
from pipeline.outputs.enquiry.bep_window import KEPT_SHARE, Windows, find_windows
from pipeline.outputs.enquiry.pump_trial import Trial
from pipeline.outputs.operation_facts import SCREENING, facts
from pipeline.outputs.plain_words import REGULATION_WORDS
from pipeline.outputs.published_run import PublishedRun
from pipeline.outputs.report.page_templates import environment
from pipeline.physics import kernel
from pipeline.physics.machines.speeds import turbine_speed_rpm
from pipeline.ranking.assumed_signals import assumed_in_words, assumed_signals
from pipeline.ranking.options.case import Case
from pipeline.ranking.verdict.verdict_text import rounded
from pipeline.storage.lake.folders import Lake, safe_name
from pipeline.storage.warehouse.connection import Connection, ranked_site, reading, records
from schemas.arrangements import machine_counts
from schemas.errors import PatrankError
from schemas.regulations import REGULATION_SPECS
from schemas.signals import Signal
from schemas.units import UNITS

_NARROW = 1.12
"""A window of less than 6% to either side, which is the mean error of a predicted flow."""


@dataclass(frozen=True)
class Enquiry:
    """The two files, the windows that the sheet states, and messages for the sender alone."""

    sheet: Path
    reply: Path
    windows: Windows
    warnings: list[str]
    promise: str
    """A sentence on the energy and the NPV that a pump in the window keeps."""
    how_to_load: str


def write_enquiry(workspace: Path, site: str, output: Path | None = None) -> Enquiry:
    """Writes the sheet and the blank reply table for a site's recommended option.

    A site that has offers, or no machine that runs, asks for its yardstick instead. The files go
    to `output`, by default data_lake/enquiries. A reply table that has been filled in is never
    overwritten. Raises PatrankError if the site has no machine to ask for.
    """
    lake = Lake.of(workspace)
    with reading(lake) as connection:
        published = PublishedRun(workspace, connection)
        site_id = ranked_site(connection, site)
        (decision,) = records(connection, "FROM decisions WHERE site_id = ?", site_id)
        asked = _asked_for(connection, decision)
        key = (asked[name] for name in ("site_id", "pat_id", "regulation", "arrangement"))
        option = published.option(*key)
        case, _ = published.trace(option)
        operation = published.operation(option)
    trial = Trial(case)
    windows = find_windows(trial)
    if windows is None:
        raise PatrankError(
            f"No ordinary pump is predicted to run at '{case.site_id}' as '{option['pat_id']}' "
            "does, so there is no window to ask for. Ask for that machine itself."
        )
    folder = (output or lake.root / "enquiries").absolute()
    sheet = folder / f"enquiry-{safe_name(case.site_id)}.html"
    reply = reply_table.unused_reply_path(folder / f"reply-{safe_name(site_id)}.csv", site_id)
    page = _templates().get_template("sheet.html")
    is_simulated = decision["origin"] == "model"
    assumed = [] if is_simulated else assumed_signals(case.settings, case.site_id)
    content = _content(case, option, trial, windows, is_simulated, assumed)
    content |= {"operation": facts(operation, case.settings, is_simulated), "screening": SCREENING}
    text = page.render(content, reply=reply.name, run=published.run)
    folder.mkdir(parents=True, exist_ok=True)
    sheet.write_text(text, encoding="utf-8")
    reply.write_bytes(reply_table.blank_reply(site_id))
    warnings = _warnings(decision, asked, windows, assumed)
    loading = reply_table.how_to_load(reply, workspace, published.settings.catalogues)
    return Enquiry(sheet, reply, windows, warnings, _promise(trial, windows), loading)


def _asked_for(connection: Connection, decision: dict[str, Any]) -> dict[str, Any]:
    """Returns the row of the option to ask for: if possible no offer, as that is confidential."""
    site_id = decision["site_id"]
    if decision["pat_id"] is not None and not decision["is_offer"]:
        return decision
    best_listed = """FROM rankings ANTI JOIN offers USING (site_id, pat_id)
        WHERE site_id = ? AND shaft_kwh > 0 ORDER BY rank LIMIT 1"""
    for query in ("FROM yardsticks WHERE site_id = ?", best_listed):
        if rows := records(connection, query, site_id):
            return rows[0]
    if decision["pat_id"] is not None:
        return decision
    raise PatrankError(
        f"No machine can run at '{site_id}', so there is none to ask for. `patrank report` "
        "shows its flow and head."
    )


def _promise(trial: Trial, windows: Windows) -> str:
    limits, currency = windows.limits, trial.case.economics.currency
    return (
        f"A pump in the window is predicted to keep {limits.kept:.0%} of the energy. At its "
        f"estimated cost, it lowers the NPV of {rounded(trial.planned_npv)} {currency} (central "
        f"estimate) by at most {rounded(limits.npv_loss)}. The sheet shows neither sum."
    )


def _warnings(
    decision: dict[str, Any], asked: dict[str, Any], windows: Windows, assumed: list[Signal]
) -> list[str]:
    warnings, limits = [], windows.limits
    if decision["built"]:
        warnings.append(
            f"'{decision['site_id']}' already has a plant, which the sheet is made from"
        )
    if asked is not decision:
        warnings.append(f"the sheet asks for '{asked['pat_id']}', and shows nothing of any offer")
        if asked.get("expected_npv", asked["npv"]) < 0:
            warnings.append("at its estimated cost, that machine is not expected to pay")
    elif decision["verdict"] == "no":
        warnings.append(f"a plant at '{decision['site_id']}' is not expected to pay")
    if asked.get("is_offer"):
        warnings.append(
            f"the sheet is made from the offer '{asked['pat_id']}', so do not send it to other "
            'vendors. For a neutral sheet, add "builtin:generic" to `catalogues` and run again'
        )
    if decision["origin"] == "model":
        warnings.append("the duty is simulated; log the valve before you order a machine")
    elif decision["provisional"]:
        warnings.append(decision["lacking"])
    if assumed:
        warnings.append(
            f"at '{decision['site_id']}', {assumed_in_words(', '.join(assumed))}, and the sheet "
            "says so; measure before you order a machine"
        )
    if limits.kept < KEPT_SHARE:
        warnings.append(
            f"no pump of ordinary efficiency is predicted to keep well over {KEPT_SHARE:.0%} of "
            f"the energy of '{asked['pat_id']}', so the sheet's window keeps {limits.kept:.0%}"
        )
    if limits.npv_loss > limits.usual_npv_loss:
        warnings.append(
            f"no pump of ordinary efficiency and cost comes near the NPV of "
            f"'{asked['pat_id']}', so the window allows a loss of {rounded(limits.npv_loss)} "
            f"in place of {rounded(limits.usual_npv_loss)}"
        )
    ranges = (windows.expected.flow_l_s, windows.expected.head_m)
    if min(high / low for low, high in ranges) < _NARROW:
        warnings.append(
            "the window is narrower than the error of a prediction from pump data; accept only "
            "an offer with tested turbine curves"
        )
    return warnings


def _content(
    case: Case,
    option: dict[str, Any],
    trial: Trial,
    windows: Windows,
    is_simulated: bool,
    assumed: list[Signal],
) -> dict[str, Any]:
    machine, aim = trial.machine, windows.expected.aim
    year_hours = case.conditions.year_steps[kernel.STEP_HOURS]
    series = replace(case.conditions.series, valid_hours=year_hours)
    site = case.settings.site("" if is_simulated else case.site_id)
    sizes = standards.nearest_sizes(aim) if machine.stages == 1 else []
    flows, drops = duty_figures.duration_curve(series, np.array(duty_figures.SHARES_OF_TIME))
    first, last = series.time_local[[0, -1]].astype("datetime64[ms]").astype("datetime64[D]")
    parallel, in_series = machine_counts(option["arrangement"])
    by_efficiency = windows.others | {windows.expected.efficiency: windows.expected}
    notes = duty_figures.assumption_notes(assumed)
    peak_electric_kw = option["peak_shaft_kw"] * case.electric_share.item()
    return {
        "site": case.site_id,
        "site_name": case.settings.site(case.site_id).name or case.site_id,
        "is_simulated": is_simulated,
        "assumed": [duty_figures.NAMES[signal].lower() for signal in assumed],
        "notes": notes,
        "period": (first, last),
        "days": case.conditions.hours / 24,
        "year_covered": case.conditions.year.covered,
        "step_minutes": case.settings.step_minutes,
        "durations": list(zip(duty_figures.SHARES_OF_TIME, flows, drops, strict=True)),
        "flow": duty_figures.spread(series.flow_l_s, series.valid_hours),
        "pressures": duty_figures.pressures(series, site),
        "duration_chart": enquiry_charts.duration_chart(series, notes),
        "regulation": REGULATION_SPECS[option["regulation"]],
        "regulation_name": option["regulation"],
        "regulation_words": REGULATION_WORDS,
        "arrangement": option["arrangement"],
        "parallel": parallel,
        "in_series": in_series,
        "machine": machine,
        "poles": 2 * trial.pole_pairs,
        "hertz": trial.models.grid_frequency_hz,
        "grid_rpm": turbine_speed_rpm(trial.pole_pairs, trial.models),
        "least_rpm": machine.speed_range[0] * machine.turbine.speed_rpm,
        "top_rpm": option["top_speed_rpm"],
        "peak_kw": option["peak_shaft_kw"],
        "peak_electric_kw": peak_electric_kw,
        "limit_kw": case.economics.output_limit_kw,
        "generator_kw": option["generator_kw"],
        "generator_efficiency": generator_efficiency(machine.turbine_power_kw, case.economics),
        "window": windows.expected,
        "windows": sorted(by_efficiency.items()),
        "kept": windows.limits.kept,
        "window_chart": enquiry_charts.window_chart(windows.expected, sizes),
        "regulated": machine.stages == 1 and standards.regulation_covers(aim),
        "sizes": sizes,
        "bep_over_nominal": standards.BEP_OVER_NOMINAL_FLOW,
        "currency": case.economics.currency,
    }


def _rounded(value: float) -> str:
    digits = 2 - math.floor(math.log10(abs(value))) if value else 0
    return f"{round(value, digits):,.{min(max(digits, 0), 3)}f}".replace("-", "−")


def _templates() -> Environment:
    templates = environment(Path(__file__).parent)
    templates.filters |= {
        "n": _rounded,
        "m3_h": lambda flow_l_s: _rounded(flow_l_s * standards.M3_H_PER_L_S),
        "bar": lambda head_m: f"{head_m / UNITS['bar'].factor:.2f}".replace("-", "−"),
        "percent": lambda share: f"{share:.0%}",
    }
    return templates
