"""Loops and branches for code that runs on NumPy and on JAX alike; see `arrays.py`."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxcop.numerics.arrays import Numbers, namespace, repays_unrolling

Tree = TypeVar("Tree")
Result = TypeVar("Result")
# More would lengthen the compiling by more than they save.
_FEW_ROWS = 4


def choose(condition: Numbers, chosen: Tree, otherwise: Tree) -> Tree:
    """`where` for whole states: the condition has only the batch's axes."""
    xp = namespace(condition)

    def where(a: Numbers, b: Numbers) -> Numbers:
        extra_axes = max(xp.ndim(a), xp.ndim(b)) - condition.ndim
        return xp.where(condition[(..., *[None] * extra_axes)], a, b)

    return jax.tree.map(where, chosen, otherwise)


def iterate(
    unfinished: Callable[[Tree], Numbers], advance: Callable[[Tree], Tree], state: Tree
) -> Tree:
    """`lax.while_loop`. In a NumPy batch, the members that have finished keep their state."""
    if _is_jax(state):
        return lax.while_loop(unfinished, advance, state)
    while (going := unfinished(state)).any():
        state = advance(state) if going.all() else choose(going, advance(state), state)
    return state


def repeat(times: int, advance: Callable[[Tree], Tree], state: Tree) -> Tree:
    if _is_jax(state):
        return lax.fori_loop(0, times, lambda _, current: advance(current), state)
    for _ in range(times):
        state = advance(state)
    return state


def all_at_once(function: Callable[[Tree], Result], cases: Tree) -> Result:
    """Map over the first axis. On NumPy the function itself must accept that axis."""
    return jax.vmap(function)(cases) if _is_jax(cases) else function(cases)


def for_each_member(
    make: Callable[[Tree], Callable[[Numbers], Numbers]], members: Tree
) -> Callable[[Numbers], Numbers]:
    """make(member)(argument) for members along a first axis, each with an argument of its own."""
    if not _is_jax(members):
        return make(members)
    return functools.partial(jax.vmap(lambda member, argument: make(member)(argument)), members)


def in_turn(function: Callable[[Tree], Result], cases: Tree) -> Result:
    """Like `all_at_once`, but JAX takes one case at a time, which saves memory."""
    return lax.map(function, cases) if _is_jax(cases) else function(cases)


def in_turn_by_setting(
    function: Callable[[Numbers, Numbers], Numbers], cases: Numbers, settings: Numbers
) -> Numbers:
    """function(case, setting) along a first axis. NumPy takes all cases of one setting at once."""
    if _is_jax(cases):
        return lax.map(lambda both: function(*both), (cases, jnp.asarray(settings, float)))
    distinct, group = np.unique(settings, axis=0, return_inverse=True)
    parts = [function(cases[group == k], setting) for k, setting in enumerate(distinct)]
    return np.concatenate(parts)[np.argsort(np.argsort(group, kind="stable"))]


def in_groups(function: Callable[[Numbers], Numbers], cases: Numbers, size: int) -> Numbers:
    """Like `in_turn`, for cases so many that NumPy too must take only `size` of them at a time."""
    if _is_jax(cases):
        return lax.map(function, cases)
    return np.concatenate([function(cases[k : k + size]) for k in range(0, len(cases), size)])


def in_slices(
    function: Callable[[jax.Array], jax.Array], points: jax.Array, size: int
) -> jax.Array:
    """A function of each point along the last axis, for at most `size` of them at a time."""
    count = points.shape[-1]
    if not isinstance(count, int) or count <= size:  # under `jax.export` it may be a symbol
        return function(points)
    slices = -(-count // size)
    index = np.minimum(np.arange(slices * -(-count // slices)), count - 1).reshape(slices, -1)
    values = jnp.moveaxis(lax.map(function, jnp.moveaxis(points[..., index], -2, 0)), 0, -2)
    return values.reshape(*values.shape[:-2], -1)[..., :count]


def fold(operation: Any, rows: jax.Array) -> jax.Array:
    """Reduce the first axis with a ufunc. A few rows are written out, which saves a kernel."""
    is_few = len(rows) == 2 or (len(rows) <= _FEW_ROWS and repays_unrolling(rows))
    return functools.reduce(operation, rows) if is_few else operation.reduce(rows)


def looked_up(function: Callable[[Tree], Result], table: Tree, places: jax.Array) -> Result:
    """function(table)[places], for an elementwise function and a table of even length.

    The halves go through a loop, or else XLA would compute the function anew at every place.
    """
    halves = lax.map(function, jax.tree.map(lambda column: column.reshape(2, -1), table))
    return jax.tree.map(
        lambda values: (
            values.ravel().at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)
        ),
        halves,
    )


def per_sample(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function that knows no batch axis; on NumPy, once for each member of the batch."""
    if _is_jax(arguments):
        return function(*arguments)
    leaves, structure = jax.tree.flatten(arguments)
    results = [
        function(*jax.tree.unflatten(structure, member)) for member in zip(*leaves, strict=True)
    ]
    return jax.tree.map(lambda *parts: np.stack(parts), *results)


def each_in_batch(function: Callable[..., Result], *arguments: Any, axes: int = 1) -> Result:
    """Call a function that knows no batch axis for each place in so many leading axes."""
    if not axes:
        return function(*arguments)
    inner = functools.partial(each_in_batch, function, axes=axes - 1)
    return jax.vmap(inner)(*arguments) if _is_jax(arguments) else per_sample(inner, *arguments)


def redo_if(
    needed: Numbers, work: Callable[[Numbers], Result], x: Numbers, result: Result
) -> Result:
    """work(x) if needed, else `result`.

    It is a loop of at most one round, because under `vmap` a `cond` runs both of its branches.
    """
    if not _is_jax(x):
        return choose(needed, work(x), result) if needed.any() else result

    def once(state: tuple[jax.Array, Result]) -> tuple[jax.Array, Result]:
        # If the work did not depend on the state, XLA would move it out of the loop.
        return jnp.array(False), work(jnp.where(state[0], x, 0))

    return lax.while_loop(lambda state: state[0], once, (jnp.asarray(needed), result))[1]


def may_hold(condition: Numbers) -> bool:
    """False if it is known to hold nowhere, so that some work can be left out."""
    return _is_jax(condition) or bool(condition.any())


def for_whole_batch(cases: Numbers, like: object) -> Numbers:
    """Rows that all samples share, as `in_turn` takes them beside the arrays of `like`."""
    return jnp.asarray(cases, float) if _is_jax(like) else cases[:, None]


def skipping(done: Numbers, params: Numbers) -> Numbers:
    """In a NumPy batch, a formula spends nothing on the members whose parameters are NaN."""
    return params if _is_jax(params) else np.where(done[..., None], np.nan, params)


def _is_jax(tree: object) -> bool:
    return namespace(*jax.tree.leaves(tree)) is jnp
