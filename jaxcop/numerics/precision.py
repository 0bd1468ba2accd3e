"""The working precision, and the scope in which host code computes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def is_float64() -> bool:
    return bool(jax.enable_x64.value)


def epsilon() -> float:
    return 2.0**-52 if is_float64() else 2.0**-23


def tiny() -> float:
    """A positive number that survives a few products before it underflows."""
    return 1e-300 if is_float64() else 1e-35


def as_float(values: Any) -> Array:
    return jnp.asarray(_unseen(values), dtype=float)


def cached_arrays(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`functools.cache`, for NumPy arrays that JAX code uses in either precision."""
    cached: Any = cache(function)

    @wraps(function)
    def lookup(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return jax.tree.map(_unseen, cached(*args, **kwargs))

    return lookup


def _unseen(values: Any) -> Any:
    """JAX remembers a NumPy array in the precision of its first use, but not a new view of it."""
    return values.view() if isinstance(values, np.ndarray) else values


def is_traced(*values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def on_host_if_known(values: Any) -> Any:
    """NumPy's floats, unless the values are traced."""
    return values if is_traced(values) else np.asarray(values, float)


@contextmanager
def core_settings() -> Iterator[None]:
    """jaxcop's formulas broadcast and mix types as NumPy does, which a caller may have forbidden.

    They also need full products of matrices, where a GPU's default keeps three digits of float32.
    It also serves as a decorator, for each way into the core.
    """
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.default_matmul_precision("highest"),
    ):
        yield


class custom_jvp(jax.custom_jvp):
    """A derivative rule is traced after its function, and so needs its own `core_settings`."""

    def defjvp(self, jvp: Callable[..., Any], symbolic_zeros: bool = False) -> Callable[..., Any]:
        return super().defjvp(core_settings()(jvp), symbolic_zeros)


@contextmanager
def float64_scope() -> Iterator[None]:
    """Compute at once and in float64, whatever JAX's settings and even inside a caller's `jit`.

    NumPy stays as silent as JAX is about overflow and NaN, which the solvers handle themselves.
    """
    with (
        jax.core.eval_context(),
        jax.enable_x64(True),
        jax.disable_jit(False),
        jax.threefry_partitionable(True),
        core_settings(),
        np.errstate(all="ignore"),
    ):
        yield
