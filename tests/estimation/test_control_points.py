import jax
import numpy as np
import optax
import pytest
import quadprog
from scipy import optimize, stats

import jaxcop
from jaxcop.estimation.solvers import control_points
from tests.support import dominated, draw, normal_pairs, pseudo

SAMPLES = normal_pairs(np.linspace(-0.3, 0.9, 1000)[:, None], 1000, 150)


def outside_optimum(data, degree):
    """By Goldfarb and Idnani's active-set method."""
    counts = dominated(data).sum(axis=1)
    target, k = (counts <= counts[:, None]).mean(axis=1), np.arange(degree + 1)
    basis = stats.binom.pmf(k, degree, counts[:, None] / (len(data) - 1))
    size, inner = degree - 1, basis[:, 1:-1]
    rows = np.vstack([np.eye(size), np.eye(size, k=1) - np.eye(size)])
    limits = np.concatenate([k[1:-1] / degree, np.zeros(size - 1), [-1]])
    # Given by its inverse triangular factor, which keeps twice the digits of the Gram matrix.
    factor = np.linalg.qr(np.vstack([inner, 1e-6 * np.eye(size)]), mode="r")
    x = quadprog.solve_qp(
        np.linalg.inv(factor), inner.T @ (target - basis[:, -1]), rows.T, limits, factorized=True
    )[0]
    return np.mean((target - basis[:, -1] - inner @ x) ** 2)


@pytest.mark.parametrize("degree", [5, 10, 20])
def test_both_solvers_reach_the_optimum(degree):
    fits = jaxcop.fit(SAMPLES, "bezier", "cvm", degree=degree)
    assert fits.converged.all()
    jaxcop.Bezier(fits.params)
    optimum = np.array([outside_optimum(data, degree) for data in SAMPLES])
    assert np.abs(fits.objective / optimum - 1).max() < 1e-8
    excess = (
        jaxcop.fit(SAMPLES[::4], "bezier", "cvm", degree=degree, solver="optax").objective
        / optimum[::4]
        - 1
    )
    assert np.median(excess) < 1e-4
    assert -1e-8 < excess.min() <= excess.max() < 1e-3


@pytest.mark.parametrize("method", ["cvm", "mpl"])
def test_the_descent_needs_few_steps_and_no_other_solver(method, monkeypatch):
    samples = SAMPLES[::125]
    exact = jaxcop.fit(samples, "bezier", method, degree=4).objective
    monkeypatch.delattr(control_points, "minimise_quadratic")
    found = jaxcop.fit(samples, "bezier", method, degree=4, solver="optax", steps=150)
    assert found.converged.all()
    np.testing.assert_allclose(found.objective, exact, rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("method", ["cvm", "cvm-bernstein"])
@pytest.mark.filterwarnings("ignore:Heavy ties")
def test_degenerate_programs_converge(method):
    line = np.arange(12.0)
    batch = [
        np.c_[line, line],
        np.c_[line, -line],
        np.c_[line // 6, line % 2],
        *normal_pairs(0.3, 5, 12),
    ]
    fits = jaxcop.fit(batch, "bezier", method, degree=30)
    assert fits.converged.all()
    jaxcop.Bezier(fits.params)
    assert fits.tau[1] == pytest.approx(3 - 4 * 30 / 31, abs=1e-3)


def test_the_smoothed_fit_recovers_a_smoother_that_is_valid():
    data = normal_pairs(0.3, 150)
    counts, k = dominated(data).sum(axis=1), np.arange(6)
    expected = (counts * 5 <= k[:, None] * 149).mean(axis=1) * (k > 0)
    found = jaxcop.fit(data, "bezier", "cvm-bernstein", degree=5, smoothing=5)
    np.testing.assert_allclose(found.params, expected, atol=1e-5)


def test_a_users_optimiser_is_used_and_judged():
    good = jaxcop.fit(SAMPLES[500], "bezier", degree=5, solver=optax.adam(0.05, b2=0.9))
    assert good.objective == pytest.approx(
        jaxcop.fit(SAMPLES[500], "bezier", degree=5).objective, rel=1e-2
    )
    with pytest.warns(jaxcop.JaxcopWarning, match="stopped short"):
        assert not jaxcop.fit(
            SAMPLES[500], "bezier", degree=5, solver=optax.sgd(1e-9), steps=5
        ).converged


def test_the_likelihood_of_control_points_is_maximised():
    data = draw(jaxcop.Bezier([0, 0.7173, 0.7928, 1]), 250)
    found = jaxcop.fit(data, "bezier", "mpl", degree=3)
    with jax.enable_x64(True):
        other = optimize.minimize(
            lambda z: -np.mean(jaxcop.Bezier.from_unconstrained(z).logpdf(pseudo(data))),
            [0.0, 0.0],
            method="Nelder-Mead",
        )
    assert found.converged
    assert other.fun - 1e-5 < found.objective < other.fun + 1e-9


def test_float32_fits_low_degrees_and_says_what_needs_more():
    single = jax.vmap(jaxcop.Estimator("bezier", "cvm", degree=10))(SAMPLES[::50])
    assert single.converged.all()
    np.testing.assert_allclose(
        single.objective, jaxcop.fit(SAMPLES, "bezier", degree=10).objective[::50], rtol=2e-2
    )
    with pytest.warns(jaxcop.JaxcopWarning, match="need float64"):
        jax.eval_shape(jaxcop.Estimator("bezier", degree=20), SAMPLES[0])
