"""The settings for the valves that were found, except those that the workspace already has."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.drop_kinds import kind_of
from pipeline.ingest.matching_sites import is_complete
from pipeline.ingest.path_names import matches
from pipeline.onboarding.discover.file_scan import Piece, Scan, Units
from pipeline.onboarding.discover.hourly_means import clash
from pipeline.onboarding.discover.path_patterns import (
    PathPattern,
    covering,
    globs_for,
    pattern_of,
    place_name,
)
from pipeline.onboarding.discover.sensors import SensorSeries, grouped
from pipeline.onboarding.discover.site_names import site_name
from pipeline.onboarding.discover.valve_roles import FoundValve, meter_kind
from pipeline.readers.logs.channels import Channel
from pipeline.readers.tables.headings import tag_key
from schemas.errors import UnreadableError
from schemas.log_settings import dimension_of
from schemas.settings import Settings, Site
from schemas.signals import GAUGES, SIGNALS, Signal

TomlTable = dict[str, Any]
TO_FILL_IN = "..."
"""The placeholder for a value that the user must fill in."""
_MOST_GLOBS = 4


@dataclass
class Proposal:
    """The name and the settings that discovery proposes for one valve."""

    name: str
    valve: FoundValve
    entry: TomlTable
    """Its table under `[sites]`."""
    extends: bool = False
    """Whether the settings have this site, and it only adds sensors."""

    @property
    def open_units(self) -> list[Signal]:
        """Returns the signals whose unit neither the files nor the user have given."""
        return [s for s in SIGNALS if self.entry.get(s, {}).get("unit") == TO_FILL_IN]

    @property
    def is_sure(self) -> bool:
        """Returns whether the valve is whole, is in no doubt and has all its units."""
        return self.valve.is_whole and not self.valve.doubts and not self.open_units


@dataclass
class ChannelMap:
    """The sites and signals that each file's channels feed, and the files that are refused."""

    sites: dict[tuple[str, Channel], set[tuple[str, Signal]]] = field(default_factory=dict)
    refusals: dict[str, str] = field(default_factory=dict)

    def fed_by(self, piece: Piece) -> set[tuple[str, Signal]]:
        """Returns each site and signal that a piece feeds."""
        return self.sites.get((piece.path, piece.channel), set())


def map_channels(scans: Sequence[Scan], settings: Settings) -> ChannelMap:
    """Maps the scanned channels to sites, just as a run with these settings would."""
    mapper = Mapper(settings)
    channel_map = ChannelMap()
    for scan in (scan for scan in scans if scan.channels and not scan.problem):
        try:
            for claim in mapper.claims(scan.path, scan.channels, scan.span_ms):
                fed = channel_map.sites.setdefault((scan.path, claim.channel), set())
                fed.add((claim.site, claim.signal))
        except UnreadableError as error:
            channel_map.refusals[scan.path] = str(error)
    return channel_map


def source_entries(scans: Sequence[Scan]) -> list[TomlTable]:
    """Returns a `[[sources]]` table for each set of files that need the same keys."""
    logs = [scan for scan in scans if scan.keys and scan.kind == "log"]
    entries = []
    for group in grouped(logs, lambda scan: tuple(scan.keys.items())):
        patterns = {scan.path: pattern_of(scan.path, scan.span_ms) for scan in group}
        others = [s.path for s in scans if s.path not in patterns and kind_of(s.path).is_mapped]
        globs = covering(((path, _near_globs(p)) for path, p in patterns.items()), others)
        if len(globs) > _MOST_GLOBS:
            wider = ((path, _wide_globs(p) + _near_globs(p)) for path, p in patterns.items())
            globs = covering(wider, others)
        entries.append({"files": globs, **group[0].keys})
    return entries


def _near_globs(pattern: PathPattern, is_batch: bool = True) -> list[str]:
    batch = globs_for(pattern.batch + pattern.extension) if is_batch else []
    return batch + globs_for(pattern.name + pattern.extension)


def _wide_globs(pattern: PathPattern) -> list[str]:
    """Returns globs for all files of this type in the same folder, or with a word in common."""
    folders = dict.fromkeys([pattern.folder.partition("/")[0], pattern.folder])
    ending = globs_for(pattern.extension)[0].lstrip("*")
    words = pattern.name.rpartition("/")[2].replace("-", "_").replace(" ", "_").split("_")
    starts = [f"{globs_for(folder)[0]}/" if folder else "" for folder in folders]
    starts += [f"*{word}" for word in words if word.isalpha()]
    return [f"{start}*{ending}" for start in starts]


