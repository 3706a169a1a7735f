"""What `inspect` shows of a file."""

from dataclasses import dataclass, field


@dataclass
class Inspection:
    facts: list[tuple[str, str]] = field(default_factory=list)
    channels: list[dict[str, object]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    to_paste: str = ""
