"""Conditioning on points, on values of discrete columns, and on ranges."""

import itertools

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxcop
from jaxcop import Clayton, Gaussian, Gumbel, InputError, JaxcopWarning, JointModel, Nested

NORMAL = stats.norm()


def gumbel_cdf(theta, *u):
    return np.exp(-(sum((-np.log(t)) ** theta for t in u) ** (1 / theta))) if min(u) else 0.0


def box(cdf, *cells):
    """By inclusion and exclusion."""
    corners = itertools.product(*[[(high, 1), (low, -1)] for low, high in cells])
    return sum(np.prod([s for _, s in c]) * cdf(*(t for t, _ in c)) for c in corners)


def normal_quantile_given(cdf, p, *cells):
    def excess(x):
        return box(cdf, *cells, (0, NORMAL.cdf(x))) / box(cdf, *cells) - p

    return optimize.brentq(excess, -8, 8)


@pytest.mark.parametrize("p", [0.01, 0.5, 0.99, 0.9999])
def test_a_rare_value_of_a_discrete_column(p):
    model = JointModel(Gumbel(3, dim=3), [stats.bernoulli(0.015), NORMAL, NORMAL])
    expected = normal_quantile_given(lambda *u: gumbel_cdf(3, *u), p, (0.985, 1))
    assert model.conditional_quantile(p, {0: 1}, 1) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("rotation", [0, 180])
def test_several_discrete_values_and_a_range_at_once(rotation):
    counts = stats.poisson(2)
    margins = [stats.bernoulli(0.002), counts, NORMAL, NORMAL]
    model, given = JointModel(Gumbel(2, dim=4).rotated(rotation), margins), {0: 1, 1: 3, 3: (0, 2)}
    cells = np.array([(0.998, 1), counts.cdf([2, 3]), NORMAL.cdf([0, 2])])
    sign, cells = (-1, 1 - cells[:, ::-1]) if rotation else (1, cells)
    expected = [
        sign * normal_quantile_given(lambda *u: gumbel_cdf(2, *u), 0.5 + sign * step, *cells)
        for step in (-0.4, 0, 0.49)
    ]
    np.testing.assert_allclose(
        model.conditional_quantile([0.1, 0.5, 0.99], given), expected, atol=3e-3
    )
    rows = model.sample(10_000, given=given)
    assert (rows[:, :2] == [1, 3]).all() and 0 <= rows[:, 3].min() < rows[:, 3].max() <= 2
    assert len(np.unique(rows[:, 3])) > 9900
    np.testing.assert_allclose((rows[:, 2:3] < expected).mean(0), [0.1, 0.5, 0.99], atol=0.015)


def test_events_so_rare_that_a_difference_of_cdfs_is_all_rounding():
    """In Clayton's upper corner the density is flat, so two such events act as two ones."""
    rare = stats.bernoulli(1e-13)
    model = JointModel(Clayton(2, dim=3), [rare, rare, stats.uniform()])
    assert model.conditional_quantile(0.3, {0: 1, 1: 1}) == pytest.approx(0.3 ** (1 / 5), rel=1e-5)


def test_a_point_and_a_cell_of_a_gaussian():
    model = JointModel(Gaussian(0.6, dim=3), [NORMAL] * 3)
    second = stats.truncnorm((4 + 1.2) / 0.8, np.inf, -1.2, 0.8)

    def cdf(x):
        given_both = lambda y: NORMAL.cdf((x - 0.375 * (y - 2)) / np.sqrt(0.55))  # noqa: E731
        return integrate.quad(lambda y: second.pdf(y) * given_both(y), 4, 9)[0]

    given = {0: -2, 1: (4, np.inf)}
    assert cdf(model.conditional_quantile(0.9, given)) == pytest.approx(0.9, abs=1e-5)
    assert stats.kstest(model.sample(3000, given=given)[:, 1], second.cdf).pvalue > 1e-3


