"""Completes a catalogue row into a machine. An impossible row raises ValueError with the cause."""

import re
from dataclasses import replace
from typing import Literal

from pipeline.physics.machines import bep
from pipeline.physics.machines.bep import Duty
from pipeline.physics.machines.curve_fits import Fit, fit_turbine, pump_bep
from pipeline.physics.machines.curves import (
    FAMILIES,
    FONTANELLA_SUBMERSIBLE,
    Curves,
    best_point,
    usable_range,
)
from pipeline.physics.machines.machine import Machine, Mode, Spec
from pipeline.physics.machines.remarks import Remarks
from pipeline.physics.machines.speeds import (
    nominal_speed_rpm,
    pole_pairs_of,
    pump_speed_rpm,
    speed_range,
    turbine_speed_rpm,
)
from schemas.constants import KW_PER_L_S_M
from schemas.errors import listing
from schemas.model_settings import Machines
from schemas.units import fold

MAX_PREDICTED_EFFICIENCY = 0.92
FAR_ABOVE_PUMP = 0.08
"""A larger predicted gain in efficiency gets a warning. No published pair gains over 0.046."""
LEAST_EFFICIENCY = 0.05
_LEAST_PRICE = 100
_MULTISTAGE = re.compile(r"multi.?(stage|stadi|etap|estagi|cell)|mehrstuf")
_SUBMERSIBLE = re.compile(r"submer|sumerg|sommer|immerg|tauch|unterwasser|\bmss\b")


def resolve(spec: Spec, models: Machines) -> Machine:
    """Returns the machine that a catalogue's row describes, and predicts what the row lacks.

    Tested turbine figures come first, then the BEP, efficiency and curve models that `models`
    names. Raises ValueError, with the cause and a remedy, if the row's figures are impossible.
    """
    remarks = Remarks(notes=[spec.notes] if spec.notes else [])
    _check_positive(spec)
    if spec.price is not None and spec.price < _LEAST_PRICE:
        raise ValueError(
            f"a price of {spec.price:g} is not credible; write it out, with no thousands mark"
        )
    stages = int(spec.stages or 1)
    if stages != (spec.stages or 1):
        raise ValueError(f"stages is {spec.stages:g}, and must be a whole number")
    if spec.runaway_speed_rpm:
        remarks.notes.append(f"runaway speed {spec.runaway_speed_rpm:.0f} rpm")
    pump, turbine = _with_pump_bep(spec.pump, remarks), spec.turbine
    pump_efficiency = _efficiency("pump", pump, models)
    turbine_efficiency = _efficiency("turbine", turbine, models)
    fit = None
    if turbine.points:
        fit = _fit(turbine, turbine_efficiency, models, remarks)
        turbine = replace(turbine, flow_l_s=fit.flow_l_s, head_m=fit.head_m)
        turbine_efficiency = fit.power_kw / (KW_PER_L_S_M * fit.flow_l_s * fit.head_m)

    pole_pairs = pole_pairs_of(spec, models, remarks)
    stated_rpm = turbine.speed_rpm or turbine_speed_rpm(pole_pairs, models)
    speed = nominal_speed_rpm(stated_rpm, pole_pairs, models, remarks)
    pump_rpm = pump.speed_rpm or pump_speed_rpm(pole_pairs, models)
    pump_duty = (
        Duty(pump.flow_l_s, pump.head_m, pump_rpm) if pump.flow_l_s and pump.head_m else None
    )
    source: Literal["measured", "predicted"]
    if turbine.flow_l_s and turbine.head_m:
        duty = Duty(turbine.flow_l_s, turbine.head_m, stated_rpm).at_speed(speed)
        source = "measured"
    elif pump_duty and pump_efficiency:
        stage = _predict(pump_duty.per_stage(stages), pump_efficiency, speed, models, remarks)
        duty, source = stage.scaled(1, stages), "predicted"
    else:
        raise ValueError(
            "it needs flow, head, and power or efficiency, in pump mode or in turbine mode"
        )
    if turbine_efficiency is None:
        stage = duty.per_stage(stages)
        turbine_efficiency = _predict_efficiency(stage, pump_efficiency, models, remarks)
        if not spec.stages and _MULTISTAGE.search(fold(spec.type or "")):
            remarks.warnings.append("it is multistage, but is modelled as one stage; give stages")
        if source == "measured":
            source = "predicted"
            remarks.notes.append("turbine flow and head are given; its efficiency is predicted")
    if pump_duty is None or pump_efficiency is None:
        remarks.notes.append("pump-mode figures, which set the cost, are partly estimated")
        pump_efficiency = pump_efficiency or turbine_efficiency
        pump_duty = pump_duty or bep.yang_inverse(duty, pump_efficiency).at_speed(pump_rpm)

    curves = fit.curves if fit else _family(spec, models)
    as_stated = duty.at_speed(stated_rpm)  # the row's flow limits hold at the row's speed
    runaway_speed_ratio = _runaway_speed_ratio(spec, stated_rpm, remarks)
    return Machine(
        pat_id=spec.pat_id,
        bep_source=source,
        pump=pump_duty,
        pump_efficiency=pump_efficiency,
        turbine=duty,
        turbine_efficiency=turbine_efficiency,
        pole_pairs=pole_pairs,
        curves=curves,
        flow_range=_flow_range(spec, curves, as_stated, turbine_efficiency, models, remarks),
        speed_range=speed_range(spec, speed, models, remarks),
        pump_points=pump.points,
        head_fit_rmse=fit.head_rmse if fit else None,
        power_fit_rmse=fit.power_rmse if fit else None,
        price=spec.price,
        price_currency=spec.price_currency if spec.price else None,
        maker=spec.maker,
        type=spec.type,
        source=spec.source,
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
        outside_validity=remarks.outside_validity,
        stages=stages,
        runaway_speed_ratio=runaway_speed_ratio,
    )


