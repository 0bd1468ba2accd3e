"""The distribution of one column, whichever kind of object describes it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxcop.errors import InputError, warn
from jaxcop.limits import MIN_ROWS
from jaxcop.numerics.arrays import Floats

# The share of the rows, at one value, from which a step of the cdf shows in a Kendall probability.
_LARGE_STEP = 0.1
_MOST_LEVELS = 11


class EmpiricalMargin:
    """The distribution of the observed values. It knows nothing beyond the largest."""

    def __init__(self, values: Floats, shares: Floats) -> None:
        """The values are in order, and each share is the distribution function at its value."""
        self.values, self.shares = values, shares

    def cdf(self, x: Floats) -> Floats:
        if np.any(x >= self.values[-1]) and not _is_a_scale(self.values):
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


def _is_a_scale(values: Floats) -> bool:
    """Whether they are yes or no, or a few well-used levels, and so have no tail to extrapolate."""
    counts = np.unique(values, return_counts=True)[1]
    return len(counts) <= 2 or bool(len(counts) <= _MOST_LEVELS and counts[-1] >= MIN_ROWS)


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
        # SciPy's newer continuous distributions have a pmf too, and some fail when it is called.
        if "ContinuousDistribution" in self._ancestors or (mass := self._method("pmf")) is None:
            return False
        return bool(np.any(mass(self._median) > 0))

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
    def _ancestors(self) -> set[str]:
        """The names of SciPy's classes among its own, since SciPy exports only some of them."""
        kinds = type(getattr(self.source, "dist", self.source)).__mro__
        return {kind.__name__ for kind in kinds if kind.__module__.startswith("scipy")}

    @cached_property
    def _median(self) -> Any:
        return self._method("ppf", "icdf")(np.array(0.5))

    def _on_lattice(self, x: Floats) -> Floats:
        """The last possible value up to x. Between them, SciPy's discrete formulas may be wrong."""
        is_lattice = self._ancestors & {"rv_discrete", "DiscreteDistribution"}
        if not is_lattice or "rv_sample" in self._ancestors:
            return x
        offset = self._median % 1
        return np.asarray(np.floor(x - offset) + offset)

    def warn_if_beyond_data(self, name: str, chance: Floats | float) -> None:
        """For the value that is exceeded with this chance."""
        if (
            self.is_empirical
            and np.any(chance * len(self.source.values) < 1)
            and not _is_a_scale(self.source.values)
        ):
            warn(
                f"This is rarer than the largest of the {len(self.source.values):,} values of "
                f"{name}, where empirical margins stop, so the result is too low. To extrapolate, "
                "use margins such as scipy.stats.genextreme."
            )

    def share(self, x: Floats) -> Share:
        """P(X <= x) and P(X > x)."""
        x = self._on_lattice(x)
        below, survival = np.asarray(self.source.cdf(x), float), self._method("sf", "ccdf")
        return Share(below, 1 - below if survival is None else np.asarray(survival(x), float))

    def atom(self, x: Floats) -> Floats:
        """P(X = x)."""
        if "ContinuousDistribution" in self._ancestors or (mass := self._method("pmf")) is None:
            return np.zeros(np.shape(x))
        possible = self._on_lattice(x)
        return np.where(x > possible, 0.0, mass(possible))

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
