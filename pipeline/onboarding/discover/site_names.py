"""What to call a valve that has been found."""

import re
from collections.abc import Iterable, Sequence

from pipeline.onboarding.discover.sensors import SensorSeries
from pipeline.onboarding.discover.valve_roles import FoundValve
from pipeline.onboarding.inspect.tag_names import Word, is_place, parses, words_of
from pipeline.onboarding.inspect.tag_words import CHANNEL, VALVE
from pipeline.readers.tables.headings import tag_key

_LONGEST = 60


def site_name(valve: FoundValve) -> str:
    """The site column's name for it, if that says all; else what its tags share: `north_prv1`."""
    members = [*valve.pressures, *valve.signals.values()]
    first, stem = members[0], _shared(valve.pressures or members)
    is_one_sites = len({tag_key(each.site or "") for each in members}) == 1
    if first.site and is_one_sites and {w.text for w in stem} - VALVE <= {*words_of(first.site)}:
        return first.site
    if not any(is_place(word) or word.text in VALVE for word in stem):
        first = valve.signals.get("flow", first)
        stem = stem if stem and _shared(members) else list(first.parse.stem)
    if not stem:
        file = first.pieces[0].path.rpartition("/")[2].partition(".")[0]
        stem = [word for word in parses(words_of(file))[0].stem if not word.is_instruments]
    return _spelt(stem, first)[:_LONGEST]


def _shared(members: Sequence[SensorSeries]) -> list[Word]:
    shared = set.intersection(*(set(each.parse.stem) for each in members))
    return [word for word in members[0].parse.stem if word in shared and word.text not in CHANNEL]


def _spelt(stem: Iterable[Word], series: SensorSeries) -> str:
    """A number keeps its zeros, and stays with the word that it was written against."""
    name, source = "", series.name.casefold()
    for word in stem:
        text, glue = word.text, "_"
        if text.isdigit():
            before = re.escape(name.rpartition("_")[2])
            glued = re.search(rf"{before}(0*{text})(?!\d)", source) if name[-1:].isalpha() else None
            written = glued or re.search(rf"(?<!\d)(0*{text})(?!\d)", source)
            text, glue = written[1] if written else text, "" if glued else "_"
        name += glue * bool(name) + text
    return name if re.search(r"[^\W\d_]{2}|[^\W\d_]\d", name) else f"valve_{name}".rstrip("_")
