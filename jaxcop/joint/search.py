"""The search for the maximum of a joint likelihood, for all data sets at once."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxcop.estimation.solvers.newton import LocalModel, Stopping, bfgs_update, minimise_by_models
from jaxcop.joint.layout import Layout
from jaxcop.joint.likelihood import Likelihood
from jaxcop.joint.rows import Rows
from jaxcop.joint.scipy_search import simplex_search
from jaxcop.numerics.arrays import Flags, Floats
from jaxcop.runtime.threads import on_threads

# Data sets are worked on in groups of about so many rows, which stay in the cache.
_ROWS_AT_ONCE = 32_768
# A search that rounding has stopped is as good as done, if this is all that it could still gain.
_NEGLIGIBLE_LOGLIK = 1e-4
_MOST_BY_SIMPLEX = 10


def in_groups(work: Callable[..., Any], rows: Rows, *arrays: Any) -> Any:
    """work(some of the data sets, their part of each array), with its results joined."""
    size = max(_ROWS_AT_ONCE // rows.weights.shape[1], 1)
    if size >= len(rows):
        return work(rows, *arrays)
    groups = [slice(first, first + size) for first in range(0, len(rows), size)]
    found = on_threads(lambda some: work(rows.of_sets(some), *(x[some] for x in arrays)), groups)
    return jax.tree.map(lambda *parts: np.concatenate(parts), *found)


def each_margin(
    layout: Layout, rows: Rows, point: Floats, device: Any, are_replicates: bool = False
) -> tuple[Floats, Flags]:
    """The point with each margin at its own maximum, and whether each was found."""
    converged = np.ones((len(rows), len(rows.columns)), bool)
    for k in range(len(rows.columns)):
        point, converged[:, k] = maximum(
            Likelihood(layout, rows, device, k), point, [k], are_replicates
        )
    return point, converged


def maximum(
    likelihood: Likelihood, point: Floats, parts: Sequence[int], are_replicates: bool = False
) -> tuple[Floats, Flags]:
    """Over the coordinates of these parts.

    are_replicates: if so, all start from one point near their optima, and need fewer digits.
    """
    if not len(likelihood.layout.places(parts)):
        return point, np.ones(len(point), bool)
    models = _Models(likelihood, point, parts, are_replicates)
    low, high = likelihood.layout.limits[:, models.places]
    stopping = Stopping(1e-7, 1e-10 if are_replicates else 0.0)
    found: Any = minimise_by_models(
        models, point[:, models.places] / models.scales, low, high, stopping
    )
    point, converged = point.copy(), found.converged | models.is_nearly_done(low, high)
    point[:, models.places] = found.point * models.scales
    if len(low) <= _MOST_BY_SIMPLEX:
        for k in np.flatnonzero(~converged):
            one = likelihood.of_sets([k])
            tolerance = 1e-5 if are_replicates else 1e-9
            point[k], converged[k] = _by_simplex(
                one, point[k], models.places, models.scales[k], tolerance
            )
    return point, converged


class _Models:
    """Quadratic models of the loss. Between two Hessians, the gradients update the last one."""

    def __init__(
        self, likelihood: Likelihood, point: Floats, parts: Sequence[int], are_replicates: bool
    ) -> None:
        layout = likelihood.layout
        self.whole = self.some = likelihood
        self.point, self.parts, self.places = point.copy(), parts, layout.places(parts)
        self.units = likelihood.units(likelihood.etas(point), parts)
        self.scales = np.hstack([layout.parts[k].spread(x.T) for k, x in self.units.items()])
        self.members, self.rounds, self.are_replicates = np.arange(len(point)), 0, are_replicates
        is_cheap = likelihood.margin is not None and not are_replicates
        self.period = 3 if is_cheap else max(8, sum(map(len, self.units.values())) // 3)
        count, size = self.scales.shape
        self.best, self.gradient = np.zeros((2, count, size))
        self.value, self.hessian = np.full(count, np.inf), np.tile(np.eye(size), (count, 1, 1))

    def __call__(self, trial: Any, spacings: Any) -> LocalModel:
        is_going = ~np.isnan(trial).any(1)
        if 0 < is_going.sum() <= len(self.members) // 2:
            self.members = np.flatnonzero(is_going)
            self.some = self.whole.of_sets(self.members)
        self.point[np.ix_(is_going, self.places)] = (trial * self.scales)[is_going]
        some, members, scales = self.some, self.members, self.scales[self.members]
        found: Any = some(etas := some.etas(self.point[members]))
        value, gradient = np.full(len(trial), np.inf), np.zeros(trial.shape)
        value[members], gradient[members] = (
            some.loss(found),
            some.gradient(found, self.parts) * scales,
        )
        value[~is_going | ~np.isfinite(gradient).all(1)] = np.inf
        is_better, is_first = value < self.value, np.isinf(self.value)
        updated = bfgs_update(self.hessian, trial - self.best, gradient - self.gradient)
        self.hessian[is_better & ~is_first] = updated[is_better & ~is_first]
        if self.rounds % self.period == 0 and is_better.any():
            units = {k: x[:, members] for k, x in self.units.items()}
            if self.are_replicates and not self.rounds and len(members) > 1:
                # The first one's serves them all.
                some, found = some.of_sets([0]), None
                etas, units = ({k: x[:, :1] for k, x in own.items()} for own in (etas, units))
            fresh = some.hessian(etas, units, found)[:, self.places[:, None], self.places]
            fresh = fresh * scales[:, None] * scales[..., None]
            is_new = is_better[members] & np.isfinite(fresh).all((1, 2))
            self.hessian[members[is_new]] = _convex(fresh[is_new])
        for kept, new in (self.best, trial), (self.gradient, gradient), (self.value, value):
            kept[is_better] = new[is_better]
        self.rounds += 1
        return LocalModel.of(value, np.nan_to_num(gradient), self.hessian)

    def is_nearly_done(self, low: Floats, high: Floats) -> Flags:
        blocked = ((self.best <= low) & (self.gradient >= 0)) | (
            (self.best >= high) & (self.gradient <= 0)
        )
        gradient = np.where(blocked, 0, self.gradient)
        step = LocalModel.of(self.value, gradient, self.hessian).step(gradient, blocked)
        gain = -(gradient * step).sum(1) / 2 * self.whole.rows.sizes
        return np.isfinite(self.value) & (gain < _NEGLIGIBLE_LOGLIK) & (abs(gradient).max(1) < 1e-3)


def _convex(hessians: Floats) -> Floats:
    curvatures, directions = np.linalg.eigh(hessians)
    return (directions * np.maximum(abs(curvatures), 1e-14)[:, None]) @ directions.mT


def _by_simplex(
    likelihood: Likelihood, start: Floats, places: Any, scales: Floats, tolerance: float
) -> tuple[Floats, bool]:
    """Gradients stall where the optimum lies on the edge of a margin's support."""

    def at(shift: Floats) -> Floats:
        point = start.copy()
        point[places] += shift * scales
        return point.clip(*likelihood.layout.limits)

    def loss(shift: Floats) -> float:
        return likelihood.loss(likelihood(likelihood.etas(at(shift)[None])))[0]

    if np.isinf(loss(np.zeros(len(places)))):
        return start, False
    shift, converged = simplex_search(loss, np.zeros(len(places)), tolerance)
    return at(shift), converged
