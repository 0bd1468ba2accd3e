import jax
import numpy as np
import pytest
from scipy import stats

import jaxcop
from jaxcop import InputError, JaxcopWarning, JointModel
from tests.support import draw


def test_probabilities_and_return_periods():
    model, level = (
        jaxcop.JointModel(jaxcop.Gumbel(2), (stats.norm(), stats.expon())),
        0.99 ** np.sqrt(2),
    )
    x, y = stats.norm.ppf(0.99), stats.expon.ppf(0.99)
    assert model.exceedance(x, y) == pytest.approx(level - 0.98, rel=1e-10)
    assert model.conditional_exceedance(x, y) == pytest.approx((level - 0.98) / 0.01)
    assert model.conditional_exceedance(x, y, "equals") == pytest.approx(
        1 - level / 0.99 / np.sqrt(2)
    )
    assert model.return_period(x, y, "or", interarrival=0.5) == pytest.approx(0.5 / (1 - level))
    assert model.return_period(x, y, "kendall") == pytest.approx(
        1 / (1 - level + level * np.log(level) / 2)
    )


def test_samples_on_the_datas_scale(claims):
    fitted = jaxcop.fit(claims, "gumbel")
    rows = fitted.joint().sample(5000)
    assert np.isin(rows[:, 0], claims.loss).all()
    assert np.median(rows, axis=0) == pytest.approx(claims.median(), rel=0.1)
    pareto = stats.genpareto(0.3, scale=1e4)
    with pytest.warns(JaxcopWarning, match="expon fits 'alae' badly"):
        rows = fitted.joint([pareto, stats.expon]).sample(5000)
    assert stats.kstest(rows[:, 0], pareto.cdf).pvalue > 1e-3
    assert rows[:, 1].mean() == pytest.approx(claims.alae.mean(), rel=0.05)
    with pytest.warns(JaxcopWarning, match="To extrapolate"):
        assert fitted.joint().exceedance(1e9, 1) == 0


@pytest.mark.parametrize("unit", [1, 1e-7])
def test_a_margins_fit_does_not_depend_on_the_unit(unit):
    flows = stats.genextreme(-0.2, 50_000, 20_000).ppf(draw(jaxcop.Gumbel(2), 100))
    model = jaxcop.fit(flows * unit, "gumbel", "itau").joint(stats.genextreme)
    for margin, column in zip(model.margins, flows.T, strict=True):
        shape, place, scale = stats.genextreme.fit(column / 1e4, -0.2, loc=5, scale=2)
        expected = shape, place * 1e4 * unit, scale * 1e4 * unit
        assert margin.args == pytest.approx(expected, rel=2e-3)
        assert 1e5 < margin.isf(0.01) / unit < 4e5


def test_margins_allow_for_censoring_and_may_be_discrete():
    u = draw(jaxcop.Frank(5), 1000)
    times, counts = stats.expon(scale=3).ppf(u[:, 0]), stats.poisson(2).ppf(u[:, 1])
    flags = np.column_stack([times > 4, np.zeros(1000)])
    fitted = jaxcop.fit(np.column_stack([np.minimum(times, 4), counts]), "frank", censored=flags)
    first, second = fitted.joint((stats.expon, stats.poisson), fixed={"loc": 0}).margins
    assert first.mean() == pytest.approx(np.minimum(times, 4).sum() / (times <= 4).sum(), rel=1e-5)
    assert second.mean() == pytest.approx(counts.mean(), rel=1e-5)
    assert fitted.joint().margins[0].cdf(np.array(3.0)) == pytest.approx(np.mean(times <= 3))
    with pytest.raises(InputError, match="whole number for n"):
        fitted.joint(("empirical", stats.binom))


def test_the_full_likelihood_gives_frees_and_valdezs_fit(tmp_path):
    claims, flags = jaxcop.load_dataset("loss-alae", censored=True)
    model = jaxcop.fit(claims, "gumbel", censored=flags).joint(
        stats.lomax, method="full", fixed={"loc": 0}
    )
    assert (model.copula.theta, model.stderr["theta"]) == pytest.approx(
        (1.45329, 0.03372), abs=2e-5
    )
    found = [margin.args for margin in model.margins]
    np.testing.assert_allclose(found, [(1.122, 0, 14_036), (2.118, 0, 14_219)], rtol=1e-3)
    jaxcop.save(model, tmp_path / "model.json")
    loaded = jaxcop.load(tmp_path / "model.json")
    assert (loaded.copula, loaded.stderr, loaded.loglik) == (
        model.copula,
        model.stderr,
        model.loglik,
    )
    np.testing.assert_array_equal(loaded.sample(5), model.sample(5))


def test_a_discrete_margin_is_conditioned_on_its_whole_cell():
    model = JointModel(jaxcop.Clayton(2), (stats.bernoulli(0.5), stats.uniform()))
    assert model.conditional_exceedance(0, 0.5, "equals") == pytest.approx(1 - 2 / np.sqrt(7))
    assert model.conditional_quantile(2 / np.sqrt(7), {0: 0}) == pytest.approx(0.5)
    assert np.mean(model.sample(20_000, given={0: 0})[:, 1] > 0.5) == pytest.approx(0.244, abs=0.01)


