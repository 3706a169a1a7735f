"""Globs that take in some files, and their like to come, but no others."""

import re
from collections.abc import Collection, Iterable, Sequence

from pipeline.ingest.path_names import WHEN, matches


def escaped(path: str) -> str:
    """A glob for just this text. `;` and `|` would part a list in a sites table."""
    return re.sub(r"[\\;|]", "?", re.sub(r"[*?\[]", lambda match: f"[{match[0]}]", path))


def widenings(pattern: str) -> list[str]:
    """Globs for a path in which `WHEN` stands for dates or serial numbers, the widest first."""
    pattern = re.sub(rf"{WHEN}(?:[\s_./-]*{WHEN})+", WHEN, escaped(pattern))
    return [pattern.replace(WHEN, wild) for wild in ("*", "[0-9]*", "[0-9][0-9][0-9][0-9]*")]


def covering(wanted: Iterable[tuple[str, Sequence[str]]], others: Collection[str]) -> list[str]:
    """For each path, the first of its globs that matches none of the `others`; else the path."""
    chosen: list[str] = []
    refused: set[str] = set()
    for path, globs in wanted:
        if matches(path, tuple(chosen)):
            continue
        for glob in globs:
            if glob not in refused and matches(path, (glob,)):
                if not any(matches(other, (glob,)) for other in others):
                    chosen.append(glob)
                    break
                refused.add(glob)
        else:
            chosen.append(escaped(path))
    return chosen
