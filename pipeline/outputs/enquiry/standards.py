"""What the market's standards say of a pump: the efficiency to expect, and its likely size."""

import csv
import math
from pathlib import Path
from typing import NamedTuple

from pipeline.physics.machines.bep import Duty

M3_H_PER_L_S = 3.6
BEP_OVER_NOMINAL_FLOW = (1.04, 1.44)
"""BEP flow over nominal flow: the medians of one vendor's two series, and our only evidence."""

_SPECIFIC_SPEEDS = (6.0, 80.0)
_LEAST_M3_H = 6.0
_MOST_SHAFT_KW = 150.0
_PEAK_M3_H = 1200.0
"""The formula falls again beyond about this flow, and real pumps do not."""
_FARTHEST = math.log(2)
_SIZES = Path(__file__).with_name("iso_2858_sizes.csv")
"""Nominal duties from a third party's transcription of GB/T 5662-2013, the Chinese counterpart of
ISO 2858 (github.com/milklong888/equipment-design-selector, commit e3a5f1b). Neither standard was
read. `sources` is 2 where one vendor's rating agrees."""


def expected_efficiency(stage: Duty) -> float:
    """Returns the BEP efficiency, as a fraction, that the EU requires of an end-suction pump.

    Regulation (EU) No 547/2012, Annex III, for own bearings and a minimum efficiency index of 0.4.
    It gives constants for 1450 and 2900 rpm, of which the nearer is used. A flow or specific speed
    beyond its range is taken at the edge; `regulation_covers` says whether the pump is in range.
    """
    x = math.log(min(max(stage.specific_speed, _SPECIFIC_SPEEDS[0]), _SPECIFIC_SPEEDS[1]))
    y = math.log(min(max(stage.flow_l_s * M3_H_PER_L_S, _LEAST_M3_H), _PEAK_M3_H))
    c = 130.27 if _rated_rpm(stage) == 2900 else 128.07
    return (88.59 * x + 13.46 * y - 11.48 * x**2 - 0.85 * y**2 - 0.38 * x * y - c) / 100


def regulation_covers(pump: Duty) -> bool:
    """Returns whether Article 2(2) of that regulation covers a single-stage pump of this BEP."""
    return (
        pump.speed_rpm in (1450, 2900)
        and _SPECIFIC_SPEEDS[0] <= pump.specific_speed <= _SPECIFIC_SPEEDS[1]
        and pump.flow_l_s * M3_H_PER_L_S >= _LEAST_M3_H
        and pump.head_m <= (140 if pump.speed_rpm == 2900 else 90)
        and pump.hydraulic_kw / expected_efficiency(pump) <= _MOST_SHAFT_KW
    )


class StandardSize(NamedTuple):
    """A standard size. Its nominal duty is not its BEP, so it is never ranked as a machine."""

    name: str
    """Inlet, outlet and impeller diameter in mm."""
    nominal: Duty
    confirmed: bool
    """Whether a vendor's rating agrees with the transcription."""


def nearest_sizes(pump: Duty, most: int = 3) -> list[StandardSize]:
    """Returns the ISO 2858 sizes whose BEP is likely to lie nearest this one, nearest first.

    Their nominal duties are moved to the pump's speed by the affinity laws. A size that is off by
    more than a factor of two is left out, so the list may be empty.
    """
    likely = math.sqrt(math.prod(BEP_OVER_NOMINAL_FLOW))

    def distance(size: StandardSize) -> float:
        flow, head = likely * size.nominal.flow_l_s, size.nominal.head_m
        return math.hypot(math.log(flow / pump.flow_l_s), math.log(head / pump.head_m))

    sizes = []
    for row in csv.DictReader(_SIZES.read_text(encoding="utf-8").splitlines()):
        flow = float(row["flow_m3_h"]) / M3_H_PER_L_S
        duty = Duty(flow, float(row["head_m"]), float(row["speed_rpm"]))
        if duty.speed_rpm == _rated_rpm(pump):
            nominal = duty.at_speed(pump.speed_rpm)
            sizes.append(StandardSize(row["size"], nominal, confirmed=row["sources"] == "2"))
    nearest: dict[str, StandardSize] = {}
    for size in sorted(sizes, key=distance):
        if distance(size) <= _FARTHEST:
            nearest.setdefault(size.name, size)
    return list(nearest.values())[:most]


def _rated_rpm(pump: Duty) -> int:
    return 2900 if pump.speed_rpm > 2175 else 1450
