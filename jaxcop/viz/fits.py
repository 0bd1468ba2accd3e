"""Pictures of a fit: its sample, density, path over degrees, level curves and varying tau."""

from collections.abc import Sequence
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
from jaxcop.errors import InputError, check_choice
from jaxcop.fitting.result import Fit, fitted_of
from jaxcop.fitting.varying import design_of, tau_band
from jaxcop.joint.level_curves import LevelCurve
from jaxcop.limits import MAX_DIM
from jaxcop.numerics.arrays import Floats, Numbers
from jaxcop.numerics.precision import float64_scope
from jaxcop.viz.style import COLOURS, INK, axes_or_new, label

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


def plot_level_curve(
    curves: LevelCurve | Sequence[LevelCurve],
    ax: Axes | None = None,
    *,
    data: Any = None,
    band: Any = None,
) -> Axes:
    """Draw level curves, each with its likeliest event.

    curves: This is what `JointModel.level_curve` gives, or a list of such curves.
    ax: It draws on these matplotlib axes, or else on new ones, and returns them.
    data: These rows are drawn behind them.
    band: This is what `interval` gives for the question `lambda m: m.level_curve(...)`, or a list
        with one for each curve.
    """
    ax, curves = axes_or_new(ax), [curves] if isinstance(curves, LevelCurve) else curves
    if len(curves[0].names) > 2:
        raise InputError(
            "Beyond two columns there is no curve to draw. Use marginal([first, second])."
        )
    if data is not None:
        points = thinned(np.asarray(data, float))
        ax.scatter(points[:, 0], points[:, 1], s=6, color=INK, alpha=0.35, linewidths=0)
    for index, curve in enumerate(curves):
        colour = COLOURS[index % len(COLOURS)]
        ax.plot(curve.x, curve.y, color=colour, label=f"period {curve.period:g} ({curve.kind})")
        ax.plot(*curve.likeliest, "o", color=colour, markeredgecolor="white", markersize=8)
    bands = [] if band is None else band if isinstance(band[0], tuple | list) else [band]
    for index, ends in enumerate(bands):
        low, high = (getattr(end, "events", end) for end in ends)
        outline = np.vstack([low, high[::-1]]).T
        ax.fill(*outline, color=COLOURS[index % len(COLOURS)], alpha=0.18, linewidth=0)
    x, y = curves[0].names
    return label(ax, "Return periods, and their likeliest events", x, y, legend=True)


_POINTS = 200


def plot_tau(
    fit: Fit,
    against: Any = None,
    ax: Axes | None = None,
    *,
    covariates: Any = None,
    level: float = 0.95,
) -> Axes:
    """Draw Kendall's tau against a covariate, with a pointwise band.

    fit: This is a fit with covariates.
    against: This names a covariate, by default the first, and the others are held at their means.
        Or it has a value for each of the fit's rows, such as the time that a basis was made from.
    ax: It draws on these matplotlib axes, or else on new ones, and returns them.
    covariates: These are the rows that those values belong to, if they are not the fit's own.
    level: This is the confidence level, between 0 and 1.
    """
    fitted = fitted_of(fit)
    fitted.data.require_single("A plot")
    if fitted.data.covariates is None:
        raise InputError("plot_tau needs a fit with covariates.")
    design, own = design_of(fitted.data), fitted.data.covariates[0]
    if against is not None and not isinstance(against, str):
        name, rows = (
            getattr(against, "name", ""),
            own if covariates is None else design.matrix(covariates),
        )
        if np.shape(against) != rows.shape[:1]:
            raise InputError(
                f"against needs a value for each of {len(rows):,} rows. If the fit dropped some, "
                "give all their covariates= too."
            )
        order = np.argsort(np.asarray(against))
        order = order[np.isfinite(rows[order]).all(1)][:: 1 + len(order) // (10 * _POINTS)]
        x, rows, levels = np.asarray(against)[order], rows[order], None
    else:
        if not design.has_intercept:
            raise InputError("These covariates move together. Give against= a value for each row.")
        check_choice("covariate", name := against or design.sources[0], design.sources)
        columns, levels = design.columns_of(name), design.levels[design.sources.index(name)]
        if levels is None:
            x = np.linspace(own[:, columns].min(), own[:, columns].max(), _POINTS)
        else:
            x = np.arange(len(levels))
        rows = np.tile(own.mean(0), (len(x), 1))
        rows[:, columns] = x[:, None] if levels is None else np.eye(len(x))[:, 1:]
    ax, (tau, low, high) = axes_or_new(ax), tau_band(fitted, rows, level)
    if levels is None:
        ax.fill_between(x, low, high, color=COLOURS[0], alpha=0.18, linewidth=0)
        ax.plot(x, tau, color=COLOURS[0])
    else:
        ax.errorbar(x, tau, [tau - low, high - tau], fmt="o", color=COLOURS[0], capsize=4)
        ax.set_xticks(x, levels, parse_math=False)
        ax.margins(x=0.25)
    title = f"{fit.estimator.model_name} copula, with a {100 * level:g}% band"
    return label(ax, title, str(name or ""), "Kendall's tau")
