"""Rankings as tables that read well at 80 columns."""

from collections.abc import Sequence
from typing import Any

from flows.cli.output import paragraph, print_table

Option = dict[str, Any]
RANK_COLUMN = {
    "npv": "rank",
    "energy": "rank_energy",
    "lcoe": "rank_lcoe",
    "payback": "rank_payback",
}
DEFAULT_TOP = 10
GENERIC_NOTE = (
    "generic_* is not a product but a duty to ask a vendor for; the machines table and the report "
    "give its pump-mode figures."
)


def _number(value: float | None, digits: int = 0) -> str:
    return "-" if value is None else ">999" if digits and value > 999 else f"{value:,.{digits}f}"


def _line(option: Option, by: str, even_idle: bool = True) -> list[Any]:
    if not (even_idle or option["shaft_kwh"]):
        return ["none can run", *[None] * 4]
    setup = (
        option["regulation"],
        *([option["arrangement"]] if option["arrangement"] != "single" else []),
    )
    third = _number(option["lcoe_per_mwh"]) if by == "lcoe" else _number(option["payback_years"], 1)
    return [
        option["pat_id"],
        setup,
        _number(option["annual_electric_kwh"]),
        third,
        _number(option["npv"]),
    ]


def _headers(by: str) -> list[str]:
    return ["machine", "regulation", "kWh/yr", "LCOE" if by == "lcoe" else "payback", "NPV"]


def _leaders(options: Sequence[Option], by: str) -> list[tuple[str, Option]]:
    """The best; the best of the other kind, real or generic; and, if none pays, the most energy."""
    ordered = sorted(options, key=lambda option: option[RANK_COLUMN[by]])
    best, leaders = ordered[0], [("", ordered[0])]
    is_generic = best["bep_source"] == "generic"
    other = next((o for o in ordered if (o["bep_source"] == "generic") != is_generic), None)
    if other and other["shaft_kwh"] > 0:
        leaders.append(("best real" if is_generic else "best generic", other))
    strongest = min(options, key=lambda option: option["rank_energy"])
    if not any(option["pays"] for option in options) and strongest["shaft_kwh"] > 0:
        leaders.append(("most energy", strongest))
    return leaders


def verdict(site_id: str, options: Sequence[Option]) -> str | None:
    """What to say where no machine pays."""
    if any(option["pays"] for option in options):
        return None
    yielding = [option for option in options if option["shaft_kwh"] > 0]
    if not yielding:
        return f"No machine pays at {site_id}: none can run on its flow and head."
    cheapest = min(yielding, key=lambda option: option["break_even_price_per_mwh"])
    strongest = min(yielding, key=lambda option: option["rank_energy"])
    return (
        f"No machine pays at {site_id}. The first to would be {cheapest['pat_id']}, at "
        f"{cheapest['break_even_price_per_mwh']:,.0f} per MWh. Best by energy: "
        f"{strongest['pat_id']}, "
        f"{strongest['regulation']}, {strongest['annual_electric_kwh']:,.0f} kWh a year."
    )


def print_notes(notes: Sequence[str | None], shown: Sequence[Option], currency: str) -> None:
    legend = f"Money is in {currency}; payback is in years and ignores O&M, which the NPV counts."
    generic = GENERIC_NOTE if any(option["bep_source"] == "generic" for option in shown) else None
    print()
    for note in filter(None, [*notes, generic, legend]):
        print(paragraph(note, "  "))


def print_fleet(sites: dict[str, list[Option]], by: str) -> list[Option]:
    rows, shown = [], []
    for site_id, options in sites.items():
        for label, option in _leaders(options, by):
            rows.append([f" {label}" if label else site_id, *_line(option, by, even_idle=False)])
            shown += [option] if option["shaft_kwh"] else []
    print_table(["site", *_headers(by)], rows, [False] * 3 + [True] * 3)
    return shown


def print_site(site_id: str, options: list[Option], by: str, top: int | None) -> list[Option]:
    """Its first options, and below them any leader that they leave out."""
    column = RANK_COLUMN[by]
    shown = sorted(options, key=lambda option: option[column])[: top or DEFAULT_TOP]
    more = {option["rank"]: option for _, option in _leaders(options, by) if option not in shown}
    shown += [] if top else sorted(more.values(), key=lambda option: option[column])
    print(paragraph(f"{site_id}, by {by}:"))
    rows = [[option[column], *_line(option, by), _number(option["capex"])] for option in shown]
    print_table(["#", *_headers(by), "capex"], rows, [True, False, False, True, True, True, True])
    return shown
