"""Speed as ratios to peers in the same run: python bench/speed.py [part ...]

Both sides get every core and must agree on the answer. They take turns, and each keeps its best.
"""

import json
import os
from functools import partial
from typing import Any, ClassVar

import numpy as np
import peers
import waiting
from harness import best_of, in_fresh_process, race, run_parts

THETAS = {"clayton": 2.0, "gumbel": 2.0, "frank": 5.736283}
Rows = list[dict[str, Any]]


def copula_of(family: str) -> Any:
    import jaxcop

    return getattr(jaxcop, family.title())(THETAS[family])


def samples_of(family: str, count: int, n: int) -> np.ndarray:
    import jaxcop

    return jaxcop.JointModel(copula_of(family)).sample(count * n).reshape(count, n, 2)


def studies(n: int, replications: int) -> Rows:
    import jaxcop

    def one(family: str) -> dict[str, Any]:
        spread(peers.vine_study, np.arange(8), family, THETAS[family], n)
        times, ours, theirs = race(
            lambda: jaxcop.study(copula_of(family), n, "mpl", replications).table.iloc[0],
            lambda: spread(peers.vine_study, np.arange(replications), family, THETAS[family], n),
        )
        assert abs(ours["mean"] - theirs.mean()) < 6 * ours["mean_se"], "the means disagree"
        return {"family": family, "n": n, "replications": replications} | times

    with peers.all_cores() as spread:
        rows = [one(family) for family in THETAS]
    return [
        *rows,
        {"family": "geometric mean", "ratio": np.prod([r["ratio"] for r in rows]) ** (1 / 3)},
    ]


def single_precision() -> Rows:
    """The same study in float32 and, as the peer, in float64."""
    import jaxcop

    def one(family: str, n: int) -> dict[str, Any]:
        def study(precision: str) -> Any:
            return jaxcop.study(
                copula_of(family), n, "mpl", 10_000, precision=precision
            ).table.iloc[0]

        times, rounded, exact = race(partial(study, "float32"), partial(study, "float64"), 7)
        shift = abs(rounded["mean"] - exact["mean"]) / exact["mean_se"]
        return {"family": family, "n": n} | times | {"shift in errors": shift}

    return [one(family, n) for n in (150, 1500) for family in THETAS]


def own_copula() -> Rows:
    """A user's Plackett from its cdf alone. The peer is the built-in one."""
    import jax.numpy as jnp

    import jaxcop

    class Odds(jaxcop.Copula):
        parameters: ClassVar = {"theta": jaxcop.Range(0, open_low=True)}

        def cdf(self, u: Any) -> Any:
            a, b, excess = u[..., 0], u[..., 1], self.theta - 1
            s = 1 + excess * (a + b)
            return (s - jnp.sqrt(s * s - 4 * a * b * self.theta * excess)) / (2 * excess)

    def one(theta: float, n: int) -> dict[str, Any]:
        data = jaxcop.JointModel(jaxcop.Plackett(theta)).sample(600_000).reshape(-1, n, 2)
        times, own, built_in = race(*(partial(jaxcop.fit, data, x) for x in (Odds, "plackett")))
        assert np.allclose(own.params, built_in.params, rtol=1e-4), "the estimates disagree"
        return {"theta": theta, "n": n} | times

    return [one(theta, n) for n in (150, 1000) for theta in (0.3, 4.0, 30.0)]


def batch_of_tests() -> Rows:
    """What each data set costs before any replicate, by a line through two counts of them."""
    import jaxcop

    def one(family: str, method: str) -> dict[str, Any]:
        data = samples_of(family, 4000, 150)
        two, ten = (
            best_of(partial(jaxcop.gof, data, family, method, replicates=count), 4) / len(data)
            for count in (2, 10)
        )
        each = (ten - two) / 8
        return {
            "family": family,
            "method": method,
            "data set ms": 1e3 * (two - 2 * each),
            "replicate ms": 1e3 * each,
        }

    return [one(family, method) for family in THETAS for method in ("itau", "mpl")]


def given_data(count: int, n: int) -> Rows:
    import jaxcop

    def one(family: str) -> dict[str, Any]:
        data = samples_of(family, count, n)
        spread(peers.vine_fits, data[:2, :100], family)
        times, ours, theirs = race(
            lambda: jaxcop.fit(data, family, "mpl").params,
            lambda: spread(peers.vine_fits, data, family),
        )
        # The peer searches only near the `itau` estimate, so a few of its fits stop short.
        agreement = np.mean(np.abs(ours - theirs) < 1e-3 * theirs)
        assert agreement > 0.98, "the estimates disagree"
        return {"family": family, "n": n, "data sets": count} | times | {"agree": agreement}

    with peers.all_cores() as spread:
        return [one(family) for family in THETAS]


