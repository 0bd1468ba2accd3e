"""Goodness of fit with no refits: under ties, censoring, gaps or serial dependence.

There the distance from K_n to K, or from C_n to C, is mostly the ties' doing, and changes much
with the parameters. So each pair of columns has a curve, which is compared with those of
replicates that have the same ties. Each replicate's curve is first corrected, by regression on
its likelihood score, to what it would be had the replicate given the same estimate as the data.
For a series, the spread of the corrected curves is taken from a bootstrap of blocks instead.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from jaxcop.copulas.formulas import Formulas
from jaxcop.empirical import kendall, series
from jaxcop.empirical.ranks import Ranks
from jaxcop.engine.blocks import Block
from jaxcop.engine.passes import exact_route, over_data, ranks_of
from jaxcop.estimation.box import Box
from jaxcop.estimation.criteria import Objective
from jaxcop.estimation.likelihoods import PairwiseLikelihood
from jaxcop.estimation.recipe import Recipe
from jaxcop.fitting.fitted import Fitted
from jaxcop.hypotheses.statistics import Statistic
from jaxcop.numerics.arrays import Floats, Numbers, columns, namespace, sum_into
from jaxcop.numerics.control import in_turn
from jaxcop.numerics.precision import float64_scope
from jaxcop.resampling.parametric import Worlds
from jaxcop.resampling.rows import Replicates, check_replicates, resampled
from jaxcop.runtime.lanes import Indices

# Finer curves add noise, and no power. With more than two columns, C_n has a coarser grid.
_BINS, _BINS_AMONG_PAIRS = 16, 8
_STEPS_IN_A_BIN = 32
# How far the score's control points move towards each extreme polygon.
_SHIFT = 1e-4


def deviations(truth: Fitted, statistic: Statistic, count: int) -> Floats:
    """For each of some data sets of one length: its own deviation, and then its replicates'."""
    group, recipe, run = truth.data, truth.recipe, truth.run
    params = np.where(truth.succeeded[:, None], truth.params, np.nan)
    places = recipe.family.pair_indices if truth.is_composite else np.arange(params.shape[1])[None]
    with float64_scope():
        whole = np.asarray(recipe.family.widened(params)) if truth.is_composite else params
        nearby = _neighbours(recipe, whole[:, places])
    is_kendall = statistic.compares == "kendall"
    width = _BINS if is_kendall else (_BINS if group.dim == 2 else _BINS_AMONG_PAIRS) ** 2
    check_replicates(count, 0, len(group) * width * len(recipe.family.pair_groups))

    def describe(recipe: Recipe, block: Block, members: Indices) -> Numbers:
        ranks = block.ranks(recipe.rotation, is_kendall and group.dim == 2 and not group.has_gaps)
        curves = block.lanes.map(_curves, ranks, static=(is_kendall,), workload="counting")
        arrays, static = (
            (block.objective(recipe), nearby[members]),
            (block.formulas(recipe.family).rough,),
        )
        scores = block.lanes.map(_scores, *arrays, static=static, workload="small matrices")
        return block.where_sound(ranks.usable, curves, scores)

    route = exact_route(group, run, family=recipe.evaluated)
    observed = over_data(group, partial(describe, recipe), run, route)
    # NumPy calls the formulas once for each replicate, which suits a single small data set only.
    is_many = len(group) > 1 or group.dim > 2 or recipe.family.traits.is_costly
    drawn = Replicates(partial(describe, recipe.unrotated), count, at_each_row=is_many)
    worlds = Worlds.like(group, ranks_of(group, run, recipe.rotation), recipe, params, run.seed)
    rows = np.concatenate([observed[:, None], worlds.simulate(drawn, run)], 1)
    moves = nearby.shape[-2]
    if group.serial:
        in_blocks = resampled(
            group, Replicates(partial(describe, recipe), count, None, is_many), run
        )
        shortfalls = series.block_shortfall(group.values)

    sizes = np.full(rows.shape[:2], np.nan)
    for k in np.flatnonzero(np.isfinite(observed).all(1)):
        sound = np.isfinite(rows[k]).all(1)
        correction = _Correction.of(rows[k, sound], np.asarray(places[:, :moves]))
        residuals = np.full((count + 1, correction.size), np.nan)
        residuals[sound] = correction.of_its_own(rows[k, sound])
        if group.serial:
            spread = correction.applied(in_blocks[k])
            residuals[1:] = (spread - np.nanmean(spread, 0)) * shortfalls[k]
        sizes[k] = abs(residuals).max(1) if statistic.is_largest_gap else (residuals**2).mean(1)
    return sizes


def _curves(is_kendall: bool, ranks: Ranks) -> Numbers:
    """Of all pairs, end to end: the mean of K_n in each of a few bins, or C_n on a grid."""
    bins = _BINS if ranks.dim == 2 else _BINS_AMONG_PAIRS

    def of_kendall(pair: Ranks) -> Numbers:
        steps = kendall.steps(pair, _BINS * _STEPS_IN_A_BIN, _BINS * _STEPS_IN_A_BIN + 1)[..., :-1]
        return steps.reshape(*steps.shape[:-1], _BINS, _STEPS_IN_A_BIN).mean(-1)

    def of_copula(pair: Ranks) -> Numbers:
        u, v = columns((pair.scaled_ranks * bins).astype(np.int32).clip(max=bins - 1))
        cells = sum_into(bins**2, u * bins + v, pair.mass).reshape(*u.shape[:-1], bins, bins)
        return cells.cumsum(-1).cumsum(-2).reshape(*u.shape[:-1], -1)

    found = ranks.for_each_pair(of_kendall if is_kendall else of_copula, with_counts=is_kendall)
    return namespace(found).moveaxis(found, 0, -2).reshape(*found.shape[1:-1], -1)


