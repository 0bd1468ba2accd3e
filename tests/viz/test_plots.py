import numpy as np
import pandas as pd
import pytest

import jaxcop
from jaxcop import viz
from jaxcop.viz.style import panels, png
from tests.support import normal_pairs, pseudo

DATA = normal_pairs(0.4, 60)


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


@pytest.mark.versions
def test_ranks_are_drawn_under_names_that_stay_text():
    figure, axes = panels(1, 2)
    fitted = jaxcop.fit(pd.DataFrame(DATA, columns=[r"$\broken{$", "b"]), "gumbel")
    assert viz.plot_ranks(fitted, axes) is axes
    np.testing.assert_allclose(axes[0].collections[0].get_offsets(), pseudo(DATA))
    assert png(figure).startswith(b"\x89PNG")


def test_kendall_curves_show_the_fit_and_its_polygon():
    fitted, (_, axes) = jaxcop.fit(DATA, "bezier", degree=4), panels(1, 2)
    k, lam = (
        lines(viz.plot_kendall_function(fitted, axes[0])),
        lines(viz.plot_lambda(fitted, axes[1])),
    )
    np.testing.assert_allclose(k["control polygon"][:, 1], fitted.params)
    t, smooth = k["smoothed, degree 30"].T
    np.testing.assert_allclose(smooth, jaxcop.bernstein_kendall(DATA, t), atol=1e-5)
    np.testing.assert_allclose(lam["Bezier(4)"][:, 1], t - k["Bezier(4)"][:, 1])


def test_the_kendall_plot_of_dependent_data_lies_above_the_diagonal():
    expected, observed = (
        viz.plot_kendall_plot(DATA, panels(1, 1)[1][0]).collections[0].get_offsets().T
    )
    assert np.mean(observed > expected) > 0.8


def test_study_plots_show_the_table():
    result, (figure, axes) = (
        jaxcop.study(jaxcop.Gumbel(2), [60], {"$a": "itau"}, 50, keep_estimates=True),
        panels(1, 2),
    )
    assert viz.plot_mse(result, ax=axes[0]).lines[0].get_ydata()[0] == result.table.mse[0]
    assert lines(viz.plot_estimates(result, "tau", axes[1]))["true value"][0, 1] == 0.5
    assert png(figure)


def test_a_level_curve_is_drawn_with_its_likeliest_event():
    curve = jaxcop.JointModel(jaxcop.Gumbel(2)).level_curve(50)
    line, marker = jaxcop.viz.plot_level_curve(curve, panels(1, 1)[1][0]).lines
    np.testing.assert_array_equal(line.get_xydata(), curve.events)
    np.testing.assert_array_equal(marker.get_xydata(), [curve.likeliest])
