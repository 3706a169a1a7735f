"""Merges the refusals of files that share a cause into one message."""

import re
from collections import Counter
from collections.abc import Iterable

from schemas.errors import listing

_DETAILS = re.compile(
    r"(`[^`]*`)|(?<!\w)'.*?'(?!\w)(?:, '.*?'(?!\w))*(?: and \d+ more)?|\"[^\"]*\"|\[sites\.[^\]]*\]"
    r"|(?<= of )\S+(?=\. Name)|-?\d[\d.,]*"
)


def by_cause(refused: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    """Returns one name and cause for refusals that differ only in their tags, cells and lines.

    Refusals stay separate if they quote different commands, or if one file has several.
    """
    pairs = list(refused)
    refusal_counts = Counter(path for path, _ in pairs)
    groups: dict[object, list[tuple[str, str]]] = {}
    for number, (path, cause) in enumerate(pairs):
        kind = _DETAILS.sub(lambda match: match[1] or "", cause)
        groups.setdefault(kind if refusal_counts[path] == 1 else number, []).append((path, cause))
    return [group[0] if len(group) == 1 else _merged(group) for group in groups.values()]


def _merged(group: list[tuple[str, str]]) -> tuple[str, str]:
    paths, causes = zip(*sorted(group), strict=True)
    return f"{len(paths):,} files ({listing(paths)}), such as {paths[0]}", causes[0]
