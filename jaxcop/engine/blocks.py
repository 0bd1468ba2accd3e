"""The stages that a block of samples goes through: draw, rank, count, estimate, measure.

Each stage is a program of its own. So families share the ranking code, estimators share the
ranks and counts, and sample sizes share the solvers that never see a row.
"""

import math
import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcop.copulas.copula import draw
from jaxcop.copulas.family import Family
from jaxcop.copulas.rotated import REFLECTIONS, rotated_measures
from jaxcop.data.sets import Data
from jaxcop.empirical.cells import Ties, describe_ties, is_untied
from jaxcop.empirical.kendall import steps
from jaxcop.empirical.ranks import Ranks, spans_of
from jaxcop.engine.run import NUMPY_ROWS, Run
from jaxcop.engine.tabulated import can_tabulate, fit_by_tables
from jaxcop.engine.tiled import TiledFamily
from jaxcop.estimation.likelihoods import AnyLikelihood, IntervalLikelihood, Likelihood
from jaxcop.estimation.objectives import Criterion, KendallDistance, Objective
from jaxcop.estimation.recipe import Recipe
from jaxcop.estimation.search import Search
from jaxcop.estimation.status import Solution, Status
from jaxcop.fitting.nesting import find_tree
from jaxcop.fitting.standard_errors import tau_influences
from jaxcop.numerics.arrays import Floats, Numbers, namespace
from jaxcop.numerics.control import choose
from jaxcop.numerics.precision import float64_scope
from jaxcop.numerics.sorting.ordering import PAIRWISE_ROWS
from jaxcop.runtime.chunks import over_items
from jaxcop.runtime.keys import uniforms_of
from jaxcop.runtime.lanes import Indices, Lanes, NumpyLanes
from jaxcop.runtime.programs.compiler import Workload
from jaxcop.runtime.threads import on_threads

MEASURES = ("tau", "lambda_lower", "lambda_upper")
# Beyond this many rows, padding costs about as much time as it saves in compiling.
_LONGEST_PADDED = 4_000_000
_MOST_MEASURED_IN_TURN = 1000


