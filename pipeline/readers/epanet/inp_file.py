"""An .inp file's bytes, made ready for the toolkit."""

import re
from dataclasses import dataclass

from pipeline.readers.tables.text_encodings import decode_text
from schemas.errors import UnreadableError

_NAMES_A_FILE = {"OPTIONS": ("HYDR", "MAP"), "REPORT": ("FILE",)}
"""Each section's keywords that name another file. The toolkit matches only these first letters."""


@dataclass(frozen=True)
class ModelText:
    """The text of a model, and whether it has an [END] section and states its units."""

    lines: list[str]
    """The file's lines. Those that name another file are left blank."""
    encoding: str
    """The encoding of `data`. A code page is kept, since an id may have 31 bytes at most."""
    has_end: bool
    has_units: bool

    @property
    def data(self) -> bytes:
        """Returns the bytes to give to the toolkit."""
        return "\n".join([*self.lines, ""]).encode(self.encoding, errors="replace")

    def decoded(self, raw: bytes) -> str:
        """Decodes bytes that the toolkit gives back."""
        return raw.decode(self.encoding, errors="replace")


def model_text(data: bytes, encoding: str | None = None) -> ModelText:
    """Decodes a model with any line ends. Raises UnreadableError if it is not an EPANET model."""
    text, encoding = decode_text(data, encoding)
    lines = re.split(r"\r*\n|\r", text.rstrip("\0\x1a").replace("\xa0", " "))
    section, sections, has_units = "", set(), False
    for number, line in enumerate(lines):
        word = line.lstrip().lstrip('"').upper()
        if word.startswith("["):
            sections.add(section := word[1:].partition("]")[0])
        elif word.startswith(_NAMES_A_FILE.get(section, ())):
            lines[number] = ""
        has_units |= section == "OPTIONS" and word.startswith("UNIT")
    if sections & {"CONDUITS", "SUBCATCHMENTS"}:
        raise UnreadableError("it is a SWMM model, not an EPANET model. List it in `ignore`")
    if "JUNCTIONS" not in sections:
        raise UnreadableError(
            "it has no [JUNCTIONS] section, so it is no EPANET model. In EPANET, use File > Export "
            "> Network; if it is a log, rename it to .csv"
        )
    kept = "utf-8" if encoding.startswith("utf") else encoding
    return ModelText(lines, kept, "END" in sections, has_units)
