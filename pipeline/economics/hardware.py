"""The equipment that each option needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pipeline.economics.generators import generator_efficiency
from pipeline.physics.machines.machine import Machine
from pipeline.physics.options import Options
from pipeline.physics.sums import Array
from schemas.currency import same_currency
from schemas.model_settings import Economics
from schemas.regulations import REGULATION_SPECS


@dataclass(frozen=True)
class Hardware:
    """One entry per option. Figures are per machine, except `count` and `top_flow_l_s`."""

    count: NDArray[np.int64]
    top_flow_l_s: Array
    """The flow of all machines at the top of their range, at nominal speed."""
    branch_flow_l_s: Array
    """The same for one machine."""
    has_inverter: NDArray[np.bool_]
    has_valve: NDArray[np.bool_]
    pole_pairs: NDArray[np.int64]
    pump_kw: Array
    turbine_kw: Array
    flow_l_s: Array
    head_m: Array
    speed_rpm: Array
    efficiency: Array
    price: Array
    """The quoted price of machine and generator, or NaN if there is no quote."""
    price_currency: NDArray[np.str_]
    is_offer: NDArray[np.bool_]
    is_turnkey: NDArray[np.bool_]
    """Whether `price` is that of the whole project instead."""

    @classmethod
    def of(cls, machines: Sequence[Machine], options: Options) -> Self:
        """Returns the hardware of `options`, whose machine indices refer to `machines`."""
        figures = np.array(
            [
                (
                    (m.flow_range or (1, 1))[1] * m.turbine.flow_l_s,
                    m.pole_pairs,
                    m.pump_power_kw,
                    m.turbine_power_kw,
                    *m.turbine,
                    m.turbine_efficiency,
                    m.price or np.nan,
                )
                for m in machines
            ]
        )
        top_flow, pole_pairs, *rest = figures[options.machine].T.copy()
        with_inverter = [name for name, spec in REGULATION_SPECS.items() if spec.has_inverter]
        with_valve = [name for name, spec in REGULATION_SPECS.items() if spec.has_series_valve]
        columns: list[Any] = [
            options.in_parallel * options.in_series,
            top_flow * options.in_parallel,
            top_flow,
            np.isin(options.regulation, with_inverter),
            np.isin(options.regulation, with_valve),
            pole_pairs.astype(np.int64),
            *rest,
            np.array([m.price_currency or "" for m in machines])[options.machine],
            np.array([m.offer is not None for m in machines])[options.machine],
            np.array([bool(m.offer and m.offer.is_turnkey) for m in machines])[options.machine],
        ]
        return cls(*columns)

    def take(self, index: Any) -> Self:
        """Returns the hardware of the options that `index` selects."""
        return type(self)(*(column[index] for column in vars(self).values()))

    def joined(self, other: Self) -> Self:
        """Returns this hardware followed by that of `other`."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*map(np.concatenate, pairs))

    def electric_share(self, economics: Economics) -> Array:
        """Returns the ratio of electric power to shaft power."""
        inverter = np.where(self.has_inverter, economics.inverter_efficiency, 1)
        return generator_efficiency(self.turbine_kw, economics) * inverter

    def quotes(self, currency: str) -> Array:
        """Returns the quoted prices in this currency. Others are NaN, as nothing is converted."""
        labels = np.unique(self.price_currency[~np.isnan(self.price)]).tolist()
        others = [label for label in labels if label and not same_currency(label, currency)]
        return np.where(np.isin(self.price_currency, others), np.nan, self.price)

    def price_scopes(self, currency: str) -> NDArray[np.object_]:
        """Returns what each usable quote covers, `machine` or `turnkey`; None if there is none."""
        scopes = np.where(self.is_turnkey, "turnkey", "machine").astype(object)
        scopes[np.isnan(self.quotes(currency))] = None
        return scopes
