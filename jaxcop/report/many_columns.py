"""What an analysis of more than two columns found."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxcop.engine.blocks import MEASURES
from jaxcop.report.findings import Findings

_MOST_PAIRS_LISTED = 45
# Taus that differ by this many of their standard errors, at independence, are not all alike.
_CLEARLY_APART = 5


@dataclass(frozen=True, eq=False, repr=False)
class TableFindings(Findings):
    pairs: dict[str, pd.DataFrame]  # tau and both tails, as matrices
    has_heavy_ties: bool

    @property
    def finding(self) -> list[str]:
        """A paragraph each on the pairs, the families, and any caveat."""
        return list(
            filter(None, [self._on_twins(), self._on_pairs(), self._on_family(), *self.notes])
        )

    @property
    def notes(self) -> tuple[str, ...]:
        return (
            "Ties are heavy. Beyond two columns that biases the fits, their errors and their "
            "tests. Analyse the pairs that matter one at a time, which allows for the ties.",
        ) * self.has_heavy_ties

    def tables(self) -> list[tuple[str, str, pd.DataFrame]]:
        pairs, families = self._by_tau(), self._families()
        on_pairs = "Sample tau, and tail coefficients averaged over many copulas; strongest first."
        if len(pairs) > _MOST_PAIRS_LISTED:
            on_pairs += f" These are {_MOST_PAIRS_LISTED} of {len(pairs):,}."
        on_families = (
            "Fitted to all the columns by pseudo-likelihood, best AIC first. A suffix is a "
            "rotation. Tau and the tails are means over the pairs."
        )
        if self.replicates:
            on_families += (
                f" Each test has {self.replicates:,} replicates; it is on K for an Archimedean "
                "family, and on the Rosenblatt transform for the others."
            )
        for name in ("params", "stderr"):
            families[name] = [v if len(v) <= 4 else f"{len(v)} values" for v in families[name]]
        return [
            ("Pairs", on_pairs, pairs[:_MOST_PAIRS_LISTED]),
            ("Families", on_families, families),
        ]

    def _by_tau(self) -> pd.DataFrame:
        (first, second), names = np.triu_indices(self.data.dim, 1), np.array(self.data.names)
        columns = {name: self.pairs[name].to_numpy()[first, second] for name in MEASURES}
        table = pd.DataFrame({"first": names[first], "second": names[second], **columns})
        return table.sort_values("tau", key=abs, ascending=False, kind="stable")

    def _on_pairs(self) -> str:
        pairs = self._by_tau()

        def extreme(name: str, row: int) -> str:
            return "{:.2f} ({} and {})".format(*pairs.loc[row, [name, "first", "second"]])

        text = (
            f"Among {self.data.subject}, Kendall's tau runs from "
            f"{extreme('tau', pairs.tau.idxmin())} to {extreme('tau', pairs.tau.idxmax())}. "
            "The strongest lower tail is about "
            f"{extreme('lambda_lower', pairs.lambda_lower.idxmax())}, and the strongest upper one "
            f"{extreme('lambda_upper', pairs.lambda_upper.idxmax())}; both extrapolate."
        )
        if np.ptp(pairs.tau) > _CLEARLY_APART * 2 / (3 * np.sqrt(len(self.data.rows))):
            text += " An Archimedean family gives all pairs one tau, unless it is nested."
        return text
