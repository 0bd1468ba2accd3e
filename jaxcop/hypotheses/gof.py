"""`gof`: a test of whether a family fits, by the parametric bootstrap."""

from typing import Any

import numpy as np

from jaxcop.data.checks import prepare
from jaxcop.data.order import check_order
from jaxcop.empirical.cells import TWO_BY_TWO
from jaxcop.engine.run import Run
from jaxcop.errors import InputError, warn
from jaxcop.estimation.estimator import (
    Estimator,
    FamilyLike,
    as_estimator,
    check_has_covariates,
    leaves_method_open,
)
from jaxcop.fitting.constancy import warn_of_moving_margins
from jaxcop.fitting.fitted import Fitted
from jaxcop.fitting.result import warn_of_bias, warn_of_trouble
from jaxcop.hypotheses.bootstrap import GofTest, is_saturated, run_test
from jaxcop.hypotheses.censored import warn_of_related_limits
from jaxcop.hypotheses.result import GofResult
from jaxcop.hypotheses.statistics import BY_ROSENBLATT
from jaxcop.limits import MAX_DIM
from jaxcop.runtime.devices import Device


def gof(
    data: Any,
    family: FamilyLike | Estimator,
    method: str | None = None,
    *,
    censored: Any = None,
    events: Any = None,
    covariates: Any = None,
    serial: bool = False,
    statistic: str | None = None,
    replicates: int = 1000,
    seed: int = 0,
    ties: bool = True,
    grid: str = "n",
    chunk_size: int | None = None,
    device: Device = None,
    **options: Any,
) -> GofResult:
    """Test whether a family fits data of shape (n, d), or each of a batch.

    statistic: "kendall-cvm", "kendall-ks" or "copula-cvm"; beyond two columns "rosenblatt-cvm"
        too. The default is the first, unless K is unknown or cannot tell the family from others.
    method, censored, events, serial: as for `fit`.
    ties: give each replicate the data's own ties; without that, ties cause false rejections.
    grid: "n" or "n+1", the number of cells of the Kendall statistics.
    `options` are those of `Estimator`. With replicates=0, only the statistic is computed.
    """
    estimator = as_estimator(family, method, options)
    GofTest(estimator, statistic=statistic, grid=grid, replicates=replicates)  # checks them
    is_open = ties and leaves_method_open(family, method, options)
    sets = prepare(
        data,
        censored=censored,
        margins=estimator.margins,
        most_columns=MAX_DIM,
        events=events,
        covariates=covariates,
        serial=serial,
        method=None if is_open else estimator.method,
    )
    check_has_covariates(estimator, sets.coefficients)
    statistic = statistic or (BY_ROSENBLATT if sets.coefficients else None)
    if sets.censored is not None and not ties:
        raise InputError("A test of censored data must allow for them. Leave ties=False out.")

    fitted = (Fitted.by_default if is_open else Fitted.of)(
        sets, estimator, Run(seed, device, chunk_size)
    )
    saturated = is_saturated(fitted) & fitted.needs_intervals & (ties and replicates > 0)
    if saturated.all():
        raise InputError(
            f"{TWO_BY_TWO} So no family can be tested; independence_test still applies."
        )
    test = GofTest(fitted.estimator, statistic=statistic, grid=grid, replicates=replicates)
    result = GofResult.of(test.statistic, run_test(fitted, test, ties), replicates)

    if saturated.any():
        warn(
            f"{saturated.sum():,} data sets are 2 x 2 tables, which cannot be tested, and give NaN."
        )
    check_order(sets)
    warn_of_moving_margins(sets)
    if replicates:
        warn_of_related_limits(sets)
    if ties:
        warn_of_bias(fitted)
    warn_of_trouble(result.fit)
    if failed := np.sum(result.failures):
        warn(
            f"{failed:,} bootstrap refits failed. They count as extreme, which raises the p-value."
        )
    return result
