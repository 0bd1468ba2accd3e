"""Bernstein polynomials."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.numerics.arrays import Floats, Numbers


def binomials(degree: int) -> Floats:
    return np.array([float(math.comb(degree, k)) for k in range(degree + 1)])


def basis(degree: int, t: Numbers, complement: Numbers = None) -> Numbers:
    """B_k(t) for k = 0..degree, along a new last axis. NumPy in gives NumPy out."""
    complement = 1 - t if complement is None else complement
    k = np.arange(degree + 1)
    return binomials(degree) * t[..., None] ** k * complement[..., None] ** (degree - k)


def curve(coefficients: Array, t: Array, complement: Array) -> Array:
    """The sum of c_k B_k(t), by Horner's rule; nothing cancels when no c_k is negative."""
    scaled = coefficients * binomials(coefficients.shape[-1] - 1)

    def step(carry: tuple[Array, Array], coefficient: Array) -> tuple[tuple[Array, Array], None]:
        total, power = carry
        return (total * t + coefficient * power, power * complement), None

    start = jnp.zeros_like(t), jnp.ones_like(t)
    return lax.scan(step, start, scaled, reverse=True, unroll=len(scaled) <= 5)[0][0]


def elevation(degree: int, target: int) -> Floats:
    """The matrix that writes a curve's coefficients in the basis of a higher degree."""
    matrix = np.zeros((target + 1, degree + 1))
    for k, binomial in enumerate(binomials(degree)):
        matrix[k : k + target - degree + 1, k] = binomial * binomials(target - degree)
    return matrix / binomials(target)[:, None]
