"""The one way to load settings, for the run, the commands and the API."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.config.settings_warnings import likely_mistakes
from pipeline.ingest.container_limits import within_limits
from pipeline.readers.tables.text_encodings import decode_text
from schemas.errors import UnreadableError, UsageError
from schemas.settings import Settings, Site, table_file
from schemas.settings_layers import merged
from schemas.settings_validation import KeyPath, validate_settings

if TYPE_CHECKING:
    from pipeline.config.first_settings import FirstSettings
    from pipeline.readers.prices.price_files import PriceTable

SETTINGS_FILE = "patrank.toml"
_TEMPLATE = Path(__file__).with_name("template.toml")
_STRING_OR_ODD_SPACE = re.compile(r"""("[^"\n]*"|'[^'\n]*')|[\xa0\u2007\u202f\u200b]""")


@dataclass(frozen=True)
class Configuration:
    """Validated settings, with their base folder and the warnings about them."""

    settings: Settings
    base: Path
    """The folder that the settings' paths start from."""
    warnings: tuple[str, ...]

    @cached_property
    def price_files(self) -> "dict[str, PriceTable]":
        """Returns the price tables by the names in the settings, and reads them on first use."""
        from pipeline.readers.prices.price_files import load_price_files

        return load_price_files(self.settings, self.base)

    @property
    def price_warnings(self) -> list[str]:
        """Returns the warnings from reading the price files."""
        return [warning for table in self.price_files.values() for warning in table.warnings]


def parse_settings(text: str) -> dict[str, Any]:
    """Parses TOML, and accepts the odd spaces of text that is copied from a web page.

    Raises TOMLDecodeError if the text is not TOML.
    """
    return tomllib.loads(_STRING_OR_ODD_SPACE.sub(lambda match: match[1] or " ", text))


def _read_file(path: Path) -> dict[str, Any]:
    try:
        text = re.sub(r"\r\n?", "\n", decode_text(path.read_bytes())[0])
    except (OSError, UnreadableError) as error:
        raise UsageError(f"{path} cannot be read: {getattr(error, 'strerror', error)}.") from None
    try:
        return parse_settings(text)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path}: {error}. {_syntax_advice(text, str(error))}") from None


def _syntax_advice(text: str, error: str) -> str:
    number = re.search(r"line (\d+)", error)
    line = [*text.split("\n"), ""][int(number[1]) - 1] if number else ""
    for pattern, advice in (
        (r"[“”‘’„]", 'Use straight quotes (").'),
        (r"\\", "Write paths with / in place of \\."),
        (r"=\s*\d+,\d", "Write numbers with a decimal point."),
        (r"=\s*[\d.]+\s*%", "Write a share as a fraction: 0.05 for 5%."),
        (r"=\s*[^\W\d]", "Put text in quotes."),
    ):
        if re.search(pattern, line):
            return advice
    return "Correct that line; the file is TOML."


def _has_key(data: Any, key: KeyPath) -> bool:
    if not key:
        return True
    return isinstance(data, dict) and key[0] in data and _has_key(data[key[0]], key[1:])


def load_configuration(
    given: Path | Mapping[str, Any] | None, overrides: Mapping[str, Any] | None = None
) -> Configuration:
    """Loads the settings of a file or a mapping, over its table of sites and under `overrides`.

    An override of what each site may also set, such as `regulations`, holds for every site.
    """
    if isinstance(given, Path):
        data, base, origin = _read_file(given), given.parent, str(given)
    else:
        data, base, origin = dict(given or {}), Path(), "settings"
    warnings: list[str] = []
    stated = data
    rows: dict[str, Any] = {}
    if (table := table_file(data.get("sites_table"))) and not isinstance(table, dict):
        from pipeline.config.sites_table import read_sites

        rows = read_sites(base / str(table), warnings)
        data = merged({"sites": rows}, data)
    if overrides:
        for_all = {key: overrides[key] for key in overrides.keys() & Site.model_fields}
        sites = data.get("sites")
        per_site = {"sites": dict.fromkeys(sites, for_all)} if isinstance(sites, dict) else {}
        data = merged(merged(data, per_site), overrides)

    def origin_of(key: KeyPath) -> str:
        """Returns the row of the sites table, the settings, or both, that give a key."""
        if len(key) < 2 or not _has_key({"sites": rows}, key):
            return origin
        place: str = rows[str(key[1])].place
        return f"{origin} and {place}" if _has_key(stated, key) else place

    settings = validate_settings(data, origin_of)
    return Configuration(settings, base, (*warnings, *likely_mistakes(settings, data)))


def workspace_configuration(workspace: Path) -> Configuration:
    """Loads the workspace's `patrank.toml`, or the defaults if it has none."""
    path = workspace / SETTINGS_FILE
    if not workspace.is_dir():
        raise UsageError(f"The workspace {workspace} does not exist. Make it with `patrank init`.")
    return replace(load_configuration(path if path.exists() else None), base=workspace)


def load_settings(workspace: Path) -> Settings:
    """Returns a workspace's settings without the warnings about them."""
    return workspace_configuration(workspace).settings


def usable_cores() -> int:
    """Returns the number of processor cores that this process may run on."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return usable or 1


def thread_count(settings: Settings) -> int:
    """Returns `threads` from the settings, or the usable cores, within a container's limits."""
    return within_limits(settings.threads or usable_cores())


def init_workspace(workspace: Path, first: "FirstSettings | None" = None) -> bool:
    """Makes the drop folder and any missing settings file, and returns whether it wrote one.

    The `first` settings go into a new file, or into one that is still the plain template. Any
    other file is kept, and UsageError is raised if it says something else.
    """
    path = workspace / SETTINGS_FILE
    template = _TEMPLATE.read_text(encoding="utf-8")
    text = first.written_into(template) if first else template
    workspace.mkdir(parents=True, exist_ok=True)
    writes = not path.exists() or (text != template and path.read_bytes() == template.encode())
    if writes:
        path.write_bytes(text.encode())
    settings = load_settings(workspace)
    if first and (edits := first.edits_for(settings)):
        raise UsageError(
            f"{path} exists, and is left as it is, so the flags have no effect. In that file, set "
            f"{'; '.join(edits)}."
        )
    (workspace / settings.drops).mkdir(parents=True, exist_ok=True)
    return writes
