import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop
from jaxcop import margins
from tests.own_copulas import Geometric, Rayleigh

pytestmark = pytest.mark.usefixtures("float64")

# Each family's shapes, as a batch that runs from mild to extreme.
SHAPES = {
    "norm": [],
    "lognorm": [[0.01, 0.7, 4]],
    "t": [[0.6, 1, 4.5, 30, 1e6]],
    "expon": [],
    "gamma": [[0.05, 0.5, 1, 2, 7.3, 100, 3e4]],
    "weibull_min": [[0.2, 1, 9]],
    "lomax": [[0.3, 2, 500]],
    "genpareto": [[-0.4, -1e-9, 0, 0.3, 2]],
    "genextreme": [[-1.5, -0.2, 0, 0.004, 0.3]],
    "gumbel_r": [],
    "beta": [[0.3, 1, 2, 0.5, 400, 3, 5000], [0.6, 1, 5, 2e4, 900, 0.8, 2]],
    "poisson": [[0.01, 3, 45, 2e4]],
    "nbinom": [[0.2, 1, 5, 2000, 3.5], [0.01, 0.5, 0.3, 0.99, 1e-3]],
    "bernoulli": [[1e-6, 0.3, 0.999]],
}
CHANCES = np.array([1e-40, 1e-14, 1e-8, 1e-3, 0.1, 0.37, 0.5])[:, None]