class Proposer:
    """The maker of proposals, which gives each a name that no other site has."""

    def __init__(
        self,
        settings: Settings,
        all_series: Sequence[SensorSeries],
        before: ChannelMap,
        units: Units,
    ):
        self.settings, self.before, self.units = settings, before, units
        self.by_tag: dict[str, list[SensorSeries]] = defaultdict(list)
        self.fed: dict[str, dict[Signal, set[SensorSeries]]] = defaultdict(lambda: defaultdict(set))
        for series in all_series:
            self.by_tag[tag_key(series.tag)].append(series)
            for site, signal in self._feeds(series):
                self.fed[site][signal].add(series)
        self.names = {tag_key(name) for name in (*settings.sites, *self.fed)}
        self.spelling = {tag_key(name): name for name in settings.sites}
        self.fed_paths = {path for path, _ in before.sites}
        self.extended: set[str] = set()

    def _feeds(self, series: SensorSeries) -> set[tuple[str, Signal]]:
        return {fed for piece in series.pieces for fed in self.before.fed_by(piece)}

    def _signals(self, name: str) -> set[Signal]:
        site = self.settings.site(name)
        return {*self.fed.get(name, ()), *(s for s in SIGNALS if site.sensor(s).value is not None)}

    def ready_sites(self) -> set[str]:
        """Returns the sites that lack nothing, except a folder's site that mixes two flows."""
        ready = set()
        for name, signals in self.fed.items():
            flows = [flow.hourly for flow in signals.get("flow", ()) if meter_kind(flow) == "rate"]
            is_mixed = name not in self.settings.sites and clash(flows)
            if is_complete(self._signals(name)) and not is_mixed:
                ready.add(name)
        return ready

    def sites_of(self, valve: FoundValve) -> set[str]:
        """Returns the sites that the valve's series already feed."""
        return {site for series in valve.signals.values() for site, _ in self._feeds(series)}

    def propose(self, valve: FoundValve) -> Proposal:
        """Returns a proposal that completes a site in the settings, or else adds a new one."""
        name = site_name(valve)
        fed_sites = self.sites_of(valve)
        same_name = self.spelling.get(tag_key(name))
        existing = min(fed_sites & self.settings.sites.keys(), default=same_name)
        entry: TomlTable
        if existing and existing not in self.extended:
            site = self.settings.site(existing)
            fed = self.fed.get(existing, {})
            lacking = [s for s, series in valve.signals.items() if series not in fed.get(s, ())]
            if _has_room(site, lacking) and fed.keys().isdisjoint(lacking):
                self.extended.add(existing)
                has_files = site.files is not None
                entry = {s: self._sensor(s, valve.signals[s], existing, has_files) for s in lacking}
                return Proposal(existing, valve, entry, extends=True)
        members = set(valve.signals.values())
        is_named_by_files = name in fed_sites and name not in self.settings.sites
        if not (is_named_by_files and all(fed <= members for fed in self.fed[name].values())):
            name = self._unused(name)
        self.names.add(tag_key(name))
        entry = {s: self._sensor(s, series, name, False) for s, series in valve.signals.items()}
        globs = [sensor.get("files") for sensor in entry.values()]
        are_same = all(files == globs[0] for files in globs)
        # A site's `files` give it those files whatever their headers say, so they must fit exactly.
        if globs[0] and are_same and self._are_exclusive(globs[0], members):
            entry = {"files": globs[0]} | {
                signal: {key: value for key, value in sensor.items() if key != "files"}
                for signal, sensor in entry.items()
            }
        return Proposal(name, valve, entry)

    def name_for(self, series: SensorSeries) -> str:
        """Returns an unused name for a site of which only the file or the site column is known."""
        name = self._unused(series.site or place_name(series.pieces[0].pattern.batch) or "valve")
        self.names.add(tag_key(name))
        return name

    def _are_exclusive(self, globs: list[str], members: Collection[SensorSeries]) -> bool:
        """Returns whether a site can have these `files` and take no other site's file."""
        others = self.fed_paths - {piece.path for series in members for piece in series.pieces}
        return globs != ["*"] and not any(matches(path, tuple(globs)) for path in others)

    def _unused(self, name: str) -> str:
        numbered = (f"{name}_{number}" for number in range(2, len(self.names) + 3))
        return next(option for option in (name, *numbered) if tag_key(option) not in self.names)

    def _sensor(
        self, signal: Signal, series: SensorSeries, site: str, needs_files: bool
    ) -> TomlTable:
        sensor: TomlTable = {"tag": series.tag}
        dimension = dimension_of(signal, meter_kind(series))
        if not all(piece.channel.unit for piece in series.pieces):
            given = [unit.name for unit in self.units if unit and unit.dimension == dimension]
            sensor["unit"] = given[0] if given else TO_FILL_IN
        if dimension == "volume":
            sensor["kind"] = meter_kind(series)
        if series.site and tag_key(series.site) != tag_key(site):
            sensor["site"] = series.site
        is_column = series.site is None and series.pieces[0].header is None
        has_names = is_column and len({piece.pattern.name for piece in series.pieces}) > 1
        if needs_files or not series.has_unique_tag or has_names:
            sensor["files"] = self.globs(series)
        return sensor

    def globs(self, series: SensorSeries) -> list[str]:
        """Returns globs for a series' files that leave out other sensors with its tag."""
        others = {
            piece.location
            for other in self.by_tag[tag_key(series.tag)]
            if other is not series and other.site == series.site
            for piece in other.pieces
        }
        is_batch = len({piece.pattern.name for piece in series.pieces}) > 1
        wanted = ((piece.location, _near_globs(piece.pattern, is_batch)) for piece in series.pieces)
        globs = covering(wanted, others)
        return ["*"] if series.has_unique_tag and len(globs) > _MOST_GLOBS else globs


