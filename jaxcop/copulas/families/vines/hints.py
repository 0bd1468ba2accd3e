"""How a vine is searched: in its pairs' own boxes, side by side."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxcop.copulas.families.vines.structure import Structure
from jaxcop.copulas.family import Family
from jaxcop.copulas.hints import Hints
from jaxcop.copulas.ranges import Range
from jaxcop.numerics.arrays import Floats, Numbers, joined_along_last


def named_by_edge(structure: Structure, each: list[dict[str, Any]]) -> dict[str, Any]:
    """Two variables share only one edge, so they tell its parameters from all others."""
    pairs = zip(structure.edges, each, strict=True)
    return {
        f"{name}_{edge.first}_{edge.second}": x for edge, own in pairs for name, x in own.items()
    }


def family_by_family(
    families: list[Family],
    sizes: Callable[[Family], int],
    function: Callable[..., Any],
    values: Numbers,
) -> Any:
    """function(family, its edges' values, their places), joined again in the order of the edges.

    All the edges of a family go at once, so that a program does not grow with their number.
    """
    distinct = list(dict.fromkeys(families))
    kinds = np.array([distinct.index(family) for family in families], int)
    owners, parts, edges = (
        np.repeat(kinds, [sizes(family) for family in families]),
        [values[..., :0]],
        [kinds[:0]],
    )
    for k, family in enumerate(distinct):
        if size := sizes(family):
            places = np.flatnonzero(owners == k).reshape(-1, size)
            found = function(family, values[..., places], places[0])
            parts.append(found.reshape(*found.shape[:-2], found.shape[-2] * found.shape[-1]))
            edges.append(np.repeat(np.flatnonzero(kinds == k), found.shape[-1]))
    return joined_along_last(parts)[..., np.argsort(np.concatenate(edges), kind="stable")]


@dataclass(frozen=True)
class VineHints(Hints):
    structure: Structure

    @property
    def edges(self) -> Any:
        return self.structure

    @cached_property
    def families(self) -> list[Family]:
        """Each edge's, with those of its parameters that are held."""
        found = []
        for family, cut in zip(self.structure.families, self.structure.cuts, strict=True):
            own = [
                (list(family.parameters)[k - cut.start], x)
                for k, x in self.held
                if cut.start <= k < cut.stop
            ]
            found.append(family.holding(tuple(own)) if own else family)
        return found

    def searched(self, parameters: dict[str, Range]) -> dict[str, Range]:
        return self._axes

    def scale_of(self, name: str) -> str:
        return self._scales.get(name, "plain")

    def idle_axes(self, parameters: dict[str, Range]) -> dict[int, float]:
        firsts = np.cumsum([0, *(len(family.searched) for family in self.families)]).tolist()
        each = [x.hints.idle_axes(x.parameters) if x.fixed else {} for x in self.families]
        return {
            first + k: x for first, own in zip(firsts, each, strict=False) for k, x in own.items()
        }

    def are_ordinary_limits(self, axes: int) -> list[bool]:
        return [
            x for one in self.families for x in one.hints.are_ordinary_limits(len(one.searched))
        ]

    def from_box(self, point: Numbers, low: Floats, high: Floats) -> Numbers:
        def params(family: Family, own: Numbers, axes: Numbers) -> Numbers:
            return family.hints.from_box(own, low[axes], high[axes])

        return family_by_family(self.families, lambda x: len(x.searched), params, point)

    def to_box(self, params: Numbers, low: Floats, high: Floats) -> Numbers:
        firsts = np.cumsum([0, *(len(family.searched) for family in self.families)])

        def point(family: Family, own: Numbers, _: Numbers) -> Numbers:
            axes = firsts[self.families.index(family)] + np.arange(len(family.searched))
            return family.hints.to_box(own, low[axes], high[axes])

        return family_by_family(self.families, lambda x: len(x.parameters), point, params)

    @cached_property
    def _axes(self) -> dict[str, Range]:
        return named_by_edge(self.structure, [family.searched for family in self.families])

    @cached_property
    def _scales(self) -> dict[str, str]:
        each = [{name: one.hints.scale_of(name) for name in one.searched} for one in self.families]
        return named_by_edge(self.structure, each)
