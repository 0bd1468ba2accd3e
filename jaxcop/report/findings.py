"""What an analysis found: its tables, and a finding that claims no more than they show."""

import html
import textwrap
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from jaxcop.data.competing_risks import describe_competing_risks
from jaxcop.data.sets import Data
from jaxcop.display.summary import fixed, p_equals, significant
from jaxcop.empirical.cells import TWO_BY_TWO
from jaxcop.engine.blocks import MEASURES
from jaxcop.errors import in_words
from jaxcop.fitting.printing import worded
from jaxcop.fitting.result import fitted_of
from jaxcop.fitting.varying import design_of
from jaxcop.report.design import DESIGN_EVENT, OwnScale
from jaxcop.report.record import Timing
from jaxcop.selection.result import Selection, families_as_text, is_two_by_two

LEVEL = 0.05
# A family this near the best AIC has at least a seventh of the best one's support.
_WITHIN_REACH = 4
# Tail coefficients that differ by more than this would lead to different decisions.
TAILS_DIFFER = 0.15
TAILS = {"upper": "lambda_upper", "lower": "lambda_lower"}
_CHANGES = {"log": "log changes", "difference": "differences"}
_FAMILY_COLUMNS = ("model", "params", "stderr", *MEASURES, "aic", "statistic", "pvalue", "status")


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """What the analyses of two columns and of more share."""

    data: Data
    selection: Selection
    replicates: int
    seed: int
    timing: Timing = field(default_factory=Timing, kw_only=True)
    varying: Any = field(default=None, kw_only=True)  # the best fit with covariates
    own_scale: OwnScale | None = field(default=None, kw_only=True)  # if margins were asked for

    @property
    def finding(self) -> list[str]:
        """A paragraph each on the strength, the tails, the families, and any caveat."""
        if self.timing.wandering:
            return [self._on_wandering()]
        if competition := describe_competing_risks(self.data):
            return [f"{competition} So there is no finding."]
        on_scale = self.own_scale.paragraph if self.own_scale else ""
        return list(
            filter(None, [*self._paragraphs(), on_scale, self._on_covariates(), self._on_time()])
        )

    def tables(self) -> list[tuple[str, str, pd.DataFrame]]:
        """Each table, with its title and a note on how to read it."""
        tables = self._tables() + (self.own_scale.tables if self.own_scale else [])
        if (fit := self.varying) is not None:
            note = f"Of the {fit.estimator.model_name} copula's tau, on the scale of its link."
            columns = {"name": fit.names, "estimate": fit.params, "stderr": fit.stderr}
            tables.insert(2, ("Covariates", note, pd.DataFrame(columns)))
        if self.timing.wandering or describe_competing_risks(self.data):
            cause = "the series wander" if self.timing.wandering else "the risks compete"
            caveat = f"Not to be trusted, since {cause}. "
            return [(title, caveat + note, table) for title, note, table in tables]
        return tables

    def tables_as_text(self) -> list[tuple[str, str, pd.DataFrame]]:
        """The same for a reader, with no more digits than the numbers deserve."""
        return [(title, note, self._as_text(title, table)) for title, note, table in self.tables()]

    def _paragraphs(self) -> list[str]:
        raise NotImplementedError

    def _tables(self) -> list[tuple[str, str, pd.DataFrame]]:
        raise NotImplementedError

    def _as_text(self, title: str, table: pd.DataFrame) -> pd.DataFrame:
        if title == "Families":
            return families_as_text(self.selection.table, self.selection.fits, "aic")
        if title == "Covariates":
            parts = worded(fitted_of(self.varying), self.varying.stderr)
            return pd.DataFrame([(x.name, x.in_short) for x in parts], columns=["name", "estimate"])
        if title == DESIGN_EVENT:
            return table.map(lambda x: significant(x, 3) if isinstance(x, float) else str(x))
        places = 2 if len(self.data.rows) < 10_000 else 3
        return table.map(lambda x: fixed(x, places) if isinstance(x, float) else str(x))

    @property
    def notes(self) -> tuple[str, ...]:
        """What ties or censoring do to the results."""
        return ()

    def __repr__(self) -> str:
        parts = ["\n".join(textwrap.fill(paragraph, 100) for paragraph in self.finding)]
        for title, note, table in self.tables_as_text():
            heading = textwrap.fill(f"{title}. {note}", 100)
            parts.append(f"{heading}\n{table.to_string(index=False)}")
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [f"<p>{html.escape(paragraph)}</p>" for paragraph in self.finding]
        for title, note, table in self.tables_as_text():
            parts.append(f"<p><b>{title}.</b> {html.escape(note)}</p>")
            parts.append(table.to_html(index=False))
        return "".join(parts)

    def _on_twins(self) -> str:
        if not (twins := self.data.twins()):
            return ""
        return (
            f"{in_words(twins, 'and')}: one is a function of the other, such as the same quantity "
            "in another unit. Their dependence is perfect, which no family reaches but as a limit."
        )

    def _on_wandering(self) -> str:
        names = list(self.timing.wandering)
        verbs = "trends or wanders" if len(names) == 1 else "trend or wander"
        return (
            f"{in_words(names, 'and')} {verbs} along the rows, as prices do. Such series seem "
            "linked even when they are unrelated, so there is no finding about their levels. "
            "Analyse their changes: --changes log for prices, or --changes difference (in Python, "
            "changes=)."
        )

    def _on_time(self) -> str:
        timing, texts = self.timing, []
        if timing.changes:
            texts.append(f"All this is of the {_CHANGES[timing.changes]} from row to row.")
        if self.data.serial:
            cause = (
                "The rows depend on each other in time, so the" if timing.is_dependent else "The"
            )
            texts.append(f"{cause} intervals and tests allow for serial dependence (serial=True).")
        elif timing.is_dependent:
            texts.append(
                "The rows are serially dependent, so the intervals are too narrow and the "
                "p-values too small. If they are in order of time, give --serial (serial=True)."
            )
        return " ".join(texts)

    def _on_covariates(self) -> str:
        if (fit := self.varying) is None:
            return ""
        names = in_words(list(design_of(fitted_of(fit).data).sources), "and")
        verdict = "varies" if fit.constancy_pvalue < LEVEL else "does not clearly vary"
        return (
            f"The dependence {verdict} with {names} ({p_equals(fit.constancy_pvalue)}, under the "
            f"{fit.estimator.model_name} copula, which then fits best)."
        )

    def _on_measures(self) -> str:
        if self.data.censored is not None:
            return "Averages over many copulas, which allow for the censoring."
        return "Sample tau, and tail coefficients averaged over many copulas."

    def _on_fits(self) -> str:
        method = self.selection.table.method.mode()[0]
        how = {
            "mpl": "pseudo-likelihood, best AIC first",
            "interval": "the interval likelihood, best AIC first",
            "pairwise": "the pairwise likelihood, best composite AIC first",
        }.get(method, f"{method}, best AIC first")
        text = f"Fitted by {how}; ± is a standard error, and a suffix a rotation in degrees."
        tested = f" Each test has {self.replicates:,} replicates; a small p-value rejects a family."
        return text + tested * ("pvalue" in self.selection.table)

    def _on_conflicts(self) -> str:
        if self.selection.best is None:
            return ""
        conflicts = [text for tail in TAILS if (text := self._conflict(tail))]
        advice = (
            "The choice of family then decides how often extremes coincide. Compute what matters "
            "to you under each, and for a risk take the one with the stronger tail."
        )
        return " ".join([*conflicts, advice]) if conflicts else ""

    def _conflict(self, tail: str) -> str | None:
        tails = self._leaders.set_index("model")[TAILS[tail]]
        if not tails.max() - tails.min() > TAILS_DIFFER:
            return None
        both = " and ".join(f"{tails[x]:.2f} for {x}" for x in (tails.idxmin(), tails.idxmax()))
        return f"The leading families disagree about the {tail} tail: it is {both}."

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
            text += ", but every family is rejected at the 5% level: trust none of them far."
            if any(
                fitted_of(fit).recipe.family.traits.is_costly
                for fit in self.selection.fits.values()
            ):
                return text
            return f"{text} Try --families flexible (in Python, families='flexible')."
        if pd.isna(pvalue := best.get("pvalue")):
            text += "; it was not tested."
        elif pvalue >= LEVEL:
            text += f", and the test does not reject it ({p_equals(pvalue)})."
        else:
            text += f", but the test rejects it ({p_equals(pvalue)})."
            text += "".join(
                f" The best that passes is {name}." for name in self._unrejected.model[:1]
            )
        if rivals:
            text += f" The data cannot tell {best.model} apart from {in_words(rivals, 'or')}"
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


def is_unsettled(low: float, high: float) -> bool:
    """Whether a tail's interval spans most of 0 to 1."""
    return high - low > 0.5
