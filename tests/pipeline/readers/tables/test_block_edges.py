"""Limits and line ends belong to the whole file, wherever its blocks are cut."""

import io

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pipeline.readers.tables.containers import parts
from pipeline.readers.tables.formats import read_grids
from pipeline.readers.tables.grid import LINE
from pipeline.readers.tables.scratch import Content, Scratch
from pipeline.readers.tables.text_encodings import DecodedText
from schemas.errors import UnreadableError
from schemas.log_settings import FileForm, Limits

SMALL_BLOCK_BYTES = 64


def in_blocks(data, block_bytes, scratch=None):
    scratch = scratch or Scratch()
    scratch.block_bytes = block_bytes
    return Content.of(data, scratch)


def grids(content, max_cells=10**6):
    limits = Limits(max_cells=max_cells)
    (part,) = parts(content, limits)
    return list(read_grids(part, FileForm(), limits, ()))


def parquet_in_groups_of_ten():
    file = io.BytesIO()
    pq.write_table(pa.table({name: range(40) for name in "abc"}), file, row_group_size=10)
    return file.getvalue()


# Each has 40 rows of 3 columns, and so 120 cells.
TABLES = {
    "csv": b"10,20,30\n" * 40,
    "csv that needs the tolerant reader": b'10, "20",30\n' * 40,
    "text in columns": b"10 20 30\n" * 40,
    "parquet": parquet_in_groups_of_ten(),
    "zrxp": (b"#ZRXPVERSION2|*|CNAMEQ|*|\n" + b"20250101000000 1 200\n" * 10) * 4,
    "json lines": b'{"a": 1, "b": 2, "c": 3}\n' * 40,
    "line protocol": b"m a=1 1735689600\n" * 30,  # but this has 30 rows of 4 columns
}


@pytest.mark.parametrize("name", TABLES)
def test_max_cells_counts_the_cells_of_all_blocks(name):
    content = in_blocks(TABLES[name], SMALL_BLOCK_BYTES)
    rows = sum(grid.blocks.height for grid in grids(content, max_cells=120))
    assert rows == (30 if name == "line protocol" else 40)
    with pytest.raises(UnreadableError, match=r"it spans 120 cells.*raise max_cells"):
        grids(content, max_cells=119)


def test_text_past_max_cells_is_counted_but_not_kept():
    class CountingScratch(Scratch):
        lines_kept = 0

        def keep(self, value, size_bytes):
            self.lines_kept += len(value) if value.name == LINE else 0
            return super().keep(value, size_bytes)

    scratch = CountingScratch()
    with pytest.raises(UnreadableError, match="it spans 120 cells"):
        grids(in_blocks(TABLES["csv"], SMALL_BLOCK_BYTES, scratch), max_cells=60)
    assert 0 < scratch.lines_kept <= 20  # 60 cells in rows of 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r\r\n", "\r\0\n", "\r", "\n"])
def test_a_line_end_counts_once_wherever_a_block_is_cut(line_end, encoding):
    lines = ["time,flow", "1,2", "", "30,40", "500,600"]
    data = "".join(line + line_end for line in lines).encode(encoding)
    expected = "".join(f"{line}\n" for line in lines).encode()
    for block_bytes in range(1, len(data) + 1):
        blocks = list(DecodedText(in_blocks(data, block_bytes), encoding))
        assert b"".join(blocks) == expected, block_bytes
        assert all(block.endswith(b"\n") for block in blocks), block_bytes
