"""The Bernstein-Bezier copula of Susam and Hudaverdi."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas import coordinates
from jaxcop.copulas.archimedean.base import Archimedean
from jaxcop.copulas.families.bezier_design import control_points, tau_range
from jaxcop.copulas.families.bezier_generator import GeneratorTable
from jaxcop.copulas.hints import Hints
from jaxcop.copulas.parametric import hold
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.traits import Traits
from jaxcop.errors import InputError, check_count
from jaxcop.limits import MAX_DEGREE
from jaxcop.numerics.arrays import Floats, Numbers, namespace
from jaxcop.numerics.bases import bernstein
from jaxcop.numerics.elementary import log
from jaxcop.numerics.precision import as_float, core_settings, epsilon, is_traced, tiny
from jaxcop.numerics.series.tape import Step, Tape
from jaxcop.numerics.special import at_least, logaddexp
from jaxcop.numerics.unit import Unit

# Control points may have passed through float32.
_ROUNDING = 2e-7


@dataclass(frozen=True)
class _Hints(Hints):
    """An axis is an inner control point's share of the room that its neighbours leave it."""

    degree: int
    has_control_points: ClassVar = True

    def searched(self, parameters: dict[str, Range]) -> dict[str, Range]:
        return dict.fromkeys(list(parameters)[1:-1], Range(0, 1, open_low=True, open_high=True))

    def from_box(self, point: Numbers, low: Floats, high: Floats) -> Numbers:
        one = namespace(point).ones(point.shape[:-1])
        alpha, held = [one], dict(self.held)
        for k in range(self.degree - 1, 0, -1):
            floor = self._floors[k]
            alpha.append(
                held[k] * one if k in held else floor + (alpha[-1] - floor) * point[..., k - 1]
            )
        return namespace(point).stack([0 * one, *alpha[::-1]], -1)

    def to_box(self, params: Numbers, low: Floats, high: Floats) -> Numbers:
        floors = self._floors[1:-1]
        room = namespace(params).maximum(params[..., 2:] - floors, epsilon())
        return (params[..., 1:-1] - floors) / room

    def bands(self) -> Floats:
        """Curves like Gumbel's, of ever larger tau."""
        t, taus = np.linspace(1e-9, 1, self.degree + 1), np.linspace(0.1, 0.9, 9)[:, None, None]
        return np.asarray(replace(self, held=()).to_box(t + (taus - 1) * t * np.log(t), t, t))

    @property
    def _floors(self) -> Floats:
        held = [dict(self.held).get(k, 0) for k in range(self.degree + 1)]
        return np.maximum(np.arange(self.degree + 1) / self.degree, np.maximum.accumulate(held))


