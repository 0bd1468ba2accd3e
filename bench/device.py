"""Sweep batch size, n, degree and precision on whatever device JAX finds.

python bench/device.py [--quick] writes results/device.json and results/device.png.
"""

import itertools
import sys
from typing import Any

import jax
import numpy as np
import pandas as pd
from harness import RESULTS, best_of, machine, record, timed

import jaxcop
from jaxcop.viz.style import label, panels, png


def measure(estimator: jaxcop.Estimator, n: int, batch: int, precision: str) -> dict[str, Any]:
    data = np.random.default_rng(0).random((batch, n, 2)).cumsum(axis=2).astype(precision)
    with jax.enable_x64(precision == "float64"):
        compiling, program = timed(lambda: jax.jit(jax.vmap(estimator)).lower(data).compile())
        sending, placed = timed(lambda: jax.device_put(data).block_until_ready())
        result = jax.block_until_ready(program(placed))
        running = best_of(lambda: jax.block_until_ready(program(placed)), 2)
        fetching = timed(lambda: jax.device_get(result))[0]
    return {
        "model": estimator.model_name,
        "precision": precision,
        "n": n,
        "batch": batch,
        "compile s": compiling,
        "transfer s": sending + fetching,
        "run s": running,
        "fits per s": batch / running,
        "failures": int((np.asarray(result.status) > jaxcop.Status.AT_BOUND).sum()),
    }


def main() -> None:
    quick, on_cpu = "--quick" in sys.argv, jax.default_backend() == "cpu"
    batches = (16, 256) if quick else (16, 256, 4096) if on_cpu else (16, 256, 4096, 32_768)
    degrees, sizes = ((5,), (150,)) if quick else ((5, 10, 20), (150, 1500))
    estimators = [
        jaxcop.Estimator("gumbel"),
        *(jaxcop.Estimator("bezier", degree=m) for m in degrees),
    ]
    print(machine())
    rows = [
        measure(estimator, n, batch, precision)
        for estimator, precision, n, batch in itertools.product(
            estimators, ("float32", "float64"), sizes, batches
        )
        if precision == "float64" or (estimator.degree or 0) <= 10
    ]
    record("device", rows)
    figure, axes = panels(1, len(sizes), width=5.5)
    for ax, (n, table) in zip(axes, pd.DataFrame(rows).groupby("n"), strict=True):
        for (model, precision), line in table.groupby(["model", "precision"], sort=False):
            ax.loglog(
                line.batch,
                line["fits per s"],
                "o-" if precision == "float64" else "s--",
                label=f"{model}, {precision}",
            )
        label(ax, f"n = {n} on {jax.devices()[0].device_kind}", "batch size", "fits per second")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper")
    (RESULTS / "device.png").write_bytes(png(figure))


if __name__ == "__main__":
    main()
