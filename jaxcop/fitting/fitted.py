"""Fit every data set of a batch, and compute what follows from the fits."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from jaxcop.data.sets import Data
from jaxcop.empirical import series
from jaxcop.empirical.cells import Ties
from jaxcop.empirical.ranks import Ranks
from jaxcop.engine.blocks import Block
from jaxcop.engine.passes import measure_all, needs_intervals, over_data, ties_in
from jaxcop.engine.run import Run
from jaxcop.errors import InputError, warn
from jaxcop.estimation.covariates.columns import Shifted, rows_apart
from jaxcop.estimation.criteria import KendallDistance
from jaxcop.estimation.estimator import (
    Estimator,
    awaits_edges,
    by_cells,
    family_of,
    for_columns,
    recipe_of,
    start_of,
    with_options,
)
from jaxcop.estimation.likelihoods import Likelihood
from jaxcop.estimation.methods import METHODS
from jaxcop.estimation.recipe import Recipe
from jaxcop.estimation.routes import Source
from jaxcop.estimation.solvers.correlations import nearby_valid
from jaxcop.estimation.status import Status
from jaxcop.fitting import influence
from jaxcop.fitting.nesting import tree_of
from jaxcop.fitting.vines import in_numpy, tiled, with_chosen_edges
from jaxcop.limits import MAX_ROWS_OF_PAIRS
from jaxcop.numerics.arrays import Flags, Floats, Numbers, pad
from jaxcop.numerics.matrices import square_root_from
from jaxcop.numerics.precision import float64_scope
from jaxcop.resampling.rows import Replicates, bootstrap, percentile_intervals
from jaxcop.runtime.lanes import Indices

# They give a standard error to within 5% of itself.
_STDERR_REPLICATES = 200
# With fewer, inverting the scores' covariance inflates the errors by over 5%.
_ROWS_FOR_A_PARAMETER = 20
# Beyond two columns K_n compares all pairs of rows, which for more rows takes many seconds.
_MOST_ROWS_IN_PAIRS = 32_768
# The mean of a measure over so many of the rows' thetas is good to about four digits.
_QUANTILES = 1024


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
        if estimator.method == "stepwise" and needs_intervals(data, ties_in(data, run)).any():
            estimator = by_cells(estimator)
        if awaits_edges(estimator):
            estimator = with_chosen_edges(data, estimator, run)
        _check_pairs(data, estimator.method)
        route = run.route_for(data, source, recipe=recipe_of(estimator, data.coefficients))
        start = None if data.coefficients else start_of(estimator)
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
        """By the usual method, unless any data set has to be fitted by its cells."""
        usual = for_columns(usual, data.dim)
        if data.coefficients and not METHODS[usual.method].takes_covariates:
            usual = with_options(usual, "mpl")
        if data.censored is None and not data.has_gaps:
            # A quick fit finds the ties on its way. A slow one is not worth risking.
            if data.dim > 2 or family_of(usual).traits.is_costly:
                if not needs_intervals(data, ties_in(data, run)).any():
                    return Fitted.of(data, usual, run, source)
            elif not (estimates := Fitted.of(data, usual, run, source)).needs_intervals.any():
                return estimates
        return Fitted.of(data, by_cells(usual), run)

    @cached_property
    def ties(self) -> Ties:
        return self.known_ties or ties_in(self.data, self.run)

    @property
    def needs_intervals(self) -> NDArray[np.bool_]:
        return needs_intervals(self.data, self.ties)

    @property
    def recipe(self) -> Recipe:
        return recipe_of(self.estimator, self.data.coefficients)

    @property
    def parameter_names(self) -> list[str]:
        names, design = self.estimator.parameter_names, self.data.design
        return names if design is None else self.recipe.regression.names(design.names)

    @property
    def succeeded(self) -> NDArray[np.bool_]:
        return self.status <= Status.AT_BOUND

    def member(self, index: int) -> "Fitted":
        one = slice(index, index + 1)
        arrays = self.params[one], self.objective[one], self.status[one]
        return Fitted(self.estimator, self.data.member(index), *arrays, self.run)

    @cached_property
    def measures(self) -> Floats:
        """Tau and both tail coefficients. With covariates, their means over the rows."""
        if self.data.covariates is None:
            return measure_all(self.recipe, self.params, self.run)
        means = np.full((len(self.data), 3), np.nan)
        for members, group in self.data.groups():
            assert group.covariates is not None
            params: Any = self.params_of_rows(self.params[members], group.covariates).swapaxes(0, 1)
            if len(params) > _QUANTILES and len(self.recipe.family.varying) == 1:
                # With one eta the rows lie along one curve, in the order of any weighted sum.
                order = np.argsort(params @ np.geomspace(1, 2, params.shape[-1]), axis=0)
                places = (np.arange(_QUANTILES) + 0.5) / _QUANTILES * (len(params) - 1)
                below, above = (
                    np.take_along_axis(params, order[places.astype(int) + k, :, None], 0)
                    for k in (0, 1)
                )
                params = below + (above - below) * (places % 1)[:, None, None]
            found = measure_all(self.recipe, params.reshape(-1, params.shape[-1]), self.run)
            means[members] = found.reshape(-1, len(members), 3).mean(0)
        return means

    def params_of_rows(self, estimates: Floats, covariates: Floats) -> Floats:
        """Where separate correlations make no valid matrix, a row gets a nearby one."""
        family, pairs = self.recipe.family, math.comb(self.data.dim, 2)
        with float64_scope():
            params = np.array(self.recipe.regression.params_of_rows(estimates, covariates))
            if family.hints.has_correlations and pairs > 1:
                params[..., :pairs] = nearby_valid(params[..., :pairs], family.dim)[0]
        return params

    @cached_property
    def loglik(self) -> Floats:
        if self.recipe.method.is_likelihood:
            return -self.objective * self.data.sizes
        if not self.recipe.family.traits.has_density:
            return np.full(len(self.data), np.nan)
        return self._evaluate(_mean_log_density, self.recipe.family) * self.data.sizes

    @property
    def aic(self) -> Floats:
        return 2 * self.penalty - 2 * self.loglik

    @property
    def bic(self) -> Floats:
        return np.log(np.maximum(self.data.sizes, 1)) * self.penalty - 2 * self.loglik

    @cached_property
    def penalty(self) -> Floats | int:
        """The number of parameters. Pairs share their rows, and so their likelihood needs more."""
        if not (self.is_composite and self.free_parameters):
            return self.free_parameters

        def trace(terms: Floats, data: Data) -> Floats:
            first, second = series.long_run_terms(terms) if data.serial else terms
            return (first * second).sum()

        return self.over_rows(influence.whitened_scores, trace, ()) * self.data.sizes

    @property
    def is_composite(self) -> bool:
        return self.recipe.method.is_by_pairs and self.data.dim > 2

    @property
    def free_parameters(self) -> int:
        return self.recipe.search.free_count

    @cached_property
    def kendall_distance(self) -> Floats:
        too_long = self.data.dim > 2 and self.data.values.shape[1] > _MOST_ROWS_IN_PAIRS
        has_one_curve = not (self.data.coefficients or self.data.has_gaps)
        if too_long or not (has_one_curve and self.recipe.family.traits.has_kendall_function):
            return np.full(len(self.data), np.nan)
        return self._evaluate(_kendall_distance, self.recipe.family, counts=True)

    @property
    def has_stderr_formula(self) -> bool:
        recipe, size = self.recipe, self.free_parameters
        if recipe.method.is_by_cells and self.data.both_sides and not self.data.uniform:
            return False
        # The formula inverts the scores' covariance, which takes many rows for each parameter.
        # That of a pair's likelihood holds only the pair's own.
        size = len(recipe.evaluated.free_axes) if self.is_composite else size
        if (
            size > 3
            and self.data.values.shape[1] < _ROWS_FOR_A_PARAMETER * size
            and not recipe.is_by_its_edges
        ):
            return False
        # Control points mostly lie on the edge of the valid ones, where no formula holds.
        has_control_points = any(recipe.family.hints.are_ordinary_limits(len(recipe.search.ranges)))
        return recipe.method.has_error_formula and not (
            has_control_points and not self.data.coefficients
        )

    @cached_property
    def stderr(self) -> Floats:
        recipe, size = self.recipe, self.params.shape[1]
        if not self.free_parameters:
            return 0 * self.params
        if not self.has_stderr_formula:
            draws = self.refits(_STDERR_REPLICATES, seed=0)[..., :size]
            errors = np.ma.masked_invalid(draws).std(axis=1, ddof=1).filled(np.nan)
        elif self.data.serial:
            errors = self.over_influences(
                lambda *one: np.linalg.norm(self._spread(*one), axis=1), (size,)
            )
        else:
            errors = self._errors_by_formula[:, 0]
        errors = np.where(np.isin(self.parameter_names, list(dict(recipe.family.fixed))), 0, errors)
        return np.where(self.succeeded[:, None] & ~self.rests_on_few_rows, errors, np.nan)

    @cached_property
    def _errors_by_formula(self) -> Floats:
        recipe, function = self.recipe, influence.standard_errors
        if recipe.is_by_its_edges:
            return self.over_rows(
                function, lambda errors, _: errors, (2, self.params.shape[1]), self.estimator.errors
            )
        return self._evaluate(
            function, recipe.evaluated, (recipe.method, self.estimator.errors), recipe.needs_counts
        )

    @cached_property
    def rests_on_few_rows(self) -> Flags:
        """For each parameter, whether it is the coefficient of a level that next to no row has."""
        found = np.zeros(self.params.shape, bool)
        for k, rows in enumerate(() if self.data.covariates is None else self.data.covariates):
            is_used = np.arange(len(rows)) < self.data.counts[k]
            is_rare: Any = rows_apart(rows.T, is_used).any(1)
            found[k] = self.recipe.regression.for_coefficients(
                partial(np.logical_or, is_rare), found[k]
            )
        return found

    @cached_property
    def covariance_root(self) -> Floats:
        """Its product with its own transpose is the covariance, which may keep fewer digits."""
        size = self.params.shape[1]

        if self.has_stderr_formula:
            return self.over_influences(
                lambda *one: square_root_from(self._spread(*one)), (size, size)
            )
        draws = np.ma.masked_invalid(self.refits(_STDERR_REPLICATES, seed=0)[..., :size])
        spreads = draws.anom(1) / np.ma.sqrt(draws.count(1, keepdims=True) - 1)
        return np.array(
            [
                square_root_from(one.T) if one.any() else np.full((size, size), np.nan)
                for one in spreads.filled(0)
            ]
        )

    def critical_values(self, level: float) -> Floats:
        """How many standard errors an interval reaches to each side, for each data set."""
        from scipy import special

        if not self.data.serial:
            is_sandwich = self.recipe.method.is_likelihood and self.estimator.errors == "robust"
            inverses = np.zeros(len(self.data))
            if is_sandwich and self.has_stderr_formula and self.free_parameters:
                each = np.nan_to_num(self._errors_by_formula[:, 1]).clip(0)
                count, design = self.free_parameters, self.data.design
                if design is not None and design.has_intercept and self.data.coefficients > 1:
                    # An intercept's would change with the offsets of the covariates.
                    places = self.recipe.regression.places
                    intercepts = [places[axis].start for axis in self.recipe.family.varying]
                    each, count = np.delete(each, intercepts, 1), count - len(intercepts)
                inverses = each.sum(1) / count
            return special.stdtrit(1 / np.maximum(inverses, 1e-12), (1 + level) / 2)
        freedom = np.array([series.degrees_of_freedom(max(n, 5)) for n in self.data.counts])
        return special.stdtrit(freedom, (1 + level) / 2) * np.sqrt(1 - 2 / freedom)

    def intervals(self, level: float, replicates: int, seed: int) -> Floats:
        """Of shape (data sets, p + 3, 2): for each parameter, tau and both tails."""
        family = self.recipe.family
        allowed = (
            family.parameters.values()
            if self.estimator.bounds is None
            else self.recipe.search.ranges
        )
        ranges = [one.search_ends for one in allowed]
        if self.has_stderr_formula and self.recipe.is_by_its_edges and family.dim > 2:
            # A vine's measures come from a large sample, which a bootstrap cannot repeat.
            margin = self.critical_values(level)[:, None] * self.stderr
            is_inverse = [family.hints.scale_of(name) == "inverse" for name in family.parameters]
            sides = np.where(
                is_inverse,
                ends_by_inverse(self.params, margin),
                [self.params - margin, self.params + margin],
            )
            sides = np.clip(sides, *np.array([(x.low, x.high) for x in allowed]).T)
            ends = np.moveaxis(np.asarray(pad(sides, 0, 3, np.nan)), 0, -1)
        elif self.has_stderr_formula and self.free_parameters <= 1 and not family.hints.has_spikes:
            margin = self.critical_values(level)[:, None] * self.stderr
            sides = np.array([-margin, margin])
            thetas = self.params + sides
            if self.recipe.method.is_by_cells:
                # Coarse data give wide intervals, over which the error grows with theta.
                skewed = np.sinh(np.arcsinh(self.params) + sides / np.hypot(1, self.params))
                thetas = np.where(self.needs_intervals[:, None] & (margin > 0), skewed, thetas)
            thetas = np.clip(thetas, *np.reshape(ranges, (-1, 2)).T)
            at_ends = [np.hstack([t, measure_all(self.recipe, t, self.run)]) for t in thetas]
            ends = np.sort(np.stack(at_ends, -1))
        else:
            estimates = np.hstack([self.params, self.measures])
            ends = percentile_intervals(estimates, self.refits(replicates, seed), level)
            limits = np.array([*ranges, (-1, 1), (0, 1), (0, 1)])
            ends = np.clip(ends, limits[:, :1], limits[:, 1:])
        ends[~self.succeeded] = np.nan
        return ends

    def over_influences(
        self, reduce: Callable[[Floats, Data], Any], shape: tuple[int, ...]
    ) -> Floats:
        return self.over_rows(influence.influences, reduce, shape, self.estimator.errors)

    def over_rows(
        self,
        function: Callable[..., Numbers],
        reduce: Callable[[Floats, Data], Any],
        shape: tuple[int, ...],
        *options: str,
    ) -> Floats:
        """For each data set: a function of `influence.py`, reduced to this shape."""
        recipe = self.recipe
        if recipe.is_by_its_edges:
            results = np.full((len(self.data), *shape), np.nan)
            for k in np.flatnonzero(self.succeeded).tolist():
                one, formulas = self.data.member(k), tiled(recipe.family, self.run)
                ranks = in_numpy(one, recipe.rotation)
                with float64_scope():
                    terms = function(formulas, recipe.method, *options, ranks, self.params[k, None])
                    results[k] = reduce(np.asarray(terms[0]), one)
            return results

        def work(block: Block, members: Indices) -> Floats:
            settings = (recipe.method, *options), recipe.needs_counts
            found = np.asarray(block.evaluate(function, recipe, self.params[members], *settings))
            results = np.full((len(members), *shape), np.nan)
            for lane in np.flatnonzero(~np.isnan(self.objective[members])):
                one = self.data.member(members[lane])
                results[lane] = reduce(found[lane, ..., : len(one.rows)], one)
            return results

        route = self.run.route_for(self.data, family=recipe.evaluated)
        return over_data(self.data, work, self.run, route)

    def _evaluate(
        self,
        function: Callable[..., Numbers],
        family: Family,
        settings: tuple[Any, ...] = (),
        counts: bool = False,
    ) -> Floats:
        def work(block: Block, members: Indices) -> Numbers:
            return block.evaluate(function, self.recipe, self.params[members], settings, counts)

        route = self.run.route_for(self.data, family=family)
        values = over_data(self.data, work, self.run, route)
        return np.where(np.isnan(self.objective), np.nan, values.T).T

    def _spread(self, terms: Floats, data: Data) -> Floats:
        """From the rows' influences, a matrix whose product with itself is the covariance."""
        if not data.serial:
            return terms
        if data.covariates is None:
            return series.long_run_terms(terms)
        shifted, each = Shifted.of(data.covariates[0].T), self.recipe.regression.for_coefficients
        spread = series.long_run_terms(np.asarray(each(partial(shifted.original, sign=-1), terms)))
        basis, factor = np.linalg.qr(shifted.columns.T)
        shares = series.share_left_by_regression(np.linalg.solve(factor, basis.T), basis.T)
        return np.asarray(
            each(lambda part: shifted.original(part / np.sqrt(shares)[:, None]), spread)
        )

    def refits(self, count: int, seed: int) -> Floats:
        """The parameters and measures of each bootstrap replicate; NaN where its fit failed."""
        recipe = self.recipe

        def refit(block: Block, members: Indices) -> Numbers:
            if self.data.coefficients:
                params, _, status = block.solve()
                return block.where_fitted(status, params)
            params, _, status = block.solve(start_of(self.estimator))
            measures = (
                block.measures(recipe, params)
                if recipe.family.has_quick_measures
                else params[:, [0] * 3] * np.nan
            )
            return block.where_fitted(status, params, measures)

        replicates = Replicates(refit, count, recipe)
        size = self.params.shape[1] + (0 if self.data.coefficients else 3)
        draws = bootstrap(self.data, replicates, size, replace(self.run, seed=seed))
        attempted = draws[self.succeeded, :, 0]
        if failed := np.isnan(attempted).sum():
            warn(
                f"{failed:,} of {attempted.size:,} bootstrap refits failed; "
                "the spread is that of the rest."
            )
        return draws


