"""Conditional samples and quantiles of a joint model with more than two columns."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxcop.copulas.copula import Copula, complete
from jaxcop.errors import InputError
from jaxcop.inference.margins import Margin, Share
from jaxcop.numerics.arrays import Floats

# A value of a margin with at most this probability is as good as a point.
_NARROW = 0.02


def completed(
    copula: Copula,
    margins: Sequence[Margin],
    given: Mapping[int, Floats],
    quantiles: Mapping[int, Floats],
    within: Floats | None = None,
) -> list[Floats]:
    """Each column of `quantiles` at that quantile, given the held columns and those before it.

    within: where in its step of the cdf a held value of a discrete margin lies, for each row.
    """
    arrays = np.broadcast_arrays(*given.values(), *quantiles.values())
    u, p = np.full((2, arrays[0].size, copula.dim), 0.5)
    for column, value in zip(given, arrays, strict=False):
        low, high = (end.below for end in margins[column].cell(value.ravel()))
        if (high - low > _NARROW).any() and (within is None or len(given) > 1):
            raise InputError(
                f"Column {column} is held at a value of probability {(high - low).max():.2g}. "
                "Beyond two columns, only sample can hold such a value, and with no other."
            )
        u[:, column] = low + (0.5 if within is None else within) * (high - low)
    for column, quantile in zip(quantiles, arrays[len(given) :], strict=True):
        p[:, column] = quantile.ravel()
    order = tuple(dict.fromkeys([*given, *quantiles, *range(copula.dim)]))
    found = np.asarray(complete(copula, u, p, order, len(given))).clip(1e-300, 1 - 2.0**-53)
    shares = {k: found[:, k].reshape(arrays[0].shape) for k in quantiles}
    return [margins[k].quantile(Share(share, 1 - share)) for k, share in shares.items()]
