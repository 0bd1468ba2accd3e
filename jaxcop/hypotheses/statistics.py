"""Goodness-of-fit statistics: how far a sample lies from a fitted copula."""

from typing import Any

import numpy as np

from jaxcop.copulas.formulas import Formulas
from jaxcop.empirical import kendall
from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.covariates.likelihood import RowFormulas
from jaxcop.estimation.covariates.model import Regression
from jaxcop.estimation.criteria import CopulaDistance
from jaxcop.numerics.arrays import Numbers, namespace, pad
from jaxcop.numerics.control import per_sample

STATISTICS = ("kendall-cvm", "kendall-ks", "copula-cvm")
# For more than two columns. It needs neither K nor the cdf.
BY_ROSENBLATT = "rosenblatt-cvm"
GRIDS = ("n", "n+1")


def distance(
    formulas: Formulas, statistic: str, grid: str, ranks: Ranks, params: Numbers
) -> Numbers:
    """The Kendall statistics hold K_n constant between the points j/N, where N is `grid`."""
    xp, n = namespace(params), ranks.rows
    if ranks.covariates is not None:
        regression = Regression(formulas.family, len(ranks.covariates))
        predictors: Any = regression.predictors(params, ranks.covariates.T)
        value = _from_independence(
            formulas, RowFormulas(formulas.family, regression).rosenblatt(ranks.pseudo)(predictors)
        )
    elif statistic == BY_ROSENBLATT:
        value = _from_independence(formulas, formulas.rosenblatt(ranks.pseudo)(params))
    elif statistic == "copula-cvm":
        value = n * CopulaDistance.of(ranks).loss(formulas)(params)
    else:
        divisions = n + (grid == "n+1")
        # K_n is zero on the first cell, since every row counts itself in C_n.
        empirical = pad(kendall.steps(ranks, divisions, divisions + 1)[..., 1:-1], 1, 0)
        fitted = formulas.kendall_cdf(np.arange(divisions + 1) / divisions)(params)
        # K - K_n at the start and at the end of each cell.
        start, end = fitted[..., :-1] - empirical, fitted[..., 1:] - empirical
        if statistic == "kendall-ks":
            value = np.sqrt(n) * xp.maximum(abs(start), abs(end)).max(-1)
        else:
            # Genest, Quessy and Remillard's sum, regrouped by cell so that nothing cancels.
            value = n / 3 * (end * end * end - start * start * start).sum(-1)
    return xp.where(xp.isnan(params).any(-1), np.nan, value)


def _from_independence(formulas: Formulas, points: Numbers) -> Numbers:
    """n times the integral of (C_n(u) - prod u)^2: Genest, Remillard and Beaudoin's S^(B)."""
    dim, n = points.shape[-2:]
    shared = per_sample(formulas.shared_volume, 1 - points)
    return n / 3.0**dim - (1 - points**2).prod(-2).sum(-1) / 2.0 ** (dim - 1) + shared / n


def p_values(observed: Numbers, replicates: Numbers) -> Numbers:
    """For each observed statistic, from its row of replicates. A failed one counts as extreme."""
    # Rank statistics are discrete, so a replicate may equal the observed value up to rounding.
    extreme = ~(replicates < observed[:, None] * (1 - 1e-9))
    shares = (extreme.sum(axis=1) + 0.5) / (replicates.shape[1] + 1)
    return np.where(np.isnan(observed), np.nan, shares)
