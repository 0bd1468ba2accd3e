"""A copula with margins: exceedance probabilities, return periods and samples on a real scale."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxcop.copulas.conditioning.compiled import keeps_digits_near_one
from jaxcop.copulas.copula import Copula, open_uniforms, quasi_sample, sample_without_gradient
from jaxcop.data.checks import prepare
from jaxcop.display.summary import Summary
from jaxcop.engine.run import Run
from jaxcop.errors import InputError, JaxcopWarning, check_choice, check_count, check_level, warn
from jaxcop.estimation.status import Status
from jaxcop.joint import probabilities
from jaxcop.joint.conditioning import quantile_given, sample_given
from jaxcop.joint.distribution import JointDistribution
from jaxcop.joint.events import chance_of_event
from jaxcop.joint.intervals import delta_ends, percentile_ends
from jaxcop.joint.level_curves import LevelCurve, trace_level_curve
from jaxcop.joint.margin_fits import distributions, margins_of_a_copula
from jaxcop.joint.margins import AnyMargin, Known
from jaxcop.joint.predictions import Predictor
from jaxcop.joint.printing import coefficients_of, summary_of, table_of
from jaxcop.joint.probabilities import KINDS, LEAST
from jaxcop.joint.rows import Rows
from jaxcop.joint.tables import (
    ColumnType,
    as_pandas,
    filled,
    frame_of,
    position_in,
    rows_in,
    with_ranges,
)
from jaxcop.limits import MAX_DIM, MAX_KEPT_VALUES, MAX_REPLICATES
from jaxcop.numerics.arrays import Floats, is_known_array, joined_along_last, namespace
from jaxcop.numerics.bases.quadrature import scrambled_sobol
from jaxcop.numerics.precision import as_float, core_settings, float64_scope, is_traced
from jaxcop.runtime.keys import check_seed, key_of, stream

# Nearer to 1 than this, t keeps under six digits of 1 - t.
_FORMULAS_REACH = 1e-10


@dataclass(frozen=True, repr=False)
class JointModel(JointDistribution, Summary):
    """A copula with a distribution for each column. It is a pytree of their parameters.

    copula: This is the copula.
    margins: Each column has one of `jaxcop.margins`, a frozen scipy.stats distribution, or any
        object with `cdf` and `ppf`. By default they are uniform.
    names: These are the columns' names.
    stderr: After a fit by a joint likelihood, this holds each parameter's standard error.
    loglik: After such a fit, this is its log likelihood.
    """

    stderr: dict[str, Any] | None = field(default=None, kw_only=True, compare=False)
    loglik: Any = field(default=None, kw_only=True, compare=False)
    _fit: Any = field(default=None, init=False, compare=False)  # a `JointFit`, if it has one

    def __repr__(self) -> str:
        if all(map(is_known_array, jax.tree.leaves(self))):
            return Summary.__repr__(self)
        return f"JointModel({self.copula!r}, {self.margins!r})"

    def __getitem__(self, index: Any) -> "JointModel":
        """Members of a batch."""
        if not self.shape:
            raise InputError(
                "This is one model, and no batch. marginal(columns) gives some columns."
            )
        if self._fit is not None and (sets := self._fit.data.batch_shape):
            if np.ndim(flat := np.arange(len(self._fit.data)).reshape(sets)[index]):
                raise InputError(f"Index one member of the batch of shape {sets}.")
            return self._fit.member(int(flat)).model()
        return self._members(self.shape, index)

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
            found = margins_of_a_copula(
                data, checked := Rows.of(data), margins, None, Run().one_device
            )
            etas = [part.etas(found.point, None) for part in found.layout.parts]
            sources = distributions(found.layout, checked, etas, np.squeeze, in_scipy=True)
        return with_origin(
            JointModel(copula, sources, names=data.names), None, with_ranges(None, data.values)
        )

    @property
    def aic(self) -> Any:
        """Like `bic`, it is None unless the model was fitted by a joint likelihood."""
        return self._fit and self._fit.criterion(2)

    @property
    def bic(self) -> Any:
        return self._fit and self._fit.criterion(np.log(np.maximum(self._fit.rows.sizes, 1)))

    @property
    def covariance(self) -> Floats:
        """Of the estimates, in the order of `coefficients`."""
        return self._origin("covariance").data.shaped(self._fit.covariance)

    @property
    def coefficients(self) -> Any:
        """A frame with each estimate, its standard error and its 95% interval."""
        return coefficients_of(self._origin("coefficients"))

    @property
    def ranking(self) -> Any:
        """A frame of the margins that "auto" compared, each column's in order of BIC."""
        import pandas as pd

        columns = ["column", "margin", "loglik", "aic", "bic", "distance", "chosen"]
        return pd.DataFrame(list(self._origin("ranking").ranking), columns=columns)

    @property
    def status(self) -> Any:
        """How the fit ended. One that failed has NaN for its parameters."""
        codes, data = self._origin("status").status, self._fit.data
        return data.shaped(codes) if data.batch_shape else Status(codes[0])

    @property
    def converged(self) -> Any:
        return self.status <= Status.AT_BOUND

    def at(self, covariates: Any) -> "JointModel":
        """Return a batch of joint models, one for each row of covariates.

        covariates: These are new rows of covariates, in the form that the fit was given.
        """
        return self._origin("at").model(covariates)

    def sample(
        self,
        n: int,
        seed: int = 0,
        *,
        given: Mapping[Any, Any] | None = None,
        quasi: bool = False,
        as_frame: bool = False,
    ) -> Any:
        """Draw new rows on the margins' scale.

        n: This is their number.
        seed: The same seed gives the same result.
        given: {0: x} holds column 0 at x, and {0: (low, high)} within that range, ends included.
        quasi: If true, they come from scrambled Sobol points, as for `draw`.
        as_frame: If true, they come as a frame, with the names and types of the fitted one.
        """
        self._require_host("sample", "draw(key, n)", is_single=bool(given) or as_frame)
        with float64_scope():
            key = key_of(stream(seed, "sample"), np.uint32(0))
            if given:
                rows = self._sample_given(key, n, seed, given, quasi)
            else:
                levels = (quasi_sample if quasi else sample_without_gradient)(
                    self._copula_for_draws(n), key, n
                )
                rows = self._at_levels(self._margins, np.asarray(levels))
        return frame_of(rows, self.names, self._types) if as_frame else rows

    def predict(
        self, table: Any, column: Any, quantiles: Any = (0.05, 0.5, 0.95), *, covariates: Any = None
    ) -> Floats:
        """Return a column's quantiles in each row, given the row's other values.

        table: These rows have the model's columns, and may have gaps. A frame need not have the
            one that is asked for.
        column: This is its name or its position. A label comes back as its place, from 0.
        quantiles: These levels lie strictly between 0 and 1. The result has a column for each.
        covariates: These belong to the rows, if the model has any.
        """
        place, p = position_in(self.names, column), _levels(quantiles)
        rows = np.atleast_2d(rows_in(table, self.names, self._types, optional=place))
        with float64_scope():
            found = self._predictor(rows, covariates).predicted(rows, place, p.ravel())
        return found.reshape(len(rows), *p.shape)

    def impute(self, table: Any, seed: int | None = None, *, covariates: Any = None) -> Any:
        """Return the table with each gap filled, given the rest of its row.

        table: These rows have the model's columns.
        seed: Without one, a gap gets its median, which understates the column's spread. With one,
            it gets a random draw.
        covariates: These belong to the rows, if the model has any.
        """
        rows = np.atleast_2d(rows_in(table, self.names, self._types))
        generator = None if seed is None else np.random.default_rng(check_seed(seed))
        with float64_scope():
            rows = self._predictor(rows, covariates).imputed(rows, generator)
        return filled(table, rows, self.names, self._types)

    def conditional_quantile(self, p: Any, given: Mapping[Any, Any], column: Any = None) -> Any:
        """Return a quantile of one column, given others.

        p: This is the quantile's level, strictly between 0 and 1.
        given: {0: x} holds column 0 at x, and {0: (low, high)} within that range, ends included. An
            array gives each of its values in turn.
        column: This names the column, if `given` leaves more than one.
        """
        p = _levels(p)
        self._require_host("conditional_quantile", "draw(key, n)", is_single=True)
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
            level of C is. With "below", no value is.
        """
        y, kind = (None, y) if isinstance(y, str) else (y, kind)
        self._check_kind(kind)
        values, dim = (
            self._event(x)
            if y is None
            else joined_along_last([v[..., None] for v in _arrays(x, y)]),
            self.copula.dim,
        )
        if values.shape[-1:] != (dim,):
            raise InputError(
                f"An event has a value for each of the {dim} columns. Give it as one row, such as "
                f"[{', '.join(self.names[:3])}{', ...' * (dim > 3)}]."
            )
        is_in_jax = is_traced(self, values)
        with core_settings() if is_in_jax else float64_scope():
            margins = self._in_jax if is_in_jax else self._margins
            shares = [margin.share(values[..., k]) for k, margin in enumerate(margins)]
            return chance_of_event(self.copula, shares, kind)[()]

    def conditional_exceedance(self, x: Any, y: Any, given: str = "exceeds") -> Any:
        """Return the chance that the second column exceeds y, given the first.

        x: This is the first column's value.
        y: This is the second column's value.
        given: The first column "exceeds" x, or "equals" it.
        """
        self._require_two("conditional_exceedance")
        self._require_host("conditional_exceedance", "exceedance")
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
            level of C is. With "below", no value is.
        interarrival: This is the mean time between two rows, in the unit of the period.
        """
        _check_interarrival(interarrival)
        with np.errstate(divide="ignore"):
            return interarrival / self.exceedance(x, y, kind)

    def level_curve(
        self, period: float, kind: str = "and", interarrival: float = 1.0
    ) -> LevelCurve:
        """Return the events that share one return period, and the likeliest of them.

        Beyond two columns, it gives only the likeliest.

        period: This is that return period.
        kind: With "and" all values are exceeded, with "or" any is, and with "kendall" the event's
            level of C is. With "below", no value is.
        interarrival: This is the mean time between two rows, in the unit of the period.
        """
        self._require_host("level_curve", "return_period", is_single=True)
        self._check_kind(kind)
        check_period(period, interarrival)
        with float64_scope():
            found = trace_level_curve(self.copula, self._margins, interarrival / period, kind)
        curve = LevelCurve(period, kind, *found, self.names)
        for margin, name in zip(self._margins, self.names, strict=True):
            # One column alone may have only its share of the chance that any has.
            margin.warn_if_beyond_data(
                name, interarrival / period / (len(self.names) if kind == "or" else 1)
            )
        return curve

    def interval(
        self,
        question: Callable[["JointModel"], Any],
        level: float = 0.9,
        replicates: int = 500,
        seed: int = 0,
        *,
        method: str = "bootstrap",
    ) -> tuple[Any, Any]:
        """Return (low, high) for an answer, allowing for the errors of the margins and the copula.

        question: This function of a model gives a number or an array. If it gives a level curve, so
            does each end.
        level: This is the confidence level, between 0 and 1.
        replicates: This is the number of bootstrap replicates.
        seed: The same seed gives the same result.
        method: "bootstrap" refits the model to each replicate. "delta" takes the answer's slopes
            and the estimates' covariance, which is far quicker, but less sure in a short record.
        """
        check_choice("method", method, ("bootstrap", "delta"))
        check_level(level)
        check_count("replicates", replicates, 2, MAX_REPLICATES)
        if not callable(question):
            raise InputError("question is a function, such as lambda m: m.return_period(x, y).")
        origin = self._origin("interval")
        if held := origin.held(by_refits=method == "bootstrap"):
            warn(
                f"The margin of {' and of '.join(map(repr, held))} is held fixed, so the interval "
                "leaves out its uncertainty, and is too narrow if it was fitted to data. To have "
                "it refitted, give its family, such as scipy.stats.genextreme, unfrozen."
                + " An empirical one needs the bootstrap."
                * (method == "delta")
            )
        # A question that uses the core would otherwise have JAX's own precision.
        with jax.enable_x64(True):
            if method == "delta":
                return delta_ends(question, question(self), origin, level)
            return percentile_ends(
                question, question(self), origin, replicates, check_seed(seed), level
            )

    def _summary(self) -> tuple[str, dict[str, str]]:
        return summary_of(self, self._fit)

    def _table(self) -> Any:
        return table_of(self, self._fit)

    def _origin(self, member: str) -> Any:
        if self._fit is None:
            raise InputError(
                f"{member} needs a model from fit_joint or fit.joint, and this one holds no data. "
                "If it came from fit.joint, save the fit, and call joint after loading it."
            )
        return self._fit

    def _members(self, shape: tuple[int, ...], index: Any) -> "JointModel":
        margins = [margin.member(shape, index) for margin in self._margins]
        return self._unflatten(
            (self.names, self._known_types), (self._copula_of_shape(shape, index), margins)
        )

    def _predictor(self, rows: Floats, covariates: Any) -> Predictor:
        self._require_host("predict and impute", "draw(key, n)")
        if covariates is None and self._fit is not None and self._fit.data.design is not None:
            raise InputError("This model has covariates. Give those of the table's rows too.")
        model = self if covariates is None else self.at(covariates)
        if rows.ndim != 2 or model.shape not in ((), (1,), (len(rows),)):
            raise InputError(
                f"Give one table, with a row for each model of shape {model.shape}; not "
                f"{rows.shape}."
            )
        if np.isnan(model.copula.params).any():
            raise InputError("Some row has no model: a covariate is missing, or the fit failed.")
        return Predictor(
            model.copula, list(map(AnyMargin.of, model.margins)), self.names, self._types
        )

    def _event(self, x: Any) -> Any:
        return _numbers(x) if as_pandas(x) is None else rows_in(x, self.names, self._types)

    def _sample_given(
        self, key: Any, n: int, seed: int, given: Mapping[Any, Any], quasi: bool
    ) -> Floats:
        known, dim = self._known(given), self.copula.dim
        if shapes := [one.width.shape for one in known.values() if one.width.ndim]:
            raise InputError(
                "sample holds a column at one value, or within a tuple (low, high); not at "
                f"{shapes[0]} values."
            )
        n = check_count("n", n, 0, MAX_KEPT_VALUES // dim)
        uniforms = scrambled_sobol(key, n, dim).T if quasi else open_uniforms(key, (dim, n))
        shares = sample_given(self.copula, known, np.asarray(uniforms), seed)
        rows = np.column_stack([m.quantile(shares[k]) for k, m in enumerate(self._margins)])
        for name, value in given.items():
            column = self._positions[name]
            value = self._types[column].number_of(value)
            rows[:, column] = np.clip(rows[:, column], *value) if _is_range(value) else value
        return rows

    def _require_host(self, member: str, instead: str, is_single: bool = False) -> None:
        if is_traced(self):
            raise InputError(f"{member} cannot run under jit, vmap or grad. Use {instead} there.")
        if is_single and self.shape:
            raise InputError(
                f"{member} needs one model here, and this is a batch of shape {self.shape}. Take a "
                "member, as in model[0] or model.at(covariates)[0]."
            )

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
        value = self._types[column].number_of(value)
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
        margin = self._margins[column]
        if margin.is_discrete:
            for value in np.extract(*np.broadcast_arrays(margin.atom(values) == 0, values))[:1]:
                raise InputError(
                    f"{self.names[column]} cannot be {value:g}: its margin is discrete, and gives "
                    "that value no chance."
                )


def with_origin(model: JointModel, fit: Any, types: tuple[ColumnType, ...]) -> JointModel:
    model.__dict__.update(_fit=fit, _known_types=types)
    return model


def origin_of(model: JointModel) -> tuple[Any, tuple[ColumnType, ...]]:
    """Its `JointFit` and its columns' types, for the parts of jaxcop that save or draw it."""
    return model._fit, model._types


def broadcast(model: JointModel, shape: tuple[int, ...]) -> JointModel:
    """With every leaf of this shape, as `vmap` needs."""
    return model._members(shape, ...)


def _levels(p: Any) -> Floats:
    if not (((p := _numbers(p)) > 0) & (p < 1)).all():
        raise InputError(f"p must lie strictly between 0 and 1, but got {p}.")
    return p


def _is_range(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) == 2


def _numbers(values: Any) -> Any:
    try:
        return as_float(values) if is_traced(values) else np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"Give a number or an array of them, not {values!r}.") from None


def _arrays(x: Any, y: Any) -> tuple[Floats, ...]:
    x, y = _numbers(x), _numbers(y)
    _check_shapes(x, y)
    return tuple(namespace(x, y).broadcast_arrays(x, y))


def _check_shapes(*arrays: Floats) -> None:
    try:
        np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = " and ".join(str(array.shape) for array in arrays)
        raise InputError(f"Give arrays of equal length, not of shapes {shapes}.") from None


def _check_interarrival(interarrival: float) -> None:
    if not (is_traced(interarrival) or _numbers(interarrival) > 0) or isinstance(interarrival, str):
        raise InputError(f"interarrival must be positive, but got {interarrival!r}.")


def check_period(period: float, interarrival: float) -> None:
    _check_interarrival(interarrival)
    if isinstance(period, str) or not interarrival < period < np.inf:
        raise InputError(f"The period must exceed interarrival, {interarrival:g}; not {period!r}.")
