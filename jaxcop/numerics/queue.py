"""A loop whose number of rounds differs much between the members of a batch.

Under `vmap`, a `while_loop` steps all members until the slowest has finished. That suits an
accelerator. On a CPU it pays to take only a few unfinished members into each round.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.extend import core

from jaxcop.numerics.arrays import Numbers, namespace
from jaxcop.numerics.control import iterate, redo_if

Tree = TypeVar("Tree")
Leaves = list[Array]

# A round takes at least so many members, and so many numbers of theirs, to repay its fixed cost.
_LEAST_MEMBERS, _LEAST_NUMBERS = 8, 4096
# A narrower batch than so many rounds' members gains too little.
_LEAST_TURNS = 4
# Members that must be done again are taken in rounds of one in so many.
_REDONE_ONE_IN = 32


def iterate_in_queue(
    unfinished: Callable[[Tree], Numbers], advance: Callable[[Tree], Tree], state: Tree
) -> Tree:
    """The same result as `iterate`. Only `advance` may read arrays other than the state."""
    leaves, structure = jax.tree.flatten(state)
    if namespace(*leaves) is not jnp:
        return iterate(unfinished, advance, state)
    leaves = [jnp.asarray(leaf, jnp.result_type(leaf)) for leaf in leaves]
    traced = jax.make_jaxpr(lambda parts: advance(jax.tree.unflatten(structure, parts)))(leaves)

    def is_going(parts: Leaves) -> Any:
        return unfinished(jax.tree.unflatten(structure, parts))

    def step(data: Leaves, parts: Leaves) -> Leaves:
        return core.jaxpr_as_fun(core.ClosedJaxpr(traced.jaxpr, data))(*parts)

    def alone(data: Leaves, parts: Leaves) -> Leaves:
        return lax.while_loop(is_going, partial(step, data), parts)

    def together(size: int, batched: list[list[bool]], data: Leaves, parts: Leaves) -> Any:
        axes = [0 if is_batched else None for is_batched in batched[0]]
        parts = [
            x if has else lax.broadcast(x, (size,))
            for x, has in zip(parts, batched[1], strict=True)
        ]
        numbers = sum(x.size for x, has in zip(data, batched[0], strict=True) if has) // size
        width = max(_LEAST_MEMBERS, _LEAST_NUMBERS // max(numbers, 1))
        in_step = partial(jax.vmap(alone, (axes, 0)), data)
        if size < _LEAST_TURNS * width:
            return in_step(parts), [True] * len(parts)
        queued = partial(
            _in_queue, jax.vmap(is_going), jax.vmap(step, (axes, 0)), width, axes, data
        )
        return lax.platform_dependent(parts, cpu=queued, default=in_step), [True] * len(parts)

    loop = custom_vmap(alone)
    loop.def_vmap(together)
    return jax.tree.unflatten(structure, loop(list(traced.consts), leaves))


def redo_seldom(needed: Array, work: Callable[[Any], Tree], x: Array, result: Tree) -> Tree:
    """Like `redo_if`, but under `vmap` a CPU spends next to nothing on the members that are fine.

    `work` may read no other array than its argument.
    """

    def alone(needed: Array, x: Array, result: Tree) -> Tree:
        return redo_if(needed, work, x, result)

    def few_at_a_time(needed: Array, x: Array, result: Tree) -> Tree:
        size = len(needed)

        def advance(carry: tuple[Array, Tree]) -> tuple[Array, Tree]:
            (members,) = jnp.nonzero(carry[0], size=-(-size // _REDONE_ONE_IN), fill_value=size)
            found = False, jax.vmap(work)(x[jnp.minimum(members, size - 1)])
            return jax.tree.map(
                lambda old, new: old.at[members].set(new, mode="drop"), carry, found
            )

        return lax.while_loop(lambda carry: carry[0].any(), advance, (needed, result))[1]

    def together(size: int, batched: list[Any], *arguments: Any) -> Any:
        arguments = jax.tree.map(
            lambda has, a: a if has else lax.broadcast(a, (size,)), tuple(batched), arguments
        )
        in_step = jax.vmap(alone)
        on_cpu = few_at_a_time if isinstance(size, int) else in_step  # an export's may be symbolic
        found = lax.platform_dependent(*arguments, cpu=on_cpu, default=in_step)
        return found, jax.tree.map(lambda _: True, found)

    redo = custom_vmap(alone)
    redo.def_vmap(together)
    return redo(needed, lax.stop_gradient(x), result)


def _in_queue(
    is_going: Callable[[Leaves], Array],
    step: Callable[[Leaves, Leaves], Leaves],
    width: int,
    axes: list[int | None],
    data: Leaves,
    parts: Leaves,
) -> Leaves:
    """Each of `width` slots holds a member until it finishes, and then takes the next in line."""
    size = len(parts[0])

    def advance(carry: tuple[Leaves, Array, Array]) -> tuple[Leaves, Array, Array]:
        parts, slots, waiting = carry
        # Once the line is empty, a slot repeats the last member, and its result is dropped.
        members = jnp.minimum(slots, size - 1)
        own = [x if axis is None else x[members] for x, axis in zip(data, axes, strict=True)]
        before = [x[members] for x in parts]
        after, was_going = step(own, before), is_going(before)
        targets = jnp.where(was_going, slots, size)
        parts = [x.at[targets].set(new, mode="drop") for x, new in zip(parts, after, strict=True)]
        is_free = ~(was_going & is_going(after))
        slots = jnp.where(is_free, waiting + is_free.cumsum() - 1, slots)
        return parts, slots, waiting + is_free.sum()

    first = parts, jnp.arange(width), jnp.asarray(width)
    return lax.while_loop(lambda carry: (carry[1] < size).any(), advance, first)[0]
