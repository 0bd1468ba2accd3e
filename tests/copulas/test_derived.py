"""Families that give only a generator: a user's own, and the rest of Nelsen's table."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop
from jaxcop import InputError, Range, nelsen
from jaxcop.copulas.archimedean.validation import inspect_generator

# Each copula as Nelsen prints it, at one parameter.
TABLE = {
    2: (2.0, lambda u, v, a: 1 - ((1 - u) ** a + (1 - v) ** a) ** (1 / a)),
    7: (0.5, lambda u, v, a: a * u * v + (1 - a) * (u + v - 1)),
    8: (
        3.0,
        lambda u, v, a: (
            (a * a * u * v - (1 - u) * (1 - v)) / (a * a - (a - 1) ** 2 * (1 - u) * (1 - v))
        ),
    ),
    9: (0.7, lambda u, v, a: u * v * np.exp(-a * np.log(u) * np.log(v))),
    10: (0.6, lambda u, v, a: u * v / (1 + (1 - u**a) * (1 - v**a)) ** (1 / a)),
    11: (0.3, lambda u, v, a: ((u * v) ** a - 2 * (1 - u**a) * (1 - v**a)).clip(0) ** (1 / a)),
    12: (2.0, lambda u, v, a: 1 / (1 + ((1 / u - 1) ** a + (1 / v - 1) ** a) ** (1 / a))),
    13: (
        3.0,
        lambda u, v, a: np.exp(1 - ((1 - np.log(u)) ** a + (1 - np.log(v)) ** a - 1) ** (1 / a)),
    ),
    14: (
        2.0,
        lambda u, v, a: (
            (1 + ((u ** (-1 / a) - 1) ** a + (v ** (-1 / a) - 1) ** a) ** (1 / a)) ** -a
        ),
    ),
    15: (
        2.0,
        lambda u, v, a: (
            (1 - ((1 - u ** (1 / a)) ** a + (1 - v ** (1 / a)) ** a) ** (1 / a)).clip(0) ** a
        ),
    ),
    16: (
        0.5,
        lambda u, v, a: ((s := u + v - 1 - a * (1 / u + 1 / v - 1)) + np.sqrt(s * s + 4 * a)) / 2,
    ),
    17: (
        4.0,
        lambda u, v, a: (
            (1 + ((1 + u) ** -a - 1) * ((1 + v) ** -a - 1) / (2**-a - 1)) ** (-1 / a) - 1
        ),
    ),
    18: (3.0, lambda u, v, a: 1 + a / np.log(np.exp(a / (u - 1)) + np.exp(a / (v - 1)))),
    19: (1.0, lambda u, v, a: a / np.log(np.exp(a / u) + np.exp(a / v) - np.exp(a))),
    20: (0.8, lambda u, v, a: np.log(np.exp(u**-a) + np.exp(v**-a) - np.e) ** (-1 / a)),
    21: (
        2.0,
        lambda u, v, a: (
            1
            - (1 - ((1 - (1 - u) ** a) ** (1 / a) + (1 - (1 - v) ** a) ** (1 / a) - 1).clip(0) ** a)
            ** (1 / a)
        ),
    ),
    22: (
        0.6,
        lambda u, v, a: (
            (1 - np.sin((np.arcsin(1 - u**a) + np.arcsin(1 - v**a)).clip(0, np.pi / 2))) ** (1 / a)
        ),
    ),
}


class HomeMadeGumbel(jaxcop.Archimedean):
    parameters = {"theta": Range(1)}  # noqa: RUF012

    def generator(self, t):
        return (-jnp.log(t)) ** self.theta


@pytest.mark.parametrize("number", TABLE)
def test_nelsens_families(float64, number):
    family, (theta, formula) = getattr(nelsen, f"Nelsen{number}"), TABLE[number]
    copula, points = family(theta), np.random.default_rng(0).uniform(0.02, 0.98, (100, 2))
    np.testing.assert_allclose(copula.cdf(points), formula(*points.T, theta).clip(0), atol=1e-10)
    sample = np.asarray(copula.sample(jax.random.key(0), 4000))
    assert min(stats.kstest(column, "uniform").pvalue for column in sample.T) > 1e-4
    assert stats.kendalltau(*sample.T).statistic == pytest.approx(float(copula.tau), abs=0.045)
    singular = number in (2, 7, 8, 18)
    assert inspect_generator(family) == (singular or number in (11, 15, 21, 22), singular)


def test_a_singular_family_has_mass_on_a_curve_and_no_likelihood(float64):
    copula = nelsen.Nelsen2(4)
    assert copula.kendall_cdf(0) == pytest.approx(0.25)
    assert copula.tau == pytest.approx(0.5, abs=1e-9)
    with pytest.raises(InputError, match="singular part"):
        jaxcop.Estimator("nelsen2", "mpl")


def test_a_generator_alone_gives_the_whole_interface(float64):
    mine, known = HomeMadeGumbel(2.5), jaxcop.Gumbel(2.5)
    points = np.random.default_rng(0).random((20, 2))
    for name in ("cdf", "logpdf", "conditional_cdf", "conditional_quantile"):
        np.testing.assert_allclose(
            getattr(mine, name)(points), getattr(known, name)(points), atol=1e-9
        )
    for name in ("tau", "rho", "lambda_lower", "lambda_upper"):
        assert getattr(mine, name) == pytest.approx(float(getattr(known, name)), abs=1e-8)
    assert not np.isnan(mine.pdf([[0, 0], [0, 0.5], [1, 1], [1, 0]] * 5)).any()

    def total(copula):
        return copula.sample(jax.random.key(0), 9).sum() + copula.tau + copula.lambda_upper

    assert jax.grad(total)(mine).theta == pytest.approx(
        float(jax.grad(total)(known).theta), abs=1e-7
    )


def test_a_generator_alone_gives_estimators_tests_and_studies():
    data = jaxcop.load_dataset("acme")
    for method in ("mpl", "cvm-bernstein"):
        mine, known = (jaxcop.fit(data, family, method) for family in (HomeMadeGumbel, "gumbel"))
        assert mine.params == pytest.approx(known.params, abs=1e-6)
    mine, known = (
        jaxcop.gof(data, family, "itau", replicates=100) for family in ("HomeMadeGumbel", "gumbel")
    )
    assert (mine.statistic, mine.pvalue) == pytest.approx((known.statistic, known.pvalue), abs=1e-6)
    row = jaxcop.study(HomeMadeGumbel(2), 60, "itau", 256).table.iloc[1]
    assert abs(row.bias) < 4 * row.mean_se


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (
            lambda t, a: jnp.tan(t) ** -a - jnp.tan(1.0) ** -a,
            r"not convex for t from 0\.8\d* to 1 at theta = 0\.1",
        ),
        (lambda t, a: (1 - t) * (a + t), r"not decreasing for t from 1e-06 to 0\.4"),
        (lambda t, a: t**-a, "not zero at t = 1"),
        (lambda t, a: a * jnp.log(t), "negative or undefined"),
    ],
)
def test_a_bad_generator_is_refused_with_the_place(formula, message):
    members = {
        "parameters": {"theta": Range(0.1, 3)},
        "generator": lambda self, t: formula(t, self.theta),
    }
    with pytest.raises(InputError, match=message):
        type("Faulty", (jaxcop.Archimedean,), members)
