"""Student's t distribution, through its map to the normal one. It is smooth in both arguments.

Throughout, eta is one over the degrees of freedom, so that eta = 0 is the normal distribution.
In r = sign(t) sqrt(log1p(eta t^2)/eta), Student's density is nearly normal. The log of the ratio
of r to the normal score z is then so smooth that one Chebyshev series gives it to twelve digits.
That is many times faster than the incomplete beta function, and has a gradient in eta.
"""

import math
from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

from jaxcop.numerics.arrays import Floats, Numbers, namespace
from jaxcop.numerics.precision import as_float
from jaxcop.numerics.quadrature import gauss_legendre
from jaxcop.numerics.special import chebyshev_sum, exprel, log1prel

LEAST_FREEDOM = 0.5
# Beyond this score a tail underflows.
_REACH = 39.0
_TERMS_IN_ETA, _TERMS_IN_SCORE = 56, 44
_ETA_SCALE, _SCORE_SCALE = 0.02, 3.0


def from_normal(eta: Array, z: Array) -> Array:
    """The t that has the same cdf as the normal score z."""
    r = z * jnp.exp(_series(_tables()[0], eta, z * z))
    return r * jnp.sqrt(exprel(eta * r * r))


def to_normal(eta: Array, t: Array) -> Array:
    r = t * jnp.sqrt(log1prel(eta * t * t))
    return r * jnp.exp(_series(_tables()[1], eta, r * r))


def log_peak(eta: Array) -> Array:
    """The log of the density at zero, over the normal one's. Log gammas would cancel here."""
    at_zero = _tables()[1] @ (-1.0) ** np.arange(_TERMS_IN_SCORE)
    return chebyshev_sum(as_float(at_zero), _eta_position(eta))


def _series(table: Floats, eta: Array, square: Array) -> Array:
    coefficients = chebyshev_sum(as_float(table), _eta_position(eta) * jnp.ones(_TERMS_IN_SCORE))
    position = 2 * jnp.log1p(square / _SCORE_SCALE) / math.log1p(_REACH**2 / _SCORE_SCALE) - 1
    return chebyshev_sum(coefficients, jnp.minimum(position, 1))


def _eta_position(eta: Numbers) -> Numbers:
    return 2 * namespace(eta).log1p(eta / _ETA_SCALE) / math.log1p(2 / _ETA_SCALE) - 1


@cache
def _tables() -> tuple[Floats, Floats]:
    """The coefficients of log(r/z) in eta and z, and of log(z/r) in eta and r."""
    in_eta, in_score = chebyshev.chebpts1(_TERMS_IN_ETA), chebyshev.chebpts1(_TERMS_IN_SCORE)
    eta = _ETA_SCALE * ((1 + 2 / _ETA_SCALE) ** ((in_eta[:, None] + 1) / 2) - 1)
    score = np.sqrt(_SCORE_SCALE * ((1 + _REACH**2 / _SCORE_SCALE) ** ((in_score + 1) / 2) - 1))
    z = _exact_normal_score(eta, score)
    r = score * score / z
    for _ in range(4):
        found, step = _exact_normal_score(eta, r), 1e-6 * r
        r = r - (found - score) * step / (_exact_normal_score(eta, r + step) - found)

    def fitted(values: Floats) -> Numbers:
        along_score = chebyshev.chebfit(in_score, values.T, _TERMS_IN_SCORE - 1)
        return chebyshev.chebfit(in_eta, along_score.T, _TERMS_IN_ETA - 1)

    return fitted(np.log(r / score)), fitted(np.log(z / score))


def _exact_normal_score(eta: Floats, r: Floats) -> Floats:
    """For r >= 0, by quadrature of the density in r."""
    from scipy.special import ndtri_exp

    def log_tail(r: Floats) -> Floats:
        nodes, weights = gauss_legendre(48)
        length = np.sqrt(r * r + 80) - r
        step = length[..., None] * nodes
        power = eta[..., None] * (r[..., None] + step) ** 2
        heights = np.exp(-step * (r[..., None] + step / 2)) * np.sqrt(-power / np.expm1(-power))
        return np.log(length * (heights @ weights)) - r * r / 2

    return -ndtri_exp(log_tail(r) - log_tail(np.zeros_like(eta)) - math.log(2))
