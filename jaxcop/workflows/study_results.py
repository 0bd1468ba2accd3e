"""Running sums of a study's errors, and the table that they become."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxcop.copulas import Copula
from jaxcop.errors import InputError
from jaxcop.estimation.status import Status
from jaxcop.runtime.checkpoint import Arrays
from jaxcop.workflows import text_tables
from jaxcop.workflows.contenders import Contender
from jaxcop.workflows.data import Floats
from jaxcop.workflows.display import Summary


def sums_of(values: Floats, status: Any, truth: tuple[float, ...]) -> Floats:
    """For each quantity: successes, fits on a bound, and sums of the error's powers 1, 2 and 4."""
    errors = values[status <= Status.AT_BOUND] - np.nan_to_num(truth)
    squares, ones = errors * errors, np.ones(len(truth))
    counts = len(errors) * ones, (status == Status.AT_BOUND).sum() * ones
    return np.stack([*counts, errors.sum(axis=0), squares.sum(axis=0), (squares**2).sum(axis=0)])


@dataclass
class Tally:
    """The chunks of one cell, added up as they arrive."""

    copula: Copula
    n: int
    contenders: tuple[Contender, ...]
    sums: dict[int, Any] = field(default_factory=dict)
    kept: dict[int, Arrays] = field(default_factory=dict)

    def add(self, start: int, arrays: Arrays) -> None:
        for k in range(len(self.contenders)):
            self.sums[k] = self.sums.get(k, 0) + arrays[f"sums{k}"]
        if "values0" in arrays:
            self.kept[start] = arrays

    def summary(self, k: int, replications: int) -> pd.DataFrame:
        contender = self.contenders[k]
        truth, (count, on_bound, *powers) = np.array(contender.truth), self.sums[k]
        with np.errstate(invalid="ignore", divide="ignore"):
            first, second, fourth = np.array(powers) / count
            mean_se = np.sqrt(np.maximum(second - first**2, 0) / (count - 1))
            mse_se = np.sqrt(np.maximum(fourth - second**2, 0) / (count - 1))
        known = np.where(np.isnan(truth), np.nan, 1)
        columns = {
            "quantity": contender.quantities,
            "true": truth,
            "mean": first + np.nan_to_num(truth),
            "mean_se": mean_se,
            "bias": first * known,
            "mse": second * known,
            "mse_se": mse_se * known,
            "failures": replications - count.astype(int),
            "at_bound": on_bound.astype(int),
        }
        return pd.DataFrame(self._keys(k) | columns)

    def estimates(self, k: int) -> pd.DataFrame:
        chunks = [self.kept[start] for start in sorted(self.kept)]
        values, status = (
            np.concatenate([c[f"{part}{k}"] for c in chunks]) for part in ("values", "status")
        )
        columns = dict(zip(self.contenders[k].quantities, values.T, strict=True))
        return pd.DataFrame(
            self._keys(k) | {"replication": np.arange(len(status)), "status": status} | columns
        )

    def _keys(self, k: int) -> dict[str, Any]:
        return {"copula": repr(self.copula), "n": self.n, "estimator": self.contenders[k].label}


@dataclass(frozen=True, eq=False, repr=False)
class Study(Summary):
    """`table` has a row for each copula, size, estimator and quantity.

    Its means and errors describe the fits that succeeded, those on a bound included.
    """

    table: pd.DataFrame
    replications: int
    seed: int
    _estimates: pd.DataFrame | None = None

    @staticmethod
    def of(tallies: list[Tally], replications: int, seed: int, keep: bool) -> "Study":
        parts = [(tally, k) for tally in tallies for k in range(len(tally.contenders))]
        table = pd.concat([tally.summary(k, replications) for tally, k in parts], ignore_index=True)
        raw = (
            pd.concat([tally.estimates(k) for tally, k in parts], ignore_index=True)
            if keep
            else None
        )
        return Study(table, replications, seed, raw)

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each replication and estimator, with its `Status` and a column a quantity."""
        if self._estimates is None:
            raise InputError("The raw estimates were not kept. Run with keep_estimates=True.")
        return self._estimates

    def to_csv(self) -> str:
        return text_tables.to_csv(self.table)

    def to_markdown(self) -> str:
        return text_tables.to_markdown(self.table)

    def to_latex(self) -> str:
        return text_tables.to_latex(self.table)

    def _summary(self) -> tuple[str, dict[str, str]]:
        return f"Study of {self.replications:,} replications, seed {self.seed}", {}

    def _table(self) -> pd.DataFrame:
        return self.table
