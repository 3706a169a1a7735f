import pytest

from tests.pipeline.onboarding.discover.fleets import Heap


@pytest.fixture
def heap(tmp_path, cli):
    return Heap(tmp_path / "valves", cli)
