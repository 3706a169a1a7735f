import pytest

from flows.server_address import announced, announced_url
from pipeline.storage.lake.folders import Lake

pytestmark = pytest.mark.slow


def test_an_address_counts_only_while_its_server_is_up(tmp_path):
    lake = Lake(tmp_path)
    assert announced_url(lake) is None
    with announced(lake, "first"):
        assert announced_url(lake) == "first"
        with announced(lake, "second"):
            assert announced_url(lake) == "first"
    assert announced_url(lake) is None
