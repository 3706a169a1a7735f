"""The public contract as lines of text, one a promise: python -m tests.contract"""

import inspect
import json
from argparse import _SubParsersAction
from typing import get_args, get_origin

import pipeline
from flows.cli.arguments import parser
from schemas.settings import Settings
from schemas.settings_validation import section_in
from schemas.tables import SERIES, SQL_TYPES, TRACE, WAREHOUSE_TABLES


def commands():
    (group,) = (a for a in parser()._actions if isinstance(a, _SubParsersAction))
    for name, command in group.choices.items():
        positions = [action for action in command._actions if not action.option_strings]
        for action in command._actions:
            kind = type(action).__name__.strip("_")
            for flag in action.option_strings or [f"#{positions.index(action) + 1}"]:
                yield f"command {name} {flag} {kind} nargs={action.nargs} default={action.default}"
                yield from (f"command {name} {flag} takes {each}" for each in action.choices or ())
        # Python 3.11 calls a list that may be empty required, and later ones do not.
        lists = [a for a in positions if a.nargs == "*" and a.default is None]
        required = [a.dest for a in command._actions if a.required or a in lists]
        yield f"command {name} requires {required}"
        # A positional argument that has become optional still takes every released call.
        if optional := [a.dest for a in positions if a.nargs is None and not a.required]:
            yield f"command {name} requires {required + optional}"


def _choices(annotation):
    if str(get_origin(annotation)) == "typing.Literal":
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


def settings(section=Settings, prefix=""):
    for name, field in section.model_fields.items():
        if inner := section_in(field.annotation):
            yield from settings(inner, f"{prefix}{name}.")
        default = "required" if field.is_required() else "table"
        if field.default_factory is None and not field.is_required():
            default = json.dumps(field.default)
        yield f"setting {prefix}{name} default={default}"
        yield from (f"setting {prefix}{name} takes {each}" for each in _choices(field.annotation))


def tables():
    for table in (*WAREHOUSE_TABLES, SERIES, TRACE):
        for place, column in enumerate(table.columns, 1):
            yield f"column {table.name} #{place} {column.name} {SQL_TYPES[column.kind]}"


def _parameters(name, function):
    parameters = inspect.signature(function).parameters.values()
    for place, each in enumerate(parameters, 1):
        yield f"{name} #{place} {each.kind.name} {each.replace(annotation=each.empty)}"
    yield f"{name} requires {[each.name for each in parameters if each.default is each.empty]}"


def functions():
    from flows.nightly import nightly

    for name in pipeline.__all__:
        value = getattr(pipeline, name)
        if inspect.isclass(value):
            yield from (f"class pipeline.{name} is {base.__name__}" for base in value.__mro__)
        else:
            yield from _parameters(f"function pipeline.{name}", value)
            returned = inspect.signature(value).return_annotation
            returned = getattr(returned, "__name__", returned)
            yield f"function pipeline.{name} returns {returned}"
    yield from _parameters(f"flow flows.nightly.nightly {nightly.name}", nightly.fn)


def promises():
    return [*commands(), *settings(), *tables(), *functions()]


if __name__ == "__main__":
    print("\n".join(promises()))
