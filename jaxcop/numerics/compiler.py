"""XLA settings for the programs that jaxcop compiles itself. No global setting is touched.

They were chosen by measurement on a CPU, and change speed but no result beyond rounding.
"""

from collections.abc import Callable
from typing import Any, Literal

import jax

Workload = Literal["counting", "algebra", "formulas"]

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
