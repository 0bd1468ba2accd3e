"""An analysis as one self-contained HTML page."""

import base64
import platform
import warnings
from collections.abc import Iterator
from importlib import metadata, resources

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxcop
from jaxcop.data.sets import Data
from jaxcop.fitting.result import fitted_of
from jaxcop.fitting.varying import design_of
from jaxcop.report.design import BAND_LEVEL, OwnScale
from jaxcop.report.findings import Findings
from jaxcop.report.pair import PairFindings
from jaxcop.viz.fits import (
    MOST_COLUMNS_DRAWN,
    plot_degree_path,
    plot_density,
    plot_level_curve,
    plot_pairs,
    plot_ranks,
    plot_tau,
)
from jaxcop.viz.kendall import plot_kendall_function, plot_kendall_plot, plot_lambda
from jaxcop.viz.margins import plot_quantiles, plot_return_levels
from jaxcop.viz.style import panels, png
from jaxcop.viz.values import plot_history, plot_values

_MOST_COVARIATES_DRAWN = 3


def render(analysis: Findings, source: str, notes: list[str]) -> str:
    template = (resources.files("jaxcop.report") / "page.html").read_text(encoding="utf-8")
    versions = {"jaxcop": jaxcop.__version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    with warnings.catch_warnings():
        # The plots' font lacks some alphabets. The page's own text still shows such a name.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        pictures = [
            (caption, base64.b64encode(png(figure)).decode())
            for caption, figure in _figures(analysis)
        ]
    return (
        jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
        .from_string(template)
        .render(
            analysis=analysis,
            source=source,
            dropped=analysis.data.dropped and f"{analysis.data.dropped:,}",
            rows=f"{len(analysis.data.rows):,}",
            tables=analysis.tables_as_text(),
            pictures=pictures,
            notes=notes,
            versions=versions,
        )
    )


def _figures(analysis: Findings) -> Iterator[tuple[str, Figure]]:
    if (history := analysis.timing.history) is not None:
        yield _in_time(history, analysis.timing.has_dates)
    yield _in_own_units(analysis.data)
    if not analysis.timing.wandering:
        yield from _of_the_ranks(analysis)
    if analysis.own_scale is not None:
        yield from _of_the_margins(analysis.own_scale, analysis.data)
    if (
        analysis.varying is not None
        and (design := design_of(fitted_of(analysis.varying).data)).has_intercept
    ):
        names = design.sources[:_MOST_COVARIATES_DRAWN]
        figure, axes = panels(1, len(names), width=8.8 / max(len(names), 2), height=3.2)
        for name, ax in zip(names, axes, strict=True):
            plot_tau(analysis.varying, name, ax)
        yield (
            "How the dependence varies with each covariate, with the others at their means.",
            figure,
        )


def _in_time(history: pd.DataFrame, has_dates: bool) -> tuple[str, Figure]:
    history = history.iloc[:, :MOST_COLUMNS_DRAWN]
    figure, axes = panels(
        history.shape[1], 1, width=8.8, height=min(1.9, 9 / history.shape[1]), sharex=True
    )
    for (name, values), ax in zip(history.items(), axes, strict=True):
        plot_history(history.index, values.to_numpy(), str(name), ax)
    return f"The data {'in time' if has_dates else 'row by row'}, in their own units.", figure


def _in_own_units(data: Data) -> tuple[str, Figure]:
    size = min(data.dim, MOST_COLUMNS_DRAWN) - 1
    side = min(8.8 / size, 4.6)
    figure, axes = panels(size, size, width=side, height=0.9 * side, sharex="col", sharey="row")
    for (row, column), ax in np.ndenumerate(axes.reshape(size, size)):
        if column > row:
            ax.set_axis_off()
        else:
            plot_values(data, column, row + 1, ax).label_outer()
    hollow = " Hollow points have a censored value." * (data.censored is not None)
    return f"The data in their own units.{hollow}", figure


def _of_the_margins(found: OwnScale, data: Data) -> Iterator[tuple[str, Figure]]:
    count, period = min(data.dim, MOST_COLUMNS_DRAWN), found.curve and found.curve.period
    figure, axes = panels(count, 2, height=min(3.4, 11 / count))
    longest = max(period or 0, 2 * len(data.rows) * found.interarrival)
    for k, (left, right) in enumerate(axes.reshape(count, 2)):
        plot_quantiles(found.model, k, left)
        plot_return_levels(found.model, k, right, interarrival=found.interarrival, longest=longest)
    yield "If a margin fits, its points follow the lines, above all at the right.", figure
    if found.curve is not None and data.dim == 2:
        figure, (ax,) = panels(1, 1, width=7, height=5)
        plot_level_curve(found.curve, ax, data=data.rows, band=found.band)
        band = f" The shade is its {BAND_LEVEL:.0%} band." * bool(found.band)
        yield f"The design curve. The dot is its likeliest event.{band}", figure


def _of_the_ranks(analysis: Findings) -> Iterator[tuple[str, Figure]]:
    if not isinstance(analysis, PairFindings):
        size = min(analysis.data.dim, MOST_COLUMNS_DRAWN)
        figure, axes = panels(size, size, width=9 / size, height=9 / size)
        plot_pairs(analysis.selection.best or analysis.data, axes, seed=analysis.seed)
        some = f" These are the first {size} columns." * (size < analysis.data.dim)
        yield (
            f"Below the diagonal, the data's ranks; above it, a sample of the best fit.{some}",
            figure,
        )
        return
    best, settings = (
        analysis.selection.best,
        {"replicates": analysis.replicates, "seed": analysis.seed},
    )
    if best is not None:
        figure, axes = panels(1, 2)
        plot_ranks(best, axes, seed=analysis.seed)
        ties = (
            " Tied rows fall on one point, and censored ones at their limits." * analysis.is_coarse
        )
        yield (
            f"If the copula fits, the two clouds look alike, above all in their corners.{ties}",
            figure,
        )
    figure, axes = panels(1, 2)
    plot_kendall_function(best or analysis.data, axes[0], smoothing=None, **settings)
    plot_lambda(best or analysis.data, axes[1], **settings)
    if analysis.is_coarse:
        yield "Ties or censoring shift the data's curve, so a good fit may leave the band.", figure
    else:
        yield "A copula that fits stays within the band for the most part.", figure
    figure, axes = panels(1, 1 if best is None else 2)
    plot_kendall_plot(analysis.data, axes[0])
    if best is not None:
        plot_density(best, axes[1])
    yield (
        "Points above the diagonal show positive dependence, and points below it negative.",
        figure,
    )
    figure, (ax,) = panels(1, 1, width=8.8, height=3)
    plot_degree_path(analysis.plug_in, ax)
    yield (
        "The plug-in tail estimates vary with the degree, so the finding does not rest on them.",
        figure,
    )
