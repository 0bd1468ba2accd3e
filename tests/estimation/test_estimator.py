import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop
from jaxcop import Estimator, InputError, Status
from tests.support import dominated, draw, normal_pairs

DATA = normal_pairs(0.45, 40)
WEIGHTS = np.random.default_rng(1).uniform(0.5, 2, 40)


def test_it_is_hashable_and_maps_over_a_batch_in_float32():
    estimator, batch = Estimator("gumbel", "mpl"), normal_pairs(0.4, 6, 40)
    assert {estimator} == {Estimator(jaxcop.Gumbel)}
    batch[1, 0, 0], batch[2, :, 1], batch[3, :, 1] = np.nan, 7, batch[3, :, 0]
    out = jax.jit(jax.vmap(estimator))(batch)
    assert out.status.tolist() == [0, Status.BAD_DATA, Status.BAD_DATA, Status.DIVERGED, 0, 0]
    assert np.isnan(out.params[1:4]).all()
    np.testing.assert_allclose(out.params[4:], jaxcop.fit(batch[4:], "gumbel").params, rtol=5e-4)
    np.testing.assert_allclose(out.copula.tau, 1 - 1 / out.params[:, 0], rtol=1e-6)


@pytest.mark.parametrize(
    "estimator",
    [
        Estimator("clayton", "mpl"),
        Estimator("frank", "itau"),
        Estimator("gumbel", "cvm"),
        Estimator("gumbel", "cvm-copula", cvm_weight="upper"),
        Estimator("bb1", "moments"),
        Estimator("bezier", "cvm", degree=8),
    ],
    ids=repr,
)
def test_gradients_in_the_weights_match_differences(float64, estimator):
    def total(weights):
        out = estimator(DATA, weights)
        return jnp.sum(out.params**2) + out.objective

    evaluate, direction = (
        jax.jit(jax.value_and_grad(total)),
        np.random.default_rng(2).normal(size=40),
    )
    up, down = (evaluate(WEIGHTS + step * direction)[0] for step in (1e-5, -1e-5))
    assert evaluate(WEIGHTS)[1] @ direction == pytest.approx(float(up - down) / 2e-5, rel=1e-3)


def test_a_fit_on_its_bound_has_no_gradient(float64):
    gradient = jax.grad(lambda w: Estimator("gumbel")(DATA * [1, -1], w).params[0])(WEIGHTS)
    np.testing.assert_array_equal(gradient, 0)


@pytest.mark.parametrize("method", ["mpl", "itau", "cvm", "cvm-bernstein", "cvm-copula"])
def test_weights_are_relative_and_zero_drops_a_row(float64, method):
    estimator, weights = Estimator("gumbel", method), np.where(np.arange(40) < 31, 0.3, 0)
    expected = jaxcop.fit(DATA[:31], "gumbel", method).params
    np.testing.assert_allclose(estimator(DATA, weights).params, expected, rtol=1e-8)


def test_moment_methods_meet_their_targets(float64):
    assert Estimator("clayton", "irho")(DATA).copula.rho == pytest.approx(
        stats.spearmanr(*DATA.T).statistic, abs=1e-8
    )
    data = draw(jaxcop.BB1(1, 1.5), 250)
    fitted, counts, t = (
        jaxcop.fit(data, "bb1", "moments"),
        dominated(data).sum(axis=1),
        (np.arange(4000) + 0.5) / 4000,
    )
    second = np.mean(2 * t * (1 - fitted.copula.kendall_cdf(t)))
    assert fitted.tau == pytest.approx(stats.kendalltau(*data.T).statistic, abs=1e-8)
    assert second == pytest.approx(np.mean(counts * (counts - 1)) / (249 * 248), abs=1e-7)


def test_a_weight_function_weights_the_distance():
    counts = dominated(DATA).sum(axis=1)
    t, target = counts / 39, (counts <= counts[:, None]).mean(axis=1)
    # Gumbel's distance is a quadratic in 1/theta.
    shape, weight = -t * np.log(t.clip(1e-300)), (1 - t) ** 2
    expected = np.sum(weight * shape**2) / np.sum(weight * shape * (target - t))
    for cvm_weight in ("lower", lambda t: (1 - t) ** 2):
        assert jaxcop.fit(DATA, "gumbel", "cvm", cvm_weight=cvm_weight).params[0] == pytest.approx(
            expected, rel=1e-7
        )


def test_optax_fits_a_family():
    assert jaxcop.fit(DATA, "frank", solver="optax").params == pytest.approx(
        jaxcop.fit(DATA, "frank").params, rel=1e-5
    )


def test_a_moving_support_fits_or_says_why_not():
    assert jaxcop.fit(draw(jaxcop.Clayton(-0.3), 1000), "clayton").params[0] == pytest.approx(
        -0.3, abs=0.04
    )
    for family, truth in (
        ("clayton", jaxcop.Clayton(-0.8)),
        ("nelsen15", jaxcop.nelsen.Nelsen15(1.2)),
    ):
        with pytest.warns(jaxcop.JaxcopWarning, match="no maximum"):
            assert np.isnan(jaxcop.fit(draw(truth, 250), family).params).all()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["gumble"], {}, "Did you mean 'gumbel'"),
        (["gumbel", "mle"], {}, "Unknown method"),
        (["bb1", "itau"], {}, "cannot determine 2. Use .*moments"),
        (["bezier", "itau"], {}, "cannot determine its shape"),
        (["gumbel"], {"degree": 5}, "only to Bezier"),
        (["gumbel"], {"smoothing": 5}, "only to cvm-bernstein"),
        (["gumbel"], {"bounds": (0, 1)}, "leave nothing"),
        (["bb1"], {"bounds": (1, 2)}, "each of theta, delta"),
        (["bezier"], {"degree": 500}, "between 1 and 60"),
        (["bezier"], {"solver": "adam"}, "Unknown solver"),
    ],
)
def test_bad_settings_are_named(arguments, options, message):
    with pytest.raises(InputError, match=message):
        Estimator(*arguments, **options)


@pytest.mark.parametrize("n", [150, 1500])
@pytest.mark.parametrize(
    "estimator", [Estimator("clayton"), Estimator("frank", "itau"), Estimator("bezier")], ids=repr
)
def test_the_hot_paths_lower_for_cuda_without_the_host(float64, estimator, n):
    def replicate(key):
        return estimator(jaxcop.Gumbel(2.0).sample(key, n)).params

    keys = jax.random.split(jax.random.key(0), 8)
    program = jax.export.export(jax.jit(jax.vmap(replicate)), platforms=["cuda"])(
        keys
    ).mlir_module()
    assert "stablehlo.while" in program
    assert not any(word in program for word in ("callback", "lapack", "outfeed", "stablehlo.send"))
