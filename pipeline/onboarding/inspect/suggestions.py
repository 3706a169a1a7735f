"""The settings that a log still needs, as text to paste."""

import re

from pipeline.ingest.channel_mapping import Mapper, is_volume, site_header, toml_text
from pipeline.ingest.matching_sites import is_complete
from pipeline.ingest.path_names import UNNAMED, folder_of, less_quantities
from pipeline.onboarding.inspect.layout_hints import Keys
from pipeline.onboarding.inspect.tag_names import (
    Parse,
    best_parses,
    in_context,
    parses,
    qualifiers,
    said_by,
    words_of,
)
from pipeline.readers.logs.channels import Channel
from pipeline.readers.logs.log_file import Log
from schemas.errors import listing
from schemas.signals import Signal

_CURES = {
    "date_order": 'date_order = "..."    # "dmy" or "mdy"',
    "decimal =": 'decimal = "..."    # "." or ","',
    "good_quality": 'good_quality = ["..."]',
    "encoding =": 'encoding = "..."',
    "Set timezone": 'timezone = "..."',
    "Set time_column": 'time_column = "..."',
}
_DISCOVER = "`patrank discover` groups the tags of all the drops into valves."


def source_entry(name: str, refusal: str, known: Keys) -> str:
    lines = [line for cause, line in _CURES.items() if cause in refusal]
    lines += re.findall(r'site_column = "[^"]*"', refusal)[:1]
    if unnamed := re.search(r"name its (\d+) columns", refusal):
        names = ", ".join(['"..."'] * int(unnamed[1]))
        lines.append(f'columns = [{names}]    # such as "timestamp" and "flow_l_s"; "" skips one')
    lines += [f"{key} = {toml_text(str(value))}" for key, value in known.items()]
    return "\n".join(["[[sources]]", f"files = {toml_text(name)}", *lines]) if lines else ""


def _offers(name: str, channels: list[Channel]) -> dict[Signal, list[Channel]]:
    """The channels that their names, their units or the file's name make each signal.

    A side alone, as in `inlet_2296`, makes a pressure only beside the other side of the same name.
    """
    quantity, side = said_by(name.rpartition(".")[0] or name)
    if any(said_by(channel.tag)[0] not in (None, quantity) for channel in channels):
        quantity = None
    options = [parses(words_of(channel.tag), channel.unit) for channel in channels]
    read = best_parses([in_context(own, quantity, side) for own in options])
    sides = {(each.key, each.side) for each in read if each}

    def signal(each: Parse) -> Signal | None:
        is_paired = {(each.key, "upstream"), (each.key, "downstream")} <= sides
        if each.quantity in ("flow", "total", "drop"):
            return "head_drop" if each.quantity == "drop" else "flow"
        return each.side if each.quantity or is_paired else None

    found: dict[Signal, list[Channel]] = {}
    for channel, each in zip(channels, read, strict=True):
        if each and (own := signal(each)) and not qualifiers(each.stem[-1:]):
            found.setdefault(own, []).append(channel)
    rates = [c for c in found.get("flow", ()) if not is_volume(c)]
    return found | ({"flow": rates} if rates else {})


def site_entry(name: str, log: Log, mapper: Mapper) -> str:
    """A site for one valve's file. Of several tags that may be one signal, none is offered."""
    channels, span = log.channels, log.span_ms
    offers = _offers(name, channels)
    named = {s: own[0] for s, own in offers.items() if len({c.tag for c in own}) == 1}
    site = channels[0].site or mapper.default_site(name, "", span, set(named))
    is_long = log.sections[0].layout.tag is not None
    tags = listing(dict.fromkeys(channel.tag for channel in channels), 12)
    if is_long and len(named) < len(offers):
        return f"# Tags here, which seem to be several valves': {tags}\n# {_DISCOVER}"
    if site == UNNAMED and is_long:
        site = less_quantities(channels[0].tag) or site
    lines = [site_header(site)]
    if not is_long and not channels[0].site:  # another valve's file may have the same headers
        glob = f"{folder}/*" if (folder := folder_of(name, span)) else f"*{site}*"
        lines.append(
            f"files = {toml_text(glob if site != UNNAMED else name)}    # this valve's files"
        )
    lines.append(f'# Fill in each "...". {"Tags" if is_long else "Columns"} here: {tags}')
    needed: list[Signal] = (
        ["flow", "head_drop"] if "head_drop" in named else ["flow", "upstream", "downstream"]
    )
    all_placed = len(named) == len(channels)
    for signal in needed:
        if channel := named.get(signal):
            keys = f"tag = {toml_text(channel.tag)}, unit = {toml_text(channel.unit or '...')}"
            if is_volume(channel):
                lines.append(f'flow = {{ {keys}, kind = "..." }}    # "total" or "volume"')
            else:
                lines.append(f"{signal} = {{ {keys} }}")
        elif all_placed:
            lines.append(f"# Its {signal} is in another file; add that line here too.")
        else:
            lines.append(f'{signal} = {{ tag = "...", unit = "..." }}')
    if site in mapper.settings.sites:
        lines[0] = f"# Under the {lines[0]} that you have:"
        lines = [line for line in lines if not line.startswith(("files", "# Its"))]
    if len(named) < len(channels) or not is_complete(set(named)):
        lines.append(f"# {_DISCOVER}")
    return "\n".join(lines)
