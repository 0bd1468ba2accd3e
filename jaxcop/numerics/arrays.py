"""Array operations that work on NumPy and on JAX alike.

The code around a family's formulas (ranks, objectives, solvers) is written once and runs in two
ways. JAX traces it for one sample, and `vmap` adds the batch. NumPy runs it directly, with no
compiling, and then the batch is in leading axes. So that code indexes from the last axis.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias, TypeGuard, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

Numbers: TypeAlias = jax.Array | NDArray[Any]  # an array of either library
Same = TypeVar("Same", bound=Numbers)  # for a result of the same library as its argument
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
_LONG = 16_384


def namespace(*arrays: object) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, and `numpy` otherwise."""
    for array in arrays:
        if not isinstance(array, np.ndarray | np.generic) and isinstance(array, jax.Array):
            return jnp
    return np


def repays_unrolling(values: Numbers) -> bool:
    """Whether to write out a loop over it, which then runs faster but compiles more slowly."""
    return is_long(values, _LONG)


def is_long(values: Any, least: int) -> bool:
    """False for a size that is only a symbol, as under `jax.export`."""
    return isinstance(values.size, int) and values.size >= least


def is_known_array(value: object) -> TypeGuard[Numbers]:
    """False for a tracer, and for the placeholders that JAX puts into a pytree."""
    return isinstance(value, np.ndarray | jax.Array) and not isinstance(value, jax.core.Tracer)


def stop_gradient(values: Numbers) -> Numbers:
    return values if namespace(values) is np else jax.lax.stop_gradient(values)


def columns(pair: Numbers) -> tuple[Numbers, Numbers]:
    """The two columns of an array of shape (..., 2, n)."""
    return pair[..., 0, :], pair[..., 1, :]


def clip(x: Numbers | float, low: Numbers | float, high: Numbers | float) -> Numbers:
    """Like `numpy.clip`, which spends several microseconds on checking its arguments."""
    xp = namespace(x, low, high)
    return xp.minimum(xp.maximum(x, low), high)


def pad(values: Numbers, before: int, after: int, fill: float = 0) -> Numbers:
    """Pad the last axis."""
    if namespace(values) is jnp:
        widths = [(0, 0)] * (values.ndim - 1) + [(before, after)]
        return jnp.pad(values, widths, constant_values=fill)
    length = values.shape[-1]
    padded = np.full((*values.shape[:-1], before + length + after), fill, values.dtype)
    padded[..., before : before + length] = values
    return padded


def take(values: Numbers, index: Numbers) -> Numbers:
    """values[index], along the last axis."""
    if values.ndim == 1:
        return values[index]
    if namespace(values, index) is jnp:
        return jnp.vectorize(lambda row, at: row[at], signature="(n),(m)->(m)")(values, index)
    return values.take(_flat_index(index, values.shape))


def unsort(order: Numbers, values: Numbers) -> Numbers:
    """The array whose entry order[i] is values[i]; `order` is a permutation."""
    if namespace(order, values) is jnp:
        target = jnp.zeros_like(values).at[order]
        return target.set(values, unique_indices=True, mode="promise_in_bounds")
    result = np.empty(order.size, values.dtype)
    # With flat arrays on both sides, NumPy takes a path that is twice as fast.
    result[_flat_index(order, order.shape).ravel()] = np.broadcast_to(values, order.shape).ravel()
    return result.reshape(order.shape)


def sum_into(length: int, index: Numbers, values: Numbers) -> Numbers:
    """For each of `length` bins along the last axis, the sum of the values whose index it is."""
    if namespace(index, values) is jnp:

        def add_up(at: jax.Array, row: jax.Array) -> jax.Array:
            return jnp.zeros(length, row.dtype).at[at].add(row)

        return jnp.vectorize(add_up, signature="(n),(n)->(m)")(index, values)
    index, values = np.broadcast_arrays(index, values)
    sums = np.zeros((*index.shape[:-1], length), values.dtype)
    np.add.at(sums.ravel(), _flat_index(index, sums.shape).ravel(), values.ravel())
    return sums


def running_maximum(values: Numbers) -> Numbers:
    if namespace(values) is jnp:
        return jax.lax.cummax(jnp.asarray(values), axis=values.ndim - 1)
    return np.maximum.accumulate(values, axis=-1)


def minimum_from_here_on(values: Numbers) -> Numbers:
    if namespace(values) is jnp:
        return jax.lax.cummin(jnp.asarray(values), axis=values.ndim - 1, reverse=True)
    return np.minimum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]


def _flat_index(index: Numbers, shape: tuple[int, ...]) -> Numbers:
    """Where an index along the last axis lies in the flattened array."""
    if math.prod(shape[:-1]) == 1 and index.ndim >= len(shape):
        return index
    row_starts = np.arange(0, np.prod(shape, dtype=int), shape[-1])
    return index + row_starts.reshape(*shape[:-1], 1)


def joined_along_last(arrays: Sequence[Numbers]) -> Any:
    """Their other axes broadcast."""
    xp, batch = namespace(*arrays), np.broadcast_shapes(*(x.shape[:-1] for x in arrays))
    return xp.concatenate([xp.broadcast_to(x, (*batch, x.shape[-1])) for x in arrays], -1)


def is_varied(values: Any) -> Any:
    """Along the last axis: whether the values differ, and none is NaN."""
    differ = values.min(-1) < values.max(-1)
    # NumPy's minimum passes a NaN on, but XLA's vector library drops it.
    return differ if namespace(values) is np else differ & ~jnp.isnan(abs(values).sum(-1))
