"""`Recipe`: all that the rest of jaxcop may ask of an `Estimator`."""

from dataclasses import dataclass, replace
from typing import Any

from jaxcop.copulas.copula import Copula
from jaxcop.copulas.family import Family
from jaxcop.copulas.rotated import REFLECTIONS
from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.criteria import BY_CELLS, LIKELIHOODS, Criterion, Objective
from jaxcop.estimation.search import Search


@dataclass(frozen=True)
class Recipe:
    """The steps of a fit: reflect the ranks, form an objective, and search for its minimum.

    The steps are kept apart so that estimators which share one also share its compiled program.
    """

    rotation: int
    criterion: Criterion
    search: Search

    @property
    def family(self) -> Family:
        return self.search.family

    @property
    def method(self) -> str:
        return self.criterion.method

    @property
    def degree(self) -> int | None:
        return self.search.degree

    @property
    def is_likelihood(self) -> bool:
        return self.method in LIKELIHOODS

    @property
    def is_by_cells(self) -> bool:
        return self.method in BY_CELLS

    @property
    def evaluated(self) -> Family:
        """The family whose formulas the objective calls."""
        return self.family.pair if self.method == "pairwise" else self.family

    @property
    def needs_counts(self) -> bool:
        """Whether the objective needs dominance counts, which cost more than ranks."""
        in_pairs = self.method == "itau" and self.family.dim > 2
        return self.method not in (*LIKELIHOODS, "irho") and not in_pairs

    @property
    def has_rowwise_formula(self) -> bool:
        """Whether the objective evaluates the copula at each row, rather than K or tau alone."""
        return self.method in (*LIKELIHOODS, "cvm-copula") or self.criterion.then_likelihood

    @property
    def compiles_soon(self) -> bool:
        """Whether its whole program takes only about a second to compile."""
        is_convex = self.degree is not None and not self.has_rowwise_formula
        is_simple = self.search.free_count == 1 and not self.is_by_cells
        return self.family.dim == 2 and (is_convex or is_simple)

    def objective(self, ranks: Ranks) -> Objective:
        return self.criterion(ranks.reflected(REFLECTIONS[self.rotation]))

    @property
    def unrotated(self) -> "Recipe":
        return replace(self, rotation=0)

    def copula(self, params: Any) -> Copula:
        return self.family.member(params, self.rotation)
