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

_NEAR_A_BOUND = 0.01


@dataclass(frozen=True)
class Search:
    """The part of an estimator that follows the objective; equal ones share compiled code."""

    formulas: Formulas
    ranges: tuple[Range, ...]
    optimiser: Any  # "newton", "optax", or an optax optimiser
    steps: int
    optimiser_revision: str = ""
    coefficients: int = 0  # how many each varying axis has, if there are covariates
    is_tentative: bool = False  # it runs in float32, and float64 will take what it cannot settle

    @property
    def family(self) -> Family:
        return self.formulas.family

    @property
    def box(self) -> Box:
        return Box.of(self.family, self.ranges)

    @property
    def free_count(self) -> int:
        return len(self.family.free_axes) + (self.coefficients - 1) * len(self.family.varying)

    @property
    def degree(self) -> int | None:
        """Set if all its parameters are free control points, which have solvers of their own."""
        is_whole = self.family.hints.has_control_points and not (
            self.family.fixed or self.coefficients
        )
        return len(self.ranges) + 1 if is_whole else None

    @property
    def has_free_matrix(self) -> bool:
        """Whether its parameters begin with correlations, none of which is held."""
        hints, pairs = self.family.hints, len(self.family.pair_groups)
        return hints.has_correlations and all(k >= pairs for k, _ in hints.held)


# It takes a search, an objective of the kind that it serves, and a caller's start or None.
Solver = Callable[[Search, Any, Numbers | None], Solution]


def solve(
    solver: Solver, search: Search, objective: Any, usable: Numbers, start: Numbers | None = None
) -> Solution:
    """A fit that found nothing gets NaN for its parameters and its objective."""
    params, value, status = solver(search, objective, start)
    xp = namespace(value)
    if search.is_tentative:
        # With several parameters, rounding may be all that holds one of them on its bound.
        is_alone = search.free_count == 1 and not search.coefficients
        is_settled = status <= (Status.AT_BOUND if is_alone else Status.CONVERGED)
        if not search.coefficients:
            box, z = search.box, search.box.coordinates(params)
            # Just inside a bound, the loss may bend more sharply than float32's stencil can see.
            is_near = (xp.abs(z - box.limits) < _NEAR_A_BOUND).any() & (status == Status.CONVERGED)
            is_settled &= box.suits_float32(params) & ~(is_near & (not search.degree))
        status = xp.where(is_settled, status, Status.NOT_CONVERGED)
    status = xp.where(usable, status, Status.BAD_DATA).astype(np.int32)
    found = (status <= Status.NOT_CONVERGED) & xp.isfinite(value)
    return Solution(
        xp.where(found[..., None], params, np.nan), xp.where(found, value, np.nan), status
    )
