"""A picture of a fit with covariates."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxcop.errors import InputError, check_choice
from jaxcop.fitting.result import Fit, fitted_of
from jaxcop.fitting.varying import design_of, tau_band
from jaxcop.viz.style import COLOURS, axes_or_new, label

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
