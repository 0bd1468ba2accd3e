"""Joint models: python bench/joint.py [part ...]"""

import itertools
import warnings
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pyvinecopulib as pv
from harness import best_of, in_fresh_process, run_parts, timed
from scipy import optimize, special, stats

import jaxcop
from jaxcop import Gaussian, Gumbel, JointModel, margins

Rows = list[dict[str, Any]]


def coverage() -> Rows:
    """Of 95% intervals, in 1,000 data sets of 500 rows: the least and most of any parameter."""
    x, sets, n = np.random.default_rng(0).normal(size=500), 1000, 500
    lines = {"x mean:intercept": 1, "x mean:x1": 0.5, "x a": 2, "y p:intercept": -0.5, "y p:x1": 1}
    cases: dict[str, Any] = {
        "Gumbel; lomax, lognorm; censored": (
            JointModel(Gumbel(1.5), [margins.lomax(2, scale=3), margins.lognorm(1)]),
            {"theta": 1.5, "x c": 2, "x scale": 3, "y s": 1, "y scale": 1},
        ),
        "Clayton; genextreme, poisson": (
            JointModel(jaxcop.Clayton(2), [margins.genextreme(-0.1), margins.poisson(3)]),
            {"theta": 2, "x c": -0.1, "x loc": 0, "x scale": 1, "y mu": 3},
        ),
        "Gaussian; gamma, bernoulli; a covariate": (
            JointModel(
                Gaussian(0.5),
                [
                    margins.gamma(2, scale=np.exp(1 + x / 2) / 2),
                    margins.bernoulli(special.expit(x - 0.5)),
                ],
            ),
            {"correlation": 0.5} | lines,
        ),
    }
    rows = []
    for name, (truth, values) in cases.items():
        data = (
            truth.sample(sets).swapaxes(0, 1)
            if truth.shape
            else truth.sample(sets * n).reshape(sets, n, 2)
        )
        options: dict[str, Any] = {"covariates": x} if truth.shape else {}
        if "censored" in name:
            options["censored"], data = data > [12, np.inf], np.minimum(data, [12, np.inf])
        for method in "two-step", "full":
            kinds = list(map(type, truth.margins))
            seconds, model = timed(
                partial(jaxcop.fit_joint, data, truth.copula, kinds, method, **options)
            )
            table = model.coefficients
            true = table.parameter.map(values)
            shares = ((table.low < true) & (true < table.high)).groupby(table.parameter).mean()
            found = {"least": shares.min(), "of": shares.idxmin(), "most": shares.max()}
            rows.append(
                {
                    "case": name,
                    "method": method,
                    **found,
                    "failed": int((~model.converged).sum()),
                    "s": seconds,
                }
            )
    return rows


def regression() -> Rows:
    """100,000 rows and 10 covariates, by the full likelihood. jaxcop's time includes its errors."""
    x = np.random.default_rng(0).normal(size=(100_000, 10))
    design, slopes = np.column_stack([np.ones(len(x)), x]), np.linspace(0.3, -0.2, 11)
    mean = np.exp(design @ slopes)
    u = JointModel(Gumbel(1.5)).sample(len(x))
    rows = np.column_stack(
        [stats.gamma.ppf(u[:, 0], 2, scale=mean / 2), stats.norm.ppf(u[:, 1], np.log(mean))]
    )

    def loss(z: np.ndarray) -> float:
        a, sd, theta = np.exp(z[22:]) + np.array([0, 0, 1])
        each = stats.gamma(a, scale=np.exp(design @ z[:11]) / a), stats.norm(design @ z[11:22], sd)
        levels = np.column_stack([m.cdf(y) for m, y in zip(each, rows.T, strict=True)])
        pair = pv.Bicop(family=pv.families.gumbel, parameters=np.array([[min(theta, 50)]]))
        own = sum(m.logpdf(y) for m, y in zip(each, rows.T, strict=True))
        return -np.mean(own + np.log(pair.pdf(levels, num_threads=2)))

    def ours() -> Any:
        return jaxcop.fit_joint(rows, "gumbel", ["gamma", "norm"], "full", covariates=x)

    (cold, model), warm = timed(ours), best_of(ours, 2)
    start = np.hstack(
        [
            *np.linalg.lstsq(design, np.column_stack([np.log(rows[:, 0]), rows[:, 1]]))[0].T,
            0.5,
            0,
            -0.5,
        ]
    )
    peer, found = timed(lambda: optimize.minimize(loss, start, method="BFGS"))
    gain = model.loglik + found.fun * len(x)
    return [
        {
            "jaxcop s": warm,
            "peer s": peer,
            "ratio": peer / warm,
            "compile s": cold - warm,
            "loglik gain": gain,
        }
    ]


