"""Each row's score, and what the row does to the others' scores through the margins.

Derivatives are central differences, which compile in a fraction of the time of `grad`. A score is
the change of a row's log likelihood over one such move of the parameters, and is not divided by it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import AtPoints, Formulas
from jaxcop.empirical.cells import Cells, Pair, ProductLimit
from jaxcop.empirical.ranks import Ranks, in_pairs
from jaxcop.estimation.box import Box
from jaxcop.estimation.covariates.columns import Shifted, rows_apart
from jaxcop.estimation.covariates.likelihood import RowFormulas
from jaxcop.estimation.covariates.model import Regression
from jaxcop.estimation.likelihoods import log_likelihood_of_rows, mean_over_rows
from jaxcop.estimation.methods import Method
from jaxcop.numerics.arrays import Numbers, clip, namespace, sum_into
from jaxcop.numerics.control import each_in_batch, in_turn, in_turn_by_setting
from jaxcop.numerics.matrices import is_positive_definite
from jaxcop.numerics.precision import epsilon, tiny

# A second difference needs longer steps than a first one.
_WIDER = 200
# With more parameters, gradients take less time than differences do.
_MOST_BY_DIFFERENCES = 6
_SIGNS = np.array([-1, 1])[:, None, None]


class Scores(NamedTuple):
    own: Numbers  # of shape (moves, n)
    corrected: Numbers  # the same, with each row's effect through the margins
    information: Numbers  # of shape (moves, moves)
    moves: Numbers  # of shape (moves, p): how each changes the parameters
    products: Numbers  # the scores' mean products, which are the information if the family is right


@dataclass(frozen=True)
class _Model:
    """The likelihood of some columns around one estimate, along the free axes of its box."""

    formulas: Formulas
    box: Box
    point: Numbers  # with covariates, an axis that varies holds a shift of every row's eta
    is_robust: bool

    @cached_property
    def _is_eta(self) -> Numbers:
        return np.isin(self.box.family.free_axes, self.box.family.varying)

    @cached_property
    def _axes(self) -> tuple[Numbers, Numbers, Numbers]:
        """The estimate, a short step along each axis, and the axes' ends."""
        has_unit_steps = self._is_eta | self.box.by_inverse
        sizes = namespace(self.point).where(has_unit_steps, 1, self.box.step_sizes(self.point))
        ends = np.where(self._is_eta, [[-np.inf], [np.inf]], self._inverted(self.box.ends))
        return self._inverted(self.point), epsilon() ** 0.4 * sizes, ends

    def _inverted(self, point: Numbers) -> Numbers:
        """Between df and -1/df, either way. The differences are taken in the latter.

        On the bound the likelihood still has a slope, which in df would pass for a sharp bend.
        """
        xp, chosen = namespace(point), self.box.by_inverse & ~self._is_eta
        return xp.where(chosen, -1 / xp.where(chosen, point, 1), point) if chosen.any() else point

    def params_at(self, point: Numbers) -> Any:
        return self.box.params_at(self._inverted(point))

    def for_each_row(self, point: Numbers) -> Numbers:
        """The point, in a shape whose gradient is as fine as `summed` needs."""
        return point

    def spread(self, values: Numbers) -> Numbers:
        """From a first axis for the box's axes to one for the estimates."""
        return values

    def summed(self, bends: Numbers) -> Numbers:
        """From second derivatives of shape (axes, axes, n) to their sum for the estimates."""
        return bends.sum(-1)

    @property
    def moves(self) -> Numbers:
        down, up = self.params_at(self.either_side())
        return up - down

    def either_side(self) -> Numbers:
        """Of shape (2, axes, axes): the points a step down and up each axis, within its ends."""
        point, steps, ends = self._axes
        return clip(point + _SIGNS * namespace(steps).diag(steps), *ends)

    def wide_stencil(self) -> tuple[Numbers, Numbers]:
        """A centre and a step along each axis, for second differences that stay within the ends."""
        point, steps, (low, high) = self._axes
        steps = namespace(steps).minimum(_WIDER * steps, (high - low) / 5)
        return clip(point, low + 2 * steps, high - 2 * steps), steps


