"""Fills the templates. Users' text is escaped there; only the charts come as markup."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from pipeline.outputs.report import lookups, model_text, option_charts, phrases, svg
from pipeline.outputs.report.page_keys import TEMPLATES
from pipeline.ranking.verdict import verdict_text
from pipeline.storage.warehouse.decision_history import NO_CHANGE


def _signed(text: str) -> str:
    return "–" if text == "-" else text.replace("-", "−")


def _with_code(text: str) -> Markup:
    """Sets what stands between backticks as code."""
    parts = text.split("`")
    if len(parts) % 2 == 0:
        return Markup.escape(text)
    return Markup("").join(
        Markup("<code>{}</code>").format(part) if index % 2 else part
        for index, part in enumerate(parts)
    )


def environment(*folders: Path) -> Environment:
    """One that escapes all text, for the templates in these folders and then the report's."""
    return Environment(
        loader=FileSystemLoader([*folders, TEMPLATES]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )


@cache
def _templates() -> Environment:
    templates = environment()
    templates.filters |= {
        "n": lambda value, digits=3: _signed(verdict_text.rounded(value, digits)),
        "span": lambda row, name, digits=3: _signed(phrases.span(row, name, digits)),
        "percent": lambda value: "–" if value is None else f"{value:.0%}",
        "difference": lambda site, name: _signed(model_text.difference(site, name)),
        "chance": verdict_text.chance,
        "payback": verdict_text.payback,
        "of": lambda name, row: row[name],
        "wrapping": lambda name: Markup("/<wbr>").join(name.split("/")),
        "with_code": _with_code,
    }
    templates.globals |= {
        "phrases": phrases,
        "simulated": model_text,
        "svg": svg,
        "nothing_runs": verdict_text.NOTHING_RUNS,
        "no_change": NO_CHANGE,
        "is_same": lookups.is_same,
        "verdict_colours": option_charts.VERDICT_COLOURS,
        "destinations": option_charts.DESTINATIONS,
    }
    return templates


def section(name: str, **values: Any) -> Markup:
    """The fleet's or a site's part of a page."""
    return Markup(_templates().get_template(name).render(values))


def document(title: str, sections: Sequence[Markup], note: str | None, origin: str) -> bytes:
    """A whole page. Each section has the `note` above it and its `origin` below."""
    page = section("page.html", title=title, sections=sections, note=note, origin=origin)
    return f"{page}\n".encode(errors="replace")
