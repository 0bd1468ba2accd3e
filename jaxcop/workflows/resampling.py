"""The nonparametric bootstrap: resample the rows, rank again, and recompute."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxcop.copulas.copula import open_uniforms
from jaxcop.empirical.ranks import Ranks
from jaxcop.errors import InputError, check_count
from jaxcop.limits import MAX_KEPT_VALUES, MAX_REPLICATES
from jaxcop.runtime.chunks import over_items
from jaxcop.runtime.keys import check_seed, key_of, stream
from jaxcop.runtime.lanes import Lanes
from jaxcop.workflows.blocks import Block, Indices, over_data
from jaxcop.workflows.data import Data, Floats, check_level, prepare

_BAND_DIVISIONS = 100


def check_replicates(replicates: int, least: int, values_each: int = 1) -> None:
    check_count("replicates", replicates, least, MAX_REPLICATES)
    if replicates * values_each > MAX_KEPT_VALUES:
        raise InputError(
            f"That is {replicates * values_each:,} bootstrap values, and the limit is "
            f"{MAX_KEPT_VALUES:,}. Use fewer replicates, or split the batch."
        )


def ranks_of(group: Data, device: Any) -> Ranks:
    return over_data(group, lambda block, _: block.ranks(), device, pad=False)


def streams_of(ranks: Ranks, seed: int, purpose: str) -> NDArray[np.uint32]:
    """Keyed by the ranks, so that a data set gives the same result alone as in a batch."""
    return np.array([stream(seed, purpose, below.tobytes()) for below in np.asarray(ranks.below)])


def bootstrap(
    data: Data,
    work: Callable[[Block], Any],
    size: int,
    replicates: int,
    seed: int,
    device: Any = None,
) -> Floats:
    """Of shape (data sets, replicates, size), where `work` gives `size` values for each lane."""
    check_seed(seed)
    check_replicates(replicates, 2, len(data) * size)
    draws = np.full((len(data), replicates, size), np.nan)
    for members, group in data.groups():
        draws[members] = _bootstrap_group(group, work, replicates, seed, device).reshape(
            -1, replicates, size
        )
    return draws


def _bootstrap_group(
    group: Data, work: Callable[[Block], Any], replicates: int, seed: int, device: Any
) -> Floats:
    ranks = ranks_of(group, device)
    streams, lanes = streams_of(ranks, seed, "resample"), Lanes.for_items(ranks.rows, device)

    def block(items: Indices) -> Any:
        member, replicate = np.divmod(items, replicates)
        sources = jax.tree.map(lambda field: field[member], ranks)
        return work(
            Block(
                lanes, lanes.map(_resample, sources, streams[member], replicate.astype(np.uint32))
            )
        )

    return over_items(lanes, len(group) * replicates, block, label="Resampling")


def _resample(ranks: Ranks, stream: Array, index: Array) -> Ranks:
    positions = open_uniforms(key_of(stream, index), (ranks.rows,)) * ranks.rows
    return ranks.resampled(positions.astype(np.int32).clip(0, ranks.rows - 1))


def percentile_intervals(estimates: Floats, draws: Floats, level: float) -> Floats:
    """Percentiles, moved so that their median is the estimate: resampling ties bias the draws."""
    ends = np.full((3, *estimates.shape), np.nan)
    any_sound = np.isfinite(draws).any(axis=1)
    shares = [(1 - level) / 2, 0.5, (1 + level) / 2]
    ends[:, any_sound] = np.nanquantile(np.moveaxis(draws, 1, -1)[any_sound], shares, axis=-1)
    return np.stack([ends[0], ends[2]], -1) + (estimates - ends[1])[..., None]


@dataclass(frozen=True, eq=False)
class KendallBand:
    """K_n on a grid, between the ends of a confidence band for K."""

    t: Floats
    estimate: Floats
    low: Floats
    high: Floats


def kendall_band(
    data: Any,
    *,
    level: float = 0.95,
    simultaneous: bool = False,
    replicates: int = 500,
    seed: int = 0,
    device: Any = None,
) -> KendallBand:
    """A bootstrap band for K: at each t separately, or of one width for all t at once."""
    check_level(level)
    sets = prepare(data)

    def curve(block: Block, _: Indices | None = None) -> Array:
        return block.kendall_steps(_BAND_DIVISIONS)

    estimate = over_data(sets, curve, device)
    draws = bootstrap(sets, curve, _BAND_DIVISIONS + 1, replicates, seed, device)
    deviations = np.ma.masked_invalid(
        draws - np.ma.masked_invalid(draws).mean(axis=1, keepdims=True)
    )
    if simultaneous:
        # K_n(0) counts the rows that dominate none, which says nothing of K(0).
        largest = np.abs(deviations[..., 1:]).max(axis=2).filled(np.inf)
        half_width = np.quantile(largest, level, axis=1, method="higher")[:, None]
    else:
        half_width = NormalDist().inv_cdf((1 + level) / 2) * deviations.std(axis=1).filled(np.nan)
    t = np.linspace(0, 1, _BAND_DIVISIONS + 1)
    low, high = np.clip(estimate - half_width, 0, 1), np.clip(estimate + half_width, 0, 1)
    low[:, 0] *= 0
    return KendallBand(t, *map(sets.shaped, (estimate, low, high)))
