"""The public interface of every copula: shapes, edges, batches and the pytree protocol.
The formulas themselves, for one set of parameters, are a copula's `Bivariate` or `Multivariate`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas import edges
from jaxcop.copulas.bivariate import Bivariate, coarse_unit
from jaxcop.copulas.hints import Hints
from jaxcop.copulas.inversion import parameter_for_tau
from jaxcop.copulas.multivariate.formulas import Multivariate, Reflected
from jaxcop.copulas.parametric import Parametric, hold
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.rotated import RotatedPair, check_rotation, unit_of_rotation
from jaxcop.copulas.traits import Traits
from jaxcop.copulas.written.inspection import findings_on, hints_for
from jaxcop.copulas.written.joint import WrittenJoint
from jaxcop.copulas.written.overrides import (
    DEFINING,
    Override,
    install_overrides,
    overridable,
    revision_of_overrides,
    sampled,
)
from jaxcop.copulas.written.pairs import Amended, FromCdf, FromDensity
from jaxcop.errors import InputError, check_count
from jaxcop.limits import MAX_KEPT_VALUES
from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.bases.quadrature import scrambled_sobol
from jaxcop.numerics.control import in_slices
from jaxcop.numerics.matrices import matrix_of
from jaxcop.numerics.precision import (
    as_float,
    core_settings,
    epsilon,
    tiny,
)
from jaxcop.numerics.special import at_least, at_most
from jaxcop.numerics.unit import Unit

# About 16 MB for each of a formula's intermediate arrays.
_TERMS_AT_ONCE = 2_000_000


_SHARED_WITH_BASE = "params", "alpha", "degree", "tree", "weights", "rates", "shapes"
# Every family that has been defined, the user's too, by its name in lower case.
FAMILIES: dict[str, type["Copula"]] = {}


class Copula(Parametric):
    """An immutable pytree. `params` has shape (..., p); leading axes make a batch of copulas.

    A subclass with `parameters`, and a `cdf` or a `logpdf`, is a complete copula of two variables:

    >>> import jaxcop
    >>> class Tilted(jaxcop.Copula):
    ...     parameters = {"theta": jaxcop.Range(-1, 1)}
    ...     def cdf(self, u):
    ...         a, b = u[..., 0], u[..., 1]
    ...         return a * b * (1 + self.theta * (1 - a) * (1 - b))
    >>> round(float(Tilted(0.9).tau), 4)
    0.2

    With `logpdf` and `sample` it may have any `dim`. Whatever else it overrides is used in place
    of what jaxcop would derive.
    """

    _overrides: ClassVar[dict[str, Override]] = {}
    _is_inside_override = False
    _is_open_base = True  # a direct subclass must write its own formulas

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        install_overrides(cls)
        if not cls.__module__.startswith("jaxcop."):
            cls._check_definition()
        known = FAMILIES.get(cls.__name__.lower())
        if known is None or not known.__module__.startswith("jaxcop."):
            FAMILIES[cls.__name__.lower()] = cls

    @classmethod
    def from_tau(cls, tau: Any, *, dim: int = 2) -> Self:
        """Return the member of a one-parameter family that has a given Kendall's tau.

        tau: This is Kendall's tau, as a number or an array. One that the family cannot reach is
            refused.
        dim: This is the number of variables.
        """
        theta = hold(parameter_for_tau(cls, tau))
        return cls._unchecked(theta[..., None]) if dim == 2 else cls(theta, dim=dim)

    @overridable
    def cdf(self, u: Any) -> Array:
        """Return the distribution function C.

        u: The points have shape (..., d), and lie in the unit cube. Any other gives NaN.
        """
        return self._at(u, edges.cdf, _joint_cdf)

    @overridable
    def logpdf(self, u: Any) -> Array:
        """Return the log density. On an edge of the cube, it is the value just inside.

        u: The points have shape (..., d), and lie in the unit cube. Any other gives NaN.
        """
        return self._at(u, edges.logpdf, _joint_logpdf)

    @overridable
    def pdf(self, u: Any) -> Array:
        """Return the density of the copula's continuous part.

        u: The points have shape (..., d), and lie in the unit cube. Any other gives NaN.
        """
        return jnp.exp(self.logpdf(u))

    @overridable
    def conditional_cdf(self, u: Any) -> Array:
        """Return P(V <= v | U = u), or in general the last variable's cdf given the others.

        u: The points have shape (..., d), and lie in the unit cube. Any other gives NaN.
        """
        return self._ending_with_last()._at(u, edges.conditional_cdf, _last_conditional_cdf)

    @overridable
    def conditional_quantile(self, u: Any) -> Array:
        """Return the v with P(V <= v | U = u) = p.

        u: The points have shape (..., d). The last coordinate is p, and the others are the given
            values.
        """
        return self._ending_with_last()._at(
            u, edges.conditional_quantile, _last_conditional_quantile
        )

    def rosenblatt(self, u: Any) -> Array:
        """Return each variable's cdf given those before it.

        That makes a sample independent and uniform. A vine takes them in its own `order`.

        u: The points have shape (..., d), and lie in the unit cube. Any other gives NaN.
        """
        if self.dim == 2:
            return _with_first(u, self.conditional_cdf(u))
        return _at_rows(_rosenblatt, self._for_programs(), _points(self, u), "(d)")

    def inverse_rosenblatt(self, p: Any) -> Array:
        """Return the points whose `rosenblatt` is p.

        p: The points have shape (..., d), and lie in the unit cube. Any other gives NaN.
        """
        if self.dim == 2:
            return _with_first(p, self.conditional_quantile(p))
        return _at_rows(_inverse_rosenblatt, self._for_programs(), _points(self, p), "(d)")

    @overridable
    def kendall_cdf(self, t: Any) -> Array:
        """Return the Kendall function, K(t) = P(C(U) <= t).

        t: This is a number or an array, from 0 to 1.
        """
        return _at_points(_kendall_cdf, self, (as_float(t),))

    def kendall_pdf(self, t: Any) -> Array:
        """Return the derivative of the Kendall function.

        t: This is a number or an array, from 0 to 1.
        """
        return _at_points(_kendall_pdf, self, (as_float(t),))

    def kendall_quantile(self, p: Any) -> Array:
        """Return the least t with K(t) >= p.

        p: This is a number or an array, from 0 to 1.
        """
        return _at_points(_kendall_quantile, self, (as_float(p),))

    @overridable
    def sample(self, key: Array, n: int) -> Array:
        """Draw rows, of shape (n, d). They are differentiable in the parameters.

        key: This is a JAX key, such as jax.random.key(0).
        n: This is the number of rows.
        """
        if isinstance(key, int):
            raise InputError(f"sample takes a JAX key first: use jax.random.key({key}).")
        return _sample(
            self._for_programs(), key, check_count("n", n, 0, MAX_KEPT_VALUES // self.dim)
        )

    @overridable  # type: ignore[prop-decorator]
    @property
    def tau(self) -> Array:
        """Kendall's tau. Like the next three, it is a matrix if it differs between pairs."""
        return self._measured("_tau")

    @overridable  # type: ignore[prop-decorator]
    @property
    def rho(self) -> Array:
        """Spearman's rho."""
        return self._measured("_rho")

    @overridable  # type: ignore[prop-decorator]
    @property
    def lambda_lower(self) -> Array:
        """The coefficient of lower tail dependence."""
        return self._measured("_lambda_lower")

    @overridable  # type: ignore[prop-decorator]
    @property
    def lambda_upper(self) -> Array:
        """The coefficient of upper tail dependence."""
        return self._measured("_lambda_upper")

    @property
    def unconstrained(self) -> Array:
        """The parameters as coordinates for an optimiser, of shape (..., k)."""
        return _unconstrained(self)

    def with_unconstrained(self, z: Any) -> Self:
        """Return the copula of this family, shape and rotation at other coordinates.

        z: The coordinates have the shape of `unconstrained`. Any real numbers are valid.
        """
        z, size = as_float(z), _unconstrained.eval_shape(self).shape[-1]
        if z.shape[-1:] != (size,):
            raise InputError(f"z must have shape (..., {size}) for this copula, not {z.shape}.")
        return _with_unconstrained(self, z)

    def rotated(self, degrees: int) -> "Copula":
        """Return the copula with one margin reflected, or all.

        degrees: The angle 90 gives the copula of (1 - U, V), 180 that of 1 - U in every variable,
            and 270 that of (U, 1 - V).
        """
        check_rotation(degrees)
        if self.dim > 2 and degrees in (90, 270):
            raise InputError(f"Beyond two dimensions the only rotation is 180, not {degrees}.")
        base, turned = unrotate(self)
        total = int(turned + degrees) % 360
        return Rotated._unflatten(total, [base]) if total else base

    # A family with closed forms gives these. Most are their own `Bivariate`.

    def _pair_forms(self) -> Bivariate | None:
        return self if isinstance(self, Bivariate) else None

    def _joint_forms(self) -> Multivariate | None:
        return None

    def _pair(self, first: Any, second: Any) -> Bivariate | None:
        """The copula of two of its variables; None if that is `_bivariate` for all pairs."""
        return None

    def _marginal(self, columns: tuple[int, ...]) -> "Copula":
        """The copula of some of its variables, in this order."""
        traits = self._traits()
        if not (traits.has_pairs and traits.is_symmetric and self._pair(0, 1) is None):
            raise no_formula_for(self, columns)
        return self._changed(dim=len(columns), _known_revision=None)

    def _for_programs(self) -> "Copula":
        """The same copula, as the pytree that lets the most others share its programs."""
        return self

    def _ending_with_last(self) -> "Copula":
        """The same copula, with its last variable last in `rosenblatt`."""
        return self

    def _own_traits(self) -> Traits:
        known: dict[str, Any] = dict.fromkeys(
            ("has_kendall_function", "has_pairs", "has_conditionals"), self.dim == 2
        )
        is_general = type(self).dim == 2 and self._has_joint_overrides
        return Traits(
            **known,
            holds_in_any_dimension=is_general,
            has_cdf=self.dim == 2 or "cdf" in self._written,
        )

    def _unit(self, t: Array) -> Unit:
        """t as a `Unit`, with 0 and 1 moved inward as far as its formulas need."""
        return coarse_unit(t)

    def _keeps_digits_near_one(self) -> bool:
        return False

    # What the engine sees: those closed forms, together with all that a subclass has written.

    def _bivariate(self) -> Bivariate:
        """Its formulas, if it has two variables."""
        written = self._written.keys()
        pair = self._pair_forms()
        if written & {"cdf", "logpdf", "pdf"}:
            pair = (FromCdf if "cdf" in written else FromDensity)(self._for_formulas())
        if pair is None:
            raise InputError(f"{self._name} needs a method cdf(self, u) or logpdf(self, u).")
        return Amended(pair, self._for_formulas()) if written - set(DEFINING) else pair

    def _multivariate(self) -> Multivariate:
        """Its formulas, if it has more."""
        joint = self._joint_forms()
        if joint is None and not self._has_joint_overrides:
            raise InputError(
                f"{self._name} has two variables only. For {self.dim}, it needs both "
                "logpdf and sample."
            )
        return (
            WrittenJoint(self._for_formulas(), joint, self.dim)
            if self._written or joint is None
            else joint
        )

    def _traits(self) -> Traits:
        traits = self._own_traits()
        if self._is_redefined:
            # Only a cdf by quadrature takes longer than K does.
            statistic = (
                "copula-cvm" if self._written.keys() & {"cdf", "pickands"} else "kendall-cvm"
            )
            facts: dict[str, Any] = findings_on(self).traits
            traits = replace(traits, **facts, usual_statistic=statistic, gains_from_grid=False)
        if self._written and self.dim > 2:
            traits = replace(traits, suits_tiles=False)
        return replace(traits, generation=None) if self._is_wholly_users else traits

    def _search_hints(self) -> Hints:
        is_changed = self._is_redefined or "tau" in self._written
        return hints_for(self) if is_changed and self._shape is None else self._hints

    @property
    def _written(self) -> dict[str, Override]:
        return {name: x for name, x in self._overrides.items() if name not in self._masked}

    @property
    def _is_redefined(self) -> bool:
        return not self._written.keys().isdisjoint(DEFINING)

    @property
    def _has_joint_overrides(self) -> bool:
        return "sample" in self._written and bool(self._written.keys() & {"logpdf", "pdf"})

    @property
    def _is_wholly_users(self) -> bool:
        """Whether it rests on nothing but the user's own cdf, density or Pickands function."""
        ours = next(
            base
            for base in type(self).__mro__
            if base.__module__.startswith("jaxcop.") and issubclass(base, Copula)
        )
        return ours.__dict__.get("_is_open_base", False)

    def _for_formulas(self) -> Self:
        return self._changed(_known_revision=self._revision(), _is_inside_override=False)

    def _before_override(self, name: str) -> "Copula":
        """The copula that `super()` stands for, in the first class that overrides this name."""
        bases = [base for base in type(self).__mro__ if issubclass(base, Copula)]
        parent = next(base for base in bases if name not in base._overrides)
        if parent.parameters or parent._unchecked(None, self.dim)._shape is not None:
            params = (
                self.params if self._shape else self.params[..., : len(parent._ranges_in(self.dim))]
            )
            return parent._unchecked(params, self.dim, self._shape)
        return self._changed(_masked=self._masked | {name}, _is_inside_override=False)

    def _find_revision(self) -> str:
        is_ours = type(self).__module__.startswith("jaxcop.")
        return (
            "" if is_ours else revision_of_overrides(self._unchecked(None, self.dim, self._shape))
        )

    @classmethod
    def _check_definition(cls) -> None:
        # One that may be meant for more variables is checked once their number is known.
        template = cls._unchecked(None, cls.dim)
        if (
            cls.parameters
            and template._is_redefined
            and (cls.dim > 2 or not template._has_joint_overrides)
        ):
            template._check_formulas()

    def _check_formulas(self) -> None:
        """Refuse a family that lacks this dimension, or whose written formulas are no copula."""
        if not (self._is_wholly_users or self._is_redefined):
            return
        if type(self).dim not in (2, self.dim):
            raise InputError(f"{self._name} has {type(self).dim} variables, not {self.dim}.")
        _ = self._bivariate() if self.dim == 2 else self._multivariate()
        if self._is_wholly_users and (fault := findings_on(self).fault):
            raise InputError(fault)

    def _check(self) -> None:
        super()._check()
        self._check_formulas()

    def _measured(self, name: str) -> Array:
        return _measure(name, self)

    def _at(self, u: Any, of_two: Callable[..., Array], of_more: Callable[..., Array]) -> Array:
        points = _points(self, u)
        if self.dim == 2:
            return _at_points(_of_pair(of_two), self, (points[..., 0], points[..., 1]))
        return _at_rows(of_more, self._for_programs(), points, "()")


