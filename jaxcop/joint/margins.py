"""The distribution of one column, whichever kind of object describes it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxcop.errors import InputError, warn
from jaxcop.numerics.arrays import Floats

# The share of the rows, at one value, from which a step of the cdf shows in a Kendall probability.
_LARGE_STEP = 0.1


class EmpiricalMargin:
    """The distribution of the observed values. It knows nothing beyond the largest."""

    def __init__(self, values: Floats, shares: Floats) -> None:
        """The values are in order, and each share is the distribution function at its value."""
        self.values, self.shares = values, shares

    def cdf(self, x: Floats) -> Floats:
        if np.any(x >= self.values[-1]):
            warn(
                f"The data end at {self.values[-1]:g}, so empirical margins give no chance of "
                "exceeding that. To extrapolate, use margins such as scipy.stats.genpareto."
            )
        return np.where(np.isnan(x), np.nan, self._share(x, "right"))

    def ppf(self, p: Floats) -> Floats:
        return np.append(self.values, np.nan)[np.searchsorted(self.shares, p)]

    def pmf(self, x: Floats) -> Floats:
        return self._share(x, "right") - self._share(x, "left")

    def logpdf(self, x: Floats) -> Floats:
        """A kernel estimate, for finding where on a curve events are likeliest."""
        from scipy import stats

        return stats.gaussian_kde(self.ppf((np.arange(1000) + 0.5) / 1000)).logpdf(x)

    def _share(self, x: Floats, side: Any) -> Floats:
        return np.append(0, self.shares)[np.searchsorted(self.values, x, side=side)]


class UniformMargin:
    def cdf(self, x: Floats) -> Floats:
        return np.clip(x, 0, 1)

    def ppf(self, p: Floats) -> Floats:
        return p


class Share(NamedTuple):
    """A probability and its complement, so that neither tail loses its digits."""

    below: Floats
    above: Floats


@dataclass(frozen=True)
class Margin:
    """One interface for SciPy's classic and newer distributions, and any object like them."""

    source: Any

    def __post_init__(self) -> None:
        has_methods = hasattr(self.source, "cdf") and self._method("ppf", "icdf") is not None
        if not has_methods or isinstance(self.source, type):
            raise InputError(
                "A margin needs cdf, and ppf or icdf, as scipy.stats.genpareto(0.2) and "
                f"scipy.stats.Normal() have; not {self.source!r}."
            )

    @cached_property
    def is_discrete(self) -> bool:
        mass, inverse = self._method("pmf"), self._method("ppf", "icdf")
        return mass is not None and bool(np.any(mass(inverse(np.array(0.5))) > 0))

    @property
    def is_empirical(self) -> bool:
        return isinstance(self.source, EmpiricalMargin)

    @property
    def has_large_steps(self) -> bool:
        """Whether its cdf is far from continuous. A single observed row is no such step."""
        if not self.is_empirical:
            return self.is_discrete
        rows = len(self.source.values)
        return bool(self.atom(self.source.values).max() > max(_LARGE_STEP, 3 / rows))

    @cached_property
    def _interpolates(self) -> bool:
        """SciPy's newer discrete distributions give a smooth curve between whole numbers."""
        return type(self.source).__module__.startswith("scipy") and (
            hasattr(self.source, "icdf") and self.is_discrete
        )

    def warn_if_beyond_data(self, name: str, chance: Floats | float) -> None:
        """For the value that is exceeded with this chance."""
        if self.is_empirical and np.any(chance * len(self.source.values) < 1):
            warn(
                f"This is rarer than the largest of the {len(self.source.values):,} values of "
                f"{name}, where empirical margins stop, so the result is too low. To extrapolate, "
                "use margins such as scipy.stats.genextreme."
            )

    def share(self, x: Floats) -> Share:
        """P(X <= x) and P(X > x)."""
        x = np.floor(x) if self._interpolates else x
        below, survival = np.asarray(self.source.cdf(x), float), self._method("sf", "ccdf")
        return Share(below, 1 - below if survival is None else np.asarray(survival(x), float))

    def atom(self, x: Floats) -> Floats:
        """P(X = x)."""
        mass = self._method("pmf")
        if mass is None:
            return np.zeros(np.shape(x))
        return np.where(self._interpolates & (x != np.floor(x)), 0.0, mass(x))

    def cell(self, x: Floats) -> tuple[Share, Share]:
        """The ends of the probabilities that x covers. They differ only where it has an atom."""
        high, atom = self.share(x), self.atom(x)
        below = high.below - atom
        return Share(np.where(below < 1e-14 * atom, 0, below), high.above + atom), high

    def quantile(self, p: Share) -> Floats:
        from_above = self._method("isf", "iccdf")
        x = self._method("ppf", "icdf")(p.below)
        # Near 1, the probability itself has lost the digits that its complement keeps.
        if from_above is None or not np.any(p.above < 1e-8):
            return x
        return np.where(p.above < 1e-8, from_above(p.above), x)

    def log_density(self, x: Floats) -> Floats:
        if self.is_discrete and not self.is_empirical:
            return np.log(self.atom(x))
        if (logpdf := self._method("logpdf")) is not None:
            return logpdf(x)
        step = 1e-6 * np.maximum(abs(x), np.ptp(x))
        return np.log((self.source.cdf(x + step) - self.source.cdf(x - step)) / (2 * step))

    def _method(self, *names: str) -> Any:
        return next((getattr(self.source, n) for n in names if hasattr(self.source, n)), None)