def _runaway_speed_ratio(spec: Spec, stated_rpm: float, remarks: Remarks) -> float | None:
    if spec.runaway_speed_rpm and spec.runaway_speed_rpm <= stated_rpm:
        remarks.warnings.append(
            f"its runaway speed is not above its {stated_rpm:.0f} rpm as a turbine, and is not "
            "used; give runaway_speed_rpm under the head of its turbine BEP"
        )
        return None
    return spec.runaway_speed_rpm and spec.runaway_speed_rpm / stated_rpm


def _check_positive(spec: Spec) -> None:
    for prefix, part in (("pump_", spec.pump), ("turbine_", spec.turbine), ("", spec)):
        for name, value in vars(part).items():
            may_be_zero = name == "min_efficiency" and value == 0
            if isinstance(value, float | int) and value <= 0 and not may_be_zero:
                raise ValueError(f"{prefix}{name} is {value:g}, and must be above zero")


def _with_pump_bep(pump: Mode, remarks: Remarks) -> Mode:
    if not pump.points or (pump.flow_l_s and pump.head_m and (pump.power_kw or pump.efficiency)):
        return pump
    flow, head, efficiency, at_end = pump_bep(pump.points)
    if at_end:
        remarks.warnings.append(
            "the pump's best point is an end of its curve; the BEP may lie beyond"
        )
    return Mode(pump.speed_rpm, flow, head, None, efficiency, pump.points)


def _efficiency(name: str, mode: Mode, models: Machines) -> float | None:
    """Returns the BEP efficiency that a mode's figures give. Raises ValueError if impossible."""
    if bool(mode.flow_l_s) != bool(mode.head_m):
        raise ValueError(f"{name}_{'head_m' if mode.flow_l_s else 'flow_l_s'} is missing")
    implied = None
    if mode.power_kw and mode.flow_l_s and mode.head_m:
        ratio = KW_PER_L_S_M * mode.flow_l_s * mode.head_m / mode.power_kw
        implied = ratio if name == "pump" else 1 / ratio
    elif mode.power_kw and name == "turbine" and not mode.points:
        raise ValueError("turbine_power_kw is given without turbine_flow_l_s and turbine_head_m")
    for value, how in ((mode.efficiency, "is"), (implied, "from flow, head and power is")):
        if value is not None and not LEAST_EFFICIENCY <= value <= 1:
            verdict = "above 100%" if value > 1 else "too low to be a best point"
            raise ValueError(
                f"the {name} efficiency {how} {value:.0%}, {verdict}; check figures and units"
            )
    stated = mode.efficiency
    if implied and stated and abs(implied / stated - 1) > models.max_power_mismatch:
        raise ValueError(
            f"{name} flow, head and power give an efficiency of {implied:.0%}, but the row says "
            f"{stated:.0%}; correct one, or leave the power empty if it is not the shaft's"
        )
    return stated or implied


def _fit(turbine: Mode, efficiency: float | None, models: Machines, remarks: Remarks) -> Fit:
    assert turbine.points
    stated = None
    if turbine.flow_l_s and turbine.head_m and efficiency:
        flow, head = turbine.flow_l_s, turbine.head_m
        stated = (flow, head, KW_PER_L_S_M * flow * head * efficiency)
    fit = fit_turbine(turbine.points, stated)
    for curve, rmse in (("head", fit.head_rmse), ("power", fit.power_rmse)):
        if rmse > models.poor_fit_rmse:
            remarks.warnings.append(
                f"poor fit of the {curve} curve (RMSE {rmse:.1%}); check its points"
            )
    return fit


