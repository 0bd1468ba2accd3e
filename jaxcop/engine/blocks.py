"""The stages that a block of samples goes through: draw, rank, count, estimate, measure.

Each stage is a program of its own. So families share the ranking code, estimators share the
ranks and counts, and sample sizes share the solvers that never see a row.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcop.copulas.families.vines.programs import as_tables, on_tables
from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from jaxcop.copulas.rotated import REFLECTIONS, rotated_measures
from jaxcop.empirical.cells import Ties, describe_ties, is_untied
from jaxcop.empirical.kendall import steps
from jaxcop.empirical.ranks import Ranks, spans_of
from jaxcop.engine.tiled import TiledFormulas
from jaxcop.estimation.box import Box
from jaxcop.estimation.criteria import Objective
from jaxcop.estimation.likelihoods import IntervalLikelihood, Likelihood, PairwiseLikelihood
from jaxcop.estimation.methods import Criterion
from jaxcop.estimation.recipe import Recipe
from jaxcop.estimation.routes import Attempt, Route
from jaxcop.estimation.search import Search, solve
from jaxcop.estimation.status import Solution, Status
from jaxcop.numerics.arrays import Floats, Numbers, namespace
from jaxcop.runtime.lanes import Indices, Lanes
from jaxcop.runtime.programs.compiler import Workload
from jaxcop.runtime.threads import on_threads

MEASURES = ("tau", "lambda_lower", "lambda_upper")
_IS_WORTH_ANOTHER_ATTEMPT = np.isin(
    np.arange(max(Status) + 1), [Status.NOT_CONVERGED, Status.DIVERGED, Status.UNBOUNDED]
)
# A later attempt takes its samples in blocks this narrow, unless it would need too many of them.
_RETRIED_AT_ONCE, _MOST_RETRIES = 16, 4
# A loss that float32 misses by more than this share has lost digits on the way.
_ROUNDING_IN_FLOAT32 = 5e-6


class Block:
    """The ranks of one sample in each lane, and the route that work on them takes."""

    def __init__(self, route: Route, lanes: Lanes, by_rotation: dict[int, Ranks]) -> None:
        self.route, self.lanes, self._by_rotation = route, lanes, by_rotation

    @staticmethod
    def simulated(
        route: Route,
        lanes: Lanes,
        family: Family,
        rotation: int,
        params: Numbers,
        uniforms: Callable[[Lanes], Numbers],
    ) -> "Block":
        """uniforms: gives the random numbers, in the precision of some lanes."""

        def ranks_in(lanes: Lanes) -> Ranks:
            formulas = formulas_for(route, lanes, family)
            lanes_for_draws = lanes.in_cache(family.hints.edges is not None)
            scores = _over_members(
                lanes_for_draws,
                _scores,
                formulas,
                (rotation,),
                uniforms(lanes),
                params,
                "fused formulas",
            )
            if route.sorts_in_numpy:
                return Ranks.of_continuous(np.asarray(scores))
            return lanes.map(Ranks.of_continuous, scores, workload="counting")

        may_round = route.in_float32 and not family.is_users
        if may_round and Box.of(family).suits_float32(params).all():
            ranks = ranks_in(lanes.rounded())
            if np.asarray(ranks.usable).all():
                return Block(route, lanes, {0: ranks})
        return Block(route, lanes, {0: ranks_in(lanes)})

    @staticmethod
    def of(
        route: Route,
        lanes: Lanes,
        values: Numbers,
        *,
        weights: Numbers | None = None,
        counts: Numbers | None = None,
        censored: Numbers | None = None,
        covariates: Numbers | None = None,
        chosen: Numbers | None = None,
        both_sides: bool = False,
        uniform: bool = False,
        has_gaps: bool = False,
    ) -> "Block":
        """From values of shape (lanes, n, d). The other arguments are as in `Data`."""
        spans = _spans_in_numpy(values, counts) if route.sorts_in_numpy else None
        if spans and weights is counts is censored is None and not (uniform or has_gaps):
            ranks = Ranks.of(values, spans=spans)
        else:
            arrays = values, weights, counts, censored, spans
            static = both_sides, uniform, has_gaps
            ranks = lanes.map(_rank, *arrays, static=static, workload="counting")
        block = Block(route, lanes, {0: replace(ranks, chosen=chosen)})
        return block if covariates is None else block.with_covariates(covariates)

    def with_covariates(self, covariates: Numbers) -> "Block":
        ranks = replace(self.ranks(), covariates=covariates.swapaxes(-1, -2))
        return Block(self.route, self.lanes, {0: ranks})

    def on(self, route: Route) -> "Block":
        """The same ranks, for other work in the same lanes."""
        return Block(route, self.lanes, self._by_rotation)

    def formulas(self, family: Family) -> Formulas:
        return formulas_for(self.route, self.lanes, family)

    def ranks(self, rotation: int = 0, counts: bool = False) -> Ranks:
        """The ranks of the samples, reflected to undo a rotation."""
        known = self._by_rotation
        if rotation not in known:
            known[rotation] = self.lanes.map(_reflect, self.ranks(), static=(rotation,))
        ranks = known[rotation]
        if counts and ranks.dominance is None:
            ranks = known[rotation] = self.lanes.map(Ranks.with_counts, ranks, workload="counting")
        return ranks if counts else ranks.without_counts()

    def with_ties(self, patterns: NDArray[np.int32]) -> "Block":
        return Block(
            self.route, self.lanes, {0: self.lanes.map(Ranks.with_ties, self.ranks(), patterns)}
        )

    def objective(self, recipe: Recipe, in_float32: bool = False) -> Objective:
        ranks, lanes = self.ranks(recipe.rotation, recipe.needs_counts), self.lanes
        objective = lanes.rounded(in_float32).map(
            Criterion.__call__, ranks, static=(recipe.criterion,)
        )
        if isinstance(objective, IntervalLikelihood | PairwiseLikelihood) and lanes.on_cpu:
            in_numpy = jax.tree.map(np.asarray, objective)
            return in_numpy.trimmed(self._length_for)
        return objective

    def solve(self, start: Floats | None = None) -> Solution:
        """Fit the route's recipe to each sample."""
        recipe, usable = self.route.work.recipe, self.ranks().usable
        assert recipe is not None
        search = replace(recipe.search, formulas=self.formulas(recipe.family))
        starts = None if start is None else np.tile(start, (len(usable), 1))
        objective = cache(partial(self.objective, recipe))

        def run(attempt: Attempt, chosen: Indices | None = None) -> Solution:
            inputs = objective(attempt.in_float32), usable, starts
            if chosen is not None:
                inputs = jax.tree.map(itemgetter(chosen), self.lanes.nearby(inputs))
            if attempt.takes_lanes:
                solver = partial(attempt.solver, lanes=self.lanes)  # type: ignore[call-arg]
                return solve(solver, search, *jax.tree.map(np.asarray, inputs))
            static = attempt.solver, replace(search, is_tentative=attempt.in_float32)
            lanes = self.lanes.rounded(attempt.in_float32)
            return lanes.map(solve, *inputs, static=static, workload=attempt.workload)

        first, *later = (
            attempt
            for attempt in self.route.attempts
            if not attempt.needs_untied_grid or self._is_untied_grid(objective(attempt.in_float32))
        )
        solution = run(first)
        if later:
            solution = Solution._make(map(np.array, solution, (float, float, np.int32)))
        if first.in_float32 and recipe.family.is_users:
            exact = self.lanes.map(_loss_at, objective(False), solution.params, static=(search,))
            slack = _ROUNDING_IN_FLOAT32 * (
                np.abs(solution.objective) + 0.3 * recipe.method.is_likelihood
            )
            solution.status[~(np.abs(exact - solution.objective) < slack)] = Status.NOT_CONVERGED
        for attempt in (one for one in later if not one.in_float32):
            failed = np.flatnonzero(_IS_WORTH_ANOTHER_ATTEMPT[solution.status])
            for chosen in self._in_narrow_blocks(failed):
                for known, found in zip(solution, run(attempt, chosen), strict=True):
                    known[chosen] = found
        return solution

    def _length_for(self, used: int) -> int:
        """For so many distinct rows of one kind. Rounding up lets blocks share a program."""
        if self.route.in_numpy or not used:
            return used
        return self.ranks().rows if self.route.is_roomy else max(1 << (used - 1).bit_length(), 8)

    def _is_untied_grid(self, objective: Objective) -> bool:
        is_grid = isinstance(objective, Likelihood) and objective.is_on_grid
        return is_grid and (self.ranks().through is None or self._is_known_untied)

    @cached_property
    def _is_known_untied(self) -> bool:
        """False also where finding out would make an accelerator wait."""
        ranks = self.ranks()
        return self.lanes.on_cpu and is_untied(*self.lanes.nearby((ranks.below, ranks.count)))

    def is_untied(self) -> bool:
        """Of the samples that are usable."""
        below, usable = np.asarray(self.ranks().below), np.asarray(self.ranks().usable)
        return is_untied(below[usable], None)

    def _in_narrow_blocks(self, members: Indices) -> list[Indices]:
        """Blocks of a few widths, each of which needs a program of its own."""
        width, whole = _RETRIED_AT_ONCE * len(self.lanes.devices), len(self.ranks().below)
        while width * _MOST_RETRIES < len(members):
            width *= 8
        starts = range(0, len(members), width)
        return [np.resize(members[k : k + width], min(width, whole)) for k in starts]

    def measures(self, recipe: Recipe, params: Numbers) -> Numbers:
        return measure(self.lanes, self.formulas(recipe.family), recipe.rotation, params)

    def where_sound(self, is_sound: Numbers, *columns: Numbers) -> Numbers:
        """The columns side by side, with NaN in the other lanes."""
        is_sound, parts = self.lanes.nearby((is_sound, columns))
        xp = namespace(is_sound, *parts)
        return xp.where(is_sound[:, None], xp.column_stack(parts), np.nan)

    def where_fitted(self, status: Numbers, *columns: Numbers) -> Numbers:
        return self.where_sound(self.lanes.nearby(status) <= Status.AT_BOUND, *columns)

    def evaluate(
        self,
        function: Callable[..., Numbers],
        recipe: Recipe,
        params: Numbers,
        settings: tuple[Any, ...] = (),
        counts: bool = False,
        may_round: bool = False,
        workload: Workload = "formulas",
        needs_family: bool = True,
    ) -> Numbers:
        """function(formulas, *settings, ranks, params) in each lane, on the reflected ranks.

        may_round: whether float32 is good enough for the function.
        needs_family: whether it asks the formulas' family for more than its dimension.
        """
        ranks, family = self.ranks(recipe.rotation, counts), recipe.family
        formulas = self.formulas(family)

        def values_in(lanes: Lanes) -> Numbers:
            if not needs_family:
                return _over_members(lanes, function, formulas, settings, ranks, params, workload)
            static = formulas, *settings
            return lanes.map(function, ranks, params, static=static, workload=workload)

        may_round &= self.route.in_float32 and not (family.is_users or family.varying)
        if may_round:
            is_fitted = ~np.isnan(params).any(-1)
            if recipe.search.box.suits_float32(np.asarray(params)[is_fitted]).all():
                values = np.asarray(values_in(self.lanes.rounded()), float)
                if np.isfinite(values[is_fitted]).all():
                    return values
        return values_in(self.lanes)

    def kendall_steps(self, divisions: int) -> Numbers:
        """K_n at k/divisions, for k = 0..divisions."""
        return self.lanes.map(_kendall_steps, self.ranks(counts=True), static=(divisions,))

    def ties(self) -> Ties:
        ranks = self.ranks()
        if self._is_known_untied:
            return Ties.none(len(ranks.below))
        return self.lanes.map(describe_ties, replace(ranks, covariates=None))

    def sample_tau(self) -> Numbers:
        is_one_pair = self.ranks().dim == 2 and self.ranks().gaps is None
        return self.lanes.map(_sample_tau, self.ranks(counts=is_one_pair))