@dataclass(frozen=True)
class _VaryingModel(_Model):
    regression: Regression
    etas: list[Numbers]  # zero for an axis that does not vary
    covariates: Numbers

    def params_at(self, point: Numbers) -> Any:
        values = self._inverted(point.T).T
        return [eta + value for eta, value in zip(self.etas, values, strict=True)]

    def for_each_row(self, point: Numbers) -> Numbers:
        return point[:, None] + 0 * self.covariates[0]

    def spread(self, values: Numbers) -> Numbers:
        return self.regression.spread(values, self.covariates)

    def summed(self, bends: Numbers) -> Numbers:
        return self.regression.summed(bends, self.covariates)

    @property
    def moves(self) -> Numbers:
        xp, (down, up) = namespace(self.point), self._inverted(self.either_side())
        lengths = self.regression.spread(
            (up - down).diagonal()[:, None], xp.ones((len(self.covariates), 1))
        )
        return lengths * np.eye(self.regression.size)[self.regression.free_places]


def scores_of(
    formulas: Formulas, method: Method, ranks: Ranks, params: Numbers, is_robust: bool = False
) -> Scores:
    """The scores of one sample, by the likelihood that the method maximises.

    is_robust: whether the family may be wrong. Then the scores' derivatives are computed, as in
        Chen and Fan, "Estimation of Copula-Based Semiparametric Time Series Models". Otherwise
        products of first derivatives stand for them.
    """
    if ranks.covariates is not None:
        return _with_sound_information(
            _with_covariates(formulas.family, method, ranks, params, is_robust)
        )

    def model(of: Formulas, params: Numbers) -> _Model:
        return _Model(of, box := Box.of(of.family), box.point_of(params), is_robust)

    family = formulas.family
    if not method.is_by_cells or family.dim == 2:
        return _with_sound_information(_of_whole(model(formulas, params), method, ranks))
    if (wider := family.wider) is not None:
        wide = scores_of(
            replace(formulas, family=wider), method, ranks, family.widened(params), is_robust
        )
        down, up = Box.of(family).either_side(params)
        # How many of the wider family's moves each of its own makes.
        shares = (family.widened(up) - family.widened(down)) @ wide.moves.T / (wide.moves**2).sum(1)
        information, products = (shares @ x @ shares.T for x in (wide.information, wide.products))
        return Scores(shares @ wide.own, shares @ wide.corrected, information, up - down, products)
    indices = family.pair_indices
    pairs = _of_each_pair(lambda own: model(formulas.of_pair, own), params[indices], ranks)
    places = indices[:, np.array(family.pair.free_axes)]
    # A parameter that only some pairs have is free in their own family, though it may be held.
    kept = np.setdiff1d(
        places, [k for k, _ in family.hints.held] if any(family.pair_groups) else []
    )
    own, corrected, information, moves, products = _added(pairs, places, indices)
    square = np.ix_(kept, kept)
    return _with_sound_information(
        Scores(own[kept], corrected[kept], information[square], moves[kept], products[square])
    )


def _with_covariates(
    family: Family, method: Method, ranks: Ranks, estimates: Numbers, is_robust: bool
) -> Scores:
    assert ranks.covariates is not None
    xp, is_used = namespace(estimates), ranks.mass > 0
    regression = Regression(family, len(ranks.covariates))
    shifted, apart = Shifted.of(ranks.covariates, is_used), rows_apart(ranks.covariates, is_used)
    # The rows that have a coefficient to themselves are left out, and that coefficient is held.
    is_held: Any = apart.any(1) | ~shifted.columns.any(1)
    columns = xp.where(is_held[:, None] | apart.any(0), 0, shifted.columns)
    varies = np.isin(family.free_axes, family.varying)
    pairs = list(zip(regression.predictors(estimates, ranks.covariates.T), varies, strict=True))
    etas: list[Any] = [
        xp.where(apart.any(0), x @ ranks.mass, x) if is_eta else 0 for x, is_eta in pairs
    ]
    point = xp.concatenate([np.zeros(1) if is_eta else x for x, is_eta in pairs])

    def model(formulas: RowFormulas) -> _Model:
        return _VaryingModel(formulas, Box.of(family), point, is_robust, regression, etas, columns)

    if not method.is_by_cells or family.dim == 2:
        found = _of_whole(model(RowFormulas(family, regression)), method, ranks)
    else:
        each = _of_each_pair(
            lambda own: model(RowFormulas(family.pair, regression, own)),
            xp.asarray(family.pair_indices),
            ranks,
        )
        found = Scores(*(field.sum(0) for field in each))._replace(moves=each.moves[0])
    none = xp.zeros(len(found.own))
    held = xp.diag(regression.for_coefficients(lambda _: 1.0 * is_held, none, family.free_axes))
    held *= found.products.diagonal().max()
    moves = regression.for_coefficients(shifted.original, found.moves.T).T
    return found._replace(
        information=found.information + held, products=found.products + held, moves=moves
    )


