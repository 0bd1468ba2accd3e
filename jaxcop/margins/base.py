"""`Margin`: the distribution of one column, as a pytree.

A built-in family gives its formulas for a standard variable z. A user's gives public methods
instead, and the functions at the end of this file use whichever there are.
"""

import secrets
from collections.abc import Callable
from functools import cache, partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.parametric import hold
from jaxcop.copulas.ranges import Range
from jaxcop.errors import InputError
from jaxcop.margins.hints import Link, MarginHints
from jaxcop.numerics.arrays import is_known_array, joined_along_last
from jaxcop.numerics.bases.quadrature import logit_trapezoid
from jaxcop.numerics.elementary import log
from jaxcop.numerics.precision import (
    as_float,
    core_settings,
    epsilon,
    float64_scope,
    is_traced,
    tiny,
)
from jaxcop.numerics.revisions import revision_of
from jaxcop.numerics.roots import solve_increasing
from jaxcop.numerics.special import at_least, sigmoid
from jaxcop.numerics.unit import Unit

_FORMULAS = "cdf", "sf", "logpdf", "pdf", "logpmf", "pmf", "ppf", "isf"
# Enough doublings and halvings to reach any whole number that a float can hold exactly.
_MOST_PROBES = 110
# The mean of a user's counts is a sum over so many of them, and NaN if they are not enough.
_COUNTS_IN_A_MEAN = 8192


