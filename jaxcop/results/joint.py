"""A copula with margins: exceedance probabilities, return periods and samples on a real scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcop.copulas.copula import Copula
from jaxcop.errors import InputError, check_choice, warn
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.precision import float64_scope
from jaxcop.runtime.keys import key_of, stream


class EmpiricalMargin:
    """The distribution of the observed values. It knows nothing beyond the largest."""

    def __init__(self, values: Floats, weights: Floats | None = None) -> None:
        order = np.argsort(values)
        totals = np.cumsum(np.ones(len(values)) if weights is None else weights[order])
        self.values, self.shares = values[order], totals / totals[-1]

    def cdf(self, x: Floats) -> Floats:
        if (x >= self.values[-1]).any():
            warn(
                f"The data end at {self.values[-1]:g}, so empirical margins give no chance of "
                "exceeding that. To extrapolate, use margins such as scipy.stats.genpareto."
            )
        shares = np.append(0, self.shares)[np.searchsorted(self.values, x, side="right")]
        return np.where(np.isnan(x), np.nan, shares)

    def ppf(self, p: Floats) -> Floats:
        return self.values[np.searchsorted(self.shares, p)]


class UniformMargin:
    def cdf(self, x: Floats) -> Floats:
        return np.clip(x, 0, 1)

    def ppf(self, p: Floats) -> Floats:
        return p


@dataclass(frozen=True)
class JointModel:
    """Margins are objects with `cdf` and `ppf`, such as frozen scipy.stats distributions."""

    copula: Copula
    margins: tuple[Any, Any] = (UniformMargin(), UniformMargin())

    def __post_init__(self) -> None:
        sound = isinstance(self.margins, tuple | list) and len(self.margins) == 2
        if not sound or not all(hasattr(m, "cdf") and hasattr(m, "ppf") for m in self.margins):
            raise InputError(
                "Give two margins with cdf and ppf, such as scipy.stats.genpareto(0.2)."
            )

    @staticmethod
    def from_data(
        copula: Copula, margins: Any, rows: Floats, weights: Floats | None
    ) -> "JointModel":
        pair = margins if isinstance(margins, tuple | list) else (margins, margins)
        if len(pair) != 2:
            raise InputError(f"Give one margin for both columns, or two; not {len(pair)}.")
        return JointModel(
            copula, (_margin(pair[0], rows[:, 0], weights), _margin(pair[1], rows[:, 1], weights))
        )

    def sample(self, n: int, seed: int = 0) -> Floats:
        """n new rows on the margins' scale."""
        with float64_scope():
            key = key_of(stream(seed, "sample"), np.uint32(0))
            u = np.asarray(self.copula.sample(key, n))
        return np.column_stack([margin.ppf(p) for margin, p in zip(self.margins, u.T, strict=True)])

    def exceedance(self, x: Any, y: Any, kind: str = "and") -> Any:
        """P(X > x and Y > y); that either is ("or"); or that C is larger ("kendall")."""
        check_choice("kind", kind, ("and", "or", "kendall"))
        u, v = self._uniform(x, y)
        with float64_scope():
            level = np.asarray(self.copula.cdf(np.stack([u, v], -1)))
            if kind == "kendall":
                return (1 - np.asarray(self.copula.kendall_cdf(level)))[()]
        if kind == "or":
            return (1 - level)[()]
        return np.clip((1 - u) - (v - level), 0, 1 - np.maximum(u, v))[()]

    def conditional_exceedance(self, x: Any, y: Any, given: str = "exceeds") -> Any:
        """P(Y > y | X > x), or with given="equals", P(Y > y | X = x)."""
        check_choice("given", given, ("exceeds", "equals"))
        u, v = self._uniform(x, y)
        if given == "exceeds":
            with np.errstate(invalid="ignore"):
                return (JointModel(self.copula).exceedance(u, v) / (1 - u))[()]
        with float64_scope():
            return (1 - np.asarray(self.copula.conditional_cdf(np.stack([u, v], -1))))[()]

    def return_period(self, x: Any, y: Any, kind: str = "and", interarrival: float = 1.0) -> Any:
        """The mean time between exceedances, when events are `interarrival` apart on average."""
        if not interarrival > 0:
            raise InputError(f"interarrival must be positive, but got {interarrival!r}.")
        with np.errstate(divide="ignore"):
            return interarrival / self.exceedance(x, y, kind)

    def _uniform(self, x: Any, y: Any) -> tuple[Floats, Floats]:
        first, second = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        return self.margins[0].cdf(first), self.margins[1].cdf(second)


def _margin(kind: Any, column: Floats, weights: Floats | None) -> Any:
    if isinstance(kind, str):
        check_choice("margin", kind, ("empirical", "uniform"))
        return EmpiricalMargin(column, weights) if kind == "empirical" else UniformMargin()
    if not hasattr(kind, "fit"):
        return kind
    if weights is not None:
        raise InputError("SciPy cannot fit a margin to weighted rows. Give a frozen distribution.")
    return kind(*kind.fit(column))
