"""Exact ranks of one column: by comparing all pairs when short, and by sorting when long."""

import math
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.numerics.arrays import (
    Numbers,
    minimum_from_here_on,
    namespace,
    pad,
    running_maximum,
    take,
    unsort,
)
from jaxcop.numerics.control import all_at_once
from jaxcop.numerics.precision import as_float, is_float64, is_traced
from jaxcop.numerics.queue import redo_seldom

# Up to so many rows, comparing all pairs in vector registers is faster than sorting.
PAIRWISE_ROWS = 256
# From so many rows on, a key has too few bits left beside its index to tell all values apart.
_CROWDED_ROWS = 100_000
# From so many rows on, sorting one column keeps a core busy for longer than starting it takes.
_LONG_COLUMN = 50_000
# So many values, and their keys, fit a core's own cache.
_CACHED_VALUES = 50_000
# Swaps of neighbours that are tried before a full sort, which costs about as much as they do.
_REPAIR_ROUNDS = 6
_INFINITY_BITS, _LARGEST = 0x7FF << 52, np.finfo(float).max


def rank_spans(values: Numbers, tied: bool) -> tuple[Numbers, Numbers | None]:
    """For each value, how many are smaller, and (if there may be ties) how many are no larger."""
    if namespace(values) is np:
        return _in_cached_slices(values, tied)
    values = jnp.asarray(values)
    if len(values) <= PAIRWISE_ROWS:
        return jax.tree.map(lambda ends: ends[0], _by_pairs(values[None], tied))
    order, ordered = _sort_exactly(values)
    position = invert(order)
    if not tied:
        return position, None
    first, last = run_ends(ordered[1:] != ordered[:-1])
    return take(first, position), take(last, position)


def invert(permutation: Numbers) -> Numbers:
    xp = namespace(permutation)
    return unsort(permutation, xp.arange(permutation.shape[-1], dtype=np.int32))


def run_ends(changes: Numbers) -> tuple[Numbers, Numbers]:
    """Where each element's run starts and stops, given where neighbours differ."""
    xp, size = namespace(changes), changes.shape[-1] + 1
    boundary = xp.arange(1, size, dtype=np.int32)
    starts = pad(xp.where(changes, boundary, 0), 1, 0)
    stops = pad(xp.where(changes, boundary, size), 0, 1, fill=size)
    return running_maximum(starts), minimum_from_here_on(stops)


def stable_order(keys: Numbers) -> Numbers:
    """A stable `argsort` of whole numbers that are smaller than their count."""
    if namespace(keys) is np:
        # NumPy sorts integers of up to 16 bits by radix, in linear time.
        return np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
    # XLA sorts one array several times faster than a key with its index, so pack the two.
    bits = _index_bits(len(keys))
    if 2 * bits < 31:
        return _order_of_packed(keys.astype(jnp.int32) << bits)
    if is_float64():
        return _order_of_packed(keys.astype(jnp.int64) << bits)
    return jnp.argsort(keys).astype(jnp.int32)


def _index_bits(size: int) -> int:
    return size.bit_length()


def _order_of_packed(keys: Array) -> Array:
    """Sort by the high bits of the keys; their low bits are overwritten with the index."""
    mask = (1 << _index_bits(len(keys))) - 1
    packed = (keys & ~mask) | jnp.arange(len(keys), dtype=keys.dtype)
    return (lax.sort(packed, is_stable=False) & mask).astype(jnp.int32)


def _count_smaller(values: Array) -> Array:
    whole_vectors = jnp.pad(values, (0, -len(values) % 16))

    def add(counts: Array, other: Array) -> tuple[Array, None]:
        return counts + (other < whole_vectors), None

    return lax.scan(add, jnp.zeros(len(whole_vectors), jnp.int32), values, unroll=8)[0][
        : len(values)
    ]


