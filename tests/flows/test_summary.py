"""Prefect's artifact."""

import pytest

from flows.summary import markdown
from pipeline.runs import publish_step
from pipeline.storage.lake.folders import Lake
from tests.support import steady

FIRM = "quality.min_valid_days = 1\n"


def opening(workspace):
    """The first paragraph under the title of the next run's artifact."""
    return markdown(workspace.run(), Lake.of(workspace.root)).split("\n\n")[1]


def test_it_opens_with_what_changed_since_the_last_run_that_ended(workspace, monkeypatch):
    def run_that_fails_after_publishing(price):
        workspace.configure(f"{FIRM}[economics]\nprice_per_mwh = {price}")
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr(publish_step, "sweep", lambda *_: 1 / 0)
            workspace.run()

    workspace.configure(FIRM)
    workspace.drop("a.csv", steady(35, 22))
    workspace.drop("dry.csv", steady(0, 0))
    assert opening(workspace).startswith("- 2 newly ranked")
    run_that_fails_after_publishing(20)
    assert opening(workspace).startswith("- a: from 'pays' to 'no'")
    assert opening(workspace) == "- No verdict or recommended option has changed."
    run_that_fails_after_publishing(163.9)
    workspace.configure(f"{FIRM}[economics]\nprice_per_mwh = 20")
    assert opening(workspace) == "- No verdict or recommended option has changed."


def test_a_provisional_verdict_is_marked(workspace):
    workspace.drop("a.csv", steady(35, 22))
    text = markdown(workspace.run(), Lake.of(workspace.root))
    (row,) = (line for line in text.splitlines() if line.startswith("| a |"))
    assert row.startswith("| a | marginal |")
    assert row.endswith("| low | provisional: it would pay |")
