"""Which failures the flow's tasks try again. No server is needed."""

import errno

import duckdb
import pytest
from prefect import Task
from prefect.states import Failed

from flows import nightly
from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.builder import building
from schemas.errors import UsageError


@pytest.mark.parametrize(
    ("error", "is_retried"),
    [
        (OSError(errno.EIO, "Input/output error"), True),
        (OSError(errno.ESTALE, "Stale file handle"), True),
        (OSError(errno.ENOSPC, "No space left on device"), False),
        (OSError(errno.EDQUOT, "Disk quota exceeded"), False),
        (OSError(errno.EROFS, "Read-only file system"), False),
        (OSError(errno.EFBIG, "File too large"), False),
        (UsageError("a wrong setting"), False),
        (KeyError("a bug"), False),
    ],
    ids=str,
)
def test_every_task_retries_only_transient_io_errors(error, is_retried):
    tasks = [value for value in vars(nightly).values() if isinstance(value, Task)]
    assert {task.retry_condition_fn(task, None, Failed(data=error)) for task in tasks} == {
        is_retried
    }


@pytest.mark.parametrize(
    ("cause", "is_retried"), [("No space left on device", False), ("Input/output error", True)]
)
def test_a_full_disk_that_duckdb_reports_is_not_retried(tmp_path, cause, is_retried):
    with pytest.raises(OSError, match=cause) as raised, building(Lake(tmp_path), tmp_path / "a", 1):
        raise duckdb.IOException(f'IO Error: Could not write file "a": {cause}')
    task = nightly.publish
    assert task.retry_condition_fn(task, None, Failed(data=raised.value)) is is_retried
