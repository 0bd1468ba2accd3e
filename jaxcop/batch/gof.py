"""Test the fit of every data set of a batch, by the parametric bootstrap."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcop.batch.blocks import Block, over_data
from jaxcop.batch.bootstrap.parametric import (
    Worlds,
    has_heavy_ties,
    plausible_parameters,
    tie_patterns,
)
from jaxcop.batch.bootstrap.resampling import Replicates, check_replicates, streams_of
from jaxcop.batch.data import Data
from jaxcop.batch.fits import Estimates
from jaxcop.batch.run import Run, numpy_suits_refits
from jaxcop.copulas.archimedean import Archimedean
from jaxcop.empirical.ranks import Ranks
from jaxcop.errors import check_choice, check_level, warn
from jaxcop.estimation.estimator import Estimator, as_estimator, recipe_of
from jaxcop.estimation.recipe import Recipe
from jaxcop.estimation.status import Status
from jaxcop.inference.statistics import GRIDS, STATISTICS, distance, p_values
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.runtime.lanes import Indices

_KENDALL_FITS = "cvm", "cvm-bernstein"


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

    def refit_and_measure(block: Block) -> Floats:
        params, _, status = block.solve(recipe)
        values = statistic_of(block, test, recipe, params)
        return np.where(np.asarray(status) <= Status.AT_BOUND, values, np.nan)

    numpy_suits = numpy_suits_refits(recipe) and test.statistic != "copula-cvm"
    return Replicates(refit_and_measure, test.replicates, numpy_suits)


def run_test(data: Data, test: GofTest, run: Run, ties: bool = True) -> Tested:
    """With `ties`, each replicate gets the data's own pattern of ties."""
    check_replicates(test.replicates, 0, len(data))
    fitted = Estimates.of(data, test.estimator, run)
    statistics, pvalues = np.full((2, len(data)), np.nan)
    failures = np.zeros(len(data), np.int64)
    for members, group in data.groups():
        observe = partial(_observe, test, fitted.params[members])
        ranks, observed = over_data(group, observe, run, padded=False)
        sound = fitted.succeeded[members]
        members = members[sound]
        statistics[members] = observed[sound]
        if test.replicates and sound.any():
            ranks = jax.tree.map(lambda field, sound=sound: field[sound], ranks)
            streams = streams_of(ranks, run.seed, "null")
            patterns = tie_patterns(ranks) if ties else None
            worlds = Worlds(
                fitted.recipe.family, fitted.params[members], ranks.rows, streams, patterns
            )
            pvalues[members], failures[members] = _bootstrap(
                test, worlds, ranks, observed[sound], run
            )
    return Tested(fitted, statistics, pvalues, failures)


def _observe(
    test: GofTest, params: Floats, block: Block, members: Indices
) -> tuple[Ranks, Numbers]:
    recipe = recipe_of(test.estimator)
    return block.ranks(recipe.rotation), statistic_of(block, test, recipe, params[members])


def _bootstrap(
    test: GofTest, worlds: Worlds, ranks: Ranks, observed: Floats, run: Run
) -> tuple[Floats, NDArray[np.int64]]:
    """Each data set's p-value and failed replicates; under heavy ties, the larger of two."""
    recipe, patterns = recipe_of(test.estimator).unrotated, worlds.patterns
    pvalues, failures = np.zeros(len(observed)), np.zeros(len(observed), np.int64)

    def simulate(chosen: NDArray[np.bool_], truths: Floats) -> None:
        null = replace(worlds[chosen], params=truths).simulate(replicates_of(test), run)
        pvalues[chosen] = np.maximum(pvalues[chosen], p_values(observed[chosen], null))
        failures[chosen] = np.maximum(failures[chosen], np.isnan(null).sum(axis=1))

    heavy = np.zeros(len(observed), bool) if patterns is None else has_heavy_ties(patterns)
    if heavy.any() and test.statistic == "copula-cvm" and recipe.method in _KENDALL_FITS:
        warn(
            f"Heavy ties bias {recipe.method}, and the copula-cvm test then rejects too often. "
            "Use a Kendall statistic, or fit by mpl."
        )
    heavy &= bool(recipe.family.parameters)
    if heavy.any():
        pilot = replace(worlds, streams=streams_of(ranks, run.seed, "pilot"))[heavy]
        for truths in plausible_parameters(recipe, pilot, run):
            simulate(heavy, truths)
    if not heavy.all():
        simulate(~heavy, worlds.params[~heavy])
    return pvalues, failures
