"""The choice among the solvers that search a family's box, by the structure that its hints show."""

from jaxcop.estimation.search import Search, Solver
from jaxcop.estimation.solvers import correlations, pairs, parametric, quasi_newton

# A stencil grows as the square of the number of parameters. With more, gradients are faster.
_MOST_BY_STENCIL = 6


def general_solver(search: Search, is_by_cells: bool) -> Solver:
    if search.has_free_matrix and search.family.dim > 2:
        return pairs.by_pairs if is_by_cells else correlations.by_scoring
    if search.free_count > _MOST_BY_STENCIL and not search.family.hints.has_one_for_each_pair:
        return quasi_newton.by_quasi_newton
    return parametric.by_newton
