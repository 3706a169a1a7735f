"""Synthetic logs in which no name says which column is the flow."""

import pytest

from tests.pipeline.onboarding.discover.fleets import UNITS, long, valve, wide

VALVE = valve(0)
CODES = {"q": "K7", "u": "Alpha", "d": "Zeta", "position": "Omega", "critical": "Kappa"}


def fill_in(fleet, printed, names):
    """Fills the gaps of the printed lines, as a user would, and appends them."""
    lines = []
    for line in printed.splitlines():
        for signal, key in {"flow": "q", "upstream": "u", "downstream": "d"}.items():
            if line.startswith(f"# {signal} ="):
                line = line.replace('tag = "..."', f'tag = "{names[key]}"')
                line = line.replace('unit = "..."', f'unit = "{"L/s" if key == "q" else "m"}"')
        lines.append(line)
    fleet.accept_drafts("\n".join(lines))


@pytest.mark.parametrize("form", [wide, long])
@pytest.mark.parametrize(
    "names",
    [CODES, CODES | {"u": "Inlet pressure [m]", "d": "Outlet pressure [m]", "less": "Power [kW]"}],
)
def test_the_columns_are_listed_and_the_lines_can_be_filled_in(fleet, form, names):
    fleet.drop("north.csv", form([VALVE], [names]))
    done = fleet.discover()
    assert done.code == 3
    for text in (done.out, " ".join(done.err.split())):
        assert f"'K7': {VALVE['q'].min():.4g} to {VALVE['q'].max():.4g}" in text
    assert not fleet.discover().out
    fill_in(fleet, done.out, names)
    assert fleet.sites([VALVE]) == {"north": 0}
    assert fleet.discover().code == 0


def test_a_file_for_each_tag_gives_one_site_to_fill_in(fleet):
    for key, name in CODES.items():
        fleet.drop(f"{name}.csv", wide([VALVE], [{key: name}]))
    fill_in(fleet, fleet.discover().out, CODES)
    assert list(fleet.sites([VALVE]).values()) == [0]


def test_other_columns_beside_a_named_flow_draw_no_question(fleet):
    fleet.drop("north.csv", wide([VALVE], [CODES | {"q": "Flow", "u": "Inlet", "d": "Outlet"}]))
    done = fleet.discover(*UNITS)
    assert done.code == 0
    assert "says which is the flow" not in done.out + done.err
