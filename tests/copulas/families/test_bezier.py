import jax
import numpy as np
import pytest
from scipy import integrate, stats

from jaxcop import Bezier, InputError

pytestmark = pytest.mark.usefixtures("float64")

ON_THE_BOUNDARY = [
    [0, 0.2, 0.7, 0.7, 1, 1],
    [0, 0.2, 0.4, 0.9, 0.9, 1],
    [0, 0.6, 0.6, 0.6, 0.8, 1],
    [0, 1, 1, 1, 1, 1],
    [0, 0.2, 0.4, 0.6, 0.8, 1],
]


@pytest.mark.parametrize("alpha", ON_THE_BOUNDARY, ids=str)
def test_boundary_copulas_sample_and_evaluate(alpha):
    copula = Bezier(alpha)
    sample = np.asarray(copula.sample(jax.random.key(0), 200_000))
    for values in (*sample.T, copula.kendall_cdf(copula.cdf(sample))):
        assert stats.kstest(values, "uniform").pvalue > 1e-3
    assert stats.kendalltau(*sample.T).statistic == pytest.approx(float(copula.tau), abs=0.01)
    assert np.isfinite(copula.logpdf(sample)).all()


@pytest.mark.parametrize("degree", [30, 60])
def test_the_generator_of_a_high_degree_matches_quadrature(degree):
    k = np.arange(degree + 1)
    alpha = np.minimum(np.ceil(k / 7) * 7 / degree, 1)

    def rate(t):
        return 1 / (stats.binom.pmf(k, degree, t) @ (alpha - k / degree))

    t = np.array([0.003, 0.2, 0.7, 0.999])
    expected = [integrate.quad(rate, end, 0.5, epsabs=1e-12, limit=200)[0] for end in t]
    np.testing.assert_allclose(Bezier(alpha).log_generator(t), expected, rtol=1e-9)
    np.testing.assert_allclose(Bezier(alpha).generator_inverse(np.exp(expected)), t, rtol=1e-9)


@pytest.mark.parametrize("degree", [4, 5, 30])
def test_a_design_meets_every_attainable_tau(degree):
    low, high = Bezier.tau_range(degree, 0.5, 0.3)
    for tau in np.linspace(low, high, 5):
        copula = Bezier.from_dependence(degree, tau, 0.5, 0.3)
        assert (copula.tau, copula.lambda_lower, copula.lambda_upper) == pytest.approx(
            (tau, 0.5, 0.3)
        )
    with pytest.raises(InputError, match=f"tau from {low:.4f} to {high:.4f}"):
        Bezier.from_dependence(degree, high + 1e-3, 0.5, 0.3)


def test_the_corrected_tau_ranges():
    assert Bezier.tau_range(4, 0.75, 0.1) == pytest.approx((0.3466, 0.7318), abs=1e-4)
    last = 1 - (1 - np.log2(1.5)) / 5
    highest, lowest = [0, 0.4, last, last, last, 1], [0, 0.4, 0.4, 0.6, last, 1]
    assert Bezier.tau_range(5, 0.5, 0.5) == pytest.approx(3 - 4 * np.mean([highest, lowest], 1))
    assert Bezier.from_dependence(3, None, 0.45, 0.7).alpha == pytest.approx(
        [0, 0.7173, 0.7928, 1], abs=1e-4
    )


def test_mixing_is_linear_in_k_across_degrees():
    first, second, t = Bezier([0, 0.7, 0.8, 1]), Bezier(ON_THE_BOUNDARY[0]), np.linspace(0, 1, 9)
    expected = 0.3 * first.kendall_cdf(t) + 0.7 * second.kendall_cdf(t)
    np.testing.assert_allclose(first.mix(second, 0.3).kendall_cdf(t), expected, atol=1e-14)


def test_any_softplus_coordinates_give_a_valid_copula():
    alpha = np.asarray(
        Bezier.from_unconstrained(np.random.default_rng(0).normal(0, 8, (200, 9))).alpha
    )
    assert (np.diff(alpha) > -1e-15).all()
    assert (alpha >= np.linspace(0, 1, 11) - 1e-15).all()
    assert (alpha[:, -1] == 1).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Bezier([0.1, 0.7, 1]), "start at 0"),
        (lambda: Bezier([0, 0.9, 0.8, 1]), "never fall"),
        (lambda: Bezier([0, 0.2, 0.8, 1]), "k/m"),
        (lambda: Bezier(np.linspace(0, 1, 100)), "between 1 and 60"),
        (lambda: Bezier.from_dependence(4, 0.5, 0.05, 0.1), "lambda_lower from 0.1316"),
        (lambda: Bezier([0, 0.7, 1]).mix(Bezier([0, 0.8, 1]), 2), "weight"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
