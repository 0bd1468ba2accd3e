"""XLA settings for the programs that jaxcop compiles itself. No global setting is touched.

They were chosen by measurement on a CPU, and change speed but no result beyond rounding.
"""

from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp

Workload = Literal["counting", "algebra", "small matrices", "formulas"]

_WIDE = {"xla_cpu_prefer_vector_width": 512}
# The older code generator compiles in half the time, but is slow at loops of comparisons.
_QUICK = _WIDE | {"xla_cpu_use_fusion_emitters": False}
_VECTOR_LIBRARY = {
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_ELTWISE,LIBRARY_FUSION_TYPE_REDUCE"
}
_UNSPLIT = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
_CPU_OPTIONS: dict[Workload, dict[str, Any]] = {
    "counting": _WIDE,
    "algebra": _QUICK,
    # Sums this short are done before the vector library has shared them out.
    "small matrices": _QUICK | {"xla_cpu_experimental_ynn_fusion_type": ""},
    "formulas": _QUICK | _VECTOR_LIBRARY,
}


def tuned_jit(
    function: Callable[..., Any], workload: Workload, platform: str, split: bool = True
) -> Callable[..., Any]:
    """`jit` with the workload's options; without them if XLA rejects one, or fails under one.

    split: whether XLA may share a loop between cores, which only costs time if all are busy.
    """
    plain = jax.jit(function)
    if platform != "cpu":
        return plain
    tuned = jax.jit(function, compiler_options=_CPU_OPTIONS[workload] | ({} if split else _UNSPLIT))
    chosen: dict[Any, Callable[..., Any]] = {}

    def call(*arguments: Any) -> Any:
        shapes = jax.tree.structure(arguments), *(leaf.shape for leaf in jax.tree.leaves(arguments))
        if shapes in chosen:
            return chosen[shapes](*arguments)
        # Only the first call is awaited, to see that it runs; later ones queue up behind others.
        try:
            result = jax.block_until_ready(tuned(*arguments))
            chosen[shapes] = tuned
        except jax.errors.JaxRuntimeError:
            result, chosen[shapes] = plain(*arguments), plain
        return result

    return call


def redo_if(needed: jax.Array, work: Callable[[jax.Array], Any], x: jax.Array, result: Any) -> Any:
    """work(x) if needed, else `result`. Under `vmap`, a `cond` would always do the work."""

    def once(state: tuple[jax.Array, Any]) -> tuple[jax.Array, Any]:
        # Depending on the state keeps XLA from hoisting the work out of the loop.
        return jnp.array(False), work(jnp.where(state[0], x, 0))

    return jax.lax.while_loop(lambda state: state[0], once, (needed, result))[1]
