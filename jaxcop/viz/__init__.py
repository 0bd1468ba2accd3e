"""Plots. Each draws on the axes that it is given, or on new ones, and returns them."""

from jaxcop.viz.fits import (
    plot_degree_path,
    plot_density,
    plot_level_curve,
    plot_pairs,
    plot_ranks,
    plot_tau,
)
from jaxcop.viz.kendall import plot_kendall_function, plot_kendall_plot, plot_lambda
from jaxcop.viz.margins import plot_quantiles, plot_return_levels
from jaxcop.viz.studies import plot_estimates, plot_mse, plot_power
from jaxcop.viz.vines import plot_vine

__all__ = [
    "plot_degree_path",
    "plot_density",
    "plot_estimates",
    "plot_kendall_function",
    "plot_kendall_plot",
    "plot_lambda",
    "plot_level_curve",
    "plot_mse",
    "plot_pairs",
    "plot_power",
    "plot_quantiles",
    "plot_ranks",
    "plot_return_levels",
    "plot_tau",
    "plot_vine",
]
