"""A vine's likelihood, one edge after another.

A node has shape (1, n), the logits of a conditional cdf; or for data in cells (2, n), those of each
cell's ends, as in Panagiotelis, Czado and Joe, "Pair Copula Constructions for Multivariate Discrete
Data". JAX loops over the edges in one program. NumPy takes a tree's edges of one family together.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcop.copulas.families.vines.formulas import over_edges
from jaxcop.copulas.families.vines.structure import Edge, Node, Tables, kind_numbers, kinds_among
from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from jaxcop.copulas.rotated import REFLECTIONS
from jaxcop.empirical.cells import Cells, Pair, cells_of
from jaxcop.empirical.ranks import Ranks
from jaxcop.estimation.likelihoods import (
    IntervalLikelihood,
    Likelihood,
    Loss,
    log_likelihood_of_rows,
    mean_over_rows,
)
from jaxcop.numerics.arrays import Numbers, clip, namespace, pad
from jaxcop.numerics.control import per_sample
from jaxcop.numerics.precision import epsilon

# From a pair's formulas, its two nodes and the parameters that it was given: those to use, and a
# status.
Chooser = Callable[[Formulas, Numbers, Numbers, Numbers], tuple[Numbers, Numbers]]


class Swept(NamedTuple):
    """Each field has a row for each of the structure's slots."""

    params: Numbers
    losses: Numbers
    status: Numbers


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stepwise:
    """Each edge's own likelihood, given what the edges before it hand on."""

    nodes: Numbers  # one for each column
    mass: Numbers
    is_even: bool = field(default=False, metadata={"static": True})  # whether all rows count alike

    @staticmethod
    def of(ranks: Ranks, is_by_cells: bool) -> "Stepwise":
        rows = Stepwise.of_points(Likelihood.of(ranks))
        if not is_by_cells:
            return rows
        return replace(rows, nodes=_logits(namespace(ranks.below).stack(cells_of(ranks), -2)))

    @staticmethod
    def of_points(likelihood: Likelihood) -> "Stepwise":
        points, mass = (
            likelihood.pseudo,
            1 / likelihood.rows if likelihood.mass is None else likelihood.mass,
        )
        return Stepwise(
            _logits(points[..., None, :]), mass + 0 * points[..., 0, :], likelihood.mass is None
        )

    def loss(self, formulas: Formulas) -> Loss:
        return lambda params: self.own_losses(formulas, params).sum(-1)

    def own_losses(self, formulas: Formulas, params: Numbers) -> Numbers:
        def as_given(_: Formulas, first: Numbers, second: Numbers, own: Numbers) -> Any:
            return own, np.zeros(first.shape[:-2], np.int32)

        def of_sample(rows: Stepwise, own: Numbers) -> Numbers:
            given = pad(own, 0, 1)[structure.places]
            return rows.swept(formulas, as_given, given).losses[structure.slots]

        structure = formulas.family.hints.edges
        params = namespace(self.mass).broadcast_to(
            params, (*self.mass.shape[:-1], params.shape[-1])
        )
        return per_sample(of_sample, self, params)

    def swept(self, formulas: Formulas, choose: Chooser, given: Numbers) -> Swept:
        """Of one sample. `given` has a row for each slot."""
        if formulas.is_differentiable:
            return self.in_one_program(*kinds_and_tables(formulas.family), choose, given)
        hints: Any = formulas.family.hints
        structure, families, nodes = hints.edges, hints.families, self.by_variable()
        results = Swept(np.array(given), np.zeros(len(given)), np.zeros(len(given), np.int32))
        for tree in structure.trees:
            handed: dict[Node, Numbers] = {}
            for family in dict.fromkeys(families[k] for k in tree):
                own = [k for k in tree if families[k] == family]
                edges = [structure.edges[k] for k in own]
                turns, slots = [structure.parts[k].rotation for k in own], structure.slots[own]
                pair = replace(formulas, family=family)
                first, second = inputs_of(edges, turns, nodes)
                found, *sides = self._on_edge(pair, choose, first, second, given[slots])
                for result, values in zip(results, found, strict=True):
                    result[slots] = values
                handed |= outputs_of(edges, turns, sides)
            nodes = handed
        return results

    def in_one_program(
        self, kinds: tuple[Family, ...], tables: Tables, choose: Chooser, given: Numbers
    ) -> Swept:
        """The same in JAX, where the tables may be traced."""

        def independent(first: Numbers, second: Numbers, own: Numbers) -> Any:
            return Swept(own, 0 * own[0], np.zeros((), np.int32)), first, second

        branches: list[Any] = [independent]
        branches += [partial(self._on_edge, Formulas(kind), choose) for kind in kinds]
        own = given.reshape(*tables.kinds.shape, -1)
        found = over_edges(tables, branches, jnp.asarray(self.nodes), own, flipped)
        return Swept(found.params.reshape(given.shape), found.losses.ravel(), found.status.ravel())

    def _on_edge(
        self, pair: Formulas, choose: Chooser, first: Numbers, second: Numbers, given: Numbers
    ) -> Any:
        own, status = choose(pair, first, second, given[..., : len(pair.family.parameters)])
        terms, *handed = across(pair, first, second, own)
        params, status = pad(own, 0, given.shape[-1] - own.shape[-1]), status.astype(np.int32)
        return Swept(params, -mean_over_rows(terms, self.mass), status), *handed

    def of_pair(self, first: Numbers, second: Numbers) -> Likelihood | IntervalLikelihood:
        """The likelihood of two nodes of one sample."""
        xp, cells = namespace(first), _cells(first, second)
        mass = xp.broadcast_to(self.mass, first[..., 0, :].shape)
        if first.shape[-2] == 1:
            return Likelihood(cells.high, None if self.is_even else mass)
        # Rows that are equal at first differ once they are conditioned, so none are merged.
        distinct = xp.broadcast_to(xp.arange(mass.shape[-1], dtype=np.int32), cells.low.shape)
        return IntervalLikelihood.of_pair(Pair(cells, distinct, 0 * distinct, mass))

    def by_variable(self) -> dict[Node, Numbers]:
        return {(k, frozenset()): node for k, node in enumerate(self.nodes)}


