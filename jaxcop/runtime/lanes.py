"""Map a function over a block of items, on one device or sharded over several.

A block's width depends only on the size of an item and on the platform. So every item goes
through the same compiled program, however the work is chunked or spread.
"""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from numpy.typing import NDArray

from jaxcop.errors import InputError
from jaxcop.numerics.compiler import Workload, tuned_jit

# (rows in a block, most lanes): a CPU block stays in cache, an accelerator's fills the device.
_CPU_BLOCK = 40_000, 128
_ACCELERATOR_BLOCK = 4_000_000, 16_384
# Two threads that each wrapped a function would each compile it.
_one_wrapper = threading.Lock()


def find_devices(device: Any = None) -> tuple[Any, ...]:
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
    devices: tuple[Any, ...]
    per_device: int

    @staticmethod
    def for_items(rows: int, device: Any = None, count: int | None = None) -> "Lanes":
        """Lanes for items of this many rows; narrower ones if there are only `count` items."""
        devices = find_devices(device)
        budget, most = _CPU_BLOCK if devices[0].platform == "cpu" else _ACCELERATOR_BLOCK
        width = min(1 << (max(budget // rows, 1).bit_length() - 1), most)
        if count is not None and count <= width:
            return Lanes(devices[:1], 1 if count <= 4 else min(width, 8 if count <= 32 else width))
        return Lanes(devices, width)

    @property
    def width(self) -> int:
        return self.per_device * len(self.devices)

    def blocks(self, items: range) -> Iterator[NDArray[np.int64]]:
        """Indices a block at a time; the last block is filled by repeating the last index."""
        for start in range(items.start, items.stop, self.width):
            yield np.minimum(np.arange(start, start + self.width), items.stop - 1)

    def map(
        self,
        function: Callable[..., Any],
        *arrays: Any,
        static: tuple[Any, ...] = (),
        workload: Workload = "algebra",
    ) -> Any:
        """function(*static, *arrays) for each lane. Equal statics share compiled code."""
        with _one_wrapper:
            compiled = _compiled(function, static, self.devices, workload, self.per_device == 1)
        with jax.default_device(self.devices[0]):
            return compiled(*arrays)

    def collect(self, items: range, block: Callable[[NDArray[np.int64]], Any]) -> Any:
        """Run `block` over the items, and join its results as NumPy arrays."""
        parts = [jax.tree.map(np.asarray, block(indices)) for indices in self.blocks(items)]
        return jax.tree.map(lambda joined: joined[: len(items)], concatenate(parts))


def concatenate(parts: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


@lru_cache(maxsize=1024)
def _compiled(
    function: Callable[..., Any],
    static: tuple[Any, ...],
    devices: tuple[Any, ...],
    workload: Workload,
    split: bool,
) -> Callable[..., Any]:
    mapped = jax.vmap(partial(function, *static))
    if len(devices) > 1:
        # Each device runs its own loops to their end, with no traffic between devices.
        spec, mesh = PartitionSpec("lanes"), Mesh(np.array(devices), ("lanes",))
        mapped = jax.shard_map(mapped, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
    return tuned_jit(mapped, workload, devices[0].platform, split)
