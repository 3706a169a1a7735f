"""Synthetic fleets under any names, and what a run makes of the settings found for them."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl

from pipeline.config.settings_loader import load_settings
from pipeline.ranking.loose_files import read_files
from tests.support import put

UNITS = ("--flow-unit", "L/s", "--pressure-unit", "m")
START = datetime(2025, 5, 13)


def valve(seed, days=4, linked=True):
    """A synthetic valve every 30 minutes. All share one daily pattern; if `linked`, the inlet
    falls with the valve's own flow, else only with that pattern."""
    rng, steps = np.random.default_rng(seed), np.arange(48 * days)
    pattern = 1 + 0.5 * np.sin(steps / 48 * 2 * np.pi)
    demand = pattern * rng.normal(1, 0.1, len(steps))
    flow = (10 + seed % 40) * demand
    inlet = (
        60 + seed % 17 - 4 * (demand if linked else pattern) ** 2 + rng.normal(0, 0.1, len(steps))
    )
    outlet = 25 + seed % 7 + rng.normal(0, 0.1, len(steps))
    signals = {
        "q": flow,
        "u": inlet,
        "d": outlet,
        "drop": inlet - outlet,
        "total": 5000 + np.cumsum(flow) * 1.8,  # m3: 1,800 s a step
        "critical": outlet - 3 * demand**2,
        "setpoint": np.full(len(steps), 25.0 + seed % 7),
        "position": 30 * demand,
        "less": 0.9 * flow,
    }
    times = [START + timedelta(minutes=30 * int(step)) for step in steps]
    return pl.DataFrame({"timestamp": times, **{k: v.round(3) for k, v in signals.items()}})


def wide(valves, names):
    """`names` gives each valve's tags, by signal."""
    columns = [
        v[key].alias(tag)
        for v, valve_tags in zip(valves, names, strict=True)
        for key, tag in valve_tags.items()
    ]
    return pl.DataFrame([valves[0]["timestamp"], *columns])


def long(valves, names, tag="tag", value="value"):
    return wide(valves, names).unpivot(index="timestamp", variable_name=tag, value_name=value)


def tags(*forms, of):
    """Flow, inlet and outlet tags for each name in `of`."""
    return [{key: form.format(name) for key, form in zip("qud", forms, strict=True)} for name in of]


class FleetWorkspace:
    """A workspace as `init` makes it."""

    def __init__(self, root, cli):
        self.root, self.cli, self.settings = root, cli, root / "patrank.toml"
        self.drops = root / "data_lake" / "drops"
        assert cli("init", root).code == 0

    def drop(self, name, content):
        return put(self.drops / name, content)

    def append(self, text):
        with self.settings.open("ab") as file:
            file.write(text.encode())

    def discover(self, *flags):
        """As `patrank discover ... >> patrank.toml`."""
        done = self.cli("discover", "-w", self.root, *flags)
        self.append(done.out)
        return done

    def accept_drafts(self, printed):
        self.append("\n".join(line[2:] for line in printed.splitlines() if line.startswith("# ")))

    def sites(self, valves):
        """By site: the number of the valve whose readings a run gives it, or None for a mixture."""
        files = read_files([self.drops], load_settings(self.root), self.root)
        numbers, self.refused = {}, files.refused
        for survey in files.surveys():
            series = getattr(survey, "series", None)
            if series is not None:
                alike = (n for n, log in enumerate(valves) if _is_same(series, log))
                numbers[survey.site_id] = next(alike, None)
        return numbers


def _is_same(series, truth):
    """A total's flow lags by a step, so the means are compared, and they cover the same hours."""
    head = (truth["u"] - truth["d"]).mean()
    return (
        abs(series.flow_l_s.mean() / truth["q"].mean() - 1) < 0.01
        and abs(series.head_drop_m.mean() - head) < 0.05
        and abs(series.valid_hours.sum() - len(truth) / 2) <= 1
    )
