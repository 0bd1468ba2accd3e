"""`Multivariate`: the formulas of one copula of more than two variables.

A point is a `Unit` whose first axis holds the variables.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.conditioning.boxes import MOST_EXACT_AXES, cube_rule
from jaxcop.copulas.conditioning.chains import (
    CELL,
    GAP,
    POINT,
    Chain,
    ReflectedChain,
    joined,
    log_width,
    place_within,
)
from jaxcop.errors import InputError
from jaxcop.numerics.elementary import log
from jaxcop.numerics.precision import epsilon, tiny
from jaxcop.numerics.roots import solve_increasing
from jaxcop.numerics.special import LOG_ZERO, at_most, floored_log, log_sum
from jaxcop.numerics.unit import Span, Unit

# A reflected copula's cdf is a sum over all 2^d corners.
MOST_REFLECTED = 12
# With more cells in a row, the differences over them lose too many digits.
_MOST_DIFFERENCES = 6
# A ratio of derivatives has some 13 digits, so a difference of this relative size keeps five.
_RESOLVED = 1e-8
# For the tau of a sample, each row is compared with so many others.
_PARTNERS = 3


class Multivariate(ABC):
    dim: int

    @abstractmethod
    def cdf(self, u: Unit) -> Array: ...

    @abstractmethod
    def log_density(self, u: Unit) -> Array: ...

    @abstractmethod
    def chain(self, order: Array) -> Chain:
        """Its conditional distributions, with the variables in this order."""

    @property
    def uniform_rows(self) -> int:
        """How many uniform numbers a draw takes."""
        return self.dim

    @abstractmethod
    def draw(self, uniforms: Unit) -> Unit: ...

    def draw_scores(self, uniforms: Unit) -> Array:
        """Numbers that have the ranks of `from_scores` of them. They need have no gradient."""
        return self.draw(uniforms).logit

    def from_scores(self, scores: Array) -> Unit:
        return Unit.from_logit(scores)

    # Rows with cells. By default the density is integrated over them.

    @property
    def takes_gaps(self) -> bool:
        return False

    def cell_cost(self, cells: int) -> int | None:
        """The terms that a row with so many cells takes; None if it is then only roughly right."""
        return len(cube_rule(cells)[1]) if cells <= MOST_EXACT_AXES else None

    def log_cell(self, points: Unit, cells: Span, kinds: Array, most: int) -> Array:
        """The density of the points times the chance of the cells. Both have shape (d, n).

        kinds: one for each variable, of which at most `most` are cells.
        """
        (nodes, weights), is_cell = cube_rule(max(most, 1)), kinds == CELL
        shares, each = nodes.at((is_cell.cumsum() - 1, slice(None), None)), (slice(None), None)
        u = place_within(cells.at(each), shares)[0].where(is_cell[:, None, None], points.at(each))
        logs = self.log_density(Unit(*(field.reshape(self.dim, -1) for field in u)))
        mean = log_sum(logs.reshape(len(weights), -1) + np.log(weights)[:, None])
        return mean + jnp.where(is_cell[:, None], log_width(cells), 0).sum(0)

    def rosenblatt(self, u: Unit) -> Array:
        return self.chain(jnp.arange(self.dim)).rosenblatt(u).value

    def inverse_rosenblatt(self, p: Unit, known: int = 1) -> Unit:
        """The first few variables are given as they are."""
        held = p.at(slice(known))
        return joined(
            held, self.chain(jnp.arange(self.dim)).complete(held, p.at(slice(known, None)))
        )

    def kendall_cdf(self, t: Unit) -> Array:
        raise _no_kendall_function()

    def kendall_pdf(self, t: Unit) -> Array:
        raise _no_kendall_function()

    def kendall_quantile(self, p: Unit) -> Unit:
        raise _no_kendall_function()

    def singular_mass(self) -> Array:
        """K(0)."""
        return jnp.zeros(())


class Differentiated(Multivariate):
    """One whose cdf has known derivatives. Its conditional distributions are their ratios."""

    @abstractmethod
    def log_partial(self, u: Unit, chosen: Any) -> Array:
        """The log of the cdf, differentiated once in each of the chosen variables."""

    @abstractmethod
    def one(self) -> Unit:
        """A stand-in for 1, at which a variable drops out of the cdf."""

    def log_density(self, u: Unit) -> Array:
        return self.log_partial(u, np.ones(self.dim, bool))

    def chain(self, order: Array) -> Chain:
        return _DerivativeChain(self, jnp.argsort(order))

    @property
    def takes_gaps(self) -> bool:
        return True

    def cell_cost(self, cells: int) -> int | None:
        return 2**cells if cells <= _MOST_DIFFERENCES else None

    def log_cell(self, points: Unit, cells: Span, kinds: Array, most: int) -> Array:
        """A difference over each cell, of the derivative in the points."""
        is_point, is_cell, each = kinds == POINT, kinds == CELL, (slice(None), None)
        corner = np.arange(2**most)
        is_low = (is_cell[:, None] & (corner >> (is_cell.cumsum()[:, None] - 1) & 1 > 0))[..., None]
        ends, rest = cells.at(each), points.at(each).where(is_point[:, None, None], self.one())
        high = ends.high.where(is_cell[:, None, None] & ~ends.to_one, rest)
        u = Unit(*(field.reshape(self.dim, -1) for field in ends.low.where(is_low, high)))
        some = is_point | (~is_point.any() & (np.arange(self.dim) == 0))
        logs = jnp.where(is_point.any(), self.log_partial(u, some), floored_log(self.cdf(u)))
        logs = jnp.maximum(logs, LOG_ZERO).reshape(len(corner), -1)
        counts = (corner < 2 ** is_cell.sum())[:, None] & ~(is_low & ends.from_zero).any(0)
        share = jnp.where(counts, (1 - 2 * (is_low.sum(0) % 2)) * jnp.exp(logs - logs[0]), 0).sum(0)
        # Where the differences have lost their digits, the density in the middle is the better
        # guess.
        half = Unit.inside(jnp.full_like(points.value, 0.5))
        middle = place_within(cells, half)[0].where(is_cell[:, None], rest.at((slice(None), 0)))
        widths = jnp.where(is_cell[:, None], log_width(cells), 0).sum(0)
        is_lost = share < epsilon() ** 0.8
        rough = self.log_partial(middle, kinds != GAP) + widths
        return jnp.where(is_lost, rough, logs[0] + log(jnp.where(is_lost, 1, share)))


class _Known(NamedTuple):
    u: Unit  # the later variables are at one
    log_density: Array  # of the earlier ones
    first_logit: Array


@dataclass(frozen=True)
class _DerivativeChain(Chain):
    joint: Differentiated
    place: Array  # of each variable in the order

    def start(self, first: Unit) -> _Known:
        is_first = (self.place == 0).reshape(-1, *[1] * first.value.ndim)
        u = first.where(is_first, self.joint.one())
        return _Known(u, jnp.zeros_like(first.value), first.logit)

    def after(self, state: _Known, k: Array, t: Unit) -> _Known:
        u = self._with(state, k, t)
        return _Known(u, self._log_partial(u, self.place <= k), state.first_logit)

    def cdf(self, state: _Known, k: Array, t: Unit) -> Unit:
        return Unit.from_log(at_most(self._log_cdf(state, k, t), -tiny()))

    def quantile(self, state: _Known, k: Array, p: Unit) -> Unit:
        def excess(x: Array) -> Array:
            return self._log_cdf(state, k, Unit.from_logit(x)) - p.log

        x = solve_increasing(excess, (state.first_logit + p.logit) / 2)
        return Unit.from_logit(jnp.where(state.log_density > LOG_ZERO, x, jnp.nan))

    def within(self, state: _Known, k: Array, cell: Span, p: Unit) -> tuple[Unit, Array]:
        """Where a cell's chance is lost to rounding, draw evenly and weigh by the density."""
        level, chance = place_within(self.chances(state, k, cell), p)
        even, width = place_within(cell, p)
        log_density = self.after(state, k, even).log_density - state.log_density
        is_lost = chance <= _RESOLVED * level.value
        t = even.where(is_lost, self.quantile(state, k, p.where(is_lost, level)))
        log_chance = jnp.where(is_lost, log_density + log(width), floored_log(chance))
        return t, jnp.where(state.log_density > LOG_ZERO, log_chance, LOG_ZERO)

    def _log_cdf(self, state: _Known, k: Array, t: Unit) -> Array:
        return self._log_partial(self._with(state, k, t), self.place < k) - state.log_density

    def _with(self, state: _Known, k: Array, t: Unit) -> Unit:
        return t.where(along_first(self.place == k, state.u.value), state.u)

    def _log_partial(self, u: Unit, chosen: Array) -> Array:
        return jnp.maximum(self.joint.log_partial(u, chosen), LOG_ZERO)


