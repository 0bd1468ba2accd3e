"""Map a function over a block of items, on one device or sharded over several.

An item's result does not depend on its block, so blocks can be as wide as the device allows.
"""

import errno
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxcop.errors import check_count
from jaxcop.limits import MAX_REPLICATIONS
from jaxcop.runtime.devices import (
    BLOCKS_IN_FLIGHT,
    Capacity,
    Device,
    find_devices,
    is_out_of_memory,
    power_of_two_below,
)
from jaxcop.runtime.keys import uniforms_of
from jaxcop.runtime.programs.compiler import Program, TooLargeError, Workload
from jaxcop.runtime.progress import progress_bar
from jaxcop.runtime.threads import in_float64, interruptibly, on_threads, stop_if_abandoned

Indices = NDArray[np.int64]
# With two, a thread always has one block running while it prepares the next.
_BLOCKS_IN_A_CHUNK = 2
_ROWS_IN_CACHE = 8192
# Work on this few rows ends soon, so it needs no thread of its own to be interruptible.
_FEW_ROWS = 20_000
_LARGE_FOR_GLIBC = 30_000_000  # bytes; it takes no notice of more than 32 MiB


@dataclass(frozen=True)
class Lanes:
    """A lane holds one item of a block, such as one sample of `rows` rows."""

    devices: tuple[Any, ...]
    per_device: int
    rows: int
    in_float32: bool = False
    most_at_once: int | None = None  # a program takes its lanes in slices of so many

    @staticmethod
    def for_items(
        rows: int, device: Device = None, count: int | None = None, columns: int = 2
    ) -> "Lanes":
        """Lanes for items of this many rows; narrower ones if there are only `count` items."""
        devices = find_devices(device)
        used, per_device = Capacity.of(devices).block(rows * columns // 2, count)
        return Lanes(devices[:used], per_device, rows)

    @staticmethod
    def for_draws(rows: int, device: Device, count: int, columns: int = 2) -> "Lanes":
        """Lanes for `count` simulated samples."""
        devices = find_devices(device)
        used, per_device = Capacity.of(devices).block_of_draws(rows * columns // 2, count)
        return Lanes(devices[:used], per_device, rows)

    @property
    def width(self) -> int:
        return self.per_device * len(self.devices)

    @property
    def on_cpu(self) -> bool:
        return Capacity.of(self.devices).is_cpu

    @property
    def threads(self) -> int | None:
        """How many may work at once. On an accelerator, each more would only take memory."""
        return None if self.on_cpu else BLOCKS_IN_FLIGHT

    def rounded(self, in_float32: bool = True) -> "Lanes":
        """The same lanes, for programs that compute in float32."""
        return replace(self, in_float32=True) if in_float32 else self

    def in_cache(self, is_wanted: bool) -> "Lanes":
        """The same lanes, for a program with so many arrays that a CPU's cache holds few rows."""
        most = power_of_two_below(_ROWS_IN_CACHE // max(self.rows, 1))
        return replace(self, most_at_once=most) if is_wanted and self.on_cpu else self

    def nearby(self, arrays: Any) -> Any:
        """For a little arithmetic between stages: in NumPy on a CPU, and otherwise as they are."""
        return jax.tree.map(np.asarray, arrays) if self.on_cpu else arrays

    def map(
        self,
        function: Callable[..., Any],
        *arrays: Any,
        static: tuple[Any, ...] = (),
        workload: Workload = "algebra",
        shared: tuple[Any, ...] = (),
    ) -> Any:
        """function(*static, *shared, *arrays) for each lane. Equal statics share compiled code.

        A program that would take too much memory is made again, to take its lanes in slices.

        shared: arrays that all lanes have in common, so that a branch on them stays a branch.
        """
        on_each_device = jax.tree.map(lambda x: np.stack([x] * len(self.devices)), shared)
        at_once = len(jax.tree.leaves(arrays)[0]) // len(self.devices)
        at_once = min(at_once, self.most_at_once or at_once)
        allowed = Capacity.of(self.devices).memory_for_a_program
        arrays = jax.tree.map(_narrowed, arrays) if self.in_float32 else arrays
        while True:
            program = Program(
                _each_lane,
                (function, static, at_once),
                self.devices,
                workload,
                shares_cores=self.per_device == 1,
                most_memory=allowed if at_once > 1 else None,
                in_float32=self.in_float32,
            )
            try:
                return program(on_each_device, *arrays)
            except TooLargeError as error:
                at_once = power_of_two_below(at_once * allowed // error.memory)

    def uniforms(self, keys: Any, indices: Any, shape: tuple[int, ...]) -> Any:
        """In each lane, the uniform numbers of one item of a stream."""
        compiled = Lanes(self.devices, self.per_device, self.rows, self.in_float32)
        return compiled.map(uniforms_of, keys, indices, static=(shape,), workload="counting")

    def collect(self, items: range, block: Callable[[Indices], Any]) -> Any:
        """Run `block` over the items, and join its results as NumPy arrays."""
        return self.collect_and_sum(items, lambda indices, _: (block(indices), ()))[0]

    def collect_and_sum(
        self, items: range, block: Callable[[Indices, NDArray[np.bool_]], tuple[Any, Any]]
    ) -> tuple[Any, Any]:
        """`block` gives results for each lane, which are joined, and totals, which are added.

        The last block is filled by repeating an index, so `block` is also told which lanes are
        real. If the device runs out of memory, the items are done again in narrower blocks.
        """
        per_device = self.per_device
        while True:
            try:
                return _run_blocks(items, block, per_device * len(self.devices))
            except (RuntimeError, ValueError) as error:
                if not is_out_of_memory(error):
                    raise
                if per_device == 1:
                    raise OSError(
                        errno.ENOMEM,
                        f"The device has too little free memory for one sample of {self.rows:,} "
                        "rows. Free some, or use another device.",
                    ) from error
            per_device //= 2


class NumpyLanes(Lanes):
    """Lanes that compile nothing: the function gets the whole block, as NumPy arrays."""

    def map(
        self,
        function: Callable[..., Any],
        *arrays: Any,
        static: tuple[Any, ...] = (),
        workload: Workload = "algebra",
        shared: tuple[Any, ...] = (),
    ) -> Any:
        return function(*static, *shared, *arrays)

    def uniforms(self, keys: Any, indices: Any, shape: tuple[int, ...]) -> Any:
        # A key's numbers do not depend on how many are drawn, so a longer draw serves any length.
        length = max(math.prod(shape[:-1]), 2) * self.rows
        longer = np.asarray(super().uniforms(keys, indices, (length,)))
        return longer[:, : math.prod(shape)].reshape(-1, *shape)


def concatenate(parts: list[Any]) -> Any:
    if len(parts) == 1:
        return jax.tree.map(np.array, parts[0])
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


def _narrowed(array: Any) -> Any:
    return array.astype(f"{array.dtype.kind}4") if array.dtype.itemsize == 8 else array


@cache
def _keep_freed_memory() -> None:
    """Glibc gives freed memory back to the system, until it has seen a large array freed.

    Every block would then fault its pages in again, which takes a third of a study's time. This
    array is never written, and so costs nothing.
    """
    np.empty(_LARGE_FOR_GLIBC, np.uint8)


def _run_blocks(items: range, block: Callable[..., Any], width: int) -> tuple[Any, Any]:
    _keep_freed_memory()
    parts: list[Any] = []
    totals = None
    for start in range(items.start, items.stop, width):
        stop_if_abandoned()
        indices = np.arange(start, start + width)
        part, more = block(np.minimum(indices, items.stop - 1), indices < items.stop)
        # The block before is waited for only now, so that the device already has its next work.
        if parts:
            parts[-1] = jax.tree.map(np.asarray, parts[-1])
            jax.block_until_ready(totals)
        parts.append(part)
        totals = more if totals is None else jax.tree.map(operator.add, totals, more)
    joined = jax.tree.map(lambda rows: rows[: len(items)], concatenate(parts))
    return joined, jax.tree.map(np.asarray, totals)


def _each_lane(
    function: Callable[..., Any],
    static: tuple[Any, ...],
    at_once: int,
    shared: tuple[Any, ...],
    *arrays: Any,
) -> Any:
    one = partial(function, *static, *jax.tree.map(lambda x: x[0], shared))
    width = len(jax.tree.leaves(arrays)[0])
    if width == 1:
        # Without `vmap` a branch stays a branch, and tracing takes less time.
        return jax.tree.map(
            lambda x: jnp.asarray(x)[None], one(*jax.tree.map(lambda x: x[0], arrays))
        )
    if at_once == width:
        return jax.vmap(one)(*arrays)
    return jax.lax.map(lambda lane: one(*lane), arrays, batch_size=at_once)


def chunk_length(width: int, chunk_size: int | None) -> int:
    """`chunk_size`, rounded up to whole blocks of this width."""
    if chunk_size is None:
        return _BLOCKS_IN_A_CHUNK * width
    return -(-check_count("chunk_size", chunk_size, 1, MAX_REPLICATIONS) // width) * width


def over_items(
    lanes: Lanes,
    count: int,
    block: Callable[[Indices], Any],
    chunk_size: int | None = None,
    label: str | None = None,
) -> Any:
    """Run `block` over `count` items on all cores; a label asks for a progress bar."""
    length = chunk_length(lanes.width, chunk_size)
    work = partial(lanes.collect, block=block)
    if count <= length:
        if count * lanes.rows <= _FEW_ROWS:
            return in_float64(work, range(count))
        return interruptibly(partial(work, range(count)))
    chunks = (range(start, min(start + length, count)) for start in range(0, count, length))
    parts = []
    with progress_bar(label, count) as advance:
        for part in on_threads(work, chunks, lanes.threads):
            parts.append(part)
            advance(length)
    return concatenate(parts)
