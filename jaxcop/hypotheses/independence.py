"""`independence_test`: a test of whether the columns are independent."""

from typing import Any

import numpy as np

from jaxcop.copulas.families import Independence
from jaxcop.copulas.family import Family
from jaxcop.data.checks import prepare
from jaxcop.data.sets import Data
from jaxcop.engine.blocks import Block
from jaxcop.engine.passes import exact_route, over_data
from jaxcop.engine.run import Run
from jaxcop.errors import check_count
from jaxcop.estimation.estimator import Estimator
from jaxcop.fitting.fitted import Fitted
from jaxcop.fitting.result import warn_of_trouble
from jaxcop.hypotheses.bootstrap import Tested
from jaxcop.hypotheses.result import GofResult
from jaxcop.hypotheses.statistics import p_values
from jaxcop.limits import MAX_SMOOTHING
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.bases import bernstein
from jaxcop.numerics.bases.quadrature import gauss_legendre
from jaxcop.resampling.parametric import Worlds, tie_patterns
from jaxcop.resampling.rows import Replicates, check_replicates, streams_of
from jaxcop.runtime.devices import Device
from jaxcop.runtime.lanes import Indices


def independence_test(
    data: Any, *, smoothing: int = 20, replicates: int = 1000, seed: int = 0, device: Device = None
) -> GofResult:
    """Test independence by n times the integrated squared deviation of the smoothed K_n.

    The deviation is from its mean under independence, given the data's size and ties.
    """
    check_count("smoothing", smoothing, 1, MAX_SMOOTHING)
    sets, run = prepare(data), Run(seed, device)
    check_replicates(replicates, 1, len(sets) * (smoothing + 1))

    statistics, pvalues = np.full((2, len(sets)), np.nan)
    for members, group in sets.sorted_groups():
        values = _deviations(group, smoothing, replicates, run)
        statistics[members], pvalues[members] = values[:, 0], p_values(values[:, 0], values[:, 1:])
    fitted = Fitted.of(sets, Estimator(Independence), run)

    tested = Tested(fitted, statistics, pvalues, np.zeros(len(sets), np.int64))
    result = GofResult.of("kendall-bernstein", tested, replicates)
    warn_of_trouble(result.fit)
    return result


def _deviations(group: Data, smoothing: int, replicates: int, run: Run) -> Floats:
    """For each data set, its own statistic and then those of its replicates."""

    def smoother(block: Block, _: Indices) -> Floats:
        return np.asarray(block.kendall_steps(smoothing))[:, 1:]

    ranks, observed = over_data(
        group, lambda b, i: (b.ranks(), smoother(b, i)), run, exact_route(group, run)
    )
    no_parameters, streams = np.zeros((len(group), 0)), streams_of(ranks, run.seed, "null")
    worlds = Worlds(Family(Independence), no_parameters, ranks.rows, streams, tie_patterns(ranks))
    simulated = worlds.simulate(Replicates(smoother, replicates), run)
    # With the data among the curves that are averaged, the test is exact.
    curves = np.concatenate([observed[:, None], simulated], axis=1)
    nodes, weights = gauss_legendre(smoothing + 1)
    basis = bernstein.basis(smoothing, nodes)[:, 1:]
    return ranks.rows * ((curves - curves.mean(axis=1, keepdims=True)) @ basis.T) ** 2 @ weights
