"""The public interface of every copula: shapes, edges, batches and the pytree protocol.
The formulas themselves, for one set of parameters, are a copula's `Bivariate` or `Multivariate`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas import edges
from jaxcop.copulas.bivariate import Bivariate
from jaxcop.copulas.conditioning.chains import joined
from jaxcop.copulas.multivariate.formulas import Multivariate
from jaxcop.errors import InputError, check_count
from jaxcop.limits import MAX_KEPT_VALUES
from jaxcop.numerics.arrays import Numbers, is_known_array
from jaxcop.numerics.control import in_slices
from jaxcop.numerics.matrices import matrix_of
from jaxcop.numerics.precision import (
    as_float,
    core_settings,
    epsilon,
    is_traced,
    tiny,
)
from jaxcop.numerics.special import at_least, at_most
from jaxcop.numerics.unit import Unit

# About 16 MB for each of a formula's intermediate arrays.
_TERMS_AT_ONCE = 2_000_000


class Copula(ABC):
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
        return self._at(u, edges.cdf, _joint_cdf)

    def logpdf(self, u: Any) -> Array:
        """The log density; on an edge of the cube, its value just inside."""
        return self._at(u, edges.logpdf, _joint_logpdf)

    def pdf(self, u: Any) -> Array:
        """The density of the copula's continuous part."""
        return jnp.exp(self.logpdf(u))

    def conditional_cdf(self, u: Any) -> Array:
        """P(V <= v | U = u) at points (u, v); in general, the last variable's given the others."""
        return self._at(u, edges.conditional_cdf, _last_conditional_cdf)

    def conditional_quantile(self, u: Any) -> Array:
        """The v with P(V <= v | U = u) = p, at points (u, p); p is always the last coordinate."""
        return self._at(u, edges.conditional_quantile, _last_conditional_quantile)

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

    @property
    def unconstrained(self) -> Array:
        """The parameters as coordinates for an optimiser, of shape (..., k)."""
        return _unconstrained(self)

    def with_unconstrained(self, z: Any) -> Self:
        """The copula of this family, shape and rotation at the coordinates z. Any z is valid."""
        z, size = as_float(z), _unconstrained.eval_shape(self).shape[-1]
        if z.shape[-1:] != (size,):
            raise InputError(f"z must have shape (..., {size}) for this copula, not {z.shape}.")
        return _with_unconstrained(self, z)

    @abstractmethod
    def rotated(self, degrees: int) -> "Copula":
        """The copula of (1 - U, V) for 90, (1 - U, 1 - V) for 180 and (U, 1 - V) for 270."""

    @abstractmethod
    def _bivariate(self) -> Bivariate:
        """Its formulas, if it has two variables."""

    @abstractmethod
    def _multivariate(self) -> Multivariate:
        """Its formulas, if it has more."""

    @abstractmethod
    def _unit(self, t: Array) -> Unit:
        """t as a `Unit`, with 0 and 1 moved inward as far as those formulas need."""

    @abstractmethod
    def _keeps_digits_near_one(self) -> bool: ...

    @abstractmethod
    def _is_valid(self) -> Numbers: ...

    @abstractmethod
    def _coordinates(self) -> Array:
        """`unconstrained`, of a single copula."""

    @abstractmethod
    def _params_at(self, z: Array) -> Array:
        """The inverse of `_coordinates`."""

    @abstractmethod
    def _flatten(self) -> tuple[tuple[Any, ...], Any]: ...

    @classmethod
    @abstractmethod
    def _unflatten(cls, static: Any, leaves: Any) -> Self: ...

    def _pair(self, first: Any, second: Any) -> Bivariate | None:
        """The copula of two of its variables; None if that is `_bivariate` for all pairs."""
        return None

    def _with_params(self, params: Numbers) -> Self:
        return jax.tree.unflatten(jax.tree.structure(self), [params])

    @classmethod
    def _unchecked(cls, params: Any, dim: int = 2) -> Self:
        copula = object.__new__(cls)
        copula.__dict__.update(params=params, dim=dim)
        return copula

    def _at(self, u: Any, of_two: Callable[..., Array], of_more: Callable[..., Array]) -> Array:
        points = _points(self, u)
        if self.dim == 2:
            return _at_points(of_two, self._bivariate(), (points[..., 0], points[..., 1]))
        return _at_rows(of_more, self, points, "()")

    def _identity(self) -> Hashable:
        if not is_known_array(self.params):
            return id(self)
        params = np.asarray(self.params, np.float64)
        # Adding zero turns -0.0 into 0.0.
        return jax.tree.structure(self), params.shape, (params + 0.0).tobytes()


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


