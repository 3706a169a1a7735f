"""The settings of a workspace: where data is, how it is read and what is evaluated."""

from datetime import date
from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from schemas.arrangements import Arrangement
from schemas.catalogue_settings import Catalogue
from schemas.log_settings import Limits, Meters, Sensor, Source, Zone, check_sensor
from schemas.model_settings import Economics, Machines, Search, Uncertainty
from schemas.operation_settings import Control, Main
from schemas.plant_settings import Monitoring, Plant
from schemas.presets import IMPLIED_ECONOMICS, PRESETS
from schemas.quality_settings import Quality, Ruling
from schemas.regulations import Regulation
from schemas.scenario_settings import BASE, Scenario
from schemas.section import OneOrMany, Positive, Section, Text, Texts, cause_of, distinct
from schemas.settings_layers import merged
from schemas.signals import SIGNALS, Signal
from schemas.units import name_key


def table_file(value: Any) -> Any:
    """Returns the file name from `sites_table = NAME`, or from `[sites_table]` with `file`."""
    return value["file"] if isinstance(value, dict) and value.keys() == {"file"} else value


Regulations = Annotated[OneOrMany[Regulation], AfterValidator(distinct)]
Arrangements = Annotated[OneOrMany[Arrangement], AfterValidator(distinct)]


class Site(Section):
    name: Text | None = Field(None, description="What people call it; `site_id` stays the key.")
    files: Texts | None = Field(None, description="Globs of the files that hold its tags.")
    flow: Meters | None = Field(None, description="Flow through the valve. A list is added up.")
    upstream: Sensor | None = Field(None, description="Pressure or head at the inlet.")
    downstream: Sensor | None = Field(None, description="Pressure or head at the outlet.")
    head_drop: Sensor | None = Field(None, description="In place of inlet and outlet.")
    power: Meters | None = Field(None, description="What its plant generates. A list is added up.")
    model_valve: Text | None = Field(
        None, description="The same valve in an EPANET model, as `MODEL/VALVE`; it counts once."
    )
    valve_diameter_mm: Positive | None = Field(None, description="The new series valve's size.")
    main: Main | None = Field(None, description="The pipe that the valve sits in, for surge.")
    fire_flow_l_s: float | None = Field(
        None, ge=0, description="What the bypass must carry for a fire, on top of the peak."
    )
    timezone: Zone | None = Field(None, description="The zone of its dates, not of its files.")
    latitude: float | None = Field(None, ge=-90, le=90, description="For maps.")
    longitude: float | None = Field(None, ge=-180, le=180, description="For maps.")
    group: Text | None = Field(None, description="A group, such as a district.")
    regulations: Regulations | None = Field(None, description="In place of the workspace's.")
    arrangements: Arrangements | None = Field(None, description="In place of the workspace's.")
    economics: Economics | None = Field(None, description="Any key of `[economics]`.")
    quality: Quality | None = Field(None, description="Any key of `[quality]`.")
    uncertainty: Uncertainty | None = Field(None, description="Any key of `[uncertainty]`.")
    monitoring: Monitoring | None = Field(None, description="Any key of `[monitoring]`.")
    plant: Plant | None = None
    periods: OneOrMany[Ruling] = ()

    def sensor(self, signal: Signal) -> Sensor:
        """Returns the settings of a signal's first sensor, which are empty if none are given."""
        return self.meters(signal)[0]

    def meters(self, signal: Signal) -> tuple[Sensor, ...]:
        """Returns the settings of each sensor of a signal. Their readings are added up."""
        given = getattr(self, signal) or _NO_SENSOR
        return given if isinstance(given, tuple) else (given,)

    @property
    def globs(self) -> tuple[str, ...]:
        """Returns the `files` globs of the site and of its sensors."""
        glob_lists = (self.files, *(meter.files for s in SIGNALS for meter in self.meters(s)))
        return tuple(dict.fromkeys(glob for globs in glob_lists for glob in globs or ()))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for signal in SIGNALS:
            for sensor in self.meters(signal):
                check_sensor(signal, sensor)
        if self.head_drop and (self.upstream or self.downstream):
            raise ValueError("give head_drop, or upstream and downstream, not both")
        return self


_NO_SENSOR = Sensor.model_construct()
_NO_SITE = Site.model_construct()


