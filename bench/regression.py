"""Covariates, and the pairwise likelihood: python bench/regression.py [part ...]"""

import math
import os
import warnings
from functools import partial
from typing import Any

import jax
import numpy as np
import peers
from harness import best_of, race, run_parts, timed
from records import Rows, covers, draw, followed_up, rejects
from scipy import special, stats

import jaxcop

ROWS = 500


def varying(family: str, eta: np.ndarray) -> np.ndarray:
    """A row for each eta."""
    with jax.enable_x64(True):
        if family in ("gaussian", "student"):
            correlations = np.sin(np.pi / 2 * np.tanh(eta.ravel()))
            cls, rest = (jaxcop.Student, [5.0]) if family == "student" else (jaxcop.Gaussian, [])
            copulas = cls(correlations, *rest)
        else:
            taus = np.tanh(eta) if family == "frank" else special.expit(eta)
            copulas = getattr(jaxcop, family.title()).from_tau(taus.ravel())
        return np.asarray(copulas.sample(jax.random.key(0), 1)).reshape(*eta.shape, 2)


def covariate_errors() -> Rows:
    """2,000 data sets of 500 rows, with a normal covariate and a yes-no one."""
    generator, rows, truth = np.random.default_rng(0), [], np.array([0.3, 0.2, -0.3])
    x = np.stack([generator.normal(size=(2000, ROWS)), generator.random((2000, ROWS)) < 0.5], -1)
    cases = [(family, "plain") for family in ("clayton", "gumbel", "frank", "gaussian", "student")]
    for family, kind in [*cases, ("gumbel", "5 levels"), ("clayton", "censored")]:
        fits = []
        for slopes in (truth[1:], np.zeros(2)):
            values, flags = varying(family, truth[0] + x @ slopes), None
            if kind == "censored":
                values, flags = followed_up(values, True)
            values = np.floor(5 * values) if kind == "5 levels" else values
            fits.append(jaxcop.fit(values, family, covariates=x, censored=flags))
        found = zip(fits[0].intervals().items(), truth, strict=False)
        figures = {f"{name} covered": covers(ends, value) for (name, ends), value in found}
        figures |= {
            "constancy rejected": rejects(fits[1].constancy_pvalue),
            "failed": fits[0].failures,
        }
        rows.append({"family": family, "data": kind} | figures)
    return rows


def covariate_speed() -> Rows:
    """100,000 rows and 10 covariates. The first peer is SciPy's BFGS on a density in NumPy."""
    os.environ["JAXCOP_CACHE"] = "0"
    x = np.random.default_rng(0).normal(size=(100_000, 10))

    def one(family: str) -> dict[str, Any]:
        data = varying(family, 0.3 + x @ np.linspace(-0.1, 0.1, 10))

        def peer(method: Any, *options: Any) -> np.ndarray:
            return method(stats.rankdata(data, axis=0) / (len(data) + 1), x, family, *options)

        times, ours, theirs = race(
            lambda: jaxcop.fit(data, family, covariates=x).params,
            partial(peer, peers.scipy_regression, False),
        )
        assert abs(ours - theirs).max() < 1e-3, "the estimates disagree"
        others = {
            "to pyvinecopulib's density": timed(partial(peer, peers.vine_regression))[0],
            "to a gradient by hand": best_of(partial(peer, peers.scipy_regression, True)),
        }
        return {"family": family} | times | {k: s / times["jaxcop s"] for k, s in others.items()}

    return list(map(one, ("clayton", "gumbel", "gaussian")))


def observed(rows: np.ndarray, kind: str) -> tuple[np.ndarray, np.ndarray | None]:
    if kind == "censored":
        return followed_up(rows, False)
    gaps = np.random.default_rng(2).random(rows.shape) < 1 / 3
    # A row with no value at all would be dropped, and leave the batch with many lengths.
    gaps[..., 0] &= ~gaps.all(-1)
    kinds = {
        "3 levels": np.floor(3 * rows),
        "70% zeros": np.maximum(rows - 0.7, 0),
        "missing": np.where(gaps, np.nan, rows),
    }
    return kinds[kind], None


def pairwise_errors(family: Any, count: int) -> Rows:
    """d = 5, n = 500 and tau 0.5: bias and coverage in so many data sets, and size in up to 400."""
    rows, truth = [], family.from_tau(0.5, dim=5)
    sample = draw(truth, count, ROWS)
    for kind in ("3 levels", "70% zeros", "censored", "missing"):
        values, flags = observed(sample, kind)
        fit = jaxcop.fit(values, family, "pairwise", censored=flags)
        ends = fit.params[..., None] + 1.96 * fit.stderr[..., None] * [-1, 1]
        some = None if flags is None else flags[:400]
        test = jaxcop.gof(values[:400], family, "pairwise", censored=some, replicates=59)
        figures = {
            "bias %": 100 * (np.nanmean(fit.params / truth.params) - 1),
            "covered": covers(ends, truth.params),
            "gof rejects": rejects(test.pvalue),
            "failed": fit.failures,
        }
        rows.append({"family": family.__name__, "data": kind} | figures)
        print(rows[-1], flush=True)  # each takes minutes
    return rows


def pairwise_time() -> Rows:
    """A warm fit with its errors, of 500 rows."""
    rows = []
    for family, kind in ((jaxcop.Gaussian, "3 levels"), (jaxcop.Gumbel, "censored")):
        for dim in (5, 10, 20, 50):
            values, flags = observed(draw(family.from_tau(0.4, dim=dim), 1, ROWS)[0], kind)
            fit = partial(jaxcop.fit, values, family, censored=flags)
            seconds = best_of(lambda fit=fit: fit().stderr, 2)
            each = {"s": seconds, "ms a pair": 1000 * seconds / math.comb(dim, 2)}
            rows.append({"family": family.__name__, "data": kind, "d": dim} | each)
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxcop.JaxcopWarning)
    run_parts(
        {
            "covariate-errors": covariate_errors,
            "covariate-speed": covariate_speed,
            "pairwise-clayton": partial(pairwise_errors, jaxcop.Clayton, 1000),
            "pairwise-gumbel": partial(pairwise_errors, jaxcop.Gumbel, 1000),
            "pairwise-gaussian": partial(pairwise_errors, jaxcop.Gaussian, 200),
            "pairwise-time": pairwise_time,
        }
    )
