"""Fit one parameter to many short samples, by looking their log densities up in tables.

Untied samples of one length have their points on the same grid of ranks. So the log density is
computed once for each pair of ranks, at a few values of the parameter, and a sample's likelihood
at those values is a sum of the table's rows. A coarse table brackets each sample's maximum. A
table at the bracket's Chebyshev points then gives the likelihood there as a polynomial.
"""

import math
import threading
from functools import lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, vmap
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from jaxcop.copulas.parametric import RankedPoints
from jaxcop.empirical.ranks import Ranks
from jaxcop.engine.tiled import TiledFamily
from jaxcop.estimation.box import Box
from jaxcop.estimation.recipe import Recipe
from jaxcop.estimation.solvers.interpolation import newton_polynomial
from jaxcop.estimation.status import Solution, Status
from jaxcop.numerics.arrays import Floats
from jaxcop.runtime.programs.compiler import Program

# A table grows as the square of the rows. Under the least, a second peak can hide in a bracket.
_LEAST_ROWS, _MOST_ROWS = 65, 200
_COARSE_POINTS, _NODES = 24, 16
# The coarse points are even in asinh(distance from independence / _NEAR), up to _REACH.
_NEAR, _REACH = 0.1, 100.0
_NEWTON_STEPS, _TOLERANCE = 4, 1e-7

_POINTS = chebyshev.chebpts1(_NODES)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_POINTS, _NODES - 1))
_TO_POWERS = np.linalg.inv(np.vander(_POINTS, increasing=True))


def can_tabulate(recipe: Recipe, ranks: Ranks) -> bool:
    is_plain = all(part is None for part in (ranks.count, ranks.weights, ranks.points))
    has_one_parameter = recipe.family.dim == 2 and len(recipe.search.ranges) == 1
    by_newton = recipe.method == "mpl" and recipe.search.solver == "newton"
    return is_plain and has_one_parameter and by_newton and _LEAST_ROWS <= ranks.rows <= _MOST_ROWS


def fit_by_tables(recipe: Recipe, ranks: Ranks, device: Any) -> Solution:
    """From NumPy ranks. A sample that the tables cannot settle is left as not converged."""
    box = recipe.search.box
    tables = _tables(box, ranks.rows, device)
    # Families whose likelihood is always bounded share one program.
    static = (box if box.family.has_region_of_zero_density else None,)
    bracket = Program(_bracket, static, (device,), "counting")
    places, best, suits = bracket(tables.coarse(), ranks.below, ranks.usable)
    best, suits = np.asarray(best), np.asarray(suits)

    refine = Program(_refine, (), (device,), "small matrices")
    x, value, error = np.asarray(refine(tables.fine(np.unique(best[suits])), places, best))
    converged = suits & (abs(x) < 1) & (error < _TOLERANCE)
    status = np.where(converged, Status.CONVERGED, Status.NOT_CONVERGED).astype(np.int32)
    return Solution(tables.params(best + x), value, status)


class _Tables:
    """Each has a row for every pair of ranks, and is filled when it is first needed.

    The copula is symmetric, so they hold only the pairs whose larger rank comes first.
    """

    def __init__(self, box: Box, rows: int, device: Any) -> None:
        self._box, self._lock = box, threading.Lock()
        points = (np.array(np.tril_indices(rows)) + 1) / (rows + 1)
        self._log_density = TiledFamily.of_family(box.family, device).log_density(points)
        self._coarse = _aligned_zeros((points.shape[1], _COARSE_POINTS), np.float32)
        self._fine = _aligned_zeros((_COARSE_POINTS, points.shape[1], _NODES), np.float64)
        self._filled: set[int | None] = set()
        self._anchor = np.sinh(box.coordinates(np.zeros(1)))
        self._ends = np.arcsinh(
            np.clip(np.sinh(box.limits) - self._anchor, -_REACH, _REACH) / _NEAR
        )

    def params(self, positions: Floats) -> Floats:
        """The coarse table's columns are at the positions 0, 1, 2 and so on."""
        low, high = self._ends
        distance = _NEAR * np.sinh(low + (high - low) * positions[:, None] / (_COARSE_POINTS - 1))
        return self._box.params(np.arcsinh(self._anchor + distance))

    def coarse(self) -> NDArray[np.float32]:
        self._fill(None, self._coarse, np.arange(_COARSE_POINTS, dtype=float))
        return self._coarse

    def fine(self, needed: NDArray[np.int32]) -> Floats:
        """A table for each coarse column, that reaches to the column's two neighbours."""
        for column in needed.tolist():
            self._fill(column, self._fine[column], column + _POINTS)
        return self._fine

    def _fill(self, name: int | None, table: NDArray[Any], positions: Floats) -> None:
        with self._lock:
            if name not in self._filled:
                table[:] = np.fmax(self._log_density(self.params(positions)).T, -np.inf)
                self._filled.add(name)


