"""The parts of the reproduction, and the errors known in each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from jaxcop.numerics.precision import float64_scope
from jaxcop.papers import formulas, real_data, simulations

PAPERS = {
    "plugin": "Susam and Erdoğan, Plug-in Estimation of Dependence Characteristics "
    "of Archimedean Copula via Bézier Curve",
    "bezier": "Susam and Hudaverdi, On Construction of Bernstein-Bézier Type "
    "Bivariate Archimedean Copula",
    "selection": "Karakaş and Doğan, Archimedean Copula Parameter Estimation with "
    "Kendall Distribution Function",
    "cotangent": "Susam, A New Family of Archimedean Copula via Trigonometric Generator Function",
    "jirss": "Susam, Parameter Estimation of Some Archimedean Copulas Based "
    "on Minimum Cramér-von-Mises Distance",
}


@dataclass
class Reproduction:
    """`replications`, if given, replaces every count of the papers' for a quicker run."""

    printed_simulations: pd.DataFrame
    printed_estimates: pd.DataFrame
    datasets: Mapping[str, Any]
    replications: int | None = None
    seed: int = 0
    device: Any = None
    plug_in_estimates: pd.DataFrame | None = field(default=None, init=False)

    def run(self, part: str) -> pd.DataFrame:
        with float64_scope():
            rows = PARTS[part].compute(self, part.split("-")[0])
        return pd.DataFrame([{"part": part, **row} for row in rows])

    def simulated(self, paper: str) -> formulas.Rows:
        count = self.replications or simulations.REPLICATIONS[paper]
        cells = self.printed_simulations[self.printed_simulations.paper == paper]
        cells, raw = simulations.simulate(
            cells, count, self.seed, self.device, keep=paper == "plugin"
        )
        if raw is not None:
            self.plug_in_estimates = raw
        return simulations.compared(cells, count)

    def estimated(self, paper: str) -> formulas.Rows:
        count = self.replications or real_data.REPLICATES
        cells = self.printed_estimates[self.printed_estimates.paper == paper]
        return real_data.compared(
            real_data.recompute(cells, self.datasets, count, self.seed, self.device), count
        )


class Part(NamedTuple):
    contents: str
    compute: Callable[[Reproduction, str], formulas.Rows]
    errata: tuple[str, ...] = ()


PARTS = {
    "plugin-ranges": Part(
        "Table 3: what each degree can reach",
        lambda *_: formulas.plugin_ranges(),
        ("The tail formulas lack an exponent: lambda_L is 2 to the power lambda'(0).",),
    ),
    "plugin-simulation": Part(
        "Tables 4 to 6, Figures 1 to 3: means of the plug-in estimates",
        Reproduction.simulated,
        (
            "The printed values are nearer to least squares on a grid than "
            "to the stated measure dK_n.",
        ),
    ),
    "plugin-data": Part(
        "Tables 7 and 8, Figures 4 and 5: three real data sets",
        Reproduction.estimated,
        (
            "Table 7 inverts tau on all 1,500 claims, "
            "though the text says pseudo-likelihood without the censored ones.",
            "The three loss statistics, and two of their p-values, do not reproduce.",
            "Table 8's upper tail coefficients are not those of the exact optimum.",
        ),
    ),
    "bezier-design": Part(
        "Tables 1 and 2, Figures 1 to 3: four designed copulas",
        lambda *_: formulas.bezier_designs(),
        (
            "K2's control points give tau 0.6656, not 0.68.",
            "Three of the four ends of the tau ranges in sections 3.2 and 3.3 are wrong.",
        ),
    ),
    "bezier-simulation": Part(
        "Tables 3 and 4: errors of fitted control points", Reproduction.simulated
    ),
    "selection": Part(
        "Tables 3 and 4, Figures 1 to 6: five families at tau 0.074",
        lambda run, paper: run.estimated(paper) + formulas.selection_distances(),
        (
            "Joe's theta is 1.139303, not 2.139303.",
            "The AMH generator, and several signs and exponents in Table 2, are misprinted.",
        ),
    ),
    "cotangent-ranges": Part(
        "Table 1, Figures 1 to 3: the cotangent family",
        lambda *_: formulas.cotangent_ranges(),
        ("Below theta = 0.416147 the generator is not convex, so tau starts at 0.045246.",),
    ),
    "cotangent-simulation": Part(
        "Table 2: four estimators",
        Reproduction.simulated,
        ("Most of the pseudo-likelihood cells do not reproduce; the cause is unknown.",),
    ),
    "cotangent-data": Part(
        "Table 3: Vltava floods (the data are not public)", Reproduction.estimated
    ),
    "jirss-simulation": Part(
        "Tables 2 to 7: five estimators for three families",
        Reproduction.simulated,
        (
            "These tables divide the counts by n, not n - 1; "
            "the new estimator's advantage rests on that.",
        ),
    ),
    "jirss-data": Part(
        "Tables 8 and 9, Figures 1 to 3: Acme returns and Pima",
        Reproduction.estimated,
        (
            "The two Frank estimates at m = 30 are not the minimisers.",
            "Acme's Clayton statistic at m = 30 is 0.0467; "
            "Pima's for the likelihood and for m = 30 are swapped.",
        ),
    ),
}
