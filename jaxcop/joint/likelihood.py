"""The likelihood of a joint model, or of one of its margins alone, with its derivatives.

Each part gives its own slopes, and the chain rule joins them here. A row's likelihood depends on
the coefficients only through its etas, so one difference along each axis gives the whole Hessian.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcop.copulas.conditioning.chains import CELL, GAP, POINT
from jaxcop.joint.copula_term import CopulaTerm, Slopes
from jaxcop.joint.layout import Layout
from jaxcop.joint.margin_models import Terms
from jaxcop.joint.rows import Rows
from jaxcop.numerics.arrays import Floats, Numbers

Etas = dict[int, Floats]  # by part
# For a difference of slopes, in the units of an axis.
_STEP = 1e-4


class Evaluation(NamedTuple):
    terms: Floats  # each row's log likelihood, of shape (sets, n)
    slopes: Etas  # of the weighted sum. Those of a copula that does not vary are summed over rows
    of_copula: Slopes | None


class Change(NamedTuple):
    """How an evaluation changes along one axis."""

    part: int
    axis: int
    rates: Evaluation


def kinds_of(layout: Layout, rows: Rows) -> Numbers:
    """What is known of each value, with shape (d, sets, n)."""
    kinds = [
        np.select([~x.is_present, model.is_cell(x) | (x.flags != 0)], [GAP, CELL], POINT)
        for model, x in zip(layout.margins, rows.columns, strict=True)
    ]
    return np.array(kinds, np.int8)


class Likelihood:
    def __init__(self, layout: Layout, rows: Rows, device: Any, margin: int | None = None) -> None:
        """margin: if this is given, the likelihood is that column's alone."""
        self.layout, self.rows, self.device, self.margin = layout, rows, device, margin
        self.dim = len(rows.columns)
        self.parts = list(range(self.dim + 1)) if margin is None else [margin]
        self._last: dict[int, tuple[Floats, Terms]] = {}
        self._bases: dict[Any, Floats] = {}

    def of_sets(self, members: Any) -> "Likelihood":
        return Likelihood(self.layout, self.rows.of_sets(members), self.device, self.margin)

    def etas(self, point: Floats) -> Etas:
        return {k: self.layout.parts[k].etas(point, self.rows.covariates) for k in self.parts}

    def terms_of(self, k: int, etas: Floats, with_cells: bool = True) -> Terms:
        """A margin's. They are kept, since most steps of a difference leave them as they are."""
        last = self._last.get(k)
        if (
            last is None
            or not np.array_equal(last[0], etas)
            or (with_cells and last[1].low is None)
        ):
            column = self.rows.columns[k]
            terms = self.layout.margins[k].terms(etas, column, with_cells, self.device)
            if not column.is_present.all():
                terms = jax.tree.map(lambda x: np.where(column.is_present, x, 0), terms)
            self._last[k] = last = etas, terms
        return last[1]

    def __call__(self, etas: Etas) -> Evaluation:
        if (k := self.margin) is not None:
            own = self.terms_of(k, etas[k], with_cells=False).own
            return Evaluation(own[0], {k: own[1:] * self.rows.weights}, None)
        each: Any = [self.terms_of(k, etas[k]) for k in range(self.dim)]
        model, own = self.layout.copula, etas[self.dim]
        low, high = (np.array([terms[side][0] for terms in each]) for side in (1, 2))
        joint = self._copula_term(model.params(own), low, high)
        slopes = {
            k: x.own[1:] * self.rows.weights + joint.low[k] * x.low[1:] + joint.high[k] * x.high[1:]
            for k, x in enumerate(each)
        }
        slopes[self.dim] = model.along_axes(own, joint.params)
        return Evaluation(joint.terms + sum(terms.own[0] for terms in each), slopes, joint)

    def loss(self, found: Evaluation) -> Floats:
        """Minus the mean log likelihood; infinite if a row is impossible."""
        losses = -(found.terms * self.rows.weights).sum(1) / self.rows.sizes
        return np.nan_to_num(losses, nan=np.inf, posinf=np.inf, neginf=np.inf)

    def gradient(self, found: Evaluation, parts: Sequence[int]) -> Floats:
        sums = [self._summed(k, found.slopes[k], None)[..., 0] for k in parts]
        return -np.hstack(sums) / self.rows.sizes[:, None]

    def scores(self, part: int, slopes: Floats) -> Floats:
        """From slopes along the axes in each row, to shape (sets, n, coordinates)."""
        each = [x[..., None] * self.basis(part, axis) for axis, x in enumerate(slopes)]
        return np.concatenate([np.zeros((*slopes.shape[1:], 0)), *each], -1)

    def units(self, etas: Etas, parts: Sequence[int]) -> Etas:
        """For each axis and data set, a change that matters. A location has its column's scale."""
        found = {k: np.ones((len(etas[k]), len(self.rows))) for k in parts}
        for k in set(parts) - {self.dim}:
            column, links = self.rows.columns[k], self.layout.margins[k].links
            for axis, (name, link) in enumerate(links.items()):
                if link.name == "identity":
                    slopes = self.terms_of(k, etas[k], self.margin is None).own[1 + axis]
                    unit = ((slopes**2 * column.weights).sum(1) / self.rows.sizes) ** -0.5
                    usual = column.values.std(1) if name == "loc" else 1
                    found[k][axis] = np.where(np.isfinite(unit) & (unit > 0), unit, usual)
        return found

    def changes(
        self, etas: Etas, units: Etas, centre: Evaluation | None = None
    ) -> Iterator[Change]:
        """Along each axis that has a unit. Given the centre's evaluation, they are one-sided."""
        for k, of_part in units.items():
            model, axes = self.layout.parts[k].model, self.layout.parts[k].axes
            limits = model.limits
            for axis, unit in enumerate(of_part):
                low, high = (-np.inf, np.inf) if axes[axis].followed else limits[:, axis]
                eta, step = etas[k][axis], _STEP * unit[:, None]
                if centre is None:
                    first, second = np.maximum(eta - step, low), np.minimum(eta + step, high)
                else:
                    first, second = eta, np.where(eta + step > high, eta - step, eta + step)
                ends = [
                    centre or self(_moved(etas, k, axis, first)),
                    self(_moved(etas, k, axis, second)),
                ]
                yield Change(k, axis, _rates(ends[0], ends[1], (second - first)[:, :1]))

    def hessian(
        self,
        etas: Etas,
        units: Etas,
        centre: Evaluation | None = None,
        watch: Callable[[Change], None] | None = None,
        across: Sequence[int] = (),
    ) -> Floats:
        """Of the loss, in all the layout's coordinates, but filled only for the parts with units.

        across: more parts, whose mixed derivatives with those are wanted too.
        """
        size, parts = self.layout.size, self.layout.parts
        found = np.zeros((len(self.rows), size, size))
        for change in self.changes(etas, units, centre):
            basis, place = (
                self.basis(change.part, change.axis),
                parts[change.part].axes[change.axis].place,
            )
            # A copula's slopes may be summed over rows, so its own differences give the mixed ones.
            for k in [k for k in (*across, *units) if k <= change.part]:
                block = self._summed(k, change.rates.slopes[k], basis)
                found[:, parts[k].place, place] = block
                if k != change.part:
                    found[:, place, parts[k].place] = block.mT
            if watch is not None:
                watch(change)
        return -(found + found.mT) / (2 * self.rows.sizes[:, None, None])

    def basis(self, part: int, axis: int) -> Any:
        """How much each of an axis's coordinates moves its eta in each row."""
        own = self.layout.parts[part].axes[axis]
        if own.to_coefficients is None:
            return np.ones((1, 1, 1))
        if own.followed not in self._bases:
            self._bases[own.followed] = np.asarray(self.rows.covariates) @ own.to_coefficients
        return self._bases[own.followed]

    def _summed(self, part: int, slopes: Floats, basis: Any) -> Floats:
        """Over the rows, of shape (sets, the part's coordinates, the basis's)."""
        is_plain = basis is None or basis.size == 1
        if not self.layout.parts[part].varies:
            return slopes.sum(-1).T[..., None] if is_plain else slopes.swapaxes(0, 1) @ basis
        sums = []
        for axis, slope in enumerate(slopes):
            weighted = slope[..., None] if is_plain else slope[..., None] * basis
            own = self.basis(part, axis)
            sums.append(weighted.sum(1, keepdims=True) if own.size == 1 else own.mT @ weighted)
        return np.concatenate(sums, 1)

    @cached_property
    def _copula_term(self) -> CopulaTerm:
        kinds = kinds_of(self.layout, self.rows)
        return CopulaTerm(self.layout.copula, kinds, self.rows.weights, self.device)


def _moved(etas: Etas, part: int, axis: int, eta: Floats) -> Etas:
    own = etas[part].copy()
    own[axis] = eta
    return etas | {part: own}


def _rates(first: Evaluation, second: Evaluation, step: Floats) -> Evaluation:
    slopes = {k: (second.slopes[k] - x) / step for k, x in first.slopes.items()}
    joint = None
    if first.of_copula and second.of_copula:
        low, high = ((second.of_copula[k] - first.of_copula[k]) / step for k in (1, 2))
        joint = Slopes(np.zeros(0), low, high, np.zeros(0))
    return Evaluation((second.terms - first.terms) / step, slopes, joint)
