"""Offers as vendors write them. All are synthetic."""

from itertools import product

import pytest

from pipeline.outputs.enquiry.reply_table import REPLY_COLUMNS
from pipeline.outputs.plain_words import REGULATION_WORDS
from pipeline.physics.machines.machine import Offer
from pipeline.readers.catalogues import offer_words
from pipeline.readers.catalogues.catalogue_files import load_catalogues
from schemas.settings_validation import validate_settings
from tests.support import put

PUMP = {"pat_id": "A", "pump_speed_rpm": 1450, "pump_flow_l_s": 21, "pump_head_m": 10}
PUMP |= {"pump_efficiency": 78}
OFFER = PUMP | {"site_id": "north", "price": 4200}
POINTS = [
    {"turbine_speed_rpm": 1520, "turbine_flow_l_s": q, "turbine_head_m": h, "turbine_efficiency": e}
    for q, h, e in ((20, 11, 55), (25, 13.5, 72), (30, 17, 77), (35, 22, 75), (40, 28, 70))
]


def write(path, rows, header=()):
    header = dict.fromkeys([*header, *(name for row in rows for name in row)])
    lines = [header, *([row.get(name, "") for name in header] for row in rows)]
    return put(path, "".join(",".join(f'"{cell}"' for cell in line) + "\n" for line in lines))


@pytest.fixture
def load(tmp_path):
    def load(*rows, header=(), curves=None):
        entry = {"file": write(tmp_path / "reply.csv", rows, header).name}
        if curves:
            entry["curves"] = write(tmp_path / "curves.csv", curves).name
        loaded = load_catalogues(validate_settings({"catalogues": [entry]}), tmp_path, True)
        report = loaded.reports[0]
        return loaded.user_machines, "\n".join(report.problems), "\n".join(report.warnings)

    return load


@pytest.mark.parametrize(
    ("read", "meaning", "cells"),
    [
        ("arrangement", "parallel_2", "Parallel_2|2 in parallel|parallel 2|two pumps in parallel"),
        ("arrangement", "parallel_2", "2x parallel|2 × Parallel|due in parallelo|2 en paralelo"),
        ("arrangement", "series_3", "3 in Reihe|trois pompes en série|series-3"),
        ("arrangement", "single", "Single|1|1.0|one pump|single pump|singola|Einzelpumpe"),
        (
            "arrangement",
            None,
            "2|parallel|horizontal|1+1|2 or 3 in parallel|parallel_9|duty/standby",
        ),
        ("arrangement", None, "2 parallel + 1 spare|2 in series, 2 in parallel"),
        ("regulation", "hydraulic", "Hydraulic|fixed speed|regolazione idraulica|HR|vitesse fixe"),
        ("regulation", "hybrid", "VFD + by-pass|híbrida|variable speed with bypass valve"),
        ("regulation", "speed_throttle", "speed_throttle|Speed throttle"),
        (
            "regulation",
            "electrical",
            "electrical|elektrisch|elettrica|eléctrica|Variable-speed alone",
        ),
        ("regulation", None, "VFD|bypass|yes|fixed speed without bypass|hydraulic or hybrid"),
        ("scope", "turnkey", "Turn-key|TURNKEY|turn key price|clé en main|schlüsselfertig"),
        ("scope", "machine", "Machine|each|per unit|pump and generator|one machine|unit price"),
        ("scope", None, "pump only|generator|generator only"),
        ("scope", None, "total|both pumps|pumps|not turnkey|installed|2 machines|yes"),
    ],
)
def test_the_words_of_the_terms(read, meaning, cells):
    read = getattr(offer_words, f"{read}_in")
    assert {cell: read(cell) for cell in cells.split("|")} == dict.fromkeys(
        cells.split("|"), meaning
    )


def test_the_plain_words_for_a_regulation_are_read_back():
    assert [*map(offer_words.regulation_in, REGULATION_WORDS.values())] == [*REGULATION_WORDS]


