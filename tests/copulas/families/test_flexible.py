"""The extreme-value families, `Frailty`, and the copulas that are made of others."""

import json
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcop
from jaxcop import Clayton, Frailty, Galambos, Gaussian, Gumbel, HuslerReiss, Khoudraji, Mixture
from jaxcop.copulas.families.extreme_value import ExtremeValue, Pickands
from jaxcop.numerics.unit import Span, Unit
from tests.support import reference

pytestmark = pytest.mark.usefixtures("float64")

MEMBERS = {
    "galambos": Galambos(1.5),
    "husler-reiss": HuslerReiss(1.5),
    "tawn": Khoudraji(Gumbel(3.0), (0.4, 0.9)),
    "khoudraji": Khoudraji(Clayton(2.0).rotated(90), (1.0, 0.5)),
    "mixture": Mixture([Clayton(3.0), Gumbel(2.0).rotated(90)], [0.3, 0.7]),
    "frailty": Frailty([0.01, 1, 30], [0.25, 0.5, 0.25]),
}
EXTREME = {
    "weak galambos": Galambos(0.25),
    "strong galambos": Galambos(12.0),
    "weak husler-reiss": HuslerReiss(0.5),
}
# A very thin Archimedean box is good to this share of its longer side, and not of its own chance,
# by the rule in archimedean/cells.py.
ALONG_AN_EDGE = 1000 * np.finfo(float).eps
POINTS = np.random.default_rng(0).uniform(0.05, 0.95, (49, 2))
each_member = pytest.mark.parametrize("copula", MEMBERS.values(), ids=MEMBERS)


@pytest.mark.parametrize("name", MEMBERS | EXTREME)
def test_values_hold_in_every_corner(name):
    copula, rows = (
        (MEMBERS | EXTREME)[name],
        reference("flexible_values", float_precision="round_trip"),
    )
    rows = rows[rows.name == name]
    points = rows[["u", "v"]].to_numpy()
    is_in_a_corner = (abs(points - 0.5) > 0.49).all(1) & ((points < 0.5).sum(1) != 1)
    is_plain = not isinstance(copula, Khoudraji | Mixture)
    slack = np.where(is_in_a_corner | is_plain, 0, ALONG_AN_EDGE)
    assert (abs(copula.cdf(points) - rows.cdf.to_numpy()) <= 1e-9 * rows.cdf + slack).all()
    np.testing.assert_allclose(copula.conditional_cdf(points), rows.conditional_cdf, rtol=1e-9)
    np.testing.assert_allclose(copula.logpdf(points), rows.logpdf, rtol=1e-9, atol=1e-9)
    boxes = jax.jit(lambda u, v: jnp.exp(copula._bivariate()._log_box(Span.of(*u), Span.of(*v))))
    (u, v), zeros = points.T, np.zeros(len(points))
    cases = ((u, zeros + 1), rows.both_above, 1 - u), ((zeros, u), rows.first_below, u)
    for first, exact, width in cases:
        slack = 0 if is_plain else ALONG_AN_EDGE * np.maximum(width, 1 - v)
        assert (abs(boxes(first, (v, zeros + 1)) - exact.to_numpy()) <= 1e-8 * exact + slack).all()


@each_member
def test_cells_and_quantiles_agree_with_the_cdfs(copula):
    (u, v), (above_u, above_v) = POINTS.T, POINTS.T + 0.04

    def at(function, *both):
        return function(np.column_stack(both))

    strip = at(copula.conditional_cdf, u, above_v) - at(copula.conditional_cdf, u, v)
    box = at(copula.cdf, above_u, above_v) + at(copula.cdf, u, v)
    box -= at(copula.cdf, u, above_v) + at(copula.cdf, above_u, v)

    @jax.jit
    def cells(member):
        c = member._bivariate()
        first, second = Span.of(u, above_u), Span.of(v, above_v)
        turned = c._transposed()._log_box(second, first)
        return c._log_strip(Unit.inside(u), second), c._log_box(first, second), turned

    np.testing.assert_allclose(np.exp(cells(copula)), [strip, box, box], rtol=1e-6, atol=1e-14)
    back = at(copula.conditional_cdf, u, copula.conditional_quantile(POINTS))
    np.testing.assert_allclose(back, v, rtol=1e-9)
    square = np.resize([(u, v) for u in (0, 0.5, 1) for v in (0, 0.5, 1)], POINTS.shape)
    assert np.isfinite(copula.logpdf(square) + copula.conditional_cdf(square)).all()


