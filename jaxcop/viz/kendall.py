"""Pictures of the Kendall function: K itself, lambda = t - K, and the Kendall plot."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxcop.copulas.copula import unrotate
from jaxcop.copulas.families import Bezier, Independence
from jaxcop.copulas.rotated import REFLECTIONS
from jaxcop.data.checks import prepare
from jaxcop.data.sets import Data
from jaxcop.empirical.kendall import levels
from jaxcop.engine.passes import over_data
from jaxcop.engine.run import Run
from jaxcop.errors import check_count
from jaxcop.fitting.result import Fit, fitted_of
from jaxcop.limits import MAX_SMOOTHING
from jaxcop.measuring.kendall_band import kendall_band
from jaxcop.numerics.arrays import Floats
from jaxcop.numerics.bases import bernstein
from jaxcop.numerics.precision import float64_scope
from jaxcop.viz.fits import thinned
from jaxcop.viz.style import COLOURS, INK, axes_or_new, label


def plot_kendall_function(
    source: Any,
    ax: Axes | None = None,
    *,
    smoothing: int | None = 30,
    replicates: int = 200,
    seed: int = 0,
) -> Axes:
    """Draw K_n, its smoother and a pointwise 95% band.

    For a fit it adds K and any control polygon. For a rotated fit, the data are reflected to match
    it.

    source: This is a fit, or data of two columns.
    ax: It draws on these matplotlib axes, or else on new ones, and returns them.
    smoothing: This is the degree of the Bernstein polynomial that smooths K_n.
    replicates: This is the number of bootstrap replicates.
    seed: The same seed gives the same result.
    """
    return _plot(source, axes_or_new(ax), smoothing, replicates, seed, as_lambda=False)


def plot_lambda(
    source: Any,
    ax: Axes | None = None,
    *,
    smoothing: int | None = 30,
    replicates: int = 200,
    seed: int = 0,
) -> Axes:
    """Draw the same as `plot_kendall_function` for t - K(t), in which families differ more.

    source: This is a fit, or data of two columns.
    ax: It draws on these matplotlib axes, or else on new ones, and returns them.
    smoothing: This is the degree of the Bernstein polynomial that smooths K_n.
    replicates: This is the number of bootstrap replicates.
    seed: The same seed gives the same result.
    """
    return _plot(source, axes_or_new(ax), smoothing, replicates, seed, as_lambda=True)


def plot_kendall_plot(source: Any, ax: Axes | None = None) -> Axes:
    """Draw Genest and Boies's K-plot, with quantiles standing for expected order statistics.

    source: This is a fit, or data of two columns.
    ax: It draws on these matplotlib axes, or else on new ones, and returns them.
    """
    ax = axes_or_new(ax)
    observed = _sorted_levels(
        prepare(fitted_of(source).data if isinstance(source, Fit) else source)
    )
    shares = (np.arange(len(observed)) + 0.5) / len(observed)
    points = thinned(np.column_stack([shares, observed]))
    t = np.linspace(1e-9, 1, 200)
    with float64_scope():
        expected = np.asarray(Independence().kendall_quantile(points[:, 0]))
    ax.plot(t, t, ":", color=INK, label="independence")
    ax.plot(t, t - t * np.log(t), "--", color=INK, linewidth=0.8, label="perfect dependence")
    ax.scatter(expected, points[:, 1], s=7, color=COLOURS[0], linewidths=0, label="the data")
    ax.set(xlim=(0, 1), ylim=(0, 1))
    return label(
        ax, "Kendall plot", "level expected under independence", "observed level", legend=True
    )


def _sorted_levels(data: Data) -> Floats:
    found = over_data(
        data, lambda block, _: block.lanes.map(levels, block.ranks(counts=True)), Run()
    )
    return np.sort(found[0, : len(data.rows)])


def _plot(
    source: Any, ax: Axes, smoothing: int | None, replicates: int, seed: int, as_lambda: bool
) -> Axes:
    fit = source if isinstance(source, Fit) else None
    data = prepare(fitted_of(fit).data if fit else source)
    data.require_single("A plot")
    copula, rotation = unrotate(fit.joint("uniform").copula) if fit else (None, 0)
    reflected = data.values * np.where(REFLECTIONS[rotation], -1, 1)
    data = replace(data, values=reflected, censored=None, uniform=False)
    data = replace(data, is_order_checked=fit is not None or data.is_order_checked)

    def shown(t: Floats, k: Any) -> Floats:
        return t - np.asarray(k) if as_lambda else np.asarray(k)

    if replicates:
        band = kendall_band(data, replicates=replicates, seed=seed)
        ends = shown(band.t, band.low), shown(band.t, band.high)
        ax.fill_between(band.t, *ends, color=COLOURS[0], alpha=0.18, linewidth=0, label="95% band")
    t = np.linspace(0, 1, 501)
    ax.plot(t, shown(t, _steps(data, 500)), color=COLOURS[0], linewidth=1, label="empirical")
    if smoothing is not None:
        coefficients = _steps(data, check_count("smoothing", smoothing, 1, MAX_SMOOTHING))
        smooth = bernstein.basis(smoothing, t)[:, 1:] @ coefficients[1:]
        ax.plot(t, shown(t, smooth), "--", color=COLOURS[2], label=f"smoothed, degree {smoothing}")
    ax.plot(
        t[1:], shown(t[1:], t[1:] - t[1:] * np.log(t[1:])), ":", color=INK, label="independence"
    )
    if fit and copula:
        with float64_scope():
            ax.plot(
                t, shown(t, copula.kendall_cdf(t)), color=COLOURS[1], label=fit.estimator.model_name
            )
    if isinstance(copula, Bezier):
        knots = np.linspace(0, 1, copula.degree + 1)
        ax.plot(
            knots,
            shown(knots, copula.alpha),
            "o-",
            color=COLOURS[3],
            markersize=4,
            linewidth=0.7,
            label="control polygon",
        )
    title = ("Lambda function" if as_lambda else "Kendall function") + (
        " of the reflected data" if rotation else ""
    )
    return label(ax, title, "t", "t - K(t)" if as_lambda else "K(t)", legend=True)


def _steps(data: Data, divisions: int) -> Floats:
    return over_data(data, lambda block, _: block.kendall_steps(divisions), Run())[0]
