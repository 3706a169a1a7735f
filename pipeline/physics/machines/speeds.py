"""How fast a machine turns: its generator's poles, its nominal speed and its speed limits."""

from pipeline.physics.machines.machine import Spec
from pipeline.physics.machines.remarks import Remarks
from schemas.model_settings import Machines

MAX_COSTED_POLE_PAIRS = 3
AFFINITY_RANGE = (0.75, 1.3)
"""Our assumption: the speed ratios over which tested figures, efficiency included, carry over."""
_PUMP_SLIP = 1450 / 1500


def turbine_speed_rpm(pole_pairs: int, models: Machines) -> float:
    """Returns the speed in rpm that an induction generator holds on the grid.

    It is 1520 rpm with two pole pairs at 50 Hz, after Balacco et al.,
    doi:10.1016/j.energy.2023.128366.
    """
    return 60 * models.grid_frequency_hz / pole_pairs * models.generator_speed_ratio


def pump_speed_rpm(pole_pairs: int, models: Machines) -> float:
    """Returns the speed at which catalogues rate a pump: 1450 rpm for two pole pairs at 50 Hz."""
    return round(60 * models.grid_frequency_hz / pole_pairs * _PUMP_SLIP, -1)


def within_cap(speed_rpm: float, models: Machines) -> bool:
    """Returns whether `max_speed_rpm` allows this nominal speed.

    The generator's slip does not count towards the limit, so 3,600 rpm admits two poles at 60 Hz.
    """
    cap = models.max_speed_rpm
    return cap is None or speed_rpm <= cap * models.generator_speed_ratio * (1 + 1e-9)


def pole_pairs_of(spec: Spec, models: Machines, remarks: Remarks) -> int:
    """Returns the generator's pole pairs: as given, or else those that suit the rated speed.

    A turbine that is to take the grid's speed gets a slower generator than the pump's motor
    where that is nearer to the speed at which it was tested.
    """
    synchronous = 60 * models.grid_frequency_hz
    rpm = spec.pump.speed_rpm or spec.turbine.speed_rpm
    for stated in (spec.pump.speed_rpm, spec.turbine.speed_rpm):
        if stated is not None and not 100 <= stated <= 20_000:
            raise ValueError(f"a speed of {stated:g} rpm is not plausible; check its unit")
    if spec.pole_pairs is not None:
        if spec.pole_pairs != int(spec.pole_pairs):
            raise ValueError(f"pole_pairs is {spec.pole_pairs:g}, and must be a whole number")
        pairs = int(spec.pole_pairs)
    elif rpm is None:
        raise ValueError("its speed is missing; give pump_speed_rpm or turbine_speed_rpm")
    else:
        if models.nominal_speed == "grid":
            rpm = min(rpm, spec.turbine.speed_rpm or rpm)
        pairs = max(1, round(synchronous / rpm))
    has_turbine_figures = spec.turbine.flow_l_s or spec.turbine.points
    if not (spec.pump.speed_rpm or spec.pole_pairs or has_turbine_figures):
        raise ValueError("pump_speed_rpm is missing")
    if not spec.turbine.speed_rpm and (spec.pump.speed_rpm or 0) > 1.1 * synchronous / pairs:
        remarks.warnings.append(
            f"rated above the synchronous speed at {models.grid_frequency_hz} Hz, so it is slowed "
            "to that grid; on a 60 Hz grid set grid_frequency_hz = 60 under [machines]"
        )
    if pairs > MAX_COSTED_POLE_PAIRS and spec.price is None:
        remarks.notes.append(f"{pairs} pole pairs: costed as three, where the cost equations end")
    return pairs


def nominal_speed_rpm(
    stated_rpm: float, pole_pairs: int, models: Machines, remarks: Remarks
) -> float:
    """Returns the speed in rpm without an inverter, for turbine figures given at `stated_rpm`."""
    grid = turbine_speed_rpm(pole_pairs, models)
    if models.nominal_speed == "tested" or abs(grid - stated_rpm) < 1e-6:
        return stated_rpm
    remarks.notes.append(
        f"turbine figures moved by the affinity laws from {stated_rpm:.0f} to {grid:.0f} rpm, "
        f"which a {2 * pole_pairs}-pole generator holds on the grid"
    )
    if not AFFINITY_RANGE[0] <= grid / stated_rpm <= AFFINITY_RANGE[1]:
        remarks.outside_validity = True
        remarks.warnings.append(
            f"the grid's {grid:.0f} rpm is far from the {stated_rpm:.0f} rpm of its turbine "
            "figures; ask the maker for figures at that speed, and whether it may run there"
        )
    return grid


def speed_range(
    spec: Spec, speed_rpm: float, models: Machines, remarks: Remarks
) -> tuple[float, float]:
    """Returns the lowest and the highest speed, as ratios to the nominal `speed_rpm`.

    The catalogue's own limits come first. The default ratios are those of Manservigi et al.,
    doi:10.1017/wat.2025.10004.
    """
    low = spec.min_speed_rpm / speed_rpm if spec.min_speed_rpm else models.min_speed_ratio
    high = spec.max_speed_rpm / speed_rpm if spec.max_speed_rpm else models.max_speed_ratio
    advice = "give turbine_speed_rpm if that is wrong"
    if models.nominal_speed == "grid":
        advice = "give pole_pairs if it is to have another generator"
    if models.max_speed_rpm and not spec.max_speed_rpm:
        high = min(high, models.max_speed_rpm / speed_rpm)
        if within_cap(speed_rpm, models):
            high = max(high, 1.0)
        else:
            advice = "the limit is max_speed_rpm under [machines], unless its row gives its own"
    if low > high:
        raise ValueError(
            f"its speed range is empty, {low * speed_rpm:.0f} to {high * speed_rpm:.0f} rpm; "
            "check min_speed_rpm and max_speed_rpm"
        )
    if not low <= 1 <= high:
        remarks.warnings.append(
            f"its speed limits exclude the nominal {speed_rpm:.0f} rpm, so it cannot run without "
            f"an inverter; {advice}"
        )
    return low, high
