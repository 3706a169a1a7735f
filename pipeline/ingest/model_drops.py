"""An EPANET model as a drop: its valves as feeds, and which of its versions counts."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import PurePosixPath

import numpy as np

from pipeline.ingest.drop_reader import NO_READINGS
from pipeline.ingest.streams import Link, Links, links_key
from pipeline.readers.epanet import valve_sites
from pipeline.readers.epanet.inp_file import ModelText, is_model, model_text
from pipeline.readers.epanet.toolkit import ModelLink, NoToolkitError, Simulation, simulate
from pipeline.readers.logs.channels import READING, Channel, Readings
from pipeline.storage.lake.archive import Drop
from pipeline.storage.lake.derived_files import digest
from pipeline.storage.lake.outcomes import Feed, ReadOutcome
from schemas.constants import MS_PER_HOUR
from schemas.errors import UnreadableError, listing
from schemas.log_settings import Source
from schemas.signals import Signal
from schemas.units import name_key

FIRST_DAY_MS = int(np.datetime64("2001-01-01", "ms").astype(np.int64))
"""A model has a clock but no calendar. Its steps begin on this day, which means nothing."""
_DAY_S = 86_400


@dataclass(frozen=True)
class ModelValve:
    """Where one valve's steps are. Each reading holds until the next, and the last ends them."""

    name: str
    links: Links
    pattern_hours: float
    """As in `ReadOutcome`."""
    model_warnings: list[str]
    warnings: list[str]

    @property
    def key(self) -> str:
        """Of all that it says."""
        links = [links_key(own) for own in self.links.values()]
        return digest(links, self.pattern_hours, self.model_warnings, self.warnings)


def model_name(path: str) -> str:
    """The first part of its valves' names."""
    return PurePosixPath(path).stem


def read_model(data: bytes, path: str, source: Source) -> tuple[ReadOutcome, Readings]:
    """As `read_drop`, but only for a worker process, and without the outcome's keys."""
    outcome = ReadOutcome("", "")

    def choose(links: Sequence[ModelLink]) -> list[ModelLink]:
        found, outcome.row_warnings = valve_sites.chosen(links, source.valves)
        return found

    try:
        text = model_text(data, source.encoding)
        duration_s = round(source.duration_hours * 3600) if source.duration_hours else None
        simulation = simulate(text, choose, duration_s)
        readings = _feed(outcome, model_name(path), simulation)
    except UnreadableError as error:
        is_retried = isinstance(error, NoToolkitError)
        return ReadOutcome("", "", refusal=str(error), is_lost=is_retried), NO_READINGS
    except (OSError, MemoryError):
        raise
    except Exception as error:  # must not stop the night
        refusal = f"it could not be simulated ({type(error).__name__}: {error}). Export it again"
        return ReadOutcome("", "", refusal=refusal), NO_READINGS
    outcome.model_warnings = [*_doubts(text, simulation), *simulation.warnings]
    outcome.row_warnings += outcome.model_warnings
    return outcome, readings


def _doubts(text: ModelText, simulation: Simulation) -> Iterator[str]:
    days, rest = divmod(simulation.duration_s, _DAY_S)
    cure = "under [[sources]], set duration_hours"
    if not simulation.duration_s:
        yield (
            "the model's duration is 0, so one steady state stands for the whole year, which "
            f"flatters any machine ({cure} = 24 or more)"
        )
    elif not simulation.pattern_s:
        yield "no pattern of the model varies, and a steady demand flatters any machine"
    if rest and days < 7:
        yield (
            f"{simulation.duration_s / 3600:g} hours are no whole number of days, so some hours of "
            f"the day count more than others ({cure} = {24 * (days + 1)})"
        )
    if not text.has_units:
        yield "the model names no Units, so EPANET takes gallons a minute and feet"
    if not text.has_end:
        yield "the model's file has no [END], and may be cut short"


