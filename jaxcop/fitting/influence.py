"""Each row's influence on an estimate, allowing for the ranks being estimated.

The variance of an estimate is that of the sum of these. An inverse Hessian would be too small.
"""

import itertools
from functools import partial
from typing import Any, cast

import numpy as np

from jaxcop.copulas.families.vines.hints import VineHints
from jaxcop.copulas.formulas import Formulas
from jaxcop.empirical.effects import WeightEffects
from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.box import Box
from jaxcop.estimation.criteria import group_means, model_moments
from jaxcop.estimation.methods import METHODS, Method
from jaxcop.estimation.vines.derivatives import derivatives_at
from jaxcop.estimation.vines.objective import Stepwise
from jaxcop.fitting.scores import scores_of, sum_over_larger
from jaxcop.numerics.arrays import Numbers, namespace
from jaxcop.numerics.control import all_at_once, per_sample
from jaxcop.numerics.matrices import is_positive_definite, positive_inverse, with_products
from jaxcop.numerics.precision import tiny

_SIGNS = np.array([-1, 1])[:, None, None]


def influences(
    formulas: Formulas, method: Method, errors: str, ranks: Ranks, params: Numbers
) -> Numbers:
    """Of shape (p, n). They add up to zero, and their squares to the variance."""
    return per_sample(partial(_of_one_sample, formulas, method, errors == "robust"), ranks, params)


def standard_errors(
    formulas: Formulas, method: Method, errors: str, ranks: Ranks, params: Numbers
) -> Numbers:
    """For independent rows, of shape (2, p): the errors, and one over their degrees of freedom.

    Those are Satterthwaite's. They are few if a handful of rows decide an error.
    """
    squares = influences(formulas, method, errors, ranks, params) ** 2
    variances = squares.sum(-1)
    shares = squares / (variances[..., None] + tiny())
    unevenness = (shares**2).sum(-1) - (ranks.mass**2).sum(-1)[..., None]
    return namespace(squares).stack([variances**0.5, unevenness / 2], -2)


def whitened_scores(formulas: Formulas, method: Method, ranks: Ranks, params: Numbers) -> Numbers:
    """Of shape (2, moves, n). The sum of their products is Varin and Vidoni's tr(J H^-1) over n."""

    def of_one(ranks: Ranks, params: Numbers) -> Numbers:
        scores = scores_of(formulas, method, ranks, params)
        terms = _centred(ranks, scores.corrected)
        return namespace(terms).stack([terms, positive_inverse(scores.information) @ terms])

    return per_sample(of_one, ranks, params)


def own_scores(formulas: Formulas, method: Method, ranks: Ranks, params: Numbers) -> Numbers:
    """Each row's score along each free axis, in arbitrary units."""
    return per_sample(lambda *one: scores_of(formulas, method, *one).own, ranks, params)


def tau_influences(ranks: Ranks) -> Numbers:
    """Of shape (pairs of columns, n), and not centred."""

    def of_pair(pair: Ranks) -> Numbers:
        values = 4 * (2 * pair.counts.weak / pair.size - pair.scaled_ranks.sum(axis=-2))
        if ranks.gaps is None:
            return values
        # A row that lacks either value has no influence, and the others have the more.
        return (values - values @ pair.mass) * (pair.mass > 0) * (ranks.size / pair.size)

    return ranks.for_each_pair(of_pair)


def _of_one_sample(
    formulas: Formulas, method: Method, is_robust: bool, ranks: Ranks, params: Numbers
) -> Numbers:
    if (
        formulas.family.hints.edges is not None
        and method.is_likelihood
        and not formulas.is_differentiable
    ):
        return _centred(ranks, _vine_influence(formulas, method, is_robust, ranks, params))
    if not method.is_likelihood:
        return _centred(ranks, _matching_influence(formulas, method, is_robust, ranks, params))
    scores = scores_of(formulas, method, ranks, params, is_robust)
    return _centred(
        ranks, scores.moves.T @ (positive_inverse(scores.information) @ scores.corrected)
    )