# Only a table that is filled takes memory: up to 2.6 MB, and about five serve one true copula.
_tables = lru_cache(maxsize=24)(_Tables)


def _aligned_zeros(shape: tuple[int, ...], dtype: type) -> NDArray[Any]:
    """XLA reads an array where it lies, without a copy, if it starts at a multiple of 64 bytes."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def _bracket(
    box: Box | None, table: Array, below: Array, usable: Array
) -> tuple[Array, Array, Array]:
    """The table's row for each point, each sample's best column, and whether that can be used."""
    rows, larger = below.shape[-1], jnp.maximum(below[:, 0], below[:, 1])
    places = ((larger * (larger + 1) >> 1) + jnp.minimum(below[:, 0], below[:, 1])).T
    best = _losses(table, places).argmin(-1).astype(jnp.int32)
    is_untied = below.sum((1, 2), jnp.int32) == rows * (rows - 1)  # a tie lowers the sum
    suits = usable & is_untied & (best > 0) & (best < _COARSE_POINTS - 1)
    if box is not None:
        u, v = ((below[:, k] + 1) / np.float64(rows + 1) for k in range(2))
        is_unbounded = box.family.is_unbounded(RankedPoints(u, v, None, None), *box.ends[:, 0])
        suits &= False if is_unbounded is None else ~is_unbounded
    return places, best, suits


def _refine(tables: Array, places: Array, best: Array) -> Array:
    losses = _losses(tables.reshape(-1, _NODES), places + best * tables.shape[1])
    return vmap(_least_of_polynomial, out_axes=1)(losses)


def _losses(table: Array, places: Array) -> Array:
    """Minus each sample's mean in each column, from places of shape (rows, samples)."""

    def add(totals: Array, place: Array) -> tuple[Array, None]:
        found = table.at[place].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return totals + found, None

    zeros = jnp.zeros((places.shape[1], table.shape[1]), table.dtype)
    return lax.scan(add, zeros, places, unroll=5)[0] / -len(places)


def _least_of_polynomial(losses: Array) -> Array:
    """Through values at the Chebyshev points: where it is, its value, and the error of where."""
    middle = losses[_NODES // 2]
    rises = losses - middle
    coefficients = _TO_POWERS @ rises

    def advance(_: Any, state: tuple[Array, ...]) -> tuple[Array, ...]:
        value, slope, bend = newton_polynomial(jnp.zeros(_NODES), coefficients, state[0])
        return state[0] - slope / bend, value, slope / bend, bend

    start = jnp.asarray(_POINTS)[losses.argmin()]
    x, value, step, bend = lax.fori_loop(0, _NEWTON_STEPS, advance, (start,) * 4)
    # The missing terms fall as the last ones do, with slopes about `_NODES` times as large.
    before, last = abs(_TO_CHEBYSHEV[-4:] @ rises).reshape(2, 2).sum(1)
    error = abs(step) + 2 * _NODES * last * jnp.fmin(last / before, 1) / bend
    return jnp.stack([x, middle + value, jnp.where(bend > 0, error, jnp.inf)])
