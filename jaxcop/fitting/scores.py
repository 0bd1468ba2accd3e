"""Each row's score, and what the row does to the others' scores through the margins.

Derivatives are central differences, which compile in a fraction of the time of `grad`. A score is
the change of a row's log likelihood over one such move of the parameters, and is not divided by it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxcop.copulas.formulas import AtPoints, Formulas
from jaxcop.empirical.cells import Cells, Pair, ProductLimit
from jaxcop.empirical.ranks import Ranks, in_pairs
from jaxcop.estimation.box import Box
from jaxcop.estimation.covariates.likelihood import VaryingFormulas
from jaxcop.estimation.covariates.link import Link
from jaxcop.estimation.likelihoods import log_likelihood_of_rows
from jaxcop.numerics.arrays import Numbers, namespace, sum_into
from jaxcop.numerics.control import each_in_batch, in_turn
from jaxcop.numerics.precision import epsilon

# A second difference needs longer steps than a first one.
_WIDER = 200
AtRows = Callable[[Numbers], AtPoints]


class Scores(NamedTuple):
    own: Numbers  # of shape (moves, n)
    corrected: Numbers  # the same, with each row's effect through the margins
    information: Numbers  # of shape (moves, moves)
    moves: Numbers  # of shape (moves, p): how each changes the parameters


@dataclass(frozen=True)
class _Model:
    """The likelihood of some columns around one estimate."""

    formulas: Formulas
    params: Numbers
    covariates: Numbers | None  # if the first parameter shifts each row's eta

    def either_side(self, widening: float = 1) -> Numbers:
        box, xp = Box.of(self.formulas.family), namespace(self.params)
        if self.covariates is None:
            return box.either_side(self.params, widening)
        others = box.either_side(xp.append(box.ranges[0].grid(1), self.params[1:]), widening)
        shifts = np.outer([-1, 1], np.arange(len(self.params)) == 0) * widening * epsilon() ** 0.4
        return xp.concatenate([xp.asarray(shifts[..., None]), others[..., 1:]], -1)

    def spread(self, values: Numbers) -> Numbers:
        """From a first axis for the parameters to one for the coefficients."""
        if self.covariates is None:
            return values
        factors = self.covariates.reshape(len(self.covariates), *[1] * (values.ndim - 2), -1)
        return namespace(values).concatenate([factors * values[0], values[1:]])

    @property
    def moves(self) -> Numbers:
        down, up = self.either_side()
        if self.covariates is None:
            return up - down
        xp, steps = namespace(up), (up - down).diagonal()
        return xp.diag(xp.append(xp.full(len(self.covariates), steps[0]), steps[1:]))


def scores_of(formulas: Formulas, method: str, ranks: Ranks, params: Numbers) -> Scores:
    """Of one sample, by the likelihood that the method maximises."""
    family, xp = formulas.family, namespace(params)

    def model(of: Formulas, params: Numbers) -> _Model:
        if ranks.covariates is None:
            return _Model(of, params, None)
        count = len(ranks.covariates)
        varying = VaryingFormulas(of.family, Link.of(family), params[:count] @ ranks.covariates)
        return _Model(varying, xp.append(0, params[count:]), ranks.covariates)

    if method == "mpl":
        return _at_points(model(formulas, params), ranks)
    if family.dim == 2:
        return _at_cells(model(formulas, params), ranks, Pair.of(ranks), ProductLimit.of(ranks))

    def of_pair(params: Numbers, pair: Pair, margins: ProductLimit) -> Scores:
        return _at_cells(model(formulas.of_pair, params), ranks, pair, margins)

    indices = family.pair_indices
    if ranks.covariates is not None:
        indices = np.tile(np.arange(len(params)), (len(indices), 1))
    margins = ProductLimit(*map(in_pairs, ProductLimit.of(ranks)))
    return _added(each_in_batch(of_pair, params[indices], Pair.all_of(ranks), margins), indices)


def _added(pairs: Scores, indices: Numbers) -> Scores:
    """The pairs' moves are numbered as their first parameters are, and equal ones are the same."""
    places = indices[:, : pairs.own.shape[1]]
    count, size = int(places.max()) + 1, int(indices.max()) + 1

    def by_row(values: Numbers) -> Numbers:
        return sum_into(count, places.ravel(), values.reshape(places.size, -1).T).T

    def as_matrix(blocks: Numbers, columns: Numbers, width: int) -> Numbers:
        flat = (places[:, :, None] * width + columns[:, None]).ravel()
        return sum_into(count * width, flat, blocks.ravel()).reshape(count, width)

    moves = as_matrix(pairs.moves, indices, size) / np.bincount(places.ravel())[:, None]
    information = as_matrix(pairs.information, places, count)
    return Scores(by_row(pairs.own), by_row(pairs.corrected), information, moves)


