"""Fixed quadrature rules on the unit interval."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxcop.numerics.elementary import expm1, log1p
from jaxcop.numerics.precision import as_float, cached_arrays, epsilon
from jaxcop.numerics.unit import Unit

Rule = tuple[NDArray[np.float64], NDArray[np.float64]]
# In logits. Within this distance of a ridge the nodes lie evenly, and beyond it they thin out.
_RIDGE_WIDTH = 0.15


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


def around_ridges(low: Array, high: Array, ridges: Array, count: int) -> tuple[Unit, Array]:
    """A rule between two logits, whose nodes crowd towards some ridges from both sides.

    The ridges are logits too, in rising order along a last axis. Each gets 2 `count` nodes.
    """
    knots = jnp.clip(ridges, low[..., None], high[..., None])
    # Between two ridges, each half runs from its ridge to the middle.
    halves, (s, weights) = jnp.diff(knots)[..., None] / 2, gauss_legendre(count)
    reach = jnp.arcsinh(halves / _RIDGE_WIDTH)
    growth = jnp.exp(reach * s)
    inner = _RIDGE_WIDTH / 2 * (growth - 1 / growth)
    inner_widths = _RIDGE_WIDTH / 2 * (growth + 1 / growth) * reach * weights
    # Beyond the outermost ones, the mass falls about exponentially.
    y, weights = clustered_gauss(count)
    lengths = jnp.stack(jnp.broadcast_arrays(knots[..., 0] - low, high - knots[..., -1]), -1)
    shares = -expm1(-lengths)[..., None]
    outer, outer_widths = -log1p(-shares * y), shares * weights / (1 - shares * y)
    knots = knots[..., None]
    below = jnp.concatenate([knots[..., :1, :] - outer[..., :1, :], knots[..., 1:, :] - inner], -2)
    above = jnp.concatenate(
        [knots[..., -1:, :] + outer[..., 1:, :], knots[..., :-1, :] + inner], -2
    )
    x = jnp.concatenate([below, above], -2)
    widths = jnp.concatenate(
        [outer_widths[..., :1, :], inner_widths, outer_widths[..., 1:, :], inner_widths], -2
    )
    t = Unit.from_logit(x.reshape(*x.shape[:-2], -1))
    return t, widths.reshape(t.value.shape) * t.value * t.complement


def scrambled_sobol(key: Array, count: int, dim: int) -> Array:
    """Points of shape (count, dim) inside the unit cube, each of which is uniform.

    The scrambling is Matousek's: each binary digit is added to a random choice of the later ones.
    """
    from scipy.stats import qmc

    digits = max(count - 1, 1).bit_length()
    plain = (qmc.Sobol(dim, scramble=False).random_base2(digits)[:count] * 2.0**32).astype(
        np.uint32
    )
    *masks, points = jax.random.bits(key, (digits + 1, dim), np.uint32)
    for k, mask in enumerate(masks):
        digit = np.uint32(1 << (31 - k))
        points ^= jnp.where(
            jnp.asarray(plain) & digit > 0, digit | mask & (digit - 1), np.uint32(0)
        )
    return jnp.minimum((points.astype(float) + 0.5) * 2.0**-32, 1 - epsilon() / 2)
