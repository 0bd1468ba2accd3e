"""The peers' side of each benchmark. Nothing here imports JAX.

Each peer gets one single-threaded process for each core, which is faster than its own threads.
"""

import math
import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_METHODS = {"mpl": "mle", "itau": "itau"}


@contextmanager
def all_cores() -> Iterator[Callable[..., np.ndarray]]:
    """Gives spread(function, items, *arguments), which splits the items between processes."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(CORES, context, initializer=_single_thread) as pool:

        def spread(
            function: Callable[..., np.ndarray], items: np.ndarray, *arguments: Any
        ) -> np.ndarray:
            parts = [part for part in np.array_split(items, CORES) if len(part)]
            futures = [pool.submit(function, part, *arguments) for part in parts]
            return np.concatenate([future.result() for future in futures])

        yield spread


def _single_thread() -> None:
    import scipy.optimize  # noqa: F401  (its BLAS must be loaded before it can be limited)
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)


def vine_fits(samples: Any, family: str, methods: tuple[str, ...] = ("mpl",)) -> np.ndarray:
    import pyvinecopulib as pv

    model = pv.Bicop(family=getattr(pv.families, family))
    controls = [pv.FitControlsBicop(parametric_method=_METHODS[method]) for method in methods]
    estimates = []
    for sample in samples:
        ranks = pv.to_pseudo_obs(sample)
        for control in controls:
            model.fit(ranks, control)
            estimates.append(model.parameters[0, 0])
    return np.reshape(estimates, (-1, len(methods)))


def vine_logliks(samples: Any, family: str) -> np.ndarray:
    import pyvinecopulib as pv

    model = pv.Bicop(family=getattr(pv.families, family))
    controls, logliks = pv.FitControlsBicop(parametric_method="mle"), []
    for sample in samples:
        model.fit(pv.to_pseudo_obs(sample), controls)
        logliks.append(model.loglik())
    return np.array(logliks)


def vine_member(
    family: str, params: np.ndarray, member: str, points: np.ndarray
) -> Callable[[], list[np.ndarray]]:
    """A call on every core. The peer releases Python's lock, so each thread takes a share."""
    import pyvinecopulib as pv

    model = pv.Bicop(family=getattr(pv.families, family), parameters=np.array(params)[:, None])
    shares = [np.asfortranarray(share) for share in np.array_split(points, CORES)]
    arguments = list(map(len, shares)) if member == "sample" else shares
    pool = ThreadPoolExecutor(CORES)
    return lambda: list(pool.map(getattr(model, member), arguments))


def vine_discrete_fits(samples: np.ndarray, family: str) -> np.ndarray:
    """For data whose values are the whole numbers from zero."""
    import pyvinecopulib as pv

    model = pv.Bicop(family=getattr(pv.families, family), var_types=["d", "d"])
    controls, estimates = pv.FitControlsBicop(parametric_method="mle"), []
    for sample in samples.astype(int):
        cdfs = [np.append(0, np.bincount(column).cumsum() / len(column)) for column in sample.T]
        ends = [cdfs[k][sample[:, k] + side] for side in (1, 0) for k in (0, 1)]
        model.fit(np.transpose(ends), controls)
        estimates.append(model.parameters[0])
    return np.array(estimates)


def vine_selection(data: np.ndarray) -> Any:
    import pyvinecopulib as pv

    controls = pv.FitControlsBicop(family_set=pv.families.parametric, num_threads=CORES)
    return pv.Bicop.from_data(pv.to_pseudo_obs(data), controls=controls)


def fastest_sample(family: str, theta: float, rows: int, seed: int) -> np.ndarray:
    """By closed forms in NumPy, which are faster than pyvinecopulib's own samplers."""
    random = np.random.default_rng(seed)
    u, p = random.random((2, rows))
    if family == "clayton":
        v = (1 + u**-theta * (p ** (-theta / (1 + theta)) - 1)) ** (-1 / theta)
    elif family == "frank":
        v = -np.log1p(p * np.expm1(-theta) / (p + (1 - p) * np.exp(-theta * u))) / theta
    else:
        # Gumbel's -log C is exponential, or with the chance 1/theta the sum of two such.
        depth = random.exponential(size=rows) + (p < 1 / theta) * random.exponential(size=rows)
        u, v = np.exp(-depth * np.array([u, 1 - u]) ** (1 / theta))
    return np.column_stack([u, v])


def vine_study(
    seeds: np.ndarray, family: str, theta: float, n: int, methods: tuple[str, ...] = ("mpl",)
) -> np.ndarray:
    # One call for many samples spares the peer its cost of seeding.
    parts = np.array_split(seeds, math.ceil(len(seeds) / 100))
    batches = (
        fastest_sample(family, theta, n * len(part), part[0]).reshape(-1, n, 2) for part in parts
    )
    return vine_fits(
        (np.asfortranarray(sample) for batch in batches for sample in batch), family, methods
    )


def openturns_test(seeds: np.ndarray, data: np.ndarray, family: str, replicates: int) -> np.ndarray:
    """Statistic, p-value and estimate. Each process takes its share of the replicates."""
    import openturns as ot

    ot.TBB.Disable()
    ot.RandomGenerator.SetSeed(int(seeds[0]))
    for end in ("Minimum", "Maximum"):
        ot.ResourceMap.SetAsUnsignedInteger(f"FittingTest-Copula{end}SamplingSize", replicates)
    factory = getattr(ot, f"{family.title()}CopulaFactory")()
    fitted, result = ot.FittingTest.CopulaCramerVonMises(ot.Sample(data), factory)
    return np.array([[result.getStatistic(), result.getPValue(), fitted.getParameter()[0]]])


