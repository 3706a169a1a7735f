"""Describes a programme in words."""

import math
from collections.abc import Callable, Iterable, Sequence

from pipeline.ranking.programme.candidates import Record
from pipeline.ranking.programme.selection import Programme
from pipeline.ranking.verdict.verdict_text import chance, price_text, rounded
from schemas.errors import listing

_CAUTIONS: dict[str, Callable[[Record], bool]] = {
    "Costs are of equipment only, and built plants cost far more; set "
    'preset = "field" or site_cost': lambda row: row["cost_basis"] == "equipment",
    "Nine in ten built plants of this size cost more; check that the cost covers all the work": (
        lambda row: row["is_unusually_cheap"]
    ),
    "Another site has the same flow readings, so one valve may count twice": (
        lambda row: row["may_count_twice"]
    ),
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
    "The machine is only a size to ask for, not a product; get a quote with `patrank enquiry`": (
        lambda row: row["bep_source"] == "generic"
    ),
    "Doubtful readings turn the verdict; see `patrank rank SITE`": (
        lambda row: row["doubt_turns_verdict"]
    ),
}
RESERVE_HINT = " To keep a reserve, add --confidence 0.8."
HIGH_OVERRUN = 0.25
"""Above this chance of overrunning the budget, the reader is advised to keep a reserve."""


def summary(programme: Programme) -> list[str]:
    """Returns sentences on the programme's cost and worth, and on how sure they are."""
    rows, currency = programme.rows, programme.currency
    if not rows:
        return [f"Build nothing: {why_empty(programme)}.", *choices_made(programme)]

    def amount(value: float, ends: tuple[float, float]) -> str:
        low, high = (f"{end:,.0f}" for end in ends)
        spread = "firm" if low == high else f"{low} to {high} in 8 cases of 10"
        return f"{value:,.0f} {currency} ({spread})"

    gaining = sum(row["expected_npv"] > 0 for row in rows)
    sites = (
        f"{gaining:,} of the {gaining + len(programme.left_out):,} sites that are expected to gain"
    )
    if gaining == 1 and not programme.left_out:
        sites = "the one site that is expected to gain"
    if losing := len(rows) - gaining:
        included = (
            f"{losing:,} {'site that is' if losing == 1 else 'sites that are'} expected to lose"
        )
        sites = f"{sites}, and {included}" if gaining else included
    granted = sum(row["granted_capex"] for row in rows)
    lines = [
        f"Build {sites}, for {sum(row['annual_electric_kwh'] for row in rows):,.0f} kWh a year."
        f" {co2_avoided(rows)}".rstrip(),
        f"Cost: {amount(programme.own_funds, programme.own_funds_range)}"
        + (f", after grants of {granted:,.0f}" if granted else "")
        + f". The chance of overrunning the budget of {programme.budget:,.0f} is "
        f"{chance_in_words(programme.overrun_probability, is_risk=True)}.",
        "Expected gain, as net present value (NPV): "
        f"{amount(programme.expected_npv, programme.npv_range)}. The chance that the whole pays "
        f"is {chance_in_words(programme.pays_probability)}.",
    ]
    if programme.choices.confidence is None and programme.overrun_probability > HIGH_OVERRUN:
        lines[1] += RESERVE_HINT
    for kind, is_firmer in (("cheaper option", False), ("firmer offer", True)):
        taken = [r["name"] for r in rows if not r["is_recommended"] and r["is_firmer"] == is_firmer]
        if taken:
            lines.append(f"A {kind} than the recommended is taken at {listing(taken)}.")
    if offered := [row["name"] for row in rows if row["is_offer"]]:
        lines.append(f"The figures rest on vendors' offers at {listing(offered)}.")
    return lines + choices_made(programme)


def why_empty(programme: Programme) -> str:
    """Returns the reason why a programme has no site, as a clause."""
    left_out, confidence = programme.left_out, programme.choices.confidence
    if not left_out:
        other = "other " if programme.barred else ""
        return f"no {other}site in {programme.currency} is expected to gain"
    site_id = min(left_out, key=left_out.__getitem__)
    reserve = f" to be {percent(confidence)} sure" if confidence else ""
    return (
        f"the cheapest option that is expected to gain, at '{programme.names[site_id]}', needs "
        f"{math.ceil(left_out[site_id]):,} {programme.currency}{reserve}, and the budget is "
        f"{programme.budget:,.0f}"
    )


def choices_made(programme: Programme) -> list[str]:
    """Returns a sentence on each choice that the user made, in words that suit any reader."""
    choices, lines = programme.choices, []

    def named(site_ids: Iterable[str]) -> str:
        return listing(programme.names[site_id] for site_id in site_ids)

    if choices.include:
        effect = (
            f"That lowers the expected gain by {programme.include_cost:,.0f} {programme.currency}"
            if programme.include_cost >= 0.5
            else "That does not lower the expected gain"
        )
        lines.append(f"Included on request: {named(choices.include)}. {effect}.")
    if choices.exclude:
        lines.append(f"Left out on request: {named(choices.exclude)}.")
    if choices.firm_only:
        provisional = [site for site in programme.barred if site not in choices.exclude]
        which = f" That leaves out {named(provisional)}." if provisional else ""
        lines.append(f"Only sites with enough evidence for a firm verdict were considered.{which}")
    if choices.confidence:
        lines.append(
            f"The choice had to keep within the budget with a chance of at least "
            f"{percent(choices.confidence)}."
        )
    return lines


def co2_avoided(rows: Sequence[Record]) -> str:
    """Returns a sentence on the CO₂ that is avoided, or "" if no site has a factor for it."""
    known = [kg for row in rows if (kg := row["annual_co2_avoided_kg"]) is not None]
    if not known:
        return ""
    tonnes = rounded(sum(known) / 1000)
    if len(known) == len(rows):
        return f"That avoids {tonnes} tonnes of CO₂ a year."
    return (
        f"CO₂ is known for only {len(known):,} of the {len(rows):,} sites, where {tonnes} tonnes "
        "a year are avoided."
    )


def percent(share: float) -> str:
    """Formats a share that the user set, without rounding it."""
    return f"{share * 100:.6g}%"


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


def site_label(row: Record) -> str:
    """Returns the site's name, with its id if that differs."""
    name, site_id = row["name"], row["site_id"]
    return str(name) if name == site_id else f"{name} ({site_id})"


def cautions(programme: Programme) -> list[str]:
    """Returns the warnings that a reader needs before acting on the programme."""
    lines = []
    for text, applies in _CAUTIONS.items():
        if sites := [site_label(row) for row in programme.rows if applies(row)]:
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


def chance_in_words(probability: float, is_risk: bool = False) -> str:
    """Formats a chance that is never rounded to the hopeful side, without the signs < and >."""
    return chance(probability, is_risk).replace("<", "under ").replace(">", "over ")
