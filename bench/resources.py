"""Memory, growth, and where the time goes: python bench/resources.py [part ...]"""

from collections import defaultdict
from typing import Any
from unittest import mock

import numpy as np
from harness import best_of, in_fresh_process, run_parts, timed

Rows = list[dict[str, Any]]


def memory() -> Rows:
    study = "jaxcop.study(jaxcop.Clayton(2), 150, 'mpl', {})"
    million = "numpy.random.default_rng(0).random((10**6, 2)).cumsum(1)"
    works = {
        "study, 100,000 replications": study.format(100_000),
        "study, 1,000,000 replications": study.format(1_000_000),
        "one mpl fit, n = 1,000,000": f"jaxcop.fit({million}, 'clayton')",
    }
    rows = []
    for name, code in works.items():
        seconds, peak = in_fresh_process(
            f"import harness, jaxcop, numpy; {code}; print(harness.peak_megabytes())"
        )
        rows.append({"work": name, "peak MB": float(peak), "process s": seconds})
    return rows


def growth() -> Rows:
    """One fit: by `mpl`, and by `itau`, which needs the counts too."""
    import jaxcop

    def seconds(n: int, kind: str) -> float:
        method = "mpl" if kind == "mpl" else "itau"
        generator = np.random.default_rng(0)
        data = generator.random((n, 2)).cumsum(axis=1)
        data = np.round(data, 3) if "ties" in kind else data
        weights = generator.random(n) if "weights" in kind else None
        return best_of(
            lambda: jaxcop.fit(data, "gumbel", method, weights=weights), 4 if n < 10**7 else 2
        )

    rows = []
    for kind in ("mpl", "itau", "itau, ties and weights"):
        small, medium, large = (seconds(n, kind) for n in (10**5, 10**6, 10**7))
        rows.append(
            {
                "data": kind,
                "1e5 s": small,
                "1e6 s": medium,
                "1e7 s": large,
                "first tenfold": medium / small,
                "second tenfold": large / medium,
            }
        )
    return rows


def stages() -> Rows:
    """Microseconds for each replication. Run it under `taskset -c 0` to hold XLA to one core."""
    import jax

    import jaxcop
    from jaxcop.empirical.ranks import Ranks
    from jaxcop.runtime import lanes, threads

    original, spent = lanes.Lanes.map, defaultdict(list)

    def timing(self: lanes.Lanes, function: Any, *arrays: Any, **options: Any) -> Any:
        seconds, result = timed(
            lambda: jax.block_until_ready(original(self, function, *arrays, **options))
        )
        spent[function.__qualname__.removesuffix(".__call__")].append(1e6 * seconds / self.width)
        return result

    def timing_ranks(values: Any) -> Any:
        seconds, result = timed(lambda: rank(values))
        if isinstance(values, np.ndarray):
            spent["Ranks.of_continuous"].append(1e6 * seconds / len(values))
        return result

    rank, rows = Ranks.of_continuous, []
    timing_ranks.__qualname__ = rank.__qualname__
    with (
        mock.patch.object(Ranks, "of_continuous", timing_ranks),
        mock.patch.object(lanes.Lanes, "map", timing),
        mock.patch.multiple(threads, core_count=lambda: 1, _SPARE_THREADS=0),
    ):
        for n in (150, 1500):
            for family in (jaxcop.Clayton, jaxcop.Gumbel, jaxcop.Frank):
                spent.clear()
                jaxcop.study(family.from_tau(0.5), n, "mpl", 3_000_000 // n)
                rows.append(
                    {"family": family.__name__, "n": n}
                    | {k: np.median(v) for k, v in spent.items()}
                )
    return rows


def floors() -> Rows:
    """The least that three stages could take, in microseconds of one core for each replication."""
    import jax
    import jax.numpy as jnp

    from jaxcop.runtime.lanes import Lanes

    def logarithms(x: Any) -> Any:
        """Twelve passes of what each of these likelihoods needs: two exponentials and a log."""

        def once(_: Any, theta: Any) -> Any:
            return (
                theta + 1e-9 * jnp.log1p(jnp.exp(-theta * x[0]) * -jnp.expm1(-theta * x[1])).sum()
            )

        return jax.lax.fori_loop(0, 12, once, 2.0)

    def one(n: int) -> dict[str, Any]:
        generator, lanes = np.random.default_rng(0), Lanes.for_draws(n, "cpu", 10**6)
        values = generator.random((lanes.width, 2, n))
        works = {
            "NumPy's random numbers": lambda: generator.random(values.shape),
            "NumPy's sort": lambda: np.sort(values),
            "one pass": lambda: np.asarray(lanes.map(logarithms, values, workload="formulas")),
        }
        with jax.enable_x64(True):
            row = {name: 1e6 * best_of(work, 9) / lanes.width for name, work in works.items()}
        return {"n": n} | row | {"one pass": row["one pass"] / 12}

    return [one(150), one(1500)]


if __name__ == "__main__":
    run_parts({"memory": memory, "growth": growth, "stages": stages, "floors": floors})