def _feed(outcome: ReadOutcome, model: str, simulation: Simulation) -> Readings:
    """Gives the outcome its feeds, and returns their readings. A steady state lasts for a day."""
    end_s = simulation.duration_s or _DAY_S
    edges_s = np.append(simulation.times_s[simulation.times_s < end_s], end_s)
    times = FIRST_DAY_MS + (simulation.clock_start_s + edges_s) * 1000
    outcome.span_ms, outcome.rows_read = (int(times[0]), int(times[-1])), len(times) - 1
    outcome.pattern_hours = min(max(simulation.pattern_s, _DAY_S), simulation.duration_s) / 3600
    readings = np.zeros((3 * len(simulation.records), len(times)), READING)
    readings["time_ms"] = times
    for record in simulation.records:
        link, duty = record.link, valve_sites.duty(record, np.diff(times) / MS_PER_HOUR)
        site, tag = f"{model}/{link.id}", f"{link.kind} from {' to '.join(record.nodes)}"
        outcome.site_warnings += [(site, warning) for warning in duty.warnings]
        signals: tuple[tuple[Signal, str, np.ndarray], ...] = (
            ("flow", "L/s", duty.flow_l_s),
            ("upstream", "m", duty.upstream_head_m),
            ("downstream", "m", duty.downstream_head_m),
        )
        for signal, unit, values in signals:
            number = len(outcome.feeds)
            readings["value"][number, :-1] = values
            channel = Channel(0, "", link.id, tag, simulation.flow_unit, signal, number)
            place = number * len(times), len(times), digest(readings[number])
            outcome.feeds.append(
                Feed(site, signal, channel, unit, "start", "on_change", True, "", *place)
            )
    return readings.ravel()


def _current(drops: Sequence[Drop], outcomes: Mapping[int, ReadOutcome]) -> dict[str, Drop]:
    """The latest version of each model that is not refused."""
    read = (d for d in drops if is_model(d.path) and not outcomes[d.id].refusal)
    return {name_key(model_name(drop.path)): drop for drop in read}


def replaced(drops: Sequence[Drop], outcomes: Mapping[int, ReadOutcome]) -> dict[int, Drop]:
    """The versions of models that no longer count, each with the one that does."""
    current = _current(drops, outcomes)
    return {
        drop.id: latest
        for drop in drops
        if is_model(drop.path)
        and (latest := current.get(name_key(model_name(drop.path))))
        and latest.id > drop.id
    }


def model_valves(
    drops: Sequence[Drop], outcomes: Mapping[int, ReadOutcome]
) -> dict[str, ModelValve]:
    """By name, the valves of the versions that count."""
    last = {name_key(model_name(drop.path)): drop for drop in drops if is_model(drop.path)}
    found: dict[str, ModelValve] = {}
    for name, drop in _current(drops, outcomes).items():
        outcome = outcomes[drop.id]
        stale = ["a later version of the model is refused, so this is the one before"]
        shared = outcome.model_warnings + stale * (last[name] != drop)
        for feed in outcome.feeds:
            if feed.site not in found:
                own = [text for site, text in outcome.site_warnings if site == feed.site]
                found[feed.site] = ModelValve(feed.site, {}, outcome.pattern_hours, shared, own)
            found[feed.site].links[feed.signal] = [Link(drop, feed, None)]
    return found


def rivalries(
    drops: Sequence[Drop], outcomes: Mapping[int, ReadOutcome], present: Collection[int]
) -> Iterator[str]:
    """Warnings where two files may be taken for one model, or one model for two, by mistake.

    `present` are the drops whose files are still there.
    """
    older = replaced(drops, outcomes)
    for drop in drops:
        if drop.id in older and drop.id in present and not drop.moved_to:
            yield (
                f"{drop.location}: the later {older[drop.id].location} has its name, and replaces "
                "it. If they are different models, rename one"
            )
    held = {
        drop.location: {(f.channel.site, f.channel.tag) for f in outcomes[drop.id].feeds}
        for drop in _current(drops, outcomes).values()
    }
    for first, second in combinations(held, 2):
        if both := sorted(str(valve) for valve, _ in held[first] & held[second]):
            yield (
                f"{first} and {second} both have {listing(both, 3)} between the same nodes, and "
                "each counts. If they are versions of one model, withdraw one with `patrank forget`"
            )