def _of_whole(model: _Model, method: Method, ranks: Ranks) -> Scores:
    if method.is_by_cells:
        return _at_cells(model, ranks, Pair.of(ranks), ProductLimit.of(ranks))
    return _at_points(model, ranks)


def _of_each_pair(model: Callable[[Numbers], _Model], arguments: Numbers, ranks: Ranks) -> Scores:
    def of_pair(argument: Numbers, pair: Pair, margins: ProductLimit) -> Scores:
        return _at_cells(model(argument), ranks, pair, margins)

    margins = ProductLimit(*map(in_pairs, ProductLimit.of(ranks)))
    return each_in_batch(of_pair, arguments, Pair.all_of(ranks), margins)


def _with_sound_information(scores: Scores) -> Scores:
    """On a bound, or at the edge of the support, the likelihood need not bend as at a peak."""
    xp, sizes = namespace(scores.own), scores.products.diagonal() ** 0.5 + tiny() ** 0.25
    is_peak = xp.isfinite(scores.information).all()
    is_peak &= is_positive_definite(scores.information / sizes / sizes[:, None])
    return scores._replace(information=xp.where(is_peak, scores.information, scores.products))


def _added(pairs: Scores, places: Numbers, indices: Numbers) -> Scores:
    """places: a number for each move of each pair. Moves with equal numbers are the same."""
    count, size = int(places.max()) + 1, int(indices.max()) + 1

    def by_row(values: Numbers) -> Numbers:
        return sum_into(count, places.ravel(), values.reshape(places.size, -1).T).T

    def as_matrix(blocks: Numbers, columns: Numbers, width: int) -> Numbers:
        flat = (places[:, :, None] * width + columns[:, None]).ravel()
        return sum_into(count * width, flat, blocks.ravel()).reshape(count, width)

    moves = (
        as_matrix(pairs.moves, indices, size) / np.maximum(np.bincount(places.ravel()), 1)[:, None]
    )
    information, products = (
        as_matrix(x, places, count) for x in (pairs.information, pairs.products)
    )
    return Scores(by_row(pairs.own), by_row(pairs.corrected), information, moves, products)


def sum_over_larger(ranks: Ranks, values: Numbers) -> Numbers:
    """For each row, values of shape (..., d, n) summed over the larger rows of every column."""
    return (values.sum(-1, keepdims=True) - ranks.totals_to(values, ranks.stop)).sum(-2)


def _at_points(model: _Model, ranks: Ranks) -> Scores:
    pseudo = ranks.pseudo
    rows = _Rows(
        model.formulas.log_density,
        pseudo,
        namespace(pseudo).minimum(pseudo, 1 - pseudo),
        ranks.mass,
    )
    return _scores(model, rows, ranks, partial(sum_over_larger, ranks))


def _at_cells(model: _Model, ranks: Ranks, pair: Pair, margins: ProductLimit) -> Scores:
    xp, (low, high) = namespace(model.point), pair.cells
    is_point = low == high

    def at_rows(ends: Numbers) -> AtPoints:
        moved = ends[..., :2, :]
        cells = Cells(moved, xp.where(is_point, moved, ends[..., 2:, :]))
        return log_likelihood_of_rows(model.formulas, cells)

    def through_margins(on_ends: Numbers) -> Numbers:
        return margins.influence(on_ends[:, :2], on_ends[:, 2:]).sum(-2)

    ends, widths = xp.concatenate([low, high]), xp.where(is_point, 1, high - low)
    # Cells lose more digits than points do, and so take longer steps.
    room = xp.where(is_point.all(0), 1, 30) * xp.minimum(
        xp.minimum(ends, 1 - ends), xp.concatenate([widths, widths])
    )
    return _scores(model, _Rows(at_rows, ends, room, pair.mass), ranks, through_margins)


class _Rows(NamedTuple):
    log_likelihood: Callable[[Numbers], AtPoints]
    points: Numbers  # of shape (coordinates, n)
    room: Numbers  # a coordinate moves in proportion to this
    mass: Numbers


