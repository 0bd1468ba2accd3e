"""The settings of a run, and the lanes in which its work then goes."""

from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import jax

from jaxcop.data.sets import Data
from jaxcop.errors import check_choice, check_count
from jaxcop.estimation.routes import NUMPY_ROWS, Route, Source, Work, choose_route
from jaxcop.limits import MAX_REPLICATIONS
from jaxcop.runtime.devices import Capacity, Device, find_devices
from jaxcop.runtime.keys import check_seed
from jaxcop.runtime.lanes import Lanes, NumpyLanes

PRECISIONS = "float64", "float32"
# A block of replicates in NumPy: rows that stay in the cache, and the most samples.
_NUMPY_BLOCK = 131_072, 64
# Its random numbers come from a compiled program, of one of these few lengths.
_NUMPY_DRAW_LENGTHS = 128, 512, 2048, 8192, 16_384, NUMPY_ROWS


@dataclass(frozen=True)
class Run:
    """The settings that every verb shares."""

    seed: int = 0
    device: Device = None
    chunk_size: int | None = None
    precision: str = "float64"

    def __post_init__(self) -> None:
        check_choice("precision", self.precision, PRECISIONS)
        check_seed(self.seed)
        if self.chunk_size is not None:
            check_count("chunk_size", self.chunk_size, 1, MAX_REPLICATIONS)

    def __getstate__(self) -> dict[str, Any]:
        """A result keeps its run, and JAX's devices cannot be pickled or copied."""
        device = self.device.platform if isinstance(self.device, jax.Device) else self.device
        return {field.name: getattr(self, field.name) for field in fields(self)} | {
            "device": device
        }

    @cached_property
    def cpu(self) -> Any:
        """The CPU device for small work; None if the caller asked for an accelerator."""
        if self.device is None or self.device == "auto":
            with suppress(RuntimeError):
                return jax.local_devices(backend="cpu")[0]
        return find_devices(self.device)[0] if self._on_cpu else None

    @property
    def one_device(self) -> Any:
        """For work that is not spread: the CPU, or the accelerator that the caller asked for."""
        return self.cpu or find_devices(self.device)[0]

    def route(self, source: Source, samples: int, rows: int, columns: int, **facts: Any) -> Route:
        """`facts` are the other fields of `Work`."""
        facts |= {"on_cpu": self._on_cpu, "may_use_cpu": self.cpu is not None}
        facts["may_round"] = self.precision == "float32"
        return choose_route(Work(source, samples, rows, columns, **facts))

    def route_for(self, data: Data, source: Source = Source.DATA, **facts: Any) -> Route:
        is_plain = data.covariates is None and not data.is_ragged
        return self.route(
            source, len(data), data.values.shape[1], data.dim, is_plain=is_plain, **facts
        )

    def lanes(self, route: Route) -> Lanes:
        source, samples, rows, columns, *_ = route.work
        is_drawn = source in (Source.REPLICATES, Source.STUDY)
        if not route.in_numpy:
            if is_drawn:
                return Lanes.for_draws(rows, self.device, samples, columns)
            return Lanes.for_items(rows, self.device, samples, columns)
        if not is_drawn:
            return NumpyLanes((self.cpu,), 1, rows)
        length = next(size for size in _NUMPY_DRAW_LENGTHS if size >= rows)
        return NumpyLanes((self.cpu,), min(_NUMPY_BLOCK[0] // length, _NUMPY_BLOCK[1]), length)

    @cached_property
    def _on_cpu(self) -> bool:
        return Capacity.of(find_devices(self.device)).is_cpu
