"""What an analysis of more than two columns found."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxcop.data.sets import Data
from jaxcop.empirical.ranks import pairs_of
from jaxcop.engine.blocks import MEASURES
from jaxcop.engine.run import Run
from jaxcop.limits import MIN_ROWS
from jaxcop.measuring.dependence import measure_pairs
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.matrices import matrix_of
from jaxcop.report.findings import TAILS, Findings, is_unsettled

_MOST_PAIRS_LISTED = 45
# Taus that differ by this many of their standard errors, at independence, are not all alike.
_CLEARLY_APART = 5


def measure_table(data: Data, replicates: int, run: Run) -> tuple[dict[str, pd.DataFrame], Floats]:
    """Tau and both tails as matrices; and of shape (pairs, 3, 2), the listed pairs' intervals."""
    pairs = pairs_of(data.dim)
    values, ends = np.full((len(pairs), 3), np.nan), np.full((len(pairs), 3, 2), np.nan)

    def measure(chosen: Any, replicates: int) -> None:
        for k in chosen:
            if len((pair := data.pair(*pairs[k])).rows) >= MIN_ROWS:
                (values[k],), (ends[k],) = measure_pairs(pair, replicates, 0.95, run)

    if len(pairs) > _MOST_PAIRS_LISTED:
        measure(range(len(pairs)), 0)
    measure(np.argsort(-abs(values[:, 0]), kind="stable")[:_MOST_PAIRS_LISTED], replicates)
    matrices = (pd.DataFrame(matrix_of(x, data.dim), data.names, data.names) for x in values.T)
    return dict(zip(MEASURES, matrices, strict=True)), ends


@dataclass(frozen=True, eq=False, repr=False)
class TableFindings(Findings):
    pairs: dict[str, pd.DataFrame]  # tau and both tails, as matrices
    has_heavy_ties: bool
    intervals: Floats  # 95%, for each pair row by row and each of those three; NaN if not listed

    @property
    def notes(self) -> tuple[str, ...]:
        if self.data.censored is not None:
            return (f"{self.data.censored_shares} are censored, which the pairs allow for.",)
        is_allowed = (self.selection.table.method == "pairwise").all()
        return (
            "Ties are heavy, so a pair's sample tau is not its copula's. "
            + ("The fits allow for the ties." if is_allowed else "They bias the fits too."),
        ) * self.has_heavy_ties

    def _paragraphs(self) -> list[str]:
        first = self._on_twins(), self._on_pairs(), self._on_family(), self._on_conflicts()
        return [*first, *self.notes]

    def _tables(self) -> list[tuple[str, str, pd.DataFrame]]:
        pairs = self._by_tau()
        on_pairs = f"{self._on_measures()} The strongest come first"
        on_pairs += ", with their 95% intervals." if self.replicates else "."
        if len(pairs) > _MOST_PAIRS_LISTED:
            on_pairs += f" These are {_MOST_PAIRS_LISTED} of {len(pairs):,}."
        on_families = f"{self._on_fits()} Tau and the tails are means over the pairs."
        return [
            ("Pairs", on_pairs, pairs[:_MOST_PAIRS_LISTED]),
            ("Families", on_families, self._families()),
        ]

    def _as_text(self, title: str, table: pd.DataFrame) -> pd.DataFrame:
        text = super()._as_text(title, table)
        if title == "Pairs" and self.replicates:
            for name in MEASURES:
                text[name] += (
                    " (" + text.pop(f"{name} low") + " to " + text.pop(f"{name} high") + ")"
                )
        return text

    def _by_tau(self) -> pd.DataFrame:
        (first, second), names = np.triu_indices(self.data.dim, 1), np.array(self.data.names)
        columns = {name: self.pairs[name].to_numpy()[first, second] for name in MEASURES}
        for k, name in enumerate(MEASURES if self.replicates else ()):
            columns[f"{name} low"], columns[f"{name} high"] = self.intervals[:, k].T
        table = pd.DataFrame({"first": names[first], "second": names[second], **columns})
        return table.sort_values("tau", key=abs, ascending=False, kind="stable")

    def _on_pairs(self) -> str:
        pairs = self._by_tau()

        def extreme(name: str, row: int) -> str:
            return "{:.2f} ({} and {})".format(*pairs.loc[row, [name, "first", "second"]])

        text = (
            f"Among {self.data.subject}, Kendall's tau runs from "
            f"{extreme('tau', pairs.tau.idxmin())} to {extreme('tau', pairs.tau.idxmax())}."
        )
        for tail, name in TAILS.items():
            row = pairs[name].idxmax()
            if is_unsettled(*(ends := self.intervals[row, MEASURES.index(name)])):
                text += (
                    f" These {len(self.data.rows):,} rows cannot tell how strong the {tail} tails "
                    "are: the strongest lies between {:.2f} and {:.2f}.".format(*ends)
                )
            else:
                text += f" The strongest {tail} tail is about {extreme(name, row)}."
        text += " Tails extrapolate beyond the data."
        if np.ptp(pairs.tau) > _CLEARLY_APART * 2 / (3 * np.sqrt(len(self.data.rows))):
            text += " An Archimedean family gives all pairs one tau, unless it is nested."
        return text
