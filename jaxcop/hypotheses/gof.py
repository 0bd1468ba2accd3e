"""`gof`: a test of whether a family fits, by the parametric bootstrap."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcop.data.checks import prepare
from jaxcop.data.order import check_order
from jaxcop.empirical.cells import TWO_BY_TWO
from jaxcop.engine.run import Run
from jaxcop.errors import InputError, name_of, warn
from jaxcop.estimation.estimator import (
    Estimator,
    FamilyLike,
    apart_from_serial,
    as_estimator,
    check_has_covariates,
    leaves_method_open,
)
from jaxcop.fitting.constancy import warn_of_moving_margins
from jaxcop.fitting.fitted import Fitted
from jaxcop.fitting.result import warn_of_bias, warn_of_trouble
from jaxcop.hypotheses.bootstrap import is_saturated, run_test
from jaxcop.hypotheses.censored import warn_of_related_limits
from jaxcop.hypotheses.null_table import draws_at_a_node
from jaxcop.hypotheses.result import GofResult
from jaxcop.hypotheses.settings import GofTest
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
    statistic: str | Callable[..., Any] | None = None,
    replicates: int = 1000,
    seed: int = 0,
    ties: bool = True,
    grid: str = "n",
    bootstrap: str = "full",
    chunk_size: int | None = None,
    device: Device = None,
    precision: str = "float64",
    **options: Any,
) -> GofResult:
    """Test whether a family fits a data set, or each of a batch.

    data: The rows have shape (n, d), and any scale. Leading axes make a batch of data sets.
    family: This is a name such as "gumbel-180", a class or an `Estimator`. A copula stands for all
        those of its shape and rotation.
    method: This names the method of estimation, as for `fit`.
    censored: Flags of the data's shape mark each value as censored on the right (True or 1), on the
        left (-1), or observed (0).
    events: A status of the data's shape may be given instead. It is 1 where the event was seen, and
        0 where the value is censored.
    covariates: The dependence follows these. They are an array or a frame, with a row for each of
        the data's.
    serial: If true, the rows are a stationary series in their own order, and the results allow for
        that.
    statistic: This is "kendall-cvm", "kendall-ks", "copula-cvm", "copula-ks", "rosenblatt-cvm",
        "rosenblatt-cvm-c" or "rosenblatt-ad". The default is the first, unless K is unknown or
        cannot tell the family from others. It may also be a JAX function of the pseudo-observations
        and the fitted copula, which returns a number that is large when the fit is bad.
    replicates: This is the number of bootstrap replicates. With 0, only the statistic is computed.
    seed: The same seed gives the same result.
    ties: If true, each replicate gets the data's own ties. Without that, ties cause false
        rejections.
    grid: The Kendall statistics have "n" or "n+1" cells.
    bootstrap: With "full", each data set has replicates of its own. With "shared", all read one
        table of the null distribution, which needs one free parameter and untied data.
    chunk_size: This limits how many samples are worked on at once. It does not change the results.
    device: This names where the work runs, such as "cpu" or "gpu:1". By default it uses all that
        JAX finds.
    precision: With "float32", batches and replicates are drawn and fitted in single precision,
        which suits a consumer GPU. Any fit that this cannot settle is done again in "float64", the
        default.
    options: Any further keywords are those of `Estimator`.
    """
    estimator, serial = apart_from_serial(as_estimator(family, method, options), serial)
    settings: dict[str, Any] = {"grid": grid, "replicates": replicates, "bootstrap": bootstrap}
    GofTest(estimator, statistic=statistic, **settings)  # checks them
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
        sets, estimator, Run(seed, device, chunk_size, precision)
    )
    saturated = is_saturated(fitted) & fitted.needs_intervals & (ties and replicates > 0)
    if saturated.all():
        raise InputError(
            f"{TWO_BY_TWO} So no family can be tested; independence_test still applies."
        )
    test = GofTest(fitted.estimator, statistic=statistic, **settings)
    name = test.statistic if isinstance(test.statistic, str) else name_of(test.statistic)
    drawn = draws_at_a_node(replicates) if bootstrap == "shared" and replicates else replicates
    result = GofResult.of(name, run_test(fitted, test, ties), drawn)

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
    if failed := (np.max if bootstrap == "shared" else np.sum)(result.failures):
        warn(
            f"{failed:,} bootstrap refits failed. They count as extreme, which raises the p-value."
        )
    return result
