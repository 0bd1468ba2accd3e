"""One block of a study's samples, as each estimator is to see it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxcop.copulas.copula import Copula
from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from jaxcop.engine.blocks import Block, draw_rows, draw_uniforms
from jaxcop.engine.run import Run
from jaxcop.estimation.estimator import (
    Estimator,
    recipe_of,
)
from jaxcop.estimation.methods import METHODS
from jaxcop.estimation.routes import Route, choose_route
from jaxcop.numerics.arrays import Numbers
from jaxcop.runtime.keys import stream
from jaxcop.runtime.lanes import Indices, Lanes
from jaxcop.studies.observation import Observation, complete_rows


@dataclass
class Samples:
    """One block of a scenario's replications, shared by all its entries."""

    route: Route
    lanes: Lanes
    run: Run
    copula: Copula
    n: int
    key: NDArray[np.uint32]
    indices: Indices
    observation: Observation | None

    @cached_property
    def block(self) -> Block:
        """With only the complete rows, if there are gaps."""
        if self.observation is None:
            return Block.simulated(self.route, self.lanes, *self._truth, self._uniforms)
        return self._block(self.route, keeps_gaps=False)

    @cached_property
    def observed(self) -> tuple[Numbers, Numbers | None]:
        """The samples' rows, and their censoring flags."""
        rows = draw_rows(self.lanes, *self._truth, self._uniforms(self.lanes))
        if self.observation is None:
            return rows, None
        limits, shape = stream(0, "limits", self.key.tobytes()), (self.n, self.copula.dim)
        uniforms = draw_uniforms(self.lanes, limits, self.indices, (1 + self.has_gaps, *shape))
        return self.lanes.map(Observation.apply, rows, uniforms, static=(self.observation,))

    @property
    def has_gaps(self) -> bool:
        return self.observation is not None and any(self.observation.missing)

    def rows_for(self, keeps_gaps: bool) -> tuple[Numbers, Numbers | None, Numbers | None]:
        """`observed`; and if rows with gaps must go, how many of the first rows are left."""
        if keeps_gaps or not self.has_gaps:
            return *self.observed, None
        return self.lanes.map(complete_rows, *self.observed)

    def block_for(self, estimator: Estimator) -> Block:
        route = choose_route(self.route.work._replace(recipe=recipe_of(estimator)))
        keeps_gaps = self.has_gaps and METHODS[estimator.method].is_by_pairs
        if estimator.margins == "ranks" and not keeps_gaps:
            return self.block.on(route)
        return self._block(route, keeps_gaps, uniform=estimator.margins == "uniform")

    def _block(self, route: Route, keeps_gaps: bool, uniform: bool = False) -> Block:
        values, flags, counts = self.rows_for(keeps_gaps)
        kind: dict[str, Any] = {"uniform": uniform, "has_gaps": keeps_gaps}
        return Block.of(route, self.lanes, values, counts=counts, censored=flags, **kind)

    @cached_property
    def _truth(self) -> tuple[Family, int, Numbers]:
        return *Family.of(self.copula), np.tile(self.copula.params, (len(self.indices), 1))

    def _uniforms(self, lanes: Lanes) -> Numbers:
        shape = Formulas(self._truth[0]).uniform_rows, self.n
        return draw_uniforms(lanes, self.key, self.indices, shape)