class Period(Section):
    start: date | None = Field(None, description="First local day that is ranked.")
    end: date | None = Field(None, description="Last local day that is ranked.")
    last_months: int | None = Field(
        None, ge=1, le=1200, description="Rank this many months, up to each site's last valid day."
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError("start is after end")
        return self


def _with_implied(layer: Any) -> Any:
    """Returns a workspace's or a site's settings with those that its economics imply."""
    if not (isinstance(layer, dict) and isinstance(given := layer.get("economics"), dict)):
        return layer
    implied = {k: v for key in given for k, v in IMPLIED_ECONOMICS.get(key, {}).items()}
    return layer | {"economics": implied | given}


class Settings(Section):
    preset: Literal["papers", "field"] = Field(
        "papers", description="Defaults that reproduce the papers, or that suit a real project."
    )
    timezone: Zone | None = Field(
        None, description="The zone of local dates and of times with no offset. Unset: fixed clock."
    )
    drops: Text = Field("data_lake/drops", description="The drop folder.")
    ignore: Texts = Field((), description="Globs of files in the drop folder to skip.")
    catalogues: Annotated[OneOrMany[Catalogue], AfterValidator(distinct)] = Field(
        ("builtin",), validate_default=True, description="The machines to rank."
    )
    regulations: Regulations = Field(
        ("hydraulic", "electrical", "hybrid"), description="Also `speed_throttle`."
    )
    arrangements: Arrangements = Field(
        ("single",), description="Also `parallel_N` and `series_N`, with N from 2 to 8."
    )
    step_minutes: int = Field(15, ge=1, le=1440, description="The time step. It must divide a day.")
    sites_table: Annotated[Text | None, BeforeValidator(table_file)] = Field(
        None, description="A table that maps a large fleet; or `[sites_table]` with `file`."
    )
    exports: OneOrMany[Literal["parquet", "csv", "xlsx"]] = Field(
        ("parquet",), description="Copies of the tables that each run writes."
    )
    threads: int | None = Field(
        None, ge=1, description="Unset: every core. A container's limits hold too."
    )
    quiet_after_days: float = Field(
        3.0, ge=0, description="`status` reports a site with no newer reading. 0: never."
    )
    report_note: str | None = Field(None, description="A line at the top of every report page.")
    nightly_report: bool = Field(False, description="Each run also brings the report up to date.")
    period: Period = Field(default_factory=lambda: Period.model_validate({}))
    machines: Machines = Field(default_factory=lambda: Machines.model_validate({}))
    economics: Economics = Field(default_factory=lambda: Economics.model_validate({}))
    search: Search = Field(default_factory=lambda: Search.model_validate({}))
    quality: Quality = Field(default_factory=lambda: Quality.model_validate({}))
    uncertainty: Uncertainty = Field(default_factory=lambda: Uncertainty.model_validate({}))
    monitoring: Monitoring = Field(default_factory=lambda: Monitoring.model_validate({}))
    control: Control = Field(default_factory=lambda: Control.model_validate({}))
    limits: Limits = Field(default_factory=lambda: Limits.model_validate({}))
    sources: OneOrMany[Source] = ()
    sites: dict[str, Site] = Field(default_factory=dict)
    scenarios: dict[str, Scenario] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _inherit(cls, data: Any) -> Any:
        """Fills in the workspace's settings from its preset, and each site's from those."""
        if not isinstance(data, dict):
            return data
        preset = PRESETS.get(str(data.get("preset")), {})
        if "arrangements" in data:
            preset = merged(preset, {"search": {"try_arrangements": False}})
        if isinstance(data.get("search"), dict) and "fit_duty" in data["search"]:
            preset = merged(preset, {"search": {"recommend_unlisted": True}})
        economics = data.get("economics")
        if isinstance(economics, dict) and economics.get("cost_region") == "north_america":
            preset = merged(preset, {"machines": {"grid_frequency_hz": 60}})
        data = merged(preset, _with_implied(data))
        if not isinstance(data.get("sites"), dict):
            return data
        sites = {}
        for name, site in data["sites"].items():
            site = _with_implied(site)
            for section in ("economics", "quality", "uncertainty", "monitoring"):
                common = data.get(section, {})
                overrides = site.get(section) if isinstance(site, dict) else None
                if isinstance(overrides, dict) and isinstance(common, dict):
                    site = {**site, section: merged(common, overrides)}
            sites[name] = site
        return {**data, "sites": sites}

    @model_validator(mode="after")
    def _step_divides_a_day(self) -> Self:
        if 1440 % self.step_minutes:
            raise ValueError("step_minutes must divide a day, as 5, 15 and 60 do")
        return self

    @model_validator(mode="after")
    def _sites_differ(self) -> Self:
        seen: dict[str, str] = {}
        for name in self.sites:
            if seen.setdefault(name_key(name), name) != name:
                raise ValueError(
                    f"the sites '{seen[name_key(name)]}' and '{name}' differ only in case, "
                    "accents or spacing"
                )
        return self

    @model_validator(mode="after")
    def _a_model_valve_is_one_site(self) -> Self:
        seen: dict[str, str] = {}
        for name, site in self.sites.items():
            if site.model_valve and seen.setdefault(site.model_valve, name) != name:
                raise ValueError(
                    f"the sites '{seen[site.model_valve]}' and '{name}' both have model_valve = "
                    f"'{site.model_valve}'; a valve is one site"
                )
        return self

    @model_validator(mode="after")
    def _scenarios_suit_every_site(self) -> Self:
        own = {f" at the site '{name}'": site.economics for name, site in self.sites.items()}
        for name, scenario in self.scenarios.items():
            if name_key(name) in ("", BASE):
                raise ValueError(f"a scenario cannot be called '{name}'; give it another name")
            for place, economics in {"": self.economics, **own}.items():
                try:
                    scenario.over(economics or self.economics)
                except ValidationError as error:
                    first = error.errors()[0]
                    key = ".".join(map(str, ("scenarios", name, "economics", *first["loc"])))
                    raise ValueError(f"{key}{place}: {cause_of(first)}") from None
        return self

    def site(self, site_id: str) -> Site:
        """Returns a site's settings, which are empty if the site is not listed."""
        return self.sites.get(site_id, _NO_SITE)

    def economics_of(self, site_id: str) -> Economics:
        """Returns the site's economic settings, or else the workspace's."""
        return self.site(site_id).economics or self.economics

    def quality_of(self, site_id: str) -> Quality:
        """Returns the site's quality settings, or else the workspace's."""
        return self.site(site_id).quality or self.quality

    def uncertainty_of(self, site_id: str) -> Uncertainty:
        """Returns the site's errors, or else the workspace's."""
        return self.site(site_id).uncertainty or self.uncertainty

    def monitoring_of(self, site_id: str) -> Monitoring:
        """Returns the limits for the site's plant, or else the workspace's."""
        return self.site(site_id).monitoring or self.monitoring

    def regulations_of(self, site_id: str) -> tuple[Regulation, ...]:
        """Returns the site's regulations, or else the workspace's."""
        return self.site(site_id).regulations or self.regulations

    def arrangements_of(self, site_id: str) -> tuple[str, ...]:
        """Returns the site's arrangements, or else the workspace's."""
        return self.site(site_id).arrangements or self.arrangements

    def timezone_of(self, site_id: str) -> str | None:
        """Returns the site's time zone, or else the workspace's."""
        return self.site(site_id).timezone or self.timezone

    def for_site(self, site_id: str) -> Self:
        """Returns only the settings that can affect a site's answer after its files are read.

        The site is computed from these alone, and they are the key of its cached results. A new
        setting is part of that key unless one of the two lists below this class names it.
        """
        this_site = {name: site for name, site in self.sites.items() if name == site_id}
        changes = {"sites": this_site, "uncertainty": self.uncertainty_of(site_id)}
        return self.model_copy(update=_defaults() | changes)


_HOUSEKEEPING_SETTINGS = ("exports", "threads", "quiet_after_days", "report_note", "nightly_report")
"""Settings that change no figure."""
_INPUT_SETTINGS = ("drops", "ignore", "sources", "limits", "sites_table", "catalogues")
"""Settings that act only through the readings, the sites and the machines that they give."""


@cache
def _defaults() -> dict[str, Any]:
    defaults = Settings.model_validate({})
    return {name: getattr(defaults, name) for name in (*_HOUSEKEEPING_SETTINGS, *_INPUT_SETTINGS)}
