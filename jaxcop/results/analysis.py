"""The whole analysis of two columns, and its finding in plain words."""

from dataclasses import dataclass

import pandas as pd

from jaxcop.batch.blocks import MEASURES
from jaxcop.batch.data import Data
from jaxcop.results.dependence import Dependence
from jaxcop.results.gof import GofResult
from jaxcop.results.selection import Selection

LEVEL = 0.05
_FAMILY_COLUMNS = ("model", "params", "stderr", *MEASURES, "aic", "statistic", "pvalue", "status")


@dataclass(frozen=True, eq=False)
class Analysis:
    data: Data
    dependence: Dependence
    independence: GofResult | None
    selection: Selection
    plug_in: pd.DataFrame
    replicates: int
    seed: int

    @property
    def finding(self) -> list[str]:
        return [self._on_strength(), self._on_tails(), self._on_family()]

    def tables(self) -> list[tuple[str, str, pd.DataFrame]]:
        """Each table for a reader, with its title and a note on how to read it."""
        measured = pd.DataFrame(
            {"measure": MEASURES, "estimate": [getattr(self.dependence, m) for m in MEASURES]}
        )
        if intervals := self.dependence.intervals:
            measured[["95% low", "95% high"]] = [intervals[name] for name in MEASURES]
        on_measures = "Sample tau, and tail coefficients averaged over many copulas."
        on_families = (
            "Fitted by pseudo-likelihood, best AIC first. A suffix is a rotation in degrees."
        )
        if self.independence:
            on_measures += f" The test of independence gives p = {self.independence.pvalue:.4f}."
            on_families += (
                " The Kendall Cramér-von Mises test refits each family by its moments of K (tau,"
                f" for one parameter) in {self.replicates:,} replicates; a small p-value rejects"
                " it."
            )
        families = self.selection.table
        families = families[[name for name in _FAMILY_COLUMNS if name in families]]
        on_plug_in = "Susam and Erdoğan's estimates. Their tails vary much with the degree."
        return [
            ("Dependence", on_measures, measured),
            (
                "Families",
                on_families,
                families.rename(columns={"lambda_lower": "lambda_L", "lambda_upper": "lambda_U"}),
            ),
            ("Bézier plug-in", on_plug_in, self.plug_in[["degree", *MEASURES]].round(6)),
        ]

    def _interval(self, name: str) -> str:
        intervals = self.dependence.intervals
        return ", 95% interval {:.2f} to {:.2f}".format(*intervals[name]) if intervals else ""

    def _on_strength(self) -> str:
        tau, subject = self.dependence.tau, " and ".join(self.data.names)
        evidence = f"(Kendall's tau {tau:.2f}{self._interval('tau')})"
        low, high = self.dependence.intervals["tau"] if self.dependence.intervals else (tau, tau)
        if low <= 0 <= high:
            if self.independence and self.independence.pvalue < LEVEL:
                return f"{subject} seem dependent, but in no clear direction {evidence}."
            return f"{subject} show no clear dependence {evidence}."
        direction = "rise together" if tau > 0 else "move in opposite directions"
        strength = "weak" if abs(tau) < 0.2 else "moderate" if abs(tau) < 0.5 else "strong"
        return f"{subject} tend to {direction}, and the link is {strength} {evidence}."

    def _on_tails(self) -> str:
        upper, lower = self.dependence.lambda_upper, self.dependence.lambda_lower
        return (
            f"When one is extremely high, the chance that the other is too is about {upper:.2f} "
            f"(upper tail dependence{self._interval('lambda_upper')}). For extremely low values "
            f"it is about {lower:.2f} (lower tail dependence{self._interval('lambda_lower')})."
        )

    def _on_family(self) -> str:
        if self.selection.best is None:
            return "No family could be fitted."
        best = self.selection.table.iloc[0]
        lead = f"Of the copulas tried, {best.model} fits best by AIC"
        if self.selection.all_rejected:
            return f"{lead}, but every family is rejected at the 5% level: trust none of them far."
        if pd.isna(pvalue := best.get("pvalue")):
            return f"{lead}; it was not tested."
        verdict = "but the test rejects it" if pvalue < LEVEL else "and the test does not reject it"
        return f"{lead}, {verdict} (p = {pvalue:.3f})."
