import hashlib
import json
import tracemalloc

from pipeline.storage.lake import archive
from pipeline.storage.lake.folders import Lake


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
    assert archive.checked_copy(lake, drops[0], tmp_path / "none").read_bytes() == data
    assert not list(lake.scratch.iterdir())


def test_a_receipt_stores_the_move_status_under_the_key_of_format_2(tmp_path):
    drop = archive.Drop(1, "a.csv", "hash", 5, 0, "done/a.csv", move_status="kept")
    archive.Receipts(Lake(tmp_path)).add([drop])
    [entry] = json.loads((tmp_path / "archive/receipts/000001.json").read_text())["drops"]
    # The keys are those of the receipts in tests/data/lake_format_2.zip.
    assert list(entry.items())[-2:] == [("moved_to", "done/a.csv"), ("standing", "kept")]
    assert archive.Receipts(Lake(tmp_path)).drops == [drop]
