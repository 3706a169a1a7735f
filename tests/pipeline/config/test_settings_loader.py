import pytest

from pipeline.config.settings_loader import load_configuration
from schemas.errors import UsageError
from tests.support import CATALOGUE, WEEK, put, week

TABLE = (
    "site_id,price_per_mwh,flow_tag,flow_unit,downstream_value,downstream_unit,regulations\n"
    "north,40,FT1,m3/h,3,bar,hybrid\n"
)


def loaded(folder, text, overrides=None, table=TABLE):
    put(folder / "sites.csv", table)
    return load_configuration(
        put(folder / "patrank.toml", f'sites_table = "sites.csv"\n{text}'), overrides
    )


def test_every_layer_gives_just_its_own_keys(tmp_path):
    text = """preset = "field"
[economics]
discount_rate = 0.08
price_per_mwh = 90
[sites.north]
flow = { unit = "L/s" }
economics = { lifetime_years = 30 }"""
    configuration = loaded(tmp_path, text)
    own, site = configuration.settings.economics_of("north"), configuration.settings.site("north")
    assert (own.price_per_mwh, own.lifetime_years, own.discount_rate, own.om_share) == (
        40,
        30,
        0.08,
        0.025,
    )
    assert (site.flow.tag, site.flow.unit, site.downstream.value) == ("FT1", "L/s", 3)
    assert configuration.warnings == ()


def test_a_tag_in_place_of_a_constant_takes_nothing_from_it(tmp_path):
    site = loaded(tmp_path, '[sites.north]\ndownstream = "PT2"\nflow = "FT2"').settings.site(
        "north"
    )
    assert (site.downstream.tag, site.downstream.value, site.downstream.unit) == ("PT2", None, None)
    assert (site.flow.tag, site.flow.unit) == ("FT2", "m3/h")


def test_an_override_holds_for_every_site(tmp_path):
    settings = loaded(tmp_path, "", {"regulations": ["hydraulic"]}).settings
    assert settings.regulations_of("north") == ("hydraulic",)
    assert settings.economics_of("north").price_per_mwh == 40


@pytest.mark.parametrize(
    ("text", "cells", "blamed"),
    [
        ("", "north,-5,", r"^\S*sites.csv, line 2: sites.north.economics.lifetime_years"),
        ("", "north,,200", r"^\S*sites.csv, line 2: sites.north.latitude"),
        ("[sites.north]\nlongitude = 400", "north,20,", r"^\S*patrank.toml: sites.north.longitude"),
        ("[economics]\ndiscount_rate = -5", "north,20,", r"^\S*patrank.toml: economics.discount"),
    ],
)
def test_a_bad_value_is_blamed_on_the_file_that_gives_it(tmp_path, text, cells, blamed):
    with pytest.raises(UsageError, match=blamed):
        loaded(tmp_path, text, table=f"site_id,lifetime_years,latitude\n{cells}\n")


def test_a_name_is_read_and_never_makes_a_table_invalid(tmp_path):
    table = "site_id,Name,Name 2,grant\n,Zone,,\nnorth,Old,,\nnorth,North Road,x,5\nnorth,New,,\n"
    sites = loaded(tmp_path, "", table=f"{table}south,South Road,,\n").settings.sites
    assert {key: site.name for key, site in sites.items()} == {
        "north": "North Road",
        "south": "South Road",
    }


def test_a_mapping_may_name_a_table_too(tmp_path):
    table = put(tmp_path / "sites.csv", TABLE)
    assert load_configuration({"sites_table": str(table)}).settings.site("north").flow.tag == "FT1"


def test_arrangements_that_are_given_are_not_added_to():
    for given, tries in (({}, True), ({"arrangements": "single"}, False)):
        assert (
            load_configuration({"preset": "field"} | given).settings.search.try_arrangements
            is tries
        )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[economics]\nprice_per_mwh = 0.16", "economics.price_per_mwh = 0.16"),
        ("[economics]\ncivil_share = 30", "economics.civil_share = 30"),
        ("[sites.north.economics]\nsite_cost = 30", "'north', site_cost = 30"),
        ("[sites.north]\nvalve_diameter_mm = 0.15", "'north', valve_diameter_mm = 0.15"),
        ('[economics]\ncurrency = "USD"', "set cost_index"),
        ('[economics]\ncost_region = "north_america"', "worth in USD"),
        ('[sites.north.economics]\ncurrency = "JPY"', "set cost_index"),
        (
            '[economics]\ngrant = 900\n[sites.north.economics]\ncurrency = "GBP"\ncost_index = 0.9',
            "grant = 900 is the workspace's, for EUR",
        ),
        ("step_minutes = 1440", "step_minutes = 1440"),
        ("[economics]\npipe_length_m = 900", "pipe_length_m has no effect without leakage"),
        ('[economics]\ncost_model = "pugliese"\nom_share = 0.1', "om_share has no effect"),
        ("[economics]\nequipment_share = 2", "equipment_share has no effect"),
    ],
)
def test_a_slip_is_named(tmp_path, text, words):
    (warning,) = loaded(tmp_path, text).warnings
    assert words in warning


@pytest.mark.parametrize(
    "text",
    [
        '[economics]\ncurrency = "€"\nprice_per_mwh = 0',
        '[economics]\ncurrency = "USD"\ncost_index = 1',
        "step_minutes = 60",
        "[economics]\npipe_length_m = 900\n[sites.north.economics]\nleakage_savings = true",
    ],
)
def test_what_is_meant_draws_no_warning(tmp_path, text):
    assert loaded(tmp_path, text).warnings == ()


def test_the_table_s_slips_and_unknown_columns_are_named(tmp_path):
    table = "site_id,price_per_mwh,tariff\na,0.16,x\nb,0.16,y\n"
    unknown, price = loaded(tmp_path, "", table=table).warnings
    assert "'tariff'" in unknown
    assert "at 'a', 'b', price_per_mwh = 0.16" in price


def test_an_empty_flow_range_is_refused():
    with pytest.raises(UsageError, match="min_flow_ratio must be below"):
        load_configuration({"machines": {"min_flow_ratio": 1, "max_flow_ratio": 1}})


def test_what_matches_nothing_is_named_by_run_and_by_evaluate(workspace, cli):
    workspace.configure(
        'ignore = "*.bak"\nstep_minutes = 120\n[[sources]]\nfiles = "bristol\\flow*.csv"\n'
        '[[sources]]\nfiles = "n*.csv"\n[sites.nort.economics]\nprice_per_mwh = 40'
    )
    workspace.drop("north.csv", week(2))
    workspace.drop("north.bak", "x")
    config = workspace.root / "patrank.toml"
    for call in (
        ["run", "--direct", "-w", workspace.root],
        ["evaluate", workspace.drops, "--config", config],
    ):
        said = cli(*call).err
        assert said.count("matches no file") == 1
        for words in (
            "sources[1].files",
            "write /",
            "feeds 'nort'",
            "mean 'north'",
            "step_minutes = 120",
        ):
            assert words in said
    assert "steps of over an hour" in workspace.one(
        "SELECT data_warnings FROM sites WHERE trust = 'low'"
    )


def test_the_preset_may_come_from_the_command_line(cli):
    call = ("evaluate", WEEK, "--catalogue", CATALOGUE, "--format", "csv", "--top", "1")
    (papers,), (field,) = cli(*call).rows, cli(*call, "--preset", "field").rows
    assert float(papers["capex"]) < 15_000 < 40_000 < float(field["capex"])
