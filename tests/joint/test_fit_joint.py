import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcop
from jaxcop import Frank, Gaussian, Gumbel, InputError, JaxcopWarning, JointModel, Status, margins
from tests.own_copulas import Rayleigh
from tests.support import ROOT, draw

N = 600
X = pd.DataFrame({"age": np.random.default_rng(0).normal(size=N), "sex": ["f", "m"] * (N // 2)})
DESIGN = np.column_stack([np.ones(N), X.age, X.sex == "m"])


def outcomes(copula=None):
    u = draw(copula or Gaussian(0.5), N)
    cost = stats.gamma(2, scale=np.exp(DESIGN @ [5, 0.4, -0.3]) / 2).ppf(u[:, 0])
    return pd.DataFrame({"cost": cost, "ill": u[:, 1] > 1 / (1 + np.exp(DESIGN @ [-0.5, 1, 0.5]))})


def is_within(model, truth, reach=3.5):
    table = model.coefficients.set_index("parameter").loc[list(truth)]
    return (abs(table.estimate - list(truth.values())) < reach * table.stderr).all()


@pytest.fixture(scope="module")
def regression():
    return jaxcop.fit_joint(
        outcomes(), "gaussian", [stats.gamma, "bernoulli"], "full", covariates=X
    )


def test_a_regression_with_one_outcome_of_yes_or_no(regression):
    truth = {
        "correlation": 0.5,
        "cost mean:age": 0.4,
        "cost a": 2,
        "ill p:sex[m]": 0.5,
        "ill p:age": 1,
    }
    assert is_within(regression, truth)
    assert regression.loglik == pytest.approx(float(regression.logpdf(outcomes()).sum()), rel=1e-5)
    assert regression.aic == pytest.approx(2 * 8 - 2 * regression.loglik)
    np.testing.assert_allclose(
        np.diag(regression.covariance) ** 0.5, list(regression.stderr.values())
    )
    assert "logit link for p" in repr(regression)
    old = regression.at({"age": 2.0, "sex": "f"})
    assert old.margins[0].mean() == pytest.approx(np.exp(5.8), rel=0.2)
    assert old[0].sample(3, as_frame=True).dtypes.tolist() == [float, bool]


def test_the_bootstrap_and_the_delta_method_agree(regression):
    def question(model):
        return [model.copula.correlation, model.at(X[:1]).exceedance(200, 0)[0]]

    drawn, quick = (
        np.array(regression.interval(question, replicates=200, method=x))
        for x in ("bootstrap", "delta")
    )
    np.testing.assert_allclose(np.diff(drawn, axis=0), np.diff(quick, axis=0), rtol=0.2)
    assert np.diff(quick[:, 0]) == pytest.approx(
        2 * 1.645 * regression.stderr["correlation"], rel=0.01
    )


def test_under_independence_it_is_a_generalised_linear_model():
    api = pytest.importorskip("statsmodels.api")
    table = outcomes().assign(visits=np.random.default_rng(1).poisson(np.exp(DESIGN @ [1, 0.3, 0])))
    model = jaxcop.fit_joint(table, "independence", ["gamma", "bernoulli", "poisson"], covariates=X)
    kinds = (
        api.families.Gamma(api.families.links.Log()),
        api.families.Binomial(),
        api.families.Poisson(),
    )
    for name, kind in zip(table, kinds, strict=True):
        theirs = api.GLM(table[name].astype(float), DESIGN, kind).fit(tol=1e-13, cov_type="HC0")
        ours = model.coefficients[model.coefficients.parameter.str.match(f"{name} .*:")]
        np.testing.assert_allclose(ours.estimate, theirs.params, atol=1e-6)
        np.testing.assert_allclose(ours.stderr, theirs.bse, rtol=1e-4 if name != "cost" else 0.1)


def test_scales_and_the_dependence_may_vary_at_any_offset():
    years = np.linspace(1400, 2000, N)
    time, tau = (years - 1700) / 300, np.tanh(0.5 + (years - 1700) / 1000)
    u = JointModel(Frank.from_tau(tau)).sample(1)[:, 0]
    rows = np.column_stack(
        [
            stats.genextreme(-0.1, 5e4 + 1e4 * time, 8e3).ppf(u[:, 0]),
            stats.norm(0, np.exp(time / 2)).ppf(u[:, 1]),
        ]
    )
    varying = {"y scale": None, "y loc": [], "dependence": None}
    model = jaxcop.fit_joint(
        rows, "frank", ["genextreme", "norm"], "full", covariates=years, varying=varying
    )
    assert is_within(
        model,
        {"theta:x1": 1e-3, "x loc:x1": 1e4 / 300, "x c": -0.1, "y scale:x1": 1 / 600, "y loc": 0},
    )
    with pytest.raises(InputError, match="Did you mean 'scale'"):
        jaxcop.fit_joint(
            rows, "frank", ["genextreme", "norm"], covariates=years, varying=["scales"]
        )


@pytest.mark.parametrize("method", ["two-step", "full"])
def test_intervals_cover_in_a_censored_batch_with_gaps(method):
    rows = (
        JointModel(Gumbel(2.0), [margins.lomax(2), margins.norm()])
        .sample(300 * 200)
        .reshape(300, 200, 2)
    )
    flags, rows[:, ::7, 1] = rows > [2, np.inf], np.nan
    rows[0] = np.nan
    with (
        pytest.warns(JaxcopWarning, match="Dropped"),
        pytest.warns(JaxcopWarning, match="1 as BAD_DATA"),
    ):
        model = jaxcop.fit_joint(
            np.minimum(rows, [2, np.inf]),
            "gumbel",
            ["lomax", "norm"],
            method,
            censored=flags,
            fixed={"x scale": 1},
        )
    assert not model.converged[0]
    assert np.isnan(model.copula.theta[0])
    for name, found, true in ("theta", model.copula.theta, 2), ("x c", model.margins[0].c, 2):
        assert np.mean(abs(found - true)[1:] < 1.96 * model.stderr[name][1:]) == pytest.approx(
            0.95, abs=0.035
        )
    assert model[5].stderr["theta"] == pytest.approx(model.stderr["theta"][5])


def test_empirical_margins_give_the_pseudo_likelihood_and_its_errors():
    rows = draw(Gumbel(2.0), N)
    for data, flags in (rows, None), (np.minimum(rows, limits := 0.4 + rows[::-1]), rows > limits):
        model, fit = (
            jaxcop.fit_joint(data, "gumbel", "empirical", censored=flags),
            jaxcop.fit(data, "gumbel", censored=flags),
        )
        assert model.copula.theta == pytest.approx(
            fit.params[0], rel=1e-6 if flags is None else 0.01
        )
        assert model.stderr["theta"] == pytest.approx(fit.stderr[0], rel=0.08)


def test_a_whole_weight_repeats_its_row():
    rows, counts = stats.norm.ppf(draw(Gumbel(2.0), 100)), 1 + np.arange(100) % 3
    weighted = jaxcop.fit_joint(rows, "gumbel", "norm", "full", weights=counts)
    repeated = jaxcop.fit_joint(
        np.random.default_rng(0).permutation(rows.repeat(counts, 0)), "gumbel", "norm", "full"
    )
    np.testing.assert_allclose(
        weighted.coefficients.estimate, repeated.coefficients.estimate, atol=1e-5
    )
    assert weighted.stderr["theta"] > 1.3 * repeated.stderr["theta"]


def test_many_discrete_columns_count_exactly_or_by_pairs():
    rows = JointModel(Gaussian(0.5, dim=5), [margins.norm(), *[margins.bernoulli(0.3)] * 4]).sample(
        N
    )
    exact = jaxcop.fit_joint(rows[:, :3], "gaussian", ["norm", "bernoulli", "bernoulli"], "full")
    assert exact.loglik == pytest.approx(float(exact.logpdf(rows[:, :3]).sum()), rel=1e-5)
    with pytest.warns(JaxcopWarning, match="fitted by pairs"):
        by_pairs = jaxcop.fit_joint(rows, "gaussian", ["norm", *["bernoulli"] * 4])
    for model in exact, by_pairs:
        assert is_within(model, {"correlation_0_1": 0.5, "correlation_1_2": 0.5})


def test_a_pareto_tail_a_users_margin_and_one_of_scipys():
    truth = [stats.lomax(2), stats.rayleigh(scale=300), stats.fisk(4)]
    rows = JointModel(Gumbel(2.0, dim=3), truth).sample(2000)
    model = jaxcop.fit_joint(rows, "gumbel", [margins.tailed(0.9), Rayleigh, stats.fisk])
    assert is_within(model, {"theta": 2, "x1 c": 0.5, "x2 scale": 300, "x3 c": 4})
    first, threshold = model.margins[0], np.sort(rows[:, 0])[1799]
    c, _, scale = stats.genpareto.fit(rows[rows[:, 0] > threshold, 0] - threshold, floc=0)
    assert first.isf(1e-4) == pytest.approx(
        stats.genpareto(c, threshold, scale).isf(1e-3), rel=1e-3
    )
    assert first.cdf(np.array([0.5, threshold])) == pytest.approx([np.mean(rows[:, 0] <= 0.5), 0.9])


def test_failures_are_named():
    table = outcomes().assign(ill=X.age > 0)
    with pytest.warns(JaxcopWarning, match="bernoulli margin of 'ill' has no single maximum"):
        model = jaxcop.fit_joint(table, "gaussian", ["gamma", "bernoulli"], covariates=X)
    assert model.status == Status.DIVERGED
    assert np.isnan(model.aic)
    with pytest.raises(InputError, match=r"'cost'.* such as 0 \(zero\)"):
        jaxcop.fit_joint(
            table.assign(cost=table.cost.where(X.age < 2, 0)), "gaussian", ["gamma", "bernoulli"]
        )
    with pytest.warns(JaxcopWarning, match="Gumbel copula: The fit sits on a bound"):
        assert (
            jaxcop.fit_joint(stats.norm.ppf(draw(Frank(-3), 100)), "gumbel", "norm").copula.theta
            == 1
        )
    with pytest.warns(JaxcopWarning, match="perfectly dependent"):
        assert not jaxcop.fit_joint(np.column_stack([X.age, X.age]), "gumbel", "norm").converged


def test_it_is_saved_whole(regression, tmp_path):
    jaxcop.save(regression, tmp_path / "model.json")
    for loaded in jaxcop.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(regression)):
        pd.testing.assert_frame_equal(loaded.coefficients, regression.coefficients)
        np.testing.assert_array_equal(loaded.at(X[:2]).sample(3), regression.at(X[:2]).sample(3))
    jaxcop.save(one := regression.at(X)[3], tmp_path / "model.json")
    assert jaxcop.load(tmp_path / "model.json") == one
    stored = jaxcop.load(ROOT / "tests/fixtures/joint-model-v4.json")
    written = json.loads((ROOT / "tests/fixtures/joint-model-v4.json").read_text())["estimates"]
    np.testing.assert_allclose(stored.coefficients.estimate, np.ravel(list(written.values())))


def test_a_sorted_table_is_no_time_series_but_a_time_series_is():
    claims, flags = jaxcop.load_dataset("loss-alae", censored=True)  # in order of loss
    assert jaxcop.fit_joint(claims, "gumbel", margins.lomax, censored=flags).converged
    steps = np.random.default_rng(0).normal(size=(N + 9, 2))
    series = pd.DataFrame(steps).rolling(10).mean().dropna()
    with pytest.warns(JaxcopWarning, match="serially dependent"):
        jaxcop.fit_joint(series, "gaussian", margins.norm)
