"""Goodness-of-fit tests by parametric bootstrap, and a test of independence."""

import operator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxcop.copulas import Archimedean, Independence
from jaxcop.empirical.ranks import Ranks
from jaxcop.errors import check_choice, check_count
from jaxcop.estimation.estimator import Estimator
from jaxcop.estimation.status import Status
from jaxcop.inference.statistics import GRIDS, STATISTICS, distance
from jaxcop.limits import MAX_SMOOTHING
from jaxcop.numerics import bernstein
from jaxcop.numerics.quadrature import gauss_legendre
from jaxcop.runtime.chunks import over_items
from jaxcop.runtime.keys import check_seed
from jaxcop.workflows.blocks import Block, Indices, over_data
from jaxcop.workflows.data import Data, Floats, check_level, prepare, warn
from jaxcop.workflows.display import Summary, number
from jaxcop.workflows.fitting import Fit, as_estimator, fit_quietly, warn_of_trouble
from jaxcop.workflows.nulls import (
    has_heavy_ties,
    p_values,
    plausible_parameters,
    simulate_null,
    tie_patterns,
)
from jaxcop.workflows.resampling import check_replicates, streams_of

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

    def _distance(self, block: Block, params: Any, rotation: int) -> Array:
        static = self.statistic, self.grid, self.estimator.family
        return block.lanes.map(
            distance, block.ranks(rotation, counts=True), params, static=static, workload="formulas"
        )

    def _replicate(self, block: Block) -> Floats:
        """The statistic after refitting. Replicates are unrotated, like the reflected data."""
        params, _, status = block.solve(self.estimator._unrotated)
        values = self._distance(block, params, 0)
        return np.where(np.asarray(status) <= Status.AT_BOUND, values, np.nan)


@dataclass(frozen=True, eq=False, repr=False)
class GofResult(Summary):
    """`failures` counts replicates whose refit failed; each counts as at least as extreme."""

    name: str
    statistic: Any
    pvalue: Any
    replicates: int
    failures: Any
    fit: Fit

    def _summary(self) -> tuple[str, dict[str, str]]:
        estimator = self.fit.estimator
        title = f"{self.name} test of the {estimator.model_name} copula"
        if self.fit._data.batch_shape:
            lines = {
                "batch": str(np.shape(self.pvalue)),
                "rejected at 5%": number(int(np.sum(self.pvalue < 0.05))),
            }
        else:
            lines = {"statistic": number(self.statistic), "p-value": number(self.pvalue)}
            if estimator.parameter_names:
                lines[f"fit by {estimator.method}"] = number(self.fit.params)
        return title, lines | {
            "replicates": f"{self.replicates:,}, of which {np.sum(self.failures):,} failed"
        }


def gof(
    data: Any,
    family: str | type[Archimedean] | Estimator,
    method: str | None = None,
    *,
    statistic: str = "kendall-cvm",
    replicates: int = 1000,
    seed: int = 0,
    ties: bool = True,
    grid: str = "n",
    chunk_size: int | None = None,
    device: Any = None,
    **options: Any,
) -> GofResult:
    """Test whether a family fits data of shape (n, 2), or each of a batch.

    statistic: "kendall-cvm", "kendall-ks" or "copula-cvm".
    ties: give each replicate the data's own tie pattern; without it, ties cause false rejections.
    grid: "n" or "n+1", the number of cells of the Kendall statistics.
    `options` are those of `Estimator`. With replicates=0, only the statistic is computed.
    """
    test = GofTest(
        as_estimator(family, method, options), statistic=statistic, grid=grid, replicates=replicates
    )
    result = run_test(prepare(data), test, seed, ties, chunk_size, device)
    warn_of_trouble(result.fit)
    if failed := np.sum(result.failures):
        warn(
            f"{failed:,} bootstrap refits failed. They count as extreme, which raises the p-value."
        )
    return result


