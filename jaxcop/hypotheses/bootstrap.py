"""Test the fit of every data set of a batch, by the parametric bootstrap."""

from dataclasses import dataclass, field, replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcop.data.sets import Data
from jaxcop.empirical.ranks import Ranks
from jaxcop.engine.blocks import Block
from jaxcop.engine.passes import exact_route, over_data, sample_taus
from jaxcop.errors import InputError, check_choice, check_level
from jaxcop.estimation.estimator import (
    Estimator,
    FamilyLike,
    as_estimator,
    awaits_columns,
    by_cells,
    family_of,
    recipe_of,
    start_of,
    with_options,
)
from jaxcop.estimation.methods import METHODS
from jaxcop.estimation.recipe import Recipe
from jaxcop.estimation.routes import Source
from jaxcop.fitting.fitted import Fitted
from jaxcop.hypotheses import curves
from jaxcop.hypotheses.statistics import BY_ROSENBLATT, GRIDS, STATISTICS, distance, p_values
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.resampling.parametric import (
    Worlds,
)
from jaxcop.resampling.rows import Replicates, check_replicates
from jaxcop.runtime.lanes import Indices

# With more parameters, the replicates are too few for a regression on all their scores at once.
_MOST_SCORES_TOGETHER = 24
# Even a chi-square of one degree exceeds so many times the largest of 32 only 1 time in 50,000.
_OUT_OF_REACH = 6


@dataclass(frozen=True, init=False)
class GofTest:
    """The settings of a test of fit. In a study it gives a rejection rate.

    family: This is a name such as "gumbel-180", a class or an `Estimator`. A copula stands for all
        those of its shape and rotation.
    method: This names the method of estimation, as for `fit`.
    statistic: This is "kendall-cvm", "kendall-ks" or "copula-cvm"; or "rosenblatt-cvm", for more
        than two columns or with covariates. The default is the first, unless K is unknown or cannot
        tell the family from others.
    grid: The Kendall statistics have "n" or "n+1" cells.
    replicates: This is the number of bootstrap replicates.
    level: The test rejects if its p-value is below this.
    options: Any further keywords are those of `Estimator`.
    """

    estimator: Estimator
    statistic: str
    grid: str
    replicates: int
    level: float
    _is_default: bool = field(repr=False, compare=False)

    def __init__(
        self,
        family: FamilyLike | Estimator,
        method: str | None = None,
        *,
        statistic: str | None = None,
        grid: str = "n",
        replicates: int = 200,
        level: float = 0.05,
        **options: Any,
    ) -> None:
        check_choice("grid", grid, GRIDS)
        check_replicates(replicates, 0)
        check_level(level)
        estimator = as_estimator(family, method, options)
        self.__dict__.update(estimator=estimator, grid=grid, replicates=replicates, level=level)
        self.__dict__.update(statistic=_statistic(estimator, statistic), _is_default=not statistic)

    def _of(self, estimator: Estimator) -> "GofTest":
        statistic = None if self._is_default else self.statistic
        return GofTest(
            estimator,
            statistic=statistic,
            grid=self.grid,
            replicates=self.replicates,
            level=self.level,
        )


def retargeted(test: GofTest, estimator: Estimator) -> GofTest:
    """The same test of another estimator."""
    return test._of(estimator)


def _statistic(estimator: Estimator, named: str | None) -> str:
    if awaits_columns(estimator):
        check_choice("statistic", named := named or "copula-cvm", (*STATISTICS, BY_ROSENBLATT))
        return named
    traits = family_of(estimator).traits
    if METHODS[estimator.method].is_by_pairs and estimator.dim > 2 and named != BY_ROSENBLATT:
        check_choice("statistic for pairs", named := named or STATISTICS[0], STATISTICS)
        return named
    # A cdf that comes from a fixed sample is rough, but alike for the data and their replicates.
    possible = [
        *STATISTICS[:2] * traits.has_kendall_function,
        *[BY_ROSENBLATT] * traits.has_conditionals,
    ]
    possible += ["copula-cvm"] * (traits.has_cdf or not traits.has_conditionals)
    if named is None:
        return traits.usual_statistic if traits.usual_statistic in possible else possible[0]
    check_choice("statistic", named, (*STATISTICS, BY_ROSENBLATT))
    if named in possible:
        return named
    raise InputError(
        f"{named} cannot test {estimator.model_name} in {estimator.dim} dimensions, where it has "
        f"no closed form. Use {possible[0]}, which is the default there."
    )


