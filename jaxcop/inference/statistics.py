"""Goodness-of-fit statistics: how far a sample lies from a fitted copula."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas import Archimedean
from jaxcop.copulas.copula import kendall_cdf
from jaxcop.empirical import kendall
from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.objectives import CopulaDistance, KendallDistance
from jaxcop.numerics.precision import as_float

STATISTICS = ("kendall-cvm", "kendall-ks", "copula-cvm")
GRIDS = ("n", "n+1")


def distance(
    statistic: str, grid: str, family: type[Archimedean], ranks: Ranks, params: Array
) -> Array:
    """The Kendall statistics hold K_n constant between the points j/N, where N is `grid`."""
    n = ranks.rows
    if statistic == "copula-cvm":
        value = n * CopulaDistance.of(ranks).loss(family)(params)
    else:
        divisions = n + (grid == "n+1")
        empirical = kendall.steps(ranks, divisions, divisions + 1)[:-1]
        fitted = kendall_cdf(
            family._unchecked(params), as_float(np.arange(divisions + 1) / divisions)
        )
        if statistic == "kendall-ks":
            gaps = jnp.maximum(jnp.abs(fitted[:-1] - empirical), jnp.abs(fitted[1:] - empirical))
            value = np.sqrt(n) * gaps.max()
        else:
            # Genest, Quessy and Remillard's sum, regrouped by cell so that nothing cancels.
            empirical, fitted = empirical.at[0].set(0), fitted.at[0].set(0)
            value = n / 3 * jnp.sum((fitted[1:] - empirical) ** 3 - (fitted[:-1] - empirical) ** 3)
    return jnp.where(jnp.isnan(params).any(), jnp.nan, value)


def kendall_distance(family: type[Archimedean], ranks: Ranks, params: Array) -> Array:
    """The integral of (K_n - K)^2 dK_n, by which Karakas and Dogan choose a family."""
    return KendallDistance.to_steps(ranks, "n-1", "empirical").loss(family)(params)
