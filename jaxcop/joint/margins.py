"""The distribution of one column, whichever kind of object describes it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcop.errors import InputError, warn
from jaxcop.margins import base
from jaxcop.margins.observed import EmpiricalMargin, TailedMargin
from jaxcop.numerics.arrays import Floats, namespace
from jaxcop.numerics.control import may_hold
from jaxcop.numerics.precision import as_float, on_host_if_known

# The share of the rows, at one value, from which a step of the cdf shows in a Kendall probability.
_LARGE_STEP = 0.1
# A cell this narrow, relative to its distance from 0 and 1, is as good as a point.
_NARROW = 1e-6


class Share(NamedTuple):
    """A probability and its complement, so that neither tail loses its digits."""

    below: Floats
    above: Floats

    @staticmethod
    def from_logit(x: Floats) -> "Share":
        return Share(1 / (1 + np.exp(-x)), 1 / (1 + np.exp(x)))

    @property
    def logit(self) -> Floats:
        xp = namespace(*self)
        is_inner = (self.below > 0) & (self.above > 0)
        below, above = (xp.log(xp.where(is_inner, side, 1)) for side in self)
        inner = below - above + 0 * self.below  # which keeps a NaN
        return xp.where(self.below <= 0, -np.inf, xp.where(self.above <= 0, np.inf, inner))


class Known(NamedTuple):
    """The probabilities between which a column lies. For a point they are equal."""

    low: Share
    high: Share

    @property
    def width(self) -> Floats:
        low, high = self
        return np.where(high.below < 0.5, high.below - low.below, low.above - high.above)

    @property
    def is_point(self) -> bool:
        return bool((self.width <= _NARROW * np.minimum(self.low.below, self.high.above)).all())

    def at(self, share: Floats | float) -> Share:
        return Share(*(a + share * (b - a) for a, b in zip(self.low, self.high, strict=True)))


class OfEachDataSet(tuple[Any, ...]):
    """In a batch of fits, margins that are no arrays of parameters."""

    def cdf(self, x: Any) -> Any:
        raise InputError("Each data set has a margin of its own here. Take one model, as model[0].")

    ppf = cdf


@dataclass(frozen=True)
class AnyMargin:
    """One interface for SciPy's classic and newer distributions, and any object like them."""

    source: Any

    @staticmethod
    def of(source: Any) -> "AnyMargin":
        return _JaxMargin(source) if isinstance(source, base.Margin) else AnyMargin(source)

    def __post_init__(self) -> None:
        has_methods = hasattr(self.source, "cdf") and self._method("ppf", "icdf") is not None
        if not has_methods or isinstance(self.source, type):
            raise InputError(
                "A margin needs cdf, and ppf or icdf, as scipy.stats.genpareto(0.2) and "
                f"scipy.stats.Normal() have; not {self.source!r}."
            )

    @cached_property
    def is_discrete(self) -> bool:
        """One that rests on observed values stands for a continuous one, and takes any value."""
        if self.observed or (mass := self._mass) is None:
            return False
        return bool(np.any(mass(self._median) > 0))

    @property
    def is_empirical(self) -> bool:
        return isinstance(self.source, EmpiricalMargin)

    @property
    def observed(self) -> EmpiricalMargin | None:
        """The empirical margin that it is, or that is its body."""
        source = self.source.body if isinstance(self.source, TailedMargin) else self.source
        return source if isinstance(source, EmpiricalMargin) else None

    @property
    def is_pytree(self) -> bool:
        return isinstance(self.source, base.Margin | TailedMargin)

    @cached_property
    def has_large_steps(self) -> bool:
        """Whether its cdf is far from continuous. A single observed row is no such step."""
        if (seen := self.observed) is None:
            return self.is_discrete
        return bool(seen.pmf(seen.values).max() > max(_LARGE_STEP, 3 / len(seen.values)))

    @property
    def shape(self) -> tuple[int, ...]:
        """Of its batch."""
        return base.batch_shape(self.source if self.is_pytree else self._arguments)

    def member(self, shape: tuple[int, ...], index: Any) -> Any:
        """The source of one member of a batch of this shape, or of some."""
        if not (self.shape or self.is_pytree):
            return self.source

        def picked(leaf: Any) -> Any:
            xp = namespace(leaf)
            return xp.asarray(xp.broadcast_to(leaf, shape)[index])

        if self.is_pytree:
            return jax.tree.map(picked, self.source)
        arguments, keywords = jax.tree.map(picked, self._arguments)
        return self.source.dist(*arguments, **keywords)

    @property
    def _arguments(self) -> Any:
        return (self.source.args, self.source.kwds) if hasattr(self.source, "kwds") else ()

    @property
    def _mass(self) -> Any:
        # SciPy's newer continuous distributions have a pmf too, and some fail when it is called.
        return None if "ContinuousDistribution" in self._ancestors else self._method("pmf")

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
        return namespace(x).floor(x - offset) + offset

    def warn_if_beyond_data(self, name: str, chance: Floats | float) -> None:
        """For the value that is exceeded with this chance."""
        if (
            self.is_empirical
            and np.any(chance * len(self.source.values) < 1)
            and not self.source.is_a_scale
        ):
            warn(
                f"This is rarer than the most extreme of the {len(self.source.values):,} values of "
                f"{name}, where empirical margins stop, so the result is too mild. To extrapolate, "
                "use margins such as scipy.stats.genextreme."
            )

    def share(self, x: Floats) -> Share:
        """P(X <= x) and P(X > x)."""
        x = self._on_lattice(x)
        below, survival = self._method("cdf")(x), self._method("sf", "ccdf")
        return Share(below, 1 - below if survival is None else survival(x))

    def atom(self, x: Floats) -> Floats:
        """P(X = x)."""
        if (mass := self._mass) is None:
            return np.zeros(np.shape(x))
        possible = self._on_lattice(x)
        return namespace(x).where(x > possible, 0.0, mass(possible))

    def cell(self, x: Floats) -> tuple[Share, Share]:
        """The ends of the probabilities that x covers. They differ only where it has an atom."""
        high, atom = self.share(x), self.atom(x)
        below = high.below - atom
        return Share(
            namespace(below).where(below < 1e-14 * atom, 0, below), high.above + atom
        ), high

    def quantile(self, p: Share) -> Floats:
        from_above = self._method("isf", "iccdf")
        x = self._method("ppf", "icdf")(p.below)
        # Near 1, the probability itself has lost the digits that its complement keeps.
        if from_above is None or not may_hold(p.above < 1e-8):
            return x
        return namespace(x).where(p.above < 1e-8, from_above(p.above), x)

    def log_density(self, x: Floats) -> Floats:
        xp = namespace(x)
        if self.is_discrete:
            return xp.log(self.atom(x))
        if (logpdf := self._method("logpdf")) is not None:
            return logpdf(x)
        step, cdf = 1e-6 * xp.maximum(abs(x), xp.ptp(x)), self._method("cdf")
        return xp.log((cdf(x + step) - cdf(x - step)) / (2 * step))

    def log_likelihood(self, x: Floats) -> Floats:
        """The same, but a value on a large step of an empirical margin counts by its chance."""
        logs = self.log_density(x)
        if self.is_discrete or not self.has_large_steps:
            return logs
        xp = namespace(logs, atom := self.atom(x))
        return xp.where(atom > 0, xp.log(xp.where(atom > 0, atom, 1)), logs)

    def _method(self, *names: str) -> Any:
        name = next((name for name in names if hasattr(self.source, name)), None)
        return None if name is None else self._guarded(getattr(self.source, name))

    def _guarded(self, method: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def call(x: Any) -> Any:
            try:
                return on_host_if_known(method(x))
            except jax.errors.JAXTypeError:
                name = getattr(
                    getattr(self.source, "dist", None), "name", type(self.source).__name__
                )
                raise InputError(
                    f"The margin {name} is not written in JAX, so it cannot run under jit, vmap or "
                    "grad. Use one of jaxcop.margins, or subclass jaxcop.margins.Margin."
                ) from None

        return call


class _JaxMargin(AnyMargin):
    @property
    def is_discrete(self) -> bool:
        return base.is_discrete(self.source)

    def share(self, x: Floats) -> Share:
        return Share(*map(on_host_if_known, base.level(self.source, as_float(x))[:2]))

    def atom(self, x: Floats) -> Floats:
        if not self.is_discrete:
            return np.zeros(np.shape(x))
        return namespace(logs := self.log_density(x)).exp(logs)

    def cell(self, x: Floats) -> tuple[Share, Share]:
        high = self.share(x)
        if not self.is_discrete:
            return high, high
        is_possible = self.log_density(x) > -np.inf
        return self.share(namespace(x, is_possible).where(is_possible, x - 0.5, x)), high

    def quantile(self, p: Share) -> Floats:
        return on_host_if_known(base.quantile(self.source, *map(as_float, p)))

    def log_density(self, x: Floats) -> Floats:
        return on_host_if_known(base.log_density(self.source, as_float(x)))
