"""`fit`: one family, fitted to one data set or to a batch."""

from typing import Any

from jaxcop.data.checks import prepare
from jaxcop.data.order import check_order
from jaxcop.engine.run import Run
from jaxcop.estimation.estimator import (
    Estimator,
    FamilyLike,
    apart_from_serial,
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
    precision: str = "float64",
    **options: Any,
) -> Fit:
    """Fit a copula to a data set, or to each of a batch.

    A fit that fails, or that sits on a bound, gives a warning.

    data: The rows have shape (n, d), and any scale. Leading axes make a batch of data sets.
    family: This is a name such as "gumbel-180", a class or an `Estimator`. A copula stands for all
        those of its shape and rotation.
    method: The default is "mpl", or "cvm" for control points. If ties are heavy or any value is
        censored, it is "interval" for two columns and "pairwise" for more.
    weights: Each row counts by its weight. Only their ratios matter, and a zero drops the row.
    censored: Flags of the data's shape mark each value as censored on the right (True or 1), on the
        left (-1), or observed (0).
    events: A status of the data's shape may be given instead. It is 1 where the event was seen, and
        0 where the value is censored.
    covariates: The dependence follows these. They are an array or a frame, with a row for each of
        the data's.
    serial: If true, the rows are a stationary series in their own order, and the results allow for
        that.
    chunk_size: This limits how many samples are worked on at once. It does not change the results.
    device: This names where the work runs, such as "cpu" or "gpu:1". By default it uses all that
        JAX finds.
    precision: With "float32", a batch is fitted in single precision, which suits a consumer GPU.
        Any fit that this cannot settle is done again in "float64", the default.
    options: Any further keywords are those of `Estimator`.

    >>> import jaxcop
    >>> claims = jaxcop.load_dataset("loss-alae")
    >>> jaxcop.fit(claims, "gumbel", method="mpl").params.round(4)
    array([1.4417])
    """
    estimator, serial = apart_from_serial(as_estimator(family, method, options), serial)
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
    estimates = estimate(
        sets, estimator, Run(device=device, chunk_size=chunk_size, precision=precision), Source.FIT
    )
    result = as_fit(estimates)
    check_order(sets)
    warn_of_moving_margins(sets)
    warn_of_bias(estimates)
    warn_of_trouble(result)
    return result
