import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxcop
from jaxcop.numpyro import CopulaDistribution

pytestmark = pytest.mark.usefixtures("float64", "quick_compile")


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
