import json

import jax
import numpy as np
import pytest
from scipy import optimize

import jaxcop
from jaxcop.cli import main
from jaxcop.io.plans import read_plan
from tests.support import ROOT, draw, pseudo

STUDENT = jaxcop.Student(0.6, 4.0, dim=3)
X = np.random.default_rng(0).uniform(-1, 1, 600)


def one_row_each(copulas):
    with jax.enable_x64(True):
        return np.asarray(copulas.sample(jax.random.key(0), 1))[:, 0]


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("dim", "method"),
    [(2, "mpl"), (2, "itau"), (2, "interval"), (3, "mpl"), (3, "itau"), (3, "pairwise")],
)
def test_students_df_can_be_held(dim, method):
    fit = jaxcop.fit(draw(STUDENT, 300)[:, :dim], "student", method, fixed={"df": 4})
    assert (fit.params[-1], fit.stderr[-1], fit.status) == (4, 0, jaxcop.Status.CONVERGED)
    assert (abs(fit.params[:-1] - 0.6) < 3 * fit.stderr[:-1]).all() and "4 (fixed)" in str(fit)
    assert list(fit.intervals(replicates=8)["df"]) == [4, 4]


@pytest.mark.usefixtures("float64")
def test_the_rest_maximises_the_likelihood(tmp_path):
    rows = draw(jaxcop.BB1(0.7, 1.5), 300)
    best = optimize.minimize_scalar(
        lambda x: -jaxcop.BB1(0.7, x).logpdf(pseudo(rows)).sum(), bounds=(1, 3)
    )
    jaxcop.save(jaxcop.fit(rows, "bb1", fixed={"theta": 0.7}), tmp_path / "fit.json")
    fit = jaxcop.load(tmp_path / "fit.json")
    assert fit.params == pytest.approx([0.7, float(best.x)], abs=1e-4) and fit.aic == pytest.approx(
        2 + 2 * float(best.fun)
    )
    on_its_bound = jaxcop.fit(rows, "bb1", "itau", fixed={"delta": 1})
    assert not on_its_bound.at_bound
    assert on_its_bound.stderr[0] == pytest.approx(
        jaxcop.fit(rows, "clayton", "itau").stderr[0], rel=1e-4
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"nu": 4}}, "Unknown parameter of Student 'nu'"),
        ({"fixed": {"df": 0.1}}, "needs df in"),
        ({"fixed": {"correlation_0_1": 0.1}}, "Unknown parameter"),
        ({"fixed": 4}, "a number for each"),
        ({"varying": ["df"]}, "Give covariates too"),
        ({"varying": ["df"], "fixed": {"df": 4}}, "both fixed and varying"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(jaxcop.InputError, match=message):
        jaxcop.fit(draw(STUDENT, 300)[:, :2], "student", **options)


def test_both_of_two_parameters_follow_a_covariate(tmp_path):
    rows = one_row_each(jaxcop.BB1(np.exp(0.6 * X), 1 + np.exp(-0.5 - X)))
    fit = jaxcop.fit(rows, "bb1", covariates=X)
    assert fit.names == ["theta:intercept", "theta:x1", "delta:intercept", "delta:x1"]
    assert (
        abs(fit.params - [0, 0.6, -0.5, -1]) < 3 * fit.stderr
    ).all() and fit.constancy_pvalue < 0.01
    jaxcop.save(fit, tmp_path / "fit.json")
    assert jaxcop.load(tmp_path / "fit.json").at([0.5]) == fit.at([0.5])


@pytest.mark.parametrize("levels", [None, 6])
def test_every_correlation_follows_a_covariate(levels):
    r = np.sin(np.pi / 2 * np.tanh(0.4 + 0.3 * X))[:, None, None]
    rows = one_row_each(jaxcop.Gaussian(r + (1 - r) * np.eye(4)))
    fit = jaxcop.fit(np.ceil(rows * levels)[:, :3] if levels else rows, "gaussian", covariates=X)
    assert (abs(fit.params.reshape(-1, 2) - [0.4, 0.3]) < 3.5 * fit.stderr.reshape(-1, 2)).all()
    assert (fit.stderr < 0.08).all() and np.isfinite(
        fit.at([-9, 9]).logpdf(rows[0, : fit.estimator.dim])
    ).all()


def test_a_fit_with_covariates_is_tested():
    rows = one_row_each(jaxcop.Clayton(2 * np.exp(X)))
    right, wrong = (
        jaxcop.gof(rows, x, covariates=X, replicates=40) for x in ("clayton", "clayton-180")
    )
    assert right.name == "rosenblatt-cvm" and wrong.pvalue < 0.02 < right.pvalue


def test_a_mixture_with_control_points_is_fitted():
    truth = jaxcop.Mixture([jaxcop.Bezier([0, 0.5, 0.75, 1]), jaxcop.Frank(-8.0)], [0.7, 0.3])
    rows = draw(truth, 600)
    fit = jaxcop.fit(rows, truth)
    assert fit.converged and fit.objective < jaxcop.objective(rows)(truth)
    assert fit.copula.weights[0] == pytest.approx(0.7, abs=0.07)


def test_a_plan_holds_the_flexible_models():
    plan = read_plan(ROOT / "tests" / "fixtures" / "plan-v2.toml")
    tawn = jaxcop.Khoudraji(jaxcop.Gumbel(3.0), (0.4, 0.9))
    assert plan["copulas"] == [
        jaxcop.Frailty([1, 9], [0.5, 0.5], dim=3),
        jaxcop.Mixture([jaxcop.Clayton(2.0).rotated(180), tawn], [0.3, 0.7]),
        tawn.rotated(90),
    ]


def test_weights_and_held_parameters_on_the_command_line(tmp_path, capsys):
    rows, weights = draw(STUDENT, 300)[:, :2], 1 + np.arange(300) % 3
    np.savetxt(
        path := tmp_path / "rows.csv",
        np.c_[rows, weights],
        delimiter=",",
        header="a,b,w",
        comments="",
    )
    found = []
    for line in "fit --family student --fixed df=4", "analyze --families gaussian --replicates 8":
        with pytest.raises(SystemExit, match="0"):
            main([*line.split(), str(path), "--weights", "w", "--json"])
        found.append(json.loads(capsys.readouterr().out))
    assert found[0]["params"] == pytest.approx(
        jaxcop.fit(rows, "student", weights=weights, fixed={"df": 4}).params
    )
    assert found[1]["tau"] == pytest.approx(float(jaxcop.kendall_tau(rows, weights)), abs=1e-5)
