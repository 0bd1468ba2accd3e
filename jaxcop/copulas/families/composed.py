"""What the copulas that are made of others share. Their `params` start with each part's own."""

import itertools
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop.copulas.bivariate import Bivariate, coarse_unit, fine_unit, interpolated_gap
from jaxcop.copulas.copula import Copula
from jaxcop.copulas.family import Family
from jaxcop.copulas.hints import Hints
from jaxcop.copulas.parametric import hold
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.traits import Traits
from jaxcop.errors import InputError
from jaxcop.limits import MAX_DEPTH_OF_PARTS, MAX_PARTS
from jaxcop.numerics.arrays import Floats, Numbers, is_known_array, joined_along_last, namespace
from jaxcop.numerics.unit import Unit

# A part starts with no larger a parameter than this, for which tau is about 0.9.
_LARGEST_START = 12.0


@dataclass(frozen=True)
class Part:
    """A copula without its parameters."""

    cls: type[Copula]
    rotation: int = 0
    shape: Any = None

    @staticmethod
    def of(copula: Any) -> "Part":
        if not isinstance(copula, Copula):
            raise InputError(f"A part is a copula, such as Gumbel(2.0); not {copula!r}.")
        family, rotation = Family.of(copula)
        return Part(family.cls, rotation, family.shape)

    def __str__(self) -> str:
        return self.family(2).label(self.rotation)

    def family(self, dim: int) -> Family:
        return Family(self.cls, dim, self.shape)


class Parts(tuple[Part, ...]):
    def check_size(self) -> None:
        """The limits count the parts of parts too, since each level multiplies the work."""
        level, leaves = list(self), 0
        for _ in range(MAX_DEPTH_OF_PARTS):
            leaves += sum(not isinstance(part.shape, Parts) for part in level)
            level = [x for part in level if isinstance(part.shape, Parts) for x in part.shape]
            if leaves + len(level) > MAX_PARTS:
                raise InputError(
                    f"A copula may have at most {MAX_PARTS} parts, counting those of its parts."
                )
        check_depth(MAX_DEPTH_OF_PARTS + bool(level))

    def __str__(self) -> str:
        return ", ".join(map(str, self))

    @property
    def labels(self) -> list[str]:
        """What their parameters' names start with. Equal ones are numbered."""
        names = [f"{part.family(2).name.lower()}{part.rotation or ''}" for part in self]
        return [
            name if names.count(name) == 1 else f"{name}_{names[:k].count(name) + 1}"
            for k, name in enumerate(names)
        ]

    def labelled(self, each: Sequence[dict[str, Any]]) -> dict[str, Any]:
        pairs = zip(self.labels, each, strict=True)
        return {f"{label}_{name}": x for label, own in pairs for name, x in own.items()}

    def cuts(self, dim: int) -> list[slice]:
        """Where each one's parameters lie, and then the rest."""
        return _cuts(tuple(len(part.family(dim).parameters) for part in self))

    def of_pair(self, dim: int) -> "Parts":
        pairs = [(part.family(dim).pair, part.rotation) for part in self]
        return Parts(Part(pair.cls, rotation, pair.shape) for pair, rotation in pairs)


def check_depth(depth: int) -> None:
    if depth > MAX_DEPTH_OF_PARTS:
        raise InputError(f"Copulas may lie at most {MAX_DEPTH_OF_PARTS} deep inside each other.")


def _cuts(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in itertools.pairwise([0, *itertools.accumulate(sizes), None])]


