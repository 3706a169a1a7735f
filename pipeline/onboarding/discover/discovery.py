"""Finds the settings that a workspace's drops still need."""

from collections.abc import Iterable
from dataclasses import dataclass

from pipeline.config.settings_loader import Configuration
from pipeline.ingest.intake import Progress
from pipeline.onboarding.discover import proposals
from pipeline.onboarding.discover.file_scan import Scan, Units
from pipeline.onboarding.discover.folder_scan import scan_drops
from pipeline.onboarding.discover.placements import (
    Placement,
    SensorIndex,
    SiteSensors,
    placement,
    with_placement,
)
from pipeline.onboarding.discover.proposals import ChannelMap, Proposal, Proposer, TomlTable
from pipeline.onboarding.discover.sensors import SensorSeries, find_series
from pipeline.onboarding.discover.unnamed_columns import UnnamedColumns, unnamed_columns
from pipeline.onboarding.discover.valve_groups import find_valves
from pipeline.onboarding.discover.valve_roles import FoundValve
from schemas.settings import Settings


@dataclass(frozen=True)
class Discovery:
    """The files and valves that were found in the drops, and the settings proposed for them."""

    settings: Settings
    scans: list[Scan]
    sources: list[TomlTable]
    proposals: list[Proposal]
    """One for each new valve, whether it is sure, in doubt, or lacks a signal."""
    ready: dict[str, FoundValve | None]
    """The sites that need no more settings, each with the valve that was found in its readings."""
    left_over: list[SensorSeries]
    channel_map: ChannelMap
    """What the channels feed once the sure proposals are in the settings."""
    placements: list[Placement]
    """What the tables of sensors add to each site; empty if there are no such tables."""
    unnamed: list[UnnamedColumns]
    """The files in which no name says which column is the flow."""

    @property
    def whole(self) -> list[Proposal]:
        """Returns the proposals whose valves lack no signal."""
        return [proposal for proposal in self.proposals if proposal.valve.is_whole]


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
    before = proposals.map_channels(scans, settings)
    proposer = Proposer(settings, series, before, units)
    ready: dict[str, FoundValve | None] = dict.fromkeys(sorted(proposer.ready_sites()))
    proposed = []
    # Whole valves have the first pick of names.
    for valve in sorted(find_valves(series, units), key=lambda v: (not v.is_whole, bool(v.doubts))):
        sites = proposer.sites_of(valve) & ready.keys()
        if not sites:
            proposed.append(proposer.propose(valve))
        elif valve.is_whole:
            ready |= dict.fromkeys(sites, valve)
    after = proposals.dry_run(proposed, scans, settings, before, ready)
    placed = {s for proposal in proposed for s in proposal.valve.signals.values()}
    left_over = [s for s in series if s not in placed and not any(map(after.fed_by, s.pieces))]
    sources = proposals.source_entries(scans)
    placements = _place(scans, proposed, proposer, ready)
    unnamed = unnamed_columns(series, proposed, proposer, ready)
    return Discovery(
        settings, scans, sources, proposed, ready, left_over, after, placements, unnamed
    )


def _place(
    scans: list[Scan], proposed: list[Proposal], proposer: Proposer, ready: Iterable[str]
) -> list[Placement]:
    """Returns what the tables of sensors give each site, and adds it to the new sites' entries."""
    if not any(scan.sensors for scan in scans):
        return []
    sites: dict[str, SiteSensors] = {
        name: {signal: min(fed, key=lambda s: s.name) for signal, fed in proposer.fed[name].items()}
        for name in ready
    }
    sites |= {proposal.name: proposal.valve.signals for proposal in proposed}
    index = SensorIndex(scans, sites)
    placements = {
        name: placement(name, sensors, proposer.settings.site(name), index, proposer.units)
        for name, sensors in sites.items()
    }
    for proposal in proposed:
        if not proposal.extends:
            proposal.entry = with_placement(proposal.entry, placements[proposal.name].entry)
    return list(placements.values())