def _by_pairs(columns: Array, tied: bool) -> tuple[Array, Array | None]:
    """Compare 32 bits of each value, which is twice as fast, and start again only if that finds a
    tie.
    """
    size = columns.shape[-1]
    rough = jax.vmap(_count_smaller)(columns.astype(jnp.float32) if tied else _short_keys(columns))

    def exactly(values: Numbers) -> tuple[Array, Array | None]:
        below = _count_smaller(jnp.asarray(values))
        if tied:
            return below, below + jnp.zeros_like(below).at[below].add(1)[below]
        # Rounding to float32 can make two draws equal, and the later one then ranks higher.
        index = jnp.arange(size, dtype=np.int32)
        return below + (jnp.full_like(below, size).at[below].min(index)[below] < index), None

    has_ties = (rough.sum(-1) < size * (size - 1) // 2).any()
    return redo_seldom(has_ties, jax.vmap(exactly), columns, (rough, rough + 1 if tied else None))


def _short_keys(draws: Array) -> Array:
    """Simulated values are of a modest size, so three bits of exponent can go to the mantissa.

    In float32 those bits come from the index instead, which parts most draws that rounding joined.
    """
    least, most = np.array([2.0**-9, 2.0**22], draws.dtype)
    whole = f"int{8 * draws.dtype.itemsize}"
    bits = lax.bitcast_convert_type(jnp.minimum(abs(draws), most) + least, whole) - least.view(
        whole
    )
    if draws.dtype == np.float64:
        sizes = (bits >> 26).astype(np.int32)
        return jnp.where(draws < 0, -sizes, sizes)
    spare = jnp.where(abs(draws) < most, jnp.arange(draws.shape[-1], dtype=np.int32) % 8, 0)
    return (jnp.where(draws < 0, -bits, bits) << 3) + spare


def _stretched(sizes: Array) -> Array:
    """Stretch the bit patterns over the whole integer range, so that fewer share high bits."""
    least = jnp.where(sizes > 0, sizes, _INFINITY_BITS).min()
    most = jnp.where(sizes < _INFINITY_BITS, sizes, least).max()
    # Zero and infinity each stay a factor of two away from the other values.
    span = jnp.maximum(most - least, 0) + 2**53
    return jnp.clip(sizes - least + 2**52, 0, span) << (lax.clz(span) - 1)


def _in_cached_slices(values: Numbers, tied: bool) -> tuple[Numbers, Numbers | None]:
    """Slices keep a large batch's intermediate arrays in the processor's cache."""
    step = _CACHED_VALUES // values[0].size
    if values.ndim == 1 or not 0 < step < len(values):
        return _spans_in_numpy(values, tied)
    parts = [_spans_in_numpy(values[k : k + step], tied) for k in range(0, len(values), step)]
    return jax.tree.map(lambda *ends: np.concatenate(ends), *parts)


def _spans_in_numpy(values: Numbers, tied: bool) -> tuple[Numbers, Numbers | None]:
    """NumPy sorts much faster than it finds an order, so each key carries its index.

    The index replaces the low bits. The few values that agree in the others are compared exactly.
    """
    size, mask = values.shape[-1], (1 << _index_bits(values.size)) - 1
    sources, places = (_cached_indices if values.size <= _CACHED_VALUES else _indices)(values.shape)
    # Keys are sorted as floats, so none may be zero or infinite once it holds an index.
    floats = np.add(values, 1e-300, order="C", dtype=np.float64)
    keys = np.clip(floats, -_LARGEST, _LARGEST, out=floats).view(np.int64).reshape(-1)
    keys &= ~mask
    keys |= sources
    floats.sort()
    order = keys & mask
    keys ^= order
    agrees = keys[1:] == keys[:-1]
    agrees[size - 1 :: size] = False
    below = np.empty(values.shape, np.int32)
    below.reshape(-1)[order] = places
    through = below + 1 if tied else None
    if not agrees.any():
        return below, through

    close = np.flatnonzero(pad(agrees, 1, 0) | pad(agrees, 0, 1))
    place, source = close % size, order[close]
    row_start = close - place
    exact, new_row = np.asarray(values).flat[source], row_start[1:] != row_start[:-1]
    if (~new_row & (exact[1:] < exact[:-1])).any():
        mended = np.lexsort((exact, row_start))
        source, exact = source[mended], exact[mended]
    if through is None:
        below.reshape(-1)[source] = place
    else:
        first, last = run_ends(new_row | (exact[1:] != exact[:-1]))
        below.reshape(-1)[source], through.reshape(-1)[source] = place[first], place[last - 1] + 1
    return below, through


def _indices(shape: tuple[int, ...]) -> tuple[Numbers, Numbers]:
    """For each entry of a flattened array: its index, and its place in its own row."""
    places = np.tile(np.arange(shape[-1], dtype=np.int32), math.prod(shape[:-1]))
    return np.arange(len(places)), places


_cached_indices = lru_cache(maxsize=8)(_indices)


def _sort_exactly(values: Array) -> tuple[Array, Array]:
    """The order of the values, and the values in that order."""
    if values.dtype != jnp.float64:
        order = jnp.argsort(values).astype(jnp.int32)
        return order, values[order]
    bits = lax.bitcast_convert_type(values, jnp.int64)
    sizes = bits & (2**63 - 1)
    sizes = _stretched(sizes) if len(values) > _CROWDED_ROWS else sizes
    order = _order_of_packed(jnp.where(bits < 0, -sizes, sizes))

    # The keys lost their last bits to the index, so values that nearly agree may be out of order.
    # Swapping neighbours mends a few of them; a full sort, which seldom runs, mends any.
    def unsorted(state: tuple[Array, Array, Array], rounds: int) -> Array:
        return (state[1][1:] < state[1][:-1]).any() & (state[2] < rounds)

    def swap_neighbours(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        order, ordered, count = state
        index = jnp.arange(len(order), dtype=jnp.int32)
        swap = (ordered[1:] < ordered[:-1]) & (index[:-1] % 2 == count % 2)
        source = index + jnp.pad(swap, (0, 1)) - jnp.pad(swap, (1, 0))
        return order[source], ordered[source], count + 1

    def sort_fully(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        ordered, order = lax.sort_key_val(state[1], state[0])
        return order, ordered, state[2] + _REPAIR_ROUNDS + 1

    state = order, values[order], jnp.int32(0)
    state = lax.while_loop(lambda s: unsorted(s, _REPAIR_ROUNDS), swap_neighbours, state)
    # A loop rather than a branch, since under `vmap` a branch would always run.
    return lax.while_loop(lambda s: unsorted(s, _REPAIR_ROUNDS + 1), sort_fully, state)[:2]


def rank_columns(values: Numbers, tied: bool) -> tuple[Numbers, Numbers | None]:
    """`rank_spans` of each row of an array of shape (d, n)."""
    if values.shape[-1] <= PAIRWISE_ROWS and namespace(values) is jnp:
        return _by_pairs(jnp.asarray(values), tied)
    if values.shape[-1] < _LONG_COLUMN or values.shape[-2] > 2 or namespace(values) is np:
        return all_at_once(lambda column: rank_spans(column, tied), values)
    # XLA sorts a batch on one core, but runs separate sorts side by side.
    spans = [rank_spans(column, tied) for column in values]
    return jax.tree.map(lambda *ends: jnp.stack(ends), *spans)


def as_float_in_order(data: Any) -> Array:
    """In JAX's precision. Rounding to float32 would create ties, so codes then stand in."""
    if is_traced(data) or namespace(data) is jnp:
        return as_float(data)
    data = np.asarray(data, np.float64)
    if is_float64() or data.ndim != 2:
        return as_float(data)
    codes = [np.unique(column, return_inverse=True)[1] for column in data.T]
    return as_float(np.where(np.isfinite(data), np.transpose(codes), data))
