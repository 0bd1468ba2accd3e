"""`fit_joint`: margins and a copula, fitted to one data set or to a batch."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcop.data.checks import prepare
from jaxcop.data.order import check_order, depends_on_order
from jaxcop.data.sets import Data
from jaxcop.engine.run import Run
from jaxcop.errors import InputError, check_choice, in_words, warn
from jaxcop.estimation.covariates.model import varying_axes
from jaxcop.estimation.estimator import (
    Estimator,
    FamilyLike,
    as_estimator,
    awaits_edges,
    for_columns,
    recipe_of,
    with_options,
)
from jaxcop.fitting.fitted import Fitted
from jaxcop.joint.assembly import METHODS, finished, fitted_together
from jaxcop.joint.copula_term import CopulaModel
from jaxcop.joint.layout import Followed
from jaxcop.joint.likelihood import Likelihood
from jaxcop.joint.margin_fits import Margins, fit_margins, levels_of
from jaxcop.joint.model import JointModel
from jaxcop.joint.requests import Varying, for_each_column, kinds_of_margins, parameters_of
from jaxcop.joint.rows import Rows
from jaxcop.joint.tables import in_numbers, with_ranges
from jaxcop.limits import MAX_DIM
from jaxcop.numerics.precision import float64_scope
from jaxcop.runtime.devices import Device

# So many rows give the copula its start.
_ROWS_FOR_A_START = 2000


def fit_joint(
    data: Any,
    family: FamilyLike | Estimator,
    margins: Any = "auto",
    method: str = "two-step",
    *,
    weights: Any = None,
    censored: Any = None,
    events: Any = None,
    covariates: Any = None,
    varying: Any = None,
    fixed: Any = None,
    errors: str = "robust",
    serial: bool = False,
    device: Device = None,
    **options: Any,
) -> JointModel:
    """Fit a margin to each column, and a copula to them all, by their likelihood.

    A fit that fails, or that sits on a bound, gives a warning.

    data: The rows have shape (n, d), and may have gaps. Leading axes make a batch of data sets. A
        frame may hold booleans, text of two values and ordered labels.
    family: This is the copula's, as for `fit`.
    margins: Give one for all columns, a list, or a dict by column. Each is a family of
        `jaxcop.margins` or of `scipy.stats`, `margins.tailed()`, "empirical", or a distribution
        that is used as it is. "auto" chooses among those that suit the column's values.
    method: "two-step" fits each margin by itself, and then the copula. "full" fits all at once.
    weights: Each row counts by its weight. Only their ratios matter, and a zero drops the row.
    censored: Flags of the data's shape mark each value as censored on the right (True or 1), on the
        left (-1), or observed (0).
    events: A status of the data's shape may be given instead. It is 1 where the event was seen, and
        0 where the value is censored.
    covariates: Each margin's location follows these. They are an array or a frame, with a row for
        each of the data's.
    varying: These follow the covariates too, such as "scale", "shape", "rain c" or "dependence". A
        dict gives each name its own list of covariates.
    fixed: These parameters are held, as in {"df": 4, "rain c": 0}. A positive margin's loc is 0,
        unless this gives None for it.
    errors: With "robust", standard errors hold even if the model is not the truth. With "model"
        they take it as right.
    serial: If true, the rows are a stationary series in their own order, and the errors allow for
        that.
    device: This names where the work runs, such as "cpu" or "gpu:1".
    options: Any further keywords describe the copula, as for `Estimator`.

    >>> import jaxcop
    >>> claims, flags = jaxcop.load_dataset("loss-alae", censored=True)
    >>> model = jaxcop.fit_joint(claims, "gumbel", jaxcop.margins.lomax, "full", censored=flags)
    >>> round(float(model.copula.theta), 3)
    1.453
    """
    check_choice("method", method, METHODS)
    check_choice("errors", errors, ("robust", "model"))
    table, types = in_numbers(data)
    beside = {"events": events, "covariates": covariates, "serial": serial, "method": "pairwise"}
    sets = prepare(table, weights, censored, most_columns=MAX_DIM, **beside)
    estimator = for_columns(as_estimator(family, None, options), sets.dim)
    run, kinds = Run(device=device), kinds_of_margins(margins, sets.names)
    of_copula, of_margins = _fixed_by_part(fixed, estimator, sets, kinds)
    estimator = with_options(estimator, "mpl", fixed=dict(estimator.fixed or ()) | of_copula)
    follows, known = Varying(varying, sets), with_ranges(types, sets.values)
    with float64_scope():
        rows = Rows.of(sets)
        found = fit_margins(sets, rows, kinds, of_margins, follows, known, run.one_device, True)
        levels = _levels(found, rows, run)
        start = Fitted.of(
            levels if awaits_edges(estimator) else _first_rows(levels), estimator, run
        )
        copula, followed = _copula_model(start.estimator, follows)
        follows.check()
        # Only the values show that a table is merely sorted, and only the levels that covariates
        # explain its order.
        if sets.serial or depends_on_order(sets):
            check_order(replace(levels, covariates=sets.covariates))
        _warn_of_unmoved(found)
        params = np.where(start.succeeded[:, None], start.params, np.nan)
        fit = fitted_together(found, rows, copula, followed, params, method, errors, known, run)
    return finished(fit)


def _fixed_by_part(
    fixed: Any, estimator: Estimator, data: Data, kinds: Any
) -> tuple[dict[str, Any], Any]:
    """A bare name is the copula's if that has it, and otherwise every margin's that does."""
    if not isinstance(fixed, Mapping):
        return {}, for_each_column("fixed", fixed or {}, data.dim)
    choices = list(estimator.parameter_names)
    of_margins: list[dict[str, Any]] = [{} for _ in kinds]
    for column, kind, own in zip(data.names, kinds, of_margins, strict=True):
        for name in (
            ["loc", "scale"] if isinstance(kind, str) and kind == "auto" else parameters_of(kind)
        ):
            keys = [name] * (name not in estimator.parameter_names) + [f"{column} {name}"]
            own.update((name, fixed[key]) for key in keys if key in fixed)
            choices += keys
    for name in fixed:
        check_choice("parameter", name, dict.fromkeys(choices))
    return {name: fixed[name] for name in estimator.parameter_names if name in fixed}, of_margins


def _levels(margins: Margins, rows: Rows, run: Run) -> Data:
    """The rows on the copula's scale. Random numbers fill the gaps."""
    likelihood, data = Likelihood(margins.layout, rows, run.one_device), margins.layout.data
    levels = np.stack([levels_of(likelihood, margins.point, k) for k in range(data.dim)], -1)
    levels = np.where(np.isnan(levels), np.random.default_rng(0).random(levels.shape[1:]), levels)
    return replace(
        data,
        values=levels,
        censored=None,
        has_gaps=False,
        covariates=None,
        design=None,
        partial=None,
    )


