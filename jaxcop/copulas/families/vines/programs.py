"""A vine family's `Formulas` inside a program that takes the structure as data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jaxcop.copulas.families.vines.structure import Tables
from jaxcop.copulas.families.vines.vine import Tabled, Vine
from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from jaxcop.numerics.arrays import Numbers


def as_tables(family: Family, params: Numbers) -> Tabled | None:
    """These members as the data of such a program; None for any other family."""
    if family.cls is not Vine or family.dim == 2:
        return None
    return family.member(params)._for_programs()


def on_tables(
    function: Callable[..., Numbers],
    dim: int,
    kinds: tuple[Family, ...],
    settings: tuple[Any, ...],
    tables: Tables,
    *arrays: Any,
) -> Numbers:
    """function(formulas, *settings, *arrays), for formulas that take a `Tabled`'s parameters."""
    template = Tabled._unflatten((dim, kinds), (None, tables))
    return function(_OfTemplate(Family(Vine, dim), template), *settings, *arrays)


@dataclass(frozen=True)
class _OfTemplate(Formulas):
    """Its `family` is a vine with no edges, which knows only the dimension."""

    template: Tabled

    def _of(self, params: Any) -> Any:
        return self.template._with_params(params)
