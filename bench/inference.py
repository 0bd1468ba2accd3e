"""How far tests, intervals and tails can be trusted: python bench/inference.py [part ...]"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from harness import run_parts
from scipy import stats

import jaxcop
from jaxcop import BB1, Bezier, Clayton, Cotangent, Frank, Gumbel, Joe
from jaxcop.fitting.result import fitted_of

Rows = list[dict[str, Any]]
Sampler = Callable[[int, int], np.ndarray]

FAMILIES = Clayton, Gumbel, Frank
TAILS = "lambda_lower", "lambda_upper"
SETTINGS = [
    *map(Gumbel, (1.11, 1.25, 1.43, 2)),
    *map(Clayton, (0.22, 0.5, 0.85, 2)),
    *map(Frank, (0.91, 1.86, 2.92, 5.7363)),
    Joe(2),
    Cotangent(1.05),
    BB1(0.5, 1.5),
    BB1(1, 2),
    Bezier([0, 0.7173, 0.7928, 1]),
    Bezier([0, 0.3537, 0.5828, 0.9815, 1]),
    Bezier([0, 0.4, 0.43, 0.8531, 0.9169, 1]),
]
OUTSIDERS = [
    jaxcop.AMH(0.8),
    jaxcop.Coth(2),
    jaxcop.Csch(1.5),
    jaxcop.BB6(1.5, 1.5),
    jaxcop.nelsen.Nelsen13(3),
    jaxcop.nelsen.Nelsen15(2),
    Cotangent(2).rotated(180),
    Clayton(2).rotated(90),
]


def draw(copula: Any, count: int, n: int) -> np.ndarray:
    seed = sum(repr(copula).encode()) + n
    return jaxcop.JointModel(copula).sample(count * n, seed).reshape(count, n, 2)


def size() -> Rows:
    """The share of 2,000 data sets of 150 rows in which the 5% test rejects the true family."""
    rows = []
    for family in FAMILIES:
        data, row = draw(family.from_tau(0.5), 2000, 150), {"family": family.__name__}
        for statistic, method in (
            ("kendall-cvm", "mpl"),
            ("kendall-cvm", "itau"),
            ("kendall-ks", "itau"),
            ("copula-cvm", "itau"),
        ):
            test = jaxcop.gof(data, family, method, statistic=statistic, replicates=100)
            row[f"{statistic} {method}"] = np.mean(test.pvalue < 0.05)
        rows.append(row)
    return rows


def power() -> Rows:
    """Rejection rates of the Kendall CvM test with `itau`, from 500 data sets of 150 rows."""
    tests = {f.__name__: jaxcop.GofTest(f, "itau", replicates=100) for f in FAMILIES}
    truths = [family.from_tau(tau) for tau in (0.25, 0.5) for family in FAMILIES]
    table = jaxcop.study(truths, 150, tests, 500).table.query("quantity == 'rejection'")
    return [
        {"truth": name, **dict(zip(g.estimator, g["mean"], strict=True))}
        for name, g in table.groupby("copula", sort=False)
    ]


def shared_null() -> Rows:
    """Rejections by a shared null table and by 1,000 replicates, on the same 1,000 data sets."""
    rows = []
    cases = (Gumbel, 0.5, 150), (Clayton, 0.25, 150), (Gumbel, 0.1, 50)
    for null, tau, n in cases:
        tests = {
            (name, bootstrap): jaxcop.GofTest(
                null, "itau", statistic=name, replicates=1000, bootstrap=bootstrap
            )
            for name in ("copula-cvm", "kendall-ks")
            for bootstrap in ("full", "shared")
        }
        labelled = {" ".join(key): test for key, test in tests.items()}
        table = jaxcop.study([null.from_tau(tau), Frank.from_tau(tau)], n, labelled, 1000).pivot(
            "rejection"
        )
        rows += [
            {"null": null.__name__, "truth": truth, "n": n, **row}
            for (truth, _), row in table.iterrows()
        ]
    return rows


def covered(ends: np.ndarray, truth: Any) -> float:
    return float(np.mean((ends[:, 0] <= float(truth) + 1e-7) & (float(truth) - 1e-7 <= ends[:, 1])))


def coverage() -> Rows:
    """Of 95% intervals at n = 500: 2,000 data sets for formulas, and 1,000 for the bootstrap."""
    rows = []
    for family in FAMILIES:
        copula = family.from_tau(0.5)
        data = draw(copula, 2000, 500)
        row = {"family": family.__name__}
        for method in ("mpl", "itau", "irho", "cvm"):
            found = jaxcop.fit(data[: 1000 if method == "cvm" else None], family, method).intervals(
                replicates=200
            )
            row[f"{method} theta"] = covered(found["theta"], copula.theta)
        found = jaxcop.dependence(data[:1000], replicates=200).intervals
        rows.append(
            row | {name: covered(ends, getattr(copula, name)) for name, ends in found.items()}
        )
    return rows


def wrong_family() -> Rows:
    """How often a Gaussian fit's 95% interval covers its mean, in 1,000 data sets of 500 rows."""
    rows = []
    for name in ("Gaussian(0.9)", "with 15% unrelated rows", "Student(0.7, 3)"):
        parts = [jaxcop.Gaussian(0.9, dim=3), jaxcop.Independence(dim=3)]
        truth = {
            "G": parts[0],
            "w": jaxcop.Mixture(parts, [0.85, 0.15]),
            "S": jaxcop.Student(0.7, 3, dim=3),
        }
        three = jaxcop.JointModel(truth[name[0]]).sample(500_000).reshape(1000, 500, 3)
        cases = {
            "mpl": (three[..., :2], None),
            "interval": (np.ceil(10 * three[..., :2]), None),
            "pairwise": (np.ceil(10 * three), None),
            "covariates": (three[..., :2], np.arange(500) % 2),
        }
        for errors in ("robust", "model"):
            row: dict[str, Any] = {"truth": name, "errors": errors}
            for case, (data, x) in cases.items():
                fit = jaxcop.fit(data, "gaussian", covariates=x, errors=errors)
                reach = fitted_of(fit).critical_values(0.95)[:, None] * fit.stderr
                row[case] = np.mean(abs(fit.params - fit.params.mean(0)) < reach)
            rows.append(row)
    return rows


