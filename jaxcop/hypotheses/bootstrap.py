"""Test the fit of every data set of a batch, by the parametric bootstrap."""

from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcop.copulas.family import Family
from jaxcop.copulas.parametric import Kind
from jaxcop.data.sets import Data
from jaxcop.empirical.ranks import Ranks
from jaxcop.engine.blocks import Block
from jaxcop.engine.passes import exact_route, over_data, ranks_of, sample_taus
from jaxcop.engine.run import Run
from jaxcop.errors import InputError, check_choice, check_level
from jaxcop.estimation.estimator import (
    Estimator,
    FamilyLike,
    as_estimator,
    by_intervals,
    family_of,
    recipe_of,
    start_of,
)
from jaxcop.estimation.recipe import Recipe
from jaxcop.fitting.fitted import Fitted
from jaxcop.hypotheses import tied_tests
from jaxcop.hypotheses.statistics import BY_ROSENBLATT, GRIDS, STATISTICS, distance, p_values
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.numerics.precision import float64_scope
from jaxcop.resampling.censoring import Censoring
from jaxcop.resampling.parametric import (
    Worlds,
    tie_patterns,
)
from jaxcop.resampling.rows import Replicates, check_replicates, streams_of
from jaxcop.runtime.lanes import Indices


@dataclass(frozen=True, init=False)
class GofTest:
    """The settings of a test, with the arguments of `gof`. In a study it gives a rejection rate."""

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


def retargeted(test: GofTest, estimator: Estimator) -> GofTest:
    """The same test of another estimator."""
    statistic = None if vars(test)["_is_default"] else test.statistic
    settings: dict[str, Any] = {
        "grid": test.grid,
        "replicates": test.replicates,
        "level": test.level,
    }
    return GofTest(estimator, statistic=statistic, **settings)


def _statistic(estimator: Estimator, named: str | None) -> str:
    family = family_of(estimator)
    if named is None:
        return STATISTICS[0] if family.has_kendall_function else BY_ROSENBLATT
    check_choice("statistic", named, (*STATISTICS, BY_ROSENBLATT))
    if family.has_kendall_function or named == BY_ROSENBLATT:
        return named
    if named == "copula-cvm" and family.kind is not Kind.ELLIPTICAL:
        return named
    raise InputError(
        f"{named} cannot test {estimator.model_name} in {family.dim} dimensions, where it has no "
        f"closed form. Use {BY_ROSENBLATT}, which is the default there."
    )


class Tested(NamedTuple):
    """Each field has a row for every data set."""

    estimates: Fitted
    statistics: Floats
    pvalues: Floats
    failures: NDArray[np.int64]  # replicates whose refit failed


def statistic_of(block: Block, test: GofTest, recipe: Recipe, params: Numbers) -> Numbers:
    if test.statistic == BY_ROSENBLATT and recipe.family.dim == 2:
        raise InputError(f"{BY_ROSENBLATT} is for more than two columns. Leave statistic out.")
    needs_counts = test.statistic != BY_ROSENBLATT
    return block.evaluate(distance, recipe, params, (test.statistic, test.grid), needs_counts)


def replicates_of(test: GofTest, held: Floats | None = None) -> Replicates:
    """Refit and measure each replicate. They are drawn unrotated, like the reflected data.

    held: each data set's parameters, if only the first is to be refitted, by tau.
    """
    recipe = recipe_of(test.estimator).unrotated

    def refit_and_measure(block: Block, members: Indices) -> Numbers:
        if held is not None:
            matched = _matching_tau(recipe, held[members], np.asarray(block.sample_tau()))
            return statistic_of(block, test, recipe, matched)
        params, _, status = block.solve(start_of(test.estimator))
        return block.where_fitted(status, statistic_of(block, test, recipe, params))[:, 0]

    refitted = recipe if held is None else None
    at_each_row = test.statistic in ("copula-cvm", BY_ROSENBLATT)
    return Replicates(refit_and_measure, test.replicates, refitted, at_each_row)


def _matching_tau(recipe: Recipe, params: Floats, tau: Floats) -> Floats:
    theta = np.asarray(
        recipe.family.hints.theta_for_tau(-tau if recipe.rotation in (90, 270) else tau)
    )
    return np.column_stack([np.where(abs(theta) < 1, theta, np.nan), params[:, 1:]])


