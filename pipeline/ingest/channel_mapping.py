"""Decides which channel of a file feeds which signal of which site."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from pipeline.ingest.matching_sites import SitesByTag, is_complete
from pipeline.ingest.path_names import matches, site_name
from pipeline.ingest.power_channels import PowerFinder
from pipeline.readers.logs.channels import Channel
from pipeline.readers.logs.log_words import names_pressure
from pipeline.readers.logs.power_names import names_power
from pipeline.readers.tables.headings import heading, states_factor, tag_key
from pipeline.storage.lake.derived_files import digest
from schemas.errors import UnreadableError, listing, nearest
from schemas.log_settings import Kind, Sensor, Source, dimension_of
from schemas.settings import Settings
from schemas.signals import GAUGES, SIGNAL_SPECS, SIGNALS, Signal
from schemas.units import UNITS, is_velocity, parse_multiple, plain_unit, unit_names, with_multiple

Span = tuple[int, int]
_PRICE = re.compile(r"(?i)(price|eur|gbp|usd|[€£$]|\b(ct?|p))[\W_]*(/|per)[\W_]*[mk]wh")
_DISCOVER = "`patrank discover` prints the settings that the drops lack"


class Claim(NamedTuple):
    """One channel, with the site and the signal that it feeds and the unit that it is read in."""

    site: str
    signal: Signal
    channel: Channel
    unit: str
    """The unit's name. It includes any factor, as `0.1 L/s` does."""
    kind: Kind | None
    """None for volumes that the settings do not declare as totals or as amounts per interval."""
    meter: int = 0
    """Its place in the settings' list of the meters that stand side by side."""


def toml_text(text: str) -> str:
    """Returns the text as a TOML string on one line."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def site_header(site: str) -> str:
    """Returns the header of the site's table in the settings file."""
    bare = site.isascii() and site.replace("_", "").replace("-", "").isalnum()
    return f"[sites.{site if bare else toml_text(site)}]"


