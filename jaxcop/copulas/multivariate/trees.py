"""The shape of a nested copula: which variables and which nests lie directly in each nest."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from jaxcop.errors import InputError
from jaxcop.limits import MAX_DIM, MAX_NESTS
from jaxcop.numerics.arrays import Numbers


@dataclass(frozen=True)
class Tree:
    """Nests are numbered as they are written, from the outermost, which is 0."""

    children: tuple[Any, ...]  # each a column, or a tuple of the same kind

    @staticmethod
    def of(children: Any) -> "Tree":
        def read(nest: Any, depth: int) -> tuple[Any, ...]:
            if not isinstance(nest, list | tuple | range) or len(nest) < 2 or depth > MAX_NESTS:
                raise InputError(
                    f"A nest is a list of at least two columns or nests, such as [0, [1, 2]], "
                    f"and a tree has at most {MAX_NESTS} nests; not {nest!r}."
                )
            return tuple(int(x) if _is_column(x) else read(x, depth + 1) for x in nest)

        tree = Tree(read(children, 1))
        if len(tree.nests) > MAX_NESTS or tree.dim > MAX_DIM:
            raise InputError(f"A tree is limited to {MAX_NESTS} nests and {MAX_DIM} columns.")
        if len(set(tree.columns)) < tree.dim:
            raise InputError(f"Each column belongs to one nest, but {tree} repeats one.")
        return tree

    def __str__(self) -> str:
        return str(self.children).replace("(", "[").replace(")", "]")

    def check_whole(self) -> None:
        """A nest that is still to be put in another may have any columns."""
        if sorted(self.columns) != list(range(self.dim)):
            raise InputError(f"A tree holds each of the columns 0 to d - 1 once, unlike {self}.")

    @cached_property
    def nests(self) -> list[tuple[int, list[int]]]:
        """For each nest, its parent (the outermost is its own) and its own columns."""
        found: list[tuple[int, list[int]]] = []

        def visit(children: tuple[Any, ...], parent: int) -> None:
            index = len(found)
            found.append((parent, [child for child in children if _is_column(child)]))
            for child in children:
                if not _is_column(child):
                    visit(child, index)

        visit(self.children, 0)
        return found

    @property
    def parents(self) -> Numbers:
        return np.array([parent for parent, _ in self.nests])

    @property
    def columns(self) -> list[int]:
        return [column for _, own in self.nests for column in own]

    @property
    def dim(self) -> int:
        return len(self.columns)

    @property
    def depth(self) -> int:
        """How many nests lie around the innermost one."""
        depths = [0]
        for parent in self.parents[1:]:
            depths.append(depths[parent] + 1)
        return max(depths)

    def inside(self, nest: int) -> list[int]:
        """The nests that lie directly in this one."""
        return [k for k, (parent, _) in enumerate(self.nests) if parent == nest and k]

    @cached_property
    def meeting(self) -> Numbers:
        """For each pair of columns, the innermost nest that holds both."""
        self.check_whole()
        held = [list(own) for _, own in self.nests]
        for nest in range(len(held) - 1, 0, -1):
            held[self.parents[nest]] += held[nest]
        meeting = np.zeros((self.dim, self.dim), np.int32)
        for nest, columns in enumerate(held):
            meeting[np.ix_(columns, columns)] = nest
        return meeting


def _is_column(child: Any) -> bool:
    return isinstance(child, Integral) and not isinstance(child, bool)