@pytest.mark.parametrize(
    ("copula", "kind", "chance"),
    [
        (jaxcop.Gumbel(2), "and", (2 - np.sqrt(2)) * np.exp(-40)),
        (jaxcop.Gumbel(2), "or", np.sqrt(2) * np.exp(-40)),
        (jaxcop.Gumbel(2), "kendall", np.exp(-40) / np.sqrt(2)),
        (jaxcop.Clayton(2), "and", 3 * np.exp(-80)),
        (jaxcop.Clayton(2), "kendall", 6 * np.exp(-80)),
        (jaxcop.Clayton(2).rotated(180), "and", np.exp(-40) / np.sqrt(2)),
    ],
    ids=str,
)
def test_far_tails_keep_their_digits(copula, kind, chance):
    model = JointModel(copula, (stats.expon(), stats.expon()))
    assert model.return_period(40, 40, kind) == pytest.approx(1 / chance, rel=1e-6)


@pytest.mark.parametrize("column", [0, 1])
def test_conditional_samples_and_quantiles_agree_with_the_joint_sample(column):
    model = JointModel(jaxcop.Gumbel(2).rotated(90), (stats.norm(5, 2), stats.expon()))
    rows, value = model.sample(400_000), model.margins[column].ppf(0.8)
    near = rows[abs(model.margins[column].cdf(rows[:, column]) - 0.8) < 0.005, 1 - column]
    given = model.sample(4000, given={column: value})
    assert (given[:, column] == value).all()
    assert stats.ks_2samp(given[:, 1 - column], near).pvalue > 1e-3
    quantile = model.conditional_quantile(0.9, {column: value})
    assert np.mean(near <= quantile) == pytest.approx(0.9, abs=0.02)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="this SciPy has no newer distributions")
@pytest.mark.versions
def test_scipys_newer_distributions_work_and_are_saved(tmp_path):
    newer = JointModel(jaxcop.Gumbel(2), (stats.Normal(), stats.Normal(mu=1, sigma=2)))
    jaxcop.save(newer, tmp_path / "model.json")
    newer, classic = (
        jaxcop.load(tmp_path / "model.json"),
        JointModel(newer.copula, (stats.norm(), stats.norm(1, 2))),
    )
    np.testing.assert_allclose(newer.sample(5), classic.sample(5))
    assert newer.return_period(9, 19) == pytest.approx(classic.return_period(9, 19))


@pytest.mark.parametrize("kind", ["and", "or", "kendall"])
def test_a_level_curve_has_one_period_and_peaks_at_its_likeliest_event(kind):
    model = JointModel(jaxcop.Gumbel(2), (stats.gumbel_r(), stats.expon(scale=3)))
    curve = model.level_curve(100, kind, interarrival=0.5)
    events = np.vstack([curve.events, curve.likeliest])
    np.testing.assert_allclose(model.return_period(*events.T, kind, 0.5), 100, rtol=1e-8)
    u, v = model.margins[0].cdf(events[:, 0]), model.margins[1].cdf(events[:, 1])
    with jax.enable_x64(True):
        density = np.asarray(model.copula.pdf(np.column_stack([u, v])))
    density = density * model.margins[0].pdf(events[:, 0]) * model.margins[1].pdf(events[:, 1])
    np.testing.assert_allclose(curve.density, density[:-1], rtol=1e-6)
    assert density[-1] >= density.max() * (1 - 1e-9)


def test_a_model_from_a_copula_and_rows():
    rows = stats.gamma(3).ppf(draw(jaxcop.Gumbel(2), 200))
    model = JointModel.from_data(jaxcop.Gumbel(2), ("empirical", stats.norm), rows, None)
    assert np.isin(model.sample(50)[:, 0], rows[:, 0]).all()
    assert model.margins[1].args == pytest.approx(stats.norm.fit(rows[:, 1]), rel=1e-5)
    weights = 1.0 + (rows[:, 0] > 3)
    weighted = JointModel.from_data(jaxcop.Gumbel(2), "empirical", rows, weights).margins[0]
    assert weighted.cdf(np.array(3.0)) == pytest.approx(
        np.average(rows[:, 0] <= 3, weights=weights)
    )


def test_a_histogram_is_used_as_it_is(tmp_path):
    rows = stats.gamma(3).ppf(draw(jaxcop.Gumbel(2), 200))
    histogram = stats.rv_histogram(np.histogram(rows[:, 0]), density=False)
    model = jaxcop.fit(rows, "gumbel", "itau").joint(histogram)
    assert model.margins == (histogram, histogram)
    with pytest.raises(InputError, match="cannot be saved"):
        jaxcop.save(model, tmp_path / "model.json")


def test_every_margin_that_is_saved_works_once_loaded(tmp_path):
    margins = [stats.truncnorm(0, np.inf), stats.truncnorm(-np.inf, b=1), stats.t(np.inf)]
    margins += [stats.Logistic()] if hasattr(stats, "Logistic") else []
    model = JointModel(jaxcop.Clayton(2, dim=len(margins)), margins)
    jaxcop.save(model, tmp_path / "model.json")
    np.testing.assert_array_equal(jaxcop.load(tmp_path / "model.json").sample(5), model.sample(5))
    (tmp_path / "model.json").write_text('{\n"format": "jaxcop-fit",\n"version" 1}')
    with pytest.raises(InputError, match="line 3, column 11"):
        jaxcop.load(tmp_path / "model.json")
