"""What the charts and bars of options plot. The expected values are worked out by hand."""

import re
from collections import defaultdict
from datetime import date, datetime
from math import log10

import duckdb
import numpy as np
import pytest

from pipeline.outputs.plain_words import REGULATION_WORDS
from pipeline.outputs.report import option_charts, pages, svg
from pipeline.outputs.report.page_templates import section
from pipeline.ranking.programme.budget_curve import budget_curve
from schemas.model_settings import Economics, Uncertainty
from tests.pipeline.outputs.svg_reader import number, read_bars, read_charts

OPTION = {"site_id": "north", "pat_id": "m", "regulation": "hybrid", "arrangement": "single"}
NO_REMARKS = dict.fromkeys(("provisional", "lacking", "next_step_text", "assumed"))


def row(**values):
    """Returns a row of the warehouse in which all figures but the given ones are 1."""
    return defaultdict(lambda: 1, OPTION | NO_REMARKS | values)


def render(template, **values):
    common = {
        "plant": None,
        "decision": row(),
        "option": row(),
        "money": "EUR",
        "life": 15,
        "kinds": {},
    }
    common |= {"site": row(), "economics": Economics(), "errors": Uncertainty()}
    common |= {"regulation_words": REGULATION_WORDS, "contenders": [], "scenarios": []}
    common["operation"] = {"serious": []}
    common["names"] = dict.fromkeys(("machines", "option", "kind"), lambda _: "catalogue")
    common["names"] |= dict.fromkeys(("tags", "notes", "is_by_formula"), lambda *_: [])
    return section(template, **common | values)


def test_the_cash_flow():
    """800 is spent, and 500 comes in each year. At 25%, that is worth 400, 320 and 256."""
    years = [
        {"year": year, "net_cash": net, "discounted_cash": discounted}
        for year, (net, discounted) in enumerate([(-800, -800), (500, 400), (500, 320), (500, 256)])
    ]
    (chart,) = read_charts(option_charts.cash_flow_chart(years, "EUR"))
    losses, gains = (
        chart.boxes("not earned back"),
        chart.boxes("earned beyond the investment"),
    )
    chart.assert_at(losses, [(-0.36, 0, 0.36, -800), (0.64, 0, 1.36, -300)])
    chart.assert_at(gains, [(1.64, 0, 2.36, 200), (2.64, 0, 3.36, 700)])
    discounted = [(0, -800), (1, -400), (2, -80), (3, 176)]
    chart.assert_at(chart.lines("the same, discounted"), [discounted])
    chart.assert_at(chart.points("net present value"), [(3, 176)])


def test_the_energy_by_year_is_drawn_only_where_the_years_differ():
    def figure(*years):
        names = ("year", "p10_electric_kwh", "electric_kwh", "p90_electric_kwh")
        rows = [dict(zip(names, year, strict=True)) for year in ((0, 0, 0, 0), *years)]
        return option_charts.yearly_energy_chart(rows)

    assert figure((1, 80, 100, 110), (2, 80, 100, 110)) is None
    (chart,) = read_charts(figure((1, 80, 100, 110), (2, 60, 90, 120)))
    chart.assert_at(chart.boxes("P10 to P90"), [(0.64, 80, 1.36, 110), (1.64, 60, 2.36, 120)])
    chart.assert_at(chart.lines("central estimate"), [[(1, 100), (2, 90)]])


def test_worth_rises_only_once_the_budget_is_reached():
    curve = budget_curve([[(400, 90), (1000, 150)]])
    (chart,) = read_charts(option_charts.budget_chart(curve, "EUR"))
    stairs = [(0, 0), (400, 0), (400, 90), (1000, 90), (1000, 150), (1080, 150)]
    chart.assert_at(chart.lines("the best programme within the budget"), [stairs])
    chart.assert_at(chart.points("a row of the table"), [(400, 90), (1000, 150)])


