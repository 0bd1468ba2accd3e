import jax
import numpy as np
import pandas as pd
import pytest

import jaxcop
from jaxcop import Clayton, Frank, Gaussian, Gumbel, InputError, Vine
from tests.support import ROOT, draw, reference

DAX = ROOT.parent / "shared" / "data" / "dax.csv"
VINE = Vine(
    {(0, 1): Gumbel(2.0), (2, 1): Clayton(1.5).rotated(90), (0, 2, 1): Gumbel(1.4).rotated(180)}
)
ROWS = draw(VINE, 600)


@pytest.mark.skipif(not DAX.exists(), reason="The DAX returns may not be shipped with jaxcop.")
def test_it_reaches_vinecopulas_fits():
    u, table = pd.read_csv(DAX).iloc[:, :5], reference("vine_fits")
    stepwise = jaxcop.fit(u, "vine", margins="uniform")
    joint = jaxcop.fit(u, stepwise.copula, "mpl", margins="uniform", errors="model")
    assert (stepwise.loglik, joint.loglik) == pytest.approx((1327.017, 1327.416), abs=2e-3)
    names = [
        f"{x.parameter.replace('rho', 'correlation')}_{x.first}_{x.second}"
        for x in table.itertuples()
    ]
    order = list(map(stepwise.estimator.parameter_names.index, names))
    np.testing.assert_allclose(stepwise.params[order], table.stepwise, rtol=2e-3)
    np.testing.assert_allclose(joint.params[order], table.joint, rtol=5e-4)
    # R's errors come from a coarse numerical Hessian, which is up to 3% off for a flat df.
    is_sharp = table.parameter != "df"
    np.testing.assert_allclose(joint.stderr[order][is_sharp], table.stderr[is_sharp], rtol=5e-3)
    with jax.enable_x64(True):
        slope = jax.jit(jax.grad(lambda vine: vine.logpdf(u.to_numpy()).sum()))
        above, below = (
            np.array([slope(joint.copula._with_params(x)).params for x in joint.params + steps])
            for steps in (1e-5 * np.eye(14), -1e-5 * np.eye(14))
        )
    exact = np.sqrt(np.diag(np.linalg.inv((below - above) / 2e-5)))
    np.testing.assert_allclose(joint.stderr, exact, rtol=1e-4)


def test_the_edges_and_their_families_are_found(tmp_path):
    fit = jaxcop.fit(ROWS, "vine", families=["clayton", "gumbel", "frank"], criterion="bic")
    assert [str(pair).split("(")[0] for pair in fit.copula.edges.values()] == [
        "Gumbel",
        "Clayton",
        "Gumbel",
    ]
    assert fit.loglik == pytest.approx(jaxcop.fit(ROWS, VINE).loglik)
    assert "x1, x3 | x2" in repr(fit)
    jaxcop.save(fit, tmp_path / "fit.json")
    assert jaxcop.load(tmp_path / "fit.json").copula == fit.copula
    chain = draw(Vine({(0, 1): Frank(5.0), (1, 2): Frank(-4.0), (1, 3): Frank(6.0)}), 500)
    assert len(jaxcop.fit(chain, "vine", families="frank", truncate="auto").copula.edges) == 3
    assert len(jaxcop.fit(ROWS, "vine", families="frank", truncate=1).params) == 2
    with pytest.raises(InputError, match="No family fits the pair x1, x4"):
        jaxcop.fit(ROWS[:, [0, 1, 2, 0]], "vine", families="frank")
    with pytest.raises(InputError, match="only to the family 'vine'"):
        jaxcop.fit(ROWS, VINE, truncate=1)


@pytest.mark.parametrize("method", ["stepwise", "mpl"])
def test_a_batch_and_one_data_set_agree(method):
    batch = jaxcop.fit(ROWS.reshape(2, 300, 3), VINE, method, fixed={"theta_0_1": 2})
    one = jaxcop.fit(ROWS[300:], VINE, method, fixed={"theta_0_1": 2})
    np.testing.assert_allclose(batch.params[1], one.params, rtol=1e-4)
    np.testing.assert_allclose(batch.stderr[1], one.stderr, rtol=1e-3)
    assert one.params[0] == 2
    assert one.stderr[0] == 0


