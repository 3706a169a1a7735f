"""The base class and the value types that all tables of the settings use."""

import re
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import ErrorDetails

T = TypeVar("T")
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]


class Section(BaseModel):
    """A table of the settings file. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_booleans_as_numbers(cls, data: Any) -> Any:
        for name, value in data.items() if isinstance(data, dict) else ():
            field = cls.model_fields.get(name)
            if isinstance(value, bool) and field and re.search("float|int", str(field.annotation)):
                raise ValueError(f"{name} should be a number, not {value}")
        return data


def cause_of(error: ErrorDetails) -> str:
    """Returns why a value is not valid, as the rest of a sentence that starts with its key."""
    cause = error["msg"].removeprefix("Value error, ")
    if error["type"] == "value_error":
        return cause
    return f"{cause.replace('Input should', 'should')}, not {error['input']!r}"


def one_or_many(value: Any) -> Any:
    """Wraps a single value in a list, so that a setting accepts either form."""
    return value if isinstance(value, list | tuple) else [value]


def distinct(values: tuple[T, ...]) -> tuple[T, ...]:
    """Returns the values without repeats, or raises ValueError if there are none."""
    if not values:
        raise ValueError("the list is empty; name at least one, or remove the setting")
    return tuple(dict.fromkeys(values))


Text = Annotated[
    str,
    BeforeValidator(lambda v: str(v) if type(v) in (int, float, bool) else v),
    Field(min_length=1),
]
OneOrMany = Annotated[tuple[T, ...], BeforeValidator(one_or_many)]
Texts = OneOrMany[Text]
