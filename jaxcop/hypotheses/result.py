"""The result of `gof` and of `independence_test`."""

from dataclasses import dataclass

import numpy as np

from jaxcop.display.summary import Summary, number
from jaxcop.fitting.result import Fit, Shaped
from jaxcop.fitting.varying import as_fit
from jaxcop.hypotheses.bootstrap import Tested

_MOST_LISTED = 61


@dataclass(frozen=True, eq=False, repr=False)
class GofResult(Summary):
    """`failures` counts replicates whose refit failed; each counts as at least as extreme."""

    name: str
    statistic: Shaped
    pvalue: Shaped
    replicates: int
    failures: Shaped
    fit: Fit

    @staticmethod
    def of(name: str, tested: Tested, replicates: int) -> "GofResult":
        statistic, pvalue, failures = map(tested.estimates.data.shaped, tested[1:])
        return GofResult(name, statistic, pvalue, replicates, failures, as_fit(tested.estimates))

    def _summary(self) -> tuple[str, dict[str, str]]:
        estimator = self.fit.estimator
        title = f"{self.name} test of the {estimator.model_name} copula"
        lines = verdict_lines(self.statistic, self.pvalue)
        if not np.ndim(self.pvalue) and 0 < len(estimator.parameter_names) <= _MOST_LISTED:
            lines[f"fit by {estimator.method}"] = number(self.fit.params)
        if self.replicates:
            lines["replicates"] = f"{self.replicates:,}, of which {np.sum(self.failures):,} failed"
        return title, lines


def verdict_lines(statistic: Shaped, pvalue: Shaped) -> dict[str, str]:
    if np.ndim(pvalue):
        return {
            "batch": str(np.shape(pvalue)),
            "rejected at 5%": number(int(np.sum(pvalue < 0.05))),
        }
    return {"statistic": number(statistic), "p-value": number(pvalue)}
