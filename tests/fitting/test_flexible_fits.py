"""The flexible models in every verb."""

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxcop
from jaxcop import Clayton, Frailty, Galambos, Gumbel, HuslerReiss, Khoudraji, Mixture
from tests.support import ROOT, draw, followed_up, shared_data

TAWN = Khoudraji(Gumbel(3.0), (0.4, 0.9))
MIXTURE = Mixture([Clayton(4.0), Gumbel(2.0).rotated(90)], [0.4, 0.6])
MODELS = [Galambos(1.5).rotated(90), HuslerReiss(1.5), TAWN.rotated(270), MIXTURE]


@pytest.mark.parametrize("truth", MODELS, ids=repr)
def test_each_is_fitted_tested_and_saved(truth, tmp_path):
    rows = draw(truth, 600)
    fit = jaxcop.fit(rows, truth)
    assert (abs(fit.params - truth.params) < 3 * fit.stderr).all()
    assert jaxcop.gof(rows, truth, replicates=50).pvalue > 0.05
    for saved in (fit, fit.joint(stats.norm())):
        jaxcop.save(saved, tmp_path / "model.json")
        assert jaxcop.load(tmp_path / "model.json").copula == fit.copula
    times, flags = followed_up(rows)
    coarse = jaxcop.fit(np.c_[times[:, 0].round(1), times[:, 1]], truth, censored=flags)
    assert (abs(coarse.params - truth.params) < 3 * coarse.stderr).all()


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("truth", [TAWN, MIXTURE], ids=repr)
def test_no_random_start_finds_a_better_optimum(truth):
    rows, generator = draw(truth, 600, seed=1), np.random.default_rng(0)
    loss = jaxcop.objective(rows)
    both = jax.jit(jax.value_and_grad(lambda z: loss(truth.with_unconstrained(z))))
    best = min(optimize.minimize(both, z, jac=True).fun for z in generator.normal(size=(8, 3)))
    weak = truth.with_unconstrained([-1, 3, 3])
    assert jaxcop.fit(rows, weak).objective == pytest.approx(best, abs=1e-7)


def test_a_test_tells_an_asymmetric_copula_from_its_mirror_image():
    rows = draw(Khoudraji(Gumbel(5.0), (0.4, 0.95)), 600)
    assert jaxcop.gof(rows, "galambos", replicates=50).pvalue < 0.05
    fit, mirrored = (jaxcop.fit(x, "khoudraji") for x in (rows, rows[:, ::-1]))
    np.testing.assert_allclose(fit.params, mirrored.params[[0, 2, 1]], rtol=1e-4)
    model = jaxcop.JointModel(fit.copula)
    turned = jaxcop.JointModel(mirrored.copula).conditional_quantile(0.9, {0: 0.3})
    assert model.conditional_quantile(0.9, {1: 0.3}) == pytest.approx(turned, abs=1e-4)


def test_a_study_takes_them():
    table = jaxcop.study([TAWN, Galambos(1.0)], 300, ["mpl"], 32).table
    assert list(table.quantity[:3]) == ["gumbel_theta", "shape_u", "shape_v"]
    assert (abs(table.bias) <= 0.1 * table.true + 0.01).all()


def test_a_mixture_of_more_variables_is_fitted():
    truth = Mixture([Clayton(4.0, dim=3), Gumbel(1.5, dim=3)], [0.4, 0.6])
    rows = draw(truth, 500)
    for fit in (jaxcop.fit(rows, "mixture"), jaxcop.fit(np.floor(8 * rows), truth)):
        assert (abs(fit.params - truth.params) < 3 * fit.stderr).all()
        assert abs(fit.tau - truth.tau) < 0.05


@pytest.mark.heavy
@pytest.mark.usefixtures("float64")
def test_a_frailty_learns_a_generator(tmp_path):
    for truth in (Clayton(1.5, dim=4), jaxcop.Joe(2.0, dim=4), jaxcop.Frank(5.0, dim=4)):
        fit, fresh = jaxcop.fit(draw(truth, 2000), "frailty"), draw(truth, 4000, seed=1)
        assert (truth.logpdf(fresh) - fit.copula.logpdf(fresh)).mean() < 0.02
    assert isinstance(fit.copula, Frailty)
    assert "0 in the limit" in repr(fit)
    jaxcop.save(fit, tmp_path / "fit.json")
    assert repr(jaxcop.load(tmp_path / "fit.json")) == repr(fit)


@pytest.mark.heavy
def test_a_frailty_is_tested_and_says_what_it_cannot_reach():
    rows = draw(Clayton(2.0), 400)
    assert jaxcop.gof(rows, "frailty", replicates=200).pvalue > 0.05
    for beyond in (rows * [1, -1], rows[:, [0, 0]]):
        with pytest.warns(jaxcop.JaxcopWarning, match="tau lies between"):
            jaxcop.fit(beyond, "frailty")


@pytest.mark.heavy
def test_a_frailty_is_fitted_to_censored_rows():
    times, flags = followed_up(draw(Clayton(2.0), 400))
    assert abs(jaxcop.fit(times, "frailty", censored=flags).tau - 0.5) < 0.06


@pytest.mark.filterwarnings("ignore:The rows are serially")
def test_on_real_returns_a_frailty_does_as_well_as_any_named_generator():
    named = ["frank", "bb1"]  # the two that do best
    rows = shared_data("rdj")
    table = jaxcop.select(rows, [*named, "frailty"], rotations=False, criterion="cv").table
    assert table.set_index("model").cv_difference["Frailty"] / len(rows) > -0.01


def test_cross_validation_ranks_by_held_out_rows():
    rows = draw(Gumbel(2.0), 2, 300)
    degrees = [jaxcop.Estimator("bezier", degree=degree) for degree in (2, 6)]
    selection = jaxcop.select(
        rows, ["gumbel", "clayton", *degrees], rotations=False, criterion="cv"
    )
    table = selection.table.set_index(["dataset", "model"]).loc[1]
    assert table.index[0] == selection.best[1].estimator.model_name == "Gumbel"
    assert table.cv_difference["Clayton"] < -3 * table.cv_stderr["Clayton"] < 0
    assert table.cv["Bezier(6)"] > table.cv["Bezier(2)"]
    assert 0 < table.loglik["Gumbel"] - table.cv["Gumbel"] < 5
    alone = jaxcop.select(rows[1], ["gumbel"], rotations=False, criterion="cv").table
    assert alone.cv[0] == pytest.approx(table.cv["Gumbel"])


def test_the_stored_formats_open():
    model = jaxcop.load(ROOT / "tests" / "fixtures" / "joint-model-v3.json")
    parts = [TAWN.rotated(90), Frailty([1.0, 1.0], [0.25, 0.75]), jaxcop.Bezier([0, 0.75, 1])]
    assert model.copula == Mixture(parts, [0.5, 0.25, 0.25])
    fit = jaxcop.load(ROOT / "tests" / "fixtures" / "model-v4-mixture.json")
    assert fit.estimator.model_name == "Mixture(Clayton, Gumbel-90)"
