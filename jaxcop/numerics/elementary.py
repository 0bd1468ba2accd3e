"""Elementary functions that vectorise on a CPU.

In float64, XLA's CPU back end calls the C library for each logarithm and arctangent, and takes two
exponentials for `expm1`. The rational functions here are several times faster, and good to two
or three units in the last place. Each is a JAX primitive, so that every other back end and
precision gets XLA's own function, and tracing and differentiating cost no more than for that.

Each formula ends in its one division. XLA then treats it as costly, and computes it once instead
of copying it into every kernel that reads it. The coefficients are least-squares fits of the
relative error, at Chebyshev's points and in 100 digits.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir
from jax.typing import ArrayLike

from jaxcop.numerics.arrays import is_long
from jaxcop.numerics.precision import core_settings

# A rational function takes longer to compile than a call does, which only a long array repays.
LEAST_VECTORISED = 2048
_plain = ContextVar("plain", default=False)
# fmt: off
# (log(1 + f) - f)/f^2, for 1 + f between the square roots of 1/2 and 2.
_LOG_ABOVE = (-0.49999999999999994, -1.2822052323564066, -1.1919347655467916,
              -0.48445781897109713, -0.08099254198887931, -0.003947448640039202)
_LOG_BELOW = (1.0, 3.23107713137948, 4.037920952013195, 2.445324373594538, 0.7323383762566859,
              0.09731525071447314, 0.004028638983112872)
# r coth(r/2) in r^2, for |r| up to log(2)/2.
_COTH = (2.0, 0.1666666666666657, -0.0027777777776849823, 6.613756286932838e-05,
         -1.6533871135716338e-06, 4.137127396429063e-08)
# arctan(x)/x in x^2, for |x| up to 1.
_ARCTAN_ABOVE = (1.0, 2.504566885910351, 2.2809110690277272, 0.9196182945265448,
                 0.15884031402377088, 0.009329931122853399, 8.035614271658219e-05)
_ARCTAN_BELOW = (1.0, 2.8379002192436813, 3.0268778087758546, 1.5038546631198189,
                 0.3490528460115788, 0.032907905945376674, 0.0008235719645311111)
# fmt: on
_LOG_2, _LEAST_NORMAL = math.log(2), 2.0**-1022
# The first part has so few bits that its product with any exponent is exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.693145751953125, 1.4286068203094173e-06
_ONE_BITS, _ROOT_HALF_BITS = (int(np.float64(x).view(np.int64)) for x in (1, 0.5**0.5))
# The last bits of 2^52 + k are those of k. AVX2 has no other way to convert 64-bit integers.
_WHOLE = 2.0**52
_WHOLE_BITS = int(np.float64(_WHOLE).view(np.int64))


@contextmanager
def left_to_xla(is_wanted: bool) -> Iterator[None]:
    """Programs that are lowered in this scope get XLA's own functions."""
    token = _plain.set(is_wanted)
    try:
        yield
    finally:
        _plain.reset(token)


def polynomial(coefficients: Sequence[Any] | Array, x: ArrayLike) -> Array:
    """Horner's rule, unrolled; the constant term comes first."""
    total = coefficients[-1]
    for k in reversed(range(len(coefficients) - 1)):
        total = total * x + coefficients[k]
    return jnp.asarray(total)


def _log_of_sum(x: Array, excess: Array | None = None) -> Array:
    """log x. If x is 1 + excess, rounded, the excess has the digits that a small log needs."""
    bits = lax.bitcast_convert_type(x, np.int64)
    biased = lax.shift_right_logical(bits + (_ONE_BITS - _ROOT_HALF_BITS), np.int64(52))
    exponent = lax.bitcast_convert_type(biased | _WHOLE_BITS, np.float64) - (_WHOLE + 1023)
    f = lax.bitcast_convert_type(bits + _ONE_BITS - (biased << 52), np.float64) - 1
    if excess is not None:
        f = jnp.where(exponent == 0, excess, f)
    below = polynomial(_LOG_BELOW, f)
    above = (exponent * _LOG_2 + f) * below + f * f * polynomial(_LOG_ABOVE, f)
    # XLA takes a denormal for zero, and so does this.
    unusual = jnp.where(abs(x) < _LEAST_NORMAL, -np.inf, jnp.where(x < 0, np.nan, x))
    return jnp.where((x >= _LEAST_NORMAL) & (x < np.inf), above, unusual) / below


def _expm1(x: Array) -> Array:
    """2^k e^r - 1, where e^r - 1 = 2r/(r coth(r/2) - r)."""
    inside = jnp.clip(x, -40, 710)
    k = jnp.floor(inside * (1 / _LOG_2) + 0.5)
    r = inside - k * _LOG_2_HIGH - k * _LOG_2_LOW
    # Half of 2^k, since the whole may overflow where the result does not.
    biased = lax.bitcast_convert_type(k + (_WHOLE + 1022), np.int64)
    half_power = lax.bitcast_convert_type(biased << 52, np.float64)
    half_below = (polynomial(_COTH, r * r) - r) / 2
    return (half_power * r + (half_power - 0.5) * half_below) / (half_below / 2)


def _arctan(x: Array) -> Array:
    is_large = abs(x) > 1
    near = jnp.where(is_large, -1 / x, x)
    below = polynomial(_ARCTAN_BELOW, near * near)
    quarter_turn = jnp.where(is_large, jnp.where(x > 0, math.pi / 2, -math.pi / 2), 0)
    return (quarter_turn * below + near * polynomial(_ARCTAN_ABOVE, near * near)) / below


def _define(
    name: str,
    usual: Callable[[Array], Array],
    vectorised: Callable[[Array], Array],
    tangent: Callable[[Array, Array], Array],
) -> Callable[[ArrayLike], Array]:
    """The name ends as that of JAX's own primitive, by which a Taylor series knows it."""
    primitive = core.Primitive(f"jaxcop_{name}")
    primitive.def_impl(usual)
    primitive.def_abstract_eval(lambda x: x)
    batching.defvectorized(primitive)
    ad.defjvp(primitive, tangent)

    def lowering(may_vectorise: bool, context: Any, value: Any) -> Any:
        (x,) = context.avals_in
        in_float64 = x.dtype == np.float64
        pays = may_vectorise and in_float64 and is_long(x, LEAST_VECTORISED) and not _plain.get()
        # Lowering happens after any x64 scope inside the caller's `jit` has ended.
        with jax.enable_x64(True) if in_float64 else nullcontext(), core_settings():
            return mlir.lower_fun(vectorised if pays else usual, False)(context, value)

    mlir.register_lowering(primitive, partial(lowering, False))
    mlir.register_lowering(primitive, partial(lowering, True), "cpu")
    return lambda x: primitive.bind(jnp.asarray(x, jnp.result_type(x, 1.0)))


log = _define("log", lax.log, _log_of_sum, lambda dx, x: dx / x)
log1p = _define("log1p", lax.log1p, lambda x: _log_of_sum(1 + x, x), lambda dx, x: dx / (1 + x))
# JAX's own derivative, expm1(x) + 1, loses its digits below -30.
expm1 = _define("expm1", lax.expm1, _expm1, lambda dx, x: dx * jnp.exp(x))
arctan = _define("atan", lax.atan, _arctan, lambda dx, x: dx / (1 + x * x))
