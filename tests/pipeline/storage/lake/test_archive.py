import hashlib
import tracemalloc

from pipeline.storage.lake import archive
from pipeline.storage.lake.folders import Lake


def test_a_large_file_is_archived_and_folded_without_being_held(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "_CHUNK_BYTES", 1 << 16)
    lake, path, data = Lake.of(tmp_path), tmp_path / "log", bytes(range(256)) * (1 << 14)
    path.write_bytes(data)
    drops = []
    tracemalloc.start()
    for size in (len(data) - 5, len(data), len(data)):
        with path.open("rb") as file:
            drops.append(archive.Drop(1, "log", *archive.store(lake, file, size), 0))
    archive.fold_into(lake, *drops[:2])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(data) / 4
    assert drops[1].sha256 == hashlib.sha256(data).hexdigest()
    assert not archive.blob_path(lake, drops[0].sha256).exists()
    assert archive.checked_copy(lake, drops[0], tmp_path / "none").read_bytes() == data
    assert not list(lake.scratch.iterdir())