def test_a_range_of_one_of_two_columns():
    model = JointModel(Gumbel(2), [stats.poisson(3), NORMAL])
    cell = model.margins[0].cdf([1, 5])
    expected = normal_quantile_given(lambda *u: gumbel_cdf(2, *u), 0.8, cell)
    assert model.conditional_quantile(0.8, {0: (2, 5)}) == pytest.approx(expected)
    rows = model.sample(5000, given={0: (1.5, 5)})
    assert set(rows[:, 0]) == {2, 3, 4, 5}
    assert np.mean(rows[:, 1] < expected) == pytest.approx(0.8, abs=0.02)
    each = model.conditional_quantile(0.8, {0: [2, 5]})
    assert each[0] < expected < each[1]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("x", [9, -9, 30, -30])
def test_a_gaussian_held_far_in_its_tail(dim, x):
    model = JointModel(Gaussian(0.85, dim=dim), [NORMAL] * dim)
    assert model.conditional_quantile(0.5, {1: x}, 0) == pytest.approx(0.85 * x, rel=1e-9)
    drawn = model.sample(2000, given={1: x})[:, 0]
    assert stats.kstest(drawn, stats.norm(0.85 * x, np.sqrt(1 - 0.85**2)).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("copula", "index"),
    [
        (Gumbel(2), 2),
        (Gumbel(2, dim=3), 2),
        (jaxcop.Joe(3, dim=3), 3),
        (Nested(Gumbel(1.2), [2, Nested(Gumbel(2), [0, 1])]), 2),
    ],
    ids=str,
)
def test_an_upper_tail_keeps_its_limiting_shape(copula, index):
    """There the ratio r of the two tails' probabilities has a known distribution."""
    model = JointModel(copula, [stats.expon()] * copula.dim)
    ratio = (0.5 ** (index / (1 - index)) - 1) ** (1 / index)
    assert model.conditional_quantile(0.5, {0: 500}, 1) == pytest.approx(500 - np.log(ratio))


@pytest.mark.parametrize("dim", [2, 3])
def test_a_student_copula_held_where_its_variable_overflows(dim):
    model = JointModel(jaxcop.Student(0.5, 1, dim=dim), [stats.logistic()] * dim)
    ratio = 0.5 + np.sqrt(0.75 / 2) * stats.t.ppf(0.8, 2)
    assert model.conditional_quantile(0.8, {0: 600}, 1) == pytest.approx(600 + np.log(ratio))


def test_impossible_values_are_refused():
    model = JointModel(Gumbel(2), [stats.poisson(3), stats.gamma(2)])
    for ask in (
        lambda: model.sample(5, given={0: 2.5}),
        lambda: model.conditional_quantile(0.5, {0: [2, 2.5]}),
        lambda: model.conditional_exceedance(2.5, 1, "equals"),
    ):
        with pytest.raises(InputError, match=r"x cannot be 2\.5: its margin is discrete"):
            ask()
    with pytest.raises(InputError, match="no chance of lying in"):
        model.sample(5, given={0: (2.2, 2.8)})
    with pytest.raises(InputError, match=r"A range is \(low, high\)"):
        model.sample(5, given={1: (3, 1)})
    with pytest.warns(JaxcopWarning, match="takes the margins to be continuous, and x is"):
        model.exceedance(5, 3, "kendall")
    for low in (0.01, (0, 0.01)):
        with pytest.raises(InputError, match="cannot occur together"):
            JointModel(Clayton(-0.4, dim=3)).sample(5, given={0: low, 1: low})


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="this SciPy has no Binomial")
def test_the_newer_binomial_is_a_step_function_too():
    newer, classic = (
        JointModel(Gumbel(2), [counts, NORMAL])
        for counts in (stats.Binomial(n=10, p=0.3), stats.binom(10, 0.3))
    )
    x = np.array([-0.5, 2, 2.5, 3.9])
    np.testing.assert_allclose(newer.exceedance(x, 1), classic.exceedance(x, 1))
    given = {0: (1.5, 4.5)}
    np.testing.assert_allclose(newer.sample(9, given=given), classic.sample(9, given=given))
