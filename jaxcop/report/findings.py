"""What an analysis found: its tables, and a finding that claims no more than they show."""

import html
import textwrap
from dataclasses import dataclass

import pandas as pd

from jaxcop.data.sets import Data
from jaxcop.display.summary import readable
from jaxcop.empirical.cells import TWO_BY_TWO
from jaxcop.engine.blocks import MEASURES
from jaxcop.hypotheses.result import GofResult
from jaxcop.measuring.result import Dependence
from jaxcop.selection.result import Selection, is_two_by_two

LEVEL = 0.05
# A family this near the best AIC has at least a seventh of the best one's support.
_WITHIN_REACH = 4
# Tail coefficients that differ by more than this would lead to different decisions.
_TAILS_DIFFER = 0.15
_TAILS = {"upper": "lambda_upper", "lower": "lambda_lower"}
_FAMILY_COLUMNS = ("model", "params", "stderr", *MEASURES, "aic", "statistic", "pvalue", "status")


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """What the analyses of two columns and of more share."""

    data: Data
    selection: Selection
    replicates: int
    seed: int

    @property
    def finding(self) -> list[str]:
        raise NotImplementedError

    def tables(self) -> list[tuple[str, str, pd.DataFrame]]:
        """Each table for a reader, with its title and a note on how to read it."""
        raise NotImplementedError

    @property
    def notes(self) -> tuple[str, ...]:
        """What ties or censoring do to the results."""
        return ()

    def __repr__(self) -> str:
        parts = ["\n".join(textwrap.fill(paragraph, 100) for paragraph in self.finding)]
        for title, note, table in self.tables():
            heading = textwrap.fill(f"{title}. {note}", 100)
            parts.append(f"{heading}\n{readable(table).to_string(index=False)}")
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [f"<p>{html.escape(paragraph)}</p>" for paragraph in self.finding]
        for title, note, table in self.tables():
            parts.append(f"<p><b>{title}.</b> {html.escape(note)}</p>")
            parts.append(readable(table).to_html(index=False))
        return "".join(parts)

    def _on_twins(self) -> str:
        if not (twins := self.data.twins()):
            return ""
        return (
            f"{_listed(twins, 'and')}: one is a function of the other, such as the same quantity "
            "in another unit. Their dependence is perfect, which no family reaches but as a limit."
        )

    def _families(self) -> pd.DataFrame:
        table = self.selection.table
        table = table[[name for name in _FAMILY_COLUMNS if name in table]]
        return table.rename(columns={"lambda_lower": "lambda_L", "lambda_upper": "lambda_U"})

    def _on_family(self) -> str:
        if is_two_by_two(self.selection):
            return TWO_BY_TWO
        if self.selection.best is None:
            return "No family could be fitted."
        best, rivals = self.selection.table.iloc[0], list(self._leaders.model[1:])
        text = f"Of the copulas tried, {best.model} fits best by AIC"
        if self.selection.all_rejected:
            return f"{text}, but every family is rejected at the 5% level: trust none of them far."
        if pd.isna(pvalue := best.get("pvalue")):
            text += "; it was not tested."
        elif pvalue >= LEVEL:
            text += f", and the test does not reject it (p = {pvalue:.3f})."
        else:
            text += f", but the test rejects it (p = {pvalue:.3f})."
            text += "".join(
                f" The best that passes is {name}." for name in self._unrejected.model[:1]
            )
        if rivals:
            text += f" The data cannot tell {best.model} apart from {_listed(rivals, 'or')}"
            text += f" (AIC within {_WITHIN_REACH})."
        return text

    @property
    def _fitted(self) -> pd.DataFrame:
        return self.selection.table[self.selection.table.status.isin(["converged", "at bound"])]

    @property
    def _leaders(self) -> pd.DataFrame:
        """The best fit, and those that are within reach of it."""
        return self._fitted[self._fitted.aic <= self._fitted.aic.min() + _WITHIN_REACH]

    @property
    def _unrejected(self) -> pd.DataFrame:
        fitted = self._fitted
        return fitted[fitted.pvalue >= LEVEL] if "pvalue" in fitted else fitted[:0]


