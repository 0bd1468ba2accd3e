"""Goodness-of-fit statistics: how far a sample lies from a fitted copula.

The built-in ones are those of Genest, Remillard and Beaudoin, "Goodness-of-Fit Tests for Copulas:
A Review and a Power Study".
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from jaxcop.copulas.rotated import REFLECTIONS
from jaxcop.empirical import kendall
from jaxcop.empirical.ranks import Ranks
from jaxcop.errors import InputError, name_of
from jaxcop.estimation.covariates.likelihood import RowFormulas
from jaxcop.estimation.covariates.model import Regression
from jaxcop.estimation.criteria import CopulaDistance
from jaxcop.numerics.arrays import Numbers, clip, namespace, pad
from jaxcop.numerics.control import per_sample
from jaxcop.numerics.distributions.chi_square import log_tails_of_radius
from jaxcop.numerics.precision import as_float, epsilon, tiny
from jaxcop.numerics.revisions import revision_of
from jaxcop.numerics.sorting.ordering import rank_spans

GRIDS = ("n", "n+1")


@dataclass(frozen=True)
class OwnStatistic:
    """A user's function of the pseudo-observations and the copula, as it was when a test began."""

    function: Callable[[Any, Any], Any] = field(compare=False)
    rotation: int
    revision: str = ""

    @staticmethod
    def of(
        function: Callable[..., Any], family: Family, rotation: int, rows: int
    ) -> "OwnStatistic":
        own, shapes = (
            OwnStatistic(function, rotation),
            ((family.dim, rows), (len(family.parameters),)),
        )
        try:
            return replace(own, revision=revision_of(partial(own, family), *shapes))
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise InputError(
                f"The statistic {name_of(function)} must be a pure JAX function of the "
                f"pseudo-observations and the copula: {str(error).splitlines()[0]}"
            ) from error

    def __call__(self, family: Family, reflected: Numbers, params: Numbers) -> jax.Array:
        """The engine undoes a rotation by reflecting the ranks, which the user must not see."""
        flips = np.array(REFLECTIONS[self.rotation][: 2 if family.dim == 2 else 1])
        points = as_float(reflected).T * (1 - 2 * flips) + flips
        value = self.function(points, family.member(as_float(params), self.rotation))
        if np.shape(value) != () or not hasattr(value, "dtype"):
            raise InputError(f"The statistic {name_of(self.function)} must return one number.")
        return as_float(value)


class Measure(NamedTuple):
    statistic: str | OwnStatistic
    grid: str = "n"


@dataclass(frozen=True)
class _Comparison:
    """A sample beside its fitted copula. What several statistics need is computed once."""

    formulas: Formulas
    ranks: Ranks
    params: Numbers
    grid: str = "n"

    @cached_property
    def kendall_gaps(self) -> tuple[Numbers, Numbers]:
        """K - K_n at the start and at the end of each cell of the grid, on which K_n is held."""
        divisions = self.ranks.rows + (self.grid == "n+1")
        # K_n is zero on the first cell, since every row counts itself in C_n.
        empirical = pad(kendall.steps(self.ranks, divisions, divisions + 1)[..., 1:-1], 1, 0)
        fitted = self.formulas.kendall_cdf(np.arange(divisions + 1) / divisions)(self.params)
        return fitted[..., :-1] - empirical, fitted[..., 1:] - empirical

    @cached_property
    def copula_gaps(self) -> Numbers:
        """C_n - C at each row."""
        empirical = CopulaDistance.of(self.ranks)
        return empirical.target - self.formulas.cdf(empirical.pseudo)(self.params)

    @cached_property
    def transformed(self) -> Numbers:
        """Rosenblatt's transform of the rows: independent uniforms, if the copula holds."""
        family, ranks = self.formulas.family, self.ranks
        if ranks.covariates is None:
            return self.formulas.rosenblatt(ranks.pseudo)(self.params)
        regression = Regression(family, len(ranks.covariates))
        predictors: Any = regression.predictors(self.params, ranks.covariates.T)
        return RowFormulas(family, regression).rosenblatt(ranks.pseudo)(predictors)


def _kendall_cvm(both: _Comparison) -> Numbers:
    """Genest, Quessy and Remillard's sum, regrouped by cell so that nothing cancels."""
    start, end = both.kendall_gaps
    return both.ranks.rows / 3 * (end * end * end - start * start * start).sum(-1)


