"""The settings for the valves that were found, less what the workspace has already."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pipeline.ingest.channel_mapping import Mapper
from pipeline.ingest.matching_sites import is_complete
from pipeline.ingest.path_names import matches
from pipeline.onboarding.discover.file_scan import Piece, Scan, Units
from pipeline.onboarding.discover.path_patterns import covering, escaped, widenings
from pipeline.onboarding.discover.sensors import SensorSeries, origin_of
from pipeline.onboarding.discover.site_names import site_name
from pipeline.onboarding.discover.hourly_means import clash
from pipeline.onboarding.discover.valve_roles import FoundValve, given_unit, kind_of
from pipeline.readers.logs.channels import Channel
from pipeline.readers.tables.headings import tag_key
from schemas.errors import UnreadableError
from schemas.settings import Settings, Site
from schemas.signals import SIGNALS, Signal

Entry = dict[str, Any]
OPEN = "..."
"""Stands for what the user must fill in."""
_MOST_GLOBS = 4


@dataclass
class Proposal:
    name: str
    valve: FoundValve
    entry: Entry
    """Its table under `[sites]`."""
    extends: bool = False
    """Whether the settings have this site, and it only adds sensors."""

    @property
    def open_units(self) -> list[Signal]:
        return [s for s in SIGNALS if self.entry.get(s, {}).get("unit") == OPEN]

    @property
    def is_sure(self) -> bool:
        return self.valve.is_whole and not self.valve.doubts and not self.open_units


@dataclass
class Feeding:
    """What the files feed under some settings."""

    sites: dict[tuple[str, Channel], set[tuple[str, Signal]]] = field(default_factory=dict)
    refusals: dict[str, str] = field(default_factory=dict)

    def of(self, piece: Piece) -> set[tuple[str, Signal]]:
        return self.sites.get((piece.path, piece.channel), set())


def feeding(scans: Sequence[Scan], settings: Settings) -> Feeding:
    """By the run's own mapping."""
    mapper, found = Mapper(settings), Feeding()
    for scan in (scan for scan in scans if scan.channels and not scan.problem):
        try:
            for claim in mapper.claims(scan.path, scan.channels, scan.span_ms):
                fed = found.sites.setdefault((scan.path, claim.channel), set())
                fed.add((claim.site, claim.signal))
        except UnreadableError as error:
            found.refusals[scan.path] = str(error)
    return found


def source_entries(scans: Sequence[Scan]) -> list[Entry]:
    """One for each shape of file that needs keys."""
    alike = defaultdict(list)
    for scan in scans:
        if scan.keys and scan.kind == "log":
            alike[tuple(scan.keys.items())].append(scan)
    entries = []
    for keys, own in alike.items():
        paths = {scan.path for scan in own}
        others = [s.path for s in scans if s.path not in paths and s.kind != "model"]
        globs = covering(((s.path, _like(s)) for s in own), others)
        if len(globs) > _MOST_GLOBS:
            globs = covering(((s.path, _beside(s) + _like(s)) for s in own), others)
        entries.append({"files": globs, **dict(keys)})
    return entries


def _like(scan: Scan) -> list[str]:
    origin = origin_of(scan.path, scan.span_ms)
    return [*widenings(origin.batch + origin.extension), *widenings(origin.name + origin.extension)]


def _beside(scan: Scan) -> list[str]:
    """All the files of its type: in its top folder, in its own, or with its first or last word."""
    origin = origin_of(scan.path, scan.span_ms)
    folders = dict.fromkeys([origin.folder.partition("/")[0], origin.folder])
    ending = widenings(origin.extension)[0].lstrip("*")
    words = origin.name.rpartition("/")[2].replace("-", "_").replace(" ", "_").split("_")
    named = [escaped(word) for word in words if word.isalpha()]
    return [
        *(f"{widenings(folder)[0]}{'/' * bool(folder)}*{ending}" for folder in folders),
        *(f"*{word}*{ending}" for word in named),
    ]


