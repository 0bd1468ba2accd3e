"""A family's formulas as NumPy functions, each behind one small program for all lengths."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from jaxcop.copulas.family import AtPoints, Family
from jaxcop.numerics.arrays import Floats
from jaxcop.runtime.programs.tiles import TiledFormula, Tiling

_AT_ROWS = Tiling(members=32, tile=256, tiles=8)
# Tied data often have only a few distinct cells.
_AT_CELLS = Tiling(members=32, tile=32, tiles=32)
_DRAWING = Tiling(members=1, tile=256, tiles=8)


@dataclass(frozen=True)
class TiledFamily(Family):
    """Parameters have shape (..., p), and points a last axis n. Invalid ones are not detected."""

    device: Any = field(kw_only=True)

    @staticmethod
    def of_family(family: Family, device: Any) -> "TiledFamily":
        return TiledFamily(family.cls, family.dim, family.tree, device=device)

    def log_density(self, points: Floats) -> AtPoints:
        return self._at_rows(Family.log_density, points)

    def cdf(self, points: Floats) -> AtPoints:
        return self._at_rows(Family.cdf, points)

    def log_strip(self, edges: Floats, quick: bool = False) -> AtPoints:
        return self._at_rows(Family.log_strip, edges, _AT_CELLS)

    def log_box(self, edges: Floats, quick: bool = False) -> AtPoints:
        return self._at_rows(Family.log_box, edges, _AT_CELLS)

    def kendall_cdf(self, t: Floats) -> AtPoints:
        return self._at_rows(_kendall_cdf, t[..., None, :])

    inner_kendall_cdf = kendall_cdf

    def draw_scores(self, uniforms: Floats) -> AtPoints:
        return self._tiled(Family.draw_scores, (), replace(_DRAWING, outputs=self.dim), uniforms)

    def measures(self, params: Floats) -> Floats:
        return self._of_parameters(Family.measures, 4, params)

    def taus(self, params: Floats) -> Floats:
        return self.measures(params)[..., :1]

    def rho(self, params: Floats) -> Floats:
        return self._of_parameters(Family.rho, 1, params)[..., 0]

    def kendall_moments(self, params: Floats) -> Floats:
        return self._of_parameters(Family.kendall_moments, len(self.parameters), params)

    def _at_rows(
        self, formula: Callable[..., AtPoints], points: Floats, tiling: Tiling = _AT_ROWS
    ) -> AtPoints:
        tiled = self._tiled(formula, (), tiling, points)
        return lambda params: tiled(params)[..., 0, :]

    def _of_parameters(self, formula: Callable[..., Any], outputs: int, params: Floats) -> Floats:
        tiling = Tiling(members=256, tile=1, tiles=1, outputs=outputs)
        return self._tiled(_without_points, (formula,), tiling, None)(params)[..., 0]

    def _tiled(
        self, formula: Callable[..., Any], static: tuple, tiling: Tiling, points: Floats | None
    ) -> AtPoints:
        family = Family(self.cls, self.dim, self.tree)
        return TiledFormula(formula, (*static, family), tiling, self.device, points)


def _kendall_cdf(family: Family, levels: Any) -> AtPoints:
    return family.kendall_cdf(levels[0])


def _without_points(formula: Callable[..., Any], family: Family, points: Any) -> AtPoints:
    """A formula of the parameters alone, in the shape of one that takes points."""
    return partial(formula, family)
