"""How an EPANET model is read: all its valves, and which of them are sites."""

import re

import numpy as np

from pipeline.ingest.channel_mapping import toml_text
from pipeline.ingest.drop_kinds import MODEL
from pipeline.ingest.isolation import Task, read_apart, refusal_for
from pipeline.ingest.model_drops import read_model
from pipeline.ingest.workers import WorkerDied
from pipeline.onboarding.inspect.inspection_result import Inspection
from pipeline.readers.tables.containers import MB
from schemas.constants import KW_PER_L_S_M, MS_PER_HOUR
from schemas.log_settings import Source


def inspect_model(data: bytes, name: str, source: Source) -> Inspection:
    """Lists each valve's mean flow, mean drop and kWh. `name` is the path in the drop folder."""
    sources = source, source.model_copy(update={"valves": ("*", *source.valves)})
    tasks = [Task((data, name, variant), len(data) / MB, MODEL) for variant in sources]
    results = []
    for _, result in sorted(read_apart(read_model, tasks, 2), key=lambda pair: pair[0]):
        problem = refusal_for(result, name) if isinstance(result, WorkerDied) else result[0].refusal
        if isinstance(result, WorkerDied) or problem:
            return Inspection([("form", "an EPANET model")], problems=[str(problem)])
        results.append(result)
    (chosen, _), (all_valves, readings) = results
    hours = (chosen.span_ms[1] - chosen.span_ms[0]) / MS_PER_HOUR
    steps = f"{hours:g} hours, in {chosen.rows_read:,} hydraulic steps"
    simulated = steps if chosen.pattern_hours else "one steady state, taken as 24 hours"
    unit = f", with flows in {all_valves.feeds[0].channel.unit}" if all_valves.feeds else ""
    report = Inspection([("form", f"an EPANET model{unit}"), ("simulated", simulated)])
    site_warnings = [f"{site}: {text}" for site, text in chosen.site_warnings]
    report.warnings = chosen.row_warnings + site_warnings
    sites = {feed.site for feed in chosen.feeds}
    unused_valves = []
    for feed, *pressures in zip(*(all_valves.feeds[n::3] for n in range(3)), strict=True):
        flow, up, down = (readings[f.first :][: f.count] for f in (feed, *pressures))
        weights = np.diff(flow["time_ms"]) / MS_PER_HOUR
        flow_l_s = flow["value"][:-1]
        drop_m = (up["value"] - down["value"])[:-1]
        kwh = KW_PER_L_S_M * float(np.maximum(flow_l_s, 0) * np.maximum(drop_m, 0) @ weights)
        report.channels.append(
            {
                "valve": feed.channel.site,
                "type": feed.channel.tag.split()[0],
                "site": feed.site if feed.site in sites else None,
                "flow_l_s": round(float(flow_l_s @ weights) / hours, 2),
                "head_drop_m": round(float(drop_m @ weights) / hours, 2),
                "available_kwh": round(kwh, 1),
            }
        )
        if feed.site not in sites and kwh > 0:
            unused_valves.append(str(feed.channel.site))
    valves = ", ".join(map(toml_text, [*source.valves, *unused_valves]))
    keys = [f"valves = [{valves}]"] if unused_valves else []
    if not chosen.pattern_hours:
        keys.append("duration_hours = 24")
    if keys:
        glob = re.sub(r"[\[*?]", r"[\g<0>]", name)
        report.to_paste = "\n".join(["[[sources]]", f"files = {toml_text(glob)}", *keys])
    return report
