"""A score test of independence between censored columns, and between their limits.

A value's expected place in its margin has mean one half however it is censored. So if the columns
are independent, the product of two such residuals has mean zero, even if they share their limits.
This is Shih and Louis's test, with the residuals of Wilcoxon's scores in place of the log-rank's.
"""

import numpy as np

from jaxcop.data.sets import Data
from jaxcop.empirical import series
from jaxcop.empirical.cells import expected_ranks
from jaxcop.empirical.ranks import in_pairs
from jaxcop.errors import warn
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.resampling.censoring import shares_limits

# In standard deviations. Unrelated limits pass it about once in 400 samples.
_RELATED = 3.0
_SETS_JUDGED = 16


def score_test(data: Data) -> tuple[Floats, Floats]:
    """For each data set of two columns, the standardised score and its two-sided p-value."""
    from scipy import special

    scores, pvalues = np.full((2, len(data)), np.nan)
    for members, group in data.groups():
        assert group.censored is not None
        terms = _products(group.values, group.censored)[:, 0]
        spread = series.long_run_terms(terms) if data.serial else terms
        with np.errstate(invalid="ignore"):
            found = scores[members] = terms.sum(-1) / np.linalg.norm(spread, axis=-1)
        freedom = spread.shape[-1]
        scale = np.sqrt(freedom / (freedom - 2))
        pvalues[members] = 2 * (
            special.stdtr(freedom, -abs(found) * scale)
            if data.serial
            else special.ndtr(-abs(found))
        )
    return scores, pvalues


def warn_of_related_limits(data: Data) -> None:
    """Replicates can copy limits that a row shares, and separate ones, but nothing in between."""
    if data.censored is None:
        return
    total, variance = 0.0, 0.0
    for one in map(data.member, range(0, len(data), 1 + len(data) // _SETS_JUDGED)):
        assert one.censored is not None
        values, flags = one.rows, one.censored[0]
        sides = np.sign(flags.sum(0))
        if np.count_nonzero(sides) < 2 or shares_limits(values.T, flags.T):
            continue
        # For the limits it is the other way round: each value that was seen censors its limit.
        times, hidden = (sides * values)[:, sides != 0], (flags != sides)[:, sides != 0]
        terms = _products(times[None], hidden[None])[0].sum(0)
        total, variance = total + terms.sum(), variance + (terms**2).sum()
    if abs(total) > _RELATED * np.sqrt(variance):
        warn(
            "A row's censoring times are related, but not the same. The test allows only for "
            "times that are shared or separate, so it may reject too often. If one follow-up ends "
            "both, count both times from its start. The fit and its errors hold either way."
        )


def _products(values: Floats, flags: Numbers) -> Floats:
    """Of shape (sets, pairs, n), from values and flags of shape (sets, n, d)."""
    residuals = expected_ranks(values, flags)
    return np.asarray(in_pairs(residuals - residuals.mean(-1, keepdims=True)).prod(-2))
