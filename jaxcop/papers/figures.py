"""The figures of the five papers, redrawn from recomputed values."""

from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.figure import Figure

from jaxcop.copulas.families import AMH, Bezier, Clayton, Cotangent, Frank, Gumbel, Joe, find_family
from jaxcop.data.checks import prepare
from jaxcop.data.sets import Data
from jaxcop.engine.run import Run
from jaxcop.estimation.estimator import Estimator
from jaxcop.fitting.fitted import Fitted
from jaxcop.fitting.result import Fit
from jaxcop.joint.model import JointModel
from jaxcop.measuring.degree_path import degree_path
from jaxcop.papers.formulas import DESIGNS
from jaxcop.papers.reproduction import Reproduction
from jaxcop.viz.fits import plot_degree_path, rank_points, scatter
from jaxcop.viz.kendall import plot_kendall_function, plot_lambda
from jaxcop.viz.studies import boxes
from jaxcop.viz.style import COLOURS, label, panels

Figures = Iterator[tuple[str, Figure]]


def _plugin_simulation(run: Reproduction) -> Figures:
    assert run.plug_in_estimates is not None
    raw = run.plug_in_estimates[~run.plug_in_estimates.estimator.str.contains("grid")]
    raw = raw.assign(estimator=raw.estimator.str.extract(r"degree=(\d+)")[0])
    for number, family in enumerate(("Gumbel", "Clayton", "Frank"), 1):
        figure, axes = panels(3, 3, 3.6, 2.8)
        cells = raw[raw.copula.str.startswith(family)].groupby("copula")
        for column, (name, rows) in enumerate(cells):
            truth = find_family(family)[0](float(name[len(family) + 1 : -1]))
            for ax, quantity in zip(
                axes[column::3], ("tau", "lambda_upper", "lambda_lower"), strict=True
            ):
                label(
                    boxes(ax, rows, quantity, float(getattr(truth, quantity))),
                    name,
                    "degree",
                    quantity,
                )
        yield f"plugin-figure-{number}", figure


def _scatters(run: Reproduction, names: list[str]) -> Figure:
    figure, axes = panels(1, len(names))
    for ax, name in zip(axes, names, strict=True):
        data = prepare(run.datasets[name])
        scatter(ax, rank_points(data), name, *data.names)
    return figure


def _plugin_data(run: Reproduction) -> Figures:
    names = [name for name in ("loss", "nutrient", "pima_skin_bmi") if name in run.datasets]
    yield "plugin-figure-4", _scatters(run, names)
    # As one batch, padded with empty rows, the data sets share each degree's program.
    batch = np.full((len(names), max(len(run.datasets[name]) for name in names), 2), np.nan)
    for rows, name in zip(batch, names, strict=True):
        rows[: len(run.datasets[name])] = prepare(run.datasets[name]).rows
    path = degree_path(Data(batch, np.isfinite(batch[..., 0]).sum(axis=1), None, (len(names),)))
    figure, axes = panels(1, len(names))
    for ax, name, (_, rows) in zip(axes, names, path.groupby("dataset"), strict=True):
        plot_degree_path(rows, ax, title=name)
    yield "plugin-figure-5", figure


def _bezier_design(run: Reproduction) -> Figures:
    for number, names in enumerate((["K1"], ["K2"], ["K3", "K4"]), 1):
        figure, axes = panels(len(names), 2)
        for name, left, right in zip(names, axes[::2], axes[1::2], strict=True):
            copula, t = Bezier(DESIGNS[name]), np.linspace(0, 1, 201)
            sample = JointModel(copula).sample(150, run.seed)
            scatter(left, sample, f"{name}, n = 150")
            right.plot(t, copula.kendall_cdf(t), color=COLOURS[1], label=name)
            plot_kendall_function(sample, right, smoothing=None, replicates=0)
        yield f"bezier-figure-{number}", figure


def _selection(run: Reproduction) -> Figures:
    from scipy import stats

    figure, (ax,) = panels(1, 1)
    x = np.linspace(3, 30, 200)
    ax.plot(x, stats.genpareto(3, loc=3, scale=3).pdf(x), color=COLOURS[0])
    label(ax, "Generalised Pareto margin (3, 3, 3)", "x", "density")
    yield "selection-figure-1", figure
    u, v = np.meshgrid(*2 * [np.linspace(0.02, 0.98, 41)])
    for number, family in enumerate((Gumbel, Clayton, Frank, AMH, Joe), 2):
        copula = family.from_tau(0.074)
        figure, axes = panels(1, 2, subplot_kw={"projection": "3d"})
        for ax, name, function in zip(
            axes, ("Density", "Distribution"), (copula.pdf, copula.cdf), strict=True
        ):
            ax.plot_surface(u, v, np.asarray(function(np.stack([u, v], -1))), cmap="viridis")
            ax.set(title=f"{name} of {copula}", xlabel="u", ylabel="v")
        yield f"selection-figure-{number}", figure


def _cotangent(run: Reproduction) -> Figures:
    members, t = [Cotangent(theta) for theta in (1, 3, 5)], np.linspace(0.02, 1, 200)
    figure, (ax,) = panels(1, 1)
    for copula, colour in zip(members, COLOURS, strict=False):
        ax.plot(t, copula.generator(t), color=colour, label=repr(copula))
    label(ax, "Generators", "t", "phi(t)", legend=True).set_ylim(0, 20)
    yield "cotangent-figure-1", figure
    thetas = np.linspace(Cotangent.parameters["theta"].low, 20, 200)
    figure, axes = panels(1, 2)
    for ax, quantity in zip(axes, ("tau", "lambda_lower"), strict=True):
        ax.plot(thetas, getattr(Cotangent(thetas), quantity), color=COLOURS[0])
        label(ax, "Cotangent", "theta", quantity).set_ylim(0, 1)
    yield "cotangent-figure-2", figure
    figure, axes = panels(1, 3)
    for ax, copula in zip(axes, members, strict=True):
        scatter(ax, JointModel(copula).sample(1000, run.seed), repr(copula))
    yield "cotangent-figure-3", figure


def _jirss_data(run: Reproduction) -> Figures:
    yield "jirss-figure-1", _scatters(run, ["acme", "pima_bmi_bp"])
    for number, name, family in ((2, "acme", "clayton"), (3, "pima_bmi_bp", "frank")):
        figure, axes = panels(1, 3)
        for ax, smoothing in zip(axes, (10, 20, 30), strict=True):
            fitted = Fit(
                Fitted.of(
                    prepare(run.datasets[name]),
                    Estimator(family, "cvm-bernstein", smoothing=smoothing),
                    Run(),
                )
            )
            plot_lambda(fitted, ax, smoothing=smoothing, replicates=0).set_title(name)
        yield f"jirss-figure-{number}", figure


FIGURES: dict[str, Callable[[Reproduction], Figures]] = {
    "plugin-simulation": _plugin_simulation,
    "plugin-data": _plugin_data,
    "bezier-design": _bezier_design,
    "selection": _selection,
    "cotangent-ranges": _cotangent,
    "jirss-data": _jirss_data,
}