def _centred(ranks: Ranks, values: Numbers) -> Numbers:
    return (values - (values @ ranks.mass)[:, None]) * ranks.mass


def _matching_influence(
    formulas: Formulas, method: Method, is_robust: bool, ranks: Ranks, params: Numbers
) -> Numbers:
    xp, family, box = namespace(params), formulas.family, Box.of(formulas.family)
    if method.needs_counts:
        of_measures = group_means(tau_influences(ranks).T, family.pair_groups).T
    else:
        of_measures = _rho_influence(ranks)[None]
    # Each measure depends on one parameter, so all can be moved at once.
    free = np.array(family.free_axes)
    matched, has_one = free[: len(of_measures)], len(of_measures) == 1
    moved = box.either_side(params)[:, np.arange(len(matched)), matched]
    sides = params + (moved - params[matched]) @ np.eye(len(params))[matched]
    low, high = all_at_once(partial(model_moments, method.name, formulas), sides)
    own = slice(None) if has_one else matched
    influence = of_measures[own] * ((moved[1] - moved[0]) / (high - low)[own])[:, None]
    if len(matched) < len(free):
        # The last parameter maximises the likelihood, given the others' estimates.
        scores = scores_of(formulas, METHODS["mpl"], ranks, params, is_robust)
        information = scores.information[-1] / scores.moves.diagonal()
        influence = xp.vstack(
            [influence, (scores.corrected[-1] - information[:-1] @ influence) / information[-1]]
        )
    return np.eye(len(params))[:, free] @ influence if family.fixed else influence


def _vine_influence(
    formulas: Formulas, method: Method, is_robust: bool, ranks: Ranks, params: Any
) -> Numbers:
    """The edges' scores solve one system, in which later edges depend on the earlier estimates.

    Source: Hobaek Haff, "Parameter Estimation for Pair-Copula Constructions".
    """
    rows, box = Stepwise.of(ranks, method.is_by_cells), Box.of(formulas.family)
    z, hints = np.asarray(box.coordinates(params)), cast(VineHints, formulas.family.hints)
    found = derivatives_at(formulas, rows, z, not method.is_by_edges, ranks.points is None)
    scores, information, roots = found.scores, -found.slopes, np.sqrt(rows.mass)
    sizes = [len(family.free_axes) for family in hints.families] if method.is_by_edges else [len(z)]
    for block in (
        slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *filter(None, sizes)]))
    ):
        weighted = scores[block] * roots
        # On a bound the likelihood need not bend as at a peak.
        if not is_positive_definite(information[block, block]):
            information[block, block] = weighted @ weighted.T
        elif not is_robust:
            scores[block] = with_products(weighted.T, information[block, block]).T / roots
    flags = np.zeros_like(ranks.below) if ranks.censored is None else ranks.censored
    for k, node in enumerate(rows.nodes if ranks.points is None else ()):
        slopes = (
            found.in_columns[:, k * len(node) : (k + 1) * len(node)].T * rows.mass[:, None, None]
        )
        effects = WeightEffects(ranks.below[k], flags[k], rows.mass, node[[0, -1], :])
        scores += effects.effects(slopes[:, 0] * (len(node) - 1), slopes[:, -1]).T
    ends = np.clip(z + _SIGNS * np.diag(np.full(len(z), 1e-6)), *box.limits)
    moves = np.diff(box.params(ends), axis=0)[0] / np.diff(ends, axis=0)[0].diagonal()[:, None]
    return moves.T @ (positive_inverse(information) @ scores)


def _rho_influence(ranks: Ranks) -> Numbers:
    pseudo = ranks.scaled_ranks
    return 12 * (pseudo[0] * pseudo[1] + sum_over_larger(ranks, ranks.mass * pseudo[::-1]))
