import pytest

from tests.support import Workspace, week


@pytest.fixture(scope="session")
def two_sites(tmp_path_factory):
    """A published workspace that no test changes."""
    workspace = Workspace(tmp_path_factory.mktemp("two sites"))
    workspace.drop("north.csv", week(2))
    workspace.drop("south.csv", week(3))
    workspace.run()
    return workspace
