"""Time jaxcop's public functions on whatever device JAX finds, beside the same work on the CPU.

python bench/device.py [--quick] writes results/device.json and results/device.png. A case that
fails, as for lack of memory, is reported in its row, and the others go on.
"""

import itertools
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

os.environ["JAXCOP_CACHE"] = "0"  # so that compiling is timed

import jax
import numpy as np
import pandas as pd
from harness import RESULTS, best_of, machine, record, timed

import jaxcop
from jaxcop.viz.style import label, panels, png

TRUTH = jaxcop.Gumbel(2.0)
# The CPU gets no larger case than this many rows in all, so that the comparison stays short.
CPU_ROWS = 7_000_000
# From n and the batch size, a function of `device` that gives the number of failed fits.
Work = Callable[[int, int], Callable[[str], int]]


def samples(n: int, batch: int) -> np.ndarray:
    return np.random.default_rng(0).random((batch, n, 2)).cumsum(axis=2)


def fits(n: int, batch: int, family: str, **options: Any) -> Callable[[str], int]:
    data = samples(n, batch)
    return lambda device: jaxcop.fit(data, family, device=device, **options).failures


def study(n: int, batch: int) -> Callable[[str], int]:
    return lambda device: jaxcop.study(TRUTH, n, "mpl", batch, device=device).table.failures[0]


def test(n: int, batch: int) -> Callable[[str], int]:
    data = samples(n, 1)[0]
    return lambda device: jaxcop.gof(data, "gumbel", replicates=batch, device=device).failures


def works(quick: bool) -> Iterator[tuple[str, Work]]:
    yield "study, Gumbel mpl", study
    yield "gof, Gumbel mpl", test
    yield "fit, Gumbel mpl", partial(fits, family="gumbel")
    for degree in (5,) if quick else (10, 20):
        yield f"fit, Bezier({degree}) cvm", partial(fits, family="bezier", degree=degree)
    if not quick:
        yield "fit, Bezier(10) optax", partial(fits, family="bezier", solver="optax")


def measure(work: Work, n: int, batch: int, device: str) -> dict[str, Any]:
    try:
        call = partial(work(n, batch), device)
        first, failures = timed(call)
        warm = best_of(call, 2)
    except (MemoryError, OSError, jaxcop.InputError, jax.errors.JaxRuntimeError) as error:
        return {"error": f"{type(error).__name__}: {error}".splitlines()[0][:200]}
    times = {"compile s": first - warm, "run s": warm, "fits per s": batch / warm}
    return times | {"failures": int(failures)}


def plot(table: pd.DataFrame) -> None:
    figure, axes = panels(1, table.n.nunique(), width=5.5)
    for ax, (n, of_size) in zip(axes, table.groupby("n"), strict=True):
        for (work, device), line in of_size.groupby(["work", "device"], sort=False):
            style = "s--" if device == "cpu" else "o-"
            ax.loglog(line.batch, line["fits per s"], style, label=f"{work}, {device}")
        label(ax, f"n = {n} on {jax.devices()[0].device_kind}", "batch size", "fits per second")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper")
    (RESULTS / "device.png").write_bytes(png(figure))


def main() -> None:
    quick, devices = "--quick" in sys.argv, dict.fromkeys([jax.default_backend(), "cpu"])
    sizes, batches = ((150,), (16, 256)) if quick else ((150, 1500), (16, 256, 4096, 65_536))
    warnings.simplefilter("ignore", jaxcop.JaxcopWarning)
    print(machine())
    rows = []
    for (name, work), n, batch, device in itertools.product(works(quick), sizes, batches, devices):
        if device != "cpu" or n * batch <= CPU_ROWS:
            case = {"work": name, "device": device, "n": n, "batch": batch}
            rows.append(case | measure(work, n, batch, device))
            print(*rows[-1].values(), file=sys.stderr, flush=True)
    record("device", rows)
    if "fits per s" in (table := pd.DataFrame(rows)):
        plot(table)


if __name__ == "__main__":
    main()