@dataclass(frozen=True, eq=False, repr=False)
class PairFindings(Findings):
    dependence: Dependence
    independence: GofResult | None
    plug_in: pd.DataFrame

    @property
    def notes(self) -> tuple[str, ...]:
        return self.dependence.notes

    @property
    def finding(self) -> list[str]:
        """A paragraph each on the strength, the tails, the families, and any conflict."""
        if twins := self._on_twins():
            return [twins, self._on_strength()]
        paragraphs = self._on_strength(), self._on_tails(), self._on_family(), self._on_conflicts()
        return [paragraph for paragraph in paragraphs if paragraph]

    @property
    def is_coarse(self) -> bool:
        """Whether ties are heavy, or values censored."""
        return bool(self.dependence.notes)

    def tables(self) -> list[tuple[str, str, pd.DataFrame]]:
        measured = pd.DataFrame(
            {"measure": MEASURES, "estimate": [getattr(self.dependence, m) for m in MEASURES]}
        )
        if intervals := self.dependence.intervals:
            measured[["95% low", "95% high"]] = [intervals[name] for name in MEASURES]
        on_measures = "Sample tau, and tail coefficients averaged over many copulas."
        method = "the interval likelihood" if self.is_coarse else "pseudo-likelihood"
        on_families = f"Fitted by {method}, best AIC first. A suffix is a rotation in degrees."
        if self.independence:
            on_measures += f" The test of independence gives p = {self.independence.pvalue:.4f}."
            how = (
                "gives samples from each fit the data's ties and censoring,"
                if self.is_coarse
                else "refits each family by tau (or by the moments of K)"
            )
            on_families += (
                f" The Kendall Cramér-von Mises test {how} in {self.replicates:,} replicates; a "
                "small p-value rejects it."
            )
        on_plug_in = "Susam and Erdoğan's estimates. Their tails vary much with the degree."
        on_plug_in += " Ties and censoring bias them." * self.is_coarse
        return [
            ("Dependence", on_measures, measured),
            ("Families", on_families, self._families()),
            ("Bézier plug-in", on_plug_in, self.plug_in[["degree", *MEASURES]].round(6)),
        ]

    def _interval(self, name: str) -> str:
        intervals = self.dependence.intervals
        return ", 95% interval {:.2f} to {:.2f}".format(*intervals[name]) if intervals else ""

    def _on_strength(self) -> str:
        tau, subject = self.dependence.tau, self.data.subject
        evidence = f"(Kendall's tau {tau:.2f}{self._interval('tau')})"
        low, high = self.dependence.intervals["tau"] if self.dependence.intervals else (tau, tau)
        if low <= 0 <= high:
            if self.independence and self.independence.pvalue < LEVEL:
                return f"{subject} seem dependent, but in no clear direction {evidence}."
            return f"{subject} show no clear dependence {evidence}."
        direction = "rise together" if tau > 0 else "move in opposite directions"
        if not self.is_coarse:
            strength = "weak" if abs(tau) < 0.2 else "moderate" if abs(tau) < 0.5 else "strong"
            return f"{subject} tend to {direction}, and the link is {strength} {evidence}."
        cause = "heavy ties" if self.data.censored is None else "censoring"
        text = f"{subject} tend to {direction} {evidence}. "
        text += f"With {cause}, the sample's tau is not the copula's"
        taus = self._leaders.tau
        return f"{text}; the leading fits give {_between(taus)}." if len(taus) else f"{text}."

    def _on_tails(self) -> str:
        upper, lower = self.dependence.lambda_upper, self.dependence.lambda_lower
        return " ".join(
            [
                "When one is extremely high, the chance that the other is too is about "
                f"{upper:.2f} (upper tail dependence{self._interval('lambda_upper')}).",
                f"For extremely low values it is about {lower:.2f} "
                f"(lower tail dependence{self._interval('lambda_lower')}).",
                "Both extrapolate beyond the data: no sample can show that there is no tail.",
                *self.dependence.notes[1:],
            ]
        )

    def _on_conflicts(self) -> str:
        if self.selection.best is None:
            return ""
        conflicts = [text for tail in _TAILS if (text := self._conflict(tail))]
        advice = (
            "The choice of family then decides how often extremes coincide. Compute what matters "
            "to you under each, and for a risk take the one with the stronger tail."
        )
        return " ".join([*conflicts, advice]) if conflicts else ""

    def _conflict(self, tail: str) -> str | None:
        name, leaders = _TAILS[tail], self._leaders
        estimate, intervals = getattr(self.dependence, name), self.dependence.intervals
        low, high = intervals[name] if intervals else (0, 1)

        def with_its_tail(row: pd.Series) -> str:
            return f"{row[name]:.2f} for {row.model}"

        if leaders[name].max() - leaders[name].min() > _TAILS_DIFFER:
            ends = leaders.loc[[leaders[name].idxmin(), leaders[name].idxmax()]]
            both = " and ".join(with_its_tail(row) for _, row in ends.iterrows())
            return f"The leading families disagree about the {tail} tail: it is {both}."
        best = leaders.iloc[0]
        if (
            abs(best[name] - estimate) > _TAILS_DIFFER
            or not low - 0.05 <= best[name] <= high + 0.05
        ):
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


def _listed(names: list[str], conjunction: str) -> str:
    names = names if len(names) <= 4 else [*names[:3], f"{len(names) - 3} others"]
    return f" {conjunction} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
