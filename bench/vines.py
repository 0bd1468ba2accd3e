"""Vines against pyvinecopulib on both cores: python bench/vines.py [part ...]

The parts with real data read a CSV file of columns on the copula's scale, which JAXCOP_VINE_DATA
names. The figures in the manual are from VineCopula's `daxreturns`. Without it, they simulate.
"""

import os
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
import pyvinecopulib as pv
from harness import in_fresh_process, race, run_parts, timed
from scipy import optimize

import jaxcop
from jaxcop import Clayton, Frank, Gaussian, Gumbel, Student, Vine

Rows = list[dict[str, Any]]
NAMES = "indep", "gaussian", "student", "clayton", "gumbel", "frank"
CONTROLS: dict[str, Any] = {
    "family_set": [getattr(pv.BicopFamily, x) for x in NAMES],
    "selection_criterion": "aic",
}


def random_vine(dim: int, seed: int = 0, with_student: bool = True) -> Vine:
    """The five families in turn, on a random structure. The dependence fades along the trees."""
    structure = pv.RVineStructure.sample(dim, seeds=[seed + 1])
    pairs = [[pv.Bicop()] * (dim - 1 - tree) for tree in range(dim - 1)]
    blank, generator = (
        Vine.from_vinecopulib(pv.Vinecop.from_structure(structure, pair_copulas=pairs)),
        np.random.default_rng(seed),
    )

    def pair(k: int, tau: float) -> Any:
        if (
            family := [Gaussian, Clayton, Gumbel, Frank, Student][k % (4 + with_student)]
        ) is Student:
            return Student(np.sin(tau * np.pi / 2), generator.uniform(4, 10))
        return family.from_tau(tau).rotated(
            90 * int(generator.integers(4)) * (family in (Clayton, Gumbel))
        )

    return Vine(
        {
            key: pair(k, generator.uniform(0.3, 0.6) / (len(key) - 1))
            for k, key in enumerate(blank.edges)
        }
    )


def table() -> np.ndarray:
    path = os.environ.get("JAXCOP_VINE_DATA")
    return pd.read_csv(path).to_numpy() if path else jaxcop.JointModel(random_vine(15)).sample(1158)


def core() -> Rows:
    rows, key = [], jax.random.key(0)
    for dim, n in (5, 1000), (5, 10_000), (15, 1000), (15, 10_000), (50, 1000):
        vine = random_vine(dim)
        peer, u = vine.to_vinecopulib(), np.asfortranarray(jaxcop.JointModel(vine).sample(n))
        gradient = jax.jit(jax.grad(lambda vine, u: vine.logpdf(u).mean()))
        works: Any = {
            "log density": (
                lambda v=vine, u=u: v.logpdf(u),
                lambda p=peer, u=u: p.logpdf(u, num_threads=2),
            ),
            "gradient": (
                lambda v=vine, u=u, f=gradient: f(v, u),
                lambda p=peer, u=u: p.gradient(u, False, num_threads=2),
            ),
            "sample": (
                lambda v=vine, n=n: v.sample(key, n),
                lambda p=peer, n=n: p.sample(n, num_threads=2),
            ),
        }
        for name, (ours, theirs) in works.items():
            with jax.enable_x64(True):
                times = race(lambda ours=ours: jax.block_until_ready(ours()), theirs, 3)[0]
            rows.append({"work": name, "d": dim, "n": n, **times})
    return [
        *rows,
        {
            "work": "geometric mean",
            "ratio": np.exp(np.mean(np.log([row["ratio"] for row in rows]))),
        },
    ]


def choice() -> Rows:
    u = table()
    times, ours, theirs = race(
        lambda: jaxcop.fit(u, "vine", margins="uniform"),
        lambda: pv.Vinecop.from_data(u, controls=pv.FitControlsVinecop(**CONTROLS, num_threads=2)),
        2,
    )
    return [
        {**times, "loglik": ours.loglik, "peer's": theirs.loglik(), "parameters": len(ours.params)}
    ]


def waiting() -> Rows:
    """Whole processes: with no stored programs, and then on another table."""
    start = "import os, pandas as pd\nu = pd.read_csv({!r}).to_numpy()\n"
    ours = (
        "os.environ['JAXCOP_CACHE_DIR'] = {!r}\nimport jaxcop\nprint(jaxcop.fit(u, 'vine').copula)"
    )
    theirs = f"""import pyvinecopulib as pv
families = [getattr(pv.BicopFamily, x) for x in {NAMES}]
controls = pv.FitControlsVinecop(family_set=families, selection_criterion="aic", num_threads=2)
print(pv.Vinecop.from_data(pv.to_pseudo_obs(u), controls=controls))"""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, u in ("first", table()), ("later", table()[:1050, :0:-1]):
            pd.DataFrame(u).to_csv(path := str(Path(folder, "table.csv")), index=False)
            seconds = [
                in_fresh_process(start.format(path) + x)[0] for x in (ours.format(folder), theirs)
            ]
            rows.append(
                {
                    "process": name,
                    "jaxcop s": seconds[0],
                    "peer s": seconds[1],
                    "ratio": seconds[1] / seconds[0],
                }
            )
    return rows


