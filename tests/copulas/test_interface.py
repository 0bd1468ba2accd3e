import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop
from jaxcop import Clayton, Frank, Gumbel, InputError


def test_known_values(float64):
    assert Frank.from_tau(0.95).theta == pytest.approx(78.32, abs=5e-3)
    assert Frank(-2.5).pdf([0, 0]) == pytest.approx(0.223564, abs=1e-6)
    assert Gumbel(2).pdf([0, 0.5]) == pytest.approx(0, abs=1e-12)
    assert Gumbel(2).conditional_cdf([0, 0.5]) == pytest.approx(1, abs=1e-12)
    assert jaxcop.Cotangent(-np.cos(2)).tau == pytest.approx(0.045246, abs=1e-6)


@pytest.mark.parametrize(
    ("copula", "formula"),
    [
        (Clayton(-0.5), lambda t: (t**0.5 - 1) / -0.5),
        (jaxcop.AMH(0.4), lambda t: np.log((1 - 0.4 * (1 - t)) / t)),
        (jaxcop.Coth(2), lambda t: 1 / np.tanh(2 * t) - 1 / np.tanh(2)),
        (jaxcop.BB1(0.5, 2), lambda t: (t**-0.5 - 1) ** 2),
        (jaxcop.BB7(2, 3), lambda t: (1 - (1 - t) ** 2) ** -3 - 1),
    ],
    ids=lambda value: type(value).__name__,
)
def test_generators_have_their_textbook_scale(float64, copula, formula):
    t = np.array([0.1, 0.6, 1])
    np.testing.assert_allclose(copula.generator(t), formula(t), atol=1e-14, rtol=1e-12)
    np.testing.assert_allclose(copula.generator_inverse(formula(t).clip(0)), t, rtol=1e-12)


@pytest.mark.parametrize(
    ("copula", "rho"),
    [
        (Clayton(1), 4 * np.pi**2 - 39),
        (Clayton(-0.5), -7 / 15),
        (Clayton(-1), -1),
        (jaxcop.AMH(-1), 33 - 48 * np.log(2)),
    ],
    ids=repr,
)
def test_spearmans_rho(float64, copula, rho):
    assert copula.rho == pytest.approx(rho, abs=1e-7)


def test_the_lower_frechet_bound_samples(float64):
    sample = Clayton(-1).sample(jax.random.key(0), 50)
    np.testing.assert_allclose(sample.sum(axis=1), 1, atol=1e-12)


@pytest.mark.parametrize("degrees", [90, 180, 270])
def test_a_rotation_agrees_with_its_own_sample(float64, degrees):
    copula = Clayton(3).rotated(degrees)
    sample = np.asarray(copula.sample(jax.random.key(0), 3000))
    reflected = np.where([degrees < 270, degrees > 90], 1 - sample, sample)
    np.testing.assert_allclose(copula.logpdf(sample), Clayton(3).logpdf(reflected), atol=1e-8)
    assert copula.tau == pytest.approx(stats.kendalltau(*sample.T).statistic, abs=0.03)
    assert copula.cdf([0.4, 0.7]) == pytest.approx(
        (sample < [0.4, 0.7]).all(axis=1).mean(), abs=0.03
    )
    conditional = copula.conditional_cdf(sample)
    assert stats.kstest(conditional, "uniform").pvalue > 1e-3
    back = copula.conditional_quantile(np.column_stack([sample[:, 0], conditional]))
    np.testing.assert_allclose(back, sample[:, 1], atol=1e-8)
    t = np.array([0.02, 0.1, 0.5])
    np.testing.assert_allclose(
        copula.kendall_cdf(t), (copula.cdf(sample) < t[:, None]).mean(axis=1), atol=0.03
    )
    assert (copula.lambda_lower, copula.lambda_upper) == pytest.approx(
        (0, 2 ** (-1 / 3) * (degrees == 180))
    )
    assert type(copula.rotated(360 - degrees)) is Clayton


def test_a_symmetric_copula_keeps_its_kendall_function_when_rotated(float64):
    t, turned = np.array([0.001, 0.2, 0.9]), Frank(6).rotated(180)
    np.testing.assert_allclose(turned.kendall_cdf(t), Frank(6).kendall_cdf(t), atol=1e-8)
    np.testing.assert_allclose(turned.kendall_pdf(t), Frank(6).kendall_pdf(t), atol=1e-6)


