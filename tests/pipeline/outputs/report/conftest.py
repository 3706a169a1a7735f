import polars as pl
import pytest

from pipeline.outputs.report.report_files import write_report
from tests.pipeline.outputs.report.fleet import SETTINGS, TAG
from tests.support import Workspace, put, synthetic


@pytest.fixture(scope="session")
def fleet(tmp_path_factory):
    """Reported on: valves that pay in euros, in dollars and by a tariff; a poor and a shut one."""
    workspace, log = Workspace(tmp_path_factory.mktemp("report")), synthetic(12)
    put(workspace.root / "patrank.toml", SETTINGS)
    prices = log.head(9 * 96).select("timestamp", pl.lit(120).alias("price [EUR/MWh]"))
    put(workspace.root / "prices.csv", prices)
    sites = {
        TAG: log.filter(~pl.int_range(pl.len()).is_between(200, 260)),
        "poor": log,
        "dollars": log,
        "tariff": log,
        "shut": log.with_columns(flow_l_s=0.0),
    }
    workspace.drop(
        "all.csv", pl.concat(frame.with_columns(site=pl.lit(name)) for name, frame in sites.items())
    )
    workspace.drop("refused.csv", "x")
    workspace.run()
    write_report(workspace.root)
    return workspace
