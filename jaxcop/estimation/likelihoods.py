"""The pseudo-likelihood, and the interval likelihood for tied and censored data."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import numpy as np

from jaxcop.copulas.family import AtPoints, Family
from jaxcop.copulas.parametric import RankedPoints
from jaxcop.empirical.cells import Cells, cells_of
from jaxcop.empirical.ranks import Ranks, rank_correlation
from jaxcop.numerics.arrays import Numbers, clip, columns, namespace, pad, sum_into, take
from jaxcop.numerics.sorting.ordering import stable_order

Loss = Callable[[Numbers], Numbers]

_THINNED_ROWS = 256
_MOST_ROWS_ON_LEVELS = 4096
# The ends of the cell in a row of no mass. Any would do.
_ANY_CELL = 0.6, 0.9


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Likelihood:
    """Minus the mean log density at the pseudo-observations."""

    pseudo: Numbers
    mass: Numbers | None  # None when every row counts alike
    # Whether to search by the method that is fastest, but that may fail where another would not.
    quick: bool = field(default=False, metadata={"static": True})

    # Ranks take few values. If it pays to compute on those alone: how many, and each entry's place.
    levels: int = field(default=0, metadata={"static": True})
    places: Numbers | None = None

    @staticmethod
    def of(ranks: Ranks, on_levels: bool = False) -> "Likelihood":
        alike = ranks.weights is None and ranks.count is None
        on_levels &= alike and ranks.points is None and ranks.rows <= _MOST_ROWS_ON_LEVELS
        if not on_levels or namespace(ranks.below) is np:
            return Likelihood(ranks.pseudo, None if alike else ranks.mass)
        if ranks.through is None:
            return Likelihood(ranks.pseudo, None, levels=ranks.rows, places=ranks.below)
        places = ranks.below + ranks.through - 1
        return Likelihood(ranks.pseudo, None, levels=2 * ranks.rows - 1, places=places)

    @property
    def dim(self) -> int:
        return self.pseudo.shape[-2]

    def loss(self, family: Family) -> Loss:
        if self.places is not None:
            least = 1 / (self.pseudo.shape[-1] + 1)
            mean = family.mean_log_density(np.linspace(least, 1 - least, self.levels), self.places)
            return lambda params: -mean(params)
        at_rows = family.log_density(self.pseudo)
        return lambda params: -mean_over_rows(at_rows(params), self.mass)

    def thinned(self) -> "Likelihood":
        """Rows spread evenly over a long NumPy sample; enough to choose where a search starts."""
        rows = self.pseudo.shape[-1]
        if namespace(self.pseudo) is not np or rows < 2 * _THINNED_ROWS or self.dim > 2:
            return self
        u, v = columns(self.pseudo)
        in_strips = np.argsort(np.floor(u * _THINNED_ROWS**0.5) + v + 1e-6 * u)
        kept = in_strips[..., ((np.arange(_THINNED_ROWS) + 0.5) * rows / _THINNED_ROWS).astype(int)]
        return Likelihood(take(self.pseudo, kept[..., None, :]), None)

    def points(self) -> RankedPoints:
        """The first two columns, with the mean of all pairs' rough taus."""
        return RankedPoints(*columns(self.pseudo), self.mass, self.rough_taus().mean(-1))

    exact_points = points

    def rough_taus(self) -> Numbers:
        """For each pair of columns, tau as Spearman's rho suggests it, which needs no counts."""
        xp, mass = namespace(self.pseudo), 1 if self.mass is None else self.mass
        if self.dim == 2:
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


