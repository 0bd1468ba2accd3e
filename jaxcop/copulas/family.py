"""`Family`: which copulas a fit chooses among, and what kind they are."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from jaxcop.copulas.archimedean.base import Archimedean
from jaxcop.copulas.archimedean.validation import GeneratorKind, inspect_generator
from jaxcop.copulas.copula import Copula
from jaxcop.copulas.hints import Hints
from jaxcop.copulas.multivariate.nested import Nested, NestHints, ranges_of_nests
from jaxcop.copulas.multivariate.trees import Tree
from jaxcop.copulas.parametric import Kind, Parametric
from jaxcop.copulas.ranges import Range
from jaxcop.copulas.rotated import unrotate
from jaxcop.errors import InputError
from jaxcop.numerics.arrays import Floats, Numbers


@dataclass(frozen=True)
class Family:
    """Its formulas are in `Formulas`, and what it knows about a search is in `hints`."""

    cls: type[Parametric]
    dim: int = 2
    tree: Tree | None = None  # if its members are nested
    shape: Any = None  # such as a mixture's parts; None for the family's usual one
    revision: str = field(init=False)  # of a user's generator

    def __post_init__(self) -> None:
        object.__setattr__(self, "revision", self._any_member._revision_with_parts())
        object.__setattr__(self, "shape", self._any_member._shape)

    @staticmethod
    def of(copula: Copula) -> tuple["Family", int]:
        """A copula's family and rotation."""
        base, rotation = unrotate(copula)
        if isinstance(base, Nested):
            base._tree.check_whole()
            return Family(base.family, base.dim, base._tree if base.dim > 2 else None), rotation
        return Family(type(base), base.dim, shape=base._shape), rotation

    @property
    def name(self) -> str:
        return self.cls.__name__

    @property
    def kind(self) -> Kind:
        return self.cls._kind if self.tree is None else Kind.NESTED

    @property
    def hints(self) -> Hints:
        return self._any_member._hints if self.tree is None else NestHints(self.tree)

    @property
    def parameters(self) -> dict[str, Range]:
        if self.tree is not None:
            return ranges_of_nests(self.cls, self.tree)
        return self._any_member._ranges

    @property
    def searched(self) -> dict[str, Range]:
        """The axes of a search, which are fewer than the parameters if those are constrained."""
        return self.hints.searched(self.parameters)

    @property
    def pair(self) -> "Family":
        """That of the copula of any two of its variables."""
        return Family(self.cls, shape=self._any_member._pair_shape())

    @property
    def pair_indices(self) -> Numbers:
        """For each pair of variables, row by row: which parameters are those of its copula."""
        if self.tree is not None:
            return self.tree.meeting[np.triu_indices(self.dim, 1)][:, None]
        return self._any_member._pair_indices()

    @property
    def pair_groups(self) -> tuple[int, ...]:
        """For each pair of variables, a number that it shares with those of the same copula."""
        return _pair_groups(self)

    @property
    def is_symmetric(self) -> bool:
        """Whether a member of two variables has C(u, v) = C(v, u)."""
        return self._any_member._is_symmetric

    @property
    def is_flexible(self) -> bool:
        """Whether its size is the user's choice, so that a fit may take long."""
        return self.shape is not None

    @property
    def has_kendall_function(self) -> bool:
        return self.dim == 2 or self.kind is Kind.ARCHIMEDEAN

    @property
    def needs_series(self) -> bool:
        """Whether its density beyond two dimensions comes from a series of its generator."""
        return issubclass(self.cls, Archimedean) and not self.cls._has_closed_derivatives()

    @property
    def holds_in_any_dimension(self) -> bool:
        """Whether it is known to have members of more than two variables, with no need to check."""
        return not (self.needs_series or self.cls._has_two_variables_only)

    @property
    def has_likelihood(self) -> bool:
        """False if part of the mass lies on a curve, so that there is no density."""
        return not any(family._generator.singular for family in self.leaves)

    @property
    def has_region_of_zero_density(self) -> bool:
        return self._generator.bounded

    @property
    def leaves(self) -> list["Family"]:
        """Itself; or if it is made of others, theirs."""
        if self.kind is not Kind.COMPOSED:
            return [self]
        return [leaf for part in self.shape for leaf in part.family(self.dim).leaves]

    def check_can_be_fitted(self) -> None:
        for leaf in self.leaves:
            if leaf is not self and not leaf.parameters and leaf.cls._is_sized_by_params:
                raise InputError(f"A {self.name} that holds a {leaf.name} copula cannot be fitted.")

    @property
    def holds_its_rotations(self) -> bool:
        if self.dim > 2:
            return self.kind is Kind.ELLIPTICAL or not self.parameters
        return self.cls._holds_its_rotations

    @property
    def may_have_negative_tau(self) -> bool:
        return self.cls._has_negative_tau or self.cls._is_given_by_formula()

    def member(self, params: Any, rotation: int = 0) -> Any:
        """The copula with these parameters, which are not checked."""
        if self.tree is not None:
            return Nested._of(self.cls, self.tree, params).rotated(rotation)
        return self.cls._unchecked(params, self.dim, self.shape).rotated(rotation)

    def is_valid(self, params: Numbers) -> Numbers:
        return self.member(params)._is_valid()

    def check(self, params: Floats) -> None:
        """Raise an `InputError` that names the fault, unless the parameters are valid."""
        self.member(params)._check()

    @property
    def _any_member(self) -> Parametric:
        return self.cls._unchecked(None, self.dim, self.shape)

    @property
    def _generator(self) -> GeneratorKind:
        return inspect_generator(self.cls) if self.cls.parameters else GeneratorKind(False, False)


@lru_cache(maxsize=256)
def _pair_groups(family: Family) -> tuple[int, ...]:
    if not (indices := family.pair_indices).size:
        return (0,) * len(indices)
    return tuple(np.unique(indices, axis=0, return_inverse=True)[1].ravel().tolist())
