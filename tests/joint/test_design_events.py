"""Intervals for a joint model, and events of many variables."""

import pickle

import numpy as np
import pytest
from scipy import stats

import jaxcop
from jaxcop import Clayton, Gumbel, InputError, JaxcopWarning, JointModel
from tests.support import autoregressive, equicorrelated, followed_up, reference

MAXIMA = reference("annual-maxima")


@pytest.fixture(scope="module")
def model():
    return jaxcop.fit(MAXIMA, "gumbel", "mpl").joint(stats.genextreme)


def test_a_short_record_gives_a_wide_interval(model):
    event = model.level_curve(100).likeliest
    low, high = model.interval(lambda m: m.return_period(*event), replicates=100)
    assert low < 60
    assert high > 400
    assert (low, high) == model.interval(lambda m: m.return_period(event), replicates=100)


@pytest.mark.parametrize("method", ["two-step", "full"])
def test_it_refits_the_margins_and_the_copula(method):
    rows = JointModel(Gumbel(2.0), [stats.norm(5, 2)] * 2).sample(100)
    fit = jaxcop.fit(rows, "gumbel")
    model = fit.joint(stats.norm, method=method)
    low, high = model.interval(lambda m: [m.margins[0].mean(), m.copula.theta], replicates=250)
    errors = [rows[:, 0].std() / 10, fit.stderr[0]]
    np.testing.assert_allclose((high - low) / (2 * 1.645), errors, rtol=0.2)


def test_it_keeps_the_censoring_and_the_order_of_a_series():
    def width(fit, margins):
        low, high = fit.joint(margins).interval(lambda m: m.margins[0].ppf(0.5), replicates=120)
        return high - low

    series = autoregressive(0.8, 0.4, 400)
    shuffled = jaxcop.fit(np.random.default_rng(0).permutation(series), "frank")
    for margins in (stats.norm, "empirical"):
        assert width(jaxcop.fit(series, "frank", serial=True), margins) > 1.6 * width(
            shuffled, margins
        )
    times, flags = followed_up(JointModel(Gumbel(2.0)).sample(300))
    model = jaxcop.fit(times, "gumbel", censored=flags).joint(stats.expon, fixed={"loc": 0})
    low, high = model.interval(lambda m: m.margins[0].mean(), replicates=120)
    assert 0.75 < low < 1 < high < 1.3


def test_a_replicate_without_an_answer_widens_the_interval(model):
    theta = model.copula.theta
    with pytest.warns(JaxcopWarning, match="count as extreme"):
        ends = model.interval(lambda m: 1 if m.copula.theta <= theta else np.nan, replicates=20)
    assert ends == (-np.inf, np.inf)
    with pytest.raises(InputError, match="holds no data"):
        JointModel(Gumbel(2.0)).interval(lambda m: m.copula.tau)


@pytest.mark.parametrize("kind", ["and", "or"])
def test_a_level_curve_gets_a_band(model, kind):
    band = model.interval(lambda m: m.level_curve(20, kind), replicates=20)
    low, high = (model.return_period(end.events, kind=kind) for end in band)
    assert (low < 20).all()
    assert (high > 20).all()
    assert len(jaxcop.viz.plot_level_curve(model.level_curve(20, kind), band=band).patches) == 1


@pytest.mark.parametrize("kind", ["and", "or", "kendall"])
def test_empirical_margins_warn_beyond_the_record(kind):
    model = jaxcop.fit(MAXIMA, "gumbel", "mpl").joint()
    model.level_curve(4, kind)
    with pytest.warns(JaxcopWarning, match="where empirical margins stop"):
        model.level_curve(100, kind)
    with pytest.warns(JaxcopWarning, match="where empirical margins stop"):
        model.conditional_quantile(0.999, {0: MAXIMA.rain.quantile(0.9)})


def test_an_event_of_many_variables_is_one_row():
    model = JointModel(Gumbel(2.0, dim=3), [stats.expon()] * 3)
    rows, event = model.sample(200_000), np.array([2.0, 1.5, 3.0])
    levels = np.asarray(model.copula.cdf(-np.expm1(-np.vstack([event, rows]))))
    shares = {
        "and": (rows > event).all(1).mean(),
        "or": (rows > event).any(1).mean(),
        "kendall": (levels[1:] > levels[0]).mean(),
    }
    for kind, share in shares.items():
        assert model.return_period(event, kind=kind) == pytest.approx(1 / share, rel=0.03)
    assert model.exceedance([event, [0, 0, 3]]) == pytest.approx(
        [shares["and"], np.exp(-3)], rel=0.03
    )
    with pytest.raises(InputError, match="one row"):
        model.exceedance(2.0, 1.5)


def test_a_rare_event_of_many_variables_keeps_its_digits():
    margins, tail = [stats.expon()] * 3, np.exp(-30)
    # Near (1, 1, 1), Clayton's density is (1 + theta)(1 + 2 theta).
    found = JointModel(Clayton(1.0, dim=3), margins).exceedance([10.0] * 3)
    assert found == pytest.approx(6 * tail, rel=5e-3, abs=0)
    found = JointModel(Gumbel(2.0, dim=3), margins).exceedance([30.0] * 3, kind="or")
    assert found == pytest.approx(3**0.5 * tail, rel=5e-3, abs=0)
    found = JointModel(jaxcop.Gaussian(0.5, dim=3), margins).exceedance([15.0] * 3)
    assert found == pytest.approx(equicorrelated(0.5, 0, 3, np.exp(-15))[0], rel=5e-3, abs=0)


@pytest.mark.parametrize("method", ["two-step", "full"])
def test_a_fit_and_its_model_can_be_pickled(method):
    fit = jaxcop.fit(JointModel(Gumbel(2.0), [stats.norm(5, 2)] * 2).sample(100), "gumbel")
    model = fit.joint(stats.norm, method=method)
    fit_again, again = pickle.loads(pickle.dumps((fit, model)))
    assert fit_again.stderr == fit.stderr
    assert again.exceedance(6, 7) == model.exceedance(6, 7)


def test_a_band_stays_where_the_margins_have_values():
    rows = jaxcop.JointModel(jaxcop.Gumbel(2.0), [stats.expon()] * 2).sample(80)
    model = jaxcop.fit_joint(rows, "gumbel", "expon")
    low, high = model.interval(lambda m: m.level_curve(50), method="delta")
    assert min(low.events.min(), high.events.min()) >= 0
    assert (low.events <= high.events).all()
