"""Fit every data set of a batch, and compute what follows from the fits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxcop.copulas.formulas import Formulas
from jaxcop.data.sets import Data
from jaxcop.empirical.cells import Ties
from jaxcop.empirical.ranks import Ranks
from jaxcop.engine.blocks import Block
from jaxcop.engine.passes import measure_all, needs_intervals, over_data, ties_in
from jaxcop.engine.run import Run
from jaxcop.errors import warn
from jaxcop.estimation.criteria import KendallDistance
from jaxcop.estimation.estimator import (
    Estimator,
    by_intervals,
    for_columns,
    recipe_of,
    start_of,
    with_options,
)
from jaxcop.estimation.likelihoods import Likelihood
from jaxcop.estimation.recipe import Recipe
from jaxcop.estimation.routes import Source
from jaxcop.estimation.status import Status
from jaxcop.fitting.nesting import tree_of
from jaxcop.fitting.standard_errors import METHODS_WITH_FORMULA, standard_errors
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.resampling.rows import Replicates, bootstrap, percentile_intervals
from jaxcop.runtime.lanes import Indices

# They give a standard error to within 5% of itself.
_STDERR_REPLICATES = 200
# With fewer, inverting the scores' covariance inflates the errors by over 5%.
_ROWS_FOR_A_PARAMETER = 20
# Beyond two columns K_n compares all pairs of rows, which for more rows takes many seconds.
_MOST_ROWS_IN_PAIRS = 32_768


@dataclass(frozen=True, eq=False)
class Fitted:
    """The arrays behind a `Fit`, each with a row for every data set.

    What the fit itself did not need is computed on first use.
    """

    estimator: Estimator
    data: Data
    params: Floats
    objective: Floats
    status: NDArray[np.int32]
    run: Run
    known_ties: Ties | None = None

    @staticmethod
    def of(data: Data, estimator: Estimator, run: Run, source: Source = Source.DATA) -> "Fitted":
        estimator = for_columns(estimator, data.dim)
        if estimator.tree == "auto":
            estimator = with_options(estimator, tree=tree_of(data, run))
        route, start = run.route_for(data, source, recipe=recipe_of(estimator)), start_of(estimator)
        (params, objective, status), ties = over_data(
            data,
            lambda block, _: (block.solve(start), block.ties()),
            run,
            route,
            label="Fitting",
        )
        return Fitted(estimator, data, params, objective, status, run, ties)

    @staticmethod
    def by_default(
        data: Data, usual: Estimator, run: Run, source: Source = Source.DATA
    ) -> "Fitted":
        """By the usual method, unless any data set needs the interval likelihood."""
        if data.censored is None:
            estimates = Fitted.of(data, usual, run, source)
            if data.dim > 2 or not estimates.needs_intervals.any():
                return estimates
        return Fitted.of(data, by_intervals(usual), run)

    @cached_property
    def ties(self) -> Ties:
        return self.known_ties or ties_in(self.data, self.run)

    @property
    def needs_intervals(self) -> NDArray[np.bool_]:
        return needs_intervals(self.data, self.ties)

    @property
    def recipe(self) -> Recipe:
        return recipe_of(self.estimator)

    @property
    def succeeded(self) -> NDArray[np.bool_]:
        return self.status <= Status.AT_BOUND

    def member(self, index: int) -> "Fitted":
        one = slice(index, index + 1)
        arrays = self.params[one], self.objective[one], self.status[one]
        return Fitted(self.estimator, self.data.member(index), *arrays, self.run)

    @cached_property
    def measures(self) -> Floats:
        """Tau and both tail coefficients."""
        return measure_all(self.recipe, self.params, self.run)

    @cached_property
    def loglik(self) -> Floats:
        if self.recipe.is_likelihood:
            return -self.objective * self.data.sizes
        if not self.recipe.family.has_likelihood:
            return np.full(len(self.data), np.nan)
        return self._evaluate(_mean_log_density) * self.data.sizes

    @property
    def aic(self) -> Floats:
        return 2 * self.free_parameters - 2 * self.loglik

    @property
    def bic(self) -> Floats:
        return np.log(np.maximum(self.data.sizes, 1)) * self.free_parameters - 2 * self.loglik

    @property
    def free_parameters(self) -> int:
        return self.params.shape[1] - (0 if self.recipe.degree is None else 2)

    @cached_property
    def kendall_distance(self) -> Floats:
        too_long = self.data.dim > 2 and self.data.values.shape[1] > _MOST_ROWS_IN_PAIRS
        if too_long or not self.recipe.family.has_kendall_function:
            return np.full(len(self.data), np.nan)
        return self._evaluate(_kendall_distance, counts=True)

    @property
    def has_stderr_formula(self) -> bool:
        if self.recipe.method == "interval" and self.data.both_sides and not self.data.uniform:
            return False
        # The formula inverts the scores' covariance, which takes many rows for each parameter.
        size = self.params.shape[1]
        if size > 3 and self.data.values.shape[1] < _ROWS_FOR_A_PARAMETER * size:
            return False
        return self.recipe.method in METHODS_WITH_FORMULA and self.recipe.degree is None

    @cached_property
    def stderr(self) -> Floats:
        recipe, size = self.recipe, self.params.shape[1]
        if not size:
            return self.params
        if self.has_stderr_formula:
            errors = self._evaluate(standard_errors, (recipe.method,), recipe.needs_counts)
        else:
            draws = self._refits(_STDERR_REPLICATES, seed=0)[..., :size]
            errors = np.ma.masked_invalid(draws).std(axis=1, ddof=1).filled(np.nan)
        return np.where(self.succeeded[:, None], errors, np.nan)

    def intervals(self, level: float, replicates: int, seed: int) -> Floats:
        """Of shape (data sets, p + 3, 2): for each parameter, tau and both tails."""
        ranges = [allowed.search_ends for allowed in self.recipe.search.ranges]
        size = self.params.shape[1]
        if self.has_stderr_formula and size == 1:
            margin = NormalDist().inv_cdf((1 + level) / 2) * self.stderr
            sides = np.array([-margin, margin])
            thetas = self.params + sides
            if self.recipe.method == "interval":
                # Coarse data give wide intervals, over which the error grows with theta.
                skewed = np.sinh(np.arcsinh(self.params) + sides / np.hypot(1, self.params))
                thetas = np.where(self.needs_intervals[:, None], skewed, thetas)
            thetas = np.clip(thetas, *ranges[0])
            at_ends = [np.hstack([t, measure_all(self.recipe, t, self.run)]) for t in thetas]
            ends = np.sort(np.stack(at_ends, -1))
        else:
            estimates = np.hstack([self.params, self.measures])
            ends = percentile_intervals(estimates, self._refits(replicates, seed), level)
            limits = np.array([*(ranges or [(0, 1)] * size), (-1, 1), (0, 1), (0, 1)])
            ends = np.clip(ends, limits[:, :1], limits[:, 1:])
        ends[~self.succeeded] = np.nan
        return ends

    def _evaluate(
        self, function: Callable[..., Numbers], settings: tuple[Any, ...] = (), counts: bool = False
    ) -> Floats:
        def work(block: Block, members: Indices) -> Numbers:
            return block.evaluate(function, self.recipe, self.params[members], settings, counts)

        route = self.run.route_for(self.data, family=self.recipe.family)
        values = over_data(self.data, work, self.run, route)
        return np.where(np.isnan(self.objective), np.nan, values.T).T

    def _refits(self, count: int, seed: int) -> Floats:
        """The parameters and measures of each bootstrap replicate; NaN where its fit failed."""
        recipe = self.recipe

        def refit(block: Block, members: Indices) -> Numbers:
            params, _, status = block.solve(start_of(self.estimator))
            return block.where_fitted(status, params, block.measures(recipe, params))

        replicates = Replicates(refit, count, recipe)
        size = self.params.shape[1] + 3
        draws = bootstrap(self.data, replicates, size, replace(self.run, seed=seed))
        attempted = draws[self.succeeded, :, -1]
        if failed := np.isnan(attempted).sum():
            warn(
                f"{failed:,} of {attempted.size:,} bootstrap refits failed; "
                "the spread is that of the rest."
            )
        return draws


def _kendall_distance(formulas: Formulas, ranks: Ranks, params: Numbers) -> Numbers:
    """The integral of (K_n - K)^2 dK_n, by which Karakas and Dogan choose a family."""
    return KendallDistance.to_steps(ranks, "n-1", "empirical").loss(formulas)(params)


def _mean_log_density(formulas: Formulas, ranks: Ranks, params: Numbers) -> Numbers:
    return -Likelihood.of(ranks).loss(formulas)(params)
