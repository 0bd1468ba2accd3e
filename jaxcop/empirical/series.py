"""Rows in time: whether they depend on each other, and what that does to the error of a sum.

Everything here is NumPy. A series runs along the last axis.
"""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from jaxcop.empirical.ranks import spans_of
from jaxcop.numerics.arrays import Flags, Floats, Numbers

# Shorter series show too little to be judged.
LEAST_ROWS_JUDGED = 20
# A slow swing of the level or of the spread shows best in the sum of this many autocorrelations.
_LAGS = 10
# In standard deviations: for all columns together, and for one of them alone. Together they
# raise a false alarm about once in 300 samples.
_ALARM, _ALARM_OF_ONE = 3.2, 4.5
# A random walk's n (1 - autocorrelation) is below this 99 times in 100.
_NEAR_A_UNIT_ROOT = 22
# Nearer to 1, the error of an estimated autocorrelation would decide the variance.
_MOST_PERSISTENCE = 0.95
# A season shows only in a series that holds this many of them.
_LEAST_SEASONS = 3
# The chance of seeing a season where there is none: in a warning, and in a long-run variance.
_FALSE_SEASON, _FALSE_SEASON_IN_ERRORS = 2e-4, 0.01


def centred_ranks(values: Floats) -> Floats:
    """From shape (..., n, d) to (..., d, n): between -1/2 and 1/2, and NaN at a gap."""
    (below, through), gaps = spans_of(values, None), np.isnan(values).swapaxes(-1, -2)
    if not gaps.any():
        return (below + through) / (2 * values.shape[-2]) - 0.5
    size = np.maximum((~gaps).sum(-1, keepdims=True), 1)
    return np.where(gaps, np.nan, (below + through) / (2 * size) - 0.5)


def is_sorted(values: Floats) -> Flags:
    """For each table of shape (n, d), whether some column never falls, or never rises."""
    steps = np.diff(values, axis=-2)
    return np.asarray(((steps > 0).any(-2) != (steps < 0).any(-2)).any(-1))


