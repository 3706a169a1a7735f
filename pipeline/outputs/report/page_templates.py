"""Fills the templates. Users' text is escaped there; only the charts come as markup."""

from base64 import b64encode
from collections.abc import Sequence
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from pipeline.outputs.report import (
    lookups,
    model_text,
    option_charts,
    phrases,
    plant_charts,
    plant_words,
    site_offers,
    svg,
    verdict_marks,
)
from pipeline.outputs.report.option_payback import net_payback
from pipeline.outputs.report.page_keys import TEMPLATES
from pipeline.ranking.assumed_signals import assumed_in_words
from pipeline.ranking.verdict import verdict_text
from pipeline.storage.warehouse.decision_history import NO_CHANGE


def _with_minus_sign(text: str) -> str:
    return "–" if text == "-" else text.replace("-", "−")


def _with_code(text: str) -> Markup:
    """Formats the text between backticks as code."""
    parts = text.split("`")
    if len(parts) % 2 == 0:
        return Markup.escape(text)
    return Markup("").join(
        Markup("<code>{}</code>").format(part) if index % 2 else part
        for index, part in enumerate(parts)
    )


def environment(*folders: Path) -> Environment:
    """Returns an environment that escapes text. It searches these folders, then the report's."""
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
        "n": lambda value, digits=3: _with_minus_sign(verdict_text.rounded(value, digits)),
        "p10_to_p90": lambda row, name, digits=3: _with_minus_sign(
            phrases.p10_to_p90(row, name, digits)
        ),
        "minus": _with_minus_sign,
        "percent": lambda value: "–" if value is None else f"{value:.0%}",
        "difference": lambda site, name: _with_minus_sign(model_text.difference(site, name)),
        "chance": verdict_text.chance,
        "payback": verdict_text.payback,
        "tone": verdict_marks.tone,
        "of": lambda name, row: row[name],
        "wrapping": lambda name: Markup("/<wbr>").join(name.split("/")),
        "with_code": _with_code,
        "sentence": lambda text: text[:1].upper() + text[1:],
    }
    templates.tests["on_safer_buy"] = site_offers.is_on_safer_buy
    templates.globals |= {
        "phrases": phrases,
        "plant_charts": plant_charts,
        "plant_words": plant_words,
        "model_text": model_text,
        "marks": verdict_marks,
        "net_payback": net_payback,
        "assumed_in_words": assumed_in_words,
        "svg": svg,
        "site_offers": site_offers,
        "is_always_open": verdict_text.is_always_open,
        "no_change": NO_CHANGE,
        "is_same_option": lookups.is_same_option,
        "tone_colours": option_charts.TONE_COLOURS,
        "destinations": option_charts.DESTINATIONS,
    }
    return templates


def section(name: str, **values: Any) -> Markup:
    """Renders a template, such as the fleet's or a site's part of a page."""
    return Markup(_templates().get_template(name).render(values))


class Article(NamedTuple):
    """The fleet's or a site's part of a page, with what stands around it."""

    content: Markup
    dated: str
    """Says how old the result is."""
    back: str | None = None
    """The address of the fleet's page, to link to."""
    is_fleet: bool = False


def document(title: str, articles: Sequence[Article], note: str | None, origin: str) -> bytes:
    """Renders a whole page. Each article has the `note` above it and the `origin` below it.

    Only the fleet's article has a script. The page's security policy allows that one, by its hash.
    """
    script = (TEMPLATES / "fleet.js").read_text(encoding="utf-8")
    page = section(
        "page.html",
        title=title,
        articles=articles,
        note=note,
        origin=origin,
        script=Markup(script) if any(article.is_fleet for article in articles) else None,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
    )
    return f"{page}\n".encode(errors="replace")
