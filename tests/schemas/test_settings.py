import pytest

from pipeline.config.settings_loader import init_workspace, load_settings
from schemas.errors import UsageError
from schemas.settings_validation import validate_settings
from tests.support import put


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"timezon": "UTC"}, "Did you mean 'timezone'"),
        ({"economics": {"price_mwh": 1}}, "Did you mean 'price_per_mwh'"),
        ({"economics": {"regulations": ["hybrid"]}}, "top of the file"),
        ({"discount_rate": 0.1}, r"under \[economics\]"),
        ({"sites": {"a": {"flow": {"tag": "q", "units": "L/s"}}}}, "sites.a.flow.units.*'unit'"),
        ({"sites": {"a": {"economics": {"prices_per_mwh": 1}}}}, "'price_per_mwh'"),
        ({"sources": [{"files": "*", "dateorder": "dmy"}]}, r"sources\[1\].*'date_order'"),
        ({"regulations": ["hidraulic"]}, "Did you mean 'hydraulic'"),
        ({"regulations": []}, "empty"),
        ({"arrangements": ["parallel_1"]}, "not an arrangement"),
        ({"timezone": "Europe/Roma"}, "Europe/Rome"),
        ({"economics": {"discount_rate": 5}}, "less than 1"),
        ({"economics": {"price_per_mwh": True}}, "not True"),
        ({"economics": {"leakage_savings": True}}, "pipe_length_m"),
        ({"step_minutes": 7}, "divide a day"),
        ({"sites": {"a": {"flow": {"tag": "q", "unit": "bar"}}}}, "not a unit of flow"),
        ({"sites": {"a": {"upstream": {"value": 3}}}}, "needs its unit"),
        ({"sites": {"a": {"upstream": "p", "head_drop": "d"}}}, "not both"),
        ({"sites": {"North": {}, "north": {}}}, "differ only in case"),
    ],
)
def test_wrong_settings_name_the_key_and_the_cure(data, message):
    with pytest.raises(UsageError, match=message):
        validate_settings(data)


def test_a_site_overrides_only_the_keys_that_it_gives():
    settings = validate_settings(
        {"economics": {"discount_rate": 0.08}, "sites": {"a": {"economics": {"price_per_mwh": 90}}}}
    )
    own = settings.economics_of("a")
    assert (own.price_per_mwh, own.discount_rate) == (90, 0.08)
    assert settings.economics_of("b").price_per_mwh == 163.9


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_file_may_be_saved_by_any_editor(tmp_path, encoding):
    put(tmp_path / "patrank.toml", '[economics]\r\ncurrency\xa0= "£"\r\n'.encode(encoding))
    assert load_settings(tmp_path).economics.currency == "£"


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ('drops = "C:\\logs"', "with /"),
        ("drops = “logs”", "straight quotes"),
        ("threads = 1,5", "decimal point"),
        ("sites = 3", "dictionary"),
    ],
)
def test_broken_toml_gets_a_cure(tmp_path, line, cure):
    put(tmp_path / "patrank.toml", line)
    with pytest.raises(UsageError, match=cure):
        load_settings(tmp_path)


def test_every_line_of_the_template_is_a_real_setting(tmp_path):
    init_workspace(tmp_path)
    path = tmp_path / "patrank.toml"
    lines = [
        line.removeprefix("# ")
        for line in path.read_text().splitlines()
        if " = " in line or line[2:3] == "["
    ]
    path.write_text("\n".join(lines))
    assert load_settings(tmp_path).sites["north_inlet"].downstream.value == 35
    assert not init_workspace(tmp_path)


def test_a_table_maps_a_fleet_and_the_file_overrides_it(tmp_path):
    put(
        tmp_path / "sites.csv",
        "Site ID;flow_tag;flow_unit;head_drop_value;head_drop_unit;price_per_mwh;Owner\n"
        "007;FT1;m3/h;20,5;m;101,5;us\nb;FT2;L/s;2;bar;;them\n",
    )
    put(tmp_path / "patrank.toml", 'sites_table = "sites.csv"\n[sites.b]\nvalve_diameter_mm = 80')
    settings = load_settings(tmp_path)
    assert settings.sites["007"].head_drop.value == 20.5
    assert settings.economics_of("007").price_per_mwh == 101.5
    assert (settings.sites["b"].flow.tag, settings.sites["b"].valve_diameter_mm) == ("FT2", 80)
    put(tmp_path / "sites.csv", "site_id,flow_tag,flow_unit\na,FT1,L/s\nb,FT2,furlongs\n")
    with pytest.raises(UsageError, match=r"sites\.csv, line 3.*furlongs"):
        load_settings(tmp_path)
