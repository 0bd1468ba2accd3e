"""Cross-validation: each row's log likelihood, under a fit to rows of other folds."""

from dataclasses import replace
from functools import partial

import numpy as np

from jaxcop.copulas.formulas import Formulas
from jaxcop.data.sets import Data
from jaxcop.empirical import series
from jaxcop.empirical.cells import Cells, Pair
from jaxcop.empirical.ranks import Ranks
from jaxcop.engine.blocks import Block
from jaxcop.engine.passes import over_data
from jaxcop.errors import warn
from jaxcop.estimation.covariates.likelihood import VaryingLikelihood
from jaxcop.estimation.likelihoods import log_likelihood_of_rows
from jaxcop.estimation.methods import Method
from jaxcop.fitting.fitted import Fitted
from jaxcop.numerics.arrays import Floats, Numbers, namespace
from jaxcop.numerics.control import each_in_batch, per_sample
from jaxcop.runtime.lanes import Indices

FOLDS = 5


def held_out_likelihoods(fitted: Fitted, scoring: Method) -> Floats:
    """Of shape (data sets, n), by the likelihood `scoring`. A fold whose fit fails has NaN.

    The folds are fitted as one batch. Held-out rows keep their ranks among all the rows. A
    likelihood is fitted to those same ranks, so that their sum cannot exceed its own maximum.
    """
    data, recipe, run = fitted.data, fitted.recipe, fitted.run
    folds, sets = _folds(data, run.seed), np.repeat(np.arange(len(data)), FOLDS)
    is_kept = (folds[sets] >= 0) & (folds[sets] != np.tile(np.arange(FOLDS), len(data))[:, None])
    if recipe.method.is_likelihood:
        training = replace(data.subset(sets), chosen=is_kept)
    else:
        order = np.argsort(~is_kept, axis=1, kind="stable")[:, : is_kept.sum(1).max()]
        training = replace(data.subset(sets).reordered(order), counts=is_kept.sum(1))
    refits = Fitted.of(training, fitted.estimator, run)
    if failed := (~refits.succeeded & fitted.succeeded[sets]).sum():
        warn(f"{fitted.estimator.model_name} failed on {failed:,} fold(s), and so has no cv there.")
    params = np.where(refits.succeeded[:, None], refits.params, np.nan)
    params = params.reshape(len(data), FOLDS, -1)

    def score(block: Block, members: Indices) -> Floats:
        each = [
            block.evaluate(_terms, recipe, params[members, k], (scoring,)) for k in range(FOLDS)
        ]
        return np.stack(each, 1)

    family = recipe.family.pair if scoring.is_by_pairs else recipe.family
    terms = over_data(data, score, run, run.route_for(data, family=family))[..., : folds.shape[1]]
    is_sound = refits.succeeded.reshape(-1, FOLDS, 1) & family.traits.has_density
    own = np.take_along_axis(np.where(is_sound, terms, np.nan), folds[:, None], 1)[:, 0]
    if data.weights is not None:
        weights = np.where(folds >= 0, data.weights, 0)
        own = own * weights * (data.sizes / weights.sum(1))[:, None]
    return np.where(folds >= 0, own, 0)


def error_of_sum(terms: Floats, data: Data, member: int) -> float:
    terms = terms[: data.counts[member]]
    if not np.isfinite(terms).all():
        return np.nan
    spread = series.long_run_terms(terms) if data.serial else terms - terms.mean()
    return float(np.linalg.norm(spread))


def _folds(data: Data, seed: int) -> Indices:
    """Each row's, or -1 if it is not used. Those of a series are stretches of it."""
    folds = np.full(data.values.shape[:2], -1)
    for count in np.unique(data.counts):
        own = np.arange(count) * FOLDS // max(count, 1)
        shuffled = own if data.serial else np.random.default_rng(seed).permutation(own)
        folds[data.counts == count, :count] = shuffled
    return folds


def _terms(formulas: Formulas, scoring: Method, ranks: Ranks, params: Numbers) -> Numbers:
    return per_sample(partial(_of_one_sample, formulas, scoring), ranks, params)


def _of_one_sample(formulas: Formulas, scoring: Method, ranks: Ranks, params: Numbers) -> Numbers:
    xp = namespace(params)
    if ranks.covariates is not None:
        return VaryingLikelihood.of(ranks, scoring.is_by_cells).terms_at(formulas.family, params)
    if not scoring.is_by_cells:
        return formulas.log_density(ranks.pseudo)(params)

    def of_pair(own: Numbers, cells: Cells, mass: Numbers) -> Numbers:
        return xp.where(mass > 0, log_likelihood_of_rows(formulas.of_pair, cells)(own), 0)

    pairs = Pair.all_of(ranks)
    each = (
        params[None]
        if ranks.dim == 2
        else formulas.family.widened(params)[formulas.family.pair_indices]
    )
    return each_in_batch(of_pair, each, pairs.cells, pairs.mass).sum(0)