def _scores(
    model: _Model, rows: _Rows, ranks: Ranks, through_margins: Callable[[Numbers], Numbers]
) -> Scores:
    """through_margins: each row's effect on a sum of all the coordinates, given their factors."""
    xp, mass, (down, up) = namespace(model.point), rows.mass, model.either_side()
    # In the thin tail of a censored margin, a product is too noisy to stand for a derivative.
    needs_bends = model.is_robust or ranks.censored is not None
    sides = xp.stack([down, up])
    if needs_bends:
        changes, bends, crossed = _second_derivatives(model, rows, sides)
    else:
        ((changes, slopes),) = _differences(model, rows, [(sides, 1)])
    scores = model.spread(changes)
    information = products = (mass * scores) @ scores.T
    if needs_bends:
        lengths = (up - down).diagonal()
        factors = -mass * model.spread(
            xp.where(xp.isfinite(crossed), crossed, 0) * lengths[:, None, None]
        )
        if model.is_robust:
            information = -model.summed(bends * (lengths * lengths[:, None])[..., None])
            information = (information + information.T) / 2
    else:
        factors = slopes * (mass * scores)[:, None]
    # Known margins need no correction.
    corrected = scores - through_margins(factors) if ranks.points is None else scores
    return Scores(scores, corrected, information, model.moves, products)


def _differences(
    model: _Model, rows: _Rows, requests: list[tuple[Numbers, float]]
) -> Iterator[tuple[Numbers, Numbers]]:
    """The change of each row's log likelihood between two sides, and its slope in each coordinate.

    requests: each has sides of shape (2, moves, ..., axes), and a widening of the coordinates'
        steps, which is zero if no slopes are wanted. One loop serves all, and is compiled once.
    """
    xp, nudge, coordinates = namespace(model.point), epsilon() ** 0.4 * rows.room, len(rows.points)
    points, shifts = [], []
    for sides, widening in requests:
        (_, moves, *others, size), count = sides.shape, coordinates * bool(widening)
        # Down and then up: first each move of the parameters, then each coordinate.
        middle = xp.broadcast_to(sides.mean((0, 1)), (2, count, *others, size))
        points.append(xp.concatenate([sides, middle], axis=1).reshape(-1, size))
        shift = widening * _SIGNS * np.eye(moves + count, coordinates, -moves)
        shifts.append(np.repeat(shift.reshape(-1, coordinates), math.prod(others), 0))

    def evaluate(point: Numbers, shift: Numbers) -> Numbers:
        return rows.log_likelihood(rows.points + shift[..., None] * nudge)(model.params_at(point))

    values = in_turn_by_setting(evaluate, xp.concatenate(points), np.concatenate(shifts))
    parts = xp.split(values, np.cumsum([len(shift) for shift in shifts])[:-1])
    for (sides, widening), part in zip(requests, parts, strict=True):
        _, moves, *others, _ = sides.shape
        down, up = part.reshape(2, -1, *others, len(rows.mass))
        changes = xp.where(rows.mass > 0, up - down, 0)
        spans = xp.where(nudge > 0, 2 * widening * nudge, np.inf)[: len(changes) - moves]
        yield (
            changes[:moves],
            changes[moves:] / spans.reshape(-1, *[1] * len(others), len(rows.mass)),
        )


def _second_derivatives(
    model: _Model, rows: _Rows, sides: Numbers
) -> tuple[Numbers, Numbers, Numbers]:
    """The change of each row's log likelihood between the sides; then its derivatives along an
    axis of the box and along another, times the row's mass; then along an axis and in a coordinate.
    """
    xp, (centre, steps) = namespace(model.point), model.wide_stencil()
    offsets = _SIGNS * xp.diag(steps)
    around = (centre + offsets).reshape(-1, len(steps))
    if len(steps) > _MOST_BY_DIFFERENCES and model.formulas.is_differentiable:

        def total(point: Numbers, points: Numbers) -> Numbers:
            return mean_over_rows(rows.log_likelihood(points)(model.params_at(point)), rows.mass)

        ((own, _),) = _differences(model, rows, [(sides, 0)])
        rises, slopes = in_turn(
            lambda point: jax.grad(total, (0, 1))(model.for_each_row(point), rows.points), around
        )
        rises, slopes = (
            rises.reshape(*around.shape, -1),
            slopes / xp.where(rows.mass > 0, rows.mass, np.inf),
        )
    else:
        requests = [(sides, 0.0), (offsets[:, :, None] + around, _WIDER)]
        (own, _), (changes, slopes) = _differences(model, rows, requests)
        rises = (changes * rows.mass / (2 * steps[:, None, None])).swapaxes(0, 1)
        slopes = slopes.swapaxes(0, 1)

    def along_axes(values: Numbers) -> Numbers:
        return (values[len(steps) :] - values[: len(steps)]) / (2 * steps[:, None, None])

    return own, along_axes(rises), along_axes(slopes)