class Block:
    """The ranks of one sample in each lane."""

    def __init__(self, lanes: Lanes, ranks: Ranks) -> None:
        self.lanes = lanes
        self._by_rotation = {0: ranks}

    @staticmethod
    def simulated(
        lanes: Lanes, family: Family, rotation: int, params: Numbers, uniforms: Numbers
    ) -> "Block":
        static = formulas(lanes, family), rotation
        scores = lanes.map(_scores, params, uniforms, static=static, workload="formulas")
        if _sorts_in_numpy(lanes):
            return Block(lanes, Ranks.of_continuous(np.asarray(scores)))
        return Block(lanes, lanes.map(Ranks.of_continuous, scores, workload="counting"))

    @staticmethod
    def of(
        lanes: Lanes,
        values: Numbers,
        *,
        weights: Numbers | None = None,
        counts: Numbers | None = None,
        censored: Numbers | None = None,
        both_sides: bool = False,
        uniform: bool = False,
    ) -> "Block":
        """From values of shape (lanes, n, d). The other arguments are as in `Data`."""
        spans = _spans_in_numpy(values, counts) if _sorts_in_numpy(lanes) else None
        arrays, static = (values, weights, counts, censored, spans), (both_sides, uniform)
        return Block(lanes, lanes.map(_rank, *arrays, static=static, workload="counting"))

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
        return Block(self.lanes, self.lanes.map(Ranks.with_ties, self.ranks(), patterns))

    def objective(self, recipe: Recipe) -> Objective:
        ranks = self.ranks(recipe.rotation, recipe.needs_counts)
        objective = self.lanes.map(Criterion.__call__, ranks, static=(recipe.criterion,))
        if isinstance(objective, IntervalLikelihood) and self.lanes.on_cpu:
            in_numpy = jax.tree.map(np.asarray, objective)
            return in_numpy.trimmed(round_up=not isinstance(self.lanes, NumpyLanes))
        return objective

    def solve(self, recipe: Recipe) -> Solution:
        # A second search is decided on the host, which an accelerator must not wait for.
        can_retry = self.lanes.on_cpu and not isinstance(self.lanes, NumpyLanes)
        if can_retry and self.lanes.width > 1 and can_tabulate(recipe, self.ranks()):
            ranks = self.lanes.nearby(self.ranks(recipe.rotation))
            looked_up = fit_by_tables(recipe, ranks, self.lanes.devices[0])
            # Untied samples that the tables leave are hard ones, and not worth a quick program.
            return self._or_else(
                looked_up, lambda: self._search(recipe, not is_untied(ranks.below, None))
            )
        return self._search(recipe, can_retry)

    def _or_else(self, quick: Solution, thorough: Callable[[], Solution]) -> Solution:
        """A quick method serves nearly all samples, and fails on the others."""
        failed = (quick.status > Status.AT_BOUND) & (quick.status != Status.BAD_DATA)
        return choose(failed, self.lanes.nearby(thorough()), quick) if failed.any() else quick

    def _search(self, recipe: Recipe, can_retry: bool) -> Solution:
        objective, usable = self.objective(recipe), self.ranks().usable
        by_newton = recipe.search.solver == "newton"
        workload: Workload = "algebra"
        if by_newton and recipe.degree is None:
            workload = "small matrices" if recipe.method == "interval" else "formulas"
        elif recipe.degree and isinstance(objective, KendallDistance):
            workload = "small matrices"
        static = (replace(recipe.search, family=formulas(self.lanes, recipe.family)),)

        def search(objective: Objective) -> Solution:
            return self.lanes.map(
                Search.__call__, objective, usable, static=static, workload=workload
            )

        can_be_quick = can_retry and by_newton and recipe.degree is None
        if isinstance(objective, Likelihood):
            can_be_quick &= len(recipe.search.ranges) == 1
            # For one short sample, a second program would cost more than the first one saves.
            can_be_quick &= self.lanes.width > 1 or self.lanes.rows > NUMPY_ROWS
        if not (can_be_quick and isinstance(objective, AnyLikelihood)):
            return search(objective)
        quick = self.lanes.nearby(search(replace(objective, quick=True)))
        return self._or_else(quick, lambda: search(objective))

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
    ) -> Numbers:
        """function(family, *settings, ranks, params) in each lane, on the reflected ranks."""
        ranks = self.ranks(recipe.rotation, counts)
        static = formulas(self.lanes, recipe.family), *settings
        return self.lanes.map(function, ranks, params, static=static, workload="formulas")

    def kendall_steps(self, divisions: int) -> Numbers:
        """K_n at k/divisions, for k = 0..divisions."""
        return self.lanes.map(_kendall_steps, self.ranks(counts=True), static=(divisions,))

    def ties(self) -> Ties:
        ranks = self.ranks()
        if self.lanes.on_cpu and is_untied(*self.lanes.nearby((ranks.below, ranks.count))):
            return Ties.none(len(ranks.below))
        return self.lanes.map(describe_ties, ranks)

    def sample_tau(self) -> Numbers:
        return self.lanes.map(_sample_tau, self.ranks(counts=self.ranks().dim == 2))


def formulas(lanes: Lanes, family: Family) -> Family:
    """The family in the form that these lanes can call."""
    return (
        TiledFamily.of_family(family, lanes.devices[0]) if isinstance(lanes, NumpyLanes) else family
    )


