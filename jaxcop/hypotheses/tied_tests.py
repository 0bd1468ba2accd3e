"""Goodness of fit under heavy ties or censoring.

There the distance from K_n to K, or from C_n to C, is mostly the ties' doing, and changes much
with the parameters. So the data's curve is compared instead with the curves of replicates that
have the same ties. Each replicate's curve is first corrected, by regression on its likelihood
score, to what it would be had the replicate given the same estimate as the data.
"""

import numpy as np

from jaxcop.copulas.formulas import Formulas
from jaxcop.empirical import kendall
from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.box import Box
from jaxcop.estimation.criteria import Objective
from jaxcop.estimation.recipe import Recipe
from jaxcop.numerics.arrays import Floats, Numbers, columns, namespace, sum_into
from jaxcop.numerics.control import in_turn

# Finer curves add noise, and no power.
_BINS = 16
_STEPS_IN_A_BIN = 32
# How far the score's control points move towards each extreme polygon.
_SHIFT = 1e-4


def curve(statistic: str, ranks: Ranks) -> Numbers:
    """C_n on a grid, or the mean of K_n in each of a few bins, which is smooth in the counts."""
    if statistic == "copula-cvm":
        u, v = columns((ranks.scaled_ranks * _BINS).astype(np.int32))
        cells = sum_into(_BINS**2, u * _BINS + v, ranks.mass).reshape(*u.shape[:-1], _BINS, _BINS)
        return cells.cumsum(-1).cumsum(-2).reshape(*u.shape[:-1], -1)
    steps = kendall.steps(ranks, _BINS * _STEPS_IN_A_BIN, _BINS * _STEPS_IN_A_BIN + 1)[..., :-1]
    return steps.reshape(*steps.shape[:-1], _BINS, _STEPS_IN_A_BIN).mean(-1)


def neighbours(recipe: Recipe, params: Floats) -> Floats:
    """For each fit, pairs of nearby parameters, of shape (fits, 2, directions, p).

    The differences of a sample's likelihood between the two of each pair span its score.
    """
    if recipe.degree is None:
        box = Box.of(recipe.family)
        pairs = np.array(
            [box.either_side(one) if len(one) else np.zeros((2, 0, 0)) for one in params]
        )
        return np.where(recipe.family.is_valid(pairs)[..., None], pairs, params[:, None, None])
    k = np.arange(recipe.degree + 1)
    extremes = np.where(k > 0, np.maximum(k[1:, None], k), 0) / recipe.degree
    moved = params[:, None] + _SHIFT * (extremes - params[:, None])
    return np.stack([np.broadcast_to(moved[:, :1], moved[:, 1:].shape), moved[:, 1:]], 1)


def score(formulas: Formulas, objective: Objective, pairs: Numbers) -> Numbers:
    """For each of the pairs from `neighbours`, the difference of the loss."""
    xp, count = namespace(pairs), pairs.shape[-2]
    if not count:
        return xp.zeros((*pairs.shape[:-3], 0))
    cases = xp.moveaxis(pairs.reshape(*pairs.shape[:-3], 2 * count, -1), -2, 0)
    losses = in_turn(objective.loss(formulas), cases)
    return xp.moveaxis(losses[count:] - losses[:count], 0, -1)


def deviations(statistic: str, curves: Floats, scores: Floats) -> Floats:
    """The size of each curve's residual; NaN where the curve or its score could not be computed.

    The first row is the data's, and the others are its replicates'.
    """
    sound = np.asarray(np.isfinite(curves).all(1) & np.isfinite(scores).all(1))
    sizes = np.full(len(curves), np.nan)
    if not sound[0]:
        return sizes
    design = np.column_stack(
        [np.ones(sound.sum()), scores[sound] / (scores[sound].std(0) + 1e-300)]
    )
    directions, strengths, _ = np.linalg.svd(design, full_matrices=False)
    basis = directions[:, strengths > 1e-5 * strengths[0]]
    residuals = curves[sound] - basis @ (basis.T @ curves[sound])
    # A row that pulls the regression towards itself has a residual that is too small.
    residuals /= np.sqrt(np.maximum(1 - (basis**2).sum(1, keepdims=True), 1e-12))
    sizes[sound] = abs(residuals).max(1) if statistic == "kendall-ks" else (residuals**2).mean(1)
    return sizes
