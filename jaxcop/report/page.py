"""An analysis as one self-contained HTML page."""

import base64
import platform
import warnings
from collections.abc import Iterator
from importlib import metadata, resources

import jinja2
from matplotlib.figure import Figure

import jaxcop
from jaxcop.display.summary import readable
from jaxcop.report.findings import Findings, PairFindings
from jaxcop.viz.fits import (
    MOST_COLUMNS_DRAWN,
    plot_degree_path,
    plot_density,
    plot_pairs,
    plot_ranks,
)
from jaxcop.viz.kendall import plot_kendall_function, plot_kendall_plot, plot_lambda
from jaxcop.viz.style import panels, png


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
            rows=f"{len(analysis.data.rows):,}",
            tables=[(title, note, readable(table)) for title, note, table in analysis.tables()],
            pictures=pictures,
            notes=notes,
            versions=versions,
        )
    )


def _figures(analysis: Findings) -> Iterator[tuple[str, Figure]]:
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
