"""How many rows, or how much weight, lies below and to the left of each row."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.numerics.arrays import Numbers, columns, namespace, pad, sum_into, take, unsort
from jaxcop.numerics.control import redo_if
from jaxcop.numerics.precision import as_float
from jaxcop.numerics.sorting.ordering import PAIRWISE_ROWS, invert, run_ends, stable_order

# Ranges this short are finished pair by pair, which is faster than splitting them further.
_LEAF = 32
_WORD = 64  # bits


class Dominance(NamedTuple):
    strict: Numbers  # smaller in every column
    weak: Numbers  # no larger in any, the row itself included
    equal: Numbers  # equal in all, the row itself included


def count_dominance(below: Numbers, weights: Numbers | None, tied: bool) -> Dominance:
    """From integer ranks of shape (d, n), in O(n) memory; for two columns, in O(n log n) time."""
    if below.shape[-2] > 2:
        is_numpy = namespace(below) is np
        return _by_words(below, weights, tied) if is_numpy else _in_many_columns(below, weights)
    xp, (x, y), rows = namespace(below), columns(below), below.shape[-1]
    if xp is jnp and rows <= PAIRWISE_ROWS and weights is None:
        untied = _by_pairs(x, y, tied=False)
        if not tied:
            return untied
        has_ties = below.sum() < rows * (rows - 1)
        return redo_if(has_ties, lambda xy: _by_pairs(xy[0], xy[1], tied=True), below, untied)
    if not tied and weights is None:
        strict = take(_smaller_before(unsort(x, y), None), y).astype(float)
        return Dominance(strict, strict + 1, xp.ones_like(strict))

    # Break ties by the other column, count as if there were none, then take the ties back out.
    by_y = stable_order(y)
    order = take(by_y, stable_order(take(x, by_y)))
    x, y = take(x, order), take(y, order)
    mass = None if weights is None else take(xp.broadcast_to(weights, order.shape), order)
    y_order = stable_order(y)
    height = invert(y_order)
    position = xp.broadcast_to(xp.arange(rows, dtype=np.int32), order.shape)
    first, last = run_ends((x[..., 1:] != x[..., :-1]) | (y[..., 1:] != y[..., :-1]))

    def between(start: Numbers, stop: Numbers, sequence: Numbers) -> Numbers:
        if mass is None:
            return stop - start
        totals = pad(take(mass, sequence).cumsum(-1), 1, 0)
        return take(totals, stop) - take(totals, start)

    earlier = take(_smaller_before(height, mass), height)
    tied_in_one = between(x, first, position) + between(y, height, y_order)
    counts = Dominance(
        strict=xp.maximum(earlier - tied_in_one, 0),
        weak=earlier + between(position, last, position),
        equal=between(first, last, position),
    )
    back = invert(order)
    return Dominance(*(take(count, back).astype(float) for count in counts))


def _in_many_columns(below: Numbers, weights: Numbers | None) -> Dominance:
    """Compare every pair of rows, by the largest and the least difference of their ranks."""

    def of_row(row: Array) -> Array:
        differences = below - row[:, None]
        most, least = differences.max(0), differences.min(0)
        counted = jnp.stack([most < 0, most <= 0, (most == 0) & (least == 0)])
        return (counted if weights is None else counted * weights).sum(-1).astype(float)

    return Dominance(*lax.map(of_row, jnp.transpose(below)).T)


def _by_words(below: Numbers, weights: Numbers | None, tied: bool) -> Dominance:
    """The same in NumPy, against 64 other rows at a time. A set of those rows is one word."""
    *batch, _, rows = below.shape
    counts = np.zeros((3 if tied else 1, *batch, rows))
    places = below + (rows + 1) * np.arange(below.size // rows).reshape(*below.shape[:-1], 1)
    for start in range(0, rows, _WORD):
        others = below[..., start : start + _WORD]
        under_rank = sum_into(rows + 1, others + 1, _bit(np.arange(others.shape[-1]))).cumsum(-1)
        sets = [under_rank.take(places)]
        if tied:
            no_larger = under_rank.take(places + 1)
            sets += [no_larger, no_larger ^ sets[0]]
        for count, in_columns in zip(counts, sets, strict=True):
            members = np.bitwise_and.reduce(in_columns, -2)
            if weights is None:
                count += np.bitwise_count(members)
            else:
                own = weights[..., None, start : start + _WORD]
                count += ((members[..., None] & _bit(np.arange(own.shape[-1])) > 0) * own).sum(-1)
    return (
        Dominance(*counts) if tied else Dominance(counts[0], counts[0] + 1, np.ones_like(counts[0]))
    )


def _by_pairs(x: Numbers, y: Numbers, tied: bool) -> Dominance:
    """Compare every pair of rows. The three counts share one integer, with ten bits each."""

    def add(packed: Array, other: tuple[Array, Array]) -> tuple[Array, None]:
        dx, dy = other[0] - x, other[1] - y
        larger = jnp.maximum(dx, dy)
        packed += larger < 0
        if tied:
            packed += jnp.where(larger <= 0, jnp.where((dx | dy) == 0, 2**20 + 2**10, 2**10), 0)
        return packed, None

    packed = lax.scan(add, jnp.zeros_like(x), (jnp.asarray(x), jnp.asarray(y)), unroll=8)[0]
    strict = as_float(packed & 1023)
    if not tied:
        return Dominance(strict, strict + 1, jnp.ones_like(strict))
    return Dominance(strict, as_float((packed >> 10) & 1023), as_float(packed >> 20))


def _smaller_before(permutation: Numbers, weights: Numbers | None) -> Numbers:
    """For each value of a permutation, the count or weight of the smaller values before it."""
    if namespace(permutation) is np:
        return _by_bit_sets(permutation) if weights is None else _by_sorting(permutation, weights)
    return _by_splitting(permutation, weights)


def _by_bit_sets(permutation: Numbers) -> Numbers:
    """`_smaller_before` in a fixed number of NumPy calls, for up to some 100,000 values.

    Positions and values are both cut into groups of 64, so that a set of either is one word.
    """
    *batch, size = permutation.shape
    groups = -(-size // _WORD)
    positions = pad(invert(permutation), 0, groups * _WORD - size)
    positions[..., size:] = np.arange(size, groups * _WORD)
    group, values = positions >> 6, np.arange(groups * _WORD)

    # In earlier groups of positions: look up the set of values that have been seen by then.
    cell, value_bit = group * groups + (values >> 6), _bit(values)
    seen = sum_into(groups**2, cell, value_bit).reshape(*batch, groups, groups)
    seen = np.cumsum(seen, axis=-2) - seen
    sizes = np.bitwise_count(seen).astype(np.int32)
    in_lower_words = (np.cumsum(sizes, axis=-1, dtype=np.int32) - sizes).reshape(*batch, -1)
    in_own_word = np.bitwise_count(take(seen.reshape(*batch, -1), cell) & (value_bit - 1))

    # In the same group: go through its values in rising order, collecting their positions.
    rising = stable_order(group)
    position_bit = _bit(take(positions, rising)).reshape(*batch, groups, _WORD)
    in_own_group = np.bitwise_count(np.cumsum(position_bit, axis=-1) & (position_bit - 1))
    total = take(in_lower_words, cell) + in_own_word
    return (total + unsort(rising, in_own_group.reshape(*batch, -1)))[..., :size]


def _by_sorting(permutation: Numbers, weights: Numbers) -> Numbers:
    """`_smaller_before` with weights, in NumPy. It makes the passes of `_by_splitting` by sorts."""
    credit = np.zeros(permutation.shape)
    for bit in range(permutation.shape[-1].bit_length()):
        order = stable_order(permutation >> (bit + 1))
        values = take(permutation, order)
        is_lower = (values >> bit) & 1 == 0
        totals = pad((take(weights, order) * is_lower).cumsum(-1), 1, 0)
        gain = totals[..., :-1] - take(totals, values >> (bit + 1) << (bit + 1))
        credit += unsort(values, gain * ~is_lower)
    return credit


def _bit(index: Numbers) -> Numbers:
    return np.uint64(1) << (index & (_WORD - 1)).astype(np.uint64)


def _by_splitting(permutation: Numbers, weights: Numbers | None) -> Numbers:
    """`_smaller_before` in O(n log n) time.

    Each pass splits every range of values in two by one bit, keeping their order, and credits
    each upper value with the lower ones that it follows. Short ranges are finished pair by pair.
    """
    size = len(permutation)
    padded = -(-size // _LEAF) * _LEAF
    position = jnp.arange(padded, dtype=jnp.int32)
    values = jnp.concatenate([permutation, position[size:]])
    mass = None if weights is None else jnp.pad(weights, (0, padded - size))
    credit = jnp.zeros(padded, jnp.int32 if mass is None else mass.dtype)
    top_bit = (padded - 1).bit_length() - 1

    def split(level: Array, state: tuple) -> tuple:
        values, credit, mass = state
        bit = (top_bit - level).astype(jnp.int32)
        lower = (values >> bit) & 1 == 0
        start = position >> (bit + 1) << (bit + 1)
        # Take away the lower values of the earlier ranges, which are exactly half of those ranges.
        lower_before = _count_before(lower) - (start >> 1)
        if mass is None:
            gain = lower_before
        else:
            totals = jnp.pad(jnp.cumsum(jnp.where(lower, mass, 0)), (1, 0))
            gain = totals[:-1] - totals[start]
        source = invert(
            jnp.where(lower, start + lower_before, position - lower_before + (1 << bit))
        )
        credit += jnp.where(lower, 0, gain)
        return values[source], credit[source], None if mass is None else mass[source]

    levels = top_bit + 2 - _LEAF.bit_length()
    values, credit, mass = lax.fori_loop(0, levels, split, (values, credit, mass))
    return unsort(values, credit + _within_leaves(values, mass).astype(credit.dtype))[:size]


def _count_before(flags: Array) -> Array:
    """An exclusive prefix count, through words of 32 flags."""
    shifts = jnp.arange(32, dtype=jnp.uint32)
    words = jnp.sum(flags.reshape(-1, 32).astype(jnp.uint32) << shifts, axis=1, dtype=jnp.uint32)
    totals = lax.population_count(words)
    within = lax.population_count(words[:, None] & ((1 << shifts) - 1))
    return (
        ((jnp.cumsum(totals, dtype=jnp.uint32) - totals)[:, None] + within)
        .ravel()
        .astype(jnp.int32)
    )


def _within_leaves(values: Array, mass: Array | None) -> Array:
    leaves, place = values.reshape(-1, _LEAF), jnp.arange(_LEAF, dtype=jnp.int32)
    amounts = jnp.ones_like(leaves) if mass is None else mass.reshape(-1, _LEAF)

    def add(total: Array, other: tuple[Array, Array, Array]) -> tuple[Array, None]:
        column, value, amount = other
        counted = (value[:, None] < leaves) & (column < place)
        return total + jnp.where(counted, 1 if mass is None else amount[:, None], 0), None

    return lax.scan(add, jnp.zeros_like(amounts), (place, leaves.T, amounts.T), unroll=8)[0].ravel()
