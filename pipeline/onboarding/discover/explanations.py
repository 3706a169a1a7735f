"""What discovery tells the user: what each grouping rests on, what is left, and what it asks."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pipeline.config.settings_loader import SETTINGS_FILE
from pipeline.ingest.channel_mapping import toml_text
from pipeline.onboarding.discover.discovery import Discovery
from pipeline.onboarding.discover.proposals import Proposal
from pipeline.onboarding.discover.sensors import SensorSeries
from pipeline.onboarding.discover.valve_roles import SIDES, FoundValve, kind_of
from schemas.errors import listing
from schemas.units import Dimension, unit_names

_MOST_LISTED = 40
_ROLES = {"flow": "flow", **SIDES, "head_drop": "head drop"}
_AT_THE_TOP = f"at the top of {SETTINGS_FILE}, above any [table]"
_UNIT_FLAGS: dict[Dimension, tuple[str, str]] = {
    "flow": ("flow", "--flow-unit"),
    "head": ("pressure", "--pressure-unit"),
    "volume": ("meter total", "--volume-unit"),
}


class Remark(NamedTuple):
    kind: str
    """Such as `found` or `question`. A question stands in the way of a run."""
    text: str


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _labels(series: Iterable[SensorSeries], most: int = _MOST_LISTED) -> str:
    labels = [each.label for each in series]
    return ", ".join(labels[:most]) + f" and {len(labels) - most:,} more" * (len(labels) > most)


def _cast(valve: FoundValve) -> str:
    files = {s.pieces[0].location if s.place else "" for s in valve.signals.values()}
    where = f" in {files.pop()}" if len(files) == 1 and "" not in files else ""
    roles = (
        f"{_ROLES[signal]} {s.label.removesuffix(where)}" for signal, s in valve.signals.items()
    )
    return ", ".join(roles) + where


def remarks(found: Discovery) -> Iterator[Remark]:
    """In the order in which to say them: the questions last, where they are seen."""
    for entry in found.sources:
        keys = ", ".join(key for key in entry if key != "files")
        yield Remark("source", f"the files {listing(entry['files'], 4)} need {keys}")
    for each in (each for each in found.proposals if each.valve.is_whole):
        text = f"{each.name}: {_cast(each.valve)}. It rests on: {'; '.join(each.valve.basis)}"
        if each.valve.doubts:
            yield Remark("in doubt", f"{text}. But {'; '.join(each.valve.doubts)}")
        else:
            yield Remark("found", text)
    yield from _of_settled(found)
    yield from _lacking([each for each in found.proposals if not each.valve.is_whole])
    if found.left_over:
        count = _count(len(found.left_over), "tag")
        yield Remark("left over", f"{count} in no valve: {_labels(found.left_over)}")
    yield from _of_files(found)
    yield from _of_clocks(found)
    yield from _of_units(found)


def _of_settled(found: Discovery) -> Iterator[Remark]:
    if found.settled:
        yield Remark("ready", f"no more settings are needed for {listing(found.settled)}")
    for name, valve in found.settled.items():
        if valve and valve.doubts and name not in found.settings.sites:
            yield Remark("warning", f"a run takes {name} as named, but {'; '.join(valve.doubts)}")
        for series in valve.signals.values() if valve else ():
            missed = [piece.location for piece in series.pieces if not found.feeding.of(piece)]
            if 0 < len(missed) < len(series.pieces):
                yield Remark(
                    "warning",
                    f"'{series.tag}' of {name} seems to go on in {listing(missed, 3)}, which the "
                    "site does not take. If so, widen its `files`",
                )
                break


def _lacking(parts: Iterable[Proposal]) -> Iterator[Remark]:
    """One line for all that lack the same."""
    by_lack = defaultdict(list)
    for each in parts:
        has = each.valve.signals.keys()
        has_sides = SIDES.keys() if "head_drop" in has else has
        lacks = ["flow"] * ("flow" not in has) + [SIDES[s] for s in SIDES if s not in has_sides]
        by_lack[" and ".join(lacks)].append(each)
    for lack, own in by_lack.items():
        named = "; ".join(f"{each.name} ({_cast(each.valve)})" for each in own[:_MOST_LISTED])
        more = f"; and {len(own) - _MOST_LISTED:,} more" * (len(own) > _MOST_LISTED)
        yield Remark(f"lacks {lack}", named + more)


def _of_files(found: Discovery) -> Iterator[Remark]:
    for kind, what in (("model", "a network model needs"), ("prices", "a price file needs")):
        if paths := [scan.path for scan in found.scans if scan.kind == kind]:
            cure = ". Name it as price_file under [economics]" * (kind == "prices")
            yield Remark("passed over", f"{listing(paths)}: {what} no tags{cure}")
    proposed = {
        piece.path
        for each in found.proposals
        if each.valve.is_whole
        for series in each.valve.signals.values()
        for piece in series.pieces
    }
    used = proposed | {path for path, _ in found.feeding.sites}
    logs = [scan.path for scan in found.scans if scan.kind == "log" and not scan.problem]
    if idle := [path for path in logs if path not in used]:
        yield Remark(
            "note",
            f"a run will refuse {_count(len(idle), 'file')} with no whole valve: {listing(idle)}. "
            f"To pass over such files, add ignore = [{toml_text(idle[0])}] {_AT_THE_TOP}",
        )


def _of_clocks(found: Discovery) -> Iterator[Remark]:
    if bare := [s for s in found.scans if any(piece.on_fixed_clock for piece in s.pieces)]:
        is_mixed = any(not p.on_fixed_clock for scan in found.scans for p in scan.pieces)
        yield Remark(
            "question" if is_mixed else "note",
            f"in which time zone are the times of {_count(len(bare), 'file')}, such as "
            f'{bare[0].path}? Set it as in timezone = "Europe/Rome" {_AT_THE_TOP}. Until then they '
            + (
                "count as UTC, beside files that state their zone"
                if is_mixed
                else "count as a clock without summer time"
            ),
        )
    if unordered := [scan for scan in found.scans if scan.open_order]:
        yield Remark(
            "question",
            f"does the day or the month come first in {_count(len(unordered), 'file')}, such as "
            f"{unordered[0].path} ({unordered[0].open_order})? Add --date-order dmy or mdy",
        )


def _of_units(found: Discovery) -> Iterator[Remark]:
    unstated: dict[Dimension, list[SensorSeries]] = defaultdict(list)
    for each in found.proposals:
        for signal in each.open_units if each.valve.is_whole else ():
            series = each.valve.signals[signal]
            is_rate = signal == "flow" and kind_of(series) == "rate"
            unstated["head" if signal != "flow" else "flow" if is_rate else "volume"].append(series)
    for dimension, own in unstated.items():
        noun, flag = _UNIT_FLAGS[dimension]
        usual = sorted(series.sketch.median for series in own)
        levels = " to ".join(dict.fromkeys(f"{each:,.4g}" for each in (usual[0], usual[-1])))
        yield Remark(
            "question",
            f"the files state no unit for {_count(len(own), noun)}, such as {own[0].label}, with "
            f"typical readings of {levels}. Add {flag} with one of {unit_names(dimension)}",
        )


def summary(found: Discovery) -> str:
    whole = [each for each in found.proposals if each.valve.is_whole]
    doubtful = sum(bool(each.valve.doubts) for each in whole)
    sure = sum(each.is_sure for each in whole)
    counts = {
        "new": sure,
        "ready before": len(found.settled),
        "waiting for a unit": len(whole) - sure - doubtful,
        "in doubt": doubtful,
        "lacking a signal": len(found.proposals) - len(whole),
    }
    said = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count) or "none"
    return f"Looked at {_count(len(found.scans), 'file')}. Valves: {said}."