class Tested(NamedTuple):
    """Each field has a row for every data set."""

    estimates: Fitted
    statistics: Floats
    pvalues: Floats
    failures: NDArray[np.int64]  # replicates whose refit failed


def statistic_of(block: Block, test: GofTest, recipe: Recipe, params: Numbers) -> Numbers:
    if test.statistic == BY_ROSENBLATT and recipe.family.dim == 2 and not recipe.family.varying:
        raise InputError(f"{BY_ROSENBLATT} is for more than two columns. Leave statistic out.")
    needs_counts = test.statistic != BY_ROSENBLATT
    may_round = block.route.work.source in (Source.REPLICATES, Source.STUDY)
    return block.evaluate(
        distance, recipe, params, (test.statistic, test.grid), needs_counts, may_round
    )


def replicates_of(test: GofTest, held: Floats | None = None, coefficients: int = 0) -> Replicates:
    """Refit and measure each replicate. They are drawn unrotated, like the reflected data.

    held: each data set's parameters, if only the first is to be refitted, by tau.
    """
    recipe = recipe_of(test.estimator, coefficients).unrotated

    def refit_and_measure(block: Block, members: Indices) -> Numbers:
        if held is not None:
            matched = _matching_tau(recipe, held[members], np.asarray(block.sample_tau()))
            return statistic_of(block, test, recipe, matched)
        params, _, status = block.solve(None if coefficients else start_of(test.estimator))
        return block.where_fitted(status, statistic_of(block, test, recipe, params))[:, 0]

    refitted = recipe if held is None else None
    at_each_row = test.statistic in ("copula-cvm", BY_ROSENBLATT)
    return Replicates(refit_and_measure, test.replicates, refitted, at_each_row)


def _matching_tau(recipe: Recipe, params: Floats, tau: Floats) -> Floats:
    theta = np.asarray(
        recipe.family.hints.theta_for_tau(-tau if recipe.rotation in (90, 270) else tau)
    )
    return np.column_stack([np.where(abs(theta) < 1, theta, np.nan), params[:, 1:]])


