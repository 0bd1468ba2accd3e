"""Samples and quantiles of a joint model, when some columns are known to lie in cells.

A continuous column that is held at a value is a point. A value of a discrete column, and a range,
is a cell of positive width. Beyond two columns, the cells are covered by weighted particles.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcop.copulas.conditioning import compiled
from jaxcop.copulas.conditioning.boxes import quasi_normals
from jaxcop.copulas.copula import Copula
from jaxcop.copulas.family import Family
from jaxcop.errors import InputError, warn
from jaxcop.joint import probabilities
from jaxcop.joint.margins import Known, Share
from jaxcop.joint.weighted import WeightedWalk
from jaxcop.numerics.arrays import Floats, pad
from jaxcop.numerics.special import LOG_ZERO

# Particles in one call. A quantile takes one call for up to two cells, and this many for more.
_BLOCK, _BLOCKS_FOR_MANY_CELLS = 2048, 16
# A sample is chosen from so many particles for each of its rows, and so seldom repeats one.
_PARTICLES_FOR_A_ROW = 8
# With fewer effective particles than this, a quantile is off by over a tenth of the spread.
_LEAST_EFFECTIVE = 150
_IMPOSSIBLE = "Under this copula the given values cannot occur together: it has no density there."


def sample_given(
    copula: Copula, given: Mapping[int, Known], uniforms: Floats, seed: int
) -> dict[int, Share]:
    """Every column's probability in each row, from uniform numbers of shape (d, n)."""
    if goes_by_weights(copula):
        return _sample_by_weights(
            WeightedWalk(copula, given, []), uniforms, np.random.default_rng(seed)
        )
    free = [k for k in range(copula.dim) if k not in given]
    within, p = uniforms[0], uniforms[1 : len(free) + 1]
    if len(given) == 1 or all(known.is_point for known in given.values()):
        held = {column: known.at(within) for column, known in given.items()}
    else:
        held = _resampled(_Cells(copula, given, free), len(within), np.random.default_rng(seed))
    return held | dict(zip(free, _completed(copula, held, free, p), strict=True))


def quantile_given(copula: Copula, given: Mapping[int, Known], column: int, p: Floats) -> Share:
    """The p quantile of a column. The given columns' arrays broadcast with p."""
    if copula.dim == 2:
        ((held, known),) = given.items()
        return probabilities.quantile(_with_first(copula, held), *known, p)
    p, *ends = np.broadcast_arrays(
        p, *(end for known in given.values() for s in known for end in s)
    )
    cases = np.reshape(ends, (len(given), 2, 2, -1))

    def given_in(chosen: Floats) -> dict[int, Known]:
        return {k: Known(*map(Share._make, one)) for k, one in zip(given, chosen, strict=True)}

    if all(known.is_point for known in given.values()) and not goes_by_weights(copula):
        points = {k: known.at(0.5) for k, known in given_in(cases).items()}
        found = np.array(_completed(copula, points, [column], p.reshape(1, -1))[0])
    else:
        found = np.empty((2, p.size))
        distinct, case_of = np.unique(cases, axis=-1, return_inverse=True)
        for index in range(distinct.shape[-1]):
            mine = case_of.ravel() == index
            own = given_in(distinct[..., index])
            found[:, mine] = _quantiles(copula, own, column, p.ravel()[mine])
    return Share(*found.reshape(2, *p.shape))


def chance_of_cells(copula: Copula, cells: list[Known]) -> float:
    """That every column of more than two lies in its cell, to about three digits."""
    normals = quasi_normals(len(cells), _BLOCK * _BLOCKS_FOR_MANY_CELLS)
    if goes_by_weights(copula):
        logs = WeightedWalk(copula, dict(enumerate(cells)), []).walked(normals)[1]
    else:
        logs = _Cells(copula, dict(enumerate(cells)), []).walked(normals, 1.0)[1]
    return float(np.exp(logs).mean())