def kinds_and_tables(family: Family) -> tuple[tuple[Family, ...], Tables]:
    """Pairs of one family are of different kinds if they hold different parameters fixed."""
    hints: Any = family.hints
    structure, kinds = hints.edges, kinds_among(hints.families)
    numbers = structure.in_slots(kind_numbers(hints.families, kinds))
    return kinds, structure.tables._replace(kinds=numbers)


def flipped(node: Numbers) -> Numbers:
    return -node[..., ::-1, :]


def turned(node: Numbers, rotation: int, side: int) -> Numbers:
    return flipped(node) if REFLECTIONS[rotation][side] else node


def inputs_of(edges: list[Edge], rotations: list[int], nodes: dict[Node, Numbers]) -> list[Numbers]:
    """The first and the second nodes of some edges, with their rotations undone."""
    pairs = list(zip(edges, rotations, strict=True))
    return [np.array([turned(nodes[x.inputs[k]], turn, k) for x, turn in pairs]) for k in range(2)]


def outputs_of(edges: list[Edge], rotations: list[int], sides: Any) -> dict[Node, Numbers]:
    return {
        edge.outputs[k]: turned(node, rotation, k)
        for k, side in enumerate(sides)
        for edge, rotation, node in zip(edges, rotations, side, strict=True)
    }


def across(pair: Formulas, first: Numbers, second: Numbers, params: Numbers) -> tuple[Numbers, ...]:
    """Each row's log likelihood, and each of the two nodes given the other."""
    xp = namespace(first, params)
    if first.shape[-2] == 1:
        found = pair.across_edge(xp.concatenate([first, second], -2))(params)
        return found[..., 0, :], *(_within_reach(found[..., k : k + 1, :]) for k in (1, 2))
    low, high = cells = _cells(first, second)

    def given_other(k: int) -> Numbers:
        """From the chance of lying below each end, within the other's cell."""
        is_own = (np.arange(2) == k)[:, None]
        ends = xp.concatenate([low, high], -1)[..., k : k + 1, :]
        is_inner = (ends > 0) & (ends < 1)
        tops = xp.where(is_own, xp.where(is_inner, ends, 0.5), xp.tile(high, 2))
        ratios = log_likelihood_of_rows(pair, Cells(xp.where(is_own, 0, xp.tile(low, 2)), tops))(
            params
        )
        levels = clip(ends * xp.exp(ratios)[..., None, :], epsilon(), 1 - epsilon())
        below, above = xp.split(_logits(xp.where(is_inner, levels, ends)), 2, -1)
        is_point = (low == high)[..., k : k + 1, :]
        return xp.concatenate([xp.where(is_point, above, xp.minimum(below, above)), above], -2)

    return log_likelihood_of_rows(pair, cells)(params), given_other(0), given_other(1)


def _cells(first: Numbers, second: Numbers) -> Cells:
    xp = namespace(first)
    shares = 1 / (1 + xp.exp(-xp.stack([first, second], -2)))
    return Cells(shares[..., 0, :, :], shares[..., -1, :, :])


def _logits(shares: Numbers) -> Numbers:
    xp, is_inner = namespace(shares), (shares > 0) & (shares < 1)
    inner = xp.where(is_inner, shares, 0.5)
    return xp.where(
        is_inner, _within_reach(xp.log(inner / (1 - inner))), xp.where(shares > 0, np.inf, -np.inf)
    )


def _within_reach(logits: Numbers) -> Numbers:
    """Further out, a pair's likelihood would be given a point on the edge of its square."""
    reach = -math.log(2 * epsilon())
    return clip(logits, -reach, reach)
