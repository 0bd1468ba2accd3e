"""Rows in time, survival pairs and short records: python bench/records.py [part ...]"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from harness import run_parts
from scipy import signal, special, stats

import jaxcop
from jaxcop.data.checks import prepare
from jaxcop.data.order import depends_on_order, wandering_columns

Rows = list[dict[str, Any]]
_SETTLING = 200  # rows that a series runs before it is stationary


def draw(copula: Any, count: int, rows: int, seed: int = 0) -> np.ndarray:
    return jaxcop.JointModel(copula).sample(count * rows, seed).reshape(count, rows, -1)


def autoregressive(persistence: float, lag: int = 1) -> Callable[[np.ndarray], np.ndarray]:
    return lambda noise: signal.lfilter([1], [1, *[0] * (lag - 1), -persistence], noise, axis=1)


def garch(noise: np.ndarray) -> np.ndarray:
    """Each column has a volatility of its own."""
    returns, variance = np.empty_like(noise), np.ones_like(noise[:, 0])
    for t in range(noise.shape[1]):
        returns[:, t] = np.sqrt(variance) * noise[:, t]
        variance = 0.05 + 0.1 * returns[:, t] ** 2 + 0.85 * variance
    return returns


PROCESSES = {f"AR {r}": autoregressive(r) for r in (0, 0.5, 0.8)}
PROCESSES |= {"GARCH": garch, "seasonal": autoregressive(0.8, lag=12)}


def series(process: str, tau: float, count: int, rows: int = 500, dim: int = 2) -> np.ndarray:
    noise = special.ndtri(draw(jaxcop.Gaussian.from_tau(tau, dim=dim), count, rows + _SETTLING))
    return PROCESSES[process](noise)[:, _SETTLING:]


def covers(ends: np.ndarray, truth: Any) -> float:
    return 100 * np.mean((ends[..., 0] <= truth) & (truth <= ends[..., 1]))


def rejects(pvalues: np.ndarray) -> float:
    return 100 * np.mean(~(pvalues >= 0.05))


def alarms() -> Rows:
    """The percentage of 1,000 single samples that are warned of, and that are said to wander."""
    rows = []
    for n in (30, 150, 500, 2000):
        samples = {name: series(name, 0.4, 1000, n) for name in PROCESSES}
        samples["walk"] = samples["AR 0"].cumsum(1)
        for name, batch in samples.items():
            sets = list(map(prepare, batch))
            warned = np.mean(list(map(depends_on_order, sets)))
            wander = np.mean([bool(wandering_columns(one)) for one in sets])
            rows.append({"n": n, "rows": name, "warned %": 100 * warned, "wander %": 100 * wander})
    return rows


def serial_coverage() -> Rows:
    """Of 95% intervals with serial=True, at n = 500. The truth is the mean of long series' fits."""
    rows = []
    for name in PROCESSES:
        row: dict[str, Any] = {"rows": name}
        for family, method, dim in (
            ("gaussian", "itau", 2),
            ("frank", "mpl", 2),
            ("frank", "mpl", 4),
        ):
            batch, long = series(name, 0.4, 2000, dim=dim), series(name, 0.4, 20, 30_000, dim)
            fit, plain = (jaxcop.fit(batch, family, method, serial=x) for x in (True, False))
            truth = jaxcop.fit(long, family, method).tau.mean()
            row[f"{method}, d = {dim}"] = covers(fit.intervals()["tau"], truth)
        row["without serial"] = covers(plain.intervals()["tau"], truth)
        row["errors grow by"] = np.mean(fit.stderr / plain.stderr)
        truth = jaxcop.fit(series(name, 0.4, 20, 30_000), "gaussian", "itau").tau.mean()
        found = jaxcop.dependence(series(name, 0.4, 500), serial=True, replicates=200).intervals
        rows.append(row | {"dependence's tau": covers(found["tau"], truth)})
    return rows


def serial_size() -> Rows:
    """Rejections at 5% with serial=True, in 1,000 series of 500 rows.

    GARCH changes the copula, so for `gof` it stands for Gaussian rows that are reordered, so that
    the large ones cluster as those of a GARCH series do.
    """
    rows, settings = [], {"serial": True, "replicates": 99}
    for name in PROCESSES:
        related = {
            dim: series("AR 0" if name == "GARCH" else name, 0.4, 1000, dim=dim) for dim in (2, 3)
        }
        if name == "GARCH":
            order = abs(series(name, 0, 1000)[..., :1]).argsort(1).argsort(1)
            for dim, x in related.items():
                by_size = np.take_along_axis(x, (x * x).sum(-1, keepdims=True).argsort(1), 1)
                related[dim] = np.take_along_axis(by_size, order, 1)
        tests = {
            "independence": jaxcop.independence_test(series(name, 0, 1000), **settings),
            "gof": jaxcop.gof(related[2], "gaussian", **settings),
            "gof, d = 3": jaxcop.gof(related[3][:500], "gaussian", **settings),
            "exchangeability": jaxcop.exchangeability_test(series(name, 0.4, 1000), **settings),
        }
        rows.append({"rows": name} | {key: rejects(test.pvalue) for key, test in tests.items()})
    return rows


