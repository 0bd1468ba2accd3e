"""A vine without its parameters: its edges, the family on each, and an order of its variables.

Edge (a, b | D) has a copula of F(a | D) and F(b | D). It hands F(a | D, b) and F(b | D, a) on to
the next tree. Such a conditional value is called a node here.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from jaxcop.copulas.families.composed import Part
from jaxcop.copulas.families.independence import Independence
from jaxcop.copulas.family import Family
from jaxcop.copulas.rotated import REFLECTIONS
from jaxcop.errors import InputError, check_count
from jaxcop.limits import MAX_DIM
from jaxcop.numerics.arrays import Numbers

Node = tuple[int, frozenset[int]]  # a variable, and those that it is conditioned on


class Edge(NamedTuple):
    first: int
    second: int
    given: tuple[int, ...] = ()

    @staticmethod
    def of(key: Any) -> "Edge":
        is_tuple = isinstance(key, tuple | list) and len(key) >= 2
        if not is_tuple or not all(isinstance(x, Integral) and 0 <= int(x) < MAX_DIM for x in key):
            raise InputError(
                "An edge is (first, second, *given), with variables from 0 to "
                f"{MAX_DIM - 1}; not {key!r}."
            )
        if len(set(key)) < len(key):
            raise InputError(f"The edge {tuple(key)} names a variable twice.")
        return Edge(int(key[0]), int(key[1]), tuple(map(int, key[2:])))

    @property
    def key(self) -> tuple[int, ...]:
        return self.first, self.second, *self.given

    @property
    def inputs(self) -> tuple[Node, Node]:
        return (self.first, frozenset(self.given)), (self.second, frozenset(self.given))

    @property
    def outputs(self) -> tuple[Node, Node]:
        given = frozenset(self.given)
        return (self.first, given | {self.second}), (self.second, given | {self.first})

    def label(self, names: Sequence[Any]) -> str:
        given = " | " * bool(self.given) + ", ".join(str(names[k]) for k in self.given)
        return f"{names[self.first]}, {names[self.second]}{given}"


class Tables(NamedTuple):
    """A structure as arrays, so that one program serves all vines of a size.

    The edges of each tree fill a row of d - 1 slots. Kind 0 stands for independence, or for no
    edge.
    """

    # By tree and slot.
    kinds: Numbers
    flips: Numbers  # whether each input is reflected, to undo the pair's rotation
    sources: Numbers  # each input's place among the nodes that the tree before has handed on
    # By a variable's place in the order, and by tree: its edge to an earlier variable.
    slots: Numbers  # -1 if it has none
    is_second: Numbers  # whether it is that edge's second variable
    partners: Numbers  # where the other variable's node lies among those kept for earlier ones
    order: Numbers


@dataclass(frozen=True)
class Structure:
    edges: tuple[Edge, ...]  # tree by tree
    parts: tuple[Part, ...]
    order: tuple[int, ...]  # each variable's cdf is known, given those before it

    @staticmethod
    def of(
        edges: Sequence[Edge], parts: Sequence[Part], dim: int, order: Any = None
    ) -> "Structure":
        """By default the order is as near to 0, 1, 2, ... as the edges allow."""
        _check_trees(edges, check_count("dim", dim, 2, MAX_DIM))
        wanted = list(range(dim) if order is None else order)
        if sorted(wanted) != list(range(dim)):
            raise InputError(
                f"order holds each of the variables 0 to {dim - 1} once, unlike {order}."
            )
        found = Structure(tuple(edges), tuple(parts), tuple(range(dim))).starting_with(
            [[k] for k in wanted]
        )
        if order is not None and list(found.order) != wanted:
            raise InputError(
                f"These edges do not allow the order {wanted}. They allow {list(found.order)}."
            )
        return found

    def __hash__(self) -> int:
        return self._hash

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, since a hash differs between processes."""
        return {name: getattr(self, name) for name in ("edges", "parts", "order")}

    def __str__(self) -> str:
        pairs = zip(self.edges, self.parts, strict=True)
        return f"{'; '.join(f'{edge.key} {part}' for edge, part in pairs)}; {self.order}"

    @cached_property
    def _hash(self) -> int:
        return hash((self.edges, self.parts, self.order))

    @property
    def dim(self) -> int:
        return len(self.order)

    @property
    def depth(self) -> int:
        """The number of its trees."""
        return len(self.edges[-1].given) + 1 if self.edges else 0

    @cached_property
    def trees(self) -> list[list[int]]:
        """The numbers of each one's edges."""
        groups = itertools.groupby(range(len(self.edges)), lambda k: len(self.edges[k].given))
        return [list(numbers) for _, numbers in groups]

    @property
    def families(self) -> list[Family]:
        """Each edge's."""
        distinct = {part: part.family(2) for part in set(self.parts)}
        return [distinct[part] for part in self.parts]

    @cached_property
    def kinds(self) -> tuple[Family, ...]:
        return kinds_among(self.families)

    @cached_property
    def cuts(self) -> list[slice]:
        """Where each edge's parameters lie."""
        sizes = {family: len(family.parameters) for family in set(self.families)}
        stops = itertools.accumulate(map(sizes.__getitem__, self.families), initial=0)
        return [slice(*ends) for ends in itertools.pairwise(stops)]

    @property
    def size(self) -> int:
        return self.cuts[-1].stop if self.edges else 0

    @cached_property
    def slots(self) -> Numbers:
        """Each edge's, counted through all trees."""
        return np.array(
            [t * (self.dim - 1) + k for t, x in enumerate(self.trees) for k in range(len(x))], int
        )

    @cached_property
    def places(self) -> Numbers:
        """For each slot, where its parameters lie; and `size` for what only fills it up."""
        return self.places_for([cut.stop - cut.start for cut in self.cuts])

    @cached_property
    def places_of_params(self) -> Numbers:
        """The inverse: where each parameter lies among the values of all the slots."""
        return np.argsort(self.places.ravel(), kind="stable")[: self.size]

    def places_for(self, counts: Sequence[int]) -> Numbers:
        """Like `places`, for a vector in which each edge has so many values."""
        width = max([1, *(cut.stop - cut.start for cut in self.cuts)])
        places = np.full((max(self.depth, 1) * (self.dim - 1), width), sum(counts))
        firsts = itertools.accumulate(counts, initial=0)
        for slot, first, count in zip(self.slots, firsts, counts, strict=False):
            places[slot, :count] = first + np.arange(count)
        return places

    def in_slots(self, values: Sequence[Any], *shape: int) -> Numbers:
        """From whole numbers for each edge, to shape (trees, d - 1, *shape)."""
        table = np.zeros((len(self.places), *shape), np.int32)
        table[self.slots] = np.reshape(values, (-1, *shape))
        return table.reshape(-1, self.dim - 1, *shape)

    @cached_property
    def tables(self) -> Tables:
        depth, place_of = max(self.depth, 1), np.argsort(self.order)
        handed: dict[Node, int] = {(k, frozenset()): k for k in range(self.dim)}
        kept = {node: 2 * depth * place_of[k] for node, k in handed.items()}
        slots, (is_second, partners) = (
            np.full((self.dim, depth), -1),
            np.zeros((2, self.dim, depth), int),
        )
        for edge, slot in zip(self.edges, self.slots, strict=True):
            side, tree = int(place_of[edge.second] > place_of[edge.first]), len(edge.given)
            at = place_of[edge[side]], tree
            slots[at], is_second[at], partners[at] = slot, side, kept[edge.inputs[1 - side]]
            for k, node in enumerate(edge.outputs):
                handed[node] = 2 * (slot % (self.dim - 1)) + k
                kept[node] = 2 * depth * at[0] + tree + (1 if k == side else depth)
        return Tables(
            self.in_slots(kind_numbers(self.families, self.kinds)),
            self.in_slots([REFLECTIONS[part.rotation] for part in self.parts], 2),
            self.in_slots([[handed[node] for node in edge.inputs] for edge in self.edges], 2),
            *(np.array(x, np.int32) for x in (slots, is_second, partners, self.order)),
        )

    def starting_with(self, groups: Sequence[Sequence[int]]) -> "Structure":
        """The same vine, in an order that takes these groups in turn as far as its edges allow.

        A variable can come last if it has a part in only one edge of each tree.
        """
        rank = np.argsort(self.order) / self.dim + len(groups)
        for k, group in enumerate(groups):
            rank[list(group)] += k - len(groups)
        has_part, trees = self._incidence, np.array([len(edge.given) for edge in self.edges], int)
        counts, is_left, order = (
            np.zeros((max(self.depth, 1), self.dim), int),
            np.ones(len(trees), bool),
            [],
        )
        np.add.at(counts, trees, has_part)
        for _ in range(self.dim):
            order.append(last := int(np.where(counts.max(0) <= 1, rank, -np.inf).argmax()))
            gone, rank[last] = is_left & has_part[:, last], -np.inf
            counts[trees[gone]] -= has_part[gone]
            is_left &= ~gone
        return (
            self
            if order[::-1] == list(self.order)
            else Structure(self.edges, self.parts, tuple(order[::-1]))
        )

    @cached_property
    def _incidence(self) -> Numbers:
        found = np.zeros((len(self.edges), self.dim), bool)
        for row, edge in zip(found, self.edges, strict=True):
            row[list(edge.key)] = True
        return found


