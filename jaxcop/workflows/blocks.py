"""The stages that a block of samples goes through: draw, rank, count, estimate, measure.

Each stage is compiled on its own, so families share the ranking code, sample sizes share the
solvers, and the estimators of a block share its ranks and counts.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxcop.copulas import Archimedean, Copula
from jaxcop.copulas.copula import open_uniforms
from jaxcop.copulas.rotated import REFLECTIONS
from jaxcop.empirical.kendall import steps
from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.estimator import Estimator
from jaxcop.estimation.objectives import Criterion, KendallDistance
from jaxcop.estimation.search import Search
from jaxcop.estimation.status import Solution
from jaxcop.numerics.compiler import Workload
from jaxcop.numerics.unit import Unit
from jaxcop.runtime.chunks import over_items
from jaxcop.runtime.keys import key_of
from jaxcop.runtime.lanes import Lanes
from jaxcop.workflows.data import Data, Floats

MEASURES = ("tau", "lambda_lower", "lambda_upper")
Indices = NDArray[np.int64]
# Beyond this, padding costs about as much time as it saves in compiling.
_LONGEST_PADDED = 4_000_000


class Block:
    """The ranks of one sample in each lane."""

    def __init__(self, lanes: Lanes, ranks: Ranks) -> None:
        self.lanes = lanes
        self._by_rotation = {0: ranks}

    @staticmethod
    def simulated(lanes: Lanes, copulas: Copula, uniforms: Array) -> "Block":
        scores = lanes.map(_scores, copulas, uniforms, workload="formulas")
        return Block(lanes, lanes.map(Ranks.of_continuous, scores, workload="counting"))

    def ranks(self, rotation: int = 0, counts: bool = False) -> Ranks:
        known = self._by_rotation
        if rotation not in known:
            known[rotation] = self.lanes.map(_reflect, known[0], static=(rotation,))
        if counts and known[rotation].dominance is None:
            known[rotation] = self.lanes.map(
                Ranks.with_counts, known[rotation], workload="counting"
            )
        return known[rotation]

    def with_ties(self, patterns: NDArray[np.int32]) -> "Block":
        return Block(self.lanes, self.lanes.map(Ranks.with_ties, self.ranks(), patterns))

    def solve(self, estimator: Estimator) -> Solution:
        ranks = self.ranks(estimator.rotation, estimator._needs_counts)
        ranks = ranks if estimator._needs_counts else ranks.without_counts()
        objective = self.lanes.map(Criterion.__call__, ranks, static=(estimator._criterion,))
        workload: Workload = "algebra"
        if estimator.solver == "newton" and estimator.degree is None:
            workload = "formulas"
        elif estimator.solver == "newton" and isinstance(objective, KendallDistance):
            workload = "small matrices"
        return self.lanes.map(
            Search.__call__,
            objective,
            ranks.usable,
            static=(estimator._search,),
            workload=workload,
        )

    def kendall_steps(self, divisions: int) -> Array:
        """K_n at k/divisions, for k = 0..divisions."""
        return self.lanes.map(_kendall_steps, self.ranks(counts=True), static=(divisions,))

    def sample_tau(self) -> Array:
        return self.lanes.map(_sample_tau, self.ranks(counts=True))


def draw_uniforms(lanes: Lanes, streams: NDArray[np.uint32], indices: Indices, n: int) -> Array:
    streams = np.broadcast_to(streams, (len(indices), 2))
    return lanes.map(_uniforms, streams, indices.astype(np.uint32), static=(n,))


def measure(lanes: Lanes, estimator: Estimator, params: Any) -> Array:
    """Tau and both tail coefficients of the fitted copulas."""
    return lanes.map(_measures, params, static=(estimator.family, estimator.rotation))


def measure_all(estimator: Estimator, params: Floats, device: Any) -> Floats:
    """`measure` for any number of fits."""
    lanes = Lanes.for_items(1, device, len(params))
    return over_items(lanes, len(params), lambda i: measure(lanes, estimator, params[i]))


def over_data(
    data: Data,
    work: Callable[[Block, Indices], Any],
    device: Any = None,
    chunk_size: int | None = None,
    label: str | None = None,
    pad: bool = True,
) -> Any:
    """Rank every data set and run `work` on each block of them."""
    values, weights, rows = data.values, data.weights, data.values.shape[1]
    counts = None if (data.counts == rows).all() else data.counts
    if pad and len(data) == 1 and rows < _LONGEST_PADDED and not data.full_width:
        counts, extra = data.counts, _padded_length(rows) - rows
        values = np.pad(values, ((0, 0), (0, extra), (0, 0)))
        weights = None if weights is None else np.pad(weights, ((0, 0), (0, extra)))
    lanes = Lanes.for_items(rows, device, None if data.full_width else len(data))

    def block(indices: Indices) -> Any:
        chosen: Any = slice(None) if lanes.width == len(data) == 1 else indices
        inputs = (None if array is None else array[chosen] for array in (values, weights, counts))
        return work(Block(lanes, lanes.map(Ranks.of, *inputs, workload="counting")), indices)

    return over_items(lanes, len(data), block, chunk_size, label)


def _padded_length(rows: int) -> int:
    """Two lengths to an octave, so that data sets of many lengths share a few programs."""
    step = 1 << max((rows - 1).bit_length() - (2 if rows <= 16_384 else 5), 5)
    return max(-(-rows // step) * step, 64)


def _uniforms(n: int, stream: Array, index: Array) -> Array:
    return open_uniforms(key_of(stream, index), (2, n))


def _scores(copula: Copula, uniforms: Array) -> Array:
    scores = jnp.stack(copula._draw_scores(*map(Unit.inside, uniforms)))
    return jnp.where(copula._is_valid(), scores, jnp.nan)


def _reflect(rotation: int, ranks: Ranks) -> Ranks:
    return ranks.reflected(REFLECTIONS[rotation])


def _kendall_steps(divisions: int, ranks: Ranks) -> Array:
    return jnp.where(ranks.usable, steps(ranks, divisions, divisions + 1), jnp.nan)


def _sample_tau(ranks: Ranks) -> Array:
    return jnp.where(ranks.usable, ranks.tau, jnp.nan)


def _measures(family: type[Archimedean], rotation: int, params: Array) -> Array:
    copula: Any = family._unchecked(params).rotated(rotation)
    values = jnp.stack([copula._tau(), copula._lambda_lower(), copula._lambda_upper()])
    return jnp.where(copula._is_valid(), values, jnp.nan)
