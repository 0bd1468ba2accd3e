"""The copula's part of a joint likelihood, and its slopes in the parameters and in the cells.

Rows of one pattern of points and cells are packed into tiles, each with one copula. So the same few
programs serve every length, batch and design.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcop.copulas.conditioning.cells import cell_rule, inside_their_limits, log_ratio
from jaxcop.copulas.conditioning.chains import CELL, GAP, POINT
from jaxcop.copulas.family import Family
from jaxcop.estimation.box import Box
from jaxcop.estimation.covariates.link import link_of
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.runtime.programs.pages import in_pages

# About so many numbers are worked on in one call.
_PAGE = 8192
# Rows, times the terms of each, the copula's axes and its variables. More would take minutes.
_MOST_WORK = 3e7
_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class CopulaModel:
    """An axis that follows covariates has its link's eta, and any other a coordinate of the box."""

    family: Family
    rotation: int
    box: Box
    is_by_pairs: bool = False

    @property
    def names(self) -> list[str]:
        return [list(self.family.searched)[axis] for axis in self.family.free_axes]

    @cached_property
    def links(self) -> dict[int, Any]:
        """By their place among the free axes."""
        places = map(self.family.free_axes.index, self.family.varying)
        return {
            k: link_of(self.family, x) for k, x in zip(places, self.family.varying, strict=True)
        }

    @property
    def limits(self) -> Floats:
        varies = np.isin(self.family.free_axes, self.family.varying)
        return np.where(varies, [[-np.inf], [np.inf]], self.box.limits)

    def start(self, params: Floats) -> Floats:
        """Etas of shape (axes, sets)."""
        point = np.asarray(self.box.point_of(params))
        etas = np.array(self.box.coordinates_at(point)).T
        for k, link in self.links.items():
            etas[k] = np.clip([link.eta_at(theta) for theta in point[:, k]], -3, 6)
        return etas

    def point(self, etas: Floats) -> Floats:
        """In the family's box, with the axes last."""
        point = np.array(self.box.point(np.moveaxis(etas, 0, -1)))
        for k, link in self.links.items():
            point[..., k] = link.theta(etas[k])
        return point

    def params(self, etas: Floats) -> Floats:
        return np.asarray(self.box.params_at(self.point(etas)))

    def along_axes(self, etas: Floats, slopes: Floats) -> Floats:
        """From slopes in the parameters, which lie along a last axis."""
        low, high = self.limits[..., None, None]
        down, up = np.maximum(etas - _STEP, low), np.minimum(etas + _STEP, high)
        if self._is_its_box:
            rises = np.moveaxis(
                (self.point(up) - self.point(down)) * self.box.own_part(slopes), -1, 0
            )
            return rises / (up - down)
        found = np.empty(etas.shape)
        for k in range(len(etas)):
            is_moved = (np.arange(len(etas)) == k)[:, None, None]
            rises = np.subtract(*(self.params(np.where(is_moved, x, etas)) for x in (up, down)))
            found[k] = np.where(rises == 0, 0, rises * slopes).sum(-1) / (up[k] - down[k])
        return found

    @cached_property
    def _is_its_box(self) -> bool:
        """Whether each axis is one of the parameters, as it is."""
        point = np.array([allowed.grid(3)[1] for allowed in self.box.ranges]) + 1e-3
        params = np.asarray(self.box.params_at(point))
        is_alike = len(params) == len(self.family.searched)
        return is_alike and np.array_equal(self.box.own_part(params), point)


class Slopes(NamedTuple):
    """Those of the weighted sum of the terms. Each has the shape of what it is a slope in."""

    terms: Floats  # each row's, of shape (sets, n), without its weight
    low: Floats
    high: Floats
    params: Floats


def is_too_dear(family: Family, kinds: Numbers) -> bool:
    """Whether the exact chances of these rows' cells are."""
    counts = (kinds == CELL).sum(0)
    if family.dim == 2 or counts.max() <= 1:
        return False
    cost = cell_rule(family).cell_cost(int(counts.max()))
    rows = np.count_nonzero(counts, axis=1).max()
    return cost is None or rows * cost * len(family.free_axes) * family.dim > _MOST_WORK


class _Group(NamedTuple):
    """Rows that one program takes, in tiles along a first axis."""

    static: tuple[Any, ...]
    page: int
    rows: Numbers  # among all (sets, n)
    ends: Numbers  # among all (d, sets, n)
    params: Numbers  # among all (sets, n or 1, p)
    kinds: Numbers
    shares: Floats  # how much each row's term counts; zero for what only fills a tile


