"""From fitted margins and a copula's start, to a whole fitted model."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxcop.copulas.conditioning.cells import cell_rule
from jaxcop.copulas.conditioning.chains import CELL, GAP
from jaxcop.data.sets import Data
from jaxcop.engine.run import Run
from jaxcop.errors import InputError, check_choice, warn
from jaxcop.estimation.estimator import Estimator, recipe_of
from jaxcop.estimation.status import EXPLANATIONS, Status
from jaxcop.joint.copula_term import CopulaModel, is_too_dear
from jaxcop.joint.covariance import assess
from jaxcop.joint.fitted import JointFit, searched
from jaxcop.joint.layout import Followed
from jaxcop.joint.likelihood import Likelihood, kinds_of
from jaxcop.joint.margin_fits import Margins, margins_of_a_copula, on_impossible
from jaxcop.joint.model import JointModel
from jaxcop.joint.rows import Rows
from jaxcop.joint.search import in_groups
from jaxcop.joint.tables import with_ranges
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.precision import float64_scope

METHODS = "two-step", "full"
_OF_A_MARGIN = {
    Status.AT_BOUND: (
        "lies on a limit of its family, or on the edge of its support, where an estimate has no "
        "standard error. A simpler family, or a fixed parameter, may serve"
    ),
    Status.NOT_CONVERGED: "did not converge. Fix a parameter, or choose another family",
    Status.DIVERGED: (
        "has no single maximum: a covariate may separate its values, or a limit of the family may "
        "fit better than any member"
    ),
    Status.UNBOUNDED: (
        "has no maximum: its likelihood grows without limit at the edge of its support. Fix a "
        "parameter, or choose another family"
    ),
    Status.BAD_DATA: "cannot give some value, or has too few of them",
}


def with_margins(
    data: Data,
    estimator: Estimator,
    params: Floats,
    run: Run,
    margins: Any,
    method: str,
    fixed: Any,
) -> JointModel:
    """As `Fit.joint` asks."""
    check_choice("method", method, METHODS)
    recipe, types = recipe_of(estimator), with_ranges(None, data.with_partial_rows().values)
    copula = CopulaModel(recipe.family, recipe.rotation, recipe.search.box)
    with float64_scope():
        rows = Rows.of(data)
        found = margins_of_a_copula(data, rows, margins, fixed, run.one_device)
        if method == "two-step":
            point = np.hstack([found.point, copula.start(params[None]).T])
            layout = found.layout.with_copula(copula)
            return JointFit(
                layout, point, "ranks", types, run, None, found.ranking, estimator, params[None]
            ).model()
        fit = fitted_together(found, rows, copula, None, params[None], method, "model", types, run)
    if fit.status[0] > Status.AT_BOUND:
        raise InputError(
            f"The full likelihood did not converge. {trouble_of(fit)} Fix a parameter of the "
            "margins, such as fixed={'loc': 0}, or leave the method out."
        )
    return finished(replace(fit, estimator=estimator))


def fitted_together(
    margins: Margins,
    rows: Rows,
    copula: CopulaModel,
    followed: Followed | None,
    start: Floats,
    method: str,
    errors: str,
    types: Any,
    run: Run,
) -> JointFit:
    """start: the copula's parameters in each data set, or NaN where none are known."""
    if not copula.family.traits.has_density:
        raise InputError(
            f"A joint likelihood needs a density, and {copula.family.name} has part of its mass on "
            "a curve. Use fit(...).joint(margins), which fits the copula to the ranks."
        )
    device = run.one_device
    layout = margins.layout.with_copula(
        _suiting_cells(copula, kinds_of(margins.layout, rows)), followed
    )

    def work(some: Rows, of_margins: Floats, params: Floats) -> Any:
        point = _possible_start(Likelihood(layout, some, device), of_margins, params)
        point, converged = searched(layout, method, device, False, some, point)
        return point, converged, assess(layout, some, point, method == "full", errors, device)

    point, converged, found = in_groups(work, rows, margins.point, start)
    if method != "full":
        converged[:, :-1] = margins.converged
    is_stalled = ~converged & (found.status <= Status.AT_BOUND)
    status = np.where(is_stalled, Status.NOT_CONVERGED, found.status)
    status[~np.isfinite(found.loglik), -1] = Status.BAD_DATA
    if not layout.data.batch_shape and status.max() == Status.BAD_DATA:
        _refuse_impossible(Likelihood(layout, rows, device), point)
    has_failed = status.max(1) > Status.AT_BOUND
    for values in point, found.root, found.loglik:
        values[has_failed] = np.nan
    return JointFit(
        layout, point, method, types, run, found._replace(status=status), margins.ranking
    )