def _first_rows(data: Data) -> Data:
    """Evenly spread over the data, but no more than a start needs."""
    stride = -(-data.values.shape[1] // max(_ROWS_FOR_A_START, 50 * data.dim))
    some = data.selected((slice(None), slice(None, None, stride)), slice(None))
    return replace(some, counts=-(-data.counts // stride))


def _copula_model(estimator: Estimator, varying: Varying) -> tuple[CopulaModel, Followed]:
    recipe = recipe_of(estimator)
    family, names = recipe.family, list(recipe.family.searched)
    usual = [names[axis] for axis in varying_axes(family, None)]
    followed = varying.of_copula([names[axis] for axis in family.free_axes], usual)
    axes = tuple(axis for axis, columns in zip(family.free_axes, followed, strict=True) if columns)
    if axes and estimator.bounds is not None:
        raise InputError("bounds do not apply to coefficients. Leave them out.")
    return CopulaModel(
        family.holding(family.fixed, axes), recipe.rotation, recipe.search.box
    ), followed


def _warn_of_unmoved(margins: Margins) -> None:
    layout = margins.layout
    pairs = zip(layout.data.names, layout.margins, strict=True)
    names = [repr(name) for name, model in pairs if model.location is None and not model.is_held]
    if names and layout.data.design is not None:
        warn(
            f"The margin of {in_words(names, 'and')} cannot follow the covariates. If they move "
            "that column, the copula's estimates are biased. Give it a family."
        )