def run_test(fitted: Fitted, test: GofTest, ties: bool = True, by_tau: bool = False) -> Tested:
    """Test the fits. With `ties`, each replicate gets the data's own ties and censoring.

    by_tau: estimate a correlation from tau, and hold the degrees of freedom at the fit's.
    """
    data, run, params = fitted.data, fitted.run, fitted.params
    if by_tau:
        params = _matching_tau(fitted.recipe, params, sample_taus(data, run))
    check_replicates(test.replicates, 0, len(data))
    if data.uniform and data.censored is not None and test.replicates:
        raise InputError("A test of censored data ranks them. Leave margins='uniform' out.")
    statistics, pvalues = np.full((2, len(data)), np.nan)
    failures = np.zeros(len(data), np.int64)
    is_coarse = fitted.needs_intervals & (ties and data.dim == 2)
    testable = fitted.succeeded & ~(is_coarse & is_saturated(fitted))
    for members, group in data.sorted_groups():
        observe = partial(_observe, test, params[members])
        ranks, observed = over_data(
            group, observe, run, exact_route(group, run, family=fitted.recipe.family)
        )
        statistics[members] = np.where(fitted.succeeded[members], observed, np.nan)
        if not test.replicates:
            continue
        if (chosen := np.flatnonzero((testable & ~is_coarse)[members])).size:
            plain, at = jax.tree.map(itemgetter(chosen), ranks), members[chosen]
            streams, patterns = (
                streams_of(plain, run.seed, "null"),
                tie_patterns(plain) if ties else None,
            )
            worlds = Worlds(
                fitted.recipe.family,
                params[at],
                plain.rows,
                streams,
                patterns,
                uniform=data.uniform,
            )
            null = worlds.simulate(replicates_of(test, params[at] if by_tau else None), run)
            pvalues[at], failures[at] = p_values(observed[chosen], null), np.isnan(null).sum(1)
        if (chosen := np.flatnonzero((testable & is_coarse)[members])).size:
            sizes, at = _deviations_under_ties(group.subset(chosen), test, run), members[chosen]
            pvalues[at] = p_values(sizes[:, 0], sizes[:, 1:])
            failures[at] = np.isnan(sizes[:, 1:]).sum(1)
    return Tested(fitted, statistics, pvalues, failures)


def is_saturated(fitted: Fitted) -> NDArray[np.bool_]:
    """One parameter fits a 2 x 2 table exactly, and leaves nothing to test."""
    return np.asarray(fitted.ties.two_by_two) & (fitted.free_parameters > 0)


def _observe(
    test: GofTest, params: Floats, block: Block, members: Indices
) -> tuple[Ranks, Numbers]:
    recipe = recipe_of(test.estimator)
    return block.ranks(recipe.rotation), statistic_of(block, test, recipe, params[members])


def _deviations_under_ties(group: Data, test: GofTest, run: Run) -> Floats:
    """For each data set, its own deviation and then those of replicates from its interval fit."""
    if not Family(test.estimator.family).has_likelihood:
        raise InputError(
            f"Under heavy ties or censoring a test needs the likelihood, and "
            f"{test.estimator.model_name} has none. With ties=False it is tested as if there were "
            "no ties, which rejects too often."
        )
    truth = Fitted.of(group, by_intervals(test.estimator), run)
    recipe, params = truth.recipe, np.where(truth.succeeded[:, None], truth.params, np.nan)
    with float64_scope():
        nearby = tied_tests.neighbours(recipe, params)

    def describe(recipe: Recipe, block: Block, members: Indices) -> Numbers:
        ranks = block.ranks(recipe.rotation, counts=test.statistic != "copula-cvm")
        curves = block.lanes.map(tied_tests.curve, ranks, static=(test.statistic,))
        static = (block.formulas(recipe.family),)
        scores = block.lanes.map(
            tied_tests.score,
            block.objective(recipe),
            nearby[members],
            static=static,
            workload="small matrices",
        )
        return block.where_sound(ranks.usable, curves, scores)

    observed = over_data(group, partial(describe, recipe), run, exact_route(group, run))
    ranks = ranks_of(group, run, recipe.rotation)
    streams = streams_of(ranks, run.seed, "null")
    censoring = None if ranks.censored is None else Censoring.of(ranks)
    worlds = Worlds(recipe.family, params, ranks.rows, streams, tie_patterns(ranks), censoring)
    # NumPy calls the formulas once for each replicate, which suits a single data set only.
    replicates = Replicates(
        partial(describe, recipe.unrotated), test.replicates, at_each_row=len(group) > 1
    )
    rows = np.concatenate([observed[:, None], worlds.simulate(replicates, run)], axis=1)
    split = rows.shape[-1] - nearby.shape[2]
    return np.array(
        [tied_tests.deviations(test.statistic, one[:, :split], one[:, split:]) for one in rows]
    )