def finished(fit: JointFit) -> JointModel:
    if trouble := trouble_of(fit):
        warn(trouble)
    return fit.model()


def trouble_of(fit: JointFit) -> str:
    assert fit.assessment is not None
    if fit.data.batch_shape:
        codes, counts = np.unique(fit.status[fit.status > Status.AT_BOUND], return_counts=True)
        parts = [f"{n:,} as {Status(code).name}" for code, n in zip(codes, counts, strict=True)]
        return f"Of {len(fit.data):,} joint fits, {' and '.join(parts)} failed." * bool(parts)
    *of_margins, of_copula = fit.assessment.status[0]
    notes = [
        f"The {model.name} margin of {name!r} {_OF_A_MARGIN[Status(code)]}."
        for code, model, name in zip(of_margins, fit.layout.margins, fit.data.names, strict=True)
        if code
    ]
    if of_copula:
        notes.append(f"{fit.layout.copula.family.name} copula: {EXPLANATIONS[Status(of_copula)]}")
    if fit.status[0] <= Status.AT_BOUND and np.isnan(fit.root).any():
        notes.append(
            "The fit has no standard errors, since the data do not determine every parameter."
        )
    return " ".join(notes)


def _suiting_cells(copula: CopulaModel, kinds: Any) -> CopulaModel:
    """By pairs, if the exact chances of the cells are too dear."""
    family, most = copula.family, (kinds == CELL).sum(0).max()
    if family.dim > 2 and not cell_rule(family).takes_gaps:
        has_gap = (kinds == GAP).any(0) & ~(kinds == GAP).all(0)
        if count := has_gap.sum():
            warn(
                f"{count:,} rows have a gap, and {family.name} needs whole rows. They "
                "serve only the margins."
            )
    if not is_too_dear(family, kinds):
        return copula
    cause = f"A row has up to {most} discrete or censored values, whose exact chance is too dear."
    if family.traits.has_pairs:
        warn(
            f"{cause} So the copula is fitted by pairs, and loglik and aic compare only "
            "with other such fits."
        )
        return replace(copula, is_by_pairs=True)
    if cell_rule(family).cell_cost(most) is None:
        warn(f"{cause} It is found by quasi-Monte Carlo, to two or three digits.")
    return copula


def _possible_start(likelihood: Likelihood, of_margins: Floats, params: Floats) -> Floats:
    """Where the start makes some row impossible, the best of a scan takes its place."""
    layout, dim = likelihood.layout, likelihood.dim

    def at(some: Floats) -> Floats:
        return np.hstack(
            [of_margins, layout.at_constant(dim, np.nan_to_num(layout.copula.start(some)))]
        )

    def losses(point: Floats) -> Floats:
        return likelihood.loss(likelihood(likelihood.etas(point)))

    best = losses(point := at(params))
    is_lost, box = (
        (np.isinf(best) | np.isnan(params).any(1)) & np.isfinite(of_margins).all(1),
        layout.copula.box,
    )
    if is_lost.any() and 0 < len(box.ranges) <= 3:
        for trial in box.params(box.bands.reshape(-1, len(box.ranges))):
            value = losses(moved := at(trial + np.zeros(params.shape)))
            is_better = is_lost & (value < best)
            point[is_better], best[is_better] = moved[is_better], value[is_better]
    return point


def _refuse_impossible(likelihood: Likelihood, point: Floats) -> None:
    etas = likelihood.etas(point)
    for k, column in enumerate(likelihood.rows.columns):
        if len(values := column.values[~np.isfinite(likelihood.terms_of(k, etas[k]).own[0])]):
            raise InputError(
                f"The margin of {column.name!r} cannot give every value{on_impossible(values)}."
            )
    raise InputError("Some row is impossible under these margins and this copula. Try others.")
