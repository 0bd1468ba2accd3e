"""`select`: fit many families, and rank them in one table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxcop.copulas import AMH, Bezier, Clayton, Frank, Independence, find_family
from jaxcop.copulas.validation import inspect_generator
from jaxcop.errors import InputError, check_choice
from jaxcop.estimation.estimator import METHODS, Estimator
from jaxcop.estimation.status import Status
from jaxcop.inference.statistics import STATISTICS
from jaxcop.runtime.chunks import on_threads, progress_bar
from jaxcop.runtime.keys import check_seed
from jaxcop.workflows.blocks import MEASURES, over_data
from jaxcop.workflows.data import Data, check_level, prepare, warn
from jaxcop.workflows.display import Summary
from jaxcop.workflows.fitting import Fit, fit_quietly
from jaxcop.workflows.resampling import check_replicates
from jaxcop.workflows.testing import GofTest, run_test

ALL_FAMILIES = (
    "independence", "clayton", "gumbel", "frank", "joe", "amh", "cotangent", "coth", "csch",
    "scaledcotangent", "bb1", "bb6", "bb7", "bb8", "bezier",
)  # fmt: skip
CRITERIA = ("aic", "bic", "kendall_distance")
_BEZIER_DEGREE = 5


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Summary):
    """For a batch, `table` has a `dataset` column, and `best` and `all_rejected` are arrays."""

    table: pd.DataFrame
    best: Any
    fits: dict[str, Fit]
    all_rejected: Any
    criterion: str

    def _summary(self) -> tuple[str, dict[str, str]]:
        lines = {"best": self.best.estimator.model_name} if isinstance(self.best, Fit) else {}
        if np.all(self.all_rejected):
            lines["note"] = "Every family is rejected, the best one too."
        return f"Copulas ranked by {self.criterion}", lines

    def _table(self) -> pd.DataFrame:
        return self.table.drop(columns=["family", "rotation"]).dropna(axis=1, how="all")


def select(
    data: Any,
    families: Sequence[Any] | None = None,
    *,
    method: str = "mpl",
    criterion: str = "aic",
    rotations: bool = True,
    replicates: int = 0,
    statistic: str = "kendall-cvm",
    level: float = 0.05,
    seed: int = 0,
    device: Any = None,
) -> Selection:
    """Fit each family, in the rotations that suit the sign of tau, and rank the fits.

    families: names, classes or `Estimator`s. An `Estimator` or a rotated name is taken as it is.
    replicates: if positive, each family is also tested, refitted by its quickest method:
    `itau`, `moments` for two parameters, or `cvm` for control points.
    """
    sets = prepare(data)
    selection = rank_families(
        sets, families, method, criterion, rotations, replicates, statistic, level, seed, device
    )
    if rejected := np.sum(selection.all_rejected):
        where = f" for {rejected:,} data sets" if sets.batch_shape else ""
        warn(f"Every family is rejected at the {100 * level:g}% level{where}, the best one too.")
    return selection


def rank_families(
    sets: Data, families: Sequence[Any] | None, method: str, criterion: str, rotations: bool,
    replicates: int, statistic: str, level: float, seed: int, device: Any,
) -> Selection:  # fmt: skip
    check_choice("criterion", criterion, CRITERIA)
    check_choice("method", method, METHODS)
    check_choice("statistic", statistic, STATISTICS)
    check_replicates(replicates, 0, len(sets))
    check_level(level)
    check_seed(seed)
    families = [families] if isinstance(families, str) else families
    candidates = _candidates(
        sets, ALL_FAMILIES if families is None else families, method, rotations, device
    )

    def assess(estimator: Estimator) -> tuple[Fit, pd.DataFrame]:
        fitted = fit_quietly(sets, estimator, device=device)
        rows = _rows(fitted)
        if replicates:
            test = GofTest(_quickest(estimator), statistic=statistic, replicates=replicates)
            result = run_test(sets, test, seed, device=device)
            rows["statistic"], rows["pvalue"] = np.ravel(result.statistic), np.ravel(result.pvalue)
            rows["failed_replicates"] = np.ravel(result.failures)
        return fitted, rows[candidates[estimator]]

    # Unrotated ones first: threads then compile different families, which rotations reuse.
    order = sorted(candidates, key=lambda e: (e.rotation >= 180, -len(e.parameter_names)))
    fits: dict[str, Fit] = {}
    parts = []
    with progress_bar("Comparing families", len(order)) as advance:
        for fitted, rows in on_threads(assess, order):
            name = fitted.estimator.model_name
            name = repr(fitted.estimator) if name in fits else name
            fits[name] = fitted
            parts.append(rows.assign(model=name))
            advance(1)
    table = pd.concat(parts)
    table["failed"] = ~table.status.isin(["converged", "at bound"]) | ~np.isfinite(table[criterion])
    table = table.sort_values(["dataset", "failed", criterion], kind="stable", ignore_index=True)

    best = np.full(len(sets), None)
    for row in table[~table.failed].drop_duplicates("dataset").to_dict("records"):
        fitted, index = fits[row["model"]], np.unravel_index(row["dataset"], sets.batch_shape)
        best[row["dataset"]] = fitted[index] if sets.batch_shape else fitted
    if missing := sum(fitted is None for fitted in best):
        warn(
            f"No family has a finite {criterion} for {missing:,} data set(s); their `best` is None."
        )
    rejected = np.zeros(len(sets), bool)
    if replicates:
        rejected = (
            (table.groupby("dataset").pvalue.max() < level)
            .reindex(range(len(sets)), fill_value=False)
            .to_numpy()
        )
    table = table.drop(columns=["failed"] if sets.batch_shape else ["failed", "dataset"])
    return Selection(table, sets.shaped(best), fits, sets.shaped(rejected), criterion)


def _candidates(
    sets: Data, families: Sequence[Any], method: str, rotations: bool, device: Any
) -> dict[Estimator, Any]:
    """Each estimator, and the data sets that it suits."""
    if not len(families):
        raise InputError("families is empty. Name at least one, or leave it out to try all.")
    tau = over_data(sets, lambda block, _: block.sample_tau(), device)
    # Within a standard error of independence, the sign of tau rules out no rotation.
    doubt = 2 / (3 * np.sqrt(np.maximum(sets.counts, 1)))
    positive, negative, always = ~(tau < -doubt), tau < doubt, np.ones(len(sets), bool)
    candidates: dict[Estimator, Any] = {}
    for entry in families:
        if isinstance(entry, Estimator):
            candidates[entry] = always
            continue
        family, named = find_family(entry)
        suits = {0: positive, 180: positive, 90: negative, 270: negative}
        if named or not rotations or family in (Independence, Frank):
            suits = {named: always}
        elif family in (Clayton, AMH) or family._is_given_by_formula():
            suits[0] = always
        for rotation, members in suits.items():
            if members.any():
                degree = _BEZIER_DEGREE if family is Bezier else None
                candidates[
                    Estimator(family, _suited(family, method), degree=degree, rotation=rotation)
                ] = members
    return candidates


def _suited(family: Any, method: str) -> str:
    """The nearest method that the family allows; the table's `method` column shows it."""
    if method in ("itau", "irho", "moments"):
        return "cvm" if family is Bezier else "moments" if len(family.parameters) > 1 else method
    singular = family.parameters and inspect_generator(family).singular
    return "cvm" if singular and method == "mpl" else method


def _quickest(estimator: Estimator) -> Estimator:
    return Estimator(
        estimator.family, _suited(estimator.family, "itau"), degree=estimator.degree,
        bounds=estimator.bounds, rotation=estimator.rotation,
    )  # fmt: skip


def _rows(fitted: Fit) -> pd.DataFrame:
    estimator, shape = fitted.estimator, fitted._params.shape
    # A bootstrap of every control point would take longer than the rest of the table.
    errors = np.full(shape, np.nan) if estimator.degree else fitted.stderr.reshape(shape)
    columns = {
        "dataset": np.arange(shape[0]),
        "model": estimator.model_name,
        "family": estimator.family.__name__,
        "rotation": estimator.rotation,
        "method": estimator.method,
        "params": [tuple(row) for row in fitted._params.tolist()],
        "stderr": [tuple(row.tolist()) for row in errors],
    }
    columns |= {name: np.ravel(getattr(fitted, name)) for name in (*MEASURES, "loglik", *CRITERIA)}
    columns["status"] = [Status(code).name.lower().replace("_", " ") for code in fitted._status]
    return pd.DataFrame(columns)
