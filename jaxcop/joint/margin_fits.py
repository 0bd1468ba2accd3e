"""Fit each column's margin by itself, and choose one where the user has left that open."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcop.data.sets import Data
from jaxcop.errors import InputError, warn
from jaxcop.joint.layout import Layout
from jaxcop.joint.likelihood import Likelihood
from jaxcop.joint.margin_models import MarginModel, ScipyFamily, Shaper
from jaxcop.joint.margins import Share
from jaxcop.joint.observed_models import Empirical
from jaxcop.joint.requests import (
    Varying,
    for_each_column,
    kinds_of_margins,
    margin_model,
    parameters_of,
)
from jaxcop.joint.rows import Column, Columns, Rows
from jaxcop.joint.search import in_groups, maximum
from jaxcop.joint.tables import ColumnType
from jaxcop.margins.twins import as_scipy
from jaxcop.numerics.arrays import Flags, Floats
from jaxcop.runtime.threads import on_threads

_ON_THE_LINE = "norm", "t", "gumbel_r", "genextreme"
_POSITIVE = "lognorm", "expon", "gamma", "weibull_min", "lomax"
# With more distinct values, a density is as good as the chance of a whole number.
_MOST_COARSE_VALUES = 15
# The part of a tie that rounding may explain.
_ROUNDING = 0.025


class Margins(NamedTuple):
    layout: Layout  # as yet without a copula
    point: Floats
    converged: Flags  # of shape (sets, d)
    ranking: list[dict[str, Any]]  # the candidates of the columns that were left open


class _Trial(NamedTuple):
    """One column's margin, in a layout whose others have no parameters."""

    likelihood: Likelihood
    point: Floats
    converged: Flags
    loglik: Floats


def fit_margins(
    data: Data,
    rows: Rows,
    kinds: Sequence[Any],
    fixed: Sequence[Mapping[str, Any]],
    varying: Varying,
    types: Sequence[ColumnType],
    device: Any,
    holds_place: bool,
) -> Margins:
    def trial(k: int, model: MarginModel) -> _Trial:
        models: list[Any] = [model if j == k else Empirical() for j in range(data.dim)]
        followed = [varying.of_margin(name, x) for name, x in zip(data.names, models, strict=True)]
        return _tried(Layout(data, models, followed), rows, k, device)

    def is_open(k: int) -> bool:
        return isinstance(kinds[k], str) and kinds[k] == "auto"

    def candidates(k: int) -> list[MarginModel]:
        if not is_open(k):
            return [margin_model(kinds[k], fixed[k], holds_place)]
        names = _suitable(rows.columns[k], types[k])
        own = [
            {key: x for key, x in fixed[k].items() if key in parameters_of(name)} for name in names
        ]
        return [*map(margin_model, names, own, [True] * len(names)), Empirical()]

    tasks = [(k, model) for k in range(data.dim) for model in candidates(k)]
    # Threads let one family compile while another is being fitted.
    trials = list(on_threads(lambda task: trial(*task), tasks))
    chosen, ranking = [], []
    for k in range(data.dim):
        own = [one for one, task in zip(trials, tasks, strict=True) if task[0] == k]
        best, table = _best(own) if is_open(k) else (own[0], [])
        if not data.batch_shape:
            _check(best)
        chosen.append(best)
        ranking += table
    models = [one.likelihood.layout.models[k] for k, one in enumerate(chosen)]
    layout = Layout(data, models, list(map(varying.of_margin, data.names, models)))
    point, converged = (
        np.hstack([x.point for x in chosen]),
        np.transpose([x.converged for x in chosen]),
    )
    return Margins(layout, point, converged, ranking)


def _tried(layout: Layout, rows: Rows, k: int, device: Any) -> _Trial:
    model = layout.margins[k]

    def fitted(some: Rows) -> tuple[Floats, Flags, Floats]:
        likelihood, column = Likelihood(layout, some, device, k), some.columns[k]
        if isinstance(model, ScipyFamily) and not layout.parts[k].varies:
            etas, converged = model.searched(column)
            point = etas.T
        else:
            point, converged = maximum(
                likelihood, layout.at_constant(k, model.start(column, device)), [k]
            )
        if not layout.size:
            return point, converged, np.zeros(len(some))
        return point, converged, -likelihood.loss(likelihood(likelihood.etas(point))) * some.sizes

    return _Trial(Likelihood(layout, rows, device, k), *in_groups(fitted, rows))


def _suitable(column: Columns, own: ColumnType) -> list[str]:
    values = np.unique(column.values[column.is_present & np.isfinite(column.values)])
    if np.isin(values, (0, 1)).all():
        return ["bernoulli"]
    if own.levels or len(values) < 3:
        return []
    names = ["poisson", "nbinom"] * bool(values[0] >= 0 and (values % 1 == 0).all())
    if len(values) <= _MOST_COARSE_VALUES and len(values) < column.is_present.sum(1).max() / 2:
        return names
    names += _POSITIVE if values[0] > 0 else ["expon", "lomax"] * bool(values[0] == 0 and not names)
    return [*names, *["beta"] * bool(values[0] > 0 and values[-1] < 1), *_ON_THE_LINE]


