"""Rows in time: whether they depend on each other, and what that does to the error of a sum.

Everything here is NumPy. A series runs along the last axis.
"""

import numpy as np

from jaxcop.empirical.ranks import spans_of
from jaxcop.numerics.arrays import Flags, Floats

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


def is_serially_dependent(values: Floats, with_agreement: bool = True) -> bool:
    """Of tables of shape (sets, n, d), judged as a whole.

    It looks at the ranks, at their distance from the middle, and at how well the columns agree.
    """
    ranks, (rows, dim) = centred_ranks(values), values.shape[1:]
    series = _standardised(np.concatenate([ranks, ranks * ranks, _agreement(ranks)[:, None]], 1))
    totals, lags = series.cumsum(-1), min(_LAGS, rows // 10)
    recent = totals - series
    recent[..., lags + 1 :] -= totals[..., : -lags - 1]
    near = np.einsum("sjn,sjn->j", series[:, :dim, 1:], series[:, :dim, :-1])
    far = np.einsum("sjn,sjn->j", series, recent)
    groups = [slice(dim), slice(dim, -1), *[slice(-1, None)] * with_agreement]
    return _stands_out(near, series[:, :dim], 1) or any(
        _stands_out(far[group], series[:, group], lags) for group in groups
    )


def wanders(values: Floats) -> Flags:
    """For each column of one table, whether it trends, or drifts like a random walk."""
    levels, rows = _standardised(centred_ranks(values)), len(values)
    persistence = _lag_one(levels)
    drifts = (persistence > 0.6) & (rows * (1 - persistence) < _NEAR_A_UNIT_ROOT)
    # Under noise, a trend shows as much more variance in the two slowest waves than in the next.
    power = _cosines(levels, max(degrees_of_freedom(rows), 10)) ** 2
    slowest = power[:, :2].sum(1)
    return drifts | ((slowest > 0.1 * rows) & (slowest > 30 * power[:, 2:].mean(1)))


def degrees_of_freedom(rows: int) -> int:
    """The number of cosines that Lazarus, Lewis, Stock and Watson recommend."""
    return min(max(round(0.4 * rows ** (2 / 3)), 4), rows - 1)


def long_run_terms(terms: Floats) -> Floats:
    """Numbers whose squares add up to the variance of a stationary series' sum.

    They are the slowest cosines of the series, once its lag-one autocorrelation is taken out.
    The variance includes its own uncertainty, as that of Student's distribution does.
    """
    rows, count = terms.shape[-1], degrees_of_freedom(terms.shape[-1])
    centred = terms - terms.mean(-1, keepdims=True)
    persistence = np.clip(_lag_one(centred), -0.5, _MOST_PERSISTENCE)[..., None]
    centred[..., 1:] -= persistence * centred[..., :-1]
    return _cosines(centred, count) * np.sqrt(rows / (count - 2)) / (1 - persistence)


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


def block_shortfall(values: Floats) -> Floats:
    """For each table, the factor by which a bootstrap of blocks understates a spread.

    Blocks lose the dependence across their ends, and are few.
    """
    rows = values.shape[-2]
    length, count, r = block_length(rows), degrees_of_freedom(rows), _persistence(values)
    kept = 1 - 2 * r * (1 - r**length) / (length * (1 - r * r))
    return np.sqrt(count / (count - 2) / (kept * (1 - length / rows)))


def effective_share(values: Floats) -> Floats:
    """For each table, how many independent rows one of its rows is worth; at most one."""
    series = _standardised(_agreement(centred_ranks(values)))
    return values.shape[-2] / np.maximum((long_run_terms(series) ** 2).sum(-1), values.shape[-2])


def _persistence(values: Floats) -> Floats:
    series = _standardised(_agreement(centred_ranks(values)))
    return np.clip(_lag_one(series), 0, _MOST_PERSISTENCE)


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
    # Rare values make the sums skewed, which Wilson and Hilferty's cube root undoes.
    cubes = ((series**3).mean(-1) ** 2).mean(0).max()
    skewness = (cubes + 3 * (lags - 1)) / pairs**0.5 + 1e-6
    found = 6 / skewness * (np.cbrt(1 + skewness * np.array([together, highest]) / 2) - 1)
    return bool((found + skewness / 6 > [_ALARM, _ALARM_OF_ONE]).any())