class Bezier(Archimedean):
    """The copula whose Kendall function is the Bezier curve with control points `alpha`.

    K(t) is the sum of alpha_k B_km(t), where the B_km are the Bernstein polynomials of degree m.
    The control points run from alpha_0 = 0 to alpha_m = 1, never fall, and have alpha_k >= k/m.
    The generator is scaled so that phi(1/2) = 1.

    alpha: These are all the control points, from 0 to 1.
    dim: This is the number of variables.

    Source: Susam and Hudaverdi, "On Construction of Bernstein-Bezier Type Bivariate Archimedean
    Copula".

    >>> import jaxcop
    >>> round(float(jaxcop.Bezier([0, 0.7173, 0.7928, 1]).tau), 4)
    0.4899
    """

    _shape: int  # the degree

    def __init__(self, alpha: Any, *, dim: int = 2) -> None:
        self.__dict__["params"] = hold(alpha)
        if self.params.ndim == 0:
            raise InputError("Bezier takes a list of all its control points, from 0 to 1.")
        check_count(
            "The degree (the number of control points less one)", self.degree, 1, MAX_DEGREE
        )
        self.__dict__["_shape"] = self.degree
        self._set(self.params, dim)

    @property
    def alpha(self) -> Any:
        return self.params

    @property
    def degree(self) -> int:
        return int(self.params.shape[-1]) - 1

    @classmethod
    @core_settings()
    def from_dependence(
        cls, degree: int, tau: Any = None, lambda_lower: Any = None, lambda_upper: Any = None
    ) -> Self:
        """Design a copula that has given tail coefficients, and a given tau.

        degree: This is the degree, which is one less than the number of control points.
        tau: This must lie within `tau_range`. Without it, the inner control points lie on a
            straight line.
        lambda_lower: This is the coefficient of lower tail dependence.
        lambda_upper: This is the coefficient of upper tail dependence.
        """
        return cls(control_points(degree, tau, lambda_lower, lambda_upper))

    @staticmethod
    @core_settings()
    def tau_range(degree: int, lambda_lower: Any, lambda_upper: Any) -> tuple[Any, Any]:
        """Return the least and the greatest tau that a degree can give with these tails.

        degree: This is the degree, which is one less than the number of control points.
        lambda_lower: This is the coefficient of lower tail dependence.
        lambda_upper: This is the coefficient of upper tail dependence.
        """
        return tau_range(degree, lambda_lower, lambda_upper)

    @classmethod
    @core_settings()
    def from_unconstrained(cls, z: Any) -> Self:
        """Return the copula at softplus coordinates, which are made for optimisers.

        z: Any m - 1 real numbers give a valid copula of degree m.
        """

        def step_down(excess: Array, share: Array) -> tuple[Array, Array]:
            excess = (excess + 1 / degree) * share
            return excess, excess

        shares = jnp.moveaxis(jax.nn.sigmoid(as_float(z)), -1, 0)
        degree = len(shares) + 1
        excess = jax.lax.scan(step_down, jnp.zeros(shares.shape[1:]), shares, reverse=True)[1]
        padded = jnp.pad(jnp.moveaxis(excess, 0, -1), [(0, 0)] * (shares.ndim - 1) + [(1, 1)])
        return cls._unchecked(padded + np.arange(degree + 1) / degree, 2, degree)

    @core_settings()
    def elevated(self, degree: int) -> "Bezier":
        """Return the same copula, written with more control points.

        degree: This is the new degree.
        """
        check_count("The new degree", degree, self.degree, MAX_DEGREE)
        return Bezier(self.params @ bernstein.elevation(self.degree, degree).T, dim=self.dim)

    @core_settings()
    def mix(self, other: "Bezier", weight: Any) -> "Bezier":
        """Return the copula whose K is a weighted mean of this one's and another's.

        other: This is the other Bezier copula, of any degree.
        weight: This copula gets this weight, from 0 to 1.
        """
        if not isinstance(other, Bezier):
            raise InputError(f"A Bezier copula mixes only with another, not with {other!r}.")
        weight = hold(weight)[..., None]
        if not is_traced(weight) and not ((weight >= 0) & (weight <= 1)).all():
            raise InputError(f"The mixing weight must be in [0, 1], but got {weight.squeeze()}.")
        degree = max(self.degree, other.degree)
        mine, theirs = self.elevated(degree).params, other.elevated(degree).params
        return Bezier(theirs + weight * (mine - theirs), dim=self.dim)

    @classmethod
    def _usual_shape(cls, dim: int) -> int:
        return 10

    @property
    def _ranges(self) -> dict[str, Range]:
        return {f"alpha_{k}": Range(0, 1) for k in range(self._shape + 1)}

    @property
    def _hints(self) -> Hints:  # type: ignore[override]
        return _Hints(self._shape)

    def _own_traits(self) -> Traits:
        return replace(super()._own_traits(), is_curve=True)

    def _coordinates(self) -> Array:
        """Each control point's share of the room that the next one leaves it, as a logit."""
        excess = self.params - np.arange(self.degree + 1) / self.degree
        shares = excess[1:-1] / (excess[2:] + 1 / self.degree)
        return coordinates.coordinates_of(shares, [Range(0, 1)] * len(shares), Hints())

    def _params_at(self, z: Array) -> Array:
        return self._kept_valid(lambda z: Bezier.from_unconstrained(z).params, z)

    def _q(self) -> Array:
        """The Bernstein coefficients of (K(t) - t)/(t (1 - t)), kept just above zero."""
        m = self.degree
        k = np.arange(1, m)
        q = (self.params[1:-1] - k / m) * (m * (m - 1) / (k * (m - k))) if m > 1 else jnp.zeros(1)
        return at_least(q, epsilon())

    def _log_phi(self, t: Unit) -> Array:
        return -GeneratorTable.of(self._q()).integral(t.logit)

    def _inverse(self, log_s: Array) -> Unit:
        return Unit.from_logit(GeneratorTable.of(self._q()).inverse(-log_s))

    def _log_gap(self, t: Unit) -> Array:
        return t.log + t.log_complement + log(bernstein.curve(self._q(), t.value, t.complement))

    def _log_slope(self, t: Unit) -> Array:
        return self._log_phi(t) - self._log_gap(t)

    def _log_bend(self, t: Unit) -> Array:
        return log(at_least(self._kendall_pdf(t), tiny())) - self._log_gap(t)

    def _level_and_shares(self, u: Unit, v: Unit) -> tuple[Unit, Unit]:
        """C and phi(u)/phi(C). The share is exact even where log phi is huge."""
        table = GeneratorTable.of(self._q())
        log_u, log_v = -table.integral(jnp.stack(jnp.broadcast_arrays(u.logit, v.logit)))
        level = Unit.from_logit(table.inverse(-logaddexp(log_u, log_v)))
        return level, Unit.from_logit(log_u - log_v)

    def _cdf(self, u: Unit, v: Unit) -> Array:
        return self._level_and_shares(u, v)[0].value

    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        level, share = self._level_and_shares(u, v)
        return jnp.exp(share.log + self._log_gap(level) - self._log_gap(u))

    def _log_density(self, inputs: tuple[Unit, Unit]) -> Array:
        u, v = inputs
        level, share = self._level_and_shares(u, v)
        of_level, of_u, of_v = (
            bernstein.curve(self._q(), t.value, t.complement) for t in (level, u, v)
        )
        rise = at_least(self._kendall_pdf(level), tiny() ** 0.5)
        ends = (
            level.log + level.log_complement - u.log - u.log_complement - v.log - v.log_complement
        )
        return share.log + share.log_complement + ends + log(rise * (of_level / of_u / of_v))

    def _kendall_gap(self, t: Unit) -> Array:
        return t.value * t.complement * bernstein.curve(self._q(), t.value, t.complement)

    def _kendall_pdf(self, t: Unit) -> Array:
        rises = at_least(self.degree * jnp.diff(self.params), 0.0)
        return bernstein.curve(rises, t.value, t.complement)

    def _record_generator(self, tape: Tape) -> Step:
        """log phi falls at the rate 1/(K(t) - t), which is one over a polynomial."""
        t, q = tape.t, self._q()
        rest = tape.linear(1 - t.value, (t, -1))
        weights = q * bernstein.binomials(len(q) - 1)
        total, power = tape.linear(weights[-1] * t.value, (t, weights[-1])), t
        for weight in weights[-2::-1]:
            power, raised = tape.product(power, rest), tape.product(total, t)
            total = tape.linear(raised.value + weight * power.value, (raised, 1), (power, weight))
        gap = tape.product(total, rest)
        log_phi = tape.integral_over(jnp.zeros(()), t, tape.linear(-gap.value, (gap, -1)))
        return tape.exp(log_phi, jnp.ones(()))

    def _tau(self) -> Array:
        return 3 - 4 * jnp.mean(self.params)

    def _lambda_lower(self) -> Array:
        return 2.0 ** (1 - self.degree * self.params[1])

    def _lambda_upper(self) -> Array:
        return 2 - 2.0 ** (1 - self.degree * (1 - self.params[-2]))

    def _rules(self) -> dict[str, Any]:
        alpha, diagonal = self.params, np.arange(self.degree + 1) / self.degree
        return {
            "must start at 0 and end at 1": abs(alpha[..., [0, -1]] - np.array([0, 1]))
            <= _ROUNDING,
            "must never fall": alpha[..., 1:] - alpha[..., :-1] >= -_ROUNDING,
            "must have alpha_k >= k/m, where m is the degree": alpha - diagonal >= -_ROUNDING,
        }

    def _is_valid(self) -> Numbers:
        kept = namespace(self.params).concatenate(list(self._rules().values()), -1)
        return kept.all(-1) & self._is_valid_jointly()

    def _check(self) -> None:
        for rule, kept in self._rules().items():
            if not kept.all():
                broken = self.params[~kept.all(axis=-1)][0]
                raise InputError(f"Bezier control points {rule}, but got {broken.tolist()}.")
        self._check_jointly()

    def _describe(self, values: list[str]) -> str:
        return f"[{', '.join(values)}]"
