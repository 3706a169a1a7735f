"""Names and readings to valves. The fleets are synthetic, so the right grouping is known."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from pipeline.onboarding.discover.file_scan import Piece, Scan, Units
from pipeline.onboarding.discover.hourly_means import means_by_hour
from pipeline.onboarding.discover.path_patterns import pattern_of
from pipeline.onboarding.discover.sensors import find_series
from pipeline.onboarding.discover.valve_groups import find_valves
from pipeline.readers.logs.channels import Channel
from pipeline.readers.tables.headings import heading
from schemas.units import UNITS
from tests.pipeline.onboarding.discover.fleets import START, tags, valve

PLACES = ["Mill", "Mill Lane", "Mill Lane 2", "Monte Mario", "Valle Verde", "Spring Head"]
PLACES += ["Down Ampney", "Pump Lane", "High Level Road", "Zone H", "Zone P", "Salto Grande"]
NUMBERS = [1, 10, 11, 100, 2]
FILE = "heap.csv"
LOOPS = [10, 11, 20]


def grouped(names, linked=False, change=lambda log: log):
    """The valves that are sure and those in doubt, each as its tags."""
    pieces = []
    for seed, valve_tags in enumerate(names):
        log = change(valve(seed, linked=linked))
        times = log["timestamp"].dt.epoch("ms").to_numpy()
        span_ms = times[0], times[-1]
        for key, tag in valve_tags.items():
            unit = heading(tag).unit
            channel = Channel(0, "", None, tag, unit and unit.name, None, 1)
            hourly = means_by_hour(times // 3_600_000, log[key].to_numpy())
            pieces.append(
                Piece(
                    FILE, channel, pattern_of(FILE, span_ms), hourly, False, "value", True, 0.0, 0.0
                )
            )
    order = np.random.default_rng(0).permutation(len(pieces))
    scan = Scan(FILE, pieces=[pieces[i] for i in order], span_ms=span_ms)
    found = find_valves(find_series([scan]), Units(UNITS["L/s"], UNITS["m"], UNITS["m3"]))
    whole = [
        (v, tuple(v.signals[s].tag for s in ORDER if s in v.signals)) for v in found if v.is_whole
    ]
    return {t for v, t in whole if not v.doubts}, {t for v, t in whole if v.doubts}


ORDER = ("flow", "upstream", "downstream", "head_drop")


def truth(names):
    return {(valve_tags["q"], valve_tags["u"], valve_tags["d"]) for valve_tags in names}


SCHEMES = [
    ("{} flow", "{} inlet", "{} outlet"),
    ("{} PRV flow", "{} PRV (inlet)", "{} PRV (outlet)"),
    ("{} Flow", "{} PRV U/S Pressure", "{} PRV D/S Pressure"),
    ("{}_Q", "{}_US", "{}_DS"),
    ("{}_Q", "{}_P1", "{}_P2"),
    ("Flow {}", "Upstream pressure {}", "Downstream pressure {}"),
    ("{} inlet flow", "{} inlet pressure", "{} outlet pressure"),
    ("{}.Meter.FlowRate.PV", "{}.PRV.InletPressure.PV", "{}.PRV.OutletPressure.PV"),
    ("Net/{}/FLOW", "Net/{}/INLETPRESSURE", "Net/{}/OUTLETPRESSURE"),
    ("{}_FLW", "{}_USP", "{}_DSP"),
    ("{} portata", "{} pressione di monte", "{} pressione di valle"),
    ("Caudal {}", "Presión aguas arriba {}", "Presión aguas abajo {}"),
    ("{} vazão", "{} pressão montante", "{} pressão jusante"),
    ("{} débit", "{} pression amont", "{} pression aval"),
    ("{} Durchfluss", "{} Vordruck", "{} Hinterdruck"),
    ("{} (L/s)", "{} in (m)", "{} out (m)"),
]


@pytest.mark.parametrize("forms", SCHEMES, ids=lambda forms: forms[1])
@pytest.mark.parametrize("of", [PLACES, [f"PRV{n}" for n in NUMBERS]], ids=["places", "numbers"])
def test_shared_stems(forms, of):
    names = tags(*forms, of=of)
    assert grouped(names) == (truth(names), set())


@pytest.mark.parametrize(
    "names",
    [
        tags("FT-{}1", "PT-{}1A", "PT-{}1B", of=LOOPS),
        tags("FT-{}1", "PT-{}1B", "PT-{}1A", of=LOOPS),
        tags("FT-{}", "PT-{}A", "PT-{}B", of=range(101, 113)),
        tags("FT-{}1", "PT-{}1A", "PT-{}2", of=LOOPS),
        tags("FIT{}1.PV", "PIT{}2.PV", "PIT{}3.PV", of=LOOPS),
        tags("FT-{}10", "PT-{}20", "PT-{}30", of=[1, 2, 3]),
        [{"q": f"FT{n}", "u": f"PT{n}", "d": f"PT{n + 1}"} for n in (101, 103, 105, 107)],
        tags("{}_FT1", "{}_PT1", "{}_PT2", of=["PRV1", "PRV10", "North"]),
        tags("{}-FT-310", "{}-PT-872", "{}-PT-455", of=["North", "South"]),
        tags("{}.FM07.Flow", "{}.PRV01.P_in", "{}.PRV01.P_out", of=["North", "South"]),
        tags("A.PRV{}.Q", "A.PRV{}.Pin", "A.PRV{}.Pout", of=NUMBERS),
        tags("{}_F", "{}_P_A", "{}_P_B", of=["V1", "V10"]),
        tags("FLOW_{}", "PRESS_US_{}", "PRESS_DS_{}", of="ABFP"),
        tags("{} flow", "{} inlet", "{} outlet", of=["PRV 1", "PRV 1F", "P1", "P2", "H1"]),
        tags("{}FT001", "{}PT001", "{}PT002", of=LOOPS),
        tags("{}.FLOW.F_CV", "{}.PRESS_IN.F_CV", "{}.PRESS_OUT.F_CV", of=["North", "South"]),
        tags("{}_FT", "{}_PT_IN", "{}_PT_OUT", of=["PRV1", "PRV10"]),
        tags("{0}PRV_FLOW", "{0} PRV inlet", "{0} Prv Outlet", of=["North", "South"]),
        tags("PRV0{} flow", "PRV {} inlet", "prv-{} outlet", of=[1, 2]),
    ],
    ids=lambda names: " ".join(names[0].values()),
)
def test_instrument_tags_and_paths(names):
    assert grouped(names) == (truth(names), set())


@pytest.mark.parametrize(
    "more",
    [
        {"critical": "{} CP pressure", "setpoint": "{} outlet setpoint", "position": "{} position"},
        {"critical": "{} critical point pressure", "total": "{} flow total"},
        {"less": "{} flow min", "critical": "{} outlet min", "setpoint": "{} inlet min"},
        {"less": "min flow {}", "critical": "min outlet {}", "setpoint": "min inlet {}"},
        {"critical": "{} P3", "position": "{} valve (%)", "setpoint": "{} tank level (m)"},
        {"less": "{} DMA flow", "critical": "{} school pressure"},
    ],
    ids=lambda more: next(iter(more.values())),
)
def test_other_tags_of_a_valve_are_left_out(more):
    places = ["North", "PRV1", "PRV10"]
    names = tags("{} flow", "{} inlet", "{} outlet", of=places)
    names = [
        valve_tags | {k: v.format(p) for k, v in more.items()}
        for valve_tags, p in zip(names, places, strict=True)
    ]
    assert grouped(names) == (truth(names), set())


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize(
    "names",
    [
        [{"q": "PRV1 flow"}, {"u": "PRV10 inlet", "d": "PRV10 outlet"}],
        [{"q": "Mill flow"}, {"u": "Mill Lane inlet", "d": "Mill Lane outlet"}],
        [{"q": "FT-101"}, {"u": "PT-102A", "d": "PT-102B"}],
        [{"q": "Meter 1 flow"}, {"u": "PRV 1 inlet", "d": "PRV 1 outlet"}, {"q": "Meter 2 flow"}],
        [{"q": "North flow", "u": "North inlet"}, {"d": "North Farm outlet"}],
        [{"q": "North flow", "u": "North inlet", "critical": "North CP pressure"}],
        [{"q": "North flow", "u": "North inlet", "critical": "North pressure"}],
        [{"q": "North flow", "u": "North inlet", "setpoint": "North outlet SP"}],
        [{"q": "FT-101", "d": "PT-101", "critical": "PT-102"}],
        [{"q": "North flow", "d": "North inlet", "u": "North outlet"}],
        [{"q": "North pump flow", "d": "North pump P A", "u": "North pump P B"}],
        [{"position": "North position", "u": "North inlet", "d": "North outlet"}],
        [{"q": "North in flow", "less": "North out flow", "u": "North P1", "d": "North P2"}],
        [{"q": "North flow", "position": "North inlet", "less": "North outlet"}],
        [{"q": "17", "u": "18", "d": "19"}],
        [{"q": "Mill flow"}, {"u": "Old Mill inlet", "d": "Old Mill outlet"}],
        [{"q": "Mill flow 1"}, {"u": "Mill inlet 2", "d": "Mill outlet 2"}],
        [{"q": "Flow 11", "u": "Inlet 11"}, {"d": "Outlet 12"}],
        [{"q": "FT-101", "u": "PT-101A"}, {"d": "PT-102B"}],
    ],
    ids=lambda names: ", ".join(tag for valve_tags in names for tag in valve_tags.values()),
)
def test_nothing_is_sure_where_names_mislead(names, linked):
    assert grouped(names, linked)[0] == set()


def test_sensors_numbered_in_turn_are_not_grouped_by_number():
    names = [
        {"q": f"FT{101 + n}", "u": f"PT{101 + 2 * n}", "d": f"PT{102 + 2 * n}"} for n in range(6)
    ]
    assert grouped(names)[0] <= truth(names)
    sure, doubtful = grouped(names, linked=True)
    assert (sure, doubtful) == (set(), truth(names))


def test_readings_confirm_what_names_only_hint():
    names = tags("{} DMA flow", "{} PRV inlet", "{} PRV outlet", of=["North", "South", "East"])
    assert grouped(names) == (set(), truth(names))
    assert grouped(names, linked=True) == (truth(names), set())


def test_readings_alone_only_suggest():
    names = tags("{}", "{} inlet", "{} outlet", of=["North", "South", "East"])
    for valve_tags, meter in zip(names, ("Oak flow", "Elm flow", "Ash flow"), strict=True):
        valve_tags["q"] = meter
    assert grouped(names) == (set(), set())
    assert grouped(names, linked=True) == (set(), truth(names))


def correlated(inlet, runner_up):
    """Returns 90 days of hourly white noise, in which `u` falls with the flow `q`.

    For independent x and e of equal variance, r x + sqrt(1 - r^2) e has the correlation r with x,
    and so have their changes. With 2,160 hours, the estimate's standard error is under 0.025.
    """
    flow, *noise = np.random.default_rng(0).standard_normal((5, 90 * 24))
    return pl.DataFrame(
        {
            "timestamp": [START + timedelta(hours=hour) for hour in range(len(flow))],
            "q": 20 + flow,
            "runner_up": 30 + runner_up * flow + np.sqrt(1 - runner_up**2) * noise[0],
            "unrelated": 40 + noise[1],
            "u": 60 - inlet * flow - np.sqrt(1 - inlet**2) * noise[2],
            "d": 25 + 0.1 * noise[3],
        }
    )


@pytest.mark.parametrize(
    ("inlet", "runner_up", "is_linked"),
    [(1, 0.99, False), (1, 0.88, False), (1, 0.82, True), (0.43, 0, False), (0.57, 0, True)],
)
def test_a_link_needs_a_correlation_of_0_5_and_a_lead_of_0_15(inlet, runner_up, is_linked):
    def valves(flow_tag):
        names = {"q": flow_tag, "u": "North PRV inlet", "d": "North PRV outlet"}
        names |= {"runner_up": "Elm flow", "unrelated": "Ash flow"}
        return *grouped([names], change=lambda _: correlated(inlet, runner_up)), truth([names])

    sure, doubtful, right = valves("North DMA flow")  # the link confirms what the names hint at
    assert (sure, doubtful) == ((right, set()) if is_linked else (set(), right))
    sure, doubtful, right = valves("Oak flow")  # the link is all that there is
    assert (sure, doubtful) == (set(), right if is_linked else set())


def test_a_bare_name_is_the_flow_if_it_reads_like_one():
    names = tags("{} PRV", "{} PRV (inlet)", "{} PRV (outlet)", of=["North", "South"])
    assert grouped(names) == (truth(names), set())
    steady = grouped(names, change=lambda log: log.with_columns(q=log["setpoint"]))
    assert steady == (set(), truth(names))


def test_a_head_drop_and_a_total():
    assert grouped([{"total": "North meter", "u": "North P1", "d": "North P2"}])[0] == {
        ("North meter", "North P1", "North P2")
    }
    assert grouped([{"q": "FT-101", "drop": "PDT-101"}])[0] == {("FT-101", "PDT-101")}


def test_pressures_in_the_wrong_unit_are_doubted():
    names = tags("{} flow", "{} inlet", "{} outlet", of=["North"])
    in_bar = grouped(names, change=lambda log: log.with_columns(u=log["u"] / 10, d=log["d"] / 10))
    assert in_bar == (set(), truth(names))
