"""The result of `study`: its table, and what follows from it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcop.display import text_tables
from jaxcop.display.summary import Summary
from jaxcop.errors import InputError, check_choice, check_count
from jaxcop.numerics.arrays import Floats
from jaxcop.studies.measures import measures_of, paired_measures
from jaxcop.studies.power import PowerEntry
from jaxcop.studies.quantities import ERROR_SUFFIX
from jaxcop.studies.tally import Tally

_KEYS = ["copula", "n", "estimator", "quantity"]


class _Paired(NamedTuple):
    """The sums of one quantity in one cell."""

    keys: dict[str, Any]
    labels: list[str]
    sums: Floats | None


class Layout(NamedTuple):
    """What a plot needs to know beyond the table."""

    kinds: dict[str, int]  # by the truths' labels; equal for those that differ only in parameters
    levels: dict[str, float]  # by the tests' labels


@dataclass(frozen=True, eq=False, repr=False)
class Study(Summary):
    """`table` has a row for each truth, size, estimator and quantity.

    Its means and errors describe the fits that succeeded, those on a bound included. `messages`
    has the first exception of each function that ran on the host, by its label.
    """

    table: pd.DataFrame
    replications: int
    seed: int
    _estimates: pd.DataFrame | None = None
    messages: dict[str, str] = field(default_factory=dict)
    _paired: tuple[_Paired, ...] = ()
    _layout: Layout = field(default_factory=lambda: Layout({}, {}))

    @staticmethod
    def of(
        tallies: list[Tally], replications: int, seed: int, keep: bool, level: float | None = None
    ) -> "Study":
        parts = [(tally, k) for tally in tallies for k in range(len(tally.cell.entries))]
        with np.errstate(invalid="ignore", divide="ignore"):
            columns = [_columns(*part, replications, level) for part in parts]
        table = pd.DataFrame(
            {name: np.concatenate([x[name] for x in columns]) for name in columns[0]}
        )
        raw = (
            pd.concat([_raw_estimates(*part) for part in parts], ignore_index=True)
            if keep
            else None
        )
        messages: dict[str, str] = {}
        for tally in tallies:
            for k, (_, message) in tally.messages.items():
                messages.setdefault(tally.cell.entries[k].label, message)
        paired = tuple(one for tally in tallies for one in _paired(tally))
        return Study(table, replications, seed, raw, messages, paired, _layout(tallies))

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each replication and estimator, with its `Status` and a column a quantity."""
        if self._estimates is None:
            raise InputError("The raw estimates were not kept. Run with keep_estimates=True.")
        return self._estimates

    def compare(self, first: str, second: str) -> pd.DataFrame:
        """Return the differences and the ratios of two estimators' mean squared errors.

        Both saw the same samples, so these errors are smaller than those of the table suggest. A
        replication counts only if both succeeded in it.

        first: This is one estimator's label. The results are its own minus, or over, the other's.
        second: This is the other's label.
        """
        for label in (first, second):
            check_choice("estimator", label, self.table.estimator.unique().tolist())
        shared = [x for x in self._paired if first in x.labels and second in x.labels]
        if not shared:
            raise InputError(f"{first} and {second} share no quantity that has a true value.")
        rows = []
        for keys, labels, sums in shared:
            if sums is None:
                raise InputError(
                    "The checkpoint holds work of an earlier release, which kept no "
                    "paired sums. Run the study in a new folder."
                )
            with np.errstate(invalid="ignore", divide="ignore"):
                rows.append(keys | paired_measures(sums, labels.index(first), labels.index(second)))
        return pd.DataFrame(rows)

    def pivot(self, quantity: str, measure: str | None = None) -> pd.DataFrame:
        """Return one measure of one quantity, with a row for each cell and the estimators across.

        quantity: This names the quantity, such as "tau" or "rejection".
        measure: This names a column of the table. The default is "mse", or "mean" if the quantity
            has no true value.
        """
        rows, measure = self._of_quantity(quantity, measure)
        return _across(rows, rows[measure])

    def to_csv(self) -> str:
        return text_tables.to_csv(self.table)

    def to_markdown(
        self,
        quantity: str | None = None,
        measure: str | None = None,
        *,
        digits: int | None = None,
        errors: bool = True,
    ) -> str:
        """Return the whole table, or one measure of one quantity with the estimators across.

        quantity: This names the quantity, such as "tau" or "rejection".
        measure: This names a column of the table, as for `pivot`.
        digits: All cells have this many decimals. By default the Monte Carlo errors set them.
        errors: If true, each cell has its Monte Carlo error in brackets.
        """
        return self._as_text(text_tables.to_markdown, quantity, measure, digits, errors)

    def to_latex(
        self,
        quantity: str | None = None,
        measure: str | None = None,
        *,
        digits: int | None = None,
        errors: bool = True,
    ) -> str:
        """Return the same as `to_markdown` does, as a LaTeX tabular.

        quantity: This names the quantity, such as "tau" or "rejection".
        measure: This names a column of the table, as for `pivot`.
        digits: All cells have this many decimals. By default the Monte Carlo errors set them.
        errors: If true, each cell has its Monte Carlo error in brackets.
        """
        return self._as_text(text_tables.to_latex, quantity, measure, digits, errors)

    def _as_text(
        self,
        write: Callable[..., str],
        quantity: str | None,
        measure: str | None,
        digits: int | None,
        errors: bool,
    ) -> str:
        if quantity is None:
            if measure is not None or digits is not None:
                raise InputError("Name the quantity too, such as 'tau'.")
            return write(self.table)
        rows, measure = self._of_quantity(quantity, measure)
        values = rows[measure]
        spread = rows.get(("mean" if measure == "bias" else measure) + ERROR_SUFFIX)
        digits = (
            _decimals(values, spread) if digits is None else check_count("digits", digits, 0, 15)
        )
        cells = values.map(f"{{:z.{digits}f}}".format)
        if errors and spread is not None:
            cells += spread.map(f" ({{:.{digits}f}})".format).where(spread.notna(), "")
        cells = cells.where(values.notna(), "-")
        if measure != "failures":
            cells += rows.failures.map(lambda count: f" [{count:,} failed]" * bool(count))
        table = _across(rows, cells).fillna("-").reset_index(allow_duplicates=True)
        return write(table, figures_from=2)

    def _of_quantity(self, quantity: str, measure: str | None) -> tuple[pd.DataFrame, str]:
        check_choice("quantity", quantity, self.table.quantity.unique().tolist())
        rows = self.table[self.table.quantity == quantity]
        measure = measure or ("mse" if rows["true"].notna().any() else "mean")
        check_choice("measure", measure, rows.columns.drop(_KEYS).tolist())
        return rows, measure

    def _summary(self) -> tuple[str, dict[str, str]]:
        lines = {f"{label} raised": message for label, message in self.messages.items()}
        return f"Study of {self.replications:,} replications, seed {self.seed}", lines

    def _table(self) -> pd.DataFrame:
        return self.table


