import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.contrib.control_flow import scan
from numpyro.infer.util import log_density
from scipy import stats

import jaxcop
from jaxcop.numpyro import CopulaDistribution

pytestmark = pytest.mark.usefixtures("float64")


@pytest.mark.versions
def test_a_gaussian_copula_with_normal_margins_is_a_multivariate_normal():
    scales, points = np.array([1.0, 3.0]), np.random.default_rng(0).normal(size=(5, 2))
    exact = stats.multivariate_normal(
        [0, 0], np.array([[1, 0.6], [0.6, 1]]) * np.outer(scales, scales)
    )
    for margins in (dist.Normal(0, scales), [dist.Normal(0, scale) for scale in scales]):
        joint = CopulaDistribution(jaxcop.Gaussian(0.6), margins)
        found = jax.jit(lambda joint: joint.log_prob(points))(joint)
        np.testing.assert_allclose(found, exact.logpdf(points), rtol=1e-10)
        rows = joint.sample(jax.random.key(0), (4000,))
        np.testing.assert_allclose(np.cov(rows.T), exact.cov, rtol=0.08)


def test_batches_and_supports():
    joint = CopulaDistribution(
        jaxcop.Clayton(np.array([0.1, 8.0])), dist.Exponential(np.ones((3, 1, 1)))
    )
    assert (joint.batch_shape, joint.event_shape) == ((3, 2), (2,))
    rows = joint.sample(jax.random.key(0), (300,))
    assert rows.shape == (300, 3, 2, 2) and joint.log_prob(rows).shape == (300, 3, 2)
    weak, strong = (stats.kendalltau(*rows[:, 1, k].T).statistic for k in (0, 1))
    assert weak < 0.2 < 0.7 < strong
    assert joint.support(np.array([[1, 2], [1, -2]])).tolist() == [True, False]
    assert not CopulaDistribution(jaxcop.Clayton(2.0)).support(np.array([0.5, 1.5]))
    with pytest.raises(jaxcop.InputError, match="continuous"):
        CopulaDistribution(jaxcop.Clayton(2.0), dist.Poisson(2.0))


def student_copula_density(below, above):
    """Of Student(0.8, 5), from the tail that has the digits."""
    x = np.where(below < above, stats.t.ppf(below, 5), stats.t.isf(above, 5))
    return stats.multivariate_t(shape=[[1, 0.8], [0.8, 1]], df=5).logpdf(x) - stats.t.logpdf(
        x, 5
    ).sum(-1)


@pytest.mark.parametrize(
    ("margin", "twin"),
    [
        (dist.Normal(1, 2), stats.norm(1, 2)),
        (dist.Cauchy(1, 2), stats.cauchy(1, 2)),
        (dist.Laplace(1, 2), stats.laplace(1, 2)),
        (dist.Logistic(1, 2), stats.logistic(1, 2)),
        (dist.SoftLaplace(1, 2), stats.hypsecant(1, 2)),
        (dist.StudentT(3.0, 1, 2), stats.t(3, 1, 2)),
        (dist.AsymmetricLaplace(1, 2, 1.5), stats.laplace_asymmetric(1.5, 1, 2)),
        (dist.Exponential(2.0), stats.expon(scale=0.5)),
        (dist.Weibull(2.0, 1.5), stats.weibull_min(1.5, scale=2)),
        (dist.Gompertz(1.5, 2.0), stats.gompertz(1.5, scale=0.5)),
        (dist.Gumbel(1, 2), stats.gumbel_r(1, 2)),
        (dist.Chi2(3.0), stats.chi2(3)),
        (dist.InverseGamma(3.0, 2.0), stats.invgamma(3, scale=2)),
        (dist.LogNormal(0, 0.5), stats.lognorm(0.5)),
        (dist.Pareto(2.0, 3.0), stats.pareto(3, scale=2)),
        (dist.HalfNormal(2.0), stats.halfnorm(scale=2)),
        (dist.HalfCauchy(2.0), stats.halfcauchy(scale=2)),
        (dist.Beta(2.0, 7.0), stats.beta(2, 7)),
        (dist.TruncatedNormal(low=-1.0), stats.truncnorm(-1, np.inf)),
        (
            dist.MixtureSameFamily(dist.Categorical(np.full(2, 0.5)), dist.Normal(np.zeros(2))),
            stats.norm(),
        ),
    ],
    ids=lambda x: type(x).__name__,
)
def test_both_tails_keep_their_digits(margin, twin):
    x = np.array([[twin.isf(1e-14), twin.ppf(0.4)], [twin.ppf(1e-5), twin.isf(1e-12)]])
    exact = student_copula_density(twin.cdf(x), twin.sf(x)) + margin.log_prob(x).sum(-1)
    found = CopulaDistribution(jaxcop.Student(0.8, 5.0), margin).log_prob(x)
    np.testing.assert_allclose(found, exact, rtol=1e-7)


@pytest.mark.parametrize(("in_float64", "far"), [(False, 6), (False, 11), (True, 12), (True, 30)])
def test_far_in_the_upper_tail_of_a_normal(in_float64, far):
    for dim in (2, 3):
        point, matrix = np.array([far, 1.0, 0.0][:dim]), 0.8 + 0.2 * np.eye(dim)
        with jax.enable_x64(in_float64):
            found = CopulaDistribution(jaxcop.Gaussian(matrix), [dist.Normal()] * dim).log_prob(
                point
            )
        assert float(found) == pytest.approx(
            stats.multivariate_normal(cov=matrix).logpdf(point), rel=1e-4
        )


def test_a_margin_without_a_survival_function_is_warned_of():
    class Own(dist.Normal):
        def cdf(self, value):
            return super().cdf(value)

    with pytest.warns(jaxcop.JaxcopWarning, match="survival function is known for Own"):
        CopulaDistribution(jaxcop.Gumbel(2.0), Own())


@pytest.mark.versions
def test_each_column_has_its_own_support():
    margins = [dist.Exponential(1.0), dist.Normal(), dist.Uniform(np.array([2.0, 5.0]), 6.0)]
    joint = CopulaDistribution(jaxcop.Gumbel(2.0, dim=3), margins)
    assert joint.support(np.array([[1, -1, 3], [1, -1, 3]])).tolist() == [True, False]
    rows = dist.biject_to(joint.support)(np.full((2, 3), -4.0))
    assert (rows[:, 1] == -4).all() and np.isfinite(joint.log_prob(rows)).all()


@pytest.mark.parametrize("kind", ["scalar", "vector", "list"])
def test_margins_inside_a_scan(kind):
    rows = np.random.default_rng(0).normal(size=(5, 2))

    def joint(loc):
        margins = {"scalar": dist.Normal(loc), "vector": dist.Normal(loc + np.zeros(2))}
        return CopulaDistribution(jaxcop.Gumbel(2.0), margins.get(kind, [dist.Normal(loc)] * 2))

    def model():
        scan(lambda loc, row: (numpyro.sample("x", joint(loc), obs=row)[0], None), 0.0, rows)

    exact = sum(joint(loc).log_prob(row) for loc, row in zip([0, *rows[:-1, 0]], rows, strict=True))
    assert log_density(model, (), {}, {})[0] == pytest.approx(exact)
