"""Small dense matrices, many at once.

jaxlib's LAPACK kernels hand a batch to XLA's thread pool and wait for it from inside that pool.
When every thread of the pool does so at once, none is left to work, and the process hangs. So
nothing here gives LAPACK a batch.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxcop.numerics.precision import as_float


def positive_solver(matrix: Array) -> Callable[[Array], Array]:
    """Factor a positive definite matrix as L D L', and return the function b -> matrix^-1 b."""
    index = np.arange(len(matrix))

    # Doubling the pivot negates a column instead of clearing it, so it collects the inverse of L.
    # A step applies the update that the one before prepared, which XLA can then do in place.
    def eliminate(state: tuple[Array, Array], step: Any) -> tuple[tuple, None]:
        (work, row), (k, later, doubled) = state, step
        work -= (row * later)[:, None] * (row * doubled)
        # Scaling both factors alike keeps what is left exactly symmetric.
        return (work, work[k] * lax.rsqrt(work[k, k])), None

    before = index[:, None] - 1
    steps = index, as_float(index > before), as_float(1 + (index == before))
    work = lax.scan(eliminate, (matrix, jnp.zeros_like(matrix[0])), steps)[0][0]
    lower, scale = jnp.tril(work), 1 / jnp.diag(work)

    def solve(b: Array) -> Array:
        halfway = scale * jnp.sum(lower * (scale * b), axis=1)
        return scale * jnp.sum(lower * halfway[:, None], axis=0)

    return solve


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors of a symmetric matrix."""
    one_at_a_time = sequential_vmap(lambda one: jnp.linalg.eigh(one))
    return lax.platform_dependent(matrix, cpu=one_at_a_time, default=jnp.linalg.eigh)
