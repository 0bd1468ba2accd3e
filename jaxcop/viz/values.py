"""Pictures of the data in their own units, for the report."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from jaxcop.data.sets import Data
from jaxcop.numerics.arrays import Floats
from jaxcop.viz.fits import thinned
from jaxcop.viz.style import COLOURS, label

# A positive column whose largest value is so many times its median gets a logarithmic axis.
_SKEWED = 15


def plot_values(data: Data, first: int, second: int, ax: Axes) -> Axes:
    """Two columns against each other. A row with a censored value is hollow."""
    columns = [first, second]
    is_censored = (
        np.zeros(len(data.rows)) if data.censored is None else data.censored[0][:, columns].any(1)
    )
    x, y, hollow = thinned(np.column_stack([data.rows[:, columns], is_censored])).T
    size = float(np.clip(9000 / len(x), 2, 18))
    ax.scatter(x[hollow == 0], y[hollow == 0], s=size, color=COLOURS[0], alpha=0.6, linewidths=0)
    ax.scatter(
        x[hollow > 0], y[hollow > 0], s=size, c="none", edgecolors=COLOURS[1], linewidths=0.6
    )
    for k, axis, set_scale in ((first, ax.xaxis, ax.set_xscale), (second, ax.yaxis, ax.set_yscale)):
        if _is_skewed(data.rows[:, k]):
            set_scale("log")
        else:
            axis.set_major_locator(MaxNLocator(4))
    return label(ax, "", data.names[first], data.names[second])


def plot_history(times: Any, values: Floats, name: str, ax: Axes) -> Axes:
    """times: dates, or the numbers of the rows."""
    ax.plot(times, values, color=COLOURS[0], linewidth=0.8)
    if np.asarray(times).dtype.kind == "M":
        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return label(ax, "", "", name)


def _is_skewed(values: Floats) -> bool:
    return bool(np.nanmin(values) > 0 and np.nanmax(values) > _SKEWED * np.nanmedian(values))