class Margin:
    """An immutable pytree with a leaf for each parameter. Arrays of them make a batch.

    A subclass with `parameters` and a `cdf` is a complete margin:

    >>> import jax.numpy as jnp
    >>> import jaxcop
    >>> class Rayleigh(jaxcop.margins.Margin):
    ...     parameters = {"scale": jaxcop.Range(0, open_low=True)}
    ...     def cdf(self, x):
    ...         return -jnp.expm1(-((x / self.scale) ** 2) / 2)
    >>> round(float(Rayleigh(2.0).ppf(0.5)), 3)
    2.355

    With `logpmf` too, it is a distribution of whole numbers. Whatever else it overrides is used in
    place of what jaxcop would derive: `sf` keeps the digits of its upper tail.
    """

    parameters: ClassVar[dict[str, Range]] = {}
    _defaults: ClassVar[dict[str, float]] = {}
    _hints: ClassVar[MarginHints] = MarginHints()
    _written: ClassVar[frozenset[str]] = frozenset()  # the formulas that a user has overridden
    _is_discrete: ClassVar[bool] = False
    _known_revision: str | None = None

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)
        if not all(isinstance(allowed, Range) for allowed in dict(cls.parameters).values()):
            raise InputError(
                f"{cls.__name__} needs a Range for each parameter, as in parameters = "
                "{'scale': Range(0, open_low=True)}."
            )
        if not cls.__module__.startswith("jaxcop."):
            cls._written |= cls.__dict__.keys() & _FORMULAS
            # A parent's hints know nothing of other parameters.
            cls._hints = MarginHints() if "parameters" in cls.__dict__ else cls._hints
            cls._is_discrete |= bool(cls._written & {"logpmf", "pmf"})

    def __init__(self, *values: Any, **named: Any) -> None:
        """Make a margin, or from arrays of parameters a batch of them.

        values: These are the parameters, in the order of `parameters`.
        named: Parameters may be given by name too.
        """
        names, name = list(self.parameters), type(self).__name__
        given = dict(zip(names, values, strict=False)) | named
        if len(given) != len(values) + len(named) or set(self._defaults | given) != set(names):
            raise InputError(f"{name} takes the parameters ({', '.join(names)}).")
        check_is_complete(type(self))
        self.__dict__.update({key: hold(value) for key, value in (self._defaults | given).items()})
        for key, allowed in self.parameters.items():
            if not is_traced(value := getattr(self, key)):
                for wrong in value[~allowed.contains(value)].ravel()[:1]:
                    raise InputError(f"{name} needs {key} in {allowed}, but got {wrong:g}.")

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A margin is immutable; make a new one with the parameters you want.")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Margin):
            return NotImplemented
        return self is other or self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        if not all(map(is_known_array, self._values)):
            parts = list(map(repr, self._values))
        elif shape := batch_shape(self):
            parts = [f"batch of shape {shape}"]
        else:
            parts = [
                f"{name}={value:.6g}" if name in self._defaults else f"{value:.6g}"
                for name, value in zip(self.parameters, self._values, strict=True)
                if value != self._defaults.get(name)
            ]
        return f"{type(self).__name__}({', '.join(parts)})"

    @property
    def params(self) -> Any:
        """Of shape (..., p), in the order of `parameters`."""
        return joined_along_last([np.zeros(0), *(value[..., None] for value in self._values)])

    def logpdf(self, x: Any) -> Array:
        """Return the log density, or for whole numbers the log of the chance.

        x: This is a number or an array.
        """
        return log_density(self, as_float(x), "logpdf")

    def pdf(self, x: Any) -> Array:
        """Return the density, or for whole numbers the chance.

        x: This is a number or an array.
        """
        return jnp.exp(log_density(self, as_float(x), "pdf"))

    def cdf(self, x: Any) -> Array:
        """Return P(X <= x).

        x: This is a number or an array.
        """
        return level(self, as_float(x), "cdf").value

    def sf(self, x: Any) -> Array:
        """Return P(X > x).

        x: This is a number or an array.
        """
        return level(self, as_float(x), "sf").complement

    def logcdf(self, x: Any) -> Array:
        """Return the log of `cdf`.

        x: This is a number or an array.
        """
        return level(self, as_float(x)).log

    def logsf(self, x: Any) -> Array:
        """Return the log of `sf`.

        x: This is a number or an array.
        """
        return level(self, as_float(x)).log_complement

    def ppf(self, p: Any) -> Array:
        """Return the least x with P(X <= x) >= p.

        p: This is a number or an array, from 0 to 1.
        """
        p = as_float(p)
        # A cdf near 1 has been rounded, perhaps to just beyond the step that it belongs to.
        slack = epsilon() / 2 * ((p > 0.5) & (p < 1)) if self._is_discrete else 0
        return quantile(self, p, 1 - p + slack, "ppf")

    def isf(self, p: Any) -> Array:
        """Return the least x with P(X > x) <= p.

        p: This is a number or an array, from 0 to 1.
        """
        return quantile(self, 1 - as_float(p), as_float(p), "isf")

    def median(self) -> Array:
        """Return the quantile of one half."""
        return self.ppf(0.5)

    def mean(self) -> Array:
        """Return the mean, which may be infinite."""
        return _mean(self)

    def support(self) -> tuple[Any, Any]:
        """Return the least and the greatest value. Override it if these depend on parameters."""
        low, high = (self._original(as_float(end)) for end in self._standard_ends())
        return low, high

    @property
    def unconstrained(self) -> Array:
        """Coordinates for an optimiser, of the parameters that a fit would move."""
        etas = [link.eta(as_float(getattr(self, name))) for name, link in self._links.items()]
        return joined_along_last(
            [jnp.zeros((*batch_shape(self), 0)), *(x[..., None] for x in etas)]
        )

    def with_unconstrained(self, z: Any) -> Self:
        """Return the margin of this family at other coordinates.

        z: The coordinates have the shape of `unconstrained`. Any real numbers are valid.
        """
        z, links = as_float(z), self._links
        if z.shape[-1:] != (len(links),):
            raise InputError(
                f"z must have shape (..., {len(links)}) for this margin, not {z.shape}."
            )
        moved = {name: link.value(z[..., k]) for k, (name, link) in enumerate(links.items())}
        return self._unflatten(None, [moved.get(x, getattr(self, x)) for x in self.parameters])

    # A built-in family gives these.

    def _standard(self, x: Array) -> tuple[Array, Any]:
        """z, and the log of dx/dz."""
        return x, 0.0

    def _original(self, z: Array) -> Array:
        return z

    def _standard_ends(self) -> tuple[Any, Any]:
        family: Any = type(self)
        return _usual_support(family)

    def _level(self, z: Array) -> Unit:
        raise NotImplementedError

    def _log_density(self, z: Array) -> Array:
        raise NotImplementedError

    def _quantile(self, p: Unit) -> Array:
        raise NotImplementedError

    def _standard_mean(self) -> Any:
        raise NotImplementedError

    @property
    def _values(self) -> list[Any]:
        return [getattr(self, name) for name in self.parameters]

    @property
    def _links(self) -> dict[str, Link]:
        return {k: Link(x) for k, x in self.parameters.items() if k not in self._hints.held}

    def _identity(self) -> Any:
        if not all(map(is_known_array, self._values)):
            return id(self)
        return type(self), batch_shape(self), (np.asarray(self.params, float) + 0.0).tobytes()

    def _flatten(self) -> tuple[list[Any], str]:
        known = self._known_revision
        return self._values, revision_of_family(type(self)) if known is None else known

    @classmethod
    def _unflatten(cls, revision: str | None, leaves: Any) -> Self:
        margin = object.__new__(cls)
        margin.__dict__.update(zip(cls.parameters, leaves, strict=True), _known_revision=revision)
        return margin


# What the rest of jaxcop may ask of a family.


def member(family: type[Margin], values: dict[str, Any], revision: str | None = None) -> Any:
    """Its parameters are not checked."""
    return family._unflatten(revision, [values[name] for name in family.parameters])


def hints_of(family: type[Margin]) -> tuple[MarginHints, dict[str, float]]:
    """With the parameters' defaults."""
    return family._hints, family._defaults


