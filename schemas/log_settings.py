"""Settings that say how files are read, and which of their tags is which signal."""

import codecs
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, model_validator

from schemas.section import Positive, Section, Text, Texts
from schemas.signals import SIGNAL_SPECS, Signal
from schemas.time_format import checked_format
from schemas.units import Dimension, name_key, parse_multiple, unit_names
from schemas.zones import zone_setting


def _encoding(name: str) -> str:
    try:
        "".encode(name)
        return codecs.lookup(name).name
    except LookupError:
        raise ValueError(f"'{name}' is not an encoding. Use one like 'cp1250'") from None


Zone = Annotated[str, AfterValidator(zone_setting)]
Kind = Literal["rate", "total", "volume"]


class FileForm(Section):
    """The settings for details of a file's format that the file itself may not show."""

    encoding: Annotated[str, AfterValidator(_encoding)] | None = Field(
        None, description="The encoding of text without a byte-order mark, such as `cp1250`."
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
    time_format: Annotated[str, AfterValidator(checked_format)] | None = Field(
        None, description="The [form of times](logs.md#times), such as `%d.%m.%Y %H%M`."
    )
    tag_column: Text | None = Field(None, description="Long layout: names the signal.")
    value_column: Text | None = Field(None, description="Long layout: holds the reading.")
    unit_column: Text | None = Field(None, description="Long layout: holds the unit.")
    site_column: Text | None = Field(None, description='Names the site of each row; or "none".')
    quality_column: Text | None = Field(None, description='Says if a reading is good; or "none".')
    good_quality: Texts | None = Field(None, description="The quality values that are good.")
    timezone: Zone | None = Field(None, description="The time zone of these files only.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="Order of day, month and year."
    )
    time_label: Literal["start", "end"] = Field(
        "start", description="Which end of its interval a timestamp names."
    )
    logging: Literal["auto", "periodic", "on_change"] = Field(
        "auto", description="`on_change`: a reading holds until the next one."
    )
    columns: tuple[str, ...] | None = Field(
        None, min_length=2, description='Names for a file with no header; "" skips a column.'
    )
    valves: Texts = Field(
        (), description="EPANET model: valves besides the PRVs, by id, glob or type (`FCV`)."
    )
    duration_hours: float | None = Field(
        None, ge=1, le=8784, description="EPANET model: overrides the duration in the file."
    )


class Sensor(Section):
    tag: Text | None = Field(None, description="A header, a tag column's value or a sheet's name.")
    value: float | None = Field(None, description="A constant, in place of a tag.")
    unit: Text | None = Field(None, description="Needed unless the file states it.")
    factor: float | None = Field(
        None, allow_inf_nan=False, description="Multiplies each reading, to give it in `unit`."
    )
    elevation_m: float | None = Field(None, description="Added to a pressure sensor's head.")
    kind: Kind = Field(
        "rate", description="Flow and power. `total`: a running total. `volume`: per interval."
    )
    files: Texts | None = Field(None, description="Globs for this tag, in place of the site's.")
    site: Text | None = Field(None, description="Its site in a site column, if named otherwise.")

    @model_validator(mode="before")
    @classmethod
    def _accept_tag_name(cls, data: Any) -> Any:
        return {"tag": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _tag_or_value(self) -> Self:
        if self.tag is not None and self.value is not None:
            raise ValueError("give tag or value, not both")
        if self.tag is None and (self.files or self.site):
            raise ValueError("files and site say where a tag is; give the tag too")
        if self.factor is not None and self.value is not None:
            raise ValueError("factor multiplies readings; give a constant as it is")
        if self.factor == 0:
            raise ValueError("factor cannot be 0. For tenths of the unit, give factor = 0.1")
        if self.value is not None and self.unit is None:
            raise ValueError('a constant needs its unit, as in { value = 35, unit = "m" }')
        return self


def _one_or_several(value: Any) -> Any:
    """Validates one sensor, or a list of the meters that stand side by side."""
    if not isinstance(value, list | tuple):
        return Sensor.model_validate(value)
    meters = TypeAdapter(tuple[Sensor, ...]).validate_python(value)
    if len(meters) == 1:
        return meters[0]
    if not meters or not all(meter.tag for meter in meters):
        raise ValueError('give each meter of the list its tag, as in [{ tag = "FT1" }, ...]')
    if len({(name_key(m.tag or ""), m.files, m.site) for m in meters}) < len(meters):
        raise ValueError(
            "the list has one meter twice. Remove one, or give each the `files` that hold it"
        )
    return meters


Meters = Annotated[Sensor | tuple[Sensor, ...], BeforeValidator(_one_or_several)]


def dimension_of(signal: Signal, kind: Kind | None = "rate") -> Dimension:
    """Returns what a signal's readings measure, if they are of this kind."""
    spec = SIGNAL_SPECS[signal]
    return (kind != "rate" and spec.total_dimension) or spec.dimension


def check_sensor(signal: Signal, sensor: Sensor) -> None:
    """Raises ValueError if a sensor's settings do not suit its signal."""
    spec = SIGNAL_SPECS[signal]
    dimension, unit = dimension_of(signal, sensor.kind), parse_multiple(sensor.unit or "")
    if sensor.kind != "rate" and (not spec.total_dimension or sensor.value is not None):
        raise ValueError(f'kind = "{sensor.kind}" belongs to a flow that is logged')
    if signal == "flow" and sensor.kind == "total" and (sensor.factor or 1) < 0:
        raise ValueError("a running total counts upwards, so its factor must be above 0")
    if signal == "power" and sensor.value is not None:
        raise ValueError("power is what a meter has logged, so give its tag and not a value")
    if unit and (dimension, unit.dimension) == ("power", "energy"):
        raise ValueError(
            f"'{sensor.unit}' is not a unit of power, but an energy. Add kind = \"total\" for a "
            'meter\'s running total, or kind = "volume" for the energy in each interval'
        )
    if unit and (dimension, unit.dimension) == ("flow", "volume"):
        raise ValueError(
            f"'{sensor.unit}' is not a unit of flow, but a volume. Add kind = \"total\" for a "
            'meter\'s running total, or kind = "volume" for the volume in each interval'
        )
    if sensor.unit and (unit is None or unit.dimension != dimension):
        what = (
            signal if sensor.kind == "rate" else f'{dimension}, which kind = "{sensor.kind}" needs'
        )
        raise ValueError(
            f"'{sensor.unit}' is not a unit of {what}. Use one of {unit_names(dimension)}. "
            "For a multiple of one, add a factor, such as factor = 0.1 for tenths"
        )
    if unit and unit.multiple != 1 and (sensor.factor or sensor.value is not None):
        raise ValueError(f"'{sensor.unit}' holds a factor of its own. Give the unit without it")
    if sensor.elevation_m is not None and not spec.is_gauge:
        raise ValueError(f"elevation_m belongs to upstream and downstream, not {signal}")


class Limits(Section):
    max_file_mb: Positive = Field(1024.0, description="Size of a file, also once unpacked.")
    max_columns: int = Field(5000, ge=2, description="Columns of a table.")
    max_cells: int = Field(200_000_000, ge=1, description="Rows times columns of a table.")
    max_sheet_cells: int = Field(20_000_000, ge=1, description="The same for a workbook.")
    max_members: int = Field(5000, ge=1, description="Files in an archive.")
    max_expansion: Positive = Field(
        250.0, description="Unpacked over packed size, once past 16 MB unpacked."
    )
