"""Student's t distribution, through its map to the normal one. It is smooth in both arguments.

Throughout, eta is one over the degrees of freedom, so that eta = 0 is the normal distribution.
In r = sign(t) sqrt(log1p(eta t^2)/eta), Student's density is nearly normal. The log of the ratio
of r to the normal score z is then so smooth that one Chebyshev series gives it to twelve digits.
That is many times faster than the incomplete beta function, and has a gradient in eta.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.numerics.bases.chebyshev import INSIDE, chebyshev_basis, chebyshev_sum, fit_on_grid
from jaxcop.numerics.bases.quadrature import gauss_legendre
from jaxcop.numerics.elementary import log, log1p
from jaxcop.numerics.precision import as_float, cached_arrays, is_float64
from jaxcop.numerics.special import exprel, log1prel

LEAST_FREEDOM = 0.5
# Beyond this score a tail underflows.
_REACH = 39.0
_TERMS_IN_ETA, _TERMS_IN_SCORE = 56, 44
_ETA_SCALE, _SCORE_SCALE = 0.02, 3.0


class Scaled(NamedTuple):
    """The number value * exp(shift). Far in a heavy tail, a variable or its square overflows."""

    value: Array
    shift: Array | float  # zero, unless the value is still so large that one vanishes beside it


@partial(jax.jit, static_argnums=2)
def from_normal(eta: Array, z: Array, shared: bool = False) -> tuple[Scaled, Array]:
    """The t that has the same cdf as the normal score z, and its r squared.

    shared: whether many etas meet these z, which makes a product of matrices the faster way.
    """
    r = z * jnp.exp(_series(_tables()[0], eta, z * z, shared))
    power = eta * r * r
    shift = lax.stop_gradient(jnp.maximum(power / 2 - _largest_log(), 0))
    return Scaled(r * jnp.sqrt(exprel(-power)) * jnp.exp(power / 2 - shift), shift), r * r


@jax.jit
def to_normal(eta: Array, t: Scaled) -> Array:
    excess = lax.stop_gradient(jnp.maximum(abs(t.value) * math.exp(-_largest_log()), 1))
    value, shift = t.value / excess, t.shift + log(excess)
    power = eta * value * value
    r = value * jnp.sqrt(log1prel(power) + 2 * shift / jnp.maximum(power, 1))
    return r * jnp.exp(_series(_tables()[1], eta, r * r))


def _largest_log() -> float:
    """Of a `Scaled` value. A gradient holds its fourth power, which must not overflow."""
    return 80.0 if is_float64() else 9.0


def log_peak(eta: Array) -> Array:
    """The log of the density at zero, over the normal one's. Log gammas would cancel here."""
    at_zero = _tables()[1] @ (-1.0) ** np.arange(_TERMS_IN_SCORE)
    return chebyshev_basis(_eta_position(eta), _TERMS_IN_ETA) @ as_float(at_zero)


def _series(table: Floats, eta: Array, square: Array, shared: bool = False) -> Array:
    coefficients = chebyshev_basis(_eta_position(eta), _TERMS_IN_ETA) @ as_float(table)
    position = jnp.minimum(_score_position(square, log1p), 1)
    if shared:
        return chebyshev_basis(position, _TERMS_IN_SCORE) @ coefficients
    return chebyshev_sum(jnp.moveaxis(coefficients, -1, 0), position)


def _score_position(square: Numbers, log1p_of: Callable[[Any], Any]) -> Any:
    reach = math.log1p(_REACH**2 / _SCORE_SCALE)
    return log1p_of(square / _SCORE_SCALE) * (2 / reach) - 1


def _eta_position(eta: Numbers) -> Array:
    share = log1p(eta / _ETA_SCALE) / math.log1p(1 / (LEAST_FREEDOM * _ETA_SCALE))
    return INSIDE * (2 * share - 1)


@cached_arrays
def _tables() -> tuple[Floats, Floats]:
    """The coefficients of log(r/z) in eta and z, and of log(z/r) in eta and r."""
    in_eta, in_score = chebyshev.chebpts1(_TERMS_IN_ETA), chebyshev.chebpts1(_TERMS_IN_SCORE)
    share = (in_eta[:, None] / INSIDE + 1) / 2
    eta = _ETA_SCALE * ((1 + 1 / (LEAST_FREEDOM * _ETA_SCALE)) ** share - 1)
    score = np.sqrt(_SCORE_SCALE * ((1 + _REACH**2 / _SCORE_SCALE) ** ((in_score + 1) / 2) - 1))
    log_ratios: Numbers = np.log(_exact_normal_score(eta, score) / score)
    # The inverse map is the fixed point of r = z exp(-log(z/r)), which changes slowly with r.
    at_each_eta, inverse = (
        chebyshev.chebfit(in_score, log_ratios.T, _TERMS_IN_SCORE - 1),
        -log_ratios,
    )
    for _ in range(30):
        position = _score_position((score * np.exp(inverse)) ** 2, np.log1p)
        inverse = -chebyshev.chebval(position, at_each_eta[..., None], tensor=False)
    return fit_on_grid(np.asarray(inverse)), fit_on_grid(np.asarray(log_ratios))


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
