"""A sample reduced to its ranks, which is all that any estimator here may see."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop.empirical.dominance import Dominance, count_dominance
from jaxcop.empirical.ordering import rank_spans
from jaxcop.limits import MIN_ROWS
from jaxcop.numerics.precision import as_float

_LONG_COLUMN = 50_000


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Ranks:
    """Columns are the leading axis. A field that is None costs nothing downstream."""

    below: Array  # how many rows are smaller
    through: Array | None  # how many are no larger; None when ties are ruled out
    usable: Array  # finite, and neither column constant
    count: Array | None = None  # real rows, when the rest are padding
    weights: Array | None = None  # scaled to sum to the effective number of rows
    dominance: Dominance | None = None

    @staticmethod
    def of(data: Array, weights: Array | None = None, count: Array | None = None) -> "Ranks":
        """From data of shape (n, 2). Rows from `count` on are padding."""
        real = jnp.arange(len(data)) < (len(data) if count is None else count)
        present = real
        usable = jnp.array(True)
        if weights is not None:
            weights = jnp.where(real, weights, 0)
            usable = (jnp.isfinite(weights) & (weights >= 0)).all()
            weights = _effective(weights / lax.stop_gradient(weights.max()))
            present = weights > 0
        columns = lax.stop_gradient(data.T)
        finite = jnp.isfinite(columns)
        columns = jnp.where(real & finite, columns, jnp.inf)
        below, through = _rank_columns(columns, tied=True)
        varied = jnp.where(present, below, len(data)).min(1) < jnp.where(present, below, 0).max(1)
        usable &= (finite | ~present).all() & varied.all() & (present.sum() >= MIN_ROWS)
        return Ranks(below, through, usable, count, weights)

    @staticmethod
    def of_continuous(columns: Array) -> "Ranks":
        """From simulated columns of shape (2, n), in which a tie would be a numerical fault."""
        size = columns.shape[1]
        below, _ = _rank_columns(columns, tied=False)
        return Ranks(below, None, ~jnp.isnan(columns).any() & (below.max(1) > size // 2).all())

    @property
    def rows(self) -> int:
        return self.below.shape[-1]

    @property
    def row_weights(self) -> Array:
        if self.weights is not None:
            return self.weights
        return as_float(jnp.arange(self.rows) < (self.rows if self.count is None else self.count))

    @property
    def size(self) -> Array:
        """The (effective) number of rows."""
        if self.weights is not None:
            return self.weights.sum()
        return as_float(self.rows if self.count is None else self.count)

    @property
    def mass(self) -> Array:
        return self.row_weights / self.size

    @property
    def stop(self) -> Array:
        return self.below + 1 if self.through is None else self.through

    @property
    def spans(self) -> tuple[Array, Array]:
        """The weight of the smaller rows, and of those that are no larger."""
        if self.weights is None:
            return as_float(self.below), as_float(self.stop)
        return self.totals_to(self.weights, self.below), self.totals_to(self.weights, self.stop)

    def totals_to(self, values: Array, ranks: Array) -> Array:
        """In each column, the sum of `values` over the rows whose rank is below `ranks`."""

        def column(below: Array, values: Array, ranks: Array) -> Array:
            by_rank = (
                jnp.zeros((self.rows + 1, *values.shape[1:]), values.dtype)
                .at[below + 1]
                .add(values)
            )
            return jnp.cumsum(by_rank, axis=0, dtype=values.dtype)[ranks]

        shared = values.ndim == 1
        return jax.vmap(column, (0, None if shared else 0, 0))(self.below, values, ranks)

    @property
    def pseudo(self) -> Array:
        """Average ranks over n + 1; padding sits harmlessly in the middle."""
        below, through = self.spans
        pseudo = (below + through + 1) / (2 * (self.size + 1))
        return pseudo if self.count is None else jnp.where(self._real, pseudo, 0.5)

    @property
    def counts(self) -> Dominance:
        return self.dominance or count_dominance(self.below, self.weights, self.through is not None)

    def with_counts(self) -> "Ranks":
        return replace(self, dominance=self.counts)

    def without_counts(self) -> "Ranks":
        return replace(self, dominance=None)

    @property
    def tau(self) -> Array:
        """Kendall's tau-b."""
        weights, counts, (below, through) = self.row_weights, self.counts, self.spans
        all_pairs = self.size**2
        untied = all_pairs - jnp.sum((through - below) * weights, axis=1)
        ordered = untied.sum() - all_pairs + jnp.sum(counts.equal * weights)
        return (4 * jnp.sum(counts.strict * weights) - ordered) / jnp.sqrt(untied.prod())

    @property
    def rho(self) -> Array:
        """Spearman's rho: the correlation of the average ranks."""
        (u, v), mass = self.pseudo - 0.5, self.mass
        return jnp.sum(mass * u * v) / jnp.sqrt(jnp.sum(mass * u * u) * jnp.sum(mass * v * v))

    def reflected(self, flips: tuple[bool, bool]) -> "Ranks":
        """The ranks of the data with these columns negated."""
        if not any(flips):
            return self
        size = self.rows if self.count is None else self.count.astype(jnp.int32)
        flip = jnp.array(flips)[:, None] & self._real
        through = None if self.through is None else jnp.where(flip, size - self.below, self.through)
        below = jnp.where(flip, size - self.stop, self.below)
        return replace(self, below=below, through=through, dominance=None)

    def with_ties(self, pattern: Array) -> "Ranks":
        """Give the k-th smallest value in each column the span pattern[:, column, k]."""
        below, through = (jnp.take_along_axis(ends, self.below, axis=1) for ends in pattern)
        return replace(self, below=below, through=through, dominance=None)

    def resampled(self, rows: Array) -> "Ranks":
        """The ranks of a sample made of these rows, found by counting rather than sorting."""
        weights = None if self.weights is None else _effective(self.weights[rows])
        drawn = Ranks(self.below[:, rows], self.stop[:, rows], self.usable)
        ones = jnp.ones(len(rows), jnp.int32)
        below, through = drawn.totals_to(ones, drawn.below), drawn.totals_to(ones, drawn.stop)
        return Ranks(below, through, self.usable & (below.max(1) > 0).all(), None, weights)

    @property
    def _real(self) -> Array:
        return jnp.arange(self.rows) < (self.rows if self.count is None else self.count)


def _rank_columns(columns: Array, tied: bool) -> Any:
    if columns.shape[1] < _LONG_COLUMN:
        return jax.vmap(lambda column: rank_spans(column, tied))(columns)
    # XLA sorts a batch on one core, but runs separate sorts side by side.
    spans = [rank_spans(column, tied) for column in columns]
    return jax.tree.map(lambda *ends: jnp.stack(ends), *spans)


def _effective(weights: Array) -> Array:
    """Scaled to sum to Kish's effective size, so that only their ratios matter."""
    return weights * (weights.sum() / (weights**2).sum())
