"""`Recipe`: all that the rest of jaxcop may ask of an `Estimator`."""

from dataclasses import dataclass, replace
from typing import Any

from jaxcop.copulas.copula import Copula
from jaxcop.copulas.family import Family
from jaxcop.copulas.rotated import REFLECTIONS
from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.covariates.model import Regression
from jaxcop.estimation.criteria import Objective
from jaxcop.estimation.methods import METHODS, Criterion, Method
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
    def method(self) -> Method:
        return METHODS[self.criterion.method]

    @property
    def regression(self) -> Regression:
        return Regression(self.family, self.search.coefficients)

    @property
    def evaluated(self) -> Family:
        """The family whose formulas the objective calls."""
        return self.family.pair if self.method.is_by_pairs else self.family

    @property
    def is_by_its_edges(self) -> bool:
        """Whether it is a vine's, whose search and errors need only its pairs' formulas."""
        is_joint = self.method.name == "mpl" and self.family.hints.edges is not None
        return (self.method.is_by_edges or is_joint) and not self.search.coefficients

    @property
    def needs_counts(self) -> bool:
        """Beyond two columns, a method that matches taus counts each pair by itself."""
        return self.method.needs_counts and not (self.method.is_matching and self.family.dim > 2)

    @property
    def has_rowwise_formula(self) -> bool:
        return self.method.at_each_row or self.criterion.then_likelihood

    @property
    def compiles_soon(self) -> bool:
        """Whether its whole program takes only about a second to compile."""
        is_convex = self.search.degree is not None and not self.has_rowwise_formula
        is_simple = self.search.free_count == 1 and not self.method.is_by_cells
        return (
            self.family.dim == 2
            and (is_convex or is_simple)
            and not (self.family.fixed or self.search.coefficients)
        )

    def objective(self, ranks: Ranks) -> Objective:
        return self.criterion(ranks.reflected(REFLECTIONS[self.rotation]))

    @property
    def unrotated(self) -> "Recipe":
        return replace(self, rotation=0)

    def copula(self, params: Any) -> Copula:
        return self.family.public_member(params, self.rotation)
