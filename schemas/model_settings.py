"""Settings of the models: machines, economics, data quality and uncertainty."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]


class Section(BaseModel):
    """A table of the settings file. Unknown keys are errors."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _true_is_no_number(cls, data: Any) -> Any:
        for name, value in data.items() if isinstance(data, dict) else ():
            field = cls.model_fields.get(name)
            if isinstance(value, bool) and field and re.search("float|int", str(field.annotation)):
                raise ValueError(f"{name} should be a number, not {value}")
        return data


class Machines(Section):
    bep_model: Literal["yang", "fontanella", "stefanizzi"] = Field(
        "yang", description="Predicts turbine flow and head where only pump data is given."
    )
    efficiency_model: Literal["novara", "fontanella", "pump"] = Field(
        "novara", description="Predicts turbine efficiency; `pump` takes the pump's own."
    )
    curve_model: Literal[
        "fontanella", "fontanella_submersible", "perez_sanchez", "derakhshan", "pugliese"
    ] = Field(
        "fontanella",
        description="Curves where none are measured. `fontanella` follows the machine's type.",
    )
    min_flow_ratio: float = Field(
        0.5, gt=0, le=1, description="Least flow at nominal speed, over the BEP flow."
    )
    max_flow_ratio: float = Field(
        1.4, ge=1, le=6, description="Most flow at nominal speed, over the BEP flow."
    )
    min_speed_ratio: float = Field(0.35, gt=0, le=1, description="Least speed, over nominal.")
    max_speed_ratio: float = Field(1.72, ge=1, le=5, description="Most speed, over nominal.")
    min_efficiency: Share = Field(0.0, description="Narrows the flow range to at least this.")
    grid_frequency_hz: Literal[50, 60] = Field(50, description="Of the power grid.")
    generator_speed_ratio: float = Field(
        1520 / 1500, ge=1, le=1.1, description="Turbine speed over synchronous speed."
    )
    poor_fit_rmse: Positive = Field(
        0.08, description="Relative RMSE above which a fitted curve draws a warning."
    )
    max_power_mismatch: Positive = Field(
        0.10, description="A row whose power and efficiency disagree by more is refused."
    )


class Economics(Section):
    price_per_mwh: NonNegative = Field(163.9, description="What the electricity is worth.")
    currency: str = Field("EUR", min_length=1, description="A label; nothing is converted.")
    cost_index: Positive = Field(
        1.0, description="Multiplies the cost equations, which are in euros. Not quoted prices."
    )
    cost_model: Literal["manservigi", "pugliese"] = Field(
        "manservigi", description="Whose cost equations to use."
    )
    sizing: Literal["peak", "bep"] = Field(
        "peak", description="Rate generator and inverter for peak power, or for BEP power."
    )
    lifetime_years: int = Field(10, ge=1, le=100, description="Years of cash flow.")
    discount_rate: float = Field(0.05, ge=0, lt=1, description="A fraction: 0.05 is 5%.")
    om_share: Share = Field(0.15, description="Manservigi: yearly O&M over the investment.")
    civil_share: NonNegative = Field(
        0.30, description="Manservigi: civil works over machine and generator."
    )
    equipment_share: NonNegative = Field(
        3.0, description="Pugliese: all other equipment over machine and generator."
    )
    maintenance_share: Share = Field(
        0.05, description="Pugliese: yearly maintenance over machine and generator."
    )
    generator_efficiency: Efficiency = Field(0.85, description="Electric over shaft power.")
    inverter_efficiency: Efficiency = Field(0.95, description="Where there is an inverter.")
    generator_load_ratio: Efficiency = Field(
        0.8, description="BEP power over the generator's rating."
    )
    max_valve_velocity_m_s: Positive = Field(3.0, description="Sizes the series valve.")
    leakage_savings: bool = Field(
        False, description="Count water saved by lower pressure. Needs `pipe_length_m`."
    )
    pipe_length_m: NonNegative = Field(0.0, description="Leakage: pipes linked to the node.")
    leakage_coefficient: NonNegative = Field(
        1e-4, description="Leakage: L/s per m of pipe and per m of head to the exponent."
    )
    leakage_exponent: float = Field(1.18, gt=0, le=3, description="Leakage: exponent of head.")
    water_price_per_m3: NonNegative = Field(0.30, description="Leakage: what water is worth.")
    co2_kg_per_mwh: NonNegative | None = Field(
        None, description="Your grid's emission factor. Without it, avoided CO₂ is null."
    )

    @model_validator(mode="after")
    def _leakage_needs_pipes(self) -> Self:
        if self.leakage_savings and not self.pipe_length_m:
            raise ValueError("leakage_savings needs pipe_length_m beside it")
        return self


class Quality(Section):
    sentinels: tuple[float, ...] = Field(
        (-99999, -32768, -32767, -9999, -999.99, -999.9, -999, 9999, 32767, 65535, 99999, 999999),
        description="Raw values that mean no reading.",
    )
    max_flow_l_s: Positive = Field(50_000.0, description="A larger flow is impossible.")
    max_head_m: Positive = Field(5000.0, description="A larger pressure or head is impossible.")
    max_head_drop_m: Positive = Field(600.0, description="A larger drop is impossible.")
    spike_factor: Positive = Field(
        3.0, description="A lone reading that jumps this many usual ranges is a spike."
    )
    spike_min_head_m: Positive = Field(20.0, description="A smaller jump of head is no spike.")
    stuck_hours: Positive = Field(
        6.0, description="A lively signal frozen this long, while water flows, is stuck."
    )
    stuck_zero_hours: Positive = Field(1.0, description="The same for a pressure frozen at zero.")
    reverse_head_m: Positive = Field(
        5.0, description="An outlet this far above the inlet, with forward flow, is a fault."
    )
    scale_change_ratio: float = Field(
        3.0, gt=1, description="The least sudden change of scale that suggests a changed unit."
    )
    scale_change: Literal["exclude", "keep"] = Field(
        "exclude", description="Whether the shorter side of such a change is left out."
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


class Uncertainty(Section):
    draws: int = Field(500, ge=20, le=100_000, description="Samples per shortlisted option.")
    seed: int = Field(1, ge=0, description="The same seed gives the same ranges.")
    shortlist: int = Field(5, ge=1, le=200, description="Options by NPV on each shortlist.")
    predicted_flow_sd: Share = Field(0.075, description="Log error of a predicted BEP flow.")
    predicted_head_sd: Share = Field(0.11, description="Log error of a predicted BEP head.")
    predicted_efficiency_sd: Share = Field(0.10, description="Log error of its efficiency.")
    measured_sd: Share = Field(0.02, description="Log error of each measured BEP figure.")
    flow_meter_sd: Share = Field(0.03, description="Log error of the site's flow.")
    head_meter_sd: Share = Field(0.02, description="Log error of the site's head drop.")
    cost_sd: Share = Field(0.20, description="Log error of the investment.")
    price_sd: Share = Field(0.15, description="Log error of the electricity price.")
