"""Fixed quadrature rules on the unit interval."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from jaxcop.numerics.precision import as_float, cached_arrays
from jaxcop.numerics.unit import Unit

Rule = tuple[NDArray[np.float64], NDArray[np.float64]]


@cached_arrays
def gauss_legendre(count: int) -> Rule:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def clustered_gauss(count: int) -> Rule:
    """Gauss-Legendre after t = 3s^2 - 2s^3, which tames terms like t log t at the ends."""
    s, weights = gauss_legendre(count)
    return s * s * (3 - 2 * s), weights * 6 * s * (1 - s)


def logit_trapezoid(count: int) -> tuple[Unit, NDArray[np.float64]]:
    """The trapezoid rule in a stretched logit; it resolves layers of any width at the ends."""
    y = np.linspace(-2.5, 2.5, count)
    x = 4.5 * np.sinh(y)
    log_t, log_complement = -np.logaddexp(0, -x), -np.logaddexp(0, x)
    weights = np.exp(log_t + log_complement) * 4.5 * np.cosh(y) * (y[1] - y[0])
    fields = np.exp(log_t), np.exp(log_complement), log_t, log_complement
    return Unit(*map(as_float, fields)), weights


def evenly_spread(count: int, dim: int) -> NDArray[np.float64]:
    """Points of the unit cube, of shape (count, dim): multiples of the roots of the primes."""
    primes = (k for k in itertools.count(2) if all(k % j for j in range(2, math.isqrt(k) + 1)))
    roots = np.sqrt(list(itertools.islice(primes, dim)))
    return np.asarray(np.arange(count)[:, None] * roots % 1, float)
