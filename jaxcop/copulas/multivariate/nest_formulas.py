"""The formulas of a nested copula, from sums of positive terms in logarithms.

Going outward, each nest holds its sum s of generators, and weights w_j. The quantity wanted is the
sum of w_j times derivative j of everything outside the nest, as a function of that s. For a family
with a discrete frailty, derivative j means z^j (d/dz)^j in z = exp(-s), which keeps w positive.

A family that can be nested gives `_log_nest_rate`, the y for which an inner nest's derivative k is
the sum over j of B[k, j] y_inner^k/y_outer^j times the outer one's, with B from
`log_power_table`. Or it gives that whole matrix, as `_log_lift`.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.multivariate.exchangeable import Exchangeable, solve_for_level, split_level
from jaxcop.copulas.multivariate.formulas import Differentiated, along_first
from jaxcop.copulas.multivariate.trees import Tree
from jaxcop.copulas.multivariate.triangles import (
    first_orders,
    log_counts,
    log_factorials,
    log_power_table,
)
from jaxcop.numerics.arrays import Floats, Numbers, repays_unrolling
from jaxcop.numerics.elementary import log
from jaxcop.numerics.precision import as_float, cached_arrays, tiny
from jaxcop.numerics.special import LOG_ZERO, at_least, floored_log, log_sum, logaddexp
from jaxcop.numerics.unit import Unit

_FEW_TERMS = 48


class _Part(NamedTuple):
    log_s: Array
    log_weights: Array  # for derivatives 0, 1, ... along the first axis


@dataclass(frozen=True)
class NestFormulas(Differentiated):
    family: Any
    tree: Tree
    thetas: Array
    dim: int

    def one(self) -> Unit:
        return self._member(0)._one()

    def cdf(self, u: Unit) -> Array:
        def level(nest: int) -> Unit:
            member, own = self._member(nest), np.array(self.tree.nests[nest][1], int)
            inner = [member._log_phi(level(k))[None] for k in self.tree.inside(nest)]
            return member._inverse(log_sum(jnp.concatenate([member._log_phi(u.at(own)), *inner])))

        return level(0).value

    def log_partial(self, u: Unit, chosen: Any) -> Array:
        parts, slopes = {}, jnp.zeros(())
        for nest, own in self._with_columns():
            member, t = self._member(nest), u.at(own)
            log_phi, log_slope = member._log_phi(t), member._log_slope(t)
            only = jnp.where(np.arange(len(own) + 1) == chosen[own].sum(), 0, LOG_ZERO)
            parts[nest] = _Part(log_sum(log_phi), along_first(only, log_phi))
            slopes += jnp.where(along_first(chosen[own], log_phi), log_slope, 0).sum(0)
        return self._log_total(parts) + slopes

    @property
    def uniform_rows(self) -> int:
        return self.dim + len(self.tree.nests)

    def draw(self, uniforms: Unit) -> Unit:
        """Each nest's own sum is drawn given those before it, and split at uniform shares."""
        nests = self._with_columns()

        def log_total(sums: Array, turn: Array, t: Unit) -> Array:
            """In proportion to the chance that this turn's sum exceeds phi(t)."""
            parts = {}
            for place, (nest, own) in enumerate(nests):
                level = t.where(turn == place, self.one())
                log_s = jnp.where(place < turn, sums[place], self._member(nest)._log_phi(level))
                k = along_first(np.arange(len(own) + 1), sums)
                beyond = jnp.where(k < len(own), k * log_s - log_factorials(len(own))[k], LOG_ZERO)
                exactly = jnp.where(k == jnp.where(place < turn, len(own), 0), 0, LOG_ZERO)
                parts[nest] = _Part(log_s, jnp.where(place == turn, beyond, exactly))
            return self._log_total(parts)

        def next_sum(last: tuple[Array, Unit], turn: Array) -> tuple[tuple[Array, Unit], None]:
            sums, before = last
            p, ones = uniforms.at(self.dim + turn), Unit(*(f + 0 * sums[0] for f in self.one()))
            whole = log_total(sums, turn, ones)

            def rising(t: Unit) -> Array:
                """On this scale the chance is nearly a straight line, so few steps find it."""
                return -floored_log(whole - log_total(sums, turn, t))

            t = solve_for_level(rising, -p.log_log, -before.log_log)
            nest = jnp.array([nest for nest, _ in nests])[turn]
            return (sums.at[turn].set(self._member(nest)._log_phi(t)), t), None

        # Nothing is given to the first nest, so its level follows its own Kendall function.
        leader, size, level = self._member(nests[0][0]), len(nests[0][1]), uniforms.at(self.dim)
        if size > 1:
            level = Exchangeable(leader, size).kendall_quantile(level)
        first = lax.broadcast(leader._log_phi(level), (len(nests),))
        sums = lax.scan(next_sum, (first, level), jnp.arange(1, len(nests)))[0][0]
        groups = [
            split_level(self._member(nest), sums[place], uniforms.at(own))
            for place, (nest, own) in enumerate(nests)
        ]
        return Unit(*map(jnp.concatenate, zip(*groups, strict=True))).at(
            np.argsort(self.tree.columns)
        )

    @property
    def _is_discrete(self) -> bool:
        return hasattr(self.family, "_log_moments")

    def _with_columns(self) -> list[tuple[int, Numbers]]:
        return [(nest, np.array(own)) for nest, (_, own) in enumerate(self.tree.nests) if own]

    def _member(self, nest: Any) -> Any:
        return self.family._unchecked(at_least(as_float(self.thetas)[nest], tiny() ** 0.1)[None])

    def _log_total(self, parts: dict[int, _Part]) -> Array:
        root, (log_s, log_weights) = self._member(0), self._gathered(0, parts)
        t, j = root._inverse(log_s), first_orders(self.dim, log_s)
        if self._is_discrete:
            moments, factors = root._log_moments(log_s, j)
            derivatives = moments + (0 if factors is None else floored_log(factors))
        else:
            derivatives = root._log_derivative(log_s, j, self.dim)
        return logaddexp(log_weights[0] + t.log, log_sum(log_weights[1:] + derivatives))

    def _gathered(self, nest: int, parts: dict[int, _Part]) -> _Part:
        member = self._member(nest)
        found = [self._lifted(inner, member, parts) for inner in self.tree.inside(nest)]
        if nest in parts:
            log_s, log_weights = parts[nest]
            if self._is_discrete:
                k, j = _grid(len(log_weights), log_s)
                change = log_counts("sets", len(k) - 1)[k, j] + k * member._log_rate()
                log_weights = log_sum(log_weights[:, None] + change)
            found.append(_Part(log_s, log_weights))
        total = found[0]
        for part in found[1:]:
            merged = _product(total.log_weights, part.log_weights, self._is_discrete)
            total = _Part(logaddexp(total.log_s, part.log_s), merged)
        return total

    def _lifted(self, nest: int, parent: Any, parts: dict[int, _Part]) -> _Part:
        """An inner nest, as its parent sees it."""
        member, (log_s, log_weights) = self._member(nest), self._gathered(nest, parts)
        t, (k, j) = member._inverse(log_s), _grid(len(log_weights), log_s)
        if hasattr(member, "_log_lift"):
            lift = member._log_lift(parent, t, k, j)
        else:
            alpha = parent.theta / member.theta
            table = log_power_table(alpha, len(k) - 1)[k, j] + (j < k) * floored_log(1 - alpha)
            lift = table + k * member._log_nest_rate(t) - j * parent._log_nest_rate(t)
        return _Part(parent._log_phi(t), log_sum(log_weights[:, None] + lift))


