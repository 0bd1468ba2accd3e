"""The parametric bootstrap: samples from a fitted copula, with the data's own ties."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from jaxcop.batch.blocks import Block, draw_uniforms, measure_all
from jaxcop.batch.bootstrap.resampling import Replicates
from jaxcop.batch.run import Run, numpy_suits_refits
from jaxcop.copulas.family import Family
from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.recipe import Recipe
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.numerics.precision import float64_scope
from jaxcop.runtime.chunks import over_items
from jaxcop.runtime.lanes import Indices, Lanes

# Ties are heavy when this share of all pairs of rows is tied in a column.
_HEAVY_TIES = 0.03
_PILOT_ROUNDS, _PILOT_REPLICATES = 3, 32


@dataclass(frozen=True)
class Worlds:
    """For each data set, how samples like it would arise if a copula were the truth."""

    family: Family
    params: Floats
    rows: int
    streams: NDArray[np.uint32]
    patterns: NDArray[np.int32] | None = None  # from `tie_patterns`

    def __getitem__(self, chosen: NDArray[np.bool_]) -> "Worlds":
        patterns = None if self.patterns is None else self.patterns[chosen]
        return Worlds(self.family, self.params[chosen], self.rows, self.streams[chosen], patterns)

    def simulate(self, replicates: Replicates, run: Run) -> Floats:
        """The work's values, of shape (data sets, replicates, ...)."""
        count = len(self.params) * replicates.count
        lanes = run.lanes_for_replicates(self.rows, count, replicates.numpy_suits)
        values = over_items(lanes, count, self.block(lanes, replicates), run.chunk_size, "Testing")
        return values.reshape(len(self.params), replicates.count, *values.shape[1:])

    def block(self, lanes: Lanes, replicates: Replicates) -> Callable[[Indices], Numbers]:
        """The work as a function of items, which number all replicates of all the data sets."""

        def block(items: Indices) -> Numbers:
            member, replicate = np.divmod(items, replicates.count)
            uniforms = draw_uniforms(lanes, self.streams[member], replicate, (2, self.rows))
            samples = Block.simulated(lanes, self.family, 0, self.params[member], uniforms)
            if self.patterns is not None:
                samples = samples.with_ties(self.patterns[member])
            return replicates.work(samples)

        return block


def tie_patterns(ranks: Ranks) -> NDArray[np.int32] | None:
    """The rank spans of each data set's sorted columns; None if no data set has a tie."""
    spans = np.stack([ranks.below, ranks.stop], axis=1)
    return np.sort(spans) if (spans[:, 1] - spans[:, 0] > 1).any() else None


def has_heavy_ties(patterns: NDArray[np.int32]) -> NDArray[np.bool_]:
    tied_with = patterns[:, 1] - patterns[:, 0] - 1
    return tied_with.mean(axis=-1).max(axis=-1) > _HEAVY_TIES * (patterns.shape[-1] - 1)


def plausible_parameters(recipe: Recipe, pilot: Worlds, run: Run) -> list[Floats]:
    """A weaker and a stronger copula, either of which could have given this fit to tied data.

    Heavy ties bias a fit, and make the statistic's distribution depend much on the parameters.
    Small bootstraps find the parameters whose tied samples give the fit. The two copulas lie a
    standard error to each side.
    """
    with float64_scope():
        ends = recipe.search.box.ends

    def moved(params: Floats, shift: Floats) -> Floats:
        """On the scale of the search; a move out of the family is not made."""
        there = np.clip(np.sinh(np.arcsinh(params) + shift), *ends)
        return np.where(np.isnan(measure_all(recipe, there, run)[:, :1]), params, there)

    refit = Replicates(
        lambda block: block.solve(recipe).params, _PILOT_REPLICATES, numpy_suits_refits(recipe)
    )
    centre = fitted = pilot.params
    for _ in range(_PILOT_ROUNDS):
        refitted = replace(pilot, params=centre).simulate(refit, run)
        draws = np.ma.masked_invalid(np.arcsinh(refitted))
        centre = moved(centre, np.arcsinh(fitted) - np.ma.median(draws, axis=1).filled(np.nan))
    error = draws.std(axis=1).filled(0)
    return [moved(centre, sign * error) for sign in (-1, 1)]
