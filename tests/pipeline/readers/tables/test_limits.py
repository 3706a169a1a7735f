"""Files past the limits are refused by a process that could not hold them."""

import gzip
import os
import subprocess
import sys
import zipfile

import pytest
import xlsxwriter

from tests.support import WEEK, put

pytestmark = pytest.mark.slow

CAP_MB = 1000
CAPPED = f"""
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, ({CAP_MB} << 20,) * 2)
from flows.cli import main
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_refusals_under_a_memory_cap(workspace):
    drops = workspace.drops
    with (drops / "huge.csv").open("wb") as file:
        file.truncate(5 << 30)
    put(drops / "bomb.csv.gz", gzip.compress(b"0" * (10 << 20)) * 400)
    with zipfile.ZipFile(drops / "bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", b"0" * (60 << 20))
    put(drops / "wide.csv", "time," + "a," * 300_000 + "\n2025-01-01 00:00,1\n")
    put(drops / "hollow.csv", "time," + "a," * 4000 + "\n" + "2025-01-01,1\n" * 200_000)
    with xlsxwriter.Workbook(drops / "far.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "time")
        sheet.write(1_000_000, 4000, 1)
    workspace.drop("good.csv", WEEK.read_bytes())
    workspace.configure("threads = 2")

    done = subprocess.run(
        [sys.executable, "-c", CAPPED, "run", "--direct", "-w", workspace.root],
        capture_output=True,
        text=True,
        env=os.environ | {"POLARS_MAX_THREADS": "2", "OPENBLAS_NUM_THREADS": "1"},
    )

    assert done.returncode == 3, done.stderr
    reasons = dict(workspace.sql("SELECT path, reason FROM files WHERE status = 'refused'").rows())
    limits = {
        "huge.csv": "max_file_mb",
        "bomb.csv.gz": "max_expansion",
        "bomb.zip": "max_expansion",
        "wide.csv": "max_columns",
        "hollow.csv": "max_cells",
        "far.xlsx": "max_sheet_cells",
    }
    assert {
        path: reason.split("raise ")[1].split()[0] for path, reason in reasons.items()
    } == limits
    assert workspace.one("SELECT site_id FROM best_options") == "good"