def draw(copula: Copula, uniforms: Array, with_gradient: bool = True) -> Array:
    """Turn independent uniforms of shape (rows, n) into a sample of shape (n, d).

    Beyond two variables, a sample that needs no gradient may have a faster method.
    """
    if copula.dim == 2:
        u, v = copula._bivariate()._draw(Unit.inside(uniforms[0]), Unit.inside(uniforms[1]))
        return _as_sample(copula, jnp.stack([u.value, v.value], -1))

    def drawn(some: Array) -> Array:
        whole, p = copula._multivariate(), Unit.inside(some)
        return (whole.draw(p) if with_gradient else whole.from_scores(whole.draw_scores(p))).value

    return _as_sample(copula, in_point_slices(drawn, copula, uniforms).T)


def sample_without_gradient(copula: Copula, key: Array, n: int) -> Array:
    return _sample(copula, key, check_count("n", n, 0, MAX_KEPT_VALUES // copula.dim), False)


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
        value = at_most(t + copula._bivariate()._kendall_gap(level), 1.0)
    return jnp.where(inner, value, jnp.where(t >= 1, 1, singular_mass(copula)))


def singular_mass(copula: Copula) -> Array:
    if copula.dim > 2:
        return copula._multivariate().singular_mass()
    return copula._bivariate()._singular_mass()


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

    def one(params: Array, *values: Array) -> Array:
        single = copula._with_params(params)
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
        return over_batch(lambda single: getattr(single._bivariate(), name)(), copula)
    return over_batch(matrix, copula, signature="(p)->(d,d)")


@partial(jax.jit, static_argnums=(2, 3))
@core_settings()
def _sample(copula: Copula, key: Array, n: int, with_gradient: bool = True) -> Array:
    copula = jax.tree.map(as_float, copula)
    batch = copula.params.shape[:-1]
    sampler: Callable[..., Array] = partial(draw, with_gradient=with_gradient)
    for _ in batch:
        sampler = jax.vmap(sampler)
    return sampler(copula, open_uniforms(key, (*batch, uniform_rows(copula), n)))


@jax.jit
@core_settings()
def _unconstrained(copula: Copula) -> Array:
    def one(params: Array) -> Array:
        single = copula._with_params(params)
        return jnp.where(single._is_valid(), single._coordinates(), jnp.nan)

    return jnp.vectorize(one, signature="(p)->(k)")(as_float(copula.params))


@jax.jit
@core_settings()
def _with_unconstrained(copula: Copula, z: Array) -> Any:
    def one(params: Array, z: Array) -> Array:
        return copula._with_params(params)._params_at(z)

    return copula._with_params(jnp.vectorize(one, signature="(p),(k)->(p)")(copula.params, z))


def _kendall_cdf(copula: Copula, t: Array) -> Array:
    if copula.dim > 2:
        return _plain_kendall_cdf(copula, t)
    return _plain_kendall_cdf(copula, t) + edges.edge_term(_kendall_slope, copula, t, t)


def _kendall_slope(copula: Copula, t: Array, _: Array) -> Array:
    return _kendall_pdf(copula, t)


def _kendall_pdf(copula: Copula, t: Array) -> Array:
    slope = (
        copula._bivariate()._kendall_pdf if copula.dim == 2 else copula._multivariate().kendall_pdf
    )
    return slope(copula._unit(t))


def _kendall_quantile(copula: Copula, p: Array) -> Array:
    inner = (p > 0) & (p < 1)
    invert = (
        copula._bivariate()._kendall_quantile
        if copula.dim == 2
        else copula._multivariate().kendall_quantile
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
