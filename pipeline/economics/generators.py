"""The efficiency of an induction motor that runs as a generator."""

import numpy as np
from numpy.typing import ArrayLike

from pipeline.physics.sums import Array
from schemas.model_settings import Economics

_IE3_RANGE_KW = (0.12, 200)


def ie3_efficiency(rated_kw: ArrayLike) -> Array:
    """Returns the least efficiency of a four-pole IE3 motor at rated load, as a fraction.

    See Table 28 in Schedule 16 of UK Statutory Instrument 2021/745. It is constant from 200 kW.
    """
    log_kw = np.log10(np.clip(rated_kw, *_IE3_RANGE_KW))
    return np.polyval([0.0773, -1.8951, 9.2984, 83.7025], log_kw) / 100


def generator_efficiency(bep_kw: ArrayLike, economics: Economics) -> Array:
    """Returns electric over shaft power, for machines with this shaft power at their BEP."""
    if economics.generator_model == "fixed":
        return np.full(np.shape(bep_kw), economics.generator_efficiency)
    rated_kw = np.asarray(bep_kw) / economics.generator_load_ratio
    return ie3_efficiency(rated_kw) - economics.part_load_loss
