"""The bootstrap of a fitted joint model: new rows, and the margins and copula fitted to them.

The rows are drawn from the model itself, since a short record holds too few extremes to resample.
Where the model does not describe how they were seen, as with weights, censoring, gaps, serial
dependence or an empirical margin, the data's own rows are resampled instead.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jaxcop.data.sets import Data
from jaxcop.empirical import series
from jaxcop.engine.passes import over_data
from jaxcop.engine.run import Run
from jaxcop.estimation.estimator import Estimator, recipe_of, start_of
from jaxcop.estimation.solvers.newton import Stopping, minimise
from jaxcop.estimation.status import Status
from jaxcop.joint.full_likelihood import FullFit, Problem
from jaxcop.joint.intervals import Refit
from jaxcop.joint.margin_fits import Column, MarginModel, margin_model, simplex_search
from jaxcop.joint.margins import Margin
from jaxcop.joint.model import JointModel
from jaxcop.numerics.arrays import Flags, Floats
from jaxcop.numerics.precision import float64_scope
from jaxcop.resampling.rows import rows_drawn

# A round of refits holds at most so many replicates, and so many rows.
_REPLICATES_AT_ONCE, _ROWS_AT_ONCE = 128, 100_000


@dataclass(frozen=True, eq=False)
class Origin:
    """How a model was fitted."""

    model: JointModel
    data: Data
    estimator: Estimator
    run: Run
    kinds: Sequence[Any]  # the margins, as they were asked for
    models: Sequence[MarginModel | Margin]
    points: Sequence[Floats]  # each `MarginModel`'s optimum
    full: FullFit | None

    @property
    def held(self) -> list[str]:
        return [name for k, name in enumerate(self.data.names) if self._is_held(k)]

    @property
    def shortfall(self) -> float:
        return (
            float(series.block_shortfall(self.data.rows, of_margins=True))
            if self.data.serial
            else 1
        )

    def _is_held(self, k: int) -> bool:
        return getattr(self.models[k], "source", None) is self.kinds[k]

    def refits(self, count: int, seed: int) -> Iterator[Refit]:
        width = int(np.clip(_ROWS_AT_ONCE // len(self.data.rows), 2, _REPLICATES_AT_ONCE))
        generator = np.random.default_rng(seed)
        for first in range(0, count, width):
            # Every round is full, so that all share their programs.
            with float64_scope():
                found = self._refitted(self._drawn(width, generator))
            yield from found[: count - first]

    def _drawn(self, count: int, generator: np.random.Generator) -> Data:
        data, rows = self.data, len(self.data.rows)
        copies = data.subset(np.zeros(count, np.intp))
        is_plain = data.weights is None and data.censored is None and not data.has_gaps
        if is_plain and not data.serial and not any(map(self._needs_rows, range(data.dim))):
            extra = 0 if copies.partial is None else copies.partial.values.shape[1]
            values = self.model.sample(count * (rows + extra), int(generator.integers(2**62)))
            values, beside = np.split(values.reshape(count, rows + extra, -1), [rows], 1)
            partial = copies.partial and replace(
                copies.partial, values=beside + 0 * copies.partial.values, censored=None
            )
            return replace(copies, values=values, partial=partial)

        def resampled(some: Data) -> Data:
            length = series.block_length(some.values.shape[1]) if data.serial else 1
            return some.reordered(
                np.asarray(rows_drawn(generator.random(some.values.shape[:2]), length))
            )

        return replace(resampled(copies), partial=copies.partial and resampled(copies.partial))

    def _needs_rows(self, k: int) -> bool:
        """A margin that was not fitted to its column may not describe it."""
        return not isinstance(self.models[k], MarginModel) and not self.data.uniform

    def _refitted(self, drawn: Data) -> list[Refit]:
        recipe, start = recipe_of(self.estimator), start_of(self.estimator)
        route = self.run.route_for(drawn, recipe=recipe)
        params, _, status = over_data(drawn, lambda block, _: block.solve(start), self.run, route)
        drawn = drawn.with_partial_rows()
        columns = [_column(drawn, k) for k in range(drawn.dim)]
        points, settled = zip(*map(self._margin_points, range(drawn.dim), columns), strict=True)
        is_sound = status <= Status.AT_BOUND
        if self.full is not None:
            params, points, converged = self._together(self.full, columns, params, points)
            is_sound, settled = is_sound & converged, (converged,)
        refits = []
        for k, is_settled in enumerate(np.all(settled, 0)):
            if not (is_sound[k] and all(np.isfinite(z[k]).all() for z in points)):
                refits.append(Refit(None, False))
                continue
            margins = [self._margin(j, z[k], drawn, k) for j, z in enumerate(points)]
            model = JointModel(recipe.copula(params[k]), tuple(margins), names=drawn.names)
            refits.append(Refit(model, bool(is_settled)))
        return refits

    def _margin_points(self, k: int, column: Column) -> tuple[Floats, Flags]:
        model, count = self.models[k], len(column.values)
        starts = np.tile(self.points[k], (count, 1))
        if not isinstance(model, MarginModel) or not model.free:
            return starts, np.ones(count, bool)

        def alone(index: int) -> Callable[[Floats], Any]:
            return partial(model.losses, _replicate(column, index))

        return _minimised(partial(model.losses, column), alone, starts)

    def _together(
        self, full: FullFit, columns: list[Column], params: Floats, points: Sequence[Floats]
    ) -> tuple[Floats, Any, Flags]:
        problem = Problem.of(
            recipe_of(self.estimator), self.run, columns, self.models, len(self.data.rows)
        )
        starts = np.hstack([*points, problem.box.coordinates(params)])
        starts = np.where(np.isfinite(starts), starts, full.point)

        def alone(index: int) -> Callable[[Floats], Any]:
            return replace(problem, columns=[_replicate(one, index) for one in columns]).losses

        z, converged = _minimised(problem.losses, alone, starts, problem.box.limits)
        *margins, copula = problem.split(z)
        return np.asarray(problem.box.params(copula)), margins, converged

    def _margin(self, k: int, z: Floats, drawn: Data, index: int) -> Any:
        if isinstance(model := self.models[k], MarginModel):
            return model.frozen(z)
        if self._is_held(k):
            return model.source
        column = Column.all_of(drawn, index)[k]
        return getattr(margin_model(self.kinds[k], column), "source", None)


def _column(drawn: Data, k: int) -> Column:
    """Of all the replicates. A gap takes another row's value, and has no weight."""
    values = drawn.values[..., k]
    weights = ~np.isnan(values) * (1.0 if drawn.weights is None else drawn.weights)
    values = np.where(np.isnan(values), np.nanmedian(values), values)
    flags = np.zeros(values.shape, np.int8) if drawn.censored is None else drawn.censored[..., k]
    return Column(drawn.names[k], values, flags, weights, np.zeros(0), np.zeros(0))


def _replicate(column: Column, index: int) -> Column:
    own = {name: getattr(column, name)[index] for name in ("values", "flags", "weights")}
    return replace(column, **own)


def _minimised(
    losses: Callable[[Any], Any],
    alone: Callable[[int], Callable[[Floats], Any]],
    starts: Floats,
    last_limits: Floats | None = None,
) -> tuple[Floats, Flags]:
    """By Newton's method, all at once. Those that meet the edge of a support go on one by one."""
    limits = np.tile([[-np.inf], [np.inf]], starts.shape[1])
    if last_limits is not None:
        limits[:, -last_limits.shape[1] :] = last_limits
    found = minimise(losses, starts, limits[0], limits[1], Stopping(least_gain=1e-12))
    points, converged = np.array(found.point), np.array(found.converged)
    for index in np.flatnonzero(~converged):
        points[index], converged[index] = simplex_search(alone(int(index)), points[index], 1e-5)
    return np.where(np.isfinite(losses(points))[:, None], points, np.nan), converged
