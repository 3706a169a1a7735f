"""Reads `patrank.toml`, and the table of sites that it may name."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from pipeline.tabular.decoding import decode_text
from schemas.errors import UnreadableError, UsageError
from schemas.settings import Settings
from schemas.validation import validate_settings

SETTINGS_FILE = "patrank.toml"
_TEMPLATE = Path(__file__).with_name("template.toml")
_STRING_OR_ODD_SPACE = re.compile(r"""("[^"\n]*"|'[^'\n]*')|[\xa0\u2007\u202f\u200b]""")


def read_settings_file(path: Path) -> dict[str, Any]:
    try:
        text = re.sub(r"\r\n?", "\n", decode_text(path.read_bytes())[0])
    except (OSError, UnreadableError) as error:
        raise UsageError(f"{path} cannot be read: {getattr(error, 'strerror', error)}.") from None
    try:
        data = tomllib.loads(_STRING_OR_ODD_SPACE.sub(lambda match: match[1] or " ", text))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path}: {error}. {_cure(text, str(error))}") from None
    if table := data.get("sites_table"):
        from pipeline.job.sites_table import read_sites

        own = data.get("sites", {})
        listed = read_sites(path.parent / str(table))
        data["sites"] = listed | {name: listed.get(name, {}) | site for name, site in own.items()}
    return data


def _cure(text: str, error: str) -> str:
    number = re.search(r"line (\d+)", error)
    line = [*text.split("\n"), ""][int(number[1]) - 1] if number else ""
    for pattern, cure in (
        (r"[“”‘’„]", 'Use straight quotes (").'),
        (r"\\", "Write paths with / in place of \\."),
        (r"=\s*\d+,\d", "Write numbers with a decimal point."),
        (r"=\s*[\d.]+\s*%", "Write a share as a fraction: 0.05 for 5%."),
        (r"=\s*[^\W\d]", "Put text in quotes."),
    ):
        if re.search(pattern, line):
            return cure
    return "Correct that line; the file is TOML."


def load_settings(workspace: Path) -> Settings:
    path = workspace / SETTINGS_FILE
    if not workspace.is_dir():
        raise UsageError(f"The workspace {workspace} does not exist. Make it with `patrank init`.")
    return validate_settings(read_settings_file(path) if path.exists() else {}, str(path))


def thread_count(settings: Settings) -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return settings.threads or usable or 1


def init_workspace(workspace: Path) -> bool:
    """Makes the drop folder, and the settings unless they exist. Says whether it wrote them."""
    path = workspace / SETTINGS_FILE
    workspace.mkdir(parents=True, exist_ok=True)
    is_new = not path.exists()
    if is_new:
        path.write_bytes(_TEMPLATE.read_bytes())
    (workspace / load_settings(workspace).drops).mkdir(parents=True, exist_ok=True)
    return is_new
