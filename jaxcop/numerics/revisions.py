"""Notice when a user's function has come to compute something else.

A compiled program holds the values that its function read when it was traced, such as a
module-level number. So whatever is kept for a user's function is kept under its revision.
"""

import hashlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxcop.numerics.precision import float64_scope, is_traced


def revision_of(
    function: Callable[..., Any], *shapes: tuple[int, ...], examples: tuple[Any, ...] = ()
) -> str:
    """A digest of all that the function does now, to arrays of these shapes or like these."""
    with float64_scope():
        # JAX would give its remembered trace for a function that it has seen before.
        traced = jax.make_jaxpr(lambda *values: function(*values))(
            *map(np.zeros, shapes), *examples
        )
    digest = hashlib.sha256(str(traced).encode())
    for constant in _constants(traced):
        digest.update(_bytes_of(constant))
    return digest.hexdigest()


def _constants(part: Any) -> Iterator[Any]:
    """Those of a trace and of the traces inside it. Its text leaves out their values."""
    if isinstance(part, tuple | list):
        yield from (constant for one in part for constant in _constants(one))
    elif isinstance(part, core.Literal):
        yield part.val
    elif hasattr(part, "eqns"):
        yield from getattr(part, "consts", ())
        yield from _constants([(e.invars, list(e.params.values())) for e in part.eqns])


def _bytes_of(constant: Any) -> bytes:
    if is_traced(constant):
        return str(id(constant)).encode()
    if jax.dtypes.issubdtype(jax.typeof(constant).dtype, jax.dtypes.prng_key):
        constant = jax.random.key_data(constant)
    return np.asarray(constant).tobytes()


def lowered_text(function: Callable[..., Any], *arguments: Any) -> str:
    return jax.jit(lambda *values: function(*values)).lower(*arguments).as_text()