def kinds_among(families: Sequence[Family]) -> tuple[Family, ...]:
    """The distinct ones but independence, in an order that does not depend on the edges."""
    distinct = {family for family in families if family.cls is not Independence}
    return tuple(
        sorted(distinct, key=lambda family: (family.label(), family.fixed, family.revision))
    )


def kind_numbers(families: Sequence[Family], kinds: Sequence[Family]) -> list[int]:
    numbers = {family: k + 1 for k, family in enumerate(kinds)}
    return [numbers.get(family, 0) for family in families]


def _check_trees(edges: Sequence[Edge], dim: int) -> None:
    """Each tree must join all the edges of the one before it, and close no circle."""
    owners: dict[Node, int] = {(k, frozenset()): k for k in range(dim)}
    names: list[Any] = list(range(dim))
    for size, group in itertools.groupby(edges, lambda edge: len(edge.given)):
        tree, components = list(group), np.arange(len(names))
        for edge in tree:
            for variable, given in (node for node in edge.inputs if node not in owners):
                known = ", ".join(map(str, sorted(given)))
                raise InputError(
                    f"The edge {edge.key} needs F({variable} | {known}), which no edge of "
                    f"tree {size} gives."
                    if given
                    else f"The edge {edge.key} needs more than {dim} variables."
                )
            one, other = (components[owners[node]] for node in edge.inputs)
            if one == other:
                raise InputError(
                    f"The edge {edge.key} closes a circle in tree {size + 1}, or repeats another."
                )
            components[components == other] = one
        for apart in np.flatnonzero(components != components[0])[:1]:
            raise InputError(
                f"Tree {size + 1} lacks an edge: nothing joins {names[0]} to {names[apart]}. "
                "An edge may hold Independence()."
            )
        owners = {node: k for k, edge in enumerate(tree) for node in edge.outputs}
        names = [edge.key for edge in tree]
