"""Which channel of a file feeds which signal of which site."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from pipeline.ingest.matching_sites import SitesByTag, is_complete
from pipeline.ingest.path_names import matches, site_name
from pipeline.readers.logs.channels import Channel
from pipeline.readers.logs.log_words import names_pressure
from pipeline.readers.tables.headings import heading, tag_key
from pipeline.storage.lake.derived_files import digest
from schemas.errors import UnreadableError, listing, nearest
from schemas.log_settings import Kind, Sensor, Source, dimension_of
from schemas.settings import Settings
from schemas.signals import SIGNALS, Signal
from schemas.units import UNITS, is_velocity, parse_measure, unit_names

Span = tuple[int, int]
_PRICE = re.compile(r"(?i)(price|eur|gbp|usd|[€£$]|\b(ct?|p))[\W_]*(/|per)[\W_]*[mk]wh")
_DISCOVER = "`patrank discover` prints the settings that the drops lack"


class Claim(NamedTuple):
    site: str
    signal: Signal
    channel: Channel
    unit: str
    kind: Kind | None
    """None for volumes that neither the settings nor their name call totals."""


def toml_text(text: str) -> str:
    """As a TOML string, on one line."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def site_header(site: str) -> str:
    bare = site.isascii() and site.replace("_", "").replace("-", "").isalnum()
    return f"[sites.{site if bare else toml_text(site)}]"


