"""The settings of a plant that is built or ordered, and of the watch that is kept on it."""

from datetime import date

from pydantic import Field

from schemas.arrangements import Arrangement
from schemas.regulations import Regulation
from schemas.section import Positive, Section, Text


class Plant(Section):
    pat_id: Text = Field(description="A machine of the catalogues, or an offer for this site.")
    regulation: Regulation = Field(description="How it is regulated.")
    arrangement: Arrangement = Field("single", description="Also `parallel_N` and `series_N`.")
    started: date = Field(description="Its first day in service, which may lie ahead.")
    cost: Positive | None = Field(None, description="The whole project's cost, before any grant.")
    promised_kwh: Positive | None = Field(
        None, description="The energy a year. Unset: what the log before `started` yields."
    )


class Monitoring(Section):
    stopped_after_hours: Positive = Field(
        24.0, description="`status` reports a plant that has stood for longer, while it could run."
    )
    max_shortfall: float = Field(
        0.10, gt=0, le=1, description="It also reports one that is further below expectation."
    )
    recent_days: Positive = Field(30.0, description="That is judged on its last so many days.")
