"""A sample reduced to its ranks, which is all that any estimator here may see."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np

from jaxcop.limits import MIN_ROWS
from jaxcop.numerics.arrays import (
    Numbers,
    Same,
    columns,
    is_varied,
    namespace,
    stop_gradient,
    sum_into,
    take,
)
from jaxcop.numerics.control import each_in_batch, in_groups, may_hold
from jaxcop.numerics.precision import epsilon
from jaxcop.numerics.sorting.dominance import Dominance, count_dominance
from jaxcop.numerics.sorting.ordering import rank_columns

# Ranks that NumPy takes on at once, so that its intermediate arrays stay in the cache.
_RANKS_AT_ONCE = 200_000


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Ranks:
    """Ranks of shape (d, n). NumPy ones have a batch axis first, and no padding.

    They may have weights only if that batch is of one sample.
    """

    below: Numbers  # how many rows are smaller
    through: Numbers | None  # how many are no larger; None when ties are ruled out
    usable: Numbers  # finite, and no column constant
    count: Numbers | None = None  # real rows, when the rest are padding
    weights: Numbers | None = None  # scaled to sum to the effective number of rows
    dominance: Dominance | None = None
    censored: Numbers | None = None  # 1 where the true value is larger, and -1 where it is smaller
    points: Numbers | None = None  # the data themselves, if they are already uniform
    gaps: Numbers | None = None  # where a value is missing; those rank last, with the padding
    covariates: Numbers | None = None  # of shape (coefficients, n)
    chosen: Numbers | None = None  # if only some rows have mass, though all set the margins
    # Whether one column may be censored on both sides, which makes its distribution costly.
    both_sides: bool = field(default=False, metadata={"static": True})

    @staticmethod
    def of(
        data: Numbers,
        weights: Numbers | None = None,
        count: Numbers | None = None,
        spans: tuple[Numbers, Numbers] | None = None,
    ) -> "Ranks":
        """From data of shape (n, d), or also its `spans_of`. Rows from `count` on are padding."""
        xp, rows = namespace(data), data.shape[-2]
        below, through = spans or spans_of(stop_gradient(data), count)
        if weights is None and count is None:
            sound = xp.isfinite(data).all((-2, -1)) & (below.max(-1) > 0).all(-1)
            return Ranks(below, through, sound & (rows >= MIN_ROWS))
        present = real = xp.arange(rows) < (rows if count is None else count)
        usable = xp.array(True)
        if weights is not None:
            weights = xp.where(real, weights, 0)
            usable = (xp.isfinite(weights) & (weights >= 0)).all()
            weights = effective_weights(weights / stop_gradient(weights.max()))
            present = weights > 0
        finite = xp.isfinite(data).swapaxes(-1, -2)
        varied = xp.where(present, below, rows).min(-1) < xp.where(present, below, 0).max(-1)
        sound = (varied & (finite | ~present).all(-1)).all(-1) & (present.sum() >= MIN_ROWS)
        return Ranks(below, through, usable & sound, count, weights)

    @staticmethod
    def of_gapped(
        data: Numbers,
        weights: Numbers | None = None,
        count: Numbers | None = None,
        spans: tuple[Numbers, Numbers] | None = None,
    ) -> "Ranks":
        """The same, where NaN is a gap. Only cells, ties and pairs' taus allow for gaps."""
        xp, gaps = namespace(data), namespace(data).isnan(data)
        spans = spans or spans_of(stop_gradient(data), count)
        ranks = Ranks.of(xp.where(gaps, 0, data), weights, count, spans)
        ranks = replace(ranks, gaps=gaps.swapaxes(-1, -2) & ranks.is_real)
        varied = xp.where(ranks.value_weights > 0, ranks.below, 0).max(-1) > 0
        return replace(ranks, usable=ranks.usable & varied.all(-1))

    @staticmethod
    def of_continuous(values: Numbers) -> "Ranks":
        """From simulated columns of shape (d, n), in which a tie would be a numerical fault."""
        below, _ = rank_columns(values, tied=False)
        return Ranks(below, None, is_varied(values).all(-1))

    def with_censoring(self, flags: Numbers, both_sides: bool) -> "Ranks":
        """From flags of the data's shape, (n, d). A column needs a value that is not censored."""
        flags = flags.swapaxes(-1, -2).astype(np.int32)
        observed = ((flags == 0) & (self.value_weights > 0)).any(-1)
        usable = self.usable & (observed & ((flags >= -1) & (flags <= 1)).all(-1)).all(-1)
        return replace(self, censored=flags, both_sides=both_sides, usable=usable)

    def with_points(self, data: Numbers) -> "Ranks":
        """Let data of shape (n, 2) stand for their own pseudo-observations."""
        points, absent = data.swapaxes(-1, -2), self.value_weights <= 0
        usable = self.usable & (((points > 0) & (points < 1)) | absent).all((-2, -1))
        return replace(self, points=namespace(points).where(absent, 0.5, points), usable=usable)

    @property
    def rows(self) -> int:
        return self.below.shape[-1]

    @property
    def dim(self) -> int:
        return self.below.shape[-2]

    @property
    def row_weights(self) -> Numbers:
        return self.is_real.astype(float) if self.weights is None else self.weights

    @property
    def value_weights(self) -> Numbers:
        """`row_weights`, but zero at a gap."""
        return self.row_weights if self.gaps is None else self.row_weights * ~self.gaps

    @property
    def size(self) -> Numbers:
        """The (effective) number of rows."""
        if self.weights is not None:
            return self.weights.sum()
        return namespace(self.below).asarray(self.rows if self.count is None else self.count, float)

    @property
    def mass(self) -> Numbers:
        if self.chosen is None:
            return self.row_weights / self.size
        weights = self.row_weights * self.chosen
        return weights / weights.sum(-1, keepdims=True)

    @property
    def stop(self) -> Numbers:
        return self.below + 1 if self.through is None else self.through

    @property
    def spans(self) -> tuple[Numbers, Numbers]:
        """The weight of the smaller rows, and of those that are no larger."""
        if self.weights is None:
            return self.below.astype(float), self.stop.astype(float)
        return self.totals_to(self.weights, self.below), self.totals_to(self.weights, self.stop)

    def totals_to(self, values: Numbers, ranks: Numbers) -> Numbers:
        """In each column, the sum of `values` over the rows whose rank is below `ranks`."""
        by_rank = sum_into(self.rows + 1, self.below + 1, values)
        return take(by_rank.cumsum(axis=-1, dtype=values.dtype), ranks)

    @property
    def pseudo(self) -> Numbers:
        """The pseudo-observations."""
        return self.scaled_ranks if self.points is None else self.points

    @property
    def scaled_ranks(self) -> Numbers:
        """Average ranks over n + 1. Padding gets 1/2, where every formula is finite."""
        below, through = self.spans
        pseudo = (below + through + 1) / (2 * (self.size + 1))
        return pseudo if self.count is None else jnp.where(self.is_real, pseudo, 0.5)

    @property
    def counts(self) -> Dominance:
        return self.dominance or count_dominance(self.below, self.weights, self.through is not None)

    def with_counts(self) -> "Ranks":
        return replace(self, dominance=self.counts)

    def without_counts(self) -> "Ranks":
        return self if self.dominance is None else replace(self, dominance=None)

    def for_each_pair(
        self, function: Callable[["Ranks"], Numbers], with_counts: bool = True
    ) -> Numbers:
        """The function of each pair of columns, row by row, along a new first axis."""
        if self.dim == 2 and self.gaps is None:
            return function(self.with_counts() if with_counts else self)[None]
        xp = namespace(self.below)

        def of_pair(pair: Numbers) -> Numbers:
            def chosen(field: Numbers) -> Numbers:
                picked = xp.moveaxis(field, -2, 0)[pair]
                return xp.moveaxis(picked, pair.ndim - 1, -2)

            below, through, gaps = jax.tree.map(chosen, (self.below, self.through, self.gaps))
            two = Ranks(below, through, self.usable, self.count, self.weights, gaps=gaps)
            if gaps is not None:
                return two.on_shared_rows(function)
            return function(two.with_counts() if with_counts else two)

        pairs = xp.asarray(pairs_of(self.dim))
        return in_groups(of_pair, pairs, max(_RANKS_AT_ONCE * self.dim // self.below.size, 1))

    def on_shared_rows(self, function: Callable[["Ranks"], Numbers]) -> Numbers:
        """The function of the rows that have both values. The others get no weight."""

        def of_one(below: Numbers, gaps: Numbers) -> Numbers:
            xp, is_shared = namespace(below), ~gaps.any(-2)
            # Ranked last, the other rows lie below none of these, and so need no weights to count.
            spans = spans_of(xp.where(is_shared, below, np.nan).T, self.count)
            counts = count_dominance(spans[0], self.weights, True)
            return function(Ranks(*spans, self.usable, None, self.row_weights * is_shared, counts))

        assert self.gaps is not None
        return each_in_batch(of_one, self.below, self.gaps, axes=self.below.ndim - 2)

    @property
    def tau(self) -> Numbers:
        """Kendall's tau-b; of more than two columns, its mean over the pairs."""
        if self.dim > 2 or self.gaps is not None:
            taus = self.for_each_pair(lambda pair: pair.tau)
            return taus.mean(0) if self.gaps is None else namespace(taus).nanmean(taus, 0)
        weights, counts, (below, through) = self.row_weights, self.counts, self.spans
        all_pairs = self.size**2
        untied = all_pairs - ((through - below) * weights).sum(-1)
        ordered = untied.sum(-1) - all_pairs + (counts.equal * weights).sum(-1)
        concordant = (counts.strict * weights).sum(-1)
        return (4 * concordant - ordered) / namespace(below).sqrt(untied.prod(-1))

    @property
    def rho(self) -> Numbers:
        """Spearman's rho: the correlation of the average ranks."""
        return rank_correlation(*columns(self.scaled_ranks), self.mass)

    def reflected(self, flips: tuple[bool, bool]) -> "Ranks":
        """The ranks of the data with these columns negated. Of more than two, all or none are."""
        if not any(flips):
            return self
        xp = namespace(self.below)
        size = self.rows if self.count is None else self.count.astype(np.int32)
        flip = xp.array(flips if self.dim == 2 else flips[:1])[:, None] & self.is_real
        if self.gaps is not None:
            size, flip = size - self.gaps.sum(-1, np.int32, keepdims=True), flip & ~self.gaps
        through = None if self.through is None else xp.where(flip, size - self.below, self.through)
        below = xp.where(flip, size - self.stop, self.below)
        censored = None if self.censored is None else xp.where(flip, -self.censored, self.censored)
        # 1 - t would round a tiny t to 1, which is outside the open interval.
        points = (
            None
            if self.points is None
            else xp.where(flip, xp.minimum(1 - self.points, 1 - epsilon() / 2), self.points)
        )
        return replace(
            self, below=below, through=through, dominance=None, censored=censored, points=points
        )

    def with_ties(self, pattern: Numbers) -> "Ranks":
        """Give the k-th smallest value in each column the span pattern[:, column, k]."""
        below, through = (take(pattern[..., end, :, :], self.below) for end in (0, 1))
        return replace(self, below=below, through=through, dominance=None)

    def resampled(self, rows: Numbers) -> "Ranks":
        """The ranks of a sample made of these rows, found by counting rather than sorting."""
        weights = None if self.weights is None else effective_weights(self.weights[rows])
        in_both = rows[..., None, :] if rows.ndim > 1 else rows
        drawn = Ranks(take(self.below, in_both), take(self.stop, in_both), self.usable)
        ones = namespace(rows).ones(rows.shape[-1], np.int32)
        below, through = drawn.totals_to(ones, drawn.below), drawn.totals_to(ones, drawn.stop)
        ranks = Ranks(below, through, self.usable & (below.max(-1) > 0).all(-1), None, weights)
        carried = {"points": self.points, "gaps": self.gaps, "covariates": self.covariates}
        ranks = replace(ranks, **jax.tree.map(lambda field: take(field, in_both), carried))
        if self.censored is None:
            return ranks
        return ranks.with_censoring(take(self.censored, in_both).swapaxes(-1, -2), self.both_sides)

    @property
    def is_real(self) -> Numbers:
        index = namespace(self.below).arange(self.rows)
        return index < (self.rows if self.count is None else self.count)


def pairs_of(dim: int) -> Numbers:
    """Of shape (pairs, 2): the pairs of columns, row by row."""
    return np.transpose(np.triu_indices(dim, 1))


def in_pairs(values: Numbers) -> Numbers:
    """From shape (..., d, n) to (..., pairs, 2, n)."""
    return values[..., pairs_of(values.shape[-2]), :]


def is_censored_on_both_sides(flags: Numbers) -> bool:
    """Whether any column is, among flags of shape (..., n, 2)."""
    return bool(((flags > 0).any(-2) & (flags < 0).any(-2)).any())


def rank_correlation(u: Numbers, v: Numbers, mass: Numbers | int) -> Numbers:
    """The correlation of two columns of pseudo-observations."""
    u, v = u - 0.5, v - 0.5
    spreads = (mass * u * u).sum(-1) * (mass * v * v).sum(-1)
    return (mass * u * v).sum(-1) / namespace(u).sqrt(spreads)


def spans_of(data: Numbers, count: Numbers | None) -> tuple[Numbers, Numbers]:
    """In each column, how many rows are smaller than each row, and how many are no larger."""
    xp, values = namespace(data), data.swapaxes(-1, -2)
    used = xp.isfinite(values)
    if count is not None:
        used &= xp.arange(values.shape[-1]) < count[..., None, None]
    values = xp.where(used, values, np.inf) if may_hold(~used) else values
    below, through = rank_columns(values, tied=True)
    assert through is not None
    return below, through


def effective_weights(weights: Same) -> Same:
    """Scaled to sum to Kish's effective size, so that only their ratios matter."""
    return weights * (weights.sum() / namespace(weights).square(weights).sum())
