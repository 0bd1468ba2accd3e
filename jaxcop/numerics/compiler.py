"""XLA settings for the programs that jaxcop compiles itself. No global setting is touched."""

from functools import cache
from typing import Any

import jax

# Hand elementwise arithmetic to XLA's vector library too, and use the quicker code generator.
_CPU_OPTIONS = {
    "xla_cpu_experimental_ynn_fusion_type": ",".join(
        f"LIBRARY_FUSION_TYPE_{kind}" for kind in ("ELTWISE", "REDUCE")
    ),
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
}


@cache
def compiler_options(platform: str) -> dict[str, Any] | None:
    """The options, if this jaxlib knows them; they change speed, never results beyond rounding."""
    if platform != "cpu":
        return None
    try:
        with jax.default_device(jax.devices("cpu")[0]):
            jax.jit(lambda x: x).lower(0.0).compile(dict(_CPU_OPTIONS))
    except jax.errors.JaxRuntimeError:
        return None
    return _CPU_OPTIONS
