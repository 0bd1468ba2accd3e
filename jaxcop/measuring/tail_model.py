"""Tail dependence by likelihood-weighted averaging over a library of copulas.

The ranks are counted in a grid of cells that is finest at the corners. Each candidate copula is
weighted by its prior and by the multinomial likelihood of those counts, and the estimate is the
weighted mean of the candidates' tail coefficients. Nothing is optimised, so nothing can fail to
converge, and a bootstrap replicate costs one row of a matrix product.

A row of a short record covers several cells, and so does a censored one. Its likelihood is then
the chance of all of them together. Sharing it out among them would make it look independent there.

The intervals must also hold for a copula that is no candidate, so they weigh mixtures too.
"""

from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxcop.empirical.cells import ProductLimit
from jaxcop.empirical.ranks import Ranks
from jaxcop.measuring.tail_library import EDGES, Edges, Library
from jaxcop.numerics.arrays import Floats

# The counts are scaled down to this many rows. With more, nearly all the weight would go to one
# candidate, although the truth lies between candidates.
_MOST_EVIDENCE = 5_000
# If one value fills this share of a column, the cell edges move so that none splits a tie.
_HEAVY_TIES = 0.08

# The rows' counts by the kinds of their two values; and for each column, its kinds' shares in the
# cells, unless each kind is just one cell.
_Kinds = tuple[Floats, list[Floats] | None]


class TailModel(NamedTuple):
    """One data set's kinds of row, and the candidates that they are compared with."""

    library: Library
    counts: Floats  # of each kind
    covers: NDArray[np.float32] | None  # each kind's share in every cell; None if it is a cell
    rows: int
    edges: list[Edges]
    exact: float | None  # both coefficients, if one column determines the other

    @staticmethod
    def of(ranks: Ranks, library_for: Callable[[Edges, Edges], Library]) -> "TailModel":
        """From the NumPy ranks of one data set."""
        n, below, through = ranks.rows, np.asarray(ranks.below), np.asarray(ranks.stop)
        if ranks.censored is None:
            (start, stop), flags = np.array(ranks.spans) / ranks.size, np.zeros_like(below)
        else:
            start, stop = map(np.asarray, ProductLimit.of(ranks).cells(ranks)[:2])
            flags = np.asarray(ranks.censored)
        is_tied = (through - below > 3) & (flags == 0)
        heavy = (is_tied & (stop - start > _HEAVY_TIES + 1e-12)).any()
        edges = [_clear_of_ties(column) if heavy else EDGES for column in start]
        kinds = _kinds_of_short if n * EDGES[1] < 1 else _kinds_of_long
        counts, by_column = kinds(
            start, stop, flags, np.asarray(ranks.row_weights), list(map(np.array, edges))
        )
        covers = None
        if by_column is not None:
            first, second = (one[k] for one, k in zip(by_column, counts.nonzero(), strict=True))
            covers = np.float32(first[:, :, None] * second[:, None]).reshape(len(first), -1)
            counts = counts[counts.nonzero()]
        same, opposite = (below[0] == below[1]).all(), (below[0] == n - through[1]).all()
        exact = None if flags.any() else 1 if same else 0 if opposite else None
        library = by_kind(library_for(*edges), covers)
        return TailModel(library, counts.ravel(), covers, round(float(ranks.size)), edges, exact)

    def estimate(self) -> Floats:
        """Tau, and the lower and the upper tail coefficient."""
        weights = self._weights(self.counts[None])[0]
        # No candidate is perfectly dependent, and the cells are too coarse to show it.
        tails = weights @ self.library.tails if self.exact is None else [self.exact] * 2
        return np.append(weights @ self.library.taus, tails)

    def widened(self, library: Library, share: float) -> "TailModel":
        """With more candidates, and with each row worth only this share of an independent one."""
        rows = max(round(share * self.rows), 1)
        return self._replace(library=by_kind(library, self.covers), rows=rows)

    def resampled_weights(self, generator: np.random.Generator, replicates: int) -> Floats:
        """The candidates' weights, summed over bootstrap replicates of the counts."""
        drawn = generator.multinomial(self.rows, self.counts / self.counts.sum(), replicates)
        return self._weights(drawn.astype(float)).sum(axis=0, dtype=float)

    def intervals(self, pooled_weights: Floats, level: float, estimate: Floats) -> Floats:
        """Of shape (3, 2): for tau and each tail, quantiles of the candidates so weighted."""
        shares = [(1 - level) / 2, (1 + level) / 2]
        low, high = np.transpose(
            [
                np.quantile(x, shares, weights=pooled_weights[: len(x)], method="inverted_cdf")
                for x in (self.library.taus, *self.library.tails.T)
            ]
        )
        # However the candidates agree, a tail in only a few of the most extreme rows goes unseen.
        unseen = NormalDist().inv_cdf(shares[1]) / 2 / np.sqrt(min(self.rows, _MOST_EVIDENCE))
        high = np.maximum(high, np.minimum(estimate + np.array([0, unseen, unseen]), 1))
        return np.column_stack([np.minimum(low, estimate), high])

    def _weights(self, counts: Floats) -> NDArray[np.float32]:
        evidence = (counts * min(1, _MOST_EVIDENCE / self.rows)).astype(np.float32)
        score = evidence @ self.library.log_cells.T + self.library.log_prior.astype(np.float32)
        weights = np.exp(np.maximum(score - score.max(axis=1, keepdims=True), -60))
        return weights / weights.sum(axis=1, keepdims=True)


