"""Record a JAX function of one number on a `Tape`."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core

from jaxcop.errors import InputError
from jaxcop.numerics.series.tape import Step, Tape

_CALLS = {"jit": "jaxpr", "pjit": "jaxpr", "custom_jvp_call": "call_jaxpr"}
# Their results do not vary near a point.
_FLAT = ("lt", "le", "gt", "ge", "eq", "ne", "sign", "floor", "ceil", "is_finite", "stop_gradient")
_COPIES = ("convert_element_type", "copy", "copy_p", "broadcast_in_dim", "squeeze", "reshape")
# y' = x'/(a + b x^2)^power, for (a, b, power).
_INVERSES = {
    "atan": (1, 1, 1),
    "atanh": (1, -1, 1),
    "asin": (1, -1, 0.5),
    "acos": (1, -1, 0.5),
    "asinh": (1, 1, 0.5),
    "acosh": (-1, 1, 0.5),
}
_POWERS = {"sqrt": 0.5, "rsqrt": -0.5, "cbrt": 1 / 3}


def record(tape: Tape, function: Callable[[Array], Array]) -> Step:
    """The step of function(t)."""
    return _run(tape, jax.make_jaxpr(function)(tape.t.value), [tape.t])[0]


def _run(tape: Tape, closed: Any, arguments: list[Any]) -> list[Any]:
    jaxpr = closed.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def read(variable: Any) -> Any:
        return variable.val if isinstance(variable, core.Literal) else known[variable]

    for equation in jaxpr.eqns:
        name, inputs = (
            equation.primitive.name.removeprefix("jaxcop_"),
            list(map(read, equation.invars)),
        )
        varies = any(isinstance(x, Step) for x in inputs)
        if varies and name in _CALLS:
            results = _run(tape, equation.params[_CALLS[name]], inputs)
        else:
            results = _evaluate(equation, [_value(x) for x in inputs])
            if varies and name not in _FLAT:
                results = [_step(tape, name, results[0], inputs, equation.params)]
        known |= zip(equation.outvars, results, strict=True)
    return list(map(read, jaxpr.outvars))


def _evaluate(equation: Any, values: list[Any]) -> list[Any]:
    variables = {
        v: x for v, x in zip(equation.invars, values, strict=True) if isinstance(v, core.Var)
    }
    nameless = core.DebugInfo("generator", "generator", None, None)
    alone = core.Jaxpr((), list(variables), equation.outvars, [equation], debug_info=nameless)
    return jax.core.eval_jaxpr(alone, (), *variables.values())


def _value(x: Any) -> Any:
    return x.value if isinstance(x, Step) else x


def _step(tape: Tape, name: str, value: Array, inputs: list[Any], params: dict[str, Any]) -> Step:
    x, other, values = inputs[0], inputs[-1], [_value(one) for one in inputs]

    def linear(*slopes: Any, value: Array = value) -> Step:
        pairs = zip(inputs, slopes, strict=True)
        return tape.linear(value, *((one, slope) for one, slope in pairs if isinstance(one, Step)))

    def multiple(of: Step, factor: Any) -> Step:
        y = tape.linear(value, (of, factor))
        y.log = lambda: tape.linear(jnp.log(abs(value)), (tape.log(of), 1))
        return y

    def quadratic(of: Step, a: float, b: float) -> Step:
        return tape.linear(a + b * of.value**2, (tape.product(of, of), b))

    match name if jnp.ndim(value) == 0 else "":
        case "add" | "add_any" | "sub":
            return linear(1, -1 if name == "sub" else 1)
        case "neg":
            return multiple(x, -1)
        case "abs":
            return multiple(x, jnp.where(_exceeds(x, 0.0), 1, -1))
        case _ if name in _COPIES and jnp.ndim(value) == 0:
            return x
        case "max" | "min":
            first = (_exceeds(x, other) == (name == "max")).astype(float)
            return linear(first, 1 - first)
        case "clamp":
            low, high = ~_exceeds(inputs[1], x), _exceeds(inputs[1], other)
            return linear(*(flag.astype(float) for flag in (low, ~(low | high), high)))
        case "select_n":
            return linear(0, *((x == k).astype(float) for k in range(len(inputs) - 1)))
        case "mul" if isinstance(x, Step) and isinstance(other, Step):
            return tape.product(x, other)
        case "mul":
            return multiple(*((x, other) if isinstance(x, Step) else (other, x)))
        case "div":
            return tape.quotient(x, other) if isinstance(other, Step) else multiple(x, 1 / other)
        case "square" | "integer_pow":
            power = params.get("y", 2)
            product = reduce(tape.product, [x] * abs(power)) if power else linear(0)
            return product if power >= 0 else tape.quotient(jnp.ones_like(value), product)
        case "pow" if not isinstance(x, Step):
            return tape.exp(tape.linear(jnp.log(value), (other, jnp.log(x))), value)
        case "pow" if isinstance(other, Step):
            return tape.exp(tape.product(other, tape.log(x)), value)
        case "pow" | "sqrt" | "rsqrt" | "cbrt":
            return _power(tape, x, _POWERS.get(name, other), value)
        case "exp":
            return tape.exp(x, value)
        case "exp2":
            return tape.exp(tape.linear(x.value * math.log(2), (x, math.log(2))), value)
        case "erf" | "erfc":
            exponent, factor = quadratic(x, 0, -1), (2 if name == "erf" else -2) / math.pi**0.5
            bell = tape.exp(exponent, jnp.exp(exponent.value))
            rate = tape.linear(factor * bell.value, (bell, factor))
            return tape.integral(value, x, lambda _: rate, rate.value)
        case "expm1":
            return tape.linear(value, (tape.exp(x, jnp.exp(x.value)), 1))
        case "log" | "log1p":
            argument = x if name == "log" else tape.linear(1 + x.value, (x, 1))
            return tape.linear(value, (tape.log(argument), 1))
        case "tan" | "tanh":
            sign = 1 if name == "tan" else -1
            return tape.integral(value, x, lambda y: quadratic(y, 1, sign), 1 + sign * value**2)
        case "logistic":
            falling = tape.exp(tape.linear(-x.value, (x, -1)), jnp.exp(-x.value))
            return tape.quotient(jnp.ones_like(value), tape.linear(1 / value, (falling, 1)))
        case "sin" | "cos" | "sinh" | "cosh":
            slope = jax.grad(getattr(jnp, name))(x.value)
            sign = 1 if name.endswith("h") else -1

            def derivative(y: Step) -> Step:
                second = tape.linear(sign * value, (y, sign))
                return tape.integral(slope, x, lambda _: second, second.value)

            return tape.integral(value, x, derivative, slope)
        case "atan2":
            # Turned back by the angle itself, the point lies on the axis, far from any pole.
            sin, cos = jnp.sin(lax.stop_gradient(value)), jnp.cos(lax.stop_gradient(value))
            across, along = (
                linear(a, b, value=a * values[0] + b * values[1])
                for a, b in ((cos, -sin), (sin, cos))
            )
            ratio = tape.quotient(across, along)
            return tape.integral_over(value, ratio, quadratic(ratio, 1, 1))
        case _ if name in _INVERSES and jnp.ndim(value) == 0:
            a, b, power = _INVERSES[name]
            base = quadratic(x, a, b)
            divisor = base if power == 1 else _power(tape, base, power, jnp.sqrt(base.value))
            return tape.integral_over(value, linear(-1) if name == "acos" else x, divisor)
    raise InputError(
        f"Beyond two dimensions jaxcop expands the generator as a series, and cannot do so for "
        f"its step {name!r}. Write it for one number t, with arithmetic and elementary functions."
    )


def _exceeds(a: Any, b: Any) -> Array:
    """Whether a > b just beyond t. At a tie, all steps must take the same side of their kink."""
    return jnp.where(_value(a) == _value(b), _rate(a, {}) > _rate(b, {}), _value(a) > _value(b))


def _rate(x: Any, known: dict[int, Any]) -> Any:
    """The derivative in log t."""
    if not isinstance(x, Step):
        return 0.0
    if x.index not in known:
        rates = [slope * _rate(source, known) for source, slope in x.inputs]
        known[x.index] = sum(rates) if x.index else 1.0
    return known[x.index]


def _power(tape: Tape, x: Step, exponent: Any, value: Array) -> Step:
    log = tape.log(x)
    return tape.exp(tape.linear(exponent * log.value, (log, exponent)), value)
