"""Dependence that varies with covariates."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special

import jaxcop
from jaxcop import InputError, JaxcopWarning
from tests.support import ROOT, draw, followed_up, normal_pairs

GENERATOR = np.random.default_rng(0)
X = pd.DataFrame({"age": GENERATOR.normal(size=600), "site": GENERATOR.choice(list("abc"), 600)})
TRUTH = np.array([0.3, 0.25, 0.0, -0.3])
ROWS = normal_pairs(np.tanh(0.3 + 0.25 * X.age - 0.3 * (X.site == "c")), 600, seed=1)


@pytest.fixture(scope="module")
def fit():
    return jaxcop.fit(ROWS, "gaussian", covariates=X)


def test_coefficients_have_names_errors_and_a_test(fit):
    assert fit.names == ["intercept", "age", "site[b]", "site[c]"]
    assert (abs(fit.params - TRUTH) < 3 * fit.stderr).all()
    assert fit.constancy_pvalue < 1e-6
    assert "site[c]" in repr(fit)
    new = pd.DataFrame({"site": ["c", "a"], "age": [1.0, -1.0]})
    taus = np.tanh([fit.params @ [1, 1, 0, 1], fit.params @ [1, -1, 0, 0]])
    np.testing.assert_allclose(fit.at(new).tau, taus, atol=1e-5)
    tau, low, high = fit.tau_at(new)
    np.testing.assert_allclose(tau, taus)
    assert ((low < tau) & (tau < high)).all()


@pytest.mark.parametrize(
    "copulas",
    [
        (jaxcop.Clayton(1.0).rotated(90), jaxcop.Clayton(3.0).rotated(90)),
        (jaxcop.Joe(1.5, dim=3), jaxcop.Joe(3.0, dim=3)),
        (jaxcop.Frank(-3.0), jaxcop.Frank(5.0)),
    ],
    ids=repr,
)
def test_a_yes_or_no_gives_the_two_separate_fits(copulas):
    groups = [draw(copula, 150, seed=k) for k, copula in enumerate(copulas)]
    order = np.random.default_rng(0).permutation(300)
    rows, group = np.vstack(groups)[order], order >= 150
    both = jaxcop.fit(rows, copulas[0], covariates=group, margins="uniform")
    apart = [jaxcop.fit(one, copulas[0], margins="uniform") for one in groups]
    np.testing.assert_allclose(both.at([0, 1]).params, [one.params for one in apart], rtol=1e-5)
    assert both.loglik == pytest.approx(sum(one.loglik for one in apart))


def test_a_bernstein_basis_gives_a_curve_in_time():
    time = np.linspace(0, 1, 1500)
    truth, basis = 0.4 + 0.3 * np.sin(5 * time), jaxcop.bernstein_basis(time, 6)
    fit = jaxcop.fit(normal_pairs(truth, 1500), "gaussian", covariates=basis, serial=True)
    tau, low, high = fit.tau_at(basis)
    assert len(fit.params) == 7
    assert abs(tau - truth).mean() < 0.03
    assert np.mean((low < truth) & (truth < high)) > 0.8
    np.testing.assert_allclose(jaxcop.viz.plot_tau(fit, time).lines[0].get_ydata(), tau)


def test_ties_censoring_and_weights_work_with_them():
    times, flags = followed_up(special.ndtr(ROWS))
    weights = np.random.default_rng(1).uniform(0.5, 2, 600)
    fit = jaxcop.fit(times.round(1), "gaussian", censored=flags, weights=weights, covariates=X)
    assert fit.estimator.method == "interval"
    assert (abs(fit.params - TRUTH) < 3 * fit.stderr).all()


def test_students_df_is_constant():
    rows = draw(jaxcop.Student(0.5, 3.0), 600)
    fit = jaxcop.fit(rows, "student", covariates=X[["age"]])
    assert fit.names == ["intercept", "age", "df"]
    assert (abs(fit.params - [np.arctanh(1 / 3), 0, 3]) < 3 * fit.stderr).all()
    assert fit.constancy_pvalue > 0.05


def test_faults_of_the_covariates_are_named():
    with pytest.warns(JaxcopWarning, match="Dropped 1 of 600"):
        assert jaxcop.fit(ROWS, "gaussian", covariates=X.assign(age=X.age.shift())).n == 599
    with pytest.raises(InputError, match="'months' is collinear with 'age'"):
        jaxcop.fit(ROWS, "gaussian", covariates=X.assign(months=12 * X.age))
    with pytest.warns(JaxcopWarning, match="margin of 'x' moves with the covariates"):
        jaxcop.fit(ROWS + np.outer(X.age, [1, 0]), "gaussian", covariates=X)


def test_what_has_no_meaning_is_refused(fit):
    for ask in (
        lambda: fit.copula,
        lambda: fit.joint(),
        lambda: jaxcop.gof(ROWS, "frank", covariates=X, statistic="kendall-cvm"),
        lambda: jaxcop.fit(ROWS, "independence", covariates=X),
        lambda: jaxcop.fit(ROWS, "frank", "itau", covariates=X),
        lambda: jaxcop.select(ROWS, ["frank"], covariates=X, criterion="kendall_distance"),
    ):
        with pytest.raises(InputError, match="covariates"):
            ask()


def test_it_is_selected_saved_and_drawn(fit, tmp_path):
    selection = jaxcop.select(ROWS, ["frank", "gaussian"], covariates=X, criterion="cv")
    np.testing.assert_allclose(selection.best.params, fit.params)
    jaxcop.save(fit, tmp_path / "fit.json")
    assert repr(jaxcop.load(tmp_path / "fit.json")) == repr(fit)
    assert [x.get_text() for x in jaxcop.viz.plot_tau(fit, "site").get_xticklabels()] == list("abc")
    assert np.diff(jaxcop.viz.plot_tau(fit, "age").lines[0].get_ydata()).min() > 0


def test_the_stored_format_opens():
    fit = jaxcop.load(ROOT / "tests" / "fixtures" / "model-v4.json")
    assert (fit.estimator.method, fit.names) == ("pairwise", ["intercept", "site[b]"])
    assert "serial dependence" in repr(fit)
    assert fit.at(["a", "b"]).dim == 3


@pytest.mark.usefixtures("float64")
def test_the_core_runs_them_in_batch():
    estimator, age = jaxcop.Estimator("frank"), X[["age"]].to_numpy().reshape(3, 200, 1)
    batch = ROWS.reshape(3, 200, 2)
    found = jax.jit(jax.vmap(lambda rows, x: estimator(rows, covariates=x).params))(batch, age)
    np.testing.assert_allclose(found, jaxcop.fit(batch, "frank", covariates=age).params, atol=1e-6)
