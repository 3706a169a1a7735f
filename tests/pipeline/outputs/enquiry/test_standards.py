import numpy as np
import pytest

from benchmarks.bep_models import expected_efficiency_errors
from pipeline.outputs.enquiry.standards import expected_efficiency, nearest_sizes, regulation_covers
from pipeline.physics.machines.bep import Duty


def test_the_regulations_formula_by_hand():
    # 100 m³/h and 20 m at 1450 rpm: x = ln 25.553 = 3.2408 and y = 4.6052, so the terms are
    # 287.10 + 61.99 - 120.57 - 18.03 - 5.67 - 128.07. With 2900's constant it is 2.2 less.
    assert expected_efficiency(Duty(100 / 3.6, 20, 1450)) == pytest.approx(0.7675, abs=2e-4)
    same_shape = Duty(100 / 3.6, 20 * 2 ** (4 / 3), 2900)
    assert expected_efficiency(same_shape) == pytest.approx(0.7455, abs=2e-4)


def test_it_foretells_the_published_pumps():
    errors = expected_efficiency_errors()  # as docs/catalogues.md states them
    assert (len(errors), abs(np.mean(errors)) < 0.01, np.std(errors) < 0.05) == (20, True, True)


@pytest.mark.parametrize("duty", [(1, 10, 1450), (30, 10, 1740), (30, 95, 1450), (600, 40, 1450)])
def test_its_scope(duty):
    assert regulation_covers(Duty(30, 10, 1450))
    assert not regulation_covers(Duty(*duty))
    assert 0.25 < expected_efficiency(Duty(*duty)) < 0.92


def test_the_nearest_size():
    # 125-100-250 is rated at 100 m³/h and 20 m; its BEP is taken to lie some 20% further out.
    pump = Duty(120 / 3.6, 20, 1450)
    assert nearest_sizes(pump)[0] == ("125-100-250", Duty(100 / 3.6, 20, 1450), False)
    at_60_hz = nearest_sizes(pump.at_speed(1740))[0]
    assert (at_60_hz.name, at_60_hz.nominal.head_m) == ("125-100-250", pytest.approx(28.8))
    assert nearest_sizes(Duty(2000, 5, 1450)) == []