def followed_up(
    rows: np.ndarray, is_shared: bool, follow_up: float = 2
) -> tuple[np.ndarray, np.ndarray]:
    """Survival times, of which the share 1/(1 + follow_up) is censored."""
    times, shape = -np.log1p(-rows), (*rows.shape[:-1], 1) if is_shared else rows.shape
    limits = np.random.default_rng(1).exponential(follow_up, shape)
    return np.minimum(times, limits), times > limits


def survival() -> Rows:
    """1,000 data sets of 300 pairs, at tau 1/3; `dependence` takes 200 of them.

    A third of the values are censored, and of Frank's two thirds.
    """
    rows = []
    truths = jaxcop.Clayton(1.0).rotated(180), jaxcop.Gumbel(1.5), jaxcop.Frank(3.3)
    for is_shared in (True, False):
        times, flags = followed_up(draw(jaxcop.Independence(), 4000, 300), is_shared)
        independence = rejects(jaxcop.independence_test(times, censored=flags).pvalue)
        for truth, follow_up in zip(truths, (2, 2, 0.5), strict=True):
            times, flags = followed_up(draw(truth, 1000, 300), is_shared, follow_up)
            test = jaxcop.gof(times, truth, censored=flags, replicates=99)
            found = jaxcop.dependence(times[:200], censored=flags[:200], replicates=100)
            figures = {
                "gof rejects": rejects(test.pvalue),
                "independence rejects": independence,
                "tau's bias": found.tau.mean() - float(truth.tau),
            }
            for name, ends in found.intervals.items():
                figures[f"{name} covered"] = covers(ends, float(getattr(truth, name)))
            rows.append(
                {"limits": "shared" if is_shared else "separate", "truth": repr(truth)} | figures
            )
    return rows


def short_tails() -> Rows:
    """From 200 samples of 30 rows: each tail's median estimate, and its interval's coverage."""
    rows = []
    for family in (jaxcop.Gumbel, jaxcop.Clayton, jaxcop.Frank):
        for tau in (0.5, 0.8, 0.9, 0.95):
            truth = family.from_tau(tau)
            found, row = jaxcop.dependence(draw(truth, 200, 30), replicates=100), {}
            for name in ("lambda_lower", "lambda_upper"):
                row[name] = float(getattr(truth, name))
                row[f"{name} median"] = np.median(getattr(found, name))
                row[f"{name} covered"] = covers(found.intervals[name], row[name])
            rows.append({"family": family.__name__, "tau": tau} | row)
    return rows


def design_events() -> Rows:
    """The 90% interval for a true 100-year event's period, in 200 records of 50 years."""
    rows = []
    for shape in (-0.1, 0.1):
        truth = jaxcop.JointModel(jaxcop.Gumbel(2.0), [stats.genextreme(shape, 10, 3)] * 2)
        events = {kind: truth.level_curve(100, kind).likeliest for kind in ("and", "or")}

        def periods(model: Any, events: Any = events) -> list[float]:
            return [model.return_period(event, kind=kind) for kind, event in events.items()]

        models = (
            jaxcop.fit(truth.sample(50, seed), "gumbel").joint(stats.genextreme)
            for seed in range(200)
        )
        ends = np.array([model.interval(periods, replicates=119) for model in models])
        figures = {kind: covers(ends[..., k], 100) for k, kind in enumerate(events)}
        rows.append({"SciPy's shape": shape} | figures)
    return rows


def serial_design_events() -> Rows:
    """90% intervals of a joint model with serial=True, in 200 series of 500 rows."""
    rows = []
    for name, persistence in (("AR 0.5", 0.5), ("AR 0.8", 0.8), ("seasonal", 0.8)):
        truth = jaxcop.JointModel(jaxcop.Gaussian.from_tau(0.4), [stats.norm()] * 2)

        def answers(model: Any) -> list[float]:
            return [model.margins[0].ppf(0.9), model.exceedance(1, 1)]

        records = series(name, 0.4, 200) * np.sqrt(1 - persistence**2)
        models = (jaxcop.fit(one, "gaussian", serial=True).joint(stats.norm) for one in records)
        ends = np.array([model.interval(answers, replicates=128) for model in models])
        quantile, chance = (covers(ends[..., k], x) for k, x in enumerate(answers(truth)))
        rows.append({"rows": name, "a margin's quantile": quantile, "a joint chance": chance})
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxcop.JaxcopWarning)
    run_parts(
        {
            "serial-alarms": alarms,
            "serial-coverage": serial_coverage,
            "serial-size": serial_size,
            "serial-design-events": serial_design_events,
            "survival": survival,
            "short-tails": short_tails,
            "design-events": design_events,
        }
    )
