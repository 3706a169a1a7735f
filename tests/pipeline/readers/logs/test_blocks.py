"""A file's meaning does not depend on where its blocks are cut, nor on what is kept on disk."""

import errno
import io
import tempfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.drop_reader import read_drop, read_log
from pipeline.readers.tables import scratch
from pipeline.readers.tables.scratch import Content, Scratch
from pipeline.storage.lake.archive import Drop
from schemas.settings_validation import validate_settings
from tests.pipeline.readers.logs.awkward import awkward_log
from tests.pipeline.readers.logs.reference import CLEAN

MAPPER = Mapper(validate_settings({"timezone": "Europe/Rome"}))


def in_blocks(data, block_bytes):
    on_disk = Scratch(held_bytes=0)
    on_disk.block_bytes = block_bytes
    return read_drop(Content.of(data, on_disk), "prv.csv", MAPPER)


@pytest.mark.slow
def test_seeded_files_read_the_same_whole_and_in_tiny_blocks():
    refusals = []
    for seed in range(72):
        data = awkward_log(seed)
        whole, readings = read_drop(data, "prv.csv", MAPPER)
        cut, cut_readings = in_blocks(data, (151, 331, 601)[seed % 3] if seed % 24 else 7)
        assert cut == whole, seed
        assert cut_readings.tobytes() == readings.tobytes(), seed
        refusals.append(whole.refusal or "")
    assert refusals.count("") > 30
    assert not [each for each in refusals if "could not be read" in each]
    for cure in ("date_order", "good_quality", "Close or remove the quote"):
        assert any(cure in each for each in refusals)


def test_the_last_rows_settle_how_the_first_are_read():
    rows = [f"{day:02}/05/2024 00:00;1,250;20" for day in range(1, 13)] + [
        "13/05/2024 00:00;0,5;20"
    ]
    _, readings = in_blocks("\n".join(["time;flow_l_s;head_drop_m", *rows, ""]).encode(), 30)
    # 1 May 2024 at 00:00 in Rome is 30 April at 22:00 UTC.
    assert readings[0].tolist() == (1_714_514_400_000, 1.25, 0)


@pytest.mark.parametrize("block_bytes", [60, 1 << 20])
@pytest.mark.parametrize(
    "later_time",
    ["13/05/2024 {:02}:00", "2024-05-13 {:02}:00:00", "2024-05-13 {:02}:00+02:00"],
)
def test_a_later_block_of_times_in_another_format_is_read(later_time, block_bytes):
    times = [f"2024-05-13 {hour:02}:00" for hour in range(24)]
    times[12:18] = [later_time.format(hour) for hour in range(12, 18)]
    rows = [f"{time},{hour + 1},20" for hour, time in enumerate(times)]
    data = "\n".join(["time,flow_l_s,head_drop_m", *rows, ""]).encode()
    outcome, readings = in_blocks(data, block_bytes)
    assert (outcome.refusal, outcome.rows_refused) == (None, 0)
    # 13 May 2024 at 00:00 in Rome is 12 May at 22:00 UTC, or 1,715,551,200 s after 1970.
    expected = [(1_715_551_200_000 + hour * 3_600_000, hour + 1, 0) for hour in range(24)]
    assert readings[:24].tolist() == expected


def test_a_full_disk_is_not_blamed_on_the_file(monkeypatch):
    def full(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(scratch, "HELD_BYTES", 0)
    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    data = CLEAN.encode()
    drop = Drop(1, "prv.csv", "", len(data), 0)
    with pytest.raises(OSError, match="No space"):
        read_log(io.BytesIO(data), drop, MAPPER, None, print, None)


def test_lack_of_memory_is_not_called_damage(monkeypatch):
    def exhausted(*_, **__):
        raise pa.ArrowMemoryError("realloc failed")

    monkeypatch.setattr(pq, "ParquetFile", exhausted)
    with pytest.raises(MemoryError):
        read_drop(b"PAR1", "prv.parquet", MAPPER)