def is_discrete(family: type[Margin] | Margin) -> bool:
    return family._is_discrete


def batch_shape(margin: Any) -> tuple[int, ...]:
    leaves = margin._values if isinstance(margin, Margin) else jax.tree.leaves(margin)
    return np.broadcast_shapes(*(getattr(leaf, "shape", ()) for leaf in leaves))


def check_is_complete(family: type[Margin]) -> None:
    if family._level is Margin._level and "cdf" not in family._written:
        raise InputError(f"{family.__name__} needs a method cdf(self, x).")


def revision_of_family(family: type[Margin]) -> str:
    """It changes when a user's formulas come to compute something else."""
    if not family._written:
        return ""

    def formulas(values: Array, x: Array) -> Any:
        # A new revision keeps JAX from giving a trace that it remembers.
        margin = family._unflatten(secrets.token_hex(8), list(values))
        return [getattr(margin, name)(x) for name in sorted(family._written)], margin.support()

    return revision_of(formulas, (len(family.parameters),), (3,))


# Its formulas, on the whole line. `caller` names a method that must not be used for the answer,
# since an override of it may be what has called its parent's.


@partial(jax.jit, static_argnums=2)
@core_settings()
def level(margin: Margin, x: Array, caller: str = "") -> Unit:
    """P(X <= x)."""
    margin, x = _broadcast(margin, x)
    written = margin._written - {caller}
    is_written = "cdf" in written
    z, _, (low, high) = _placed(margin, x, is_written)
    z = jnp.floor(lax.stop_gradient(z)) if margin._is_discrete else z
    is_below, is_above = z < low if margin._is_discrete else z <= low, z >= high
    z = jnp.where(is_below | is_above, _inner_point(margin, low, high), z)
    if is_written:
        below = margin.cdf(z)
        above = margin.sf(z) if "sf" in written else 1 - below
        found = Unit.of_both(at_least(below, tiny()), at_least(above, tiny()))
    else:
        found = margin._level(z)
    zero = Unit(*map(as_float, (0, 1, -np.inf, 0)))
    found = zero.where(is_below, zero.flipped().where(is_above, found))
    return Unit(*(_if_valid(margin, x, field) for field in found))


@partial(jax.jit, static_argnums=2)
@core_settings()
def log_density(margin: Margin, x: Array, caller: str = "") -> Array:
    margin, x = _broadcast(margin, x)
    written = sorted(margin._written & {"logpdf", "logpmf", "pdf", "pmf"} - {caller})
    is_derived = "cdf" in margin._written
    z, log_scale, (low, high) = _placed(margin, x, bool(written) or is_derived)
    is_possible = (z >= low) & (z <= high) & jnp.isfinite(z)
    if margin._is_discrete:
        z = lax.stop_gradient(z)
        is_possible &= z == jnp.floor(z)
    z = jnp.where(is_possible, z, _inner_point(margin, low, high))
    if written:
        value = getattr(margin, written[0])(z)
        value = value if written[0].startswith("log") else log(value)
    elif is_derived and margin._is_discrete:
        value = log(level(margin, z).value - level(margin, z - 1).value)
    elif is_derived:
        name = "sf" if "sf" in margin._written else "cdf"
        value = log(abs(jax.jvp(getattr(margin, name), (z,), (jnp.ones_like(z),))[1]))
    else:
        value = margin._log_density(z) - log_scale
    return _if_valid(margin, x, jnp.where(is_possible & ~jnp.isnan(value), value, -jnp.inf))


@partial(jax.jit, static_argnums=3)
@core_settings()
def quantile(margin: Margin, below: Array, above: Array, caller: str = "") -> Array:
    """At a chance that comes with its complement, so that neither tail loses its digits."""
    margin, below = _broadcast(margin, below)
    written, is_inner = margin._written - {caller}, (below > 0) & (above > 0)
    p = Unit.of_both(*(jnp.where(is_inner, side, 0.5) for side in (below, above)))
    if "ppf" in written:
        x = margin.ppf(p.value)
        x = jnp.where(p.value > 0.5, margin.isf(p.complement), x) if "isf" in written else x
    elif "cdf" in written:
        x = _solved_quantile(margin, p)
    else:
        x = margin._original(margin._quantile(p))
    low, high = margin.support()
    x = jnp.where(is_inner, x, jnp.where(below <= 0, low - margin._is_discrete, high))
    return _if_valid(margin, jnp.where((below >= 0) & (above >= 0), 0, jnp.nan), x)


def _broadcast(margin: Margin, x: Array) -> tuple[Any, Array]:
    margin = jax.tree.map(as_float, margin)
    return margin, jnp.broadcast_to(x, jnp.broadcast_shapes(x.shape, batch_shape(margin)))


