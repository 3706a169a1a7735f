"""The workbook of a programme, as it is stored and as LibreOffice recalculates it."""

import io
import re
from pathlib import Path

import numpy as np
import pytest
import xlsxwriter

from pipeline.economics import cashflow
from pipeline.outputs.business_case.board_paper import write_board_paper
from pipeline.outputs.business_case.cash_table import COLUMNS, CashTable
from pipeline.outputs.business_case.planned_sites import planned_sites
from pipeline.outputs.business_case.sheet_writer import Cell, SheetWriter
from pipeline.outputs.business_case.workbook import write_workbook
from pipeline.outputs.comparison import changes_in, compare
from pipeline.outputs.published_run import PublishedRun
from pipeline.ranking.programme.candidates import Choices
from pipeline.ranking.programme.selection import plan_programme
from pipeline.storage.lake.folders import Lake
from pipeline.storage.warehouse.connection import reading
from schemas.errors import PatrankError
from tests.pipeline.outputs.business_case.spreadsheets import (
    parts_of,
    recalculated,
    row_of,
    sheets_of,
    typed,
    with_inputs,
)
from tests.support import Workspace, put, week, zipped

LONG_NAME = "O'Neill's [upper] reservoir: the inlet/outlet chamber 💧"
SETTINGS = f"""preset = "field"
report_note = "=Draft"
regulations = ["hydraulic"]
uncertainty.draws = 40
search = {{ fit_duty = false, try_arrangements = false }}
[economics]
price_per_mwh = 900
site_cost = 15000
co2_kg_per_mwh = 300
[scenarios.dry]
flow_factor = 0.8
[sites.plain]
name = "=1+1"
[sites.bands]
name = "{LONG_NAME} A"
[sites.bands.economics]
price_bands = "mon-fri 08:00-20:00 1500"
flow_change = -0.02
lifetime_years = 25
discount_rate = 0.08
[sites.market]
name = "{LONG_NAME} B"
economics = {{ price_file = "prices.csv", price_change = 0.01, om_cost = 700 }}
[sites.works.economics]
price_per_mwh = 600
own_use_kw = 1.5
own_use_price_per_mwh = 1100
export_limit_kw = 1
flow_change = 0.01
[sites.granted.economics]
grant = 20000
renewals = "10 30000; 20 25000"
leakage_savings = true
pipe_length_m = 50
[sites.gift.economics]
grant = 1000000
cost_model = "pugliese"
lifetime_years = 8
"""
OFFER = """pat_id,site_id,price,price_scope,turbine_speed_rpm,turbine_flow_l_s,turbine_head_m,\
turbine_power_kw
Whole job,turnkey,45000,turnkey,1450,22.3,23.1,3.8
"""
SITES = ("plain", "bands", "market", "works", "granted", "gift", "turnkey")
CHANGES = {
    "price": {"Price_per_MWh": ("price_per_mwh", 110)},
    "all": {
        "Price_per_MWh": ("price_per_mwh", 700),
        "Discount_rate": ("discount_rate", 0.07),
        "Price_change": ("price_change", -0.02),
        "Availability": ("availability", 0.9),
        "Wear": ("wear", 0.02),
    },
}
"""The defined names to type into, each with the setting that it stands for and its value."""
ODD_CASH = {
    "two rates": [-100, 230, -132],
    "loses nearly all": [-1000, 10, 10, 10],
    "never gains": [-100, -5, -5],
    "costs nothing": [0, 5, 5],
    "nearly free": [-1, 500, 500],
    "owes again": [-100, 60, 60, -50, 60],
    "ends in losses": [-100, *range(60, -40, -4)],
}


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("case"))
    put(workspace.root / "patrank.toml", f'catalogues = ["pumps.csv", "offer.csv"]\n{SETTINGS}')
    put(workspace.root / "offer.csv", OFFER)
    times = week().get_column("timestamp")[::4]
    rows = (f"{time:%Y-%m-%d %H:%M},{100 * (time.hour - 2)}\n" for time in times)
    put(workspace.root / "prices.csv", "time (UTC),price_per_mwh\n" + "".join(rows))
    for site_id in SITES:
        workspace.drop(f"{site_id}.csv", week())
    workspace.run()
    return workspace


def written(fleet, budget, path):
    with reading(Lake.of(fleet.root)) as connection:
        programme = plan_programme(connection, budget)
        write_workbook(PublishedRun(fleet.root, connection), programme, path)
    return path.read_bytes()


@pytest.fixture(scope="module")
def case(fleet):
    return written(fleet, 1e7, fleet.root / "case.xlsx")


def site_results(sheets):
    """Each site's NPV, IRR and payback on the summary, by its name."""
    rows = sheets["Summary"]
    return {row[0]: row[4:7] for row in rows[row_of(rows, "Site") + 1 :]}


def compared(fleet, scenario, *assignments):
    """The same figures as `patrank compare` gives them."""
    comparison = compare(fleet.root, changes_in(assignments))
    expected = {}
    for row in comparison.rows:
        if row["scenario"] == scenario:
            years = row["net_payback_years"]
            payback = "never" if years is None or years > row["lifetime_years"] else years
            figures = [row["npv"], "none" if row["irr"] is None else row["irr"], payback]
            expected[comparison.names[row["site_id"]]] = pytest.approx(figures)
    assert len(expected) == len(SITES)
    return expected


