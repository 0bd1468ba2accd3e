"""Rotations: a copula with one margin reflected, or all."""

from collections.abc import Sequence
from typing import Any, Self, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.bivariate import Bivariate
from jaxcop.copulas.copula import Copula
from jaxcop.copulas.multivariate.formulas import Multivariate, Reflected
from jaxcop.errors import InputError
from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.unit import Span, Unit

First = TypeVar("First", Unit, Span)
Second = TypeVar("Second", Unit, Span)

# Which of (u, v) each rotation reflects.
REFLECTIONS = {0: (False, False), 90: (True, False), 180: (True, True), 270: (False, True)}
_SHARED_WITH_BASE = "params", "alpha", "degree", "tree", "weights", "rates", "shapes"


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


def rotated_measures(degrees: int, measures: Sequence[Numbers]) -> tuple[Numbers, ...]:
    """A rotation's `Bivariate._measures`, from those of its base."""
    tau, *corners = measures
    order = {0: (0, 1, 2, 3), 90: (2, 3, 0, 1), 180: (1, 0, 3, 2), 270: (3, 2, 1, 0)}[degrees]
    return -tau if degrees in (90, 270) else tau, *(corners[k] for k in order)


class Rotated(Bivariate, Copula):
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

    def _pair(self, first: Any, second: Any) -> Bivariate | None:
        pair = self.base._pair(first, second)
        return None if pair is None else Rotated._unflatten(self.degrees, [pair])

    def _unit(self, t: Array) -> Unit:
        return self.base._unit(1 - t).flipped().where(t >= 1, self.base._unit(t))

    def _keeps_digits_near_one(self) -> bool:
        return self.base._keeps_digits_near_one()

    def _is_valid(self) -> Array:
        return self.base._is_valid()

    def _coordinates(self) -> Array:
        return self.base._coordinates()

    def _params_at(self, z: Array) -> Array:
        return self.base._params_at(z)

    def _bivariate(self) -> Bivariate:
        return Rotated._unflatten(self.degrees, [self.base._bivariate()])

    def _transposed(self) -> Bivariate:
        return Rotated._unflatten(360 - self.degrees, [self.base._transposed()])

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

    def _plain_cdfs(self, u: Unit, v: Unit) -> tuple[Array, Array]:
        corner, slope = self.base._plain_cdfs(*self._reflect(u, v))
        if self.degrees == 90:
            return v.value - corner, slope
        edge = u.value - v.complement + corner if self.degrees == 180 else u.value - corner
        return edge, jnp.where(slope < 1, 1 - slope, 0)

    def _conditional_quantile(self, u: Unit, p: Unit) -> Unit:
        return self._reflect(u, self.base._conditional_quantile(*self._reflect(u, p)))[1]

    def _draw(self, first: Unit, second: Unit) -> tuple[Unit, Unit]:
        return self._reflect(*self.base._draw(first, second))

    def _measures(self) -> tuple[Any, ...]:
        return rotated_measures(self.degrees, self.base._measures())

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