def slsqp_objectives(samples: np.ndarray, degree: int, tolerance: float = 1e-12) -> np.ndarray:
    """The Bezier `cvm` fit in NumPy, with the basis tabulated and exact gradients."""
    from scipy import optimize, stats

    n, size = samples.shape[1], degree - 1
    table = stats.binom.pmf(np.arange(degree + 1), degree, np.arange(n)[:, None] / (n - 1))
    diagonal, rises = np.arange(1, degree) / degree, np.diff(np.eye(size), axis=0)
    rising = {"type": "ineq", "fun": lambda x: rises @ x, "jac": lambda x: rises}

    def fit(x: np.ndarray, y: np.ndarray) -> float:
        counts = ((x < x[:, None]) & (y < y[:, None])).sum(axis=1)
        mass = np.bincount(counts, minlength=n) / n
        basis, target = table[:, 1:-1], np.cumsum(mass) - table[:, -1]
        gram, moments, constant = basis.T * mass @ basis, basis.T * mass @ target, mass @ target**2

        def objective(alpha: np.ndarray) -> tuple[float, np.ndarray]:
            # Scaled so that SLSQP's first guess of the Hessian, the identity, is near the truth.
            image = gram @ alpha
            return 1e3 * (alpha @ (image - 2 * moments) + constant), 2e3 * (image - moments)

        found = optimize.minimize(
            objective,
            diagonal * (1.6 - 0.6 * diagonal),
            jac=True,
            method="SLSQP",
            bounds=optimize.Bounds(diagonal, 1),
            constraints=rising,
            options={"ftol": tolerance, "maxiter": 1000},
        )
        return found.fun / 1e3

    return np.array([fit(*sample.T.copy()) for sample in samples])


def scipy_regression(
    points: np.ndarray, covariates: np.ndarray, family: str, has_gradient: bool
) -> np.ndarray:
    """SciPy's BFGS on a density in NumPy, with the rows shared between the cores.

    has_gradient: by one central difference in each row's eta. Otherwise SciPy takes a difference
    for each coefficient.
    """
    from scipy import optimize, special

    def prepared(rows: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        design, (x, y) = (
            np.column_stack([np.ones(len(rows)), covariates[rows]]),
            -np.log(points[rows].T),
        )
        log_x, log_y, (a, b) = np.log(x), np.log(y), special.ndtri(points[rows].T)

        def log_density(eta: np.ndarray) -> np.ndarray:
            if family == "gaussian":
                r = np.sin(np.pi / 2 * np.tanh(eta))
                return (2 * a * b - r * (a * a + b * b)) * r / (2 - 2 * r * r) - np.log1p(
                    -r * r
                ) / 2
            if family == "clayton":
                theta = 2 * np.exp(eta)
                total = np.log(np.exp(theta * x) + np.exp(theta * y) - 1)
                return np.log1p(theta) + (1 + theta) * (x + y) - (2 + 1 / theta) * total
            theta = 1 + np.exp(eta)
            total = np.log(np.exp(theta * log_x) + np.exp(theta * log_y))
            level, powers = np.exp(total / theta), (theta - 1) * (log_x + log_y)
            return x + y - level + powers + (1 / theta - 2) * total + np.log(level + theta - 1)

        def value_and_gradient(beta: np.ndarray) -> np.ndarray:
            eta = design @ beta
            if not has_gradient:
                return -log_density(eta).sum(keepdims=True) / len(points)
            down, up = log_density(eta - 1e-5), log_density(eta + 1e-5)
            return -np.append((down + up).sum() / 2, (up - down) @ design / 2e-5) / len(points)

        return value_and_gradient

    parts = list(map(prepared, np.array_split(np.arange(len(points)), CORES)))
    with ThreadPoolExecutor(CORES) as pool:

        def loss(beta: np.ndarray) -> Any:
            total = sum(pool.map(lambda part: part(beta), parts))
            return (total[0], total[1:]) if has_gradient else total[0]

        return optimize.minimize(loss, np.zeros(covariates.shape[1] + 1), jac=has_gradient).x


def vine_regression(points: np.ndarray, covariates: np.ndarray, family: str) -> np.ndarray:
    """SciPy's BFGS as most would call it: on pyvinecopulib's density, with its own differences."""
    import pyvinecopulib as pv
    from scipy import optimize

    model, points = pv.Bicop(family=getattr(pv.families, family)), np.asfortranarray(points)
    links = {
        "gaussian": lambda eta: np.sin(np.pi / 2 * np.tanh(eta)),
        "clayton": lambda eta: np.minimum(2 * np.exp(eta), 28),
        "gumbel": lambda eta: np.minimum(1 + np.exp(eta), 50),
    }

    def loss(beta: np.ndarray) -> float:
        thetas = links[family](beta[0] + covariates @ beta[1:])[:, None]
        return -np.log(model.pdf(points, parameters=thetas, num_threads=CORES)).mean()

    return optimize.minimize(loss, np.zeros(covariates.shape[1] + 1)).x


def gumbel_vine_sampler(dim: int, theta: float, rows: int) -> Callable[[], list[np.ndarray]]:
    """A whole vine of Gumbel pairs, on every core. The peer has no nested copulas."""
    import pyvinecopulib as pv

    pair = pv.Bicop(family=pv.families.gumbel, parameters=np.array([[theta]]))
    pairs = [[pair] * edges for edges in range(dim - 1, 0, -1)]
    vine = pv.Vinecop.from_structure(pv.DVineStructure(list(range(1, dim + 1))), pair_copulas=pairs)
    pool = ThreadPoolExecutor(CORES)
    return lambda: list(pool.map(vine.sample, [rows // CORES] * CORES))
