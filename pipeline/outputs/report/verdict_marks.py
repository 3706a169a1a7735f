"""What must be said beside a verdict: that it is provisional, never pays back, or is assumed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pipeline.ranking.assumed_signals import assumed_in_words
from pipeline.ranking.verdict.verdict_text import (
    ALWAYS_OPEN,
    NO_LISTED_RUNS,
    NO_OFFER_RUNS,
    NOTHING_RUNS,
    PLANT_CANNOT_RUN,
    never_pays_back,
)
from schemas.constants import PAYS_FROM

Row = Mapping[str, Any]
_PRESSURES = {"upstream", "downstream"}
_NO_MACHINE = {
    ALWAYS_OPEN: "always open in the model",
    NO_OFFER_RUNS: "no offered machine can run here",
    NO_LISTED_RUNS: "no machine of your catalogues can run here",
    PLANT_CANNOT_RUN: "by our model its plant cannot run",
}


class SummaryParts(NamedTuple):
    """A decision's `summary`, in the parts that a page sets apart."""

    verdict: str
    terms: str
    lacking: str | None
    next_step: str | None


def summary_parts(decision: Row) -> SummaryParts:
    """Splits the summary into its first sentence, what it lacks, its next step and the rest."""
    text, apart = decision["summary"], (decision["lacking"], decision["next_step_text"])
    if not decision["runs"] and text not in _NO_MACHINE:
        text = f"It does not pay. {NOTHING_RUNS}"
    for sentence in filter(None, apart):
        text = text.replace(f" {sentence}", "")
    verdict, stop, terms = text.partition(". ")
    return SummaryParts(verdict + stop.strip(), terms, *apart)


def no_machine(decision: Row) -> str:
    """Returns a few words on why a decision has no machine, for a list of sites."""
    return _NO_MACHINE.get(decision["summary"], "no machine can run here")


def is_hopeful(decision: Row) -> bool:
    """Returns whether the site pays, or is marginal and pays back within the plant's life."""
    if decision["verdict"] == "marginal":
        return not never_pays_back(decision)
    return bool(decision["verdict"] == "pays")


def would_pay(decision: Row) -> bool:
    """Returns whether only the lack of evidence keeps the verdict from being `pays`."""
    return bool(decision.get("provisional") and decision["pays_probability"] >= PAYS_FROM)


def tone(decision: Row) -> str:
    """Returns the verdict whose colour the site gets, or `partial` for grey.

    A verdict on equipment only, or on a model, is no ground for spending, so it is grey.
    """
    if not is_hopeful(decision):
        return "no"
    is_partial = decision["cost_basis"] == "equipment" or decision["origin"] == "model"
    return "partial" if is_partial else str(decision["verdict"])


def qualifiers(decision: Row) -> list[str]:
    """Returns the short remarks that go with the verdict wherever sites are listed."""
    is_unlikely = decision["verdict"] == "marginal" and never_pays_back(decision)
    remarks = [
        decision.get("built") and "built",
        would_pay(decision) and "provisional: it would pay",
        decision["provisional"] and not would_pay(decision) and "provisional",
        is_unlikely and "it will probably lose money",
        decision["assumed"] and assumed_in_words(decision["assumed"]),
    ]
    return [str(remark) for remark in remarks if remark]


def assumed_mark(assumed: str | None, column: str) -> str:
    """Returns " (assumed)", " (partly assumed)" or nothing, for a flow, head drop or energy.

    `assumed` is the site's column of that name, and `column` is the figure's.
    """
    signals = set(assumed.split(", ")) if assumed else set()
    if "flow" in column:
        is_whole = is_part = "flow" in signals
    elif "head_drop" in column:
        is_whole, is_part = (
            "head_drop" in signals or signals >= _PRESSURES,
            bool(signals - {"flow"}),
        )
    else:
        is_whole, is_part = False, bool(signals)
    return " (assumed)" if is_whole else " (partly assumed)" if is_part else ""
