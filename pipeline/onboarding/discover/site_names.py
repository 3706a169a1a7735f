"""Chooses the site name of a valve that has been found."""

import re
from collections.abc import Iterable, Sequence

from pipeline.onboarding.discover.sensors import SensorSeries
from pipeline.onboarding.discover.valve_roles import FoundValve
from pipeline.onboarding.inspect.tag_names import Word, is_place, likeliest_parse, words_of
from pipeline.onboarding.inspect.tag_words import CHANNEL, VALVE
from pipeline.readers.tables.headings import tag_key

_LONGEST = 60


def site_name(valve: FoundValve) -> str:
    """Returns the name in the site column if that is enough, else the tags' shared words."""
    members = [*valve.pressures, *valve.signals.values()]
    first = members[0]
    stem = _shared_words(valve.pressures or members)
    has_one_site = len({tag_key(series.site or "") for series in members}) == 1
    if first.site and has_one_site and {w.text for w in stem} - VALVE <= {*words_of(first.site)}:
        return first.site
    if not any(is_place(word) or word.text in VALVE for word in stem):
        first = valve.signals.get("flow", first)
        stem = stem if stem and _shared_words(members) else list(first.parse.stem)
    if not stem:
        file = first.pieces[0].path.rpartition("/")[2].partition(".")[0]
        stem = [word for word in likeliest_parse(file).stem if not word.is_instrument_id]
    return _joined_words(stem, first)[:_LONGEST]


def _shared_words(members: Sequence[SensorSeries]) -> list[Word]:
    shared = set.intersection(*(set(series.parse.stem) for series in members))
    return [word for word in members[0].parse.stem if word in shared and word.text not in CHANNEL]


def _joined_words(stem: Iterable[Word], series: SensorSeries) -> str:
    """Joins words as in `north_prv01`: a number keeps its zeros and the word that it touched."""
    source = series.name.casefold()
    name = ""
    for word in stem:
        text = word.text
        glued = None
        if text.isdigit():
            before = re.escape(name.rpartition("_")[2])
            glued = re.search(rf"{before}(0*{text})(?!\d)", source) if name[-1:].isalpha() else None
            written = glued or re.search(rf"(?<!\d)(0*{text})(?!\d)", source)
            text = written[1] if written else text
        name += f"_{text}" if name and not glued else text
    return name if re.search(r"[^\W\d_]{2}|[^\W\d_]\d", name) else f"valve_{name}".rstrip("_")
