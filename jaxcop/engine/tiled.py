"""A family's formulas as NumPy functions, each behind one small program for all lengths."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxcop.copulas.formulas import AtPoints, EllipticalMargins, Formulas, shared_volume
from jaxcop.numerics.arrays import Floats, Numbers, pad
from jaxcop.numerics.matrices import cholesky, matrix_of
from jaxcop.runtime.programs.compiler import Program
from jaxcop.runtime.programs.pages import in_pages
from jaxcop.runtime.programs.tiles import LONG_TILE, TiledFormula, Tiling

_AT_ROWS = Tiling(members=32, tile=256, tiles=8)
_ONE_MEMBER = Tiling(members=1, tile=256, tiles=8)
_CORNERS = 512
_EDGE_TILE, _EDGE_TILES = 128, 32
# Tied data often have only a few distinct cells.
_AT_CELLS = Tiling(members=32, tile=32, tiles=32)
_DRAWING = Tiling(members=1, tile=LONG_TILE, tiles=4)
# Normal quantiles are mostly branches, for which long tiles only lengthen the compiling.
_DRAWING_NORMALS = Tiling(members=1, tile=256, tiles=64)


@dataclass(frozen=True)
class TiledFormulas(Formulas):
    """Parameters have shape (..., p), and points a last axis n. Invalid ones are not detected."""

    device: Any
    is_differentiable: ClassVar[bool] = False

    @property
    def gains_from_grid(self) -> bool:
        return False

    @property
    def rough(self) -> Formulas:
        return self

    def log_density(self, points: Numbers) -> AtPoints:
        return self._at_rows(Formulas.log_density, points)

    def cdf(self, points: Numbers) -> AtPoints:
        return self._at_rows(Formulas.cdf, points)

    def rosenblatt(self, points: Numbers) -> AtPoints:
        return self._tiled(
            Formulas.rosenblatt, (), replace(_ONE_MEMBER, outputs=self.family.dim), points
        )

    def across_edge(self, logits: Numbers) -> AtPoints:
        """Each member has points of its own, so a call takes tiles of several members."""
        *batch, _, rows = logits.shape
        count = -(-rows // _EDGE_TILE)
        padded = np.asarray(pad(logits, 0, -rows % _EDGE_TILE)).reshape(-1, 2, count, _EDGE_TILE)
        tiles = padded.swapaxes(1, 2).reshape(-1, 2, _EDGE_TILE)
        plain = Formulas(self.family.holding())

        def at_points(params: Numbers) -> Floats:
            each = np.broadcast_to(params[..., None, :], (*batch, count, params.shape[-1]))
            found = in_pages(
                _across_tiles,
                (plain,),
                self.device,
                _EDGE_TILES,
                each.reshape(len(tiles), params.shape[-1]),
                tiles,
            )
            return (
                found.reshape(*batch, count, 3, -1)
                .swapaxes(-2, -3)
                .reshape(*batch, 3, -1)[..., :rows]
            )

        return at_points

    def elliptical_margins(self, points: Numbers) -> Callable[[Numbers], EllipticalMargins]:
        tiling, log_density = (
            replace(_ONE_MEMBER, outputs=len(points) + 1),
            self.log_density(points),
        )
        margins = self._tiled(_quantiles_and_eta, (), tiling, points)

        def at_points(params: Numbers) -> EllipticalMargins:
            both = margins(params)
            x = both[:-1]

            def log_density_and_square(correlations: Numbers) -> tuple[Numbers, Numbers]:
                whitened = cholesky(matrix_of(correlations, len(x)))[1] @ x
                whole = np.append(correlations, params[len(correlations) :])
                return log_density(whole), (whitened**2).sum(0)

            return EllipticalMargins(x, both[-1, 0], log_density_and_square)

        return at_points

    def shared_volume(self, corners: Numbers) -> Numbers:
        """A page of corners against another. The last is filled with boxes of no volume."""
        program, rows = Program(shared_volume, (), (self.device,), "tiles"), corners.shape[-1]
        pages = np.split(np.asarray(pad(corners, 0, -rows % _CORNERS)), -(-rows // _CORNERS), -1)
        pairs = itertools.combinations_with_replacement(pages, 2)
        sums = [(1 if first is second else 2, program(first, second)) for first, second in pairs]
        return np.sum([count * float(total) for count, total in sums])

    def log_strip(self, edges: Numbers) -> AtPoints:
        return self._at_rows(Formulas.log_strip, edges, _AT_CELLS)

    def log_box(self, edges: Numbers) -> AtPoints:
        return self._at_rows(Formulas.log_box, edges, _AT_CELLS)

    def kendall_cdf(self, t: Numbers) -> AtPoints:
        return self._at_rows(_kendall_cdf, t[..., None, :])

    inner_kendall_cdf = kendall_cdf

    def draw_scores(self, uniforms: Numbers) -> AtPoints:
        """Of shape (samples, k, n). Neighbours with equal parameters are drawn as one sample."""
        tiling = _DRAWING_NORMALS if self.family.traits.draws_by_branches else _DRAWING
        tiling = replace(tiling, outputs=self.family.dim)

        def together(params: Floats, uniforms: Numbers) -> Numbers:
            scores = self._tiled(Formulas.draw_scores, (), tiling, np.hstack(list(uniforms)))(
                params
            )
            return scores.reshape(self.family.dim, len(uniforms), -1).swapaxes(0, 1)

        def at_rows(params: Numbers) -> Floats:
            cuts = np.flatnonzero((params[1:] != params[:-1]).any(-1)) + 1
            firsts = np.asarray(params[np.append(0, cuts)])
            return np.concatenate(list(map(together, firsts, np.split(uniforms, cuts))))

        return at_rows

    def measures(self, params: Numbers) -> Numbers:
        return self._of_parameters(Formulas.measures, 5, params)

    def taus(self, params: Numbers) -> Numbers:
        if not any(groups := self.family.pair_groups):
            return self.measures(params)[..., :1]
        return self._of_parameters(Formulas.taus, max(groups) + 1, params)

    def rho(self, params: Numbers) -> Numbers:
        return self._of_parameters(Formulas.rho, 1, params)[..., 0]

    def kendall_moments(self, params: Numbers) -> Numbers:
        return self._of_parameters(Formulas.kendall_moments, len(self.family.parameters), params)

    def _at_rows(
        self, formula: Callable[..., AtPoints], points: Numbers, tiling: Tiling = _AT_ROWS
    ) -> AtPoints:
        tiled = self._tiled(formula, (), tiling, points)
        return lambda params: tiled(params)[..., 0, :]

    def _of_parameters(self, formula: Callable[..., Any], outputs: int, params: Numbers) -> Numbers:
        tiling = Tiling(members=256, tile=1, tiles=1, outputs=outputs)
        return self._tiled(_without_points, (formula,), tiling, None)(params)[..., 0]

    def _tiled(
        self, formula: Callable[..., Any], static: tuple, tiling: Tiling, points: Numbers | None
    ) -> AtPoints:
        at = None if points is None else np.asarray(points)
        # Fixed parameters arrive with the others, so that their values need no new program.
        tiled = TiledFormula(
            formula, (*static, Formulas(self.family.holding())), tiling, self.device, at
        )
        return lambda params: tiled(np.asarray(params))


def _quantiles_and_eta(formulas: Formulas, points: Any) -> AtPoints:
    margins = formulas.elliptical_margins(points)

    def stacked(params: Numbers) -> Numbers:
        x, eta, _ = margins(params)
        return jnp.vstack([x, eta + jnp.zeros_like(x[0])])

    return stacked


def _across_tiles(formulas: Formulas, params: Any, tiles: Any) -> Any:
    return jax.vmap(lambda own, logits: formulas.across_edge(logits)(own))(params, tiles)


def _kendall_cdf(formulas: Formulas, levels: Any) -> AtPoints:
    return formulas.kendall_cdf(levels[0])


def _without_points(formula: Callable[..., Any], formulas: Formulas, points: Any) -> AtPoints:
    """A formula of the parameters alone, in the shape of one that takes points."""
    return partial(formula, formulas)
