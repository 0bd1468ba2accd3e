"""Coordinates in which every real vector stands for valid parameters."""

from collections.abc import Collection

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.hints import Hints
from jaxcop.copulas.ranges import Range
from jaxcop.errors import InputError
from jaxcop.numerics.arrays import Flags, Floats, Numbers
from jaxcop.numerics.matrices import cholesky, matrix_of
from jaxcop.numerics.precision import epsilon, is_float64, tiny
from jaxcop.numerics.special import sigmoid


def params_at(z: Array, ranges: Collection[Range], hints: Hints) -> Array:
    """Between two ends a logistic curve, beyond one an exponential, and otherwise sinh."""
    (low, high), z = _ends(ranges), _within_reach(z)
    has_low, has_high, start, stop = _finite_parts(low, high)
    between = start + (stop - start) * sigmoid(z)
    beyond = jnp.where(has_low, start + jnp.exp(z), stop - jnp.exp(-z))
    point = jnp.where(
        has_low & has_high, between, jnp.where(has_low | has_high, beyond, jnp.sinh(z))
    )
    # Rounding must not put a parameter on an end, which may be open.
    inside = jnp.clip(point, low + epsilon() * abs(start), high - epsilon() * abs(stop))
    return jnp.asarray(hints.from_box(inside, low, high))


def coordinates_of(params: Array, ranges: Collection[Range], hints: Hints) -> Array:
    low, high = _ends(ranges)
    (has_low, has_high, start, stop), point = (
        _finite_parts(low, high),
        hints.to_box(params, low, high),
    )
    above = jnp.log(jnp.where(has_low, jnp.maximum(point - start, tiny()), 1))
    below = jnp.log(jnp.where(has_high, jnp.maximum(stop - point, tiny()), 1))
    return _within_reach(jnp.where(has_low | has_high, above - below, jnp.arcsinh(point)))


def correlations_at(z: Array, dim: int) -> Array:
    """Row i of Cholesky's factor points along (sinh z_0i, sinh z_1i, ..., 1)."""
    rows = jnp.tril(matrix_of(jnp.sinh(_within_reach(z)), dim))
    factor = rows / jnp.linalg.norm(rows, axis=1, keepdims=True)
    return (factor @ factor.T)[np.triu_indices(dim, 1)] * _shrinkage(dim)


def coordinates_of_correlations(correlations: Array, dim: int) -> Array:
    unshrunk, as_given = (
        cholesky(matrix_of(correlations / s, dim))[0] for s in (_shrinkage(dim), 1)
    )
    # A matrix at the very edge of the valid ones cannot be grown.
    factor = jnp.where(jnp.isfinite(unshrunk).all(), unshrunk, as_given)
    return _within_reach(jnp.arcsinh((factor.T / jnp.diag(factor))[np.triu_indices(dim, 1)]))


def weights_at(z: Array) -> Array:
    """z holds the log of each weight over the last one."""
    return jax.nn.softmax(jnp.append(_within_reach(z), 0))


def coordinates_of_weights(weights: Array) -> Array:
    logs = jnp.log(jnp.maximum(weights, tiny()))
    logs = jnp.maximum(logs, logs.max() + _within_reach(logs - logs.max()))
    return logs[:-1] - logs[-1]


def add_up_to_one(weights: Numbers) -> Numbers:
    """As nearly as weights of three decimals do. Formulas divide them by their sum."""
    return abs(weights.sum(-1) - 1) < 2e-3


def check_weights(weights: Floats) -> None:
    for wrong in weights[~np.asarray(add_up_to_one(weights))][:1]:
        raise InputError(f"The weights must add up to 1, but add up to {wrong.sum():g}.")


def _shrinkage(dim: int) -> float:
    """Towards the identity, so that rounding cannot make a matrix singular."""
    return 1 - 8 * dim * epsilon()


def _within_reach(z: Array) -> Array:
    """Further out, a parameter would round to the end of its range, or overflow in a formula."""
    reach = 30.0 if is_float64() else 12.0
    return jnp.where(abs(z) > reach, reach * jnp.sign(z), z)


def _ends(ranges: Collection[Range]) -> tuple[Floats, Floats]:
    return np.array([r.low for r in ranges], float), np.array([r.high for r in ranges], float)


def _finite_parts(low: Floats, high: Floats) -> tuple[Flags, Flags, Floats, Floats]:
    """Whether each end is finite, and then the ends with zero in place of an infinity."""
    has_low, has_high = np.isfinite(low), np.isfinite(high)
    return has_low, has_high, np.where(has_low, low, 0), np.where(has_high, high, 0)


def chosen_by(weights: Array, uniforms: Array) -> Array:
    """For each uniform number, an index that has the chance of its weight."""
    return jnp.searchsorted(weights.cumsum()[:-1], uniforms)
