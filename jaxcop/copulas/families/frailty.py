"""`Frailty`: an Archimedean copula whose generator can be learnt, in any dimension."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas import coordinates
from jaxcop.copulas.archimedean.base import Archimedean
from jaxcop.copulas.families.frailty_search import FrailtyHints, tau_of, usual_atoms
from jaxcop.copulas.hints import Hints
from jaxcop.copulas.multivariate.exchangeable import from_frailty
from jaxcop.copulas.parametric import hold
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.traits import Traits
from jaxcop.errors import InputError, check_count
from jaxcop.limits import MAX_ATOMS
from jaxcop.numerics.arrays import Numbers, is_known_array, is_long, joined_along_last, namespace
from jaxcop.numerics.control import in_slices
from jaxcop.numerics.elementary import expm1, log, log1p, polynomial
from jaxcop.numerics.precision import as_float, core_settings, epsilon, is_traced, tiny
from jaxcop.numerics.roots import solve_increasing
from jaxcop.numerics.special import at_least, at_most, floored_log, log1mexp, log_sum, logaddexp
from jaxcop.numerics.unit import Span, Unit

_LOG_RATES = Range(-400, 400)
# With all their atoms, so many points stay in the cache.
_POINTS_AT_ONCE = 512
# A search reads log phi from cubics. Their ends are evenly spaced in asinh(logit/_CORE).
_PANELS, _CORE, _REACH = 128, 2.5, 2.8


class Frailty(Archimedean):
    """The copula of variables that are independent given a common risk, which takes a few values.

    The generator's inverse is the sum of weights_k exp(-rates_k s). That is valid in every
    dimension, and such sums come near any generator that is. `params` holds the logs of the
    rates, and then the weights. Both tail coefficients are 0, however strong the dependence is.

    rates: These are the positive values that the risk can take.
    weights: These are their chances, which add up to one.
    dim: This is the number of variables.

    Source: Marshall and Olkin, "Families of Multivariate Distributions".

    >>> import jaxcop
    >>> round(float(jaxcop.Frailty([1.0, 9.0], [0.5, 0.5]).tau), 4)
    0.32
    """

    _shape: int  # the number of atoms

    @core_settings()
    def __init__(self, rates: Any, weights: Any, *, dim: int = 2) -> None:
        rates, weights = hold(rates), hold(weights)
        if not rates.ndim or rates.shape[-1:] != weights.shape[-1:]:
            raise InputError("Frailty takes a list of rates, and a list of as many weights.")
        if not is_traced(rates) and not (rates > 0).all():
            raise InputError(f"A Frailty's rates must be positive, not {rates[~(rates > 0)][0]:g}.")
        self.__dict__["_shape"] = check_count("The number of rates", rates.shape[-1], 1, MAX_ATOMS)
        self._set(joined_along_last([namespace(rates).log(rates), weights]), dim)

    def __repr__(self) -> str:
        if not is_known_array(self.params) or self.params.ndim > 1:
            return super().__repr__()
        lists = (", ".join(f"{x:.6g}" for x in values) for values in (self.rates, self.weights))
        return "Frailty([{}], [{}]{})".format(*lists, f", dim={self.dim}" * (self.dim > 2))

    @property
    def rates(self) -> Any:
        return namespace(self.params).exp(self.params[..., : self._shape])

    @property
    def weights(self) -> Any:
        return self.params[..., self._shape :]

    @classmethod
    def _usual_shape(cls, dim: int) -> int:
        return usual_atoms(dim)

    @property
    def _hints(self) -> Hints:  # type: ignore[override]
        return FrailtyHints(self._shape)

    @property
    def _ranges(self) -> dict[str, Range]:
        rates = {f"log_rate_{k}": _LOG_RATES for k in range(self._shape)}
        return rates | {f"weight_{k}": Range(0, 1) for k in range(self._shape)}

    def _own_traits(self) -> Traits:
        # K is what a fit has learnt, and so cannot test it.
        statistic = "copula-cvm" if self.dim == 2 else "kendall-cvm"
        return replace(
            super()._own_traits(),
            is_curve=True,
            is_costly=True,
            usual_statistic=statistic,
            generation=2,
        )

    def _is_valid(self) -> Numbers:
        valid = _LOG_RATES.contains(self.params[..., : self._shape]) & (self.weights >= 0)
        return valid.all(-1) & coordinates.add_up_to_one(self.weights)

    def _check(self) -> None:
        self._check_ranges(self._ranges)
        coordinates.check_weights(self.weights)

    def _coordinates(self) -> Array:
        return jnp.append(self._log_rates, coordinates.coordinates_of_weights(self.weights))

    def _params_at(self, z: Array) -> Array:
        reach = -0.4 * math.log(tiny())
        log_rates = jnp.clip(z[: self._shape], -reach, reach)
        return jnp.append(log_rates, coordinates.weights_at(z[self._shape :]))

    # Sums over the atoms, which run along a first axis.

    @property
    def _log_rates(self) -> Array:
        return as_float(self.params[: self._shape])

    def _atoms(self, ndim: int) -> tuple[Array, Array]:
        """The log rates and the weights, to broadcast with arrays of so many axes."""
        weights = as_float(self.weights / self.weights.sum())
        return self._log_rates.reshape(-1, *[1] * ndim), weights.reshape(-1, *[1] * ndim)

    def _hazards(self, log_s: Array, ndim: int = 0) -> Array:
        """rate s, for each atom."""
        log_rates = self._atoms(max(ndim, log_s.ndim))[0]
        return jnp.exp(jnp.minimum(log_rates + log_s, -0.1 * math.log(tiny())))

    def _log_mean(self, log_terms: Array) -> Array:
        return log_sum(log_terms, self._atoms(log_terms.ndim - 1)[1])

    def _log_derivative(self, log_s: Array, orders: Numbers | int, top: int = 0) -> Array:
        ndim = max(log_s.ndim, np.ndim(orders))
        return self._log_mean(orders * self._atoms(ndim)[0] - self._hazards(log_s, ndim))

    def _inverse(self, log_s: Array) -> Unit:
        # Below this, 1 - psi is proportional to s, and would soon underflow.
        floor = lax.stop_gradient(math.log(epsilon()) - self._log_rates.max())
        hazards = self._hazards(jnp.maximum(log_s, floor))
        rest = (self._atoms(log_s.ndim)[1] * -expm1(-hazards)).sum(0)
        near_one = floored_log(-log1p(-jnp.minimum(rest, 0.6))) + jnp.minimum(log_s - floor, 0)
        log_log = jnp.where(rest < 0.5, near_one, log(jnp.maximum(-self._log_mean(-hazards), 0.5)))
        return Unit.from_log_log(log_log)

    def _root(self, rising: Callable[[Self, Array], Array], target: Array) -> Array:
        """The log s at which a function meets the target. A table of it gives the start."""
        fixed = lax.stop_gradient(self)
        places = jnp.sort(-fixed._log_rates)
        places = jnp.hstack([places[0] - np.array([30, 3]), places, places[-1] + np.array([2, 6])])
        count = len(places) * (8 if is_long(target, _POINTS_AT_ONCE + 1) else 1)
        nodes = jnp.interp(np.linspace(0, 1, count), np.linspace(0, 1, len(places)), places)
        table = rising(fixed, nodes)

        def solve(some: Array) -> Array:
            start = jnp.interp(lax.stop_gradient(some), table, nodes)
            return solve_increasing(lambda log_s: rising(self, log_s) - some, start)

        return in_slices(solve, target.ravel(), _POINTS_AT_ONCE).reshape(target.shape)

    def _log_phi(self, t: Unit) -> Array:
        floor = 0.3 * math.log(tiny())
        root = self._root(lambda one, x: one._inverse(x).log_log, jnp.maximum(t.log_log, floor))
        return root + jnp.minimum(t.log_log - floor, 0)

    def _log_phi_and_slope(self, t: Unit) -> tuple[Array, Array]:
        log_s = self._log_phi(t)
        return log_s, -self._log_derivative(log_s, 1)

    def _log_slope(self, t: Unit) -> Array:
        return self._log_phi_and_slope(t)[1]

    def _log_bend(self, t: Unit) -> Array:
        log_s, log_slope = self._log_phi_and_slope(t)
        return self._log_derivative(log_s, 2) + 2 * log_slope

    # Two variables. These forms solve for phi only once at each point.

    def _log_density(self, inputs: tuple[Unit, Unit]) -> Array:
        (log_u, slope_u), (log_v, slope_v) = map(self._log_phi_and_slope, inputs)
        return self._log_derivative(logaddexp(log_u, log_v), 2) + slope_u + slope_v

    def _log_given(self, log_u: Array, log_chances: Array) -> Array:
        """The log chance of an event, from each atom's, given log phi(u)."""
        ndim = log_chances.ndim - 1
        posterior = self._atoms(ndim)[0] - self._hazards(log_u, ndim)
        return self._log_mean(posterior + log_chances) - self._log_mean(posterior)

    def _conditional_cdf(self, u: Unit, v: Unit) -> Array:
        hazards = self._hazards(self._log_phi(v), u.value.ndim)
        return jnp.exp(self._log_given(self._log_phi(u), -hazards))

    def _conditional_quantile(self, u: Unit, p: Unit) -> Unit:
        log_u = self._log_phi(u)

        def excess(log_v: Array) -> Array:
            return floored_log(-self._log_given(log_u, -self._hazards(log_v))) - p.log_log

        return self._inverse(solve_increasing(excess, log_u + p.log_log))

    def _log_chances(self, cell: Span, ndim: int) -> Array:
        """Of a cell, for each atom."""
        ends = Unit(*map(jnp.stack, zip(cell.low, cell.high, strict=True)))
        low, high = (self._hazards(log_s, ndim) for log_s in self._log_phi(ends))
        high = jnp.where(cell.to_one, 0, high)
        return jnp.where(cell.from_zero, 0, log1mexp(at_most(high - low, -(tiny() ** 0.5)))) - high

    def _log_strip(self, u: Unit, v: Span) -> Array:
        return self._log_given(self._log_phi(u), self._log_chances(v, u.value.ndim))

    def _log_box(self, u: Span, v: Span) -> Array:
        ndim = max(u.to_one.ndim, v.to_one.ndim)
        return self._log_mean(self._log_chances(u, ndim) + self._log_chances(v, ndim))

    def _log_shares(self, first: Unit, second: Unit) -> Array:
        def log_log_kendall(one: Frailty, log_s: Array) -> Array:
            hazards = one._hazards(log_s)
            return floored_log(-one._log_mean(log1p(hazards) - hazards))

        return self._root(log_log_kendall, second.log_log) + jnp.stack(first[2:])

    def _joint_scores(self, uniforms: Unit) -> Array:
        log_rates, weights = self._atoms(0)
        chosen = coordinates.chosen_by(weights, uniforms.value[-1])
        return from_frailty(log_rates[chosen], uniforms)

    def _tau(self) -> Array:
        return tau_of(*self._atoms(0))

    def _rho(self) -> Array:
        log_rates, weights = self._atoms(0)
        return 3 * weights @ (jnp.tanh((log_rates[:, None] - log_rates) / 2) @ weights) ** 2

    def _lambda_lower(self) -> Array:
        return jnp.zeros(())

    _lambda_upper = _lambda_lower

    def _rough(self) -> "Frailty":
        places = np.linspace(-_REACH, _REACH, _PANELS + 1)
        t = Unit.from_logit(as_float(_CORE * np.sinh(places)))
        y, log_slope = self._log_phi_and_slope(t)
        widths = _CORE * np.cosh(places) * (places[1] - places[0])
        falls = jnp.exp(log_slope - y + t.log + t.log_complement) * widths
        rise = jnp.diff(y)
        # Any steeper at its ends, and a cubic would turn back between them.
        start, end = (jnp.maximum(-fall, 2.5 * rise) for fall in (falls[:-1], falls[1:]))
        cubics = y[:-1], start, 3 * rise - 2 * start - end, start + end - 2 * rise
        rough = _Tabulated._unchecked(self.params, self.dim, self._shape)
        rough.__dict__["_cubics"] = jnp.stack(cubics, -1)
        return rough


class _Tabulated(Frailty):
    """With log phi good to about five digits, and no equation to solve at each point."""

    _cubics: Array

    def _log_phi(self, t: Unit) -> Array:
        return self._log_phi_and_slope(t)[0]

    def _log_phi_and_slope(self, t: Unit) -> tuple[Array, Array]:
        """The slope is the cubics' own, so that the density still has a total of one."""
        scale = _PANELS / (2 * _REACH)
        place = (jnp.arcsinh(t.logit / _CORE) + _REACH) * scale
        panel = jnp.clip(place, 0, _PANELS - 1).astype(np.int32)
        local, cubic = jnp.clip(place - panel, 0, 1), jnp.unstack(self._cubics[panel], axis=-1)
        value, rise = jax.jvp(lambda x: polynomial(cubic, x), (local,), (jnp.ones_like(local),))
        log_s = value + rise * (place - panel - local)
        log_rate = math.log(scale) - log(_CORE**2 + t.logit**2) / 2 - t.log - t.log_complement
        return log_s, log_s + log(at_least(-rise, tiny())) + log_rate
