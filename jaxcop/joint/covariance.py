"""The covariance of a joint fit's estimates, and the verdict on it.

It is the sandwich of the stacked scores (Joe, "Asymptotic Efficiency of the Two-Stage Estimation
Method for Copula-Based Models"). In two steps a margin's scores are its own, and the copula's
depend on the margins' estimates. Where cells come from ranks, each row's effect on those is added.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxcop.empirical import series
from jaxcop.empirical.effects import WeightEffects
from jaxcop.estimation.status import Status
from jaxcop.joint.layout import Layout
from jaxcop.joint.likelihood import Change, Likelihood
from jaxcop.joint.rows import Rows
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.numerics.matrices import square_root_from, with_products

# Along a direction that bends less than this, the data do not determine the estimates.
_FLAT = 1e-7
# As Gumbel's theta, this stands for perfect dependence.
_PERFECT = 500.0
# A row whose log density lies this far above the median one's sits on a spike.
_SPIKE = 10.0


class Assessment(NamedTuple):
    """Each has a first axis for the data sets."""

    root: Floats  # its product with its own transpose is the covariance of the coordinates
    loglik: Floats
    penalty: Floats  # the number of parameters, or what stands for it in a likelihood of pairs
    status: Numbers  # for each part


def assess(
    layout: Layout, rows: Rows, point: Floats, is_full: bool, errors: str, device: Any
) -> Assessment:
    whole, dim, parts = Likelihood(layout, rows, device), len(rows.columns), layout.parts
    found = whole(etas := whole.etas(point))
    loglik, units = -whole.loss(found) * rows.sizes, whole.units(etas, whole.parts)
    scales = np.hstack([parts[k].spread(x.T) for k, x in units.items()])
    scores, by_ranks = np.zeros((2, *rows.weights.shape, layout.size))
    spikes = np.zeros((len(rows), dim + 1), bool)
    for k in range(dim):
        own = whole.terms_of(k, etas[k]).own
        scores[..., parts[k].place] = whole.scores(
            k, found.slopes[k] if is_full else own[1:] * rows.weights
        )
        spikes[:, k] = own[0].max(1) > np.median(own[0], 1) + _SPIKE
    ranked = _ranked_columns(whole, etas)

    def watch(change: Change) -> None:
        place, basis = (
            parts[change.part].axes[change.axis].place,
            whole.basis(change.part, change.axis),
        )
        if change.part == dim:
            scores[..., place] = (change.rates.terms * rows.weights)[..., None] * basis
        rates: Any = change.rates.of_copula
        for (k, member), ranks in ranked.items():
            some, own = rows.columns[k].is_present[member], basis[member % len(basis)]
            ends = ((x[k, member, :, None] * own)[some] for x in (rates.low, rates.high))
            by_ranks[member, some, place] += ranks.effects(*ends) * rows.weights[member, some, None]

    if is_full:
        jacobian = whole.hessian(etas, units, watch=watch)
    else:
        jacobian = whole.hessian(etas, {dim: units[dim]}, watch=watch, across=range(dim))
        jacobian[:, : parts[dim].place.start] = 0
        for k in range(dim):
            jacobian += Likelihood(layout, rows, device, k).hessian({k: etas[k]}, {k: units[k]})
    jacobian *= scales[:, None] * scales[..., None] * rows.sizes[:, None, None]
    is_on_limit = (point <= layout.limits[0]) | (point >= layout.limits[1])
    status = _status_by_limits(layout, etas[dim], is_on_limit)
    roots, penalty = np.full(jacobian.shape, np.nan), np.full(len(rows), float(layout.size))
    blocks = [np.arange(layout.size)] if is_full else [layout.places([k]) for k in whole.parts]
    for member in np.flatnonzero(np.isfinite(loglik)):
        bends = jacobian[member] / rows.sizes[member]
        # At its limit a margin has become another family, and its likelihood is flat there.
        is_free = ~is_on_limit[member]
        is_free[parts[dim].place] |= not _is_flat(bends, layout.places([dim]))
        for k in range(dim):
            places = layout.places([k])[is_free[parts[k].place]]
            if not np.isfinite(bends[np.ix_(places, places)]).all():
                status[member, k] = Status.UNBOUNDED if spikes[member, k] else Status.AT_BOUND
            elif _is_flat(bends, places):
                status[member, k] = Status.DIVERGED
        free_blocks = [block[is_free[block]] for block in blocks]
        if any(_is_flat(bends, block) for block in free_blocks):
            continue
        used, kept = rows.weights[member] > 0, np.flatnonzero(is_free)
        terms = scores[member, used] * scales[member]
        if layout.copula.is_by_pairs:
            penalty[member] = sum(
                np.trace(
                    np.linalg.solve(jacobian[member][np.ix_(x, x)], terms[:, x].T @ terms[:, x])
                )
                for x in free_blocks
            )
        elif errors == "model":
            for block in free_blocks:
                terms[:, block] = with_products(
                    terms[:, block], jacobian[member][np.ix_(block, block)]
                )
        terms = (terms + by_ranks[member, used] * scales[member])[:, kept].T
        if np.isfinite(terms).all() and np.isfinite(bends[np.ix_(kept, kept)]).all():
            influences = np.linalg.solve(jacobian[member][np.ix_(kept, kept)], terms)
            spread = series.long_run_terms(influences) if layout.data.serial else influences
            roots[member] = 0
            root = square_root_from(spread)
            roots[member][np.ix_(kept, kept)] = root * scales[member, kept, None]
    return Assessment(roots, loglik, penalty, status)


def _status_by_limits(layout: Layout, etas: Floats, is_on_limit: Numbers) -> Numbers:
    copula, place = layout.copula, layout.parts[-1].place
    is_bound = np.transpose([is_on_limit[:, part.place].any(1) for part in layout.parts])
    is_perfect = (copula.box.strength(copula.point(etas)) > _PERFECT).any((1, 2))
    if copula.links:
        for k, link in copula.links.items():
            is_bound[:, -1] |= abs(etas[k]).max(1) > 0.7 * link.reach
    elif place.stop > place.start:
        is_bound[:, -1] = copula.box.is_on_bound(etas[..., 0].T)
    status = np.where(is_bound, Status.AT_BOUND, Status.CONVERGED)
    # A part of a mixture may well be perfect, and so may the odd row under covariates.
    if not (copula.links or copula.family.traits.is_curve or copula.family.hints.has_spikes):
        status[is_perfect, -1] = Status.DIVERGED
    return status


def _is_flat(bends: Floats, places: Numbers) -> bool:
    block = bends[np.ix_(places, places)]
    return not np.isfinite(block).all() or np.linalg.eigvalsh(block).min(initial=1) <= _FLAT


def _ranked_columns(whole: Likelihood, etas: Any) -> dict[tuple[int, int], WeightEffects]:
    """By column and data set."""
    found = {}
    for k, (model, columns) in enumerate(
        zip(whole.layout.margins, whole.rows.columns, strict=True)
    ):
        if (lasts := model.last_ranked(columns)) is not None:
            ends = np.array(whole.terms_of(k, etas[k])[1:])[:, 0]
            for member, (column, some) in enumerate(
                zip(columns.each, columns.is_present, strict=True)
            ):
                if column is not None:
                    weights = columns.weights[member, some]
                    found[k, member] = WeightEffects(
                        column.values, column.flags, weights, ends[:, member, some], lasts[member]
                    )
    return found