class Mapper:
    """The settings' sources and sites, indexed for many files."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.spelling = {tag_key(site): site for site in settings.sites}
        self.takers = SitesByTag(settings)
        self.with_files = [
            (name, site.files) for name, site in settings.sites.items() if site.files
        ]
        described = []
        for name, site in settings.sites.items():
            for signal in SIGNALS:
                sensor = site.sensor(signal)
                logged = sensor.value is None
                where = site.files, sensor.files, sensor.site
                described.append((name, where, sensor.tag, sensor.unit, sensor.kind, logged))
        self.key = digest(described)
        self._default_source = Source.model_validate({})

    def source_of(self, path: str) -> Source:
        """Every matching entry applies; where two set the same key, the later wins."""
        source = self._default_source
        for entry in self.settings.sources:
            if matches(path, entry.files):
                source = source.model_copy(
                    update={k: getattr(entry, k) for k in entry.model_fields_set}
                )
        return source

    def default_site(self, path: str, part: str, span: Span, signals: set[Signal]) -> str:
        whole = site_name(path, part, span, partial=False)
        if tag_key(whole) not in self.spelling and not is_complete(signals):
            whole = site_name(path, part, span, partial=True)
        return self.spelling.get(tag_key(whole), whole)

    def claims(
        self, path: str, channels: Sequence[Channel], span: Span, are_columns: bool = False
    ) -> list[Claim]:
        """What a file's channels feed. `are_columns` tells a refusal what to call them."""
        found: list[Claim] = []
        by_part = defaultdict(list)
        for channel in channels:
            by_part[channel.part].append(channel)
        for part, own in by_part.items():
            paths = [path, f"{path}/{part}"] if part else [path]
            default = self.default_site(path, part, span, {c.signal for c in own if c.signal})
            mapped = [
                self._claim(taker.site, taker.signal, channel)
                for channel, takers in self.takers.share_out(paths, own, default).items()
                for taker in takers
            ]
            found += _one_each(mapped) + _one_each(self._detected(paths, own, default, mapped))
        if not found:
            raise UnreadableError(self._why_none(channels, are_columns))
        return found

    def warnings(self, path: str, claims: Sequence[Claim]) -> list[tuple[str, str]]:
        """Where a file and the settings disagree on a unit, by site."""
        found = []
        for site, signal, channel, unit, _ in claims:
            said = f"{path} gives '{channel.tag}' in {channel.unit}"
            stated = parse_measure(self.settings.site(site).sensor(signal).unit or "")
            if channel.unit not in (None, unit):
                found.append((site, f"{said}, but the settings say {unit}, which is used"))
            elif channel.unit_per_reading and stated:
                prefix = math.log10(stated.factor / UNITS[unit].factor)
                if not math.isclose(prefix, round(prefix), abs_tol=1e-6):
                    found.append(
                        (site, f"{said} beside each reading, so {stated.name} is not used")
                    )
        return found

    def _claim(self, site: str, signal: Signal, channel: Channel) -> Claim:
        sensor = self.settings.site(site).sensor(signal)
        stated, own = parse_measure(sensor.unit or ""), UNITS.get(channel.unit or "")
        unit = stated or own
        if own and stated and own.dimension == stated.dimension:
            alike = (own.factor, own.offset) == (stated.factor, stated.offset)
            unit = own if alike or channel.unit_per_reading else stated
        kind: Kind | None = sensor.kind
        if (signal, kind) == ("flow", "rate") and unit and unit.dimension == "volume":
            kind = None
        dimension = dimension_of(signal, kind)
        if unit is None or unit.dimension != dimension:
            raise UnreadableError(_why_no_unit(site, signal, channel, sensor.kind))
        return Claim(site, signal, channel, unit.name, kind)

    def _detected(
        self, paths: list[str], channels: list[Channel], default: str, mapped: list[Claim]
    ) -> list[Claim]:
        """Channels whose names say what they are, for the signals that settings leave open."""
        owners = {claim.site for claim in mapped} or {
            name for name, files in self.with_files if any(matches(p, files) for p in paths)
        }
        if len(owners) == 1 and (mapped or default not in self.settings.sites):
            default = next(iter(owners))
        taken = {claim.channel for claim in mapped}
        offered: dict[str, dict[Signal, list[Channel]]] = defaultdict(lambda: defaultdict(list))
        # In a file that the settings share out among sites, what is left over belongs to none.
        has_home = not mapped or default in owners
        for channel in channels:
            if channel.signal and channel not in taken and (channel.site or has_home):
                name = (
                    self.spelling.get(tag_key(channel.site), channel.site)
                    if channel.site
                    else default
                )
                offered[name][channel.signal].append(channel)
        claims = []
        for name, by_signal in offered.items():
            site = self.settings.site(name)
            given = {s for s in SIGNALS if site.sensor(s).tag or site.sensor(s).value is not None}
            if "head_drop" in given:
                given |= {"upstream", "downstream"}
            usable = {
                s
                for s, found in by_signal.items()
                if site.sensor(s).unit or any(c.unit for c in found)
            }
            if {"upstream", "downstream"} <= given | usable:
                given.add("head_drop")
            if mapped and not usable and name not in owners and name not in self.settings.sites:
                continue  # `unplaced_sites` tells of it; it must not cost the others their file
            given |= _only_sides(by_signal) - usable
            for signal, found in by_signal.items():
                if signal not in given and (signal in usable or not is_complete(given | usable)):
                    chosen = _likeliest(found, site.sensor(signal), len(by_signal) > 1)
                    claims += [self._claim(name, signal, channel) for channel in chosen]
        return claims

    def _why_none(self, channels: Sequence[Channel], are_columns: bool) -> str:
        tags = list(dict.fromkeys(channel.tag for channel in channels))
        if not tags:
            return "it has timestamps but no readings"
        if price := next(filter(_PRICE.search, tags[:10]), None):
            return (
                f"it feeds no site, and '{price}' looks like a price. To use it, give the file's "
                "path from the workspace as price_file under [economics]; else `ignore` it"
            )
        hint = ""
        for tag in tags[:200]:
            if takers := self.takers.naming(tag):
                hint = (
                    f" {site_header(takers[0].site)} names '{tag}', but its `files`, or what "
                    "else the file holds, make this another site's."
                )
                break
        for name in list(self.settings.sites)[:20] if not hint else ():
            wanted = self.settings.site(name).sensor("flow").tag
            if wanted and (near := nearest(wanted, tags[:200])):
                hint = f" {site_header(name)} looks for '{wanted}'.{near}"
        return (
            f"it feeds no site: none of its {'columns' if are_columns else 'tags'} "
            f"({listing(tags)}) is in the settings or names its quantity and unit.{hint} "
            f"{_DISCOVER}"
        )


