"""Compile the programs of fit, study, gof and select for an A100 that is only described.

`make gpu-check` runs this; name parts of the cases' labels in CASES to check only those. The
public functions are called with the described device. Each program that they make is compiled by
XLA's CUDA back end, and measured. Nothing runs on a GPU: a CPU computes the first lane of each
block, which stands for all lanes, so that the call can go on to its next program.
"""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any
from unittest import mock

os.environ |= {"JAX_PLATFORMS": "cpu", "JAXCOP_CACHE": "0"}

import jax
import numpy as np
from harness import record, timed
from jax.experimental import topologies
from launches import count_launches

import jaxcop
from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.estimator import recipe_of
from jaxcop.estimation.methods import METHODS
from jaxcop.estimation.search import solve
from jaxcop.estimation.solvers import softplus
from jaxcop.hypotheses.statistics import STATISTICS
from jaxcop.numerics.precision import float64_scope
from jaxcop.runtime import lanes
from jaxcop.runtime.devices import BLOCKS_IN_FLIGHT, Capacity
from jaxcop.runtime.programs import compiler

A100 = """
platform_name: "CUDA"
device_description_str: "A100"
dnn_version_info { major: 9 minor: 8 }
gpu_device_info {
  cuda_compute_capability { major: 8 }
  core_count: 108  fpus_per_core: 64  clock_rate_ghz: 1.41
  device_memory_size: 42000000000  memory_bandwidth: 1555000000000  l2_cache_size: 41943040
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  registers_per_block_limit: 65536  registers_per_core_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
}
"""
TRUTH, ROWS, BATCH = jaxcop.Gumbel(2), 150, 16_384


class StandIn:
    """A program compiled for the GPU, whose calls a CPU answers."""

    def __init__(self, program: compiler.Program, arguments: tuple, calls: list["StandIn"]) -> None:
        self.program, self.calls, self.on_cpu = program, calls, None
        compiled = _really_compile(program, {}, arguments, None)
        self.memory_analysis = compiled.memory_analysis
        self.holds_float64 = "f64[" in compiled.as_text()
        self.launches = count_launches(compiled.as_text(), self._rounds())

    def _rounds(self) -> int:
        """A descent counts the steps that the slowest of a block's fits really takes."""
        return descent_steps() if softplus.by_descent in self.program.static[1] else 1

    def __call__(self, shared: Any, *arguments: Any) -> Any:
        self.calls.append(self)
        width = len(jax.tree.leaves(arguments)[0])
        first = jax.tree.map(lambda array: np.asarray(array[:1]), (shared, *arguments))
        if self.on_cpu is None:
            static = (*self.program.static[:2], 1)
            program = self.program._replace(static=static, devices=tuple(jax.devices("cpu")))
            self.on_cpu = _really_compile(
                program, {"xla_backend_optimization_level": 0}, first, None
            )
        return jax.tree.map(lambda array: array.repeat(width, 0), self.on_cpu(*first))


_really_compile = compiler._compile


@cache
def samples() -> np.ndarray:
    return jaxcop.JointModel(TRUTH).sample(BATCH * ROWS).reshape(BATCH, ROWS, 2)


def descent_steps() -> int:
    criterion = recipe_of(jaxcop.Estimator("bezier")).criterion

    def steps(rows: jax.Array) -> jax.Array:
        problem = softplus.problem_of(10, criterion(Ranks.of(rows)))
        return softplus.preconditioned_descent(problem, 1000).rounds

    with float64_scope():
        most = int(
            jax.jit(lambda batch: jax.lax.map(steps, batch, batch_size=128))(samples()).max()
        )
    print(f"The slowest of {BATCH:,} descents takes {most} steps.", file=sys.stderr)
    return most