@dataclass(frozen=True)
class ComposedHints(Hints):
    """A search runs in the parts' own boxes, side by side, and then in that of the rest."""

    parts: Parts
    dim: int
    has_spikes: ClassVar = True

    @property
    def rest_held(self) -> dict[int, float]:
        first = self._cuts_of_params[-1].start
        return {k - first: value for k, value in self.held if k >= first}

    def rest_idle_axes(self) -> dict[int, float]:
        return self.rest_held

    def idle_axes(self, parameters: dict[str, Range]) -> dict[int, float]:
        each = [
            *(one.hints.idle_axes(one.parameters) for one in self._families),
            self.rest_idle_axes(),
        ]
        return {
            cut.start + k: x
            for cut, own in zip(self._cuts_of_axes, each, strict=True)
            for k, x in own.items()
        }

    def are_ordinary_limits(self, axes: int) -> list[bool]:
        own = [
            x for one in self._families for x in one.hints.are_ordinary_limits(len(one.searched))
        ]
        return own + [False] * (axes - len(own))

    def rest_searched(self, ranges: dict[str, Range]) -> dict[str, Range]:
        return ranges

    def rest_from_box(self, point: Numbers) -> Numbers:
        return point

    def rest_to_box(self, params: Numbers) -> Numbers:
        return params

    def scale_of(self, name: str) -> str:
        return self._scales.get(name, "plain")

    def searched(self, parameters: dict[str, Range]) -> dict[str, Range]:
        rest = list(parameters.items())[self._cuts_of_params[-1]]
        return self.parts.labelled(self._axes) | self.rest_searched(dict(rest))

    def from_box(self, point: Numbers, low: Floats, high: Floats) -> Numbers:
        *cuts, rest = self._cuts_of_axes
        params = [
            family.hints.from_box(point[..., cut], low[cut], high[cut])
            for family, cut in zip(self._families, cuts, strict=True)
        ]
        return joined_along_last([*params, self.rest_from_box(point[..., rest])])

    def to_box(self, params: Numbers, low: Floats, high: Floats) -> Numbers:
        *cuts, rest = self._cuts_of_params
        points = [
            family.hints.to_box(params[..., cut], low[axes], high[axes])
            for family, cut, axes in zip(self._families, cuts, self._cuts_of_axes, strict=False)
        ]
        return joined_along_last([*points, self.rest_to_box(params[..., rest])])

    def part_at(self, index: int, strength: Floats, other: Floats) -> Floats:
        """Points of a part's box. Its first axes lie at one share of their ranges, and any
        others at a second.
        """
        if (own := self._families[index].hints.bands()) is not None:
            return own[(strength * len(own)).astype(int), (other * own.shape[1]).astype(int)]
        axes, columns = self._axes[index], [np.zeros((*strength.shape, 0))]
        for name, allowed in axes.items():
            is_first = name.split("_")[0] == next(iter(axes)).split("_")[0]
            # Equal negative correlations make no valid matrix.
            allowed = allowed.narrowed(0, np.inf) if self.dim > 2 else allowed
            columns.append(allowed.at(strength if is_first else other, _LARGEST_START)[..., None])
        return np.concatenate(columns, -1)

    @cached_property
    def _families(self) -> list[Family]:
        found = []
        for part, cut in zip(self.parts, self._cuts_of_params, strict=False):
            names = list((family := part.family(self.dim)).parameters)
            own = [(names[k - cut.start], x) for k, x in self.held if cut.start <= k < cut.stop]
            found.append(family.holding(tuple(own)))
        return found

    @cached_property
    def _axes(self) -> list[dict[str, Range]]:
        return [
            {name: family.hints.regular(allowed) for name, allowed in family.searched.items()}
            for family in self._families
        ]

    @cached_property
    def _scales(self) -> dict[str, str]:
        return self.parts.labelled(
            [{name: one.hints.scale_of(name) for name in one.searched} for one in self._families]
        )

    @cached_property
    def _cuts_of_params(self) -> list[slice]:
        return self.parts.cuts(self.dim)

    @cached_property
    def _cuts_of_axes(self) -> list[slice]:
        return _cuts(list(map(len, self._axes)))


