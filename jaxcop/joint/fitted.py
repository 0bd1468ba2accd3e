"""`JointFit`: the estimates behind a fitted joint model, and the models that they give."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np

from jaxcop.copulas.copula import Copula
from jaxcop.data.sets import Data
from jaxcop.empirical import series
from jaxcop.engine.passes import over_data
from jaxcop.engine.run import Run
from jaxcop.errors import InputError
from jaxcop.estimation.estimator import Estimator, recipe_of, start_of
from jaxcop.estimation.solvers.correlations import nearby_valid
from jaxcop.estimation.status import Status
from jaxcop.joint.covariance import Assessment
from jaxcop.joint.intervals import Refit
from jaxcop.joint.layout import Layout
from jaxcop.joint.likelihood import Likelihood
from jaxcop.joint.margin_fits import distributions
from jaxcop.joint.model import JointModel, broadcast, with_origin
from jaxcop.joint.replicates import drawn_rows, width_of_a_round
from jaxcop.joint.rows import Rows
from jaxcop.joint.search import each_margin, in_groups, maximum
from jaxcop.joint.tables import ColumnType
from jaxcop.numerics.arrays import Flags, Floats
from jaxcop.numerics.matrices import square_root_from
from jaxcop.numerics.precision import float64_scope

# They give a standard error to within 5% of itself.
_STDERR_REPLICATES = 200
# In standard errors: the step of a difference.
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class JointFit:
    layout: Layout
    point: Floats  # of shape (sets, coordinates)
    method: str  # "two-step" or "full"; or "ranks", if the copula is a `Fit`'s own
    types: tuple[ColumnType, ...]
    run: Run = field(default_factory=Run)
    assessment: Assessment | None = None
    ranking: Sequence[dict[str, Any]] = ()
    # Of a `Fit`: its estimator, and its parameters, which coordinates would round.
    estimator: Estimator | None = None
    params: Floats | None = None
    replicate: Rows | None = None  # the rows that it was fitted to, if they are not the data's

    @property
    def data(self) -> Data:
        return self.layout.data

    @cached_property
    def rows(self) -> Rows:
        return self.replicate or Rows.of(self.data)

    # Models.

    def model(self, covariates: Any = None) -> JointModel:
        """For these covariates, or else for the data's own."""
        data, parts = self.data, self.layout.parts
        matrix, has_rows = data.covariates, data.design is not None
        if covariates is not None:
            if data.design is None:
                raise InputError("This model has no covariates.")
            matrix = data.design.matrix(covariates)
            matrix = matrix.reshape(-1, *matrix.shape[-2:])

        def shaped(values: Floats) -> Floats:
            rows, rest = values.shape[1], values.shape[2:]
            keeps_rows = has_rows and (rows > 1 or bool(data.batch_shape))
            return values.reshape((*data.batch_shape, *[rows] * keeps_rows, *rest))

        with float64_scope():
            *etas, of_copula = (part.etas(self.point, matrix) for part in parts)
            margins = distributions(
                self.layout, self.rows, etas, shaped, self.estimator is not None
            )
            copula = self._copula(of_copula, shaped)
        model = JointModel(copula, margins, names=data.names)
        if covariates is not None and matrix is not None:
            return broadcast(
                with_origin(model, None, self.types), (*data.batch_shape, matrix.shape[1])
            )
        if self.assessment is not None and self.replicate is None:
            model = replace(model, stderr=self.stderr, loglik=data.shaped(self.assessment.loglik))
        return with_origin(model, self, self.types)

    def _copula(self, etas: Floats, shaped: Any) -> Copula:
        own = self.layout.copula
        params = np.array(own.params(etas) if self.params is None else self.params[:, None])
        if own.family.hints.has_correlations and own.family.dim > 2 and np.isfinite(params).all():
            # Pairs and covariates do not keep a matrix valid by themselves.
            count = len(own.family.pair_groups)
            params[..., :count] = nearby_valid(params[..., :count], own.family.dim)[0]
        return own.family.holding().public_member(shaped(params), own.rotation)

    def member(self, index: int) -> "JointFit":
        one = slice(index, index + 1)
        layout = self.layout.of_member(index)
        assessment = self.assessment and jax.tree.map(lambda x: x[one], self.assessment)
        return replace(self, layout=layout, point=self.point[one], assessment=assessment)

    # Errors.

    @cached_property
    def root(self) -> Floats:
        """Its product with its own transpose is the covariance of the coordinates."""
        if self.assessment is not None:
            return self.assessment.root
        points = np.vstack([x.point for x, _ in self._replicates(_STDERR_REPLICATES, 0) if x])
        spread = (points - points.mean(0)).T * self.shortfall / np.sqrt(len(points) - 1)
        return square_root_from(spread)[None]

    @cached_property
    def estimates(self) -> dict[str, Floats]:
        with float64_scope():
            return self.layout.estimates(self.point)

    @cached_property
    def covariance(self) -> Floats:
        """Of the estimates, with shape (sets, p, p). One that a limit holds has none."""
        count, size = self.point.shape
        steps = _NUDGE * np.nan_to_num(np.linalg.norm(self.root, axis=-1))[:, None] * np.eye(size)
        with float64_scope():
            ends = [(self.point[:, None] + x).clip(*self.layout.limits) for x in (steps, -steps)]
            values = [
                np.transpose([*self.layout.estimates(x.reshape(count * size, size)).values()])
                for x in ends
            ]
            rises = np.subtract(*values).reshape(count, size, len(self.estimates))
            widths = np.subtract(*ends).diagonal(0, 1, 2)[..., None]
            spread = np.where(widths > 0, rises / widths, 0).mT @ self.root
        is_fixed = np.isin(list(self.estimates), list(dict(self.layout.copula.family.fixed)))
        spread[~spread.any(-1) & ~is_fixed & (self.status == Status.AT_BOUND)[:, None]] = np.nan
        return spread @ spread.mT

    @property
    def stderr(self) -> dict[str, Any]:
        errors = np.sqrt(self.covariance.diagonal(0, 1, 2)).T
        return dict(zip(self.estimates, map(self.data.shaped, errors), strict=True))

    @property
    def status(self) -> Any:
        return np.zeros(1, int) if self.assessment is None else self.assessment.status.max(1)

    def criterion(self, per_parameter: Any) -> Any:
        if (found := self.assessment) is None:
            return None
        return self.data.shaped(per_parameter * found.penalty - 2 * found.loglik)

    def nearby(self, step: float) -> Iterator[tuple[JointModel, JointModel]]:
        """The models so many standard errors up and down each independent direction of error."""
        for direction in np.moveaxis(self.root, -1, 0):
            points = ((self.point + x * direction).clip(*self.layout.limits) for x in (step, -step))
            up, down = (
                replace(self, point=x, params=None, replicate=self.rows).model() for x in points
            )
            yield up, down

    # The bootstrap.

    def held(self, by_refits: bool) -> list[str]:
        """The columns whose margins stay as they are, wholly or in part."""
        return [
            column.name
            for model, column in zip(self.layout.margins, self.rows.columns, strict=True)
            if model.is_held or (not by_refits and model.last_ranked(column) is not None)
        ]

    @property
    def shortfall(self) -> float:
        if not self.data.serial:
            return 1
        return float(series.block_shortfall(self.data.rows, of_margins=True))

    def refits(self, count: int, seed: int) -> Iterator[Refit]:
        self.data.require_single("A bootstrap")
        for fit, is_settled in self._replicates(count, seed):
            yield Refit(fit and fit.model(), is_settled)

    def _replicates(self, count: int, seed: int) -> Iterator[tuple["JointFit | None", bool]]:
        width, generator = width_of_a_round(self.data), np.random.default_rng(seed)
        is_whole = all(model.describes_column for model in self.layout.margins) or self.data.uniform
        for first in range(0, count, width):
            # Every round of a `Fit`'s is full, so that all share their programs.
            size = width if self.method == "ranks" else min(width, count - first)
            with float64_scope():
                found = self._refitted(
                    drawn_rows(self.data, self.model() if is_whole else None, size, generator)
                )
            yield from found[: count - first]

    def _refitted(self, drawn: Data) -> list[tuple["JointFit | None", bool]]:
        rows, starts = Rows.of(drawn), np.repeat(self.point, len(drawn), 0)
        steps = partial(searched, self.layout, self.method, self.run.one_device, True)
        points, converged = in_groups(steps, rows, starts)
        params, is_settled = None, converged[:, :-1].all(1)
        is_sound = converged[:, -1] & np.isfinite(points).all(1)
        if self.method == "ranks" and self.estimator is not None:
            route, start = (
                self.run.route_for(drawn, recipe=recipe_of(self.estimator)),
                start_of(self.estimator),
            )
            params, _, status = over_data(
                drawn, lambda block, _: block.solve(start), self.run, route
            )
            points[:, self.layout.parts[-1].place] = self.layout.copula.start(params).T
            is_sound &= status <= Status.AT_BOUND

        def one(k: int) -> JointFit:
            own = None if params is None else params[k, None]
            return replace(
                self,
                point=points[k, None],
                params=own,
                assessment=None,
                replicate=rows.of_sets([k]),
            )

        return [(one(k) if is_sound[k] else None, bool(is_settled[k])) for k in range(len(rows))]


def searched(
    layout: Layout, method: str, device: Any, are_replicates: bool, rows: Rows, point: Floats
) -> tuple[Floats, Flags]:
    """The optimum from this start, and whether each part's was found.

    Unless they are replicates, the margins start at their own optima.
    """
    whole, dim = Likelihood(layout, rows, device), len(rows.columns)
    converged = np.ones((len(rows), dim + 1), bool)
    if are_replicates and method != "full":
        point, converged[:, :dim] = each_margin(layout, rows, point, device, True)
    if method == "two-step" or (method == "full" and not are_replicates):
        point, converged[:, dim] = maximum(whole, point, [dim], are_replicates)
    if method == "full":
        point, converged[:, dim] = maximum(whole, point, whole.parts, are_replicates)
    return point, converged