def study() -> Rows:
    """Draw 300 rows of five variables, rank them, and fit stepwise."""
    rows = []
    for with_student, count in (True, 500), (False, 2000):
        vine = random_vine(5, 1, with_student)

        def replicate(seed: int, vine: Vine = vine) -> None:
            peer = vine.to_vinecopulib()
            peer.fit(pv.to_pseudo_obs(peer.sample(300, seeds=[seed])))

        def theirs(count: int = count, replicate: Any = replicate) -> None:
            with ThreadPoolExecutor(2) as pool:
                list(pool.map(replicate, range(count)))

        times = race(
            lambda v=vine, count=count: jaxcop.study(v, 300, "stepwise", count), theirs, 2
        )[0]
        rows.append({"Student pairs": with_student, "replications": count, **times})
    return rows


def joint() -> Rows:
    """All parameters at once, with their errors. The peer is given the stepwise fit for free."""
    u = np.asfortranarray(table())
    # Without independence among the families, so that every edge has parameters.
    controls = CONTROLS | {"family_set": CONTROLS["family_set"][1:], "num_threads": 2}
    peer = pv.Vinecop.from_data(u, controls=pv.FitControlsVinecop(**controls))
    vine = Vine.from_vinecopulib(peer)

    def ours() -> Any:
        fit = jaxcop.fit(u, vine, "mpl", margins="uniform")
        return fit.loglik, fit.stderr

    pairs = [pair for tree in peer.pair_copulas for pair in tree]
    start, low, high = (
        np.hstack([np.ravel(getattr(x, name)) for x in pairs])
        for name in ("parameters", "parameters_lower_bounds", "parameters_upper_bounds")
    )
    # Each parameter in units of about its error, which spares L-BFGS most of its steps.
    scales = np.sqrt(np.mean(peer.scores(u, False) ** 2, 0))

    def at(z: np.ndarray) -> Any:
        values, each = iter(np.clip(z / scales, low, high)), iter(pairs)
        made = [
            [
                pv.Bicop(
                    family=x.family,
                    rotation=x.rotation,
                    parameters=np.array([next(values) for _ in range(x.parameters.size)]).reshape(
                        x.parameters.shape
                    ),
                )
                for x in (next(each) for _ in tree)
            ]
            for tree in peer.pair_copulas
        ]
        return pv.Vinecop.from_structure(peer.structure, pair_copulas=made)

    def loss(z: np.ndarray) -> tuple[float, np.ndarray]:
        model = at(z)
        return -model.loglik(u, num_threads=2) / len(u), -model.gradient(
            u, False, num_threads=2
        ) / scales

    def theirs() -> float:
        bounds = optimize.Bounds(low * scales, high * scales)
        found = optimize.minimize(loss, start * scales, jac=True, method="L-BFGS-B", bounds=bounds)
        at(found.x).hessian(u, False, num_threads=2)
        return -found.fun * len(u)

    times, mine, other = race(ours, theirs, 1)
    return [{**times, "loglik": mine[0], "peer's": other}]


def coverage() -> Rows:
    """Of 95% intervals, in 1,000 data sets of 500 rows of five variables, over all parameters."""
    vine, rows = random_vine(5, 1), []
    data = jaxcop.JointModel(vine).sample(500_000).reshape(1000, 500, 5)
    for method in "stepwise", "mpl":
        seconds, fit = timed(lambda method=method: jaxcop.fit(data, vine, method))
        ends = np.array(list(fit.intervals().values()))[: len(vine.params)]
        low, high = ends.T
        shares = ((low <= vine.params) & (vine.params <= high)).mean(0)
        name = list(vine.parameters)[shares.argmin()]
        rows.append(
            {
                "method": method,
                "least": shares.min(),
                "of": name,
                "most": shares.max(),
                "failed": fit.failures,
                "fit s": seconds,
            }
        )
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxcop.JaxcopWarning)
    run_parts(
        {f"vine-{part.__name__}": part for part in (core, choice, waiting, study, joint, coverage)}
    )