def sum_over_larger(ranks: Ranks, values: Numbers) -> Numbers:
    """For each row, values of shape (..., d, n) summed over the larger rows of every column."""
    return (values.sum(-1, keepdims=True) - ranks.totals_to(values, ranks.stop)).sum(-2)


def _at_points(model: _Model, ranks: Ranks) -> Scores:
    pseudo, mass = ranks.pseudo, ranks.mass
    room = namespace(pseudo).minimum(pseudo, 1 - pseudo)
    scores, slopes = _derivatives(model, model.formulas.log_density, pseudo, room, mass)
    through_margins = sum_over_larger(ranks, slopes * (mass * scores)[:, None])
    return _scores(model, ranks, mass, scores, through_margins)


def _at_cells(model: _Model, ranks: Ranks, pair: Pair, margins: ProductLimit) -> Scores:
    xp, (low, high), mass = namespace(model.params), pair.cells, pair.mass
    is_point = low == high

    def at_rows(ends: Numbers) -> AtPoints:
        moved = ends[..., :2, :]
        cells = Cells(moved, xp.where(is_point, moved, ends[..., 2:, :]))
        return log_likelihood_of_rows(model.formulas, cells)

    ends, widths = xp.concatenate([low, high]), xp.where(is_point, 1, high - low)
    # Cells lose more digits than points do, and so take longer steps.
    room = 30 * xp.minimum(xp.minimum(ends, 1 - ends), xp.concatenate([widths, widths]))
    scores, slopes = _derivatives(model, at_rows, ends, room, mass)
    on_ends = slopes * (mass * scores)[:, None]
    if ranks.censored is not None:
        # That product stands for how the score changes with an end, but is too noisy in the thin
        # tail of a censored margin. So there the change is computed itself.
        on_ends = xp.where(mass > 0, -mass * _score_slopes(model, at_rows, ends, room), 0)
    through_margins = margins.influence(on_ends[:, :2], on_ends[:, 2:]).sum(-2)
    return _scores(model, ranks, mass, scores, through_margins)


def _scores(
    model: _Model, ranks: Ranks, mass: Numbers, scores: Numbers, through_margins: Numbers
) -> Scores:
    """Known margins need no correction."""
    corrected = scores - through_margins if ranks.points is None else scores
    return Scores(scores, corrected, (mass * scores) @ scores.T, model.moves)


def _derivatives(
    model: _Model, at_rows: AtRows, points: Numbers, room: Numbers, mass: Numbers
) -> tuple[Numbers, Numbers]:
    """Each row's scores, and the slope of its log likelihood in each coordinate of its points.

    A coordinate moves in proportion to its `room`.
    """
    xp, moved, nudge = namespace(model.params), model.either_side(), epsilon() ** 0.4 * room
    (_, moves, size), count = moved.shape, len(points)
    # Down and then up: first each move of the parameters, then each coordinate.
    shifts = np.array([-1, 1])[:, None, None] * np.vstack([np.zeros((moves, count)), np.eye(count)])
    all_params = xp.concatenate([moved, xp.broadcast_to(model.params, (2, count, size))], axis=1)

    def evaluate(case: tuple[Numbers, Numbers]) -> Numbers:
        params, shift = case
        return at_rows(points + shift[..., None] * nudge)(params)

    cases = all_params.reshape(-1, size), xp.asarray(shifts.reshape(-1, count))
    down, up = in_turn(evaluate, cases).reshape(2, moves + count, -1)
    changes = xp.where(mass > 0, up - down, 0)
    return model.spread(changes[:moves]), changes[moves:] / xp.where(nudge > 0, 2 * nudge, 1)


def _score_slopes(model: _Model, at_rows: AtRows, points: Numbers, room: Numbers) -> Numbers:
    """The derivative of each row's scores in each coordinate of its points."""
    xp, moved, usual = namespace(model.params), model.either_side(_WIDER), model.either_side()
    (_, moves, size), count, nudge = moved.shape, len(points), _WIDER * epsilon() ** 0.4 * room

    def score_at(shift: Numbers) -> Numbers:
        at_shifted = at_rows(points + shift[..., None] * nudge)
        # On NumPy all the shifts come at once, and the parameters need an axis for them.
        values = in_turn(at_shifted, moved.reshape(2 * moves, *[1] * (shift.ndim - 1), size))
        return xp.moveaxis(values[moves:] - values[:moves], 0, -2)

    shifts = xp.asarray(np.vstack([-np.eye(count), np.eye(count)]))
    down, up = in_turn(score_at, shifts).reshape(2, count, moves, -1)
    widening = abs(moved[1] - moved[0]).sum(-1) / abs(usual[1] - usual[0]).sum(-1)
    steps = widening[:, None, None] * xp.where(nudge > 0, 2 * nudge, 1)
    return model.spread(xp.where(nudge > 0, (up - down).swapaxes(0, 1) / steps, 0))
