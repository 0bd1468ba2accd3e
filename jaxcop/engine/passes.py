"""Passes over given data: rank each data set, and do some work on its block."""

import weakref
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcop.copulas.family import Family
from jaxcop.data.sets import Data
from jaxcop.empirical.cells import Ties
from jaxcop.empirical.ranks import Ranks
from jaxcop.engine.blocks import Block, formulas_for, measure
from jaxcop.engine.run import Run
from jaxcop.estimation.recipe import Recipe
from jaxcop.estimation.routes import ROOMY_LENGTHS, Route, Source
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.precision import float64_scope
from jaxcop.runtime.lanes import Indices, Lanes, over_items

_POINTS_FOR_RHO = 2000  # about as many as its quadrature has
# A data set is ranked once, however many families are fitted to it.
_ranked: "weakref.WeakKeyDictionary[Data, Block]" = weakref.WeakKeyDictionary()


def over_data(
    data: Data,
    work: Callable[[Block, Indices], Any],
    run: Run,
    route: Route | None = None,
    label: str | None = None,
) -> Any:
    """Join the results of work(block, indices of its data sets). By default it needs only ranks."""
    route = route or run.route_for(data)
    lanes, rows = run.lanes(route), data.values.shape[1]
    kind: dict[str, Any] = {
        name: getattr(data, name) for name in ("both_sides", "uniform", "has_gaps")
    }
    arrays: dict[str, Any] = {
        "values": data.values,
        "weights": data.weights,
        "censored": data.censored,
        "covariates": data.covariates,
        "chosen": data.chosen,
    }
    if route.in_numpy:
        with float64_scope():
            if data not in _ranked:
                _ranked[data] = Block.of(route, lanes, **arrays, **kind)
            return work(_ranked[data].on(route), np.zeros(1, np.int64))
    if route.padded:
        if route.is_roomy and data.weights is None:
            arrays["weights"] = np.ones((1, rows))
        extra = (_roomy_length if route.is_roomy else padded_length)(rows) - rows
        arrays = jax.tree.map(
            lambda a: np.concatenate([a, np.zeros((1, extra, *a.shape[2:]), a.dtype)], 1), arrays
        )
    arrays["counts"] = data.counts if route.padded or data.is_ragged else None

    def block(indices: Indices) -> Any:
        is_run = indices[-1] - indices[0] == len(indices) - 1  # a slice needs no copy
        chosen = slice(indices[0], indices[-1] + 1) if is_run else indices
        inputs = jax.tree.map(lambda array: array[chosen], arrays)
        return work(Block.of(route, lanes, **inputs, **kind), indices)

    return over_items(lanes, len(data), block, run.chunk_size, label)


def exact_route(group: Data, run: Run, **facts: Any) -> Route:
    """For work whose result has a value for each row, and so must see no padding."""
    return run.route_for(group, **facts)._replace(padded=False, is_roomy=False)


def measure_all(recipe: Recipe, params: Floats, run: Run) -> Floats:
    """Tau and both tails of many fits, which is as much work as one sample of so many rows."""
    route = run.route(Source.DATA, 1, len(params), recipe.family.dim, family=recipe.family)
    lanes = run.lanes(route._replace(work=route.work._replace(samples=len(params), rows=1)))
    formulas = formulas_for(route, lanes, recipe.family.holding())
    if route.in_numpy:
        with float64_scope():
            return np.asarray(measure(lanes, formulas, recipe.rotation, params))
    return over_items(
        lanes, len(params), lambda i: measure(lanes, formulas, recipe.rotation, params[i])
    )


def rho_of_all(family: Family, rotation: int, params: Floats, run: Run) -> Floats:
    """Spearman's rho of many members; beyond two variables, its mean over the pairs."""
    lanes, static = (
        Lanes.for_items(_POINTS_FOR_RHO, run.device, len(params)),
        (family.holding(), rotation),
    )
    return over_items(lanes, len(params), lambda i: lanes.map(_rho, params[i], static=static))


def _rho(family: Family, rotation: int, params: jax.Array) -> jax.Array:
    rho = family.member(params, rotation).rho
    return rho[np.triu_indices(family.dim, 1)].mean() if rho.ndim else rho


def sample_taus(data: Data, run: Run) -> Floats:
    return over_data(data, lambda block, _: block.sample_tau(), run)


def ties_in(data: Data, run: Run) -> Ties:
    return over_data(data, lambda block, _: block.ties(), run)


def needs_intervals(data: Data, ties: Ties) -> NDArray[np.bool_]:
    """For each data set, whether censoring, heavy ties or gaps rule out any other method."""
    biased = np.asarray(ties.heavy) & (not data.uniform) | data.has_gaps
    return biased if data.censored is None else biased | data.censored.any((1, 2))


def ranks_of(group: Data, run: Run, rotation: int = 0) -> Ranks:
    """The ranks of data sets of one length, as NumPy arrays."""
    return over_data(group, lambda block, _: block.ranks(rotation), run, exact_route(group, run))


def padded_length(rows: int) -> int:
    """Rounded up to one of two lengths in each doubling; to one of 16 above 16,384 rows."""
    step = 1 << max((rows - 1).bit_length() - (2 if rows <= 16_384 else 5), 5)
    return max(-(-rows // step) * step, 64)


def _roomy_length(rows: int) -> int:
    return next(length for length in ROOMY_LENGTHS if length >= rows)
