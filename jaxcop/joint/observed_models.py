"""The margins of a joint fit that are made from each data set's own values, or given whole."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcop.errors import InputError
from jaxcop.joint.margin_models import JaxFamily, MarginModel, Shaper, Terms
from jaxcop.joint.margins import AnyMargin, OfEachDataSet, Share
from jaxcop.joint.rows import Column, Columns
from jaxcop.margins import genpareto
from jaxcop.margins.base import member
from jaxcop.margins.hints import Link
from jaxcop.margins.observed import TailedMargin, UniformMargin
from jaxcop.numerics.arrays import Flags, Floats

# A tie is a cell if it holds this share of the rows, and so many. Below that, its middle will do.
_WIDE_STEP, _WIDE_STEP_AT_AN_END, _LEAST_ROWS_OF_A_STEP = 0.05, 0.02, 3.5
_LEAST_IN_A_TAIL = 8


class _Unsearched(MarginModel):
    """It has no axes."""

    @abstractmethod
    def source(self, column: Column) -> Any: ...

    def of_one_set(self, column: Column) -> Floats:
        """For each value: its log likelihood, the logits of its cell, and whether that is wide."""
        margin = AnyMargin.of(self.source(column))
        values = (
            margin.log_likelihood(column.values),
            *(x.logit for x in margin.cell(column.values)),
        )
        own, low, high = Terms(*np.array(values)[:, None]).censored(column.flags)
        return np.vstack([own, low, high, np.full(len(column.values), margin.has_large_steps)])

    def _of_all_sets(self, column: Columns) -> Floats:
        if self not in column.kept:
            column.kept[self] = found = np.zeros((4, *column.values.shape))
            for k, own in enumerate(column.each):
                if own is not None:
                    found[:, k, column.is_present[k]] = self.of_one_set(own)
        return column.kept[self]

    def is_cell(self, column: Columns) -> Flags:
        return self._of_all_sets(column)[3] > 0

    def terms(self, etas: Floats, column: Columns, with_cells: bool, device: Any) -> Terms:
        return Terms(*self._of_all_sets(column)[:3, None])

    def distribution(self, etas: Floats, column: Columns, shaped: Shaper) -> Any:
        return _one_or_each([own and self.source(own) for own in column.each])


@dataclass(frozen=True, eq=False)
class Held(_Unsearched):
    margin: Any
    name = "given"

    @property
    def is_held(self) -> bool:
        return not isinstance(self.margin, UniformMargin)

    def source(self, column: Column) -> Any:
        return self.margin

    def distribution(self, etas: Floats, column: Columns, shaped: Shaper) -> Any:
        return self.margin


@dataclass(frozen=True, eq=False)
class FittedByItself(_Unsearched):
    """Any class whose `fit` gives the arguments of a distribution."""

    kind: Any
    name = "own"

    def source(self, column: Column) -> Any:
        if column.flags.any() or (column.weights != column.weights[0]).any():
            raise InputError(
                f"{self.kind!r} cannot be fitted to weighted or censored rows. Give it frozen."
            )
        return self.kind(*self.kind.fit(column.values))


@dataclass(frozen=True)
class Empirical(_Unsearched):
    """Its values have the cells of their ranks, and add nothing to the likelihood."""

    name = "empirical"

    def source(self, column: Column) -> Any:
        return column.empirical()

    def last_ranked(self, column: Columns) -> Floats:
        return np.full(len(column.values), np.inf)

    def of_one_set(self, column: Column) -> Floats:
        low, high, size = column.low, column.high, column.weights.sum()
        least = np.where((low <= 0) | (high >= 1 - 1e-12), _WIDE_STEP_AT_AN_END, _WIDE_STEP)
        is_cell = high - low > np.maximum(least, _LEAST_ROWS_OF_A_STEP / size)
        point = ((low + high) / 2 * size + 0.5) / (size + 1)
        ends = np.where(is_cell | (column.flags != 0), [low, high], point)
        return np.vstack(
            [0 * low, Share(ends, np.where(ends > 1 - 1e-12, 0, 1 - ends)).logit, is_cell]
        )


@dataclass(frozen=True)
class Tailed(MarginModel):
    quantile: float
    excess = JaxFamily(genpareto, (("loc", 0.0),))
    name = "tailed"

    @property
    def links(self) -> dict[str, Link]:
        return self.excess.links

    @property
    def location(self) -> str | None:
        return self.excess.location

    def is_cell(self, column: Columns) -> Flags:
        return Empirical().is_cell(column) & ~self._tail(column)[2].is_present

    def last_ranked(self, column: Columns) -> Floats:
        return self._tail(column)[0]

    def start(self, column: Columns, device: Any) -> Floats:
        tail = self._tail(column)[2]
        counts = (tail.is_present & (tail.flags == 0)).sum(1)
        if len(counts) == 1 and counts[0] < _LEAST_IN_A_TAIL:
            raise InputError(
                f"Only {counts[0]} values of {column.name!r} were seen above its {self.quantile:g} "
                f"quantile, and a tail needs {_LEAST_IN_A_TAIL}. Choose a lower one."
            )
        return np.where(counts < _LEAST_IN_A_TAIL, np.nan, self.excess.start(tail, device))

    def terms(self, etas: Floats, column: Columns, with_cells: bool, device: Any) -> Terms:
        _, rates, tail = self._tail(column)
        unflagged = Columns(tail.name, tail.values, 0 * tail.flags, tail.weights)
        own, _, of_excess = map(np.array, self.excess.terms(etas, unflagged, True, device))
        own[0] += np.log(rates)[:, None]
        log_above = np.log(rates)[:, None] - np.logaddexp(0, of_excess[0])
        below = -np.expm1(log_above)
        slopes = of_excess[1:] / (1 + np.exp(-of_excess[0])) / below
        logits = np.concatenate([[np.log(below) - log_above], slopes])
        is_value = (np.arange(len(own)) == 0)[:, None, None]
        in_body = Empirical().terms(etas, column, True, device)
        pairs = zip(Terms(own, logits, logits).censored(tail.flags), in_body, strict=True)
        return Terms(*(np.where(tail.is_present, x, np.where(is_value, y, 0)) for x, y in pairs))

    def distribution(self, etas: Floats, column: Columns, shaped: Shaper) -> Any:
        def of_set(k: int, own: Column) -> TailedMargin:
            tail = self.excess.distribution(
                etas[:, k, None], column, shaped if is_single else np.squeeze
            )
            values = {"c": tail.c, "loc": np.array(self._tail(column)[0][k]), "scale": tail.scale}
            return TailedMargin(member(genpareto, values), own.empirical())

        is_single = len(column.values) == 1
        return _one_or_each([own and of_set(k, own) for k, own in enumerate(column.each)])

    def _tail(self, column: Columns) -> tuple[Floats, Floats, Columns]:
        """Each data set's threshold, its chance of being exceeded, and the excesses over it."""
        if self not in column.kept:
            thresholds, rates = np.full((2, len(column.values)), np.nan)
            for k, own in enumerate(column.each):
                if own is not None:
                    body = own.empirical()
                    thresholds[k] = body.ppf(np.array(self.quantile - 1e-12))
                    rates[k] = 1 - body.share(thresholds[k], "right")
            excess = column.values - thresholds[:, None]
            weights, flags = column.weights * (excess > 0), column.flags * (excess > 0)
            values = np.where(excess > 0, excess, excess.max(1, keepdims=True))
            column.kept[self] = thresholds, rates, Columns(column.name, values, flags, weights)
        return column.kept[self]


def _one_or_each(margins: list[Any]) -> Any:
    return margins[0] if len(margins) == 1 else OfEachDataSet(margins)
