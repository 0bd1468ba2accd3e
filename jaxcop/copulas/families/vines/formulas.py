"""A vine's formulas. The structure is data, so each is one loop with a branch for each family.

The density goes tree by tree. Draws and conditioning go variable by variable, in the vine's order.
A node is a conditional cdf and its complement, along a first axis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcop.copulas.conditioning.boxes import quasi_normals
from jaxcop.copulas.conditioning.chains import CELL, POINT, Chain, place_within
from jaxcop.copulas.conditioning.compiled import guarded
from jaxcop.copulas.copula import open_uniforms
from jaxcop.copulas.families.vines.structure import Tables
from jaxcop.copulas.family import Family
from jaxcop.copulas.multivariate.formulas import Multivariate, along_first, measure_of_sample
from jaxcop.errors import InputError
from jaxcop.numerics.control import in_slices
from jaxcop.numerics.distributions.normal import from_score
from jaxcop.numerics.elementary import log
from jaxcop.numerics.precision import as_float, epsilon, tiny
from jaxcop.numerics.special import at_least, floored_log
from jaxcop.numerics.unit import Span, Unit

# So many rows' nodes stay in the cache.
_ROWS_AT_ONCE = 4096
_PARTICLES, _ROWS_FOR_MEASURES = 2048, 65_536
# It takes an edge's two nodes and its own values, and gives a result and the two next nodes.
Branch = Callable[[Array, Array, Any], tuple[Any, Array, Array]]


def over_edges(
    tables: Tables,
    branches: Sequence[Branch],
    nodes: Array,
    own: Any,
    flipped: Callable[[Array], Any] = lambda node: node[::-1],
) -> Any:
    """Each slot's result, from the variables' nodes. A branch sees its pair unrotated."""

    def turned(node: Array, is_flipped: Array) -> Array:
        return jnp.where(is_flipped > 0, flipped(node), node)

    def with_flips(branch: Branch, inputs: Array, flips: Array, values: Any) -> Any:
        first, second = map(turned, inputs, flips)
        result, *handed = branch(first, second, values)
        return result, jnp.stack(list(map(turned, handed, flips)))

    # A gradient would otherwise keep the intermediate values of every branch for every edge.
    @partial(jax.checkpoint, prevent_cse=False)
    def one_edge(slot: Any) -> Any:
        return lax.switch(slot[0], [partial(with_flips, branch) for branch in branches], *slot[1:])

    def one_tree(layer: Array, tree: Any) -> tuple[Array, Any]:
        kinds, sources, *rest = tree
        inputs = layer.at[sources].get(mode="promise_in_bounds")
        results, handed = lax.map(one_edge, (kinds, inputs, *rest))
        return handed.reshape(layer.shape), results

    first = jnp.concatenate([nodes, nodes[2:]])
    return lax.scan(one_tree, first, (tables.kinds, tables.sources, tables.flips, own))[1]


@dataclass(frozen=True)
class VineFormulas(Multivariate):
    kinds: tuple[Family, ...]
    tables: Tables
    params: Array  # of shape (trees, d - 1, width)
    dim: int

    def log_density(self, u: Unit) -> Array:
        def logs(nodes: Array) -> Array:
            return self._over_edges(lambda log_density, *_: log_density, nodes).sum((0, 1))

        return _in_slices(logs, u)

    def rosenblatt(self, u: Unit) -> Array:
        slots, order = jnp.asarray(self.tables.slots), jnp.asarray(self.tables.order)
        deepest = jnp.arange(self.dim), slots.argmax(1)
        picks = jnp.where(
            slots[deepest] < 0,
            order,
            self.dim + 2 * slots[deepest] + jnp.asarray(self.tables.is_second)[deepest],
        )

        def levels(nodes: Array) -> Array:
            found = self._over_edges(lambda _, *handed: jnp.stack(handed)[:, 0], nodes)
            return jnp.concatenate([nodes[:, 0], found.reshape(-1, nodes.shape[-1])])[
                picks[order.argsort()]
            ]

        return _in_slices(levels, u)

    def inverse_rosenblatt(self, p: Unit, known: int = 1) -> Unit:
        if known > 1:
            levels = Unit.inside(self.rosenblatt(p).clip(tiny(), 1 - epsilon() / 2))
            p = levels.where(along_first(jnp.arange(self.dim) < known, p.value), p)

        def next_variable(partners: Array, steps: Any, shares: Array) -> Any:
            return *self._down(partners, steps, shares), ()

        found = _in_slices(lambda shares: self._in_order(next_variable, shares)[0], p)
        return Unit.of_both(found[:, 0], found[:, 1])

    def draw(self, uniforms: Unit) -> Unit:
        return self.inverse_rosenblatt(uniforms)

    def chain(self, order: Array) -> Chain:
        raise InputError("A vine's conditional distributions are known in some orders only.")

    def weighted(
        self, points: Unit, cells: Span, kinds: Array, shares: Unit
    ) -> tuple[Array, Array]:
        """Particles that agree with some points and cells, and the logs of their weights.

        Each variable is held, drawn within its cell or drawn freely, at its row of shares.
        """

        def next_variable(partners: Array, steps: Any, own: Any) -> Any:
            point, cell, kind, share = own

            def within() -> tuple[Array, Array]:
                ends = jnp.stack([_node(end, share.value) for end in cell[:2]])
                levels = jax.vmap(lambda end: _unit(self._up(partners, steps, end)[2]))(ends)
                level, chance = place_within(
                    cell._replace(low=levels.at(0), high=levels.at(1)), share
                )
                return _node(level), floored_log(chance)

            level, log_chance = lax.cond(
                kind == CELL, within, lambda: (_node(share), 0 * share.value)
            )

            def held() -> Any:
                own_nodes, others, _, log_density = self._up(
                    partners, steps, _node(point, share.value)
                )
                return own_nodes, others, log_density

            return lax.cond(
                kind == POINT, held, lambda: (*self._down(partners, steps, level), log_chance)
            )

        found, logs = self._in_order(
            next_variable, (points, cells, kinds, shares), shares.value.shape[-1]
        )
        return found, logs.sum(0)

    def cdf(self, u: Unit) -> Array:
        shares = from_score(as_float(quasi_normals(self.dim, _PARTICLES)))

        def at_point(point: Unit) -> Array:
            logs = self.weighted(point, Span.up_to(point), jnp.full(self.dim, CELL), shares)[1]
            return jnp.exp(logs).mean()

        rows = Unit(*(field.reshape(self.dim, -1).T[..., None] for field in u))
        return lax.map(at_point, rows).reshape(u.value.shape[1:])

    def measure(self, name: str) -> Array:
        """Of each pair of variables, from one fixed sample."""
        key, shape = jax.random.key(0, impl="threefry2x32"), (self.dim, _ROWS_FOR_MEASURES)
        return measure_of_sample(
            name, lambda: self.draw(Unit.inside(open_uniforms(key, shape))).value, self.dim
        )

    def _over_edges(self, result: Callable[..., Any], nodes: Array) -> Array:
        def branch(family: Family | None, first: Array, second: Array, own: Any) -> Any:
            log_density, *handed = _across(family, False, own[0], first, second)
            true = [jnp.where(own[1][k] > 0, x[::-1], x) for k, x in enumerate(handed)]
            return result(log_density, *true), *handed

        branches = [partial(branch, family) for family in (None, *self.kinds)]
        return over_edges(self.tables, branches, nodes, (self.params, self.tables.flips))

    # Variable by variable. Each keeps its own nodes, one for each tree, and then its partners'
    # next.

    def _in_order(
        self, next_variable: Callable[..., Any], own: Any, rows: int | None = None
    ) -> Any:
        tables: Any = jax.tree.map(jnp.asarray, self.tables)
        depth, slots = tables.slots.shape[1], tables.slots
        kinds, flips = tables.kinds.ravel()[slots], tables.flips.reshape(-1, 2)[slots]
        # An asymmetric family has a second branch, for a variable that is its pair's first.
        counts = np.array([1, *(1 if x.traits.is_symmetric else 2 for x in self.kinds)])
        branches = (
            jnp.asarray(counts.cumsum() - counts)[kinds]
            + (1 - tables.is_second) * jnp.asarray(counts - 1)[kinds]
        )
        flips = jnp.where(tables.is_second[..., None] > 0, flips, flips[..., ::-1])
        steps = (
            jnp.where(slots < 0, 0, branches),
            flips,
            self.params.reshape(-1, self.params.shape[-1])[slots],
        )

        def advance(kept: Array, step: Any) -> tuple[Array, Any]:
            place, partners, edges, values = step
            chosen = kept.reshape(-1, *kept.shape[2:]).at[partners].get(mode="promise_in_bounds")
            own_nodes, others, extra = next_variable(chosen, edges, values)
            return kept.at[place].set(jnp.concatenate([own_nodes, others])), (own_nodes[0], extra)

        start = jnp.full((self.dim, 2 * depth, 2, own.shape[-1] if rows is None else rows), 0.5)
        in_order = jax.tree.map(lambda x: x[tables.order], own)
        found, extra = lax.scan(
            advance, start, (jnp.arange(self.dim), tables.partners, steps, in_order)
        )[1]
        return found[tables.order.argsort()], extra

    def _through_trees(
        self, formula: Any, partners: Array, steps: Any, node: Array, reverse: bool
    ) -> Any:
        def branch(
            family: Any, is_swapped: bool, own: Array, partner: Array, flips: Array, params: Array
        ) -> Any:
            def turned(k: int, x: Array) -> Array:
                return jnp.where(flips[k] > 0, x[::-1], x)

            extra, other, own = formula(
                family, is_swapped, params, turned(0, partner), turned(1, own)
            )
            return turned(1, own), turned(0, other), extra

        sides = [(x, k > 0) for x in self.kinds for k in range(1 if x.traits.is_symmetric else 2)]
        branches = [partial(branch, *side) for side in [(None, False), *sides]]

        @partial(jax.checkpoint, prevent_cse=False)
        def advance(own: Array, step: Any) -> tuple[Array, Any]:
            partner, (index, *rest) = step
            following, *results = lax.switch(index, branches, own, partner, *rest)
            return following, (following if reverse else own, *results)

        return lax.scan(advance, node, (partners, steps), reverse=reverse)

    def _up(self, partners: Array, steps: Any, value: Array) -> tuple[Array, ...]:
        """From a variable's value: the nodes to keep, its cdf given all before it, and its log
        density.
        """
        level, (own_nodes, others, logs) = self._through_trees(
            _across, partners, steps, value, False
        )
        return own_nodes, others, level, logs.sum(0)

    def _down(self, partners: Array, steps: Any, level: Array) -> tuple[Array, Array]:
        """From that cdf, the nodes to keep."""
        return self._through_trees(_inverted, partners, steps, level, True)[1][:2]


def _pair_at(family: Family, is_swapped: bool, params: Array, *nodes: Array) -> Any:
    member = family.member(params[: len(family.parameters)])
    pair = member._bivariate()
    return pair._transposed() if is_swapped else pair, *(guarded(member, _unit(x)) for x in nodes)


def _across(
    family: Family | None, is_swapped: bool, params: Array, first: Array, second: Array
) -> Any:
    """The log density, and each node given the other."""
    if family is None:
        return jnp.zeros_like(first[0]), first, second
    pair, u, v = _pair_at(family, is_swapped, params, first, second)
    log_density, *handed = pair._across(u, v)
    return log_density, *map(_node, handed)


def _inverted(
    family: Family | None, is_swapped: bool, params: Array, first: Array, level: Array
) -> Any:
    """The second node that has this level given the first, after the first given that one."""
    if family is None:
        return (), first, level
    pair, u, p = _pair_at(family, is_swapped, params, first, level)
    return (), *map(_node, pair._back_across(u, p))


def _node(sides: Any, like: Any = 0) -> Array:
    return at_least(jnp.stack(sides[:2]) + jnp.zeros_like(like), tiny() ** 0.5)


def _unit(node: Array) -> Unit:
    """With one logarithm for each side. Near 1, the other side has the digits that it lacks."""
    value, complement = node

    def log_of(x: Array, rest: Array) -> Array:
        return log(x) + jnp.where(x > 0.5, (1 - x) - rest, 0)

    return Unit(value, complement, log_of(value, complement), log_of(complement, value))


def _in_slices(function: Callable[[Array], Array], u: Unit) -> Array:
    nodes = jnp.stack(u[:2], 1).reshape(len(u.value), 2, -1)
    found = in_slices(function, nodes, _ROWS_AT_ONCE)
    return found.reshape(*found.shape[:-1], *u.value.shape[1:])
