import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcop
from jaxcop import Gaussian, InputError, Student
from jaxcop.copulas.family import Family
from jaxcop.copulas.formulas import Formulas
from tests.support import build, equicorrelated, reference

pytestmark = pytest.mark.usefixtures("float64")
MATRIX = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])


def test_reference_values():
    table = reference("elliptical_values", dtype={"parameters": str})
    for (family, values), rows in table.groupby(["family", "parameters"]):
        copula, u = build(family, map(float, values.split())), rows[["u", "v"]].to_numpy()
        for name in ("cdf", "logpdf", "conditional_cdf"):
            np.testing.assert_allclose(getattr(copula, name)(u), rows[name], rtol=1e-9)


@pytest.mark.parametrize(("correlation", "df"), [(0.3, 0.5), (-0.95, 1.0), (0.99, 3.3), (0.1, 500)])
def test_the_cdf_is_the_integral_of_scipys_conditional_distribution(correlation, df):
    def conditional(u, v):
        x, y = stats.t.ppf([u, v], df)
        spread = np.sqrt((1 - correlation**2) * (df + x * x) / (df + 1))
        return stats.t.cdf((y - correlation * x) / spread, df + 1)

    for u, v in [(0.4, 0.6001), (1e-4, 0.7), (0.02, 0.03)]:
        expected = integrate.quad(conditional, 0, u, (v,), epsabs=0, epsrel=1e-10, limit=200)[0]
        assert Student(correlation, df).cdf([u, v]) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("copula", [Gaussian(-0.7), Student(0.9, 2.0)], ids=repr)
def test_the_kendall_function_and_the_measures_agree(copula):
    nodes, weights = np.polynomial.legendre.leggauss(60)
    t = ((nodes + 1) / 2) ** 4
    k = np.asarray(copula.kendall_cdf(t))
    assert 3 - 4 * (2 * weights * t**0.75) @ k == pytest.approx(float(copula.tau), abs=1e-6)
    quick = jax.jit(Formulas(Family.of(copula)[0]).kendall_cdf(t[8:]))(copula.params)
    np.testing.assert_allclose(quick, k[8:], atol=1e-4)
    sample = np.asarray(copula.sample(jax.random.key(0), 100_000))
    assert stats.spearmanr(sample).statistic == pytest.approx(float(copula.rho), abs=0.005)
    assert copula.cdf([1e-30, 1e-30]) / 1e-30 == pytest.approx(float(copula.lambda_lower), abs=1e-8)


def test_gradients_in_the_correlation_and_the_degrees_of_freedom():
    def total(x):
        copula, u = Student(x[0], x[1]), np.array([0.2, 0.7])
        return (
            copula.cdf(u) + copula.logpdf(u) + copula.conditional_quantile(u) + copula.lambda_upper
        )

    both, x = jax.jit(jax.value_and_grad(total)), np.array([0.4, 3.0])
    slopes = [(both(x + h)[0] - both(x - h)[0]) / 2e-5 for h in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(both(x)[1], slopes, rtol=1e-7)


@pytest.mark.parametrize("df", [None, 4.5])
def test_three_variables_agree_with_scipy(df):
    copula = Gaussian(MATRIX) if df is None else Student(MATRIX, df)
    margin = stats.norm() if df is None else stats.t(df)
    joint = stats.multivariate_t(shape=MATRIX, df=df or np.inf, seed=0)
    u = np.array([[0.3, 0.8, 0.6], [0.01, 0.02, 0.9]])
    x = margin.ppf(u)
    np.testing.assert_allclose(
        copula.logpdf(u), joint.logpdf(x) - margin.logpdf(x).sum(1), atol=1e-9
    )
    np.testing.assert_allclose(
        copula.cdf(u), joint.cdf(x, **{"maxpts": 10**6} if df else {}), atol=1e-4
    )
    np.testing.assert_allclose(copula.tau, 2 / np.pi * np.arcsin(MATRIX))
    assert copula.params.tolist() == [0.6, -0.3, 0.2] + [df] * bool(df)


@pytest.mark.filterwarnings("ignore::jaxcop.JaxcopWarning")
def test_the_interval_likelihood_of_a_two_by_two_table_gives_the_tetrachoric_correlation():
    table = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], [200, 100, 100, 200], axis=0)
    assert jaxcop.fit(table, "gaussian").params == pytest.approx([0.5], abs=1e-6)


@pytest.mark.parametrize(
    ("attempt", "reason"),
    [
        (lambda: Gaussian(1.0), r"correlation in \(-1, 1\)"),
        (lambda: Student(0.5, 0.1), r"df in \[0.5, inf\)"),
        (lambda: Gaussian(-0.6, dim=3), "positive definite"),
        (lambda: Gaussian(np.triu(MATRIX)), "symmetric"),
        (lambda: Gaussian(MATRIX, dim=4), r"shape \(4, 4\)"),
    ],
)
def test_bad_parameters_are_refused(attempt, reason):
    with pytest.raises(InputError, match=reason):
        attempt()


@pytest.mark.parametrize("dim", [3, 20])
@pytest.mark.parametrize("df", [0, 4])
def test_an_elliptical_cdf_and_its_complement_keep_their_digits(dim, df):
    levels = np.array([1e-9, 1e-3, 0.5, 0.97, 0.999, 1 - 1e-6, 1 - 1e-11])
    for correlation in (0.1, 0.5, 0.9):
        family = jaxcop.Student if df else jaxcop.Gaussian
        found = family(correlation, *[df][:df], dim=dim).cdf(np.repeat(levels[:, None], dim, 1))
        expected = np.transpose([equicorrelated(correlation, df, dim, u) for u in levels])
        np.testing.assert_allclose([found, 1 - found], expected, rtol=0.04)


def test_the_cdf_of_a_hundred_variables_finds_its_mass():
    expected = equicorrelated(0.1, 0, 100, 0.5)[0]
    assert Gaussian(0.1, dim=100).cdf(np.full(100, 0.5)) == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize(
    ("x64", "u", "expected"), [(True, 1e-160, -367.005), (False, 1e-21, -46.945)]
)
def test_students_density_where_its_variable_overflows(x64, u, expected):
    with jax.enable_x64(x64):
        assert float(jaxcop.Student(0.5, 1).logpdf([u, 0.4])) == pytest.approx(expected, abs=2e-3)
        for copula in (jaxcop.Student(0.5, 0.5), jaxcop.Student(0.5, 0.5, dim=3)):
            far, near = (np.array([1, 3, 2][: copula.dim]) * t for t in (u, 1e-7))
            # The corner looks the same at every scale.
            log_scale = (copula.dim - 1) * np.log(u / 1e-7)
            np.testing.assert_allclose(
                copula.logpdf(far) + log_scale, copula.logpdf(near), atol=5e-3
            )
            np.testing.assert_allclose(copula.cdf(far) / u, copula.cdf(near) / 1e-7, rtol=5e-3)
            np.testing.assert_allclose(*map(copula.conditional_cdf, (far, near)), rtol=5e-3)
