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
                counts = np.int32(len(rows)), np.int32(-(-used // tiling.tile))
                values = np.asarray(self.program(params, points[:, start : start + page], *counts))
                result[rows, :, start : start + used] = values[: len(rows), :, :used]


def _over_tiles(
    formula: Callable[..., Any],
    static: tuple[Any, ...],
    tiling: Tiling,
    params: Array,
    points: Array,
    members: Array,
    tiles: Array,
) -> Array:
    # Each kernel takes milliseconds to compile, so none is spent on negative indices or idle loops.
    def one_tile(tile: Array, result: Array) -> Array:
        start = tile * tiling.tile
        chosen = lax.dynamic_slice_in_dim(
            points, start, tiling.tile, 1, allow_negative_indices=False
        )
        at_points = formula(*static, chosen)

        def one_member(member: Array, result: Array) -> Array:
            own = lax.dynamic_index_in_dim(params, member, 0, False, allow_negative_indices=False)
            values = at_points(own).reshape(1, tiling.outputs, tiling.tile)
            corner = member, np.int32(0), start
            return lax.dynamic_update_slice(result, values, corner, allow_negative_indices=False)

        return _for_each(members, tiling.members, one_member, result)

    empty = jnp.zeros((tiling.members, tiling.outputs, points.shape[1]))
    return _for_each(tiles, tiling.tiles, one_tile, empty)


def _for_each(count: Array, most: int, step: Callable[[Any, Array], Array], result: Array) -> Array:
    first = np.int32(0)
    return step(first, result) if most == 1 else lax.fori_loop(first, count, step, result)