def is_serially_dependent(ranks: Floats, with_spread: bool, with_agreement: bool) -> bool:
    """Of centred ranks of shape (sets, d, n), judged as a whole.

    It looks at the ranks, at their distance from the middle, and at how well the columns agree.
    """
    dim, rows = ranks.shape[1:]
    series = _standardised(np.concatenate([ranks, ranks * ranks, _agreement(ranks)[:, None]], 1))
    totals, lags = series.cumsum(-1), min(_LAGS, rows // 10)
    recent = totals - series
    recent[..., lags + 1 :] -= totals[..., : -lags - 1]
    near = np.einsum("sjn,sjn->j", series[:, :dim, 1:], series[:, :dim, :-1])
    far = np.einsum("sjn,sjn->j", series, recent)
    groups = [slice(dim), *[slice(dim, -1)] * with_spread, *[slice(-1, None)] * with_agreement]
    return (
        _stands_out(near, series[:, :dim], 1)
        or any(_stands_out(far[group], series[:, group], lags) for group in groups)
        or _has_season(series[:, :dim])
    )


def wanders(ranks: Floats) -> Flags:
    """For each column of centred ranks, whether it trends, or drifts like a random walk."""
    levels, rows = _standardised(ranks), ranks.shape[-1]
    persistence = _lag_one(levels)
    drifts = (persistence > 0.6) & (rows * (1 - persistence) < _NEAR_A_UNIT_ROOT)
    # Under noise, a trend shows as much more variance in the two slowest waves than in the next.
    power = _cosines(levels, max(degrees_of_freedom(rows), 10)) ** 2
    slowest = power[:, :2].sum(1)
    return drifts | ((slowest > 0.1 * rows) & (slowest > 30 * power[:, 2:].mean(1)))


def degrees_of_freedom(rows: int) -> int:
    """The number of cosines that Lazarus, Lewis, Stock and Watson recommend."""
    return max(min(max(round(0.4 * rows ** (2 / 3)), 4), rows - 1), 1)


def long_run_terms(terms: Floats) -> Floats:
    """Numbers whose squares add up to the variance of a stationary series' sum.

    They are the slowest cosines of the series, once its autocorrelations at lag one and at any
    seasonal lag are taken out. The variance includes its own uncertainty, as that of Student's
    distribution does.
    """
    rows, count = terms.shape[-1], degrees_of_freedom(terms.shape[-1])
    memory = _Memory.of(terms)
    spread = _cosines(memory.innovations, count) * np.sqrt(rows / (count - 2))
    return spread / ((1 - memory.recent) * (1 - memory.seasonal))[..., None]


class _Memory(NamedTuple):
    """What each row of a series keeps of the one before it, and of the one a season before it."""

    recent: Floats
    seasonal: Floats  # zero if no season stands out
    season: Numbers  # in rows
    innovations: Floats  # the series without either

    @staticmethod
    def of(series: Floats) -> "_Memory":
        rows, rest = series.shape[-1], series - series.mean(-1, keepdims=True)
        recent = np.clip(_lag_one(rest), -0.5, _MOST_PERSISTENCE)
        rest[..., 1:] -= recent[..., None] * rest[..., :-1]
        if rows < LEAST_ROWS_JUDGED:
            return _Memory(recent, 0 * recent, np.ones(recent.shape, int), rest)
        # In ranks, two outliers cannot pass for a season.
        scores = abs(_scores_by_lag(_standardised(centred_ranks(rest[..., None])[..., 0, :])))
        season = scores.argmax(-1) + 2
        is_clear = scores.max(-1) > _threshold(_FALSE_SEASON_IN_ERRORS / scores.shape[-1])
        earlier = np.arange(rows) - season[..., None]
        before = np.take_along_axis(rest, np.maximum(earlier, 0), -1) * (earlier >= 0)
        slope = (rest * before).sum(-1) / ((before**2).sum(-1) + 1e-300)
        seasonal = np.where(is_clear, np.clip(slope, -0.5, _MOST_PERSISTENCE), 0)
        kept = seasonal[..., None]
        rest = np.where(earlier >= 0, rest - kept * before, rest * np.sqrt(1 - kept**2))
        return _Memory(recent, seasonal, season, rest)

    def kept_of_recent(self, length: int) -> Floats:
        """The share of the long-run variance that blocks of this length keep."""
        r = np.maximum(self.recent, 0)
        return 1 - 2 * r * (1 - r**length) / (length * (1 - r * r))

    def kept_of_seasons(self, length: int) -> Floats:
        r, seasons = np.maximum(self.seasonal, 0), np.arange(1, length)
        pairs_within = np.maximum(1 - seasons * self.season[..., None] / length, 0)
        return np.asarray(
            (1 + 2 * (pairs_within * r[..., None] ** seasons).sum(-1)) * (1 - r) / (1 + r)
        )


def share_left_by_regression(factors: Floats, basis: Floats) -> Floats:
    """Of the long-run variance of factors * residuals, which lack their part along a basis.

    A basis that is smooth in time takes up just the slow waves that measure that variance.
    Both arguments have a row for each series, and those of the basis are orthonormal.
    """
    count = degrees_of_freedom(basis.shape[-1])
    taken = np.array([(_cosines(factor * basis, count) ** 2).sum() for factor in factors])
    return np.maximum(1 - taken / (count * (factors**2).mean(-1)), 1 / count)


def block_length(rows: int) -> int:
    """For a bootstrap. There are as many blocks as the variance has degrees of freedom."""
    return max(round(rows / degrees_of_freedom(rows)), 1)


def block_shortfall(values: Floats, of_margins: bool = False) -> Floats:
    """For each table, the factor by which a bootstrap of blocks understates a spread.

    Blocks lose the dependence across their ends, and are few.
    of_margins: whether the estimate depends on the columns' levels, and not only on their ranks.
    """
    rows, ranks = values.shape[-2], centred_ranks(values)
    length, count = block_length(rows), degrees_of_freedom(rows)
    series = np.concatenate([_agreement(ranks)[..., None, :], *[ranks] * of_margins], -2)
    memory = _Memory.of(_standardised(series))
    kept = (memory.kept_of_recent(length) * memory.kept_of_seasons(length)).min(-1)
    return np.sqrt(count / (count - 2) / (kept * (1 - length / rows)))


def seasonal_inflation(terms: Floats) -> Floats:
    """The factor by which seasons raise the variance of a sum beyond what its blocks show."""
    return 1 / _Memory.of(terms).kept_of_seasons(block_length(terms.shape[-1]))


def effective_share(values: Floats) -> Floats:
    """For each table, how many independent rows one of its rows is worth; at most one."""
    series = _standardised(_agreement(centred_ranks(values)))
    return values.shape[-2] / np.maximum((long_run_terms(series) ** 2).sum(-1), values.shape[-2])


def _agreement(ranks: Floats) -> Floats:
    """Each row's share in the sum of all pairs' rank correlations. A gap has none."""
    ranks = np.where(np.isnan(ranks), 0, ranks)
    return ranks.sum(-2) ** 2 - (ranks * ranks).sum(-2)


def _standardised(series: Floats) -> Floats:
    """With mean 0 and variance 1. A gap, and a constant series, become zero."""
    rows, totals = series.shape[-1], series.sum(-1, keepdims=True)
    centred = series - totals / rows
    if np.isnan(totals).any():
        size = np.maximum((~np.isnan(series)).sum(-1, keepdims=True), 1)
        centred = np.nan_to_num(series - np.nansum(series, -1, keepdims=True) / size)
    return centred / np.sqrt(np.einsum("...n,...n", centred, centred) / rows + 1e-20)[..., None]


def _lag_one(centred: Floats) -> Floats:
    return (centred[..., 1:] * centred[..., :-1]).sum(-1) / ((centred**2).sum(-1) + 1e-300)


def _cosines(series: Floats, count: int) -> Floats:
    from scipy import fft

    return fft.dct(series, norm="ortho")[..., 1 : count + 1]


def _stands_out(products: Floats, series: Floats, lags: int) -> bool:
    """Whether the sums of standardised series' products with their recent past exceed chance.

    The series have shape (sets, columns, n). At a single lag, a negative sum counts too.
    """
    sets, columns, rows = series.shape
    pairs = sets * lags * (rows - (lags + 1) / 2)
    scores = ((products + pairs / (rows - 1)) / pairs**0.5).tolist()
    total, highest, lowest = sum(scores), max(scores), min(scores)
    if abs(total) < _ALARM * columns**0.5 and max(highest, -lowest) < _ALARM_OF_ONE:
        return False  # the usual case; all that follows only lowers the scores
    overlap = ((series @ series.swapaxes(-1, -2) / rows) ** 2).sum() / sets
    together = total / np.sqrt(max(overlap, columns))
    if lags == 1 and (together < -_ALARM or lowest < -_ALARM_OF_ONE):
        return True
    skewness = (_skewness_of_products(series).max() + 3 * (lags - 1)) / pairs**0.5
    return bool(
        (_unskewed(np.array([together, highest]), skewness) > [_ALARM, _ALARM_OF_ONE]).any()
    )


def _has_season(series: Floats) -> bool:
    """Whether standardised series, of shape (sets, columns, n), remember any one longer lag."""
    (sets, _, rows), each = series.shape, _scores_by_lag(series)
    # Data sets that repeat each other count for less.
    overlap = (each.sum(0) ** 2).sum() / ((each**2).sum() + 1e-300)
    scores = each.sum(0) / np.sqrt(sets * max(overlap, 1))
    threshold = _threshold(_FALSE_SEASON / scores.size)
    if abs(scores).max() < threshold:
        return False
    skewness = _skewness_of_products(series)[:, None] / (sets * rows / 2) ** 0.5
    return bool((_unskewed(scores, skewness) > threshold).any() or scores.min() < -threshold)


def _scores_by_lag(series: Floats) -> Floats:
    """Standardised series' autocorrelations from lag two on, in their own standard deviations."""
    rows = series.shape[-1]
    lags, length = np.arange(2, rows // _LEAST_SEASONS + 1), 1 << (rows * 4 // 3).bit_length()
    products = np.fft.irfft(abs(np.fft.rfft(series, length)) ** 2)[..., lags]
    return np.asarray((products + (rows - lags) / (rows - 1)) / np.sqrt(rows - lags))


def _threshold(chance: float) -> float:
    return -NormalDist().inv_cdf(chance / 2)


def _skewness_of_products(series: Floats) -> Floats:
    return np.asarray(((series**3).mean(-1) ** 2).mean(0))


def _unskewed(scores: Floats, skewness: Any) -> Floats:
    """Rare values make sums of products skewed, which Wilson and Hilferty's cube root undoes."""
    skewness = skewness + 1e-6
    return np.asarray(6 / skewness * (np.cbrt(1 + skewness * scores / 2) - 1) + skewness / 6)
