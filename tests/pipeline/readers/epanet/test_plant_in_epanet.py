"""An outside check of the hydraulics: the recommended machine, built into a synthetic network.

EPANET is given the machine's head curve and flow limit, and from `trace` only its speed. The split
of flow and head between machine, series valve and bypass is EPANET's own.
"""

from contextlib import chdir
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from epanet import toolkit as en

import pipeline
from tests.support import answer_for, put

PRESSURE_M = 30
NETWORK = """[JUNCTIONS]
IN 0 0
OUT 0 0
ZONE 0 25 DAY
[RESERVOIRS]
R 90 LEVEL
[PIPES]
MAIN R IN 2000 200 120
FEED OUT ZONE 300 250 120
[PATTERNS]
DAY 0.3 0.15 0.15 0.3 0.5 0.7 1.1 1.5 1.9 1.6 1.3 1.2
DAY 1.2 1.1 1 0.9 1 1.2 1.4 1.7 1.3 0.9 0.7 0.5
LEVEL 1 1 1 1 1 1 1 1 1.7 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1
[TIMES]
Duration 24
[OPTIONS]
Units LPS
Accuracy 0.00001
Trials 500
"""
BEFORE = f"{NETWORK}[VALVES]\nV IN OUT 200 PRV {PRESSURE_M}\n[END]\n"
# The bypass is set a millimetre lower, so that it opens only when the machine cannot hold the
# pressure. The series valve is two of EPANET's: one for that pressure, and one for the top flow.
AFTER = f"""{NETWORK}[JUNCTIONS]
A 0 0
B 0 0
C 0 0
D 0 0
E 0 0
F 0 0
[VALVES]
MACHINE A B 200 GPV CURVE
LIMIT B C 200 FCV 1
SERIES D E 200 PRV {PRESSURE_M}
BYPASS IN F 200 PRV {PRESSURE_M - 0.001}
[PIPES]
STOP IN A 0.1 500 140
P1 C D 0.1 500 140
P2 E OUT 0.1 500 140
P3 F OUT 0.1 500 140
[CURVES]
CURVE 0 0
CURVE 1 1
[END]
"""


def set_curve(project, machine, speed):
    """By the affinity laws. Below its range the curve is a straight line, as EPANET needs."""
    x = np.append(0, np.linspace(machine.flow_range[0], 2, 300))
    heads = np.where(x > 0, machine.curves.h(x), 0) * machine.turbine.head_m * speed**2
    columns = en.doubleArray(len(x)), en.doubleArray(len(x))
    for n, point in enumerate(zip(x * machine.turbine.flow_l_s * speed, heads, strict=True)):
        columns[0][n], columns[1][n] = point
    en.setcurve(project, 1, *columns, len(x))


def solved(text, machine=None, speeds=()):
    """Hour by hour: the zone's pressure, and the machine's flow and head if there is one."""
    project, rows = en.createproject(), []
    en.open(project, put(Path("plant.inp"), text).name, "plant.rpt", "")

    def link(name):
        return en.getlinkindex(project, name)

    def head(name):
        return en.getnodevalue(project, en.getnodeindex(project, name), en.HEAD)

    en.openH(project)
    en.initH(project, en.NOSAVE)
    for hour in range(24):
        if machine:
            speed = speeds[hour] or 1
            set_curve(project, machine, speed)
            top = machine.flow_range[1] * machine.turbine.flow_l_s * speed
            en.setlinkvalue(project, link("LIMIT"), en.SETTING, top)
            en.setlinkvalue(project, link("STOP"), en.STATUS, speeds[hour] > 0)
        assert en.runH(project) == 3600 * hour
        assert en.getstatistic(project, en.RELATIVEERROR) <= 1e-5
        rows.append([head("ZONE")])
        if machine:
            rows[-1] += [en.getlinkvalue(project, link("MACHINE"), en.FLOW), head("A") - head("B")]
        en.nextH(project)
    en.closeH(project)
    en.close(project)
    en.deleteproject(project)
    return np.array(rows).T


@pytest.mark.filterwarnings("ignore:WARNING")  # that the flow limit is not reached
@pytest.mark.parametrize(
    ("regulation", "classes"),
    [
        ("hydraulic", {"idle", "throttle", "bypass", "throttle_bypass"}),
        ("hybrid", {"throttle", "bypass"}),
    ],
)
def test_epanet_gives_the_flow_and_head_of_trace(tmp_path, regulation, classes):
    path, settings = put(tmp_path / "town.inp", BEFORE), {"step_minutes": 60}
    answer = answer_for(path, regulations=[regulation], **settings)
    machine = answer.ranking.case.lineup.machine(answer.recommendation.option)
    steps = pipeline.trace(path, machine.pat_id, regulation, settings=settings)
    assert classes <= set(steps["operating_class"])
    speeds = (steps["speed_rpm"] / machine.turbine.speed_rpm).to_list()
    with chdir(tmp_path):
        (before,), (after, flow, head) = solved(BEFORE), solved(AFTER, machine, speeds)
    runs = steps.select(pl.col("speed_rpm") > 0).to_series().to_numpy()
    errors = (
        np.abs(flow - steps["machine_flow_l_s"].to_numpy()).max(),
        np.abs(head - steps["machine_head_m"].to_numpy())[runs].max(),
        np.abs(after - before).max(),
    )
    print(machine.pat_id, regulation, runs.sum(), "hours; most error in L/s, m and m:", *errors)
    assert max(errors) < 0.01
