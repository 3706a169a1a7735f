import csv
import io
import os
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from flows.cli import main
from tests.support import HAS_EPANET, ROOT, Workspace

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# The EPANET toolkit has wheels for only some Pythons. CI must have it.
_NEED_EPANET = ["pipeline/readers/epanet", "pipeline/outputs/report/test_model_text.py"]
collect_ignore = [] if HAS_EPANET or os.environ.get("CI") else _NEED_EPANET


def pytest_addoption(parser):
    parser.addoption("--no-runs", action="store_true", help="skip tests that run a workspace")


@pytest.fixture(scope="session", autouse=True)
def _no_runs(pytestconfig):
    """Skips a test when it starts a run, so that no list of such tests has to be kept."""
    with pytest.MonkeyPatch.context() as patch:
        if pytestconfig.getoption("--no-runs"):
            patch.setattr(
                "pipeline.runs.nightly_run.started", lambda *_: pytest.skip("it runs a workspace")
            )
        yield


def pytest_terminal_summary(terminalreporter):
    if collect_ignore:
        terminalreporter.line(f"Not run without owa-epanet: {', '.join(collect_ignore)}")


@pytest.fixture(scope="session", autouse=True)
def _own_environment(tmp_path_factory):
    """No test may meet the developer's own Prefect server or database."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("PREFECT_")]:
            patch.delenv(name)
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        patch.setenv("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
        patch.setenv("PYTHONPATH", str(ROOT))
        patch.setenv("COLUMNS", "80")
        yield


@pytest.fixture
def workspace(tmp_path):
    return Workspace(tmp_path / "work space [1] 'q'")


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out)))


@pytest.fixture
def cli(capsys):
    def call(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as exit:
            code = exit.code
        return Outcome(code, *capsys.readouterr())

    return call
