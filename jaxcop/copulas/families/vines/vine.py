"""`Vine`: a copula of many variables that is given by a copula on each of its edges."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.bivariate import Bivariate, fine_unit
from jaxcop.copulas.copula import Copula, marginal_of, no_formula_for
from jaxcop.copulas.families.composed import Part
from jaxcop.copulas.families.independence import Independence
from jaxcop.copulas.families.vines import vinecopulib
from jaxcop.copulas.families.vines.formulas import VineFormulas
from jaxcop.copulas.families.vines.hints import VineHints, family_by_family, named_by_edge
from jaxcop.copulas.families.vines.structure import Edge, Structure, Tables
from jaxcop.copulas.family import Family
from jaxcop.copulas.hints import Hints
from jaxcop.copulas.parametric import hold
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.traits import Traits
from jaxcop.errors import InputError
from jaxcop.numerics.arrays import Numbers, is_known_array, joined_along_last, pad
from jaxcop.numerics.precision import as_float, core_settings
from jaxcop.numerics.unit import Unit

_MOST_EDGES_PRINTED = 60


class Vine(Copula):
    """A regular vine. Its density is the product of its pairs' densities at conditional cdfs.

    `params` holds the pairs' parameters, tree by tree, in the order of `edges`.

    edges: This dict gives a copula of two variables for each edge (first, second, *given). That
        copula's first argument belongs to `first`. Trees that are left out are independent.
    order: `rosenblatt` conditions each variable on those before it in this order. By default it is
        as near to 0, 1, 2, ... as the edges allow.
    dim: This is the number of variables. It is needed only if there are no edges.

    Source: Aas, Czado, Frigessi and Bakken, "Pair-Copula Constructions of Multiple Dependence".

    >>> import jaxcop
    >>> vine = jaxcop.Vine({(0, 1): jaxcop.Gumbel(2.0), (1, 2): jaxcop.Clayton(1.0)})
    >>> vine.params.tolist(), vine.order
    ([2.0, 1.0], (0, 1, 2))
    """

    _shape: Structure

    @core_settings()
    def __init__(
        self,
        edges: Mapping[Any, Copula],
        *,
        order: Sequence[int] | None = None,
        dim: int | None = None,
    ) -> None:
        if not isinstance(edges, Mapping):
            raise InputError(
                "A Vine takes a dict of edges, such as {(0, 1): Gumbel(2.0), (1, 2): Frank(3.0)}."
            )
        pairs = sorted(
            ((Edge.of(key), pair) for key, pair in edges.items()), key=lambda x: len(x[0].given)
        )
        for edge, pair in pairs:
            if not isinstance(pair, Copula) or pair.dim != 2:
                raise InputError(
                    f"The edge {edge.key} needs a copula of two variables, not {pair!r}."
                )
        if dim is None:
            dim = 1 + max((max(edge.key) for edge, _ in pairs if not edge.given), default=1)
        structure = Structure.of(
            [edge for edge, _ in pairs], [Part.of(pair) for _, pair in pairs], dim, order
        )
        params = joined_along_last([np.zeros(0), *(pair.params for _, pair in pairs)])
        self.__dict__.update(params=hold(params), dim=dim, _shape=structure)

    @classmethod
    def from_vinecopulib(cls, model: Any) -> "Vine":
        """Return the vine that equals one of pyvinecopulib's.

        model: This is a `pyvinecopulib.Vinecop` whose pairs are parametric.
        """
        edges, order = vinecopulib.edges_of(model)
        return cls(edges, order=order, dim=len(order))

    def to_vinecopulib(self) -> Any:
        """Return the `pyvinecopulib.Vinecop` that equals this vine."""
        return vinecopulib.model_of(self.edges, self.order)

    @property
    def edges(self) -> dict[tuple[int, ...], Copula]:
        """Each edge's copula, tree by tree."""
        own = self._shape
        each = zip(own.edges, own.families, own.parts, own.cuts, strict=True)
        return {
            edge.key: x.public_member(self.params[..., cut], part.rotation)
            for edge, x, part, cut in each
        }

    @property
    def order(self) -> tuple[int, ...]:
        return self._shape.order

    @property
    def parameters(self) -> dict[str, Range]:  # type: ignore[override]
        return _ranges(self._shape)

    def rotated(self, degrees: int) -> Copula:
        if self.dim == 2 or degrees != 180:
            return super().rotated(degrees)
        parts = tuple(
            replace(part, rotation=(part.rotation + 180) % 360) for part in self._shape.parts
        )
        return self._changed(_shape=replace(self._shape, parts=parts))

    rotated.__doc__ = Copula.rotated.__doc__

    def __repr__(self) -> str:
        count, depth = len(self._shape.edges), self._shape.depth
        title = f"Vine of {self.dim} variables (trees: {depth}, edges: {count:,})"
        if not is_known_array(self.params) or self.params.ndim > 1:
            return f"{title}: {super().__repr__()}"
        pairs = zip(self._shape.edges, self.edges.values(), strict=True)
        rows = [
            ("tree", "edge", "copula"),
            *((len(x.given) + 1, x.label(range(self.dim)), repr(pair)) for x, pair in pairs),
        ]
        rows, left_out = rows[: _MOST_EDGES_PRINTED + 1], count - _MOST_EDGES_PRINTED
        width = max(len(row[1]) for row in rows)
        lines = [f"  {tree:>4}  {edge:<{width}}  {pair}" for tree, edge, pair in rows]
        return "\n".join([title, *lines, *[f"  and {left_out:,} more, in .edges"] * (left_out > 0)])

    @classmethod
    def _usual_shape(cls, dim: int) -> Structure:
        """That of a vine whose edges are still to be chosen."""
        return Structure((), (), tuple(range(dim)))

    @property
    def _label(self) -> str:
        return "Vine"

    @property
    def _ranges(self) -> dict[str, Range]:
        return _ranges(self._shape)

    @property
    def _hints(self) -> Hints:  # type: ignore[override]
        return VineHints(self._shape)

    def _find_revision(self) -> str:
        return "".join(sorted(part.family(2).revision for part in set(self._shape.parts)))

    def _own_traits(self) -> Traits:
        each, is_pair = [family.traits for family in self._shape.kinds], self.dim == 2
        return Traits(
            is_symmetric=False,
            holds_its_rotations=True,
            holds_in_any_dimension=True,
            has_density=all(traits.has_density for traits in each),
            has_cdf=is_pair,
            has_kendall_function=is_pair,
            has_pairs=is_pair,
            has_conditionals=is_pair,
            conditions_by_weights=not is_pair,
            usual_statistic="copula-cvm" if is_pair else "rosenblatt-cvm",
            suits_tiles=False,
            generation=None if any(traits.generation is None for traits in each) else 3,
        )

    def _for_programs(self) -> Copula:
        if self.dim == 2:
            return self
        own = self._shape
        # A user's formulas may have changed since the structure was made.
        kinds = tuple(Family(x.cls, 2, x.shape) if x.is_users else x for x in own.kinds)
        return Tabled._unflatten(
            (self.dim, kinds), (pad(self.params, 0, 1)[..., own.places.ravel()], own.tables)
        )

    def _joint_forms(self) -> Any:
        return self._for_programs()._joint_forms()

    def _pair_forms(self) -> Bivariate:
        if not self._shape.edges:
            return Independence()
        (edge,), (pair,) = self._shape.edges, self.edges.values()
        return pair._bivariate()._transposed() if edge.first else pair._bivariate()

    def _starting_with(self, groups: Sequence[Sequence[int]]) -> Self:
        return self._changed(_shape=self._shape.starting_with(groups))

    def _ending_with_last(self) -> Copula:
        vine = self._starting_with([range(self.dim - 1)])
        if vine.order[-1] != self.dim - 1:
            raise InputError(
                f"In this vine, variable {self.dim - 1} has no formula given all the others. "
                "JointModel(vine) conditions on any columns."
            )
        return vine

    def _marginal(self, columns: tuple[int, ...]) -> Copula:
        if set(self._starting_with([columns]).order[: len(columns)]) != set(columns):
            raise no_formula_for(self, columns)
        kept = {
            tuple(map(columns.index, key)): x
            for key, x in self.edges.items()
            if set(key) <= set(columns)
        }
        if len(columns) > 2:
            return Vine(kept, dim=len(columns))
        return next((marginal_of(pair, key) for key, pair in kept.items()), Independence())

    def _measured(self, name: str) -> Array:
        """Those of the first tree's pairs are exact."""
        found = super()._measured(name)
        for (first, second, *given), pair in self.edges.items() if self.dim > 2 else ():
            if not given:
                found = found.at[..., (first, second), (second, first)].set(
                    pair._measured(name)[..., None]
                )
        return found

    def _unit(self, t: Array) -> Unit:
        return fine_unit(t) if self.dim > 2 else self._bivariate()._unit(t)

    def _keeps_digits_near_one(self) -> bool:
        return all(family.member(None)._keeps_digits_near_one() for family in self._shape.kinds)

    def _by_family(self, sizes: Any, function: Any, values: Numbers) -> Any:
        return family_by_family(
            self._shape.families, sizes, lambda x, own, _: function(x, own), values
        )

    def _is_valid(self) -> Numbers:
        each = self._by_family(
            lambda x: len(x.parameters),
            lambda x, own: 1.0 * x.is_valid(own)[..., None],
            self.params,
        )
        return (each > 0).all(-1)

    def _check(self) -> None:
        for family, cut in zip(self._shape.families, self._shape.cuts, strict=True):
            family.check(self.params[..., cut])

    def _coordinates(self) -> Array:
        return self._by_family(
            lambda x: len(x.parameters), lambda x, own: x.member(own).unconstrained, self.params
        )

    def _params_at(self, z: Array) -> Array:
        def params(family: Family, own: Array) -> Array:
            return _example(family).with_unconstrained(own).params

        sizes = {
            x: jax.eval_shape(lambda x=x: _example(x).unconstrained).shape[0]
            for x in set(self._shape.families)
        }
        return self._by_family(sizes.__getitem__, params, z)


