"""`kendall_band`: a confidence band for the Kendall function."""

from statistics import NormalDist
from typing import Any

import numpy as np

from jaxcop.data.checks import prepare
from jaxcop.data.order import check_order
from jaxcop.engine.blocks import Block
from jaxcop.engine.passes import over_data
from jaxcop.engine.run import Run
from jaxcop.errors import check_level
from jaxcop.measuring.result import KendallBand
from jaxcop.numerics.arrays import Numbers
from jaxcop.resampling.rows import Replicates, bootstrap
from jaxcop.runtime.devices import Device
from jaxcop.runtime.lanes import Indices

_BAND_DIVISIONS = 100


def kendall_band(
    data: Any,
    *,
    level: float = 0.95,
    simultaneous: bool = False,
    serial: bool = False,
    replicates: int = 500,
    seed: int = 0,
    device: Device = None,
) -> KendallBand:
    """Return a bootstrap band for the Kendall function.

    data: The rows have shape (n, 2), and any scale. Leading axes make a batch of data sets.
    level: This is the confidence level, between 0 and 1.
    simultaneous: If true, the band has one width, and holds for all t at once.
    serial: If true, the rows are a stationary series in their own order, and the results allow for
        that.
    replicates: This is the number of bootstrap replicates.
    seed: The same seed gives the same result.
    device: This names where the work runs, such as "cpu" or "gpu:1". By default it uses all that
        JAX finds.
    """
    check_level(level)
    sets, run = prepare(data, serial=serial), Run(seed, device)
    check_order(sets)

    def curve(block: Block, _: Indices) -> Numbers:
        return block.kendall_steps(_BAND_DIVISIONS)

    estimate = over_data(sets, curve, run)
    draws = bootstrap(sets, Replicates(curve, replicates), _BAND_DIVISIONS + 1, run)
    deviations = np.ma.masked_invalid(
        draws - np.ma.masked_invalid(draws).mean(axis=1, keepdims=True)
    )
    if simultaneous:
        # K_n(0) counts the rows that dominate none, which says nothing of K(0).
        largest = np.abs(deviations[..., 1:]).max(axis=2).filled(np.inf)
        half_width = np.quantile(largest, level, axis=1, method="higher")[:, None]
    else:
        half_width = NormalDist().inv_cdf((1 + level) / 2) * deviations.std(axis=1).filled(np.nan)
    t = np.linspace(0, 1, _BAND_DIVISIONS + 1)
    low, high = np.clip(estimate - half_width, 0, 1), np.clip(estimate + half_width, 0, 1)
    low[:, 0] *= 0
    return KendallBand(t, *map(sets.shaped, (estimate, low, high)))