def jirss_grid() -> Rows:
    """Whole processes with no compile cache, from start to exit."""
    import jaxcop

    rows = []
    for family in THETAS:
        thetas = getattr(jaxcop, family.title()).from_tau(np.arange(1, 9) / 10).theta.tolist()
        our_seconds, ours = in_fresh_process(
            f"import jaxcop; copulas = [jaxcop.{family.title()}(theta) for theta in {thetas}]\n"
            "table = jaxcop.study(copulas, [75, 150], ['itau', 'mpl'], 10_000).table\n"
            "print(table[table.quantity == 'theta'][['mean', 'mean_se']].values.tolist())"
        )
        their_seconds, theirs = in_fresh_process(
            "import numpy as np, peers\nwith peers.all_cores() as spread:\n"
            f"  print([spread(peers.vine_study, np.arange(10_000), {family!r}, theta, n, "
            f"('itau', 'mpl')).mean(0).tolist() for theta in {thetas} for n in (75, 150)])"
        )
        (means, errors), their_means = np.transpose(json.loads(ours)), np.ravel(json.loads(theirs))
        # Near independence the peer's rules differ: it folds a negative tau back to a positive one.
        assert (np.abs(means - their_means) < 6 * errors + 0.01 * means)[4:].all(), (
            "the means disagree"
        )
        rows.append({"family": family, "jaxcop s": our_seconds, "peer s": their_seconds})
    rows.append(
        {"family": "all"} | {k: sum(row[k] for row in rows) for k in ("jaxcop s", "peer s")}
    )
    return [row | {"ratio": row["peer s"] / row["jaxcop s"]} for row in rows]


