"""More than two variables, and the elliptical families: python bench/dimensions.py [part ...]

The parts `study` and `density` need Rscript on the PATH, with R's copula package.
"""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

os.environ["JAXCOP_CACHE"] = "0"  # so that compiling is timed

import numpy as np
import peers
from harness import best_of, race, run_parts, timed
from speed import THETAS

Rows = list[dict[str, Any]]


def in_r(*arguments: Any) -> tuple[float, np.ndarray]:
    """A process on each core runs peer.R. Its own clock leaves out R's start."""

    def run(seed: int) -> list[float]:
        command = ["Rscript", Path(__file__).with_name("peer.R"), *map(str, (seed, *arguments))]
        settings = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, env=settings)
        return [float(word) for word in done.stdout.split()]

    with ThreadPoolExecutor(peers.CORES) as pool:
        results = np.array(list(pool.map(run, range(peers.CORES))))
    return results[:, 0].max(), results[:, 1:]


def studies() -> Rows:
    """Microseconds for each replication. R runs fewer of them."""
    import jaxcop

    def one(family: str, dim: int) -> dict[str, Any]:
        copula, count, each = getattr(jaxcop, family.title())(THETAS[family], dim=dim), 2048, 60
        cold, table = timed(lambda: jaxcop.study(copula, 150, "mpl", count).table)
        warm = best_of(lambda: jaxcop.study(copula, 150, "mpl", count))
        row = {
            "family": family,
            "d": dim,
            "jaxcop us": 1e6 * warm / count,
            "compile s": cold - warm,
        }
        for way in ("fitCopula", "optimize"):
            seconds, estimates = in_r(way, family, THETAS[family], dim, each)
            error = estimates.std() / estimates.size**0.5
            assert abs(estimates.mean() - table["mean"][0]) < 5 * error, "the means disagree"
            row[way] = seconds / estimates.size / (warm / count)
        return row

    return [one(family, dim) for dim in (5, 20) for family in THETAS]


def densities() -> Rows:
    """Gumbel's log density at 10,000 points, and how compiling grows with d."""
    import jax

    import jaxcop

    def one(dim: int) -> dict[str, Any]:
        u = (np.outer(np.arange(1, 10_001), np.sqrt(np.arange(dim) + 0.3)) % 1).clip(1e-6, 1 - 1e-6)
        with jax.enable_x64(True):
            cold, values = timed(lambda: np.asarray(jaxcop.Gumbel(2, dim=dim).logpdf(u)))
            warm = best_of(lambda: np.asarray(jaxcop.Gumbel(2, dim=dim).logpdf(u)))
        seconds, means = in_r("density", "gumbel", 2, dim, len(u))
        assert np.allclose(means, values.mean(), rtol=1e-8), "the densities disagree"
        ratio = seconds / peers.CORES / warm
        return {"d": dim, "jaxcop s": warm, "compile s": cold - warm, "ratio": ratio}

    return [one(dim) for dim in (3, 5, 100)][1:]  # the first also pays for JAX's start


def elliptical() -> Rows:
    import jaxcop

    def one(copula: Any, count: int) -> dict[str, Any]:
        family = type(copula).__name__.lower()
        data = jaxcop.JointModel(copula).sample(count * 150).reshape(count, 150, 2)
        spread(peers.vine_fits, data[:2], family)
        times, ours, theirs = race(
            lambda: jaxcop.fit(data, family).params[:, :1],
            lambda: spread(peers.vine_fits, data, family),
            rounds=2,
        )
        # The peer holds the degrees of freedom between 2 and 50.
        agreement = np.mean(abs(ours - theirs) < 2e-3)
        assert agreement > 0.85, "the estimates disagree"
        return {"family": family, "data sets": count} | times | {"agree": agreement}

    with peers.all_cores() as spread:
        return [one(jaxcop.Gaussian(0.7071), 10_000), one(jaxcop.Student(0.7071, 4), 1000)]


def size_and_coverage() -> Rows:
    """At d = 5 and n = 300: how often a true family is rejected, and the first interval covers."""
    import jaxcop

    def one(copula: Any, count: int = 2000) -> dict[str, Any]:
        family, data = (
            type(copula),
            jaxcop.JointModel(copula).sample(count * 300).reshape(count, 300, 5),
        )
        row = {"copula": repr(copula)}
        for method in ("mpl", "itau"):
            fit = jaxcop.fit(data, family, method, errors="model")
            covered = abs(fit.params - copula.params) < 1.96 * fit.stderr
            row[f"{method} covers"] = covered[:, :10].mean()
        # With 19 replicates, a test at 5% rejects when the data are more extreme than all of them.
        test = jaxcop.gof(data[:1000], family, replicates=19)
        return row | {"rejects": np.mean(test.pvalue < 0.05)}

    copulas = [getattr(jaxcop, name.title())(theta, dim=5) for name, theta in THETAS.items()]
    return [one(c) for c in (*copulas, jaxcop.Gaussian(0.7, dim=5), jaxcop.Student(0.7, 4, dim=5))]


def cdf_errors() -> Rows:
    """Of the Gaussian and Student cdf on the diagonal: the worst relative error of C or 1 - C."""
    sys.path.insert(0, str(Path(__file__).parent.parent))
    import jax

    import jaxcop
    from tests.support import equicorrelated

    levels = np.array([1e-9, 1e-3, 0.5, 0.99, 1 - 1e-11])

    def error(correlation: float, df: int, dim: int) -> float:
        family = jaxcop.Student if df else jaxcop.Gaussian
        with jax.enable_x64(True):
            copula = family(correlation, *[df][:df], dim=dim)
            found = np.asarray(copula.cdf(np.repeat(levels[:, None], dim, 1)))
        exact = np.transpose([equicorrelated(correlation, df, dim, u) for u in levels])
        return abs([found, 1 - found] / exact - 1).max()

    return [
        {"d": dim}
        | {f"df {df or 'inf'}": max(error(r, df, dim) for r in (0.1, 0.5, 0.9)) for df in (0, 4, 1)}
        for dim in (3, 20, 100)
    ]


if __name__ == "__main__":
    parts = {"study": studies, "density": densities, "elliptical": elliptical}
    run_parts(parts | {"size": size_and_coverage, "cdf": cdf_errors})