class Rotated(Copula):
    """What `copula.rotated(degrees)` returns. It has no generator; `base` has."""

    base: Any
    degrees: int

    def __repr__(self) -> str:
        return f"{self.base!r}.rotated({self.degrees})"

    def __getattr__(self, name: str) -> Any:
        base = self.__dict__.get("base")
        if base is not None and name in (*_SHARED_WITH_BASE, *base.parameters):
            return getattr(base, name)
        raise AttributeError(f"A rotated copula has no {name!r}; its unrotated form is `.base`.")

    @property
    def parameters(self) -> dict[str, Range]:  # type: ignore[override]
        return self.base.parameters

    def _flatten(self) -> tuple[tuple[Any, ...], Any]:
        return (self.base,), self.degrees

    @classmethod
    def _unflatten(cls, static: Any, leaves: Any) -> Self:
        copula = object.__new__(cls)
        copula.__dict__.update(base=leaves[0], degrees=static, dim=getattr(leaves[0], "dim", 2))
        return copula

    def _with_params(self, params: Numbers) -> Self:
        return self._changed(base=self.base._with_params(params))

    def _pair_forms(self) -> Bivariate:
        return RotatedPair(self.base._bivariate(), self.degrees)

    def _joint_forms(self) -> Multivariate:
        return Reflected(self.base._multivariate(), self.dim)

    def _pair(self, first: Any, second: Any) -> Bivariate | None:
        pair = self.base._pair(first, second)
        return None if pair is None else RotatedPair(pair, self.degrees)

    def _marginal(self, columns: tuple[int, ...]) -> Copula:
        return marginal_of(self.base, columns).rotated(360 - self.degrees)

    def _unit(self, t: Array) -> Unit:
        return unit_of_rotation(self.base._unit, t)

    def _keeps_digits_near_one(self) -> bool:
        return self.base._keeps_digits_near_one()

    def _is_valid(self) -> Array:
        return self.base._is_valid()

    def _coordinates(self) -> Array:
        return self.base._coordinates()

    def _params_at(self, z: Array) -> Array:
        return self.base._params_at(z)


