"""Evaluate a formula for any number of parameter vectors and points, with one small program.

The program's arrays have a fixed size. How much of them is in use is passed as a value, and its
loops cover only that part, one tile of points at a time. So no length needs a new program.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxcop.numerics.arrays import Floats
from jaxcop.runtime.programs.compiler import Program, Workload

# From this length on, XLA uses its vector library, whose logarithms are about four times as fast.
LONG_TILE = 4096


@dataclass(frozen=True)
class Tiling:
    """The size of a program's arrays."""

    members: int  # parameter vectors in one call
    tile: int  # points in one round of the inner loop
    tiles: int  # tiles in one call
    outputs: int = 1  # values that the formula gives at each point

    @property
    def workload(self) -> Workload:
        if self.tile == 1:
            return "few values"
        return "long tiles" if self.tile >= LONG_TILE else "tiles"


class TiledFormula:
    """formula(*static, points)(params), as a NumPy function of the parameters.

    Points have shape (..., k, n) and parameters (..., p), and their leading axes broadcast. The
    result has shape (..., outputs, n). Parameters with a NaN give NaN, and cost nothing.
    """

    def __init__(
        self,
        formula: Callable[..., Any],
        static: tuple[Any, ...],
        tiling: Tiling,
        device: Any,
        points: Floats | None = None,
    ) -> None:
        self.program = Program(_over_tiles, (formula, static, tiling), (device,), tiling.workload)
        self.tiling = tiling
        points = np.zeros((0, 1)) if points is None else points
        *batch, rows, self.length = points.shape
        self.batch, page = tuple(batch), tiling.tile * tiling.tiles
        padded = np.empty((*batch, rows, -(-self.length // page) * page))
        padded[..., : self.length] = points
        # The unused part of the last tile repeats a point, so that the formula is defined there.
        padded[..., self.length :] = padded[..., :1]
        self.points = padded.reshape(math.prod(batch), *padded.shape[-2:])

    def __call__(self, params: Floats) -> Floats:
        batch, size = np.broadcast_shapes(params.shape[:-1], self.batch), params.shape[-1]
        if batch != params.shape[:-1]:
            params = np.broadcast_to(params, (*batch, size))
        members = params.reshape(math.prod(batch), size)
        result = np.empty((len(members), self.tiling.outputs, self.length))
        wanted = ~np.isnan(members).any(axis=1)
        result[~wanted] = np.nan
        if len(self.points) == 1:
            self._fill(result, members, np.flatnonzero(wanted), self.points[0])
        else:
            owner = np.broadcast_to(np.arange(len(self.points)).reshape(self.batch), batch).ravel()
            for index, points in enumerate(self.points):
                self._fill(result, members, np.flatnonzero(wanted & (owner == index)), points)
        return result.reshape(*batch, *result.shape[1:])

    def _fill(
        self, result: Floats, members: Floats, chosen: NDArray[np.intp], points: Floats
    ) -> None:
        tiling = self.tiling
        page = tiling.tile * tiling.tiles
        for first in range(0, len(chosen), tiling.members):
            rows = chosen[first : first + tiling.members]
            params = np.zeros((tiling.members, members.shape[1]))
            params[: len(rows)] = members[rows]
            for start in range(0, self.length, page):
                used = min(self.length - start, page)
                counts = np.array([len(rows), -(-used // tiling.tile)], np.int32)
                values = np.asarray(self.program(params, points[:, start : start + page], counts))
                result[rows, :, start : start + used] = values[: len(rows), :, :used]


def _over_tiles(
    formula: Callable[..., Any],
    static: tuple[Any, ...],
    tiling: Tiling,
    params: Array,
    points: Array,
    counts: Array,
) -> Array:
    def one_tile(tile: Array, result: Array) -> Array:
        start = tile * tiling.tile
        at_points = formula(*static, lax.dynamic_slice_in_dim(points, start, tiling.tile, axis=1))

        def one_member(member: Array, result: Array) -> Array:
            values = at_points(params[member]).reshape(1, tiling.outputs, tiling.tile)
            return lax.dynamic_update_slice(result, values, (member, np.int32(0), start))

        return lax.fori_loop(np.int32(0), counts[0], one_member, result)

    empty = jnp.zeros((tiling.members, tiling.outputs, points.shape[1]))
    return lax.fori_loop(np.int32(0), counts[1], one_tile, empty)
