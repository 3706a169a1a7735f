"""The settings of a workspace: where data is, how it is read and what is evaluated."""

import codecs
import re
from datetime import date
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from schemas.constants import SIGNALS, Regulation, Signal
from schemas.errors import nearest
from schemas.model_settings import Economics, Machines, Positive, Quality, Section, Uncertainty
from schemas.units import Dimension, name_key, parse_unit, unit_names

MAX_MACHINES_PER_SITE = 8


def _zone(name: str) -> str:
    fixed = re.fullmatch(r"(?:UTC|GMT)?\s*([+-])(\d\d?)(?::?00)?", name, re.IGNORECASE)
    if fixed:  # the tz database signs its fixed zones the other way round
        name = f"Etc/GMT{'-' if fixed[1] == '+' else '+'}{int(fixed[2])}"
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = nearest(name, available_timezones()) or " Use a name like 'Europe/Rome' or '+01:00'."
        raise ValueError(f"'{name}' is not a time zone.{hint}") from None
    return name


def _encoding(name: str) -> str:
    try:
        "".encode(name)
        return codecs.lookup(name).name
    except LookupError:
        raise ValueError(f"'{name}' is not an encoding. Use one like 'cp1250'") from None


def _arrangement(name: str) -> str:
    if name != "single" and not re.fullmatch(
        f"(parallel|series)_[2-{MAX_MACHINES_PER_SITE}]", name
    ):
        raise ValueError(
            f"'{name}' is not an arrangement. Use 'single', 'parallel_N' or 'series_N', "
            f"with N from 2 to {MAX_MACHINES_PER_SITE}"
        )
    return name