def _placed(margin: Margin, x: Array, is_written: bool) -> tuple[Array, Any, tuple[Any, Any]]:
    """The variable that the formulas take, the log of its scale, and its ends."""
    if is_written:
        return x, 0.0, margin.support()
    return *margin._standard(x), margin._standard_ends()


def _inner_point(margin: Margin, low: Any, high: Any) -> Array:
    """It stands in for a value outside the support, so that the gradient there stays finite."""
    low, high = lax.stop_gradient((as_float(low), as_float(high)))
    if margin._is_discrete:
        return jnp.where(jnp.isfinite(low), low, 0)
    step = jnp.minimum((high - low) / 2, 1)
    return jnp.where((low < 0) & (high > 0), 0, jnp.where(low >= 0, low + step, high - step))


def _if_valid(margin: Margin, x: Array, value: Array) -> Array:
    """Traced parameters cannot be checked on construction, so invalid ones give NaN."""
    is_valid = ~jnp.isnan(x)
    for allowed, parameter in zip(margin.parameters.values(), margin._values, strict=True):
        is_valid &= allowed.contains(parameter)
    return jnp.where(is_valid, value, jnp.nan)


def _solved_quantile(margin: Margin, p: Unit) -> Array:
    if margin._is_discrete:
        return least_whole(partial(level, lax.stop_gradient(margin)), p, jnp.zeros_like(p.value))
    low, high = map(as_float, margin.support())
    has_low, has_high = jnp.isfinite(low), jnp.isfinite(high)
    low, high = jnp.where(has_low, low, 0), jnp.where(has_high, high, 0)

    def at(y: Array) -> Array:
        beyond = jnp.where(has_low, low + jnp.exp(y), high - jnp.exp(-y))
        unbounded = jnp.where(has_low | has_high, beyond, jnp.sinh(y))
        return jnp.where(has_low & has_high, low + (high - low) * sigmoid(y), unbounded)

    return at(solve_increasing(lambda y: level(margin, at(y)).logit - p.logit, 0 * p.value))


def least_whole(level_at: Callable[[Array], Unit], p: Unit, guess: Array) -> Array:
    """The least whole number whose level reaches p: by doubling steps, and then by halving."""
    # A level that is the target but for rounding counts as reaching it.
    target, guess = lax.stop_gradient((p.logit - epsilon() ** 0.6, jnp.floor(guess)))

    def probe(state: Any) -> Any:
        short, enough, k, rounds = state
        reaches = ~(level_at(k).logit < target)
        short, enough = jnp.where(reaches, short, k), jnp.where(reaches, k, enough)
        step, middle = 2.0**rounds, jnp.ceil((short + enough) / 2)
        k = jnp.where(jnp.isinf(enough), k + step, jnp.where(jnp.isinf(short), k - step, middle))
        return short, enough, k, rounds + 1

    def is_open(state: tuple[Array, ...]) -> Array:
        return (state[1] - state[0] > 1).any() & (state[3] < _MOST_PROBES)

    far = jnp.full_like(guess, jnp.inf)
    return lax.while_loop(is_open, probe, (-far, far, guess, as_float(0)))[1]


@jax.jit
@core_settings()
def _mean(margin: Margin) -> Array:
    margin, zero = _broadcast(margin, jnp.zeros(()))
    if not margin._written:
        return _if_valid(margin, zero, margin._original(margin._standard_mean() + zero))
    spread = (slice(None), *[None] * zero.ndim)
    if margin._is_discrete:
        ends = quantile(margin, *(as_float([1e-15, 1])[::way][spread] for way in (1, -1)))
        counts = ends[0] + np.arange(_COUNTS_IN_A_MEAN)[spread]
        total = (counts * jnp.exp(log_density(margin, counts))).sum(0)
        return jnp.where(ends[1] <= counts[-1], total, jnp.nan)
    nodes, weights = logit_trapezoid(201)
    values = quantile(margin, nodes.value[spread], nodes.complement[spread])
    # Beyond these nodes, a cdf that comes without its complement has no digits left.
    is_resolved = (nodes.complement > epsilon())[spread] | ("sf" in margin._written)
    return jnp.tensordot(as_float(weights), jnp.where(is_resolved, values, 0), 1)


@cache
def _usual_support(family: Any) -> tuple[float, float]:
    """From a written cdf: the whole line, the numbers from zero on, or the unit interval."""
    with float64_scope():
        values = [as_float(allowed.grid(1, reach=3)[0]) for allowed in family.parameters.values()]
        margin = family._unflatten("", values)
        at_zero, at_one = np.asarray(margin.cdf(as_float([-family._is_discrete, 1])))
    if at_zero > 0:
        return -np.inf, np.inf
    return 0.0, 1.0 if at_one == 1 and not family._is_discrete else np.inf