class Tabled(Copula):
    """A vine whose structure is among its leaves. `params` has equally many for each slot."""

    tables: Tables
    kinds: tuple[Family, ...]

    def _flatten(self) -> tuple[tuple[Any, ...], Any]:
        return (self.params, self.tables), (self.dim, self.kinds)

    @classmethod
    def _unflatten(cls, static: Any, leaves: Any) -> Self:
        copula = object.__new__(cls)
        copula.__dict__.update(dim=static[0], kinds=static[1], params=leaves[0], tables=leaves[1])
        return copula

    @property
    def _in_slots(self) -> Array:
        return as_float(self.params).reshape(*self.params.shape[:-1], *self.tables.kinds.shape, -1)

    def _joint_forms(self) -> VineFormulas:
        return VineFormulas(self.kinds, self.tables, self._in_slots, self.dim)

    def _unit(self, t: Array) -> Unit:
        return fine_unit(t)

    def _keeps_digits_near_one(self) -> bool:
        return True  # each edge keeps its own inputs within its family's reach

    def _is_valid(self) -> Array:
        valid = jnp.ones(self.params.shape[:-1], bool)
        for k, family in enumerate(self.kinds, 1):
            own = family.is_valid(self._in_slots[..., : len(family.parameters)])
            valid &= (own | (self.tables.kinds != k)).all((-2, -1))
        return valid


@lru_cache(maxsize=64)
def _ranges(structure: Structure) -> dict[str, Range]:
    return named_by_edge(structure, [family.parameters for family in structure.families])


def _example(family: Family) -> Any:
    """Coordinates need a member, though not its values."""
    return family.member(jnp.ones(len(family.parameters)))