class Mapper:
    """The sources and the sites of the settings, indexed to map many files."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.spelling = {tag_key(site): site for site in settings.sites}
        self.takers = SitesByTag(settings)
        self.power = PowerFinder(settings)
        self.site_globs = {name: site.files for name, site in settings.sites.items() if site.files}
        described = []
        for name, site in settings.sites.items():
            for signal, sensor in ((s, meter) for s in SIGNALS for meter in site.meters(s)):
                logged = sensor.value is None
                where = site.files, sensor.files, sensor.site
                unit = sensor.unit, sensor.factor, sensor.kind
                described.append((name, signal, where, sensor.tag, unit, logged))
        kept = [  # these may overrule the refusal of a flow that only rises
            (name, settings.timezone_of(name), repr(ruling))
            for name, site in settings.sites.items()
            for ruling in site.periods
            if ruling.action == "keep"
        ]
        self.key = digest(described, kept, list(self.power.by_name))
        self._default_source = Source.model_validate({})

    def source_of(self, path: str) -> Source:
        """Returns the `[[sources]]` entries that match a path, merged so that the later wins."""
        entries = [entry for entry in self.settings.sources if matches(path, entry.files)]
        given = {key: getattr(entry, key) for entry in entries for key in entry.model_fields_set}
        return self._default_source.model_copy(update=given)

    def default_site(self, path: str, part: str, span: Span, signals: set[Signal]) -> str:
        """Returns the site that a file's path implies, spelt as the settings spell it."""
        whole = site_name(path, part, span, partial=False)
        if tag_key(whole) not in self.spelling and not is_complete(signals):
            whole = site_name(path, part, span, partial=True)
        return self.spelling.get(tag_key(whole), whole)

    def claims(
        self,
        path: str,
        channels: Sequence[Channel],
        span: Span,
        are_columns: bool = False,
        power_problems: list[str] | None = None,
    ) -> list[Claim]:
        """Returns what a file's channels feed, or raises UnreadableError if that is nothing.

        `are_columns` makes the refusal call the channels columns instead of tags. A channel of
        power that cannot be used is only added to `power_problems`, so that the flow still counts.
        """
        problems = [] if power_problems is None else power_problems
        claims: list[Claim] = []
        by_part = defaultdict(list)
        for channel in channels:
            by_part[channel.part].append(channel)
        for part, part_channels in by_part.items():
            paths = [path, f"{path}/{part}"] if part else [path]
            default = self.default_site(
                path, part, span, {c.signal for c in part_channels if c.signal}
            )
            mapped = [
                self._claim(match.site, match.signal, channel, match.meter)
                for channel, matching in self.takers.assign_channels(
                    paths, part_channels, default
                ).items()
                for match in matching
            ]
            others = [c for c in part_channels if c.signal and not self.power.by_tag.naming(c.tag)]
            water = _unambiguous(mapped) + _unambiguous(
                self._claims_by_name(paths, others, default, mapped)
            )
            claims += water + self._power_claims(paths, part_channels, default, water, problems)
        if not claims:
            raise UnreadableError(
                problems[0] if problems else self._no_site_refusal(channels, are_columns)
            )
        problems += [text for _, text in self._unit_warnings(path, claims, of_power=True)]
        return claims

    def _power_claims(
        self,
        paths: list[str],
        channels: list[Channel],
        default: str,
        water: list[Claim],
        problems: list[str],
    ) -> list[Claim]:
        taken, fed = {claim.channel for claim in water}, {claim.site for claim in water}
        free = [channel for channel in channels if channel not in taken]
        by_site = defaultdict(list)
        for site, meter, channel in self.power.find(paths, free, default, fed, problems):
            by_site[site].append((channel, meter))
        claims = []
        for site, meters in by_site.items():
            try:
                claims += _unambiguous([self._claim(site, "power", *meter) for meter in meters])
            except UnreadableError as error:
                problems.append(str(error))
        return claims

    def warnings(self, path: str, claims: Sequence[Claim]) -> list[tuple[str, str]]:
        """Returns a site and a warning for each flow or head whose two units disagree."""
        return self._unit_warnings(path, claims, of_power=False)

    def _unit_warnings(
        self, path: str, claims: Sequence[Claim], of_power: bool
    ) -> list[tuple[str, str]]:
        warnings = []
        for site, signal, channel, unit, _, meter in claims:
            if (signal == "power") != of_power:
                continue
            in_file = f"{'it' if of_power else path} gives '{channel.tag}' in {channel.unit}"
            stated = parse_multiple(self.settings.site(site).meters(signal)[meter].unit or "")
            plain = plain_unit(UNITS[unit])
            if channel.unit not in (None, unit, plain.name):
                warnings.append((site, f"{in_file}, but the settings say {unit}, which is used"))
            elif channel.unit_per_reading and stated:
                prefix = math.log10(plain_unit(stated).factor / plain.factor)
                if not math.isclose(prefix, round(prefix), abs_tol=1e-6):
                    warning = f"{in_file} beside each reading, so {stated.name} is not used"
                    warnings.append((site, warning))
        return warnings

    def _claim(self, site: str, signal: Signal, channel: Channel, meter: int = 0) -> Claim:
        sensor = self.settings.site(site).meters(signal)[meter]
        stated = parse_multiple(sensor.unit or "")
        in_file = UNITS[channel.unit] if channel.unit else None
        unit = stated or in_file
        if signal == "power" and in_file and stated and in_file.dimension != stated.dimension:
            raise UnreadableError(
                f"'{channel.tag}' is in {in_file.name}, but the settings say {stated.name}. Under "
                f"{site_header(site)}, give power = {toml_text(channel.tag)}, or another tag"
            )
        if in_file and stated and in_file.dimension == stated.dimension:
            sizes = ((u.factor, u.offset) for u in (in_file, plain_unit(in_file)))
            alike = (stated.factor, stated.offset) in sizes
            unit = in_file if alike or channel.unit_per_reading else stated
            unit = unit if stated.multiple == 1 else with_multiple(unit, stated.multiple)
        kind: Kind | None = sensor.kind
        if unit and kind == "rate" and unit.dimension == SIGNAL_SPECS[signal].total_dimension:
            kind = None
        if unit is None or unit.dimension != dimension_of(signal, kind):
            raise UnreadableError(_no_unit_refusal(site, signal, channel, sensor.kind))
        return Claim(site, signal, channel, with_multiple(unit, sensor.factor).name, kind, meter)

    def _claims_by_name(
        self, paths: list[str], channels: list[Channel], default: str, mapped: list[Claim]
    ) -> list[Claim]:
        """Claims channels by their names alone, for the signals that the settings leave open."""
        owners = {claim.site for claim in mapped} or {
            name for name, globs in self.site_globs.items() if any(matches(p, globs) for p in paths)
        }
        if len(owners) == 1 and (mapped or default not in self.settings.sites):
            default = next(iter(owners))
        taken = {claim.channel for claim in mapped}
        candidates: dict[str, dict[Signal, list[Channel]]] = defaultdict(lambda: defaultdict(list))
        # If the settings divide a file among sites, the remaining channels belong to no site.
        has_default_site = not mapped or default in owners
        for channel in channels:
            if channel.signal and channel not in taken and (channel.site or has_default_site):
                name = default
                if channel.site:
                    name = self.spelling.get(tag_key(channel.site), channel.site)
                candidates[name][channel.signal].append(channel)
        claims = []
        for name, by_signal in candidates.items():
            site = self.settings.site(name)
            given = {s for s in SIGNALS if site.sensor(s).tag or site.sensor(s).value is not None}
            if "head_drop" in given:
                given |= set(GAUGES)
            usable = {s for s in by_signal if site.sensor(s).unit}
            usable |= {s for s, named in by_signal.items() if any(c.unit for c in named)}
            if set(GAUGES) <= given | usable:
                given.add("head_drop")
            if mapped and not usable and name not in owners and name not in self.settings.sites:
                continue  # `unplaced_sites` warns of it, and the file still feeds the others.
            given |= _lone_gauge(by_signal) - usable
            for signal, named in by_signal.items():
                if signal not in given and (signal in usable or not is_complete(given | usable)):
                    chosen = _likeliest(named, site.sensor(signal), len(by_signal) > 1)
                    claims += [self._claim(name, signal, channel) for channel in chosen]
        return claims

    def _no_site_refusal(self, channels: Sequence[Channel], are_columns: bool) -> str:
        tags = list(dict.fromkeys(channel.tag for channel in channels))
        if not tags:
            return "it has timestamps but no readings. Export it again, or list it in `ignore`"
        if price := next(filter(_PRICE.search, tags[:10]), None):
            return (
                f"it feeds no site, and '{price}' looks like a price. To use it, give the file's "
                "path from the workspace as price_file under [economics]; else `ignore` it"
            )
        hint = ""
        if power := next((c.tag for c in channels[:200] if c.unit and names_power(c)), None):
            hint = (
                f" If '{power}' is what a turbine generates, add power = {toml_text(power)} under "
                "its site."
            )
        for tag in tags[:200]:
            if matching := self.takers.naming(tag):
                hint = (
                    f" {site_header(matching[0].site)} names '{tag}', but its `files`, or what "
                    "else the file holds, make this another site's."
                )
                break
        for name in list(self.settings.sites)[:20] if not hint else ():
            wanted = self.settings.site(name).sensor("flow").tag
            if wanted and (suggestion := nearest(wanted, tags[:200])):
                hint = f" {site_header(name)} looks for '{wanted}'.{suggestion}"
        return (
            f"it feeds no site: none of its {'columns' if are_columns else 'tags'} "
            f"({listing(tags)}) is in the settings or names its quantity and unit.{hint} "
            f"{_DISCOVER}"
        )


