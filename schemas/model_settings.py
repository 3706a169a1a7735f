"""Settings of the models: machines, economics and uncertainty."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from schemas.renewals import Renewals
from schemas.section import Efficiency, NonNegative, Positive, Section, Share
from schemas.tariff_settings import Prices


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
        0.5, gt=0, le=1, description="Lowest flow at nominal speed, over the BEP flow."
    )
    max_flow_ratio: float = Field(
        1.4, ge=1, le=6, description="Highest flow at nominal speed, over the BEP flow."
    )
    min_speed_ratio: float = Field(0.35, gt=0, le=1, description="Lowest speed over nominal.")
    max_speed_ratio: float = Field(1.72, ge=1, le=5, description="Highest speed over nominal.")
    max_speed_rpm: Positive | None = Field(
        None, description="Highest speed of a machine whose catalogue gives none."
    )
    nominal_speed: Literal["tested", "grid"] = Field(
        "tested", description="A turbine tested at another speed stays there, or takes the grid's."
    )
    max_efficiency_gain: Share | None = Field(
        None, description="How far a predicted turbine efficiency may exceed the pump's."
    )
    novara_bias: Share = Field(
        0.0, description="Novara's efficiency is taken to be too high by this share."
    )
    min_efficiency: Share = Field(0.0, description="Narrows the flow range to at least this.")
    grid_frequency_hz: Literal[50, 60] = Field(
        50, description="The power grid's frequency. It is 60 where `cost_region` is North America."
    )
    generator_speed_ratio: float = Field(
        1520 / 1500, ge=1, le=1.1, description="Turbine speed over synchronous speed."
    )
    poor_fit_rmse: Positive = Field(
        0.08, description="Relative RMSE above which a fitted curve draws a warning."
    )
    max_power_mismatch: Positive = Field(
        0.10, description="A row whose power and efficiency disagree by more is refused."
    )

    @model_validator(mode="after")
    def _flow_range_is_open(self) -> Self:
        if self.min_flow_ratio >= self.max_flow_ratio:
            raise ValueError("min_flow_ratio must be below max_flow_ratio, or no machine can run")
        return self


class Economics(Prices):
    currency: str = Field(
        "EUR", min_length=1, description="A label; nothing is converted. In North America, USD."
    )
    cost_index: Positive = Field(
        1.0, description="Multiplies the cost equations, which are in euros. Not quoted prices."
    )
    cost_model: Literal["manservigi", "pugliese", "installed"] = Field(
        "manservigi", description="A paper's equipment, or the whole project as plants were built."
    )
    cost_region: Literal["europe", "north_america"] = Field(
        "europe", description="The region whose built plants the costs are based on."
    )
    site_cost: NonNegative | None = Field(
        None, description="Your cost of the works, which is all but the equipment."
    )
    grant: NonNegative = Field(0.0, description="Paid at the start, up to the investment.")
    sizing: Literal["peak", "bep"] = Field(
        "peak", description="Rate generator and inverter for peak power, or for BEP power."
    )
    lifetime_years: int = Field(10, ge=1, le=100, description="Years of cash flow.")
    discount_rate: float = Field(0.05, ge=0, lt=1, description="A fraction: 0.05 is 5%.")
    om_share: Share = Field(0.15, description="Yearly O&M over the investment; not Pugliese.")
    om_cost: NonNegative | None = Field(
        None, description="Yearly O&M in money, in place of `om_share` or `maintenance_share`."
    )
    renewals: Renewals = Field((), description="What is bought again during the plant's life.")
    availability: Efficiency = Field(
        1.0, description="The share of the time in which the plant is not out of service."
    )
    wear: float = Field(0.0, ge=0, lt=1, description="The share of its output lost each year.")
    price_change: float = Field(
        0.0, ge=-0.5, le=0.5, description="The yearly change of all power prices, above inflation."
    )
    flow_change: float = Field(
        0.0, ge=-0.5, le=0.5, description="The yearly change of the flow: -0.01 is 1% less."
    )
    branch_cost_ratio: NonNegative = Field(
        0.0, description="Each further machine's valves and pipework cost this many control valves."
    )
    civil_share: NonNegative = Field(
        0.30, description="Civil works over machine and generator; not Pugliese."
    )
    equipment_share: NonNegative = Field(
        3.0, description="Pugliese: all other equipment over machine and generator."
    )
    maintenance_share: Share = Field(
        0.05, description="Pugliese: yearly maintenance over machine and generator."
    )
    generator_model: Literal["fixed", "ie3"] = Field(
        "fixed", description="The generator's efficiency is fixed, or follows its size."
    )
    generator_efficiency: Efficiency = Field(
        0.85, description="Electric over shaft power. If you give it, the model is `fixed`."
    )
    part_load_loss: float = Field(
        0.03, ge=0, le=0.3, description="What `ie3` takes off the efficiency at rated load."
    )
    inverter_efficiency: Efficiency = Field(0.95, description="Used if there is an inverter.")
    generator_load_ratio: Efficiency = Field(
        0.8, description="BEP power over the generator's rating."
    )
    max_valve_velocity_m_s: Positive = Field(3.0, description="Sizes the series valve.")
    valve_sizing: Literal["range", "carried"] = Field(
        "range", description="Size for the machine's range, or for the highest flow it passes."
    )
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

    @model_validator(mode="before")
    @classmethod
    def _currency_of_the_region(cls, data: Any) -> Any:
        in_dollars = isinstance(data, dict) and data.get("cost_region") == "north_america"
        return {"currency": "USD"} | data if in_dollars else data

    @model_validator(mode="after")
    def _leakage_needs_pipes(self) -> Self:
        if self.leakage_savings and not self.pipe_length_m:
            raise ValueError("leakage_savings needs pipe_length_m beside it")
        return self

    @property
    def is_equipment_only(self) -> bool:
        """Returns whether the site works are left out of the investment."""
        return self.site_cost is None and self.cost_model != "installed"


class Search(Section):
    fit_duty: bool = Field(False, description="Also rank a generic duty fitted to each site.")
    recommend_unlisted: bool = Field(
        True,
        description="That duty may be recommended even if `catalogues` lists no generic ones. "
        "Giving `fit_duty` makes it true.",
    )
    try_arrangements: bool = Field(
        False, description="Also try 2 to 4 machines in parallel and in series."
    )
    prefer_simple: bool = Field(
        False, description="Recommend the simplest of near-equal options, and no test machine."
    )


class Uncertainty(Section):
    draws: int = Field(500, ge=20, le=100_000, description="Samples per shortlisted option.")
    seed: int = Field(1, ge=0, description="The same seed gives the same ranges.")
    sampling: Literal["random", "balanced"] = Field(
        "random", description="Balanced draws give a far more exact chance, under any site's name."
    )
    shortlist: int = Field(5, ge=1, le=200, description="Options by NPV on each shortlist.")
    predicted_flow_sd: Share = Field(0.075, description="Log error of a predicted BEP flow.")
    predicted_head_sd: Share = Field(0.11, description="Log error of a predicted BEP head.")
    predicted_efficiency_sd: Share = Field(0.10, description="Log error of its efficiency.")
    measured_sd: Share = Field(0.02, description="Log error of each measured BEP figure.")
    flow_meter_sd: Share = Field(0.03, description="Log error of the site's flow.")
    head_meter_sd: Share = Field(0.02, description="Log error of the site's head drop.")
    model_flow_sd: Share = Field(0.15, description="In place of `flow_meter_sd`, if simulated.")
    model_head_sd: Share = Field(0.10, description="In place of `head_meter_sd`, if simulated.")
    widen_assumed: bool = Field(
        False, description="A flow or head that is typed in has the error of a simulated one."
    )
    site_cost_sd: Share = Field(0.0, description="Log error of `site_cost`; 0 for a firm quote.")
    flow_drift_sd: Share = Field(
        0.0, description="Log error of a later year's flow, times the root of the years passed."
    )
    cost_sd: Share = Field(0.20, description="Log error of the equipment's cost.")
    price_sd: Share = Field(0.15, description="Log error of the electricity price.")
    season_sd: Share = Field(
        0.11, description="Log error of the year's flow, times the share of the year not logged."
    )
