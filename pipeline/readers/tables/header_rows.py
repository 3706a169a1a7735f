"""Completes a header's repeated names, such as `Value`, from the rows above it."""

from collections.abc import Callable, Sequence

from pipeline.readers.tables.grid import Row
from schemas.units import parse_multiple


def with_titles(
    names: list[str],
    above: Sequence[Row],
    score: Callable[[str], int],
    is_value: Callable[[str], bool],
) -> tuple[list[str], list[str]]:
    """Returns the names, each repeated one after its group's title, and the units above them.

    The titles come from the row that tells the groups apart and has the highest `score`, or else
    from the nearest row. A group's only unit belongs to its column that `is_value`.
    """
    groups = _groups(names)
    if not groups or not above:
        return names, [""] * len(names)
    repeated = [index for group in groups for index in group]
    unit_rows = [row for row in above if _holds_units([row[i] for i in repeated])]
    candidates = [_titles(row, groups) for row in above if row not in unit_rows]

    def merit(titles: dict[int, str]) -> tuple[bool, int, bool]:
        is_distinct = len({(titles[i], names[i]) for i in repeated}) == len(repeated)
        has_words = all(any(map(str.isalpha, title)) for title in titles.values())
        return (
            (True, sum(map(score, titles.values())), has_words)
            if is_distinct
            else (False, 0, False)
        )

    titles = max(reversed(candidates), key=merit, default={})
    units = list(unit_rows[-1][: len(names)]) if unit_rows else [""] * len(names)
    for index, unit in _sole_cells(units, groups).items():
        if is_value(names[index]):
            units[index] = unit
    return [f"{titles.get(i, '')} {name}".strip() for i, name in enumerate(names)], units


def _groups(names: list[str]) -> list[list[int]]:
    """Returns the columns with repeated names. A new group starts where a name comes again."""
    groups: list[list[int]] = []
    for index, name in enumerate(names):
        if name and names.count(name) > 1:
            if not groups or name in (names[i] for i in groups[-1]):
                groups.append([])
            groups[-1].append(index)
    return groups


def _holds_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(parse_multiple(cell) is not None for cell in filled) >= max(len(filled), 1)


def _sole_cells(row: Row, groups: list[list[int]]) -> dict[int, str]:
    """Returns the row's text for each column of the groups that have only one text above them."""
    texts = ((group, {row[i] for i in group} - {""}) for group in groups)
    return {i: min(filled) for group, filled in texts if len(filled) == 1 for i in group}


def _titles(row: Row, groups: list[list[int]]) -> dict[int, str]:
    """Returns each grouped column's title: the one above its group, or the nearest on its left."""
    on_left = {i: next(filter(None, row[i::-1]), "") for group in groups for i in group}
    return on_left | _sole_cells(row, groups)
