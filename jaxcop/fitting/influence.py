"""Each row's influence on an estimate, allowing for the ranks being estimated.

The variance of an estimate is that of the sum of these. An inverse Hessian would be too small.
"""

from functools import partial

import numpy as np

from jaxcop.copulas.formulas import Formulas
from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.box import Box
from jaxcop.estimation.criteria import LIKELIHOODS, group_means, model_moments
from jaxcop.fitting.scores import scores_of, sum_over_larger
from jaxcop.numerics.arrays import Numbers, namespace
from jaxcop.numerics.control import all_at_once, per_sample
from jaxcop.numerics.matrices import positive_inverse

METHODS_WITH_FORMULA = (*LIKELIHOODS, "itau", "irho")


def influences(
    formulas: Formulas, method: str, errors: str, ranks: Ranks, params: Numbers
) -> Numbers:
    """Of shape (p, n). They add up to zero, and their squares to the variance."""
    return per_sample(partial(_of_one_sample, formulas, method, errors == "robust"), ranks, params)


def standard_errors(
    formulas: Formulas, method: str, errors: str, ranks: Ranks, params: Numbers
) -> Numbers:
    """For independent rows."""
    return (influences(formulas, method, errors, ranks, params) ** 2).sum(-1) ** 0.5


def whitened_scores(formulas: Formulas, method: str, ranks: Ranks, params: Numbers) -> Numbers:
    """Of shape (2, moves, n). The sum of their products is Varin and Vidoni's tr(J H^-1) over n."""

    def of_one(ranks: Ranks, params: Numbers) -> Numbers:
        scores = scores_of(formulas, method, ranks, params)
        terms = _centred(ranks, scores.corrected)
        return namespace(terms).stack([terms, positive_inverse(scores.information) @ terms])

    return per_sample(of_one, ranks, params)


def first_scores(formulas: Formulas, method: str, ranks: Ranks, params: Numbers) -> Numbers:
    """Each row's score for the first parameter, in an arbitrary unit."""
    return per_sample(lambda *one: scores_of(formulas, method, *one).own[0], ranks, params)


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
    formulas: Formulas, method: str, is_robust: bool, ranks: Ranks, params: Numbers
) -> Numbers:
    if method not in LIKELIHOODS:
        return _centred(ranks, _matching_influence(formulas, method, is_robust, ranks, params))
    scores = scores_of(formulas, method, ranks, params, is_robust)
    return _centred(
        ranks, scores.moves.T @ (positive_inverse(scores.information) @ scores.corrected)
    )


def _centred(ranks: Ranks, values: Numbers) -> Numbers:
    return (values - (values @ ranks.mass)[:, None]) * ranks.mass


def _matching_influence(
    formulas: Formulas, method: str, is_robust: bool, ranks: Ranks, params: Numbers
) -> Numbers:
    xp, groups = namespace(params), formulas.family.pair_groups
    if method == "itau":
        of_measures = group_means(tau_influences(ranks).T, groups).T
    else:
        of_measures = _rho_influence(ranks)[None]
    # Each measure depends on one parameter, so all can be moved at once.
    count, moved = len(of_measures), Box.of(formulas.family).either_side(params).diagonal(0, 1, 2)
    moved = xp.where(np.arange(len(params)) < count, moved, params)
    low, high = all_at_once(partial(model_moments, method, formulas), moved)
    influence = of_measures * ((moved[1] - moved[0])[:count] / (high - low))[:, None]
    if count == len(params):
        return influence
    # The last parameter maximises the likelihood, given the others' estimates.
    scores = scores_of(formulas, "mpl", ranks, params, is_robust)
    information = scores.information[-1] / scores.moves.diagonal()
    last = (scores.corrected[-1] - information[:-1] @ influence) / information[-1]
    return xp.vstack([influence, last])


def _rho_influence(ranks: Ranks) -> Numbers:
    pseudo = ranks.scaled_ranks
    return 12 * (pseudo[0] * pseudo[1] + sum_over_larger(ranks, ranks.mass * pseudo[::-1]))
