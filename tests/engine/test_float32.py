"""precision="float32" gives float64's answers, or leaves the fit to float64."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxcop
from jaxcop.estimation.search import solve
from tests.support import normal_pairs

pytestmark = pytest.mark.filterwarnings("ignore::jaxcop.JaxcopWarning")
PRECISIONS = "float64", "float32"


@pytest.mark.parametrize(
    ("truth", "estimator"),
    [
        (jaxcop.Clayton(2.0), "mpl"),
        (jaxcop.Gumbel(1.05), "mpl"),
        (jaxcop.Gumbel(1.05), "cvm"),
        (jaxcop.Gumbel(400.0), "mpl"),
        (jaxcop.BB1(0.5, 1.5), "mpl"),
        (jaxcop.BB1(0.5, 1.5), "moments"),
        (jaxcop.Gaussian(0.5, dim=3), "mpl"),
    ],
    ids=str,
)
def test_a_study_has_the_same_samples_and_means(truth, estimator):
    exact, rounded = (
        jaxcop.study(truth, 100, estimator, 256, keep_estimates=True, precision=x).estimates
        for x in PRECISIONS
    )
    assert (exact.status == rounded.status).all() and rounded.tau.dtype == np.float64
    changes = (rounded.tau - exact.tau) / exact.tau.std()
    # A tenth of the Monte Carlo error of 10,000 replications.
    assert abs(changes.mean()) < 1e-3 and changes.abs().max() < 0.05


def test_the_search_is_in_float32_and_only_hard_samples_are_fitted_again(compiled):
    batch = normal_pairs(0.5, 64, 100)

    def searches():
        return {one.in_float32 for one in compiled if one.static[0] is solve}

    jaxcop.fit(batch, "gaussian", precision="float32")
    assert searches() == {True}
    batch[3, :, 1], batch[4] = batch[3, :, 0], np.nan
    batch[5, :, 1] = batch[5, :, 0] + 0.005 * batch[5, :, 1]
    exact, rounded = (jaxcop.fit(batch, "gaussian", "mpl", precision=x) for x in PRECISIONS)
    np.testing.assert_array_equal(rounded.status, exact.status)
    np.testing.assert_allclose(rounded.params, exact.params, rtol=1e-4)
    np.testing.assert_allclose(1 - rounded.params[5], 1 - exact.params[5], rtol=1e-5)


def test_a_users_formula_that_loses_its_digits_in_float32_is_fitted_in_float64():
    class Cancelling(jaxcop.Copula):
        parameters = {"theta": jaxcop.Range(-1, 1)}  # noqa: RUF012

        def logpdf(self, u):
            tilt = self.theta * (1 - 2 * u[..., 0]) * (1 - 2 * u[..., 1])
            return jnp.log(jnp.sqrt(1e8 + 2e4 * (1 + tilt) + (1 + tilt) ** 2) - 1e4)

    batch = normal_pairs(0.1, 16, 100)
    exact, rounded = (jaxcop.fit(batch, Cancelling, precision=x).params for x in PRECISIONS)
    np.testing.assert_allclose(rounded, exact, atol=2e-3)


def test_a_batch_is_tested_alike():
    batch = normal_pairs(0.4, 8, 100)
    exact, rounded = (jaxcop.gof(batch, "gumbel", replicates=64, precision=x) for x in PRECISIONS)
    np.testing.assert_allclose(rounded.statistic, exact.statistic, rtol=1e-3)
    np.testing.assert_allclose(rounded.pvalue, exact.pvalue, atol=1.01 / 65)


def test_a_checkpoint_knows_its_precision(tmp_path):
    def run(precision):
        return jaxcop.study(
            jaxcop.Clayton(2.0), 100, "mpl", 9, checkpoint=tmp_path, precision=precision
        )

    assert run("float32").table.equals(run("float32").table)
    with pytest.raises(jaxcop.InputError, match="holds results in float32, not float64"):
        run("float64")
    with pytest.raises(jaxcop.InputError, match="precision"):
        run("float16")