def _has_room(site: Site, signals: Collection[Signal]) -> bool:
    """Returns whether these sensors can be added to a site without a key being given twice."""
    given = {signal for signal in SIGNALS if getattr(site, signal)}
    both = given | set(signals)
    return given.isdisjoint(signals) and not ("head_drop" in both and both & set(GAUGES))


def _with_sites(settings: Settings, proposals: Sequence[Proposal]) -> Settings:
    sites = dict(settings.sites)
    for proposal in proposals:
        added = Site.model_validate(proposal.entry)
        update = {key: getattr(added, key) for key in proposal.entry}
        sites[proposal.name] = settings.site(proposal.name).model_copy(update=update)
    return settings.model_copy(update={"sites": sites})


def dry_run(
    proposals: Sequence[Proposal],
    scans: Sequence[Scan],
    settings: Settings,
    before: ChannelMap,
    ready: Collection[str],
) -> ChannelMap:
    """Returns the channel map of a run with the sure proposals.

    A proposal is put in doubt if it would get other readings than its own, or take a ready site's.
    """
    while True:
        sure = [proposal for proposal in proposals if proposal.is_sure]
        after = map_channels(scans, _with_sites(settings, sure)) if sure else before
        fed = defaultdict(set)
        for place, sites in after.sites.items():
            for site in sites:
                fed[site].add(place)
        read = {(piece.path, piece.channel) for scan in scans for piece in scan.pieces}
        losing_sites = {
            path: site
            for (path, channel), sites in before.sites.items()
            for site, signal in sites
            if site in ready and (path, channel) not in fed[site, signal]
        }
        for proposal in sure:
            if fault := _fault(proposal, fed, read, after, losing_sites):
                proposal.valve.doubts.append(fault)
        if all(proposal.is_sure for proposal in sure):
            return after


def _fault(
    proposal: Proposal,
    fed: Mapping[tuple[str, Signal], set[tuple[str, Channel]]],
    read: set[tuple[str, Channel]],
    after: ChannelMap,
    losing_sites: Mapping[str, str],
) -> str | None:
    for signal, series in proposal.valve.signals.items():
        wanted = {(piece.path, piece.channel) for piece in series.pieces}
        got = fed.get((proposal.name, signal), set()) & read
        if missed := sorted(path for path, _ in wanted - got):
            cause = after.refusals.get(missed[0], "other settings rule it out")
            return f"a run would not take {series.label} from {missed[0]}: {cause}"
        if strays := sorted(path for path, _ in got - wanted):
            return f"no glob keeps {strays[0]} out of its {signal}; rename or move that file"
        if lost := sorted(path for path, _ in wanted if path in losing_sites):
            site = losing_sites[lost[0]]
            return f"the site '{site}' would lose {lost[0]}; give that site `files`"
    return None