def by_kind(library: Library, covers: NDArray[np.float32] | None) -> Library:
    """With a log likelihood for each kind of row, in place of each cell."""
    if covers is None:
        return library
    from scipy import sparse

    return replace(library, log_cells=np.log(sparse.csr_array(covers) @ library.ratios).T)


def _clear_of_ties(starts: Floats) -> Edges:
    """Each edge, moved to the nearest boundary between distinct values."""
    boundaries = np.unique(np.append(starts, [0.0, 1.0]).round(14))
    return tuple(sorted({float(boundaries[abs(boundaries - edge).argmin()]) for edge in EDGES}))


def _shares(low: Floats, high: Floats, edges: Floats) -> Floats:
    """Of each span, the share in every cell."""
    widths = np.maximum(high - low, 1e-12)[:, None]
    return np.diff(np.clip((edges - np.minimum(low, 1 - 1e-12)[:, None]) / widths, 0, 1))


def _kinds_of_short(
    start: Floats, stop: Floats, flags: Any, weights: Floats, edges: list[Floats]
) -> _Kinds:
    """Each row is a kind of its own."""
    return np.diag(weights), list(map(_shares, start, stop, edges))


def _kinds_of_long(
    start: Floats, stop: Floats, flags: Any, weights: Floats, edges: list[Floats]
) -> _Kinds:
    """A value is in a cell, or if censored, beyond an edge. One between two kinds is shared."""
    sides = [np.unique(column[column != 0]) for column in flags]

    def shares(k: int, rows: slice) -> Floats:
        low, high, own = start[k, rows], stop[k, rows], flags[k, rows, None]
        parts = [_shares(low, high, edges[k]) * (own == 0)]
        for side in sides[k]:
            ends = edges[k][:-1] if side > 0 else edges[k][1:]
            place = np.interp(low if side > 0 else high, ends, np.arange(len(ends)))
            parts.append(
                np.maximum(1 - abs(place[:, None] - np.arange(len(ends))), 0) * (own == side)
            )
        return np.hstack(parts)

    def covers(grid: Floats, censored: Any) -> Floats:
        low, high = grid[:-1], grid[1:]
        spans = [(low, 0 * high + 1) if side > 0 else (0 * low, high) for side in censored]
        return np.vstack([_shares(*span, grid) for span in [(low, high), *spans]])

    parts = (slice(first, first + 50_000) for first in range(0, start.shape[1], 50_000))
    counts = np.asarray(
        sum((shares(0, rows).T * weights[rows]) @ shares(1, rows) for rows in parts)
    )
    return counts, list(map(covers, edges, sides)) if flags.any() else None
