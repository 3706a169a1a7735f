"""Settings for what operations must know: a site's main, and the control of its machines."""

from pydantic import Field

from schemas.section import NonNegative, Positive, Section


class Main(Section):
    diameter_mm: float | None = Field(
        None, ge=10, le=10_000, description="The inner diameter, on the narrower side of the valve."
    )
    length_m: Positive | None = Field(
        None, description="From the valve to a tank or a much larger main, on the longer side."
    )
    wave_speed_m_s: float | None = Field(
        None, ge=50, le=1500, description="Of a pressure wave. Unset: 1,200, as in a metal pipe."
    )
    rating_bar: float | None = Field(
        None, gt=0, le=400, description="The highest pressure allowed at the inlet, surge included."
    )
    elevation_m: float | None = Field(
        None, description="Its height at the valve. Only heads logged above a datum need it."
    )


class Control(Section):
    dead_band: float = Field(
        0.1, ge=0, le=1, description="A machine starts at this share more flow than it stops at."
    )
    min_running_minutes: float = Field(
        60.0, ge=0, le=1440, description="A shorter run is not worth a start."
    )
    max_starts_per_day: NonNegative = Field(
        4.0, description="A machine that starts more often gets a caution."
    )
