"""The pseudo-likelihood, and the interval likelihood for tied and censored data."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxcop.copulas.formulas import AtPoints, Formulas
from jaxcop.copulas.hints import RankedPoints
from jaxcop.empirical.cells import Cells, Pair
from jaxcop.empirical.ranks import Ranks, rank_correlation
from jaxcop.numerics.arrays import Numbers, clip, columns, namespace, pad, sum_into, take
from jaxcop.numerics.control import all_at_once, for_each_member, may_hold
from jaxcop.numerics.sorting.ordering import stable_order

Loss = Callable[[Numbers], Numbers]

# So many rows, spread evenly, are enough to choose where a search starts.
_THINNED_ROWS = 256
# Beyond this, a table of values on the ranks' grid no longer fits a core's cache.
_MOST_ROWS_ON_GRID = 4096
_TILE = 256
POINT, STRIP, BOX, _UNUSED = range(4)
# The ends of the cell in a row of no mass. Any would do.
_ANY_CELL = 0.6, 0.9


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Likelihood:
    """Minus the mean log density at the pseudo-observations."""

    pseudo: Numbers
    mass: Numbers | None  # None when every row counts alike
    # If the pseudo-observations lie on an even grid: its points for each rank. Ties need two.
    grid_fineness: int = field(default=0, metadata={"static": True})

    @staticmethod
    def of(ranks: Ranks) -> "Likelihood":
        if any(field is not None for field in (ranks.weights, ranks.count, ranks.chosen)):
            return Likelihood(ranks.pseudo, ranks.mass)
        fineness = 0 if ranks.points is not None else 1 if ranks.through is None else 2
        return Likelihood(ranks.pseudo, None, fineness)

    @property
    def dim(self) -> int:
        return self.pseudo.shape[-2]

    @property
    def rows(self) -> int:
        return self.pseudo.shape[-1]

    @property
    def is_on_grid(self) -> bool:
        return bool(self.grid_fineness) and self.rows <= _MOST_ROWS_ON_GRID

    @property
    def places(self) -> Numbers:
        """The index of each pseudo-observation on their grid."""
        fineness = self.grid_fineness
        return (self.pseudo * (fineness * (self.rows + 1)) + (0.5 - fineness)).astype(np.int32)

    def loss(self, formulas: Formulas) -> Loss:
        fineness, rows = self.grid_fineness, self.rows
        if self.is_on_grid and formulas.gains_from_grid:
            grid = np.arange(fineness, fineness * rows + 1) / (fineness * (rows + 1))
            mean = formulas.mean_log_density(grid, self.places)
            return lambda params: -mean(params)
        total = _mean_of(formulas.log_density, self.pseudo, self.mass, formulas.skips_padding)
        return lambda params: -total(params)

    def thinned(self) -> "Likelihood":
        if self.rows < 2 * _THINNED_ROWS or self.dim > 2:
            return self
        xp, (u, v) = namespace(self.pseudo), columns(self.pseudo)
        in_strips = xp.argsort(xp.floor(u * _THINNED_ROWS**0.5) + v + 1e-6 * u)
        if self.mass is None:
            every = ((np.arange(_THINNED_ROWS) + 0.5) * self.rows / _THINNED_ROWS).astype(int)
            kept = in_strips[..., every]
        else:
            # Evenly in their mass, so that no row of padding is among them.
            reached = (take(self.mass, in_strips).cumsum(-1) * _THINNED_ROWS + 0.5).astype(np.int32)
            ones = xp.ones(self.rows, np.int32)
            passed = sum_into(_THINNED_ROWS + 1, clip(reached, 0, _THINNED_ROWS), ones).cumsum(-1)
            kept = take(in_strips, xp.minimum(passed[..., :-1], self.rows - 1))
        return Likelihood(take(self.pseudo, kept[..., None, :]), None)

    def points(self) -> RankedPoints:
        """The first two columns, with the mean of all pairs' rough taus."""
        return RankedPoints(*columns(self.pseudo), self.mass, self.rough_taus().mean(-1))

    exact_points = points

    def rough_taus(self) -> Numbers:
        """For each pair of columns, tau as Spearman's rho suggests it, which needs no counts."""
        xp, mass = namespace(self.pseudo), 1 if self.mass is None else self.mass
        if self.dim == 2 and self.grid_fineness == 1:
            u, v = columns(self.pseudo)
            rho = 1 - ((u - v) ** 2).mean(-1, keepdims=True) * (
                6 * (self.rows + 1) / (self.rows - 1)
            )
        elif self.dim == 2:
            rho = rank_correlation(*columns(self.pseudo), mass)[..., None]
        else:
            centred = (self.pseudo - 0.5) * mass**0.5
            centred /= xp.sqrt((centred * centred).sum(-1, keepdims=True))
            rho = (centred @ centred.swapaxes(-1, -2))[..., *np.triu_indices(self.dim, 1)]
        return xp.arcsin(clip(2 * xp.sin(rho * np.pi / 6), -0.9999, 0.9999)) * 2 / np.pi


