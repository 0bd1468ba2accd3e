"""Finding devices, and how wide a block they can take."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import jax

from jaxcop.errors import InputError

Device = Any  # None, a name such as "gpu:1", or a `jax.Device`

# (rows in a block, most lanes): a CPU block stays in cache, an accelerator's fills the device.
_CPU_BLOCK = 40_000, 128
# Each call of a program has a fixed cost, so a CPU takes larger blocks if a run has this many.
_LONG_RUN_BLOCK, _BLOCKS_IN_A_LONG_RUN = (200_000, 1024), 8
# A call for each of a few samples this short would take longer than a block with idle lanes.
_SHORT_ROWS = 1000
_ACCELERATOR_BLOCK = 4_000_000, 16_384
# For a device that does not report its memory: the share that JAX takes of 8 GB.
_ASSUMED_MEMORY = 6_000_000_000
# One block runs while the results of another are fetched.
BLOCKS_IN_FLIGHT = 2
# An upper bound on the samples, ranks and counts that a block holds between its stages.
_BYTES_FOR_A_ROW = 250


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
class Capacity:
    """All that the size of a block depends on. A cluster's workers report theirs."""

    is_cpu: bool
    devices: int
    memory: int  # bytes on each device

    @staticmethod
    @cache
    def of(devices: tuple[Any, ...]) -> "Capacity":
        return Capacity(devices[0].platform == "cpu", len(devices), min(map(_memory, devices)))

    @property
    def memory_for_a_program(self) -> int:
        """Each block in flight gets a share for its program, and one share holds their arrays."""
        return self.memory // (BLOCKS_IN_FLIGHT + 1)

    def block(self, rows: int, count: int | None = None) -> tuple[int, int]:
        """The devices to use and the lanes on each, for `count` items of this many rows."""
        shape = _CPU_BLOCK if self.is_cpu else _ACCELERATOR_BLOCK
        lanes = self._lanes(rows, *shape)
        if count is not None and self._is_long(rows, count):
            most = power_of_two_below(count // (_BLOCKS_IN_A_LONG_RUN * self.devices))
            lanes = max(lanes, min(self._lanes(rows, *_LONG_RUN_BLOCK), most))
        if count is None:
            return self.devices, lanes
        if count <= min(32, lanes):
            return 1, 1 if count <= (4 if rows > _SHORT_ROWS else 1) else min(lanes, 8)
        if count < self.devices:
            return count, 1
        # Powers of two keep the programs few, and the padding smaller than the work.
        return self.devices, min(lanes, power_of_two_below((2 * count - 1) // self.devices))

    def block_of_draws(self, rows: int, count: int) -> tuple[int, int]:
        """For simulated items. A CPU's block is cheap, so one width serves all short runs."""
        return self.block(rows, count if self._is_long(rows, count) or not self.is_cpu else None)

    def _lanes(self, rows: int, most_rows: int, most_lanes: int) -> int:
        held = self.memory_for_a_program // (BLOCKS_IN_FLIGHT * _BYTES_FOR_A_ROW)
        return min(power_of_two_below(min(most_rows, held) // rows), most_lanes)

    def _is_long(self, rows: int, count: int | None) -> bool:
        least = (
            _BLOCKS_IN_A_LONG_RUN * self.devices * max(self._lanes(rows, *_LONG_RUN_BLOCK) // 2, 1)
        )
        return self.is_cpu and count is not None and count >= least


def power_of_two_below(count: int) -> int:
    """The largest that is no larger than `count`, and at least one."""
    return 1 << (max(count, 1).bit_length() - 1)


def is_out_of_memory(error: BaseException) -> bool:
    """A transfer to the device reports it as a `ValueError`, and a program as a runtime error."""
    return isinstance(error, RuntimeError | ValueError) and "RESOURCE_EXHAUSTED" in str(error)


def _memory(device: Any) -> int:
    try:
        return int((device.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY))
    except jax.errors.JaxRuntimeError:
        return _ASSUMED_MEMORY
