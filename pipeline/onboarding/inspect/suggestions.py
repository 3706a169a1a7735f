"""The settings that a log still needs, as text to paste."""

import re

from pipeline.ingest.channel_mapping import Mapper, is_volume, site_header, toml_text
from pipeline.ingest.matching_sites import is_complete
from pipeline.ingest.path_names import UNNAMED, folder_of, less_quantities
from pipeline.onboarding.inspect import tag_names
from pipeline.onboarding.inspect.layout_hints import SourceKeys
from pipeline.readers.logs.channels import Channel
from pipeline.readers.logs.log_file import Log
from schemas.errors import listing
from schemas.signals import GAUGES, Signal

_KEY_FOR_REFUSAL = {
    "date_order": 'date_order = "..."    # "dmy" or "mdy"',
    "decimal =": 'decimal = "..."    # "." or ","',
    "good_quality": 'good_quality = ["..."]',
    "encoding =": 'encoding = "..."',
    "Set timezone": 'timezone = "..."',
    "Set time_column": 'time_column = "..."',
}
_DISCOVER = "`patrank discover` groups the tags of all the drops into valves."


def source_entry(name: str, refusal: str, known: SourceKeys) -> str:
    """Returns a `[[sources]]` table with the `known` keys and those that the refusal asks for."""
    lines = [line for cause, line in _KEY_FOR_REFUSAL.items() if cause in refusal]
    lines += re.findall(r'time_format = "[^"]*"', refusal)[:1]
    lines += re.findall(r'site_column = "[^"]*"', refusal)[:1]
    if unnamed := re.search(r"name its (\d+) columns", refusal):
        names = ", ".join(['"..."'] * int(unnamed[1]))
        lines.append(f'columns = [{names}]    # such as "timestamp" and "flow_l_s"; "" skips one')
    lines += [f"{key} = {toml_text(str(value))}" for key, value in known.items()]
    return "\n".join(["[[sources]]", f"files = {toml_text(name)}", *lines]) if lines else ""


def _candidate_channels(name: str, channels: list[Channel]) -> dict[Signal, list[Channel]]:
    """Returns the channels that may be each signal, by their names, units and file name.

    A side alone, as in `inlet_2296`, makes a pressure only beside the other side of the same name.
    """
    quantity, side = tag_names.stated_role(name.rpartition(".")[0] or name)
    if any(tag_names.stated_role(c.tag)[0] not in (None, quantity) for c in channels):
        quantity = None
    options = [tag_names.parses(tag_names.words_of(c.tag), c.unit) for c in channels]
    chosen = tag_names.best_parses([tag_names.in_context(ways, quantity, side) for ways in options])
    sides = {(parse.key, parse.side) for parse in chosen if parse}

    def signal_of(parse: tag_names.Parse) -> Signal | None:
        is_paired = {(parse.key, "upstream"), (parse.key, "downstream")} <= sides
        if parse.quantity in ("flow", "total", "drop"):
            return "head_drop" if parse.quantity == "drop" else "flow"
        return parse.side if parse.quantity or is_paired else None

    candidates: dict[Signal, list[Channel]] = {}
    for channel, parse in zip(channels, chosen, strict=True):
        if parse and (signal := signal_of(parse)) and not tag_names.qualifiers(parse.stem[-1:]):
            candidates.setdefault(signal, []).append(channel)
    rates = [c for c in candidates.get("flow", ()) if not is_volume(c)]
    return candidates | ({"flow": rates} if rates else {})


def site_entry(name: str, log: Log, mapper: Mapper) -> str:
    """Returns a `[sites]` table for one valve's file. It leaves an ambiguous signal open."""
    channels = log.channels
    candidates = _candidate_channels(name, channels)
    named = {s: group[0] for s, group in candidates.items() if len({c.tag for c in group}) == 1}
    site = channels[0].site or mapper.default_site(name, "", log.span_ms, set(named))
    is_long = log.sections[0].layout.tag is not None
    tags = listing(dict.fromkeys(channel.tag for channel in channels), 12)
    if is_long and len(named) < len(candidates):
        return f"# Tags here, which seem to be several valves': {tags}\n# {_DISCOVER}"
    if site == UNNAMED and is_long:
        site = less_quantities(channels[0].tag) or site
    lines = [site_header(site)]
    if not is_long and not channels[0].site:  # another valve's file may have the same headers
        glob = f"{folder}/*" if (folder := folder_of(name)) else f"*{site}*"
        files = toml_text(name if site == UNNAMED else glob)
        lines.append(f"files = {files}    # this valve's files")
    lines.append(f'# Fill in each "...". {"Tags" if is_long else "Columns"} here: {tags}')
    needed: list[Signal] = ["flow", "head_drop"] if "head_drop" in named else ["flow", *GAUGES]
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
