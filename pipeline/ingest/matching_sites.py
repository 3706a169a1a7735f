"""Of the sites whose settings name a tag, those that get a file's channel with that tag."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from pipeline.ingest.path_names import less_quantities, matches
from pipeline.readers.logs.channels import Channel
from pipeline.readers.logs.log_words import VALUE
from pipeline.readers.tables.headings import heading, tag_key, without_unit
from schemas.errors import UnreadableError, listing
from schemas.settings import Settings
from schemas.signals import SIGNALS, Signal

_OWN_GLOBS = (
    'so it is open whose file this is. Give each of them files = "..." with a glob of its own'
)


class MatchingSite(NamedTuple):
    """One signal of one site."""

    site: str
    signal: Signal
    files: tuple[str, ...] | None
    """Where it is looked for; None for anywhere."""
    logged_as: str | None
    """Its site in a site column, if the settings say so."""


Shares = dict[Channel, list[MatchingSite]]


def is_complete(signals: set[Signal]) -> bool:
    """Whether a site with these signals can be ranked."""
    return "flow" in signals and ("head_drop" in signals or {"upstream", "downstream"} <= signals)


class SitesByTag:
    """The settings' sensors, by their tags."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._by_tag: dict[str, list[MatchingSite]] = defaultdict(list)
        self._tags: dict[str, tuple[str, ...]] = {}
        for name, site in settings.sites.items():
            self._tags[name] = tuple(tag_key(site.sensor(each).tag or "") for each in SIGNALS)
            for signal, tag in zip(SIGNALS, self._tags[name], strict=True):
                if tag:
                    sensor = site.sensor(signal)
                    taker = MatchingSite(name, signal, sensor.files or site.files, sensor.site)
                    self._by_tag[tag].append(taker)

    def naming(self, tag: str) -> list[MatchingSite]:
        """All that name this tag, with or without its unit, wherever they look for it."""
        keys = dict.fromkeys([tag_key(tag), tag_key(without_unit(tag))])
        return [taker for key in keys for taker in self._by_tag.get(key, ())]

    def share_out(self, paths: Sequence[str], channels: Sequence[Channel], default: str) -> Shares:
        """Each channel's takers. `default` is the site that the file's path implies."""
        sites_of = defaultdict(set)
        for channel in channels:
            sites_of[channel.tag].add(channel.site)
        many_sites = len({channel.site for channel in channels}) > 1
        shares: Shares = {}
        for channel in channels:
            column = tag_key(channel.site or "")
            takers = [
                t
                for t in self.naming(channel.tag)
                if (t.logged_as is None or tag_key(t.logged_as) == column)
                and (t.files is None or any(matches(path, t.files) for path in paths))
            ]
            if channel.site is not None:
                named = [t for t in takers if t.logged_as or tag_key(t.site) == column]
                unique = len(sites_of[channel.tag]) == 1
                takers = named or [t for t in takers if unique and (many_sites or t.files)]
            elif self._is_its_own(channel, default):
                takers = [t for t in takers if t.site == default or t.files]
            shares[channel] = takers
        unplaced = {channel: own for channel, own in shares.items() if channel.site is None}
        strangers = self._strangers(unplaced, default)
        for channel, own in unplaced.items():
            shares[channel] = [t for t in own if t.files or t.site not in strangers]
        return shares

    def _is_its_own(self, channel: Channel, default: str) -> bool:
        """Whether the file is named after a known site, which takes this channel by its name."""
        site = self.settings.sites.get(default)
        return bool(site and channel.signal and channel.unit and not getattr(site, channel.signal))

    def _strangers(self, shares: Shares, default: str) -> set[str]:
        """The sites without `files` that have a tag of this file, which is another site's.

        Sites may share a sensor. But where they have the same tag for their flow, that is only
        what each one's files call it, unless `files` or the file's other tags speak for them all.
        """
        found_here = defaultdict(set)
        for own in shares.values():
            for taker in own:
                found_here[taker.site].add(taker.signal)
        is_whole = is_complete({c.signal for c in shares if c.signal and c.unit})
        strangers = {
            name
            for name, signals in found_here.items()
            if is_whole and name != default and self._is_elsewhere(name, signals)
        }
        for channel, own in shares.items():
            rivals = defaultdict(list)
            for taker in own:
                if flow_tag := self._tags[taker.site][0]:
                    rivals[flow_tag].append(taker)
                else:
                    rivals[repr(self._tags[taker.site])].append(taker)
            for group in (group for group in rivals.values() if len(group) > 1):
                names = {taker.site for taker in group}
                strangers |= names - self._owners(channel, group, found_here, default)
        return strangers

    def _is_elsewhere(self, name: str, signals: set[Signal]) -> bool:
        """Whether only its flow's tag is here, and none of those of its pressures."""
        return signals == {"flow"} and any(self._tags[name][1:])

    def _owners(
        self,
        channel: Channel,
        rivals: list[MatchingSite],
        found_here: dict[str, set[Signal]],
        default: str,
    ) -> set[str]:
        names = {taker.site for taker in rivals}
        if asked := {taker.site for taker in rivals if taker.files}:
            return asked
        if default in names:
            return {default}
        is_alone = all(len(found_here[name]) == 1 for name in names)
        if not is_alone:
            absent = {n: sum(map(bool, self._tags[n])) - len(found_here[n]) for n in names}
            names = {name for name in names if absent[name] == min(absent.values())}
        if len({self._tags[name] for name in names}) < len(names):
            raise UnreadableError(
                f"the sites {listing(sorted(names))} have the same tags, {_OWN_GLOBS}"
            )
        is_flow = rivals[0].signal == "flow"
        if len(names) > 1 and is_alone and is_flow and _is_anyones(channel.tag):
            raise UnreadableError(
                f"the sites {listing(sorted(names))} all call their flow '{channel.tag}', "
                + _OWN_GLOBS
            )
        return names


def _is_anyones(tag: str) -> bool:
    """Whether a tag says at most what is measured, and not where."""
    title = heading(tag)
    return title.key in VALUE or len(less_quantities(" ".join(title.words))) <= 1