def run_test(
    data: Data,
    test: GofTest,
    seed: int,
    ties: bool = True,
    chunk_size: int | None = None,
    device: Any = None,
) -> GofResult:
    check_seed(seed)
    check_replicates(test.replicates, 0, len(data))
    data = replace(data, full_width=test.replicates > 0)
    fitted, rotation = (
        fit_quietly(data, test.estimator, chunk_size, device),
        test.estimator.rotation,
    )
    statistics, pvalues = np.full((2, len(data)), np.nan)
    failures = np.zeros(len(data), int)
    for members, group in data.groups():
        params = fitted._params[members]

        def observe(block: Block, lanes: Indices, params: Floats = params) -> tuple[Ranks, Array]:
            return block.ranks(rotation).without_counts(), test._distance(
                block, params[lanes], rotation
            )

        ranks, observed = over_data(group, observe, device, chunk_size, pad=False)
        sound = fitted._status[members] <= Status.AT_BOUND
        members, observed = members[sound], observed[sound]
        statistics[members] = observed
        if test.replicates and sound.any():
            ranks = jax.tree.map(operator.itemgetter(sound), ranks)
            pvalues[members], failures[members] = _bootstrap(
                test, ranks, params[sound], observed, seed, ties, chunk_size, device
            )
    statistics, pvalues, failures = map(data.shaped, (statistics, pvalues, failures))
    return GofResult(test.statistic, statistics, pvalues, test.replicates, failures, fitted)


def _bootstrap(
    test: GofTest, ranks: Ranks, params: Floats, observed: Floats,
    seed: int, ties: bool, chunk_size: int | None, device: Any,
) -> tuple[Floats, Indices]:  # fmt: skip
    """Each data set's p-value and failed replicates; under heavy ties, the larger of two."""
    estimator, patterns = test.estimator._unrotated, tie_patterns(ranks) if ties else None
    streams = streams_of(ranks, seed, "null")
    pvalues, failures = np.zeros(len(params)), np.zeros(len(params), int)

    def simulate(chosen: NDArray[np.bool_], truths: Floats) -> None:
        null = simulate_null(
            estimator.family, truths, streams[chosen],
            None if patterns is None else patterns[chosen], ranks.rows, test.replicates,
            test._replicate, partial(over_items, chunk_size=chunk_size, label="Testing"), device,
        )  # fmt: skip
        pvalues[chosen] = np.maximum(pvalues[chosen], p_values(observed[chosen], null))
        failures[chosen] = np.maximum(failures[chosen], np.isnan(null).sum(axis=1))

    heavy = np.zeros(len(params), bool) if patterns is None else has_heavy_ties(patterns)
    if heavy.any() and test.statistic == "copula-cvm" and estimator.method in _KENDALL_FITS:
        warn(
            f"Heavy ties bias {estimator.method}, and the copula-cvm test then rejects too often. "
            "Use a Kendall statistic, or fit by mpl."
        )
    heavy &= bool(estimator.family.parameters)
    if patterns is not None and heavy.any():
        pilots = streams_of(ranks, seed, "pilot")[heavy]
        for truths in plausible_parameters(
            estimator, params[heavy], pilots, patterns[heavy], device
        ):
            simulate(heavy, truths)
    if not heavy.all():
        simulate(~heavy, params[~heavy])
    return pvalues, failures


def independence_test(
    data: Any, *, smoothing: int = 20, replicates: int = 1000, seed: int = 0, device: Any = None
) -> GofResult:
    """Test independence by n times the integrated squared deviation of the smoothed K_n.

    The deviation is from its mean under independence, given the data's size and ties.
    """
    check_count("smoothing", smoothing, 1, MAX_SMOOTHING)
    sets = prepare(data)
    check_replicates(replicates, 1, len(sets) * (smoothing + 1))
    nodes, weights = gauss_legendre(smoothing + 1)
    basis = bernstein.basis(smoothing, nodes)[:, 1:]

    def smoother(block: Block) -> Floats:
        return np.asarray(block.kendall_steps(smoothing))[:, 1:]

    statistics, pvalues = np.full((2, len(sets)), np.nan)
    for members, group in sets.groups():
        ranks, observed = over_data(group, lambda b, _: (b.ranks(), smoother(b)), device, pad=False)
        null = simulate_null(
            Independence, np.zeros((len(group), 0)), streams_of(ranks, seed, "null"),
            tie_patterns(ranks), ranks.rows, replicates, smoother,
            partial(over_items, label="Testing"), device,
        )  # fmt: skip
        # With the data among the curves that are averaged, the test is exact.
        curves = np.concatenate([observed[:, None], null], axis=1)
        values = (
            ranks.rows * ((curves - curves.mean(axis=1, keepdims=True)) @ basis.T) ** 2 @ weights
        )
        statistics[members] = np.where(ranks.usable, values[:, 0], np.nan)
        pvalues[members] = p_values(statistics[members], values[:, 1:])
    fitted = fit_quietly(sets, Estimator(Independence), device=device)
    warn_of_trouble(fitted)
    failures = sets.shaped(np.zeros(len(sets), int))
    return GofResult(
        "kendall-bernstein",
        sets.shaped(statistics),
        sets.shaped(pvalues),
        replicates,
        failures,
        fitted,
    )
