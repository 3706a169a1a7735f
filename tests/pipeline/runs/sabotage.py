"""Stands in, inside a worker process, for the libraries that some files bring down."""

import os
import time
from pathlib import Path

from pipeline.ingest.intake import _stage


def stage(lake, drop_folder, settings, drop, order):
    """Notes each try in `tries`, and fails as the workspace's `faults/NAME` says."""
    root = lake.root.parent
    with (root / "tries").open("a") as tries:
        print(drop.path, file=tries)
    fault = root / "faults" / Path(drop.path).name
    match fault.read_text() if fault.exists() else "":
        case "panic":
            raise BaseException("index out of bounds")
        case "abort":
            os.abort()
        case "abort once":
            fault.unlink()
            os.abort()
        case "memory":
            bytearray(1 << 60)
        case "hang":
            time.sleep(600)
    return _stage(lake, drop_folder, settings, drop, order)