def _best(trials: list[_Trial]) -> tuple[_Trial, list[dict[str, Any]]]:
    """The least BIC among those that fit. The last trial, the empirical one, stands by."""
    *candidates, best = trials
    rows, k = best.likelihood.rows, best.likelihood.margin or 0
    column, table = rows.columns[k], []
    is_sound = np.any([np.zeros(len(rows), bool), *(one.converged for one in candidates)], 0)
    for one in candidates:
        loglik = (
            np.where(one.converged, one.loglik, -np.inf)[is_sound].mean()
            if is_sound.any()
            else -np.inf
        )
        count, size = one.likelihood.layout.size, column.weights.sum(1).mean()
        name = one.likelihood.layout.margins[k].name
        criteria = {"aic": 2 * count - 2 * loglik, "bic": np.log(size) * count - 2 * loglik}
        table.append({"column": column.name, "margin": name, "loglik": loglik, **criteria})
    order = np.argsort([row["bic"] for row in table], kind="stable")
    for index in order[np.isfinite([table[index]["bic"] for index in order])]:
        distances, sizes = _distances(candidates[index])
        table[index]["distance"] = distance = float(np.nanmedian(distances))
        # Lilliefors's test would reject one true family in some hundreds. An empirical margin
        # cannot follow covariates, so with those the best family stays, and gets a warning.
        if distance <= 0.005 + 1.2 / np.sqrt(np.median(sizes)) or rows.covariates is not None:
            best = candidates[index]
            break
    name = best.likelihood.layout.margins[k].name
    ranked = [table[index] for index in order] + [{"column": column.name, "margin": name}] * (
        best is trials[-1]
    )
    return best, [row | {"chosen": row["margin"] == name} for row in ranked]


def levels_of(likelihood: Likelihood, point: Floats, k: int, at_limits: bool = False) -> Floats:
    """Each value through its margin's cdf, and at a random place within any cell.

    at_limits: whether a censored value stays at its limit.
    """
    column = likelihood.rows.columns[k]
    etas = likelihood.layout.parts[k].etas(point, likelihood.rows.covariates)
    low, high = (
        Share.from_logit(x[0]).below for x in likelihood.terms_of(k, etas)[1:] if x is not None
    )
    places: Any = np.random.default_rng(k).random(low.shape[1])
    if at_limits:
        places = np.where(column.flags == 0, places, column.flags < 0)
    return np.where(column.is_present, low + places * (high - low), np.nan)


def _distances(trial: _Trial) -> tuple[Floats, Floats]:
    """Kolmogorov's, of the levels from the uniform; and the number of rows that each rests on."""
    k = trial.likelihood.margin or 0
    columns, found = trial.likelihood.rows.columns[k], []
    levels = levels_of(trial.likelihood, trial.point, k, at_limits=True)
    for own in Columns(columns.name, levels, columns.flags, columns.weights).each:
        found.append((np.nan, 1) if own is None else _distance(own))
    distances, sizes = np.transpose(found)
    return distances, sizes


def _distance(levels: Column) -> tuple[float, float]:
    is_seen = levels.flags == 0
    half, size = (levels.high - levels.low) / 2, levels.weights[is_seen].sum()
    gaps = (
        abs(levels.values - levels.low - half)
        - np.minimum(half, _ROUNDING)
        + np.maximum(half - _ROUNDING, 0)
    )
    return gaps[is_seen].max(initial=0) + 1 / size, size


def _check(trial: _Trial) -> None:
    """Of a single data set."""
    likelihood, k = trial.likelihood, trial.likelihood.margin or 0
    model, column = likelihood.layout.margins[k], likelihood.rows.columns[k]
    if not np.isfinite(trial.loglik[0]):
        terms = likelihood(likelihood.etas(trial.point)).terms
        raise InputError(
            f"No {model.name} distribution was found that can give every value of {column.name!r}"
            f"{on_impossible(column.values[~np.isfinite(terms)])}. Choose another, or "
            "give a frozen one."
        )
    if model.describes_column:
        (distance,), (size,) = _distances(trial)
        # With a floor, so that a trifle in a huge sample passes.
        if not distance <= 0.02 + 1.36 / np.sqrt(size):
            warn(
                f"{model.name} fits {column.name!r} badly: its cdf is up to {distance:.2f} from "
                "the data's. Probabilities and return periods will be off; try another margin."
            )


def on_impossible(values: Floats) -> str:
    if not len(values):
        return ""
    named = "0 (zero)" if values[0] == 0 else f"{values[0]:g}"
    return f": it has no finite, positive density at {len(values):,} of them, such as {named}"


def margins_of_a_copula(data: Data, rows: Rows, margins: Any, fixed: Any, device: Any) -> Margins:
    """For a copula that is fitted already. SciPy's families have all their parameters free."""
    kinds, held = (
        kinds_of_margins(margins, data.names),
        for_each_column("fixed", fixed or {}, data.dim),
    )
    types = [ColumnType()] * data.dim
    found = fit_margins(
        data, rows, kinds, held, Varying(None, data), types, device, holds_place=False
    )
    if fixed and not any(model.describes_column for model in found.layout.margins):
        raise InputError("fixed applies to margins that are fitted, such as scipy.stats.lomax.")
    for k in np.flatnonzero(~found.converged[0]).tolist():
        warn(
            f"The fit of {found.layout.margins[k].name} to {data.names[k]!r} did not converge: its "
            "likelihood may have no maximum. Fix a parameter, or choose another family."
        )
    return found


def distributions(
    layout: Layout, rows: Rows, etas: Sequence[Floats], shaped: Shaper, in_scipy: bool
) -> tuple[Any, ...]:
    """in_scipy: whether those that were fitted become SciPy's, where it has them."""
    each = zip(layout.margins, etas, rows.columns, strict=True)
    found = [(model, model.distribution(own, column, shaped)) for model, own, column in each]
    return tuple(as_scipy(x) if in_scipy and not model.is_held else x for model, x in found)
