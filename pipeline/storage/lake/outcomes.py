"""The result of reading a drop, as the ledger stores it."""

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
    """The site that its path implies, if the file has neither a site column nor a tag column."""
    first: int
    count: int
    """Its slice of the drop's staged readings."""
    content: str
    """A hash of those readings."""
    kind: Kind | None = "rate"
    """None for volumes, if only their readings can show whether they are running totals."""
    day_hashes: str = ""
    """For a flow, a hash of each day on which water flows."""
    excerpts: str = ""
    """For a flow, a few short runs of its readings, by which a rounded copy is known."""
    meter: int = 0
    """Its place in the settings' list of the meters that stand side by side."""


@dataclass
class ReadOutcome:
    """The result of reading one drop: its feeds and warnings, or why it is refused."""

    read_key: str = ""
    mapping_key: str = ""
    """Hashes of the settings that it was read under, and of their site mapping."""
    refusal: str | None = None
    is_lost: bool = False
    """Whether it is refused because its archived copy or a package is missing. Runs try again."""
    feeds: list[Feed] = field(default_factory=list)
    channels: list[Channel] | None = None
    """All its channels, so that a changed mapping need not open the file again."""
    span_ms: tuple[int, int] = (0, 0)
    kept_rises: list[tuple[str, int, int]] = field(default_factory=list)
    """The site, start and end of each flow that only rises, and that counts by a `keep` ruling."""
    first_ahead_ms: int | None = None
    """The time of its first reading that is left out as dated in the future."""
    rows_read: int = 0
    rows_refused: int = 0
    row_warnings: list[str] = field(default_factory=list)
    site_warnings: list[tuple[str, str]] = field(default_factory=list)
    power_warnings: list[str] = field(default_factory=list)
    """Those of its `row_warnings` that say why a channel of power feeds no site."""
    model_warnings: list[str] = field(default_factory=list)
    """For an EPANET model, those of its `row_warnings` that apply to all its valves."""
    pattern_hours: float = 0.0
    """For an EPANET model, the time simulated before its patterns repeat; 0 for a steady state."""
    family: str | None = None
    """Files of one family come from one source, and write dates and quality codes in one way."""
    proved_order: str | None = None
    quality_codes: dict[str, list[str]] = field(default_factory=dict)
    """The codes in each of its quality columns."""
    leans_on_family: bool = False
    """Whether the order of its dates, or the meaning of its codes, depends on its family."""
    conventions: str | None = None
    """Its family's date order and quality codes when it was read, from `family_conventions`."""
