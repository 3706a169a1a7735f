"""Whatever is planted in however short, sparse or odd a synthetic log, the accounts must close."""

import numpy as np
import pytest

from benchmarks.planting import FAULTS, OPERATIONS
from pipeline.quality.checks import run_checks
from pipeline.quality.findings import Findings
from pipeline.quality.tracks import Track
from schemas.constants import MS_PER_HOUR
from schemas.quality_settings import Quality
from schemas.units import UNITS
from tests.pipeline.quality.cases import LOG, NO_FRICTION
from tests.support import SIGNALS

PLANTERS = [plant for plant, needs in (FAULTS | OPERATIONS).values() if needs <= set(SIGNALS)]
STATED = {"flow": UNITS["L/s"]} | dict.fromkeys(("upstream", "downstream", "head_drop"), UNITS["m"])
SETS = (
    ("flow", "upstream", "downstream"),
    ("flow", "head_drop"),
    ("flow", "upstream"),
    ("flow", "downstream"),
    ("upstream", "downstream"),
    ("flow",),
    ("head_drop",),
)


def any_tracks(random):
    host, count = (
        (LOG, NO_FRICTION)[random.integers(2)],
        random.choice([1, 2, 3, 13, 60, 200, 700, 1900]),
    )
    log = {name: host[name].to_numpy()[:count].copy() for name in SIGNALS}
    log["hours"] = 480_000 + np.arange(count) * random.choice([1 / 60, 0.25, 0.25, 1, 24])
    for _ in range(random.integers(5) * (count > 12)):
        first = random.integers(count - 8)
        rows = np.arange(first, random.integers(first + 8, count + 1))
        with np.errstate(all="ignore"):
            random.choice(PLANTERS)(log, rows, random)
    values = dict(zip(SETS[0], map(log.get, SIGNALS), strict=True))
    values["head_drop"] = values["upstream"] - values["downstream"]
    tracks = {}
    for signal in SETS[random.integers(len(SETS))]:
        value = np.nan_to_num(values[signal]).clip(-5000, 7000).round(random.choice([0, 2, 6]))
        start = np.rint(log["hours"] * MS_PER_HOUR).astype(np.int64) + random.choice([0, 0, 20_000])
        end = np.append(start[1:], start[-1] + 60_000)
        on_change = random.random() < 0.2
        if on_change:
            rows = np.append(True, np.diff(value) != 0)
            start, end, value = start[rows], np.append(start[rows][1:], end[-1]), value[rows]
        value[random.random(len(value)) < random.choice([0, 0, 0, 0.1, 0.9, 1])] = np.nan
        value[slice(*sorted(random.integers(len(value), size=2) * (random.random() < 0.2)))] = (
            np.nan
        )
        tracks[signal] = Track(signal, start, end, value, on_change, [])
    return tracks


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_what_is_left_out_is_just_what_the_findings_say(seed):
    for turn in range(50):
        tracks, findings = any_tracks(np.random.default_rng([seed, turn])), Findings()
        checked = run_checks(tracks, STATED, [], Quality(), findings)
        doubts = {group.reason for group in findings.groups if group.doubtful}
        assert set(checked.otherwise) == doubts
        for signal, track in tracks.items():
            reported = np.isnan(track.value)
            for group in findings.groups:
                if (group.signal, group.action) == (signal, "excluded"):
                    for start, end in zip(group.start, group.end, strict=True):
                        reported |= (track.start >= start) & (track.start < end)
            expected = np.where(reported, np.nan, track.value)
            np.testing.assert_array_equal(checked.tracks[signal].value, expected)
