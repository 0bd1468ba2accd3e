"""One block of a study's samples, as each estimator is to see it."""

import threading
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from jaxcop.data.covariates import Design
from jaxcop.data.sets import Data
from jaxcop.empirical.ranks import is_censored_on_both_sides
from jaxcop.engine.blocks import Block, draw_rows, draw_uniforms
from jaxcop.engine.run import Run
from jaxcop.estimation.estimator import Estimator, apart_from_serial, recipe_of, start_of
from jaxcop.estimation.methods import METHODS
from jaxcop.estimation.routes import Route, choose_route
from jaxcop.estimation.status import Solution
from jaxcop.fitting.fitted import Fitted
from jaxcop.joint.margins import Share
from jaxcop.numerics.arrays import Numbers
from jaxcop.runtime.checkpoint import Checkpoint
from jaxcop.runtime.keys import stream
from jaxcop.runtime.lanes import Indices, Lanes
from jaxcop.studies.observation import Observation, complete_rows
from jaxcop.studies.truths import Drawn, Sampler, Truth

Result = TypeVar("Result")
# Batches of LAPACK calls from several threads can hang: see numerics/matrices.py.
_lapack_turn = threading.Lock()


def map_users_code(lanes: Lanes, call: Callable[..., Any], own: Any, *arrays: Any) -> Any:
    with _lapack_turn if own.uses_lapack else nullcontext():
        return jax.block_until_ready(lanes.map(call, *arrays, static=(own,)))


def design_for(truth: Truth, estimator: Estimator | None) -> Design | None:
    """Only a likelihood follows covariates. Without an estimator, one is supposed."""
    shape = truth.sampler and truth.sampler.shapes.covariates
    if not shape or (estimator and not METHODS[estimator.method].is_likelihood):
        return None
    return Design.of(np.zeros(shape), np.ones(shape[0], bool))


@dataclass
class Samples:
    """One block of a cell's replications, shared by all its entries."""

    route: Route
    lanes: Lanes
    run: Run
    truth: Truth
    n: int
    indices: Indices
    observation: Observation | None
    store: Checkpoint | None = None
    _known: dict[Hashable, Any] = field(default_factory=dict)

    @cached_property
    def key(self) -> NDArray[np.uint32]:
        return stream(self.run.seed, self.truth.stream_name(self.n))

    def shared(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """compute(), once for all the entries that ask for this key."""
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    @cached_property
    def distinct(self) -> tuple[Indices, Indices]:
        """The lanes that fill a last block repeat its last replication. These are the others, and
        each lane's place among them.
        """
        return np.unique(self.indices, return_index=True, return_inverse=True)[1:]

    @cached_property
    def drawn(self) -> Drawn:
        if (sampler := self.truth.sampler) is not None:
            streams = np.broadcast_to(self.key, (len(self.indices), 2))
            keys = streams, self.indices.astype(np.uint32)
            return map_users_code(self.lanes, Sampler.__call__, sampler, *keys)
        rows, flags = draw_rows(self.lanes, *self._copula, self._uniforms(self.lanes)), None
        if (observation := self.observation) is not None:
            limits, shape = stream(0, "limits", self.key.tobytes()), (self.n, self.truth.dim)
            count = 1 + any(observation.missing)
            uniforms = draw_uniforms(self.lanes, limits, self.indices, (count, *shape))
            rows, flags = self.lanes.map(Observation.apply, rows, uniforms, static=(observation,))
        if margins := self.truth.margins:
            columns = zip(margins, np.moveaxis(np.asarray(rows), -1, 0), strict=True)
            rows = np.stack([margin.quantile(Share(p, 1 - p)) for margin, p in columns], -1)
        return Drawn(rows, flags)

    @cached_property
    def has_gaps(self) -> bool:
        if self.truth.sampler is not None:
            return bool(np.isnan(self.drawn.data).any())
        return self.observation is not None and any(self.observation.missing)

    def block_for(self, estimator: Estimator) -> Block:
        route = choose_route(self.route.work._replace(recipe=recipe_of(estimator)))
        view = self._keeps_gaps(estimator), estimator.margins == "uniform"
        return self.shared(("block", *view), lambda: self._block(*view)).on(route)

    def solution(self, estimator: Estimator) -> Solution:
        """In each lane, without any covariates."""
        return self.shared(
            ("solution", estimator), lambda: self.block_for(estimator).solve(start_of(estimator))
        )

    def fitted(self, estimator: Estimator) -> Fitted:
        """The distinct lanes, as `fit` would have them."""

        def fitted() -> Fitted:
            data, (plain, _) = self.data_for(estimator), apart_from_serial(estimator)
            if data.coefficients:
                return Fitted.of(data, plain, self.inner_run)
            params, value, status = (
                np.asarray(x)[self.distinct[0]] for x in self.solution(estimator)
            )
            return Fitted(plain, data, params, value, status, self.inner_run)

        return self.shared(("fitted", estimator), fitted)

    def data_for(self, estimator: Estimator | None) -> Data:
        """The distinct lanes. Without an estimator, their complete rows."""
        keeps_gaps, first = estimator is not None and self._keeps_gaps(estimator), self.distinct[0]
        drawn, counts = jax.tree.map(lambda x: np.asarray(x)[first], self._rows(keeps_gaps))
        design = design_for(self.truth, estimator)
        return Data(
            drawn.data,
            np.full(len(first), self.n) if counts is None else counts,
            drawn.weights,
            batch_shape=(len(first),),
            censored=drawn.censored,
            uniform=estimator is not None and estimator.margins == "uniform",
            has_gaps=keeps_gaps,
            serial=estimator is not None and estimator.serial,
            covariates=None if design is None else design.matrix(np.atleast_3d(drawn.covariates)),
            design=design,
        )

    @property
    def inner_run(self) -> Run:
        """For the verbs that an entry calls on these samples."""
        return replace(self.run, seed=int(self.key[0]), device=self.lanes.devices[0])

    def _keeps_gaps(self, estimator: Estimator) -> bool:
        return METHODS[estimator.method].is_by_pairs and self.has_gaps

    def _rows(self, keeps_gaps: bool) -> tuple[Drawn, Numbers | None]:
        """If rows with gaps must go, they come last, and the others are counted."""
        if keeps_gaps or not self.has_gaps:
            return self.drawn, None
        return self.lanes.map(complete_rows, self.drawn.data, self.drawn)

    def _block(self, keeps_gaps: bool, uniform: bool) -> Block:
        truth = self.truth
        if not (uniform or self.observation or truth.sampler or truth.margins):
            return Block.simulated(self.route, self.lanes, *self._copula, self._uniforms)
        (values, flags, weights, _), counts = self._rows(keeps_gaps)
        both_sides = bool(truth.sampler) and flags is not None and is_censored_on_both_sides(flags)
        kind: dict[str, Any] = {
            "uniform": uniform,
            "has_gaps": keeps_gaps,
            "both_sides": both_sides,
        }
        return Block.of(
            self.route, self.lanes, values, weights=weights, counts=counts, censored=flags, **kind
        )

    @cached_property
    def _copula(self) -> tuple[Family, int, Numbers]:
        copula = self.truth.copula
        assert copula is not None
        return *Family.of(copula), np.tile(copula.params, (len(self.indices), 1))

    def _uniforms(self, lanes: Lanes) -> Numbers:
        shape = Formulas(self._copula[0]).uniform_rows, self.n
        return draw_uniforms(lanes, self.key, self.indices, shape)
