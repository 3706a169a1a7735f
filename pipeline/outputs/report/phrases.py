"""Rows of the warehouse in words, the same in the command and in the report."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pipeline.economics.tariff_text import prices_in_words
from pipeline.outputs.report.lookups import is_same_option
from pipeline.outputs.report.option_names import OptionNames
from pipeline.outputs.report.verdict_marks import is_hopeful, would_pay
from pipeline.ranking.assumed_signals import assumed_in_words
from pipeline.ranking.verdict.verdict_text import (
    is_always_open,
    never_pays_back,
    payback,
    price_text,
    rounded,
)
from schemas.tariff_settings import Prices

Row = Mapping[str, Any]
SHORT_VERDICTS = {"pays": "pays", "marginal": "marginal", "no": "does not pay"}
_VERBS = SHORT_VERDICTS | {"marginal": "is marginal"}
KINDS = {
    "generic": "not a product, but a size to ask vendors for",
    "offer": "a vendor's offer for this site",
    "published": "a test machine from the literature, which cannot be ordered",
    "catalogue": "from your catalogue",
}
COST_ITEMS = {
    "site_works": "site works",
    "machines": "machines and generators",
    "civil_works": "civil works",
    "inverters": "inverters",
    "series_valve": "series valve",
    "branches": "valves and pipework of further machines",
    "other_equipment": "other equipment",
    "plant": "the plant, as built",
    "turnkey": "the turnkey offer",
    "maintenance": "maintenance for its life",
}
EQUIPMENT_ONLY = (
    "The investment is equipment only: chamber, pipework, controls, grid connection and "
    "engineering are left out."
)
_SITES_NAMED = 3
_FIGURE = re.compile(r"\d[\d,.]*")


def counted(count: int, noun: str) -> str:
    """Returns a count with its noun, as in "1 valve" or "1,200 valves"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def days(hours: float) -> str:
    """Returns the hours as a number of days, with one decimal if there are fewer than ten."""
    return f"{round(hours / 24, 1 if hours < 240 else 0):,g}"