def unplaced_sites(channels: Sequence[Channel], claims: Sequence[Claim]) -> list[str]:
    """Returns a warning if a site column names valves whose readings feed nothing."""
    fed = {claim.channel.site for claim in claims}
    unfed = dict.fromkeys(c.site for c in channels if c.site and c.signal and c.site not in fed)
    return [f"the readings of {listing(unfed)} feed no site. {_DISCOVER}"] if unfed else []


def _lone_gauge(by_signal: dict[Signal, list[Channel]]) -> set[Signal]:
    """Returns an inlet or an outlet that is alone and names no pressure: it may be a flow meter."""
    gauges = by_signal.keys() & set(GAUGES)
    is_pressure = any(names_pressure(heading(c.tag)) for gauge in gauges for c in by_signal[gauge])
    return gauges if len(gauges) == 1 and not is_pressure else set()


def _no_unit_refusal(site: str, signal: Signal, channel: Channel, kind: Kind) -> str:
    dimension = dimension_of(signal, kind)
    if signal == "flow" and any(map(is_velocity, re.findall(r"[^\s(\[]+", channel.tag))):
        return (
            f"'{channel.tag}' is a velocity, not a flow. Under {site_header(site)}, name the "
            f'column of the flow, or add flow = {{ tag = {toml_text(channel.tag)}, unit = "m3/s", '
            "factor = ... }, where the factor is the flow in m3/s at a reading of 1: for m/s, "
            "the pipe's area in m2"
        )
    keys = f'tag = {toml_text(channel.tag)}, unit = "..."'
    factor = ""
    if states_factor(channel.tag):
        keys += ", factor = ..."
        factor = ". The factor multiplies each reading: it is 0.1 if 131 stands for 13.1"
    if kind != "rate":
        keys += f', kind = "{kind}"'
    return (
        f"'{channel.tag}' has no unit of {dimension} that is known, and none is guessed. Under "
        f"{site_header(site)} in the settings, add {signal} = "
        f"{{ {keys} }} with one of {unit_names(dimension)}{factor}"
        + ('. For a volume, add kind = "total" or "volume"' if dimension == "flow" else "")
        + ('. For an energy, add kind = "total" or "volume"' if dimension == "power" else "")
        + ("" if signal == "power" else f". {_DISCOVER}")
    )