@each_member
def test_measures_are_those_of_its_samples(copula):
    sample = np.asarray(copula.sample(jax.random.key(0), 30_000))
    assert min(stats.kstest(column, "uniform").pvalue for column in sample.T) > 1e-3
    assert abs(stats.kendalltau(*sample.T).statistic - copula.tau) < 0.012
    assert abs(stats.spearmanr(sample).statistic - copula.rho) < 0.015
    t = np.linspace(0.01, 0.9, 8)
    shares = (np.asarray(copula.cdf(sample))[:, None] <= t).mean(0)
    np.testing.assert_allclose(copula.kendall_cdf(t), shares, atol=0.01)
    rest = np.resize(1e-9, 49)
    low, high = (copula.cdf(np.column_stack([t, t]))[0] for t in (rest**20, 1 - rest))
    assert abs(copula.lambda_lower - low / 1e-180) < 1e-4
    assert abs(copula.lambda_upper - (2 - (1 - high) / 1e-9)) < 1e-4


@each_member
def test_gradients_match_differences(copula):
    @jax.jit
    @jax.value_and_grad
    def total(z):
        c = copula.with_unconstrained(z)
        parts = c.logpdf(POINTS[:3]), c.cdf(POINTS[:3]), c.sample(jax.random.key(1), 3), c.tau
        return sum(jnp.sin(part).sum() for part in parts)

    z = np.clip(copula.unconstrained, -3, 3)
    differences = [(total(z + h)[0] - total(z - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(z))]
    np.testing.assert_allclose(total(z)[1], differences, atol=2e-6)


@each_member
def test_any_coordinates_give_a_batch_of_valid_members(copula):
    z = copula.unconstrained
    np.testing.assert_allclose(copula.with_unconstrained(z).params, copula.params, atol=1e-9)
    batch = copula.with_unconstrained(np.random.default_rng(0).normal(size=(49, len(z))) * 8)
    assert np.isfinite(batch.logpdf(POINTS)).all()
    assert (batch.cdf(POINTS) <= POINTS.min(1)).all()


@each_member
def test_float32_keeps_its_digits(copula):
    expected = copula.logpdf(POINTS), copula.conditional_quantile(POINTS), copula.tau
    with jax.enable_x64(False):
        found = copula.logpdf(POINTS), copula.conditional_quantile(POINTS), copula.tau
    for rough, exact in zip(found, expected, strict=True):
        np.testing.assert_allclose(rough, exact, atol=2e-4)


def test_a_pickands_function_alone_makes_a_family():
    class _Logistic(ExtremeValue):
        parameters: ClassVar = {"theta": jaxcop.Range(1)}

        def pickands(self, t):
            return (t**self.theta + (1 - t) ** self.theta) ** (1 / self.theta)

    for name in ("cdf", "logpdf", "conditional_quantile"):
        found, expected = (getattr(c(2.5), name)(POINTS) for c in (_Logistic, Gumbel))
        np.testing.assert_allclose(found, expected, atol=1e-9)
    assert _Logistic(2.5).tau == pytest.approx(0.6, abs=1e-10)
    r = jnp.linspace(-3, 3, 7)
    for copula in (Galambos(1.5), HuslerReiss(1.5)):
        np.testing.assert_allclose(Pickands._slope(copula, r), copula._slope(r), atol=1e-9)
        assert copula.pickands(0.5) == pytest.approx(1 - copula.lambda_upper / 2)
        assert type(copula).from_tau(copula.tau).theta == pytest.approx(1.5)


@pytest.mark.parametrize("theta, a, b", [(3, 0.4, 0.9), (25, 0.95, 0.2), (1.2, 0.05, 1)])
def test_tawns_tau_is_that_of_its_pickands_function(theta, a, b):
    def term(t):
        x, y = (a * (1 - t)) ** theta, (b * t) ** theta
        root = (x + y) ** (1 / theta)
        bend = (theta - 1) * x * y / (x + y) ** 2 * root / (t * (1 - t))
        return bend / ((1 - a) * (1 - t) + (1 - b) * t + root)

    expected = integrate.quad(term, 0, 1, points=[a / (a + b)], limit=200)[0]
    assert Khoudraji(Gumbel(theta), (a, b)).tau == pytest.approx(expected, abs=1e-6)


def test_a_shape_or_a_weight_on_its_bound_leaves_a_plain_copula():
    expected = Gumbel(2.0).logpdf(POINTS)
    np.testing.assert_allclose(Khoudraji(Gumbel(2.0), (1, 1)).logpdf(POINTS), expected, atol=1e-12)
    np.testing.assert_allclose(Khoudraji(Gumbel(2.0), (0, 0.5)).logpdf(POINTS), 0, atol=1e-12)

    def mean(weight):
        return Mixture([Clayton(3.0), Gumbel(2.0)], [weight, 1 - weight]).logpdf(POINTS).mean()

    ratios = Clayton(3.0).pdf(POINTS) / np.exp(expected)
    np.testing.assert_allclose(jax.value_and_grad(mean)(0.0), [expected.mean(), ratios.mean() - 1])


def test_a_mixture_of_many_variables_has_its_parts_conditional_distributions():
    matrix = np.array([[1, 0.7, -0.2], [0.7, 1, 0.1], [-0.2, 0.1, 1]])
    parts = [Gaussian(matrix), Clayton(3.0, dim=3).rotated(180)]
    mixture, points = Mixture(parts, [0.4, 0.6]), np.random.default_rng(1).random((49, 3))
    pairs = [Gaussian(0.7), Clayton(3.0).rotated(180)]
    weights = np.array([[0.4], [0.6]]) * [pair.pdf(points[:, :2]) for pair in pairs]
    expected = np.average([part.conditional_cdf(points) for part in parts], 0, weights)
    np.testing.assert_allclose(mixture.conditional_cdf(points), expected, atol=1e-9)
    np.testing.assert_allclose(mixture.tau[0, 1], Mixture(pairs, [0.4, 0.6]).tau)
    for sample in (
        mixture.sample(jax.random.key(0), 4000),
        jaxcop.JointModel(mixture).sample(4000),
    ):
        np.testing.assert_allclose(jaxcop.kendall_tau(sample), mixture.tau, atol=0.035)

    def mean(weight):
        drawn = Mixture(parts, [weight, 1 - weight]).sample(jax.random.key(0), 5)
        return drawn.sum()

    both = jax.jit(jax.value_and_grad(mean))
    difference = (both(0.4 + 1e-5)[0] - both(0.4 - 1e-5)[0]) / 2e-5
    np.testing.assert_allclose(both(0.4)[1], difference, atol=1e-6)


def test_a_frailty_has_its_density_in_any_dimension():
    rates, weights = np.array([0.2, 1, 7]), np.array([0.2, 0.5, 0.3])
    s = np.random.default_rng(0).exponential(size=(20, 12, 1))
    terms = rates * np.exp(-rates * s)
    expected = np.log(terms.prod(1) @ weights) - np.log(terms @ weights).sum(1)
    copula = Frailty(rates, weights, dim=12)
    np.testing.assert_allclose(copula.logpdf(np.exp(-rates * s) @ weights), expected, atol=1e-9)
    for sample in (copula.sample(jax.random.key(0), 2000), jaxcop.JointModel(copula).sample(2000)):
        assert abs(stats.kendalltau(sample[:, 3], sample[:, 9]).statistic - copula.tau) < 0.04


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: Mixture([Clayton(1), Gumbel(2)], [0.5, 0.6]), "add up to 1.1"),
        (lambda: Mixture([Clayton(1), Gumbel(2)], [-0.5, 1.5]), "clayton_weight in"),
        (lambda: Mixture([Clayton(1), Gumbel(2)], [1.0]), "Give 2 weights"),
        (lambda: Mixture([Clayton(1), Gumbel(2, dim=3)], [0.5, 0.5]), "equally many"),
        (lambda: Mixture([Clayton(1), "gumbel"], [0.5, 0.5]), "A part is a copula"),
        (lambda: Khoudraji(Gumbel(2), (0.5, 1.5)), "shape_v in"),
        (lambda: Khoudraji(Gumbel(2, dim=3), (0.5, 0.5)), "two variables only"),
        (lambda: Galambos(1.0, dim=3), "two variables only"),
        (lambda: Frailty([0, 1], [0.5, 0.5]), "must be positive"),
        (lambda: Frailty([2, 1], [1]), "as many weights"),
    ],
)
def test_a_mistake_is_named(make, cause):
    with pytest.raises(jaxcop.InputError, match=cause):
        make()


