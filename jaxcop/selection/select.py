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

    data: The rows have shape (n, d), and any scale. Leading axes make a batch of data sets.
    families: This is a list of names, classes, copulas or `Estimator`s. The last two, and a rotated
        name, are taken as they are. "flexible" stands for the usual families and the models that go
        beyond them.
    method: This names the method of estimation, as for `fit`.
    weights: Each row counts by its weight. Only their ratios matter, and a zero drops the row.
    censored: Flags of the data's shape mark each value as censored on the right (True or 1), on the
        left (-1), or observed (0).
    events: A status of the data's shape may be given instead. It is 1 where the event was seen, and
        0 where the value is censored.
    covariates: The dependence follows these. They are an array or a frame, with a row for each of
        the data's.
    serial: If true, the rows are a stationary series in their own order, and the results allow for
        that.
    margins: With "uniform", the data are already on (0, 1), and are not ranked.
    criterion: The fits are ranked by "aic", "bic", "kendall_distance", or "cv" for the log
        likelihood of held-out rows.
    rotations: If false, no family is rotated unless its name says so.
    replicates: If this is positive, each family is also tested. It is refitted by its cheapest
        method: `itau`, `moments` for two parameters, or `cvm` for control points. Student's df is
        held.
    statistic: This names the tests' statistic, as for `gof`.
    level: A family is rejected if its p-value is below this.
    seed: The same seed gives the same result.
    device: This names where the work runs, such as "cpu" or "gpu:1". By default it uses all that
        JAX finds.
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
