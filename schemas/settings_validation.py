"""Turns plain data into settings, with errors that name the key and suggest the nearest one."""

import json
import re
from collections.abc import Callable
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from schemas.errors import UsageError, nearest
from schemas.model_settings import Economics
from schemas.scenario_settings import Scenario
from schemas.section import cause_of
from schemas.settings import Settings

KeyPath = tuple[int | str, ...]


def validate_settings(
    data: dict[str, Any], origin: str | Callable[[KeyPath], str] = "settings"
) -> Settings:
    """Returns the validated settings, or raises a UsageError with one line for each problem.

    `origin` names the file of the data, or is a function that names it for each key.
    """
    try:
        return Settings.model_validate(data)
    except ValidationError as error:
        origin_of = origin if callable(origin) else lambda _: origin
        problems = (f"{origin_of(each['loc'])}: {_explain(each)}" for each in error.errors())
        raise UsageError("\n".join(dict.fromkeys(problems))) from None


def stored_settings(text: str) -> Settings:
    """Returns the settings that a run has stored as JSON.

    Their preset is not applied again, so a key that their release lacked stays without effect.
    """
    data = json.loads(text)
    settings = validate_settings(data | {"preset": "papers"})
    return settings.model_copy(update={"preset": data.get("preset", "papers")})


def section_in(annotation: Any) -> type[BaseModel] | None:
    """Returns the settings table in a field's type, even inside lists and optional types."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_in, get_args(annotation))), None)


def _explain(error: ErrorDetails) -> str:
    path = error["loc"]
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in path).lstrip(".")
    if error["type"] == "extra_forbidden":
        return f"unknown setting '{key}'.{_suggestion(path)}"
    if error["type"] == "missing":
        return f"'{key}' is missing."
    cause = cause_of(error)
    if error["type"] == "literal_error":
        cause += "." + nearest(str(error["input"]), re.findall(r"'(\w+)'", error["msg"]))
    return f"{key}: {cause}" if key else cause


def _suggestion(path: KeyPath) -> str:
    section: type[BaseModel] = Settings
    is_site_name = False
    for part in path[:-1]:
        if not is_site_name and part in section.model_fields:
            section = section_in(section.model_fields[str(part)].annotation) or section
        is_site_name = part in ("sites", "scenarios") and not is_site_name
    name = str(path[-1])
    if section is Scenario and name in Economics.model_fields:
        return f" Write it as economics.{name}."
    if name in Settings.model_fields and section is not Scenario:
        return " It belongs at the top of the file, before any [table]."
    if hint := nearest(name, section.model_fields):
        return hint
    for title, field in Settings.model_fields.items():
        other = section_in(field.annotation)
        if other and name in other.model_fields:
            return f" It belongs under [{title}]."
    return f" Known here: {', '.join(section.model_fields)}."
