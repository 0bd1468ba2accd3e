"""Test the fit of every data set of a batch, by the parametric bootstrap."""

from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcop.batch.blocks import Block, formulas, over_data, ranks_of
from jaxcop.batch.bootstrap.censoring import Censoring
from jaxcop.batch.bootstrap.parametric import (
    Worlds,
    tie_patterns,
)
from jaxcop.batch.bootstrap.resampling import Replicates, check_replicates, streams_of
from jaxcop.batch.data import Data
from jaxcop.batch.fits import Estimates
from jaxcop.batch.run import Run, numpy_suits_refits
from jaxcop.copulas.archimedean import Archimedean
from jaxcop.copulas.family import Family
from jaxcop.empirical.ranks import Ranks
from jaxcop.errors import InputError, check_choice, check_level
from jaxcop.estimation.estimator import Estimator, as_estimator, by_intervals, recipe_of
from jaxcop.estimation.recipe import Recipe
from jaxcop.inference import tied_tests
from jaxcop.inference.statistics import GRIDS, STATISTICS, distance, p_values
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.numerics.precision import float64_scope
from jaxcop.runtime.lanes import Indices


@dataclass(frozen=True, init=False)
class GofTest:
    """The settings of a test, with the arguments of `gof`. In a study it gives a rejection rate."""

    estimator: Estimator
    statistic: str
    grid: str
    replicates: int
    level: float

    def __init__(
        self,
        family: str | type[Archimedean] | Estimator,
        method: str | None = None,
        *,
        statistic: str = "kendall-cvm",
        grid: str = "n",
        replicates: int = 200,
        level: float = 0.05,
        **options: Any,
    ) -> None:
        check_choice("statistic", statistic, STATISTICS)
        check_choice("grid", grid, GRIDS)
        check_replicates(replicates, 0)
        check_level(level)
        estimator = as_estimator(family, method, options)
        self.__dict__.update(
            estimator=estimator, statistic=statistic, grid=grid, replicates=replicates, level=level
        )


class Tested(NamedTuple):
    """Each field has a row for every data set."""

    estimates: Estimates
    statistics: Floats
    pvalues: Floats
    failures: NDArray[np.int64]  # replicates whose refit failed


def statistic_of(block: Block, test: GofTest, recipe: Recipe, params: Numbers) -> Numbers:
    return block.evaluate(distance, recipe, params, (test.statistic, test.grid), counts=True)


def replicates_of(test: GofTest) -> Replicates:
    """Refit and measure each replicate. They are drawn unrotated, like the reflected data."""
    recipe = recipe_of(test.estimator).unrotated

    def refit_and_measure(block: Block, _: Indices) -> Floats:
        params, _, status = block.solve(recipe)
        return block.where_fitted(status, statistic_of(block, test, recipe, params))[:, 0]

    numpy_suits = numpy_suits_refits(recipe) and test.statistic != "copula-cvm"
    return Replicates(refit_and_measure, test.replicates, numpy_suits)


def run_test(fitted: Estimates, test: GofTest, ties: bool = True) -> Tested:
    """Test the fits. With `ties`, each replicate gets the data's own ties and censoring."""
    data, run = fitted.data, fitted.run
    check_replicates(test.replicates, 0, len(data))
    if data.uniform and data.censored is not None and test.replicates:
        raise InputError("A test of censored data ranks them. Leave margins='uniform' out.")
    statistics, pvalues = np.full((2, len(data)), np.nan)
    failures = np.zeros(len(data), np.int64)
    is_coarse = fitted.needs_intervals & ties
    testable = fitted.succeeded & ~(is_coarse & is_saturated(fitted))
    for members, group in data.groups():
        observe = partial(_observe, test, fitted.params[members])
        ranks, observed = over_data(group, observe, run, padded=False)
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
                fitted.params[at],
                plain.rows,
                streams,
                patterns,
                uniform=data.uniform,
            )
            null = worlds.simulate(replicates_of(test), run)
            pvalues[at], failures[at] = p_values(observed[chosen], null), np.isnan(null).sum(1)
        if (chosen := np.flatnonzero((testable & is_coarse)[members])).size:
            sizes, at = _deviations_under_ties(group.subset(chosen), test, run), members[chosen]
            pvalues[at] = p_values(sizes[:, 0], sizes[:, 1:])
            failures[at] = np.isnan(sizes[:, 1:]).sum(1)
    return Tested(fitted, statistics, pvalues, failures)


def is_saturated(fitted: Estimates) -> NDArray[np.bool_]:
    """One parameter fits a 2 x 2 table exactly, and leaves nothing to test."""
    return fitted.ties.two_by_two & (fitted.free_parameters > 0)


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
    truth = Estimates.of(group, by_intervals(test.estimator), run)
    recipe, params = truth.recipe, np.where(truth.succeeded[:, None], truth.params, np.nan)
    with float64_scope():
        nearby = tied_tests.neighbours(recipe, params)

    def describe(recipe: Recipe, block: Block, members: Indices) -> Floats:
        ranks = block.ranks(recipe.rotation, counts=test.statistic != "copula-cvm")
        curves = block.lanes.map(tied_tests.curve, ranks, static=(test.statistic,))
        static = (formulas(block.lanes, recipe.family),)
        scores = block.lanes.map(
            tied_tests.score,
            block.objective(recipe),
            nearby[members],
            static=static,
            workload="small matrices",
        )
        return block.where_sound(ranks.usable, curves, scores)

    observed = over_data(group, partial(describe, recipe), run, padded=False)
    ranks = ranks_of(group, run, recipe.rotation)
    streams = streams_of(ranks, run.seed, "null")
    censoring = None if ranks.censored is None else Censoring.of(ranks)
    worlds = Worlds(recipe.family, params, ranks.rows, streams, tie_patterns(ranks), censoring)
    # NumPy calls the formulas once for each replicate, which suits a single data set only.
    replicates = Replicates(partial(describe, recipe.unrotated), test.replicates, len(group) == 1)
    rows = np.concatenate([observed[:, None], worlds.simulate(replicates, run)], axis=1)
    split = rows.shape[-1] - nearby.shape[2]
    return np.array(
        [tied_tests.deviations(test.statistic, one[:, :split], one[:, split:]) for one in rows]
    )
