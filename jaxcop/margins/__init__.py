"""The distributions of single columns, in JAX, with the names and parameters of `scipy.stats`."""

from jaxcop.margins.base import Margin
from jaxcop.margins.continuous import (
    beta,
    expon,
    gamma,
    genextreme,
    genpareto,
    gumbel_r,
    lognorm,
    lomax,
    norm,
    t,
    weibull_min,
)
from jaxcop.margins.counts import bernoulli, nbinom, poisson
from jaxcop.margins.observed import tailed

__all__ = [
    "Margin",
    "bernoulli",
    "beta",
    "expon",
    "gamma",
    "genextreme",
    "genpareto",
    "gumbel_r",
    "lognorm",
    "lomax",
    "nbinom",
    "norm",
    "poisson",
    "t",
    "tailed",
    "weibull_min",
]
