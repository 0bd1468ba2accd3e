"""The cdf of a Gaussian or Student pair, as the sum of two wedges (Owen's decomposition).

In coordinates in which the distribution is round, the wedge W(h, g) is the part of the half-plane
x > h that lies above the line from the origin through the point (h, g). In the corners of the
square both wedges are positive, so a tiny cdf keeps its digits.

With S(r^2) the chance of lying beyond the radius r, and for g >= 0, W is the integral over y > g of
S(h^2 + y^2) h/(2 pi (h^2 + y^2)). If S falls much between y = 0 and g, that is taken as it stands.
Otherwise W is half of P(x > h), less the integral from 0 to g.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.elliptical.tails import Tails
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.bases.quadrature import gauss_legendre
from jaxcop.numerics.elementary import arctan
from jaxcop.numerics.precision import as_float, cached_arrays, tiny

# "Much", as the fall of log S. Below it, a difference loses at most two digits. Above it, the
# integrand's singularity is so far away that Laguerre's rule gives twelve.
_STEEP = 3.0
_LAGUERRE_NODES = 32


def cdf_by_wedges(
    tails: Tails, correlation: Array, x: Array, shift: Array | float, tail: Array
) -> Array:
    """x holds both variables along its first axis, and `tail` each one's P(X > |x|)."""
    # At zero a wedge has no direction, so a variable is moved just off it.
    x = jnp.where(abs(x) < tiny() ** 0.3, -(tiny() ** 0.3), x)
    g = (correlation * x - x[::-1]) * (1 / jnp.sqrt((1 - correlation) * (1 + correlation)))
    wedge = _wedge(tails, abs(x), abs(g), shift, tail)
    signs = jnp.where(x < 0, 1, -1)
    # For g < 0, W is the whole half-plane less the wedge of -g. Its large terms cancel first.
    whole = jnp.where(g < 0, signs * tail, 0)
    parts = jnp.where(g < 0, -signs, signs) * wedge
    # A sum keeps the wedges in a kernel of their own, which XLA vectorises.
    return (((x[0] > 0) & (x[1] > 0)) + whole[0] + whole[1]) + parts.sum(0)


def _wedge(tails: Tails, h: Array, g: Array, shift: Array | float, tail: Array) -> Array:
    scale, log_near = tails.spread(h * h, 0, shift), tails.log_decay(h * h, 0, shift)
    fall = -tails.log_decay((g / scale) ** 2, 0, 0.0)
    is_steep = fall * (1 + tails.eta) > _STEEP
    outer = _beyond(tails, h, jnp.where(is_steep, g, scale), scale) * jnp.exp(log_near - fall)
    inner = _up_to(tails, h, jnp.where(is_steep, scale, g), scale, log_near)
    return jnp.where(is_steep, outer, tail * math.pi - inner) / (2 * math.pi)


def _beyond(tails: Tails, h: Array, g: Array, scale: Array) -> Array:
    """Over S at the wedge's corner. The variable is the further fall of log S."""
    nodes, weights = _laguerre()
    # Under heavy tails the integrand dies out sooner than S does, by this factor.
    rate = 1 + tails.eta
    falls = as_float(nodes) / rate
    growth = tails.square_for_fall(falls)
    weights = weights * jnp.exp(3 * tails.eta * falls) / rate
    # In units in which the tails have their usual scale at the corner.
    unit = 1 / (scale * scale + tails.eta * g * g)
    across, total = g * g * unit, (h * h + g * g) * unit
    terms = (w / ((total + e) * jnp.sqrt(across + e)) for w, e in zip(weights, growth, strict=True))
    return h * jnp.sqrt(unit) * sum(terms)


def _up_to(tails: Tails, h: Array, g: Array, scale: Array, log_near: Array) -> Array:
    """By Gauss's rule for an even function. The poles at y = ih and -ih are taken out if near."""
    nodes, weights = (part[tails.nodes :] for part in gauss_legendre(2 * tails.nodes))
    has_near_pole, length = log_near * (1 + tails.eta) > -_STEEP, tails.unstretched(g / scale)

    def term(node: float, weight: float) -> Array:
        y, slope = tails.stretched(length * (2 * node - 1))
        log_s = log_near + tails.log_decay(y * y, 0, 0.0)
        return weight * slope * (jnp.exp(log_s) - has_near_pole) / (h * h + (scale * y) ** 2)

    total = 2 * h * scale * length * sum(map(term, nodes.tolist(), weights.tolist()))
    return total + jnp.where(has_near_pole, arctan(g / h), 0)


@cached_arrays
def _laguerre() -> tuple[Floats, Floats]:
    """Without the last nodes, whose weights are too small to count."""
    nodes, weights = np.polynomial.laguerre.laggauss(_LAGUERRE_NODES)
    return nodes[weights > 1e-14], weights[weights > 1e-14]