TURNKEY, MACHINE = {"price_scope": "turnkey"}, {"price_scope": "machine"}
TWO = {"arrangement": "parallel_2"}


@pytest.mark.parametrize(
    ("cells", "advice", "cure", "terms"),
    [
        ({"arrangement": "2"}, "Write single, parallel_2", TWO, ("parallel_2",)),
        ({"Qty": "2 pcs"}, "write parallel_2", TWO, ("parallel_2",)),
        (TWO | {"Qty": 3}, "Correct one", {"Qty": 2}, ("parallel_2",)),
        ({"Qty": "1+1"}, "Write the number", {"Qty": 1}, ("single",)),
        ({"regulation": "VFD"}, "hybrid (", {"regulation": "hybrid"}, (None, "hybrid")),
        ({"price_scope": "total"}, "write turnkey", TURNKEY, (None, None, True)),
        ({"notes": "Turn-key."}, "write turnkey", TURNKEY, (None, None, True)),
        ({"Remarks": "incl. civil works"}, "write turnkey", TURNKEY, (None, None, True)),
        ({"Turnkey?": "Yes"}, "write turnkey", TURNKEY, (None, None, True)),
        ({"notes": "Price is for both pumps"}, "write machine", MACHINE, ()),
        (TWO | {"notes": "Total"}, "write machine", MACHINE, ("parallel_2",)),
        ({"price": "4200 turnkey"}, "write turnkey", TURNKEY | {"price": 4200}, (None, None, True)),
        (TURNKEY | {"site_id": ""}, "under site_id", {"site_id": "north"}, (None, None, True)),
        (TWO | {"site_id": ""}, "under site_id", {"site_id": "north"}, ("parallel_2",)),
    ],
)
def test_unclear_terms_are_refused_and_the_cure_works(load, cells, advice, cure, terms):
    machines, problems, _ = load(OFFER | cells)
    assert (machines, "line 2 ('A')" in problems, advice in problems) == ([], True, True)
    (machine,), _, _ = load(OFFER | cells | cure)
    assert (machine.offer, machine.price) == (Offer("north", *terms), 4200)


@pytest.mark.parametrize(
    "notes",
    [
        "Not turnkey",
        "excl. installation",
        "incl. generator, installation not included",
        "all in stainless steel",
        "warranty for 2 years",
        "includes installation manual",
        "cheaper than a Pelton turbine",
        "no guide vanes",
        "Contact Francis Kaplan",
    ],
)
def test_harmless_notes_load(load, notes):
    assert load(OFFER | {"notes": notes})[1:] == ("", "")


@pytest.mark.parametrize(
    "notes", ["for both 50 and 60 Hz", "vertical installation, motor included"]
)
def test_a_price_list_is_refused_only_for_the_word_turnkey(load, notes):
    listed = PUMP | {"price": 4200, "notes": notes}
    (machine,), problems, warnings = load(listed)
    assert (machine.price, problems, "price_scope" in warnings) == (4200, "", True)
    assert load(listed | MACHINE)[1:] == ("", "")
    assert "write turnkey" in load(listed | {"notes": "turnkey"})[1]


@pytest.mark.parametrize(
    ("cells", "is_incomplete"),
    [
        ({"notes": "Generator not included"}, True),
        ({"notes": "bare shaft pump, without generator"}, True),
        (TURNKEY | {"notes": "excluding civil works and grid connection"}, True),
        (TURNKEY | {"notes": "Grid connection by the client"}, True),
        ({"price": "", "Turnkey price excl. civil works": 95000}, True),
        ({"notes": "with generator, civil works not included"}, False),
        (TURNKEY | {"notes": "excl. VAT, with civil works"}, False),
        ({"price": "", "notes": "without generator"}, False),
    ],
)
def test_a_price_that_leaves_out_part_of_its_scope_draws_a_warning(load, cells, is_incomplete):
    (machine,), _, warnings = load(OFFER | cells)
    assert ("leaves out" in warnings, bool(machine.offer.exclusion)) == (is_incomplete,) * 2