def list_names(names: Sequence[str]) -> str:
    """Lists names, as in "a, b and c" or "a, b, c and 20 more"."""
    if len(names) > _SITES_NAMED + 1:
        names = [*names[:_SITES_NAMED], f"{len(names) - _SITES_NAMED:,} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def site_label(decision: Row) -> str:
    """Returns the site's `label` from `lookups.decisions`, or else its id."""
    return str(decision.get("label", decision["site_id"]))


def is_equipment_only(decision: Row) -> bool:
    """Returns whether the decision states an investment that leaves out the site works."""
    return decision["cost_basis"] == "equipment" and bool(decision["annual_electric_kwh"])


def headline(decisions: Sequence[Row]) -> str:
    """Says how many valves have each verdict. Those that have a plant are counted apart."""
    unbuilt = [row for row in decisions if not row.get("built")]
    if not (built := len(decisions) - len(unbuilt)):
        return _verdict_counts(unbuilt)
    have = f"{'has' if built == 1 else 'have'} a plant, built or ordered."
    if unbuilt:
        return f"{_verdict_counts(unbuilt)} Besides, {counted(built, 'other valve')} {have}"
    return f"{'The one valve' if built == 1 else f'All {built:,} valves'} {have}"


def _verdict_counts(decisions: Sequence[Row]) -> str:
    """Says how many valves have each verdict, and what those verdicts rest on."""
    count, total = Counter(row["verdict"] for row in decisions), len(decisions)
    always_open = sum(map(is_always_open, decisions))
    if decisions and always_open == total:
        valves = "the one valve is" if total == 1 else f"all {total:,} valves are"
        return f"As simulated, {valves} always open, with no head to spare."
    rest = [f"{_VERBS[name]} at {count[name]:,}" for name in ("marginal", "no") if count[name]]
    if total == 1:
        text = f"A turbine {_VERBS[decisions[0]['verdict']]} at the one valve."
    else:
        text = f"A turbine pays at {count['pays'] or 'none'} of {total:,} valves."
        text += f" It {', and '.join(rest)}." if rest and count["no"] < total else ""
    text += _unlikely(decisions) + _provisional(decisions)
    if simulated := [row["verdict"] for row in decisions if row.get("origin") == "model"]:
        text += _not_logged(len(simulated), simulated.count("pays"), total)
    if always_open:
        text += f" As simulated, {always_open:,} {'is' if always_open == 1 else 'are'} always open."
    if not (equipment_only := sum(map(is_equipment_only, decisions))):
        return text
    if all(row["cost_basis"] == "equipment" for row in decisions):
        return f"On the cost of equipment only, a{text[1:]}"
    return f"{text} At {equipment_only:,} the investment is equipment only."


def _unlikely(decisions: Sequence[Row]) -> str:
    marginal = [row for row in decisions if row["verdict"] == "marginal"]
    if not (count := sum(map(never_pays_back, marginal))):
        return ""
    where = f"At {count:,} of the marginal valves" if count < len(marginal) else "Where marginal,"
    return f" {where if len(decisions) > 1 else 'There'} it never pays back."


def _provisional(decisions: Sequence[Row]) -> str:
    if not (count := sum(bool(row.get("provisional")) for row in decisions)):
        return ""
    paying = sum(map(would_pay, decisions))
    if count == 1:
        which = "The" if len(decisions) == 1 else "One"
        return f" {which} verdict is provisional{': that valve would pay' if paying else ''}."
    among = f", and {paying:,} of those valves would pay" if paying else ""
    return f" {'All ' if count == len(decisions) else ''}{count:,} verdicts are provisional{among}."


def _not_logged(count: int, paying: int, total: int) -> str:
    if count == total:
        return f" {'It is' if total == 1 else 'All are'} simulated, not logged."
    among = f", as {'is' if paying == 1 else 'are'} {paying:,} of those that pay" if paying else ""
    return f" Of the {total:,}, {count:,} {'is' if count == 1 else 'are'} only simulated{among}."


def first_site_opening(decisions: Sequence[Row]) -> str:
    """Returns the words between the first site's name and its summary, in a list of sites."""
    if len(decisions) == 1:
        return ":"
    return " comes first." if is_hopeful(decisions[0]) else " ranks highest, but is not promising."


def valid_days(hours: float, assumed: str | None) -> str:
    """Returns the valid days of a log, and says which signals the log does not have."""
    text = f"{days(hours)} valid days of the log"
    return f"{text} ({assumed_in_words(assumed)}, not logged)" if assumed else text


def no_downtime(availability: float) -> str | None:
    """Says that energy by date has no downtime. Returns None if the yearly figure has none."""
    if availability == 1:
        return None
    return (
        "These figures have no downtime. The yearly energy allows for it, and is "
        f"{100 * (1 - availability):.3g}% lower for that."
    )


def prices(decision: Row) -> str | None:
    """Returns a clause with the price and the break-even price, if the warehouse has them."""
    if decision["mean_price_per_mwh"] is None:
        return None
    break_even_price = rounded(decision["break_even_price_per_mwh"])
    return f"price {mean_price(decision)} per MWh, breaks even at {break_even_price}"


def paying_totals(decisions: Sequence[Row]) -> str | None:
    """Says what the sites that pay yield together. Returns None unless there are several."""
    paying = [row for row in decisions if row["verdict"] == "pays"]
    if len(paying) < 2:
        return None
    kwh = rounded(sum(row["annual_electric_kwh"] for row in paying))
    kg = [row["annual_co2_avoided_kg"] for row in paying]
    co2 = "" if None in kg else f", and avoid {rounded(sum(kg) / 1000)} t of CO₂"
    return f"The {len(paying):,} that pay yield {kwh} kWh a year together{co2}."


def p10_to_p90(row: Row, name: str, digits: int = 3) -> str:
    """Returns a figure's range from P10 to P90, or a dash if the warehouse lacks it."""
    ends = row[f"p10_{name}"], row[f"p90_{name}"]
    return "-" if None in ends else " to ".join(rounded(end, digits) for end in ends)


def pays_back(decision: Row, lifetime_years: int) -> str:
    """Returns a clause that says in how many years the plant pays back, or that it does not."""
    years = payback(decision["net_payback_years"], lifetime_years)
    if years == "never":
        return f"does not pay back in its {lifetime_years} years"
    return f"pays back in {years} years"


def recommendation_opening(decision: Row) -> str:
    """Returns the words before the option's name, which are cautious unless it surely pays."""
    if decision.get("built"):
        return "The plant is"
    pays = decision["verdict"] == "pays" and decision["cost_basis"] != "equipment"
    pays &= decision["origin"] != "model"
    return f"{'The' if pays else 'If one is built, the'} recommended option is"


def nominal_best(decision: Row, first: Row, names: OptionNames) -> str | None:
    """Says why the row of `first_by_npv` is not the recommended option, if it is not."""
    if is_same_option(decision, first):
        return None
    money = decision["currency"]
    kind, worths = names.kind(first), (first["expected_npv"], decision["expected_npv"])
    if decision["is_offer"] and kind != "offer":
        reason = "nobody has offered it for this site"
    elif decision["price_scope"] and kind == "offer" and names.is_by_formula(first, money):
        reason = f"that offer has no price in {money}"
    elif kind == "generic" and first["has_yardstick"]:
        reason = "it is in none of your catalogues"
    elif None in worths or worths[0] <= worths[1]:
        reason = "it is expected to be worth less"
    elif kind == "published" != names.kind(decision):
        reason = f"it is {KINDS['published']}"
    else:
        reason = "the recommended option is the simplest of those that are nearly as good"
    figures = (
        f"{rounded(first['annual_electric_kwh'])} kWh a year, "
        f"NPV {rounded(first['npv'])} against {rounded(decision['npv'])} {money}"
    )
    return (
        f"At the central estimates, {names.tagged(first, money, figures)} would come first, but "
        f"{reason}."
    )


def break_even(decision: Row, nearest: Row, names: OptionNames) -> str | None:
    """Says at what price the first option would break even, if every option loses money."""
    if decision["npv"] > 0 or nearest["pays"]:
        return None
    money = decision["currency"]
    price = f"{rounded(nearest['break_even_price_per_mwh'])} {money} per MWh"
    if not is_same_option(decision, nearest):
        name = names.tagged(nearest, money)
        return f"Of all options, the first to break even would be {name}, at {price}."
    if decision["break_even_price_per_mwh"] is None:  # Otherwise the summary has said it.
        return f"At the central estimates, it would break even with electricity at {price}."
    return None


def mean_price(decision: Row) -> str:
    """Returns what a MWh of the recommended option's electricity earns in the first year."""
    price = decision["mean_price_per_mwh"]
    if price is None:  # An earlier release wrote the warehouse.
        price = 1000 * decision["annual_revenue"] / decision["annual_electric_kwh"]
    return price_text(price)


def tariff(decision: Row, prices: Prices) -> str | None:
    """Says what the power is worth and why. Returns None if there is one flat price.

    If a mean stood in for the price file, the decision's cautions say for how long.
    """
    file, currency = prices.price_file_in_force, decision["currency"]
    if not (file or prices.price_bands or prices.own_use_kw):
        return None
    is_complete = (
        bool(file) and decision["price_filled_ratio"] == 0 and decision["origin"] != "model"
    )
    return (
        f"The power is worth {mean_price(decision)} {currency} per MWh on average, or "
        f"{rounded(decision['annual_revenue'])} {currency} in the first year. "
        f"{prices_in_words(prices, currency)}"
        f"{' No price had to stand in for a missing one.' if is_complete else ''}"
    )


def best_in_catalogue(decision: Row, product: Row | None, names: OptionNames) -> str | None:
    """Returns a sentence on the best option of the user's catalogue, unless one is recommended."""
    if product is None or names.kind(decision) == "catalogue":
        return None
    return (
        f"The best in your catalogue is {names.tagged(product, decision['currency'])}: "
        f"{rounded(product['annual_electric_kwh'])} kWh a year and, as a central estimate, an "
        f"NPV of {rounded(product['npv'])} {decision['currency']}."
    )


def doubt(decision: Row) -> str | None:
    """Says what the doubtful readings are worth. Returns None if the warehouse lacks that."""
    if (ratio := decision["doubtful_energy_ratio"]) is None:
        return None
    if not ratio:
        return "No doubtful reading moves the yearly energy."
    share = f"{ratio:.0%}" if ratio >= 0.01 else "under 1%"
    effect = "could turn" if decision["doubt_turns_verdict"] else "does not change"
    text = (
        f"Judged the other way, doubtful readings move the yearly energy by {share}, which "
        f"{effect} the verdict."
    )
    if not decision["runs"]:
        return text
    kwh = rounded(ratio * decision["annual_electric_kwh"], 2)
    worth = rounded(ratio * decision["annual_revenue"], 2)
    return f"{text} That is about {kwh} kWh, or {worth} {decision['currency']}, a year."


def cautions(decision: Row) -> list[str]:
    """Returns the decision's cautions, with one added if the investment is equipment only."""
    stated = decision["cautions"].split("\n") if decision["cautions"] else []
    if is_equipment_only(decision) and not any("equipment only" in text for text in stated):
        return [EQUIPMENT_ONLY, *stated]
    return stated


def trust(decision: Row) -> str | None:
    """Says why the data is not fully trusted. Returns None if it is."""
    why = decision["data_warnings"]
    return f"Trust in the data is {decision['trust']}: {why}." if why else None


def grouped_remarks(remarks: Iterable[tuple[str, str]], site_count: int) -> list[str]:
    """Returns each kind of remark once, with its sites, from pairs of a site and a sentence.

    Sentences that differ only in their figures are of one kind, and the first site's is shown.
    """
    kinds: dict[str, dict[str, str]] = {}
    for site_id, sentence in remarks:
        kinds.setdefault(_FIGURE.sub("#", sentence), {}).setdefault(site_id, sentence)
    lines = []
    for sentences in kinds.values():
        sites, shown = list(sentences), next(iter(sentences.values()))
        if len(set(sentences.values())) > 1:
            others = list_names(sites[1:])
            lines.append(f"{sites[0]}: {shown} Likewise, with other figures, at {others}.")
        elif site_count == 1:
            lines.append(shown)
        else:
            lines.append(
                f"{'Every site' if len(sites) == site_count else list_names(sites)}: {shown}"
            )
    return lines


def grouped_cautions(decisions: Sequence[Row], site_count: int = 0) -> list[str]:
    """Returns each kind of caution once, with its sites. `site_count` may count further sites."""
    pairs = ((site_label(row), text) for row in decisions for text in cautions(row))
    return grouped_remarks(pairs, site_count or len(decisions))


def grouped_lacking(decisions: Sequence[Row], site_count: int = 0) -> list[str]:
    """Returns each reason for a provisional verdict once, with the sites that it is about."""
    pairs = ((site_label(row), row["lacking"]) for row in decisions if row.get("lacking"))
    return grouped_remarks(pairs, site_count or len(decisions))


def how_to_overrule(findings: Sequence[Row]) -> str:
    """Returns the instruction that goes before the rows of `findings_to_paste`."""
    text = "To judge a finding the other way, add its lines to patrank.toml and run again."
    if (total := findings[0]["count"]) > len(findings):
        text += f" These are the longest of each kind; data_findings has all {total:,}."
    return text


def finding_title(finding: Row) -> str:
    """Returns one line with a finding's signal, reason, duration, action and detail."""
    return (
        f"{finding['signal']}, {finding['reason'].replace('_', ' ')}, {rounded(finding['hours'])} "
        f"hours, {finding['action']}: {finding['detail']}"
    )