def is_volume(channel: Channel) -> bool:
    """Returns whether the file gives the channel in a unit of volume, such as m3."""
    return channel.unit is not None and UNITS[channel.unit].dimension == "volume"


def _likeliest(channels: list[Channel], sensor: Sensor, beside_others: bool) -> list[Channel]:
    """Chooses among channels of one signal, preferring a known unit, and a rate to a volume."""
    volumes = [channel for channel in channels if is_volume(channel)]
    rates = [channel for channel in channels if not is_volume(channel)]
    with_unit = [channel for channel in rates if channel.unit]
    if sensor.kind != "rate":
        return volumes or with_unit or rates
    if with_unit or not volumes or (rates and sensor.unit):
        return with_unit or rates
    # Several volume meters beside the pressures are left out, as the flow may be in another file.
    return [] if beside_others and len({channel.tag for channel in volumes}) > 1 else volumes


def _unambiguous(claims: list[Claim]) -> list[Claim]:
    """Returns the claims, or raises UnreadableError if two series compete for one signal.

    A series that continues on another sheet, or in another unit, is still one series.
    """
    seen: dict[tuple[str, Signal, str, int], list[Channel]] = defaultdict(list)
    meter_of: dict[tuple[str, Signal, Channel], int] = {}
    for site, signal, channel, _, _, meter in claims:
        if meter_of.setdefault((site, signal, channel), meter) != meter:
            raise UnreadableError(
                f"'{channel.tag}' fits two meters of the {signal} of {site}, and would count "
                f"twice. Under {site_header(site)}, give each meter `files` that only it matches"
            )
        rivals = seen[site, signal, channel.part, meter]
        for other in rivals:
            beside = other.table == channel.table and other.column != channel.column
            if beside and tag_key(other.tag) == tag_key(channel.tag):
                raise UnreadableError(
                    f"columns {other.column + 1} and {channel.column + 1} are both called "
                    f"'{channel.tag}', so either could be the {signal} of {site}. Give them "
                    "different headers, or export only one"
                )
            if beside or heading(other.tag).key != heading(channel.tag).key:
                unit = "" if other.unit else ', unit = "..."'
                both = ", ".join(f"{{ tag = {toml_text(c.tag)}{unit} }}" for c in (other, channel))
                side_by_side = f"If they are meters side by side, give {signal} = [{both}]"
                if signal == "power":
                    raise UnreadableError(
                        f"both '{other.tag}' and '{channel.tag}' could be the power of {site}. "
                        f"Name one under {site_header(site)}, as in power = {{ tag = "
                        f"{toml_text(other.tag)}{unit} }}. {side_by_side}"
                    )
                raise UnreadableError(
                    f"both '{other.tag}' and '{channel.tag}' could be the {signal} of {site}. Name "
                    f"one under {site_header(site)}, as in {signal} = {{ tag = "
                    f"{toml_text(other.tag)}{unit} }}, and give each valve a site of its own. "
                    + (f"{side_by_side}. " if signal == "flow" else "")
                    + _DISCOVER
                )
        rivals.append(channel)
    return claims
