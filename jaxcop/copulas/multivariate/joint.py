"""`Joint`: the formulas of one copula of more than two variables.

A point is a `Unit` whose first axis holds the variables.
"""

import itertools
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.errors import InputError
from jaxcop.numerics.roots import solve_increasing
from jaxcop.numerics.special import LOG_ZERO, at_most
from jaxcop.numerics.unit import Unit

# A reflected copula's cdf is a sum over all 2^d corners.
_MOST_REFLECTED = 12


class Joint:
    """A subclass gives `log_partial` and a sampler. The conditional distributions follow."""

    dim: int
    has_kendall_function: ClassVar[bool] = False

    def log_partial(self, u: Unit, chosen: Any) -> Array:
        """The log of the cdf, differentiated once in each of the chosen variables."""
        raise NotImplementedError

    def one(self) -> Unit:
        """A stand-in for 1, at which a variable drops out of the cdf."""
        raise NotImplementedError

    @property
    def uniform_rows(self) -> int:
        """How many uniform numbers a draw takes."""
        return self.dim

    def draw(self, uniforms: Unit) -> Unit:
        return self.complete(uniforms, uniforms, np.arange(self.dim), 1)

    def draw_scores(self, uniforms: Unit) -> Array:
        """Numbers that have the ranks of `from_scores` of them. They need have no gradient."""
        return self.draw(uniforms).logit

    def from_scores(self, scores: Array) -> Unit:
        return Unit.from_logit(scores)

    def cdf(self, u: Unit) -> Array:
        return jnp.exp(self.log_partial(u, np.zeros(self.dim, bool)))

    def log_density(self, u: Unit) -> Array:
        return self.log_partial(u, np.ones(self.dim, bool))

    def rosenblatt(self, u: Unit) -> Array:
        """Each variable's cdf, given those before it."""
        index = jnp.arange(self.dim)
        later = lax.map(lambda k: self._log_conditional(u, index < k, index == k), index[1:])
        return jnp.concatenate([u.value[:1], jnp.exp(at_most(later, 0.0))])

    def complete(self, u: Unit, p: Unit, order: Any, known: int) -> Unit:
        """Keep the first `known` variables of `order`. Set each next one to its quantile p."""
        place, order = jnp.asarray(np.argsort(order)), jnp.asarray(order)

        def next_variable(u: Unit, step: tuple[Array, Array]) -> tuple[Unit, None]:
            (k, column), target = step, p.at(step[1])
            given, is_next = place < k, place == k

            def moved_to(x: Array) -> Unit:
                return Unit.from_logit(x).where(along_first(is_next, u.value), u)

            base = self._log_partial_of(u, given, given)

            def excess(x: Array) -> Array:
                return self._log_partial_of(moved_to(x), given, given | is_next) - base - target.log

            start = (u.logit[order[0]] + p.logit[column]) / 2
            return moved_to(solve_increasing(excess, start)), None

        return lax.scan(next_variable, u, (jnp.arange(known, self.dim), order[known:]))[0]

    def kendall_cdf(self, t: Unit) -> Array:
        raise _no_kendall_function()

    def kendall_pdf(self, t: Unit) -> Array:
        raise _no_kendall_function()

    def kendall_quantile(self, p: Unit) -> Unit:
        raise _no_kendall_function()

    def singular_mass(self) -> Array:
        """K(0)."""
        return jnp.zeros(())

    def _log_conditional(self, u: Unit, given: Array, is_next: Array) -> Array:
        with_next = self._log_partial_of(u, given, given | is_next)
        return with_next - self._log_partial_of(u, given, given)

    def _log_partial_of(self, u: Unit, chosen: Array, present: Array) -> Array:
        value = self.log_partial(u.where(along_first(present, u.value), self.one()), chosen)
        return jnp.maximum(value, LOG_ZERO)


@dataclass(frozen=True)
class Reflected(Joint):
    """The copula of 1 - U."""

    base: Joint
    dim: int

    @property
    def uniform_rows(self) -> int:
        return self.base.uniform_rows

    def draw(self, uniforms: Unit) -> Unit:
        return self.base.draw(uniforms).flipped()

    def draw_scores(self, uniforms: Unit) -> Array:
        return -self.base.draw_scores(uniforms)

    def from_scores(self, scores: Array) -> Unit:
        return self.base.from_scores(-scores).flipped()

    def cdf(self, u: Unit) -> Array:
        if self.dim > _MOST_REFLECTED:
            raise InputError(
                f"The cdf of a rotated copula is a sum of 2^d terms, so it is limited to "
                f"{_MOST_REFLECTED} dimensions. Its density and samples have no such limit."
            )

        def add(total: Array, present: Array) -> tuple[Array, None]:
            corner = u.flipped().where(along_first(present, u.value), self.base.one())
            return total + (1 - 2 * (present.sum() % 2)) * self.base.cdf(corner), None

        corners = jnp.array(list(itertools.product([False, True], repeat=self.dim)))[1:]
        return lax.scan(add, jnp.ones_like(u.value[0]), corners)[0]

    def log_density(self, u: Unit) -> Array:
        return self.base.log_density(u.flipped())

    def rosenblatt(self, u: Unit) -> Array:
        return 1 - self.base.rosenblatt(u.flipped())

    def complete(self, u: Unit, p: Unit, order: Any, known: int) -> Unit:
        return self.base.complete(u.flipped(), p.flipped(), order, known).flipped()


def along_first(values: Any, like: Array) -> Any:
    """A vector, shaped to run along the first axis of another array."""
    return values.reshape(-1, *[1] * (like.ndim - 1))


def _no_kendall_function() -> InputError:
    return InputError(
        "Beyond two dimensions the Kendall function is known only for an Archimedean copula "
        "that is neither nested nor rotated."
    )