class Proposer:
    """Turns valves into entries, under names that no other site has."""

    def __init__(
        self, settings: Settings, series: Sequence[SensorSeries], before: Feeding, units: Units
    ):
        self.settings, self.before, self.units = settings, before, units
        self.by_tag: dict[str, list[SensorSeries]] = defaultdict(list)
        self.fed: dict[str, dict[Signal, set[SensorSeries]]] = defaultdict(lambda: defaultdict(set))
        for each in series:
            self.by_tag[tag_key(each.tag)].append(each)
            for site, signal in self._feeds(each):
                self.fed[site][signal].add(each)
        self.names = {tag_key(name) for name in (*settings.sites, *self.fed)}
        self.spelling = {tag_key(name): name for name in settings.sites}
        self.fed_paths = {path for path, _ in before.sites}
        self.extended: set[str] = set()

    def _feeds(self, series: SensorSeries) -> set[tuple[str, Signal]]:
        return {fed for piece in series.pieces for fed in self.before.of(piece)}

    def _signals(self, name: str) -> set[Signal]:
        site = self.settings.site(name)
        return {*self.fed.get(name, ()), *(s for s in SIGNALS if site.sensor(s).value is not None)}

    def settled(self) -> set[str]:
        """The sites that lack nothing. One that only a folder names, and that mixes two valves'
        readings, is not among them."""
        found = set()
        for name, signals in self.fed.items():
            flows = [
                series.sketch for series in signals.get("flow", ()) if kind_of(series) == "rate"
            ]
            is_mixed = name not in self.settings.sites and clash(flows)
            if is_complete(self._signals(name)) and not is_mixed:
                found.add(name)
        return found

    def sites_of(self, valve: FoundValve) -> set[str]:
        """Those that its series feed already."""
        return {site for series in valve.signals.values() for site, _ in self._feeds(series)}

    def propose(self, valve: FoundValve) -> Proposal:
        name, homes = site_name(valve), self.sites_of(valve)
        home = min(homes & self.settings.sites.keys(), default=self.spelling.get(tag_key(name)))
        entry: Entry
        if home and home not in self.extended:
            site, fed = self.settings.site(home), self.fed.get(home, {})
            lacking = [s for s, series in valve.signals.items() if series not in fed.get(s, ())]
            if _has_room(site, lacking) and fed.keys().isdisjoint(lacking):
                self.extended.add(home)
                anywhere = site.files is not None
                entry = {s: self._sensor(s, valve.signals[s], home, anywhere) for s in lacking}
                return Proposal(home, valve, entry, extends=True)
        own = set(valve.signals.values())
        is_its_own = name in homes and name not in self.settings.sites
        if not (is_its_own and all(fed <= own for fed in self.fed[name].values())):
            name = self._unused(name)
        self.names.add(tag_key(name))
        entry = {s: self._sensor(s, series, name, False) for s, series in valve.signals.items()}
        globs = [sensor.get("files") for sensor in entry.values()]
        if globs[0] and all(each == globs[0] for each in globs) and self._are_its(globs[0], own):
            entry = {"files": globs[0]} | {
                signal: {key: value for key, value in sensor.items() if key != "files"}
                for signal, sensor in entry.items()
            }
        return Proposal(name, valve, entry)

    def _are_its(self, globs: list[str], own: Collection[SensorSeries]) -> bool:
        """A site's own `files` make a file that site's, whatever its headers say."""
        others = self.fed_paths - {piece.path for series in own for piece in series.pieces}
        return globs != ["*"] and not any(matches(path, tuple(globs)) for path in others)

    def _unused(self, name: str) -> str:
        numbered = (f"{name}_{number}" for number in range(2, len(self.names) + 3))
        return next(each for each in (name, *numbered) if tag_key(each) not in self.names)

    def _sensor(self, signal: Signal, series: SensorSeries, site: str, needs_files: bool) -> Entry:
        sensor: Entry = {"tag": series.tag}
        if not all(piece.channel.unit for piece in series.pieces):
            given = given_unit(signal, series, self.units)
            sensor["unit"] = given.name if given else OPEN
        if signal == "flow" and kind_of(series) != "rate":
            sensor["kind"] = kind_of(series)
        if series.site and tag_key(series.site) != tag_key(site):
            sensor["site"] = series.site
        is_column = series.site is None and series.pieces[0].header is None
        has_names = is_column and len({origin.name for origin in series.origins}) > 1
        if needs_files or not series.names_itself or has_names:
            sensor["files"] = self._globs(series)
        return sensor

    def _globs(self, series: SensorSeries) -> list[str]:
        others = {
            piece.location
            for other in self.by_tag[tag_key(series.tag)]
            if other is not series and other.site == series.site
            for piece in other.pieces
        }
        is_batch = len({origin.name for origin in series.origins}) > 1
        wanted = (
            (
                piece.location,
                widenings(origin.batch + origin.extension) * is_batch
                + widenings(origin.name + origin.extension),
            )
            for piece, origin in zip(series.pieces, series.origins, strict=True)
        )
        globs = covering(wanted, others)
        return ["*"] if series.names_itself and len(globs) > _MOST_GLOBS else globs


