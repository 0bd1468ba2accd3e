"""Tied and censored data: python bench/ties.py [part ...]"""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import peers
from harness import race, run_parts
from speed import THETAS, samples_of

Rows = list[dict[str, Any]]
Observed = tuple[np.ndarray, np.ndarray | None]
REFERENCE = Path(__file__).parent.parent / "tests" / "reference"
ROWS = 500


def censor(u: np.ndarray) -> Observed:
    """A third of each column, each value at its own independent limit."""
    limits = 1 - np.random.default_rng(1).random(u.shape) ** 2
    return np.minimum(u, limits), u > limits


KINDS: dict[str, Callable[[np.ndarray], Observed]] = {
    "2 levels": lambda u: (np.floor(2 * u), None),
    "3 levels": lambda u: (np.floor(3 * u), None),
    "5 levels": lambda u: (np.floor(5 * u), None),
    "20 levels": lambda u: (np.floor(20 * u), None),
    "70% zeros": lambda u: (np.maximum(u - 0.7, 0), None),
    "ceiling": lambda u: (np.minimum(u, 0.8), None),
    "censored": censor,
}


def draw(family: str, tau: float, count: int) -> tuple[float, np.ndarray]:
    import jaxcop

    name, _, rotation = family.partition("-")
    copula = getattr(jaxcop, name).from_tau(-tau if rotation else tau)
    model = jaxcop.JointModel(copula.rotated(int(rotation or 0)))
    return float(copula.theta), model.sample(count * ROWS, len(family)).reshape(count, ROWS, 2)


def reference() -> Rows:
    """Against fits that were computed apart from jaxcop, in NumPy and SciPy."""
    import jaxcop

    rows = []
    for row in pd.read_csv(REFERENCE / "interval_fits.csv").itertuples():
        if (file := REFERENCE / f"{row.data}.csv").exists():
            data, flags = pd.read_csv(file), None
        else:
            data, flags = jaxcop.load_dataset(row.data, censored=True)
        fit = jaxcop.fit(data, row.family, "interval", censored=flags if row.censored else None)
        errors = {"theta error": fit.params[0] - row.theta, "loglik error": fit.loglik - row.loglik}
        rows.append({"data": row.data, "censored": row.censored, "family": row.family} | errors)
    return rows


def accuracy() -> Rows:
    """The default fit to 1,000 data sets: bias of theta, and coverage of its 95% interval."""
    import jaxcop

    rows = []
    cases = ("Clayton", 0.5), ("Gumbel", 0.5), ("Frank", 0.5), ("Frank", -0.5), ("Clayton-90", -0.5)
    for family, tau in cases:
        theta, sample = draw(family, tau, 1000)
        for kind, observe in KINDS.items():
            values, flags = observe(sample)
            fit = jaxcop.fit(values, family, censored=flags)
            low, high = fit.intervals()["theta"].T
            figures = {
                "bias %": 100 * (np.nanmean(fit.params) / theta - 1),
                "median bias %": 100 * (np.nanmedian(fit.params) / theta - 1),
                "coverage %": 100 * np.mean((low <= theta) & (theta <= high)),
            }
            rows.append(
                {"family": family, "tau": tau, "data": kind, "failed": fit.failures} | figures
            )
    return rows


def rejections(truth: str, tested: str, count: int) -> Rows:
    """In percent, by the 5% test with 59 replicates, for which 5% is exactly attainable."""
    import jaxcop

    rows, sample = [], draw(truth, 0.5, count)[1]
    for kind, observe in list(KINDS.items())[1:]:
        values, flags = observe(sample)
        row: dict[str, Any] = {"truth": truth, "tested": tested, "data": kind}
        for statistic in ("kendall-cvm", "kendall-ks", "copula-cvm"):
            test = jaxcop.gof(values, tested, censored=flags, statistic=statistic, replicates=59)
            row[statistic] = 100 * np.mean(test.pvalue < 0.05)
        rows.append(row)
    return rows


def speed() -> Rows:
    """2,000 data sets of 150 rows, against pyvinecopulib's fit for discrete margins."""
    import jaxcop

    def one(family: str, levels: int) -> dict[str, Any]:
        data = np.floor(levels * samples_of(family, 2000, 150))
        spread(peers.vine_discrete_fits, data[:4], family)
        times, ours, theirs = race(
            lambda: jaxcop.fit(data, family, "interval").params,
            lambda: spread(peers.vine_discrete_fits, data, family),
            rounds=2,
        )
        # The peer searches only near the `itau` estimate, so some of its fits stop short.
        agreement = np.mean(np.abs(ours - theirs) < 1e-3 * theirs)
        assert np.median(np.abs(ours / theirs - 1)) < 1e-3, "the estimates disagree"
        return {"family": family, "levels": levels} | times | {"agree": agreement}

    os.environ["JAXCOP_CACHE"] = "0"
    with peers.all_cores() as spread:
        return [one(family, levels) for levels in (5, 20) for family in THETAS]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="jaxcop|__main__")
    families = "Clayton", "Gumbel", "Frank"
    run_parts(
        {
            "ties-reference": reference,
            "ties-accuracy": accuracy,
            "ties-size": lambda: [row for name in families for row in rejections(name, name, 1000)],
            "ties-power": lambda: rejections("Gumbel", "Frank", 100),
            "ties-speed": speed,
        }
    )
