"""The parametric bootstrap: samples from a fitted copula, with the data's own ties."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from jaxcop.copulas.rotated import REFLECTIONS
from jaxcop.data.sets import Data
from jaxcop.empirical.ranks import Ranks
from jaxcop.engine.blocks import Block, draw_rows, draw_uniforms
from jaxcop.engine.run import Run
from jaxcop.estimation.covariates.likelihood import RowFormulas
from jaxcop.estimation.covariates.model import Regression
from jaxcop.estimation.recipe import Recipe
from jaxcop.estimation.routes import Route
from jaxcop.numerics.arrays import Floats, Numbers, namespace
from jaxcop.resampling.censoring import Censoring
from jaxcop.resampling.rows import Replicates, streams_of
from jaxcop.runtime.lanes import Indices, Lanes, over_items

_FIRST_REPLICATES = 32


@dataclass(frozen=True)
class Worlds:
    """For each data set, how samples like it would arise if a copula were the truth."""

    family: Family
    params: Floats
    rows: int
    streams: NDArray[np.uint32]
    patterns: NDArray[np.int32] | None = None  # from `tie_patterns`
    censoring: Censoring | None = None  # it gives the ties too
    uniform: bool = False  # whether the samples stand for themselves, and are not ranked
    gaps: NDArray[np.bool_] | None = None  # of shape (data sets, n, d)
    covariates: Floats | None = None  # with them, `params` are the estimates of a `Regression`

    @staticmethod
    def like(group: Data, ranks: Ranks, recipe: Recipe, params: Floats, seed: int) -> "Worlds":
        """For data sets of one length. They are unrotated, like the reflected ranks."""
        censoring = None
        if ranks.censored is not None:
            signs = np.where(REFLECTIONS[recipe.rotation][: 2 if group.dim == 2 else 1], -1, 1)
            censoring = Censoring.of(ranks, signs * group.values)
        streams, gaps = (
            streams_of(ranks, seed, "null"),
            np.isnan(group.values) if group.has_gaps else None,
        )
        seen = tie_patterns(ranks), censoring, group.uniform, gaps, group.covariates
        return Worlds(recipe.family, params, ranks.rows, streams, *seen)

    def simulate(self, replicates: Replicates, run: Run, out_of_reach: float = np.inf) -> Floats:
        """The work's values, of shape (data sets, replicates, ...).

        out_of_reach: for one data set. If the first replicates all lie below this, the rest are
            not drawn, and count as zero.
        """
        is_plain = not self.uniform and self.covariates is None
        route = replicates.route(run, len(self.params), self.rows, self.family.dim, is_plain)
        lanes, count = run.lanes(route), route.work.samples
        block, first = self.block(route, lanes, replicates), max(_FIRST_REPLICATES, lanes.width)
        if np.isinf(out_of_reach) or count <= first:
            values = over_items(lanes, count, block, run.chunk_size, "Testing")
        else:
            values = over_items(lanes, first, block)
            if (values < out_of_reach).all():
                return np.pad(values, ((0, count - first), (0, 0)))[None]
            rest = over_items(lanes, count - first, lambda items: block(items + first))
            values = np.concatenate([values, rest])
        return values.reshape(len(self.params), replicates.count, *values.shape[1:])

    def block(
        self, route: Route, lanes: Lanes, replicates: Replicates
    ) -> Callable[[Indices], Numbers]:
        """The work as a function of items, which number all replicates of all the data sets."""

        def block(items: Indices) -> Numbers:
            member, replicate = np.divmod(items, replicates.count)
            samples = self._samples(route, lanes, member, replicate)
            if self.covariates is not None:
                samples = samples.with_covariates(self.covariates[member])
            return replicates.work(samples, member)

        return block

    def _samples(self, route: Route, lanes: Lanes, member: Indices, replicate: Indices) -> Block:
        params, streams = self.params[member], self.streams[member]
        shape = Formulas(self.family).uniform_rows, self.rows
        uniforms = partial(draw_uniforms, streams=streams, indices=replicate, shape=shape)
        gaps = None if self.gaps is None else self.gaps[member]

        def observed(values: Numbers, **kind: Any) -> Block:
            if gaps is not None:
                values = lanes.map(_with_gaps, values, gaps)
            return Block.of(route, lanes, values, has_gaps=gaps is not None, **kind)

        if self.covariates is not None:
            rows = lanes.map(
                _draw_varying,
                params,
                self.covariates[member],
                uniforms(lanes),
                static=(self.family,),
                workload="formulas",
            )
            samples = observed(rows, uniform=self.uniform)
        elif self.uniform:
            samples = observed(
                draw_rows(lanes, self.family, 0, params, uniforms(lanes)), uniform=True
            )
        else:
            samples = Block.simulated(route, lanes, self.family, 0, params, uniforms)
        if self.uniform:
            return samples
        if self.censoring is not None:
            scheme = jax.tree.map(lambda field: field[member], self.censoring)
            # Inverting its bits makes a stream of its own.
            choices = draw_uniforms(lanes, ~streams, replicate, (self.family.dim, self.rows))
            values, flags = lanes.map(Censoring.apply, scheme, samples.ranks().below, choices)
            return observed(values, censored=flags, both_sides=self.censoring.both_sides)
        if gaps is not None:
            samples = observed(samples.ranks().below.swapaxes(-1, -2))
        return samples if self.patterns is None else samples.with_ties(self.patterns[member])


def _draw_varying(
    family: Family, estimates: Numbers, covariates: Numbers, uniforms: Numbers
) -> Numbers:
    regression = Regression(family, covariates.shape[-1])
    predictors: Any = regression.predictors(estimates, covariates)
    return RowFormulas(family, regression).draw(uniforms)(predictors).T


def _with_gaps(values: Numbers, gaps: Numbers) -> Numbers:
    return namespace(values, gaps).where(gaps, np.nan, values)


def tie_patterns(ranks: Ranks) -> NDArray[np.int32] | None:
    """The rank spans of each data set's sorted columns; None if no data set has a tie."""
    spans = np.stack([ranks.below, ranks.stop], axis=1)
    return np.sort(spans) if (spans[:, 1] - spans[:, 0] > 1).any() else None
