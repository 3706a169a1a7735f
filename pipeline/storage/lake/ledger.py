"""The ledger: what was derived from which inputs. Without it, a run derives everything anew."""

import zlib
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from pipeline.storage.lake.derived_files import DerivedFile, Stamp, digest
from pipeline.storage.lake.folders import Lake
from pipeline.storage.lake.outcomes import ReadOutcome
from pipeline.storage.lake.run_records import PlantAlert

_PREFIX = b'{"crc32": "%08x", "ledger": '
_PREFIX_LENGTH = len(_PREFIX % 0)


@cache
def code_key() -> str:
    """Returns a hash of the source code, so that no upgrade serves results of older code."""
    root = Path(__file__).parents[3]
    paths = (path for name in ("pipeline", "schemas") for path in (root / name).rglob("*.py"))
    return digest([zlib.crc32(path.read_bytes()) for path in sorted(paths)])


FileState = tuple[int, int, int]
"""A file's size, and its times of modification and change in ns."""


@dataclass(frozen=True)
class SiteRecord:
    """One site's status after the last run, and the files that were derived for it."""

    key: str = ""
    """A hash of everything that the site's tables depend on."""
    status: str = "ranked"
    reason: str | None = None
    warnings: list[str] = field(default_factory=list)
    last_reading_ms: int | None = None
    files: dict[str, DerivedFile] = field(default_factory=dict)
    alerts: list[PlantAlert] = field(default_factory=list)


@dataclass(frozen=True)
class Ledger:
    """What the last run read, derived and published."""

    code: str = field(default_factory=code_key)
    seen: dict[str, FileState] = field(default_factory=dict)
    """Each file in the drop folder, as it was when it was last hashed."""
    outcomes: dict[int, ReadOutcome] = field(default_factory=dict)
    sites: dict[str, SiteRecord] = field(default_factory=dict)
    warehouse: Stamp | None = None
    published: dict[str, str] = field(default_factory=dict)
    """The key of each site in that warehouse."""
    published_machines: str = ""
    exports: dict[str, Stamp] = field(default_factory=dict)


@cache
def _adapter() -> TypeAdapter[Ledger]:
    return TypeAdapter(Ledger)


def load_ledger(lake: Lake) -> Ledger:
    """Returns the stored ledger, or an empty one if it is missing, damaged or of other code."""
    try:
        data = (lake.root / "ledger.json").read_bytes()
        body = data[_PREFIX_LENGTH:-1]
        is_current = body.startswith(b'{"code":"%s"' % code_key().encode())
        if is_current and data.startswith(_PREFIX % zlib.crc32(body)):
            return _adapter().validate_json(body)
    except (FileNotFoundError, ValidationError):
        pass
    return Ledger()


def save_ledger(lake: Lake, ledger: Ledger) -> None:
    """Writes the ledger with a checksum."""
    body = _adapter().dump_json(ledger)
    lake.write(lake.root / "ledger.json", _PREFIX % zlib.crc32(body) + body + b"}")
