"""Finds whose power a file's channels are, once it is known whose flow and heads it holds."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence

from pipeline.ingest.matching_sites import MatchingSite, SitesByTag
from pipeline.ingest.path_names import matches
from pipeline.readers.logs.channels import Channel
from pipeline.readers.logs.power_names import POWER_WORD, names_only_power, names_power
from pipeline.readers.tables.headings import tag_key
from schemas.errors import listing
from schemas.settings import Settings, Site
from schemas.units import UNITS

PowerChannel = tuple[str, int, Channel]
"""A site, the place of a meter in its settings, and that meter's channel."""


def takes_power_by_name(site: Site) -> bool:
    """Returns whether a column such as `Power [kW]` is the site's. Elsewhere it may be a pump's."""
    sensor = site.sensor("power")
    return not sensor.tag and bool(site.plant or sensor.unit)


class PowerFinder:
    """The sites that have a meter of power, indexed to map many files."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.by_tag = SitesByTag(settings, ["power"])
        self.by_name = {
            tag_key(name): name
            for name, site in settings.sites.items()
            if takes_power_by_name(site)
        }

    def find(
        self,
        paths: Sequence[str],
        channels: Sequence[Channel],
        default: str,
        fed: Collection[str],
        problems: list[str],
    ) -> list[PowerChannel]:
        """Returns the channels of power, and adds to `problems` why any others are left out.

        `default` is the site that the path implies, and `fed` those whose flow or heads are here.
        """
        words = [word for word in re.split(r"[\s_-]+", default) if not _is_power_word(word)]
        spellings = {tag_key(default), tag_key(" ".join(words)), tag_key("-".join(words))}
        owners = {tag_key(site) for site in fed} or spellings
        chosen = []
        for channel, matching in self.by_tag.candidates(paths, channels, default).items():
            if channel.site is None:
                matching = _settled(channel, matching, owners, bool(fed))
            if len(matching) > 1:
                problems.append(
                    f"'{channel.tag}' could be the power of {listing(m.site for m in matching)}. "
                    'Give each of these meters files = "..." with a glob of its own'
                )
            else:
                chosen += [(match.site, match.meter, channel) for match in matching]
        tagged = {channel for *_, channel in chosen}
        named = defaultdict(list)
        for channel in channels if self.by_name else ():
            if channel not in tagged and names_power(channel):
                named[self._owner(channel, paths, owners, bool(fed))].append(channel)
        for site, candidates in named.items():
            if site is not None:
                kind = self.settings.site(site).sensor("power").kind
                chosen += [(site, 0, channel) for channel in _likeliest(candidates, kind == "rate")]
        return chosen

    def _owner(
        self, channel: Channel, paths: Sequence[str], owners: set[str], feeds_water: bool
    ) -> str | None:
        """Returns the one site that takes this channel by its name alone, if there is one."""
        if channel.site:
            return self.by_name.get(tag_key(channel.site))
        if feeds_water:
            return self.by_name.get(next(iter(owners))) if len(owners) == 1 else None
        names = [self.by_name[key] for key in owners if key in self.by_name] or [
            name
            for name in self.by_name.values()
            if (globs := self.settings.site(name).files) and any(matches(p, globs) for p in paths)
        ]
        return names[0] if len(names) == 1 else None


def _is_power_word(word: str) -> bool:
    return bool(POWER_WORD.fullmatch(word.lower()))


def _settled(
    channel: Channel, matching: list[MatchingSite], owners: set[str], feeds_water: bool
) -> list[MatchingSite]:
    """Prefers the site whose file this is. A bare `Power` in another valve's file is no one's."""
    of_owner = [match for match in matching if tag_key(match.site) in owners]
    with_files = [match for match in matching if match.files]
    is_foreign = feeds_water and (names_only_power(channel.tag) or len(matching) > 1)
    return of_owner or with_files or ([] if is_foreign else matching)


def _likeliest(channels: list[Channel], wants_rate: bool) -> list[Channel]:
    """Prefers a known unit, and a power to an energy unless the settings ask for an energy."""
    with_unit = [channel for channel in channels if channel.unit]
    fitting = [c for c in with_unit if (UNITS[c.unit or ""].dimension == "power") == wants_rate]
    return fitting or with_unit or channels
