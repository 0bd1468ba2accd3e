"""Bernstein polynomials."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.errors import check_count
from jaxcop.limits import MAX_SMOOTHING
from jaxcop.numerics.arrays import Floats, Numbers, Same, namespace, pad
from jaxcop.numerics.precision import as_float, cached_arrays, core_settings, custom_jvp


def binomials(degree: int) -> Floats:
    return np.array([float(math.comb(degree, k)) for k in range(degree + 1)])


@core_settings()
def bernstein_basis(t: Any, degree: int) -> Array:
    """Return the Bernstein polynomials B_0(t) to B_degree(t), along a new last axis.

    t: This is a number or an array, from 0 to 1.
    degree: This is their degree, up to 1,000.

    >>> import jaxcop
    >>> print(jaxcop.bernstein_basis(0.5, 2).round(6))
    [0.25 0.5  0.25]
    """
    return _compiled_basis(check_count("degree", degree, 0, MAX_SMOOTHING), as_float(t))


def basis(degree: int, t: Numbers, complement: Numbers | None = None) -> Numbers:
    """`bernstein_basis`, in the library of t. A `complement` gives 1 - t more precisely."""
    if namespace(t) is jnp:
        return _compiled_basis(degree, t)
    with np.errstate(divide="ignore", invalid="ignore"):
        return _values(degree, t, 1 - t if complement is None else complement)


def _values(degree: int, t: Same, complement: Same) -> Same:
    """Each as a share of its own peak, so that no factor overflows and no large logs cancel."""
    xp, k = namespace(t), np.arange(degree + 1)
    at = xp.asarray(k / max(degree, 1), t.dtype)
    t, complement = xp.expand_dims(t, -1), xp.expand_dims(complement, -1)

    def log_power(power: Numbers, x: Numbers, peak: Numbers, distance: Numbers) -> Numbers:
        peak = xp.where(power > 0, peak, 1)
        # XLA's log1p loses two digits towards -0.4, so it serves only nearer to zero.
        is_near = xp.abs(distance) < peak / 5
        logs = xp.where(is_near, xp.log1p(distance / peak), xp.log(xp.abs(x) / peak))
        return xp.where(power > 0, power * logs, 0)

    logs = log_power(k, t, at, t - at) + log_power(degree - k, complement, 1 - at, at - t)
    is_negative = ((t < 0) & (k % 2 == 1)) | ((complement < 0) & ((degree - k) % 2 == 1))
    return xp.where(is_negative, -1, 1) * _peaks(degree) * xp.exp(logs)


@cached_arrays
def _peaks(degree: int) -> Floats:
    """B_k(k/degree), from whole numbers."""
    n = degree
    return np.array([math.comb(n, k) * k**k * (n - k) ** (n - k) / n**n for k in range(n + 1)])


@partial(custom_jvp, nondiff_argnums=(0,))
def _differentiable_basis(degree: int, t: Array) -> Array:
    return _values(degree, t, 1 - t)


@_differentiable_basis.defjvp
def _basis_jvp(degree: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """A difference of the basis one degree lower, which is right at 0 and 1 too."""
    (t,), (dt,) = primals, tangents
    lower = _differentiable_basis(degree - 1, t) if degree else jnp.zeros((*t.shape, 0))
    slopes = degree * (pad(lower, 1, 0) - pad(lower, 0, 1))
    return _differentiable_basis(degree, t), slopes * dt[..., None]


_compiled_basis = jax.jit(_differentiable_basis, static_argnums=0)


def curve(coefficients: Array, t: Array, complement: Array) -> Array:
    """The sum of c_k B_k(t), by Horner's rule; nothing cancels when no c_k is negative."""
    scaled = coefficients * binomials(coefficients.shape[-1] - 1)

    total, power = scaled[-1] + jnp.zeros_like(t), complement
    for coefficient in reversed(jnp.unstack(scaled[:-1])):
        total, power = total * t + coefficient * power, power * complement
    return total


def elevation(degree: int, target: int) -> Floats:
    """The matrix that writes a curve's coefficients in the basis of a higher degree."""
    matrix = np.zeros((target + 1, degree + 1))
    for k, binomial in enumerate(binomials(degree)):
        matrix[k : k + target - degree + 1, k] = binomial * binomials(target - degree)
    return matrix / binomials(target)[:, None]
