"""A copula with margins: exceedance probabilities, return periods and samples on a real scale."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from jaxcop.copulas.conditioning.compiled import keeps_digits_near_one
from jaxcop.copulas.copula import Copula, open_uniforms, sample_without_gradient
from jaxcop.data.checks import prepare
from jaxcop.errors import InputError, JaxcopWarning, check_choice, check_count, check_level, warn
from jaxcop.joint import probabilities
from jaxcop.joint.conditioning import Known, quantile_given, sample_given
from jaxcop.joint.intervals import Bootstrap, percentile_ends
from jaxcop.joint.level_curves import LevelCurve, trace_level_curve
from jaxcop.joint.many_events import exceedance_of_many
from jaxcop.joint.margin_fits import Column, for_each_column, margin_model, margin_source
from jaxcop.joint.margins import Margin, Share, UniformMargin
from jaxcop.joint.probabilities import KINDS, LEAST
from jaxcop.limits import MAX_DIM, MAX_KEPT_VALUES, MAX_REPLICATES
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.precision import float64_scope
from jaxcop.runtime.keys import check_seed, key_of, stream

_UNIFORM = UniformMargin(), UniformMargin()
# Nearer to 1 than this, t keeps under six digits of 1 - t.
_FORMULAS_REACH = 1e-10


@dataclass(frozen=True)
class JointModel:
    """A copula with a distribution for each column.

    copula: This is the copula.
    margins: Each column has a frozen scipy.stats distribution, or any object with `cdf` and `ppf`.
        By default they are uniform.
    names: These are the columns' names.
    stderr: After a fit by the full likelihood, this holds each parameter's standard error.
    loglik: After such a fit, this is its log likelihood.
    """

    copula: Copula
    margins: tuple[Any, ...] = _UNIFORM
    names: tuple[str, ...] = field(default=("x", "y"), kw_only=True, compare=False, repr=False)
    stderr: dict[str, float] | None = field(default=None, kw_only=True, compare=False, repr=False)
    loglik: float | None = field(default=None, kw_only=True, compare=False, repr=False)
    _refits: Bootstrap | None = field(default=None, init=False, compare=False, repr=False)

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

    @staticmethod
    def from_data(copula: Copula, margins: Any, rows: Any, weights: Any = None) -> "JointModel":
        """Return a model of a copula that you have, with margins that are fitted to some rows.

        copula: This copula is used as it is.
        margins: This is "empirical", "uniform" or a scipy.stats distribution, or a list with one
            for each column. A distribution that is not frozen is fitted to its column.
        rows: These have shape (n, d). Each margin uses all the values of its own column.
        weights: Each row counts by its weight. Only their ratios matter, and a zero drops the row.
        """
        data = prepare(rows, weights, most_columns=MAX_DIM, method="pairwise")  # which keeps gaps
        if data.rows.shape[1] != copula.dim:
            raise InputError(
                f"{copula!r} has {copula.dim} variables, but the rows have {data.dim}."
            )
        with float64_scope():
            columns = Column.all_of(data)
            models = map(margin_model, for_each_column("margin", margins, data.dim), columns)
            return JointModel(copula, tuple(map(margin_source, models)), names=data.names)

    def sample(self, n: int, seed: int = 0, *, given: Mapping[Any, Any] | None = None) -> Floats:
        """Draw new rows on the margins' scale.

        n: This is their number.
        seed: The same seed gives the same result.
        given: {0: x} holds column 0 at x, and {0: (low, high)} within that range, ends included.
        """
        with float64_scope():
            key = key_of(stream(seed, "sample"), np.uint32(0))
            if not given:
                u = np.asarray(sample_without_gradient(self.copula, key, n))
                return np.column_stack(
                    [m.quantile(Share(p, 1 - p)) for m, p in zip(self._margins, u.T, strict=True)]
                )
            known, dim = self._known(given), self.copula.dim
            if shapes := [one.width.shape for one in known.values() if one.width.ndim]:
                raise InputError(
                    "sample holds a column at one value, or within a tuple (low, high); not at "
                    f"{shapes[0]} values."
                )
            n = check_count("n", n, 0, MAX_KEPT_VALUES // dim)
            shares = sample_given(
                self.copula, known, np.asarray(open_uniforms(key, (dim, n))), seed
            )
            rows = np.column_stack([m.quantile(shares[k]) for k, m in enumerate(self._margins)])
        for name, value in given.items():
            column = self._positions[name]
            rows[:, column] = np.clip(rows[:, column], *value) if _is_range(value) else value
        return rows

    def conditional_quantile(self, p: Any, given: Mapping[Any, Any], column: Any = None) -> Any:
        """Return a quantile of one column, given others.

        p: This is the quantile's level, strictly between 0 and 1.
        given: {0: x} holds column 0 at x, and {0: (low, high)} within that range, ends included. An
            array gives each of its values in turn.
        column: This names the column, if `given` leaves more than one.
        """
        p = _numbers(p)
        if not ((p > 0) & (p < 1)).all():
            raise InputError(f"p must lie strictly between 0 and 1, but got {p}.")
        with float64_scope():
            known = self._known(given)
            _check_shapes(p, *(one.width for one in known.values()))
            free = [k for k in range(self.copula.dim) if k not in known]
            wanted = [k for k in free if column is None or k == self._positions.get(column)]
            if len(wanted) != 1:
                raise InputError(f"Name the column whose quantile you want: one of {free}.")
            share = quantile_given(self.copula, known, wanted[0], p)
            values = np.asarray(self._margins[wanted[0]].quantile(share))
        self._margins[wanted[0]].warn_if_beyond_data(self.names[wanted[0]], share.above)
        return values[()]

    def exceedance(self, x: Any, y: Any = None, kind: str = "and") -> Any:
        """Return the chance that an event is exceeded.

        x: This is the first column's value, or a whole event of shape (..., d).
        y: This is the second column's value, unless x is a whole event.
        kind: With "and" all values are exceeded, with "or" any is, and with "kendall" the event's
            level of C is.
        """
        y, kind = (None, y) if isinstance(y, str) else (y, kind)
        self._check_kind(kind)
        values, dim = (
            _numbers(x) if y is None else np.stack(_arrays(x, y), -1),
            self.copula.dim,
        )
        if values.shape[-1:] != (dim,):
            raise InputError(
                f"An event has a value for each of the {dim} columns. Give it as one row, such as "
                f"[{', '.join(self.names[:3])}{', ...' * (dim > 3)}]."
            )
        with float64_scope():
            shares = [margin.share(values[..., k]) for k, margin in enumerate(self._margins)]
            if dim > 2:
                return exceedance_of_many(self.copula, shares, kind)[()]
            return probabilities.exceedance(self.copula, shares[0], shares[1], kind)[()]

    def conditional_exceedance(self, x: Any, y: Any, given: str = "exceeds") -> Any:
        """Return the chance that the second column exceeds y, given the first.

        x: This is the first column's value.
        y: This is the second column's value.
        given: The first column "exceeds" x, or "equals" it.
        """
        self._require_two("conditional_exceedance")
        check_choice("given", given, ("exceeds", "equals"))
        x, y = _arrays(x, y)
        with float64_scope():
            (low, high), v = self._margins[0].cell(x), self._margins[1].share(y)
            if given == "exceeds":
                return (probabilities.exceedance(self.copula, high, v, "and") / high.above)[()]
            self._check_possible(0, x)
            return probabilities.conditional_exceedance(self.copula, low, high, v)[()]

    def return_period(
        self, x: Any, y: Any = None, kind: str = "and", interarrival: float = 1.0
    ) -> Any:
        """Return the mean time between exceedances of an event.

        x: This is the first column's value, or a whole event of shape (..., d).
        y: This is the second column's value, unless x is a whole event.
        kind: With "and" all values are exceeded, with "or" any is, and with "kendall" the event's
            level of C is.
        interarrival: This is the mean time between two rows, in the unit of the period.
        """
        _check_interarrival(interarrival)
        with np.errstate(divide="ignore"):
            return interarrival / self.exceedance(x, y, kind)

    def level_curve(
        self, period: float, kind: str = "and", interarrival: float = 1.0
    ) -> LevelCurve:
        """Return the events that share one return period, and the likeliest of them.

        period: This is that return period.
        kind: With "and" all values are exceeded, with "or" any is, and with "kendall" the event's
            level of C is.
        interarrival: This is the mean time between two rows, in the unit of the period.
        """
        self._require_two("level_curve")
        self._check_kind(kind)
        _check_interarrival(interarrival)
        if isinstance(period, str) or not interarrival < period < np.inf:
            raise InputError(
                f"The period must exceed interarrival, {interarrival:g}; not {period!r}."
            )
        with float64_scope():
            found = trace_level_curve(self.copula, self._margins, interarrival / period, kind)
        curve = LevelCurve(period, kind, *found, self.names)
        for margin, name in zip(self._margins, self.names, strict=True):
            # One column alone may have only half the chance that either has.
            margin.warn_if_beyond_data(name, interarrival / period / (2 if kind == "or" else 1))
        return curve

    def interval(
        self,
        question: Callable[["JointModel"], Any],
        level: float = 0.9,
        replicates: int = 500,
        seed: int = 0,
    ) -> tuple[Any, Any]:
        """Return (low, high) for an answer, by a bootstrap that refits the margins and the copula.

        question: This function of a model gives a number or an array. If it gives a level curve, so
            does each end.
        level: This is the confidence level, between 0 and 1.
        replicates: This is the number of bootstrap replicates.
        seed: The same seed gives the same result.
        """
        check_level(level)
        check_count("replicates", replicates, 2, MAX_REPLICATES)
        if not callable(question):
            raise InputError("question is a function, such as lambda m: m.return_period(x, y).")
        if self._refits is None:
            raise InputError(
                "interval refits the model to its data, so it needs one from fit.joint(...). A "
                "saved joint model holds no data: save the fit, and call joint after loading it."
            )
        if held := self._refits.held:
            warn(
                f"The margin of {' and of '.join(map(repr, held))} is held fixed, so the interval "
                "leaves out its uncertainty, and is too narrow if it was fitted to data. To have "
                "it refitted, give its family, such as scipy.stats.genextreme, unfrozen."
            )
        return percentile_ends(
            question, question(self), self._refits, replicates, check_seed(seed), level
        )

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
                "Use exceedance or conditional_quantile, or fit the two columns."
            )

    def _check_kind(self, kind: str) -> None:
        check_choice("kind", kind, KINDS)
        stepped = [
            n
            for n, m in zip(self.names, self._margins, strict=True)
            if kind == "kendall" and m.has_large_steps
        ]
        if stepped:
            warn(
                f"The Kendall probability takes the margins to be continuous, and {stepped[0]} "
                "is discrete. It is then too small, and its return period too long. Use "
                "kind='and' or 'or', which are exact."
            )

    def _known(self, given: Mapping[Any, Any]) -> dict[int, Known]:
        dim = self.copula.dim
        is_known = isinstance(given, Mapping) and set(given) <= set(self._positions)
        if not is_known or not 0 < len({self._positions[key] for key in given}) == len(given) < dim:
            some = "one column, 0 or 1" if dim == 2 else f"some of the columns 0 to {dim - 1}"
            raise InputError(f"given holds {some}, as in {{0: 350.0}}; not {given!r}.")
        return {self._positions[k]: self._cell(self._positions[k], v) for k, v in given.items()}

    def _cell(self, column: int, value: Any) -> Known:
        margin, name = self._margins[column], self.names[column]
        low, high = _arrays(*value) if _is_range(value) else _arrays(value, value)
        if (low > high).any():
            raise InputError(f"A range is (low, high), but {name} was given {value!r}.")
        with warnings.catch_warnings():
            if _is_range(value):  # it may well reach past the data's end
                warnings.simplefilter("ignore", JaxcopWarning)
            known = Known(margin.cell(low)[0], margin.cell(high)[1])
        if not ((known.high.below >= LEAST) & (known.low.above >= LEAST)).all():
            raise InputError(
                f"{name} cannot be {value}: it is at or past its margin's end, or so far out "
                f"that its tail probability is under {LEAST:g}."
            )
        if ((known.width <= 0) & (low < high)).any():
            raise InputError(f"{name} has no chance of lying in {value}.")
        self._check_possible(column, low[low == high])
        rest = np.minimum(known.high.below, known.low.above)
        if (rest < _FORMULAS_REACH).any() and not keeps_digits_near_one(self.copula):
            warn(
                f"{name} is held within {_FORMULAS_REACH:g} of its margin's end. A generator that "
                "is given as a formula may lose its digits there."
            )
        return known

    def _check_possible(self, column: int, values: Floats) -> None:
        """Empirical margins stand for continuous ones, and so take any value."""
        margin = self._margins[column]
        if margin.is_discrete and not margin.is_empirical:
            for value in values[margin.atom(values) == 0][:1]:
                raise InputError(
                    f"{self.names[column]} cannot be {value:g}: its margin is discrete, and gives "
                    "that value no chance."
                )


def with_refits(model: JointModel, refits: Bootstrap) -> JointModel:
    object.__setattr__(model, "_refits", refits)
    return model


def _is_range(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) == 2


def _numbers(values: Any) -> Floats:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"Give a number or an array of them, not {values!r}.") from None


def _arrays(x: Any, y: Any) -> tuple[Floats, ...]:
    x, y = _numbers(x), _numbers(y)
    _check_shapes(x, y)
    return tuple(np.broadcast_arrays(x, y))


def _check_shapes(*arrays: Floats) -> None:
    try:
        np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = " and ".join(str(array.shape) for array in arrays)
        raise InputError(f"Give arrays of equal length, not of shapes {shapes}.") from None


def _check_interarrival(interarrival: float) -> None:
    if not _numbers(interarrival) > 0 or isinstance(interarrival, str):
        raise InputError(f"interarrival must be positive, but got {interarrival!r}.")
