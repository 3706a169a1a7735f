"""The flags of `patrank init`, and what it says is still to be set."""

import re

import pytest

from pipeline.config.settings_loader import load_settings
from tests.support import put

ROME = ("--price", "95.5", "--currency", "eur", "--timezone", "Europe/Rome")


def in_force(root):
    settings = load_settings(root)
    economics, hertz = settings.economics, settings.machines.grid_frequency_hz
    price = None if economics.price_is_assumed else economics.price_per_mwh
    return price, economics.currency, settings.timezone, economics.cost_region, hertz


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ((), (None, "EUR", None, "europe", 50)),
        (ROME, (95.5, "EUR", "Europe/Rome", "europe", 50)),
        (("--price", "0", "--currency", "zł"), (0, "zł", None, "europe", 50)),
        (("--price", "1e20", "--currency", "R$"), (1e20, "R$", None, "europe", 50)),
        (("--timezone", "+05:30"), (None, "EUR", "+05:30", "europe", 50)),
        (("--region", "north_america"), (None, "USD", None, "north_america", 60)),
    ],
)
def test_the_flags_become_settings(cli, tmp_path, flags, expected):
    done = cli("init", tmp_path, *flags)
    assert (done.code, in_force(tmp_path)) == (0, expected)
    assert ("verdicts stay provisional" in done.err) == (expected[0] is None)
    assert f"{expected[-1]} Hz" in done.err


@pytest.mark.parametrize(
    ("flag", "value", "cure"),
    [
        *[("--price", text, "120 or 95.5") for text in ("95,5", "-3", "nan", "inf", "120 EUR")],
        *[("--currency", text, "EUR or USD") for text in ("", "120", 'a"\nb', "a\\b")],
        ("--timezone", "Europe/Roma", "Europe/Rome"),
        ("--region", "asia", "north_america"),
    ],
)
def test_a_wrong_flag_is_refused_and_its_cure_works(cli, tmp_path, flag, value, cure):
    done = cli("init", tmp_path / "new", flag, value)
    assert (done.code, f"argument {flag}" in done.err, cure in done.err) == (2, True, True)
    assert not (tmp_path / "new").exists()
    assert cli("init", tmp_path / "new", flag, cure.split()[0]).code == 0


def test_a_plain_template_takes_flags_later_and_the_same_flags_may_be_repeated(cli, tmp_path):
    cli("init", tmp_path)
    assert cli("init", tmp_path, *ROME).err.startswith("Wrote")
    again = cli("init", tmp_path, *ROME)
    assert (again.code, again.err[:4], in_force(tmp_path)[0]) == (0, "Kept", 95.5)


def test_an_edited_file_is_kept_and_the_error_gives_the_lines_to_set(cli, tmp_path):
    mine = 'preset = "field"\n[economics]\ndiscount_rate = 0.04\n'
    path = put(tmp_path / "patrank.toml", mine)
    done = cli("init", tmp_path, *ROME)
    assert (done.code, path.read_text(), str(path) in done.err) == (2, mine, True)
    top, table = re.search(r"set (.*) at the top; (.*) under \[economics\]", done.err).groups()
    put(path, f"{top}\n{mine}{table}\n")
    assert in_force(tmp_path) == (95.5, "EUR", "Europe/Rome", "europe", 50)
    assert cli("init", tmp_path, *ROME).code == 0


@pytest.mark.parametrize(
    "flags",
    [
        ("--timezone", "America/Denver"),
        ("--timezone", "Canada/Eastern"),
        ("--timezone", "Pacific/Honolulu"),
        ("--timezone", "Eastern Standard Time"),
        ("--currency", "CAD"),
    ],
)
def test_north_america_is_suggested_and_not_guessed(cli, tmp_path, flags):
    done = cli("init", tmp_path, "--price", "80", *flags)
    assert in_force(tmp_path)[3:] == ("europe", 50)
    cure = re.search(r"USA or Canada.* set (.*) under \[economics\]", done.err)[1]
    path = tmp_path / "patrank.toml"
    put(path, path.read_text().replace("\n[economics]\n", f"\n[economics]\n{cure}\n"))
    assert in_force(tmp_path)[3:] == ("north_america", 60)


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (("--currency", "SEK"), "set cost_index to what a euro is worth in SEK"),
        (("--currency", "EUR", "--region", "north_america"), "costed in USD, not in EUR"),
        (("--timezone", "US/Pacific", "--region", "europe"), "Check both"),
        (("--price", "0.12"), "it is per MWh"),
    ],
)
def test_settings_that_do_not_suit_each_other_draw_advice(cli, tmp_path, flags, advice):
    assert advice in cli("init", tmp_path, *flags).err


@pytest.mark.parametrize("zone", ["Europe/Rome", "America/Nassau", "America/Santiago"])
def test_complete_settings_draw_no_advice(cli, tmp_path, zone):
    assert len(cli("init", tmp_path, *ROME, "--timezone", zone).err.splitlines()) == 2
