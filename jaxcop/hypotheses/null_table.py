"""`NullTable`: one null distribution for many data sets.

On untied data, a rank statistic's null law depends only on n and on the parameter. So it is
simulated at fixed nodes of that parameter, and its quantiles are interpolated between them. A node
is simulated when a data set first needs it, and depends on nothing but the seed.
"""

import hashlib
import threading
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxcop.copulas.families.descriptions import identity_of
from jaxcop.engine.run import Run
from jaxcop.errors import InputError
from jaxcop.estimation.box import Box
from jaxcop.estimation.estimator import Estimator, family_of, recipe_of, start_of
from jaxcop.estimation.recipe import Recipe
from jaxcop.hypotheses.battery import Battery
from jaxcop.hypotheses.statistics import least_as_extreme, share_of_extreme
from jaxcop.numerics.arrays import Floats
from jaxcop.resampling.parametric import Worlds
from jaxcop.runtime.checkpoint import Checkpoint
from jaxcop.runtime.keys import stream
from jaxcop.runtime.lanes import over_items

# The spread between groups of a node's draws shows the table's own error.
GROUPS, _LEAST_DRAWS = 8, 16_000
# In search coordinates, where this is about a fifth of a large parameter.
_SPACING = 0.2
# Within a standard error of a bound, some fits land on it, and the law changes this much faster.
_NODES_BESIDE_A_BOUND = 1.5
_REMEDY = 'Leave bootstrap="shared" out.'


