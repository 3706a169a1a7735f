"""The classical bounds on water hammer, for one uniform pipe without friction.

They screen a site, and replace no surge study. Branches, dead ends and the collapse of a vapour
cavity can all give higher pressures.
"""

import math

from schemas.constants import GRAVITY_M_S2


def velocity_m_s(flow_l_s: float, diameter_mm: float) -> float:
    """Returns the mean velocity of a flow in a full pipe of this inner diameter."""
    return flow_l_s / 1000 / (math.pi * (diameter_mm / 2000) ** 2)


def joukowsky_head_m(velocity_change_m_s: float, wave_speed_m_s: float) -> float:
    """Returns Joukowsky's surge a·ΔV/g, for a change within the pipe's reflection time.

    Where the flow falls, the head first rises by this much before the valve, and falls by as much
    behind it. The reflected waves have the opposite sign.
    """
    return wave_speed_m_s * abs(velocity_change_m_s) / GRAVITY_M_S2


def reflection_time_s(length_m: float, wave_speed_m_s: float) -> float:
    """Returns 2L/a, the time in which a wave runs to the pipe's end and back."""
    return 2 * length_m / wave_speed_m_s


def michaud_closing_time_s(
    velocity_change_m_s: float, length_m: float, wave_speed_m_s: float, allowed_surge_m: float
) -> float:
    """Returns the closing time T at which Michaud's surge 2L·ΔV/(g·T) is the allowed one.

    The formula holds from the reflection time up, so no shorter time is returned. It needs a flow
    that falls evenly. Most valves cut the flow late in their stroke, and must take longer.
    """
    needed_s = 2 * length_m * abs(velocity_change_m_s) / (GRAVITY_M_S2 * allowed_surge_m)
    return max(needed_s, reflection_time_s(length_m, wave_speed_m_s))
