"""Columns of covariates that need care: those far from zero, and those that few rows set.

Covariates have shape (coefficients, n).
"""

from typing import NamedTuple

from jaxcop.limits import MIN_ROWS
from jaxcop.numerics.arrays import Numbers, namespace
from jaxcop.numerics.matrices import positive_solver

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
        """From coefficients of these columns, along a first axis; with sign -1, the way back.

        Any further parameters stay as they are.
        """
        count, xp = len(self.offsets), namespace(coefficients, self.offsets)
        moved = xp.tensordot(self.constant, self.offsets @ coefficients[:count], 0)
        return xp.concatenate([coefficients[:count] - sign * moved, coefficients[count:]])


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