def _predict(
    pump: Duty, efficiency: float, speed_rpm: float, models: Machines, remarks: Remarks
) -> Duty:
    duty = bep.TO_TURBINE[models.bep_model](pump, efficiency).at_speed(speed_rpm)
    if models.bep_model == "stefanizzi":
        valid, whose = bep.SPECIFIC_SPEED_RANGE, "Stefanizzi's"
    else:
        valid, whose = bep.REDAWN_SPECIFIC_SPEED_RANGE, "the tested machines'"
    remarks.check("specific speed", duty.specific_speed, valid, whose)
    if models.bep_model == "fontanella":
        ratio = speed_rpm / pump.speed_rpm
        remarks.check("speed ratio", ratio, bep.FONTANELLA_SPEED_RATIO_RANGE, "Fontanella's")
    return duty


def _predict_efficiency(
    duty: Duty, pump_efficiency: float | None, models: Machines, remarks: Remarks
) -> float:
    if pump_efficiency is None:
        efficiency = bep.novara_efficiency(duty) / (1 + models.novara_bias)
    else:
        efficiency = bep.EFFICIENCY[models.efficiency_model](duty, pump_efficiency)
        if models.efficiency_model == "novara":
            efficiency /= 1 + models.novara_bias
        if efficiency > max(MAX_PREDICTED_EFFICIENCY, pump_efficiency):
            remarks.outside_validity = True
            remarks.notes.append(
                f"the predicted efficiency of {efficiency:.0%} is not credible; the pump's is used"
            )
            efficiency = pump_efficiency
        gain = models.max_efficiency_gain
        if gain is not None and efficiency > pump_efficiency + gain:
            remarks.notes.append(
                f"the predicted turbine efficiency of {efficiency:.0%} is bounded to the pump's "
                f"own plus {100 * gain:g} points"
            )
            efficiency = pump_efficiency + gain
        if efficiency > pump_efficiency + FAR_ABOVE_PUMP:
            remarks.outside_validity = True
            remarks.warnings.append(
                f"its predicted turbine efficiency is over {100 * FAR_ABOVE_PUMP:g} points above "
                "the pump's own, which no published test bears out; bound it with "
                "max_efficiency_gain = 0.04 under [machines]"
            )
    if efficiency < LEAST_EFFICIENCY:
        raise ValueError(
            f"Novara's model predicts no useful efficiency at {duty.flow_l_s:.3g} L/s and a "
            f"specific speed of {duty.specific_speed:.3g}; give turbine_efficiency"
        )
    return efficiency


def _family(spec: Spec, models: Machines) -> Curves:
    name = spec.curve_model or models.curve_model
    if name not in FAMILIES:
        raise ValueError(f"curve_model '{name}' is not one of {listing(FAMILIES)}")
    if name == "fontanella" and _SUBMERSIBLE.search(fold(spec.type or "")):
        return FONTANELLA_SUBMERSIBLE
    return FAMILIES[name]


def _flow_range(
    spec: Spec, curves: Curves, duty: Duty, efficiency: float, models: Machines, remarks: Remarks
) -> tuple[float, float] | None:
    fitted = curves.name == "fitted"
    low, high = curves.valid_range if fitted else (models.min_flow_ratio, models.max_flow_ratio)
    low = spec.min_flow_l_s / duty.flow_l_s if spec.min_flow_l_s else low
    high = spec.max_flow_l_s / duty.flow_l_s if spec.max_flow_l_s else high
    if fitted:  # a fit says nothing beyond its points
        low, high = max(low, curves.valid_range[0]), min(high, curves.valid_range[1])
    if low >= high and not (fitted or spec.min_flow_l_s or spec.max_flow_l_s):
        remarks.notes.append("it never runs: min_flow_ratio and max_flow_ratio leave no range")
        return None
    if low >= high:
        raise ValueError(
            f"its flow range is empty, {low * duty.flow_l_s:.4g} to "
            f"{high * duty.flow_l_s:.4g} L/s; check min_flow_l_s and max_flow_l_s"
        )
    if spec.max_flow_l_s and spec.max_flow_l_s < duty.flow_l_s * (1 - 1e-9):
        remarks.warnings.append(
            "max_flow_l_s is below its best flow as a turbine; remove it if it is the pump's limit"
        )
    min_efficiency = models.min_efficiency if spec.min_efficiency is None else spec.min_efficiency
    if min_efficiency > 1:
        raise ValueError(f"min_efficiency is {min_efficiency:.0%}, above 100%")
    usable = usable_range(curves, low, high, min_efficiency / efficiency)
    if usable is None:
        remarks.notes.append("it never runs: no flow in its range reaches the least efficiency")
        return None
    if (top := efficiency * best_point(curves, *usable)[1]) > 1:
        raise ValueError(f"its curves reach a turbine efficiency of {top:.0%}, above 100%")
    for x in usable:
        remarks.check("flow ratio", x, curves.valid_range, "the curves'")
    return usable
