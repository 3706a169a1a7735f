"""Expands `*` and `?` in the names of input files, which Windows' shells leave to the program."""

import glob
import os
from argparse import Namespace
from pathlib import Path

from schemas.errors import UsageError, listing


def _matches(name: str) -> list[str]:
    """Returns the matches, or the name itself if it exists or has none. Brackets are literal."""
    if os.path.lexists(name) or not {"*", "?"} & set(name):
        return [name]
    return sorted(glob.glob(name.replace("[", "[[]"))) or [name]  # noqa: PTH207


def expand_wildcards(args: Namespace) -> None:
    """Replaces the patterns among logs, catalogues and the file to inspect by what they match."""
    for argument in ("logs", "catalogue"):
        if given := getattr(args, argument, None):
            names = [type(value)(name) for value in given for name in _matches(str(value))]
            setattr(args, argument, names)
    if isinstance(getattr(args, "file", None), Path):
        names = _matches(str(args.file))
        if len(names) > 1:
            raise UsageError(f"'{args.file}' matches {listing(names)}. Name one file.")
        args.file = Path(names[0])
