"""Test the fit of every data set of a batch, by the parametric bootstrap."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcop.data.sets import Data
from jaxcop.empirical.ranks import Ranks
from jaxcop.engine.blocks import Block
from jaxcop.engine.passes import exact_route, over_data, sample_taus
from jaxcop.errors import InputError
from jaxcop.estimation.estimator import (
    by_cells,
    with_options,
)
from jaxcop.estimation.recipe import Recipe
from jaxcop.fitting.fitted import Fitted
from jaxcop.hypotheses import curves
from jaxcop.hypotheses.battery import Battery, matching_tau, measure_of
from jaxcop.hypotheses.null_table import NullTable, check_shareable, refuse_sharing
from jaxcop.hypotheses.settings import GofTest
from jaxcop.hypotheses.statistics import BY_ROSENBLATT, STATISTICS, compared_by, p_values
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.resampling.parametric import (
    Worlds,
    tie_patterns,
)
from jaxcop.resampling.rows import check_replicates
from jaxcop.runtime.lanes import Indices

# With more parameters, the replicates are too few for a regression on all their scores at once.
_MOST_SCORES_TOGETHER = 24
# Even a chi-square of one degree exceeds so many times the largest of 32 only 1 time in 50,000.
_OUT_OF_REACH = 6


class Tested(NamedTuple):
    """Each field has a row for every data set."""

    estimates: Fitted
    statistics: Floats
    pvalues: Floats
    failures: NDArray[np.int64]  # replicates whose refit failed


def run_test(
    fitted: Fitted, test: GofTest, ties: bool = True, by_tau: bool = False, may_stop: bool = False
) -> Tested:
    """Test the fits. With `ties`, each replicate gets the data's own ties and censoring.

    by_tau: estimate a correlation from tau, and hold the degrees of freedom at the fit's.
    may_stop: whether a bootstrap may end early, if the data lie far beyond its replicates.
    """
    return run_tests(fitted, [test], ties, by_tau, may_stop and isinstance(test.statistic, str))[0]


def run_tests(
    fitted: Fitted,
    tests: Sequence[GofTest],
    ties: bool = True,
    by_tau: bool = False,
    may_stop: bool = False,
) -> list[Tested]:
    """The same for tests that differ only in their statistics and levels, and share replicates."""
    data, run, params, count = fitted.data, fitted.run, fitted.params, tests[0].replicates
    if by_tau:
        params = matching_tau(fitted.recipe, params, sample_taus(data, run))
    is_shared = tests[0].bootstrap == "shared"
    check_replicates(count, 0, 1 if is_shared else len(data) * len(tests))
    is_coarse = fitted.needs_intervals & ties
    testable = fitted.succeeded & ~(is_coarse & is_saturated(fitted))
    # The pairwise likelihood gives no fit to whole rows, and rows with gaps have no joint ranks.
    # There the statistic is the size of the pairs' corrected curves, as `curves.py` makes them.
    is_pairs_only = (fitted.is_composite or data.has_gaps) and not data.coefficients
    traits, has_own = fitted.recipe.family.traits, any(callable(x.statistic) for x in tests)
    # Those curves suppose one copula for all rows.
    # They also need the copulas of pairs. Without those, each replicate gets the data's ties.
    by_curves = (is_coarse & traits.has_pairs | data.serial | is_pairs_only) & (
        not data.coefficients
    )
    if data.serial and not traits.has_pairs and count:
        raise InputError(
            "A test of serial rows compares the copulas of pairs, and those of "
            f"{fitted.estimator.model_name} "
            "are not known. Test the residuals of a model of each series instead."
        )
    for test in tests:
        _check_testable(fitted, test, bool(by_curves.any()))
    # A flexible model would take too long to refit.
    by_curves |= traits.is_costly and traits.has_density and not (has_own or data.coefficients)
    statistics, pvalues = np.full((2, len(data), len(tests)), np.nan)
    failures = np.zeros(pvalues.shape, np.int64)
    for members, group in data.sorted_groups():
        rows = group.values.shape[1]
        battery = Battery(tests[0].estimator, tuple(measure_of(test, rows) for test in tests))
        if not is_pairs_only:
            route = exact_route(group, run, family=fitted.recipe.family)
            work = partial(_observe, battery, fitted.recipe, params[members])
            ranks, observed = over_data(group, work, run, route)
            statistics[members] = np.where(fitted.succeeded[members, None], observed, np.nan)
        if not count:
            continue
        if is_shared:
            if ties and tie_patterns(jax.tree.map(itemgetter(ranks.usable), ranks)) is not None:
                refuse_sharing("tied (ties=False ignores that)")
            table = NullTable(battery, rows, count, run)
            pvalues[members], _, failures[members] = table.pvalues(
                params[members], statistics[members]
            )
            continue
        if (chosen := np.flatnonzero((testable & ~by_curves)[members])).size:
            plain, at = jax.tree.map(itemgetter(chosen), ranks), members[chosen]
            worlds = Worlds.like(group.subset(chosen), plain, fitted.recipe, params[at], run.seed)
            worlds = worlds if ties else replace(worlds, patterns=None)
            replicates = battery.replicates(
                count, params[at] if by_tau else None, data.coefficients
            )
            limit = observed.min() / _OUT_OF_REACH if may_stop and len(data) == 1 else np.inf
            null = worlds.simulate(replicates, run, limit)
            pvalues[at], failures[at] = p_values(observed[chosen], null), np.isnan(null).sum(1)
        if (chosen := np.flatnonzero((testable & by_curves)[members])).size:
            at = members[chosen]
            truth = _by_likelihood(fitted, at, group.subset(chosen))
            for k, test in enumerate(tests):
                sizes = curves.deviations(truth, STATISTICS[str(test.statistic)], count)
                if is_pairs_only:
                    statistics[at, k] = rows * sizes[:, 0]
                pvalues[at, k] = p_values(sizes[:, 0], sizes[:, 1:])
                failures[at, k] = np.isnan(sizes[:, 1:]).sum(1)
    return [
        Tested(fitted, *columns)
        for columns in zip(statistics.T, pvalues.T, failures.T, strict=True)
    ]


def _check_testable(fitted: Fitted, test: GofTest, has_no_refits: bool) -> None:
    data = fitted.data
    if test.bootstrap == "shared":
        check_shareable(fitted.estimator)
        faults = {
            "censored": data.censored is not None,
            "serially dependent": data.serial,
            "fitted with covariates": data.coefficients,
            "fitted by pairs": fitted.is_composite or data.has_gaps,
        }
        for fault in filter(faults.get, faults):
            refuse_sharing(fault)
    if data.uniform and data.censored is not None and test.replicates:
        raise InputError("A test of censored data ranks them. Leave margins='uniform' out.")
    if (
        callable(test.statistic)
        and has_no_refits
        and (test.replicates or fitted.is_composite or data.has_gaps)
    ):
        raise InputError(
            "Under heavy ties, censoring, gaps or serial dependence, replicates cannot copy the "
            "null distribution of a statistic that is not jaxcop's own. Name a built-in one."
        )
    if data.weights is not None:
        raise InputError(
            "Weights do not say how the rows were drawn, so no replicate can copy them. "
            "Leave the test out."
        )
    if data.coefficients and (
        compared_by(test.statistic) != "rosenblatt" or data.serial or data.has_gaps
    ):
        raise InputError(
            "With covariates each row has a copula of its own, so the only tests are "
            f"{BY_ROSENBLATT} and the others of its transform. "
            "They need rows that are complete, and independent of each other."
        )


def is_saturated(fitted: Fitted) -> NDArray[np.bool_]:
    """One parameter fits a 2 x 2 table exactly, and leaves nothing to test."""
    return np.asarray(fitted.ties.two_by_two) & (fitted.free_parameters > 0)


def _observe(
    battery: Battery, recipe: Recipe, params: Floats, block: Block, members: Indices
) -> tuple[Ranks, Numbers]:
    return block.ranks(recipe.rotation), battery.values(block, recipe, params[members])


def _by_likelihood(fitted: Fitted, members: Indices, group: Data) -> Fitted:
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
        return Fitted(estimator, group, *found, fitted.run)
    return Fitted.of(group, estimator, fitted.run)