def test_a_short_name_is_not_taken_for_an_empty_cell(load):
    (machine,), _, _ = load(OFFER | {"pat_id": "NC", "site_id": "KA"})
    assert (machine.pat_id, machine.offer.site_id) == ("NC", "KA")


@pytest.mark.parametrize(
    "header", ["Turnkey price", "Turn-key cost", "Turnkey (EUR)", "Prezzo chiavi in mano"]
)
def test_a_header_makes_a_price_turnkey_and_that_needs_a_site(load, header):
    (machine,), _, _ = load(PUMP | {header: 95000, "site_id": 101.0})
    assert (machine.price, machine.offer) == (95000, Offer("101", is_turnkey=True))
    assert "names no site" in load(PUMP | {header: 95000})[1]
    assert "Correct one" in load(PUMP | MACHINE | {header: 95000, "site_id": "north"})[1]


def test_without_a_site_column_the_other_headers_are_only_named(load):
    (machine,), _, warnings = load(PUMP | {"Arrangement": "horizontal", "Site": "Halle", "Qty": 4})
    assert (machine.offer, "not used: 'Arrangement', 'Site', 'Qty'" in warnings) == (None, True)


def test_a_row_without_a_site_draws_a_warning_and_an_unfilled_one_does_not(load):
    unfilled = {"site_id": "north"}
    assert load(unfilled, OFFER, unfilled, unfilled, header=REPLY_COLUMNS)[1:] == ("", "")
    assert "no rows are filled in" in load(unfilled, unfilled, header=REPLY_COLUMNS)[1]
    assert "'B': site_id is empty" in load(OFFER, PUMP | {"pat_id": "B"})[2]


def test_a_count_of_machines_in_the_notes_draws_a_warning(load):
    assert "arrangement is empty" in load(OFFER | {"notes": "2 off"})[2]
    assert load(OFFER | TWO | {"notes": "2 off"})[2] == ""


def test_one_name_at_three_sites_is_three_offers_but_twice_at_one_is_refused(load):
    rows = [p | {"pat_id": "A", "site_id": s} for p, s in zip(POINTS[1:4], "abc", strict=True)]
    assert [m.turbine.flow_l_s for m in load(*rows)[0]] == [25, 30, 35]
    assert "such as 'A (2)'" in load(OFFER, OFFER | {"site_id": "North"})[1]
    assert len(load(OFFER, OFFER | {"pat_id": "A (2)"})[0]) == 2
    priced = [row | {"site_id": "a", "price": 4000 + n} for n, row in enumerate(rows)]
    assert "another price; give each offer its own pat_id" in load(*priced)[1]


def sources(machines):
    return {machine.offer.site_id: machine.bep_source for machine in machines}


@pytest.mark.parametrize(("name", "sites"), [*product(["A", ""], [0, 2, 5])])
def test_points_reach_the_offer_above_them(load, name, sites):
    points = [p | {"pat_id": name, "site_id": "north" * (n < sites)} for n, p in enumerate(POINTS)]
    machines, *remarks = load(OFFER, *points, OFFER | {"site_id": "south"})
    assert (sources(machines), remarks) == ({"north": "measured", "south": "predicted"}, ["", ""])


def test_the_price_and_terms_of_an_offer_may_stand_beside_any_of_its_points(load):
    points = [point | {"pat_id": "A", "site_id": "north"} for point in POINTS]
    (machine,), _, _ = load(*points[:-1], points[-1] | TURNKEY | TWO | {"price": 95000})
    assert (machine.price, machine.offer) == (95000, Offer("north", "parallel_2", None, True))