def _grid(size: int, like: Array) -> tuple[Numbers, Numbers]:
    """The indices of a matrix, along two new first axes."""
    k = np.arange(size).reshape(-1, 1, *[1] * like.ndim)
    return k, k.swapaxes(0, 1)


def _product(first: Array, second: Array, is_discrete: bool) -> Array:
    """The weights of two parts' derivatives, taken one after the other."""
    first, second = sorted((first, second), key=len, reverse=True)
    a, b, log_ways = _product_rule(len(first), len(second), is_discrete)
    if (possible := log_ways > LOG_ZERO).sum() <= _FEW_TERMS and repays_unrolling(first[0]):
        # Written out, the sums need no gathers and no terms that are zero. They are put in place
        # one by one, since XLA does not vectorise a kernel that stacks them.
        result = jnp.zeros((a.shape[1], *jnp.broadcast_shapes(first.shape[1:], second.shape[1:])))
        for k in range(len(result)):
            kept = (x[possible[:, k], k].tolist() for x in (a, b, log_ways))
            terms = [first[i] + second[j] + ways for i, j, ways in zip(*kept, strict=True)]
            top = lax.stop_gradient(reduce(jnp.maximum, terms))
            total = top + log(sum(jnp.exp(term - top) for term in terms))
            result = lax.dynamic_update_index_in_dim(result, total, k, 0)
        return result
    return log_sum(first[a] + second[b] + log_ways.reshape(*a.shape, *[1] * (first.ndim - 1)))


@cached_arrays
def _product_rule(longer: int, shorter: int, is_discrete: bool) -> tuple[Numbers, Numbers, Floats]:
    """Derivatives a and b give a + b. In z, any i of them may pair up, which gives a + b - i."""
    b, i = np.tril_indices(shorter) if is_discrete else (np.arange(shorter), np.zeros(shorter, int))
    b, i = b[:, None], i[:, None]
    a = np.arange(longer + shorter - 1) - b + i
    possible, a = (a >= i) & (a < longer), np.clip(a, 0, longer - 1)
    log_f = log_factorials(longer)
    ways = log_f[a] - log_f[abs(a - i)] + log_f[b] - log_f[b - i] - log_f[i]
    return a, np.broadcast_to(b, a.shape), np.where(possible, ways, LOG_ZERO)
