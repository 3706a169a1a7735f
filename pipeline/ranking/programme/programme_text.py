"""Describes a programme in words."""

from collections.abc import Callable, Sequence

from pipeline.ranking.programme.selection import Programme, Record
from pipeline.ranking.verdict.verdict_text import chance, price_text
from schemas.errors import listing

_CAUTIONS: dict[str, Callable[[Record], bool]] = {
    "Costs are of equipment only, and built plants cost far more; set "
    'preset = "field" or site_cost': lambda row: row["cost_basis"] == "equipment",
    "The verdict is provisional; `patrank rank SITE` says what it lacks": (
        lambda row: row["provisional"]
    ),
    "The site's recommended option never pays back, as a central estimate": (
        lambda row: row["never_pays_back"]
    ),
    "A flow or head is assumed, not measured; measure it first": lambda row: row["assumed"],
    "Flow and head are simulated, not logged; log them first": lambda row: row["origin"] == "model",
    "The log is short or doubtful, so its trust is low; see `patrank rank SITE`": (
        lambda row: row["trust"] == "low" and row["origin"] != "model"
    ),
    "The machine is a generic duty, not a product; get a quote with `patrank enquiry`": (
        lambda row: row["bep_source"] == "generic"
    ),
    "Doubtful readings turn the verdict; see `patrank rank SITE`": (
        lambda row: row["doubt_turns_verdict"]
    ),
}


def summary(programme: Programme) -> list[str]:
    """Returns sentences on the programme's cost and NPV, and on how sure they are."""

    def money(amount: float) -> str:
        return f"{amount:,.0f} {programme.currency}"

    def between(ends: tuple[float, float]) -> str:
        return f"P10 to P90: {ends[0]:,.0f} to {ends[1]:,.0f}"

    rows, left_out = programme.rows, programme.left_out
    if not rows and not left_out:
        return [f"Build nothing: no site in {programme.currency} is expected to gain."]
    if not rows:
        site_id = min(left_out, key=left_out.__getitem__)
        return [
            f"Build nothing: the cheapest option that is expected to gain, at '{site_id}', "
            f"needs {money(left_out[site_id] + 0.5)}, and the budget is {programme.budget:,.0f}."
        ]
    granted = sum(row["granted_capex"] for row in rows)
    lines = [
        f"Build {len(rows):,} of the {len(rows) + len(left_out):,} sites that are expected to "
        f"gain, for {sum(row['annual_electric_kwh'] for row in rows):,.0f} kWh a year.",
        f"Cost: {money(programme.own_funds)}"
        + (f" after grants of {granted:,.0f}" if granted else "")
        + f" ({between(programme.own_funds_range)}). The chance of overrunning the budget of "
        f"{programme.budget:,.0f} is {_chance(programme.overrun_probability, is_risk=True)}.",
        f"Expected NPV: {money(programme.expected_npv)} ({between(programme.npv_range)}). The "
        f"chance that the whole pays is {_chance(programme.pays_probability)}.",
    ]
    if cheaper := [row["site_id"] for row in rows if not row["is_recommended"]]:
        lines.append(f"A cheaper option than the recommended is taken at {listing(cheaper)}.")
    return lines


def prices(options: Sequence[Record], currency: str) -> list[str]:
    """Returns a sentence on the chosen options' prices and break-even prices, if there are any."""

    def span(name: str, digits: int) -> str:
        values = [row[name] for row in options]
        ends = (price_text(end, digits) for end in (min(values), max(values)))
        return " to ".join(dict.fromkeys(ends))

    if not options:
        return []
    return [
        f"The power earns {span('mean_price_per_mwh', 4)} {currency} per MWh, and "
        f"{'the sites break' if options[1:] else 'the site breaks'} even at "
        f"{span('break_even_price_per_mwh', 3)}."
    ]


def cautions(programme: Programme) -> list[str]:
    """Returns the warnings that a reader needs before acting on the programme."""
    lines = []
    for text, applies in _CAUTIONS.items():
        if sites := [row["site_id"] for row in programme.rows if applies(row)]:
            where = "every site" if len(sites) == len(programme.rows) > 1 else listing(sites)
            lines.append(f"{text} (at {where}).")
    if len({row["origin"] for row in programme.rows}) > 1:
        lines.append(
            "If a simulated valve is also one of the logged sites, it counts twice; name it there "
            "as model_valve."
        )
    if programme.may_miss_npv >= 1:
        lines.append(
            "So many programmes are nearly as good that the search was cut short. None is worth "
            f"over {programme.may_miss_npv + 0.5:,.0f} {programme.currency} more than this one."
        )
    return lines


def _chance(probability: float, is_risk: bool = False) -> str:
    return chance(probability, is_risk).replace("<", "under ").replace(">", "over ")
