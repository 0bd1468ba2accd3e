"""`select`: fit many families, and rank them in one table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcop.data.checks import prepare
from jaxcop.engine.run import Run
from jaxcop.errors import warn
from jaxcop.fitting.result import warn_of_bias
from jaxcop.limits import MAX_DIM
from jaxcop.runtime.devices import Device
from jaxcop.selection.comparison import Comparison, compare
from jaxcop.selection.result import Selection


def select(
    data: Any,
    families: Sequence[Any] | None = None,
    *,
    method: str | None = None,
    censored: Any = None,
    margins: str = "ranks",
    criterion: str = "aic",
    rotations: bool = True,
    replicates: int = 0,
    statistic: str | None = None,
    level: float = 0.05,
    seed: int = 0,
    device: Device = None,
) -> Selection:
    """Fit each family, in the rotations that suit the sign of tau, and rank the fits.

    families: names, classes, copulas or `Estimator`s. The last two, and a rotated name, are taken
        as they are.
    method: by default "mpl"; "interval" if ties are heavy or any value is censored.
    censored, margins: as for `fit`.
    replicates: if positive, each family is also tested, refitted by its cheapest method:
    `itau`, `moments` for two parameters, or `cvm` for control points. Student's df is held.
    """
    sets = prepare(data, censored=censored, margins=margins, most_columns=MAX_DIM)
    comparison = Comparison(
        families=families,
        method=method,
        criterion=criterion,
        rotations=rotations,
        replicates=replicates,
        statistic=statistic,
        level=level,
    )
    assessed = compare(sets, comparison, Run(seed, device))
    selection = Selection.of(assessed, criterion, level)
    for estimates in {
        one.estimates.estimator.method: one.estimates for one in reversed(assessed)
    }.values():
        warn_of_bias(estimates)
    if rejected := np.sum(selection.all_rejected):
        where = f" for {rejected:,} data sets" if sets.batch_shape else ""
        warn(f"Every family is rejected at the {100 * level:g}% level{where}, the best one too.")
    return selection