def _neighbours(recipe: Recipe, params: Floats) -> Floats:
    """Pairs of nearby parameters: from shape (fits, parts, p) to (fits, parts, 2, moves, p).

    A part is a pair of columns, or the whole likelihood. Its differences span its score.
    """
    if (degree := recipe.search.degree) is None:
        box, flat = Box.of(recipe.evaluated), params.reshape(params.shape[0] * params.shape[1], -1)
        pairs = np.array(
            [box.either_side(one) if box.ranges else np.zeros((2, 0, len(one))) for one in flat]
        )
        return pairs.reshape(*params.shape[:2], *pairs.shape[1:])
    k = np.arange(degree + 1)
    extremes = np.where(k > 0, np.maximum(k[1:, None], k), 0) / degree
    moved = params + _SHIFT * (extremes - params)
    return np.stack([np.broadcast_to(moved[:, :1], moved[:, 1:].shape), moved[:, 1:]], 1)[:, None]


def _scores(formulas: Formulas, objective: Objective, nearby: Numbers) -> Numbers:
    """For each part and each of its moves, end to end: the difference of the loss."""
    xp, (*batch, parts, _, moves, size) = namespace(nearby), nearby.shape
    if not moves:
        return xp.zeros((*batch, 0))
    cases = xp.moveaxis(nearby.reshape(*batch, parts, 2 * moves, size), -2, 0)
    if isinstance(objective, PairwiseLikelihood):
        losses = in_turn(objective.loss_of_each(formulas), cases)
    else:
        losses = in_turn(objective.loss(formulas), cases[..., 0, :])[..., None]
    return xp.moveaxis(losses[moves:] - losses[:moves], 0, -1).reshape(*batch, -1)


@dataclass(frozen=True)
class _Correction:
    """Takes from a sample's curves what its own estimate would explain. Each row is a sample."""

    places: Indices  # of each part's moves among all the moves
    centre: Floats  # the rows' mean
    scales: Floats  # of the scores
    slopes: Floats  # of each part's curves in its scores, of shape (parts, moves, values)
    informations: Floats  # each part's covariance of its scores

    @staticmethod
    def of(rows: Floats, places: Indices) -> "_Correction":
        split, centre = rows.shape[1] - places.size, rows.mean(0)
        # Equal moves of different parts must keep the same scale.
        variances = rows[:, split:].var(0)
        scales = np.sqrt(np.bincount(places.ravel(), variances, 1) + 1e-300)[places]
        blank = _Correction(places, centre, scales, scales, scales)
        curves, scores = blank.parts_of(rows)
        informations = scores.swapaxes(1, 2) @ scores
        slopes = _inverse(informations) @ scores.swapaxes(1, 2) @ curves
        return _Correction(places, centre, scales, slopes, informations)

    @property
    def size(self) -> int:
        return len(self.centre) - self.places.size

    def applied(self, rows: Floats) -> Floats:
        curves, scores = self.parts_of(rows)
        return self._joined(curves - self._pooled(scores) @ self.slopes)

    def of_its_own(self, rows: Floats) -> Floats:
        """A row that pulls the regression towards itself has a residual that is too small."""
        curves, scores = self.parts_of(rows)
        leverage = 1 / len(rows) + (scores @ _inverse(self.informations) * scores).sum(
            -1, keepdims=True
        )
        residuals = (curves - scores @ self.slopes) / np.sqrt(np.maximum(1 - leverage, 1e-12))
        return self._joined(residuals + (scores - self._pooled(scores)) @ self.slopes)

    def _pooled(self, scores: Floats) -> Floats:
        """What each part's scores would be if they showed only the estimate that all share."""
        if len(self.places) == 1 or not self.places.size:
            return scores
        size = self.places.max() + 1
        information, totals = np.zeros((size, size)), np.zeros((size, scores.shape[1]))
        np.add.at(information, (self.places[:, :, None], self.places[:, None]), self.informations)
        np.add.at(totals, self.places, scores.swapaxes(1, 2))
        return (_inverse(information) @ totals)[self.places].swapaxes(1, 2) @ self.informations

    def parts_of(self, rows: Floats) -> tuple[Floats, Floats]:
        """Centred curves and scores, each of shape (parts, rows, values)."""
        (parts, moves), centred = self.places.shape, rows - self.centre
        curves = centred[:, : self.size].reshape(len(rows), parts, -1)
        scores = centred[:, self.size :].reshape(len(rows), parts, moves) / self.scales
        return curves.swapaxes(0, 1), scores.swapaxes(0, 1)

    @staticmethod
    def _joined(curves: Floats) -> Floats:
        return curves.swapaxes(0, 1).reshape(curves.shape[1], -1)


def _inverse(matrices: Floats) -> Floats:
    """A score that the others determine, or that is always zero, is left out."""
    return np.asarray(np.linalg.pinv(matrices, rtol=1e-10, hermitian=True))