def test_investment_against_energy():
    """The x axis is logarithmic, so it is read as the power of ten."""
    rankings = {
        "capex": np.array([100, 1000, 10_000, 100_000]),
        "annual_electric_kwh": np.array([20, 500, 300, 800]),
        "pays": np.array([False, True, True, False]),
        "on_pareto_front": np.array([True, True, False, True]),
    }
    figure = option_charts.options_chart(rankings, row(capex=1000, annual_electric_kwh=500))
    (chart,) = read_charts(figure, lambda label: log10(number(label)))
    chart.assert_at(chart.dots("NPV below zero"), [(2, 20), (5, 800)], pixels=2.1)
    chart.assert_at(chart.dots("NPV above zero"), [(3, 500), (4, 300)], pixels=2.1)
    stairs = [(2, 20), (3, 20), (3, 500), (5, 500), (5, 800)]
    chart.assert_at(chart.lines("none yields more for less"), [stairs])
    chart.assert_at(chart.points("recommended"), [(3, 500)])


@pytest.fixture(scope="module")
def recommended():
    """The values of a site's page, from a small warehouse that also has another option's rows."""
    tables = {
        "rankings(rank)": [(1,)],
        "machines(stages)": [(1,)],
        "costs(item, cost)": [("machines", 300), ("site_works", 700)],
        "monthly_energy(month, valid_hours, available_kwh, electric_kwh)": [
            (date(2025, 2, 1), 48, 100, 60),
            (date(2024, 12, 1), 240, 800, 200),
        ],
        "cash_flows(year, net_cash, discounted_cash, revenue, water_savings, om_cost, investment, "
        "p10_electric_kwh, electric_kwh, p90_electric_kwh)": [
            (0, -1000, -1000, 0, 0, 0, 1000, 0, 0, 0),
            (1, 500, 400, 600, 0, 100, 0, 1, 1, 1),
            (2, 150, 96, 550, 0, 100, 300, 1, 1, 1),
        ],
        "sensitivity(parameter, change, npv_change)": [
            ("investment", "P10", 150),
            ("investment", "P90", -190),
            ("om", "-50%", 40),
            ("om", "+50%", -30),
            ("price", "-20%", -200),
            ("price", "+20%", 250),
        ],
    }
    with duckdb.connect() as connection:
        for table, rows in tables.items():
            name, columns = table[:-1].split("(")
            values = ", ".join([f"({', '.join('?' * len(rows[0]))})"] * len(rows))
            connection.execute(
                f"""CREATE TABLE {name} AS FROM (VALUES {values}) AS t({columns}),
                (VALUES ('north', 'm', 'hybrid', 'single'), ('south', 'n', 'hybrid', 'single'))
                AS options({", ".join(OPTION)})""",
                [value for values in rows for value in values],
            )
        return pages._recommended(connection, OPTION | {"currency": "EUR", "is_offer": False})


def test_monthly_energy_is_per_valid_day(recommended):
    """December has 800 and 200 kWh in 10 days, January nothing, and February 100 and 60 in 2."""

    def months_from_december(label):
        month = datetime.strptime(label[:8], "%b %Y")
        return 12 * (month.year - 2025) + month.month

    (chart,) = read_charts(recommended["monthly_chart"], months_from_december)
    assert chart.x_labels == ["Dec 2024 10 d", "Feb 2025 2 d"]
    chart.assert_at(
        chart.boxes("burnt off by the valve"), [(-0.36, 0, 0.36, 80), (1.64, 0, 2.36, 50)]
    )
    chart.assert_at(chart.boxes("electricity"), [(-0.36, 0, 0.36, 20), (1.64, 0, 2.36, 30)])


@pytest.fixture(scope="module")
def money_page(recommended):
    page = render("site_money.html", **recommended | {"option": row()}, assumptions={})
    return page.split("What moves the net present value")


def test_the_bars_of_the_costs(money_page):
    assert read_bars(money_page[0], 0, 700) == [{svg.BLUE: (0, 700)}, {svg.BLUE: (0, 300)}]
    assert re.findall('<td>([^<]*)</td><td class="bars', money_page[0]) == [
        "Site works",
        "Machines and generators, as quoted",
    ]


