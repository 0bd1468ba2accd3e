"""`dependence`: tau and both tail coefficients, with no family to choose."""

from typing import Any

import numpy as np

from jaxcop.copulas.families import Bezier
from jaxcop.data.checks import prepare
from jaxcop.engine.blocks import MEASURES
from jaxcop.engine.passes import sample_taus, ties_in
from jaxcop.engine.run import Run
from jaxcop.errors import check_level, warn
from jaxcop.estimation.estimator import Estimator
from jaxcop.fitting.fitted import Fitted
from jaxcop.fitting.result import Fit, warn_of_trouble
from jaxcop.measuring.result import Dependence, caveats
from jaxcop.measuring.tails import estimate_tails
from jaxcop.resampling.rows import (
    Replicates,
    bootstrap,
    check_replicates,
    percentile_intervals,
)
from jaxcop.runtime.devices import Device


def dependence(
    data: Any,
    *,
    censored: Any = None,
    degree: int | None = None,
    replicates: int = 1000,
    level: float = 0.95,
    seed: int = 0,
    device: Device = None,
) -> Dependence:
    """Kendall's tau and the tail coefficients of data (n, 2), or of each of a batch.

    Tau is the sample's tau-b. The tails are a likelihood-weighted average over many copulas.
    With a `degree`, all three are instead Susam and Erdogan's Bezier plug-in estimates.
    Where ties or censoring make these differ from the copula's own, a warning says so.
    """
    check_level(level)
    sets, run = prepare(data, censored=censored), Run(seed, device)
    check_replicates(replicates, 0, len(sets))
    notes = caveats(sets, ties_in(sets, run))
    for note in notes:
        warn(note)
    if degree is not None:
        fitted = Fit(Fitted.of(sets, Estimator(Bezier, "cvm", degree=degree), run))
        warn_of_trouble(fitted)
        found = fitted.intervals(level, replicates, seed) if replicates else None
        intervals = None if found is None else {name: found[name] for name in MEASURES}
        return Dependence(
            fitted.tau, fitted.lambda_lower, fitted.lambda_upper, intervals, level, notes
        )

    tau = sample_taus(sets, run)
    tails, tail_ends = estimate_tails(sets, replicates, level, run)
    if failed := np.isnan(tau).sum():
        warn(f"{failed:,} of {len(sets):,} data sets give NaN: too short, constant or infinite.")
    intervals = None
    if replicates:
        draws = bootstrap(sets, Replicates(lambda block, _: block.sample_tau(), replicates), 1, run)
        tau_ends = percentile_intervals(tau[:, None], draws, level).clip(-1, 1)
        ends = np.concatenate([tau_ends, tail_ends], axis=1)
        intervals = {name: sets.shaped(ends[:, k]) for k, name in enumerate(MEASURES)}
    lower, upper = map(sets.shaped, tails.T)
    return Dependence(sets.shaped(tau), lower, upper, intervals, level, notes)
