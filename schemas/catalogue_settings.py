"""Settings that say how a catalogue of machines is read."""

from typing import Any, Literal

from pydantic import Field, model_validator

from schemas.log_settings import FileForm
from schemas.section import Positive, Text, Texts


class Catalogue(FileForm):
    file: Text = Field(description="`builtin`, `builtin:published`, `builtin:generic` or a path.")
    curves: Text | None = Field(None, description="A second file, with curves as points.")
    mode: Literal["pump", "turbine"] | None = Field(
        None, description="The mode of columns that name none. Unset: pump, with a warning."
    )
    speed_rpm: Positive | None = Field(None, description="The speed of rows that give none.")
    ignore_columns: Texts = Field((), description="Headers of columns to skip without a warning.")

    @model_validator(mode="before")
    @classmethod
    def _accept_file_name(cls, data: Any) -> Any:
        return {"file": data} if isinstance(data, str) else data
