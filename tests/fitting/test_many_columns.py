import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxcop
from jaxcop import Gumbel, InputError, JaxcopWarning, Nested
from jaxcop.io.plans import read_plan
from tests.support import ROOT, dominated, pseudo, reference, shared_data

MATRIX = np.array([[1, 0.7, 0.3], [0.7, 1, 0.2], [0.3, 0.2, 1]])
ROWS = stats.multivariate_t(shape=MATRIX, df=4, seed=0).rvs(400)
FITS = reference("dimension_fits").groupby(["file", "family"])


@pytest.mark.filterwarnings("ignore:Heavy ties", "ignore:The rows are serially")
@pytest.mark.parametrize(("file", "family"), list(FITS.groups))
def test_reference_fits(file, family, claims):
    rows = FITS.get_group((file, family))
    fit = jaxcop.fit(
        claims if "loss" in file else shared_data(file[5:8]), family, "mpl", errors="model"
    )
    np.testing.assert_allclose(fit.params, rows.estimate, rtol=2e-4)
    assert fit.loglik == pytest.approx(rows.loglik.iloc[0], abs=1e-4)
    if (known := rows.stderr.notna().to_numpy()).any():
        # The reference takes Student's degrees of freedom as known, which makes its errors smaller.
        ratios = fit.stderr[known] / rows.stderr[known]
        np.testing.assert_allclose(ratios, 1, atol=0.05 if family == "student" else 2e-3)


def test_a_matrix_and_the_degrees_of_freedom_maximise_scipys_likelihood():
    def loss(x):
        shape, quantiles = np.eye(3), stats.t.ppf(pseudo(ROWS), x[3])
        shape[np.triu_indices(3, 1)] = shape[np.tril_indices(3, -1)] = x[:3]
        joint = stats.multivariate_t.logpdf(quantiles, shape=shape, df=x[3])
        return stats.t.logpdf(quantiles, x[3]).sum() - joint.sum()

    fit = jaxcop.fit(ROWS, "student")
    found = optimize.minimize(loss, [0.7, 0.3, 0.2, 4], method="Nelder-Mead", tol=1e-7)
    np.testing.assert_allclose([*fit.params, -fit.loglik], [*found.x, found.fun], rtol=1e-5)
    by_tau = jaxcop.fit(ROWS, "student", "itau")
    tau = stats.kendalltau(ROWS[:, 0], ROWS[:, 2]).statistic
    assert by_tau.params[1] == pytest.approx(np.sin(np.pi * tau / 2))
    np.testing.assert_allclose(by_tau.stderr, fit.stderr, rtol=0.3)
    ranked = jaxcop.select(ROWS, ["clayton", "gaussian", "student"]).table
    assert ranked.model.tolist()[:2] == ["Student", "Gaussian"]


def test_students_limit_and_a_repeated_column_are_reported():
    light = np.random.default_rng(0).random((400, 3)).cumsum(1)
    with pytest.warns(JaxcopWarning, match="Gaussian copula fits as well"):
        assert jaxcop.fit(light, "student").at_bound
    with pytest.warns(JaxcopWarning, match="x2 and x3 have the same ranks"):
        assert np.isnan(jaxcop.fit(ROWS[:, [0, 1, 1]], "student").params).all()


def test_every_column_counts():
    expected = [stats.kendalltau(*ROWS[:, pair].T).statistic for pair in ([0, 1], [0, 2], [1, 2])]
    assert jaxcop.fit(ROWS, "gumbel", "itau").tau == pytest.approx(np.mean(expected))
    levels, fit = dominated(ROWS).sum(1) / 399, jaxcop.fit(ROWS, "clayton", "cvm")
    squares = ((levels <= levels[:, None]).mean(1) - fit.copula.kendall_cdf(levels)) ** 2
    assert fit.objective == pytest.approx(float(squares.mean()), rel=1e-4)
    for verb in (jaxcop.dependence, jaxcop.independence_test, jaxcop.kendall_band):
        with pytest.raises(InputError, match="Choose two columns"):
            verb(ROWS)
    with pytest.warns(JaxcopWarning, match="Heavy ties bias mpl"):
        jaxcop.fit(np.round(ROWS), "gumbel", "mpl")