class _Cells:
    """The given columns in the order of a walk: points, and then cells from the rarest."""

    def __init__(self, copula: Copula, given: Mapping[int, Known], later: list[int]) -> None:
        points = [k for k, known in given.items() if known.is_point]
        cells = sorted(set(given) - set(points), key=lambda k: float(given[k].width))
        self.copula, self.columns, self.count = copula, [*points, *cells], len(cells)
        self.order = _order(copula, [*self.columns, *later])
        self._points = np.reshape([given[k].at(0.5) for k in points], (-1, 2)).T
        ends = tuple(np.reshape([given[k] for k in cells], (-1, 4)).T)
        self._arguments = copula, self.order, tuple(self._points), ends
        if cells:
            self._shift = compiled.shift_for(*self._arguments, quasi_normals(len(cells), _BLOCK))

    def walked(self, normals: Floats, spread: float) -> tuple[Floats, Floats]:
        """Points in the cells, and the logs of weights whose mean is the cells' chance."""
        parts = [
            compiled.particles(*self._arguments, block, self._shift, spread)
            for block in np.split(normals, normals.shape[1] // _BLOCK, axis=1)
        ]
        drawn, logs = (np.concatenate(arrays, -1) for arrays in zip(*parts, strict=True))
        return drawn, np.nan_to_num(logs, nan=LOG_ZERO)

    def particles(self, normals: Floats, spread: float) -> tuple[Floats, Floats]:
        """Their probabilities, of shape (2, columns, particles), and their weights."""
        if not self.count:
            return self._points[..., None], np.ones(1)
        drawn, logs = self.walked(normals, spread)
        weights = _checked_weights(logs)
        points = np.repeat(self._points[..., None], len(weights), -1)
        # A particle of no weight may lie where the copula has no density.
        drawn = np.where(weights > 0, drawn, drawn[..., logs.argmax(), None])
        return np.concatenate([points, drawn], 1), weights


def goes_by_weights(copula: Copula) -> bool:
    return Family.of(copula)[0].traits.conditions_by_weights


def _checked_weights(logs: Floats) -> Floats:
    if not logs.max() > LOG_ZERO / 2:
        raise InputError(_IMPOSSIBLE)
    weights = np.exp(logs - logs.max())
    if (effective := weights.sum() ** 2 / (weights**2).sum()) < _LEAST_EFFECTIVE:
        warn(
            "The given values are so unlikely together that the result is rough: it rests on "
            f"about {effective:.0f} simulated cases."
        )
    return weights / weights.sum()


def _quantiles(copula: Copula, given: Mapping[int, Known], column: int, p: Floats) -> Floats:
    if goes_by_weights(copula):
        found, logs = WeightedWalk(copula, given, [column]).quantiles(
            column, p, _BLOCK * _BLOCKS_FOR_MANY_CELLS
        )
        _checked_weights(logs)
        return found
    cells = _Cells(copula, given, [column])
    count = _BLOCK * (1 if cells.count <= 2 else _BLOCKS_FOR_MANY_CELLS)
    # An extreme quantile comes from a cell's far end, which spread-out particles reach. The
    # more cells there are, the more of the particles that wastes.
    spread = 1 + 1.5 / max(cells.count, 1)
    held, weights = cells.particles(quasi_normals(max(cells.count, 1), count), spread)
    arguments = cells.copula, cells.order, tuple(held), weights
    return np.transpose([compiled.quantile_over_particles(*arguments, one) for one in p])


def _resampled(cells: _Cells, n: int, generator: np.random.Generator) -> dict[int, Share]:
    held, weights = cells.particles(generator.normal(size=(cells.count, _particles_for(n))), 1.0)
    chosen = held[..., _picks(weights, n, generator)]
    return {column: Share(*chosen[:, k]) for k, column in enumerate(cells.columns)}


def _sample_by_weights(
    walk: WeightedWalk, uniforms: Floats, generator: np.random.Generator
) -> dict[int, Share]:
    from scipy import special

    dim, n = uniforms.shape
    if walk.is_exact:
        found, logs = walk.walked(special.ndtri(pad(uniforms, 0, 1, fill=0.5)))
        _checked_weights(np.full(_BLOCK, logs.max()))
    else:
        found, logs = walk.walked(generator.normal(size=(dim, _particles_for(n))))
        found = found[..., _picks(_checked_weights(logs), n, generator)]
    return {k: Share(*found[:, k, :n]) for k in range(dim)}


def _particles_for(n: int) -> int:
    return _BLOCK * max(-(-n * _PARTICLES_FOR_A_ROW // _BLOCK), _BLOCKS_FOR_MANY_CELLS)


def _picks(weights: Floats, n: int, generator: np.random.Generator) -> Any:
    """Systematic resampling, which repeats only a particle that outweighs a whole row."""
    marks = (generator.permutation(n) + generator.random()) / max(n, 1)
    return np.minimum(np.searchsorted(weights.cumsum(), marks), len(weights) - 1)


def _completed(
    copula: Copula, held: Mapping[int, Share], wanted: list[int], p: Floats
) -> list[Share]:
    """Each wanted column at its row of quantiles, given the held ones and those before it."""
    if copula.dim == 2:
        ((column, share),) = held.items()
        return [probabilities.quantile(_with_first(copula, column), share, share, p[0])]
    points = tuple(np.swapaxes([probabilities.inside(share) for share in held.values()], 0, 1))
    found = compiled.complete(copula, _order(copula, [*held, *wanted]), points, p)
    if np.isnan(found).any():
        raise InputError(_IMPOSSIBLE)
    return [Share(*parts) for parts in np.swapaxes(found, 0, 1)]


def _order(copula: Copula, first: list[int]) -> Floats:
    return np.array(list(dict.fromkeys([*first, *range(copula.dim)])))


def _with_first(copula: Copula, column: int) -> Copula:
    return compiled.transposed(copula) if column else copula
