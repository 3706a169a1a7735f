"""Paths and builders that many tests share."""

import io
import os
import sys
import zipfile
from datetime import datetime
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

import pipeline
from pipeline import api
from pipeline.onboarding.demo.synthetic_logs import VALVES, synthetic_log
from pipeline.ranking.loose_files import read_files
from pipeline.ranking.site_data import SiteData
from pipeline.runs import nightly_run
from schemas.settings_validation import validate_settings
from schemas.tables import SITE_TABLES

HAS_EPANET = find_spec("epanet") is not None
ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
WEEK = DATA / "reference" / "week.csv"
CATALOGUE = DATA / "reference" / "catalogue.csv"
REAL = Path(os.environ.get("PATRANK_REAL_DATA", ROOT.parent / "shared" / "real"))
needs_real_data = pytest.mark.skipif(
    not ("PATRANK_REAL_DATA" in os.environ or REAL.parent.is_dir()),
    reason="the public field data is not here",
)
"""Where the data is expected, a missing file is a failure and no reason to skip."""
COMMAND = [sys.executable, "-m", "flows.cli"]
SIGNALS = ["flow_l_s", "upstream_head_m", "downstream_head_m"]


def week(days=7):
    return pl.read_csv(WEEK, try_parse_dates=True).head(96 * days)


def synthetic(days, start=datetime(2025, 1, 25), seed=0, valve="synthetic_tank"):
    return synthetic_log(VALVES[valve], seed, days, start)


def as_csv(frame, **options):
    return frame.write_csv(**{"datetime_format": "%Y-%m-%d %H:%M:%S", **options})


def put(path, content):
    """Writes a frame, text or bytes."""
    content = as_csv(content) if isinstance(content, pl.DataFrame) else content
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def workbook(sheets):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data) as book:
        for name, frame in sheets.items():
            frame.write_excel(book, name)
    return data.getvalue()


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return data.getvalue()


def read(*paths, **settings):
    """Each site's series and findings, and all that was refused, failed or warned of."""
    files = read_files(paths, validate_settings(settings), Path())
    surveys = files.surveys()
    failed, warnings = files.remarks(surveys)
    return SimpleNamespace(
        series={each.site_id: each.series for each in surveys if isinstance(each, SiteData)},
        findings={each.site_id: each.findings for each in surveys},
        refused=files.refused,
        failed=failed,
        warnings=warnings,
    )


class Workspace:
    def __init__(self, root, settings=""):
        self.root, self.lake = root, root / "data_lake"
        self.drops = self.lake / "drops"
        self.drops.mkdir(parents=True, exist_ok=True)
        put(root / "pumps.csv", CATALOGUE.read_bytes())
        self.configure(settings)

    def configure(self, settings):
        put(self.root / "patrank.toml", f'catalogues = ["pumps.csv"]\n{settings}\n')

    def drop(self, name, content):
        return put(self.drops / name, content)

    def run(self, rebuild=False):
        return nightly_run.run(self.root, rebuild)

    def sql(self, query):
        return pipeline.query(query, self.root)

    def one(self, query):
        return self.sql(query).item()

    def tables(self):
        names = [table.name for table in SITE_TABLES] + ["machines", "files", "series"]
        return {name: self.sql(f"FROM {name} ORDER BY ALL") for name in names}

    def assert_equals_rebuild(self):
        before = self.tables()
        self.run(rebuild=True)
        assert_same_tables(before, self.tables())

    def derived(self):
        """When each derived file was written."""
        files = (p for p in self.lake.glob("*/site=*/**/*") if p.is_file())
        return {p.relative_to(self.lake).as_posix(): p.stat().st_mtime_ns for p in files}


def assert_same_tables(first, second, but=()):
    for name in first.keys() - set(but):
        assert_frame_equal(first[name], second[name], check_exact=True)


def require(condition, reason):
    """Skips where a tool is missing, except in CI, which installs them all."""
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def steady(flow, head, days=1):
    """A synthetic valve whose flow in L/s and head drop in m never change."""
    return week(days).select("timestamp", flow_l_s=float(flow), head_drop_m=float(head))


def answer_for(log, catalogue=None, **settings):
    """The typed answer for one site's frame."""
    (answer,) = api._answers(log, catalogue, settings)
    return answer