def test_a_tree_is_found_fitted_and_saved(tmp_path):
    truth = Nested(Gumbel(1.4), [Nested(Gumbel(3.0), [0, 3]), 1, 2])
    rows = jaxcop.JointModel(truth).sample(500)
    fit = jaxcop.fit(rows, "gumbel", tree="auto")
    assert fit.copula.tree == truth.tree
    assert (abs(fit.params - truth.params) < 3 * fit.stderr).all()
    np.testing.assert_allclose(jaxcop.fit(rows, truth, "itau").params, fit.params, rtol=0.06)
    with pytest.warns(JaxcopWarning, match="no stronger than its parent"):
        wrong = jaxcop.fit(np.c_[rows[::-1, 0], rows[:, 1:]], truth)
    assert wrong.params[0] == wrong.params[1]
    for saved in (fit, fit.joint()):
        jaxcop.save(saved, tmp_path / "model.json")
        assert jaxcop.load(tmp_path / "model.json").copula == fit.copula


def test_the_stored_formats_of_many_columns_open():
    fit = jaxcop.load(ROOT / "tests" / "fixtures" / "model-v3.json")
    model = jaxcop.load(ROOT / "tests" / "fixtures" / "joint-model-v2.json")
    assert (fit.estimator.model_name, fit.copula.dim, fit.n) == ("Student", 3, 30)
    assert model.copula == Nested(Gumbel(1.5), [0, Nested(Gumbel(3.0), [1, 2])])


def test_a_test_tells_the_true_family_from_a_wrong_one():
    rows = jaxcop.JointModel(jaxcop.Clayton(2.0, dim=3)).sample(200)
    true, wrong = (jaxcop.gof(rows, f, "itau", replicates=100) for f in ("clayton", "gaussian"))
    assert (true.name, wrong.name) == ("kendall-cvm", "rosenblatt-cvm")
    assert true.pvalue > 0.05 > wrong.pvalue


def test_a_plan_runs_studies_in_many_dimensions(tmp_path):
    (tmp_path / "plan.toml").write_text(
        """
        sizes = [100]
        replications = 128
        estimators = ["itau"]
        copulas = [
            {family = "frank", tau = 0.5, dim = 4},
            {family = "gumbel", tau = [0.2, 0.6], tree = [0, [1, 2]]},
            {family = "gaussian", correlation = [[1, 0.5, 0], [0.5, 1, 0.3], [0, 0.3, 1]]},
        ]
        """
    )
    table = jaxcop.study(**read_plan(tmp_path / "plan.toml")).table
    taus = table[table.quantity == "tau"]
    np.testing.assert_allclose(taus.true, [0.5, 1 / 3, (1 / 3 + 2 * np.arcsin(0.3) / np.pi) / 3])
    assert (abs(taus.bias) < 4 * taus.mean_se).all()
    assert table.true.notna().all()


@pytest.mark.parametrize("copula", [jaxcop.Gaussian(MATRIX), jaxcop.Clayton(2.0, dim=3)], ids=repr)
def test_conditional_samples_agree_with_the_rows_of_a_joint_sample(copula):
    model = jaxcop.JointModel(copula, [stats.norm()] * 3)
    everything, held = model.sample(400_000), model.sample(5000, given={2: 0.5})
    near = everything[abs(everything[:, 2] - 0.5) < 0.03]
    assert (held[:, 2] == 0.5).all()
    for weights in ([1, 0, 0], [1, -1, 0]):
        assert stats.ks_2samp(held @ weights, near @ weights).pvalue > 0.001
    quantile = model.conditional_quantile(0.8, {2: 0.5}, column=1)
    assert np.mean(held[:, 1] < quantile) == pytest.approx(0.8, abs=0.02)


def test_the_report_shows_the_pairs():
    frame = pd.DataFrame(ROWS, columns=["a", "<b>", "c"])
    found = jaxcop.analyze(frame, ["gumbel", "student"], replicates=0)
    assert f"{stats.kendalltau(*ROWS.T[:2]).statistic:.2f} (a and <b>)" in found.finding[0]
    assert "Student fits best" in found.finding[1]
    assert "&lt;b&gt;" in (page := found.to_html()) and "<b>" not in page
