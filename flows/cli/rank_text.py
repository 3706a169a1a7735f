"""Verdicts and rankings as text that reads well at 80 columns."""

from collections.abc import Iterable, Iterator, Sequence

from flows.cli.logger_advice import print_where_to_log
from flows.cli.offer_text import print_offers
from flows.cli.operation_text import print_operation, print_serious_cautions
from flows.cli.output import paragraph, print_entries, print_table, printable, say
from pipeline.outputs.operation_facts import cautions_of, stored_operation
from pipeline.outputs.plain_words import REGULATION_WORDS
from pipeline.outputs.report import (
    lookups,
    model_text,
    phrases,
    plant_rows,
    plant_words,
    site_offers,
    verdict_marks,
)
from pipeline.outputs.report.lookups import Row, is_same_option
from pipeline.outputs.report.option_names import OptionNames
from pipeline.outputs.report.option_payback import net_payback
from pipeline.ranking.verdict.verdict_text import chance, rounded
from pipeline.storage.warehouse.connection import Connection, leaders, records
from schemas.constants import CRITERIA
from schemas.model_settings import Economics
from schemas.settings import Settings

DEFAULT_TOP = 10
_SUMMARIES_BESIDE_ROWS = 10
_OTHER_REMARKS = 6
_FINDINGS_TO_PASTE = 4
_FIRST_BY = {
    "npv": "first at central estimates",
    "energy": "most energy",
    "lcoe": "lowest LCOE",
    "payback": "shortest payback",
}
_FIGURE_HEADS = ("gains if it\ncosts under", "built plants of\nthis size cost", "expected\nNPV")


def say_verdicts(decisions: Sequence[Row]) -> None:
    """Prints to standard error what CSV and JSON rows lack: verdicts, terms and cautions."""
    if len(decisions) > 1:
        say(phrases.headline(decisions))
    for decision in decisions[:_SUMMARIES_BESIDE_ROWS]:
        say(f"{phrases.site_label(decision)}: {_summary(decision)}")
    if len(decisions) > _SUMMARIES_BESIDE_ROWS:
        say("The table format, and the table `decisions`, have every site's verdict and terms.")
        for lacking in phrases.grouped_lacking(decisions):
            say(lacking, "caution")
    for caution in phrases.grouped_cautions(decisions):
        say(caution, "caution")


def _summary(decision: Row) -> str:
    """Returns the summary, followed by what the verdict lacks if the summary leaves that out."""
    summary, lacking = decision["summary"], decision.get("lacking") or ""
    return str(summary if lacking in summary else f"{summary} {lacking}")


def print_fleet(
    connection: Connection, decisions: list[Row], settings: Settings, by: str = "npv"
) -> None:
    """Prints a table of verdicts for each currency, with each site's notable options."""
    kinds, names = lookups.machine_kinds(connection), OptionNames(connection)
    others = {_FIRST_BY[name]: lookups.first_options(connection, name) for name in ("npv", by)}
    others["best in your catalogue"] = lookups.first_products(connection, kinds)
    unbuilt = lookups.unbuilt(decisions)
    opening = phrases.headline(decisions), phrases.paying_totals(unbuilt)
    print(paragraph(" ".join(filter(None, opening))))
    named: list[Row] = []
    for currency, rows in lookups.by_currency(unbuilt).items():
        best = rows[0]["label"] + phrases.first_site_opening(rows)
        print(paragraph(f"\n{best} {rows[0]['summary']}\n"))
        entries = []
        for row in rows:
            notable = _notable_options(row, others, always=_FIRST_BY[by] if by != "npv" else None)
            economics = settings.economics_of(row["site_id"])
            lines = _fleet_lines(row, notable, by, economics, names)
            entries.append((_fleet_cells(row), list(lines)))
            named += [row, *notable.values()]
        heads = (f"money in {currency}\nsite", "verdict", "chance", *_FIGURE_HEADS)
        print_entries(heads, entries)
    by_site = {row["site_id"]: row for row in decisions}
    for plant in plant_rows.plants(connection, settings):
        _print_plant(plant, by_site[plant["site_id"]], "\n")
    print_where_to_log(connection)
    legend = (
        "The chance is that of an NPV above zero. Energy is that of the first year. Payback counts "
        "O&M. `patrank rank SITE` has a site's offers, costs, cautions and other options."
    )
    remarks = phrases.grouped_lacking(unbuilt, len(decisions))
    remarks += phrases.grouped_cautions(unbuilt, len(decisions))
    remarks += _remarks(connection, decisions, names)
    _print_notes([*remarks, *names.notes(*named), legend])


def _print_plant(plant: Row, decision: Row, before: str) -> None:
    state, *lines = plant_words.record(plant, decision)
    print(before + paragraph(f"{decision['label']} (built): {state}"))
    for line in lines:
        print(paragraph(f"- {line}", "  "))


