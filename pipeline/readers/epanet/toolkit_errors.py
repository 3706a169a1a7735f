"""What the toolkit's report says went wrong, in its own words."""

import re
from collections import defaultdict
from collections.abc import Sequence

_MOST_QUOTED = 3
_CURE = "Mend it in EPANET, and export it again"
_WARNING = re.compile(r"^\s*WARNING: (.*?)[. ]*$", re.M)
_ERROR = re.compile(r"^\s*(Error (\d+):.*?) *$(?:(?<=:)\n(.*))?", re.M)
_TIME = re.compile(r" at (\d+:\d\d:\d\d) hrs")
_SUMMARY_ERROR = "200"


def _first(items: Sequence[str]) -> str:
    more = f"; and {len(items) - _MOST_QUOTED:,} more" if items[_MOST_QUOTED:] else ""
    return "; ".join(items[:_MOST_QUOTED]) + more


def failure(raised: str, report: str, lines: Sequence[str]) -> str:
    """Why the toolkit could not read or solve a model that has these `lines`."""
    numbers = {line.strip(): n for n, line in reversed(list(enumerate(lines, 1)))}
    errors = []
    for error, code, quoted in _ERROR.findall(report):
        place = f" (line {numbers[quoted.strip()]})" if quoted and quoted.strip() in numbers else ""
        if code != _SUMMARY_ERROR:
            errors.append(" ".join(error.split()).rstrip(":")[:160] + place)
    causes = list(dict.fromkeys([*(errors or [raised]), *_WARNING.findall(report)]))
    return f"EPANET cannot solve it: {_first(causes)}. {_CURE}"


def unsolved(report: str, reached_s: int, duration_s: int) -> str | None:
    """Why a simulation that got so far must not count; None if it may."""
    said = _WARNING.findall(report)
    unbalanced = [each for each in said if "unbalanced" in each]
    if not unbalanced and reached_s >= duration_s:
        return None
    causes = unbalanced[:1] + [each for each in said if "because of" in each][:1]
    what = "finds no balanced solution"
    if reached_s < duration_s:
        what = f"stops after {reached_s / 3600:.1f} of its {duration_s / 3600:g} hours"
    return f"EPANET {what}: {_first(causes or said or ['it gives no reason'])}. {_CURE}"


def doubts(report: str) -> list[str]:
    """The warnings of a simulation that ran to its end: the first of each kind."""
    kinds = defaultdict(list)
    for warning in _WARNING.findall(report):
        if _TIME.search(warning) and "additional" not in warning:
            kinds[warning.split()[0]].append(warning)
    found = []
    for own in kinds.values():
        later = len({time for each in own for time in _TIME.findall(each)}) - 1
        more = f", and the like at {later:,} later step{'s' * (later > 1)}" * bool(later)
        found.append(f"EPANET warns: {own[0]}{more}")
    return found
