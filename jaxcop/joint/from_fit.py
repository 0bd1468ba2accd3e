"""Put a fitted copula on its data's own scale, as `Fit.joint` asks."""

from typing import Any

import numpy as np

from jaxcop.data.sets import Data
from jaxcop.engine.run import Run
from jaxcop.errors import InputError, check_choice
from jaxcop.estimation.estimator import Estimator, recipe_of
from jaxcop.joint.full_likelihood import fit_together
from jaxcop.joint.margin_fits import (
    Column,
    MarginModel,
    for_each_column,
    margin_model,
    margin_source,
)
from jaxcop.joint.margins import Margin
from jaxcop.joint.model import JointModel, with_refits
from jaxcop.joint.refits import Origin
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.precision import float64_scope


def with_margins(
    data: Data,
    estimator: Estimator,
    params: Floats,
    run: Run,
    margins: Any,
    method: str,
    fixed: Any,
) -> JointModel:
    check_choice("method", method, ("two-step", "full"))
    recipe = recipe_of(estimator)
    with float64_scope():
        columns = Column.all_of(data.with_partial_rows())
        kinds, held = (
            for_each_column("margin", margins, data.dim),
            for_each_column("fixed", fixed or {}, data.dim),
        )
        models = list(map(margin_model, kinds, columns, held))
        if fixed and not any(isinstance(model, MarginModel) for model in models):
            raise InputError("fixed applies to margins that are fitted, such as scipy.stats.lomax.")
        full = None
        if method == "two-step":
            points = [m.fit() if isinstance(m, MarginModel) else np.zeros(0) for m in models]
        elif any(isinstance(m, Margin) and m.is_empirical for m in models):
            raise InputError("The full likelihood needs margins such as scipy.stats.lomax.")
        elif data.has_gaps:
            raise InputError("The full likelihood needs complete rows. Leave the method out.")
        else:
            full = fit_together(estimator, params, run, columns, models, len(data.rows))
            params, points = np.asarray(full.params), full.margins
        sources = tuple(map(margin_source, models, points))
    model = JointModel(
        recipe.copula(params),
        sources,
        names=data.names,
        stderr=full.stderr if full else None,
        loglik=full.loglik if full else None,
    )
    origin = Origin(model, data, estimator, run, kinds, models, points, full)
    return with_refits(model, origin)