def _check_pairs(data: Data, method: str) -> None:
    is_by_pairs = METHODS[method].is_by_pairs
    if data.has_gaps and not is_by_pairs:
        raise InputError(f"{method} cannot use rows that have gaps. Use method='pairwise'.")
    rows = math.comb(data.dim, 2) * data.values.shape[1]
    if is_by_pairs and rows > MAX_ROWS_OF_PAIRS:
        raise InputError(
            f"The pairs of columns have {rows:,} rows together, and the limit for pairwise is "
            f"{MAX_ROWS_OF_PAIRS:,}. Choose fewer columns or rows, or name another method."
        )


def _kendall_distance(formulas: Formulas, ranks: Ranks, params: Numbers) -> Numbers:
    """The integral of (K_n - K)^2 dK_n, by which Karakas and Dogan choose a family."""
    return KendallDistance.to_steps(ranks, "n-1", "empirical").loss(formulas)(params)


def _mean_log_density(formulas: Formulas, ranks: Ranks, params: Numbers) -> Numbers:
    return -Likelihood.of(ranks).loss(formulas)(params)


def ends_by_inverse(value: Any, margin: Any) -> tuple[Any, Any]:
    """An interval for df. The estimate of 1/df is nearly normal, even where df has no limit."""
    with np.errstate(all="ignore"):
        most, fewest = 1 / value + margin / value**2, 1 / value - margin / value**2
        return 1 / most, np.where(fewest <= 0, np.inf, 1 / fewest)
