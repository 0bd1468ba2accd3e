"""An Archimedean copula of d variables: C = psi(phi(u_1) + ... + phi(u_d)).

Everything follows from the derivatives of psi, the generator's inverse. A family gives them in
closed form, or else they come from its generator's formula, by `inverse_series.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.archimedean.generator import Generated
from jaxcop.copulas.multivariate import inverse_series
from jaxcop.copulas.multivariate.formulas import Differentiated, along_first
from jaxcop.copulas.multivariate.triangles import first_orders, log_factorials
from jaxcop.numerics.control import looked_up
from jaxcop.numerics.elementary import log
from jaxcop.numerics.precision import as_float, epsilon
from jaxcop.numerics.roots import interpolated_root, solve_increasing
from jaxcop.numerics.special import at_least, at_most, log_sum
from jaxcop.numerics.unit import Unit


@dataclass(frozen=True)
class Exchangeable(Differentiated):
    copula: Any  # a `Generated`, perhaps with closed derivatives
    dim: int

    def one(self) -> Unit:
        return self.copula._one()

    def cdf(self, u: Unit) -> Array:
        log_s = log_sum(self.copula._log_phi(u))
        level, positive = self.copula._inverse_or_zero(log_s)
        return jnp.where(positive, jnp.where(self._reaches(level, log_s), level.value, jnp.nan), 0)

    def log_partial(self, u: Unit, chosen: Any) -> Array:
        slopes = jnp.where(along_first(chosen, u.value), self.copula._log_slope(u), 0).sum(0)
        return self._log_derivative(log_sum(self.copula._log_phi(u)), chosen.sum()) + slopes

    def mean_log_density(self, t: Unit, places: Array, counts: Array) -> Array:
        """At the points t[places], among which each level occurs `counts` times."""
        log_s = log_sum(looked_up(self.copula._log_phi, t, places))
        slopes = (counts * self.copula._log_slope(t)).sum() / places.shape[-1]
        return self._log_derivative(log_s, np.array(self.dim)).mean() + slopes

    def kendall_cdf(self, t: Unit) -> Array:
        return at_most(t.value + self._kendall_gap(t), 1.0)

    def kendall_pdf(self, t: Unit) -> Array:
        log_s, top = self.copula._log_phi(t), self.dim - 1
        term = self._log_derivative(log_s, np.array(self.dim)) + top * log_s
        return jnp.exp(term + self.copula._log_slope(t) - log_factorials(top)[-1])

    def kendall_quantile(self, p: Unit) -> Unit:
        def logit_of_k(joint: Exchangeable, t: Unit) -> Array:
            gap = joint._kendall_gap(t)
            return log((t.value + gap) / at_least(t.complement - gap, epsilon() ** 2))

        fixed = Exchangeable(lax.stop_gradient(self.copula), self.dim)
        depths = np.append(np.linspace(2 * self.dim + 15, 2, 16), np.geomspace(1.2, 1e-4, 8))
        table = logit_of_k(fixed, Unit.from_log(as_float(-depths)))
        start = jnp.nan_to_num(interpolated_root(-np.log(depths), table, p.logit))
        t = solve_for_level(partial(logit_of_k, self), p.logit, start)
        if not self.copula._is_given_by_formula():
            return t
        missed = abs(fixed.kendall_cdf(lax.stop_gradient(t)) - p.value)
        return t.where(missed < epsilon() ** 0.4, Unit.inside(as_float(jnp.nan)))

    def singular_mass(self) -> Array:
        return self.copula._joint_singular_mass()

    @property
    def uniform_rows(self) -> int:
        return self.dim + 2

    def draw(self, uniforms: Unit) -> Unit:
        """C is drawn from K, and phi(C) is split at uniform shares."""
        log_total = self.copula._log_phi(self.kendall_quantile(uniforms.at(-1)))
        return split_level(self.copula, log_total, uniforms.at(slice(self.dim)))

    def draw_scores(self, uniforms: Unit) -> Array:
        """-log phi of each variable. A family may give that with no equation to solve."""
        if (scores := self.copula._joint_scores(uniforms)) is not None:
            return scores
        log_total = self.copula._log_phi(self.kendall_quantile(uniforms.at(-1)))
        return from_frailty(log(-uniforms.log[:-2].sum(0)) - log_total, uniforms)

    def from_scores(self, scores: Array) -> Unit:
        return self.copula._inverse(-scores)

    def _log_derivative(self, log_s: Array, order: Any) -> Array:
        """log |psi^(order)(s)|, for an order of at least one."""
        copula, top = self.copula, self.copula._log_phi_at_zero()
        positive = True if top is None else log_s < top
        if top is not None:
            stand_in = lax.stop_gradient(copula._log_phi(Unit.inside(as_float(0.5))))
            log_s = jnp.where(positive, log_s, stand_in)
        if copula._has_closed_derivatives():
            value = copula._log_derivative(log_s, order, self.dim)
        else:
            level = copula._inverse(log_s)
            value = inverse_series.expand(copula, level, self.dim).log_derivatives()[order - 1]
            value = jnp.where(self._reaches(level, log_s), value, jnp.nan)
        return jnp.where(positive, value, -jnp.inf)

    def _reaches(self, t: Unit, log_s: Array) -> Any:
        """Whether phi(t) = s. A formula in 1 - t cannot see the tiny t that a large d gives."""
        if not self.copula._is_given_by_formula():
            return True
        log_phi, log_slope = self.copula._log_phi(t), self.copula._log_slope(t)
        relative_error_of_t = abs(log_phi - log_s) * jnp.exp(log_phi - log_slope - t.log)
        return relative_error_of_t < epsilon() ** 0.55

    def _kendall_gap(self, t: Unit) -> Array:
        """K(t) - t: the sum of s^k |psi^(k)(s)|/k! for 0 < k < d, at s = phi(t)."""
        log_s, top = self.copula._log_phi(t), self.dim - 1
        k = first_orders(top, log_s)
        if not self.copula._has_closed_derivatives():
            return inverse_series.expand(self.copula, t, top).sum_to_zero(log_s)
        terms = self.copula._log_derivative(log_s, k, top) + k * log_s - log_factorials(top)[k]
        return jnp.exp(terms).sum(0)


def solve_for_level(rising: Callable[[Unit], Array], target: Array, start: Array) -> Unit:
    """The level of C at which a function meets the target.

    The search and its start are in -log(-log t), since under weak dependence -log t is about d.
    """
    x = solve_increasing(lambda x: rising(Unit.from_log_log(-x)) - target, start)
    return Unit.from_log_log(-jax.lax.clamp(-30.0, x, 700.0))


def from_frailty(log_frailty: Array, uniforms: Unit) -> Array:
    """Marshall and Olkin's scores, from a variable whose Laplace transform is psi.

    The last two rows of uniforms are for drawing that variable.
    """
    return log_frailty - log(-uniforms.log[:-2])


def split_level(copula: Generated, log_total: Array, uniforms: Unit) -> Unit:
    """Variables whose generators add up to this total, in uniformly random shares."""
    return copula._inverse(log_total + log(uniforms.log / uniforms.log.sum(0)))
