"""Small dense matrices, many at once.

jaxlib's LAPACK kernels hand a batch to XLA's thread pool and wait for it from inside that pool.
When every thread of the pool does so at once, none is left to work, and the process hangs. So
nothing here gives LAPACK a batch.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap


def positive_solver(matrix: Array) -> Callable[[Array], Array]:
    """Factor a positive definite matrix as L D L', and return the function b -> matrix^-1 b."""
    index = np.arange(len(matrix))

    # The finished columns are free, so they collect the inverse of L.
    def eliminate(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        work, row = state
        multiples = jnp.where(index > k, row / row[k], 0)[:, None]
        work = jnp.where((index == k) & (index[:, None] > k), -multiples, work - multiples * row)
        return work, work[k + 1]

    work, _ = lax.fori_loop(0, len(matrix) - 1, eliminate, (matrix, matrix[0]))
    inverse, pivots = jnp.tril(work, -1) + np.eye(len(matrix)), jnp.diag(work)

    def solve(b: Array) -> Array:
        return jnp.sum(inverse * (jnp.sum(inverse * b, axis=1) / pivots)[:, None], axis=0)

    return solve


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors of a symmetric matrix."""
    one_at_a_time = sequential_vmap(lambda one: jnp.linalg.eigh(one))
    return lax.platform_dependent(matrix, cpu=one_at_a_time, default=jnp.linalg.eigh)
