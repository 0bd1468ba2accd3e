"""`Battery`: statistics that test one null, and so share its fit and its replicates."""

from dataclasses import dataclass

import numpy as np

from jaxcop.engine.blocks import Block
from jaxcop.estimation.estimator import Estimator, family_of, recipe_of, start_of
from jaxcop.estimation.recipe import Recipe
from jaxcop.estimation.routes import Source
from jaxcop.hypotheses.settings import GofTest
from jaxcop.hypotheses.statistics import Measure, OwnStatistic, compared_by, distances
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.resampling.rows import Replicates
from jaxcop.runtime.lanes import Indices


@dataclass(frozen=True)
class Battery:
    estimator: Estimator
    measures: tuple[Measure, ...]

    def values(self, block: Block, recipe: Recipe, params: Numbers) -> Numbers:
        """Of shape (lanes, measures)."""
        needs_counts = bool(self._compared & {"kendall", "copula"})
        may_round = block.route.work.source in (Source.REPLICATES, Source.STUDY)
        has_own = "" in self._compared
        return block.evaluate(
            distances,
            recipe,
            params,
            (self.measures,),
            needs_counts,
            may_round and not has_own,
            "fused formulas",
            needs_family=has_own or bool(recipe.search.coefficients),
        )

    def replicates(
        self, count: int, held: Floats | None = None, coefficients: int = 0
    ) -> Replicates:
        """Refit and measure each replicate. They are drawn unrotated, like the reflected data.

        held: each data set's parameters, if only the first is to be refitted, by tau.
        """
        recipe = recipe_of(self.estimator, coefficients).unrotated

        def refit_and_measure(block: Block, members: Indices) -> Numbers:
            if held is not None:
                matched = matching_tau(recipe, held[members], np.asarray(block.sample_tau()))
                return self.values(block, recipe, matched)
            params, _, status = block.solve(None if coefficients else start_of(self.estimator))
            return block.where_fitted(status, self.values(block, recipe, params))

        refitted, at_each_row = recipe if held is None else None, self._compared != {"kendall"}
        return Replicates(refit_and_measure, count, refitted, at_each_row, "" in self._compared)

    @property
    def _compared(self) -> set[str]:
        return {compared_by(measure.statistic) for measure in self.measures}


def measure_of(test: GofTest, rows: int) -> Measure:
    statistic, estimator = test.statistic, test.estimator
    if not isinstance(statistic, str):
        return Measure(OwnStatistic.of(statistic, family_of(estimator), estimator.rotation, rows))
    return Measure(statistic, test.grid if compared_by(statistic) == "kendall" else "n")


def matching_tau(recipe: Recipe, params: Floats, tau: Floats) -> Floats:
    sign = -1 if recipe.rotation in (90, 270) else 1
    theta = np.asarray(recipe.family.hints.theta_for_tau(sign * tau))
    return np.column_stack([np.where(abs(theta) < 1, theta, np.nan), params[:, 1:]])
