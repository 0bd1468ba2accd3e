import numpy as np
import pytest
from scipy import signal, stats

import jaxcop
from tests.support import ROOT, draw, normal_pairs

ROWS = stats.gumbel_r(10, 3).ppf(draw(jaxcop.Gumbel(2.0), 120))


@pytest.mark.parametrize(
    "margin",
    [
        stats.logser(0.7),
        stats.yulesimon(2),
        stats.hypergeom(20, 7, 12),
        stats.logser(0.7, loc=0.25),
    ],
)
def test_a_discrete_margin_between_its_values(margin):
    model, step = (
        jaxcop.JointModel(jaxcop.Independence(), [margin, stats.uniform()]),
        margin.median() + 1,
    )
    np.testing.assert_allclose(model.exceedance(step + np.array([0, 0.3, 0.9]), 0), margin.sf(step))


@pytest.mark.skipif(not hasattr(stats, "truncate"), reason="This SciPy has no such margins.")
def test_margins_that_scipy_has_transformed():
    margins = [stats.truncate(stats.Normal(), 0, 2), stats.exp(stats.Normal())]
    model = jaxcop.JointModel(jaxcop.Independence(), margins)
    assert model.exceedance(1, 1) == pytest.approx(stats.truncnorm(0, 2).sf(1) / 2)
    assert model.conditional_quantile(0.5, {0: 1}) == pytest.approx(1)


def gapped_fit():
    rows = ROWS.copy()
    rows[rows[:, 0] > 14, 1] = np.nan
    with pytest.warns(jaxcop.JaxcopWarning, match="Dropped"):
        return rows, jaxcop.fit(rows, "gumbel")


def test_a_margin_uses_all_of_its_own_values(tmp_path):
    rows, fit = gapped_fit()
    jaxcop.save(fit, tmp_path / "fit.json")
    models = [one.joint(stats.gumbel_r) for one in (fit, jaxcop.load(tmp_path / "fit.json"))]
    for model in *models, jaxcop.JointModel.from_data(fit.copula, stats.gumbel_r, rows):
        np.testing.assert_allclose(model.margins[0].args, stats.gumbel_r.fit(rows[:, 0]), rtol=1e-5)
    assert len(fit.joint().margins[0].values) == len(rows)
    assert len(jaxcop.load(ROOT / "tests/fixtures/model-v5.json").joint().margins[0].values) == 12


@pytest.mark.filterwarnings("ignore:gumbel_r fits .y. badly")  # its large values are the gaps
def test_the_full_likelihood_and_the_intervals_use_them_too():
    rows, fit = gapped_fit()
    model = fit.joint(stats.gumbel_r, method="full")
    u = np.column_stack([m.cdf(x) for m, x in zip(model.margins, rows.T, strict=True)])
    terms = [m.logpdf(x) for m, x in zip(model.margins, rows.T, strict=True)]
    assert model.loglik == pytest.approx(np.nansum([*terms, model.copula.logpdf(u)]), abs=1e-3)
    for one in model, fit.joint(stats.gumbel_r), fit.joint():
        low, high = one.interval(lambda m: m.margins[0].ppf(0.95), replicates=40)
        assert 15 < low < one.margins[0].ppf(0.95) < high


def test_a_margin_that_is_held_fixed_is_named():
    model = jaxcop.fit(ROWS, "gumbel").joint([stats.gumbel_r, stats.gumbel_r(10, 3)])
    with pytest.warns(jaxcop.JaxcopWarning, match="margin of 'y' is held fixed"):
        model.interval(lambda m: m.margins[1].ppf(0.9), replicates=8)


def test_messages_name_the_value_at_fault():
    fit = jaxcop.fit(np.vstack([ROWS, [0, 5]]), "gumbel")
    with pytest.raises(jaxcop.InputError, match="zero"):
        fit.joint(stats.gamma, fixed={"loc": 0})
    with pytest.raises(jaxcop.InputError, match="not 'a'"):
        fit.joint().sample(3, given={0: "a"})
    with pytest.raises(jaxcop.InputError, match="equal length"):
        fit.joint().exceedance([1, 2], [1, 2, 3])


def test_a_column_of_yes_or_no_has_no_tail_to_extrapolate():
    model = jaxcop.fit(np.column_stack([ROWS[:, 0] > 12, ROWS[:, 1]]), "gumbel").joint()
    assert (model.sample(5, given={0: 1})[:, 0] == 1).all()


def test_an_interval_allows_for_a_season():
    noise = normal_pairs(0.4, 740)
    rows = signal.lfilter([1], [1, *[0] * 11, -0.8], noise, axis=0)[-500:]
    model = jaxcop.fit(rows, "gaussian", serial=True).joint(stats.norm)
    low, high = model.interval(lambda m: m.margins[0].mean(), replicates=60)
    # The mean of such a series has five times the error of its noise's.
    assert (high - low) / (2 * 1.645) == pytest.approx(5 / 500**0.5, rel=0.4)