def unrotate(copula: Copula) -> tuple[Any, int]:
    if isinstance(copula, Rotated):
        return copula.base, copula.degrees
    return copula, 0


def marginal_of(copula: Copula, columns: tuple[int, ...]) -> Copula:
    return copula if columns == tuple(range(copula.dim)) else copula._marginal(columns)


def no_formula_for(copula: Copula, columns: tuple[int, ...]) -> InputError:
    return InputError(
        f"The copula of the variables {list(columns)} of {copula._name} has no formula. "
        "Draw from the whole model, and keep those columns."
    )


def with_params(copula: Copula, params: Any) -> Copula:
    """Of the same family, shape and rotation. The parameters are not checked."""
    return copula._with_params(params)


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
    return _sample(
        copula._for_programs(), key, check_count("n", n, 0, MAX_KEPT_VALUES // copula.dim), False
    )


@partial(jax.jit, static_argnums=2)
@core_settings()
def quasi_sample(copula: Copula, key: Array, n: int) -> Array:
    """Like `sample`, but by a smooth map of Sobol's points. All of a batch share those."""
    batch = copula.params.shape[:-1]
    points = scrambled_sobol(key, n, copula.dim).reshape(n, *[1] * len(batch), copula.dim)
    rows = jnp.broadcast_to(copula.inverse_rosenblatt(points), (n, *batch, copula.dim))
    return jnp.moveaxis(at_most(at_least(rows, tiny()), 1 - epsilon() / 2), 0, -2)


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


@cache
def _of_pair(function: Callable[..., Array]) -> Callable[..., Array]:
    return lambda copula, u, v: function(copula._bivariate(), u, v)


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

    def by_sampling(single: Copula) -> Array:
        joint: Any = unrotate(single)[0]._multivariate()
        mirrored = {"_lambda_lower": "_lambda_upper", "_lambda_upper": "_lambda_lower"}
        return matrix_of(
            joint.measure((mirrored.get(name, name) if unrotate(single)[1] else name)[1:]),
            copula.dim,
        )

    if copula.dim > 2 and not unrotate(copula)[0]._own_traits().has_pairs:
        return over_batch(by_sampling, copula, signature="(p)->(d,d)")
    if copula._pair(0, 1) is None:
        return over_batch(lambda single: getattr(single._bivariate(), name)(), copula)
    return over_batch(matrix, copula, signature="(p)->(d,d)")


@partial(jax.jit, static_argnums=(2, 3))
@core_settings()
def _sample(copula: Copula, key: Array, n: int, with_gradient: bool = True) -> Array:
    copula = copula._with_params(as_float(copula.params))
    batch = copula.params.shape[:-1]
    if "sample" in copula._written and not batch:
        return _as_sample(copula, sampled(copula, key, n))

    def sampler(params: Array, uniforms: Array) -> Array:
        return draw(copula._with_params(params), uniforms, with_gradient)

    for _ in batch:
        sampler = jax.vmap(sampler)
    return sampler(copula.params, open_uniforms(key, (*batch, uniform_rows(copula), n)))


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
    found = copula._multivariate().inverse_rosenblatt(copula._unit(p), known)
    return jnp.where((p > 0) & (p < 1), found.value, p)


def _last_conditional_cdf(copula: Copula, u: Array) -> Array:
    return _rosenblatt(copula, u)[-1]


def _last_conditional_quantile(copula: Copula, u: Array) -> Array:
    return _inverse_rosenblatt(copula, u, copula.dim - 1)[-1]


def is_written_for_many(cls: type[Copula]) -> bool:
    """Whether it gives a density and a sampler, and so may be meant for more than two variables."""
    template = cls._unchecked(None)
    return template._has_joint_overrides and template._is_wholly_users