def _one_or_many(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if not values:
        raise ValueError("the list is empty; name at least one, or remove the setting")
    return tuple(dict.fromkeys(values))


Text = Annotated[
    str,
    BeforeValidator(lambda v: str(v) if type(v) in (int, float, bool) else v),
    Field(min_length=1),
]
Zone = Annotated[str, AfterValidator(_zone)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(_one_or_many)]
Regulations = Annotated[
    tuple[Regulation, ...], BeforeValidator(_one_or_many), AfterValidator(_distinct)
]
Arrangements = Annotated[
    tuple[Annotated[str, AfterValidator(_arrangement)], ...],
    BeforeValidator(_one_or_many),
    AfterValidator(_distinct),
]


class FileForm(Section):
    """What any table may leave open."""

    encoding: Annotated[str, AfterValidator(_encoding)] | None = Field(
        None, description="Of a text file without a byte-order mark, such as `cp1250`."
    )
    separator: str | None = Field(
        None, min_length=1, max_length=1, description="The character between fields."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    header_row: int | None = Field(None, ge=1, description="The line that names the columns.")
    sheet: Text | None = Field(None, description="Read only this sheet of a workbook.")


class Source(FileForm):
    files: Texts = Field(("*",), description="Globs, relative to the drop folder.")
    time_column: Texts | None = Field(None, description="One column, or date and time columns.")
    tag_column: Text | None = Field(None, description="Long layout: names the signal.")
    value_column: Text | None = Field(None, description="Long layout: holds the reading.")
    unit_column: Text | None = Field(None, description="Long layout: holds the unit.")
    site_column: Text | None = Field(None, description='Names the site of each row; or "none".')
    quality_column: Text | None = Field(None, description='Says if a reading is good; or "none".')
    good_quality: Texts | None = Field(None, description="The quality values that are good.")
    timezone: Zone | None = Field(None, description="Of these files, if not the workspace's.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="Order of day, month and year."
    )
    time_label: Literal["start", "end"] = Field(
        "start", description="Which end of its interval a timestamp names."
    )
    logging: Literal["auto", "periodic", "on_change"] = Field(
        "auto", description="`on_change`: a reading holds until the next one."
    )


class Sensor(Section):
    tag: Text | None = Field(None, description="A header, a tag column's value or a sheet's name.")
    value: float | None = Field(None, description="A constant, in place of a tag.")
    unit: Text | None = Field(None, description="Needed unless the file states it.")
    elevation_m: float | None = Field(None, description="Of a pressure sensor; added to its head.")

    @model_validator(mode="before")
    @classmethod
    def _tag_alone(cls, data: Any) -> Any:
        return {"tag": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _tag_or_value(self) -> Self:
        if self.tag is not None and self.value is not None:
            raise ValueError("give tag or value, not both")
        if self.value is not None and self.unit is None:
            raise ValueError('a constant needs its unit, as in { value = 35, unit = "m" }')
        return self


def dimension_of(signal: Signal) -> Dimension:
    return "flow" if signal == "flow" else "head"


class Site(Section):
    files: Texts | None = Field(None, description="Globs: where its tags are looked for.")
    flow: Sensor | None = Field(None, description="Flow through the valve.")
    upstream: Sensor | None = Field(None, description="Pressure or head at the inlet.")
    downstream: Sensor | None = Field(None, description="Pressure or head at the outlet.")
    head_drop: Sensor | None = Field(None, description="In place of inlet and outlet.")
    valve_diameter_mm: Positive | None = Field(None, description="Of the new series valve.")
    timezone: Zone | None = Field(None, description="Of its local dates; not of its files.")
    regulations: Regulations | None = Field(None, description="In place of the workspace's.")
    arrangements: Arrangements | None = Field(None, description="In place of the workspace's.")
    economics: Economics | None = Field(None, description="Any key of `[economics]`.")
    quality: Quality | None = Field(None, description="Any key of `[quality]`.")

    def sensor(self, signal: Signal) -> Sensor:
        return getattr(self, signal) or _UNSET

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for signal in SIGNALS:
            sensor, dimension = self.sensor(signal), dimension_of(signal)
            unit = parse_unit(sensor.unit or "")
            if sensor.unit and (unit is None or unit.dimension != dimension):
                raise ValueError(
                    f"'{sensor.unit}' is not a unit of {signal}. Use one of {unit_names(dimension)}"
                )
            if sensor.elevation_m is not None and signal in ("flow", "head_drop"):
                raise ValueError(f"elevation_m belongs to upstream and downstream, not {signal}")
        if self.head_drop and (self.upstream or self.downstream):
            raise ValueError("give head_drop, or upstream and downstream, not both")
        return self


_UNSET = Sensor.model_construct()
_NO_SITE = Site.model_construct()


class Catalogue(FileForm):
    file: Text = Field(description="`builtin`, `builtin:published`, `builtin:generic` or a path.")
    curves: Text | None = Field(None, description="A second file, with curves as points.")
    mode: Literal["pump", "turbine"] | None = Field(
        None, description="Of columns that name neither mode. Unset: pump, with a warning."
    )
    speed_rpm: Positive | None = Field(None, description="For rows that give no speed.")

    @model_validator(mode="before")
    @classmethod
    def _file_alone(cls, data: Any) -> Any:
        return {"file": data} if isinstance(data, str) else data


class Period(Section):
    start: date | None = Field(None, description="First local day that is ranked.")
    end: date | None = Field(None, description="Last local day that is ranked.")
    last_months: int | None = Field(
        None, ge=1, le=1200, description="Only so many months up to each site's last valid day."
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError("start is after end")
        return self


class Limits(Section):
    max_file_mb: Positive = Field(1024.0, description="Size of a file, also once unpacked.")
    max_columns: int = Field(5000, ge=2, description="Columns of a table.")
    max_cells: int = Field(200_000_000, ge=1, description="Rows times columns of a table.")
    max_sheet_cells: int = Field(20_000_000, ge=1, description="The same for a workbook.")
    max_members: int = Field(5000, ge=1, description="Files in an archive.")
    max_expansion: Positive = Field(
        250.0, description="Unpacked over packed size, once past 16 MB unpacked."
    )


class Settings(Section):
    timezone: Zone | None = Field(
        None, description="Of timestamps without an offset, and of local dates. Unset: fixed clock."
    )
    drops: Text = Field("data_lake/drops", description="The drop folder.")
    ignore: Texts = Field((), description="Globs of files in the drop folder to pass over.")
    catalogues: Annotated[
        tuple[Catalogue, ...], BeforeValidator(_one_or_many), AfterValidator(_distinct)
    ] = Field(("builtin",), validate_default=True, description="The machines to rank.")
    regulations: Regulations = Field(
        ("hydraulic", "electrical", "hybrid"), description="Also `speed_throttle`."
    )
    arrangements: Arrangements = Field(
        ("single",), description="Also `parallel_N` and `series_N`, with N from 2 to 8."
    )
    step_minutes: int = Field(15, ge=1, le=1440, description="The grid; must divide a day.")
    sites_table: Text | None = Field(None, description="A table that maps a large fleet.")
    exports: Annotated[
        tuple[Literal["parquet", "csv", "xlsx"], ...], BeforeValidator(_one_or_many)
    ] = Field(("parquet",), description="Copies of the tables that each run writes.")
    threads: int | None = Field(None, ge=1, description="Unset: every core.")
    quiet_after_days: float = Field(
        3.0, ge=0, description="`status` reports a site with no newer reading. 0: never."
    )
    report_note: str | None = Field(None, description="A line at the top of every report page.")
    period: Period = Field(default_factory=lambda: Period.model_validate({}))
    machines: Machines = Field(default_factory=lambda: Machines.model_validate({}))
    economics: Economics = Field(default_factory=lambda: Economics.model_validate({}))
    quality: Quality = Field(default_factory=lambda: Quality.model_validate({}))
    uncertainty: Uncertainty = Field(default_factory=lambda: Uncertainty.model_validate({}))
    limits: Limits = Field(default_factory=lambda: Limits.model_validate({}))
    sources: Annotated[tuple[Source, ...], BeforeValidator(_one_or_many)] = ()
    sites: dict[str, Site] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _sites_inherit(cls, data: Any) -> Any:
        """A site's `economics` and `quality` start from the workspace's."""
        if not isinstance(data, dict) or not isinstance(data.get("sites"), dict):
            return data
        sites = {}
        for name, site in data["sites"].items():
            for section in ("economics", "quality"):
                common = data.get(section, {})
                own = site.get(section) if isinstance(site, dict) else None
                if isinstance(own, dict) and isinstance(common, dict):
                    site = {**site, section: common | own}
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

    def site(self, site_id: str) -> Site:
        return self.sites.get(site_id, _NO_SITE)

    def economics_of(self, site_id: str) -> Economics:
        return self.site(site_id).economics or self.economics

    def quality_of(self, site_id: str) -> Quality:
        return self.site(site_id).quality or self.quality

    def timezone_of(self, site_id: str) -> str | None:
        return self.site(site_id).timezone or self.timezone