def formulas_for(route: Route, lanes: Lanes, family: Family) -> Formulas:
    if route.in_numpy:
        return TiledFormulas(family, lanes.devices[0])
    return Formulas(family, skips_padding=route.is_roomy)


def draw_uniforms(
    lanes: Lanes, streams: NDArray[np.uint32], indices: Indices, shape: tuple[int, ...]
) -> Numbers:
    """In each lane, the uniform numbers of one item of a stream."""
    keys = np.broadcast_to(streams, (len(indices), 2)), indices.astype(np.uint32)
    return lanes.uniforms(*keys, shape)


def draw_rows(
    lanes: Lanes, family: Family, rotation: int, params: Numbers, uniforms: Numbers
) -> Numbers:
    """The samples themselves, where their ranks are not enough. It needs compiled lanes."""
    return _over_members(lanes, _draw, Formulas(family), (rotation,), uniforms, params, "algebra")


def measure(lanes: Lanes, formulas: Formulas, rotation: int, params: Numbers) -> Numbers:
    """Tau and both tail coefficients of the copula in each lane."""
    return lanes.map(_measures, params, static=(formulas, rotation))


def _over_members(
    lanes: Lanes,
    function: Callable[..., Numbers],
    formulas: Formulas,
    settings: tuple[Any, ...],
    arrays: Any,
    params: Numbers,
    workload: Workload,
) -> Numbers:
    """function(formulas, *settings, arrays, params) in each lane. Vines of a size share it."""
    tabled = as_tables(formulas.family, params) if formulas.is_differentiable else None
    if tabled is None:
        return lanes.map(function, arrays, params, static=(formulas, *settings), workload=workload)
    static, shared = (function, tabled.dim, tabled.kinds, settings), (tabled.tables,)
    return lanes.map(
        on_tables, arrays, tabled.params, static=static, workload=workload, shared=shared
    )


