"""The result of `gof` and of `independence_test`."""

from dataclasses import dataclass

import numpy as np

from jaxcop.display.summary import Summary, number
from jaxcop.fitting.result import Fit, Shaped
from jaxcop.hypotheses.bootstrap import Tested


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
        return GofResult(name, statistic, pvalue, replicates, failures, Fit(tested.estimates))

    def _summary(self) -> tuple[str, dict[str, str]]:
        estimator = self.fit.estimator
        title = f"{self.name} test of the {estimator.model_name} copula"
        if np.ndim(self.pvalue):
            lines = {
                "batch": str(np.shape(self.pvalue)),
                "rejected at 5%": number(int(np.sum(self.pvalue < 0.05))),
            }
        else:
            lines = {"statistic": number(self.statistic), "p-value": number(self.pvalue)}
            if estimator.parameter_names:
                lines[f"fit by {estimator.method}"] = number(self.fit.params)
        return title, lines | {
            "replicates": f"{self.replicates:,}, of which {np.sum(self.failures):,} failed"
        }
