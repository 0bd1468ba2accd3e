"""Pictures of a fit: its sample, its density, and its path over degrees."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.ticker import MaxNLocator

from jaxcop.copulas.copula import Copula
from jaxcop.data.checks import prepare
from jaxcop.data.sets import Data
from jaxcop.empirical.ranks import Ranks
from jaxcop.engine.blocks import MEASURES
from jaxcop.engine.passes import over_data
from jaxcop.engine.run import Run
from jaxcop.errors import InputError
from jaxcop.fitting.result import Fit, fitted_of
from jaxcop.limits import MAX_DIM
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.numerics.precision import float64_scope
from jaxcop.viz.style import COLOURS, axes_or_new, label

MOST_POINTS = 10_000
MOST_COLUMNS_DRAWN = 8
_DENSITY_LEVELS = (0, 0.1, 0.25, 0.5, 0.75, 1.25, 1.75, 2.5, 4, 8)


def plot_ranks(fit: Fit, axes: Any = None, *, seed: int = 0) -> Any:
    """Draw the data's ranks beside a sample of the fitted copula.

    fit: This is a fit to two columns.
    axes: It draws on this pair of axes, or else on new ones, and returns them.
    seed: The same seed gives the same result.
    """
    _require_two(fit.estimator.dim, "plot_ranks")
    axes = axes_or_new(axes, 2)
    model, points = fit.joint("uniform"), thinned(rank_points(fitted_of(fit).data))
    x, y = (f"{name} (rank)" for name in fitted_of(fit).data.names)
    shown = "The data" if len(points) == fit.n else f"The data ({len(points):,} of {fit.n:,} rows)"
    scatter(axes[0], points, shown, x, y)
    title = f"A sample of the fitted {fit.estimator.model_name}"
    scatter(axes[1], model.sample(len(points), seed), title, x, y, COLOURS[1])
    return axes


def plot_pairs(source: Any, axes: Any = None, *, seed: int = 0) -> Any:
    """Draw the ranks of each pair of the first eight columns.

    source: This is data or a fit. A sample of the fit is drawn above the diagonal.
    axes: It draws on this square of axes, or else on new ones, and returns them.
    seed: The same seed gives the same result.
    """
    is_fit = isinstance(source, Fit)
    data = fitted_of(source).data if is_fit else prepare(source, most_columns=MAX_DIM)
    size, points = min(data.dim, MOST_COLUMNS_DRAWN), thinned(rank_points(data))
    drawn = source.joint("uniform").sample(len(points), seed) if is_fit else None
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(size, size, figsize=(9, 9), layout="constrained")[1]
    for (row, column), ax in np.ndenumerate(np.reshape(axes, (size, size))):
        shown = points if row > column else drawn
        ticks = [0, 0.5, 1], ["0", "½", "1"]
        ax.set_xticks(*ticks)
        ax.set_yticks(*ticks)
        ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
        label(ax, "", data.names[column], data.names[row]).label_outer()
        if row == column:
            ax.text(0.5, 0.5, data.names[row], ha="center", va="center", parse_math=False)
        elif shown is None:
            ax.set_axis_off()
        else:
            dots = float(np.clip(12_000 / size / len(points), 0.5, 12))
            colour = COLOURS[row < column]
            ax.scatter(
                shown[:, column], shown[:, row], s=dots, color=colour, alpha=0.6, linewidths=0
            )
    return axes


def plot_density(copula: Copula | Fit, ax: Axes | None = None) -> Axes:
    """Draw contours of a density, on which one is independence.

    copula: This is a copula of two variables, or a fit.
    ax: It draws on these matplotlib axes, or else on new ones, and returns them.
    """
    ax = axes_or_new(ax)
    title = copula.estimator.model_name if isinstance(copula, Fit) else repr(copula)
    copula = copula.joint("uniform").copula if isinstance(copula, Fit) else copula
    _require_two(copula.dim, "plot_density")
    grid = np.linspace(0.004, 0.996, 125)
    with float64_scope():
        density = np.asarray(copula.pdf(np.stack(np.meshgrid(grid, grid), -1)))
    norm = BoundaryNorm(_DENSITY_LEVELS, 256, extend="max")
    filled = ax.contourf(
        grid, grid, density, _DENSITY_LEVELS, norm=norm, cmap="Blues", extend="max"
    )
    ax.figure.colorbar(filled, ax=ax, shrink=0.8, ticks=_DENSITY_LEVELS, format="%g")
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    return label(ax, f"Density of {title}", "u", "v")


def plot_degree_path(
    path: pd.DataFrame, ax: Axes | None = None, *, title: str = "Bézier plug-in estimates"
) -> Axes:
    """Draw tau and both tails against the degree.

    path: This is the table that `degree_path` gives.
    ax: It draws on these matplotlib axes, or else on new ones, and returns them.
    title: This is the plot's title.
    """
    ax = axes_or_new(ax)
    for name, text, colour, marker in zip(
        MEASURES, ("tau", "lower tail", "upper tail"), COLOURS, "ov^", strict=False
    ):
        ax.plot(path["degree"], path[name], marker=marker, markersize=4, color=colour, label=text)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return label(ax, title, "degree", "estimate", legend=True)


def rank_points(data: Data) -> Floats:
    pseudo = over_data(data, lambda block, _: block.lanes.map(_pseudo, block.ranks()), Run())
    return np.where(np.isnan(data.rows), np.nan, pseudo[0].T[: len(data.rows)])


def thinned(points: Floats) -> Floats:
    if len(points) <= MOST_POINTS:
        return points
    return np.random.default_rng(0).choice(points, MOST_POINTS, replace=False)


def scatter(
    ax: Axes, points: Floats, title: str, x: str = "u", y: str = "v", colour: str = COLOURS[0]
) -> Axes:
    size = float(np.clip(9000 / len(points), 1.5, 18))
    ax.scatter(points[:, 0], points[:, 1], s=size, color=colour, alpha=0.6, linewidths=0)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    return label(ax, title, x, y)


def _require_two(dim: int, plot: str) -> None:
    if dim > 2:
        raise InputError(f"{plot} shows two columns, and there are {dim}. Use plot_pairs.")


def _pseudo(ranks: Ranks) -> Numbers:
    return ranks.pseudo
