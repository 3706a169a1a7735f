"""The files of control groups are mocks, in the forms of the Linux kernel's manual."""

import pytest

from pipeline.config.settings_loader import thread_count
from pipeline.ingest import container_limits
from pipeline.runs.evaluate_step import schedule
from pipeline.runs.ingest_step import ingest
from pipeline.runs.start_step import started
from schemas.settings_validation import validate_settings
from tests.support import put, week

V1 = "4:memory:/docker/1\n3:cpu,cpuacct:/docker/1"
PERIOD = {"cpu,cpuacct/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("membership", "files", "workers"),
    [
        ("", {}, 64),
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 64),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "20000 100000"}, 1),
        ("0::/", {"cpu.max": "800000 100000", "memory.max": "2000000000"}, 4),
        ("0::/", {"memory.max": "300000000"}, 1),
        ("0::/pods/a", {"pods/a/cpu.max": "max 100000", "pods/cpu.max": "200000 100000"}, 2),
        (V1, PERIOD | {"cpu,cpuacct/cpu.cfs_quota_us": "400000"}, 4),
        (V1, PERIOD | {"cpu,cpuacct/cpu.cfs_quota_us": "-1"}, 64),
        (V1, {"memory/memory.limit_in_bytes": "1300000000"}, 2),
        (V1, {"memory/memory.limit_in_bytes": "9223372036854771712"}, 64),
    ],
)
def test_a_container_limits_the_workers(tmp_path, monkeypatch, membership, files, workers):
    monkeypatch.setattr(container_limits, "_MEMBERSHIP", put(tmp_path / "cgroup", membership))
    monkeypatch.setattr(container_limits, "_GROUPS", tmp_path)
    for name, text in files.items():
        put(tmp_path / name, f"{text}\n")
    assert thread_count(validate_settings({"threads": 64})) == workers


def test_no_worker_starts_before_it_has_a_batch(workspace, monkeypatch):
    workspace.configure("threads = 64")
    for site in range(16):
        workspace.drop(f"{site}x.csv", week(1).with_columns(flow_l_s=site + 1))
    with started(workspace.root) as run:
        ingested = ingest(run)
        monkeypatch.setattr("pipeline.ingest.workers._Process", pytest.fail)
        assert 0 < len(schedule(ingested).batches) <= 16