def _kendall_ks(both: _Comparison) -> Numbers:
    xp = namespace(both.params)
    return both.ranks.rows**0.5 * xp.maximum(*map(xp.abs, both.kendall_gaps)).max(-1)


def _copula_cvm(both: _Comparison) -> Numbers:
    return (both.copula_gaps**2).sum(-1)


def _copula_ks(both: _Comparison) -> Numbers:
    return both.ranks.rows**0.5 * namespace(both.params).abs(both.copula_gaps).max(-1)


def _rosenblatt_cvm(both: _Comparison) -> Numbers:
    """n times the integral of (D_n(u) - prod u)^2, where D_n is the transformed rows' cdf."""
    dim, n = (points := both.transformed).shape[-2:]
    shared = per_sample(both.formulas.shared_volume, 1 - points)
    return n / 3.0**dim - (1 - points**2).prod(-2).sum(-1) / 2.0 ** (dim - 1) + shared / n


def _rosenblatt_cvm_at_rows(both: _Comparison) -> Numbers:
    points = both.transformed
    empirical = Ranks.of(points.swapaxes(-1, -2)).counts.weak / points.shape[-1]
    return ((empirical - points.prod(-2)) ** 2).sum(-1)


def _rosenblatt_ad(both: _Comparison) -> Numbers:
    """Anderson and Darling's, for the squared length of the transformed rows' normal scores."""
    below, above = log_tails_of_radius(clip(both.transformed, tiny(), 1 - epsilon() / 2))
    n, (smaller, through) = below.shape[-1], rank_spans(below - above, tied=True)
    assert through is not None
    return -n - ((smaller + through) * below + (2 * n - smaller - through) * above).sum(-1) / n


class Statistic(NamedTuple):
    compute: Callable[[_Comparison], Numbers]
    compares: str  # "kendall", "copula" or "rosenblatt"
    is_largest_gap: bool = False


STATISTICS = {
    "kendall-cvm": Statistic(_kendall_cvm, "kendall"),
    "kendall-ks": Statistic(_kendall_ks, "kendall", is_largest_gap=True),
    "rosenblatt-cvm": Statistic(_rosenblatt_cvm, "rosenblatt"),
    "rosenblatt-cvm-c": Statistic(_rosenblatt_cvm_at_rows, "rosenblatt"),
    "rosenblatt-ad": Statistic(_rosenblatt_ad, "rosenblatt"),
    "copula-cvm": Statistic(_copula_cvm, "copula"),
    "copula-ks": Statistic(_copula_ks, "copula", is_largest_gap=True),
}
# The default where there is neither K nor a cdf.
BY_ROSENBLATT = "rosenblatt-cvm"


def compared_by(statistic: Any) -> str:
    """Empty for one of the user's."""
    return STATISTICS[statistic].compares if isinstance(statistic, str) else ""


def distances(
    formulas: Formulas, measures: tuple[Measure, ...], ranks: Ranks, params: Numbers
) -> Numbers:
    """Along a last axis."""
    xp, on_grid = namespace(params), {x: _Comparison(formulas, ranks, params, x) for x in GRIDS}

    def distance(statistic: str | OwnStatistic, grid: str) -> Numbers:
        if isinstance(statistic, str):
            return STATISTICS[statistic].compute(on_grid[grid])
        return per_sample(partial(statistic, formulas.family), ranks.pseudo, params)

    values = xp.stack([distance(*measure) for measure in measures], -1)
    return xp.where(xp.isnan(params).any(-1, keepdims=True), np.nan, values)


def least_as_extreme(observed: Numbers, rounding: float = 1e-9) -> Any:
    """Rank statistics are discrete, so a replicate may equal the observed value up to rounding."""
    return observed * (1 - rounding * np.sign(observed))


def p_values(observed: Numbers, replicates: Numbers) -> Numbers:
    """For each observed statistic, from its row of replicates. A failed one counts as extreme."""
    extreme = ~(replicates < least_as_extreme(observed)[:, None])
    return share_of_extreme(observed, extreme.sum(axis=1), replicates.shape[1])


def share_of_extreme(observed: Numbers, extreme: Numbers, replicates: int) -> Numbers:
    return np.where(np.isnan(observed), np.nan, (extreme + 0.5) / (replicates + 1))