def bootstrap_tests() -> Rows:
    import jaxcop

    def one(family: str, n: int, replicates: int) -> dict[str, Any]:
        data, cores = samples_of(family, 1, n)[0], np.arange(peers.CORES)
        spread(peers.openturns_test, cores, data[:50], family, 10)
        times, ours, theirs = race(
            lambda: jaxcop.gof(data, family, "itau", statistic="copula-cvm", replicates=replicates),
            lambda: spread(peers.openturns_test, cores, data, family, replicates // peers.CORES),
            rounds=5 if n < 1000 else 2,
        )
        statistic, pvalue, theta = theirs.mean(axis=0)
        assert np.allclose([statistic, theta], [ours.statistic, *ours.fit.params], rtol=1e-4)
        assert abs(pvalue - ours.pvalue) < 3 / np.sqrt(replicates), "the p-values disagree"
        return {"family": family, "n": n, "replicates": replicates} | times

    with peers.all_cores() as spread:
        return [one(family, n, 1000) for n in (150, 1500) for family in THETAS]


def control_points() -> Rows:
    import jaxcop

    def one(family: str) -> dict[str, Any]:
        data = samples_of(family, 10_000, 150)
        spread(peers.slsqp_objectives, data[:8], 20)
        times, ours, theirs = race(
            lambda: jaxcop.fit(data, "bezier", "cvm", degree=20).objective,
            lambda: spread(peers.slsqp_objectives, data, 20),
            rounds=3,
        )
        excess = theirs / ours - 1
        assert excess.min() > -1e-8 and np.median(excess) < 1e-6, "the optima disagree"
        return {"family": family} | times | {"peer's worst excess": excess.max()}

    with peers.all_cores() as spread:
        return [one(family) for family in THETAS]


def gradient_path() -> Rows:
    """The peer has the loosest of a few tolerances that is as accurate as we must be."""
    import jaxcop

    def one(family: str, degree: int) -> dict[str, Any]:
        data = samples_of(family, 2000, 150)
        exact = jaxcop.fit(data, "bezier", degree=degree).objective

        def within(objectives: np.ndarray) -> float:
            return np.mean(objectives / exact - 1 < 1e-3)

        peer = partial(spread, peers.slsqp_objectives, data, degree)
        tolerance = next(t for t in 10.0 ** -np.arange(5, 13) if within(peer(t)) >= 0.99)
        times, ours, theirs = race(
            lambda: jaxcop.fit(data, "bezier", degree=degree, solver="optax").objective,
            partial(peer, tolerance),
            rounds=3,
        )
        accuracy = {"within 1e-3": within(ours), "worst": max(ours / exact - 1)}
        peers_accuracy = {"peer's ftol": tolerance, "peer within": within(theirs)}
        return {"family": family, "degree": degree} | times | accuracy | peers_accuracy

    with peers.all_cores() as spread:
        return [one(family, degree) for degree in (10, 20) for family in THETAS]


def small_batches() -> Rows:
    """Where the peer wins. It runs in this process here, with no pool to wait for."""
    import jaxcop

    def one(count: int) -> dict[str, Any]:
        data = samples_of("gumbel", count, 150)
        times = race(
            lambda: jaxcop.fit(data, "gumbel"), lambda: peers.vine_fits(data, "gumbel"), 10
        )[0]
        return {"data sets": count} | times

    return [one(count) for count in (1, 2, 4, 8, 32, 128)]


def nests() -> Rows:
    """Samples of five variables in two nests and in three, against the peer's Gumbel vine."""
    import jaxcop

    def one(family: Any, tree: list[Any]) -> dict[str, Any]:
        inner = [
            jaxcop.Nested(family.from_tau(0.55), x) if isinstance(x, list) else x for x in tree
        ]
        ours = partial(
            jaxcop.JointModel(jaxcop.Nested(family.from_tau(0.25), inner)).sample, 50_000
        )
        times = race(ours, peers.gumbel_vine_sampler(5, 1.5, 50_000), 3)[0]
        return {"family": family.__name__, "tree": str(tree)} | times

    trees: list[list[Any]] = [[0, 1, [2, 3, 4]], [0, [1, 2], [3, 4]]]
    return [one(x, tree) for tree in trees for x in (jaxcop.Clayton, jaxcop.Gumbel, jaxcop.Frank)]


def both_cores() -> Rows:
    """The same warm study in a process that may use one core, and in one that may use two."""

    def seconds(family: str, n: int, cores: list[int]) -> float:
        study = f"jaxcop.study(speed.copula_of({family!r}), {n}, 'mpl', {4_500_000 // n})"
        code = f"import os; os.sched_setaffinity(0, {cores}); import harness, jaxcop, speed\n"
        return float(in_fresh_process(f"{code}print(harness.best_of(lambda: {study}, 4))")[1])

    rows, cores = [], sorted(os.sched_getaffinity(0))
    for family, n in (("clayton", 150), ("gumbel", 150), ("frank", 150), ("gumbel", 1500)):
        turns = [[seconds(family, n, cores[:count]) for count in (1, 2)] for _ in range(3)]
        one, two = np.min(turns, axis=0)
        rows.append({"family": family, "n": n, "one s": one, "two s": two, "ratio": one / two})
    return rows


def selection() -> Rows:
    """`select` called again in one process. The peer uses a thread for each core."""
    import jaxcop

    def one(name: str, data: np.ndarray) -> dict[str, Any]:
        times, ours, theirs = race(
            lambda: jaxcop.select(data), lambda: peers.vine_selection(data), 10
        )
        gumbel = ours.fits["Gumbel"].aic
        assert ours.best.aic <= gumbel + 1e-6 and theirs.aic() <= gumbel + 1e-2, "the fits disagree"
        return {"data": name, "fits": len(ours.table)} | times

    claims = jaxcop.load_dataset("loss-alae").to_numpy()
    return [one("claims", claims), one("Gumbel, 1,500 rows", samples_of("gumbel", 1, 1500)[0])]


if __name__ == "__main__":
    # So that compiling is timed. The `waiting` part gives its processes caches of their own.
    os.environ["JAXCOP_CACHE"] = "0"
    run_parts(
        {
            "waiting": waiting.whole_processes,
            "select": selection,
            "study": lambda: studies(150, 10_000),
            "study-1500": lambda: studies(1500, 2_000),
            "float32": single_precision,
            "own": own_copula,
            "gof-batch": batch_of_tests,
            "fit": lambda: given_data(10_000, 150),
            "fit-million": lambda: given_data(1, 1_000_000),
            "gof": bootstrap_tests,
            "bezier": control_points,
            "optax": gradient_path,
            "small": small_batches,
            "nests": nests,
            "cores": both_cores,
            "jirss": jirss_grid,
        }
    )
