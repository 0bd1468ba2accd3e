"""`exchangeability_test`: a test of whether C(u, v) = C(v, u)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcop.data.checks import prepare
from jaxcop.data.order import check_order
from jaxcop.display.summary import Summary, number
from jaxcop.empirical import series
from jaxcop.engine.passes import ranks_of, ties_in
from jaxcop.engine.run import Run
from jaxcop.errors import warn
from jaxcop.fitting.result import Shaped
from jaxcop.hypotheses.result import verdict_lines
from jaxcop.hypotheses.statistics import p_values
from jaxcop.numerics.arrays import Floats, Numbers, sum_into, take, unsort
from jaxcop.resampling.rows import check_replicates, streams_of
from jaxcop.runtime.devices import Device
from jaxcop.runtime.threads import on_threads

# C_n is compared on a grid of so many lines. More add no power.
_BINS = 32
# So many ranks, of all the replicates together, stay in the cache.
_RANKS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False, repr=False)
class ExchangeabilityResult(Summary):
    statistic: Shaped
    pvalue: Shaped
    replicates: int

    def _summary(self) -> tuple[str, dict[str, str]]:
        lines = verdict_lines(self.statistic, self.pvalue)
        return "Test of whether C(u, v) = C(v, u)", lines | {"replicates": number(self.replicates)}


def exchangeability_test(
    data: Any, *, serial: bool = False, replicates: int = 1000, seed: int = 0, device: Device = None
) -> ExchangeabilityResult:
    """Test data of shape (n, 2), or each of a batch, by the sum of (C_n(u, v) - C_n(v, u))^2.

    A replicate swaps the two ranks of randomly chosen rows, and ranks again.

    data: The rows have shape (n, 2), and any scale. Leading axes make a batch of data sets.
    serial: If true, whole blocks of rows are swapped together, as a stationary series needs.
    replicates: This is the number of bootstrap replicates.
    seed: The same seed gives the same result.
    device: This names where the work runs, such as "cpu" or "gpu:1". By default it uses all that
        JAX finds.

    Sources: Genest, Neslehova and Quessy, "Tests of Symmetry for Bivariate Copulas"; Beare and
    Seo, "Randomization Tests of Copula Symmetry".
    """
    sets, run = prepare(data, serial=serial), Run(seed, device)
    check_replicates(replicates, 1, len(sets))
    values: Floats = np.full((len(sets), replicates + 1), np.nan)
    for members, group in sets.sorted_groups():
        ranks = ranks_of(group, run)
        streams, usable = streams_of(ranks, seed, "swaps"), np.flatnonzero(ranks.usable)
        length = series.block_length(ranks.rows) if sets.serial else 1

        jobs = [(ranks.below[k], ranks.stop[k], length, replicates, streams[k]) for k in usable]
        for k, found in zip(usable, on_threads(lambda job: _asymmetries(*job), jobs), strict=True):
            values[members[k]] = found
        if sets.serial:
            u, v = np.nan_to_num(series.centred_ranks(group.values)).swapaxes(0, 1)
            values[members, 1:] *= series.seasonal_inflation((u - v) * (1 / 12 - u * v))[:, None]
    check_order(sets)
    if ties_in(sets, run).heavy.any():
        warn(
            "Ties are heavy, so the copula is known only at the edges of their cells. Unless both "
            "columns have the same cells, the test's level is rough."
        )
    statistics, pvalues = values[:, 0], p_values(values[:, 0], values[:, 1:])
    return ExchangeabilityResult(sets.shaped(statistics), sets.shaped(pvalues), replicates)


def _asymmetries(
    below: Numbers, stop: Numbers, length: int, replicates: int, stream: Numbers
) -> Floats:
    """That of one sample, whose spans have shape (2, n), and then those of its replicates."""
    rows, generator = below.shape[1], np.random.default_rng(stream)
    bins = min(_BINS, rows)
    # Each replicate gets the data's own ties: its k-th rank falls in the bin of theirs.
    own_bins = (below + stop) * bins // (2 * rows + 1)
    bin_of = np.sort(own_bins, axis=1)
    untied = np.lexsort((generator.random(below.shape), below))
    found = [_asymmetry(own_bins[None], bins)]
    for first in range(0, replicates, at_once := max(_RANKS_AT_ONCE // rows, 1)):
        count = min(at_once, replicates - first)
        blocks = (np.arange(rows) + generator.integers(length, size=(count, 1))) // length
        is_swapped = take(generator.random((count, blocks.max() + 1)) < 0.5, blocks)
        # In order, the two columns' k-th values come side by side, and either may be first.
        second_first = generator.random((count, rows, 1)) < 0.5
        source = (second_first ^ np.array([False, True])).reshape(count, -1).astype(np.int32)
        row = untied[source, np.arange(2 * rows) // 2]
        target = source ^ take(is_swapped, row)
        seconds = target.cumsum(1)
        rank = np.where(target, seconds - 1, np.arange(2 * rows) - seconds)
        cells = unsort(target * rows + row, bin_of[target, rank]).reshape(count, 2, rows)
        found.append(_asymmetry(cells, bins))
    return np.concatenate(found)


def _asymmetry(cells: Numbers, bins: int) -> Floats:
    """From the bins of each row's two values, of shape (samples, 2, n)."""
    counts = sum_into(bins**2, cells[:, 0] * bins + cells[:, 1], np.ones(1)).reshape(-1, bins, bins)
    copula = counts.cumsum(1).cumsum(2) / cells.shape[-1]
    return np.sum(counts * (copula - copula.swapaxes(1, 2)) ** 2, (1, 2))