def draw_uniforms(
    lanes: Lanes, streams: NDArray[np.uint32], indices: Indices, shape: tuple[int, ...]
) -> Numbers:
    """In each lane, the uniform numbers of one item of a stream."""
    keys = np.broadcast_to(streams, (len(indices), 2)), indices.astype(np.uint32)
    if not isinstance(lanes, NumpyLanes):
        return lanes.map(uniforms_of, *keys, static=(shape,), workload="counting")
    # A key's numbers do not depend on how many are drawn, so a longer draw serves any length.
    longer = Lanes.map(lanes, uniforms_of, *keys, static=((2 * lanes.rows,),), workload="counting")
    return np.asarray(longer)[:, : math.prod(shape)].reshape(-1, *shape)


def draw_rows(
    lanes: Lanes, family: Family, rotation: int, params: Numbers, uniforms: Numbers
) -> Numbers:
    """The samples themselves, where their ranks are not enough. It needs compiled lanes."""
    return lanes.map(_draw, params, uniforms, static=(family, rotation))


def measure(lanes: Lanes, family: Family, rotation: int, params: Numbers) -> Numbers:
    """Tau and both tail coefficients of the copula in each lane."""
    return lanes.map(_measures, params, static=(formulas(lanes, family), rotation))


def measure_all(recipe: Recipe, params: Floats, run: Run) -> Floats:
    """`measure` for any number of fits."""
    is_small = len(params) <= _MOST_MEASURED_IN_TURN and recipe.family.has_small_formulas
    if is_small and (one := run.lanes_for_one(1)) is not None:
        with float64_scope():
            return measure(one, recipe.family, recipe.rotation, params)
    lanes = Lanes.for_items(1, run.device, len(params))
    return over_items(
        lanes, len(params), lambda i: measure(lanes, recipe.family, recipe.rotation, params[i])
    )


# A data set is ranked once, however many families are fitted to it.
_ranked: "weakref.WeakKeyDictionary[Data, Block]" = weakref.WeakKeyDictionary()


def over_data(
    data: Data,
    work: Callable[[Block, Indices], Any],
    run: Run,
    *,
    numpy_suits: bool = True,
    padded: bool = True,
    label: str | None = None,
) -> Any:
    """Rank the data sets, and join the results of work(block, indices of its data sets).

    padded: whether the ranks may have extra rows, so that many lengths share a program.
    """
    rows = data.values.shape[1]
    kind: dict[str, Any] = {"both_sides": data.both_sides, "uniform": data.uniform}
    arrays: dict[str, Any] = {
        "values": data.values,
        "weights": data.weights,
        "censored": data.censored,
    }
    counts = None if (data.counts == rows).all() else data.counts
    plain = len(data) == 1 and data.weights is None and counts is None
    if plain and numpy_suits and (one := run.lanes_for_one(rows)) is not None:
        with float64_scope():
            if data not in _ranked:
                _ranked[data] = Block.of(one, **arrays, **kind)
            return work(_ranked[data], np.zeros(1, np.int64))

    if padded and len(data) == 1 and rows < _LONGEST_PADDED:
        counts, extra = data.counts, padded_length(rows) - rows
        arrays = jax.tree.map(
            lambda array: np.concatenate(
                [array, np.zeros((1, extra, *array.shape[2:]), array.dtype)], 1
            ),
            arrays,
        )
    lanes = Lanes.for_items(rows, run.device, len(data), data.dim)

    def block(indices: Indices) -> Any:
        chosen = slice(None) if lanes.width == len(data) == 1 else indices
        inputs = jax.tree.map(lambda array: array[chosen], arrays | {"counts": counts})
        return work(Block.of(lanes, **inputs, **kind), indices)

    return over_items(lanes, len(data), block, run.chunk_size, label)


def sample_taus(data: Data, run: Run) -> Floats:
    return over_data(data, lambda block, _: block.sample_tau(), run)


def tree_of(data: Data, run: Run) -> list[Any]:
    """The nests that the taus of one data set show."""
    data.require_single("Finding a tree")

    def pairwise(block: Block, _: Indices) -> Any:
        return block.lanes.map(_pairwise_taus, block.ranks())

    taus, influences, mass = (part[0] for part in over_data(data, pairwise, run, numpy_suits=False))
    return find_tree(taus, influences, mass, data.dim)


