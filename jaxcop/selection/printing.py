"""A table of families as text, with no more digits than its numbers deserve."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxcop.display.rounding import fixed, p_value, significant, to_its_error
from jaxcop.fitting.printing import has_only_a_curve, worded
from jaxcop.fitting.result import Fit, fitted_of

MOST_ROWS_SHOWN = 200
_MOST_PARAMETERS_SHOWN = 4


def families_as_text(table: pd.DataFrame, fits: dict[str, Fit], criterion: str) -> pd.DataFrame:
    table = table[:MOST_ROWS_SHOWN]
    shown = table[[name for name in ("dataset", "model") if name in table]].copy()
    if table.method.nunique() > 1:
        shown["method"] = table.method
    shown["parameters"] = [_parameters(fits[row.model], row) for row in table.itertuples()]
    for label, name in (("tau", "tau"), ("lambda_L", "lambda_lower"), ("lambda_U", "lambda_upper")):
        shown[label] = table[name].map(partial(fixed, places=2))
    if criterion == "kendall_distance":
        shown[criterion] = table[criterion].map(partial(significant, digits=2))
    else:
        shown[criterion] = table[criterion].map(partial(fixed, places=1))
    if criterion == "cv":
        gaps = map(to_its_error, table.cv_difference, table.cv_stderr)
        shown["difference"] = [" ± ".join(gap).removesuffix(" ± -") for gap in gaps]
    if "pvalue" in table:
        shown["pvalue"] = table.pvalue.map(p_value)
    if (table.status != "converged").any():
        shown["status"] = table.status.replace("converged", "")
    return shown


def _parameters(fit: Fit, row: Any) -> str:
    fitted = fitted_of(fit)
    if not row.params or np.isnan(row.params).all():
        return "-"
    if has_only_a_curve(fitted):
        return f"a curve of {fitted.free_parameters} numbers"
    parts = worded(fitted, np.array(row.stderr), getattr(row, "dataset", 0))
    if len(parts) == 1:
        return parts[0].in_short
    # A composed copula's names are long, and its model's name gives their order.
    is_named = not fitted.recipe.family.hints.has_spikes
    texts = [f"{part.name} " * is_named + part.in_short for part in parts]
    correlations = sum(part.name.startswith("correlation_") for part in parts)
    if correlations:
        texts[:correlations] = [f"{correlations} correlations"]
    return "; ".join(texts) if len(texts) <= _MOST_PARAMETERS_SHOWN else f"{len(parts)} values"
