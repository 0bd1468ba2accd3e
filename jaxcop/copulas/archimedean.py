"""Everything about an Archimedean copula, derived from its generator.

The work is done in logarithms, so nothing overflows. Four functions carry it: log phi, its
inverse, the log slope log(-phi') and the log bend log(phi''/-phi'). Only the first is needed;
a closed form for any other method is an override.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas import measures
from jaxcop.copulas.copula import Copula, hold, over_batch
from jaxcop.copulas.inversion import parameter_for_tau
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.validation import inspect_generator
from jaxcop.errors import InputError
from jaxcop.numerics.precision import as_float, epsilon, is_float64, is_traced, tiny
from jaxcop.numerics.roots import solve_increasing
from jaxcop.numerics.special import at_least, at_most, log1mexp, logaddexp
from jaxcop.numerics.unit import Unit

FAMILIES: dict[str, type["Archimedean"]] = {}


class Archimedean(Copula):
    """The base of every family. Define a new one by its parameter ranges and its generator:

    >>> import jaxcop
    >>> class Odds(jaxcop.Archimedean):
    ...     parameters = {"theta": jaxcop.Range(1)}
    ...     def generator(self, t):
    ...         return (1 / t - 1) ** self.theta
    >>> round(float(Odds(2.0).tau), 4)
    0.6667

    Where the generator can overflow, define `log_generator` instead.
    """

    parameters: ClassVar[dict[str, Range]] = {}
    theta: Array
    delta: Array

    # Parameters that a search should move by factors rather than by differences.
    _searched_in_logs: ClassVar[tuple[str, ...]] = ()
    # For a K that can bend sharply inside (0, 1): the polynomial degree that resolves it.
    _kendall_degree: ClassVar[int] = 0

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for index, name in enumerate(cls.__dict__.get("parameters", ())):
            setattr(cls, name, _Parameter(index))
        built_in = cls.__module__.startswith("jaxcop.")
        # A cluster's workers receive a class empty and fill it in afterwards.
        if not built_in and (cls.parameters or cls._is_given_by_formula()):
            inspect_generator(cls)
        known = FAMILIES.get(cls.__name__.lower())
        if known is None or not known.__module__.startswith("jaxcop."):
            FAMILIES[cls.__name__.lower()] = cls

    def __init__(self, *values: Any, **named: Any) -> None:
        names = list(self.parameters)
        given = dict(zip(names, values, strict=False)) | named
        if len(values) + len(named) != len(names) or set(given) != set(names):
            raise InputError(f"{type(self).__name__} takes the parameters ({', '.join(names)}).")
        columns = [hold(given[name]) for name in names]
        xp = jnp if is_traced(columns) else np
        params = xp.stack(xp.broadcast_arrays(*columns), -1) if columns else np.zeros(0)
        object.__setattr__(self, "params", hold(params))
        if not is_traced(columns):
            self._check()

    def __repr__(self) -> str:
        if not isinstance(self.params, np.ndarray | jax.Array) or is_traced(self.params):
            return f"{type(self).__name__}({self.params!r})"
        if self.params.ndim > 1:
            return f"{type(self).__name__}(batch of shape {self.params.shape[:-1]})"
        return f"{type(self).__name__}({self._describe([f'{x:.6g}' for x in self.params])})"

    @classmethod
    def from_tau(cls, tau: Any) -> Self:
        """The member of a one-parameter family that has this Kendall's tau."""
        return cls._unchecked(hold(parameter_for_tau(cls, tau))[..., None])

    def generator(self, t: Any) -> Array:
        """phi(t), which falls from phi(0) to phi(1) = 0."""
        return jnp.exp(self.log_generator(t))

    def log_generator(self, t: Any) -> Array:
        """log phi(t), finite where phi itself overflows."""
        return _log_generator(self, as_float(t))

    def generator_inverse(self, s: Any) -> Array:
        """The t with phi(t) = s, and zero for s beyond phi(0)."""
        return _generator_inverse(self, as_float(s))

    # The four functions of the generator.

    def _log_phi(self, t: Unit) -> Array:
        if type(self).log_generator is not Archimedean.log_generator:
            return self.log_generator(t.value)
        return jnp.log(self.generator(t.value))

    def _inverse(self, log_s: Array) -> Unit:
        def excess(x: Array) -> Array:
            return log_s - self._log_phi(Unit.from_logit(x))

        return Unit.from_logit(solve_increasing(excess, jnp.zeros_like(log_s)))

    def _log_slope(self, t: Unit) -> Array:
        log_phi, log_fall = _with_log_fall(self._log_phi, t)
        return log_phi + log_fall

    def _log_bend(self, t: Unit) -> Array:
        return _with_log_fall(self._log_slope, t)[1]

    def _log_scale(self) -> Array:
        """The log of a constant factor that `generator` has and `_log_phi` leaves out."""
        return jnp.zeros(())

    def _log_phi_at_zero(self) -> Array | None:
        """log phi(0), or None where it is infinite for the whole family."""
        if not self._is_given_by_formula():
            return None
        value = lax.stop_gradient(self)._log_phi(Unit.inside(as_float(tiny())))
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    # What follows from them.

    def _inverse_or_zero(self, log_s: Array) -> tuple[Unit, Array]:
        """The inverse, and where it is positive; elsewhere it is a harmless stand-in."""
        top = self._log_phi_at_zero()
        if top is None:
            return self._inverse(log_s), jnp.ones(log_s.shape, bool)
        positive = log_s < top
        stand_in = lax.stop_gradient(self._log_phi(Unit.inside(as_float(0.5))))
        return self._inverse(jnp.where(positive, log_s, stand_in)), positive

    def _level(self, u: Unit, v: Unit) -> tuple[Unit, Array]:
        return self._inverse_or_zero(logaddexp(self._log_phi(u), self._log_phi(v)))

    def _cdf(self, u: Unit, v: Unit) -> Array:
        level, positive = self._level(u, v)
        return jnp.where(positive, level.value, 0)

    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        level, positive = self._level(u, v)
        return jnp.exp(jnp.where(positive, self._log_slope(u) - self._log_slope(level), -jnp.inf))

    def _logpdf(self, u: Unit, v: Unit) -> Array:
        return self._log_density(self._density_inputs(u, v))

    def _density_inputs(self, u: Unit, v: Unit) -> Any:
        """The part of the density that is free of parameters; a fit computes it once."""
        return u, v

    def _log_density(self, inputs: Any) -> Array:
        u, v = inputs
        level, positive = self._level(u, v)
        slopes = self._log_slope(u) + self._log_slope(v) - 2 * self._log_slope(level)
        return jnp.where(positive, slopes + self._log_bend(level), -jnp.inf)

    def _conditional_quantile(self, u: Unit, p: Unit) -> Unit:
        target = self._log_slope(u) - p.log
        start = jnp.broadcast_to(u.logit, target.shape)
        x = solve_increasing(lambda x: target - self._log_slope(Unit.from_logit(x)), start)
        log_level = self._log_phi(Unit.from_logit(x))
        log_share = at_most(self._log_phi(u) - log_level, -epsilon())
        return self._inverse(log_level + log1mexp(log_share))

    def _kendall_gap(self, t: Unit) -> Array:
        if self._is_given_by_formula():
            return jnp.exp(-_with_log_fall(self._log_phi, t)[1])
        return jnp.exp(self._log_phi(t) - self._log_slope(t))

    def _kendall_pdf(self, t: Unit) -> Array:
        return self._kendall_gap(t) * jnp.exp(self._log_bend(t))

    def _kendall_quantile(self, p: Unit) -> Unit:
        return measures.kendall_quantile(self, p)

    def _singular_mass(self) -> Array:
        if self._is_given_by_formula() and inspect_generator(type(self)).singular:
            return self._kendall_gap(Unit.inside(as_float(1e-30)))
        return jnp.zeros(())

    def _draw_scores(self, first: Unit, second: Unit) -> tuple[Array, Array]:
        """Genest and Rivest's split of phi(C) between the margins, as -log phi of each."""
        log_total = self._log_phi(self._kendall_quantile(second))
        return -(log_total + first.log), -(log_total + first.log_complement)

    def _draw(self, first: Unit, second: Unit) -> tuple[Unit, Unit]:
        both = self._inverse(-jnp.stack(Archimedean._draw_scores(self, first, second)))
        return Unit(*(field[0] for field in both)), Unit(*(field[1] for field in both))

    def _tau(self) -> Array:
        return 4 * measures.kendall_moments(self, 1)[0] - 1

    def _rho(self) -> Array:
        return measures.spearman_rho(self)

    def _lambda_lower(self) -> Array:
        return measures.lower_tail_limit(self)

    def _lambda_upper(self) -> Array:
        return measures.upper_tail_limit(self)

    # Parameters.

    @classmethod
    def _is_given_by_formula(cls) -> bool:
        """Whether the family overrides a public generator, which sees t but not 1 - t."""
        overrides = cls.generator, cls.log_generator
        return overrides != (Archimedean.generator, Archimedean.log_generator)

    @classmethod
    def _theta_for_tau(cls, tau: Array) -> Array | None:
        """A closed-form inverse of tau, where there is one."""
        return None

    @classmethod
    def _likelihood_start(cls, tau: Array) -> Array | None:
        """Where to start climbing, given only by families whose likelihood has one peak."""
        return None

    @classmethod
    def _from_box(cls, point: Array, low: Array, high: Array) -> Array:
        """Map a box onto the valid parameters; needed where their ranges depend on each other."""
        return point

    @classmethod
    def _crease(cls, low: Any) -> float | None:
        """The value of the last parameter at which `_from_box` is not smooth."""
        return None

    def _unit(self, t: Array) -> Unit:
        if self._is_given_by_formula():
            return Unit.of(t, -0.75 * math.log(epsilon()))
        return Unit.of(t, 100.0 if is_float64() else 18.0)

    def _is_valid(self) -> Array:
        valid = jnp.array(True)
        for index, allowed in enumerate(self.parameters.values()):
            valid &= allowed.contains(self.params[index])
        return valid

    def _check(self) -> None:
        for index, (name, allowed) in enumerate(self.parameters.items()):
            values = self.params[..., index]
            if not (valid := allowed.contains(values)).all():
                raise InputError(
                    f"{type(self).__name__} needs {name} in {allowed}, "
                    f"but got {values[~valid].flat[0]:g}."
                )

    def _describe(self, values: list[str]) -> str:
        return ", ".join(values)


