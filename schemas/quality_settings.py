"""Settings of the quality checks, and the user's rulings that override those checks."""

from datetime import date, datetime, time
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from schemas.section import NonNegative, Positive, Section, Share
from schemas.signals import Signal


class Quality(Section):
    sentinels: tuple[float, ...] = Field(
        (-99999, -32768, -32767, -9999, -999.99, -999.9, -999, 9999, 32767, 65535, 99999, 999999),
        description="Raw values that mean no reading.",
    )
    max_flow_l_s: Positive = Field(50_000.0, description="A larger flow is impossible.")
    max_head_m: Positive = Field(5000.0, description="A larger pressure or head is impossible.")
    max_head_drop_m: Positive = Field(600.0, description="A larger drop is impossible.")
    max_power_kw: Positive = Field(300_000.0, description="A larger power is impossible.")
    spike_factor: Positive = Field(
        3.0, description="A reading this many usual ranges out may be a spike, or overrange."
    )
    spike_min_head_m: Positive = Field(20.0, description="A smaller jump of head is no spike.")
    stuck_hours: Positive = Field(
        6.0,
        description="A varying signal that is flat or straight this long during flow is faulty.",
    )
    stuck_zero_hours: Positive = Field(
        1.0, description="The same for a signal at zero, and for all signals together."
    )
    reverse_head_m: Positive = Field(
        5.0, description="An outlet this far above the inlet, with forward flow, is a fault."
    )
    scale_change_ratio: float = Field(
        3.0, gt=1, description="The least sudden change of scale that suggests a changed unit."
    )
    scale_change: Literal["exclude", "keep"] = Field(
        "exclude", description="Whether a stretch that is shown to be in another unit is left out."
    )
    max_hold_hours: Positive = Field(24.0, description="The longest that one reading holds.")
    max_hold_outlet_hours: Positive = Field(
        168.0, description="The same for an outlet logged on change, which is flat by design."
    )
    max_silence_hours: Positive = Field(
        3.0, description="On-change logging: if all signals are silent for longer, it is a gap."
    )
    min_valid_days: NonNegative = Field(90.0, description="With less data, trust is low.")
    min_coverage: Share = Field(0.8, description="With less coverage, trust is at most medium.")


def _parse_moment(value: Any) -> Any:
    if isinstance(value, date):
        return value
    try:
        return datetime.fromisoformat(value)
    except (TypeError, ValueError):
        raise ValueError(
            f"{value} is not a date. Write it as 2025-05-13 or 2025-05-13T08:00:00"
        ) from None


def as_datetime(moment: datetime | date) -> datetime:
    """Returns a moment as a datetime. A date becomes the midnight at which it starts."""
    return moment if isinstance(moment, datetime) else datetime.combine(moment, time())


Moment = Annotated[datetime | date, BeforeValidator(_parse_moment)]


class Ruling(Section):
    start: Moment = Field(
        description="A date or a time, on the site's clock unless it has an offset."
    )
    end: Moment = Field(description="Written like `start`. The end itself is not included.")
    signal: Signal | None = Field(None, description="Unset: all signals.")
    action: Literal["exclude", "keep", "scale"] = Field(description="What to do with the period.")
    factor: Positive | None = Field(None, description="What `scale` multiplies by.")
    note: str | None = Field(None, description="The reason, which the report shows.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        start, end = as_datetime(self.start), as_datetime(self.end)
        if bool(start.tzinfo) == bool(end.tzinfo):
            backwards = end <= start
        else:  # Only one has an offset, and a clock change may lie between them.
            backwards = end.date() < start.date()
        if backwards:
            raise ValueError(
                "end must be after start. The end is not included, so one day ends on the next"
            )
        if self.action == "scale" and self.factor is None:
            raise ValueError('action = "scale" needs a factor, such as factor = 3.6')
        if self.action != "scale" and self.factor is not None:
            raise ValueError(f'a factor goes with action = "scale", not "{self.action}"')
        return self
