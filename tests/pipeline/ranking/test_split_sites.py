"""One synthetic valve, whose folders name a month or a year that is no whole date."""

import re

import pytest

from tests.support import put, read, synthetic

LOG = synthetic(4)


def warnings_of(folder, **settings):
    logs = read(folder, **settings)
    return logs, [text for text in logs.warnings if "differ only by a month" in text]


@pytest.mark.parametrize(
    "folders", [("DMA 202501", "DMA 202502"), ("west/May", "west/June"), ("PRV 2024", "PRV 2025")]
)
def test_a_split_valve_is_named_and_the_printed_cure_joins_it(tmp_path, folders):
    for folder, part in zip(folders, (LOG[:192], LOG[192:]), strict=True):
        put(tmp_path / folder / "log.csv", part)
    _, (warning,) = warnings_of(tmp_path)
    globs, name = re.search(r"files = \[(.*)\] under \[sites\.(.*)\]", warning).groups()
    logs, warnings = warnings_of(tmp_path, sites={name: {"files": re.findall('"(.*?)"', globs)}})
    assert ([len(series) for series in logs.series.values()], warnings) == ([LOG.height], [])


def test_valves_that_are_logged_side_by_side_draw_no_warning(tmp_path):
    for seed, folder in enumerate(("PRV 2024", "PRV 2025")):
        put(tmp_path / folder / "log.csv", synthetic(4, seed=seed))
    assert warnings_of(tmp_path)[1] == []