class Composed(Copula):
    _shape: Parts
    _hints_type: ClassVar[type[ComposedHints]]

    def __repr__(self) -> str:
        if not is_known_array(self.params) or self.params.ndim > 1:
            return f"{type(self).__name__}({self._shape}; {super().__repr__().partition('(')[2]}"
        rest = ", ".join(f"{x:.6g}" for x in self._rest)
        return f"{type(self).__name__}({self._arguments(rest)})"

    @abstractmethod
    def _arguments(self, rest: str) -> str:
        """As they would be written, to make this copula."""

    @property
    @abstractmethod
    def _rest_ranges(self) -> dict[str, Range]: ...

    @abstractmethod
    def _rest_coordinates(self) -> Array: ...

    @abstractmethod
    def _rest_at(self, z: Array) -> Array: ...

    @classmethod
    def _of(cls, parts: Sequence[Any], rest: Any) -> Self:
        """From these copulas, which have equally many variables. It is not checked."""
        (shape := Parts(map(Part.of, parts))).check_size()
        params = joined_along_last([*(part.params for part in parts), rest])
        return cls._unchecked(params, parts[0].dim, shape)

    def _set_parts(self, parts: Sequence[Any], rest: Any) -> None:
        made = self._of(parts, rest)
        self.__dict__.update(made.__dict__)
        self._set(made.params, made.dim)

    @staticmethod
    def _numbers(what: str, values: Any, count: int) -> Any:
        """Of shape (..., count). A tuple or a list may hold arrays that broadcast."""
        if isinstance(values, tuple | list) and len(values) == count:
            columns = list(map(hold, values))
            if isinstance(values, tuple) or len({column.shape for column in columns}) > 1:
                values = joined_along_last([column[..., None] for column in columns])
        if (values := hold(values)).shape[-1:] != (count,):
            raise InputError(f"Give {count} {what}, not an array of shape {values.shape}.")
        return values

    @property
    def _parts(self) -> list[Any]:
        return [
            part.family(self.dim).member(self.params[..., cut], part.rotation)
            for part, cut in zip(self._shape, self._shape.cuts(self.dim), strict=False)
        ]

    @property
    def _pairs(self) -> tuple[Bivariate, ...]:
        return tuple(part._bivariate() for part in self._parts)

    @property
    def _rest(self) -> Any:
        return self.params[..., self._shape.cuts(self.dim)[-1]]

    @property
    def _hints(self) -> Hints:  # type: ignore[override]
        return _kept(self._hints_type(self._shape, self.dim))

    @property
    def _ranges(self) -> dict[str, Range]:
        each = [part.family(self.dim).parameters for part in self._shape]
        return self._shape.labelled(each) | self._rest_ranges

    def _find_revision(self) -> str:
        return (
            "".join(part.family(self.dim).revision for part in self._shape)
            + super()._find_revision()
        )

    def _own_traits(self) -> Traits:
        each = [part.family(self.dim).traits for part in self._shape]

        def of_all(name: str) -> bool:
            return all(getattr(traits, name) for traits in each)

        return Traits(
            is_symmetric=False,
            has_density=of_all("has_density"),
            has_kendall_function=self.dim == 2,
            has_pairs=of_all("has_pairs"),
            has_conditionals=of_all("has_conditionals"),
            usual_statistic="copula-cvm" if self.dim == 2 else "rosenblatt-cvm",
            is_costly=True,
            suits_tiles=self.dim == 2,
            generation=None if any(traits.generation is None for traits in each) else 2,
        )

    def _is_valid(self) -> Numbers:
        valid = namespace(self.params).ones(self.params.shape[:-1], bool)
        for k, allowed in enumerate(self._rest_ranges.values()):
            valid &= allowed.contains(self._rest[..., k])
        for part in self._parts:
            valid &= part._is_valid()
        return valid

    def _check(self) -> None:
        for part, cut in zip(self._shape, self._shape.cuts(self.dim), strict=False):
            part.family(self.dim).check(self.params[..., cut])
        self._unchecked(self._rest, self.dim, self._shape)._check_ranges(self._rest_ranges)

    def _coordinates(self) -> Array:
        return jnp.concatenate([*(x._coordinates() for x in self._parts), self._rest_coordinates()])

    def _params_at(self, z: Array) -> Array:
        parts = self._parts
        *cuts, rest = _cuts([len(part._coordinates()) for part in parts])
        params = [part._params_at(z[cut]) for part, cut in zip(parts, cuts, strict=True)]
        return jnp.concatenate([*params, self._rest_at(z[rest])])

    def _keeps_digits_near_one(self) -> bool:
        return all(part._keeps_digits_near_one() for part in self._parts)

    def _unit(self, t: Array) -> Unit:
        return fine_unit(t) if self._keeps_digits_near_one() else coarse_unit(t)


class OfParts(Bivariate):
    """The formulas of two variables of a composed copula."""

    pairs: tuple[Bivariate, ...]

    def _keeps_digits_near_one(self) -> bool:
        return all(pair._keeps_digits_near_one() for pair in self.pairs)

    def _unit(self, t: Array) -> Unit:
        return fine_unit(t) if self._keeps_digits_near_one() else coarse_unit(t)

    def _rough_kendall_gap(self, t: Unit) -> Array:
        return interpolated_gap(self._kendall_gap, t)


@lru_cache(maxsize=256)
def _kept(hints: ComposedHints) -> ComposedHints:
    """The first of all that are equal to these, which has its layout worked out already."""
    return hints
