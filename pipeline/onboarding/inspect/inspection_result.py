"""What `inspect` shows of a file."""

from dataclasses import dataclass, field


@dataclass
class Inspection:
    """A file's labelled facts, a row for each channel, and the settings that it lacks."""

    facts: list[tuple[str, str]] = field(default_factory=list)
    channels: list[dict[str, object]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    to_paste: str = ""
