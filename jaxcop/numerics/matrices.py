"""Small dense matrices, many at once.

jaxlib's LAPACK kernels hand a batch to XLA's thread pool and wait for it from inside that pool.
When every thread of the pool does so at once, none is left to work, and the process hangs. So
nothing here gives LAPACK a batch.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxcop.numerics.arrays import Floats, Numbers, Same, namespace, pad
from jaxcop.numerics.precision import as_float


def positive_solver(matrix: Numbers) -> Callable[[Numbers], Numbers]:
    """Factor a positive definite matrix, and return the function b -> matrix^-1 b."""
    if namespace(matrix) is np:
        return partial(_solve_or_nan, matrix)
    index = np.arange(len(matrix))

    # Gaussian elimination, to the form L D L'. Subtracting twice the pivot's multiple negates a
    # column instead of clearing it, and so the lower triangle collects the inverse of L.
    # Each step applies the update that the step before prepared, so XLA can work in place.
    def eliminate(state: tuple[Array, Array], step: tuple) -> tuple[tuple, None]:
        (work, row), (k, later, doubled) = state, step
        work -= (row * later)[:, None] * (row * doubled)
        # Dividing the row by the pivot's root, not the pivot, keeps the update exactly symmetric.
        return (work, work[k] * lax.rsqrt(work[k, k])), None

    before = index[:, None] - 1
    steps = index, as_float(index > before), as_float(1 + (index == before))
    work = lax.scan(eliminate, (jnp.asarray(matrix), jnp.zeros_like(matrix[0])), steps)[0][0]
    lower, scale = jnp.tril(work), 1 / jnp.diag(work)

    def solve(b: Numbers) -> Array:
        halfway = scale * jnp.sum(lower * (scale * b), axis=1)
        return scale * jnp.sum(lower * halfway[:, None], axis=0)

    return solve


def positive_inverse(matrix: Numbers) -> Numbers:
    """Of a positive definite matrix. It holds NaN if the matrix is singular."""
    if len(matrix) == 1:
        return 1 / matrix
    if namespace(matrix) is not np:
        return jax.vmap(positive_solver(matrix))(jnp.eye(len(matrix)))
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return np.full_like(matrix, np.nan)


def _solve_or_nan(matrix: Numbers, b: Numbers) -> Numbers:
    try:
        return np.linalg.solve(matrix, b[..., None])[..., 0]
    except np.linalg.LinAlgError:
        return np.full_like(b, np.nan)


def eigh(matrix: Numbers) -> tuple[Numbers, Numbers]:
    """Eigenvalues and eigenvectors of a symmetric matrix."""
    if namespace(matrix) is np:
        return np.linalg.eigh(matrix)
    if matrix.shape == (2, 2):
        return _eigh_of_two(matrix)
    one_at_a_time = sequential_vmap(lambda one: jnp.linalg.eigh(one))
    return lax.platform_dependent(matrix, cpu=one_at_a_time, default=jnp.linalg.eigh)


def _eigh_of_two(matrix: Numbers) -> tuple[Array, Array]:
    """By one Jacobi rotation, which needs no call of LAPACK. The values are in no order."""
    (a, b), (_, d) = matrix
    half = (d - a) / 2
    tangent = b / jnp.where(b == 0, 1, half + jnp.copysign(jnp.hypot(half, b), half))
    cosine = 1 / jnp.sqrt(1 + tangent * tangent)
    sine = tangent * cosine
    return jnp.array([a - tangent * b, d + tangent * b]), jnp.array(
        [[cosine, sine], [-sine, cosine]]
    )


def cholesky(matrix: Any) -> tuple[Any, Any]:
    """The lower factor of a positive definite matrix, and its inverse. Otherwise they hold NaN."""
    if namespace(matrix) is np:
        try:
            return (factor := np.linalg.cholesky(matrix)), np.linalg.inv(factor)
        except np.linalg.LinAlgError:
            return matrix * np.nan, matrix * np.nan
    size = len(matrix)
    index = np.arange(size)

    def eliminate(work: Array, k: Array) -> tuple[Array, Array]:
        row = work[k] * lax.rsqrt(work[k, k])
        return work - jnp.where(index > k, row[:size], 0)[:, None] * row, row

    rows = lax.scan(eliminate, jnp.hstack([matrix, jnp.eye(size)]), jnp.arange(size))[1]
    return jnp.tril(rows[:, :size].T), rows[:, size:]


def matrix_of(values: Same, dim: int) -> Same:
    """Symmetric, with a unit diagonal. The first values fill the part above it, row by row."""
    place, upper = np.zeros((dim, dim), np.int32), np.triu_indices(dim, 1)
    place[upper] = np.arange(len(upper[0]))
    return namespace(values).where(np.eye(dim, dtype=bool), 1, values[..., place + place.T])


def is_positive_definite(matrices: Numbers) -> Numbers:
    if namespace(matrices) is np:
        return np.linalg.eigvalsh(np.nan_to_num(matrices, nan=2))[..., 0] > 0
    factor = jnp.vectorize(cholesky, signature="(d,d)->(d,d),(d,d)")
    return jnp.isfinite(factor(lax.stop_gradient(matrices))[0]).all((-2, -1))


def square_root_from(spread: Floats) -> Floats:
    """A square matrix whose product with its own transpose is the spread's, which is wide."""
    return np.asarray(np.linalg.qr(pad(spread, 0, len(spread)).T, mode="r")).T


def with_products(scores: Floats, information: Floats) -> Floats:
    """Columns of scores, mixed so that their products add up to this positive definite matrix."""

    def power(matrix: Floats, exponent: float) -> Floats:
        values, vectors = np.linalg.eigh(np.nan_to_num(matrix))
        return (vectors * values**exponent) @ vectors.T

    return scores @ power(scores.T @ scores, -0.5) @ power(information, 0.5)