def _notable_options(
    decision: Row, others: dict[str, dict[str, Row]], always: str | None
) -> dict[str, Row]:
    """Returns a site's notable options by label. Only `always` may repeat the recommended one."""
    options = {label: by_site.get(decision["site_id"]) for label, by_site in others.items()}
    return {
        label: option
        for label, option in options.items()
        if option and (label == always or not is_same_option(option, decision))
    }


def _fleet_cells(row: Row) -> list[str]:
    if not row["runs"]:
        return [row["label"], "no", "", "", "", ""]
    return [
        row["label"],
        row["verdict"],
        chance(row["pays_probability"]),
        rounded(row["affordable_capex"]),
        phrases.p10_to_p90(row, "built_plant_capex", 2),
        rounded(row["expected_npv"]),
    ]


def _fleet_lines(
    row: Row, notable: dict[str, Row], by: str, economics: Economics, names: OptionNames
) -> Iterator[str]:
    if qualifiers := verdict_marks.qualifiers(row):
        yield "; ".join(qualifiers)
    if not row["runs"]:
        yield verdict_marks.no_machine(row)
        return
    trust = "" if row["trust"] == "high" else f"; {row['trust']} trust"
    simulated = "; simulated" if row["origin"] == "model" else ""
    yield f"{names.tagged(row, row['currency'])}{simulated}{trust}"
    yield (
        f"{rounded(row['annual_electric_kwh'])} kWh a year; investment {rounded(row['capex'])}; "
        f"{phrases.pays_back(row, economics.lifetime_years)}"
    )
    if prices := phrases.prices(row):
        yield prices
    if row["next_step_text"] and verdict_marks.is_hopeful(row):
        yield f"next step: {row['next_step_text']}"
    for label, option in notable.items():
        figure = {
            "lcoe": f"{rounded(option['lcoe_per_mwh'])} per MWh, ",
            "payback": f"payback {net_payback(option, row, economics)}, ",
        }.get(by if label == _FIRST_BY[by] else "", "")
        kwh = rounded(option["annual_electric_kwh"])
        figures = f"{kwh} kWh a year, {figure}NPV {rounded(option['npv'])}"
        yield f"{label}: {names.tagged(option, row['currency'], figures)}"


def print_sites(
    connection: Connection, decisions: list[Row], settings: Settings, by: str, top: int | None
) -> None:
    """Prints each site's verdict and best options; for a single site, also the lines to paste."""
    names = OptionNames(connection)
    products = lookups.first_products(connection, lookups.machine_kinds(connection))
    operation = stored_operation(connection, decisions[0]["site_id"]) if len(decisions) == 1 else {}
    named, alerts = [], cautions_of(operation, are_serious=True)
    if len(decisions) > 1:
        print(paragraph(phrases.headline(decisions)) + "\n")
    for number, decision in enumerate(decisions):
        site_id = decision["site_id"]
        economics, before = settings.economics_of(site_id), "\n" if number else ""
        if decision["built"]:
            (plant,) = plant_rows.plants(connection, settings, site_id)
            alerts += plant["alerts"]
            _print_plant(plant, decision, before)
            print("\n" + paragraph(f"Its case, by our model: {_summary(decision)}"))
            print_serious_cautions(operation)
            if decision["runs"]:
                for sentence in filter(None, _terms(connection, decision, economics, names)):
                    print(paragraph(sentence, "  "))
            print_operation(operation)
            continue
        print(before + paragraph(f"{decision['label']}: {_summary(decision)}"))
        print_serious_cautions(operation)
        print_offers(site_offers.contenders(connection, site_id, names), decision, economics)
        if decision["runs"]:
            first = leaders(connection, site_id)
            print()
            sentences = (
                *_terms(connection, decision, economics, names),
                phrases.nominal_best(decision, lookups.first_by_npv(connection, site_id), names),
                phrases.break_even(decision, first["break_even", "all"], names),
            )
            for sentence in filter(None, sentences):
                print(paragraph(sentence, "  "))
            more = [first.get((by, "generic")), first.get((by, "listed")), products.get(site_id)]
            more += [] if first["npv", "all"]["pays"] else [first["energy", "all"]]
            options = _options(connection, decision, by, top, [] if top else more)
            _print_options(options, decision, by, economics, names)
            print_operation(operation)
            named += options
    legend = (
        "The verdict is about the option marked >, and its ranges are P10 to P90. The table's "
        "figures are central estimates; energy is that of the first year, and payback is in "
        "years and counts O&M. `--format csv` has each machine's id, which `patrank trace` takes."
    )
    if len(decisions) > 1:
        print_where_to_log(connection)
    cautions = [
        (row["label"], text)
        for row in decisions
        for text in phrases.cautions(row)
        if text not in alerts and not site_offers.is_on_safer_buy(text)
    ]
    notes = phrases.grouped_remarks(cautions, len(decisions))
    notes += [*_remarks(connection, decisions, names), *names.notes(*named)]
    _print_notes([*notes, legend] if named else notes)
    if len(decisions) == 1:
        site_id = decisions[0]["site_id"]
        _print_lines_to_paste(lookups.findings_to_paste(connection, site_id, _FINDINGS_TO_PASTE))


