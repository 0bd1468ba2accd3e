"""`gof`: a test of whether a family fits, by the parametric bootstrap."""

from typing import Any

import numpy as np

from jaxcop.batch.data import prepare
from jaxcop.batch.gof import GofTest, run_test
from jaxcop.batch.run import Run
from jaxcop.copulas.archimedean import Archimedean
from jaxcop.errors import warn
from jaxcop.estimation.estimator import Estimator, as_estimator
from jaxcop.results.fit import warn_of_trouble
from jaxcop.results.gof import GofResult
from jaxcop.runtime.lanes import Device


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
    device: Device = None,
    **options: Any,
) -> GofResult:
    """Test whether a family fits data of shape (n, 2), or each of a batch.

    statistic: "kendall-cvm", "kendall-ks" or "copula-cvm".
    ties: give each replicate the data's own tie pattern; without it, ties cause false rejections.
    grid: "n" or "n+1", the number of cells of the Kendall statistics.
    `options` are those of `Estimator`. With replicates=0, only the statistic is computed.
    """
    estimator = as_estimator(family, method, options)
    test = GofTest(estimator, statistic=statistic, grid=grid, replicates=replicates)
    tested = run_test(prepare(data), test, Run(seed, device, chunk_size), ties)
    result = GofResult.of(statistic, tested, replicates)
    warn_of_trouble(result.fit)
    if failed := np.sum(result.failures):
        warn(
            f"{failed:,} bootstrap refits failed. They count as extreme, which raises the p-value."
        )
    return result
