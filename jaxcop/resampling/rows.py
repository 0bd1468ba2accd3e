"""The nonparametric bootstrap: resample the rows, or blocks of a series, and recompute."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcop.data.sets import Data
from jaxcop.empirical import series
from jaxcop.empirical.ranks import Ranks
from jaxcop.engine.blocks import Block, draw_uniforms
from jaxcop.engine.passes import ranks_of
from jaxcop.engine.run import Run
from jaxcop.errors import InputError, check_count
from jaxcop.estimation.recipe import Recipe
from jaxcop.estimation.routes import Route, Source
from jaxcop.limits import MAX_KEPT_VALUES, MAX_REPLICATES
from jaxcop.numerics.arrays import Floats, Numbers, clip
from jaxcop.runtime.keys import stream
from jaxcop.runtime.lanes import Indices, over_items


@dataclass(frozen=True)
class Replicates:
    """What a bootstrap computes, and how often."""

    work: Callable[[Block, Indices], Numbers]  # it gets the index of each lane's data set too
    count: int
    recipe: Recipe | None = None  # if the work fits one to each replicate
    at_each_row: bool = False  # whether it calls a copula's formula at every row
    is_traced: bool = False  # whether it calls JAX code of the user's, which NumPy cannot run

    def route(self, run: Run, sets: int, rows: int, columns: int, is_plain: bool = True) -> Route:
        facts = {
            "is_plain": is_plain and not self.is_traced,
            "recipe": self.recipe,
            "at_each_row": self.at_each_row,
        }
        return run.route(Source.REPLICATES, sets * self.count, rows, columns, sets=sets, **facts)


def check_replicates(replicates: int, least: int, values_each: int = 1) -> None:
    check_count("replicates", replicates, least, MAX_REPLICATES)
    if replicates * values_each > MAX_KEPT_VALUES:
        raise InputError(
            f"That is {replicates * values_each:,} bootstrap values, and the limit is "
            f"{MAX_KEPT_VALUES:,}. Use fewer replicates, or split the batch."
        )


def streams_of(ranks: Ranks, seed: int, purpose: str) -> NDArray[np.uint32]:
    """Keyed by the ranks, so that a data set gives the same result alone as in a batch."""
    return np.array([stream(seed, purpose, below.tobytes()) for below in np.asarray(ranks.below)])


def bootstrap(data: Data, replicates: Replicates, size: int, run: Run) -> Floats:
    """Of shape (data sets, replicates, size), where the work gives `size` values in each lane."""
    check_replicates(replicates.count, 2, len(data) * size)
    draws = np.full((len(data), replicates.count, size), np.nan)
    for members, group in data.sorted_groups():
        found = resampled(group, replicates, run)
        if data.serial:
            middle = np.ma.median(np.ma.masked_invalid(found), 1, keepdims=True).filled(np.nan)
            found = middle + (found - middle) * series.block_shortfall(group.values)[:, None, None]
        draws[members] = found
    return draws


def resampled(
    group: Data, replicates: Replicates, run: Run, draw: Callable[..., Ranks] | None = None
) -> Floats:
    """For data sets of one length. Blocks understate the spread by `series.block_shortfall`.

    draw: makes a replicate from the length of a block, the ranks, and a uniform for each row.
    """
    ranks, count = ranks_of(group, run), len(group) * replicates.count
    streams = streams_of(ranks, run.seed, "resample")
    is_plain = group.weights is None and group.covariates is None
    route = replicates.route(run, len(group), ranks.rows, group.dim, is_plain)
    lanes, length = run.lanes(route), series.block_length(ranks.rows) if group.serial else 1

    def block(items: Indices) -> Numbers:
        member, replicate = np.divmod(items, replicates.count)
        sources = jax.tree.map(lambda field: field[member], ranks)
        uniforms = draw_uniforms(lanes, streams[member], replicate, (ranks.rows,))
        drawn = lanes.map(draw or _resample, sources, uniforms, static=(length,))
        return replicates.work(Block(route, lanes, {0: drawn}), member)

    values = over_items(lanes, count, block, label="Resampling")
    return values.reshape(len(group), replicates.count, -1)


def rows_drawn(uniforms: Numbers, length: int) -> Numbers:
    """A row for each uniform number, in blocks of this length that wrap around the last row."""
    rows = uniforms.shape[-1]
    starts = clip((uniforms * rows).astype(np.int32), 0, rows - 1)
    if length == 1:
        return starts
    block, offset = np.divmod(np.arange(rows, dtype=np.int32), length)
    return (starts[..., block] + offset) % rows


def _resample(length: int, ranks: Ranks, uniforms: Numbers) -> Ranks:
    return ranks.resampled(rows_drawn(uniforms, length))


def percentile_intervals(estimates: Floats, draws: Floats, level: float) -> Floats:
    """Percentiles of the draws, shifted so that their median is the estimate.

    A resample repeats rows, and those ties would otherwise bias the interval.
    """
    ends = np.full((3, *estimates.shape), np.nan)
    any_sound = np.isfinite(draws).any(axis=1)
    shares = [(1 - level) / 2, 0.5, (1 + level) / 2]
    ends[:, any_sound] = np.nanquantile(np.moveaxis(draws, 1, -1)[any_sound], shares, axis=-1)
    return np.stack([ends[0], ends[2]], -1) + (estimates - ends[1])[..., None]
