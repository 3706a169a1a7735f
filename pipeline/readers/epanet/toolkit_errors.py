"""Turns the errors and warnings in the toolkit's report into messages that quote them."""

import re
from collections import defaultdict
from collections.abc import Sequence

_MOST_QUOTED = 3
_ADVICE = "Mend it in EPANET, and export it again"
_WARNING = re.compile(r"^\s*WARNING: (.*?)[. ]*$", re.M)
_ERROR = re.compile(r"^\s*(?:Input )?(Error (\d+):.*?) *$(?:(?<=:)\n(.*))?", re.M)
_TIME = re.compile(r" at (\d+:\d\d:\d\d) hrs")
_SUMMARY_ERROR = "200"


def _shortened(items: Sequence[str]) -> str:
    more = f"; and {len(items) - _MOST_QUOTED:,} more" if items[_MOST_QUOTED:] else ""
    return "; ".join(items[:_MOST_QUOTED]) + more


def _words(line: str) -> tuple[str, ...]:
    """Returns a line's words without its comment, since the toolkit quotes a rule in that form."""
    return tuple(line.partition(";")[0].replace('"', " ").split())


def failure_message(raised: str, report: str, lines: Sequence[str]) -> str:
    """Returns why the toolkit could not read or solve a model that has these `lines`."""
    places = defaultdict(list)
    for number, line in enumerate(lines, 1):
        if words := _words(line):
            places[words].append(f"line {number}")
    errors = []
    for error, code, quoted in _ERROR.findall(report):
        place = " or ".join(places[_words(quoted)][:_MOST_QUOTED])
        reason = " ".join(error.replace("following line of ", "").split()).rstrip(":")[:160]
        if code != _SUMMARY_ERROR:
            errors.append(f"{reason} ({place})" if place else reason)
    causes = list(dict.fromkeys([*(errors or [raised]), *_WARNING.findall(report)]))
    return f"EPANET cannot solve it: {_shortened(causes)}. {_ADVICE}"


def why_unsolved(report: str, reached_s: int, duration_s: int) -> str | None:
    """Returns why a simulation is unusable (it is unbalanced or stopped early), or None."""
    warnings = _WARNING.findall(report)
    unbalanced = [warning for warning in warnings if "unbalanced" in warning]
    if not unbalanced and reached_s >= duration_s:
        return None
    causes = unbalanced[:1] + [warning for warning in warnings if "because of" in warning][:1]
    what = "finds no balanced solution"
    if reached_s < duration_s:
        what = f"stops after {reached_s / 3600:.1f} of its {duration_s / 3600:g} hours"
    return f"EPANET {what}: {_shortened(causes or warnings or ['it gives no reason'])}. {_ADVICE}"


def first_warnings(report: str) -> list[str]:
    """Returns the first warning of each kind from a simulation that ran to its end."""
    kinds = defaultdict(list)
    for warning in _WARNING.findall(report):
        if _TIME.search(warning) and "additional" not in warning:
            kinds[warning.split()[0]].append(warning)
    messages = []
    for warnings in kinds.values():
        later = len({time for text in warnings for time in _TIME.findall(text)}) - 1
        more = f", and the like at {later:,} later step{'s' if later > 1 else ''}" if later else ""
        messages.append(f"EPANET warns: {warnings[0]}{more}")
    return messages
