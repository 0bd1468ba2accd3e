"""Rotations: a copula with one margin reflected, or all."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.bivariate import Bivariate
from jaxcop.errors import InputError
from jaxcop.numerics.arrays import Numbers
from jaxcop.numerics.unit import Span, Unit, alike

First = TypeVar("First", Unit, Span)
Second = TypeVar("Second", Unit, Span)

# Which of (u, v) each rotation reflects.
REFLECTIONS = {0: (False, False), 90: (True, False), 180: (True, True), 270: (False, True)}


def check_rotation(degrees: object) -> None:
    if isinstance(degrees, bool) or degrees not in tuple(REFLECTIONS):
        raise InputError(f"A rotation is 0, 90, 180 or 270 degrees, not {degrees!r}.")


def rotated_measures(degrees: int, measures: Sequence[Numbers]) -> tuple[Numbers, ...]:
    """A rotation's `Bivariate._measures`, from those of its base."""
    tau, *corners = measures
    order = {0: (0, 1, 2, 3), 90: (2, 3, 0, 1), 180: (1, 0, 3, 2), 270: (3, 2, 1, 0)}[degrees]
    return -tau if degrees in (90, 270) else tau, *(corners[k] for k in order)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RotatedPair(Bivariate):
    base: Bivariate
    degrees: int = field(metadata={"static": True})

    def _reflect(self, u: First, v: Second) -> tuple[First, Second]:
        flip_u, flip_v = REFLECTIONS[self.degrees]
        return u.flipped() if flip_u else u, v.flipped() if flip_v else v

    def _unit(self, t: Array) -> Unit:
        return unit_of_rotation(self.base._unit, t)

    def _keeps_digits_near_one(self) -> bool:
        return self.base._keeps_digits_near_one()

    def _transposed(self) -> Bivariate:
        return RotatedPair(self.base._transposed(), 360 - self.degrees)

    def _log_box(self, u: Span, v: Span) -> Array:
        return self.base._log_box(*self._reflect(u, v))

    def _log_strip(self, u: Unit, v: Span) -> Array:
        return self.base._log_strip(*self._reflect(u, v))

    def _cdf(self, u: Unit, v: Unit) -> Array:
        u, v = alike(u, v)
        return jnp.exp(self._log_box(Span.up_to(u), Span.up_to(v)))

    def _log_density(self, inputs: tuple[Unit, Unit]) -> Array:
        return self.base._logpdf(*self._reflect(*inputs))

    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        u, v = alike(u, v)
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

    def _spread(self, first: Unit, second: Unit) -> tuple[Unit, Unit]:
        return self._reflect(*self.base._spread(first, second))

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


def unit_of_rotation(of_base: Callable[[Array], Unit], t: Array) -> Unit:
    """Either end may be the base's lower one, so both move inward as that does."""
    return of_base(1 - t).flipped().where(t >= 1, of_base(t))