class _Rows(NamedTuple):
    """The distinct rows of one kind, and then rows of no mass."""

    edges: Numbers  # of shape (2, k) for points, (3, k) for strips and (4, k) for boxes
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
    # Whether to use plain differences, which make the loss infinite where they lose their digits.
    quick: bool = field(default=False, metadata={"static": True})

    @staticmethod
    def of(ranks: Ranks) -> "IntervalLikelihood":
        xp, cells, rows = namespace(ranks.below), cells_of(ranks), ranks.rows
        kind, edges = _kind_and_edges(cells)
        flags = 0 if ranks.censored is None else ranks.censored + 1
        flags = flags * xp.array([[3], [1]]) * xp.ones_like(ranks.below)
        keys = *columns(ranks.below), 9 * kind + flags.sum(-2)
        order = stable_order(keys[0])
        for key in keys[1:]:
            order = take(order, stable_order(take(key, order)))
        in_order = xp.stack([take(key, order) for key in keys])
        is_new = pad((in_order[..., 1:] != in_order[..., :-1]).any(0), 1, 0, fill=True)

        mass, kind = take(ranks.mass, order), take(kind, order)
        edges = take(xp.stack(edges, -2), order[..., None, :])
        kinds = []
        for k in range(3):
            is_first = is_new & (kind == k)
            slot = xp.maximum(is_first.cumsum(-1) - 1, 0)
            totals = sum_into(rows, slot, xp.where(kind == k, mass, 0))
            firsts = xp.where(is_first[..., None, :], edges[..., : k + 2, :], 0)
            found = sum_into(rows, slot[..., None, :], firsts)
            kinds.append(_Rows(xp.where(totals[..., None, :] > 0, found, _filler(k)), totals))
        middles = Likelihood((cells.low + cells.high) / 2, xp.broadcast_to(ranks.mass, kind.shape))
        log_area = (ranks.mass * _log_area(cells)).sum(-1)
        return IntervalLikelihood((kinds[0], kinds[1], kinds[2]), log_area, middles)

    def trimmed(self, round_up: bool) -> "IntervalLikelihood":
        """A NumPy batch without its massless rows. Rounding up lets blocks share a program."""

        def trim(rows: _Rows) -> _Rows:
            used = int(np.flatnonzero((rows.mass > 0).any(0)).max(initial=-1)) + 1
            length = max(1 << (used - 1).bit_length(), 8) if round_up and used else used
            return _Rows(rows.edges[..., :length], rows.mass[..., :length])

        points, strips, boxes = map(trim, self.kinds)
        return replace(self, kinds=(points, strips, boxes))

    def loss(self, family: Family) -> Loss:
        parts = [
            (_log_mass(family, rows.edges, self.quick), rows.mass)
            for rows in self.kinds
            if rows.mass.shape[-1]
        ]
        return lambda params: (
            self.log_area - sum(mean_over_rows(at_rows(params), mass) for at_rows, mass in parts)
        )

    def thinned(self) -> "IntervalLikelihood":
        return self

    def points(self) -> RankedPoints:
        return self.middles.points()

    def exact_points(self) -> RankedPoints | None:
        """The rows that are points in both columns. Only they can have an infinite density."""
        edges, mass = self.kinds[0]
        return RankedPoints(*columns(edges), mass, None) if mass.shape[-1] else None


def log_likelihood_of_rows(family: Family, cells: Cells) -> AtPoints:
    """Each row's term of the interval likelihood."""
    xp, (kind, edges) = namespace(cells.low), _kind_and_edges(cells)
    parts = [
        (
            kind == k,
            _log_mass(
                family, xp.where(kind[..., None, :] == k, xp.stack(edges[: k + 2], -2), _filler(k))
            ),
        )
        for k in range(3)
        if xp is not np or (kind == k).any()
    ]
    return lambda params: (
        sum(xp.where(mine, at(params), 0) for mine, at in parts) - _log_area(cells)
    )


def _kind_and_edges(cells: Cells) -> tuple[Numbers, list[Numbers]]:
    """How many of a row's two values are cells, and the arguments of that kind's formula."""
    xp, (u_low, v_low), (u_high, v_high) = namespace(cells.low), *map(columns, cells)
    u_cell, v_cell = u_low < u_high, v_low < v_high
    # The copula is symmetric, so a strip's point can always come first.
    swap, box = u_cell & ~v_cell, u_cell & v_cell
    second = xp.where(box, u_high, xp.where(swap, u_low, v_low))
    third = xp.where(box, v_low, xp.where(swap, u_high, v_high))
    return u_cell.astype(np.int32) + v_cell, [xp.where(swap, v_low, u_low), second, third, v_high]


def _log_mass(family: Family, edges: Numbers, quick: bool = False) -> AtPoints:
    if edges.shape[-2] == 2:
        return family.log_density(edges)
    return (family.log_strip if edges.shape[-2] == 3 else family.log_box)(edges, quick)


def _filler(kind: int) -> Numbers:
    return np.array([(0.7, 0.7), (0.7, *_ANY_CELL), _ANY_CELL * 2][kind])[:, None]


def _log_area(cells: Cells) -> Numbers:
    xp, width = namespace(cells.low), cells.high - cells.low
    return xp.log(xp.where(width > 0, width, 1)).sum(-2)


AnyLikelihood = Likelihood | IntervalLikelihood
