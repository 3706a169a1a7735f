"""What passes between the command, the flow and its tasks without Prefect looking inside.

It is a module of its own because Dask pickles a flow together with the globals that it names.
"""

from contextvars import ContextVar
from typing import Any

from pipeline.ingest.intake import Progress
from pipeline.runs.start_step import silent

_progress: ContextVar[Progress] = ContextVar("progress", default=silent)


def show_progress_on(progress: Progress) -> None:
    """Sets the callback to which flows in this context report their progress."""
    _progress.set(progress)


def current_progress() -> Progress:
    """Returns the callback that `show_progress_on` set, or a silent one."""
    return _progress.get()


class Sealed:
    """A wrapper that hides an argument from Prefect, which would otherwise walk all of it."""

    def __init__(self, value: Any) -> None:
        self.value = value
