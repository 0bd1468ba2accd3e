"""The public interface of every copula: shapes, edges, batches and the pytree protocol.

Subclasses supply the underscored methods, for one set of parameters and interior points.
"""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.conditioning.chains import joined
from jaxcop.copulas.multivariate.formulas import Multivariate
from jaxcop.errors import InputError, check_count
from jaxcop.limits import MAX_KEPT_VALUES
from jaxcop.numerics.control import in_slices
from jaxcop.numerics.matrices import matrix_of
from jaxcop.numerics.precision import (
    as_float,
    core_settings,
    custom_jvp,
    epsilon,
    is_traced,
    tiny,
)
from jaxcop.numerics.special import at_least, at_most
from jaxcop.numerics.unit import Span, Unit

_TERMS_AT_ONCE = 2_000_000


class Copula:
    """An immutable pytree. `params` has shape (..., p); leading axes make a batch of copulas."""

    params: Any
    dim: int = 2  # the number of variables

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A copula is immutable; make a new one with the parameters you want.")

    def __eq__(self, other: object) -> bool:
        """The same family, rotation and parameters. A traced copula equals only itself."""
        if not isinstance(other, Copula):
            return NotImplemented
        return self is other or self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def cdf(self, u: Any) -> Array:
        """C at points of shape (..., d)."""
        return self._at(u, _cdf, _joint_cdf)

    def logpdf(self, u: Any) -> Array:
        """The log density; on an edge of the cube, its value just inside."""
        return self._at(u, _logpdf, _joint_logpdf)

    def pdf(self, u: Any) -> Array:
        """The density of the copula's continuous part."""
        return jnp.exp(self.logpdf(u))

    def conditional_cdf(self, u: Any) -> Array:
        """P(V <= v | U = u) at points (u, v); in general, the last variable's given the others."""
        return self._at(u, _conditional_cdf, _last_conditional_cdf)

    def conditional_quantile(self, u: Any) -> Array:
        """The v with P(V <= v | U = u) = p, at points (u, p); p is always the last coordinate."""
        return self._at(u, _conditional_quantile, _last_conditional_quantile)

    def rosenblatt(self, u: Any) -> Array:
        """Each variable's cdf given those before it. It makes a sample independent and uniform."""
        if self.dim == 2:
            return _with_first(u, self.conditional_cdf(u))
        return _at_rows(_rosenblatt, self, _points(self, u), "(d)")

    def inverse_rosenblatt(self, p: Any) -> Array:
        """The points whose `rosenblatt` is p."""
        if self.dim == 2:
            return _with_first(p, self.conditional_quantile(p))
        return _at_rows(_inverse_rosenblatt, self, _points(self, p), "(d)")

    def kendall_cdf(self, t: Any) -> Array:
        """K(t) = P(C(U) <= t)."""
        return _at_points(_kendall_cdf, self, (as_float(t),))

    def kendall_pdf(self, t: Any) -> Array:
        """K'(t)."""
        return _at_points(_kendall_pdf, self, (as_float(t),))

    def kendall_quantile(self, p: Any) -> Array:
        """The least t with K(t) >= p."""
        return _at_points(_kendall_quantile, self, (as_float(p),))

    def sample(self, key: Array, n: int) -> Array:
        """n draws, of shape (n, d), differentiable in the parameters."""
        if isinstance(key, int):
            raise InputError(f"sample takes a JAX key first: use jax.random.key({key}).")
        return _sample(self, key, check_count("n", n, 0, MAX_KEPT_VALUES // self.dim))

    @property
    def tau(self) -> Array:
        """Kendall's tau. Like the next three, it is a matrix if it differs between pairs."""
        return _measure("_tau", self)

    @property
    def rho(self) -> Array:
        """Spearman's rho."""
        return _measure("_rho", self)

    @property
    def lambda_lower(self) -> Array:
        """The coefficient of lower tail dependence."""
        return _measure("_lambda_lower", self)

    @property
    def lambda_upper(self) -> Array:
        """The coefficient of upper tail dependence."""
        return _measure("_lambda_upper", self)

    def rotated(self, degrees: int) -> "Copula":
        """The copula of (1 - U, V) for 90, (1 - U, 1 - V) for 180 and (U, 1 - V) for 270."""
        raise NotImplementedError

    @classmethod
    def _unchecked(cls, params: Any, dim: int = 2) -> Self:
        copula = object.__new__(cls)
        copula.__dict__.update(params=params, dim=dim)
        return copula

    def _at(self, u: Any, of_two: Callable[..., Array], of_more: Callable[..., Array]) -> Array:
        points = _points(self, u)
        if self.dim == 2:
            return _at_points(of_two, self, (points[..., 0], points[..., 1]))
        return _at_rows(of_more, self, points, "()")

    def _identity(self) -> Hashable:
        if is_traced(self.params) or not isinstance(self.params, np.ndarray | jax.Array):
            return id(self)
        params = np.asarray(self.params, np.float64)
        # Adding zero turns -0.0 into 0.0.
        return jax.tree.structure(self), params.shape, (params + 0.0).tobytes()

    def _flatten(self) -> tuple[tuple[Any, ...], Any]:
        raise NotImplementedError

    @classmethod
    def _unflatten(cls, static: Any, leaves: Any) -> Self:
        raise NotImplementedError

    def _multivariate(self) -> Multivariate:
        """Its formulas, if it has more than two variables. Those below are for two."""
        raise NotImplementedError

    def _pair(self, first: Any, second: Any) -> "Copula | None":
        """The copula of two of its variables; None if all pairs have the formulas below."""
        return None

    def _unit(self, t: Array) -> Unit:
        """t as a `Unit`, with 0 and 1 moved inward as far as this copula's formulas need."""
        raise NotImplementedError

    def _keeps_digits_near_one(self) -> bool:
        """False for a generator that is given as a formula in t, which cannot see 1 - t."""
        return True

    def _is_valid(self) -> Array:
        raise NotImplementedError

    def _cdf(self, u: Unit, v: Unit) -> Array:
        raise NotImplementedError

    def _logpdf(self, u: Unit, v: Unit) -> Array:
        raise NotImplementedError

    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        raise NotImplementedError

    def _conditional_quantile(self, u: Unit, p: Unit) -> Unit:
        raise NotImplementedError

    def _log_strip(self, u: Unit, v: Span) -> Array:
        """log P(V in v | U = u)."""
        raise NotImplementedError

    def _log_box(self, u: Span, v: Span) -> Array:
        """log P(U in u, V in v)."""
        raise NotImplementedError

    def _transposed(self) -> "Copula":
        """The copula of (V, U)."""
        return self

    def _kendall_gap(self, t: Unit) -> Array:
        """K(t) - t."""
        raise NotImplementedError

    def _kendall_pdf(self, t: Unit) -> Array:
        raise NotImplementedError

    def _kendall_quantile(self, p: Unit) -> Unit:
        raise NotImplementedError

    def _rho(self) -> Array:
        raise NotImplementedError

    def _tau(self) -> Array:
        raise NotImplementedError

    def _lambda_lower(self) -> Array:
        raise NotImplementedError

    def _lambda_upper(self) -> Array:
        raise NotImplementedError

    def _singular_mass(self) -> Array:
        """K(0), the mass on the curve where C falls to zero."""
        return jnp.zeros(())

    def _draw(self, first: Unit, second: Unit) -> tuple[Unit, Unit]:
        """A draw from two independent uniforms."""
        raise NotImplementedError

    def _draw_scores(self, first: Unit, second: Unit) -> tuple[Array, Array]:
        """Any two numbers that have the same ranks as those of `_draw`; often they cost less."""
        u, v = self._draw(first, second)
        return u.value, v.value


def hold(values: Any) -> Any:
    """Parameters as a copula keeps them: concrete ones in float64, whatever JAX's precision."""
    if is_traced(values):
        return as_float(values)
    try:
        held = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"Copula parameters must be numbers, not {values!r}.") from None
    held.flags.writeable = False
    return held


def open_uniforms(key: Array, shape: tuple[int, ...]) -> Array:
    return jax.random.uniform(key, shape, dtype=float) + epsilon() / 2


def uniform_rows(copula: Copula) -> int:
    """How many uniform numbers one draw takes."""
    return 2 if copula.dim == 2 else copula._multivariate().uniform_rows


def draw(copula: Copula, uniforms: Array, quick: bool = False) -> Array:
    """Turn independent uniforms of shape (rows, n) into a sample of shape (n, d).

    quick: beyond two variables, use a faster method that may have no gradient.
    """
    if copula.dim == 2:
        u, v = copula._draw(Unit.inside(uniforms[0]), Unit.inside(uniforms[1]))
        return _as_sample(copula, jnp.stack([u.value, v.value], -1))

    def drawn(some: Array) -> Array:
        joint, p = copula._multivariate(), Unit.inside(some)
        return (joint.from_scores(joint.draw_scores(p)) if quick else joint.draw(p)).value

    return _as_sample(copula, in_point_slices(drawn, copula, uniforms).T)


def sample_without_gradient(copula: Copula, key: Array, n: int) -> Array:
    return _sample(copula, key, check_count("n", n, 0, MAX_KEPT_VALUES // copula.dim), True)


def in_point_slices(function: Callable[[Array], Array], copula: Copula, points: Array) -> Array:
    """In d dimensions a point may take d^2 terms, so many points would not fit in memory."""
    return in_slices(function, points, max(_TERMS_AT_ONCE // copula.dim**2, 1))


def _as_sample(copula: Copula, rows: Array) -> Array:
    inside = at_most(at_least(rows, tiny()), 1 - epsilon() / 2)
    return jnp.where(copula._is_valid(), inside, jnp.nan)


def _plain_kendall_cdf(copula: Copula, t: Array) -> Array:
    inner = (t > 0) & (t < 1)
    level = Unit.inside(jnp.where(inner, t, 0.5))
    if copula.dim > 2:
        value = copula._multivariate().kendall_cdf(level)
    else:
        value = at_most(t + copula._kendall_gap(level), 1.0)
    return jnp.where(inner, value, jnp.where(t >= 1, 1, singular_mass(copula)))


def singular_mass(copula: Copula) -> Array:
    return copula._singular_mass() if copula.dim == 2 else copula._multivariate().singular_mass()


def _points(copula: Copula, u: Any) -> Array:
    points = as_float(u)
    if points.shape[-1:] != (copula.dim,):
        raise InputError(
            f"Points must have shape (..., {copula.dim}), but these have shape {points.shape}."
        )
    return points


def _with_first(points: Any, second: Array) -> Array:
    return jnp.stack([jnp.broadcast_to(as_float(points)[..., 0], second.shape), second], -1)


def over_batch(
    function: Callable[..., Array], copula: Copula, *arrays: Array, signature: str | None = None
) -> Array:
    """Apply a function of one copula, broadcasting a batch of them against the arrays.

    Traced parameters cannot be checked on construction, so invalid ones give NaN here.
    """
    structure = jax.tree.structure(copula)

    def one(params: Array, *values: Array) -> Array:
        single = jax.tree.unflatten(structure, [params])
        return jnp.where(single._is_valid(), function(single, *values), jnp.nan)

    params = as_float(copula.params)
    if params.ndim == 1:
        return one(params, *arrays)
    return jnp.vectorize(one, signature=signature or "(p)" + ",()" * len(arrays) + "->()")(
        params, *arrays
    )


@partial(jax.jit, static_argnums=0)
@core_settings()
def _at_points(function: Callable[..., Array], copula: Copula, points: tuple[Array, ...]) -> Array:
    def in_many_dimensions(single: Copula, t: Array) -> Array:
        return in_point_slices(partial(function, single), single, t.ravel()).reshape(t.shape)

    value = over_batch(function if copula.dim == 2 else in_many_dimensions, copula, *points)
    for coordinate in points:
        value = jnp.where((coordinate >= 0) & (coordinate <= 1), value, jnp.nan)
    return value


@partial(jax.jit, static_argnums=(0, 3))
@core_settings()
def _at_rows(function: Callable[..., Array], copula: Copula, points: Array, result: str) -> Array:
    """For more than two variables. The function takes, and may give, them along its first axis."""

    def one(single: Copula, points: Array) -> Array:
        value = in_point_slices(partial(function, single), single, points.reshape(-1, single.dim).T)
        value = value.reshape((*value.shape[:-1], *points.shape[:-1]))
        value = jnp.where(((points >= 0) & (points <= 1)).all(-1), value, jnp.nan)
        return value if result == "()" else jnp.moveaxis(value, 0, -1)

    return over_batch(one, copula, points, signature=f"(p),(d)->{result}")


@partial(jax.jit, static_argnums=0)
@core_settings()
def _measure(name: str, copula: Copula) -> Array:
    first, second = np.triu_indices(copula.dim, 1)

    def matrix(single: Copula) -> Array:
        pairs = jnp.asarray(first), jnp.asarray(second)
        values = jax.lax.map(lambda pair: getattr(single._pair(*pair), name)(), pairs)
        return matrix_of(values, copula.dim)

    if copula._pair(0, 1) is None:
        return over_batch(lambda single: getattr(single, name)(), copula)
    return over_batch(matrix, copula, signature="(p)->(d,d)")


@partial(jax.jit, static_argnums=(2, 3))
@core_settings()
def _sample(copula: Copula, key: Array, n: int, quick: bool = False) -> Array:
    copula = jax.tree.map(as_float, copula)
    batch = copula.params.shape[:-1]
    sampler: Callable[..., Array] = partial(draw, quick=quick)
    for _ in batch:
        sampler = jax.vmap(sampler)
    return sampler(copula, open_uniforms(key, (*batch, uniform_rows(copula), n)))


@partial(custom_jvp, nondiff_argnums=(0,))
def _edge_term(slope: Callable[..., Array], copula: Copula, t: Array, other: Array) -> Array:
    """Zero, with the derivative slope(copula, t, other) in t where t is 0 or 1.

    On an edge a function is a constant or a margin, which has the wrong derivative across it.
    """
    return jnp.zeros_like(t + other)


@_edge_term.defjvp
def _edge_term_jvp(slope: Callable[..., Array], primals: Any, tangents: Any) -> tuple[Array, Array]:
    copula, t, other = primals
    across = jnp.where((t <= 0) | (t >= 1), jax.lax.stop_gradient(slope(copula, t, other)), 0)
    return _edge_term(slope, *primals), across * tangents[1]


def _cdf(copula: Copula, u: Array, v: Array) -> Array:
    inner = (u > 0) & (u < 1) & (v > 0) & (v < 1)
    value = copula._cdf(*(Unit.inside(jnp.where(inner, t, 0.5)) for t in (u, v)))
    on_edge = u * v + _edge_term(_cdf_slope, copula, u, v)
    on_edge += _edge_term(_cdf_slope, copula._transposed(), v, u)
    return jnp.where(inner, at_least(at_most(value, jnp.minimum(u, v)), 0.0), on_edge)


def _cdf_slope(copula: Copula, u: Array, v: Array) -> Array:
    """What dC/du has beyond the derivative of uv."""
    return _conditional_cdf(copula, u, v) - v


def _logpdf(copula: Copula, u: Array, v: Array) -> Array:
    return copula._logpdf(copula._unit(u), copula._unit(v))


def _conditional_cdf(copula: Copula, u: Array, v: Array) -> Array:
    inner = (v > 0) & (v < 1)
    value = copula._conditional_cdf(copula._unit(u), Unit.inside(jnp.where(inner, v, 0.5)))
    return jnp.where(inner, at_most(value, 1.0), v + _edge_term(_conditional_slope, copula, v, u))


def _conditional_slope(copula: Copula, v: Array, u: Array) -> Array:
    return jnp.exp(_logpdf(copula, u, v)) - 1


def _conditional_quantile(copula: Copula, u: Array, p: Array) -> Array:
    inner = (p > 0) & (p < 1)
    v = copula._conditional_quantile(copula._unit(u), Unit.inside(jnp.where(inner, p, 0.5)))
    return jnp.where(inner, v.value, p)


def _kendall_cdf(copula: Copula, t: Array) -> Array:
    if copula.dim > 2:
        return _plain_kendall_cdf(copula, t)
    return _plain_kendall_cdf(copula, t) + _edge_term(
        lambda c, t, _: _kendall_pdf(c, t), copula, t, t
    )


def _kendall_pdf(copula: Copula, t: Array) -> Array:
    slope = copula._kendall_pdf if copula.dim == 2 else copula._multivariate().kendall_pdf
    return slope(copula._unit(t))


def _kendall_quantile(copula: Copula, p: Array) -> Array:
    inner = (p > 0) & (p < 1)
    invert = (
        copula._kendall_quantile if copula.dim == 2 else copula._multivariate().kendall_quantile
    )
    t = invert(Unit.inside(jnp.where(inner, p, 0.5)))
    return jnp.where(p <= singular_mass(copula), 0, jnp.where(inner, t.value, p))


def _joint_cdf(copula: Copula, u: Array) -> Array:
    return at_least(at_most(copula._multivariate().cdf(copula._unit(u)), u.min(0)), 0.0)


def _joint_logpdf(copula: Copula, u: Array) -> Array:
    return copula._multivariate().log_density(copula._unit(u))


def _rosenblatt(copula: Copula, u: Array) -> Array:
    return jnp.where((u > 0) & (u < 1), copula._multivariate().rosenblatt(copula._unit(u)), u)


def _inverse_rosenblatt(copula: Copula, p: Array, known: int = 1) -> Array:
    points = copula._unit(p)
    held, chain = points.at(slice(known)), copula._multivariate().chain(jnp.arange(copula.dim))
    found = joined(held, chain.complete(held, points.at(slice(known, None))))
    return jnp.where((p > 0) & (p < 1), found.value, p)


def _last_conditional_cdf(copula: Copula, u: Array) -> Array:
    return _rosenblatt(copula, u)[-1]


def _last_conditional_quantile(copula: Copula, u: Array) -> Array:
    return _inverse_rosenblatt(copula, u, copula.dim - 1)[-1]