def _terms(
    connection: Connection, decision: Row, economics: Economics, names: OptionNames
) -> Iterator[str | None]:
    money = decision["currency"]
    items = lookups.cost_items(connection, decision["site_id"])
    yield (
        f"{phrases.recommendation_opening(decision)} {names.tagged(decision, money)}. "
        f"It yields {rounded(decision['annual_electric_kwh'])} "
        f"kWh a year ({phrases.p10_to_p90(decision, 'annual_electric_kwh')}) and "
        f"{phrases.pays_back(decision, economics.lifetime_years)}, O&M counted."
    )
    if (kg := decision["annual_co2_avoided_kg"]) is not None:
        yield f"It avoids {rounded(kg / 1000)} t of CO₂ a year."
    if decision["expected_npv"] is not None:
        npv_range = phrases.p10_to_p90(decision, "npv")
        yield f"Expected NPV: {rounded(decision['expected_npv'])} {money} ({npv_range})."
    parts = ", ".join(f"{phrases.COST_ITEMS[i['item']]} {rounded(i['cost'])}" for i in items)
    grant = decision["granted_capex"]
    yield (
        f"Investment: {rounded(decision['capex'])} {money}{f' ({parts})' if parts else ''}"
        f"{f', of which a grant pays {rounded(grant)}' if grant else ''}."
    )
    yield phrases.tariff(decision, economics)


def _options(
    connection: Connection, decision: Row, by: str, top: int | None, more: Iterable[Row | None]
) -> list[Row]:
    """Returns the best options that yield anything, with the recommended one and `more`."""
    column = CRITERIA[by]
    rows = records(
        connection,
        f"""FROM rankings WHERE site_id = ? AND shaft_kwh > 0
        AND ({column} <= ? OR (pat_id = ? AND regulation = ? AND arrangement = ?))""",
        decision["site_id"],
        top or DEFAULT_TOP,
        *(decision[name] for name in ("pat_id", "regulation", "arrangement")),
    )
    by_place = {option[column]: option for option in (*rows, *more) if option}
    return [by_place[place] for place in sorted(by_place)]


def _print_options(
    options: Sequence[Row], decision: Row, by: str, economics: Economics, names: OptionNames
) -> None:
    money = decision["currency"]
    rows = [
        [
            f"{'>' if is_same_option(option, decision) else ''}{option[CRITERIA[by]]}",
            (
                names.machines(option) + " *" * names.is_by_formula(option, money),
                REGULATION_WORDS[option["regulation"]]
                + {"offer": "; offer", "published": "; test machine"}.get(names.kind(option), ""),
            ),
            f"{option['annual_electric_kwh']:,.0f}",
            f"{option['capex']:,.0f}",
            rounded(option["lcoe_per_mwh"])
            if by == "lcoe"
            else net_payback(option, decision, economics),
            f"{option['npv']:,.0f}",
        ]
        for option in options
    ]
    heads = ["#", "machine", "kWh/yr", "investment", "LCOE" if by == "lcoe" else "payback", "NPV"]
    only = " (only an offer can be recommended)" if decision["is_offer"] else ""
    print(paragraph(f"\nOptions by {by}, in {money}{only}:"))
    print_table(heads, rows, [True, False, True, True, True, True])
    if any(names.is_by_formula(option, money) for option in options):
        print("* It has no usable price, so it is costed by formula.")


def _remarks(connection: Connection, decisions: Sequence[Row], names: OptionNames) -> list[str]:
    """Returns the first few remarks on data, models and arrangements, each kind once."""
    pairs = [(row["label"], text) for row in decisions if (text := phrases.trust(row))]
    advised = (row for row in decisions if row["advice"])
    pairs += [(row["label"], f"Advice: {names.in_text(row['advice'])}.") for row in advised]
    labels = {row["site_id"]: row["label"] for row in decisions}
    for site in model_text.compared_sites(connection):
        if site["site_id"] in labels:
            pairs.append((labels[site["site_id"]], model_text.comparison(site)))
    remarks = phrases.grouped_remarks(pairs, len(decisions))
    if len(remarks) > _OTHER_REMARKS:
        remarks[_OTHER_REMARKS:] = [
            "Other sites have remarks too, which `patrank rank SITE` shows."
        ]
    return remarks


def _print_notes(notes: Sequence[str]) -> None:
    if notes:
        print()
    for note in notes:
        print(paragraph(f"- {note}", "  "))


def _print_lines_to_paste(findings: Sequence[Row]) -> None:
    """Prints the lines that overrule findings. All of it is TOML, so it can be pasted whole."""
    if findings:
        print("\n" + paragraph(f"# {phrases.how_to_overrule(findings)}", "# "))
    for finding in findings:
        title = " ".join(phrases.finding_title(finding).split())
        print("\n" + paragraph(f"# {title}", "# "))
        print(printable(finding["to_paste"].strip()))
