"""The variables of a copula one after another, each given those before it.

Rosenblatt's transform, its inverse, and conditioning on cells are all walks along such a chain.
Step k deals with the k-th variable of the chain's order, and a state holds the earlier ones.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop.numerics.precision import tiny
from jaxcop.numerics.special import at_least, floored_log
from jaxcop.numerics.unit import Span, Unit

# What is known of a variable: its value, an interval that holds it, or nothing.
POINT, CELL, GAP = 0, 1, 2
State = Any  # a pytree that only the chain itself looks into


class Walk(NamedTuple):
    """One particle in each place of the last axis."""

    state: State
    drawn: Unit  # the variables that were drawn within their cells
    log_weights: Array  # of the chance of all those cells, given the particle's earlier variables


class Chain(ABC):
    @abstractmethod
    def start(self, first: Unit) -> State: ...

    @abstractmethod
    def after(self, state: State, k: Array, t: Unit) -> State: ...

    @abstractmethod
    def cdf(self, state: State, k: Array, t: Unit) -> Unit: ...

    @abstractmethod
    def quantile(self, state: State, k: Array, p: Unit) -> Unit: ...

    def within(self, state: State, k: Array, cell: Span, p: Unit) -> tuple[Unit, Array]:
        """The p quantile of the variable within a cell, and the log of the cell's chance."""
        level, chance = place_within(self.chances(state, k, cell), p)
        return self.quantile(state, k, level), floored_log(chance)

    def chances(self, state: State, k: Array, cell: Span) -> Span:
        """The cell's ends, through the variable's cdf."""
        ends = Unit(*map(jnp.stack, zip(cell.low, cell.high, strict=True)))
        found = jax.vmap(lambda end: self.cdf(state, k, end))(ends)
        return cell._replace(low=found.at(0), high=found.at(1))

    def holding(self, u: Unit) -> State:
        """The state once the first variables have these values."""

        def hold(state: State, step: tuple[Array, Unit]) -> tuple[State, None]:
            return self.after(state, *step), None

        steps = jnp.arange(1, len(u.value)), u.at(slice(1, None))
        return lax.scan(hold, self.start(u.at(0)), steps)[0]

    def rosenblatt(self, u: Unit) -> Unit:
        """Each variable's cdf, given those before it."""

        def advance(state: State, step: tuple[Array, Unit]) -> tuple[State, Unit]:
            return self.after(state, *step), self.cdf(state, *step)

        steps = jnp.arange(1, len(u.value)), u.at(slice(1, None))
        return joined(u.at(slice(1)), lax.scan(advance, self.start(u.at(0)), steps)[1])

    def complete(self, held: Unit, p: Unit) -> Unit:
        """The variables that follow the held ones, each at its quantile p."""

        def advance(state: State, step: tuple[Array, Unit]) -> tuple[State, Unit]:
            t = self.quantile(state, *step)
            return self.after(state, step[0], t), t

        steps = len(held.value) + jnp.arange(len(p.value)), p
        return lax.scan(advance, self.holding(held), steps)[1]

    def walk(self, held: Unit, cells: Span, p: Unit) -> Walk:
        """Draw the variables that follow the held ones, each at its quantile p within its cell.

        This is the simulator of Geweke, Hajivassiliou and Keane, and of Genz.
        """

        def advance(state: State, step: tuple[Array, Span, Unit]) -> tuple[State, Any]:
            t, log_chance = self.within(state, *step)
            return self.after(state, step[0], t), (t, log_chance)

        steps = len(held.value) + jnp.arange(len(p.value)), cells, p
        if len(held.value):
            held = Unit(*(field[:, None] + jnp.zeros_like(p.value[0]) for field in held))
            state, (drawn, logs) = lax.scan(advance, self.holding(held), steps)
            return Walk(state, drawn, logs.sum(0))
        first, chance = place_within(cells.at(0), p.at(0))
        later = jax.tree.map(lambda field: field[1:], steps)
        state, (drawn, logs) = lax.scan(advance, self.start(first), later)
        return Walk(state, joined(first.at(None), drawn), floored_log(chance) + logs.sum(0))


@dataclass(frozen=True)
class ReflectedChain(Chain):
    """That of 1 - U."""

    base: Chain

    def start(self, first: Unit) -> State:
        return self.base.start(first.flipped())

    def after(self, state: State, k: Array, t: Unit) -> State:
        return self.base.after(state, k, t.flipped())

    def cdf(self, state: State, k: Array, t: Unit) -> Unit:
        return self.base.cdf(state, k, t.flipped()).flipped()

    def quantile(self, state: State, k: Array, p: Unit) -> Unit:
        return self.base.quantile(state, k, p.flipped()).flipped()

    def within(self, state: State, k: Array, cell: Span, p: Unit) -> tuple[Unit, Array]:
        t, log_chance = self.base.within(state, k, cell.flipped(), p.flipped())
        return t.flipped(), log_chance


def place_within(cell: Span, p: Unit) -> tuple[Unit, Array]:
    """The point at the share p of a cell, and the cell's width. Both keep their digits near 1."""
    low, high = jnp.where(cell.from_zero, 0, cell.low.value), cell.high.value
    low_rest = jnp.where(cell.from_zero, 1, cell.low.complement)
    high_rest = jnp.where(cell.to_one, 0, cell.high.complement)
    width = jnp.where(cell.to_one | (low > 0.5), low_rest - high_rest, high - low)
    width = at_least(width, 0.0)
    ends = low + p.value * width, high_rest + p.complement * width
    return Unit.of_both(*(at_least(end, tiny()) for end in ends)), width


def log_width(cell: Span) -> Array:
    return floored_log(place_within(cell, cell.high)[1])


def joined(first: Unit, second: Unit) -> Unit:
    return Unit(*map(jnp.concatenate, zip(first, second, strict=True)))
