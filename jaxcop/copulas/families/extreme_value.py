"""The base of the extreme-value families, and their formulas.

With x = -log u and y = -log v, -log C is l = (x + y) A(y/(x + y)), where A is Pickands's function.
All formulas follow from the slope of l in x, which depends only on r = log(x/y).
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
from jax import Array

from jaxcop.copulas.bivariate import Bivariate
from jaxcop.copulas.copula import Copula, over_batch
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.traits import Traits
from jaxcop.copulas.written.overrides import call, overridable
from jaxcop.errors import InputError
from jaxcop.numerics.bases.quadrature import logit_trapezoid
from jaxcop.numerics.elementary import expm1
from jaxcop.numerics.precision import as_float, core_settings, epsilon, tiny
from jaxcop.numerics.roots import solve_increasing
from jaxcop.numerics.special import at_least, at_most, floored_log, log1mexp, logaddexp, sigmoid
from jaxcop.numerics.unit import Span, Unit


class _Exponent(NamedTuple):
    """l at one point. Its differences from x, y and x + y each keep their own digits."""

    x: Array
    y: Array
    in_x: Unit  # the slopes
    in_y: Unit

    @property
    def beyond_x(self) -> Array:
        return at_least(self.y * self.in_y.value - self.x * self.in_x.complement, 0.0)

    @property
    def beyond_y(self) -> Array:
        return _Exponent(self.y, self.x, self.in_y, self.in_x).beyond_x

    @property
    def below_sum(self) -> Array:
        return self.x * self.in_x.complement + self.y * self.in_y.complement

    @property
    def log_conditional_cdf(self) -> Array:
        return self.in_x.log - self.beyond_x


class Pickands(Bivariate):
    """A family gives `_pickands`. For the far corners it may give `_slope` and `_log_bend` too."""

    @abstractmethod
    def _transposed(self) -> "Pickands": ...

    @abstractmethod
    def _pickands(self, t: Array) -> Array:
        """For 0 < t < 1."""

    def _slope(self, r: Array) -> Unit:
        """The derivative of l in x, which is A(t) - t A'(t)."""
        t = sigmoid(-r)
        value, rise = jax.jvp(self._pickands, (t,), (t,))
        return Unit.of_both(at_least(value - rise, tiny()), at_least(1 - value + rise, tiny()))

    def _log_bend(self, r: Array) -> Array:
        """The log of that slope's derivative in r."""
        return floored_log(jax.jvp(self._slope, (r,), (jnp.ones_like(r),))[1].value)

    def _exponent(self, u: Unit, v: Unit) -> _Exponent:
        r = u.log_log - v.log_log
        return _Exponent(-u.log, -v.log, self._slope(r), self._transposed()._slope(-r))

    def _cdf(self, u: Unit, v: Unit) -> Array:
        return jnp.exp(u.log - self._exponent(u, v).beyond_x)

    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        return jnp.exp(self._exponent(u, v).log_conditional_cdf)

    def _log_density(self, inputs: tuple[Unit, Unit]) -> Array:
        u, v = inputs
        at, log_bend = self._exponent(u, v), self._log_bend(u.log_log - v.log_log)
        return at.below_sum + logaddexp(at.in_x.log + at.in_y.log, log_bend - v.log_log)

    def _conditional_quantile(self, u: Unit, p: Unit) -> Unit:
        def excess(log_y: Array) -> Array:
            log_cdf = self._exponent(u, Unit.from_log_log(log_y)).log_conditional_cdf
            return floored_log(-log_cdf) - p.log_log

        return Unit.from_log_log(solve_increasing(excess, (u.log_log + p.log_log) / 2))

    def _log_strip(self, u: Unit, v: Span) -> Array:
        low, high = (self._exponent(u, end).log_conditional_cdf for end in _ends(v))
        return high + log1mexp(at_most(low - high, -tiny()))

    def _log_box(self, u: Span, v: Span) -> Array:
        """A difference of the quadrant whose chances are least, and so cancel least."""
        corners = [[self._quadrants(a, b) for b in _ends(v)] for a in _ends(u)]
        (first, second), (third, fourth) = corners
        sizes = first + second + third + fourth
        masses = jnp.abs(first - second - third + fourth)
        return floored_log(jnp.take_along_axis(masses, sizes.argmin(0)[None], 0)[0])

    def _quadrants(self, u: Unit, v: Unit) -> Array:
        """The chances of the four quadrants that meet at a point."""
        at, cdf = self._exponent(u, v), self._cdf(u, v)
        above = u.complement * v.complement - cdf * expm1(-at.below_sum)
        return jnp.stack(
            [cdf, -u.value * expm1(-at.beyond_x), -v.value * expm1(-at.beyond_y), above]
        )

    def _kendall_gap(self, t: Unit) -> Array:
        return (self._tau() - 1) * t.value * t.log

    def _kendall_pdf(self, t: Unit) -> Array:
        return self._tau() + (self._tau() - 1) * t.log

    def _tau(self) -> Array:
        return 1 - self._mean(lambda at: at.in_x.value * at.in_y.value / (1 - at.below_sum) ** 2)

    def _rho(self) -> Array:
        return 12 * self._mean(lambda at: (2 - at.below_sum) ** -2) - 3

    def _mean(self, term: Callable[[_Exponent], Array]) -> Array:
        halves = [self] if self._is_symmetric else [self, self._transposed()]
        return jnp.mean(jnp.stack([term(at) @ w for at, w in (half._on_half() for half in halves)]))

    def _on_half(self) -> tuple[_Exponent, Any]:
        """A rule for a mean along x + y = 1. It ends in the middle, where A may bend sharply."""
        nodes, weights = logit_trapezoid(81)
        y = nodes.value / 2
        r = jnp.log1p(nodes.complement) - nodes.log
        return _Exponent(
            1 - y, y, self._slope(r), self._transposed()._slope(-r)
        ), weights / weights.sum()

    def _lambda_lower(self) -> Array:
        return jnp.zeros(())

    def _lambda_upper(self) -> Array:
        return sum(
            x._slope(jnp.zeros(())).complement for x in (self, self._transposed())
        ) + jnp.zeros(())


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Written(Pickands):
    copula: Any
    is_swapped: bool = field(default=False, metadata={"static": True})

    def _transposed(self) -> Pickands:
        return replace(self, is_swapped=not self.is_swapped)

    def _pickands(self, t: Array) -> Array:
        inside = at_most(at_least(1 - t if self.is_swapped else t, epsilon()), 1 - epsilon())
        return call(self.copula, "pickands", inside) + 0 * t