def ties_in(data: Data, run: Run) -> Ties:
    return over_data(data, lambda block, _: block.ties(), run)


def needs_intervals(data: Data, ties: Ties) -> NDArray[np.bool_]:
    """For each data set, whether censoring or heavy ties would bias any other method."""
    biased = ties.heavy & (not data.uniform)
    return biased if data.censored is None else biased | data.censored.any((1, 2))


def ranks_of(group: Data, run: Run, rotation: int = 0) -> Ranks:
    """The ranks of data sets of one length, as NumPy arrays."""
    return over_data(group, lambda block, _: block.ranks(rotation), run, padded=False)


def padded_length(rows: int) -> int:
    """Rounded up to one of two lengths in each doubling; to one of 16 above 16,384 rows."""
    step = 1 << max((rows - 1).bit_length() - (2 if rows <= 16_384 else 5), 5)
    return max(-(-rows // step) * step, 64)


def _sorts_in_numpy(lanes: Lanes) -> bool:
    """Between two compiled stages on a CPU, NumPy's sort is several times as fast as XLA's."""
    return lanes.on_cpu and lanes.rows > PAIRWISE_ROWS and not isinstance(lanes, NumpyLanes)


def _spans_in_numpy(values: Numbers, counts: Numbers | None) -> tuple[Numbers, Numbers]:
    values = np.asarray(values)
    below, through = np.empty((2, len(values), *values.shape[:0:-1]), np.int32)

    def fill(column: slice) -> None:
        below[:, column], through[:, column] = spans_of(values[..., column], counts)

    if len(values) > 1:
        fill(slice(None))
    else:
        list(on_threads(fill, (slice(k, k + 1) for k in range(values.shape[-1]))))
    return below, through


def _scores(family: Family, rotation: int, params: Numbers, uniforms: Numbers) -> Numbers:
    scores = family.draw_scores(uniforms)(params)
    if rotation:
        scores = (
            scores * np.where(REFLECTIONS[rotation][: 2 if family.dim == 2 else 1], -1, 1)[:, None]
        )
    return namespace(scores).where(family.is_valid(params)[..., None, None], scores, np.nan)


def _draw(family: Family, rotation: int, params: Numbers, uniforms: Numbers) -> Numbers:
    return draw(family.member(params, rotation), uniforms, quick=True)


def _rank(
    both_sides: bool,
    uniform: bool,
    values: Numbers,
    weights: Numbers | None,
    count: Numbers | None,
    censored: Numbers | None,
    spans: tuple[Numbers, Numbers] | None,
) -> Ranks:
    ranks = Ranks.of(values, weights, count, spans)
    ranks = ranks.with_points(values) if uniform else ranks
    return ranks if censored is None else ranks.with_censoring(censored, both_sides)


def _reflect(rotation: int, ranks: Ranks) -> Ranks:
    return ranks.reflected(REFLECTIONS[rotation])


def _kendall_steps(divisions: int, ranks: Ranks) -> Numbers:
    values = steps(ranks, divisions, divisions + 1)
    return namespace(values).where(ranks.usable[..., None], values, np.nan)


def _sample_tau(ranks: Ranks) -> Numbers:
    return namespace(ranks.below).where(ranks.usable, ranks.tau, np.nan)


def _pairwise_taus(ranks: Ranks) -> tuple[Numbers, Numbers, Numbers]:
    return ranks.for_each_pair(lambda pair: pair.tau), tau_influences(ranks), ranks.mass


def _measures(family: Family, rotation: int, params: Numbers) -> Numbers:
    xp, of_base = namespace(params), family.measures(params)
    values = xp.stack(rotated_measures(rotation, *(of_base[..., k] for k in range(4))), -1)
    return xp.where(family.is_valid(params)[..., None], values, np.nan)