def both(name, loc=0.0):
    place = {"loc": loc} | ({} if hasattr(getattr(stats, name), "pmf") else {"scale": 2.5})
    return (
        getattr(source, name)(*map(np.array, SHAPES[name]), **place) for source in (margins, stats)
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", SHAPES)
def test_it_agrees_with_scipy_in_both_tails(name):
    ours, theirs = both(name)
    is_discrete = hasattr(theirs.dist, "pmf")
    p = CHANCES[is_discrete:]  # SciPy's discrete quantiles stop there
    for inverse in ("ppf", "isf"):
        x = getattr(theirs, inverse)(p)
        # A bounded tail's quantile may have rounded to its end, or have underflowed.
        is_sound = (abs(x) > 1e-290) | (x == 0) & is_discrete
        found = np.where(is_sound, getattr(ours, inverse)(p), x)
        is_far = (p < 1e-10) & is_discrete
        np.testing.assert_allclose(np.where(is_far, x, found), x, rtol=1e-9, atol=1e-15)
        low, high = theirs.support()
        is_inner = is_discrete | (np.minimum(x - low, high - x) > 1e-5 * abs(x)) & is_sound
        x = np.where(is_inner, x, theirs.median())
        for member in ("cdf", "sf", "pmf" if is_discrete else "pdf"):
            expected = getattr(theirs, member)(x)
            np.testing.assert_allclose(
                getattr(ours, member)(x), expected, rtol=1e-9, err_msg=member
            )
    expected = np.nan_to_num(theirs.mean(), nan=np.inf, posinf=np.inf)
    np.testing.assert_allclose(ours.mean(), expected, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", ["norm", "gamma", "genextreme", "beta", "poisson", "bernoulli"])
def test_the_ends_of_the_support(name):
    ours, theirs = both(name, loc=1)
    x = np.array([-np.inf, -50, 0.5, 2, 2.5, 1e4, np.inf, np.nan])[:, None]
    np.testing.assert_allclose(ours.cdf(x), theirs.cdf(x), rtol=1e-9, atol=1e-200)
    density = getattr(theirs, "pmf" if name in ("poisson", "bernoulli") else "pdf")(x[1:-2])
    np.testing.assert_allclose(ours.pdf(x[1:-2]), density, rtol=1e-9, atol=1e-200)
    p = np.array([0, 1, -0.1, 1.1])[:, None]
    np.testing.assert_allclose(ours.ppf(p), theirs.ppf(p))


@pytest.mark.parametrize("name", ["poisson", "nbinom"])
def test_a_count_is_the_quantile_of_its_own_level(name):
    ours, theirs = both(name)
    k = theirs.ppf(np.array([1e-5, 0.2, 0.5, 0.9, 0.99999])[:, None])
    np.testing.assert_array_equal(ours.ppf(ours.cdf(k)), k)
    np.testing.assert_array_equal(ours.isf(ours.sf(k)), k)


@pytest.mark.parametrize(
    ("name", "values", "x"),
    [
        ("t", [4.0, 0.5, 2.0], [-30, 0.5, 3]),
        ("gamma", [2.0, 0.1, 3.0], [0.2, 7, 90]),
        ("beta", [2.0, 3.0, 0.0, 1.0], [0.01, 0.4, 0.99]),
        ("genextreme", [0.0, 1.0, 2.0], [-3, 1, 40]),
        ("genpareto", [0.0, 0.0, 2.0], [0.1, 1, 40]),
        ("nbinom", [3.0, 0.4], [0, 4, 60]),
        ("poisson", [3.0], [0, 3, 25]),
    ],
)
def test_gradients_in_every_parameter(name, values, x):
    """At whole shapes, where a continued fraction ends but its derivative does not."""
    values, x, is_count = np.array(values), np.array(x, float), len(values) < 3

    def answers(source, values):
        margin = getattr(source, name)(*values)
        smooth = [] if is_count else [margin.ppf(np.array([1e-4, 0.5, 0.999])), margin.logpdf(x)]
        return jnp.concatenate([jnp.log(margin.cdf(x)), jnp.log(margin.sf(x)), *smooth])

    steps = 1e-6 * np.eye(len(values))
    expected = [(answers(stats, values + h) - answers(stats, values - h)) / 2e-6 for h in steps]
    found = jax.jit(jax.jacrev(lambda v: answers(margins, v)))(values)
    np.testing.assert_allclose(found.T, expected, rtol=2e-5, atol=1e-8)


def test_a_second_derivative_in_a_shape():
    found = jax.grad(jax.grad(lambda a: margins.gamma(a).cdf(2.6)))(3.0)
    assert found == pytest.approx(
        np.diff(stats.gamma.cdf(2.6, [2.999, 3, 3.001]), 2)[0] / 1e-6, 1e-5
    )


def test_a_users_margin_needs_only_its_cdf():
    ours, theirs, x = Rayleigh(2.0), stats.rayleigh(scale=2), np.array([-1, 0.3, 2, 6])
    np.testing.assert_allclose(ours.logpdf(x), theirs.logpdf(x))
    np.testing.assert_allclose(ours.sf(x), theirs.sf(x))
    np.testing.assert_allclose(ours.ppf([1e-9, 0.4, 0.999]), theirs.ppf([1e-9, 0.4, 0.999]))
    assert ours.mean() == pytest.approx(theirs.mean())
    assert jax.grad(lambda m: m.ppf(0.3))(ours).scale == pytest.approx(stats.rayleigh.ppf(0.3))
    counts = Geometric(0.2)
    np.testing.assert_array_equal(
        counts.ppf([0.1, 0.5, 0.999]), stats.nbinom(1, 0.2).ppf([0.1, 0.5, 0.999])
    )
    assert counts.mean() == pytest.approx(4)


def test_an_override_may_call_its_parent_and_is_followed_when_it_changes():
    power = [2.0]

    class Largest(margins.expon):
        def cdf(self, x):
            return super().cdf(x) ** power[0]

    assert Largest().ppf(0.25) == pytest.approx(np.log(2))
    assert Largest().pdf(np.log(2)) == pytest.approx(0.5)
    power[0] = 1.0
    assert Largest().ppf(0.5) == pytest.approx(np.log(2))


def test_bad_parameters():
    with pytest.raises(jaxcop.InputError, match=r"gamma needs a in \(0, inf\), but got -1"):
        margins.gamma([2, -1])
    with pytest.raises(jaxcop.InputError, match=r"takes the parameters \(a, loc, scale\)"):
        margins.gamma(scale=2)
    with pytest.raises(jaxcop.InputError, match="needs a method cdf"):
        type("Empty", (margins.Margin,), {})()
    assert np.isnan(jax.jit(lambda a: margins.lomax(a).cdf(1))(-1.0))
    assert repr(margins.gamma(2, scale=3)) == "gamma(2, scale=3)"