class _Parameter:
    """Reads one named parameter out of `params`."""

    def __init__(self, index: int) -> None:
        self.index = index

    def __get__(self, copula: Archimedean | None, owner: type) -> Any:
        return self if copula is None else copula.params[..., self.index]


def _with_log_fall(function: Callable[[Unit], Array], t: Unit) -> tuple[Array, Array]:
    """A decreasing function, and the log of minus its derivative."""
    value, rise = jax.jvp(function, (t,), (t.logit_tangent,))
    return value, jnp.log(at_least(-rise, tiny())) - t.log - t.log_complement


@jax.jit
def _log_generator(copula: Archimedean, t: Array) -> Array:
    def one(single: Archimedean, t: Array) -> Array:
        inner = (t > 0) & (t < 1)
        value = single._log_phi(Unit.inside(jnp.where(inner, t, 0.5)))
        top = single._log_phi_at_zero()
        at_zero = jnp.where(t == 0, jnp.inf if top is None else top, jnp.nan)
        return single._log_scale() + jnp.where(inner, value, jnp.where(t == 1, -jnp.inf, at_zero))

    return over_batch(one, copula, t)


@jax.jit
def _generator_inverse(copula: Archimedean, s: Array) -> Array:
    def one(single: Archimedean, s: Array) -> Array:
        inner = (s > 0) & (s < jnp.inf)
        t, positive = single._inverse_or_zero(jnp.log(jnp.where(inner, s, 1)) - single._log_scale())
        at_ends = jnp.where(s == 0, 1, jnp.where(s > 0, 0, jnp.nan))
        return jnp.where(inner, jnp.where(positive, t.value, 0), at_ends)

    return over_batch(one, copula, s)
