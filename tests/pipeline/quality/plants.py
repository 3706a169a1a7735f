"""A synthetic valve with a turbine, and what `align` makes of its files.

The expected figures are those of the columns that a test writes.
"""

import tomllib
from types import SimpleNamespace

import polars as pl

from pipeline.quality.findings import Findings
from pipeline.quality.series import align
from pipeline.quality.trust import describe
from pipeline.ranking.loose_files import read_files
from schemas.settings_validation import validate_settings
from tests.pipeline.quality.cases import FLOW, INLET, LOG, OUTLET
from tests.support import put

KW = 0.6 * 9.81e-3 * FLOW * (INLET - OUTLET)
PLANT = 'plant = { pat_id = "any", regulation = "hydraulic", started = 2025-02-04 }\n'
STARTED = 960
"""The row of `LOG` at which the plant starts."""


def checked(folder, site, files=None):
    """Aligns the site `prv`, given its settings as TOML, and its files by name or one frame."""
    files = files if isinstance(files, dict) else {"prv.csv": LOG if files is None else files}
    settings = validate_settings(tomllib.loads(f"[sites.prv]\n{site}"))
    paths = [put(folder / name, frame) for name, frame in files.items()]
    read = read_files(paths, settings, folder)
    assert not read.refused
    log, findings = next(log for log in read.logs if log.site_id == "prv"), Findings()
    links = log.links
    result = align("prv", lambda s: read.cache.stream(s, links[s]), links, settings, findings)
    row, warnings = describe("prv", result.series, findings, links, log.warnings, settings)
    table = pl.DataFrame(findings.frame("prv", None))
    return SimpleNamespace(**result._asdict(), row=row, warnings=warnings, findings=table)


def hours_of(result, signal):
    """Returns the hours of the signal's findings by reason."""
    rows = result.findings.filter(signal=signal).group_by("reason").agg(pl.sum("hours"))
    return dict(rows.rows())