def differences(stored, worked_out):
    return [
        (name, ours, theirs)
        for name, rows in stored.items()
        for row, other in zip(rows, worked_out[name], strict=True)
        for ours, theirs in zip(row, other, strict=True)
        if theirs != (ours if isinstance(ours, str) else pytest.approx(ours, rel=1e-9, abs=1e-6))
    ]


def odd_cash_workbook():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        for name, cash in ODD_CASH.items():
            writer = SheetWriter(book, name, [10] * len(COLUMNS))
            net = np.array(cash, float)
            values = {"year": np.arange(float(len(net))), "net": net, "cumulative": net.cumsum()}
            for column, numbers in values.items():
                for year, number in enumerate(numbers.tolist()):
                    writer.put(2 + year, COLUMNS[column], [Cell(number)])
            writer.put(0, 0, CashTable(writer, 2, values).measures())
    return content.getvalue()


@pytest.fixture(scope="module")
def calculated(case, tmp_path_factory):
    """Every workbook that LibreOffice must recalculate, since it takes seconds to start."""
    books = {"unchanged": case, "odd": odd_cash_workbook()}
    for name, changes in CHANGES.items():
        books[name] = with_inputs(case, **{cell: value for cell, (_, value) in changes.items()})
    sheets = sheets_of(case)
    number = list(sheets).index(name := next(n for n in sheets if n.endswith("=1+1"))) + 1
    own = typed(books["price"], number, f"E{row_of(sheets[name], 'Sale price') + 1}", 900)
    books["own"] = own
    books["dearer"] = with_inputs(case, Investment_change=0.1, OM_change=0.2)
    parts = parts_of(case)
    parts["xl/worksheets/sheet5.xml"] = parts["xl/worksheets/sheet5.xml"].replace("+NPV(", "-NPV(")
    books["planted"] = zipped(parts)
    return recalculated(books, tmp_path_factory.mktemp("office"))


def test_the_stored_results_are_the_published_ones(fleet, case):
    sheets = sheets_of(case)
    assert site_results(sheets) == compared(fleet, "base")
    summary = sheets["Summary"]
    totals = fleet.sql("SELECT sum(capex), sum(granted_capex), sum(npv) FROM decisions").row(0)
    live = summary[row_of(summary, "With the inputs")]
    assert [live[1], live[2], live[4]] == pytest.approx(totals)
    net = fleet.sql("SELECT sum(net_cash) FROM cash_flows GROUP BY year ORDER BY year").to_numpy().T
    assert live[5:7] == pytest.approx([cashflow.irr(net)[0], cashflow.payback(net, np.zeros(1))[0]])


@pytest.mark.slow
def test_libreoffice_recalculates_every_cell_to_its_stored_value(case, calculated):
    assert differences(sheets_of(case), calculated["unchanged"]) == []


@pytest.mark.slow
def test_a_wrong_formula_would_be_seen(case, calculated):
    wrong = differences(sheets_of(case), calculated["planted"])
    assert "Summary" in {sheet for sheet, *_ in wrong}
    assert any(str(value).startswith("ERROR") for *_, value in wrong)


@pytest.mark.slow
@pytest.mark.parametrize("name", CHANGES)
def test_the_inputs_move_every_site_as_compare_does(fleet, calculated, name):
    assignments = [f"economics.{key}={value}" for key, value in CHANGES[name].values()]
    expected = compared(fleet, "set", *assignments)
    assert site_results(calculated[name]) == expected
    summary = calculated[name]["Summary"]
    total = sum(figures.expected[0] for figures in expected.values())
    assert summary[row_of(summary, "With the inputs")][4] == pytest.approx(total)


@pytest.mark.slow
def test_a_price_typed_for_one_site_wins_there(case, calculated):
    expected = site_results(calculated["price"]) | {"=1+1": site_results(sheets_of(case))["=1+1"]}
    assert site_results(calculated["own"]) == {k: pytest.approx(v) for k, v in expected.items()}


@pytest.mark.slow
def test_a_dearer_plant_also_costs_more_to_keep(case, calculated):
    before, after = (site_results(s)["turnkey"][0] for s in (sheets_of(case), calculated["dearer"]))
    # The offer is 45,000, and O&M is 2.5% of it for 20 years at 5%, an annuity of 12.46221.
    assert before - after == pytest.approx(4500 + 1125 * (1.1 * 1.2 - 1) * 12.46221)


@pytest.mark.slow
@pytest.mark.parametrize("name", ODD_CASH)
def test_irr_and_payback_of_odd_cash_flows_are_those_of_the_rankings(calculated, name):
    net = np.array([ODD_CASH[name]], float)
    (irr,), (years,) = cashflow.irr(net), cashflow.payback(net, np.zeros(1))
    expected = ["none" if np.isnan(irr) else irr, "never" if np.isnan(years) else years]
    assert calculated["odd"][name][0][:2] == pytest.approx(expected)
    assert sheets_of(odd_cash_workbook())[name][0][:2] == pytest.approx(expected)


