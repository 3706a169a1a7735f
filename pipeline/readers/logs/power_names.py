"""Which headers name an electric power or an energy, and in which unit."""

import re

from pipeline.readers.logs.channels import Channel
from pipeline.readers.tables.headings import Heading, heading, tokens
from schemas.units import UNITS, Unit, parse_multiple

POWER_WORD = re.compile(
    r"power|energy|generat(ed|ion)|produ[ck]tion|potenza|energia|potencia|puissance|energie"
    r"|(wirk)?leistung|erzeugung|[km]?wh?"
)
_NOT_GENERATED = re.compile(
    r"pumps?\d*|pomp[ae]|bomba|pumpe|booster|reactive|apparent|factor|consum\w*|verbrauch|import\w*"
    r"|battery|solar|supply|set|sp|setpoint|target|limit|alarm|min|max|minim\w+|maxim\w+|peak"
    r"|forecast|expected|rated|available|hydraulic|price|eur|gbp|usd|ct|per|status|quality"
)
_ELECTRIC = ("power", "energy")


def electric_unit(title: Heading) -> Unit | None:
    """Returns the unit of power or energy in a heading's brackets, or else in its last word."""
    last_word = re.findall(r"[\s_](MW|(?i:[km]?wh))$", title.text)
    for text in re.findall(r"[(\[{]([^)\]}]*)", title.text) + last_word:
        if (unit := parse_multiple(text)) and unit.dimension in _ELECTRIC:
            return unit
    return None


def names_power(channel: Channel) -> bool:
    """Returns whether a channel's name or unit may be that of a plant's output."""
    words = tokens(re.sub(r"(?i)\d+\s*min|per\s+(interval|period|step)", "", channel.tag))
    if any(map(_NOT_GENERATED.fullmatch, words)):
        return False
    if channel.unit:
        return UNITS[channel.unit].dimension in _ELECTRIC
    return any(map(POWER_WORD.fullmatch, words))


def names_only_power(tag: str) -> bool:
    """Returns whether a tag says what is measured and not where, as `Power [kW]` does."""
    return all(map(POWER_WORD.fullmatch, heading(tag).words))
