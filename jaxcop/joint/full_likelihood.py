"""Fit the margins and the copula together, by the full likelihood of the rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxcop.copulas.formulas import Formulas
from jaxcop.copulas.rotated import REFLECTIONS
from jaxcop.empirical.cells import Cells
from jaxcop.empirical.ranks import effective_weights
from jaxcop.engine.run import Run
from jaxcop.engine.tiled import TiledFormulas
from jaxcop.errors import InputError, warn
from jaxcop.estimation.box import Box
from jaxcop.estimation.estimator import Estimator, recipe_of
from jaxcop.estimation.likelihoods import log_likelihood_of_rows
from jaxcop.estimation.recipe import Recipe
from jaxcop.joint.margin_fits import Column, MarginModel, simplex_search
from jaxcop.joint.margins import Margin
from jaxcop.numerics.arrays import Floats, Numbers

# For second differences, in coordinates of about unit size.
_STEP = 1e-4


class FullFit(NamedTuple):
    params: Numbers  # the copula's
    margins: list[Floats]  # each margin's free parameters, as `MarginModel` scales them
    stderr: dict[str, float]
    loglik: float
    point: Floats  # in the coordinates of `Problem`


@dataclass(frozen=True)
class Problem:
    """Its coordinates are the free parameters of each margin, and then the copula's."""

    formulas: Formulas
    box: Box
    rotation: int
    columns: Sequence[Column]
    models: Sequence[MarginModel | Margin]
    complete: int  # so many of each column's first values are of rows that have no gap

    @staticmethod
    def of(
        recipe: Recipe, run: Run, columns: Sequence[Column], models: Sequence[Any], complete: int
    ) -> "Problem":
        formulas = TiledFormulas(recipe.family, run.one_device)
        return Problem(formulas, recipe.search.box, recipe.rotation, columns, models, complete)

    def split(self, z: Floats) -> list[Floats]:
        sizes = [len(m.free) if isinstance(m, MarginModel) else 0 for m in self.models]
        return np.split(z, np.cumsum(sizes), -1)

    def values(self, z: Floats) -> dict[str, float]:
        *parts, copula = self.split(z)
        values = dict(zip(self.box.family.parameters, self.box.params(copula), strict=True))
        for column, model, part in zip(self.columns, self.models, parts, strict=True):
            if isinstance(model, MarginModel):
                found = model.parameters(part)
                values |= {f"{column.name} {name}": found[name] for name in model.free}
        return values

    def loss(self, z: Floats) -> float:
        return float(self.losses(z))

    def losses(self, z: Floats) -> Any:
        """Minus the mean log likelihood, for z with any leading axes."""
        *parts, copula = self.split(z)
        of_margins, ends, complete = 0.0, [], slice(self.complete)
        for column, model, part, flip in zip(
            self.columns, self.models, parts, REFLECTIONS[self.rotation], strict=True
        ):
            margin = model.margin(part) if isinstance(model, MarginModel) else model
            share = column.weights[..., complete].sum(-1) / column.weights.sum(-1)
            of_margins = of_margins + column.mean_loss(column.log_likelihoods(margin)) / share
            ends.append(_cell(column, margin, flip)[..., complete])
        params = self.box.params(copula)
        sides = (np.stack(np.broadcast_arrays(*both), -2) for both in zip(*ends, strict=True))
        cells = Cells(*(np.nan_to_num(side, nan=0.5) for side in sides))
        joint = replace(self.columns[0], weights=self.columns[0].weights[..., complete])
        of_copula = joint.mean_loss(
            np.asarray(log_likelihood_of_rows(self.formulas, cells)(params))
        )
        return np.where(self.box.family.is_valid(params), of_margins + of_copula, np.inf)


def _cell(column: Column, margin: Margin, flip: bool) -> Floats:
    before, through = margin.cell(column.values)
    is_point = (before.below == through.below) & (column.flags == 0)
    low = np.select([column.flags > 0, column.flags < 0], [through.below, 0], before.below)
    high = np.select([column.flags > 0, column.flags < 0], [1, before.below], through.below)
    ends = np.array([1 - high, 1 - low] if flip else [low, high])
    return np.where(is_point | (ends[0] == ends[1]), np.clip(ends[0], 1e-16, 1 - 2e-16), ends)


def fit_together(
    estimator: Estimator,
    start: Floats,
    run: Run,
    columns: Sequence[Column],
    models: Sequence[MarginModel | Margin],
    complete: int,
) -> FullFit:
    """From the copula's fit to the ranks, and each margin's own. A `Margin` is held fixed."""
    from scipy import optimize

    recipe = recipe_of(estimator)
    if recipe.family.dim > 2:
        raise InputError("The full likelihood is for two columns. Leave the method out.")
    traits = recipe.family.traits
    if traits.is_curve or not traits.has_density or not recipe.family.parameters:
        raise InputError(
            "The full likelihood needs a family with a few parameters and a density, which "
            f"{estimator.model_name} is not. Leave the method out."
        )
    problem = Problem.of(recipe, run, columns, models, complete)
    fitted = [model.fit() for model in models if isinstance(model, MarginModel)]
    z = np.concatenate([*fitted, problem.box.coordinates(start)])
    if not np.isfinite(problem.loss(z)):
        raise InputError("Some row is impossible under these margins and this copula. Try others.")

    # Gradients do most of the way quickly, but stall at the edge of a margin's support.
    rough = optimize.minimize(problem.loss, z, method="BFGS", jac="3-point", options={"gtol": 1e-7})
    z, converged = rough.x, abs(rough.jac).max() < 1e-5
    if not converged:
        z, converged = simplex_search(problem.loss, z)
    if not converged:
        raise InputError(
            "The full likelihood did not converge: it may have no maximum. Fix a parameter of "
            "the margins, such as fixed={'loc': 0}, or leave the method out."
        )
    size = effective_weights(columns[0].weights[:complete]).sum()
    *margins, copula = problem.split(z)
    errors = _standard_errors(problem, z, size)
    return FullFit(problem.box.params(copula), margins, errors, -problem.loss(z) * size, z)


def _standard_errors(problem: Problem, z: Floats, size: float) -> dict[str, float]:
    """From the observed information."""
    steps, names = _STEP * np.eye(len(z)), list(problem.values(z))
    hessian = _differences(lambda z: _differences(problem.loss, z, steps), z, steps)
    slopes = _differences(lambda z: list(problem.values(z).values()), z, steps)
    if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian).min() <= 1e-7:
        warn(
            "The fit has no standard errors, since a parameter lies on a bound or at the edge of "
            "a margin's support. Fix that parameter, such as fixed={'loc': 0}."
        )
        return dict.fromkeys(names, np.nan)
    variances = np.diag(slopes.T @ np.linalg.solve(hessian * size, slopes))
    return dict(zip(names, np.sqrt(variances).tolist(), strict=True))


def _differences(function: Callable[[Floats], Any], z: Floats, steps: Floats) -> Floats:
    return np.array([np.subtract(function(z + h), function(z - h)) for h in steps]) / (2 * _STEP)
