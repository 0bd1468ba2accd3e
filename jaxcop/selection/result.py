"""The result of `select`, and its table as text."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxcop.display.summary import Summary, fixed, p_value, significant, to_its_error
from jaxcop.empirical.cells import TWO_BY_TWO
from jaxcop.engine.blocks import MEASURES
from jaxcop.errors import warn
from jaxcop.estimation.status import Status
from jaxcop.fitting.printing import has_only_a_curve, worded
from jaxcop.fitting.result import Fit, Shaped, fitted_of
from jaxcop.fitting.varying import as_fit
from jaxcop.numerics.arrays import Floats
from jaxcop.selection.comparison import Assessed
from jaxcop.selection.held_out import error_of_sum

MOST_ROWS_SHOWN = 200
_MOST_PARAMETERS_SHOWN = 4
_OF_EACH_FIT = "loglik", "aic", "bic", "kendall_distance", "status"
_STATUS_WORDS = np.array([status.name.lower().replace("_", " ") for status in Status])


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Summary):
    """For a batch, `table` has a `dataset` column, and `best` and `all_rejected` are arrays."""

    table: pd.DataFrame
    best: Shaped
    fits: dict[str, Fit]
    all_rejected: Shaped
    criterion: str

    @staticmethod
    def of(assessed: list[Assessed], criterion: str, level: float) -> "Selection":
        data, fits, parts = assessed[0].estimates.data, {}, []
        for one in assessed:
            estimator = one.estimates.estimator
            name = repr(estimator) if estimator.model_name in fits else estimator.model_name
            fits[name] = as_fit(one.estimates)
            parts.append({key: rows[one.suits] for key, rows in _columns(name, one).items()})
        joined = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        losses = -joined["cv"] if criterion == "cv" else joined[criterion]
        failed = (joined["status"] > Status.AT_BOUND) | ~np.isfinite(losses)
        order = np.lexsort((losses, failed, joined["dataset"]))
        rows = {key: values[order] for key, values in joined.items()}

        best = np.full(len(data), None)
        sound = ~failed[order]
        datasets, first = np.unique(rows["dataset"][sound], return_index=True)
        for dataset, name in zip(datasets, rows["model"][sound][first], strict=True):
            index = np.unravel_index(dataset, data.batch_shape)
            best[dataset] = fits[name][index] if data.batch_shape else fits[name]
        if missing := len(data) - len(datasets):
            warn(
                f"No family has a finite {criterion} for {missing:,} data set(s); "
                "their `best` is None."
            )
        if (is_table := assessed[0].estimates.ties.two_by_two).any():
            best[is_table] = None
            warn(
                f"{TWO_BY_TWO} So `best` is None"
                + (f" for {is_table.sum():,} data sets." if data.batch_shape else ".")
            )
        largest_pvalue = np.full(len(data), np.nan)
        np.fmax.at(largest_pvalue, rows["dataset"], rows.get("pvalue", np.nan))

        if criterion == "cv":
            rows |= _differences(rows, dict(zip(fits, assessed, strict=True)))
        rows["status"] = _STATUS_WORDS[rows["status"]]
        if not data.batch_shape:
            del rows["dataset"]
        rejected = data.shaped(largest_pvalue < level)
        return Selection(pd.DataFrame(rows), data.shaped(best), fits, rejected, criterion)

    def _summary(self) -> tuple[str, dict[str, str]]:
        lines = {"best": self.best.estimator.model_name} if isinstance(self.best, Fit) else {}
        if is_two_by_two(self):
            lines["note"] = TWO_BY_TWO
        if np.all(self.all_rejected):
            lines["note"] = "Every family is rejected, the best one too."
        if len(self.table) > MOST_ROWS_SHOWN:
            lines["rows"] = f"the first {MOST_ROWS_SHOWN} of the {len(self.table):,} in .table"
        is_composite = fitted_of(next(iter(self.fits.values()))).is_composite
        return f"Copulas ranked by {'composite ' * is_composite}{self.criterion}", lines

    def _table(self) -> pd.DataFrame:
        return families_as_text(self.table, self.fits, self.criterion)


def is_two_by_two(selection: Selection) -> bool:
    """Whether every data set has only two values in each column."""
    any_fit = next(iter(selection.fits.values()))
    return bool(fitted_of(any_fit).ties.two_by_two.all())


def _columns(name: str, assessed: Assessed) -> dict[str, Any]:
    estimates, count = assessed.estimates, len(assessed.suits)
    estimator = estimates.estimator
    labels = {
        "model": name,
        "family": estimator.family.__name__,
        "rotation": estimator.rotation,
        "method": estimator.method,
    }
    columns: dict[str, Any] = {"dataset": np.arange(count)}
    columns |= {key: np.full(count, label) for key, label in labels.items()}
    for key, values in (("params", estimates.params), ("stderr", assessed.stderr)):
        columns[key] = np.fromiter(map(tuple, values.tolist()), object, count)
    columns |= dict(zip(MEASURES, estimates.measures.T, strict=True))
    columns |= {key: getattr(estimates, key) for key in _OF_EACH_FIT}
    if assessed.held_out is not None:
        columns["cv"] = assessed.held_out.sum(1)
    if (tested := assessed.tested) is not None:
        columns["statistic"], columns["pvalue"] = tested.statistics, tested.pvalues
        columns["failed_replicates"] = tested.failures
    return columns


def _differences(rows: dict[str, Any], assessed: dict[str, Assessed]) -> dict[str, Floats]:
    """How far each held-out log likelihood lies below its data set's best, and that gap's error."""
    best = dict(zip(rows["dataset"][::-1], rows["model"][::-1], strict=True))
    found = []
    for dataset, name in zip(rows["dataset"], rows["model"], strict=True):
        own, leading = (np.asarray(assessed[x].held_out)[dataset] for x in (name, best[dataset]))
        with np.errstate(invalid="ignore"):
            gaps = own - leading
        found.append((gaps.sum(), error_of_sum(gaps, assessed[name].estimates.data, dataset)))
    return dict(zip(("cv_difference", "cv_stderr"), np.transpose(found), strict=True))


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
    if correlations and fitted.recipe.family.hints.edges is None:
        texts[:correlations] = [f"{correlations} correlations"]
    return "; ".join(texts) if len(texts) <= _MOST_PARAMETERS_SHOWN else f"{len(parts)} values"
