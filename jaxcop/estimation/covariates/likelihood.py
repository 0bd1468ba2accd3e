"""The likelihood of rows that each have a copula of their own. It runs on JAX only."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcop.copulas.formulas import AtPoints, Formulas
from jaxcop.empirical.cells import Cells, Pair
from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.covariates.link import Link
from jaxcop.estimation.likelihoods import (
    Likelihood,
    Loss,
    log_likelihood_of_rows,
    mean_over_rows,
)
from jaxcop.numerics.arrays import Numbers


@dataclass(frozen=True)
class VaryingFormulas(Formulas):
    """Each row is at its own eta. The first parameter shifts them all, and any others follow."""

    link: Link
    eta: Numbers

    def log_density(self, points: Numbers) -> AtPoints:
        return self._row_by_row(Formulas.log_density, points)

    def log_strip(self, edges: Numbers) -> AtPoints:
        return self._row_by_row(Formulas.log_strip, edges)

    def log_box(self, edges: Numbers) -> AtPoints:
        return self._row_by_row(Formulas.log_box, edges)

    def _row_by_row(self, formula: Callable[..., AtPoints], points: Numbers) -> AtPoints:
        def at_rows(params: Numbers) -> Numbers:
            def of_row(point: Numbers, theta: Numbers) -> Numbers:
                split: Any = _Split((theta, *params[1:]))
                return formula(Formulas(self.family), point)(split)

            return jax.vmap(of_row, (1, 0))(points, self.link.theta(self.eta + params[0]))

        return at_rows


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
    def of(ranks: Ranks, method: str) -> "VaryingLikelihood":
        assert ranks.covariates is not None
        rows = Likelihood.of(ranks) if method == "mpl" else Pair.all_of(ranks)
        return VaryingLikelihood(rows, ranks.covariates, ranks.mass)

    def terms(self, formulas: Formulas, eta: Numbers) -> AtPoints:
        """Each row's log likelihood, with the parameters of `VaryingFormulas`."""
        family, rows = formulas.family, self.rows
        if isinstance(rows, Likelihood):
            return VaryingFormulas(family, Link.of(family), eta).log_density(rows.pseudo)
        varying = VaryingFormulas(family.pair, Link.of(family), eta)

        def of_pair(params: Numbers, cells: Cells, mass: Numbers) -> Numbers:
            return jnp.where(mass > 0, log_likelihood_of_rows(varying, cells)(params), 0)

        return lambda params: jax.vmap(of_pair, (None, 0, 0))(params, rows.cells, rows.mass).sum(0)

    def loss(self, formulas: Formulas) -> Loss:
        count = len(self.covariates)

        def at(params: Numbers) -> Numbers:
            terms = self.terms(formulas, params[:count] @ self.covariates)
            return -mean_over_rows(terms(jnp.append(np.zeros(1), params[count:])), self.mass)

        return at

    def rough_tau(self) -> Numbers:
        if isinstance(rows := self.rows, Likelihood):
            return rows.rough_taus().mean()
        middles = Likelihood((rows.cells.low + rows.cells.high) / 2, rows.mass)
        return jnp.nanmean(jax.vmap(Likelihood.rough_taus)(middles))