def cases() -> Iterator[tuple[str, Callable[..., Any]]]:
    truth, batch = TRUTH, samples()
    tied = np.floor(batch * 5)

    def fit(data: np.ndarray, *model: str, device: Any, **options: Any) -> Any:
        result = jaxcop.fit(data, *model, device=device, **options)
        has_formula = model[0] != "bezier" and model[1] in ("mpl", "interval", "itau", "irho")
        return result.tau, has_formula and result.stderr

    methods = [name for name, method in METHODS.items() if not method.is_by_edges]
    for method in methods:
        data = tied if method == "interval" else batch
        yield f"fit Gumbel {method}", partial(fit, data, "gumbel", method)
        if method not in ("itau", "irho", "moments"):
            yield f"fit Bezier(10) {method}", partial(fit, data, "bezier", method)
    yield "fit BB1 moments", partial(fit, batch, "bb1", "moments")
    yield "fit Student mpl", partial(fit, batch, "student", "mpl")
    for degree in (5, 20):
        yield f"fit Bezier({degree}) mpl", partial(fit, batch, "bezier", "mpl", degree=degree)
    yield "fit Bezier(10) cvm optax", partial(fit, batch, "bezier", "cvm", solver="optax")
    million = batch.reshape(-1, 2)[:1_000_000]
    yield "fit Gumbel mpl, a million rows", partial(fit, million, "gumbel", "mpl")
    yield "study", partial(jaxcop.study, truth, ROWS, methods, BATCH)
    observe = {"censored": 0.3}
    yield "study, censored", partial(jaxcop.study, truth, ROWS, "interval", BATCH, observe=observe)
    for statistic in STATISTICS:
        test = partial(jaxcop.gof, family="gumbel", statistic=statistic, replicates=BATCH)
        yield f"gof {statistic}", partial(test, batch[0])
        yield f"gof {statistic}, tied", partial(test, tied[0])
    yield "select", partial(jaxcop.select, batch)
    five = batch.reshape(-1)[: 6000 * ROWS * 5].reshape(-1, ROWS, 5)
    yield "fit Gumbel mpl, d = 5", partial(fit, five, "gumbel", "mpl")
    yield (
        "fit nested Gumbel mpl, d = 5",
        partial(fit, five, "gumbel", "mpl", tree=[0, 1, [2, 3, 4]]),
    )
    yield "gof Gaussian, d = 5", partial(jaxcop.gof, five[0], "gaussian", replicates=BATCH)
    yield "study, d = 100", partial(jaxcop.study, jaxcop.Gumbel(2, dim=100), ROWS, "mpl", 512)
    yield "fit Gaussian pairwise, d = 5", partial(fit, np.floor(five * 4), "gaussian", "pairwise")
    yield "fit Gumbel pairwise, d = 5", partial(fit, np.floor(five * 4), "gumbel", "pairwise")
    x = np.random.default_rng(0).random((ROWS, 2))
    for model in ("gumbel", "mpl"), ("bb1", "mpl"), ("gumbel", "interval"):
        data = (tied if "interval" in model else batch)[:4096]
        yield f"covariates, {' '.join(model)}", partial(fit, data, *model, covariates=x)
    for name in ("galambos", "khoudraji", "mixture", "frailty", "plackett"):
        yield f"flexible, {name}", partial(fit, batch[:4096], name, "mpl")
    pairs = {(0, 1): truth, (1, 2): jaxcop.Frank(4.0), (0, 2, 1): jaxcop.Clayton(0.5)}
    yield "study, vine", partial(jaxcop.study, jaxcop.Vine(pairs), ROWS, "stepwise", 4096)
    single = {"precision": "float32"}
    yield (
        "float32 study",
        partial(jaxcop.study, truth, ROWS, ["mpl", "itau", "cvm"], BATCH, **single),
    )
    yield "float32 gof", partial(jaxcop.gof, batch[0], "gumbel", replicates=BATCH, **single)
    for name in ("bb1", "student"):
        yield f"float32 fit {name}", partial(fit, batch, name, "mpl", **single)
    yield "float32 fit interval", partial(fit, tied, "gumbel", "interval", **single)
    for solver in ("newton", "optax"):
        yield (
            f"float32 Bezier(10) {solver}",
            partial(fit, batch, "bezier", "cvm", solver=solver, **single),
        )


def main() -> None:
    device = topologies.get_topology_desc("", "cuda", target_config=A100, topology="1x1x1").devices[
        0
    ]
    allowed, rows, failed = Capacity.of((device,)).memory_for_a_program, [], []
    calls: list[StandIn] = []

    def compile_for(program: compiler.Program, options: Any, arguments: tuple, key: Any) -> Any:
        if program.devices[0] is device and program.function is lanes._each_lane:
            return StandIn(program, arguments, calls)
        return _really_compile(program, options, arguments, key)

    warnings.simplefilter("ignore", jaxcop.JaxcopWarning)
    for label, call in cases():
        if sys.argv[1:] and not any(word in label for word in sys.argv[1:]):
            continue
        calls.clear()
        try:
            with mock.patch.object(compiler, "_compile", compile_for):
                seconds = timed(partial(call, device=device))[0]
        except Exception as error:
            failed.append(f"{label}: {error!r}")
            continue
        programs = [_describe(label, stand_in) for stand_in in dict.fromkeys(calls)]
        failed += [
            f"{label}: {p['program']} does not fit" for p in programs if p["MB"] * 1e6 > allowed
        ]
        if label.startswith("float32"):
            rounded = [one for one in calls if one.program.in_float32]
            if not any(one.program.static[0] is solve for one in rounded):
                failed.append(f"{label}: no search is in float32")
            failed += [
                f"{label}: {_describe(label, one)['program']} holds float64"
                for one in dict.fromkeys(rounded)
                if one.holds_float64
            ]
        rows += programs
        print(f"{label}: {len(programs)} programs in {seconds:.0f} s", file=sys.stderr, flush=True)
    record("gpu-programs", rows)
    record("gpu-check", _summary(rows))
    print(f"\nA program may take {allowed / 1e6:,.0f} MB, with {BLOCKS_IN_FLIGHT} running at once.")
    if failed or not rows:
        sys.exit("\n".join(["Failed:", *failed]))


def _describe(label: str, stand_in: Any) -> dict[str, Any]:
    function, static, at_once = stand_in.program.static
    families = [getattr(getattr(part, "family", part), "name", "") for part in static]
    return {
        "case": label,
        "program": " ".join([function.__qualname__.removesuffix(".__call__"), *families]).strip(),
        "lanes at once": at_once,
        "scratch MB": stand_in.memory_analysis().temp_size_in_bytes / 1e6,
        "MB": compiler.memory_of(stand_in) / 1e6,
        "launches": stand_in.launches,
        "float64": stand_in.holds_float64,
    }


def _summary(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    summary = []
    for label in dict.fromkeys(row["case"] for row in rows):
        programs = [row for row in rows if row["case"] == label]
        largest = max(programs, key=lambda row: row["scratch MB"])
        summary.append(
            {"case": label, "programs": len(programs)}
            | {key: largest[key] for key in ("scratch MB", "lanes at once")}
            | {"launches": sum(row["launches"] for row in programs)}
        )
    return summary


if __name__ == "__main__":
    main()