def _spans_in_numpy(values: Numbers, counts: Numbers | None) -> tuple[Numbers, Numbers]:
    values = np.asarray(values)
    if len(values) > 1:
        return spans_of(values, counts)
    below, through = np.empty((2, len(values), *values.shape[:0:-1]), np.int32)

    def fill(column: slice) -> None:
        below[:, column], through[:, column] = spans_of(values[..., column], counts)

    list(on_threads(fill, (slice(k, k + 1) for k in range(values.shape[-1]))))
    return below, through


def _scores(formulas: Formulas, rotation: int, uniforms: Numbers, params: Numbers) -> Numbers:
    family, scores = formulas.family, formulas.draw_scores(uniforms)(params)
    if rotation:
        scores = (
            scores * np.where(REFLECTIONS[rotation][: 2 if family.dim == 2 else 1], -1, 1)[:, None]
        )
    return namespace(scores).where(formulas.is_valid(params)[..., None, None], scores, np.nan)


def _draw(formulas: Formulas, rotation: int, uniforms: jax.Array, params: Numbers) -> Numbers:
    return formulas.draw_rows(uniforms, rotation)(params)


def _rank(
    both_sides: bool,
    uniform: bool,
    has_gaps: bool,
    values: Numbers,
    weights: Numbers | None,
    count: Numbers | None,
    censored: Numbers | None,
    spans: tuple[Numbers, Numbers] | None,
) -> Ranks:
    ranks = (Ranks.of_gapped if has_gaps else Ranks.of)(values, weights, count, spans)
    ranks = ranks.with_points(values) if uniform else ranks
    return ranks if censored is None else ranks.with_censoring(censored, both_sides)


def _loss_at(search: Search, objective: Objective, params: Numbers) -> Numbers:
    return objective.loss(search.formulas)(params)


def _reflect(rotation: int, ranks: Ranks) -> Ranks:
    return ranks.reflected(REFLECTIONS[rotation])


def _kendall_steps(divisions: int, ranks: Ranks) -> Numbers:
    values = steps(ranks, divisions, divisions + 1)
    return namespace(values).where(ranks.usable[..., None], values, np.nan)


def _sample_tau(ranks: Ranks) -> Numbers:
    return namespace(ranks.below).where(ranks.usable, ranks.tau, np.nan)


def _measures(formulas: Formulas, rotation: int, params: Numbers) -> Numbers:
    xp = namespace(params)
    values = rotated_measures(rotation, list(xp.moveaxis(formulas.measures(params), -1, 0)))
    return xp.where(formulas.family.is_valid(params)[..., None], xp.stack(values[:3], -1), np.nan)