class CopulaTerm:
    def __init__(self, model: CopulaModel, kinds: Numbers, weights: Floats, device: Any) -> None:
        """kinds: of shape (d, sets, n)."""
        self.model, self.kinds, self.weights, self.device = model, kinds, weights, device
        self.groups = list(
            self._of_pairs() if model.is_by_pairs or len(kinds) == 2 else self._of_many()
        )

    def __call__(self, params: Floats, low: Floats, high: Floats) -> Slopes:
        low, high = inside_their_limits(low, high, self.kinds)
        totals = [np.zeros(x.size) for x in (self.weights, low, high, params)]
        for group in self.groups:
            weights = self.weights.ravel()[group.rows] * group.shares
            inputs = params.ravel()[group.params], low.ravel()[group.ends], high.ravel()[group.ends]
            terms, *slopes = in_pages(
                _terms_and_slopes,
                group.static,
                self.device,
                group.page,
                *inputs,
                group.kinds,
                weights,
                is_slow=bool(group.static[-1]),
            )
            places = group.rows, group.ends, group.ends, group.params
            for total, at, values in zip(
                totals, places, [terms * group.shares, *slopes], strict=True
            ):
                total += np.bincount(at.ravel(), values.ravel(), len(total))
        shapes = self.weights.shape, low.shape, high.shape, params.shape
        return Slopes(*map(np.reshape, totals, shapes))

    def _of_pairs(self) -> Iterator[_Group]:
        """A column is in d - 1 pairs but counts once, so each pair has that share."""
        family, dim = self.model.family.holding(), len(self.kinds)
        pairs = np.array(list(itertools.combinations(range(dim), 2)))
        tile = 1 if self.model.links else 64
        for pattern in itertools.product((POINT, CELL), repeat=2):
            chosen = (self.kinds[pairs] == np.reshape(pattern, (2, 1, 1))).all(1)
            pair, rows = np.nonzero(chosen.reshape(len(pairs), -1))
            if len(rows):
                static = family.pair, self.model.rotation, pattern, None
                places = pairs, family.pair_indices
                yield self._group(static, tile, _PAGE // 2, pair, rows, *places, 1 / (dim - 1))

    def _of_many(self) -> Iterator[_Group]:
        family, dim = self.model.family.holding(), len(self.kinds)
        kinds, rule = self.kinds.reshape(dim, -1), cell_rule(family)
        known, is_plain = (kinds != GAP).sum(0), (kinds == POINT).all(0)
        is_used = known >= (2 if rule.takes_gaps else dim)
        for rows, has_cells in (
            (np.flatnonzero(is_plain), False),
            (np.flatnonzero(is_used & ~is_plain), True),
        ):
            if not len(rows):
                continue
            patterns, pattern = np.unique(kinds[:, rows], axis=1, return_inverse=True)
            most = int((patterns == CELL).sum(0).max()) if has_cells else None
            cost = dim * (1 if most is None else rule.cell_cost(most) or 512)
            tile = 1 if self.model.links else 16 if has_cells else 64 << (dim > 8) * 2
            # With a copula for each row, its matrices are the larger part.
            size = 8 * _PAGE // (cost + dim**3 // (8 * tile))
            order, count = np.argsort(pattern.ravel(), kind="stable"), patterns.shape[1]
            columns, params = (
                np.tile(np.arange(k), (count, 1)) for k in (dim, len(family.parameters))
            )
            static = family, self.model.rotation, None, most
            yield self._group(
                static,
                tile,
                min(size, 2048),
                pattern.ravel()[order],
                rows[order],
                columns,
                params,
                1,
            )

    def _group(
        self,
        static: tuple[Any, ...],
        tile: int,
        size: int,
        labels: Numbers,
        rows: Numbers,
        columns: Numbers,
        params: Numbers,
        share: float,
    ) -> _Group:
        """The rows are in order of their labels. Each label has its columns and its params."""
        owners = rows if self.model.links else rows // self.weights.shape[1]
        starts = np.flatnonzero(np.diff(labels * self.weights.size + owners, prepend=-1))
        stops = np.append(starts[1:], len(rows))
        counts = -(-(stops - starts) // tile)
        run = np.repeat(np.arange(len(starts)), counts)
        firsts = starts[run] + tile * (np.arange(len(run)) - (counts.cumsum() - counts)[run])
        index = firsts[:, None] + np.arange(tile)
        is_real = index < stops[run, None]
        rows, label = rows[np.where(is_real, index, firsts[:, None])], labels[firsts]
        ends = columns[label][..., None] * self.weights.size + rows[:, None]
        places = owners[firsts, None] * len(self.model.family.parameters) + params[label]
        kinds = self.kinds.ravel()[ends[..., 0]]
        return _Group(static, max(size // tile, 1), rows, ends, places, kinds, share * is_real)


def _terms_and_slopes(
    family: Family, rotation: int, pattern: Any, most_cells: int | None, *tiles: Array
) -> tuple[Array, ...]:
    def of_tile(params: Array, low: Array, high: Array, kinds: Array, weights: Array) -> Any:
        def terms(low: Array, high: Array, params: Array) -> Array:
            return log_ratio(
                family.member(params, rotation), low, high, pattern or kinds, most_cells
            )

        values, pulled = jax.vjp(terms, low, high, params)
        return values, *pulled(weights)

    return jax.vmap(of_tile)(*tiles)
