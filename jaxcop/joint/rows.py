"""The data of a joint fit, column by column."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxcop.data.sets import Data
from jaxcop.empirical.cells import ProductLimit
from jaxcop.empirical.ranks import Ranks, effective_weights, is_censored_on_both_sides
from jaxcop.margins.hints import Moments
from jaxcop.margins.observed import EmpiricalMargin
from jaxcop.numerics.arrays import Flags, Floats, Numbers


@dataclass(frozen=True)
class Column:
    """The values that one column has in one data set."""

    name: str
    values: Floats
    flags: Numbers  # 1 where censored on the right, and -1 on the left
    weights: Floats  # they sum to the effective number of rows
    low: Floats  # the ends of each value's cell, under the column's own distribution
    high: Floats

    @staticmethod
    def of(name: str, values: Floats, flags: Numbers, weights: Floats) -> "Column":
        ranks = replace(Ranks.of(values[:, None]), weights=weights)
        ranks = ranks.with_censoring(flags[:, None], is_censored_on_both_sides(flags[:, None]))
        low, high, _, _ = map(np.asarray, ProductLimit.of(ranks).cells(ranks))
        return Column(name, values, flags, weights, low[0], high[0])

    def empirical(self) -> EmpiricalMargin:
        """Under censoring it is Kaplan and Meier's. Any mass left over goes to the last value."""
        order = np.argsort(self.values, kind="stable")
        shares = np.maximum.accumulate(np.where(self.flags > 0, self.low, self.high)[order])
        return EmpiricalMargin(self.values[order], np.append(shares[:-1], 1))


@dataclass(frozen=True, eq=False)
class Columns:
    """One column of every data set, of shape (sets, n). A gap has a stand-in of no weight."""

    name: str
    values: Floats
    flags: Numbers
    weights: Floats
    # What a margin's model has worked out from these values alone.
    kept: dict[Any, Any] = field(default_factory=dict, init=False)

    @cached_property
    def is_present(self) -> Flags:
        return self.weights > 0

    @cached_property
    def each(self) -> list[Column | None]:
        """None for a data set that has no values."""
        return [
            Column.of(self.name, x[some], flags[some], effective_weights(weights[some]))
            if some.any()
            else None
            for x, flags, weights, some in zip(
                self.values, self.flags, self.weights, self.is_present, strict=True
            )
        ]

    def moments(self, loc: float = 0.0, scale: float = 1.0) -> Moments:
        def mean_and_sd(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
            mean = (weights * values).sum(1) / weights.sum(1)
            return mean, np.sqrt((weights * (values - mean[:, None]) ** 2).sum(1) / weights.sum(1))

        x = (self.values - loc) / scale
        mean, sd = mean_and_sd(x, self.weights)
        places = (self.is_present.sum(1)[:, None] * [0, 0.25, 0.5, 0.75]).astype(int)
        in_order = np.sort(np.where(self.is_present, x, np.inf))
        least, low, median, high = np.take_along_axis(in_order, places, 1).T
        of_logs = mean_and_sd(np.log(np.where(x > 0, x, 1)), self.weights * (x > 0))
        return Moments(mean, sd, *of_logs, least, median, np.where(high > low, high - low, sd))

    def of_sets(self, members: Any) -> "Columns":
        return Columns(self.name, self.values[members], self.flags[members], self.weights[members])


@dataclass(frozen=True, eq=False)
class Rows:
    columns: list[Columns]
    weights: Floats  # in each data set they sum to the effective number of rows
    covariates: Floats | None

    @staticmethod
    def of(data: Data) -> "Rows":
        """With the rows that a copula's own fit has dropped for a gap."""
        data = data.with_partial_rows()
        is_present = ~np.isnan(data.values)
        is_used = (np.arange(data.values.shape[1]) < data.counts[:, None]) & is_present.any(-1)
        weights = np.where(is_used, 1.0 if data.weights is None else data.weights, 0)
        weights = weights / weights.max(1, keepdims=True)
        weights = np.nan_to_num(weights * (weights.sum(1) / (weights**2).sum(1))[:, None])
        is_present &= is_used[..., None]
        stand_ins = np.take_along_axis(data.values, is_present.argmax(1)[:, None], 1)
        values = np.where(is_present, data.values, stand_ins)
        flags = is_present * (np.int8(0) if data.censored is None else data.censored)
        columns = [
            Columns(name, values[..., k].copy(), flags[..., k].copy(), weights * is_present[..., k])
            for k, name in enumerate(data.names)
        ]
        return Rows(columns, weights, data.covariates)

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def sizes(self) -> Floats:
        return self.weights.sum(1)

    def of_sets(self, members: Any) -> "Rows":
        covariates = None if self.covariates is None else self.covariates[members]
        return Rows([x.of_sets(members) for x in self.columns], self.weights[members], covariates)
