"""How a subclass's own `cdf`, `sample` and so on reach every verb.

Such a method is written for one set of parameters and for points inside the cube. So it is put
behind the public method, which adds batches and edges, and the engine calls it from there.
"""

import math
import threading
from collections.abc import Callable, Iterator
from functools import partial, wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop.errors import InputError
from jaxcop.numerics.precision import as_float, epsilon, tiny
from jaxcop.numerics.revisions import revision_of
from jaxcop.numerics.special import at_least, at_most

# Each of the first kind defines a whole copula. A later one may call an earlier one.
DEFINING = ("pickands", "cdf", "logpdf", "pdf")
_AT_POINTS = ("cdf", "logpdf", "pdf", "conditional_cdf", "conditional_quantile")
_MEASURES = ("tau", "rho", "lambda_lower", "lambda_upper")
_NAMES = ("pickands", *_AT_POINTS, "kendall_cdf", *_MEASURES, "sample")
_tracing = threading.local()
_PUBLIC: dict[str, Any] = {}  # the base classes' own members, by name
Member = TypeVar("Member")


class Public:
    """A public method or property that a subclass may override."""

    def __init__(self, member: Any) -> None:
        self.member = member

    def __set_name__(self, owner: type, name: str) -> None:
        function = getattr(self.member, "fget", self.member)

        @wraps(function)
        def inherited(copula: Any, *arguments: Any, **options: Any) -> Any:
            # Past an override, only a call through `super()` arrives here.
            above = copula._before_override(name) if name in copula._written else copula
            return function(above, *arguments, **options)

        _PUBLIC[name], inherited.__dict__["is_public"] = self.member, True
        setattr(owner, name, property(inherited) if function is not self.member else inherited)


def overridable(member: Member) -> Member:
    return cast(Member, Public(member))


class Override:
    """It stands in a subclass for what was written there."""

    def __init__(self, name: str, member: Any) -> None:
        self.name, self.member = name, member

    def __get__(self, copula: Any, owner: type) -> Any:
        if copula is None:
            return self.member
        is_outermost = copula._overrides[self.name] is self
        if self.name in copula._masked or (is_outermost and not copula._is_inside_override):
            return _PUBLIC[self.name].__get__(copula)
        return self.as_written(copula)

    def as_written(self, copula: Any) -> Any:
        """Inside it, the copula's other overrides are plain methods too."""
        inside = copula._changed(params=as_float(copula.params), _is_inside_override=True)
        return self.member.__get__(inside) if hasattr(self.member, "__get__") else self.member


def install_overrides(cls: Any) -> None:
    """Those that it takes from a mixin count too."""
    for name in _PUBLIC:
        member = next((base.__dict__[name] for base in cls.__mro__ if name in base.__dict__), None)
        is_public = hasattr(getattr(member, "fget", member), "is_public")
        if isinstance(cls.parameters, dict) and name in cls.parameters:
            continue
        if member is not None and not (is_public or isinstance(member, Override)):
            setattr(cls, name, member := Override(name, member))
        if isinstance(member, Override):
            cls._overrides = cls._overrides | {name: member}


def call(copula: Any, name: str, *arguments: Any) -> Array:
    """What the subclass wrote, for a single copula."""
    member = copula._written[name].as_written(copula)
    try:
        return as_float(member(*arguments) if callable(member) else member)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"{type(copula).__name__}.{name} must be written with jax.numpy, and jnp.where in "
            f"place of if: {str(error).splitlines()[0]}"
        ) from error


def at_points(copula: Any, name: str, *columns: Array) -> Array:
    """A formula of the points alone cannot see a distance from 1 that is lost to rounding."""
    inside = [at_most(at_least(column, tiny()), 1 - epsilon() / 2) for column in columns]
    points = jnp.stack(jnp.broadcast_arrays(*inside), -1)
    if name == "logpdf" and name not in copula._written:
        return jnp.log(at_points(copula, "pdf", *columns))
    values = call(copula, name, points.reshape(-1, len(columns)))
    if values.shape not in ((), (math.prod(points.shape[:-1]),)):
        raise InputError(
            f"{type(copula).__name__}.{name} must give one value for each point u[..., :]."
        )
    return values.reshape(points.shape[:-1]) if values.ndim else values + 0 * points[..., 0]


def drawn(copula: Any, uniforms: Array) -> Array:
    """The subclass's sample, of shape (d, n). Uniforms of shape (rows, n) make its key."""
    bits = (jax.lax.stop_gradient(uniforms[:2, 0]) * 2.0**31).astype(jnp.uint32)
    return sampled(copula, jax.random.wrap_key_data(bits, impl="threefry2x32"), uniforms.shape[1]).T


def sampled(copula: Any, key: Array, n: int) -> Array:
    if (rows := call(copula, "sample", key, n)).shape != (n, copula.dim):
        raise InputError(
            f"{type(copula).__name__}.sample must give shape ({n}, {copula.dim}), not {rows.shape}."
        )
    return at_most(at_least(rows, tiny()), 1 - epsilon() / 2)


def as_functions(template: Any) -> Iterator[tuple[Callable[..., Array], tuple[int, ...]]]:
    """Each override as a function of the parameters and of an array, and that array's shape."""

    def function(name: str, params: Array, x: Array) -> Array:
        copula = template._changed(params=params)
        if name == "sample":
            return drawn(copula, x)
        return call(copula, name, *[x] * (name not in _MEASURES))

    for name in filter(template._written.__contains__, _NAMES):
        yield partial(function, name), (3, template.dim) if name in _AT_POINTS else (2, 3)


def revision_of_overrides(template: Any) -> str:
    """An override may call the copula's public methods, which then see the revision so far."""
    so_far, key = _tracing.__dict__, f"{id(type(template))} {template.dim}"
    if key in so_far:
        return str(so_far[key])
    so_far[key] = ""
    try:
        for function, shape in as_functions(template):
            so_far[key] += revision_of(function, (len(template._ranges),), shape)[:16]
        return str(so_far[key])
    except (IndexError, TypeError, ValueError):
        return ""  # it may be meant for another dimension; if not, its first use raises the same
    finally:
        del so_far[key]
