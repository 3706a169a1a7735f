"""Curves and BEPs from measured points, after Venturini et al., doi:10.3390/en10101666."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from pipeline.physics.machines.curves import Curves, best_point, positive_stretches
from pipeline.physics.sums import Array
from schemas.constants import KW_PER_L_S_M


@dataclass(frozen=True)
class Points:
    """One machine's curve at one speed, by rising flow. Power is at the shaft."""

    flow_l_s: tuple[float, ...]
    head_m: tuple[float, ...]
    efficiency: tuple[float, ...]

    def arrays(self) -> tuple[Array, Array, Array]:
        """Returns flows in L/s, heads in m and efficiencies. Raises ValueError under 3 flows."""
        if len(set(self.flow_l_s)) < 3:
            raise ValueError("a curve needs points at three or more different flows")
        return np.array(self.flow_l_s), np.array(self.head_m), np.array(self.efficiency)


@dataclass(frozen=True)
class Fit:
    """Fitted curves, the BEP that scales them, and their relative RMSE as fractions."""

    curves: Curves
    flow_l_s: float
    head_m: float
    power_kw: float
    head_rmse: float
    power_rmse: float


def relative_rmse(measured: Array, fitted: Array) -> float:
    """Returns the root mean square of the relative errors, as a fraction (Venturini's eq. 3).

    Points under 5% of the largest are left out, as their relative error means nothing.
    """
    kept = measured > 0.05 * measured.max()
    return float(np.sqrt(np.mean(((measured[kept] - fitted[kept]) / measured[kept]) ** 2)))


def _least_squares(x: Array, y: Array, degree: int) -> tuple[Polynomial, float]:
    """Returns the fitted polynomial and its leave-one-out error."""
    design = np.vander(x, degree + 1, increasing=True)
    inverse = np.linalg.pinv(design)
    residual = y - design @ (inverse @ y)
    leverage = np.minimum(np.einsum("ij,ji->i", design, inverse), 1 - 1e-9)
    return Polynomial(inverse @ y), float(np.sqrt(np.mean((residual / (1 - leverage)) ** 2)))


def _power_curve(x: Array, power: Array) -> Polynomial:
    """Fits Venturini's quadratic, or a cubic or quartic if that halves the leave-one-out error."""
    best, error = _least_squares(x, power, 2)
    for degree in (3, 4):
        if len(set(x)) >= degree + 3 and error > 1e-9 * power.max():
            higher, higher_error = _least_squares(x, power, degree)
            if higher_error < error / 2:
                best, error = higher, higher_error
    return best


def fit_turbine(points: Points, bep: tuple[float, float, float] | None = None) -> Fit:
    """Fits curves of head and shaft power to a turbine's points by least squares (Venturini).

    They are scaled by `bep` (L/s, m, kW), or else by their own best point. Raises ValueError if
    the points are not a turbine's.
    """
    flow, head, efficiency = points.arrays()
    power = KW_PER_L_S_M * flow * head * efficiency
    top = float(flow.max())
    x, low = flow / top, float(flow.min()) / top
    if power.max() <= 0:
        raise ValueError("no point of the turbine curve gives power")
    h, p = _least_squares(x, head, 2)[0], _power_curve(x, power)
    if h(1.0) <= h(low) or positive_stretches(h, low, 1.0) != [(low, 1.0)]:
        raise ValueError(
            "a turbine's head rises with flow, and this curve's does not; "
            "if these are pump-mode points, name their columns pump_..."
        )
    if bep is None:
        best, _ = best_point(Curves("", tuple(h.coef), tuple(p.coef)), low, 1.0)
        bep = (best * top, float(h(best)), float(p(best)))
    stretch = Polynomial([0.0, bep[0] / top])

    def scaled(curve: Polynomial, size: float, terms: int) -> tuple[float, ...]:
        coefficients = (curve(stretch) / size).coef
        return tuple(np.pad(coefficients, (0, terms - len(coefficients))).tolist())

    measured = (float(flow.min()) / bep[0], top / bep[0])
    curves = Curves("fitted", scaled(h, bep[1], 3), scaled(p, bep[2], 5), measured)
    return Fit(curves, *bep, relative_rmse(head, h(x)), relative_rmse(power, p(x)))


def pump_bep(points: Points) -> tuple[float, float, float, bool]:
    """Returns a pump's BEP (L/s, m, efficiency), and whether it lies at an end of the curve.

    The BEP is the top of a parabola through the best point and its neighbours. Raises ValueError if
    the points are not a pump's.
    """
    flow, head, efficiency = points.arrays()
    top = np.flatnonzero(efficiency == efficiency.max())
    if head[-1] >= head[0]:
        raise ValueError(
            "a pump's head falls with flow, and this curve's does not; "
            "if these are turbine-mode points, name their columns turbine_..."
        )
    if top[0] == 0 or top[-1] == len(flow) - 1:
        middle = top[len(top) // 2]
        return float(flow[middle]), float(head[middle]), float(efficiency[middle]), True
    near = slice(top[0] - 1, top[-1] + 2)
    parabola, _ = _least_squares(flow[near] / flow[-1], efficiency[near], 2)
    _, linear, square = np.array(parabola.coef, float)
    best = -linear / (2 * square) * flow[-1] if square < 0 else flow[top].mean()
    best = float(np.clip(best, flow[near][0], flow[near][-1]))
    highest = min(max(float(parabola(best / flow[-1])), efficiency.max()), efficiency.max() * 1.02)
    return best, float(np.interp(best, flow, head)), float(highest), False
