"""Map a function over a block of items, on one device or sharded over several.

A block's width depends only on the size of an item and on the platform. So every item goes
through the same compiled program, however the work is chunked or spread.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcop.errors import InputError
from jaxcop.runtime.programs.compiler import Program, Workload
from jaxcop.runtime.threads import stop_if_abandoned

Indices = NDArray[np.int64]
Device = Any  # None, a name such as "gpu:1", or a `jax.Device`

# (rows in a block, most lanes): a CPU block stays in cache, an accelerator's fills the device.
_CPU_BLOCK = 40_000, 128
_ACCELERATOR_BLOCK = 4_000_000, 16_384


def find_devices(device: Device = None) -> tuple[Any, ...]:
    """All local devices of the default platform, of "cpu" or "gpu", or one such as "gpu:1"."""
    if device is None or device == "auto":
        return tuple(jax.local_devices())
    if isinstance(device, jax.Device):
        return (device,)
    platform, _, index = str(device).lower().partition(":")
    try:
        found = jax.local_devices(backend=platform)
        return (found[int(index)],) if index else tuple(found)
    except (RuntimeError, IndexError, ValueError):
        present = ", ".join(f"{d.platform}:{i}" for i, d in enumerate(jax.local_devices()))
        raise InputError(
            f"JAX finds no device {device!r}; it has {present}. Choose one of those, or for an "
            "NVIDIA GPU install jaxcop with its cuda extra."
        ) from None


@dataclass(frozen=True)
class Lanes:
    """A lane holds one item of a block, such as one sample of `rows` rows."""

    devices: tuple[Any, ...]
    per_device: int
    rows: int

    @staticmethod
    def for_items(rows: int, device: Device = None, count: int | None = None) -> "Lanes":
        """Lanes for items of this many rows; narrower ones if there are only `count` items."""
        devices = find_devices(device)
        budget, most = _CPU_BLOCK if devices[0].platform == "cpu" else _ACCELERATOR_BLOCK
        width = min(1 << (max(budget // rows, 1).bit_length() - 1), most)
        if count is not None and count <= width:
            narrow = 1 if count <= 4 else min(width, 8 if count <= 32 else width)
            return Lanes(devices[:1], narrow, rows)
        return Lanes(devices, width, rows)

    @property
    def width(self) -> int:
        return self.per_device * len(self.devices)

    def blocks(self, items: range) -> Iterator[Indices]:
        """Indices a block at a time; the last block is filled by repeating the last index."""
        for start in range(items.start, items.stop, self.width):
            stop_if_abandoned()
            yield np.minimum(np.arange(start, start + self.width), items.stop - 1)

    def map(
        self,
        function: Callable[..., Any],
        *arrays: Any,
        static: tuple[Any, ...] = (),
        workload: Workload = "algebra",
    ) -> Any:
        """function(*static, *arrays) for each lane. Equal statics share compiled code."""
        program = Program(
            _each_lane, (function, static), self.devices, workload, self.per_device == 1
        )
        return program(*arrays)

    def collect(self, items: range, block: Callable[[Indices], Any]) -> Any:
        """Run `block` over the items, and join its results as NumPy arrays."""
        parts = [jax.tree.map(np.asarray, block(indices)) for indices in self.blocks(items)]
        return jax.tree.map(lambda joined: joined[: len(items)], concatenate(parts))


class NumpyLanes(Lanes):
    """Lanes that compile nothing: the function gets the whole block, as NumPy arrays."""

    def map(
        self,
        function: Callable[..., Any],
        *arrays: Any,
        static: tuple[Any, ...] = (),
        workload: Workload = "algebra",
    ) -> Any:
        return function(*static, *arrays)


def concatenate(parts: list[Any]) -> Any:
    if len(parts) == 1:
        return jax.tree.map(np.array, parts[0])
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


def _each_lane(function: Callable[..., Any], static: tuple[Any, ...], *arrays: Any) -> Any:
    return jax.vmap(partial(function, *static))(*arrays)
