"""Tail dependence by likelihood-weighted averaging over a library of copulas.

The ranks are counted in a grid of cells that is finest at the corners. Each candidate copula is
weighted by its prior and by the multinomial likelihood of those counts, and the estimate is the
weighted mean of the candidates' tail coefficients. Nothing is optimised, so nothing can fail to
converge, and a bootstrap replicate costs one row of a matrix product.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxcop.inference.tail_library import EDGES, Floats, Library, build_library

# More rows than this would claim to resolve finer than the candidates are spaced.
_MOST_EVIDENCE = 5_000
# A run of ties this long, as a share of the rows, moves the cell edges out of its way.
_HEAVY_TIES = 0.08
_BATCH = 250


class TailEstimate(NamedTuple):
    tails: Floats  # lower, upper
    intervals: Floats | None  # (2, 2)


def estimate_tails(
    below: NDArray[np.int32],
    through: NDArray[np.int32],
    replicates: int,
    level: float,
    seed: NDArray[np.uint32],
) -> TailEstimate:
    """From the rank spans of one data set, each of shape (2, n).

    The intervals are quantiles of the candidates' weights, averaged over bootstrap replicates.
    """
    n = below.shape[1]
    start, stop = below / n, through / n
    heavy = (through - below).max() > max(_HEAVY_TIES * n, 3)
    edges = [_clear_of_ties(column) if heavy else EDGES for column in start]
    library = build_library(*edges)
    counts = _cell_counts(start, stop, edges).ravel()
    evidence = min(n, _MOST_EVIDENCE) / n
    tails = _weights(library, evidence * counts[None])[0] @ library.tails
    if not replicates:
        return TailEstimate(tails, None)

    generator, pooled = np.random.default_rng(seed), np.zeros(len(library.tails))
    for done in range(0, replicates, _BATCH):
        drawn = generator.multinomial(n, counts / counts.sum(), min(_BATCH, replicates - done))
        pooled += _weights(library, evidence * drawn).sum(axis=0)
    shares = [(1 - level) / 2, (1 + level) / 2]
    ends = [
        np.quantile(tail, shares, weights=pooled, method="inverted_cdf") for tail in library.tails.T
    ]
    low, high = np.transpose(ends)
    return TailEstimate(tails, np.column_stack([np.minimum(low, tails), np.maximum(high, tails)]))


def _weights(library: Library, counts: Floats) -> NDArray[np.float32]:
    score = counts.astype(np.float32) @ library.log_cells.T + library.log_prior.astype(np.float32)
    weights = np.exp(np.maximum(score - score.max(axis=1, keepdims=True), -60))
    return weights / weights.sum(axis=1, keepdims=True)


def _clear_of_ties(starts: Floats) -> tuple[float, ...]:
    """Each edge, moved to the nearest boundary between distinct values."""
    boundaries = np.append(np.unique(starts), 1.0)
    return tuple(np.unique([boundaries[np.abs(boundaries - edge).argmin()] for edge in EDGES]))


def _cell_counts(start: Floats, stop: Floats, edges: list[tuple[float, ...]]) -> Floats:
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
