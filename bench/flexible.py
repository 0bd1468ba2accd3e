"""The flexible models: python bench/flexible.py [part ...]"""

import os
import warnings
from typing import Any

import jax
import numpy as np
import peers
from harness import race, run_parts, timed
from records import Rows, covers, draw, rejects
from scipy import optimize

import jaxcop
from jaxcop import Clayton, Frank, Galambos, Gaussian, Gumbel, HuslerReiss, Joe, Khoudraji, Mixture

TAWN = Khoudraji(Gumbel(3.0), (0.4, 0.9))
MODELS = [
    Galambos(1.0),
    HuslerReiss(1.5),
    TAWN,
    Khoudraji(Gumbel(1.8), (0.9, 0.6)),
    Khoudraji(Clayton(5.0), (0.6, 0.9)),
    Mixture([Clayton(3.0), Gumbel(2.0)], [0.3, 0.7]),
    Mixture([Clayton(0.7), Gumbel(4.0)], [0.7, 0.3]),
    Mixture([Gaussian(0.8), Gaussian(-0.3)], [0.6, 0.4]),
    Mixture([Frank(8.0), Gumbel(2.0).rotated(90)], [0.7, 0.3]),
]


def frailty() -> Rows:
    """From 2,000 rows: how far the mean log density of 4,000 fresh rows is below the truth's.

    Each figure is a mean over three samples. `own family` is the same for a fit of the true one.
    """
    rows = []
    for dim in (2, 5, 20):
        truths = [
            cls.from_tau(tau, dim=dim)
            for tau in (0.2, 0.5, 0.75)
            for cls in (Clayton, Gumbel, Frank, Joe)
        ]
        others = (
            jaxcop.AMH(0.8, dim=dim),
            jaxcop.BB1(0.8, 1.5, dim=dim),
            jaxcop.BB8(4, 0.8, dim=dim),
        )
        for truth in (*truths, *others):
            fresh, samples = draw(truth, 1, 4000, seed=1)[0], draw(truth, 3, 2000)
            seconds, fits = zip(
                *(timed(lambda x=x: jaxcop.fit(x, "frailty")) for x in samples), strict=True
            )
            with jax.enable_x64(True):
                gaps = [
                    float(truth.logpdf(fresh).mean())
                    - np.mean([x.copula.logpdf(fresh) for x in some])
                    for some in (fits, [jaxcop.fit(x, type(truth)) for x in samples])
                ]
            figures = {"frailty": gaps[0], "own family": gaps[1], "s": np.median(seconds)}
            rows.append({"truth": repr(truth), "failed": sum(x.failures for x in fits)} | figures)
    return rows


def best_of_random_starts(truth: Any, samples: np.ndarray, starts: int = 12) -> np.ndarray:
    """The least loss of SciPy's L-BFGS, where no part has shrunk onto a few rows."""
    generator, size = np.random.default_rng(0), len(truth.unconstrained)
    both = jax.jit(jax.value_and_grad(lambda z, loss: loss(truth.with_unconstrained(z))))
    parts = getattr(truth, "copulas", [getattr(truth, "copula", truth)])
    # The bounds leave a part's tau below about 0.97, and a Clayton part's above zero.
    bounds = [(-8, 8)] * size
    for k, part in enumerate(parts):
        bounds[k] = (
            (0, 4)
            if isinstance(part, Clayton)
            else (-4, 4)
            if isinstance(part, Gaussian | Frank)
            else (-8, 3.5)
        )
    least = []
    for sample in samples:
        loss, firsts = jaxcop.objective(sample), generator.uniform(-2.5, 2.5, (starts, size))
        ends = [
            optimize.minimize(
                both, np.clip(z, *np.transpose(bounds)), (loss,), jac=True, bounds=bounds, tol=1e-11
            )
            for z in firsts
        ]
        inside = [end.fun for end in ends if (end.x < np.transpose(bounds)[1])[: len(parts)].all()]
        least.append(np.nanmin([np.inf, *inside]))
    return np.array(least)


def optima() -> Rows:
    """The percentage of 200 samples of 500 rows in which no random start gains 0.01 on `fit`."""
    rows = []
    for truth in MODELS:
        samples = draw(truth, 200, 500)
        fit = jaxcop.fit(samples, truth.with_unconstrained(np.ones(len(truth.unconstrained))))
        with jax.enable_x64(True):
            gains = 500 * (fit.objective - best_of_random_starts(truth, samples))
        figures = {"best %": 100 * np.mean(gains < 0.01), "largest gain": np.nanmax(gains)}
        rows.append({"truth": repr(truth), "failed": fit.failures} | figures)
    return rows


def errors() -> Rows:
    """In 500 samples of 500 rows: tau's bias, the parameters' least coverage, and gof's size."""
    rows = []
    for truth in (*MODELS[:3], MODELS[5], MODELS[8]):
        samples = draw(truth, 500, 500)
        test = jaxcop.gof(samples, truth, replicates=59)
        ends = test.fit.params[..., None] + 1.96 * test.fit.stderr[..., None] * [-1, 1]
        figures = {
            "tau's bias": np.nanmean(test.fit.tau) - float(truth.tau),
            "covered": min(covers(ends[:, k], value) for k, value in enumerate(truth.params)),
            "gof rejects": rejects(test.pvalue),
        }
        rows.append({"truth": repr(truth)} | figures)
    return rows


def tawn_speed() -> Rows:
    """Ranks and fits of 400 samples. `no worse` is the share that reach the peer's optimum."""
    os.environ["JAXCOP_CACHE"] = "0"

    def one(truth: Any, n: int) -> dict[str, Any]:
        samples = draw(truth, 400, n)
        spread(peers.vine_logliks, samples[:4], "tawn")
        times, ours, theirs = race(
            lambda: jaxcop.fit(samples, "khoudraji").loglik,
            lambda: spread(peers.vine_logliks, samples, "tawn"),
            rounds=2,
        )
        return {"truth": repr(truth), "n": n} | times | {"no worse": np.mean(ours > theirs - 1e-3)}

    with peers.all_cores() as spread:
        return [one(truth, n) for n in (150, 500, 2000) for truth in MODELS[2:4]]


def exchangeability() -> Rows:
    """Rejections at 5%, in 2,000 samples. The last copula is asymmetric."""
    rows = []
    for truth in (Clayton(0.5), Gumbel(2.0), Gaussian(-0.5), Frank(14.0), TAWN):
        tests = {
            n: jaxcop.exchangeability_test(draw(truth, 2000, n), replicates=99)
            for n in (50, 200, 500)
        }
        rows.append(
            {"truth": repr(truth)} | {f"n = {n}": rejects(x.pvalue) for n, x in tests.items()}
        )
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxcop.JaxcopWarning)
    run_parts(
        {
            "frailty": frailty,
            "optima": optima,
            "flexible-errors": errors,
            "tawn-speed": tawn_speed,
            "exchangeability": exchangeability,
        }
    )
