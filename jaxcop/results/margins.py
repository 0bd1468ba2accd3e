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
        columns = Column.all_of(data.names, data.rows, flags, weights)
        kinds, held = (
            _for_each("margin", margins, data.dim),
            _for_each("fixed", fixed or {}, data.dim),
        )
        models = list(map(_model, kinds, columns, held))
        if fixed and not any(isinstance(model, MarginModel) for model in models):
            raise InputError("fixed applies to margins that are fitted, such as scipy.stats.lomax.")
        if method == "two-step":
            found = [model.fit() if isinstance(model, MarginModel) else None for model in models]
            sources = tuple(map(_source, models, found))
            return JointModel(
                estimates.recipe.copula(estimates.params[0]), sources, names=data.names
            )
        if any(isinstance(m, Margin) and isinstance(m.source, EmpiricalMargin) for m in models):
            raise InputError("The full likelihood needs margins such as scipy.stats.lomax.")
        full = fit_together(estimates, columns, models)
        sources = tuple(map(_source, models, full.margins))
    copula = estimates.recipe.copula(full.params)
    return JointModel(copula, sources, names=data.names, stderr=full.stderr, loglik=full.loglik)


def _for_each(what: str, value: Any, dim: int) -> Any:
    values = value if isinstance(value, tuple | list) else [value] * dim
    if len(values) != dim:
        raise InputError(f"Give one {what} for all columns, or {dim}; not {len(values)}.")
    return values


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
