import pytest

from tests.pipeline.onboarding.discover.fleets import FleetWorkspace


@pytest.fixture
def fleet(tmp_path, cli):
    return FleetWorkspace(tmp_path / "valves", cli)
