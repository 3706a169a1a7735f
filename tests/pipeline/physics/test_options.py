from dataclasses import replace

import numpy as np

from pipeline.physics.options import build_options
from schemas.regulations import REGULATIONS
from tests.pipeline.physics.test_kernel import BASE

MACHINES = [BASE, replace(BASE, speed_range=(0.5, 0.9)), replace(BASE, flow_range=(0.6, 1.2))]
ARRANGEMENTS = ["single", "parallel_2", "series_2"]


def test_joined_options_equal_those_built_together():
    whole = build_options(MACHINES, REGULATIONS, ARRANGEMENTS)
    first, second = (
        build_options(m, REGULATIONS, ARRANGEMENTS) for m in (MACHINES[:2], MACHINES[2:])
    )
    expected = whole.take(np.argsort(whole.machine == 2, kind="stable"))
    for name, column in vars(first.joined(second, 2)).items():
        assert np.array_equal(column, getattr(expected, name)), name


def test_keys_are_equal_only_for_equal_physics():
    keys = build_options(MACHINES, REGULATIONS, ARRANGEMENTS).key
    assert len(set(keys)) == len(keys)
    assert build_options([replace(BASE, pat_id="other")], REGULATIONS[:1]).key[0] == keys[0]


def test_a_machine_that_may_not_run_at_nominal_speed_needs_an_inverter():
    assert build_options(MACHINES[1:2], ["hydraulic", "hybrid"]).can_run.tolist() == [False, True]
