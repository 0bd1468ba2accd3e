"""The formulas of two variables on the closed square, with the right gradients on its edges."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.bivariate import Bivariate
from jaxcop.numerics.precision import custom_jvp
from jaxcop.numerics.special import at_least, at_most
from jaxcop.numerics.unit import Unit


@partial(custom_jvp, nondiff_argnums=(0,))
def edge_term(slope: Callable[..., Array], copula: Bivariate, t: Array, other: Array) -> Array:
    """Zero, with the derivative slope(copula, t, other) in t where t is 0 or 1.

    On an edge a function is a constant or a margin, which has the wrong derivative across it.
    """
    return jnp.zeros_like(t + other)


@edge_term.defjvp
def _edge_term_jvp(slope: Callable[..., Array], primals: Any, tangents: Any) -> tuple[Array, Array]:
    copula, t, other = primals
    across = jnp.where((t <= 0) | (t >= 1), jax.lax.stop_gradient(slope(copula, t, other)), 0)
    return edge_term(slope, *primals), across * tangents[1]


def cdf(copula: Bivariate, u: Array, v: Array) -> Array:
    inner = (u > 0) & (u < 1) & (v > 0) & (v < 1)
    value = copula._cdf(*(Unit.inside(jnp.where(inner, t, 0.5)) for t in (u, v)))
    on_edge = u * v + edge_term(_cdf_slope, copula, u, v)
    on_edge += edge_term(_cdf_slope, copula._transposed(), v, u)
    return jnp.where(inner, at_least(at_most(value, jnp.minimum(u, v)), 0.0), on_edge)


def _cdf_slope(copula: Bivariate, u: Array, v: Array) -> Array:
    """What dC/du has beyond the derivative of uv."""
    return conditional_cdf(copula, u, v) - v


def logpdf(copula: Bivariate, u: Array, v: Array) -> Array:
    return copula._logpdf(copula._unit(u), copula._unit(v))


def conditional_cdf(copula: Bivariate, u: Array, v: Array) -> Array:
    inner = (v > 0) & (v < 1)
    value = copula._conditional_cdf(copula._unit(u), Unit.inside(jnp.where(inner, v, 0.5)))
    return jnp.where(inner, at_most(value, 1.0), v + edge_term(_conditional_slope, copula, v, u))


def _conditional_slope(copula: Bivariate, v: Array, u: Array) -> Array:
    return jnp.exp(logpdf(copula, u, v)) - 1


def conditional_quantile(copula: Bivariate, u: Array, p: Array) -> Array:
    inner = (p > 0) & (p < 1)
    v = copula._conditional_quantile(copula._unit(u), Unit.inside(jnp.where(inner, p, 0.5)))
    return jnp.where(inner, v.value, p)