def mean_over_rows(values: Numbers, mass: Numbers | None) -> Numbers:
    if mass is None:
        return values.sum(-1) / values.shape[-1]
    # A row of no weight may lie outside the support, where 0 * inf would spoil the sum.
    xp = namespace(values, mass)
    return (mass * xp.where((mass == 0) & ~xp.isfinite(values), 0, values)).sum(-1)


def _mean_of(
    formula: Callable[[Numbers], AtPoints], points: Numbers, mass: Numbers | None, skips: bool
) -> Loss:
    """skips: whether to take the rows in tiles, and to leave out those that have no mass."""
    if not skips or mass is None:
        at_rows = formula(points)
        return lambda params: mean_over_rows(at_rows(params), mass)
    tiles = points.reshape(len(points), -1, _TILE).swapaxes(0, 1), mass.reshape(-1, _TILE)

    def of_tile(params: Numbers, tile: tuple[Numbers, Numbers]) -> Numbers:
        def mean() -> Numbers:
            return mean_over_rows(formula(tile[0])(params), tile[1])

        return lax.cond(tile[1].any(), mean, lambda: jnp.zeros(()))

    return lambda params: lax.map(partial(of_tile, params), tiles).sum()


class _Rows(NamedTuple):
    """The distinct rows of one kind, and then rows of no mass."""

    edges: Numbers  # of shape (2, k) for points, and (4, k) as `Formulas` takes them for the others
    mass: Numbers


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class IntervalLikelihood:
    """Minus the mean log of the density, averaged over each row's cells.

    A row is a point, a strip (a point in one column and a cell in the other) or a box. Equal
    rows are counted once. Without ties or censoring, this is the pseudo-likelihood.
    """

    kinds: tuple[_Rows, _Rows, _Rows]
    log_area: Numbers  # the mean log of the cells' widths
    middles: Likelihood  # at the middle of each cell
    # Plain differences are several times faster, but NaN where they lose their digits.
    by_differences: bool = field(default=False, metadata={"static": True})

    @staticmethod
    def of(ranks: Ranks) -> "IntervalLikelihood":
        return IntervalLikelihood.of_pair(Pair.of(ranks))

    @staticmethod
    def of_pair(pair: Pair) -> "IntervalLikelihood":
        cells, xp, rows = pair.cells, namespace(pair.below), pair.below.shape[-1]
        kind, ends = _kind_and_edges(cells)
        kind = xp.where(pair.mass > 0, kind, _UNUSED)
        flags = ((pair.flags + 1) * xp.array([[3], [1]])).sum(-2)
        keys = *columns(pair.below), 9 * kind + flags
        order = stable_order(keys[0])
        for key in keys[1:]:
            order = take(order, stable_order(take(key, order)))
        in_order = xp.stack([take(key, order) for key in keys])
        is_new = pad((in_order[..., 1:] != in_order[..., :-1]).any(0), 1, 0, fill=True)

        mass, kind = take(pair.mass, order), take(kind, order)
        edges = take(xp.stack(ends, -2), order[..., None, :])
        kinds = []
        for k in (POINT, STRIP, BOX):
            is_first = is_new & (kind == k)
            slot = xp.maximum(is_first.cumsum(-1) - 1, 0)
            totals = sum_into(rows, slot, xp.where(kind == k, mass, 0))
            firsts = xp.where(is_first[..., None, :], edges[..., : len(_filler(k)), :], 0)
            found = sum_into(rows, slot[..., None, :], firsts)
            kinds.append(_Rows(xp.where(totals[..., None, :] > 0, found, _filler(k)), totals))
        middles = Likelihood((cells.low + cells.high) / 2, xp.broadcast_to(pair.mass, kind.shape))
        log_area = (pair.mass * _log_area(cells)).sum(-1)
        return IntervalLikelihood((kinds[0], kinds[1], kinds[2]), log_area, middles)

    def trimmed(self, length_for: Callable[[int], int]) -> "IntervalLikelihood":
        """A NumPy batch with fewer massless rows. The function gets the count of the others."""

        def trim(rows: _Rows) -> _Rows:
            length = length_for(int(np.nonzero(rows.mass > 0)[-1].max(initial=-1)) + 1)
            return _Rows(rows.edges[..., :length], rows.mass[..., :length])

        points, strips, boxes = map(trim, self.kinds)
        return replace(self, kinds=(points, strips, boxes))

    def with_plain_differences(self) -> "IntervalLikelihood":
        return replace(self, by_differences=True)

    def loss(self, formulas: Formulas) -> Loss:
        at_cells = formulas.log_strip, formulas.log_box
        if self.by_differences:
            at_cells = formulas.log_strip_by_difference, formulas.log_box_by_difference
        parts = [
            _mean_of(formula, *rows, formulas.skips_padding)
            for formula, rows in zip((formulas.log_density, *at_cells), self.kinds, strict=True)
            if rows.mass.shape[-1]
        ]
        return lambda params: self.log_area - sum(part(params) for part in parts)

    def thinned(self) -> "IntervalLikelihood":
        return self

    def points(self) -> RankedPoints:
        return self.middles.points()

    def exact_points(self) -> RankedPoints | None:
        """The rows that are points in both columns. Only they can have an infinite density.

        Their tau is not needed, and is left as NaN.
        """
        edges, mass = self.kinds[0]
        return RankedPoints(*columns(edges), mass, np.array(np.nan)) if mass.shape[-1] else None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PairwiseLikelihood:
    """The sum of the interval likelihoods of all pairs of columns."""

    pairs: IntervalLikelihood  # each of its arrays has an axis for the pairs

    @staticmethod
    def of(ranks: Ranks) -> "PairwiseLikelihood":
        pairs = Pair.all_of(ranks)
        return PairwiseLikelihood(all_at_once(IntervalLikelihood.of_pair, pairs))

    def trimmed(self, length_for: Callable[[int], int]) -> "PairwiseLikelihood":
        return PairwiseLikelihood(self.pairs.trimmed(length_for))

    def with_plain_differences(self) -> "PairwiseLikelihood":
        return PairwiseLikelihood(self.pairs.with_plain_differences())

    def loss(self, formulas: Formulas) -> Loss:
        if not any(formulas.family.pair_groups):
            return self._joined().loss(formulas.of_pair)
        losses, indices = self.loss_of_each(formulas), formulas.family.pair_indices
        return lambda params: losses(formulas.family.widened(params)[..., indices]).sum(-1)

    def loss_of_each(self, formulas: Formulas) -> Loss:
        """From each pair's own parameters, of shape (..., pairs, k)."""
        return for_each_member(lambda pair: pair.loss(formulas.of_pair), self.pairs)

    def thinned(self) -> "PairwiseLikelihood":
        return self

    def rough_taus(self) -> Numbers:
        xp = namespace(self.pairs.log_area)
        return xp.nan_to_num(all_at_once(Likelihood.rough_taus, self.pairs.middles)[..., 0])

    def points(self) -> RankedPoints:
        """Those of all pairs together, with the mean of their rough taus."""
        middles = self._joined().middles
        assert middles.mass is not None
        mass = middles.mass / middles.mass.sum(-1, keepdims=True)
        return RankedPoints(*columns(middles.pseudo), mass, self.rough_taus().mean(-1))

    def _joined(self) -> IntervalLikelihood:
        """The rows of all pairs as one sample, for pairs that have the same copula."""
        xp, axis = namespace(self.pairs.log_area), self.pairs.log_area.ndim - 1

        def join(values: Numbers) -> Numbers:
            moved = xp.moveaxis(values, axis, -2)
            return moved.reshape(*moved.shape[:-2], moved.shape[-2] * moved.shape[-1])

        kinds, middles = jax.tree.map(join, (self.pairs.kinds, self.pairs.middles))
        return replace(
            self.pairs, kinds=kinds, middles=middles, log_area=self.pairs.log_area.sum(-1)
        )


