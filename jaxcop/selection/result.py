"""The result of `select`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxcop.display.summary import Summary
from jaxcop.empirical.cells import TWO_BY_TWO
from jaxcop.engine.blocks import MEASURES
from jaxcop.errors import warn
from jaxcop.estimation.status import Status
from jaxcop.fitting.result import Fit, Shaped, fitted_of
from jaxcop.selection.comparison import CRITERIA, Assessed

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
            fits[name] = Fit(one.estimates)
            parts.append({key: rows[one.suits] for key, rows in _columns(name, one).items()})
        joined = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        failed = (joined["status"] > Status.AT_BOUND) | ~np.isfinite(joined[criterion])
        order = np.lexsort((joined[criterion], failed, joined["dataset"]))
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
        return f"Copulas ranked by {self.criterion}", lines

    def _table(self) -> pd.DataFrame:
        return self.table.drop(columns=["family", "rotation"]).dropna(axis=1, how="all")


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
    columns |= {key: getattr(estimates, key) for key in ("loglik", *CRITERIA, "status")}
    if (tested := assessed.tested) is not None:
        columns["statistic"], columns["pvalue"] = tested.statistics, tested.pvalues
        columns["failed_replicates"] = tested.failures
    return columns
