"""Put a fitted copula on its data's own scale, as `Fit.joint` asks."""

from collections.abc import Mapping
from typing import Any

from jaxcop.batch.fits import Estimates
from jaxcop.batch.full_likelihood import fit_together
from jaxcop.errors import InputError, check_choice
from jaxcop.inference.margin_fits import Column, MarginModel, is_fittable
from jaxcop.inference.margins import EmpiricalMargin, Margin, UniformMargin
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.precision import float64_scope
from jaxcop.results.joint import JointModel


def with_margins(estimates: Estimates, margins: Any, method: str, fixed: Any) -> JointModel:
    check_choice("method", method, ("two-step", "full"))
    data = estimates.data
    flags, weights = (
        None if array is None else array[0] for array in (data.censored, data.weights)
    )
    with float64_scope():
        columns = Column.pair(data.names, data.rows, flags, weights)
        models = list(map(_model, _pair("margin", margins), columns, _pair("fixed", fixed or {})))
        if fixed and not any(isinstance(model, MarginModel) for model in models):
            raise InputError("fixed applies to margins that are fitted, such as scipy.stats.lomax.")
        if method == "two-step":
            found = [model.fit() if isinstance(model, MarginModel) else None for model in models]
            first, second = map(_source, models, found)
            return JointModel(
                estimates.recipe.copula(estimates.params[0]), (first, second), names=data.names
            )
        if any(isinstance(m, Margin) and isinstance(m.source, EmpiricalMargin) for m in models):
            raise InputError("The full likelihood needs margins such as scipy.stats.lomax.")
        full = fit_together(estimates, columns, models)
        first, second = map(_source, models, full.margins)
    copula = estimates.recipe.copula(full.params)
    return JointModel(
        copula, (first, second), names=data.names, stderr=full.stderr, loglik=full.loglik
    )


def _pair(what: str, value: Any) -> Any:
    pair = value if isinstance(value, tuple | list) else (value, value)
    if len(pair) != 2:
        raise InputError(f"Give one {what} for both columns, or two; not {len(pair)}.")
    return pair


def _model(kind: Any, column: Column, fixed: Mapping[str, float] | None) -> MarginModel | Margin:
    if isinstance(kind, str):
        check_choice("margin", kind, ("empirical", "uniform"))
        return Margin(column.empirical() if kind == "empirical" else UniformMargin())
    if is_fittable(kind):
        return MarginModel(kind, column, fixed or {})
    if not hasattr(kind, "fit"):
        return Margin(kind)
    if column.flags.any() or (column.weights != column.weights[0]).any():
        raise InputError(f"{kind!r} cannot be fitted to weighted or censored rows. Give it frozen.")
    return Margin(kind(*kind.fit(column.values)))


def _source(model: MarginModel | Margin, z: Floats | None) -> Any:
    if isinstance(model, Margin):
        return model.source
    assert z is not None
    model.warn_if_poor(z)
    return model.frozen(z)