def run_test(
    fitted: Fitted, test: GofTest, ties: bool = True, by_tau: bool = False, may_stop: bool = False
) -> Tested:
    """Test the fits. With `ties`, each replicate gets the data's own ties and censoring.

    by_tau: estimate a correlation from tau, and hold the degrees of freedom at the fit's.
    may_stop: whether a bootstrap may end early, if the data lie far beyond its replicates.
    """
    data, run, params = fitted.data, fitted.run, fitted.params
    if by_tau:
        params = _matching_tau(fitted.recipe, params, sample_taus(data, run))
    check_replicates(test.replicates, 0, len(data))
    if data.uniform and data.censored is not None and test.replicates:
        raise InputError("A test of censored data ranks them. Leave margins='uniform' out.")
    _check_testable(fitted, test)
    statistics, pvalues = np.full((2, len(data)), np.nan)
    failures = np.zeros(len(data), np.int64)
    is_coarse = fitted.needs_intervals & ties
    testable = fitted.succeeded & ~(is_coarse & is_saturated(fitted))
    # The pairwise likelihood gives no fit to whole rows, and rows with gaps have no joint ranks.
    # There the statistic is the size of the pairs' corrected curves, as `curves.py` makes them.
    is_pairs_only = (fitted.is_composite or data.has_gaps) and not data.coefficients
    traits = fitted.recipe.family.traits
    # A flexible model would take too long to refit.
    by_curves = is_coarse | data.serial | is_pairs_only | (traits.is_costly and traits.has_density)
    # Those curves suppose one copula for all rows.
    by_curves &= not data.coefficients
    for members, group in data.sorted_groups():
        if not is_pairs_only:
            route = exact_route(group, run, family=fitted.recipe.family)
            ranks, observed = over_data(
                group, partial(_observe, test, fitted.recipe, params[members]), run, route
            )
            statistics[members] = np.where(fitted.succeeded[members], observed, np.nan)
        if not test.replicates:
            continue
        if (chosen := np.flatnonzero((testable & ~by_curves)[members])).size:
            plain, at = jax.tree.map(itemgetter(chosen), ranks), members[chosen]
            worlds = Worlds.like(group.subset(chosen), plain, fitted.recipe, params[at], run.seed)
            worlds = worlds if ties else replace(worlds, patterns=None)
            replicates = replicates_of(test, params[at] if by_tau else None, data.coefficients)
            limit = observed[0] / _OUT_OF_REACH if may_stop and len(data) == 1 else np.inf
            null = worlds.simulate(replicates, run, limit)
            pvalues[at], failures[at] = p_values(observed[chosen], null), np.isnan(null).sum(1)
        if (chosen := np.flatnonzero((testable & by_curves)[members])).size:
            at = members[chosen]
            sizes = _deviations(fitted, at, group.subset(chosen), test)
            if is_pairs_only:
                statistics[at] = len(group.values[0]) * sizes[:, 0]
            pvalues[at] = p_values(sizes[:, 0], sizes[:, 1:])
            failures[at] = np.isnan(sizes[:, 1:]).sum(1)
    return Tested(fitted, statistics, pvalues, failures)


def _check_testable(fitted: Fitted, test: GofTest) -> None:
    data = fitted.data
    if data.weights is not None:
        raise InputError(
            "Weights do not say how the rows were drawn, so no replicate can copy them. "
            "Leave the test out."
        )
    if data.coefficients and (test.statistic != BY_ROSENBLATT or data.serial or data.has_gaps):
        raise InputError(
            "With covariates each row has a copula of its own, so the only test is "
            f"{BY_ROSENBLATT}. "
            "It needs rows that are complete, and independent of each other."
        )


def is_saturated(fitted: Fitted) -> NDArray[np.bool_]:
    """One parameter fits a 2 x 2 table exactly, and leaves nothing to test."""
    return np.asarray(fitted.ties.two_by_two) & (fitted.free_parameters > 0)


def _observe(
    test: GofTest, recipe: Recipe, params: Floats, block: Block, members: Indices
) -> tuple[Ranks, Numbers]:
    return block.ranks(recipe.rotation), statistic_of(block, test, recipe, params[members])


def _deviations(fitted: Fitted, members: Indices, group: Data, test: GofTest) -> Floats:
    """The curves need a fit by a likelihood, whatever the test's own method is."""
    family, estimator = fitted.recipe.family, fitted.estimator
    if not family.traits.has_density:
        raise InputError(
            f"Under heavy ties, censoring or serial dependence a test needs the likelihood, and "
            f"{estimator.model_name} has none. With ties=False and without serial=True it is "
            "tested as if there were none of these, which rejects too often."
        )
    is_large = family.dim > 2 and fitted.free_parameters > _MOST_SCORES_TOGETHER
    if fitted.needs_intervals[members].any() or is_large or fitted.recipe.method.is_by_cells:
        estimator = by_cells(estimator)
    elif not fitted.recipe.method.is_likelihood:
        estimator = with_options(estimator, "mpl")
    if estimator == fitted.estimator:
        found = fitted.params[members], fitted.objective[members], fitted.status[members]
        truth = Fitted(estimator, group, *found, fitted.run)
    else:
        truth = Fitted.of(group, estimator, fitted.run)
    return curves.deviations(truth, test.statistic, test.replicates)
