"""Runs the EPANET toolkit on one model, and records its valves at every hydraulic step.

The toolkit is C, and makes its scratch files in the working directory. So `simulate` changes that
directory, and belongs in a worker process.
"""

import importlib
import re
import tempfile
import warnings
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.readers.epanet import toolkit_errors
from pipeline.readers.epanet.inp_file import ModelText
from schemas.errors import UnreadableError
from schemas.units import UNITS, parse_unit

_INPUT, _REPORT = "model.inp", "model.rpt"
_KINDS = ("pipe", "pipe", "pump", "PRV", "PSV", "PBV", "FCV", "TCV", "GPV", "PCV")
_FLOW_UNITS = (
    *("ft3/s", "US gal/min", "US MGD", "UK MGD", "acre-ft/d"),
    *("L/s", "L/min", "ML/d", "m3/h", "m3/d", "m3/s"),
)
"""The toolkit's codes index both tuples. With the first five units, heads are in feet."""
_US_UNITS = 5
_CLOSED, _OPEN, _ACTIVE = 2, 3, 4
"""The codes of a link's state. Lower codes also mean closed, and higher codes mean open."""


class NoToolkitError(UnreadableError):
    """The optional package is not installed."""


@dataclass(frozen=True)
class ModelLink:
    """A pipe, pump or valve."""

    index: int
    id: str
    kind: str


LinkChooser = Callable[[Sequence[ModelLink]], Sequence[ModelLink]]


@dataclass(frozen=True)
class ValveRecord:
    """A valve's values in each solved state. Each list holds its first and its second node."""

    link: ModelLink
    nodes: list[str]
    elevations_m: list[float]
    at_junction: list[bool]
    flow_l_s: np.ndarray
    heads_m: list[np.ndarray]
    is_closed: np.ndarray
    throttles: np.ndarray


@dataclass(frozen=True)
class Simulation:
    """The result of simulating one model."""

    times_s: np.ndarray
    """The time of each solved state, from the start. A state holds until the next."""
    duration_s: int
    clock_start_s: int
    """The time of day at the start."""
    pattern_s: int
    """The length of the longest pattern that varies; 0 if none does."""
    flow_unit: str
    records: list[ValveRecord]
    warnings: list[str]


def toolkit_version() -> str | None:
    """Returns the version of the toolkit's package, or None if it is not installed."""
    try:
        return metadata.version("owa-epanet")
    except metadata.PackageNotFoundError:
        return None


def _toolkit() -> Any:
    importlib.invalidate_caches()  # it may have been installed since this process started
    try:
        return importlib.import_module("epanet.toolkit")
    except (ImportError, OSError) as error:
        raise NoToolkitError(
            f"it is an EPANET model, and the EPANET toolkit cannot be loaded ({error}). Install "
            "patrank's `epanet` extra, with `pip install owa-epanet`, and run again"
        ) from None


@contextmanager
def _project(en: Any) -> Iterator[Any]:
    """Opens the model. The toolkit's report is complete once the block is left."""
    project = en.createproject()
    try:
        with warnings.catch_warnings(action="ignore"):  # they say only "WARNING"
            en.open(project, _INPUT, _REPORT, "")
            en.setstatusreport(project, en.NO_REPORT)
            en.setreport(project, "MESSAGES YES")
            yield project
    finally:
        with suppress(Exception):
            en.close(project)
        en.deleteproject(project)


def simulate(text: ModelText, choose: LinkChooser, duration_s: int | None = None) -> Simulation:
    """Simulates the model for `duration_s` or its own duration, and records the chosen links.

    Raises UnreadableError, with EPANET's reason, unless every state to the end is solved.
    """
    en = _toolkit()
    failure = None
    with tempfile.TemporaryDirectory(prefix="patrank-") as folder, chdir(folder):
        Path(_INPUT).write_bytes(text.data)
        try:
            with _project(en) as project:
                simulation = _solve(en, project, text, choose, duration_s)
        except Exception as error:
            if type(error) is not Exception:  # the toolkit raises no other
                raise
            failure = str(error)
        report = text.decoded(Path(_REPORT).read_bytes()) if Path(_REPORT).exists() else ""
    if failure:
        raise UnreadableError(toolkit_errors.failure_message(failure, report, text.lines))
    reached_s = int(simulation.times_s[-1])
    if refusal := toolkit_errors.why_unsolved(report, reached_s, simulation.duration_s):
        raise UnreadableError(refusal)
    simulation.warnings.extend(toolkit_errors.first_warnings(report))
    return simulation


