"""How a fit ended."""

from enum import IntEnum
from typing import NamedTuple

from jaxcop.numerics.arrays import Numbers


class Status(IntEnum):
    """The first two are successes; the rest are failures."""

    CONVERGED = 0
    AT_BOUND = 1
    NOT_CONVERGED = 2
    DIVERGED = 3
    UNBOUNDED = 4
    BAD_DATA = 5


EXPLANATIONS = {
    Status.CONVERGED: "The fit converged.",
    Status.AT_BOUND: "The fit sits on a bound of the parameter range.",
    Status.NOT_CONVERGED: "The solver stopped short of an optimum.",
    Status.DIVERGED: (
        "The fit improves without end as a parameter grows: the columns are perfectly "
        "dependent, or a limit of the family fits better than any member."
    ),
    Status.UNBOUNDED: (
        "The likelihood has no maximum: it grows without limit as the edge of the copula's "
        "support nears a data point. Use method='itau', a rotation, or narrower bounds."
    ),
    Status.BAD_DATA: (
        "The data have too few rows, a constant column, or a value or weight that is not valid."
    ),
}


class Solution(NamedTuple):
    params: Numbers
    objective: Numbers
    status: Numbers
