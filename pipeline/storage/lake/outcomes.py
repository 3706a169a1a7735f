"""What came of reading a drop, as the ledger remembers it."""

from dataclasses import dataclass, field

from pipeline.readers.logs.channels import Channel
from schemas.log_settings import Kind
from schemas.signals import Signal


@dataclass(frozen=True)
class Feed:
    """One channel of one drop, feeding one signal of one site."""

    site: str
    signal: Signal
    channel: Channel
    unit: str
    time_label: str
    logging: str
    on_fixed_clock: bool
    """Whether its times had no offset, and no time zone was set."""
    origin: str
    """The site that its path implies, if the file has headers that any valve's may have."""
    first: int
    count: int
    """Its slice of the drop's staged readings."""
    content: str
    kind: Kind | None = "rate"
    """None for volumes of which only the readings can say whether they are running totals."""


@dataclass
class ReadOutcome:
    """What came of reading a drop."""

    read_key: str = ""
    mapping_key: str = ""
    """Hashes of the settings that it was read under, and of their site mapping."""
    refusal: str | None = None
    is_lost: bool = False
    """Whether it is refused for want of its archived copy or of a package. Runs try again."""
    feeds: list[Feed] = field(default_factory=list)
    channels: list[Channel] | None = None
    """All that it holds, so that a new mapping need not open it again."""
    span_ms: tuple[int, int] = (0, 0)
    rows_read: int = 0
    rows_refused: int = 0
    row_warnings: list[str] = field(default_factory=list)
    site_warnings: list[tuple[str, str]] = field(default_factory=list)
    model_warnings: list[str] = field(default_factory=list)
    """Of an EPANET model: those of its `row_warnings` that bear on all its valves."""
    pattern_hours: float = 0.0
    """Of an EPANET model: the time simulated before its patterns repeat; 0 for a steady state."""
    family: str | None = None
    """Files of one family come from one source, and write dates and quality codes in one way."""
    proved_order: str | None = None
    quality_codes: dict[str, list[str]] = field(default_factory=dict)
    """What each of its quality columns holds."""
    leans_on_family: bool = False
    """Whether the order of its dates, or the sense of its codes, depends on its family."""
    conventions: str | None = None
    """Its family's date order and quality codes when it was read, from `family_conventions`."""
