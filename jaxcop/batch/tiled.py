"""A family's formulas as NumPy functions, each behind one small program for all lengths."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from jaxcop.copulas.family import AtPoints, Family
from jaxcop.numerics.arrays import Floats
from jaxcop.runtime.programs.tiles import TiledFormula, Tiling

_AT_ROWS = Tiling(members=32, tile=256, tiles=8)
# Tied data often have only a few distinct cells.
_AT_CELLS = Tiling(members=32, tile=32, tiles=32)
_DRAWING = Tiling(members=1, tile=256, tiles=8, outputs=2)


@dataclass(frozen=True)
class TiledFamily(Family):
    """Parameters have shape (..., p) and points (..., n). Invalid parameters are not detected."""

    device: Any

    def log_density(self, u: Floats, v: Floats) -> AtPoints:
        return self._at_rows(Family.log_density, u, v)

    def cdf(self, u: Floats, v: Floats) -> AtPoints:
        return self._at_rows(Family.cdf, u, v)

    def log_strip(self, u: Floats, low: Floats, high: Floats, quick: bool = False) -> AtPoints:
        return self._at_rows(Family.log_strip, u, low, high, tiling=_AT_CELLS)

    def log_box(self, *edges: Floats, quick: bool = False) -> AtPoints:
        return self._at_rows(Family.log_box, *edges, tiling=_AT_CELLS)

    def kendall_cdf(self, t: Floats) -> AtPoints:
        return self._at_rows(Family.kendall_cdf, t)

    inner_kendall_cdf = kendall_cdf

    def draw_scores(self, first: Floats, second: Floats) -> AtPoints:
        static = (Family(self.cls),)
        return TiledFormula(Family.draw_scores, static, _DRAWING, self.device, (first, second))

    def measures(self, params: Floats) -> Floats:
        return self._of_parameters(Family.measures, 4, params)

    def tau(self, params: Floats) -> Floats:
        return self.measures(params)[..., 0]

    def rho(self, params: Floats) -> Floats:
        return self._of_parameters(Family.rho, 1, params)[..., 0]

    def kendall_moments(self, params: Floats) -> Floats:
        return self._of_parameters(Family.kendall_moments, len(self.parameters), params)

    def _at_rows(
        self, formula: Callable[..., AtPoints], *points: Floats, tiling: Tiling = _AT_ROWS
    ) -> AtPoints:
        tiled = TiledFormula(formula, (Family(self.cls),), tiling, self.device, points)
        return lambda params: tiled(params)[..., 0, :]

    def _of_parameters(self, formula: Callable[..., Any], outputs: int, params: Floats) -> Floats:
        tiling = Tiling(members=256, tile=1, tiles=1, outputs=outputs)
        return TiledFormula(_without_points, (formula, Family(self.cls)), tiling, self.device)(
            params
        )[..., 0]


def _without_points(formula: Callable[..., Any], family: Family) -> AtPoints:
    """A formula of the parameters alone, in the shape of one that takes points."""
    return partial(formula, family)