@each_member
def test_it_prints_as_it_is_written(copula):
    again = eval(repr(copula), {name: getattr(jaxcop, name) for name in dir(jaxcop)})
    assert again == copula


def test_the_limits_count_the_parts_of_parts(tmp_path):
    six = jaxcop.Mixture([jaxcop.Gumbel(2.0)] * 6, [1 / 6] * 6)
    with pytest.raises(jaxcop.InputError, match="at most 10 parts"):
        jaxcop.Mixture([six, six], [0.5, 0.5])
    copula = jaxcop.Gumbel(2.0)
    with pytest.raises(jaxcop.InputError, match="deep inside"):
        for _ in range(400):
            copula = jaxcop.Khoudraji(copula, (0.9, 0.9))
    jaxcop.save(jaxcop.JointModel(copula), path := tmp_path / "model.json")
    content = json.loads(path.read_text())
    for _ in range(100):
        content["shape"] = [content["shape"][0] | {"shape": content["shape"]}]
    path.write_text(json.dumps(content))
    with pytest.raises(jaxcop.InputError, match="deep inside"):
        jaxcop.load(path)


def test_the_gradient_in_the_weights_of_parts_that_hardly_overlap():
    """As the manual advises: from each part's own sample."""

    def mean_product(w):
        mixture = jaxcop.Mixture([jaxcop.Gaussian(0.99), jaxcop.Gaussian(-0.99)], [w, 1 - w])
        means = [part.sample(jax.random.key(0), 50_000).prod(1).mean() for part in mixture.copulas]
        return mixture.weights @ jax.numpy.stack(means)

    assert jax.grad(mean_product)(0.5) == pytest.approx(0.165, abs=0.004)
