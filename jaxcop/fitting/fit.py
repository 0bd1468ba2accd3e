"""`fit`: one family, fitted to one data set or to a batch."""

from typing import Any

from jaxcop.data.checks import prepare
from jaxcop.data.order import check_order
from jaxcop.engine.run import Run
from jaxcop.estimation.estimator import (
    Estimator,
    FamilyLike,
    as_estimator,
    check_has_covariates,
    leaves_method_open,
)
from jaxcop.estimation.routes import Source
from jaxcop.fitting.constancy import warn_of_moving_margins
from jaxcop.fitting.fitted import Fitted
from jaxcop.fitting.result import Fit, warn_of_bias, warn_of_trouble
from jaxcop.fitting.varying import as_fit
from jaxcop.limits import MAX_DIM
from jaxcop.runtime.devices import Device


def fit(
    data: Any,
    family: FamilyLike | Estimator,
    method: str | None = None,
    *,
    weights: Any = None,
    censored: Any = None,
    events: Any = None,
    covariates: Any = None,
    serial: bool = False,
    chunk_size: int | None = None,
    device: Device = None,
    **options: Any,
) -> Fit:
    """Fit a copula to data of shape (n, d), or to each of a batch (..., n, d), on any scale.

    family: a name, a class or an `Estimator`; or a copula, to fit one of its shape and rotation.
    method: by default "mpl", or "cvm" for control points. If ties are heavy or any value is
        censored, it is "interval" for two columns and "pairwise" for more.
    censored: flags of the data's shape: True or 1 right, -1 left, and 0 observed.
    events: instead, a status of that shape: 1 where the event was seen, and 0 where censored.
    covariates: an array or a frame with a row for each of the data's, on which tau depends.
    serial: whether errors are to allow for rows that are a stationary series, in order.
    `options` are those of `Estimator`. A fit that fails or sits on a bound gives a warning.

    >>> import jaxcop
    >>> claims = jaxcop.load_dataset("loss-alae")
    >>> jaxcop.fit(claims, "gumbel", method="mpl").params.round(4)
    array([1.4417])
    """
    estimator = as_estimator(family, method, options)
    is_open = leaves_method_open(family, method, options)
    sets = prepare(
        data,
        weights,
        censored,
        estimator.margins,
        most_columns=MAX_DIM,
        events=events,
        covariates=covariates,
        serial=serial,
        method=None if is_open else estimator.method,
    )
    check_has_covariates(estimator, sets.coefficients)
    estimate = Fitted.by_default if is_open else Fitted.of
    estimates = estimate(sets, estimator, Run(device=device, chunk_size=chunk_size), Source.FIT)
    result = as_fit(estimates)
    check_order(sets)
    warn_of_moving_margins(sets)
    warn_of_bias(estimates)
    warn_of_trouble(result)
    return result
