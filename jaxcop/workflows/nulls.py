"""The parametric bootstrap: samples from a fitted copula, with the data's own ties."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxcop.copulas import Archimedean
from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.estimator import Estimator
from jaxcop.runtime.chunks import over_items
from jaxcop.runtime.lanes import Lanes
from jaxcop.workflows.blocks import Block, Indices, draw_uniforms, measure_all
from jaxcop.workflows.data import Floats

# Ties are heavy when this share of all pairs of rows is tied in a column.
_HEAVY_TIES = 0.03
_PILOT_ROUNDS, _PILOT_REPLICATES = 3, 32


def tie_patterns(ranks: Ranks) -> NDArray[np.int32] | None:
    """The rank spans of each data set's sorted columns; None if no data set has a tie."""
    spans = np.stack([ranks.below, ranks.stop], axis=1)
    return np.sort(spans) if (spans[:, 1] - spans[:, 0] > 1).any() else None


def simulate_null(
    family: type[Archimedean],
    params: Floats,
    streams: NDArray[np.uint32],
    patterns: NDArray[np.int32] | None,
    n: int,
    replicates: int,
    work: Callable[[Block], Any],
    run: Callable[..., Floats],
    device: Any,
) -> Floats:
    """`work` on samples from each fitted copula, of shape (copulas, replicates, ...)."""
    lanes = Lanes.for_items(n, device)

    def block(items: Indices) -> Any:
        member, replicate = np.divmod(items, replicates)
        uniforms = draw_uniforms(lanes, streams[member], replicate, n)
        samples = Block.simulated(lanes, family._unchecked(params[member]), uniforms)
        return work(samples if patterns is None else samples.with_ties(patterns[member]))

    values = run(lanes, len(params) * replicates, block)
    return values.reshape(len(params), replicates, *values.shape[1:])


def p_values(observed: Floats, null: Floats) -> Floats:
    # Rank statistics are discrete, so a replicate may equal the observed value up to rounding.
    extreme = ~(null < observed[:, None] * (1 - 1e-9))
    return np.where(np.isnan(observed), np.nan, (extreme.sum(axis=1) + 0.5) / (null.shape[1] + 1))


def has_heavy_ties(patterns: NDArray[np.int32]) -> NDArray[np.bool_]:
    tied_with = patterns[:, 1] - patterns[:, 0] - 1
    return tied_with.mean(axis=-1).max(axis=-1) > _HEAVY_TIES * (patterns.shape[-1] - 1)


def plausible_parameters(
    estimator: Estimator,
    fitted: Floats,
    streams: NDArray[np.uint32],
    patterns: NDArray[np.int32],
    device: Any,
) -> list[Floats]:
    """A weaker and a stronger copula, either of which could have given this fit to tied data.

    Heavy ties bias a fit, and make the statistic's distribution depend much on the parameters.
    Small bootstraps find the parameters whose tied samples give the fit. The two copulas lie a
    standard error to each side.
    """
    ends = np.transpose([allowed.search_ends for allowed in estimator._search.ranges])

    def moved(params: Floats, shift: Floats) -> Floats:
        """On the scale of the search; a move out of the family is not made."""
        there = np.clip(np.sinh(np.arcsinh(params) + shift), *ends)
        return np.where(np.isnan(measure_all(estimator, there, device)[:, :1]), params, there)

    centre = fitted
    for _ in range(_PILOT_ROUNDS):
        refitted = simulate_null(
            estimator.family, centre, streams, patterns, patterns.shape[-1], _PILOT_REPLICATES,
            lambda block: block.solve(estimator).params, over_items, device,
        )  # fmt: skip
        draws = np.ma.masked_invalid(np.arcsinh(refitted))
        centre = moved(centre, np.arcsinh(fitted) - np.ma.median(draws, axis=1).filled(np.nan))
    error = draws.std(axis=1).filled(0)
    return [moved(centre, sign * error) for sign in (-1, 1)]
