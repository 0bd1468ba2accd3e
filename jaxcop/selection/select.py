"""`select`: fit many families, and rank them in one table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcop.data.checks import prepare
from jaxcop.data.order import check_order
from jaxcop.engine.run import Run
from jaxcop.errors import warn
from jaxcop.fitting.constancy import warn_of_moving_margins
from jaxcop.fitting.result import warn_of_bias
from jaxcop.hypotheses.censored import warn_of_related_limits
from jaxcop.limits import MAX_DIM
from jaxcop.runtime.devices import Device
from jaxcop.selection.comparison import Comparison, compare
from jaxcop.selection.result import Selection


def select(
    data: Any,
    families: Sequence[Any] | None = None,
    *,
    method: str | None = None,
    weights: Any = None,
    censored: Any = None,
    events: Any = None,
    covariates: Any = None,
    serial: bool = False,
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
        as they are. "flexible" stands for the usual families, and the models that go beyond them.
    method, censored, events, covariates, serial, margins: as for `fit`.
    criterion: "aic", "bic", "kendall_distance", or "cv" for the log likelihood of held-out rows.
    replicates: if positive, each family is also tested, refitted by its cheapest method:
    `itau`, `moments` for two parameters, or `cvm` for control points. Student's df is held.
    """
    sets = prepare(
        data,
        weights,
        censored=censored,
        margins=margins,
        most_columns=MAX_DIM,
        events=events,
        covariates=covariates,
        serial=serial,
        method=method,
    )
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
    check_order(sets)
    warn_of_moving_margins(sets)
    if replicates:
        warn_of_related_limits(sets)
    for estimates in {
        one.estimates.estimator.method: one.estimates for one in reversed(assessed)
    }.values():
        warn_of_bias(estimates)
    if rejected := np.sum(selection.all_rejected):
        where = f" for {rejected:,} data sets" if sets.batch_shape else ""
        warn(f"Every family is rejected at the {100 * level:g}% level{where}, the best one too.")
    return selection
