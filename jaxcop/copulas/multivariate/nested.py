"""`Nested`: Archimedean copulas of one family, inside each other."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.archimedean.base import Archimedean
from jaxcop.copulas.bivariate import Bivariate
from jaxcop.copulas.copula import Copula
from jaxcop.copulas.hints import Hints
from jaxcop.copulas.multivariate.nest_formulas import NestFormulas
from jaxcop.copulas.multivariate.trees import Tree
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.traits import Traits
from jaxcop.errors import InputError
from jaxcop.numerics.arrays import Floats, Numbers, joined_along_last, namespace
from jaxcop.numerics.precision import as_float, core_settings, is_traced
from jaxcop.numerics.unit import Unit


@dataclass(frozen=True)
class NestHints(Hints):
    """A nest's theta is at least its parent's."""

    tree: Tree
    has_one_for_each_pair: ClassVar = True

    def searched(self, parameters: dict[str, Range]) -> dict[str, Range]:
        """A theta that is held is a ceiling for the nests around it."""
        ranges = list(parameters.values())
        for nest, value in self.held:
            while nest:
                nest = int(self.tree.parents[nest])
                ranges[nest] = ranges[nest].narrowed(-np.inf, max(value, ranges[nest].low + 1e-9))
        return dict(zip(parameters, ranges, strict=True))

    def floors(self, params: Numbers, low: Floats) -> Numbers:
        is_outermost = np.arange(len(low)) == 0
        return namespace(params).where(is_outermost, low, params[..., self.tree.parents])

    @property
    def floor_depth(self) -> int:
        return self.tree.depth


class Nests(NamedTuple):
    """The shape of a nested copula."""

    family: Any  # an Archimedean one that can be nested
    tree: Tree


class Nested(Copula):
    """A copula of columns and of other nests, in which each inner nest is more dependent.

    Nested(c, [0, Nested(d, [1, 2])]) is C(u_0, D(u_1, u_2)). All nests are of one family: Clayton,
    Gumbel, Frank, Joe or AMH. Theta is not negative, and a nest's is at least its parent's.
    `params` holds the thetas as they are written, from the outermost.

    copula: This copula of the family gives the nest its theta.
    children: This is a list of the columns, counted from 0, and of the nests inside it.

    Source: McNeil, "Sampling Nested Archimedean Copulas".

    >>> import jaxcop
    >>> inner = jaxcop.Nested(jaxcop.Gumbel(4.0), [1, 2])
    >>> jaxcop.Nested(jaxcop.Gumbel(2.0), [0, inner]).tau[1].tolist()
    [0.5, 1.0, 0.75]
    """

    _shape: Nests

    @core_settings()
    def __init__(self, copula: Archimedean, children: Sequence[Any]) -> None:
        check_nestable(type(copula))
        if not isinstance(children, list | tuple | range) or any(
            isinstance(child, list | tuple) for child in children
        ):
            raise InputError(f"children is a list of columns and Nested copulas, not {children!r}.")
        nests = [child for child in children if isinstance(child, Nested)]
        for other in {nest.family for nest in nests} - {type(copula)}:
            raise InputError(
                f"All nests must be of one family, but {type(copula).__name__} holds "
                f"{other.__name__}."
            )
        tree = Tree.of([child.tree if isinstance(child, Nested) else child for child in children])
        params = joined_along_last([copula.params, *(nest.params for nest in nests)])
        self.__dict__["_shape"] = Nests(type(copula), tree)
        self._set(params, tree.dim)

    def __repr__(self) -> str:
        if is_traced(self.params) or np.ndim(self.params) != 1:
            return f"Nested({self.family.__name__}, {self._tree})"
        thetas = iter(self.params)

        def text(children: tuple[Any, ...]) -> str:
            member = f"{self.family.__name__}({next(thetas):.6g})"
            parts = [text(child) if isinstance(child, tuple) else str(child) for child in children]
            return f"Nested({member}, [{', '.join(parts)}])"

        return text(self.tree)

    @property
    def tree(self) -> tuple[Any, ...]:
        """The columns, in tuples that nest as the copulas do."""
        return self._tree.children

    @property
    def family(self) -> type[Archimedean]:
        return self._shape.family

    @property
    def parameters(self) -> dict[str, Range]:  # type: ignore[override]
        (allowed,) = self.family.parameters.values()
        positive = Range(max(allowed.low, 0), allowed.high)
        return {f"theta_{k}": positive for k in range(len(self._tree.nests))}

    @property
    def _tree(self) -> Tree:
        return self._shape.tree

    @property
    def _ranges(self) -> dict[str, Range]:
        return self.parameters

    @property
    def _hints(self) -> Hints:  # type: ignore[override]
        return NestHints(self._tree)

    @property
    def _name(self) -> str:
        return self.family.__name__

    @property
    def _label(self) -> str:
        return f"Nested{self._name}"

    def _own_traits(self) -> Traits:
        return Traits(
            holds_in_any_dimension=True, has_kendall_function=False, suits_tiles=False, generation=1
        )

    def _simplest(self) -> Any:
        """A nest of just two columns is its family's own copula."""
        self._tree.check_whole()
        return self if self.dim > 2 else self.family._unchecked(self.params)

    def _pair_forms(self) -> Bivariate:
        return self._simplest()

    def _marginal(self, columns: tuple[int, ...]) -> Copula:
        numbers = itertools.count()

        def pruned(child: Any) -> tuple[Any, list[int]]:
            """What is left of a column or a nest, and the nests in that."""
            if not isinstance(child, tuple):
                return columns.index(child) if child in columns else None, []
            nest = next(numbers)
            left = [part for part in map(pruned, child) if part[0] is not None]
            if len(left) < 2:
                return left[0] if left else (None, [])
            return tuple(part[0] for part in left), [nest, *(k for part in left for k in part[1])]

        children, nests = pruned(self.tree)
        params = self.params[..., np.array(nests)]
        if len(nests) == 1:
            return self.family._unchecked(params, len(columns))
        return self._unchecked(params, len(columns), Nests(self.family, Tree(children)))

    def _pair_family(self) -> tuple[Any, Any]:
        return self.family, None

    def _pair_indices(self) -> Numbers:
        return self._tree.meeting[np.triu_indices(self.dim, 1)][:, None]

    def _keeps_digits_near_one(self) -> bool:
        return True

    def _is_valid(self) -> Numbers:
        (allowed, *_), parents = self.parameters.values(), self.params[..., self._tree.parents]
        return (allowed.contains(self.params) & (self.params >= parents)).all(-1)

    def _check(self) -> None:
        thetas = self.params.reshape(-1, self.params.shape[-1])
        (allowed, *_), parents = self.parameters.values(), thetas[:, self._tree.parents]
        if not (inside := allowed.contains(thetas)).all():
            raise InputError(
                f"A nest of {self.family.__name__} needs theta in {allowed}, "
                f"but got {thetas[~inside][0]:g}."
            )
        if (weaker := thetas < parents).any():
            raise InputError(
                f"A nest must be at least as dependent as its parent, or the whole is no copula; "
                f"but theta is {thetas[weaker][0]:g} inside {parents[weaker][0]:g}."
            )

    def _unit(self, t: Array) -> Unit:
        return self.family._unchecked(None)._unit(t)

    def _joint_forms(self) -> NestFormulas:
        self._tree.check_whole()
        return NestFormulas(self.family, self._tree, self.params, self.dim)

    def _pair(self, first: Any, second: Any) -> Bivariate | None:
        if self.dim == 2:
            return None
        nest = jnp.asarray(self._tree.meeting.astype(np.int32))[first, second]
        return self.family._unchecked(as_float(self.params)[..., nest, None])


def check_nestable(family: type) -> None:
    if not (issubclass(family, Archimedean) and family.__dict__.get("_can_nest")):
        raise InputError(
            f"Only Clayton, Gumbel, Frank, Joe and AMH can be nested, not {family.__name__}."
        )
