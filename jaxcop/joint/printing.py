"""How a joint model prints: a few lines, and a table of its parameters."""

from typing import Any

import numpy as np

from jaxcop.copulas.family import Family
from jaxcop.display.summary import number, to_its_error
from jaxcop.estimation.status import Status
from jaxcop.margins.base import Margin
from jaxcop.margins.observed import TailedMargin
from jaxcop.margins.twins import shapes_of, twin_of

_METHODS = {
    "two-step": "in two steps",
    "full": "all at once",
    "ranks": "with the copula from the ranks",
}
_RUNNERS_UP = 3


def summary_of(model: Any, fit: Any) -> tuple[str, dict[str, str]]:
    family, rotation = Family.of(model.copula)
    title = f"Joint model of {len(model.names)} columns, with a {family.label(rotation)} copula"
    lines = {"batch": f"of shape {model.shape}"} if model.shape else {}
    for k, (name, margin) in enumerate(zip(model.names, model.margins, strict=True)):
        lines[f"margin of {name}"] = name_of_margin(margin) + (
            "" if fit is None else _on_margin(fit, k)
        )
    if fit is None:
        return title, lines
    if links := fit.layout.copula.links:
        names, sign = fit.layout.copula.names, "-" * (rotation in (90, 270))
        lines["copula"] = "; ".join(
            dict.fromkeys(x.describe(names[k], sign) for k, x in links.items())
        )
    lines["fitted"] = _METHODS[fit.method] + ", by pairs" * fit.layout.copula.is_by_pairs
    if fit.data.batch_shape:
        return title, lines | {"failures": f"{(fit.status > Status.AT_BOUND).sum():,}"}
    lines.pop("batch", None)
    lines["rows"] = number(len(fit.data.rows))
    if model.loglik is not None:
        lines |= {"log likelihood": number(model.loglik), "AIC": number(model.aic)}
        lines["status"] = model.status.name
    return title, lines


def table_of(model: Any, fit: Any) -> Any:
    """A batch shows its parameters' means."""
    import pandas as pd

    if fit is not None and fit.assessment is not None:
        rows = [
            (
                name,
                *to_its_error(*(pd.Series(np.ravel(x)).mean() for x in (value, fit.stderr[name]))),
            )
            for name, value in fit.estimates.items()
        ]
        return pd.DataFrame(rows, columns=["parameter", "estimate", "stderr"])
    names = Family.of(model.copula)[0].parameters
    values = dict(zip(names, np.moveaxis(model.copula.params, -1, 0), strict=True))
    for column, margin in zip(model.names, model.margins, strict=True):
        values |= {f"{column} {name}": x for name, x in parameters_of_margin(margin).items()}
    return pd.DataFrame(
        {"parameter": list(values), "value": [float(np.mean(x)) for x in values.values()]}
    )


def coefficients_of(fit: Any) -> Any:
    import pandas as pd
    from scipy import special

    estimates = np.transpose(list(fit.estimates.values()))
    errors = np.sqrt(fit.covariance.diagonal(0, 1, 2))
    names, reach = list(fit.estimates), special.ndtri(0.975)
    table = pd.DataFrame(
        {"parameter": names * len(errors), "estimate": estimates.ravel(), "stderr": errors.ravel()}
    )
    table["low"], table["high"] = (table.estimate + x * table.stderr for x in (-reach, reach))
    if fit.data.design is not None:
        # Zero means no effect only for a coefficient.
        is_coefficient = table.parameter.str.endswith(tuple(f":{x}" for x in fit.data.design.names))
        table["pvalue"] = (2 * special.ndtr(-abs(table.estimate / table.stderr))).where(
            is_coefficient
        )
    if fit.data.batch_shape:
        table.insert(0, "set", np.repeat(np.arange(len(errors)), len(names)))
    return table


def _on_margin(fit: Any, k: int) -> str:
    part, name = fit.layout.parts[k], fit.data.names[k]
    axes = zip(part.model.links.items(), part.axes, strict=True)
    notes = [f"{link.name} link for {axis}" for (axis, link), own in axes if own.followed]
    if rivals := [row for row in fit.ranking if row["column"] == name and "bic" in row]:
        order = ", ".join(f"{row['margin']} {row['bic']:,.1f}" for row in rivals[:_RUNNERS_UP])
        notes.append(f"BIC: {order}" + "; none fits" * (not any(row["chosen"] for row in rivals)))
    return f" ({'; '.join(notes)})" * bool(notes)


def name_of_margin(margin: Any) -> str:
    if isinstance(margin, TailedMargin):
        return "empirical, with a genpareto tail"
    name = getattr(getattr(margin, "dist", None), "name", type(margin).__name__)
    return {"EmpiricalMargin": "empirical", "UniformMargin": "uniform"}.get(name, name)


def parameters_of_margin(margin: Any) -> dict[str, Any]:
    margin = margin.tail if isinstance(margin, TailedMargin) else twin_of(margin) or margin
    if isinstance(margin, Margin):
        return {name: getattr(margin, name) for name in margin.parameters}
    if not hasattr(margin, "kwds"):
        return {}
    return (
        dict(zip([*shapes_of(margin.dist), "loc", "scale"], margin.args, strict=False))
        | margin.kwds
    )