def log_likelihood_of_rows(formulas: Formulas, cells: Cells) -> AtPoints:
    """Each row's term of the interval likelihood."""
    xp, (kind, edges) = namespace(cells.low), _kind_and_edges(cells)

    def edges_of(k: int) -> Numbers:
        return xp.where(kind[..., None, :] == k, xp.stack(edges[: len(_filler(k))], -2), _filler(k))

    by_kind = formulas.log_density, formulas.log_strip, formulas.log_box
    parts = [(kind == k, at(edges_of(k))) for k, at in enumerate(by_kind) if may_hold(kind == k)]
    return lambda params: (
        sum(xp.where(mine, at(params), 0) for mine, at in parts) - _log_area(cells)
    )


def _kind_and_edges(cells: Cells) -> tuple[Numbers, list[Numbers]]:
    """How many of a row's two values are cells, and the arguments of that kind's formula."""
    xp, (u_low, v_low), (u_high, v_high) = namespace(cells.low), *map(columns, cells)
    u_cell, v_cell = u_low < u_high, v_low < v_high
    swap, box = u_cell & ~v_cell, u_cell & v_cell
    second = xp.where(box, u_high, xp.where(swap, u_low, v_low))
    third = xp.where(box, v_low, xp.where(swap, u_high, v_high))
    edges = [xp.where(swap, v_low, u_low), second, third, xp.where(box, v_high, swap)]
    return u_cell.astype(np.int32) + v_cell, edges


def _filler(kind: int) -> Numbers:
    return np.array([(0.7, 0.7), (0.7, *_ANY_CELL, 0), _ANY_CELL * 2][kind])[:, None]


def _log_area(cells: Cells) -> Numbers:
    xp, width = namespace(cells.low), cells.high - cells.low
    return xp.log(xp.where(width > 0, width, 1)).sum(-2)


AnyLikelihood = Likelihood | IntervalLikelihood | PairwiseLikelihood
