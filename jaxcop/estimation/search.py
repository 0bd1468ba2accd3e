"""`Search`: what a solver is told, and running one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from jaxcop.copulas.ranges import Range
from jaxcop.estimation.box import Box
from jaxcop.estimation.status import Solution, Status
from jaxcop.numerics.arrays import Numbers, namespace


@dataclass(frozen=True)
class Search:
    """The part of an estimator that follows the objective; equal ones share compiled code."""

    formulas: Formulas
    ranges: tuple[Range, ...]
    degree: int | None  # set for control points only
    optimiser: Any  # "newton", "optax", or an optax optimiser
    steps: int
    optimiser_revision: str = ""
    coefficients: int = 0  # of covariates; they take the place of the family's first parameter

    @property
    def family(self) -> Family:
        return self.formulas.family

    @property
    def box(self) -> Box:
        return Box.of(self.family, self.ranges)

    @property
    def free_count(self) -> int:
        if self.degree is not None:
            return self.degree - 1
        return len(self.ranges) + max(self.coefficients - 1, 0)


# It takes a search, an objective of the kind that it serves, and a caller's start or None.
Solver = Callable[[Search, Any, Numbers | None], Solution]


def solve(
    solver: Solver, search: Search, objective: Any, usable: Numbers, start: Numbers | None = None
) -> Solution:
    """A fit that found nothing gets NaN for its parameters and its objective."""
    params, value, status = solver(search, objective, start)
    xp = namespace(value)
    status = xp.where(usable, status, Status.BAD_DATA).astype(np.int32)
    found = (status <= Status.NOT_CONVERGED) & xp.isfinite(value)
    return Solution(
        xp.where(found[..., None], params, np.nan), xp.where(found, value, np.nan), status
    )