class ExtremeValue(Copula):
    """The base of the extreme-value copulas of two variables. Define one by Pickands's function:

    >>> import jaxcop
    >>> class Mixed(jaxcop.ExtremeValue):
    ...     parameters = {"theta": jaxcop.Range(0, 1)}
    ...     def pickands(self, t):
    ...         return 1 - self.theta * t * (1 - t)
    >>> round(float(Mixed(0.8).lambda_upper), 4)
    0.4

    C(u, v) = exp(log(uv) A(t)), where t = log(v)/log(uv). A need not be symmetric.
    """

    theta: Array
    _is_open_base = True

    @overridable
    @core_settings()
    def pickands(self, t: Any) -> Array:
        """Return Pickands's dependence function A(t).

        t: This is a number or an array, from 0 to 1.
        """

        def one(single: ExtremeValue, t: Array) -> Array:
            inner = (t > 0) & (t < 1)
            at_ends = jnp.where((t == 0) | (t == 1), 1, jnp.nan)
            return jnp.where(
                inner, single._pair_forms()._pickands(jnp.where(inner, t, 0.5)), at_ends
            )

        return over_batch(one, self, as_float(t))

    def _pair_forms(self) -> Pickands:
        if "pickands" in self._written:
            return _Written(self._for_formulas())
        if not isinstance(self, Pickands):
            raise InputError(f"{self._name} needs a method pickands(self, t).")
        return self

    def _own_traits(self) -> Traits:
        # K depends on tau alone.
        return Traits(has_telling_moments=False, usual_statistic="copula-cvm")

    @classmethod
    def _ranges_in(cls, dim: int) -> dict[str, Range]:
        return cls.parameters if dim == 2 else cls._joint_forms()

    def _check(self) -> None:
        self._check_ranges(self._ranges)
        self._check_formulas()

    @classmethod
    def _joint_forms(cls) -> NoReturn:
        raise InputError(f"{cls.__name__} has two variables only. For more, use Gumbel.")


class SymmetricExtremeValue(Pickands, ExtremeValue):
    """One with closed forms, and A(t) = A(1 - t)."""

    _is_symmetric = True

    def _transposed(self) -> Pickands:
        return self


def _ends(span: Span) -> tuple[Unit, Unit]:
    """The low and the high one. Those at 0 and 1 lie as near to them as a number can."""
    zero = Unit.from_logit(as_float(math.log(tiny())))
    return zero.where(span.from_zero, span.low), zero.flipped().where(span.to_one, span.high)