def unplaced_sites(channels: Sequence[Channel], claims: Sequence[Claim]) -> list[str]:
    """A warning if a site column names valves whose readings feed nothing."""
    fed = {claim.channel.site for claim in claims}
    idle = dict.fromkeys(c.site for c in channels if c.site and c.signal and c.site not in fed)
    return [f"the readings of {listing(idle)} feed no site. {_DISCOVER}"] if idle else []


def _only_sides(by_signal: dict[Signal, list[Channel]]) -> set[Signal]:
    """An inlet with no outlet, or the reverse, that says nothing of pressure: it may be a meter."""
    sides = [side for side in by_signal if side in ("upstream", "downstream")]
    if len(sides) == 1 and not any(names_pressure(heading(c.tag)) for c in by_signal[sides[0]]):
        return set(sides)
    return set()


def _why_no_unit(site: str, signal: Signal, channel: Channel, kind: Kind) -> str:
    dimension = dimension_of(signal, kind)
    if signal == "flow" and any(map(is_velocity, re.findall(r"[^\s(\[]+", channel.tag))):
        return (
            f"'{channel.tag}' is a velocity, not a flow. Export the flow; or, if another column "
            f'holds it, add flow = {{ tag = "...", unit = "..." }} under {site_header(site)}'
        )
    keys = f'tag = {toml_text(channel.tag)}, unit = "..."' + f', kind = "{kind}"' * (kind != "rate")
    return (
        f"'{channel.tag}' has no unit of {dimension} that is known, and none is guessed. Under "
        f"{site_header(site)} in the settings, add {signal} = "
        f"{{ {keys} }} with one of {unit_names(dimension)}"
        + '. For a volume, add kind = "total" or "volume"' * (dimension == "flow")
        + f". {_DISCOVER}"
    )


def is_volume(channel: Channel) -> bool:
    """Whether its file gives it in a unit such as m3."""
    return channel.unit is not None and UNITS[channel.unit].dimension == "volume"


def _likeliest(found: list[Channel], sensor: Sensor, beside_others: bool) -> list[Channel]:
    """Of the channels named as one signal: those with a unit, and a rate before a volume."""
    volumes = [channel for channel in found if is_volume(channel)]
    rates = [channel for channel in found if not is_volume(channel)]
    with_unit = [channel for channel in rates if channel.unit]
    if sensor.kind != "rate":
        return volumes or with_unit or rates
    if with_unit or not volumes or (rates and sensor.unit):
        return with_unit or rates
    # Several meters beside the pressures need not hold up a flow that comes in another file.
    return [] if beside_others and len({channel.tag for channel in volumes}) > 1 else volumes


def _one_each(claims: list[Claim]) -> list[Claim]:
    """One signal may continue over sheets or in another unit, but it is one series."""
    seen: dict[tuple[str, Signal, str], list[Channel]] = defaultdict(list)
    for site, signal, channel, *_ in claims:
        rivals = seen[site, signal, channel.part]
        for other in rivals:
            beside = other.table == channel.table and other.column != channel.column
            if beside or heading(other.tag).key != heading(channel.tag).key:
                raise UnreadableError(
                    f"both '{other.tag}' and '{channel.tag}' could be the {signal} of {site}. Name "
                    f"one under {site_header(site)}, as in {signal} = {{ tag = "
                    f"{toml_text(other.tag)} }}, and give each valve a site of its own. "
                    + _DISCOVER
                )
        rivals.append(channel)
    return claims
