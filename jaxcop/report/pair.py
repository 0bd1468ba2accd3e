"""What an analysis of two columns found."""

from dataclasses import dataclass

import pandas as pd

from jaxcop.display.summary import fixed, p_equals
from jaxcop.engine.blocks import MEASURES
from jaxcop.hypotheses.result import GofResult
from jaxcop.measuring.result import Dependence
from jaxcop.report.findings import LEVEL, TAILS, TAILS_DIFFER, Findings, is_unsettled


@dataclass(frozen=True, eq=False, repr=False)
class PairFindings(Findings):
    dependence: Dependence
    independence: GofResult | None
    plug_in: pd.DataFrame

    @property
    def notes(self) -> tuple[str, ...]:
        return self.dependence.notes

    def _paragraphs(self) -> list[str]:
        if twins := self._on_twins():
            return [twins, self._on_strength()]
        return [self._on_strength(), self._on_tails(), self._on_family(), self._on_conflicts()]

    @property
    def is_coarse(self) -> bool:
        """Whether ties are heavy, or values censored."""
        return bool(self.dependence.notes)

    def _tables(self) -> list[tuple[str, str, pd.DataFrame]]:
        measured = pd.DataFrame(
            {"measure": MEASURES, "estimate": [getattr(self.dependence, m) for m in MEASURES]}
        )
        if intervals := self.dependence.intervals:
            measured[["95% low", "95% high"]] = [intervals[name] for name in MEASURES]
        on_measures, on_families = self._on_measures(), self._on_fits()
        if self.independence:
            on_measures += f" The test of independence gives {p_equals(self.independence.pvalue)}."
        on_plug_in = "Susam and Erdoğan's estimates. Their tails vary much with the degree."
        on_plug_in += " Ties and censoring bias them." * self.is_coarse
        return [
            ("Dependence", on_measures, measured),
            ("Families", on_families, self._families()),
            ("Bézier plug-in", on_plug_in, self.plug_in[["degree", *MEASURES]].round(6)),
        ]

    def _interval(self, name: str) -> str:
        intervals = self.dependence.intervals
        return (
            ", 95% interval " + " to ".join(fixed(end, 2) for end in intervals[name])
            if intervals
            else ""
        )

    def _on_strength(self) -> str:
        tau, subject = self.dependence.tau, self.data.subject
        evidence = f"(Kendall's tau {fixed(tau, 2)}{self._interval('tau')})"
        low, high = self.dependence.intervals["tau"] if self.dependence.intervals else (tau, tau)
        # With censoring, the test of independence is surer than tau's interval.
        is_doubted = (
            self.data.censored is not None
            and self.independence is not None
            and self.independence.pvalue >= LEVEL
        )
        if low <= 0 <= high or is_doubted:
            if self.independence and self.independence.pvalue < LEVEL:
                return f"{subject} seem dependent, but in no clear direction {evidence}."
            return f"{subject} show no clear dependence {evidence}."
        direction = "rise together" if tau > 0 else "move in opposite directions"
        if not self.is_coarse or self.data.censored is not None:
            strength = "weak" if abs(tau) < 0.2 else "moderate" if abs(tau) < 0.5 else "strong"
            return f"{subject} tend to {direction}, and the link is {strength} {evidence}."
        text = f"{subject} tend to {direction} {evidence}. "
        text += "With heavy ties, the sample's tau is not the copula's"
        taus = self._leaders.tau
        return f"{text}; the leading fits give {_between(taus)}." if len(taus) else f"{text}."

    def _on_tails(self) -> str:
        texts = [
            "When one is extremely high, the chance that the other is too is about "
            f"{self.dependence.lambda_upper:.2f} "
            f"(upper tail dependence{self._interval('lambda_upper')}).",
            "When one is extremely low, the chance that the other is too is about "
            f"{self.dependence.lambda_lower:.2f} "
            f"(lower tail dependence{self._interval('lambda_lower')}).",
        ]
        for k, (tail, name) in enumerate(TAILS.items()):
            if is_unsettled(*self._ends(name, unknown=(0, 0))):
                texts[k] = (
                    f"These {len(self.data.rows):,} rows cannot tell how often extremely "
                    f"{('high', 'low')[k]} values coincide ({tail} tail dependence"
                    f"{self._interval(name)})."
                )
        caveat = "Tails extrapolate beyond the data: no sample can show that there is none."
        return " ".join([*texts, caveat, *self.dependence.notes[self.data.censored is None :]])

    def _ends(self, name: str, unknown: tuple[float, float]) -> tuple[float, float]:
        low, high = self.dependence.intervals[name] if self.dependence.intervals else unknown
        return low, high

    def _conflict(self, tail: str) -> str | None:
        name, best = TAILS[tail], self._leaders.iloc[0]
        estimate, (low, high) = getattr(self.dependence, name), self._ends(name, unknown=(0, 1))
        if (among_leaders := super()._conflict(tail)) or is_unsettled(*self._ends(name, (0, 0))):
            return among_leaders

        def with_its_tail(row: pd.Series) -> str:
            return f"{row[name]:.2f} for {row.model}"

        if abs(best[name] - estimate) > TAILS_DIFFER or not low - 0.05 <= best[name] <= high + 0.05:
            return (
                f"The {tail} tail is {with_its_tail(best)}, unlike the estimate of {estimate:.2f}."
            )
        passing = self._unrejected
        if len(passing) and passing[name].max() > high + 0.05:
            strongest = with_its_tail(passing.loc[passing[name].idxmax()])
            return f"The test does not rule out that the {tail} tail is larger: {strongest}."
        return None


def _between(values: pd.Series) -> str:
    low, high = f"{values.min():.2f}", f"{values.max():.2f}"
    return low if low == high else f"{low} to {high}"