def test_batches_studies_and_tests_of_another_structure_compile_nothing(compiled):
    def work(vine):
        rows = draw(vine, 600).reshape(2, 300, 3)
        jaxcop.gof(rows[0], vine, replicates=40)
        assert (abs(jaxcop.study(vine, 300, "stepwise", 60).table.bias) < 0.08).all()
        return rows, jaxcop.fit(rows, vine, "mpl")

    work(VINE)
    compiled.clear()
    other = Vine({(2, 0): Clayton(2.0), (0, 1): Gumbel(1.5).rotated(270), (2, 1, 0): Clayton(0.7)})
    rows, batch = work(other)
    assert not compiled
    np.testing.assert_allclose(batch.params[1], jaxcop.fit(rows[1], other, "mpl").params, rtol=1e-4)


def test_a_gaussian_vines_errors_are_those_of_the_matrix():
    """The stepwise estimator is then efficient, and the first tree holds plain correlations."""
    vine = Vine({(0, 1): Gaussian(0.6), (1, 2): Gaussian(0.5), (0, 2, 1): Gaussian(-0.4)})
    rows = draw(vine, 2000)
    whole = jaxcop.fit(rows, "gaussian")
    for method in "stepwise", "mpl":
        fit = jaxcop.fit(rows, vine, method)
        np.testing.assert_allclose(fit.stderr[:2], whole.stderr[[0, 2]], rtol=0.03)
        assert fit.stderr[2] == pytest.approx((1 - 0.4**2) / 2000**0.5, rel=0.08)
    assert fit.loglik == pytest.approx(whole.loglik, abs=1e-4)


def test_the_errors_are_the_estimates_slopes_in_the_weights():
    rows = ROWS[:300]
    with jax.enable_x64(True):
        slopes = jax.jacfwd(lambda w: jaxcop.Estimator(VINE)(rows, w).params)(np.ones(300))
    np.testing.assert_allclose(
        np.linalg.norm(slopes, axis=1), jaxcop.fit(rows, VINE).stderr, rtol=0.06
    )


def test_heavy_ties_count_by_their_cells():
    coarse = np.column_stack([np.ceil(3 * ROWS[:, :2]), ROWS[:, 2]])
    fit = jaxcop.fit(coarse, VINE)
    assert fit.estimator.method == "stepwise-interval"
    assert (abs(fit.params - VINE.params) < 3 * fit.stderr)[:2].all()
    pair = jaxcop.fit(coarse[:, :2], "gumbel")
    assert (fit.params[0], fit.stderr[0]) == pytest.approx(
        (pair.params[0], pair.stderr[0]), rel=0.02
    )
    assert jaxcop.fit(coarse, "vine", families=["clayton", "gumbel"]).aic <= fit.aic + 1e-6


def test_cells_give_pyvinecopulibs_discrete_fit():
    pytest.importorskip("pyvinecopulib")
    coarse = np.ceil(3 * ROWS)
    high, low = ((f(coarse[:, None], coarse)).mean(1) for f in (np.greater_equal, np.greater))
    peer = VINE.to_vinecopulib()
    peer.var_types = ["d"] * 3
    peer.fit(np.hstack([high, low]))
    fit = jaxcop.fit(coarse, VINE, "stepwise")
    np.testing.assert_allclose(
        np.sort(fit.params), np.sort(Vine.from_vinecopulib(peer).params), rtol=1e-3
    )


def test_it_serves_the_other_verbs():
    table = jaxcop.study(VINE, 300, "stepwise", 60, level=0.95).table
    assert table.quantity.tolist() == list(VINE.parameters)
    assert (abs(table.bias) < 0.08).all()
    assert (table.coverage > 0.85).all()
    assert jaxcop.gof(ROWS[:300], VINE, replicates=40).pvalue > 0.05
    other = draw(Vine(VINE.edges | {(0, 1): Clayton(6.0)}), 300)
    assert jaxcop.gof(other, VINE, replicates=40).pvalue < 0.05
    assert jaxcop.select(ROWS, ["vine", "gaussian"]).best.estimator.model_name == "Vine"
    model = jaxcop.fit_joint(-np.log1p(-ROWS), VINE, "expon", "full")
    assert (
        abs(model.copula.params - VINE.params) < 3 * np.array(list(model.stderr.values())[:3])
    ).all()


def test_bezier_pairs_are_learnt():
    fit = jaxcop.fit(ROWS, "vine", families=["bezier"], truncate=1)
    assert [abs(float(x.tau)) for x in fit.copula.edges.values()] == pytest.approx(
        [0.5, 3 / 7], abs=0.06
    )
