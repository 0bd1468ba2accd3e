"""A copula with margins: exceedance probabilities, return periods and samples on a real scale."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from jaxcop.copulas.cells import transposed
from jaxcop.copulas.copula import Copula, open_uniforms, quick_sample
from jaxcop.errors import InputError, check_choice, check_count
from jaxcop.inference import joint_probabilities as probabilities
from jaxcop.inference.conditioning import completed
from jaxcop.inference.joint_probabilities import KINDS
from jaxcop.inference.level_curves import trace_level_curve
from jaxcop.inference.margins import Margin, Share, UniformMargin
from jaxcop.limits import MAX_KEPT_VALUES
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.precision import float64_scope
from jaxcop.results.display import Summary, number
from jaxcop.runtime.keys import key_of, stream

_UNIFORM = UniformMargin(), UniformMargin()


@dataclass(frozen=True, eq=False, repr=False)
class LevelCurve(Summary):
    """The events that share one return period. `events` has shape (k, 2), in order of x."""

    period: float
    kind: str
    events: Floats
    density: Floats  # the joint density at each event
    likeliest: Floats  # the event (x, y) at which that is largest
    names: tuple[str, ...]

    @property
    def x(self) -> Floats:
        return self.events[:, 0]

    @property
    def y(self) -> Floats:
        return self.events[:, 1]

    def _summary(self) -> tuple[str, dict[str, str]]:
        lines = {
            f"likeliest {name}": number(x)
            for name, x in zip(self.names, self.likeliest, strict=True)
        }
        return f"Events with a return period of {self.period:g} ({self.kind})", lines


@dataclass(frozen=True)
class JointModel:
    """A margin is any frozen scipy.stats distribution, or an object with `cdf` and `ppf`.

    After a fit by the full likelihood, `stderr` and `loglik` describe that fit.
    """

    copula: Copula
    margins: tuple[Any, ...] = _UNIFORM
    names: tuple[str, ...] = field(default=("x", "y"), kw_only=True, compare=False, repr=False)
    stderr: dict[str, float] | None = field(default=None, kw_only=True, compare=False, repr=False)
    loglik: float | None = field(default=None, kw_only=True, compare=False, repr=False)

    def __post_init__(self) -> None:
        dim = self.copula.dim
        if self.margins is _UNIFORM:
            object.__setattr__(self, "margins", _UNIFORM[:1] * dim)
        if len(self.names) != dim:
            object.__setattr__(self, "names", tuple(f"x{k + 1}" for k in range(dim)))
        if not isinstance(self.margins, tuple | list) or len(self._margins) != dim:
            raise InputError(
                f"Give {'two' if dim == 2 else dim} margins with cdf and ppf, such as "
                "scipy.stats.genpareto(0.2)."
            )

    def sample(self, n: int, seed: int = 0, *, given: Mapping[Any, float] | None = None) -> Floats:
        """n new rows on the margins' scale. With given={0: x}, column 0 is held at x."""
        with float64_scope():
            key = key_of(stream(seed, "sample"), np.uint32(0))
            if not given:
                u = np.asarray(quick_sample(self.copula, key, n))
                return np.column_stack(
                    [m.quantile(Share(p, 1 - p)) for m, p in zip(self._margins, u.T, strict=True)]
                )
            values, dim = self._held(given), self.copula.dim
            if shapes := [value.shape for value in values.values() if value.ndim]:
                raise InputError(f"sample holds a column at one value, not at {shapes[0]} of them.")
            n = check_count("n", n, 0, MAX_KEPT_VALUES // dim)
            within, p, *more = np.asarray(open_uniforms(key, (dim, n)))
            if dim > 2:
                free = dict(
                    zip((k for k in range(dim) if k not in values), [p, *more], strict=False)
                )
                values |= zip(
                    free, completed(self.copula, self._margins, values, free, within), strict=True
                )
                return np.column_stack([np.broadcast_to(values[k], n) for k in range(dim)])
            column, value, copula, (low, high) = self._condition(given)
            held = Share(*(a + within * (b - a) for a, b in zip(low, high, strict=True)))
            other = self._margins[1 - column].quantile(
                probabilities.quantile(copula, held, held, p)
            )
        rows = np.column_stack([np.full(n, value), other])
        return rows[:, ::-1].copy() if column else rows

    def conditional_quantile(self, p: Any, given: Mapping[Any, Any], column: Any = None) -> Any:
        """The p quantile of a column, when others have the values in given={column: value}.

        column: which one, if `given` leaves more than one.
        """
        p = np.asarray(p, float)
        if not ((p > 0) & (p < 1)).all():
            raise InputError(f"p must lie strictly between 0 and 1, but got {p}.")
        with float64_scope():
            values = self._held(given)
            free = [k for k in range(self.copula.dim) if k not in values]
            wanted = (
                free if column is None else [k for k in free if k == self._positions.get(column)]
            )
            if len(wanted) != 1:
                raise InputError(f"Name the column whose quantile you want: one of {free}.")
            if self.copula.dim > 2:
                return np.asarray(completed(self.copula, self._margins, values, {wanted[0]: p})[0])[
                    ()
                ]
            column, _, copula, (low, high) = self._condition(given)
            found = self._margins[1 - column].quantile(probabilities.quantile(copula, low, high, p))
        return np.asarray(found)[()]

    def exceedance(self, x: Any, y: Any, kind: str = "and") -> Any:
        """P(X > x and Y > y); that either is ("or"); or that C is larger ("kendall")."""
        self._require_two("exceedance")
        check_choice("kind", kind, KINDS)
        x, y = _arrays(x, y)
        with float64_scope():
            u, v = self._margins[0].share(x), self._margins[1].share(y)
            return probabilities.exceedance(self.copula, u, v, kind)[()]

    def conditional_exceedance(self, x: Any, y: Any, given: str = "exceeds") -> Any:
        """P(Y > y | X > x), or with given="equals", P(Y > y | X = x)."""
        self._require_two("conditional_exceedance")
        check_choice("given", given, ("exceeds", "equals"))
        x, y = _arrays(x, y)
        with float64_scope():
            (low, high), v = self._margins[0].cell(x), self._margins[1].share(y)
            if given == "exceeds":
                return (probabilities.exceedance(self.copula, high, v, "and") / high.above)[()]
            return probabilities.conditional_exceedance(self.copula, low, high, v)[()]

    def return_period(self, x: Any, y: Any, kind: str = "and", interarrival: float = 1.0) -> Any:
        """The mean time between exceedances, when events are `interarrival` apart on average."""
        _check_interarrival(interarrival)
        with np.errstate(divide="ignore"):
            return interarrival / self.exceedance(x, y, kind)

    def level_curve(
        self, period: float, kind: str = "and", interarrival: float = 1.0
    ) -> LevelCurve:
        """The events whose `return_period` is `period`, and the likeliest of them."""
        self._require_two("level_curve")
        check_choice("kind", kind, KINDS)
        _check_interarrival(interarrival)
        if not interarrival < period < np.inf:
            raise InputError(
                f"The period must exceed interarrival, {interarrival:g}; not {period!r}."
            )
        with float64_scope():
            found = trace_level_curve(self.copula, self._margins, interarrival / period, kind)
        return LevelCurve(period, kind, *found, self.names)

    @cached_property
    def _margins(self) -> list[Margin]:
        return [Margin(source) for source in self.margins]

    @cached_property
    def _positions(self) -> dict[Any, int]:
        named = {name: k for k, name in reversed(list(enumerate(self.names)))}
        return named | {k: k for k in range(self.copula.dim)}

    def _require_two(self, member: str) -> None:
        if self.copula.dim > 2:
            raise InputError(
                f"{member} is for two columns, and this model has {self.copula.dim}. "
                "Count the events in a sample instead, or fit the two columns."
            )

    def _held(self, given: Mapping[Any, Any]) -> dict[int, Floats]:
        dim = self.copula.dim
        is_known = isinstance(given, Mapping) and set(given) <= set(self._positions)
        if not is_known or not 0 < len({self._positions[key] for key in given}) == len(given) < dim:
            some = "one column, 0 or 1" if dim == 2 else f"some of the columns 0 to {dim - 1}"
            raise InputError(f"given holds {some}, as in {{0: 350.0}}; not {given!r}.")
        values = {self._positions[key]: np.asarray(value, float) for key, value in given.items()}
        for column, value in values.items():
            low, high = self._margins[column].cell(value)
            if not ((high.below > 0) & (low.above > 0)).all():
                raise InputError(
                    f"{self.names[column]} cannot be {value}: it is at or past its margin's end."
                )
        return values

    def _condition(
        self, given: Mapping[Any, Any]
    ) -> tuple[int, Floats, Copula, tuple[Share, Share]]:
        """The column that is held, its value, the copula with that column first, and its cell."""
        ((column, value),) = self._held(given).items()
        copula = transposed(self.copula) if column else self.copula
        return column, value, copula, self._margins[column].cell(value)


def _arrays(x: Any, y: Any) -> tuple[Floats, ...]:
    return tuple(np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float)))


def _check_interarrival(interarrival: float) -> None:
    if not interarrival > 0:
        raise InputError(f"interarrival must be positive, but got {interarrival!r}.")