def _has_room(site: Site, signals: Collection[Signal]) -> bool:
    """Whether these sensors can be added to a site without a key being given twice."""
    sides = {"upstream", "downstream"}
    given = {signal for signal in SIGNALS if getattr(site, signal)}
    both = given | set(signals)
    return given.isdisjoint(signals) and not ("head_drop" in both and both & sides)


def with_sites(settings: Settings, proposals: Sequence[Proposal]) -> Settings:
    sites = dict(settings.sites)
    for each in proposals:
        added = Site.model_validate(each.entry)
        update = {key: getattr(added, key) for key in each.entry}
        sites[each.name] = settings.site(each.name).model_copy(update=update)
    return settings.model_copy(update={"sites": sites})


def rehearse(
    proposals: Sequence[Proposal],
    scans: Sequence[Scan],
    settings: Settings,
    before: Feeding,
    settled: Collection[str],
) -> Feeding:
    """Maps every file as a run would with the sure proposals, and puts in doubt each one that
    would get other readings than its own, or take any from a settled site. Returns what is fed."""
    while True:
        sure = [each for each in proposals if each.is_sure]
        after = feeding(scans, with_sites(settings, sure)) if sure else before
        fed = defaultdict(set)
        for place, sites in after.sites.items():
            for site in sites:
                fed[site].add(place)
        read = {(piece.path, piece.channel) for scan in scans for piece in scan.pieces}
        robbed = {
            path: site
            for (path, channel), sites in before.sites.items()
            for site, signal in sites
            if site in settled and (path, channel) not in fed[site, signal]
        }
        faults = [(each, _fault(each, fed, read, after, robbed)) for each in sure]
        for each, fault in faults:
            each.valve.doubts += [fault] if fault else []
        if not any(fault for _, fault in faults):
            return after


def _fault(
    proposal: Proposal,
    fed: Mapping[tuple[str, Signal], set[tuple[str, Channel]]],
    read: set[tuple[str, Channel]],
    after: Feeding,
    robbed: Mapping[str, str],
) -> str | None:
    for signal, series in proposal.valve.signals.items():
        own = {(piece.path, piece.channel) for piece in series.pieces}
        got = fed.get((proposal.name, signal), set()) & read
        if missed := sorted(path for path, _ in own - got):
            cause = after.refusals.get(missed[0], "other settings rule it out")
            return f"a run would not take {series.label} from {missed[0]}: {cause}"
        if strays := sorted(path for path, _ in got - own):
            return f"no glob keeps {strays[0]} out of its {signal}; rename or move that file"
        if lost := sorted(path for path, _ in own if path in robbed):
            return f"the site '{robbed[lost[0]]}' would lose {lost[0]}; give that site `files`"
    return None
