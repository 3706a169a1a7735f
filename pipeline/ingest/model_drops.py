"""Reads an EPANET model as a drop: simulates it, and turns its valves into feeds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np

from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.drop_reader import NO_READINGS, ReadingsSink
from pipeline.ingest.streams import Links, links_key
from pipeline.readers.epanet import toolkit, valve_sites
from pipeline.readers.epanet.inp_file import ModelText, model_text
from pipeline.readers.epanet.toolkit import ModelLink, NoToolkitError, Simulation
from pipeline.readers.logs.channels import READING, Channel, Readings
from pipeline.storage.lake.archive import Drop
from pipeline.storage.lake.derived_files import digest
from pipeline.storage.lake.outcomes import Feed, ReadOutcome
from schemas.constants import MS_PER_HOUR
from schemas.errors import UnreadableError
from schemas.log_settings import Source
from schemas.signals import Signal

FIRST_DAY_MS = int(np.datetime64("2001-01-01", "ms").astype(np.int64))
"""A model has a clock but no calendar. Its steps begin on this day, which means nothing."""
_DAY_S = 86_400


@dataclass(frozen=True)
class ModelValve:
    """The simulated steps of one valve. Each reading holds until the next; the last ends them."""

    name: str
    links: Links
    pattern_hours: float
    """The time simulated before the model's patterns repeat; 0 for a steady state."""
    model_warnings: list[str]
    warnings: list[str]

    @property
    def key(self) -> str:
        """Returns a hash of the valve's readings and warnings."""
        links = [links_key(signal_links) for signal_links in self.links.values()]
        return digest(links, self.pattern_hours, self.model_warnings, self.warnings)


def model_name(path: str) -> str:
    """Returns the file's stem, which is the first part of the names of its valves."""
    return PurePosixPath(path).stem


def model_read_key(mapper: Mapper, path: str) -> str:
    """Returns a hash of the settings and the toolkit's version, which decide the simulation."""
    source = mapper.source_of(path)
    return digest(source.valves, source.duration_hours, source.encoding, toolkit.toolkit_version())


def model_has_same_feeds(outcome: ReadOutcome, path: str, _: Mapper) -> bool:
    """Returns whether the model's valves would have the same names if its file were at `path`."""
    return all(feed.site.startswith(f"{model_name(path)}/") for feed in outcome.feeds)


def read_model_file(
    file: IO[bytes], drop: Drop, mapper: Mapper, _: str | None, keep: ReadingsSink, __: Path | None
) -> ReadOutcome:
    """Simulates an open file, and passes its readings to `keep`."""
    text = file.read(drop.size_bytes)
    outcome, readings = read_model(text, drop.path, mapper.source_of(drop.path))
    keep(readings)
    return outcome


def read_model(data: bytes, path: str, source: Source) -> tuple[ReadOutcome, Readings]:
    """Returns a model's outcome and readings, as `read_drop` does. Call it only in a worker."""
    outcome = ReadOutcome()

    def choose(links: Sequence[ModelLink]) -> list[ModelLink]:
        valves, outcome.row_warnings = valve_sites.chosen(links, source.valves)
        return valves

    try:
        text = model_text(data, source.encoding)
        duration_s = round(source.duration_hours * 3600) if source.duration_hours else None
        simulation = toolkit.simulate(text, choose, duration_s)
        readings = _add_feeds(outcome, model_name(path), simulation)
    except UnreadableError as error:
        is_retried = isinstance(error, NoToolkitError)
        return ReadOutcome(refusal=str(error), is_lost=is_retried), NO_READINGS
    except (OSError, MemoryError):
        raise
    except Exception as error:  # must not stop the run
        refusal = f"it could not be simulated ({type(error).__name__}: {error}). Export it again"
        return ReadOutcome(refusal=refusal), NO_READINGS
    outcome.model_warnings = [*_model_warnings(text, simulation), *simulation.warnings]
    outcome.row_warnings += outcome.model_warnings
    return outcome, readings


def _model_warnings(text: ModelText, simulation: Simulation) -> Iterator[str]:
    days, rest = divmod(simulation.duration_s, _DAY_S)
    advice = "under [[sources]], set duration_hours"
    if not simulation.duration_s:
        yield (
            "the model's duration is 0, so one steady state stands for the whole year, which "
            f"flatters any machine ({advice} = 24 or more)"
        )
    elif not simulation.pattern_s:
        yield "no pattern of the model varies, and a steady demand flatters any machine"
    if rest and days < 7:
        yield (
            f"{simulation.duration_s / 3600:g} hours are no whole number of days, so some hours of "
            f"the day count more than others ({advice} = {24 * (days + 1)})"
        )
    if not text.has_units:
        yield "the model names no Units, so EPANET takes gallons a minute and feet"
    if not text.has_end:
        yield "the model's file has no [END], and may be cut short"


def _add_feeds(outcome: ReadOutcome, model: str, simulation: Simulation) -> Readings:
    """Adds the feeds to the outcome, and returns their readings. A steady state lasts a day."""
    end_s = simulation.duration_s or _DAY_S
    edges_s = np.append(simulation.times_s[simulation.times_s < end_s], end_s)
    times = FIRST_DAY_MS + (simulation.clock_start_s + edges_s) * 1000
    outcome.span_ms = int(times[0]), int(times[-1])
    outcome.rows_read = len(times) - 1
    outcome.pattern_hours = min(max(simulation.pattern_s, _DAY_S), simulation.duration_s) / 3600
    readings = np.zeros((3 * len(simulation.records), len(times)), READING)
    readings["time_ms"] = times
    for record in simulation.records:
        link = record.link
        duty = valve_sites.duty(record, np.diff(times) / MS_PER_HOUR)
        site = f"{model}/{link.id}"
        tag = f"{link.kind} from {' to '.join(record.nodes)}"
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
