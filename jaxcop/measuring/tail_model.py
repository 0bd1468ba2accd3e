"""Tail dependence by likelihood-weighted averaging over a library of copulas.

The ranks are counted in a grid of cells that is finest at the corners. Each candidate copula is
weighted by its prior and by the multinomial likelihood of those counts, and the estimate is the
weighted mean of the candidates' tail coefficients. Nothing is optimised, so nothing can fail to
converge, and a bootstrap replicate costs one row of a matrix product.

The intervals must also hold for a copula that is no candidate, so they weigh mixtures too.
"""

from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxcop.measuring.tail_library import EDGES, Edges, Library
from jaxcop.numerics.arrays import Floats

# The counts are scaled down to this many rows. With more, nearly all the weight would go to one
# candidate, although the truth lies between candidates.
_MOST_EVIDENCE = 5_000
# If one value fills this share of a column, the cell edges move so that none splits a tie.
_HEAVY_TIES = 0.08


class TailModel(NamedTuple):
    """One data set's counts in the cells, and the candidates that they are compared with."""

    library: Library
    counts: Floats
    rows: int
    edges: list[Edges]
    exact: float | None  # both coefficients, if one column determines the other

    @staticmethod
    def of(
        below: NDArray[np.int32],
        through: NDArray[np.int32],
        library_for: Callable[[Edges, Edges], Library],
    ) -> "TailModel":
        """From the rank spans, each of shape (2, n)."""
        n = below.shape[1]
        start, stop = below / n, through / n
        heavy = (through - below).max() > max(_HEAVY_TIES * n, 3)
        edges = [_clear_of_ties(column) if heavy else EDGES for column in start]
        same, opposite = (below[0] == below[1]).all(), (below[0] == n - through[1]).all()
        counts, exact = (
            _cell_counts(start, stop, edges).ravel(),
            1 if same else 0 if opposite else None,
        )
        return TailModel(library_for(*edges), counts, n, edges, exact)

    def estimate(self) -> Floats:
        """The lower and the upper tail coefficient."""
        if self.exact is not None:
            # No candidate is perfectly dependent, and the cells are too coarse to show it.
            return np.full(2, self.exact, float)
        return self._weights(self.counts[None])[0] @ self.library.tails

    def resampled_weights(self, generator: np.random.Generator, replicates: int) -> Floats:
        """The candidates' weights, summed over bootstrap replicates of the counts."""
        drawn = generator.multinomial(self.rows, self.counts / self.counts.sum(), replicates)
        return self._weights(drawn.astype(float)).sum(axis=0, dtype=float)

    def intervals(self, pooled_weights: Floats, level: float, estimate: Floats) -> Floats:
        """Of shape (2, 2): for each tail, quantiles of the candidates under these weights."""
        shares = [(1 - level) / 2, (1 + level) / 2]
        low, high = np.transpose(
            [
                np.quantile(tail, shares, weights=pooled_weights, method="inverted_cdf")
                for tail in self.library.tails.T
            ]
        )
        # However the candidates agree, a tail in only a few of the most extreme rows goes unseen.
        unseen = NormalDist().inv_cdf(shares[1]) / 2 / np.sqrt(min(self.rows, _MOST_EVIDENCE))
        high = np.maximum(high, np.minimum(estimate + unseen, 1))
        return np.column_stack([np.minimum(low, estimate), high])

    def _weights(self, counts: Floats) -> NDArray[np.float32]:
        return _weights(self.library, counts * min(1, _MOST_EVIDENCE / self.rows))


def _weights(library: Library, counts: Floats) -> NDArray[np.float32]:
    score = counts.astype(np.float32) @ library.log_cells.T + library.log_prior.astype(np.float32)
    weights = np.exp(np.maximum(score - score.max(axis=1, keepdims=True), -60))
    return weights / weights.sum(axis=1, keepdims=True)


def _clear_of_ties(starts: Floats) -> Edges:
    """Each edge, moved to the nearest boundary between distinct values."""
    boundaries = np.append(np.unique(starts), 1.0)
    return tuple(sorted({float(boundaries[abs(boundaries - edge).argmin()]) for edge in EDGES}))


def _cell_counts(start: Floats, stop: Floats, edges: list[Edges]) -> Floats:
    """A row whose span of ranks straddles an edge is shared between the cells."""
    counts = np.zeros((len(edges[0]) - 1, len(edges[1]) - 1))
    for first in range(0, start.shape[1], 50_000):
        rows = slice(first, first + 50_000)
        in_u, in_v = (
            np.diff(np.clip((np.array(grid) - low[:, None]) / (high - low)[:, None], 0, 1))
            for grid, low, high in zip(edges, start[:, rows], stop[:, rows], strict=True)
        )
        counts += in_u.T @ in_v
    return counts
