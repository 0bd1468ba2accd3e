"""Where in its margin each value is known to lie: at a point, or somewhere in a cell.

With F the column's distribution, a tied value x has the cell [F(x-), F(x)], and one censored on
the right has [F(x), 1]. F is the empirical distribution, or Kaplan and Meier's under censoring.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxcop.empirical.ranks import Ranks, in_pairs, is_censored_on_both_sides
from jaxcop.numerics.arrays import Floats, Numbers, namespace, pad, sum_into, take
from jaxcop.numerics.control import repeat
from jaxcop.numerics.precision import epsilon

# A cell this narrow, relative to its distance from 0 and 1, is as good as its middle.
_NARROW = 1e-3
# A fixed count, so that the estimate has a gradient. It settles long before that.
_TURNBULL_ROUNDS = 60
# Ties are heavy if this share of a column's pairs of rows is tied, among at least so many rows,
_HEAVY_PAIRS, _HEAVY_ROWS = 0.03, 8
# or if this share of its rows, and at least so many, have its least or its greatest value.
_HEAVY_END, _HEAVY_END_ROWS = 0.02, 5

TWO_BY_TWO = (
    "Each column has only two values. Such a table identifies one parameter and no family: "
    "all that reach its dependence fit it equally well."
)


class Cells(NamedTuple):
    """Of shape (d, n). A point has low == high."""

    low: Numbers
    high: Numbers


class Pair(NamedTuple):
    """Two columns, as the interval likelihood sees them."""

    cells: Cells
    below: Numbers  # with the flags, these ranks show which rows are equal
    flags: Numbers
    mass: Numbers  # zero in a row that lacks either value

    @staticmethod
    def of(ranks: Ranks) -> "Pair":
        return _picked(ranks, lambda values: values)

    @staticmethod
    def all_of(ranks: Ranks) -> "Pair":
        """With an axis for the pairs, before those of the two columns and of the rows."""
        return _picked(ranks, in_pairs)


def _picked(ranks: Ranks, pick: Callable[[Numbers], Numbers]) -> Pair:
    xp, below = namespace(ranks.below), pick(ranks.below)
    flags = xp.zeros_like(below) if ranks.censored is None else pick(ranks.censored)
    mass = ranks.mass if ranks.gaps is None else ranks.mass * ~pick(ranks.gaps).any(-2)
    mass = xp.broadcast_to(mass, below[..., 0, :].shape)
    return Pair(Cells(*map(pick, cells_of(ranks))), below, flags, mass)


class Ties(NamedTuple):
    heavy: Numbers  # enough to bias a method that takes average ranks for points
    at_bottom: Numbers  # the share of rows in a heavy tie at a column's least value, or zero
    at_top: Numbers
    two_by_two: Numbers  # each column has only two values

    @staticmethod
    def none(count: int) -> "Ties":
        return Ties(np.zeros(count, bool), np.zeros(count), np.zeros(count), np.zeros(count, bool))


def is_untied(below: Numbers, count: Numbers | None) -> bool:
    """Whether a whole NumPy batch is. A tie lowers the sum of the ranks."""
    rows = below.shape[-1]
    real = rows if count is None else count[:, None].astype(np.int64)
    return bool(
        (
            below.sum(-1, np.int32 if rows < 2**15 else np.int64)
            == real * (real - 1) // 2 + (rows - real) * real
        ).all()
    )


def describe_ties(ranks: Ranks) -> Ties:
    xp, present = namespace(ranks.below), ranks.value_weights > 0
    rows = present.sum(-1)
    others = xp.where(present, ranks.stop - ranks.below - 1, 0)
    many_pairs = others.astype(float).mean(-1) * ranks.rows > _HEAVY_PAIRS * rows * (rows - 1.0)
    many_pairs &= (others > 0).sum(-1) >= _HEAVY_ROWS
    bottom = (present & (ranks.below == 0)).sum(-1)
    top = (present & (ranks.stop == rows[..., None])).sum(-1)
    at_bottom, at_top = (
        xp.where(end >= xp.maximum(_HEAVY_END * rows, _HEAVY_END_ROWS), end / rows, 0).max(-1)
        for end in (bottom, top)
    )
    heavy = (many_pairs.any(-1) | (at_bottom + at_top > 0)) & ranks.usable
    two_by_two = (bottom + top == rows).all(-1) & ranks.usable & (ranks.dim == 2)
    return Ties(heavy, at_bottom, at_top, two_by_two)


def cells_of(ranks: Ranks) -> Cells:
    xp, weights = namespace(ranks.below), ranks.value_weights
    if ranks.points is not None:
        flags = 0 if ranks.censored is None else xp.where(weights > 0, ranks.censored, 0)
        return Cells(xp.where(flags < 0, 0, ranks.points), xp.where(flags > 0, 1, ranks.points))
    if ranks.censored is None and ranks.gaps is None:
        below, through = ranks.spans
        low, high, point = below / ranks.size, through / ranks.size, ranks.pseudo
        alone = through - below < weights + ranks.size * 8 * epsilon()
    else:
        low, high, point, alone = ProductLimit.of(ranks).cells(ranks)
    low = xp.where(low < 8 * epsilon(), 0, low)
    high = xp.where(high > 1 - 8 * epsilon(), 1, high)
    narrow = high - low < _NARROW * xp.minimum(low, 1 - high)
    point = xp.where(weights > 0, xp.where(alone, point, (low + high) / 2), 0.5)
    is_point = alone | narrow | (weights <= 0)
    return Cells(xp.where(is_point, point, low), xp.where(is_point, point, high))


class ProductLimit(NamedTuple):
    """Kaplan and Meier's estimate of each column's distribution.

    Each distinct value has three places: censored on the left, observed, and censored on the
    right. A column that is censored only on the left is mirrored, and so needs no other formula.
    """

    mirrored: Numbers
    place: Numbers  # of each row
    flags: Numbers  # of each row, after mirroring
    present: Numbers  # whether each row has a value here, and some weight
    events: Numbers  # the mass that is observed at each place
    at_risk: Numbers  # the mass at this place or a later one
    survival: Numbers  # 1 - F, after each place

    @staticmethod
    def of(ranks: Ranks) -> "ProductLimit":
        xp, mass, length = namespace(ranks.below), ranks.value_weights / ranks.size, 3 * ranks.rows
        present = xp.broadcast_to(mass > 0, ranks.below.shape)
        flags = xp.zeros_like(ranks.below) if ranks.censored is None else ranks.censored
        flags = xp.where(present, flags, 0)
        mirrored = ((flags < 0).any(-1) & ~(flags > 0).any(-1))[..., None]
        place = 3 * ranks.below + 1 + flags
        place, flags = (
            xp.where(mirrored, length - 1 - place, place),
            xp.where(mirrored, -flags, flags),
        )
        left, observed, right = (sum_into(length, place, mass * (flags == k)) for k in (-1, 0, 1))

        def estimate(events: Numbers) -> ProductLimit:
            at_risk = _sum_from_here_on(events + right)
            survival = (1 - _share(events, at_risk)).cumprod(-1)
            return ProductLimit(mirrored, place, flags, present, events, at_risk, survival)

        if not ranks.both_sides:
            return estimate(observed)

        def share_out(events: Numbers) -> Numbers:
            """Turnbull's step: spread each left-censored row over the places before it."""
            cdf = 1 - estimate(events).survival
            return observed + (cdf - pad(cdf[..., :-1], 1, 0)) * _sum_from_here_on(
                _share(left, cdf)
            )

        all_at_first_place = observed + pad(left.sum(-1, keepdims=True), 0, length - 1)
        return estimate(repeat(_TURNBULL_ROUNDS, share_out, all_at_first_place))

    def cells(self, ranks: Ranks) -> tuple[Numbers, Numbers, Numbers, Numbers]:
        """The cells' ends; the point for an observed value; and whether that value is untied."""
        xp, observed = namespace(self.place), self.flags == 0
        through = 1 - take(self.survival, self.place)
        low = xp.where(self.flags < 0, 0, 1 - take(self.survival, self.place - observed))
        high = xp.where(self.flags > 0, 1, through)
        size, present = ranks.value_weights.sum(-1, keepdims=True), self.present.astype(np.int32)
        point = (size * through + (1 - ranks.row_weights) / 2) / (size + 1)
        alone = observed & (take(sum_into(3 * ranks.rows, self.place, present), self.place) < 2)
        ends = (low, 1 - high), (high, 1 - low), (point, 1 - point)
        low, high, point = (xp.where(self.mirrored, image, end) for end, image in ends)
        return low, high, point, alone

    def influence(self, on_low: Numbers, on_high: Numbers) -> Numbers:
        """Each row's influence on a sum of all the cells' ends, which have these coefficients."""
        xp, observed, length = namespace(on_low), self.flags == 0, self.survival.shape[-1]
        on_low, on_high = (
            xp.where(self.mirrored, -on_high, on_low),
            xp.where(self.mirrored, -on_low, on_high),
        )
        on_cdf = sum_into(length, self.place - observed, on_low) + sum_into(
            length, self.place, on_high
        )
        on_hazard = _share(_sum_from_here_on(on_cdf * self.survival), self.at_risk - self.events)
        exposure = (on_hazard * _share(self.events, self.at_risk)).cumsum(-1)
        return self.present * (observed * take(on_hazard, self.place) - take(exposure, self.place))


def _sum_from_here_on(values: Numbers) -> Numbers:
    return values[..., ::-1].cumsum(-1)[..., ::-1]


def _share(part: Numbers, whole: Numbers) -> Numbers:
    """part/whole, and zero where the whole is."""
    xp, some = namespace(part, whole), whole > 8 * epsilon()
    return xp.where(some, part / xp.where(some, whole, 1), 0)


def expected_ranks(values: Floats, flags: Numbers | None) -> Floats:
    """Each value's expected place in its margin, less a half. Censoring leaves its mean at zero.

    The arguments have shape (..., n, d), and the result (..., d, n). Unusable ones give NaN.
    """
    with np.errstate(all="ignore"):
        ranks = Ranks.of_gapped(values)
        if flags is not None:
            ranks = ranks.with_censoring(flags, is_censored_on_both_sides(flags))
        low, high = cells_of(ranks)
    return np.where(np.asarray(ranks.usable)[..., None, None], (low + high - 1) / 2, np.nan)
