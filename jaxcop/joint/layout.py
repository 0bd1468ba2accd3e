"""`Layout`: the parts of a joint fit, and where each lies among its estimates.

A point has one coordinate for each axis of each part. An axis that follows covariates has several:
the coefficients of orthonormal ones, so that a step in any of them is about one of eta.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxcop.data.sets import Data
from jaxcop.joint.copula_term import CopulaModel
from jaxcop.joint.margin_models import MarginModel
from jaxcop.numerics.arrays import Floats

# For each axis of a part: the columns of the design that it follows, if any.
Followed = tuple[tuple[int, ...] | None, ...]


class Axis(NamedTuple):
    place: slice
    # Of shape (covariates, coordinates): from the coordinates to the covariates' own coefficients.
    to_coefficients: Floats | None
    followed: tuple[int, ...] | None


@dataclass(frozen=True, eq=False)
class Part:
    model: Any  # a `MarginModel` or a `CopulaModel`
    axes: list[Axis]
    place: slice

    @cached_property
    def varies(self) -> bool:
        return any(axis.followed for axis in self.axes)

    @property
    def limits(self) -> Floats:
        varies = np.array([bool(axis.followed) for axis in self.axes], bool)
        return self.spread(np.where(varies, [[-np.inf], [np.inf]], self.model.limits))

    def spread(self, values: Floats) -> Floats:
        """From a value for each axis, along a last one, to a value for each coordinate."""
        return np.repeat(values, [axis.place.stop - axis.place.start for axis in self.axes], -1)

    def etas(self, point: Floats, covariates: Floats | None) -> Floats:
        if not self.varies:
            return point[:, self.place].T[..., None]
        assert covariates is not None
        etas = [
            point[:, axis.place]
            if axis.to_coefficients is None
            else (covariates @ (point[:, axis.place] @ axis.to_coefficients.T)[..., None])[..., 0]
            for axis in self.axes
        ]
        return np.array(np.broadcast_arrays(*etas))


@dataclass(frozen=True, eq=False)
class Layout:
    data: Data
    models: Sequence[Any]  # each margin's, and then the copula's once that is known
    followed: Sequence[Followed]
    # The covariates on which the coordinates are orthonormal, if they are not the data's own.
    design_rows: Floats | None = None

    def of_member(self, index: int) -> "Layout":
        rows = None if self.data.covariates is None else self.design
        return replace(self, data=self.data.member(index), design_rows=rows)

    def with_copula(self, model: CopulaModel, followed: Followed | None = None) -> "Layout":
        own = followed or (None,) * len(model.names)
        dim = self.data.dim
        return replace(
            self, models=[*self.models[:dim], model], followed=[*self.followed[:dim], own]
        )

    @property
    def margins(self) -> Sequence[MarginModel]:
        return self.models[: self.data.dim]

    @property
    def copula(self) -> CopulaModel:
        return self.models[self.data.dim]

    @cached_property
    def parts(self) -> list[Part]:
        maps = {x: self._whitening(x) for x in set(itertools.chain(*self.followed)) if x}
        parts, stop = [], 0
        for model, followed in zip(self.models, self.followed, strict=True):
            axes, first = [], stop
            for columns in followed:
                place = slice(stop, stop := stop + len(columns or [0]))
                axes.append(Axis(place, maps[columns] if columns else None, columns))
            parts.append(Part(model, axes, slice(first, stop)))
        return parts

    @property
    def size(self) -> int:
        return self.parts[-1].place.stop

    @cached_property
    def limits(self) -> Floats:
        return np.hstack([part.limits for part in self.parts])

    def places(self, parts: Sequence[int]) -> Any:
        return np.concatenate([np.arange(self.size)[self.parts[k].place] for k in parts])

    def at_constant(self, part: int, etas: Floats) -> Floats:
        """The coordinates at which every row has these etas, of shape (axes, sets)."""
        each = [
            eta[:, None]
            * (1 if axis.to_coefficients is None else self.design.mean(0) @ axis.to_coefficients)
            for eta, axis in zip(etas, self.parts[part].axes, strict=True)
        ]
        return np.hstack([np.zeros((etas.shape[1], 0)), *each])

    def estimates(self, point: Floats) -> dict[str, Floats]:
        """By name, as the user sees them: the copula's, and then each margin's."""
        *margins, copula = self.parts
        found = dict(self._of_copula(copula, point))
        for column, part in zip(self.data.names, margins, strict=True):
            found |= {f"{column} {name}": x for name, x in self._of_margin(part, point)}
        return found

    def _of_copula(self, part: Part, point: Floats) -> Iterator[tuple[str, Floats]]:
        etas, model = self._first_coordinates(part, point), self.copula
        if not part.varies:
            return zip(model.family.parameters, model.params(etas).T, strict=True)
        return self._along_axes(part, model.names, model.point(etas).T, point)

    def _of_margin(self, part: Part, point: Floats) -> Iterator[tuple[str, Floats]]:
        etas, links = self._first_coordinates(part, point), part.model.links
        if not part.varies:
            return iter(part.model.parameters(etas).items())
        values = [link.value(eta) for link, eta in zip(links.values(), etas, strict=True)]
        return self._along_axes(part, list(links), values, point)

    def _first_coordinates(self, part: Part, point: Floats) -> Floats:
        return point[:, np.array([axis.place.start for axis in part.axes], int)].T

    def _along_axes(
        self, part: Part, names: list[str], values: Any, point: Floats
    ) -> Iterator[tuple[str, Floats]]:
        assert self.data.design is not None
        for name, value, axis in zip(names, values, part.axes, strict=True):
            if axis.to_coefficients is None:
                yield name, value
                continue
            for k in axis.followed or ():
                yield (
                    f"{name}:{self.data.design.names[k]}",
                    point[:, axis.place] @ axis.to_coefficients[k],
                )

    @cached_property
    def design(self) -> Floats:
        """That of the longest data set, which stands for all."""
        if self.design_rows is not None:
            return self.design_rows
        assert self.data.covariates is not None
        longest = self.data.counts.argmax()
        return self.data.covariates[longest, : self.data.counts[longest]]

    def _whitening(self, columns: tuple[int, ...]) -> Floats:
        triangle = np.asarray(np.linalg.qr(self.design[:, columns], mode="r"))
        triangle *= np.sign(triangle.diagonal())[:, None] / np.sqrt(len(self.design))
        found = np.zeros((self.design.shape[1], len(columns)))
        found[list(columns)] = np.linalg.inv(triangle)
        return found