def layout_of(study: Study) -> Layout:
    return study._layout


def _across(rows: pd.DataFrame, cells: pd.Series) -> pd.DataFrame:
    """In the study's own order."""
    table = cells.set_axis(pd.MultiIndex.from_frame(rows[_KEYS[:3]])).unstack()
    order = pd.MultiIndex.from_frame(rows[_KEYS[:2]].drop_duplicates())
    return table.reindex(order, columns=rows.estimator.unique()).rename_axis(columns=None)


def _decimals(values: pd.Series, errors: pd.Series | None) -> int:
    """Enough to show the usual error's first digit, or else three of the usual value's."""
    if values.dtype.kind == "i":
        return 0
    sizes = values.abs() / 100 if errors is None else errors
    usual = sizes[sizes > 1e-12].quantile(0.25)
    return 3 if np.isnan(usual) else int(np.clip(-np.floor(np.log10(usual)), 0, 15))


def _keys(tally: Tally, k: int) -> dict[str, Any]:
    cell = tally.cell
    return {"copula": cell.truth.label, "n": cell.n, "estimator": cell.entries[k].label}


def _columns(tally: Tally, k: int, replications: int, level: float | None) -> dict[str, Any]:
    quantities = tally.cell.entries[k].quantities
    keys = {name: [value] * len(quantities) for name, value in _keys(tally, k).items()}
    return keys | {"quantity": quantities} | measures_of(tally, k, replications, level is not None)


def _raw_estimates(tally: Tally, k: int) -> pd.DataFrame:
    chunks, quantities = (
        [tally.kept[start] for start in sorted(tally.kept)],
        tally.cell.entries[k].quantities,
    )

    def joined(part: str) -> Any:
        return np.concatenate([chunk[f"{part}{k}"] for chunk in chunks])

    status = joined("status")
    columns = _keys(tally, k) | {"replication": np.arange(len(status)), "status": status}
    # A quantity may not hide the columns that say whose it is.
    names = [f"quantity {name}" if name in columns else name for name in quantities]
    columns |= dict(zip(names, joined("values").T, strict=True))
    if f"stderr{k}" in chunks[0]:
        columns |= {
            x + ERROR_SUFFIX: errors for x, errors in zip(names, joined("stderr").T, strict=True)
        }
    return pd.DataFrame(columns)


def _paired(tally: Tally) -> list[_Paired]:
    cell = tally.cell
    return [
        _Paired(
            {"copula": cell.truth.label, "n": cell.n, "quantity": quantity},
            [cell.entries[k].label for k, _ in places],
            tally.sums[f"paired{j}"] if tally.is_paired else None,
        )
        for j, (quantity, places) in enumerate(cell.comparable.items())
    ]


def _layout(tallies: list[Tally]) -> Layout:
    numbers: dict[Hashable, int] = {}
    truths = [tally.cell.truth for tally in tallies]
    kinds = {truth.label: numbers.setdefault(truth.kind, len(numbers)) for truth in truths}
    tests = [entry for entry in tallies[0].cell.entries if isinstance(entry, PowerEntry)]
    return Layout(kinds, {entry.label: entry.test.level for entry in tests})
