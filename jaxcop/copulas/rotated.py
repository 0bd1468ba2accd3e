"""Rotations: a copula with one margin reflected, or all."""

from typing import Any, Self, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxcop.copulas import measures
from jaxcop.copulas.copula import Copula
from jaxcop.copulas.multivariate.formulas import Multivariate, Reflected
from jaxcop.errors import InputError
from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.bases.quadrature import clustered_gauss
from jaxcop.numerics.precision import as_float, epsilon
from jaxcop.numerics.roots import solve_increasing
from jaxcop.numerics.unit import Span, Unit

First = TypeVar("First", Unit, Span)
Second = TypeVar("Second", Unit, Span)

# Which of (u, v) each rotation reflects.
REFLECTIONS = {0: (False, False), 90: (True, False), 180: (True, True), 270: (False, True)}


def check_rotation(degrees: object) -> None:
    if isinstance(degrees, bool) or degrees not in tuple(REFLECTIONS):
        raise InputError(f"A rotation is 0, 90, 180 or 270 degrees, not {degrees!r}.")


def rotate(copula: Copula, degrees: int) -> Copula:
    check_rotation(degrees)
    if copula.dim > 2 and degrees in (90, 270):
        raise InputError(f"Beyond two dimensions the only rotation is 180, not {degrees}.")
    base, turned = unrotate(copula)
    total = int(turned + degrees) % 360
    return Rotated._unflatten(total, [base]) if total else base


def unrotate(copula: Copula) -> tuple[Any, int]:
    if isinstance(copula, Rotated):
        return copula.base, copula.degrees
    return copula, 0


def rotated_measures(
    degrees: int, tau: Numbers, lower: Numbers, upper: Numbers, corner: Numbers
) -> tuple[Numbers, Numbers, Numbers]:
    """Tau and the lower and upper tail coefficients of a rotation, from those of its base."""
    if degrees in (90, 270):
        return -tau, corner, corner
    return (tau, upper, lower) if degrees == 180 else (tau, lower, upper)


class Rotated(Copula):
    """What `copula.rotated(degrees)` returns. It has no generator; `base` has."""

    base: Any
    degrees: int

    def __repr__(self) -> str:
        return f"{self.base!r}.rotated({self.degrees})"

    def __getattr__(self, name: str) -> Any:
        base = self.__dict__.get("base")
        if base is not None and name in ("params", "alpha", "degree", "tree", *base.parameters):
            return getattr(base, name)
        raise AttributeError(f"A rotated copula has no {name!r}; its unrotated form is `.base`.")

    def rotated(self, degrees: int) -> Copula:
        """The base, rotated by the sum of both angles."""
        return rotate(self, degrees)

    def _flatten(self) -> tuple[tuple[Any, ...], Any]:
        return (self.base,), self.degrees

    @classmethod
    def _unflatten(cls, static: Any, leaves: Any) -> Self:
        copula = object.__new__(cls)
        copula.__dict__.update(base=leaves[0], degrees=static, dim=getattr(leaves[0], "dim", 2))
        return copula

    def _reflect(self, u: First, v: Second) -> tuple[First, Second]:
        flip_u, flip_v = REFLECTIONS[self.degrees]
        return u.flipped() if flip_u else u, v.flipped() if flip_v else v

    def _multivariate(self) -> Multivariate:
        return Reflected(self.base._multivariate(), self.dim)

    def _pair(self, first: Any, second: Any) -> Copula | None:
        pair = self.base._pair(first, second)
        return None if pair is None else rotate(pair, self.degrees)

    def _unit(self, t: Array) -> Unit:
        return self.base._unit(1 - t).flipped().where(t >= 1, self.base._unit(t))

    def _keeps_digits_near_one(self) -> bool:
        return self.base._keeps_digits_near_one()

    def _is_valid(self) -> Array:
        return self.base._is_valid()

    def _transposed(self) -> Copula:
        return rotate(self.base, 360 - self.degrees)

    def _log_box(self, u: Span, v: Span) -> Array:
        return self.base._log_box(*self._reflect(u, v))

    def _log_strip(self, u: Unit, v: Span) -> Array:
        return self.base._log_strip(*self._reflect(u, v))

    def _cdf(self, u: Unit, v: Unit) -> Array:
        u, v = _broadcast(u, v)
        return jnp.exp(self._log_box(Span.up_to(u), Span.up_to(v)))

    def _logpdf(self, u: Unit, v: Unit) -> Array:
        return self.base._logpdf(*self._reflect(u, v))

    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        u, v = _broadcast(u, v)
        return jnp.exp(self._log_strip(u, Span.up_to(v)))

    def _plain_cdf(self, u: Unit, v: Unit) -> Array:
        """Cheaper than `_cdf`, and as good where the value is not tiny."""
        corner = self.base._cdf(*self._reflect(u, v))
        if self.degrees == 180:
            return u.value - v.complement + corner
        return (v.value if self.degrees == 90 else u.value) - corner

    def _conditional_quantile(self, u: Unit, p: Unit) -> Unit:
        return self._reflect(u, self.base._conditional_quantile(*self._reflect(u, p)))[1]

    def _draw(self, first: Unit, second: Unit) -> tuple[Unit, Unit]:
        return self._reflect(*self.base._draw(first, second))

    def _kendall_gap(self, t: Unit) -> Array:
        """The integral of dC/du along the level curve C = t, for u from t to 1."""
        nodes, weights = map(as_float, clustered_gauss(128))
        level, room = t.value[..., None], t.complement[..., None]
        u = Unit.from_logit(jnp.log((level + room * nodes) / (room * (1 - nodes))))

        def on_curve(x: Array) -> Unit:
            share = Unit.from_logit(x)
            above = level + room * share.value
            return Unit.from_logit(jnp.log(above) - jnp.log(room) - share.log_complement)

        x = solve_increasing(
            lambda x: self._plain_cdf(u, on_curve(x)) - level, jnp.zeros_like(u.value)
        )
        v = on_curve(jnp.clip(x, jnp.log(epsilon()), -jnp.log(epsilon())))
        slope = self.base._conditional_cdf(*self._reflect(u, v))
        slope = slope if self.degrees == 90 else jnp.where(slope < 1, 1 - slope, 0)
        return t.complement * (slope @ weights)

    def _kendall_pdf(self, t: Unit) -> Array:
        return measures.kendall_slope(self, t)

    def _kendall_quantile(self, p: Unit) -> Unit:
        return measures.kendall_quantile(self, p)

    def _measures(self) -> tuple[Array, Array, Array]:
        return rotated_measures(self.degrees, self.base._tau(), *self.base._tail_coefficients())

    def _tau(self) -> Array:
        return self._measures()[0]

    def _lambda_lower(self) -> Array:
        return self._measures()[1]

    def _lambda_upper(self) -> Array:
        return self._measures()[2]

    def _rho(self) -> Array:
        return self.base._rho() * (1 if self.degrees == 180 else -1)


def _broadcast(u: Unit, v: Unit) -> tuple[Unit, Unit]:
    fields = jnp.broadcast_arrays(*u, *v)
    return Unit(*fields[:4]), Unit(*fields[4:])
