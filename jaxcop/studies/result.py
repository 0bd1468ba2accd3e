"""The result of `study`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxcop.display import text_tables
from jaxcop.display.summary import Summary
from jaxcop.errors import InputError
from jaxcop.studies.plan import Tally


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
        parts = [(tally, k) for tally in tallies for k in range(len(tally.scenario.entries))]
        table = pd.concat(
            [_summary(tally, k, replications) for tally, k in parts], ignore_index=True
        )
        raw = (
            pd.concat([_raw_estimates(tally, k) for tally, k in parts], ignore_index=True)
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


def _summary(tally: Tally, k: int, replications: int) -> pd.DataFrame:
    entry = tally.scenario.entries[k]
    truth, (count, on_bound, *powers) = np.array(entry.truth), tally.sums[k]
    with np.errstate(invalid="ignore", divide="ignore"):
        first, second, fourth = np.array(powers) / count
        mean_se = np.sqrt(np.maximum(second - first**2, 0) / (count - 1))
        mse_se = np.sqrt(np.maximum(fourth - second**2, 0) / (count - 1))
    known = np.where(np.isnan(truth), np.nan, 1)
    columns = {
        "quantity": entry.quantities,
        "true": truth,
        "mean": first + np.nan_to_num(truth),
        "mean_se": mean_se,
        "bias": first * known,
        "mse": second * known,
        "mse_se": mse_se * known,
        "failures": replications - count.astype(int),
        "at_bound": on_bound.astype(int),
    }
    return pd.DataFrame(_keys(tally, k) | columns)


def _raw_estimates(tally: Tally, k: int) -> pd.DataFrame:
    chunks = [tally.kept[start] for start in sorted(tally.kept)]
    values, status = (
        np.concatenate([c[f"{part}{k}"] for c in chunks]) for part in ("values", "status")
    )
    columns = dict(zip(tally.scenario.entries[k].quantities, values.T, strict=True))
    return pd.DataFrame(
        _keys(tally, k) | {"replication": np.arange(len(status)), "status": status} | columns
    )


def _keys(tally: Tally, k: int) -> dict[str, Any]:
    return {
        "copula": repr(tally.scenario.copula),
        "n": tally.scenario.n,
        "estimator": tally.scenario.entries[k].label,
    }
