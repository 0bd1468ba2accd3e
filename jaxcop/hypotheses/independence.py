"""`independence_test`: a test of whether the columns are independent."""

from typing import Any

import numpy as np

from jaxcop.copulas.families import Independence
from jaxcop.copulas.family import Family
from jaxcop.data.checks import prepare
from jaxcop.data.order import check_order
from jaxcop.data.sets import Data
from jaxcop.empirical.ranks import Ranks
from jaxcop.engine.blocks import Block
from jaxcop.engine.passes import exact_route, over_data
from jaxcop.engine.run import Run
from jaxcop.errors import check_count
from jaxcop.estimation.estimator import Estimator
from jaxcop.fitting.fitted import Fitted
from jaxcop.fitting.result import warn_of_trouble
from jaxcop.hypotheses.bootstrap import Tested
from jaxcop.hypotheses.censored import score_test
from jaxcop.hypotheses.result import GofResult
from jaxcop.hypotheses.statistics import p_values
from jaxcop.limits import MAX_SMOOTHING
from jaxcop.numerics.arrays import Floats, Numbers, namespace, take
from jaxcop.numerics.bases import bernstein
from jaxcop.numerics.bases.quadrature import gauss_legendre
from jaxcop.resampling.parametric import Worlds, tie_patterns
from jaxcop.resampling.rows import Replicates, check_replicates, resampled, streams_of
from jaxcop.runtime.devices import Device
from jaxcop.runtime.lanes import Indices


def independence_test(
    data: Any,
    *,
    censored: Any = None,
    events: Any = None,
    serial: bool = False,
    smoothing: int = 20,
    replicates: int = 1000,
    seed: int = 0,
    device: Device = None,
) -> GofResult:
    """Test independence by n times the integrated squared deviation of the smoothed K_n.

    The deviation is from its mean under independence, given the data's size and ties.

    data: The rows have shape (n, 2), and any scale. Leading axes make a batch of data sets.
    censored: Flags of the data's shape mark each value as censored on the right (True or 1), on the
        left (-1), or observed (0). With them it is a score test, which needs no replicates.
    events: A status of the data's shape may be given instead. It is 1 where the event was seen, and
        0 where the value is censored.
    serial: If true, the replicates shift one column along the other, and so keep each one's own
        order.
    smoothing: This is the degree of the Bernstein polynomial that smooths K_n.
    replicates: This is the number of bootstrap replicates.
    seed: The same seed gives the same result.
    device: This names where the work runs, such as "cpu" or "gpu:1". By default it uses all that
        JAX finds.
    """
    check_count("smoothing", smoothing, 1, MAX_SMOOTHING)
    sets, run = prepare(data, censored=censored, events=events, serial=serial), Run(seed, device)
    check_replicates(replicates, 1, len(sets) * (smoothing + 1))

    if sets.censored is not None:
        name, replicates, (statistics, pvalues) = "score", 0, score_test(sets)
    else:
        name, (statistics, pvalues) = "kendall-bernstein", np.full((2, len(sets)), np.nan)
        for members, group in sets.sorted_groups():
            found = _deviations(group, smoothing, replicates, run)
            statistics[members], pvalues[members] = found[:, 0], p_values(found[:, 0], found[:, 1:])
    fitted = Fitted.of(sets, Estimator(Independence), run)

    tested = Tested(fitted, statistics, pvalues, np.zeros(len(sets), np.int64))
    result = GofResult.of(name, tested, replicates)
    check_order(sets)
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
    work = Replicates(smoother, replicates)
    simulated = (
        resampled(group, work, run, _shifted) if group.serial else worlds.simulate(work, run)
    )
    # With the data among the curves that are averaged, the test is exact.
    curves = np.concatenate([observed[:, None], simulated], axis=1)
    nodes, weights = gauss_legendre(smoothing + 1)
    basis = bernstein.basis(smoothing, nodes)[:, 1:]
    return ranks.rows * ((curves - curves.mean(axis=1, keepdims=True)) @ basis.T) ** 2 @ weights


def _shifted(length: int, ranks: Ranks, uniforms: Numbers) -> Ranks:
    """With the second column moved around by some rows, though by no less than a block."""
    rows, xp = ranks.rows, namespace(uniforms)
    shift = length + (uniforms[..., None, :1] * max(rows + 1 - 2 * length, 1)).astype(np.int32)
    order = (xp.arange(rows) + shift * np.array([[0], [1]])) % rows
    return Ranks(take(ranks.below, order), take(ranks.stop, order), ranks.usable)
