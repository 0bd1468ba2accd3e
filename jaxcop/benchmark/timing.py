"""Time the public functions over batch sizes, and check that the devices agree."""

import itertools
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcop.copulas.families import Gumbel
from jaxcop.engine.run import PRECISIONS
from jaxcop.errors import InputError, JaxcopWarning
from jaxcop.fitting.fit import fit
from jaxcop.hypotheses.gof import gof
from jaxcop.numerics.arrays import Floats
from jaxcop.runtime.devices import find_devices
from jaxcop.studies.study import study

# Beside an accelerator, a CPU gets no case of more rows in all, so that the run stays short.
_MOST_ROWS_ON_CPU = 7_000_000
# How far an answer may lie from the first device's in float64, as a share of it.
_TOLERANCES = {"float64": 1e-6, "float32": 1e-3}
_WARM_ROUNDS = 2


class Answer(NamedTuple):
    value: float
    failures: int
    resolution: float = 0.0  # the change that rounding can make in a value that is a count


def _study(rows: int, batch: int) -> Callable[..., Answer]:
    def run(**settings: Any) -> Answer:
        theta = study(Gumbel(2.0), rows, "mpl", batch, **settings).table.iloc[0]
        return Answer(theta["mean"], theta["failures"])

    return run


def _test(rows: int, batch: int) -> Callable[..., Answer]:
    # Eight data sets, since the replicates of just one may be left to NumPy.
    data, replicates = _samples(rows, 8, strength=0.3), max(batch // 8, 1)

    def run(**settings: Any) -> Answer:
        result = gof(data, "gumbel", "mpl", replicates=replicates, **settings)
        return Answer(float(np.mean(result.pvalue)), np.sum(result.failures), 0.25 / replicates)

    return run


def _descent(rows: int, batch: int) -> Callable[..., Answer]:
    data = _samples(rows, batch, strength=1.0)

    def run(**settings: Any) -> Answer:
        result = fit(data, "bezier", "cvm", degree=10, solver="optax", **settings)
        # The descent itself stops within this share of the optimum.
        value = float(np.nanmean(result.objective))
        return Answer(value, result.failures, 1e-4 * value)

    return run


WORKS = {"study": _study, "test": _test, "descent": _descent}


def _samples(rows: int, count: int, strength: float) -> Floats:
    first, noise = np.random.default_rng(0).standard_normal((2, count, rows))
    return np.stack([first, strength * first + noise], -1)


def devices_to_time(device: str | None) -> list[Any]:
    """The CPU comes first, since the others are compared with it."""
    chosen = find_devices(device)
    try:
        cpu = list(jax.local_devices(backend="cpu")[:1]) * (device is None)
    except RuntimeError:
        cpu = []
    return list(dict.fromkeys([*cpu, *chosen]))


def measurements(
    works: Sequence[str], sizes: Sequence[int], batches: Sequence[int], devices: Sequence[Any]
) -> Iterator[dict[str, Any]]:
    """A row for each case. One that fails, as for lack of memory, says so in its `error`."""
    has_accelerator = any(device.platform != "cpu" for device in devices)
    for work, rows, batch in itertools.product(works, sizes, batches):
        is_large, reference = has_accelerator and rows * batch > _MOST_ROWS_ON_CPU, None
        for device, precision in itertools.product(devices, PRECISIONS):
            if is_large and device.platform == "cpu":
                continue
            name = f"{device.platform}:{jax.local_devices(backend=device.platform).index(device)}"
            case = {"work": work, "n": rows, "batch": batch, "device": name, "precision": precision}
            try:
                call = partial(WORKS[work](rows, batch), device=device, precision=precision)
                answer, first, warm = _timed(call)
            except (MemoryError, OSError, InputError, jax.errors.JaxRuntimeError) as error:
                yield case | {"error": f"{type(error).__name__}: {error}".splitlines()[0][:200]}
                continue
            reference = reference or answer
            allowed = _TOLERANCES[precision] * abs(reference.value) + answer.resolution
            yield case | {
                "compile_seconds": max(first - warm, 0),
                "seconds": warm,
                "fits_per_second": batch / warm,
                "value": float(answer.value),
                "failures": int(answer.failures),
                "agrees": bool(abs(answer.value - reference.value) <= allowed),
            }


def _timed(call: Callable[[], Answer]) -> tuple[Answer, float, float]:
    """The answer, the time of the first call, and the best time of the later ones."""
    seconds = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxcopWarning)
        for _ in range(1 + _WARM_ROUNDS):
            start = time.perf_counter()
            answer = call()
            seconds.append(time.perf_counter() - start)
    return answer, seconds[0], min(seconds[1:])
