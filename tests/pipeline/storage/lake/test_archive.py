import hashlib
import io
import json
import tracemalloc
import zipfile

import pyarrow as pa

from pipeline.storage.lake import archive
from pipeline.storage.lake.folders import Lake
from tests.support import DATA, Workspace, as_csv, synthetic


def test_a_large_file_is_archived_and_replaced_by_a_pointer_in_little_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "_CHUNK_BYTES", 1 << 16)
    lake, path, data = Lake.of(tmp_path), tmp_path / "log", bytes(range(256)) * (1 << 14)
    path.write_bytes(data)
    drops = []
    tracemalloc.start()
    for size in (len(data) - 5, len(data), len(data)):
        with path.open("rb") as file:
            drops.append(archive.Drop(1, "log", *archive.store(lake, file, size), 0))
    archive.replace_with_pointer(lake, *drops[:2])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(data) / 4
    assert drops[1].sha256 == hashlib.sha256(data).hexdigest()
    assert not archive.blob_path(lake, drops[0].sha256).exists()
    with archive.checked_copy(lake, drops[0], tmp_path / "none") as copy:
        assert copy.read() == data[:-5]
    assert not list(lake.scratch.iterdir())


def test_a_file_is_kept_as_plain_zstandard_and_any_part_of_it_comes_back(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "_CHUNK_BYTES", 50_000)
    lake, data = Lake.of(tmp_path), as_csv(synthetic(60)).encode()
    drop = archive.Drop(1, "log", *archive.store(lake, io.BytesIO(data), len(data)), 0)
    path = archive.blob_path(lake, drop.sha256)
    assert path.stat().st_size < len(data) / 3
    assert pa.input_stream(path, "zstd").read() == data
    assert archive.excerpt(lake, drop, 49_990, 60_000) == data[49_990:109_990]
    sizes = [1, 50_000, 50_001, 70_000, len(data)]
    expected = [hashlib.sha256(data[:size]).hexdigest() for size in sizes[:-1]]
    assert list(archive.prefix_hashes(lake, drop, sizes)) == expected


def test_a_receipt_stores_the_move_status_under_the_key_of_format_2(tmp_path):
    drop = archive.Drop(1, "a.csv", "hash", 5, 0, "done/a.csv", move_status="kept")
    archive.Receipts(Lake(tmp_path)).add([drop])
    [entry] = json.loads((tmp_path / "archive/receipts/000001.json").read_text())["drops"]
    # The keys are those of the receipts in tests/data/lake_format_2.zip.
    assert list(entry.items())[-2:] == [("moved_to", "done/a.csv"), ("standing", "kept")]
    assert archive.Receipts(Lake(tmp_path)).drops == [drop]


def test_a_lake_of_format_3_opens_whole(tmp_path):
    with zipfile.ZipFile(DATA / "lake_format_3.zip") as packed:
        packed.extractall(tmp_path)
    workspace = Workspace(tmp_path)
    assert workspace.run().exit_code == 0
    flows = workspace.sql("SELECT flow_l_s FROM series ORDER BY time_utc")["flow_l_s"]
    corrections = (flows - synthetic(4)["flow_l_s"]).round(6).to_list()
    assert corrections == [5] * 96 + [0] * 288


def test_a_move_that_format_2_left_undecided_is_asked_about(tmp_path):
    receipts = archive.Receipts(Lake(tmp_path))
    moved = archive.Drop(1, "a.csv", "hash", 5, 0, "x/a.csv", move_status="new")
    receipts.add([moved, archive.Drop(2, "x/b.csv", "other", 5, 0, move_status="new")])
    statuses = [drop.move_status for drop in archive.Receipts(Lake(tmp_path)).drops]
    assert statuses == ["unclear", "stray"]
