from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import pipeline
from pipeline.physics import kernel, sums
from pipeline.physics.machines.completion import resolve
from pipeline.physics.machines.curve_fits import Points
from pipeline.physics.machines.curves import FAMILIES, Curves, X, best_point, usable_range
from pipeline.physics.machines.machine import Mode, Spec
from pipeline.physics.options import build_options
from pipeline.physics.rules import Pat
from pipeline.physics.simulation import drawn_yields, operate, shaft_power_kw, simulate, step_matrix
from schemas.constants import KW_PER_L_S_M
from schemas.regulations import REGULATIONS
from schemas.settings import Settings
from tests.pipeline.physics import reference
from tests.support import CATALOGUE, DATA, WEEK

BASE = resolve(Spec("m", turbine=Mode(1500, 30, 20, efficiency=0.7)), Settings().machines)


def resized(options, flow, head, power):
    """Returns the same options with BEP flow, head and power multiplied by these factors."""
    pats = options.pats.copy()
    for name, factor in (("flow_l_s", flow), ("head_m", head), ("power_kw", power)):
        pats[:, Pat._fields.index(name)] *= factor
    return replace(options, pats=pats)


@st.composite
def machines(draw, family):
    """A published family, a fit to noisy points, or wild curves with several peaks."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    span = (random.uniform(0.3, 0.9), random.uniform(1.05, 2.2))
    speeds = (random.uniform(0.3, 1), random.uniform(1, 1.9))
    if family == "fitted":
        x, shape = (
            np.linspace(0.6, random.uniform(1.1, 1.7), 9),
            random.choice(list(FAMILIES.values())),
        )
        head, power = (curve(x) * random.normal(1, 0.04, 9) for curve in (shape.h, shape.p))
        points = Points(tuple(30 * x), tuple(20 * head), tuple(0.6 * power / (x * head)))
        return replace(
            resolve(Spec("f", turbine=Mode(1500, points=points)), Settings().machines),
            speed_range=speeds,
        )
    curves = FAMILIES.get(family)
    if family == "wild":
        h = 1 + random.uniform(0.1, 2.5) * (X - 1) + random.uniform(-0.4, 2.5) * (X - 1) ** 2
        p = 1 + sum(
            random.uniform(-size, size) * (X - 1) ** n for n, size in enumerate((3, 4, 4, 4), 1)
        )
        curves = Curves("wild", tuple(h.coef), tuple(p.coef))
        assume(h(np.linspace(*span, 50)).min() > 0.05)
    usable = usable_range(curves, *span, 0.0)
    assume(usable)
    efficiency = 0.9 / max(best_point(curves, *usable)[1], 1)
    return replace(
        BASE, curves=curves, flow_range=usable, speed_range=speeds, turbine_efficiency=efficiency
    )


def duties(seed, count):
    random = np.random.default_rng(seed)
    flow = 30 * np.exp(random.uniform(-2, 1.5, count))
    head = (
        20
        * np.where(random.random(count) < 0.5, (flow / 30) ** 2, 1)
        * np.exp(random.normal(0.2, 0.7, count))
    )
    flow[0], head[1], flow[2], head[3] = 0, 0, -5, -5
    return flow, head


@pytest.mark.parametrize("family", [*FAMILIES, "fitted", "wild"])
@settings(max_examples=12)
@given(
    data=st.data(),
    seed=st.integers(0, 10**6),
    arrangement=st.sampled_from(["single", "single", "parallel_2", "series_3"]),
)
def test_every_regulation_equals_a_search_and_hybrid_is_the_best(family, data, seed, arrangement):
    machine, (flow, head) = data.draw(machines(family)), duties(seed, 14)
    steps, powers = step_matrix(flow, head, np.ones(14)), {}
    for regulation in REGULATIONS:
        options = build_options([machine], [regulation], [arrangement])
        powers[regulation] = sums.shaft_kwh(simulate(options, steps, np.arange(15)))[:, 0]
        counts = options.in_parallel[0], options.in_series[0]
        searched = [
            reference.shaft_kw(machine, regulation, *duty, *counts)
            for duty in zip(flow, head, strict=True)
        ]
        np.testing.assert_allclose(
            powers[regulation], searched, rtol=2e-5, atol=1e-5, err_msg=regulation
        )
    for power in powers.values():
        assert (powers["hybrid"] >= power * (1 - 1e-6) - 1e-9).all()


@pytest.mark.parametrize("family", [*FAMILIES, "fitted", "wild"])
@settings(max_examples=15)
@given(data=st.data(), seed=st.integers(0, 10**6))
def test_a_machine_takes_no_more_than_offered_and_the_balance_closes(family, data, seed):
    machine, (flow, head) = data.draw(machines(family)), duties(seed, 400)
    hours = np.random.default_rng(seed).uniform(0.05, 0.25, 400)
    steps = step_matrix(flow, head, hours)
    options = build_options([machine], REGULATIONS, ["single", "parallel_3", "series_2"])
    totals = simulate(options, steps)[0]
    np.testing.assert_allclose(
        simulate(options, steps, sort=False)[0], totals, rtol=1e-9, atol=1e-9
    )
    for i, total in enumerate(totals):
        run = operate(options, i, steps)
        on = run.operating_class < sums.STALLED
        # Flow and head worked out again from the speed, which nothing has rounded to the site's.
        x = (
            run.flow_l_s[on]
            / run.speed_ratio[on]
            / machine.turbine.flow_l_s
            / (run.machines[on] / options.in_series[i])
        )
        taken = (
            machine.turbine.head_m
            * options.in_series[i]
            * run.speed_ratio[on] ** 2
            * machine.curves.h(x)
        )
        np.testing.assert_allclose(taken, run.head_m[on], rtol=1e-5)
        assert (run.flow_l_s[on] <= flow[on]).all()
        assert (run.head_m[on] <= head[on]).all()
        assert (x > machine.flow_range[0] - 1e-6).all()
        assert (x < machine.flow_range[1] + 1e-6).all()
        assert (run.speed_ratio[on] > machine.speed_range[0] - 1e-6).all()
        assert (run.speed_ratio[on] < machine.speed_range[1] + 1e-6).all()
        assert not on[:4].any()
        through = KW_PER_L_S_M * run.flow_l_s * run.head_m
        assert (run.shaft_kw <= through + 1e-9).all()
        parts = (
            steps[kernel.ENERGY][~on].sum()
            + total[sums.BYPASS]
            + total[sums.THROTTLE]
            + through @ hours
        )
        assert parts == pytest.approx(steps[kernel.ENERGY].sum(), rel=1e-9)
        assert sums.shaft_kwh(total) == pytest.approx(run.shaft_kw @ hours, rel=1e-9)
        by_class = np.bincount(run.operating_class, hours, 6)
        np.testing.assert_allclose(
            [*sums.by_class(total, sums.HOURS), total[sums.STALLED_HOURS]], by_class[:5], atol=1e-9
        )
        assert total[sums.PEAK] == pytest.approx(run.shaft_kw.max())
        assert total[sums.TOP_FLOW] == pytest.approx(run.flow_l_s.max())


@pytest.mark.parametrize(("arrangement", "expected"), [("single", 42), ("parallel_2", 84)])
def test_a_step_of_zero_hours_counts_in_the_maxima(arrangement, expected):
    """Each machine passes at most 1.4 times its 30 L/s; the rest of 200 L/s is bypassed."""
    steps = step_matrix(np.array([30.0, 200.0]), np.array([50.0, 50.0]), np.array([1.0, 0.0]))
    options = build_options([BASE], REGULATIONS, [arrangement])
    totals = simulate(options, steps)[0]
    assert totals[REGULATIONS.index("hydraulic"), sums.TOP_FLOW] == pytest.approx(expected)
    steps[kernel.STEP_HOURS] = 1
    assert np.array_equal(simulate(options, steps)[0, :, sums.PEAK :], totals[:, sums.PEAK :])


@pytest.mark.filterwarnings("ignore:week")
def test_the_reference_week_under_all_four_regulations():
    expected = pl.read_csv(DATA / "reference" / "week.expected.csv")
    got = pipeline.evaluate(WEEK, CATALOGUE, {"regulations": REGULATIONS}).select(expected.columns)
    assert_frame_equal(
        got, expected, check_row_order=False, check_dtypes=False, rel_tol=1e-4, abs_tol=1e-4
    )


def test_a_flow_exactly_at_the_limit_counts():
    steps = step_matrix(np.array([15.0, 42.0]), np.array([50.0, 50.0]), np.ones(2))
    total = simulate(build_options([BASE], ["hydraulic"]), steps)[0, 0]
    assert sums.by_class(total, sums.HOURS).tolist() == [0, 2, 0, 0]


def test_threads_change_nothing():
    steps = step_matrix(*duties(1, 40_000), np.ones(40_000))
    options = build_options([BASE] * 30, REGULATIONS, ["single", "parallel_2"])
    for bounds in (None, np.arange(0, 40_001, 5000)):
        assert np.array_equal(
            simulate(options, steps, bounds), simulate(options, steps, bounds, threads=2)
        )


def test_nan_never_reaches_the_kernel():
    with pytest.raises(ValueError, match="finite"):
        step_matrix(np.array([np.nan]), np.ones(1), np.ones(1))


def assorted():
    """Every regulation, regular or not, alone, in parallel and in series; one cannot run."""
    bumpy = Curves("bumpy", BASE.curves.head, tuple((1 + (X - 1) - 9 * (X - 1) ** 3).coef))
    others = [
        replace(BASE, curves=curves, flow_range=usable_range(curves, 0.5, 1.4, 0.0))
        for curves in (FAMILIES["fontanella_submersible"], bumpy)
    ]
    found = [BASE, *others, replace(BASE, flow_range=None)]
    return build_options(found, REGULATIONS, ["single", "parallel_3", "series_2"])


@pytest.mark.parametrize(("exponent", "count"), [(0.0, 203), (0.0, 1), (1.18, 61)])
def test_drawn_yields_equal_those_of_resized_options(exponent, count):
    options, random = assorted(), np.random.default_rng(count)
    assert not options.regular[options.regulation == "hybrid"].all()
    if exponent:
        options = options.take(options.regulation == "hybrid")
    steps = step_matrix(*duties(2, count + 4), random.uniform(0, 9, count + 4))[:, 4:]
    flow, head = random.lognormal(0, 0.3, (len(options), 3)), random.lognormal(0, 0.3, 3)
    shaft, leakage = drawn_yields(options, steps, flow, head, exponent)
    assert shaft.any()
    assert leakage.any() == bool(exponent)
    for draw, (f, h) in enumerate(zip(flow.T, head, strict=True)):
        total = simulate(resized(options, f, h, f * h), steps, None, exponent, sort=False)[0]
        np.testing.assert_allclose(shaft[:, draw], sums.shaft_kwh(total), rtol=1e-8)
        np.testing.assert_allclose(leakage[:, draw], total[:, sums.LEAKAGE], rtol=1e-8)


@pytest.mark.parametrize("flow", [0.0, np.nan, np.inf, np.ones((2, 1)), np.ones((2, 1, 1))])
def test_factors_that_make_no_sense_are_refused(flow):
    steps = step_matrix(np.ones(1), np.ones(1), np.ones(1))
    with pytest.raises(ValueError, match="factors"):
        drawn_yields(build_options([BASE], ["hybrid"]), steps, flow, 1.0)


def sums_of(run, steps, exponent):
    """The definitions of `sums.NAMES`, applied in NumPy to an operation."""
    flow, head, hours = steps[[kernel.FLOW, kernel.HEAD, kernel.STEP_HOURS]]
    on, energy = run.operating_class < sums.STALLED, steps[kernel.ENERGY]
    weights = (hours, energy, run.shaft_kw * hours)
    time, available, shaft = (np.bincount(run.operating_class, w, 6) for w in weights)
    return [
        *time[:4], *available[:4], *shaft[:4], time[sums.STALLED], available[sums.STALLED],
        KW_PER_L_S_M * (on * (flow - run.flow_l_s) * head) @ hours,
        KW_PER_L_S_M * (run.flow_l_s * (head - run.head_m)) @ hours,
        (on * run.head_m**exponent) @ hours if exponent else 0,
        run.shaft_kw.max(), (run.shaft_kw / np.maximum(run.machines, 1)).max(),
        run.speed_ratio.max(), run.flow_l_s.max(),
    ]  # fmt: skip


@pytest.mark.parametrize("family", [*FAMILIES, "fitted", "wild"])
@settings(max_examples=8)
@given(data=st.data(), seed=st.integers(0, 10**6))
def test_runs_of_like_steps_add_up_as_they_do_one_by_one(family, data, seed):
    """Only runs of like steps take the shortcuts, which `operate` never does."""
    machine, random = data.draw(machines(family)), np.random.default_rng(seed)
    flow, head = (
        np.repeat(size * np.exp(random.uniform(-2.5, 2, 300)), 19) * random.normal(1, 1e-4, 5700)
        for size in (30, 20)
    )
    steps = step_matrix(flow, head, random.uniform(0.05, 0.25, 5700))
    options = build_options([machine], REGULATIONS, ["single", "parallel_2", "parallel_4"])
    expected = [sums_of(operate(options, i, steps), steps, 0) for i in range(len(options))]
    for sort in (True, False):
        got = simulate(options, steps, sort=sort)[0]
        np.testing.assert_allclose(got, expected, rtol=1e-6, atol=1e-6)
    shaft, _ = drawn_yields(options, steps, 1.0, 1.0)
    np.testing.assert_allclose(shaft[:, 0], sums.shaft_kwh(np.array(expected)), rtol=1e-6)


@pytest.mark.parametrize("exponent", [0.5, 1.18, 2.5])
@pytest.mark.parametrize("size", [1e-3, 1, 50])
def test_the_leakage_sum_equals_numpys_powers(exponent, size):
    flow, head = duties(3, 100)
    steps = step_matrix(flow, head * size, np.ones(100))
    options = resized(build_options([BASE], ["hybrid"]), 1, size, size)
    expected = sums_of(operate(options, 0, steps), steps, exponent)[sums.LEAKAGE]
    got = simulate(options, steps, None, exponent)[0, 0, sums.LEAKAGE]
    assert got == pytest.approx(expected, rel=1e-11, abs=0)
    assert got > 0


def test_no_steps_no_options_and_a_machine_that_cannot_run_give_nothing():
    steps = step_matrix(*duties(1, 9), np.ones(9))
    options = build_options([BASE, replace(BASE, flow_range=None)], ["hybrid"])
    totals = simulate(options, steps, np.array([0, 0, 9]))
    assert totals.any(axis=-1).tolist() == [[False, False], [True, False]]
    assert simulate(options.take(slice(0)), steps).shape == (1, 0, len(sums.NAMES))
    assert (operate(options, 1, steps).operating_class == sums.IDLE).all()
    assert shaft_power_kw(options, 1, steps).tolist() == [0] * 9
    assert np.array_equal(shaft_power_kw(options, 0, steps), operate(options, 0, steps).shaft_kw)
