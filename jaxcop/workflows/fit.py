"""`fit`: one family, fitted to one data set or to a batch."""

from typing import Any

from jaxcop.batch.data import prepare
from jaxcop.batch.fits import Estimates
from jaxcop.batch.run import Run
from jaxcop.copulas.archimedean import Archimedean
from jaxcop.empirical.ordering import PAIRWISE_ROWS
from jaxcop.estimation.estimator import Estimator, as_estimator
from jaxcop.results.fit import Fit, warn_of_trouble
from jaxcop.runtime.lanes import Device


def fit(
    data: Any,
    family: str | type[Archimedean] | Estimator,
    method: str | None = None,
    *,
    weights: Any = None,
    chunk_size: int | None = None,
    device: Device = None,
    **options: Any,
) -> Fit:
    """Fit a copula to data of shape (n, 2), or to each of a batch (..., n, 2), on any scale.

    `options` are those of `Estimator`. A fit that fails or sits on a bound gives a warning.

    >>> import jaxcop
    >>> claims = jaxcop.load_dataset("loss-alae")
    >>> jaxcop.fit(claims, "gumbel", method="mpl").params.round(4)
    array([1.4417])
    """
    sets, estimator = prepare(data, weights), as_estimator(family, method, options)
    # Short samples are often fitted in a loop. For them a whole program compiles in about a
    # second, and then runs four times as fast as NumPy.
    compiled = sets.values.shape[1] <= PAIRWISE_ROWS and len(estimator.parameter_names) == 1
    result = Fit(Estimates.of(sets, estimator, Run(device=device, chunk_size=chunk_size), compiled))
    warn_of_trouble(result)
    return result
