"""What passes between the command, the flow and its tasks without Prefect looking inside.

It is a module of its own because Dask pickles a flow together with the globals that it names.
"""

from contextvars import ContextVar
from typing import Any

from pipeline.ingest.intake import Progress
from pipeline.runs.start_step import silent

_progress: ContextVar[Progress] = ContextVar("progress", default=silent)


def show_progress_on(progress: Progress) -> None:
    _progress.set(progress)


def current_progress() -> Progress:
    return _progress.get()


class Sealed:
    """Hides an argument from Prefect, which would otherwise walk through all of it."""

    def __init__(self, value: Any) -> None:
        self.value = value