def test_a_curves_file_serves_every_offer_of_the_name_unless_it_names_a_site(load):
    offers = OFFER, OFFER | {"site_id": "south"}
    for site, south in (("", "measured"), ("north", "predicted")):
        machines, _, _ = load(
            *offers, curves=[p | {"pat_id": "A", "site_id": site} for p in POINTS]
        )
        assert sources(machines) == {"north": "measured", "south": south}
    stray = [p | {"pat_id": "A", "site_id": "east"} for p in POINTS]
    assert "correct its site_id" in load(*offers, curves=stray)[1]


@pytest.mark.parametrize("blank", ["", "n/a", "TBD", "on request", "?", "auf Anfrage"])
def test_a_reply_may_leave_open_all_that_the_sheet_allows(load, blank):
    full = OFFER | POINTS[2] | TWO | MACHINE | {"maker": "M", "type": "end suction", "stages": 1}
    full |= {"runaway_speed_rpm": 2400, "max_speed_rpm": 1800, "currency": "EUR", "notes": "x"}
    full |= {"regulation": "hybrid"}
    for mode in ("pump_", "turbine_"):
        optional = [n for n in REPLY_COLUMNS if not n.startswith((mode, "pat_id", "site_id"))]
        rows = [full | {"pat_id": name + "?", name: blank} for name in optional]
        bare = full | dict.fromkeys(optional, blank)
        for table in ([*rows, bare], [bare]):
            machines, problems, warnings = load(*table, header=REPLY_COLUMNS)
            assert (len(machines), problems) == (len(table), "")
            halves = 0 if table == [bare] else 2  # the rows without the other mode's flow or head
            assert len(warnings.splitlines()) == warnings.count("so it is not used") == halves


@pytest.mark.parametrize(
    "cells",
    [
        *({"type": t} for t in ("Pelton", "Francis", "Cross-flow", "turbina Kaplan", "Turgo")),
        *({"type": t} for t in ("Durchströmturbine", "PAT with guide vanes", "Francisturbine")),
        {"pat_id": "Ossberger 300"},
        {"pat_id": "Francis F-200", "maker": "Acme"},
        {"type": "turbine", "notes": "A compact Francis turbine, not a pump"},
        {"notes": "adjustable guide vanes"},
        {"notes": "adjustable guide vanes of stainless steel"},
        {"type": "Archimedes screw"},
        {"Guide vanes": "yes"},
        {"Turbine design": "Francis"},
    ],
)
def test_other_turbines_are_refused(load, cells):
    assert "not a pump run as a turbine" in load(PUMP | cells)[1]


@pytest.mark.parametrize(
    "cells",
    [
        *({"type": t} for t in ("vertical turbine pump", "pump as turbine", "Francis vane pump")),
        {"type": "multistage pump with guide vanes"},
        *({"type": t} for t in ("vertical turbine pump with guide vanes", "Francis vane")),
        *({"notes": t} for t in ("stainless guide vanes", "Leitapparat aus Grauguss")),
        *({"notes": t} for t in ("axiale Durchströmung", "for cross-flow filtration")),
        {"pat_id": "Archimede 40"},
        {"maker": "Francis", "pat_id": "Francis F-200"},
        {"type": "pump", "pat_id": "Francis F-200"},
    ],
)
def test_pumps_are_not_taken_for_other_turbines(load, cells):
    assert load(PUMP | cells)[1] == ""


def test_inspect_shows_the_terms_and_size_shows_no_offer_for_another_site(cli, tmp_path):
    larger = PUMP | {"pump_head_m": 30, "pump_flow_l_s": 40}
    reply = write(tmp_path / "reply.csv", [OFFER | TWO | TURNKEY | {"pat_id": "Rival"}, larger])
    shown = cli("inspect", reply).out
    assert all(word in shown for word in ("north", "parallel_2", "turnkey", "4,200"))
    size = ("size", "--flow", "30L/s", "--head", "17m", "--catalogue", reply)
    done = cli(*size)
    assert (done.code, "Rival" in done.out) == (0, False)
    write(reply, [PUMP | {"pat_id": "Rival"}, larger])
    assert "Rival" in cli(*size).out
