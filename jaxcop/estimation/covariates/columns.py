"""The columns of covariates: their intercept, those far from zero, and those that few rows set.

Covariates have shape (coefficients, n).
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxcop.empirical.ranks import Ranks
from jaxcop.errors import InputError
from jaxcop.limits import MIN_ROWS
from jaxcop.numerics.arrays import Numbers, namespace
from jaxcop.numerics.matrices import positive_solver
from jaxcop.numerics.precision import as_float, epsilon, is_traced

# A column whose middle is this many times its range from zero is nearly collinear with a constant.
_FAR = 30


class Shifted(NamedTuple):
    """Covariates with each far column, such as a time stamp, moved to zero. They span the same."""

    columns: Numbers
    offsets: Numbers
    constant: Numbers  # the coefficients that give eta = 1

    @staticmethod
    def of(covariates: Numbers, is_used: Numbers | None = None) -> "Shifted":
        xp = namespace(covariates)
        if is_used is not None:
            covariates = xp.where(is_used, covariates, covariates[:, is_used.argmax(), None])
        offsets = far_offsets(covariates)
        columns = covariates - offsets[:, None]
        near = xp.where(offsets[:, None] == 0, columns, 0)
        gram = xp.einsum("in,jn->ij", near, near)
        constant = positive_solver(gram + xp.diag(gram.diagonal() == 0))(near.sum(1))
        is_first = xp.arange(len(near)) == 0
        return Shifted(columns, offsets, xp.where((near[0] == 1).all(), is_first, constant))

    def original(self, coefficients: Numbers, sign: int = 1) -> Numbers:
        """From coefficients of these columns, along a first axis; with sign -1, the way back."""
        xp = namespace(coefficients, self.offsets)
        return coefficients - sign * xp.tensordot(self.constant, self.offsets @ coefficients, 0)


def far_offsets(covariates: Numbers) -> Numbers:
    """The middle of each column that lies far from zero, and zero for the others."""
    low, high = covariates.min(1), covariates.max(1)
    is_far = (low < high) & (abs(low + high) > 2 * _FAR * (high - low))
    return namespace(covariates).where(is_far, (low + high) / 2, 0)


def rows_apart(covariates: Numbers, is_used: Numbers) -> Numbers:
    """In a column that is constant but for a row or three, those rows.

    Its coefficient fits them so closely that their scores say nothing of its error.
    """
    xp, found = namespace(covariates), False
    for sign in (1, -1):
        least = xp.where(is_used, sign * covariates, xp.inf).min(-1, keepdims=True)
        above = is_used & (sign * covariates > least)
        count = above.sum(-1, keepdims=True)
        found = found | (above & (count < MIN_ROWS) & (2 * count < is_used.sum()))
    return xp.asarray(found)


def spans_a_constant(columns: Numbers) -> Numbers:
    """Of shape (n, k). Such columns need no intercept."""
    xp, columns = namespace(columns), columns - far_offsets(columns.T)
    scaled = columns / xp.maximum(xp.abs(columns).max(0), epsilon())
    gram = scaled.T @ scaled
    solve = positive_solver(gram + 10 * epsilon() * gram.trace() * xp.eye(len(gram)))
    rest = 1 - scaled @ solve(scaled.sum(0))
    # The first solution loses half of its digits, which a second round wins back.
    return xp.abs(rest - scaled @ solve(rest @ scaled)).max() < max(1e-5, 1000 * epsilon())


def with_covariates(ranks: Ranks, covariates: Any) -> Ranks:
    try:
        columns = as_float(covariates) if is_traced(covariates) else np.asarray(covariates, float)
    except (TypeError, ValueError):
        raise InputError(
            "An Estimator takes covariates as numbers; fit takes labels too."
        ) from None
    columns = columns[:, None] if columns.ndim == 1 else columns
    if columns.ndim != 2 or len(columns) != ranks.rows or not columns.size:
        raise InputError(f"covariates must have shape ({ranks.rows}, k), not {columns.shape}.")
    xp, is_used = namespace(columns), ranks.row_weights > 0
    is_known = xp.isfinite(columns).all(1)
    # A row of no weight may lack its covariates, and takes another row's.
    columns = xp.where(is_known[:, None], columns, columns[is_known.argmax()])
    intercept = ~spans_a_constant(columns)
    if is_traced(intercept) or intercept:
        columns = xp.column_stack([intercept * xp.ones(len(columns)), columns])
    usable = ranks.usable & jnp.all(is_known | ~is_used)
    return replace(ranks, covariates=as_float(columns.T), usable=usable)