def draws_at_a_node(replicates: int) -> int:
    return -(-max(replicates, _LEAST_DRAWS) // GROUPS) * GROUPS


def check_shareable(estimator: Estimator) -> None:
    family = family_of(estimator)
    if (count := len(family.free_axes)) > 1 or family.traits.is_costly:
        raise InputError(
            f"A shared null distribution serves families with one free parameter, and "
            f"{estimator.model_name} has {count}. Hold the others by fixed=, or use the "
            "full bootstrap."
        )
    if estimator.serial:
        refuse_sharing("serially dependent")


def refuse_sharing(fault: str) -> None:
    raise InputError(
        "A shared null distribution needs independent, complete rows with no ties, and these "
        f"are {fault}. {_REMEDY}"
    )


class _Node:
    """Its statistics in order, of shape (measures, draws); and so within each group of draws."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.sorted: tuple[NDArray[np.float32], NDArray[np.float32]] | None = None


@dataclass(frozen=True)
class NullTable:
    battery: Battery
    rows: int
    replicates: int
    run: Run
    store: Checkpoint | None = field(default=None, compare=False)

    @property
    def draws(self) -> int:
        return draws_at_a_node(self.replicates)

    def pvalues(self, params: Floats, observed: Floats) -> tuple[Floats, Floats, Floats]:
        """For statistics of shape (sets, measures): their p-values; those by each group of the
        draws, along a last axis; and how many of the draws' refits failed.
        """
        whole, failed = np.full(observed.shape, np.nan), np.zeros(observed.shape)
        by_group = np.full((*observed.shape, GROUPS), np.nan)
        places = np.where(np.isnan(observed).all(1), np.nan, self._places_of(params))
        lower = np.minimum(np.floor(places), max(len(self._nodes) - 2, 0))
        needed = np.unique(lower[~np.isnan(lower)]).astype(int)
        above = np.minimum(needed + 1, len(self._nodes) - 1)
        tables = self._tables(np.union1d(needed, above).tolist())
        for first, second in zip(needed, above, strict=True):
            mine, (low, high) = lower == first, (tables[first], tables[second])
            share = np.clip(places[mine] - first, 1e-9, 1 - 1e-9)[:, None, None]
            whole[mine] = _between(low[0], high[0], share, observed[mine])[..., 0]
            by_group[mine] = _between(low[1], high[1], share, observed[mine])
            failed[mine] = np.maximum(*(np.isinf(x[0][:, 0]).sum(-1) for x in (low, high)))
        return whole, by_group, failed

    @cached_property
    def _box(self) -> Box:
        return recipe_of(self.battery.estimator).search.box

    @cached_property
    def _nodes(self) -> Floats:
        """Their search coordinates."""
        if not self._box.ranges:
            return np.zeros(1)
        (low,), (high,) = self._box.limits
        z, (allowed,) = np.linspace(low, high, 50_001), self._box.ranges
        places = (z - low) / _SPACING
        for end, limit, sign in (allowed.low, low, 1), (allowed.high, high, -1):
            if np.isfinite(end) and not self._box.by_atanh[0]:
                places += (
                    sign * _NODES_BESIDE_A_BOUND * np.log1p(2 * self.rows**0.5 * abs(z - limit))
                )
        count = int(np.ceil(np.ptp(places))) + 1
        return np.interp(np.linspace(places[0], places[-1], count), places, z)

    def _places_of(self, params: Floats) -> Floats:
        if not self._box.ranges:
            return np.zeros(len(params))
        z = self._box.coordinates(params)[:, 0]
        return np.asarray(np.interp(z, self._nodes, np.arange(len(self._nodes))))

    def _tables(self, nodes: Iterable[int]) -> dict[int, Any]:
        """Threads that need the same nodes each take another, before any of them waits."""
        slots = {node: _slot(self, recipe_of(self.battery.estimator), node) for node in nodes}
        for may_wait in (False, True):
            for node, slot in slots.items():
                if slot.sorted is None and slot.lock.acquire(may_wait):
                    try:
                        slot.sorted = slot.sorted or _in_order(self._statistics_at(node))
                    finally:
                        slot.lock.release()
        return {node: slot.sorted for node, slot in slots.items()}

    def _statistics_at(self, node: int) -> NDArray[np.float32]:
        """Of shape (draws, measures)."""
        estimator = self.battery.estimator
        name = f"null-{self._digest}-{node}"
        if self.store and (stored := self.store.load(name)):
            return stored["statistics"]
        family, z = family_of(estimator), self._nodes[node : node + len(self._box.ranges)]
        key = stream(
            self.run.seed, "shared null", f"{family.label()} {family.dim} {self.rows} {node}"
        )
        uniform = estimator.margins == "uniform"
        worlds = Worlds(
            family, np.asarray(self._box.params(z))[None], self.rows, key[None], uniform=uniform
        )
        replicates = self.battery.replicates(self.draws)
        # Compiled, since a table has many nodes.
        route = replicates.route(self.run, 1, self.rows, family.dim, is_plain=False)
        lanes = self.run.lanes(route)
        statistics = over_items(lanes, self.draws, worlds.block(route, lanes, replicates)).astype(
            np.float32
        )
        if self.store:
            self.store.save(name, {"statistics": statistics})
        return statistics

    @cached_property
    def _digest(self) -> str:
        """It tells apart the tables of one study, whose checkpoint knows all the rest."""
        estimator = self.battery.estimator
        measures = [(getattr(name, "revision", name), grid) for name, grid in self.battery.measures]
        text = (
            f"{identity_of(family_of(estimator))} {estimator!r} {measures} {self.rows} {self.draws}"
        )
        text += f" {recipe_of(estimator).criterion.weight_revision} {start_of(estimator)}"
        return hashlib.sha256(text.encode()).hexdigest()[:16]


# Bounded, so that memory stays flat. A node of seven statistics takes about a megabyte.
@lru_cache(maxsize=256)
def _slot(table: NullTable, recipe: Recipe, node: int) -> _Node:
    """The recipe changes with a user's formulas, which the table's estimator does not."""
    return _Node()


def _in_order(statistics: NDArray[np.float32]) -> Any:
    """Of shapes (measures, 1, draws) and (measures, groups, their draws). A failure is extreme."""
    values = np.where(np.isnan(statistics), np.inf, statistics).T
    return tuple(np.sort(values.reshape(len(values), groups, -1)) for groups in (1, GROUPS))


def _between(low: Any, high: Any, share: Floats, observed: Floats) -> Floats:
    """p-values under the quantiles that lie this share of the way from one table's to the other's.

    The tables have shape (measures, groups, draws), and the result (sets, measures, groups).
    """
    *shape, draws = low.shape
    starts, low, high = draws * np.arange(np.prod(shape)).reshape(shape), low.ravel(), high.ravel()
    # The tables keep only float32's digits.
    least = least_as_extreme(observed, 1e-6)[..., None]
    smaller = np.zeros((len(observed), *shape), np.intp)
    for bit in reversed(range(draws.bit_length())):
        trial = np.minimum(smaller + (1 << bit), draws)
        at = starts + trial - 1
        smaller = np.where((1 - share) * low[at] + share * high[at] < least, trial, smaller)
    return np.asarray(share_of_extreme(observed[..., None], draws - smaller, draws))