@dataclass(frozen=True)
class Reflected(Multivariate):
    """The copula of 1 - U."""

    base: Any  # a `Multivariate` that has `one`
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
        if self.dim > MOST_REFLECTED:
            raise InputError(
                f"The cdf of a rotated copula is a sum of 2^d terms, so it is limited to "
                f"{MOST_REFLECTED} dimensions. Its density and samples have no such limit."
            )

        def add(total: Array, present: Array) -> tuple[Array, None]:
            corner = u.flipped().where(along_first(present, u.value), self.base.one())
            return total + (1 - 2 * (present.sum() % 2)) * self.base.cdf(corner), None

        corners = jnp.array(list(itertools.product([False, True], repeat=self.dim)))[1:]
        return lax.scan(add, jnp.ones_like(u.value[0]), corners)[0]

    def log_density(self, u: Unit) -> Array:
        return self.base.log_density(u.flipped())

    def chain(self, order: Array) -> Chain:
        return ReflectedChain(self.base.chain(order))

    @property
    def takes_gaps(self) -> bool:
        return self.base.takes_gaps

    def cell_cost(self, cells: int) -> int | None:
        return self.base.cell_cost(cells)

    def log_cell(self, points: Unit, cells: Span, kinds: Array, most: int) -> Array:
        return self.base.log_cell(points.flipped(), cells.flipped(), kinds, most)


def measure_of_sample(name: str, sample: Callable[[], Array], dim: int) -> Array:
    """Of each pair, from columns of shape (d, n). No sample shows a tail coefficient, so that is
    NaN.
    """
    pairs = np.triu_indices(dim, 1)
    if name not in ("tau", "rho"):
        return jnp.full(len(pairs[0]), jnp.nan)
    columns = sample()
    if name == "rho":
        return jnp.corrcoef(columns)[pairs]

    def agreement(shift: Array) -> Array:
        signs = jnp.sign(columns - jnp.roll(columns, shift, 1))
        return jnp.einsum("in,jn->ij", signs, signs)[pairs] / columns.shape[1]

    return lax.map(agreement, jnp.arange(1, _PARTNERS + 1)).mean(0)


def along_first(values: Any, like: Array) -> Any:
    """A vector, shaped to run along the first axis of another array."""
    return values.reshape(-1, *[1] * (like.ndim - 1))


def _no_kendall_function() -> InputError:
    return InputError(
        "Beyond two dimensions the Kendall function is known only for an Archimedean copula "
        "that is neither nested nor rotated."
    )
