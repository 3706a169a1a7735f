"""How an EPANET model is read: all its valves, and which of them are sites."""

import re

import numpy as np

from pipeline.ingest.channel_mapping import toml_text
from pipeline.ingest.isolation import Task, read_apart, refusal_for
from pipeline.ingest.model_drops import read_model
from pipeline.ingest.workers import WorkerDied
from pipeline.onboarding.inspect.inspection_result import Inspection
from pipeline.readers.tables.containers import MB
from schemas.constants import KW_PER_L_S_M, MS_PER_HOUR
from schemas.log_settings import Source


def inspect_model(data: bytes, name: str, source: Source) -> Inspection:
    """`name` is its path in the drop folder. Means are over time, and kWh over the duration."""
    every = source.model_copy(update={"valves": ("*", *source.valves)})
    tasks = [Task((data, name, each), len(data) / MB, is_model=True) for each in (source, every)]
    results = []
    for _, result in sorted(read_apart(read_model, tasks, 2), key=lambda pair: pair[0]):
        problem = refusal_for(result, name) if isinstance(result, WorkerDied) else result[0].refusal
        if isinstance(result, WorkerDied) or problem:
            return Inspection([("form", "an EPANET model")], problems=[str(problem)])
        results.append(result)
    (own, _), (whole, readings) = results
    hours = (own.span_ms[1] - own.span_ms[0]) / MS_PER_HOUR
    steps = f"{hours:g} hours, in {own.rows_read:,} hydraulic steps"
    units = [f", with flows in {feed.channel.unit}" for feed in whole.feeds[:1]]
    found = Inspection(
        [
            ("form", "".join(["an EPANET model", *units])),
            ("simulated", steps if own.pattern_hours else "one steady state, taken as 24 hours"),
        ],
        warnings=own.row_warnings + [f"{site}: {text}" for site, text in own.site_warnings],
    )
    sites, others = {feed.site for feed in own.feeds}, []
    for feed, *pressures in zip(*(whole.feeds[n::3] for n in range(3)), strict=True):
        flow, up, down = (readings[f.first :][: f.count] for f in (feed, *pressures))
        weights = np.diff(flow["time_ms"]) / MS_PER_HOUR
        flow_l_s, drop_m = flow["value"][:-1], (up["value"] - down["value"])[:-1]
        kwh = KW_PER_L_S_M * float(np.maximum(flow_l_s, 0) * np.maximum(drop_m, 0) @ weights)
        found.channels.append(
            {
                "valve": feed.channel.site,
                "type": feed.channel.tag.split()[0],
                "site": feed.site if feed.site in sites else None,
                "flow_l_s": round(float(flow_l_s @ weights) / hours, 2),
                "head_drop_m": round(float(drop_m @ weights) / hours, 2),
                "available_kwh": round(kwh, 1),
            }
        )
        others += [str(feed.channel.site)] * (feed.site not in sites and kwh > 0)
    keys = [f"valves = [{', '.join(map(toml_text, [*source.valves, *others]))}]"] * bool(others)
    keys += ["duration_hours = 24"] * (not own.pattern_hours)
    if keys:
        glob = re.sub(r"[\[*?]", r"[\g<0>]", name)
        found.to_paste = "\n".join(["[[sources]]", f"files = {toml_text(glob)}", *keys])
    return found