def test_an_input_starts_empty_where_the_sites_differ(case):
    rows = sheets_of(case)["Assumptions"]
    price, availability = (rows[row_of(rows, label)] for label in ("Sale price", "Availability"))
    assert price[1] == ""
    assert price[2].startswith("600 to 900, or prices that vary with the time")
    assert availability[1:3] == [0.96, "96%"]


def test_names_and_notes_stay_text(case):
    sheets = sheets_of(case)
    del sheets["Years of all sites"]
    assert {rows[1][0] for rows in sheets.values()} == {"=Draft"}
    assert {"=1+1", f"{LONG_NAME} A", f"{LONG_NAME} B"} < {rows[0][0] for rows in sheets.values()}
    formulas = re.findall("<f>([^<]*)</f>", "".join(parts_of(case).values()))
    assert not {"1+1", "Draft"} & set(formulas)


def test_the_scenarios_are_given_as_published(fleet, case):
    rows = sheets_of(case)["Risks"]
    rows = rows[row_of(rows, "Scenario: dry") :]
    totals = fleet.sql(
        """SELECT sum(annual_electric_kwh) / 1000, sum(annual_co2_avoided_kg) / 1000, sum(npv),
        sum(expected_npv) FROM scenarios WHERE scenario = 'dry'"""
    ).row(0)
    assert rows[row_of(rows, "The programme")][1:5] == pytest.approx(totals)


def test_a_cheaper_option_has_its_own_cash_flows_and_scenarios(fleet):
    with reading(Lake.of(fleet.root)) as connection:
        published = PublishedRun(fleet.root, connection)
        budget = plan_programme(connection, 1e7).own_funds - 1
        sites = planned_sites(published, plan_programme(connection, budget))
    site = next(site for site in sites if not site.row["is_recommended"])
    npv = fleet.one(
        "SELECT npv FROM rankings WHERE site_id = '{site_id}' AND pat_id = '{pat_id}' "
        "AND arrangement = '{arrangement}'".format(**site.row)
    )
    assert sum(year["discounted_cash"] for year in site.cash_flows) == pytest.approx(npv)
    assert list(site.scenarios) == ["base", "dry"]
    assert site.scenarios["base"]["expected_npv"] == pytest.approx(site.row["expected_npv"])
    assert site.scenarios["dry"]["npv"] != pytest.approx(npv)


def test_the_summary_has_the_risks_and_no_command(fleet, tmp_path):
    with reading(Lake.of(fleet.root)) as connection:
        cost = plan_programme(connection, 1e7).own_funds
        assert plan_programme(connection, cost + 1).overrun_probability > 0.3
    text = str(sheets_of(written(fleet, cost + 1, tmp_path / "case.xlsx"))["Summary"])
    assert "The cost is unusually low" in text
    assert not re.search("`|--[a-z]|preset|site_cost", text)


@pytest.mark.parametrize(
    ("site_id", "expected"),
    [("plain", {"low"}), ("market", {"low", "market"}), ("turnkey", {"whole"})],
)
def test_the_board_is_told_of_hopeful_prices(fleet, tmp_path, site_id, expected):
    others = Choices(exclude=tuple(set(SITES) - {site_id}))
    with reading(Lake.of(fleet.root)) as connection:
        programme = plan_programme(connection, 1e7, choices=others)
        write_board_paper(PublishedRun(fleet.root, connection), programme, tmp_path / "board.html")
    first_page, _, rest = (tmp_path / "board.html").read_text("utf-8").partition("The idea")
    said = {
        "low": "The cost is unusually low" in first_page,
        "market": "The income rests on a list of market prices" in rest,
        "whole": "An offer may leave work out" in rest,
    }
    assert {name for name, is_said in said.items() if is_said} == expected


def test_an_empty_programme_says_why(fleet, tmp_path):
    with reading(Lake.of(fleet.root)) as connection:
        programme = plan_programme(connection, 1, choices=Choices(exclude=("gift", "granted")))
        write_workbook(PublishedRun(fleet.root, connection), programme, tmp_path / "case.xlsx")
    (rows,) = sheets_of((tmp_path / "case.xlsx").read_bytes()).values()
    assert row_of(rows, "Build nothing: the cheapest option")


def test_the_command_writes_it_and_tells_of_a_failed_run(fleet, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(PublishedRun, "last_run_failed", lambda _: True)
    path = tmp_path / "case.xlsx"
    assert cli("plan", "--budget", "1", "-o", path, "--workspace", fleet.root).code == 0
    assert row_of(sheets_of(path.read_bytes())["Summary"], "A later run failed")


def test_a_file_that_is_open_elsewhere_is_kept(fleet, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    path = put(tmp_path / "case.xlsx", "old")
    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr("pipeline.storage.lake.folders._RENAME_WAITS_S", ())
    with pytest.raises(PatrankError, match=r"case\.xlsx cannot be written.*Close any program"):
        written(fleet, 1, path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
    monkeypatch.undo()
    assert "Summary" in sheets_of(written(fleet, 1, path))
