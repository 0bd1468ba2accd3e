"""Whether the dependence varies with the covariates, and whether the margins wrongly do too."""

import numpy as np

from jaxcop.data.sets import Data
from jaxcop.empirical import series
from jaxcop.empirical.cells import expected_ranks
from jaxcop.errors import warn
from jaxcop.estimation.covariates.columns import Shifted
from jaxcop.fitting import influence
from jaxcop.fitting.fitted import Fitted
from jaxcop.numerics.arrays import Floats, pad

# Margins that stay put are warned of about this often.
_FALSE_ALARMS = 0.004
# A move that so many rows cannot show is too small to matter.
_ROWS_JUDGED = 5000
_SETS_JUDGED = 16


def constancy_pvalues(varying: Fitted, constant: Fitted) -> Floats:
    """By a regression of the constant fit's scores on the covariates.

    Estimating the ranks and the constant changes only the scores' mean, which it ignores.
    """
    family, length = varying.recipe.family, constant.data.values.shape[1]
    chosen = np.isin(family.free_axes, family.varying)
    scores = constant.over_rows(
        influence.own_scores,
        lambda values, _: pad(values[chosen], 0, length - values.shape[1]),
        (chosen.sum(), length),
    )
    pvalues, inflation = np.full(len(scores), np.nan), _serial_inflation(varying)
    for k in np.flatnonzero(np.isfinite(scores).all((1, 2)) & varying.succeeded):
        one = varying.data.member(int(k))
        separate = _uncorrelated(scores[k, :, : len(one.rows)])
        if count := (one.coefficients - 1) * len(separate):
            statistic = sum(_explained(values, one) for values in separate) / inflation[k]
            pvalues[k] = _chance_beyond(statistic, count, one)
    return pvalues


def _uncorrelated(scores: Floats) -> Floats:
    """Combinations that span the scores. One that the others determine is left out."""
    centred = scores - scores.mean(1, keepdims=True)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True) + 1e-300
    _, sizes, directions = np.linalg.svd(centred, full_matrices=False)
    return np.asarray(directions[sizes > 1e-3])


def warn_of_moving_margins(data: Data) -> None:
    """It looks at each column's level, and unless values are censored at its spread too."""
    if data.coefficients < 2:
        return
    members = np.flatnonzero(data.counts > data.coefficients + 4)
    totals = np.zeros((2, data.dim))
    judged = members[:: 1 + (len(members) - 1) // _SETS_JUDGED] if len(members) else members
    for one in map(data.member, judged):
        one = one.reordered(np.arange(0, len(one.rows), 1 + len(one.rows) // _ROWS_JUDGED)[None])
        levels = np.nan_to_num(expected_ranks(one.values, one.censored)[0])
        spreads = np.where(np.isnan(one.values[0].T), 0, abs(levels) - 0.25) * (
            one.censored is None
        )
        for index, values in zip(np.ndindex(2, data.dim), [*levels, *spreads], strict=True):
            totals[index] += _explained(values, one) / _inflation_of_residuals(values, one)
    count = len(judged) * (data.coefficients - 1)
    chances = _chance_beyond(totals, count, data.member(judged[0])) if count else totals + 1
    moving = chances < _FALSE_ALARMS / totals.size
    if names := [
        repr(name) for name, flags in zip(data.names, moving.T, strict=True) if any(flags)
    ]:
        warn(
            f"The margin of {' and of '.join(names)} moves with the covariates, so the ranks show "
            "dependence that is not there, or hide some. Model each such margin on the covariates "
            "first, and fit its residuals; or rank it within each group, with margins='uniform'."
        )


def _explained(values: Floats, data: Data) -> float:
    """A chi-square statistic for the slopes of a regression on the covariates."""
    assert data.covariates is not None
    weights = np.ones(len(values)) if data.weights is None else data.weights[0] / data.weights.max()
    columns = data.covariates[0] - weights @ data.covariates[0] / weights.sum()
    # Centred, the columns have one dimension less, and any one that is part of the constant goes.
    columns = columns / (abs(columns).max(0) + 1e-300) * weights[:, None]
    columns = np.delete(columns, _part_of_the_constant(data), 1)
    values = values - weights @ values / weights.sum()
    # Censoring that varies with the covariates gives the rows different variances.
    variances = values**2 if data.censored is not None else np.full(len(values), values.var())
    totals = values @ columns
    return float(totals @ np.linalg.lstsq((columns.T * variances) @ columns, totals)[0])


def _part_of_the_constant(data: Data) -> int:
    assert data.covariates is not None and data.design is not None
    if data.design.has_intercept:
        return 0
    rows = np.asarray(Shifted.of(data.covariates[0].T).columns.T)
    return int(abs(np.linalg.lstsq(rows, np.ones(len(rows)))[0] * abs(rows).max(0)).argmax())


def _chance_beyond(statistic: Floats | float, count: int, data: Data) -> Floats:
    from scipy import special

    if not data.serial:
        return special.chdtrc(count, statistic)
    freedom = max(series.degrees_of_freedom(len(data.rows)) - count // 2, 3)
    return special.fdtrc(count, freedom, statistic / count * freedom / (freedom - 2))


def _serial_inflation(fitted: Fitted) -> Floats:
    """For each data set, the factor by which serial dependence raises the slopes' variances."""
    if not fitted.data.serial:
        return np.ones(len(fitted.data))
    places = [fitted.recipe.regression.places[axis] for axis in fitted.recipe.family.varying]

    def inflation(terms: Floats, data: Data) -> float:
        assert data.covariates is not None
        columns, constant = (
            data.covariates[0] - data.covariates[0].mean(0),
            _part_of_the_constant(data),
        )
        if not len(factors := np.delete(columns, constant, 1).T):
            return 1.0
        return float(
            np.mean(
                [_long_run_ratio(factors @ columns @ terms[own], factors, data) for own in places]
            )
        )

    return fitted.over_influences(inflation, ())


def _inflation_of_residuals(values: Floats, data: Data) -> float:
    if not data.serial or not values.any():
        return 1.0
    assert data.covariates is not None
    rows = np.asarray(Shifted.of(data.covariates[0].T).columns.T)
    residuals = values - rows @ np.linalg.lstsq(rows, values)[0]
    factors = np.delete(rows - rows.mean(0), _part_of_the_constant(data), 1).T
    return _long_run_ratio(factors * residuals, factors, data)


def _long_run_ratio(terms: Floats, factors: Floats, data: Data) -> float:
    """Of terms that are about factors * residuals: the mean over uncorrelated combinations."""
    assert data.covariates is not None
    whitening = np.linalg.inv(np.linalg.qr(factors.T, mode="r")).T
    terms, factors = whitening @ terms, whitening @ factors
    shares = series.share_left_by_regression(factors, np.linalg.qr(data.covariates[0])[0].T)
    return float(((series.long_run_terms(terms) ** 2).sum(1) / shares).sum() / (terms**2).sum())