def claims() -> Rows:
    """An interval for the claims' model, in a new process with no stored programs."""
    code = """
import os, time
os.environ["JAXCOP_CACHE"] = "0"
import jaxcop
claims, flags = jaxcop.load_dataset("loss-alae", censored=True)
times = [time.perf_counter()]
model = jaxcop.fit_joint(claims, "gumbel", "lomax", {!r}, censored=flags)
for method in "bootstrap", "delta":
    times.append(time.perf_counter())
    model.interval(lambda m: m.return_period(5e5, 1e5), method=method)
print(*times, time.perf_counter())
"""
    steps = "fit s", "500 replicates s", "delta s"
    found = {
        x: np.array(in_fresh_process(code.format(x))[1].split(), float)
        for x in ("two-step", "full")
    }
    return [
        {"method": x, **dict(zip(steps, np.diff(times), strict=True))} for x, times in found.items()
    ]


def quasi() -> Rows:
    """The variance of a mean over plain draws, over that with Sobol's points; from 200 keys."""
    model, rows = JointModel(Gumbel(1.5), [margins.lomax(3), margins.gamma(2)]), []
    questions = {
        "log of the total": lambda x: jnp.log1p(x.sum(1)),
        "a layer": lambda x: jnp.clip(x.sum(1) - 3, 0, 5),
    }
    for (name, question), n in itertools.product(questions.items(), (1000, 4096)):

        def variance(is_quasi: bool, question: Any = question, n: int = n) -> float:
            keys = jax.random.split(jax.random.key(0), 200)
            return float(
                jax.lax.map(lambda key: question(model.draw(key, n, is_quasi)).mean(), keys).var()
            )

        with jax.enable_x64(True):
            rows.append({"mean of": name, "n": n, "ratio": variance(False) / variance(True)})
    return rows


def tables() -> Rows:
    """90% predictions for 1,000 rows of 8 mixed columns, a tenth of whose values are missing."""
    kinds = [
        stats.gamma(2),
        stats.norm(),
        stats.t(4),
        stats.lognorm(1),
        stats.poisson(2),
        stats.bernoulli(0.3),
        stats.bernoulli(0.6),
        stats.randint(0, 4),
    ]
    frame = pd.DataFrame(JointModel(Gaussian(0.5, dim=8), kinds).sample(1000))
    gaps = np.random.default_rng(0).random(frame.shape) < 0.1
    cold, model = timed(lambda: jaxcop.fit_joint(frame.mask(gaps), "gaussian"))
    new = model.sample(1000, seed=1, as_frame=True)
    covered = []
    for column in range(4):
        low, _, high = model.predict(new.mask(gaps), column).T
        covered.append(np.mean((low < new[column]) & (new[column] < high)))
    works = {
        "fit s": lambda: jaxcop.fit_joint(frame.mask(gaps), "gaussian"),
        "predict s": lambda: model.predict(new, 0),
        "impute s": lambda: model.impute(new.mask(gaps)),
    }
    times = {name: best_of(work, 2) for name, work in works.items()}
    return [{"first fit s": cold, **times, "least covered": min(covered), "most": max(covered)}]


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxcop.JaxcopWarning)
    run_parts(
        {f"joint-{part.__name__}": part for part in (coverage, regression, claims, quasi, tables)}
    )
