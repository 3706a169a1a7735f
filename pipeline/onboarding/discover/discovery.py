"""From a workspace's drops to the settings that they lack."""

from dataclasses import dataclass

from pipeline.config.settings_loader import Configuration
from pipeline.onboarding.discover.file_scan import Scan, Units
from pipeline.onboarding.discover.folder_scan import Progress, scan_drops
from pipeline.onboarding.discover.proposals import (
    Entry,
    Feeding,
    Proposal,
    Proposer,
    feeding,
    rehearse,
    source_entries,
)
from pipeline.onboarding.discover.sensors import SensorSeries, find_series
from pipeline.onboarding.discover.valve_groups import find_valves
from pipeline.onboarding.discover.valve_roles import FoundValve
from schemas.settings import Settings


@dataclass(frozen=True)
class Discovery:
    settings: Settings
    scans: list[Scan]
    sources: list[Entry]
    proposals: list[Proposal]
    """Sure, in doubt, or lacking a signal."""
    settled: dict[str, FoundValve | None]
    """The sites that need no more settings, each with the valve that was found in its readings."""
    left_over: list[SensorSeries]
    feeding: Feeding
    """Once the sure proposals are in the settings."""


def discover(
    configuration: Configuration,
    units: Units,
    date_order: str | None = None,
    progress: Progress = lambda *_: None,
) -> Discovery:
    """Reads every drop, and changes nothing. `date_order` is for the files that leave it open."""
    settings = configuration.settings
    scans = scan_drops(configuration, units, date_order, progress)
    series = find_series(scans)
    valves, before = find_valves(series, units), feeding(scans, settings)
    proposer = Proposer(settings, series, before, units)
    settled: dict[str, FoundValve | None] = dict.fromkeys(sorted(proposer.settled()))
    proposals = []
    # Whole valves have the first pick of names.
    for valve in sorted(valves, key=lambda valve: (not valve.is_whole, bool(valve.doubts))):
        if homes := proposer.sites_of(valve) & settled.keys():
            settled |= dict.fromkeys(homes, valve) if valve.is_whole else {}
        else:
            proposals.append(proposer.propose(valve))
    after = rehearse(proposals, scans, settings, before, settled)
    placed = {each for proposal in proposals for each in proposal.valve.signals.values()}
    left_over = [
        each for each in series if each not in placed and not any(map(after.of, each.pieces))
    ]
    sources = source_entries(scans)
    return Discovery(settings, scans, sources, proposals, settled, left_over, after)
