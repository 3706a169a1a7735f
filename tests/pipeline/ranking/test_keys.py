"""No setting may change an answer without changing the keys that stored results hang on.

The cases come from the settings model, so a new key is covered as soon as it exists.
"""

from pathlib import Path
from typing import get_args

import pytest
from pydantic import ValidationError

from pipeline.ranking.answer import assess
from pipeline.ranking.loose_files import read_files
from pipeline.ranking.options.lineup import Lineups
from pipeline.ranking.site_tables import site_tables
from pipeline.readers.catalogues.catalogue_files import load_catalogues
from pipeline.runs.batches import site_key
from pipeline.runs.lake_cache import LakeCache
from pipeline.storage.lake.derived_files import SiteFiles
from pipeline.storage.lake.folders import Lake
from schemas.settings import Settings
from schemas.settings_layers import merged
from schemas.settings_validation import section_in, validate_settings
from tests.support import CATALOGUE, put, synthetic

pytestmark = pytest.mark.slow

BASE = {
    "catalogues": [str(CATALOGUE)],
    "economics": {"leakage_savings": True, "pipe_length_m": 2000, "own_use_price_per_mwh": 250},
    "uncertainty": {"draws": 20},
}
CHANGE_NO_FIGURE = {"exports", "threads", "quiet_after_days", "report_note", "nightly_report"}
ACT_ON_INPUT = {"drops", "ignore", "sources", "limits", "sites_table", "catalogues"}
"""They decide which readings and machines there are, and those are in the key themselves."""
BY_HAND = {
    "timezone": "Asia/Tokyo",
    "regulations": ["speed_throttle"],
    "arrangements": ["series_2"],
    "step_minutes": 60,
    "start": "2025-01-31",
    "end": "2025-01-31",
    "sentinels": [20.0],
    "currency": "GBP",
    "group": "east",
    "power": {"tag": "PAT", "unit": "kW"},
    "plant": {"pat_id": "m06", "regulation": "hybrid", "started": "2025-02-10"},
    "name": "North Road",
    "scenarios": {"dry": {"flow_factor": 0.8}},
    "model_valve": "town/V1",
    "price_file": "prices.csv",
    "price_bands": [{"price_per_mwh": 300}],
    "renewals": [{"year": 3, "cost": 900}],
    "files": ["*.csv"],
    "flow": {"unit": "m3/h"},
    "upstream": {"elevation_m": 4},
    "downstream": {"value": 20, "unit": "m"},
    "head_drop": {"value": 20, "unit": "m"},
    "periods": [{"start": "2025-01-30", "end": "2025-01-31", "action": "exclude"}],
}


def keys(section=Settings, path=()):
    for name, field in section.model_fields.items():
        inner = section_in(field.annotation)
        if not path and name in CHANGE_NO_FIGURE | ACT_ON_INPUT:
            continue
        if inner and name not in BY_HAND:
            yield from keys(inner, (*path, name, *["a"] * (name == "sites")))
        else:
            yield pytest.param((*path, name), field, id=".".join((*path, name)))


def changed(path, field):
    """Valid settings that differ from `BASE` in this key."""
    now = BASE.get(path[-2], {}).get(path[-1], field.default) if len(path) > 1 else field.default
    if path[-1] in BY_HAND:
        values = [BY_HAND[path[-1]]]
    elif isinstance(now, bool):
        values = [not now]
    elif isinstance(now, str):
        values = [choice for choice in get_args(field.annotation) if choice != now]
    else:
        values = [now * 2, now / 2, 60, 1] if now else [300, 0.5, 1]
    for value in values:
        for name in reversed(path):
            value = {name: value}
        try:
            return Settings.model_validate(merged(BASE, value))
        except ValidationError:
            continue
    pytest.fail(f"give {path[-1]} a value in BY_HAND")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """One site's readings, and what a run under `BASE` stored of them."""
    folder, settings = tmp_path_factory.mktemp("keys"), validate_settings(BASE)
    files = read_files([put(folder / "a.csv", synthetic(30)[480::8])], settings, Path())
    lineups, stored = (
        Lineups(load_catalogues(settings, Path()).machines),
        SiteFiles(Lake(folder), {}),
    )
    assess(files.logs[0], settings, lineups, LakeCache(files.cache.load, 1, "a", stored))
    return files, lineups, stored


@pytest.mark.parametrize(("path", "field"), list(keys()))
def test_a_changed_setting_never_meets_a_stale_result(site, path, field, monkeypatch):
    (files, lineups, stored), settings = site, changed(path, field)
    (log,) = files.logs
    assert site_key(log, settings, "") != site_key(log, files.settings, "")
    if path[0] == "sites" and len(path) > 3:
        return  # the same keys at the top of the file take the rest of the test
    written = {}
    monkeypatch.setattr(SiteFiles, "write", lambda self, name, *_: written.update({name: 1}))
    again = LakeCache(files.cache.load, 1, "a", SiteFiles(stored.lake, stored.in_use))
    cached, fresh = (
        site_tables(assess(log, settings, lineups, cache), settings)
        for cache in (again, files.cache)
    )
    assert cached == fresh
    if path[0] in ("economics", "uncertainty") and "leakage" not in path[-1]:
        assert not [name for name in written if "month=" in name]


def test_the_other_settings_and_other_sites_leave_a_site_alone(site):
    (log,) = site[0].logs
    others = {"threads": 1, "exports": "csv", "report_note": "x", "quiet_after_days": 9}
    others["sites"] = {"b": {"valve_diameter_mm": 80}}
    settings = validate_settings(merged(BASE, others))
    assert site_key(log, settings, "") == site_key(log, site[0].settings, "")
    assert site_key(log, settings, "") != site_key(log, settings, "other machines")
