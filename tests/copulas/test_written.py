"""A user's own copula gets all that a built-in one gets."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop
from tests.own_copulas import ByCdf, ByDensity, ByPickands, InAnyDimension
from tests.support import draw

pytestmark = pytest.mark.usefixtures("float64")
POINTS = np.array([[0.3, 0.6], [0.02, 0.05], [0.97, 0.9], [0.001, 0.7], [1, 0.4], [0.4, 0]])
TWINS = {
    "cdf": (ByCdf, jaxcop.Plackett, [0.05, 4.0, 60.0]),
    "density": (ByDensity, jaxcop.Clayton, [0.3, 2.0, 8.0]),
    "pickands": (
        ByPickands,
        lambda x: jaxcop.Khoudraji(jaxcop.Gumbel(x), (0.5, 1)),
        [1.3, 3.0, 6.0],
    ),
}


@pytest.mark.parametrize("kind", TWINS)
def test_what_follows_from_one_formula(kind):
    own, twin = (family(np.array(TWINS[kind][2])[:, None]) for family in TWINS[kind][:2])
    for name in ("cdf", "logpdf", "conditional_cdf", "conditional_quantile"):
        points = POINTS if name == "cdf" else POINTS[:4]
        np.testing.assert_allclose(
            getattr(own, name)(points), getattr(twin, name)(points), atol=5e-6, err_msg=name
        )
    levels = np.array([0.01, 0.3, 0.9])
    np.testing.assert_allclose(own.kendall_cdf(levels), twin.kendall_cdf(levels), atol=5e-5)
    for name, tolerance in (
        ("tau", 2e-6),
        ("rho", 2e-6),
        ("lambda_lower", 1e-3),
        ("lambda_upper", 1e-3),
    ):
        np.testing.assert_allclose(
            getattr(own, name), getattr(twin, name), atol=tolerance, err_msg=name
        )


@pytest.mark.parametrize("kind", ["cdf", "density"])
def test_its_fits_and_gradients_are_its_twins(kind):
    own, twin, (_, theta, _) = TWINS[kind]
    rows = draw(own(theta), 300)
    for data, method in (rows, "mpl"), (rows, "itau"), (np.ceil(5 * rows), "interval"):
        found, expected = (jaxcop.fit(data, family, method) for family in (own, twin))
        assert found.params == pytest.approx(expected.params, rel=1e-4)
        assert found.stderr == pytest.approx(expected.stderr, rel=1e-3)
    assert abs(found.params - theta) < 3 * found.stderr
    slopes = [
        jax.grad(lambda x, family=family: family(x).cdf(POINTS[0]))(theta) for family in (own, twin)
    ]
    assert slopes[0] == pytest.approx(float(slopes[1]), rel=1e-5)


@pytest.mark.parametrize("theta", [1e-4, 0.3, 1.0, 7.0, 1e4])
def test_plackett_and_fgm(theta):
    copula, (u, v) = jaxcop.Plackett(theta), POINTS[:4].T
    c = np.asarray(copula.cdf(POINTS[:4]))
    np.testing.assert_allclose(c * (1 - u - v + c) / (u - c) / (v - c), theta, rtol=1e-7)
    rho = (
        0
        if theta == 1
        else (theta + 1) / (theta - 1) - 2 * theta * np.log(theta) / (theta - 1) ** 2
    )
    assert copula.rho == pytest.approx(rho, abs=2e-6)
    for one in copula, jaxcop.FGM(np.tanh(np.log(theta))):
        quantiles = np.column_stack([u, one.conditional_quantile(POINTS[:4])])
        np.testing.assert_allclose(one.conditional_cdf(quantiles), v, rtol=1e-8)
    assert jaxcop.fit(draw(copula, 300), "plackett").tau == pytest.approx(
        float(copula.tau), abs=0.08
    )


def test_they_join_select_only_when_named():
    rows = draw(jaxcop.Plackett(0.2), 300)
    assert not {"Plackett", "FGM"} & set(jaxcop.select(rows).fits)
    assert list(jaxcop.select(rows, ["plackett", "fgm"]).table.model) == ["Plackett", "FGM"]


@pytest.mark.parametrize(
    ("base", "name", "formula", "fault"),
    [
        (
            "Copula",
            "cdf",
            lambda x, u: u.prod(-1) * (1 + 3 * x * (1 - u).prod(-1)),
            r"negative near \(.*theta = ",
        ),
        ("Copula", "cdf", lambda x, u: u.prod(-1) ** (1 + x), r"not uniform, since C\("),
        ("Copula", "logpdf", lambda x, u: jnp.log1p(x * u.prod(-1)), "integrates to"),
        (
            "Copula",
            "logpdf",
            lambda x, u: jnp.log1p(3 * x * (1 - 2 * u).prod(-1)),
            "negative or undefined at",
        ),
        (
            "Copula",
            "cdf",
            lambda x, u: np.prod(np.asarray(u), -1),
            "must be written with jax.numpy",
        ),
        ("ExtremeValue", "pickands", lambda x, t: 1 - 2 * x * t * (1 - t), "at t = .* outside"),
        ("ExtremeValue", "pickands", lambda x, t: 1 - x * (t * (1 - t)) ** 2, "not convex at t ="),
    ],
)
def test_what_is_no_copula_is_refused_with_the_place(base, name, formula, fault):
    members = {
        "parameters": {"theta": jaxcop.Range(0, 1)},
        name: lambda self, u: formula(self.theta, u),
    }
    with pytest.raises(jaxcop.InputError, match=fault):
        type(getattr(jaxcop, base))("Wrong", (getattr(jaxcop, base),), members)


def test_a_singular_one_has_no_likelihood():
    class CuadrasAuge(jaxcop.Copula):
        parameters: ClassVar = {"theta": jaxcop.Range(0, 1)}

        def cdf(self, u):
            return u.min(-1) ** self.theta * u.prod(-1) ** (1 - self.theta)

    rows = draw(CuadrasAuge(0.6), 300)
    assert CuadrasAuge(0.6).tau == pytest.approx(0.6 / 1.4, abs=1e-6)
    assert jaxcop.fit(rows, CuadrasAuge, "itau").params == pytest.approx(0.6, abs=0.1)
    with pytest.raises(jaxcop.InputError, match="singular part"):
        jaxcop.fit(rows, CuadrasAuge, "mpl")


def test_a_density_and_a_sampler_serve_any_dimension():
    own, twin = InAnyDimension(0.5, dim=4), jaxcop.Gaussian(0.5, dim=4)
    rows = draw(own, 300)
    np.testing.assert_allclose(own.logpdf(rows), twin.logpdf(rows), atol=1e-10)
    np.testing.assert_allclose(own.tau, twin.tau, atol=0.01)
    np.testing.assert_allclose(own.cdf(rows[:9]), twin.cdf(rows[:9]), atol=0.02)
    fit = jaxcop.fit(rows, InAnyDimension)
    assert abs(fit.params - 0.5) < 3 * fit.stderr and np.isnan(fit.lambda_lower)
    with pytest.raises(jaxcop.InputError, match="needs both logpdf and sample"):
        ByCdf(2.0, dim=3)


class Contaminated(jaxcop.Gumbel):
    def sample(self, key, n):
        own, noise, choice = jax.random.split(key, 3)
        is_noise = jax.random.bernoulli(choice, 0.5, (n, 1))
        return jnp.where(is_noise, jax.random.uniform(noise, (n, self.dim)), super().sample(own, n))


@pytest.mark.parametrize(
    "copula",
    [Contaminated(4.0), Contaminated(4.0, dim=3), Contaminated(4.0).rotated(180)],
    ids=repr,
)
def test_a_subclass_is_sampled_by_its_own_sampler(copula):
    assert stats.kendalltau(*draw(copula, 300).T[:2]).statistic < 0.45
    assert (
        jaxcop.study(copula, 150, "itau", 8).table.query("quantity == 'tau'")["mean"].item() < 0.45
    )


def test_a_subclass_is_fitted_by_its_own_density():
    class Reflected(jaxcop.Gumbel):
        def logpdf(self, u):
            return super().logpdf(1 - u)

    rows = draw(jaxcop.Gumbel(2.0).rotated(180), 300)
    assert jaxcop.fit(rows, Reflected).params == pytest.approx(
        jaxcop.fit(rows, "gumbel-180").params
    )
    assert Reflected(2.0).lambda_lower == pytest.approx(2 - 2**0.5, abs=1e-3)


def test_an_override_may_call_what_jaxcop_derives():
    class Both(ByCdf):
        def sample(self, key, n):
            return self.inverse_rosenblatt(
                super().sample(key, n) * 0 + jax.random.uniform(key, (n, 2))
            )

    assert stats.kendalltau(*draw(Both(20.0), 300).T).statistic == pytest.approx(0.59, abs=0.08)


def test_a_study_of_it_resumes_and_notices_a_change(tmp_path):
    def family(scale):
        class Scaled(jaxcop.Copula):
            parameters: ClassVar = {"theta": jaxcop.Range(-1, 1)}

            def cdf(self, u):
                return u.prod(-1) * (1 + scale * self.theta * (1 - u).prod(-1))

        return Scaled

    first, again = (
        jaxcop.study(family(1)(0.5), 150, "mpl", 8, checkpoint=tmp_path) for _ in range(2)
    )
    assert first.table.equals(again.table)
    with pytest.raises(jaxcop.InputError, match=r"checkpoint|another study"):
        jaxcop.study(family(0.5)(0.5), 150, "mpl", 8, checkpoint=tmp_path)
