import json

import pytest

from tests.support import put, week

TOWN_1 = ("--day-head", "80m", "--night-head", "90m")
PUMPS = "pat_id,pump_speed_rpm,pump_flow_m3_h,pump_head_m,pump_efficiency\n"


@pytest.fixture
def size(cli, tmp_path):
    def call(*arguments, pumps=None):
        catalogue = ["--catalogue", put(tmp_path / "pumps.csv", PUMPS + pumps)] if pumps else []
        done = cli("size", *arguments, *catalogue, "--format", "json")
        assert done.code == 0, done.err
        return json.loads(done.out)[0]

    return call


def test_balaccos_town_1_finds_pumps_by_bep_and_by_curve(size):
    curve = "".join(
        f"curve,1450,{q},{52 - q / 56},{0.85 - (q - 520) ** 2 / 2e6}\n" for q in range(300, 700, 50)
    )
    found = size("--flow", "636 m3/h", *TOWN_1, pumps=curve)
    assert (found["pump_flow_m3_h"], found["pump_head_m"]) == pytest.approx(
        (419.1, 44.44), rel=1e-3
    )  # Table 5
    assert found["pumps"][0]["distance_ratio"] < 0.01  # though its BEP is 24% away
    found = size(
        "--flow",
        "636m3/h",
        *TOWN_1,
        pumps="near,1450,440,46,0.8\nnearer,1450,420,45,0.8\npoor,1450,419,44,0.65\nfar,1450,470,50,0.85\n",
    )
    assert [pump["pat_id"] for pump in found["pumps"]] == ["nearer", "near"]


@pytest.mark.parametrize(
    ("largest", "arrangement"),
    [("500,60", "single"), ("250,60", "parallel_2"), ("600,30", "series_2")],
)
def test_the_catalogues_limits_decide_the_arrangement(size, largest, arrangement):
    assert (
        size("--flow", "636m3/h", *TOWN_1, pumps=f"p,1450,{largest},0.8\n")["arrangement"]
        == arrangement
    )


def test_the_built_in_catalogue_reaches_a_single_pump_for_town_1(size):
    assert size("--population", "50000", *TOWN_1)["arrangement"] == "single"


def test_a_flat_day_by_hand(size):
    found = size("--population", "50000", "--head", "80m", "--pattern", ",".join("1" * 24))
    assert found["site_flow_l_s"] * 3.6 == pytest.approx(625)
    assert found["daily_available_kwh"] == pytest.approx(9.81 * 625 / 3600 * 80 * 24)
    # Pérez-Sánchez's head is 1.027 at the BEP, so x settles at 0.98107, where power is 0.94677.
    assert found["daily_shaft_kwh"] / found["daily_available_kwh"] == pytest.approx(
        0.94677 * found["turbine_efficiency"], rel=1e-4
    )


def test_each_source_of_a_pattern(size, workspace, tmp_path):
    duty = ("--flow", "30L/s", "--head", "20m")
    built_in = size(*duty)
    assert "our assumption" in built_in["pattern"]
    assert built_in["daily_available_kwh"] == pytest.approx(9.81e-3 * 30 * 20 * 24)
    logistic = put(
        tmp_path / "abc.csv", "hour;a;b;c\n" + "".join(f"{hour};58;1;0,0\n" for hour in range(24))
    )
    assert size(*duty, "--logistic", logistic)["daily_available_kwh"] == pytest.approx(
        9.81e-3 * 29 * 20 * 24
    )
    workspace.drop("a.csv", week())
    workspace.run()
    borrowed = size(*duty, "--pattern-site", "a", "-w", workspace.root)
    assert borrowed["daily_available_kwh"] == pytest.approx(built_in["daily_available_kwh"])
    assert borrowed["daily_shaft_kwh"] != built_in["daily_shaft_kwh"]
    assert size("a", "-w", workspace.root)["daily_available_kwh"] == pytest.approx(
        1327.2133 / 7
    )  # the reference week


def test_a_logged_site_has_its_own_generator_and_export_limit_and_names_what_is_assumed(
    size, workspace
):
    site = '[sites.a]\nhead_drop = { value = 20, unit = "m" }\n[sites.a.economics]\n'
    workspace.configure(site + "generator_efficiency = 0.7")
    workspace.drop("a.csv", week(2).select("timestamp", "flow_l_s"))
    workspace.run()
    free = size("A", "-w", workspace.root)
    assert free["daily_electric_kwh"] == pytest.approx(0.7 * free["daily_shaft_kwh"])
    assert "its head drop is assumed" in free["pattern"]
    workspace.configure("[economics]\nexport_limit_kw = 2")
    flat = ("--flow", "100L/s", "--head", "40m", "--pattern", ",".join("1" * 24))
    assert size(*flat, "-w", workspace.root)["daily_electric_kwh"] == pytest.approx(2 * 24)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--flow", "636", "--head", "80m"], "its unit"),
        (["--flow", "30L/s"], "--head"),
        (["--flow", "30L/s", "--head", "20m", "--pattern", "1,2,3"], "24 hours"),
        (["--flow", "3m3/s", "--head", "1m"], "no answer"),
    ],
)
def test_wrong_calls(cli, arguments, message):
    done = cli("size", *arguments)
    assert (done.code, message in done.err) == (2, True)