def tail_coverage() -> Rows:
    """Coverage and mean width of the 95% tail intervals, from 100 data sets of each copula."""
    rows = []
    for name, (sampler, truth) in (
        mixtures() | cases_of([*SETTINGS[2::3], *OUTSIDERS[:4]])
    ).items():
        row: dict[str, Any] = {"copula": name}
        for n in (200, 1000):
            found = jaxcop.dependence(sampler(100, n), replicates=50).intervals
            for tail, value in zip(TAILS, truth, strict=True):
                row[f"{tail[7:]} {n}"] = covered(found[tail], value)
            row[f"width {n}"] = np.mean([np.diff(found[tail]) for tail in TAILS])
        rows.append(row)
    return rows


def mixture(bulk: Any, part: Any, share: float) -> tuple[Sampler, Any]:
    def sampler(count: int, n: int) -> np.ndarray:
        in_bulk = np.random.default_rng(0).random((count, n, 1)) < 1 - share
        return np.where(in_bulk, draw(bulk, count, n), draw(part, count, n))

    return sampler, [
        (1 - share) * float(getattr(bulk, t)) + share * float(getattr(part, t)) for t in TAILS
    ]


def mixtures() -> dict[str, tuple[Sampler, Any]]:
    cases = [
        (Frank(6), Gumbel(2), 0.2),
        (Frank(3), Clayton(3), 0.25),
        (Clayton(2), Gumbel(2), 0.5),
        (Frank(-2), Joe(4), 0.1),
        (jaxcop.AMH(0.7), BB1(1, 2), 0.4),
    ]
    return {
        f"{bulk!r}, {share:.0%} {part!r}": mixture(bulk, part, share) for bulk, part, share in cases
    }


def tail_errors(cases: dict[str, tuple[Sampler, Any]]) -> Rows:
    """RMSE from 1,000 data sets; `plug-in` pools both tails of the degree 10 estimate."""
    rows = []
    for name, (sampler, truth) in cases.items():
        row: dict[str, Any] = {"copula": name}
        for n in (150, 1000):
            data = sampler(1000, n)
            found, plug_in = (jaxcop.dependence(data, degree=m, replicates=0) for m in (None, 10))
            errors = np.array(
                [
                    [getattr(f, t) - v for t, v in zip(TAILS, truth, strict=True)]
                    for f in (found, plug_in)
                ]
            )
            row[f"lower {n}"], row[f"upper {n}"] = np.sqrt(np.mean(errors[0] ** 2, axis=1))
            row[f"both {n}"], row[f"plug-in {n}"] = np.sqrt(np.mean(errors**2, axis=(1, 2)))
        rows.append(row)
    pooled = np.sqrt((pd.DataFrame(rows).drop(columns="copula") ** 2).mean())
    return [*rows, {"copula": "pooled", **pooled}]


def cases_of(copulas: list[Any]) -> dict[str, tuple[Sampler, Any]]:
    return {
        repr(c): (
            lambda count, n, c=c: draw(c, count, n),
            [float(getattr(c, name)) for name in TAILS],
        )
        for c in copulas
    }


def outside_cases() -> dict[str, tuple[Sampler, Any]]:
    """Copulas that are not among the estimator's candidates."""

    def student(count: int, n: int) -> np.ndarray:
        return stats.multivariate_t(shape=[[1, 0.5], [0.5, 1]], df=2, seed=0).rvs((count, n))

    return cases_of(OUTSIDERS) | {
        "Student(0.5, 2 d.f.)": (student, [2 * stats.t.cdf(-1, 3)] * 2),
        "Clayton(2)/Gumbel(2) mixture": mixture(Clayton(2), Gumbel(2), 0.5),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxcop.JaxcopWarning)
    run_parts(
        {
            "tails": lambda: tail_errors(cases_of(SETTINGS)),
            "tails-outside": lambda: tail_errors(outside_cases()),
            "size": size,
            "power": power,
            "shared-null": shared_null,
            "coverage": coverage,
            "wrong-family": wrong_family,
            "tail-coverage": tail_coverage,
        }
    )
