"""The likelihood of rows that each have a copula of their own. It runs on JAX only."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.copula import draw
from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import AtPoints, Formulas
from jaxcop.empirical.cells import Cells, Pair
from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.covariates.model import Regression
from jaxcop.estimation.likelihoods import (
    AnyLikelihood,
    IntervalLikelihood,
    Likelihood,
    Loss,
    PairwiseLikelihood,
    log_likelihood_of_rows,
    mean_over_rows,
)
from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.precision import as_float


@dataclass(frozen=True)
class RowFormulas(Formulas):
    """Each row has a copula of its own. In place of parameters, they take a `Regression`'s
    predictors.
    """

    regression: Regression
    # If the formulas are those of one pair of columns: which parameters are that pair's.
    indices: Numbers | None = None

    def log_density(self, points: Numbers) -> AtPoints:
        return self._row_by_row(Formulas.log_density, points)

    def log_strip(self, edges: Numbers) -> AtPoints:
        return self._row_by_row(Formulas.log_strip, edges)

    def log_box(self, edges: Numbers) -> AtPoints:
        return self._row_by_row(Formulas.log_box, edges)

    def rosenblatt(self, points: Numbers) -> AtPoints:
        return self._row_by_row(Formulas.rosenblatt, points)

    def draw(self, uniforms: Numbers) -> AtPoints:
        """Of shape (d, n)."""
        return self._row_by_row(_draw_one, uniforms)

    def _row_by_row(self, formula: Callable[..., AtPoints], points: Numbers) -> AtPoints:
        regression, plain = self.regression, Formulas(self.family.holding())
        is_split = (
            formula is not _draw_one and regression.tau_link and self.family.hints.has_correlations
        )

        def of_row(point: Numbers, params: Any) -> Numbers:
            return formula(plain, point)(params)

        def at_rows(predictors: Any) -> Numbers:
            if is_split:
                theta, *others = regression.point_at(predictors)
                others = [x.reshape(()) for x in others] or [
                    as_float(x) for _, x in regression.family.fixed
                ]
                return jax.vmap(
                    lambda point, own: of_row(point, _Split((own, *others))), (1, 0), -1
                )(points, theta)
            params = regression.params_at(predictors)
            return jax.vmap(of_row, (1, 0), -1)(
                points,
                params
                if self.indices is None
                else regression.family.widened(params)[:, self.indices],
            )

        return at_rows


def _draw_one(formulas: Formulas, uniforms: Array) -> AtPoints:
    return lambda params: draw(formulas.family.member(params), uniforms[:, None], False)[0]


class _Split(tuple):
    """Stands for a vector of parameters. In a real one all would vary by row if any did, and the
    work that depends on Student's df alone would be repeated for every row.
    """

    def __getitem__(self, index: Any) -> Any:
        return super().__getitem__(index[-1] if isinstance(index, tuple) else index)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class VaryingLikelihood:
    """Minus the mean log likelihood, as a function of the coefficients and any other parameters."""

    rows: Likelihood | Pair  # the points; or the cells, with an axis for the pairs of columns
    covariates: Numbers
    mass: Numbers

    @staticmethod
    def of(ranks: Ranks, is_by_cells: bool) -> "VaryingLikelihood":
        assert ranks.covariates is not None
        rows = Pair.all_of(ranks) if is_by_cells else Likelihood.of(ranks)
        return VaryingLikelihood(rows, ranks.covariates, ranks.mass)

    def terms(self, family: Family) -> AtPoints:
        """Each row's log likelihood, from the predictors."""
        regression, rows = Regression(family, len(self.covariates)), self.rows
        if isinstance(rows, Likelihood):
            return RowFormulas(family, regression).log_density(rows.pseudo)

        def of_pair(predictors: Any, indices: Numbers, cells: Cells, mass: Numbers) -> Numbers:
            formulas = RowFormulas(family.pair, regression, indices)
            return jnp.where(mass > 0, log_likelihood_of_rows(formulas, cells)(predictors), 0)

        of_each, pairs = (
            jax.vmap(of_pair, (None, 0, 0, 0)),
            (family.pair_indices, rows.cells, rows.mass),
        )
        return lambda predictors: of_each(predictors, *pairs).sum(0)

    def terms_at(self, family: Family, estimates: Numbers) -> Numbers:
        regression = Regression(family, len(self.covariates))
        predictors: Any = regression.predictors(estimates, self.covariates.T)
        return self.terms(family)(predictors)

    def loss(self, formulas: Formulas) -> Loss:
        return lambda estimates: (
            -mean_over_rows(self.terms_at(formulas.family, estimates), self.mass)
        )

    def without_covariates(self) -> AnyLikelihood:
        if isinstance(rows := self.rows, Likelihood):
            return rows
        pairs = jax.vmap(IntervalLikelihood.of_pair)(rows)
        return (
            PairwiseLikelihood(pairs) if len(rows.mass) > 1 else jax.tree.map(lambda x: x[0], pairs)
        )

    def rough_tau(self) -> Numbers:
        if isinstance(rows := self.rows, Likelihood):
            return rows.rough_taus().mean()
        middles = Likelihood((rows.cells.low + rows.cells.high) / 2, rows.mass)
        return jnp.nanmean(jax.vmap(Likelihood.rough_taus)(middles))