def test_copulas_are_immutable_pytrees_that_batch_and_never_recompile():
    traces = []
    tau = jax.jit(lambda copula: traces.append(1) or copula.tau)
    assert [float(tau(Gumbel(theta))) for theta in (2, 4.0)] == [0.5, 0.75]
    assert len(traces) == 1
    batch = jax.vmap(Gumbel)(jnp.array([2.0, 4.0]))
    np.testing.assert_allclose(batch.cdf([0.5, 0.5]), 0.5**2 ** np.array([1 / 2, 1 / 4]), rtol=1e-6)
    assert batch.sample(jax.random.key(0), 5).shape == (2, 5, 2)
    assert pickle.loads(pickle.dumps(Gumbel(2).rotated(90))).theta == 2
    with pytest.raises(AttributeError, match="immutable"):
        batch.theta = 3


def test_what_cannot_be_refused_gives_nan():
    assert np.isnan(jax.jit(lambda theta: Gumbel(theta).cdf([0.5, 0.5]))(0.5))
    assert np.isnan(jax.jit(lambda tau: Gumbel.from_tau(tau).theta)(-0.2))
    assert np.isnan(Gumbel(2).cdf([1.5, 0.5]))


def test_from_tau_is_differentiable(float64):
    assert jax.grad(lambda tau: Frank.from_tau(tau).theta)(0.0) == pytest.approx(9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Gumbel(0.5), r"theta in \[1, inf\)"),
        (lambda: Gumbel(np.nan), "theta in"),
        (lambda: Gumbel("two"), "must be numbers"),
        (lambda: jaxcop.BB1(1), r"\(theta, delta\)"),
        (lambda: jaxcop.Cotangent(0.2), "0.416147"),
        (lambda: jaxcop.ScaledCotangent(0.5, 1.5), "not convex"),
        (lambda: Gumbel.from_tau(-0.1), "reaches tau from 0 to 1"),
        (lambda: Gumbel.from_tau(1), "reaches tau"),
        (lambda: jaxcop.BB1.from_tau(0.5), "not exactly one"),
        (lambda: Gumbel(2).rotated(45), "0, 90, 180 or 270"),
        (lambda: Gumbel(2).cdf([0.5]), r"shape \(\.\.\., 2\)"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    "copula",
    [
        Clayton(30),
        Gumbel(20),
        Frank(-60),
        jaxcop.Joe(20),
        jaxcop.BB7(3, 5),
        jaxcop.Bezier([0, 0.7, 0.8, 1]),
    ],
    ids=repr,
)
def test_float32_stays_finite_and_close(copula):
    points = np.array([[0.01, 0.02], [0.5, 0.52], [0.97, 0.98], [0.4, 0.61]])

    def values(c):
        return jnp.stack([c.cdf(points), c.logpdf(points)])

    single, gradient = jax.jit(lambda c: (values(c), jax.grad(lambda c: values(c).sum())(c)))(
        copula
    )
    assert single.dtype == np.float32
    assert np.isfinite(gradient.params).all()
    with jax.enable_x64(True):
        np.testing.assert_allclose(single, values(copula), rtol=2e-4, atol=2e-5)


def test_clayton_30_in_float32():
    assert Clayton(30).cdf([0.01, 0.02]) == pytest.approx(0.01, rel=1e-5)


@pytest.mark.versions
def test_float32_work_leaves_no_trace_in_float64():
    """Each run is a new process, in which no table has been used yet."""
    script = """if True:
        import sys, jax, jaxcop, numpy as np
        nested = jaxcop.Nested(jaxcop.Gumbel(1.3), [0, jaxcop.Nested(jaxcop.Gumbel(3.1), [1, 2])])
        copulas = nested, jaxcop.Student(0.3, 4.1), jaxcop.Bezier([0, 0.6, 0.9, 1])
        cases = [(copula, np.linspace(0.1, 0.7, copula.dim)) for copula in copulas]
        for is_float64 in sys.argv[1]:
            with jax.enable_x64(is_float64 == "1"):
                values = [float(copula.logpdf(u)) for copula, u in cases]
        print(*values)
    """
    alone, after = (
        np.array(subprocess.check_output([sys.executable, "-c", script, order]).split(), float)
        for order in ("1", "01")
    )
    np.testing.assert_allclose(after, alone, rtol=1e-13)
