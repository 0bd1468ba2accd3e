"""`Family`: the copulas that a fit chooses among. It is one of them, without its parameters."""

import copy
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from jaxcop.copulas.copula import Copula, unrotate
from jaxcop.copulas.hints import Hints
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.traits import Traits
from jaxcop.numerics.arrays import Floats, Numbers

Fixed = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Family:
    """Its formulas are in `Formulas`, its abilities in `traits`, and its search in `hints`."""

    cls: type[Copula]
    dim: int = 2
    shape: Any = None  # such as a degree, a tree or a mixture's parts; None for the usual one
    fixed: Fixed = ()  # the parameters that all its members share
    varying: tuple[int, ...] = ()  # the axes of its search that follow covariates
    revision: str = field(init=False)  # of a user's formulas

    def __post_init__(self) -> None:
        template = self.cls._unchecked(None, self.dim, self.shape)
        self.__dict__.update(revision=template._revision(), shape=template._shape)

    @staticmethod
    def of(copula: Copula) -> tuple["Family", int]:
        """A copula's family and rotation."""
        base, rotation = unrotate(copula)
        base = base._simplest()
        return Family(type(base), base.dim, base._shape), rotation

    @property
    def name(self) -> str:
        return self._template._name

    def label(self, rotation: int = 0) -> str:
        """With its shape, as in "Bezier(5)-180"."""
        return self._template._label + f"-{rotation}" * bool(rotation)

    @property
    def is_users(self) -> bool:
        """Whether any of its formulas are the user's, which nobody has tested for lost digits."""
        return bool(self.revision)

    @property
    def traits(self) -> Traits:
        return _traits(self)

    @property
    def hints(self) -> Hints:
        return _hints(self)

    @property
    def parameters(self) -> dict[str, Range]:
        return self._template._ranges

    @property
    def searched(self) -> dict[str, Range]:
        """The axes of a search, which are fewer than the parameters if those are constrained."""
        return self.hints.searched(self.parameters)

    @property
    def free_axes(self) -> list[int]:
        """Those that are left to search, once the fixed parameters are held."""
        return _free_axes(self)

    def holding(self, fixed: Fixed = (), varying: tuple[int, ...] = ()) -> "Family":
        """With these parameters fixed and these axes varying, in place of any others."""
        family = copy.copy(self)
        family.__dict__.update(fixed=fixed, varying=varying)
        return family

    @property
    def pair(self) -> "Family":
        """That of the copula of any two of its variables."""
        return _pair(self) if self.dim > 2 else self

    @property
    def pair_indices(self) -> Numbers:
        """For each pair of variables, row by row: which parameters are those of its copula."""
        return self._template._pair_indices()

    @property
    def has_quick_measures(self) -> bool:
        """A vine's come from a large sample, which is too slow for each of many fits."""
        return not self.traits.conditions_by_weights

    @property
    def wider(self) -> "Family | None":
        """If its parameters set those of a larger family, whose pairs then serve: that family."""
        cls = self._template._wider_class()
        return cls and (whole := Family(cls, self.dim)).holding(
            tuple(x for x in self.fixed if x[0] in whole.parameters)
        )

    def widened(self, params: Numbers) -> Numbers:
        """The parameters among which `pair_indices` point."""
        return self.member(params)._widened().params

    @property
    def pair_groups(self) -> tuple[int, ...]:
        """For each pair of variables, a number that it shares with those of the same copula."""
        return _pair_groups(self)

    def member(self, params: Any, rotation: int = 0) -> Any:
        """The copula with these parameters, which are not checked."""
        return self._template._with_params(params).rotated(rotation)

    def public_member(self, params: Any, rotation: int = 0) -> Any:
        """The same, to be given to the user. It notices later changes to their formulas."""
        return self.cls._unchecked(params, self.dim, self.shape)._widened().rotated(rotation)

    def is_valid(self, params: Numbers) -> Numbers:
        return self.member(params)._is_valid()

    def check(self, params: Floats) -> None:
        """Raise an `InputError` that names the fault, unless the parameters are valid."""
        self.member(params)._check()

    def check_formulas(self) -> None:
        """Raise an `InputError` if it has no member of this dimension, or is no copula at all."""
        self._template._check_formulas()
        _ = self.parameters

    @property
    def _template(self) -> Copula:
        template = self.cls._unchecked(None, self.dim, self.shape)
        template.__dict__["_known_revision"] = self.revision
        return template


@lru_cache(maxsize=1024)
def _traits(family: Family) -> Traits:
    return family._template._traits()


@lru_cache(maxsize=1024)
def _hints(family: Family) -> Hints:
    names, hints = list(family.parameters), family._template._search_hints()
    held = tuple((names.index(name), value) for name, value in family.fixed)
    return replace(hints, held=held) if held else hints


@lru_cache(maxsize=256)
def _pair(family: Family) -> Family:
    cls, shape = family._template._pair_family()
    pair = Family(cls, shape=shape)
    return pair.holding(tuple(item for item in family.fixed if item[0] in pair.parameters))


@lru_cache(maxsize=256)
def _pair_groups(family: Family) -> tuple[int, ...]:
    if not (indices := family.pair_indices).size:
        return (0,) * len(indices)
    return tuple(np.unique(indices, axis=0, return_inverse=True)[1].ravel().tolist())


@lru_cache(maxsize=1024)
def _free_axes(family: Family) -> list[int]:
    idle = family.hints.idle_axes(family.parameters) if family.fixed else ()
    return [axis for axis in range(len(family.searched)) if axis not in idle]