def _solve(
    en: Any, project: Any, text: ModelText, choose: LinkChooser, duration_s: int | None
) -> Simulation:
    def named(raw: str) -> str:
        name = text.decoded(raw.encode(errors="surrogateescape"))
        return re.sub(r"[\x00-\x1f\x7f]", "\ufffd", name)

    if duration_s is not None:
        en.settimeparam(project, en.DURATION, duration_s)
    all_links = [
        ModelLink(i, named(en.getlinkid(project, i)), _KINDS[en.getlinktype(project, i)])
        for i in range(1, en.getcount(project, en.LINKCOUNT) + 1)
    ]
    links = choose(all_links)
    ends = [en.getlinknodes(project, link.index) for link in links]
    times, states = _states(en, project, links, ends)
    code = en.getflowunits(project)
    flow_unit = parse_unit(_FLOW_UNITS[code])
    assert flow_unit is not None
    metres = UNITS["ft" if code < _US_UNITS else "m"].factor
    records = []
    for link, nodes, link_states in zip(links, ends, states, strict=True):
        flow, first_head, second_head, state, setting = link_states
        record = ValveRecord(
            link,
            nodes=[named(en.getnodeid(project, node)) for node in nodes],
            elevations_m=[en.getnodevalue(project, node, en.ELEVATION) * metres for node in nodes],
            at_junction=[en.getnodetype(project, node) == en.JUNCTION for node in nodes],
            flow_l_s=flow * flow_unit.factor,
            heads_m=[first_head * metres, second_head * metres],
            is_closed=state <= _CLOSED,
            throttles=_throttles(link.kind, state, setting),
        )
        records.append(record)
    duration, start = (en.gettimeparam(project, name) for name in (en.DURATION, en.STARTTIME))
    return Simulation(times, duration, start, _pattern_s(en, project), flow_unit.name, records, [])


def _throttles(kind: str, state: np.ndarray, setting: np.ndarray) -> np.ndarray:
    """Returns whether a valve throttles in each solved state.

    A TCV, PBV or PCV that a tank or a rule reopens has the state "open", with its setting still in
    force. One that is told to open fully has lost its setting, which then reads as 0.
    """
    if kind == "GPV":  # it follows its curve while it is "open"
        return np.asarray(state == _OPEN)
    throttles = state == _ACTIVE
    if kind in ("TCV", "PBV", "PCV"):
        throttles |= (state == _OPEN) & (setting > 0)
    if kind == "PCV":  # its setting is its opening, in percent
        throttles &= setting < 100
    return np.asarray(throttles)


def _states(
    en: Any, project: Any, links: Sequence[ModelLink], ends: Sequence[Sequence[int]]
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the times in s, and flow, both heads, state and setting as [link, quantity, time].

    Nothing is saved, so the toolkit opens none of the files that a model may name.
    """
    times, values = array("q"), array("d")
    en.openH(project)
    try:
        en.initH(project, en.NOSAVE)
        while not times or en.nextH(project) > 0:
            times.append(en.runH(project))
            for link, nodes in zip(links, ends, strict=True):
                values.append(en.getlinkvalue(project, link.index, en.FLOW))
                values.extend(en.getnodevalue(project, node, en.HEAD) for node in nodes)
                values.append(en.getlinkvalue(project, link.index, en.PUMP_STATE))
                values.append(en.getlinkvalue(project, link.index, en.SETTING))
    finally:
        en.closeH(project)
    return np.array(times), np.array(values).reshape(len(times), len(links), 5).transpose(1, 2, 0)


def _pattern_s(en: Any, project: Any) -> int:
    longest = 0
    for pattern in range(1, en.getcount(project, en.PATCOUNT) + 1):
        length = en.getpatternlen(project, pattern)
        if len({en.getpatternvalue(project, pattern, n + 1) for n in range(length)}) > 1:
            longest = max(longest, length)
    return int(longest * en.gettimeparam(project, en.PATTERNSTEP))
