"""The candidate copulas of the tail estimator, and their probabilities on a grid of cells.

Gaussian and Student copulas are among them: real data often have their shape, and without them a
weak tail would be read as a strong one. Their cells need few digits, and so no compiled program.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxcop.copulas.archimedean.base import Archimedean
from jaxcop.copulas.families import BB1, BB7, BB8, Bezier, Frank
from jaxcop.copulas.families.frank import rough_theta
from jaxcop.copulas.formulas import Formulas
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.bases.bernstein import elevation
from jaxcop.numerics.bases.quadrature import clustered_gauss, evenly_spread

Edges = tuple[float, ...]
# Gives a family's formulas in a form that takes many parameter vectors at once.
Batched = Callable[[type[Archimedean]], Formulas]

_LOWER_EDGES = [0.0, 0.007, 0.02, 0.04, 0.07, 0.11, 0.16, 0.225, 0.305, 0.4]
EDGES = (*_LOWER_EDGES, 0.5, *(1 - edge for edge in reversed(_LOWER_EDGES)))

_STRENGTHS = (np.arange(96) + 0.5) / 96
_BULK_SPACING, _PART_STRENGTHS, _PART_SHARES = 4, (28, 52, 76), (0.07, 0.16, 0.3, 0.5)
_NEARLY_ZERO = 1e-9
DEGREE = 5  # the highest of the Bezier candidates
# Each candidate is mixed with this much independence, so that one stray row cannot rule it out.
_CONTAMINATION = 1e-3


@dataclass(frozen=True, eq=False)
class Library:
    log_cells: NDArray[np.float32]  # (candidates, cells), relative to independence
    log_prior: Floats
    tails: Floats  # (candidates, 2)
    taus: Floats  # of the first candidates, which are no mixtures
    # The candidates from which mixtures are made: the bulk, and a part that has a strong tail.
    bulks: NDArray[np.intp]
    parts: NDArray[np.intp]

    @cached_property
    def ratios(self) -> NDArray[np.float32]:
        """Of shape (cells, candidates): the same as `log_cells`, without the logarithm."""
        return np.ascontiguousarray(np.exp(self.log_cells).T)


class _Group(NamedTuple):
    cells: Floats
    measures: Floats  # tau and both tails
    prior: float
    is_bulk: bool = False
    is_part: bool = False


def build_library(batched: Batched, u_edges: Edges, v_edges: Edges) -> Library:
    """Each group has its prior weight, shared evenly among its members."""
    u, v = np.array(u_edges), np.array(v_edges)
    independent = np.outer(np.diff(u), np.diff(v))
    log_cells, log_prior, tails, taus, bulks, parts, start = [], [], [], [], [], [], 0
    for group in (*_archimedean_groups(batched, u, v), *_elliptical_groups(u, v)):
        ratio = (1 - _CONTAMINATION) * np.maximum(group.cells, 0) / independent + _CONTAMINATION
        log_cells.append(np.log(ratio.reshape(len(ratio), -1).astype(np.float32)))
        log_prior.append(np.full(len(ratio), np.log(group.prior / len(ratio))))
        tails.append(np.where(group.measures < 1e-6, 0, group.measures)[:, 1:])
        taus.append(group.measures[:, 0])
        if group.is_bulk:
            bulks.append(start + np.arange(1, len(ratio), _BULK_SPACING))
        if group.is_part:
            parts.append(start + np.array(_PART_STRENGTHS))
        start += len(ratio)
    return Library(*map(np.concatenate, (log_cells, log_prior, tails, taus, bulks, parts)))


def with_mixtures(library: Library) -> Library:
    """Also mixtures of two candidates, which together weigh as much as all the single ones.

    In a mixture, a small share of the rows can hold a tail that the bulk does not show.
    """
    bulk, part = (np.exp(library.log_cells[index]) for index in (library.bulks, library.parts))
    shares = np.array(_PART_SHARES, np.float32)[:, None, None, None]
    cells = (1 - shares) * bulk[:, None] + shares * part
    tails = (1 - shares) * library.tails[library.bulks, None] + shares * library.tails[
        library.parts
    ]
    count = tails.size // 2
    return replace(
        library,
        log_cells=np.concatenate([library.log_cells, np.log(cells, out=cells).reshape(count, -1)]),
        log_prior=np.append(
            library.log_prior, np.full(count, np.log(np.exp(library.log_prior).sum() / count))
        ),
        tails=np.concatenate([library.tails, tails.reshape(count, 2)]),
    )


def _archimedean_groups(batched: Batched, u: Floats, v: Floats) -> Iterator[_Group]:
    mirrored = np.allclose(u, 1 - u[::-1]) and np.allclose(v, 1 - v[::-1])
    for family, params, prior, survival_prior in _archimedean_members():
        cells, measures = _cells(batched(family), params, u, v)
        # The groups with one parameter are short. Those of BB1 are Clayton and Gumbel.
        is_bulk = family is Frank or len(params) == len(_STRENGTHS)
        roles = is_bulk, is_bulk and family is BB1
        yield _Group(cells, measures, prior, *roles)
        if survival_prior:
            if not mirrored:
                cells = _cells(batched(family), params, 1 - u[::-1], 1 - v[::-1])[0]
            yield _Group(cells[:, ::-1, ::-1], measures[:, [0, 2, 1]], survival_prior, *roles)


@cache
def _archimedean_members() -> list[tuple[type[Archimedean], Floats, float, float]]:
    """(family, parameters, prior weight, prior weight of the 180 degree rotation)."""
    tau, one, zero = _STRENGTHS, np.ones(96), np.full(96, _NEARLY_ZERO)
    lower, upper = (axis.ravel() for axis in np.meshgrid(*2 * [(np.arange(30) + 0.5) / 30]))
    lower_index, upper_index = -1 / np.log2(lower), 1 / np.log2(2 - upper)
    bb8 = np.meshgrid(1 / (1 - tau[2::6]), np.linspace(0.3, 0.9, 12))
    strong, split = np.reshape(
        np.meshgrid(0.76 + 0.24 * np.cbrt(tau[1::3]), [0.4, 0.55, 0.7, 0.85]), (2, -1)
    )
    return [
        # Clayton, Gumbel and Joe are limits of BB1 and BB7, and so need no program of their own.
        (BB1, np.column_stack([2 * tau / (1 - tau), one]), 1, 0.5),
        (BB1, np.column_stack([zero, 1 / (1 - tau)]), 1, 0.5),
        (BB7, np.column_stack([(1 + tau) / (1 - tau), zero]), 1, 0.5),
        (Frank, np.c_[rough_theta(np.concatenate([-tau, tau]))], 2, 0),
        (BB1, np.column_stack([lower_index / upper_index, upper_index]), 1, 0.5),
        # Near perfect dependence, short records look alike under all families. These carry the
        # estimate on towards 1, which is where perfect dependence has both tails.
        (BB1, np.column_stack([2 / split - 2, split / (1 - strong)]), 4, 0),
        (BB7, np.column_stack([upper_index, lower_index]), 0.5, 0.25),
        (BB8, np.column_stack([axis.ravel() for axis in bb8]), 0.5, 0.25),
        (Bezier, _control_points(3, 768), 0.5, 0),
        (Bezier, _control_points(4, 2304), 0.5, 0),
        (Bezier, _control_points(5, 4608), 0.5, 0),
    ]


def _control_points(degree: int, count: int) -> Floats:
    """Evenly spread over the valid set, by an additive recurrence; written at `DEGREE`."""
    inner = np.sort(evenly_spread(2 * degree * count, degree - 1)[1:], axis=1)
    inner = inner[(inner > np.arange(1, degree) / degree).all(axis=1)][:count]
    alpha = np.column_stack([np.zeros(count), inner, np.ones(count)])
    return alpha @ elevation(degree, DEGREE).T


def _cells(formulas: Formulas, params: Floats, u: Floats, v: Floats) -> tuple[Floats, Floats]:
    # A symmetric copula on a square grid needs only one triangle.
    square = formulas.family.traits.is_symmetric and np.array_equal(u, v)
    i, j = (
        np.triu_indices(len(u) - 2)
        if square
        else np.indices((len(u) - 2, len(v) - 2)).reshape(2, -1)
    )
    inner = formulas.cdf(np.stack([u[1:-1][i], v[1:-1][j]]))(params)
    cdf = np.zeros((len(params), len(u), len(v)))
    cdf[:, -1], cdf[:, :, -1], cdf[:, i + 1, j + 1] = v, u, inner
    if square:
        cdf[:, j + 1, i + 1] = inner
    return np.diff(np.diff(cdf, axis=1), axis=2), np.asarray(formulas.measures(params))[:, :3]


def _elliptical_groups(u: Floats, v: Floats) -> Iterator[_Group]:
    """Cell probabilities from the conditional distribution, integrated over each strip of u."""
    from scipy import special

    nodes, weights = clustered_gauss(8)
    at = u[:-1, None] + np.diff(u)[:, None] * nodes
    tau = np.concatenate([-_STRENGTHS[1::3], _STRENGTHS])
    rho = np.sin(np.pi / 2 * tau)[:, None, None, None]
    for freedom, prior in ((None, 1.0), (4, 0.5), (10, 0.5)):
        if freedom is None:
            x, y = special.ndtri(at)[..., None], special.ndtri(v)
            conditional = special.ndtr((y - rho * x) / np.sqrt(1 - rho**2))
            tail = np.zeros(len(rho))
        else:
            x, y = special.stdtrit(freedom, at)[..., None], special.stdtrit(freedom, v[1:-1])
            spread = np.sqrt((1 - rho**2) * (freedom + x**2) / (freedom + 1))
            conditional = _odd_student_cdf(freedom + 1, (y - rho * x) / spread)
            conditional = np.pad(conditional, [(0, 0)] * 3 + [(1, 1)], constant_values=(0, 1))
            corner = -np.sqrt((freedom + 1) * (1 - rho) / (1 + rho)).ravel()
            tail = 2 * _odd_student_cdf(freedom + 1, corner)
        cells = np.einsum("riqj,q,i->rij", np.diff(conditional), weights, np.diff(u))
        yield _Group(
            cells, np.column_stack([tau, tail, tail]), prior * 4 / 3, is_bulk=freedom != 10
        )


def _odd_student_cdf(freedom: int, x: Floats) -> Floats:
    """In closed form, which is many times faster than the incomplete beta function."""
    z = x / np.sqrt(freedom)
    cos_squared = 1 / (1 + z * z)
    series = np.ones_like(z)
    for k in range(freedom - 3, 0, -2):
        series = 1 + series * cos_squared * k / (k + 1)
    return 0.5 + (np.arctan(z) + z * cos_squared * series) / np.pi
