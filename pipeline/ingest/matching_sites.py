"""Decides which of the sites whose settings name a tag get a file's channel with that tag."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from pipeline.ingest.path_names import less_quantities, matches
from pipeline.readers.logs.channels import Channel
from pipeline.readers.logs.log_words import VALUE
from pipeline.readers.tables.headings import heading, tag_key, without_unit
from schemas.errors import UnreadableError, listing
from schemas.settings import Settings
from schemas.signals import GAUGES, HEADS, WATER_SIGNALS, Signal

_GIVE_GLOBS = (
    'so it is open whose file this is. Give each of them files = "..." with a glob of its own'
)


class MatchingSite(NamedTuple):
    """One signal of one site, whose settings name a tag."""

    site: str
    signal: Signal
    files: tuple[str, ...] | None
    """The globs of the files that may hold it, or None for any file."""
    logged_as: str | None
    """What a file's site column calls the site, if the settings say so."""
    meter: int
    """Its place among the signal's meters."""
    tag: str


SitesByChannel = dict[Channel, list[MatchingSite]]


def is_complete(signals: set[Signal]) -> bool:
    """Returns whether a site with these signals can be ranked."""
    return "flow" in signals and ("head_drop" in signals or set(GAUGES) <= signals)


class SitesByTag:
    """The settings' sensors, by their tags."""

    def __init__(self, settings: Settings, signals: Sequence[Signal] = WATER_SIGNALS) -> None:
        self.settings = settings
        self._by_tag: dict[str, list[MatchingSite]] = defaultdict(list)
        self._tags: dict[str, dict[Signal, str]] = defaultdict(dict)
        for name, site in settings.sites.items():
            for signal in signals:
                for meter, sensor in enumerate(site.meters(signal)):
                    if tag := tag_key(sensor.tag or ""):
                        self._tags[name].setdefault(signal, tag)
                        where = sensor.files or site.files, sensor.site
                        self._by_tag[tag].append(MatchingSite(name, signal, *where, meter, tag))

    def naming(self, tag: str) -> list[MatchingSite]:
        """Returns every sensor with this tag, with or without its unit, whatever its `files`."""
        keys = dict.fromkeys([tag_key(tag), tag_key(without_unit(tag))])
        return [match for key in keys for match in self._by_tag.get(key, ())]

    def assign_channels(
        self, paths: Sequence[str], channels: Sequence[Channel], default: str
    ) -> SitesByChannel:
        """Returns the sites that get each channel. `default` is the one that the path implies."""
        assigned = self.candidates(paths, channels, default)
        unplaced = {channel: sites for channel, sites in assigned.items() if channel.site is None}
        excluded = self._excluded_sites(unplaced, default)
        for channel, sites in unplaced.items():
            assigned[channel] = [m for m in sites if m.files or m.site not in excluded]
        return assigned

    def candidates(
        self, paths: Sequence[str], channels: Sequence[Channel], default: str
    ) -> SitesByChannel:
        """Returns the sites whose tag, `files` and `site` fit each channel."""
        sites_of = defaultdict(set)
        for channel in channels:
            sites_of[channel.tag].add(channel.site)
        many_sites = len({channel.site for channel in channels}) > 1
        assigned: SitesByChannel = {}
        for channel in channels:
            column = tag_key(channel.site or "")
            matching = [
                m
                for m in self.naming(channel.tag)
                if (m.logged_as is None or tag_key(m.logged_as) == column)
                and (m.files is None or any(matches(path, m.files) for path in paths))
            ]
            if channel.site is not None:
                named = [m for m in matching if m.logged_as or tag_key(m.site) == column]
                unique = len(sites_of[channel.tag]) == 1
                matching = named or [m for m in matching if unique and (many_sites or m.files)]
            elif self._default_site_takes(channel, default):
                matching = [m for m in matching if m.site == default or m.files]
            assigned[channel] = matching
        return assigned

    def _default_site_takes(self, channel: Channel, default: str) -> bool:
        """Returns whether the file is named after a known site that takes this channel by name."""
        site = self.settings.sites.get(default)
        return bool(site and channel.signal and channel.unit and not getattr(site, channel.signal))

    def _excluded_sites(self, assigned: SitesByChannel, default: str) -> set[str]:
        """Returns the sites that have a tag of this file, although it is another site's file.

        Sites may share a sensor. But if they have the same tag for their flow, each site's files
        are taken to use that name for a meter of their own, unless `files` or the file's other tags
        point to all of the sites.
        """
        signals_here = defaultdict(set)
        for matching in assigned.values():
            for match in matching:
                signals_here[match.site].add(match.signal)
        is_whole_valve = is_complete({c.signal for c in assigned if c.signal and c.unit})
        excluded = {
            name
            for name, signals in signals_here.items()
            if is_whole_valve and name != default and self._lacks_pressures(name, signals)
        }
        for channel, matching in assigned.items():
            rivals = defaultdict(list)
            for match in matching:
                tags = self._tags[match.site]
                flow_tag = match.tag if match.signal == "flow" else tags.get("flow")
                rivals[flow_tag or repr(tags)].append(match)
            for group in (group for group in rivals.values() if len(group) > 1):
                names = {match.site for match in group}
                excluded |= names - self._owners(channel, group, signals_here, default)
        return excluded

    def _lacks_pressures(self, name: str, signals: set[Signal]) -> bool:
        """Returns whether the file has the site's flow tag, but none of its pressure tags."""
        return signals == {"flow"} and any(head in self._tags[name] for head in HEADS)

    def _owners(
        self,
        channel: Channel,
        rivals: list[MatchingSite],
        signals_here: dict[str, set[Signal]],
        default: str,
    ) -> set[str]:
        """Returns which of the rival sites the file belongs to, or raises if that is unclear."""
        names = {match.site for match in rivals}
        if with_files := {match.site for match in rivals if match.files}:
            return with_files
        if default in names:
            return {default}
        has_one_signal = all(len(signals_here[name]) == 1 for name in names)
        if not has_one_signal:
            absent = {n: len(self._tags[n]) - len(signals_here[n]) for n in names}
            names = {name for name in names if absent[name] == min(absent.values())}
        listed = listing(sorted(names))
        if len({repr(self._tags[name]) for name in names}) < len(names):
            raise UnreadableError(f"the sites {listed} have the same tags, {_GIVE_GLOBS}")
        is_flow = rivals[0].signal == "flow"
        if len(names) > 1 and has_one_signal and is_flow and _is_generic(channel.tag):
            raise UnreadableError(
                f"the sites {listed} all call their flow '{channel.tag}', {_GIVE_GLOBS}"
            )
        return names


def _is_generic(tag: str) -> bool:
    """Returns whether a tag says at most what is measured, and not where."""
    title = heading(tag)
    return title.key in VALUE or len(less_quantities(" ".join(title.words))) <= 1
