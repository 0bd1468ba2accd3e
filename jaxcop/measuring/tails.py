"""The tail estimator on every data set of a batch, with its candidates kept between processes."""

import threading
from dataclasses import fields, replace
from functools import lru_cache
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcop.copulas.families import Bezier
from jaxcop.copulas.family import Family
from jaxcop.data.sets import Data
from jaxcop.empirical import series
from jaxcop.engine.passes import ranks_of
from jaxcop.engine.run import Run
from jaxcop.engine.tiled import TiledFormulas
from jaxcop.measuring.tail_library import (
    DEGREE,
    EDGES,
    Edges,
    Library,
    build_library,
    with_mixtures,
)
from jaxcop.measuring.tail_model import TailModel
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.precision import float64_scope
from jaxcop.resampling.rows import streams_of
from jaxcop.runtime.programs.tables import stored_arrays
from jaxcop.runtime.progress import activity
from jaxcop.runtime.threads import stop_if_abandoned

# Each has a weight for every candidate, so this many take some 30 MB.
_REPLICATES_AT_ONCE = 250
_one_builder = threading.Lock()


def average_candidates(
    data: Data, replicates: int, level: float, run: Run
) -> tuple[Floats, Floats]:
    """Tau and both tails, of shape (data sets, 3), and their intervals, (data sets, 3, 2)."""
    values, ends = np.full((len(data), 3), np.nan), np.full((len(data), 3, 2), np.nan)
    for members, group in data.sorted_groups():
        ranks = ranks_of(group, run)
        streams = streams_of(ranks, run.seed, "tails")
        for k in np.flatnonzero(ranks.usable):
            own = jax.tree.map(itemgetter(k), ranks)
            own = own if np.any(own.censored) else replace(own, censored=None)
            with _one_builder:
                model = TailModel.of(own, _library)
            values[members[k]] = model.estimate()
            if replicates:
                share = float(series.effective_share(group.values[k])) if data.serial else 1
                ends[members[k]] = _intervals(model, share, replicates, level, streams[k])
    return values, ends


def _intervals(
    model: TailModel, share: float, replicates: int, level: float, stream: NDArray[np.uint32]
) -> Floats:
    wider = model.widened(_library_with_mixtures(*model.edges), share)
    generator, pooled = np.random.default_rng(stream), np.zeros(len(wider.library.tails))
    for done in range(0, replicates, _REPLICATES_AT_ONCE):
        stop_if_abandoned()
        pooled += wider.resampled_weights(generator, min(_REPLICATES_AT_ONCE, replicates - done))
    return wider.intervals(pooled, level, model.estimate())


@lru_cache(maxsize=1)
def _library_with_mixtures(u_edges: Edges, v_edges: Edges) -> Library:
    return with_mixtures(_library(u_edges, v_edges))


@lru_cache(maxsize=2)
def _library(u_edges: Edges, v_edges: Edges) -> Library:
    with float64_scope():
        # Edges that were moved for ties suit one data set only, and are not worth the space.
        if u_edges == v_edges == EDGES:
            return Library(**stored_arrays(_library_arrays))
        return Library(**_library_arrays(u_edges, v_edges))


def _library_arrays(u_edges: Edges = EDGES, v_edges: Edges = EDGES) -> dict[str, Any]:
    def formulas_of(cls: Any) -> TiledFormulas:
        return TiledFormulas(Family(cls, shape=DEGREE if cls is Bezier else None), Run().one_device)

    with activity("Preparing the tail estimator"):
        library = build_library(formulas_of, u_edges, v_edges)
    return {field.name: getattr(library, field.name) for field in fields(library)}
