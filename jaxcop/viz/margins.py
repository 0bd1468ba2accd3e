"""Plots of one margin of a joint model, beside its data."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from jaxcop.errors import InputError, JaxcopWarning
from jaxcop.joint.likelihood import Likelihood
from jaxcop.joint.margin_fits import levels_of
from jaxcop.joint.margins import AnyMargin, Share
from jaxcop.joint.model import JointModel, origin_of
from jaxcop.joint.rows import Column, Columns
from jaxcop.joint.tables import position_in, rows_in
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.precision import float64_scope
from jaxcop.viz.style import COLOURS, INK, axes_or_new, label

_MOST_POINTS = 2000
_SIDES: Any = "left", "right"


def plot_quantiles(
    model: JointModel, column: Any = 0, ax: Axes | None = None, *, data: Any = None
) -> Axes:
    """Draw a column's values against its margin's quantiles. If that fits, they follow the line.

    With covariates, each value is first put on the normal scale by its own row's margin.

    model: This is a joint model.
    column: This is the column's name or position.
    ax: It draws on these matplotlib axes, or else on new ones, and returns them.
    data: These rows are drawn in place of those that the model was fitted to.
    """
    place, (fit, _) = position_in(model.names, column), origin_of(model)
    name, ax = model.names[place], axes_or_new(ax)
    with float64_scope():
        if data is None and fit is not None and fit.data.design is not None:
            fit.data.require_single("A plot")
            likelihood, own = (
                Likelihood(fit.layout, fit.rows, fit.run.one_device),
                fit.rows.columns[place],
            )
            levels = levels_of(likelihood, fit.point, place, at_limits=True)
            seen, p = _positions(
                Columns(name, special.ndtri(levels), own.flags, own.weights).each[0]
            )
            expected, unit = special.ndtri(p), "normal score"
        else:
            seen, p = _positions(_column(model, place, data))
            expected, unit = _quantiles(model, place, 1 - p), name
    ax.scatter(expected, seen, s=9, color=COLOURS[0], linewidths=0)
    ax.axline((expected[0],) * 2, slope=1, color=INK, linewidth=1)
    if min(seen[0], expected[0]) > 0 and seen[-1] > 30 * np.median(seen):
        ax.loglog()
    return label(ax, f"Quantiles of {name}", f"{unit}, by the margin", f"{unit}, observed")


def plot_return_levels(
    model: JointModel,
    column: Any = 0,
    ax: Axes | None = None,
    *,
    data: Any = None,
    interarrival: float = 1.0,
    level: float | None = 0.9,
    longest: float | None = None,
) -> Axes:
    """Draw the value that a column exceeds once in each period, with the data and a band.

    model: This is one joint model. With covariates, take one from `at`.
    column: This is the column's name or position.
    ax: It draws on these matplotlib axes, or else on new ones, and returns them.
    data: These rows are drawn in place of those that the model was fitted to.
    interarrival: This is the mean time between two rows, in the unit of the period.
    level: A fitted margin gets a band of this confidence level, by the delta method. None omits it.
    longest: This is the longest period. By default it is ten times the record's length.
    """
    place, (fit, _) = position_in(model.names, column), origin_of(model)
    name, ax, rows = model.names[place], axes_or_new(ax), 100
    if data is not None or fit is not None:
        rows = len((own := _column(model, place, data)).values)
        seen, p = _positions(own)
        ax.scatter(interarrival / (1 - p), seen, s=9, color=INK, alpha=0.6, linewidths=0, zorder=3)
    chances = np.geomspace(
        0.95, min(interarrival / (longest or 10 * rows * interarrival), 0.5), 120
    )
    ax.semilogx(interarrival / chances, _quantiles(model, place, chances), color=COLOURS[0])
    title = f"Return levels of {name}"
    if level is not None and fit is not None and fit.layout.margins[place].links:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The margin of", JaxcopWarning)  # of other columns
            band = model.interval(lambda m: _quantiles(m, place, chances), level, method="delta")
        ax.fill_between(interarrival / chances, *band, color=COLOURS[0], alpha=0.18, linewidth=0)
        title += f", with a {100 * level:g}% band"
    return label(ax, title, "return period", name)


def _quantiles(model: JointModel, place: int, above: Floats) -> Floats:
    if model.shape:
        raise InputError("This plot needs one model, and no batch. Take one, as model.at(X)[0].")
    with float64_scope():
        return AnyMargin.of(model.margins[place]).quantile(Share(1 - above, above))


def _column(model: JointModel, place: int, data: Any) -> Any:
    fit, types = origin_of(model)
    if data is None and fit is None:
        raise InputError("This model holds no rows. Give them as data.")
    if data is None:
        return fit.rows.columns[place].each[0]
    values = rows_in(data, model.names, types)[:, place]
    values = values[~np.isnan(values)]
    return Column.of(
        model.names[place], values, np.zeros(len(values), np.int8), np.ones(len(values))
    )


def _positions(column: Any) -> tuple[Floats, Floats]:
    """The observed values in order, and their plotting positions. Ties share out their step."""
    order = np.flatnonzero(column.flags == 0)
    order = order[np.argsort(column.values[order])]
    values, low, high = column.values[order], column.low[order], column.high[order]
    first, stop = (np.searchsorted(values, values, side) for side in _SIDES)
    p = low + (high - low) * (np.arange(len(values)) - first + 0.5) / (stop - first)
    # The extremes are all kept, since they are what the plot is for.
    stride, from_an_end = (
        1 + len(p) // _MOST_POINTS,
        np.minimum(np.arange(len(p)), np.arange(len(p))[::-1]),
    )
    kept = (from_an_end < 200) | (from_an_end % stride == 0)
    return values[kept], p[kept]
