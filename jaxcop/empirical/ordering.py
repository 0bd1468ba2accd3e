"""Exact ranks of one column: by comparing all pairs when short, and by sorting when long."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcop.numerics.compiler import redo_if
from jaxcop.numerics.precision import is_float64

PAIRWISE_ROWS = 256
_CROWDED_ROWS = 100_000
_REPAIR_ROUNDS = 6
_INFINITY_BITS = 0x7FF << 52


def rank_spans(values: Array, tied: bool) -> tuple[Array, Array | None]:
    """For each value, how many are smaller, and (if there may be ties) how many are no larger."""
    size = len(values)
    if size <= PAIRWISE_ROWS:
        return _by_pairs(values, tied)
    order, ordered = _sort_exactly(values)
    if not tied:
        return invert(order), None
    first, last = run_ends(ordered[1:] != ordered[:-1])
    position = invert(order)
    return first[position], last[position]


def invert(permutation: Array) -> Array:
    return unsort(permutation, jnp.arange(len(permutation), dtype=jnp.int32))


def unsort(order: Array, values: Array) -> Array:
    """The array whose entry order[i] is values[i]."""
    return (
        jnp.zeros_like(values).at[order].set(values, unique_indices=True, mode="promise_in_bounds")
    )


def run_ends(changes: Array) -> tuple[Array, Array]:
    """Where each element's run starts and stops, given where neighbours differ."""
    size = len(changes) + 1
    boundary = jnp.arange(1, size, dtype=jnp.int32)
    starts = jnp.pad(jnp.where(changes, boundary, 0), (1, 0))
    stops = jnp.pad(jnp.where(changes, boundary, size), (0, 1), constant_values=size)
    return lax.cummax(starts), lax.cummin(stops, reverse=True)


def stable_order(keys: Array) -> Array:
    """`argsort` of small whole numbers. Sorting one packed key is several times faster."""
    bits = _index_bits(len(keys))
    if 2 * bits < 31:
        return _order_of_packed(keys.astype(jnp.int32) << bits)
    if is_float64():
        return _order_of_packed(keys.astype(jnp.int64) << bits)
    return jnp.argsort(keys).astype(jnp.int32)


def _index_bits(size: int) -> int:
    return size.bit_length()


def _order_of_packed(keys: Array) -> Array:
    """Sort by the high bits of the keys, with the index riding in the low ones."""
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


def _by_pairs(values: Array, tied: bool) -> tuple[Array, Array | None]:
    """Compare in float32, which is twice as fast, and start again only if that finds a tie."""
    size = len(values)

    def exactly(values: Array) -> tuple[Array, Array | None]:
        below = _count_smaller(values)
        return below, below + jnp.zeros_like(below).at[below].add(1)[below] if tied else None

    below = _count_smaller(values.astype(jnp.float32))
    has_ties = below.sum() < size * (size - 1) // 2
    return redo_if(has_ties, exactly, values, (below, below + 1 if tied else None))


def _stretched(sizes: Array) -> Array:
    """Bits of absolute values, without the exponents that none uses, so that fewer collide."""
    least = jnp.where(sizes > 0, sizes, _INFINITY_BITS).min()
    most = jnp.where(sizes < _INFINITY_BITS, sizes, least).max()
    # Zero and infinity each stay one binade away from the rest.
    span = jnp.maximum(most - least, 0) + 2**53
    return jnp.clip(sizes - least + 2**52, 0, span) << (lax.clz(span) - 1)


def _sort_exactly(values: Array) -> tuple[Array, Array]:
    """The order of the values, and the values in that order."""
    if values.dtype != jnp.float64:
        order = jnp.argsort(values).astype(jnp.int32)
        return order, values[order]
    bits = lax.bitcast_convert_type(values, jnp.int64)
    sizes = bits & (2**63 - 1)
    sizes = _stretched(sizes) if len(values) > _CROWDED_ROWS else sizes
    order = _order_of_packed(jnp.where(bits < 0, -sizes, sizes))

    # The index displaced the last bits, so values that nearly agree may be out of order.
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
