"""Margins that rest on the observed values. They run on NumPy and on JAX."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxcop.errors import InputError, warn
from jaxcop.limits import MIN_ROWS
from jaxcop.numerics.arrays import Floats, namespace
from jaxcop.numerics.precision import is_traced

_MOST_LEVELS = 11


class EmpiricalMargin:
    """The distribution of the observed values. It knows nothing beyond the largest."""

    def __init__(self, values: Floats, shares: Floats) -> None:
        """The values are in order, and each share is the distribution function at its value."""
        self.values, self.shares = values, shares

    def __repr__(self) -> str:
        return f"empirical, of {len(self.values):,} values"

    @cached_property
    def is_a_scale(self) -> bool:
        """Whether it is yes or no, or a few well-used levels, with no tail to extrapolate."""
        counts = np.unique(self.values, return_counts=True)[1]
        return len(counts) <= 2 or bool(len(counts) <= _MOST_LEVELS and counts[-1] >= MIN_ROWS)

    def cdf(self, x: Floats) -> Floats:
        if not is_traced(x) and np.any(x >= self.values[-1]) and not self.is_a_scale:
            warn(
                f"The data end at {self.values[-1]:g}, so empirical margins give no chance of "
                "exceeding that. To extrapolate, use margins such as scipy.stats.genpareto."
            )
        return self.share(x, "right")

    def ppf(self, p: Floats) -> Floats:
        xp = namespace(p)
        return xp.asarray(np.append(self.values, np.nan))[xp.searchsorted(self.shares, p)]

    def pmf(self, x: Floats) -> Floats:
        return self.share(x, "right") - self.share(x, "left")

    def mean(self) -> float:
        return float(np.diff(self.shares, prepend=0) @ self.values)

    def logpdf(self, x: Floats) -> Floats:
        """A kernel estimate, for finding where on a curve events are likeliest."""
        xp, centres = namespace(x), self.ppf((np.arange(1000) + 0.5) / 1000)
        width = centres.std(ddof=1) * len(centres) ** -0.2  # Scott's rule
        logs = -(((xp.asarray(x)[..., None] - centres) / width) ** 2) / 2
        top = logs.max(-1)
        return top + xp.log(xp.exp(logs - top[..., None]).mean(-1) / (width * np.sqrt(2 * np.pi)))

    def share(self, x: Floats, side: Any) -> Floats:
        """P(X <= x) for the side "right", and P(X < x) for "left"."""
        xp = namespace(x)
        found = xp.asarray(np.append(0, self.shares))[xp.searchsorted(self.values, x, side=side)]
        return xp.where(xp.isnan(x), np.nan, found)


class UniformMargin:
    def __repr__(self) -> str:
        return "uniform"

    def cdf(self, x: Floats) -> Floats:
        return namespace(x).clip(x, 0, 1)

    def ppf(self, p: Floats) -> Floats:
        return p

    def logpdf(self, x: Floats) -> Floats:
        return namespace(x).where((x < 0) | (x > 1), -np.inf, 0 * x)


@dataclass(frozen=True)
class tailed:
    """A margin that is to be fitted: empirical up to a threshold, and generalised Pareto beyond.

    quantile: The threshold is this quantile of the column.
    """

    quantile: float = 0.9

    def __post_init__(self) -> None:
        if not isinstance(self.quantile, float) or not 0 < self.quantile < 1:
            raise InputError(f"quantile lies strictly between 0 and 1, unlike {self.quantile!r}.")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class TailedMargin:
    """What `tailed` becomes. `tail` is a `genpareto` whose `loc` is the threshold."""

    tail: Any
    body: EmpiricalMargin = field(metadata={"static": True})

    def __repr__(self) -> str:
        return f"empirical, and then {self.tail!r}"

    @property
    def threshold(self) -> Any:
        return self.tail.loc

    @property
    def unconstrained(self) -> Any:
        return self.tail.unconstrained

    def with_unconstrained(self, z: Any) -> "TailedMargin":
        return replace(self, tail=self.tail.with_unconstrained(z))

    def cdf(self, x: Any) -> Any:
        return self._joined(x, self.body.share(x, "right"), 1 - self._rate * self.tail.sf(x))

    def sf(self, x: Any) -> Any:
        return self._joined(x, 1 - self.body.share(x, "right"), self._rate * self.tail.sf(x))

    def pmf(self, x: Any) -> Any:
        return self._joined(x, self.body.pmf(x), 0 * self.threshold + 0 * x)

    def logpdf(self, x: Any) -> Any:
        """Up to the threshold it is a kernel estimate."""
        beyond = namespace(self._rate).log(self._rate) + self.tail.logpdf(x)
        return self._joined(x, self.body.logpdf(x), beyond)

    def ppf(self, p: Any) -> Any:
        return self._quantile(p, 1 - namespace(p).asarray(p))

    def isf(self, p: Any) -> Any:
        return self._quantile(1 - namespace(p).asarray(p), p)

    def mean(self) -> Any:
        parts = np.diff(self.body.shares, prepend=0) * self.body.values
        xp = namespace(self.threshold)
        in_body = (self.body.values <= xp.asarray(self.threshold)[..., None]) @ parts
        return in_body + self._rate * self.tail.mean()

    @property
    def _rate(self) -> Any:
        """The chance of exceeding the threshold."""
        return 1 - self.body.share(self.threshold, "right")

    def _joined(self, x: Any, in_body: Any, in_tail: Any) -> Any:
        xp = namespace(in_tail)
        return xp.where(xp.asarray(x) > self.threshold, in_tail, in_body)

    def _quantile(self, below: Any, above: Any) -> Any:
        xp = namespace(below, self.threshold)
        is_in_tail = (above < self._rate) & (below > self.body.share(self.threshold, "right"))
        beyond = self.tail.isf(xp.where(is_in_tail, above / self._rate, 0.5))
        return namespace(beyond).where(is_in_tail, beyond, self.body.ppf(below))