def test_income_and_costs_are_those_of_the_cash_flows(money_page):
    assert (
        "First year Whole life Electricity 600 1,150 Running costs −100 −200 "
        "Renewals – −300 Left over 500 650"
    ) in " ".join(re.sub("<[^>]*>", " ", money_page[0]).split())


def test_a_lower_price_loses_and_lower_costs_gain(money_page):
    html = money_page[1]
    colours = {label: colour for colour, label in re.findall(r'(#\w+)"></i>([\w ]+)', html)}
    lower, higher = colours["if lower"], colours["if higher"]
    assert read_bars(html, -200, 250) == [
        {lower: (-200, 0), higher: (0, 250), "rule": 0},
        {lower: (0, 150), higher: (-190, 0), "rule": 0},
        {lower: (0, 40), higher: (-30, 0), "rule": 0},
    ]
    assert (
        "if lower if higher Electricity price ±20% −200 250 Investment, P10 to P90 150 −190 "
        "Running costs ±50% 40.0 −30.0"
    ) in " ".join(re.sub("<[^>]*>", " ", html).split())


def test_the_bars_of_where_the_energy_goes():
    option = row(
        available_kwh=1000,
        electric_kwh=500,
        loss_electrical_kwh=50,
        loss_machine_kwh=150,
        loss_throttle_kwh=200,
        loss_bypass_kwh=100,
        loss_idle_kwh=0,
    )
    charts = {"missing": None, "cloud_chart": "", "monthly_chart": ""}
    html = render(
        "site_energy.html", option=option, site=row(), machine=row(), is_simulated=False, **charts
    )
    labels = re.findall('<td>([^<]*)</td><td class="bars', html)
    bars = [bar for cell in read_bars(html, 0, 500) for bar in cell.values()]
    assert dict(zip(labels, bars, strict=True)) == {
        "Electricity": (0, 500),
        "Lost in generator and inverter": (0, 50),
        "Lost in the machine": (0, 150),
        "Throttled in the series valve": (0, 200),
        "Bypassed": (0, 100),
    }


def test_the_bars_of_what_the_project_may_cost():
    decision = row(
        affordable_capex=600,
        capex=400,
        p10_built_plant_capex=300,
        built_plant_capex=550,
        p90_built_plant_capex=900,
        verdict="pays",
        summary="It pays.",
        cautions="",
        advice=None,
    )
    others = {"first": decision, "nearest": decision, "product": None, "economics": Economics()}
    html = render("site_answer.html", decision=decision, kinds={"m": "catalogue"}, **others)
    assert read_bars(html, 0, 900) == [
        {svg.GREEN: (0, 600), "rule": 600},
        {svg.BLUE: (0, 400), "rule": 600},
        {svg.PALE: (300, 900), "rule": 600, "mark": 550},
    ]


def test_the_ranges_of_npv_of_a_shortlist_and_of_a_fleet():
    rows = [
        row(verdict="pays", p10_npv=100, expected_npv=350, p90_npv=700),
        row(verdict="no", p10_npv=-300, expected_npv=-120, p90_npv=50, pat_id="other"),
    ]
    shortlist = render(
        "site_options.html", shortlist=rows, by_regulation=[], option_count=2, options_chart=""
    )
    fleet = render(
        "fleet_worth.html",
        currencies=[{"currency": "EUR", "decisions": rows, "leading": rows, "folded": []}],
        decisions=rows,
        group_names=[],
        fleet={"link": str},
        plant=lambda _: "",
        life=lambda _: 15,
    )
    for html, first, second in ((shortlist, svg.BLUE, svg.PALE), (fleet, svg.GREEN, svg.RED)):
        assert read_bars(html, -300, 700) == [
            {first: (100, 700), "rule": 0, "mark": 350},
            {second: (-300, 50), "rule": 0, "mark": -120},
        ]
